import random

import cirq
import numpy as np
import pytest

from cirq_hamtest.analysis._counts import Counts
from cirq_hamtest.analysis._frequency import Frequencies, FrequencyAnalysis
from cirq_hamtest.analysis._gaps import GapModel, field_settings, strong_field_information
from cirq_hamtest.analysis._quadratures import choose_settings
from cirq_hamtest.analysis._quench_lindblad import LindbladModel
from cirq_hamtest.analysis._quench_model import QuenchModel, Stage
from cirq_hamtest.analysis._shadows import coherences
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.paulis._labels import LETTERS, to_bits, to_codes, to_labels
from tests import truth


@pytest.mark.parametrize("seed", range(4))
def test_shadows_of_one_qubits_choi_state_are_exactly_unbiased_within_the_variance_bounds(seed):
    rng, qubits, outcomes = random.Random(0), cirq.LineQubit.range(2), to_bits(np.arange(4), 2)
    bases = {StabilizerBasis.random(2, rng) for _ in range(500)}
    assert len(bases) == 15
    terms = truth.random_terms(1, 1 + seed % 3, np.random.default_rng(seed))
    spectrum = truth.pauli_coefficients(truth.expm(terms, 0.3))
    state = np.array([spectrum["I"], spectrum["Z"], spectrum["X"], 1j * spectrum["Y"]])
    means, squares = [], []
    for basis in bases:
        chances = (
            np.abs(
                cirq.Circuit(basis.operations(qubits, inverse=True)).unitary(qubits, qubits) @ state
            )
            ** 2
        )
        scores = coherences(basis, Counts.of(outcomes), outcomes[1:])
        means.append(chances @ scores)
        squares.append(chances @ scores.imag**2)
    assert np.allclose(np.mean(means, axis=0), state[1:] * state[0].conj())
    assert np.mean(squares, axis=0).max() <= 1
    assert np.var(np.imag(means), axis=0).max() <= 4.2 * (1 - abs(state[0]) ** 2)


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


def test_frequencies_survive_bias_and_a_wrong_phase():
    rng, times = np.random.default_rng(0), 0.5 * 1.6 ** np.arange(20)
    values = rng.uniform(3, 7, 300)
    signals = (
        0.7 * np.exp(1j * values[:, None] * times)
        + 0.15
        + rng.normal(0, 0.12, (300, 20, 2)) @ [1, 1j]
    )
    signals[:, 8] *= 0.3j
    found = FrequencyAnalysis(times, np.full(20, 30), centre=5).estimate(signals)
    assert np.mean(np.abs(found.values - values) < 4 * found.deviations) > 0.97
    assert np.median(found.deviations) < 0.5 / times[-1]


def test_a_constant_in_the_signal_hardly_moves_the_frequency():
    times, values = 0.5 * 1.6 ** np.arange(16), np.linspace(3.5, 6.5, 200)
    signals = 0.8 * np.exp(1j * np.outer(values, times)) + 0.2
    found = FrequencyAnalysis(times, np.full(16, 30), centre=5).estimate(signals)
    # Left in, the constant would turn the last phase by 0.18 rad in the root mean square.
    assert np.std(found.values - values) * times[-1] < 0.06


def test_gaps_follow_equation_18_and_the_jacobian_is_theirs():
    model, terms = GapModel(2, 5.0), truth.random_terms(2, 15, np.random.default_rng(0))
    point = np.array([terms[x] for x in to_labels(model.codes)])
    gaps, jacobian = model.evaluate(point)
    assert len(gaps) == len(set(field_settings(2))) == 72
    for gap, setting in zip(gaps, field_settings(2), strict=True):
        labels = LETTERS[setting.axes[0]] + "I", "I" + LETTERS[setting.axes[1]]
        control = {
            x: (-1) ** setting.minus[j] * (0.5 if j == setting.probe else 1)
            for j, x in enumerate(labels)
        }
        energies = np.linalg.eigvalsh(truth.matrix(terms) - 5 * truth.matrix(control))
        assert gap == pytest.approx(energies[1] - energies[0])
    numeric = [
        (model.evaluate(point + s)[0] - model.evaluate(point - s)[0]) / 2e-6
        for s in 1e-6 * np.eye(15)
    ]
    assert np.allclose(jacobian.T, numeric, atol=1e-6)
    _, limit = GapModel(2, 1e6).evaluate(point)
    assert np.allclose(limit.T @ limit, np.diag(strong_field_information(2)), atol=1e-3)


@pytest.mark.parametrize("solver", ["least-squares", "fixed-point"])
def test_wrongly_unwrapped_gaps_are_found_and_left_out(solver):
    rng, model = np.random.default_rng(0), GapModel(2, 6.0)
    point = rng.normal(0, 0.2, 15)
    values = model.evaluate(point)[0] + rng.normal(0, 1e-5, 72)
    values[[3, 40, 41]] += [1.5, -0.02, 2e-4]
    fitted = model.fit(Frequencies(values, np.full(72, 1e-5), np.ones(72)), solver)
    assert fitted.outliers == 3
    assert np.linalg.norm(fitted.coefficients - point) < 2e-5


def test_settings_are_added_until_every_string_is_served():
    bits, turns = to_bits(np.arange(1, 2**10), 10), np.zeros(2**10 - 1, int)
    settings = choose_settings(bits, turns, 8, np.random.default_rng(0), least=4)
    assert ((settings @ bits.T) % 2 == 0).sum(axis=0).min() >= 4
