"""The published schedules, with explicit constants where the papers leave them open."""

import itertools
import math

from scipy import special

from cirq_hamtest.analysis.verdicts._rates import Question, SupportRates
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule


def bell_support(question: Question) -> ShotSchedule:
    """Escudero Gutierrez, Algorithm 2, with Taylor constant c = 1.

    Its first batch only bounds the variance of the second, and its threshold is the looser one.
    Chernoff's multiplicative bound needs no such batch.
    """
    far, close = question.epsilon, question.tolerance
    gap = far - close
    low, high = gap * (2 * close + far) / 9, gap * (close + 2 * far) / 9
    threshold = (high - gap**2 / 18) ** 2
    return ShotSchedule(
        gap / 3, _shots(low**2, threshold, high**2, question.delta, 0), 1, threshold
    )


def bell_family(question: Question, max_terms: int, log_choices: float) -> ShotSchedule:
    """Escudero Gutierrez, Algorithm 3: its time, and its threshold midway between the two sides."""
    far, close = question.epsilon, question.tolerance
    tau = (far**2 - close**2) / max(max_terms, 2)
    threshold = tau**2 * (far**2 + close**2) / 2
    low, high = SupportRates().high(tau, close), SupportRates().low(tau, far)
    return ShotSchedule(
        tau, _shots(low, threshold, high, question.delta, log_choices), 1, threshold
    )


def bell_distinct(question: Question, s: int) -> ShotSchedule | None:
    """Escudero Gutierrez, Algorithm 4, with Taylor constant C = 1. Each circuit is one run.

    The runs are the fewest whose majority meets delta. A run's error comes from our bounds on the
    rates, since the published time and shots do not meet the chapter's own condition (7.11).

    Returns:
        None if the tolerance is so large that a run may err more often than the theorem's 1/3.
    """
    tau = question.epsilon / math.sqrt(50 * (s + 1))
    shots = math.ceil(1 / (12 * tau**4))
    stray = shots * SupportRates().high(tau, question.tolerance)
    too_few = special.pdtr(s, shots * SupportRates().low(tau, question.epsilon))
    error = max(stray, too_few)
    if error > 1 / 3:
        return None
    odd = itertools.count(1, 2)
    runs = next(n for n in odd if special.bdtrc(n // 2, n, error) <= question.delta)
    return ShotSchedule(tau, shots, runs, 0.0)


def _shots(close: float, threshold: float, far: float, delta: float, log_choices: float) -> int:
    """By Chernoff's bound, exp(-N (t log(t / p) - t + p)) for a rate p to pass the threshold t."""

    def exponent(rate: float) -> float:
        return threshold * math.log(threshold / rate) - threshold + rate

    level = -math.log(delta)
    return math.ceil(max(level / exponent(close), (level + log_choices) / exponent(far)))


def mub(question: Question, log_choices: float) -> ShotSchedule:
    """Bluhm, Caro and Oufkir, one shot a circuit.

    Algorithm 4 with a tolerance; otherwise Algorithm 1 where its error of 1/3 will do, and
    Algorithm 2 where not. Below 1/3, Algorithm 4's log 3 becomes log(1/delta).
    """
    far, close = question.epsilon**2, question.tolerance**2
    level = log_choices - math.log(question.delta)
    if close:
        square = (far - close) / 20
        circuits = 30 * max(level, math.log(3)) * (far + close) / (square * (far - close) ** 2)
        threshold = square * (2 * far + 3 * close) / 5
    elif level <= math.log(3) + 1e-12:
        square = far / 36
        circuits, threshold = 2 * math.log(3) / (square * far), 0.0
    else:
        square = far / 36
        circuits, threshold = 100 * level / (square * far), 3 / 8 * square * far
    return ShotSchedule(math.sqrt(square), 1, math.ceil(circuits), threshold)


def mub_qubits(question: Question, support_size: int) -> int:
    """The width from which the size condition of Theorems 4.2 and B.5 holds for this support."""
    gap = question.epsilon**2 - question.tolerance**2
    bases = support_size * (400 if question.tolerance else 144) / gap**2
    return math.ceil(math.log2(bases - 1))
