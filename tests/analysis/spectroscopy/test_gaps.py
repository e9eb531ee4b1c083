import numpy as np
import pytest

from cirq_hamtest.analysis.spectroscopy._dephasing import Contrasts, evidence_of_detuning
from cirq_hamtest.analysis.spectroscopy._frequency import Frequencies, FrequencyAnalysis
from cirq_hamtest.analysis.spectroscopy._gaps import (
    GapModel,
    field_settings,
    strong_field_information,
)
from cirq_hamtest.paulis._labels import LETTERS, to_labels
from tests import truth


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
    assert np.mean(np.abs(found.values - values) < 4 * found.standard_errors) > 0.97
    assert np.median(found.standard_errors) < 0.5 / times[-1]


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


def test_the_standard_error_follows_a_contrast_that_fades_only_at_the_last_times():
    rng, times, shots = np.random.default_rng(0), 0.5 * 1.6 ** np.arange(9), np.full(9, 200)
    exact = np.cos(1.2 * times / times[-1]) * np.exp(5.3j * times) * np.ones((2000, 1))
    cosines, sines = (rng.binomial(shots, (1 + x) / 2) / 100 - 1 for x in (exact.real, exact.imag))
    found = FrequencyAnalysis(times, shots, centre=5).estimate(cosines + 1j * sines)
    # With the mean contrast of all times, this would be 1.5.
    assert np.std((found.values - 5.3) / found.standard_errors) < 1.1


@pytest.mark.parametrize(
    ("shape", "sign"), [(np.cos, 1), (lambda x: np.exp(-(x**2)), 1), (lambda x: np.exp(-x), -1)]
)
@pytest.mark.parametrize("rate", [0.06, 0.4])
def test_the_shape_of_a_loss_of_contrast_tells_detuning_from_decay(shape, sign, rate):
    times = 0.5 * 1.6 ** np.arange(9)
    contrasts = Contrasts(times, 0.8 * shape(rate * times) ** 2, np.full(9, 200), signals=2)
    assert sign * evidence_of_detuning(contrasts) > 2


def test_a_guess_finds_the_optimum_in_a_field_where_a_zero_start_does_not():
    model, terms = GapModel(2, 0.1), truth.random_terms(2, 15, np.random.default_rng(0))
    point = np.array([terms[x] for x in to_labels(model.codes)])
    gaps, _ = model.evaluate(point)
    assert np.linalg.norm(model.least_squares(gaps, "least-squares", 1e-6) - point) > 0.1
    assert np.allclose(model.least_squares(gaps, "least-squares", 1e-6, point + 0.01), point)
    measured = Frequencies(gaps, np.full(72, 1e-5), np.ones(72))
    assert np.allclose(model.fit(measured, "least-squares", point + 0.01).coefficients, point)
