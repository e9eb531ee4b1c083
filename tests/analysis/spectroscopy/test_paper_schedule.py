"""Each step of the proof of the static-field learner's bound, and the paper's lower bound."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from cirq_hamtest.analysis.spectroscopy._gaps import GapModel, field_settings
from cirq_hamtest.analysis.spectroscopy._paper_schedule import (
    l2_bound,
    least_slope,
    narrowed,
    paper_schedule,
)
from cirq_hamtest.paulis._labels import to_labels
from tests import truth

EXTREMES = [{"IX": 1}, {"XI": 1}, {"YY": -1}, {"XZ": 1}, {"XI": 0.5, "IX": 0.5, "XX": 0.5}]


def hamiltonians(count):
    rng = np.random.default_rng(0)
    return [*EXTREMES, *(truth.random_terms(2, 1 + i % 15, rng) for i in range(count))]


def test_the_signal_is_within_its_bias_of_one_frequency():
    times, worst = np.linspace(0, 3, 1500), 0.0
    start = np.array([1, 1, 0, 0]) / 2**0.5
    for terms in hamiltonians(40):
        energies, states = np.linalg.eigh(truth.matrix(terms) - truth.matrix({"ZI": 96, "IZ": 48}))
        evolved = (np.exp(-1j * np.outer(times, energies)) * (start @ states.conj())) @ states.T
        signal = ((evolved.conj() @ truth.matrix({"IX": 1, "IY": -1j})) * evolved).sum(axis=1)
        gap = energies[1] - energies[0]
        assert abs(gap - 96) <= 2 + 1e-9
        worst = max(worst, np.abs(signal - np.exp(1j * gap * times)).max())
    assert worst <= 0.06
    # With 5% of the outcomes in error, that leaves half of 1 / sqrt(8) for the shot noise.
    assert 4 * 2**0.5 * np.tan(np.arcsin(1 / 95)) <= 0.06 <= 0.5 / 8**0.5 - 2 * 0.05


@pytest.mark.parametrize("delta", [0.3, 1e-8])
def test_the_shots_keep_every_mean_within_its_share_with_probability_one_less_delta(delta):
    shots = paper_schedule(2, 1e-6, delta, 96).shots
    rates = np.linspace(0, 1, 41)[:, None]
    tails = scipy.stats.binom.sf(shots * (rates + 0.25 / 8**0.5), shots, rates).max(axis=0)
    assert 4 * len(field_settings(2)) * tails.sum() <= delta


def test_no_error_below_one_half_misleads_the_estimator():
    schedule, rng = paper_schedule(1, 1e-6, 0.05, 96), np.random.default_rng(0)
    gaps = np.linspace(94, 98, 4001)
    exact = np.exp(1j * np.outer(gaps, schedule.times))
    # An error at this angle to the signal turns its phase the most.
    worst = np.exp(2j * np.pi / 3 * rng.choice([-1, 1], exact.shape))
    found, half_width = narrowed(schedule, exact * (1 + 0.499 * worst))
    assert np.abs(found - gaps).max() <= half_width * (1 + 1e-6)
    found, half_width = narrowed(schedule, exact * (1 + 0.7 * worst))
    assert np.abs(found - gaps).max() > half_width


@pytest.mark.parametrize("field", [20, 96])
def test_the_gaps_change_at_least_at_the_least_slope(field):
    model = GapModel(2, field)
    points = [np.array([t.get(x, 0) for x in to_labels(model.codes)]) for t in hamiltonians(25)]
    gaps, jacobians = zip(*map(model.evaluate, points), strict=True)
    slope = least_slope(2, field, 1)
    assert 0 < slope <= np.linalg.svd(jacobians, compute_uv=False).min()
    for point, gap in zip(points[1:], gaps[1:], strict=True):
        assert np.linalg.norm(gap - gaps[0]) >= slope * np.linalg.norm(point - points[0])


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("epsilon", [1, 1e-5])
def test_the_schedule_reaches_epsilon_with_the_worst_gaps(size, epsilon):
    schedule, settings = paper_schedule(size, epsilon, 0.05, 96), len(field_settings(size))
    _, half_width = narrowed(schedule, np.ones((1, len(schedule.times))))
    residuals = np.full(settings, half_width)
    bound = l2_bound(residuals, half_width, least_slope(size, 96, 1.1))
    assert bound <= min(epsilon, 0.1 / 2 ** (size / 2))


def test_a_weak_field_makes_two_hamiltonians_drift_apart_as_slowly_as_theorem_2_says():
    rng = np.random.default_rng(0)
    for direction in [*np.eye(3), *-np.eye(3), *rng.normal(size=(30, 3))]:
        for field, epsilon, time in [(0, 0.01, 1e3), (0.05, 0.01, 300), (0.9, 1e-3, 5)]:
            size = field / np.linalg.norm(direction)
            control = truth.matrix(dict(zip("XYZ", size * direction, strict=True)))
            turned = truth.matrix({"Z": 1, "X": epsilon}) / np.hypot(1, epsilon)
            first, second = (
                scipy.linalg.expm(-1j * time * (h + control)) for h in (truth.PAULIS["Z"], turned)
            )
            allowed = epsilon * (
                (4 * field + 3 * epsilon) * time + (2 * field + epsilon + 1) / (1 - field)
            )
            assert np.linalg.norm(first - second, 2) <= allowed
