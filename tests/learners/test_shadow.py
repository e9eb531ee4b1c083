import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.learners._shadow import rounding
from tests import truth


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
    worst = [truth.errors(learner.run(seed=seed), {"Y": 1}).max() for seed in range(15)]
    assert sum(error > 0.25 for error in worst) <= truth.most_failures(15, 0.05)


def test_the_smaller_of_counting_and_bohnenblust_hille_is_taken():
    few, many = (rounding(ht.KLocal(1), 0.9, tuple(cirq.LineQubit.range(n))) for n in (3, 100_000))
    assert (few.accuracy, few.floor) == (pytest.approx(0.3), 0)
    assert many.floor > many.accuracy > 0.9 / 300_000**0.5


def test_refusals():
    box = ht.HamiltonianBox({"XYZ": 1})
    with pytest.raises(ValueError, match=r"past the limit.*would fit"):
        ht.ShadowLearner(box, epsilon=0.01).run()
    with pytest.raises(TypeError, match="QuenchLearner"):
        ht.ShadowLearner(box, epsilon=0.1, structure=ht.SupportedOn(["XYZ"]))


@pytest.mark.parametrize("structure", [ht.KLocal(0), ht.Sparse(1)])
def test_a_false_assumption_of_structure_gives_a_warning(structure):
    with pytest.warns(ht.HamtestWarning, match=f"H is not {structure}"):
        ht.ShadowLearner(
            truth.opaque_box({"X": 0.6, "Z": -0.8}), epsilon=0.3, structure=structure
        ).run(seed=0)
