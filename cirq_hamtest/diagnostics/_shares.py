"""Shares of shots, and exact tests on them."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import binomial_lower, binomial_upper
from cirq_hamtest.counts._counts import Counts

_CELLS = 48


@attrs.frozen
class Share:
    """So many events in so many shots."""

    events: int
    shots: int

    @classmethod
    def changed(cls, syndromes: Iterable[Counts]) -> "Share":
        """The shots that did not come back to where they started."""
        parts = list(syndromes)
        return cls(sum(part.nonzero for part in parts), sum(part.shots for part in parts))

    @property
    def rate(self) -> float:
        return self.events / max(self.shots, 1)

    def lower(self, alpha: float) -> float:
        return binomial_lower(self.events, self.shots, alpha)

    def upper(self, alpha: float) -> float:
        return binomial_upper(self.events, self.shots, float(np.log(alpha)))


def exceeds(
    first: Share,
    limit: Callable[[np.ndarray], Any],
    second: Share,
    alpha: float,
    log_choices: float = 0.0,
) -> bool:
    """Whether the first rate is above `limit` of the second, an increasing function.

    If it is not, this is true with probability at most `alpha`. For each rate that the second could
    have, the two exact tails are combined by Fisher's method.

    Args:
        log_choices: The price of having chosen what counts as an event from the second's shots.
    """
    if not first.events or first.rate <= limit(np.array([second.rate]))[0]:
        return False
    log_level = -float(special.chdtri(4, alpha)) / 2
    # Above this rate the second's count is unlikely enough on its own.
    top = binomial_upper(second.events, second.shots, log_level - log_choices)
    edges = np.r_[0, np.linspace(min(second.rate, top), top, _CELLS)]
    too_many = special.bdtrc(first.events - 1, first.shots, np.clip(limit(edges[1:]), 0, 1))
    too_few = special.bdtr(second.events, second.shots, edges[:-1])
    with np.errstate(divide="ignore"):
        logs = np.log(too_many) + np.minimum(np.log(too_few) + log_choices, 0)
    return bool(logs.max() <= log_level)
