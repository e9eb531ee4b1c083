"""The stepwise propagator, normal quasi-static noise and linearized predictions."""

import attrs
import numpy as np
import pytest
import scipy.linalg

from cirq_hamtest.counts._table import Marginal, Settings
from cirq_hamtest.fitting._linearized import LinearizedPredictor
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameter_map import ParameterMap
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._quasi_static import DETUNING, DETUNING_VARIANCE
from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.models._schedule import FixedGate, Segment, Train
from cirq_hamtest.models._spam import PREPARATION, Spam
from cirq_hamtest.models._steady import qubit_system, with_detuning
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._stepwise import Stepwise
from cirq_hamtest.paulis._sites import Z
from tests import experiments, truth

RNG = np.random.default_rng(0)
LABELS = qubit_algebra(2).labels
STATES = {"X+": [1, 1], "Y-": [1, -1j], "Z+": [2**0.5, 0], "Z-": [0, 2**0.5]}
PREPARED, MEASURED = ["X+Y-", "Z-X+", "Y-Z+"], ["YZ", "XY", "ZX"]
GATE = scipy.linalg.expm(-1j * truth.matrix({"XY": 0.7, "ZI": 0.3}))
SLOTS, ORDER = np.array([[0, 0, 0], [1, 0, 1]]), np.array([0, 1, 1, 0, 1])
ANGLES, DURATIONS = RNG.normal(size=(6, 3, 4)), RNG.normal(size=(6, 3))
TERM_VALUES, FIELD_VALUES = 0.1 * RNG.normal(size=15), np.array([0.2, -0.1])


@pytest.fixture(scope="module")
def model():
    channels = [(Segment(ParameterMap({TERMS: TERMS})),), (FixedGate((GATE,)),)]
    phases = [(Segment(ParameterMap({FIELDS[Z]: name})), DURATIONS) for name in ("field", DETUNING)]
    return Model(
        propagator=Stepwise(Expectations.whole(qubit_system(qubit_algebra(2).terms))),
        schedule=(Train.of(channels, SLOTS, ORDER, ANGLES, phases),),
        groups=(Group(TERMS, LABELS, spread=1), Group("field", "ab", spread=1)),
        spam=Spam(readout_start=0.0, has_preparation_error=True),
    )


@pytest.fixture(scope="module")
def marginals():
    settings = Settings.of_labels([5, 5, 5], PREPARED, MEASURED)
    return [Marginal(np.arange(3), (0, 1), settings, np.full((3, 4), 100))]


def exact(fields):
    steps = truth.expm(dict(zip(LABELS, TERM_VALUES, strict=True)), 1), GATE
    energies = truth.matrix({"ZI": fields[0], "IZ": fields[1]}).diagonal()
    rows = []
    for row, (prepared, measured) in enumerate(zip(PREPARED, MEASURED, strict=True)):
        phases = np.exp(-1j * (ANGLES[:, row] + DURATIONS[:, row, None] * energies))
        state = phases[0] * np.kron(STATES[prepared[:2]], STATES[prepared[2:]]) / 2
        for slot, after in zip(ORDER, phases[1:], strict=True):
            state = after * (steps[SLOTS[slot, row]] @ state)
        sides = [[(np.eye(2) + s * truth.matrix({x: 1})) / 2 for s in (1, -1)] for x in measured]
        rows.append(
            [np.vdot(state, np.kron(a, b) @ state).real for a in sides[0] for b in sides[1]]
        )
    return np.array(rows)


def predicted(predictor, **values):
    vector = predictor.parameters.pack({TERMS: TERM_VALUES, "field": FIELD_VALUES, **values})
    return next(predictor.predict(vector, False)).probabilities


def test_a_train_matches_a_state_vector(model, marginals):
    np.testing.assert_allclose(
        predicted(model.predictor(marginals)), exact(FIELD_VALUES), atol=1e-10
    )


def test_its_jacobian_matches_differences(model, marginals):
    predictor = with_detuning(model, is_normal=True).predictor(marginals)
    point = RNG.uniform(0.01, 0.1, len(predictor.parameters))
    assert experiments.jacobian_errors(predictor, point).max() < 1e-4


def test_normal_noise_is_right_to_the_fourth_order(model, marginals):
    points, weights = np.polynomial.hermite_e.hermegauss(12)
    parts = zip(points, weights / weights.sum(), strict=True)
    mean = sum(weight * exact(FIELD_VALUES + np.array([0.1 * x, 0])) for x, weight in parts)
    variances = {DETUNING_VARIANCE: np.array([0.01, 1e-12])}
    normal, two_points = (
        np.abs(predicted(with_detuning(model, is_normal).predictor(marginals), **variances) - mean)
        for is_normal in (True, False)
    )
    assert normal.max() < two_points.max() / 10


def test_a_linearized_prediction_is_close_when_near_and_exact_when_far(model, marginals):
    anchors, spam = {}, {PREPARATION: np.array([0.05, 0.05])}
    linear, plain = LinearizedPredictor(model, marginals, anchors), model.predictor(marginals)
    predicted(linear, **spam)
    first = dict(anchors)
    near, far = ({**spam, "field": FIELD_VALUES + step} for step in (1e-3, 0.3))
    assert 0 < np.abs(predicted(linear, **near) - predicted(plain, **near)).max() < 1e-4
    assert all(anchors[marginal] is anchor for marginal, anchor in first.items())
    np.testing.assert_array_equal(predicted(linear, **far), predicted(plain, **far))


def test_it_takes_only_a_train(model, marginals):
    with pytest.raises(ValueError, match="takes one Train"):
        attrs.evolve(model, schedule=(FixedGate((GATE,)),)).predictor(marginals)
