import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth

LEARNERS = {
    "echo": lambda box, epsilon: ht.EchoLearner(box, epsilon=epsilon, max_terms=2, delta=1e-3),
    "shadow": lambda box, epsilon: ht.ShadowLearner(box, epsilon=epsilon),
    "quench": lambda box, epsilon: ht.QuenchLearner(box, ht.KLocal(1), epsilon=epsilon, delta=1e-3),
    "static-field": lambda box, epsilon: ht.StaticFieldLearner(box, epsilon=epsilon, delta=1e-3),
    "pseudo-choi": lambda box, epsilon: ht.PseudoChoiLearner(box, epsilon=epsilon, max_terms=2),
}


def run(name, scale, offset=0.0, sampler=None):
    box = ht.HamiltonianBox(
        {"Y": -0.6 * scale, "Z": 0.3 * scale, "I": offset}, reversible=True, controllable=True
    )
    return LEARNERS[name](box, 0.1 * (scale or 1)).run(sampler, seed=0)


@pytest.mark.parametrize("name", LEARNERS)
def test_units_and_offsets_change_nothing(name):
    plain = run(name, 1)
    assert truth.errors(plain, {"Y": -0.6, "Z": 0.3}).max() < 0.1
    assert 0 < plain.uncertainty[cirq.Y(cirq.q(0))] <= 0.1 * (1 + 1e-9)
    for scale, offset in [(1e-9, 0), (1e9, 0), (1, 1e6)]:
        scaled = run(name, scale, offset)
        assert scaled.cost.shots == plain.cost.shots
        assert np.divide(scaled.coefficients, scale) == pytest.approx(plain.coefficients, abs=1e-3)


@pytest.mark.parametrize("name", LEARNERS)
def test_zero_is_learned(name):
    result = run(name, 0)
    assert np.abs(result.coefficients).max(initial=0) < 0.1
    assert truth.round_trip(result) == result
    assert "Cost:" in str(result)


@pytest.mark.parametrize("name", ["echo", "shadow", "pseudo-choi"])
def test_learners_that_assume_clean_readout_warn_when_it_is_not(name):
    with pytest.warns(ht.HamtestWarning):
        result = run(name, 1, sampler=ht.QsimSampler(readout_error=0.02))
    assert "reference shots show errors" in result.warnings[0]


@pytest.mark.parametrize("name", ["shadow", "quench", "static-field", "pseudo-choi"])
def test_a_norm_bound_that_is_too_small_gives_a_warning(name):
    with pytest.warns(ht.HamtestWarning, match="half the spread of the energies is 1,"):
        box = ht.HamiltonianBox({"X": 0.6, "Z": -0.8}, norm_bound=0.25, controllable=True)
    with pytest.warns(ht.HamtestWarning, match="norm.bound"):
        LEARNERS[name](box, 0.05).run(seed=0)
