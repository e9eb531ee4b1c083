"""The times of a lattice's circuits, and how many more a fit needs."""

import math

import attrs
import numpy as np

from cirq_hamtest._checks import significant
from cirq_hamtest.analysis.dynamics.lattice._design import sighting_rate, sighting_rates
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis

# Times, as phases: multiplied by the local bound. A chain's series stays short for longer.
LONG_PHASE, CHAIN_PHASE = 1.4, 1.9
_SHORT_PHASE, _LEAST_LONG_PHASE = 0.4, 0.8
_USEFUL_TURN, _USEFUL_DECAY = 2.0, 0.3
# A fit from nothing finds the terms up to this phase.
MAX_FIRST_PHASE = 1.5
# Shares of the short time. At the last, a bound 30 times too small still leaves the qubits ordered.
_CHECK_SHARES = 0.29, 0.083
# The worst-seen term's deviation, over what its first-order effect would give on average.
_SHORTFALL = 1.3


@attrs.frozen(kw_only=True)
class Clock:
    """The times that a box allows. A limit that it does not have is 0, or infinite."""

    bound: float
    step: float
    min_time: float
    max_time: float

    @property
    def lag(self) -> float:
        """A guess at how much less than its time a pulse acts: one of two ramps."""
        return self.min_time / 2

    @property
    def short(self) -> float:
        time = min(_SHORT_PHASE / self.bound + self.lag, self.max_time / 3)
        return self._allowed(time)

    def long(self, phase: float) -> float:
        """About this phase, and far enough from the short time to show an offset."""
        time = max(phase / self.bound + self.lag, self.short + phase / self.bound / 2)
        return self._allowed(max(min(time, self.max_time), self.short + self.step))

    @property
    def checks(self) -> list[float]:
        """Times that are not multiples of the others: shorter ones, if the box has any."""
        times = {self._allowed(share * self.short) for share in _CHECK_SHARES}
        if self.min_time or self.step:
            times.add(self._allowed(min(1.38 * self.short, self.max_time)))
        return sorted(times - {self.short})

    def _allowed(self, time: float) -> float:
        if not self.step:
            return max(significant(time), self.min_time)
        least = max(1, math.ceil(self.min_time / self.step - 1e-9))
        return self.step * max(least, math.floor(time / self.step + 1e-9))


def useful_phase(planned: float, fields: np.ndarray, weight: int, decay_rate: float) -> float:
    """Shorter than planned if decay, or strong fields, would wash out terms of this weight."""
    # Under a field, such a term shows in proportion to sin(weight x field x time).
    turning = weight * float(np.linalg.norm(fields, axis=1).max())
    rate = max(turning / _USEFUL_TURN, decay_rate / _USEFUL_DECAY)
    if rate * planned <= 1:
        return planned
    return max(round(1 / rate, 1), _LEAST_LONG_PHASE)


def shots_for(deviation: float, phase: float, weight: int) -> int:
    """The shots at the long time that bring terms of this weight to this deviation."""
    rate = sighting_rate(max(weight, 2))
    return math.ceil((_SHORTFALL / (2 * phase * deviation)) ** 2 / rate)


def growths(
    excess: np.ndarray, offset_shares: np.ndarray, short_share: float
) -> tuple[np.ndarray, float]:
    """The cheapest further shots that shrink each term's error by its `excess`.

    Args:
        offset_shares: How much of each term's variance only shots at the short time can take away.
        short_share: Those shots so far, over the shots at the long time.

    Returns:
        What each term needs at the long time, and what all do at the short one, as shares of the
        shots that they have.
    """
    long, short = np.sqrt(1 - offset_shares), np.sqrt(offset_shares * short_share)
    wanted = 1 / (excess + 1e-9) ** 2
    by_short = max(float((short * (long + short) / wanted).max()) / short_share, 1)
    by_long = (1 - offset_shares) / (wanted - offset_shares / by_short)
    return by_long - 1, by_short - 1


def further_circuits(terms: LocalPaulis, lacking: np.ndarray) -> tuple[float, np.ndarray]:
    """How many aimed circuits would do, as a share of those so far, and the sightings to aim for.

    Args:
        lacking: For each term, the further information that it needs, as a share of what it has.

    Returns:
        That share, and how many times a circuit should show each term.
    """
    rates = sighting_rates(terms)
    share = max(float(lacking.max()), 1e-3)
    while True:
        # An aimed sighting is worth less than it seems, once fields have turned the axes.
        aimed = 2 * rates * np.maximum(lacking / (0.9 * share) - 1, 0)
        if aimed.max() > 0.3 or aimed @ terms.weights > terms.num_qubits / 3 or share < 0.05:
            return share, rates * lacking / share
        share *= 0.9
