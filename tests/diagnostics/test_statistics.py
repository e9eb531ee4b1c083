import numpy as np
import pytest
import scipy.stats

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._coherence import BlochComponent, is_impure
from cirq_hamtest.diagnostics._growth import TOO_FAST, TOO_SLOW, Loss, check_growth
from cirq_hamtest.diagnostics._loss_curve import causes_of_loss
from cirq_hamtest.diagnostics._proportions import Proportion, exceeds
from tests import faults, truth


def loss(tau, rate, shots=10**9):
    changed = round(rate * shots)
    return Loss(tau, [Counts.from_dense(np.array([shots - changed, changed]), 1)])


@pytest.mark.parametrize(("rate", "factor"), [(0.02, 10), (0.05, 0.1), (0.3, 1)])
def test_false_positives_are_within_alpha_by_exact_enumeration(rate, factor):
    shots, alpha, counts = 300, 0.02, np.arange(140)
    first, second = (scipy.stats.binom.pmf(counts, shots, p) for p in (factor * rate, rate))
    chance = sum(
        first[i] * second[j]
        for i in counts[first > 1e-7]
        for j in counts[second > 1e-7]
        if exceeds(
            Proportion(int(i), shots), lambda r: factor * r, Proportion(int(j), shots), alpha
        )
    )
    assert alpha / 500 < chance <= alpha


def test_no_state_of_a_bounded_hamiltonian_fails_the_growth_check():
    rng = np.random.default_rng(0)
    for _ in range(300):
        terms = truth.random_terms(2, rng.integers(1, 6), rng)
        state = rng.normal(size=4) + 1j * rng.normal(size=4)
        state /= np.linalg.norm(state)
        taus = np.sort(rng.uniform(0.02, np.pi / 2, 2))
        rates = [1 - abs(state.conj() @ truth.expm(terms, tau) @ state) ** 2 for tau in taus]
        assert check_growth(*map(loss, taus, rates), 0.0, 1e-3) == ()


def test_growth_outside_the_bounds_fails_it():
    short, exact = loss(0.2, np.sin(0.2) ** 2), np.sin(0.8) ** 2
    assert check_growth(short, loss(0.8, 1.04 * exact), 0.0, 1e-3) == TOO_FAST
    assert check_growth(short, loss(0.8, 0.96 * exact), 0.0, 1e-3) == TOO_SLOW
    assert check_growth(short, loss(0.8, 1.04 * exact), 0.02, 1e-3) == ()


def test_a_mixture_is_impure_and_a_superposition_is_not():
    def axes(x, y, z):
        return [
            BlochComponent(round(5_000 * (1 + c)), round(5_000 * (1 - c)), 10_000)
            for c in (x, y, z)
        ]

    assert not is_impure(axes(-0.12, 0.16, 0.96**0.5), 1e-4)
    assert is_impure(axes(0, 0, 0.96**0.5), 1e-4)


@pytest.mark.parametrize(
    ("curve", "causes"),
    [
        (lambda t: 0.6 * np.sin(0.9 * t) ** 2, ()),
        (lambda t: 0.6 * np.sin(0.9 * faults.acting_time(t, 0.06)) ** 2, (Cause.RAMPS,)),
        (lambda t: 1 - np.exp(-0.05 * t) * (1 - 0.6 * np.sin(t) ** 2), (Cause.DECAY,)),
        (lambda t: 0.6 * np.sin(1.7 * t) ** 2, (Cause.BOUND,)),
        (lambda t: 0.6 * np.sin(11 * t) ** 2, (Cause.BOUND,)),
    ],
)
def test_the_shape_of_the_loss_names_the_cause(curve, causes):
    losses = [loss(tau, curve(tau), 20_000) for tau in np.geomspace(0.01, 1.3, 9)]
    assert causes_of_loss(losses, loss(0, 0), [Cause.BOUND], allows_decay=False) == causes
