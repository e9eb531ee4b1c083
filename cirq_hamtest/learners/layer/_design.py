"""How many circuits of each stage a run takes before it adapts. The sizes set only the cost."""

import math

import attrs
import numpy as np

from cirq_hamtest.learners.layer._stages import SHALLOW, Family, Kind, Portion, Stage

# No evolution, for SPAM; and two depths at which no error of a fair gate has wrapped.
FIRST_DEPTHS = (0, 1, SHALLOW)
# Shallow circuits only lead the fit to the deep ones, so they are fewer and get fewer shots.
_DEEP = 16
_REFERENCE_CIRCUITS, _SINGLE_CIRCUITS = 12, 32
_SHALLOW_CIRCUITS, _DEEP_CIRCUITS, _TOP_UP_CIRCUITS = 24, 36, 48
_SHALLOW_SHOTS, _DEEP_SHOTS = 250, 500

# The layers and the pulses of a cycle, with each one's share of the circuits. Two pulses leave a
# phase to add up, a second layer shows the flux tail, and one pulse tells the pulses' ZZ and decay
# from the layer's. Two timings of the echo tell the frames' two steps apart. No echo has layers
# back to back, where a term that turns by half a turn would cancel.
_CYCLES = {
    Kind.RAMSEY: {(1, 2): 0.375, (2, 2): 0.25, (1, 1): 0.375},
    Kind.ECHO: {(1, 1): 0.5, (2, 3): 0.5},
    Kind.LEAKAGE: {(1, 2): 1.0},
}
# The pilot's depths. A T2* of 2 us leaves most of the signal at the second.
_PILOT_DEPTHS = 8, 32
_PILOT_CIRCUITS, _DEEP_ECHO_CIRCUITS = 48, 64
# From this epsilon on, the pilot's circuits get fewer shots, down to the least.
_FINE_EPSILON, _LEAST_SHOTS = 3e-3, 100
# Leakage of 5e-4 reaches a quarter at the second depth. The first serves for 16 times as much.
_SWEEP_DEPTHS = 6, 24
# A sweep's peak is 2π / depth wide, and gets this many circuits.
_CIRCUITS_A_PEAK = 1.5
# More shots than this go to more circuits, up to the most. Each circuit's random pulses leave it
# some of the effects that a gate's model lacks, and only other circuits average those out.
_ENOUGH_SHOTS, _MOST_CIRCUITS = 1_000, 256

# A plan is for gates like Willow's. A term's variance is this over the sum, over all shots, of
# the depth squared. The worst terms gain nothing from more than the useful depth.
_PLANNED_VARIANCE, _USEFUL_DEPTH, PLANNED_DEPTH = 6.0, 32, 128
# To rule out a turning swap takes about this many layers, over epsilon squared. The first deep
# echoes take at most so many shots, since a swap that shows needs no more.
_ECHO_LAYERS, _MOST_FIRST_ECHO_SHOTS = 28.0, 48_000


@attrs.frozen
class Design:
    """The portions of one learner's runs.

    Attributes:
        multiple: Of the circuits with interleaved gates.
        deepest_with_pulses: The same limit for the circuits with random pulses, which last longer.
    """

    epsilon: float
    max_depth: int
    multiple: int
    deepest_with_pulses: int

    @property
    def depths(self) -> list[int]:
        return [0, *(2**doublings for doublings in range(self.max_depth.bit_length()))]

    @property
    def pilot_depths(self) -> list[int]:
        return sorted({min(depth, self.deepest_with_pulses) for depth in _PILOT_DEPTHS})

    @property
    def _pilot_shots(self) -> int:
        return round(
            float(np.clip(_FINE_EPSILON / self.epsilon * _DEEP_SHOTS, _LEAST_SHOTS, _DEEP_SHOTS))
        )

    def first(self) -> list[Portion]:
        return list(map(self.interleaved, FIRST_DEPTHS))

    def interleaved(self, depth: int) -> Portion:
        stage = Stage(depth)
        if not depth:
            return Portion(stage, _REFERENCE_CIRCUITS, _DEEP_SHOTS)
        if depth == 1:
            return Portion(stage, self.multiple * _SINGLE_CIRCUITS, _SHALLOW_SHOTS)
        if depth < _DEEP:
            return Portion(stage, self.multiple * _SHALLOW_CIRCUITS, _SHALLOW_SHOTS)
        return Portion(stage, self.multiple * _DEEP_CIRCUITS, _DEEP_SHOTS)

    def bare(self, depth: int) -> Portion:
        return Portion(Stage(depth, Kind.BARE), _SHALLOW_CIRCUITS, self._pilot_shots)

    def ramsey(self, depth: int) -> list[Portion]:
        shots = self._pilot_shots if depth >= _DEEP else min(self._pilot_shots, _SHALLOW_SHOTS)
        return _portions((depth, Kind.RAMSEY), _PILOT_CIRCUITS, shots)

    def echo(self, depth: int) -> list[Portion]:
        shots = min(self._pilot_shots, _SHALLOW_SHOTS)
        return _portions((depth, Kind.ECHO), _PILOT_CIRCUITS, shots)

    def sweeps(self) -> list[Portion]:
        depths = sorted({min(depth, self.deepest_with_pulses) for depth in _SWEEP_DEPTHS})
        shots = min(self._pilot_shots, _SHALLOW_SHOTS)
        families = ((depth, Kind.LEAKAGE) for depth in depths)
        return [x for each in families for x in _portions(each, _CIRCUITS_A_PEAK * each[0], shots)]

    def pilot(self, has_sweeps: bool) -> list[Portion]:
        """It may run at once: the fit goes through its depths in turn."""
        portions = [each for depth in self.pilot_depths for each in self.ramsey(depth)]
        portions += self.echo(self.pilot_depths[-1])
        return portions + (self.sweeps() if has_sweeps else [])

    def deep_echo(self, depth: int) -> list[Portion]:
        """Nothing if the pilot's echoes are likely to do."""
        in_pilot = sum(x.total * x.stage.depth for x in self.echo(self.pilot_depths[-1]))
        layers = _ECHO_LAYERS / self.epsilon**2 - in_pilot
        if depth <= self.pilot_depths[-1] or layers < in_pilot:
            return []
        shots = max(min(layers / depth, _MOST_FIRST_ECHO_SHOTS) / _DEEP_ECHO_CIRCUITS, _LEAST_SHOTS)
        return _portions((depth, Kind.ECHO), _DEEP_ECHO_CIRCUITS, round(shots))

    def top_up(self, shots: dict[Family, float]) -> list[Portion]:
        """At least so many shots of each family."""
        portions = []
        interleaved = sum(kind is Kind.INTERLEAVED for _, kind in shots)
        for (depth, kind), wanted in shots.items():
            if kind is Kind.INTERLEAVED:
                rows = self.multiple * _TOP_UP_CIRCUITS // interleaved
            else:
                rows = int(
                    np.clip(4 * math.ceil(wanted / _ENOUGH_SHOTS / 4), _DEEP, _MOST_CIRCUITS)
                )
            portions += _portions((depth, kind), rows, math.ceil(wanted / rows))
        return portions

    def planned_interleaved(self, quantile: float) -> list[Portion]:
        """Those that would bring every error bar to epsilon."""
        wanted = _PLANNED_VARIANCE * self.multiple * (quantile / self.epsilon) ** 2
        portions: list[Portion] = []
        for depth in self.depths:
            if depth > PLANNED_DEPTH or (wanted <= 0 and depth not in FIRST_DEPTHS):
                break
            portions.append(self.interleaved(depth))
            wanted -= portions[-1].total * min(depth, _USEFUL_DEPTH) ** 2
        if wanted > 0:
            depth = min(portions[-1].stage.depth, _USEFUL_DEPTH)
            portions += self.top_up({(depth, Kind.INTERLEAVED): wanted / depth**2})
        return portions

    def least_shots(self, quantile: float) -> int:
        """The plan is rough and a run stops at its limit, so only hopeless ones are refused."""
        planned = sum(portion.total for portion in self.planned_interleaved(quantile))
        # A gate without decay gains up to the square of the further depth.
        least = planned / 10 / max(self.depths[-1] / _USEFUL_DEPTH, 1) ** 2
        return max(int(least), sum(portion.total for portion in self.first()))


def _portions(family: Family, rows: float, shots: int) -> list[Portion]:
    depth, kind = family
    cycles = _CYCLES.get(kind, {(1, 0): 1.0}).items()
    return [Portion(Stage(depth, kind, *c), round(share * rows), shots) for c, share in cycles]
