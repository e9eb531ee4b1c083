"""What a tester is asked: its checks, and its form in units of the norm bound."""

from collections.abc import Sequence
from typing import Any

import cirq

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.properties._supports import Property


def check_gap(epsilon: float, tolerance: float) -> None:
    if tolerance >= epsilon:
        raise ValueError(
            f"tolerance is {tolerance:g} and epsilon is {epsilon:g}, which leaves no gap between "
            "close and far. Make tolerance smaller than epsilon."
        )


def check_property(prop: Any, qubits: Sequence[cirq.Qid]) -> None:
    if not isinstance(prop, Property):
        raise TypeError(f"{prop!r} is not a property. Pass one such as KLocal(2) or Sparse(4).")
    prop.check(qubits)


def relative(norm_bound: float, epsilon: float, tolerance: float, delta: float) -> Question:
    """In units of the norm bound, rounded so that a change of units changes no shot count."""
    scaled = (_checks.significant(value / norm_bound, 10) for value in (epsilon, tolerance))
    return Question(next(scaled), next(scaled), delta)
