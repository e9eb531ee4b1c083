"""What results of one kind share: the keys of their mappings, and the columns of their tables."""

import copy
import json
import pickle

import cirq
import pandas as pd
import pytest

import cirq_hamtest as ht
from cirq_hamtest.results._gate_estimate import GateEstimate
from cirq_hamtest.results._lattice_results import LatticeFinding, Stray
from tests import truth

# Not sorted, so that a label read in the wrong order finds the wrong term.
QUBITS = B, A = cirq.NamedQubit("b"), cirq.NamedQubit("a")
ZI, IZ = cirq.Z(B), cirq.Z(A)
SHARED = {
    "qubits": QUBITS,
    "labels": ["IZ", "ZI"],
    "coefficients": [0.1, 0.2],
    "error_bars": [0.01, 0.02],
    "delta": 0.05,
}
GATE = GateEstimate(operation=cirq.CZ(B, A), qubits=QUBITS, terms=range(15))
LATTICE = ht.LatticeResult(**SHARED, strays=[Stray("XY", 0.3, 0.03)])
COUNTS = ht.CountsFit(
    **SHARED,
    undetermined=["XX"],
    combinations=[({"XX": 1.0}, 0.5, 0.1)],
    alternatives=[{"ZI": -0.2, "IX - ZX": 0.4}],
    noise={},
    notes=[],
    points={},
    curves={},
)
LAYER = ht.LayerResult(**SHARED, undetermined=["XX"], estimates=[GATE])
each_learner = pytest.mark.parametrize(
    "result", [ht.LearnerResult(**SHARED), LATTICE, COUNTS, LAYER], ids=lambda r: type(r).__name__
)


@each_learner
@pytest.mark.parametrize("key", ["ZI", ZI, cirq.PauliString(ZI)], ids=repr)
def test_a_term_is_found_by_its_label_or_its_pauli_string(result, key):
    for mapping, value in (result.terms, 0.2), (result.uncertainty, 0.02):
        assert key in mapping
        assert mapping[key] == mapping.get(key) == value


@pytest.mark.parametrize(
    "key", ["XX", "Z", "ZII", "ZQ", "zi", cirq.X(A), -ZI, ZI * cirq.X(cirq.q(0)), 3, None], ids=repr
)
def test_other_keys_are_absent(key):
    for mapping in LATTICE.terms, LATTICE.uncertainty:
        assert key not in mapping
        assert mapping.get(key, 7) == 7
        with pytest.raises(KeyError) as raised:
            mapping[key]
        assert raised.value.args == (key,)


def test_the_mappings_act_as_plain_dicts_of_one_kind_of_key():
    terms, uncertainty = LATTICE.terms, LATTICE.uncertainty
    assert isinstance(uncertainty, dict)
    assert uncertainty == {IZ: 0.01, ZI: 0.02}
    assert list(uncertainty) == [IZ, ZI]
    assert repr(terms) == "{'IZ': 0.1, 'ZI': 0.2}"
    assert json.loads(json.dumps(terms)) == terms
    assert pd.Series(["ZI", "XX"]).map(terms).isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "duplicate", [lambda d: d.copy(), copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]
)
def test_copies_can_be_changed_by_either_key(duplicate):
    terms = duplicate(LATTICE.terms)
    terms[ZI] += 1
    assert terms.setdefault(IZ, 5) == 0.1
    assert terms == {"IZ": 0.1, "ZI": 1.2}
    assert terms.pop(ZI) == 1.2
    del terms[IZ]
    assert terms == {}


def test_the_other_mappings_of_paulis_take_both_keys():
    stored = truth.round_trip(COUNTS)
    assert stored.alternatives[0][ZI] == -0.2
    assert stored.combinations[0][0][cirq.X(A) * cirq.X(B)] == 1
    assert GATE.labelled_terms[ZI] == GATE.labelled_terms["ZI"] != GATE.labelled_terms[IZ]
    box = ht.HamiltonianBox({"ZI": 0.5}, qubits=QUBITS)
    counts = ht.BellTester(box, ht.KLocal(0), epsilon=0.2).run(seed=1).analysis.pauli_counts()
    assert counts[ZI] == counts["ZI"]
    echo = ht.EchoTester(box, ht.KLocal(1), epsilon=0.2, max_terms=1).run(seed=1).analysis
    assert abs(echo.estimate[ZI] - 0.5) < echo.error_bars[ZI]


@each_learner
def test_every_learner_has_the_same_table_of_terms(result):
    table = result.table("terms")
    assert list(table.columns) == ["term", "coefficient", "error_bar", "determined"]
    assert table.values.tolist()[:2] == [["IZ", 0.1, 0.01, True], ["ZI", 0.2, 0.02, True]]
    assert tuple(table.term[~table.determined]) == getattr(result, "undetermined", ())


def test_strays_have_the_rows_of_terms_even_if_there_are_none():
    assert LATTICE.table("strays").values.tolist() == [["XY", 0.3, 0.03, True]]
    empty = ht.LatticeResult(**SHARED).table("strays")
    assert empty.dtypes.equals(LATTICE.table().dtypes)


def test_the_tables_of_testers_stack():
    finding = LatticeFinding(
        property=ht.KLocal(1),
        verdict="inconclusive",
        distance=(0.0, None),
        violations=[("XY", 0.3)],
        shots_needed=900,
        epsilon=0.1,
        tolerance=0.0,
        delta=0.05,
        candidates=9,
        among="",
    )
    lattice = ht.LatticeTestResult(findings=[finding], fit=LATTICE).table()
    bell = ht.BellTester(ht.HamiltonianBox({"ZZ": 1}), ht.KLocal(1), epsilon=0.3).run(seed=1)
    assert lattice.dtypes.equals(bell.table().dtypes)
    both = pd.concat([lattice, bell.table()], ignore_index=True)
    assert list(both.verdict) == ["inconclusive", "far"]
    assert list(both.violations) == [("XY",), ("ZZ",)]
    assert (both.distance_high[0], both.shots_needed[0]) == (float("inf"), 900)
