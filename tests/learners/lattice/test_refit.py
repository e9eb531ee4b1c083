import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth
from tests.lattices import Laboratory, local_size, pulse_box

TERMS = {"XY": 0.5, "ZI": -0.3}
SUPPORT = ht.SupportedOn(["YX", "ZI", "IZ"])
BOX = truth.opaque_box(TERMS, local_bound=0.8)
# Bars at this delta fail once in ten thousand runs.
SURE = 1e-4


def assert_strays(result, strays):
    assert {stray.label for stray in result.strays} == set(strays)
    assert all(abs(s.coefficient - strays[s.label]) < s.error_bar for s in result.strays)


# These seeds need the refit: their first fit misses the stray, or misjudges it.
@pytest.mark.parametrize("seed", [1, 7])
def test_a_large_stray_is_far_and_not_decay(seed):
    result = ht.LatticeTester(BOX, SUPPORT, epsilon=0.3).run(seed=seed)
    assert result.verdict == "far"
    assert not result.warnings
    assert_strays(result, {"XY": 0.5})


@pytest.mark.parametrize("seed", [1, 3, 21])
def test_a_large_stray_is_not_hidden_by_a_false_offset_or_rotation(seed):
    """With so few shots, a fit can mimic it. Z rotations could even turn it into the allowed YX."""
    result = ht.LatticeTester(BOX, SUPPORT, epsilon=0.3, among=["XY"]).run(seed=seed)
    assert_strays(result, {"XY": 0.5})


def test_the_learner_names_large_strays_and_learns_the_rest():
    inside, strays = {"XII": 0.2, "ZYI": -0.25, "IZZ": 0.15}, {"YIX": -0.9, "IXI": 0.7}
    box = truth.opaque_box(inside | strays, local_bound=local_size(inside | strays))
    learner = ht.LatticeLearner(box, ht.SupportedOn(list(inside)), epsilon=0.2, delta=SURE)
    with pytest.warns(ht.HamtestWarning, match="outside the support: YIX"):
        result = learner.run(seed=0)
    assert len(result.warnings) == 1
    assert_strays(result, strays)
    assert truth.covered(result, inside | strays)


def test_error_bars_that_a_stray_left_wide_are_blamed_on_it():
    with pytest.warns(ht.HamtestWarning) as caught:
        ht.LatticeLearner(BOX, SUPPORT, epsilon=0.01).run(seed=0)
    assert "found only after the run had stopped" in str(caught[-1].message)


def test_a_large_stray_that_is_no_candidate_is_named_but_not_far():
    tester = ht.LatticeTester(BOX, SUPPORT, epsilon=0.3, among=["ZZ", "XI"])
    with pytest.warns(ht.HamtestWarning, match="not candidates: XY"):
        assert tester.run(seed=0).verdict == "inconclusive"


def test_a_large_term_that_is_not_looked_for_is_suspected():
    box = truth.opaque_box({"XYZ": 0.7, "ZII": 0.3}, local_bound=1)
    tester = ht.LatticeTester(box, ht.SupportedOn(["ZII", "IZI", "IIZ"]), epsilon=0.3)
    with pytest.warns(ht.HamtestWarning, match="larger support"):
        result = tester.run(seed=0)
    assert result.verdict == "inconclusive"
    assert "qubits decay" not in result.warnings[0].split("Or else")[0]


@pytest.mark.parametrize(
    ("terms", "faults", "cause"),
    [
        ({"YX": 0.5, "ZI": -0.3}, {"jumps": [np.array([[0, 1.3], [0, 0]])]}, "qubits decay"),
        (TERMS, {"jumps": [np.array([[0, 1.5], [0, 0]])]}, "qubits decay"),
        (TERMS, {"ramp": 0.2}, "min_time"),
    ],
)
def test_a_real_fault_is_named_with_or_without_a_stray(terms, faults, cause):
    tester = ht.LatticeTester(pulse_box(BOX.qubits, 0.8), SUPPORT, epsilon=0.3, checks=False)
    with pytest.warns(ht.HamtestWarning, match=cause):
        result = tester.run(Laboratory(terms, BOX.qubits, 0, **faults), seed=0)
    assert result.verdict == "inconclusive"
