import re

import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.learners._shadow import rounding
from tests import faults, truth
from tests.seeds import assert_rare


def test_two_qubits_with_the_right_signs():
    terms = {"XY": 0.5, "ZI": -0.3, "IY": 0.2, "YY": -0.25}
    result = ht.ShadowLearner(truth.opaque_box(terms), epsilon=0.1).run(seed=0)
    assert truth.errors(result, terms).max() <= 0.1
    assert result.cost.circuits <= 2_297 + 2 * 18


@pytest.mark.parametrize("structure", [ht.KLocal(1), ht.Sparse(2)])
def test_a_structure_gives_an_l2_bound_and_keeps_to_it(structure):
    terms = {"YI": -0.5, "IZ": 0.5}
    result = ht.ShadowLearner(truth.opaque_box(terms), epsilon=0.7, structure=structure).run(seed=0)
    assert np.linalg.norm(truth.errors(result, terms)) <= 0.15
    assert result.labels == ("IZ", "YI")


def test_the_most_biased_instance_stays_within_epsilon():
    learner = ht.ShadowLearner(truth.opaque_box({"Y": 1}), epsilon=0.25)
    assert_rare(lambda seed: truth.errors(learner.run(seed=seed), {"Y": 1}).max() > 0.25, 15)


def test_the_smaller_of_counting_and_bohnenblust_hille_is_taken():
    few, many = (rounding(ht.KLocal(1), 0.9, tuple(cirq.LineQubit.range(n))) for n in (3, 100_000))
    assert (few.accuracy, few.floor) == (pytest.approx(0.3), 0)
    assert many.floor > many.accuracy > 0.9 / 300_000**0.5


def test_refusals():
    box = ht.HamiltonianBox({"XYZ": 1})
    with pytest.raises(ValueError, match=r"past the limit.*would fit"):
        ht.ShadowLearner(box, epsilon=0.01).run()
    with pytest.raises(TypeError, match="SupportedOn"):
        ht.ShadowLearner(box, epsilon=0.1, structure=ht.LowIntersection(2, 2))
    with pytest.raises(TypeError, match="no fixed set"):
        ht.ShadowLearner(box, epsilon=0.1, terms=ht.Sparse(2))
    with pytest.raises(ValueError, match="one of the two"):
        ht.ShadowLearner(box, epsilon=0.1, terms=["XYZ"], structure=ht.KLocal(3))
    with pytest.raises(ValueError, match="has 2 letters"):
        ht.ShadowLearner(box, epsilon=0.1, terms=["XY"])
    with pytest.raises(ValueError, match="past the limit of 20,000"):
        ht.ShadowLearner(ht.HamiltonianBox({"X" * 50: 1}), epsilon=0.1, terms=ht.KLocal(9))


@pytest.mark.parametrize("structure", [ht.KLocal(0), ht.Sparse(1), ht.SupportedOn("X")])
def test_a_false_assumption_of_structure_gives_a_warning(structure):
    with pytest.warns(ht.HamtestWarning, match=f"H is not {structure}"):
        ht.ShadowLearner(
            truth.opaque_box({"X": 0.6, "Z": -0.8}), epsilon=0.3, structure=structure
        ).run(seed=0)


def test_a_support_gives_an_l2_bound_and_an_estimate_of_each_of_its_terms():
    terms, support = {"Y": -0.8}, ht.SupportedOn(["Y", "X"])
    result = ht.ShadowLearner(truth.opaque_box(terms), epsilon=0.2, structure=support).run(seed=0)
    assert result.labels == ("X", "Y")
    assert np.linalg.norm(result.error_bars) == pytest.approx(0.2)
    assert np.linalg.norm(truth.errors(result, terms)) <= 0.2


def test_given_terms_are_estimated_whatever_else_h_has():
    learner = ht.ShadowLearner(truth.opaque_box(faults.ONE), epsilon=0.15, terms=["Z", "X"])
    result = learner.run(seed=0)
    assert result.labels == ("X", "Z")
    assert truth.covered(result, faults.ONE)
    assert result.cost.shots <= learner.cost().shots


@pytest.mark.parametrize(("kind", "strength"), [("ramps", 0.15), ("decay", 0.3), ("bound", 6.3)])
def test_a_box_is_checked_when_only_some_terms_are_estimated(kind, strength):
    box = faults.faulty_box(kind, strength, faults.ONE)
    with pytest.warns(ht.HamtestWarning) as caught:
        ht.ShadowLearner(box, epsilon=0.25, terms=["Y"]).run(seed=0)
    assert re.search(faults.CAUSES[kind], str(caught[0].message))


def test_the_bias_and_the_loss_are_within_their_bounds_on_random_and_extreme_spectra():
    rng, worst = np.random.default_rng(0), 0.0
    extremes = [np.where(np.arange(8) < high, 1.0, -1.0) for high in range(1, 8)]
    for energies in [
        *extremes,
        *rng.uniform(-1, 1, (300, 8)),
        *np.cos(rng.uniform(0, 7, (300, 8))),
    ]:
        for tau in (0.02, 0.3, 1.0):
            levels = np.exp(-1j * tau * energies)
            # The eigenvalues of the estimated operator, less H's. Their root mean square is the l2
            # norm of the biases of all coefficients.
            bias = -(levels * levels.mean().conj()).imag / tau - (energies - energies.mean())
            worst = max(worst, np.sqrt(np.mean(bias**2)) / (1 - np.sin(2 * tau) / (2 * tau)))
            assert 1 - abs(levels.mean()) ** 2 <= np.sin(tau) ** 2 * (1 + 1e-9)
    assert worst == pytest.approx(1)


def test_a_run_never_rests_on_the_unproved_bohnenblust_hille_constant():
    # Its accuracy is coarsest at k = 2 and epsilon = 1, and a finer one takes more Cliffords.
    rule = rounding(ht.KLocal(2), 1.0, tuple(cirq.LineQubit.range(3_000)))
    assert rule.floor > 0
    box = ht.HamiltonianBox({"X": 1})
    with pytest.raises(ValueError, match="random Cliffords, past the limit"):
        ht.ShadowLearner(box, epsilon=rule.accuracy, delta=0.49, max_shots=2**62).run()
