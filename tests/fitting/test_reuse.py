import numpy as np
import pytest

from cirq_hamtest.fitting._reuse import ReusingPredictor
from cirq_hamtest.models._schedule import offset_group
from tests.experiments import Experiment, dense_jacobian, marginal

EXPERIMENT = Experiment(2, 0, rates=("relaxation",))
MODEL = EXPERIMENT.model("spectral on expectations")
MARGINALS = [marginal(EXPERIMENT.settings, [0, 1])]


def jacobian(predictor, values):
    vector = predictor.parameters.pack(values)
    (prediction,) = predictor.predict(vector, True)
    return dense_jacobian(prediction, len(vector))


def test_a_jacobian_is_kept_for_a_near_point_and_not_for_a_far_one():
    reusing, exact = ReusingPredictor(MODEL, MARGINALS, {}, 0.05), MODEL.predictor(MARGINALS)
    first = jacobian(reusing, {"terms": 0.2})
    assert np.array_equal(jacobian(reusing, {"terms": 0.205}), first)
    assert np.linalg.norm(jacobian(exact, {"terms": 0.205}) - first) < 0.05 * np.linalg.norm(first)
    assert np.array_equal(jacobian(reusing, {"terms": 0.3}), jacobian(exact, {"terms": 0.3}))


def test_nested_models_share_jacobians():
    kept, values, larger = {}, {"terms": 0.2}, MODEL.with_groups(offset_group(0.3))
    jacobian(ReusingPredictor(MODEL, MARGINALS, kept, 0.05), values)
    (first,) = kept.values()
    found = jacobian(ReusingPredictor(larger, MARGINALS, kept, 0.05), values)
    assert next(iter(kept.values())) is first
    assert found == pytest.approx(jacobian(larger.predictor(MARGINALS), values), abs=1e-6)
    # The other way round, a Jacobian has a column that the model lacks.
    kept = {}
    jacobian(ReusingPredictor(larger, MARGINALS, kept, 0.05), values)
    found = jacobian(ReusingPredictor(MODEL, MARGINALS, kept, 0.05), values)
    assert found == pytest.approx(jacobian(MODEL.predictor(MARGINALS), values))
