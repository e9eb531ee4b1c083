"""The times and shots that answer a question most cheaply."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import (
    binomial_lower,
    binomial_upper,
    cluster_exponent,
    poisson_upper,
)
from cirq_hamtest.analysis.verdicts._rates import Question, Rates

# The share of delta for the chance that a sound box fails a check. Shots grow as log(1 / delta), so
# at delta = 0.05 it adds about 0.3% to them.
NORM_CHECK_SHARE = 0.01
# The most checks of the box in one run, that of the norm bound included. They divide that share.
MOST_CHECKS = 9
# After a marginal "far" the test is repeated, and judged at these multiples of its shots in all.
REPEATS = 1, 2, 4, 8, 16, 32
# A MUB circuit runs until it would show about this many changed outcomes at the norm bound. Its
# shots share one random rate, so with more they add little, and with fewer most circuits show none.
_EVENTS_PER_CIRCUIT = 3
# When a MUB schedule is chosen, a circuit counts as this many shots. A larger figure gives fewer
# circuits, and more shots in all.
_SHOTS_FOR_A_CIRCUIT = 10
# The times, and the thresholds at each, that a MUB plan tries. Any of them gives a valid plan; more
# would take longer to find a slightly smaller one.
_GRID_POINTS = 64


@attrs.frozen
class ShotSchedule:
    """Run `circuits` circuits of `shots` shots each, at time `tau` / norm bound.

    Attributes:
        threshold: For a published decision rule: "far" when the violation rate exceeds this.
    """

    tau: float
    shots: int
    circuits: int = 1
    threshold: float | None = None


def confirmation_level(delta: float) -> float:
    """The chance, for each of its two steps, that a confirmation takes back a true "far".

    The check of purity runs on fresh shots, so it fails with at most its level whatever the first
    verdict was. That does harm only if the verdict was right, which leaves this much of delta.
    """
    check_level = delta * NORM_CHECK_SHARE / MOST_CHECKS
    return delta * (1 - NORM_CHECK_SHARE) * check_level / 2


def candidate_times(
    rates: Rates, question: Question, step: float | None, least: float = 0.0
) -> np.ndarray:
    """The values of tau worth trying: from `least` on, and multiples of `step` if there is one."""
    # The best tau is usually near 2 epsilon. A grid in steps of 2% covers epsilon / 20 to
    # 4 epsilon, and a coarse one the rest.
    shortest = min(math.sqrt(question.epsilon**2 - question.tolerance**2), 1) / 20
    coarse = np.geomspace(shortest / 300, rates.longest, 80)
    times = np.union1d(coarse, np.geomspace(shortest, min(80 * shortest, rates.longest), 200))
    if least:
        times = np.union1d(times[times > least], least * np.geomspace(1, 8, 40))
    if step is not None:
        times = step * np.unique(np.maximum(np.floor(times / step), 1))
    return times[(times >= least * (1 - 1e-12)) & (times <= rates.longest * (1 + 1e-12))]


def separated(rates: Rates, question: Question, times: np.ndarray, visibility: float = 1) -> Any:
    """The times at which the far side's rate is above the close side's, and those two rates."""
    close = rates.high(times, question.tolerance)
    far = visibility * rates.low(times, question.epsilon)
    usable = far > close * (1 + 1e-6)
    return times[usable], close[usable], far[usable]


def plan_independent(
    rates: Rates,
    question: Question,
    times: np.ndarray,
    log_choices: Callable[[np.ndarray, np.ndarray], Any],
    spare_shots: int,
) -> ShotSchedule | None:
    """The fewest independent shots such that every count rules out one side.

    That takes a count k with P(K <= k) <= alpha / choices at the far side's rate, and
    P(K > k) <= alpha at the close side's. The search takes K to be Poisson, and its result is
    checked against the binomial limits that give the verdict.

    Args:
        rates: The bounds on the violation rate.
        question: In units of the norm bound.
        times: The times allowed, of shape (times,).
        log_choices: For given shots and times, the log of the union bound's factor for choosing
            the support afterwards.
        spare_shots: The shots used up by that choice.
    """
    times, close, far = separated(rates, question, times)
    if not len(times):
        return None
    alpha = question.delta * (1 - NORM_CHECK_SHARE)
    shots = 1 / far
    penalty = log_choices(shots, times)
    while True:
        log_alpha = math.log(alpha) - penalty

        def needed(count: np.ndarray, log_alpha: np.ndarray = log_alpha) -> np.ndarray:
            return np.ceil(poisson_upper(count, log_alpha) / far) + spare_shots

        count = _least(lambda k: needed(k) * close <= special.gammaincinv(k + 1, alpha), len(times))
        shots = needed(count)
        if np.all(log_choices(shots, times) <= penalty):
            break
        # More shots raise the penalty again. Overshooting by 2% ends the iteration sooner.
        penalty = log_choices(1.02 * shots, times)

    # Within 1 of the mean, a binomial tail can be heavier than Poisson's. More shots at the same
    # time mend that, and leave a stored run's circuits as they are.
    best = int(np.argmin(shots))
    tau, total, cut = times[best], int(shots[best]), int(count[best])
    while True:
        level = math.log(alpha) - float(log_choices(np.asarray(total), tau))
        if cut < total and binomial_lower(cut + 1, total, alpha) < close[best]:
            cut += 1
        elif binomial_upper(cut, total - spare_shots, level) > far[best]:
            total += 1 + total // 1_000
        else:
            return ShotSchedule(float(tau), total)


def _least(holds: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
    """Elementwise, a whole number at which a condition on the way to infinity turns true."""
    low, high = np.full(size, -1.0), np.zeros(size)
    done = holds(high)
    while not done.all():
        low, high = np.where(done, low, high), np.where(done, high, 4 * high + 3)
        done = holds(high)
    while (high - low > np.maximum(1, 1e-5 * high)).any():
        middle = np.ceil((low + high) / 2)
        done = holds(middle)
        low, high = np.where(done, low, middle), np.where(done, middle, high)
    return high


def plan_distinct(
    rates: Rates, question: Question, times: np.ndarray, s: int
) -> ShotSchedule | None:
    """For the rule that counts distinct Paulis: s + 1 of them if far, no stray one if close."""
    times, close, far = separated(rates, question, times)
    alpha = question.delta * (1 - NORM_CHECK_SHARE)
    shots = np.ceil(poisson_upper(s, math.log(alpha)) / far)
    usable = np.flatnonzero(shots * close <= alpha)
    if not len(usable):
        return None
    best = usable[np.argmin(shots[usable])]
    return ShotSchedule(float(times[best]), int(shots[best]))


def close_cap(rates: Rates, tau: float, tolerance: float) -> float:
    """The largest violation rate of a single MUB circuit on the close side."""
    return float(rates.cap(tau) if tolerance else min(rates.cap(tau), rates.high(tau, 0.0)))


def plan_clustered(
    rates: Rates,
    question: Question,
    times: np.ndarray,
    visibility: float,
    log_choices: float,
    shots_per_circuit: int | None,
) -> ShotSchedule | None:
    """The cheapest schedule for random circuits whose shots are not independent of each other.

    With Chernoff's exponents E at a threshold between the two sides, the circuits needed are
    max(log(1 / alpha) / E_close, (log(1 / alpha) + log_choices) / E_far).
    """
    level = -math.log(question.delta * (1 - NORM_CHECK_SHARE))
    usable = list(zip(*separated(rates, question, times, visibility), strict=True))
    schedules = []
    for tau, close, far in usable[:: 1 + len(usable) // _GRID_POINTS]:
        cap = float(rates.cap(tau))
        shots = shots_per_circuit or max(1, round(_EVENTS_PER_CIRCUIT / cap))
        cuts = shots * np.linspace(close, far, _GRID_POINTS + 2)[1:-1]
        above = cluster_exponent(
            cuts, close, close_cap(rates, tau, question.tolerance), shots, True
        )
        below = cluster_exponent(cuts, far, cap, shots, False)
        best = np.minimum(above / level, below / (level + log_choices)).max()
        if best:
            schedules.append(ShotSchedule(float(tau), shots, math.ceil(1 / best)))
    return min(schedules, key=lambda s: s.circuits * (s.shots + _SHOTS_FOR_A_CIRCUIT), default=None)
