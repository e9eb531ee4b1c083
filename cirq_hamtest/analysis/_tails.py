"""Tail bounds for counts of rare events. Error probabilities come as their natural logarithm."""

import math
from typing import Any

import numpy as np
from scipy import special

# Below exp(-600) the quantile functions underflow, and Chernoff's bound takes over.
_SMALLEST_LOG = -600.0
_TILTS = np.geomspace(1e-5, 20, 160)


def normal_quantile(tail: float) -> float:
    """The z that a standard normal exceeds with this probability."""
    return float(-special.ndtri(tail))


def joint_quantile(delta: float, count: int) -> float:
    """So many standard errors hold for `count` estimates at once, with probability 1 - delta."""
    return normal_quantile(delta / (2 * count))


def poisson_upper(count: Any, log_alpha: Any) -> Any:
    """The largest mean at which so few events still have probability alpha."""
    exact = special.gammainccinv(count + 1, np.exp(np.maximum(log_alpha, _SMALLEST_LOG)))
    chernoff = count - log_alpha + np.sqrt(log_alpha**2 - 2 * log_alpha * count)
    return np.where(log_alpha > _SMALLEST_LOG, exact, chernoff)


def binomial_upper(count: int, shots: int, log_alpha: float) -> float:
    """The one-sided Clopper-Pearson upper limit."""
    if count >= shots:
        return 1.0
    if log_alpha <= _SMALLEST_LOG:
        return min(1.0, float(poisson_upper(count, log_alpha)) / shots)
    return float(special.betainccinv(count + 1, shots - count, math.exp(log_alpha)))


def binomial_lower(count: int, shots: int, alpha: float) -> float:
    """The one-sided Clopper-Pearson lower limit."""
    return float(special.betaincinv(count, shots - count + 1, alpha)) if count else 0.0


def chance_of_at_least(count: int, shots: int, rate: Any, *, is_binomial: bool) -> Any:
    """Bounds P(K >= count) for independent shots whose rates have the mean `rate`.

    With unequal rates, the binomial's tail is a bound only from 1 above the mean count on
    (Hoeffding, 1956). Nearer, Markov's inequality takes over.
    """
    tail = special.bdtrc(count - 1, shots, rate)
    if is_binomial or not count:
        return tail
    mean = shots * rate
    return np.where(count >= mean + 1, tail, np.minimum(mean / count, 1))


def chance_of_at_most(count: int, shots: int, rate: Any, *, is_binomial: bool) -> Any:
    """Bounds P(K <= count) for independent shots whose rates have the mean `rate`.

    With unequal rates, the binomial's tail is a bound only from 1 below the mean count on, and for
    no event at all, whose chance is a product that equal factors make largest.
    """
    tail = special.bdtr(count, shots, rate)
    if is_binomial or not count:
        return tail
    return np.where(count <= shots * rate - 1, tail, 1.0)


def log_subsets(pool: int, most: int) -> float:
    """The logarithm of the number of subsets of `pool` things with at most `most` members."""
    ratios = [math.log(pool - j) - math.log(j + 1) for j in range(min(most, pool))]
    return float(special.logsumexp(np.cumsum([0.0, *ratios])))


def log_spanned_subsets(events: Any, most: int) -> Any:
    """Bounds the log of the mean number of ways to pick at most `most` events, given their mean."""
    sizes = np.arange(most + 1)
    terms = np.multiply.outer(np.log(events), sizes) - special.gammaln(sizes + 1)
    return special.logsumexp(terms, axis=-1)


def cluster_exponent(count: Any, rate: float, cap: float, shots: int, above: bool) -> Any:
    """Chernoff's exponent for circuits whose shots share one random violation rate.

    That rate lies in [0, cap] and has mean `rate`; by convexity the worst case puts it at the two
    ends. Over K circuits of `shots` shots, the mean count is `count` or more (`above`), or `count`
    or less, with probability at most exp(-K exponent).
    """
    tilts = _TILTS if above else -_TILTS
    share = min(rate / cap, 1.0)
    with np.errstate(divide="ignore"):
        at_cap = np.log(share) + shots * np.log1p(cap * np.expm1(tilts))
        log_moment = np.logaddexp(np.log1p(-share), at_cap)
    return np.maximum((np.multiply.outer(count, tilts) - log_moment).max(axis=-1), 0)
