"""The tail bounds against exact distributions."""

import functools
import itertools
import math

import numpy as np
import pytest
import scipy.stats

from cirq_hamtest.analysis import _tails


def distribution(rates):
    """Of the number of events in independent shots with these rates."""
    return functools.reduce(np.convolve, ([1 - rate, rate] for rate in rates), np.ones(1))


def unequal_rates():
    """Random ones, and the extremes: some shots sure, some impossible, and the rest alike."""
    rng = np.random.default_rng(0)
    for _ in range(60):
        yield rng.random(rng.integers(2, 25)) ** rng.choice([0.2, 1, 6])
    for sure, never, alike, rate in itertools.product((0, 1, 5), (0, 7), (1, 4), (0.02, 0.5, 0.9)):
        yield np.repeat([1, 0, rate], [sure, never, alike])


def largest_excess(is_binomial):
    """By how much an exact tail passes its bound, for the upper tail and for the lower."""
    excesses = []
    for rates in unequal_rates():
        exact = distribution(rates)
        for count in range(len(exact)):
            given = count, len(rates), rates.mean()
            upper = _tails.chance_of_at_least(*given, is_binomial=is_binomial)
            lower = _tails.chance_of_at_most(*given, is_binomial=is_binomial)
            excesses.append((exact[count:].sum() - upper, exact[: count + 1].sum() - lower))
    return np.max(excesses, axis=0)


def test_unequal_shots_obey_their_bounds_and_not_the_binomial_ones():
    assert (largest_excess(is_binomial=False) < 1e-12).all()
    assert (largest_excess(is_binomial=True) > 0.2).all()


def test_far_from_the_mean_unequal_shots_cost_no_power():
    upper = _tails.chance_of_at_least(30, 1_000, 0.01, is_binomial=False)
    lower = _tails.chance_of_at_most(2, 1_000, 0.01, is_binomial=False)
    assert upper == pytest.approx(scipy.stats.binom.sf(29, 1_000, 0.01))
    assert lower == pytest.approx(scipy.stats.binom.cdf(2, 1_000, 0.01))


@pytest.mark.parametrize("shots", [1, 7, 60])
@pytest.mark.parametrize("alpha", [0.4, 0.05, 1e-5])
def test_confidence_limits_cover_every_rate(shots, alpha):
    counts, rates = np.arange(shots + 1), np.linspace(0, 1, 501)[:, None]
    chances = scipy.stats.binom.pmf(counts, shots, rates)
    lower = [_tails.binomial_lower(count, shots, alpha) for count in counts]
    upper = [_tails.binomial_upper(count, shots, math.log(alpha)) for count in counts]
    assert (chances * (rates < lower)).sum(axis=1).max() <= alpha * (1 + 1e-9)
    assert (chances * (rates > upper)).sum(axis=1).max() <= alpha * (1 + 1e-9)


@pytest.mark.parametrize("count", [0, 3, 500])
def test_the_limit_holds_where_the_quantile_underflows(count):
    shots = 10**5
    rate = _tails.binomial_upper(count, shots, -700.0)
    terms = scipy.stats.binom.logpmf(np.arange(count + 1), shots, rate)
    assert np.logaddexp.reduce(terms) <= -700


def test_the_cluster_bound_holds_for_any_spread_of_rates_between_circuits():
    rng, circuits, shots, cap = np.random.default_rng(1), 12, 8, 0.4
    for _ in range(40):
        rates, shares = cap * rng.random(3) ** rng.choice([0, 1, 8], 3), rng.dirichlet([0.5] * 3)
        one = shares @ scipy.stats.binom.pmf(np.arange(shots + 1), shots, rates[:, None])
        exact = functools.reduce(np.convolve, [one] * circuits)
        means = np.arange(len(exact)) / circuits
        for above, tail in ((True, np.cumsum(exact[::-1])[::-1]), (False, np.cumsum(exact))):
            exponent = _tails.cluster_exponent(means, shares @ rates, cap, shots, above)
            assert (tail <= np.exp(-circuits * exponent) * (1 + 1e-9)).all()
