import attrs
import numpy as np
import pytest

from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.dense._base import AXIS_DECAY, RELAXATION
from cirq_hamtest.analysis.dynamics.dense._lindblad import LindbladModel
from cirq_hamtest.analysis.dynamics.dense._unitary import UnitaryModel
from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.paulis._labels import to_codes
from tests import quenches, truth

CASES = [(LindbladModel, 2, (0, 1)), (LindbladModel, 3, (0, 2)), (UnitaryModel, 2, (1,))]
WIDE = (UnitaryModel, 6, (0, 1, 2, 3, 4, 5))


def predicted(model, values, settings, qubits, derivatives=False):
    marginal = Marginal(np.arange(len(settings)), qubits, settings, None)
    (prediction,) = model.predict(values, [marginal], derivatives)
    return prediction


def setup(kind, size, read):
    rng = np.random.default_rng(size)
    terms = truth.random_terms(size, 5, rng)
    settings = quenches.random_settings(size, [1.3], 8, rng)
    settings = attrs.evolve(settings, axes=np.where(np.isin(range(size), read), settings.axes, 0))
    return terms, kind(to_codes(list(terms), size), offset_reach=0.5), settings


@pytest.mark.parametrize(("kind", "size", "read"), [*CASES, WIDE])
def test_clean_predictions_are_those_of_expm(kind, size, read):
    terms, model, settings = setup(kind, size, read)
    parameters = model.parameters(settings)
    values = parameters.unpack(np.zeros(len(parameters)))
    values |= {TERMS: np.array(list(terms.values())), OFFSET: np.array([-0.2])}
    expected = quenches.probabilities(terms, attrs.evolve(settings, times=settings.times - 0.2))
    assert np.allclose(predicted(model, values, settings, read).probabilities, expected)


@pytest.mark.parametrize(("kind", "size", "read"), [*CASES, WIDE])
def test_derivatives_are_those_of_the_predictions(kind, size, read):
    _, model, settings = setup(kind, size, read)
    parameters = model.parameters(settings)
    vector = np.random.default_rng(0).uniform(0.01, 0.2, len(parameters))
    slopes = predicted(model, parameters.unpack(vector), settings, read, True).derivatives
    packed = np.concatenate([slopes[group.name] for group in parameters.groups], axis=2)
    for index, step in enumerate(1e-6 * np.eye(len(vector))):
        up, down = (
            predicted(model, parameters.unpack(vector + s), settings, read).probabilities
            for s in (step, -step)
        )
        assert np.allclose(packed[..., index], (up - down) / 2e-6, atol=1e-7)


def test_both_models_agree_on_noise_when_nothing_evolves():
    rng, codes = np.random.default_rng(0), to_codes(["XYZ"], 3)
    settings = quenches.random_settings(3, [2.0], 30, rng)
    settings = attrs.evolve(settings, axes=settings.inputs)
    after, during = UnitaryModel(codes), LindbladModel(codes)
    parameters = after.parameters(settings)
    # Flips, Z errors and relaxation; the other rates would not commute with these.
    up, down, dephasing, relaxation = rng.uniform(0, 0.1, (4, 3))
    shared = {FLIPS_UP: up, FLIPS_DOWN: down, RELAXATION: relaxation}
    across = (dephasing + relaxation) / 2
    by_axis = parameters.unpack(parameters.pack(shared | {"X decay": across, "Y decay": across}))
    by_error = parameters.unpack(parameters.pack(shared | {AXIS_DECAY[2]: dephasing}))
    assert np.allclose(
        predicted(after, by_axis, settings, (0, 1, 2)).probabilities,
        predicted(during, by_error, settings, (0, 1, 2)).probabilities,
    )
    assert after.decay_rate(by_axis) == pytest.approx(during.decay_rate(by_error))
