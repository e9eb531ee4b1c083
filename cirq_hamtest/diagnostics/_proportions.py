"""Binomial proportions, and an exact test that compares two of them."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import (
    binomial_lower,
    binomial_upper,
    chance_of_at_least,
    chance_of_at_most,
)
from cirq_hamtest.counts._counts import Counts

# The grid on which `exceeds` maximises its p-value. Each cell is bounded at its worst edges, so a
# coarser grid would lose power but stay valid.
_CELLS = 48


@attrs.frozen
class Proportion:
    """A number of events in a number of independent shots.

    Attributes:
        is_binomial: False if the shots are of several states, whose rates may differ.
    """

    events: int
    shots: int
    is_binomial: bool = True

    @classmethod
    def changed(cls, syndromes: Iterable[Counts]) -> "Proportion":
        """Counts the shots whose syndrome is not zero, over all the histograms."""
        parts = list(syndromes)
        events, shots = sum(part.nonzero for part in parts), sum(part.shots for part in parts)
        return cls(events, shots, len(parts) == 1)

    @property
    def rate(self) -> float:
        return self.events / max(self.shots, 1)

    def lower(self, alpha: float) -> float:
        """The one-sided Clopper-Pearson lower limit, at confidence 1 - alpha."""
        return binomial_lower(self.events, self.shots, alpha)

    def upper(self, alpha: float) -> float:
        """The one-sided Clopper-Pearson upper limit, at confidence 1 - alpha."""
        return binomial_upper(self.events, self.shots, float(np.log(alpha)))


def exceeds(
    first: Proportion,
    limit: Callable[[np.ndarray], Any],
    second: Proportion,
    alpha: float,
    log_choices: float = 0.0,
) -> bool:
    """Tests whether the true rates of two proportions have p1 > limit(p2).

    The rate p2 is a nuisance parameter. For each value of it, Fisher's method combines the two
    tails of the observed events k1 and k2, and the test passes if

        max over p2 of P(K1 >= k1 | limit(p2)) P(K2 <= k2 | p2)  <=  exp(-q / 2),

    where q is the upper `alpha` quantile of chi-square with 4 degrees of freedom. If p1 <=
    limit(p2), that happens with probability at most `alpha`.

    Args:
        limit: An increasing function, from rates of shape (n,) to rates of shape (n,).
        log_choices: The log of the number of definitions of an event among which the second's shots
            chose. It enters as a union bound.
    """
    if not first.events or first.rate <= limit(np.array([second.rate]))[0]:
        return False
    log_level = -float(special.chdtri(4, alpha)) / 2
    # Above this rate the second's count is unlikely enough on its own.
    top = binomial_upper(second.events, second.shots, log_level - log_choices)
    if not second.is_binomial and second.events > top * second.shots - 1:
        top = 1.0
    edges = np.r_[0, np.linspace(min(second.rate, top), top, _CELLS)]
    most = np.clip(limit(edges[1:]), 0, 1)
    too_many = chance_of_at_least(first.events, first.shots, most, is_binomial=first.is_binomial)
    too_few = chance_of_at_most(
        second.events, second.shots, edges[:-1], is_binomial=second.is_binomial
    )
    with np.errstate(divide="ignore"):
        logs = np.log(too_many) + np.minimum(np.log(too_few) + log_choices, 0)
    return bool(logs.max() <= log_level)
