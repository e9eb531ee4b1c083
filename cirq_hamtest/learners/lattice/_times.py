"""The times of a lattice's circuits."""

import math

import attrs
import numpy as np

from cirq_hamtest._checks import significant

# Times, as phases: multiplied by the local bound. Shots fall as their square, and the series'
# length grows exponentially with them. A chain's series stays short for longer.
_LONG_PHASE, _CHAIN_PHASE = 1.4, 1.9
# The short time is in the linear regime, and the long one is at least twice that.
_SHORT_PHASE, _LEAST_LONG_PHASE = 0.4, 0.8
# The phase of the fields, and the exponent of decay, past which a longer time shows no more.
_USEFUL_TURN, _USEFUL_DECAY = 2.0, 0.3
# A fit from nothing finds the terms up to this phase.
MAX_FIRST_PHASE = 1.5
# Shares of the short time. At the last, a bound 30 times too small still leaves the qubits ordered.
_CHECK_SHARES = 0.29, 0.083


@attrs.frozen(kw_only=True)
class LatticeTimes:
    """The times that a box allows. A limit that it does not have is 0, or infinite."""

    bound: float
    step: float
    min_time: float
    max_time: float
    is_chain: bool

    @property
    def phase(self) -> float:
        """Of the long time, before anything is known of H."""
        return _CHAIN_PHASE if self.is_chain else _LONG_PHASE

    @property
    def lag(self) -> float:
        """A guess at how much less than its time a pulse acts: one of two ramps."""
        return self.min_time / 2

    @property
    def short(self) -> float:
        time = min(_SHORT_PHASE / self.bound + self.lag, self.max_time / 3)
        return self._allowed(time)

    @property
    def ramsey(self) -> tuple[float, float]:
        """Two times that tell a qubit's Z field from a fixed rotation, the briefer first."""
        brief = self._allowed(_CHECK_SHARES[-1] * self.short)
        if 2 * brief <= self.short or (self.short - brief) * self.bound >= _SHORT_PHASE / 2:
            return brief, self.short
        return brief, self.long(_LEAST_LONG_PHASE)

    @property
    def offset_phase(self) -> float:
        """The time offset that a fit starts from."""
        return -self.lag * self.bound

    @property
    def reach_phase(self) -> float:
        """The largest time offset that a fit may have."""
        return 0.95 * self.short * self.bound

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
