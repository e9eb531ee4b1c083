import math

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth
from tests.lattices import Laboratory, pulse_box

QUBITS = truth.scrambled_qubits(5)
CHAIN = ht.OnGraph(nx.path_graph(QUBITS))
TERMS = {"XIIII": 2.0, "IYIII": -1.5, "IIZII": 0.8, "IIIXI": -1.2, "IIIIY": 1.0}
TERMS |= {"ZZIII": 1.0, "IXYII": -0.9, "IIZXI": 0.7, "IIIYY": 0.8}
SURE = 1e-4


def run(strays=None, bound=4.0, *, faults=None, box=None, **options):
    laboratory = Laboratory(TERMS | (strays or {}), QUBITS, 0, **(faults or {}))
    options = {"epsilon": 0.2, "delta": SURE, **options}
    return ht.LatticeTester(box or pulse_box(QUBITS, bound), CHAIN, **options).run(
        laboratory, seed=0
    )


def test_close():
    result = run()
    assert result.verdict == "close"
    assert result.distance[0] == 0 < result.distance[1] < 0.2
    assert isinstance(result.findings[0], ht.Finding)
    assert result.findings[0].candidates == 6 * 9 + 3 * 27
    assert "largest coefficient outside the support, among 135 candidates" in str(result)
    assert truth.covered(result.fit, TERMS)
    assert truth.round_trip(result) == result


@pytest.mark.parametrize(("label", "value"), [("YIIIZ", 0.2), ("IZIXI", -0.2), ("IIXYZ", 0.2)])
def test_far_names_the_stray(label, value):
    result = run({label: value})
    (stray,) = result.strays
    assert result.verdict == "far"
    assert stray.label == result.findings[0].violations[0][0] == label
    assert abs(stray.coefficient - value) < stray.error_bar
    assert result.distance[0] < 0.2 < result.distance[1]
    assert label in str(result)
    assert label in result._repr_html_()
    assert truth.round_trip(result) == result


def test_many_strays_are_all_found():
    strays = {"ZIZII": 0.6, "IZIZI": -0.5, "ZIIIZ": 0.3, "XXXII": 0.4, "IIXIY": 0.25}
    result = run(strays, 5.0)
    assert {stray.label for stray in result.strays} == set(strays)


def test_strays_that_a_field_averages_away_are_found():
    fields = {"ZIIII": 3.5, "IZIII": 3.5, "IIZII": 3.5, "IIIZI": 3.5, "IIIIZ": 3.5}
    laboratory = Laboratory({**fields, "XIIIX": 0.2, "YIIIY": -0.2}, QUBITS, 0)
    tester = ht.LatticeTester(pulse_box(QUBITS, 4.0), CHAIN, epsilon=0.2, delta=SURE)
    assert tester.run(laboratory, seed=0).verdict == "far"


def test_a_stray_within_the_tolerance_is_close():
    result = run({"YIIIZ": 0.15}, tolerance=0.15, epsilon=0.3)
    assert result.verdict == "close"
    assert result.distance[0] <= 0.15 <= result.distance[1]


def test_among_names_the_candidates():
    distant = cirq.X(QUBITS[0]) * cirq.Y(QUBITS[2]) * cirq.Z(QUBITS[4])
    for among in ht.KLocal(3), [distant, "ZIIIZ"]:
        result = run({"XIYIZ": -0.2}, among=among)
        assert [stray.label for stray in result.strays] == ["XIYIZ"]


def test_a_candidate_that_cannot_be_seen_is_inconclusive():
    laboratory = Laboratory(TERMS, QUBITS, 0, flips=(0.4, 0.4))
    result = ht.LatticeTester(pulse_box(QUBITS, 4.0), CHAIN, epsilon=0.2, checks=False).run(
        laboratory, seed=0
    )
    assert result.verdict == "inconclusive"
    assert "barely see" in result.findings[0].reason
    assert "readout" in result.findings[0].reason


def test_too_few_shots_are_inconclusive():
    planned = ht.LatticeTester(pulse_box(QUBITS, 4.0), CHAIN, epsilon=0.2, delta=SURE).cost()
    limit = round(0.56 * planned.shots)
    result = run(max_shots=limit)
    assert result.verdict == "inconclusive"
    assert "Raise max_shots" in result.findings[0].reason
    assert result.cost.shots <= limit < result.findings[0].shots_needed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bound": 4 / (2 * np.pi)}, "2π"),
        ({"faults": {"ramp": 0.1}}, "min_time"),
        ({"strays": {"XYIZX": 0.9}, "bound": 5.0}, "The fit is poor"),
    ],
)
def test_a_broken_promise_is_inconclusive_and_named(options, cause):
    with pytest.warns(ht.HamtestWarning, match=cause):
        result = run(**options)
    assert result.verdict == "inconclusive"
    assert cause in result.findings[0].reason
    assert result.distance == (0, math.inf)
    assert not result.strays
    assert truth.round_trip(result) == result


def test_wandering_is_not_far():
    with pytest.warns(ht.HamtestWarning, match="change from shot to shot"):
        assert run(faults={"wander": 0.9}).verdict != "far"


def test_declared_ramps_do_no_harm():
    box = pulse_box(QUBITS, 4.0, min_time=0.2)
    assert run(box=box, faults={"ramp": 0.1}).verdict == "close"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tolerance": 0.2}, ValueError, "tolerance is 0.2"),
        ({"among": ht.KLocal(1)}, ValueError, "nothing to test"),
        ({"among": ht.Sparse(1)}, TypeError, "among is"),
        ({"among": ["ZZ"]}, ValueError, "2 letters"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        run(**options)


def test_too_many_candidates_are_refused_before_they_are_listed():
    qubits = cirq.LineQubit.range(100)
    chain = ht.OnGraph(nx.path_graph(qubits))
    with pytest.raises(ValueError, match="past the limit of 500,000"):
        ht.LatticeTester(pulse_box(qubits, 4), chain, epsilon=0.2, among=ht.KLocal(4))
