import numpy as np
import pytest

from cirq_hamtest.analysis.dynamics._quench_lindblad import LindbladModel
from cirq_hamtest.analysis.dynamics._quench_model import QuenchModel, Stage
from cirq_hamtest.paulis._labels import LETTERS, to_codes
from tests import truth


@pytest.mark.parametrize("kind", [QuenchModel, LindbladModel])
def test_quench_probabilities_and_their_derivatives(kind):
    rng, terms = np.random.default_rng(0), {"XY": 0.4, "ZI": -0.3, "IY": 0.2}
    model = kind(to_codes(list(terms), 2))
    stage = Stage(
        1.3,
        rng.integers(1, 4, (20, 2)),
        rng.integers(2, size=(20, 2)),
        rng.integers(1, 4, (20, 2)),
        None,
    )

    def projector(codes, minus):
        return np.kron(
            *(
                truth.matrix({"I": 0.5, LETTERS[c]: 0.5 - m})
                for c, m in zip(codes, minus, strict=True)
            )
        )

    clean, _ = model.at(np.r_[list(terms.values()), np.zeros(13)]).evaluate(stage, False)
    evolution = truth.expm(terms, 1.3)
    for row, inputs, minus, axes in zip(clean, stage.inputs, stage.minus, stage.axes, strict=True):
        state = evolution @ projector(inputs, minus) @ evolution.conj().T
        assert np.allclose(row, [np.trace(state @ projector(axes, divmod(y, 2))) for y in range(4)])

    parameters = np.r_[list(terms.values()), rng.uniform(0.01, 0.1, 13)]
    _, derivatives = model.at(parameters).evaluate(stage, True)
    for index, step in enumerate(1e-6 * np.eye(16)):
        up, down = (model.at(parameters + s).evaluate(stage, False)[0] for s in (step, -step))
        assert np.allclose(derivatives[..., index], (up - down) / 2e-6, atol=1e-7)


def test_both_quench_models_agree_on_noise_when_nothing_evolves():
    rng, codes = np.random.default_rng(0), to_codes(["XYZ"], 3)
    axes = rng.integers(1, 4, (30, 3))
    stage = Stage(2.0, axes, rng.integers(2, size=(30, 3)), axes, None)
    # Flips, Z errors and relaxation; the other rates would not commute with these.
    noise = rng.uniform(0, 0.1, (3, 6)) * [1, 1, 0, 1, 0, 1]
    by_axis = noise.copy()
    by_axis[:, 2:5] = np.outer(noise[:, 3] + noise[:, 5], [0.5, 0, 0.5])
    after, during = (
        model.at(np.r_[0, rates.ravel(), 0])
        for model, rates in [(QuenchModel(codes), by_axis), (LindbladModel(codes), noise)]
    )
    assert np.allclose(after.evaluate(stage, False)[0], during.evaluate(stage, False)[0])
    assert after.model.decay_rate(after.parameters) == pytest.approx(
        during.model.decay_rate(during.parameters)
    )
