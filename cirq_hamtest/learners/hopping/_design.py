"""Which circuits to run, and for how many shots. Times are in units of 1 / the box's bound."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.paulis._sites import X, Y, Z

# One excitation has energies of at most twice the bound. Between the first two times, its phase
# must stay clear of pi.
FIRST_GAP, LONGEST_GAP = 1.2, 1.5
# The first time, where the box has no shortest one. Its phases are small but seen.
_FIRST_TIME = 0.3
# Past this, the first look's error of h, times the first time, would be a radian.
LONGEST_FIRST_TIME = 20.0
# For each circuit of the first look: a typical coupling is then 6 standard errors.
_FIRST_SHOTS = 1_000
# For each circuit of a rung: enough to predict the next rung to a third of a radian.
RUNG_SHOTS = 500
# The most that one rung's time may be over the last. The last rung's fit then holds for the next.
_RUNG_RATIO = 2.3
# The longest time, as the phase that epsilon makes, and within these phases of the lattice's rate.
# With ramps, longer times add little: see benchmarks/hopping.py.
_PHASE_OF_EPSILON, _LEAST_PHASE, _MOST_PHASE = 0.5, 30.0, 200.0
# Without ramps they do help. This is longer than any qubit stays coherent.
_MOST_PHASE_WITHOUT_RAMPS = 1e5
# From this phase of the lattice's rate on, all times are about equally useful.
USEFUL_PHASE = 12.0
# A small lattice gets more times, up to about so many circuits: few times would have blind spots.
_WANTED_CIRCUITS, _MOST_TIMES = 300, 16
# Up to here every circuit has a twin, which reads each site along the other axis.
_TWIN_SITES = 6
# Shots over (rate / epsilon)^2 that a grid needs if it has ramps, and over
# sites / (epsilon^2 time memory) without. An excitation's memory of a site lasts for this phase.
_SHOTS_WITH_RAMPS, _SHOTS_WITHOUT, _MEMORY_PHASE = 35.0, 20.0, 5.0


def sourced(size: int, time: float, has_twins: bool, rng: np.random.Generator) -> Settings:
    """Each site in turn starts in |+> or |->, and each is read along X or Y, all at random."""
    sources, axes = np.arange(size), rng.choice((X, Y), (size, size))
    if has_twins or size <= _TWIN_SITES:
        sources, axes = np.tile(sources, 2), np.concatenate([axes, X + Y - axes])
    is_source = sources[:, None] == np.arange(size)
    return Settings(
        times=np.full(len(sources), time),
        inputs=np.where(is_source, X, Z),
        minus=is_source * rng.integers(2, size=(len(sources), 1)),
        axes=axes,
    )


def vacuum(size: int, time: float) -> Settings:
    """No site is excited, and all are read along Z."""
    along_z = np.full((1, size), Z)
    return Settings(times=np.array([time]), inputs=along_z, minus=0 * along_z, axes=along_z)


@attrs.frozen(kw_only=True)
class Design:
    """The times and shots of one learner.

    Attributes:
        ramp_time: The longest that a ramp lasts; 0 if there are none.
    """

    size: int
    allowed: AllowedTimes
    epsilon: float
    ramp_time: float
    max_time: float

    @property
    def circuits_a_time(self) -> int:
        return self.size * (2 if self.size <= _TWIN_SITES else 1)

    @property
    def first_time(self) -> float:
        return self.allowed.at_most(_FIRST_TIME)

    @property
    def first_shots(self) -> int:
        """More if the first time is long, since the start has to hold that far."""
        return _FIRST_SHOTS * math.ceil((self.first_time / (3 * FIRST_GAP)) ** 2)

    def second_time(self, gap: float) -> float:
        step = self.allowed.step or 0.0
        return self.allowed.at_most(min(self.first_time + max(gap, step), self.max_time))

    def rounds(self, second_time: float, rate: float) -> list[list[float]]:
        """The later times, in rounds that each reach at most `_RUNG_RATIO` times as far."""
        most = _MOST_PHASE if self.ramp_time else _MOST_PHASE_WITHOUT_RAMPS
        wanted = np.clip(_PHASE_OF_EPSILON / self.epsilon, _LEAST_PHASE / rate, most / rate)
        longest = min(self.first_time + float(wanted), self.max_time)
        # Times grow from where the hold would be empty.
        origin = min(self.ramp_time, self.first_time / 2)
        span = (longest - origin) / (second_time - origin)
        count = max(math.ceil(math.log(span, _RUNG_RATIO) - 1e-9), 0)
        if not count:
            return []
        each = math.ceil(min(_WANTED_CIRCUITS // self.circuits_a_time or 1, _MOST_TIMES) / count)
        powers = np.arange(1, count * each + 1).reshape(count, each) / (count * each)
        rounds, last = [], second_time
        for own in (origin + (second_time - origin) * span**powers).tolist():
            times = sorted({self.allowed.at_most(_checks.significant(x, 9)) for x in own})
            if times[-1] > last:
                rounds.append([time for time in times if time > last])
                last = times[-1]
        return rounds

    def useful(self, times: Sequence[float], rate: float) -> list[float]:
        """Those that get further shots. Short times tell little once the long ones are followed."""
        return [time for time in times if time >= min(USEFUL_PHASE / rate, max(times) / 4)]

    def usual_shots(self, longest: float, rate: float, has_ramps: bool) -> int:
        """About what epsilon takes on a grid."""
        memory = min(longest, _MEMORY_PHASE / rate)
        shots = _SHOTS_WITHOUT * self.size / (longest * memory)
        if has_ramps:
            shots += _SHOTS_WITH_RAMPS * rate**2
        return rounded_shots(shots / self.epsilon**2)


def rounded_shots(shots: float) -> int:
    """To two digits, so that a resumed run asks for the same on any machine."""
    return math.ceil(_checks.significant(max(shots, 1), 2))
