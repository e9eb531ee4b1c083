"""The numbered inequalities of the Zeno test in docs/methods, on random and extreme spectra."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.analysis.verdicts._zeno_rates import (
    ZenoRates,
    plan_amplified,
    plan_forward,
    preferred_pulse,
)
from tests.test_inequalities import PAULIS, coefficients, forbidden, hamiltonians

ROUNDING = 1e-11
# Steps and pulses, from a fine test's to one step that fills the longest time.
PASSES = [(17, 0.0173), (40, 0.005), (5, 0.055), (1, 0.02), (2, 0.19), (1, np.pi / 8)]


def instances(rounds):
    """The generator on Bell states, the forbidden Paulis, and the distance, which may be small."""
    rng = np.random.default_rng(0)
    for hamiltonian in hamiltonians(rng, rounds):
        for (mask, _), scale in itertools.product(forbidden(hamiltonian, rng), (1, 0.02)):
            terms = coefficients(hamiltonian).real * np.where(mask, scale, 1)
            terms /= max(np.linalg.norm(np.tensordot(terms, PAULIS, 1), 2), 1)
            generator = coefficients(np.tensordot(terms, PAULIS, 1) @ PAULIS).T
            yield generator, mask, np.linalg.norm(terms[mask])


def reflection(mask):
    return np.diag(np.where(mask | (np.arange(16) == 0), 1, -1))


def one_pass(generator, mask, steps, pulse):
    u, r = scipy.linalg.expm(-1j * pulse * generator), reflection(mask)
    return np.linalg.matrix_power(u @ r @ u @ u @ r @ u, steps)


def rates_of(state, mask):
    """Of violations, and of the allowed Paulis other than the identity."""
    chances = np.abs(state) ** 2
    return chances[mask].sum(), chances[1:][~mask[1:]].sum()


def assert_bounds(rates, tau, distance, violations, strays):
    assert rates.low(tau, distance) - ROUNDING <= violations <= rates.high(tau, distance) + ROUNDING
    assert strays <= rates.stray(tau) + ROUNDING


def test_the_frozen_amplitude_and_the_strang_error():
    tightest = np.zeros(3)
    for generator, mask, distance in instances(2):
        frozen = (generator + reflection(mask) @ generator @ reflection(mask)) / 2
        for steps, pulse in PASSES:
            tau, actual = 4 * steps * pulse, one_pass(generator, mask, steps, pulse)
            ideal = scipy.linalg.expm(-1j * tau * frozen)
            amplitude, error = np.linalg.norm(ideal[mask, 0]), np.linalg.norm(actual - ideal, 2)
            assert_bounds(ZenoRates(pulse), tau, distance, *rates_of(actual[:, 0], mask))
            ratios = [0, 0, error / (tau * pulse**2)]
            if distance > 1e-6:
                ratios[:2] = distance * np.sin(tau) / amplitude, amplitude / (distance * tau)
            tightest = np.maximum(tightest, ratios)
    assert np.all(tightest <= 1 + 1e-8)
    # The instances come near each bound, so a bound that was too small would show.
    assert np.all(tightest > [0.99, 0.99, 0.4])


@pytest.mark.parametrize("lost", [0, 0.5, 1])
def test_declared_ramps_that_take_any_part_of_their_allowance(lost):
    for generator, mask, distance in instances(1):
        for steps, pulse in PASSES[::2]:
            actual = one_pass(generator, mask, steps, pulse * (1 - lost / 2))
            rates = ZenoRates(pulse, offset=pulse / 2)
            assert_bounds(rates, 4 * steps * pulse, distance, *rates_of(actual[:, 0], mask))


def test_the_amplified_rates_and_the_control():
    every, none = reflection(np.zeros(16, bool)), np.zeros(16, bool)
    for generator, mask, distance in instances(1):
        for (steps, pulse), (outside, size) in itertools.product(
            [(10, 0.0173), (1, 0.12)], [(mask, distance), (none, 0)]
        ):
            forward, backward = (one_pass(generator, outside, steps, h) for h in (pulse, -pulse))
            grover_step, state, seen = forward @ every @ backward @ every, forward[:, 0], []
            for _ in range(96):
                seen.append(rates_of(state, outside))
                state = grover_step @ state
            for depths in (2, 9, 96):
                means = np.mean(seen[:depths], axis=0)
                assert_bounds(ZenoRates(pulse, 0, depths), 4 * steps * pulse, size, *means)


@pytest.mark.parametrize("depths", [2, 3, 10, 96])
def test_the_amplified_bounds_at_every_angle(depths):
    """With no Strang error and a short time, the distance sets the angle exactly."""
    rates, tau = ZenoRates(1e-9, 0, depths), 1e-6
    angles = np.linspace(1e-4, np.pi / 2, 20_000)
    changed = np.mean(np.sin(np.outer(2 * np.arange(depths) + 1, angles)) ** 2, axis=0)
    least_from_here = np.minimum.accumulate(changed[::-1])[::-1]
    assert np.all(rates.low(tau, np.sin(angles) / tau) <= least_from_here + 1e-9)
    assert np.all(rates.high(tau, np.sin(angles) / tau) >= np.maximum.accumulate(changed) - 1e-9)


@pytest.mark.parametrize("planner", [plan_forward, plan_amplified])
@pytest.mark.parametrize("delta", [0.3, 0.05, 1e-6])
def test_each_plan_has_a_count_that_separates_the_sides(planner, delta):
    for epsilon, share in itertools.product([0.3, 0.1, 0.01, 1e-4], [0, 0.4, 0.9]):
        question = Question(epsilon, share * epsilon, delta)
        plan = planner(ZenoRates(preferred_pulse(question)), question, np.inf)
        alpha = 0.85 * 0.99 * delta
        close = scipy.stats.binom(plan.shots, plan.rates.high(plan.tau, question.tolerance))
        far = scipy.stats.binom(plan.shots, plan.rates.low(plan.tau, epsilon))
        # The tails of 1e9 shots are known to about 1e-8.
        assert far.cdf(close.isf(alpha)) <= alpha * (1 + 1e-6)
