"""Tests whether times add up: whether k pulses of length t do what one of length k t does.

They do under any fixed H, whatever its norm, under steady decay, and under a detuning that holds
for a shot. They do not in three cases, which differ in what ever shorter pulses do:

    Trotter error       Their trains converge, to the evolution under the true H.
    An ignored time     Each does what a long pulse does.
    Ramps               Their trains do less and less.

Evolutions are compared by the mean outcome of each qubit, from product states, so any width will
do. The thresholds are measured, in benchmarks/circuits.py, and not proved.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._loss_scan import MOST_SHOTS
from cirq_hamtest.execution._circuits import assemble, eigenstate_layer, readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds

# Each qubit is prepared along each of three axes, and measured along each of three.
_AXES = np.array(list(itertools.product((1, 2, 3), repeat=2)))
SETTINGS = len(_AXES)
# In a first look: a pulse and a train for each setting.
CIRCUITS = 2 * SETTINGS
# The pulses in a train, for each setting. A fixed gate equals both its fourth and its fifth power
# only if it is the identity, so an ignored time always shows.
_PULSES = (4, 5, 4, 5, 4, 5, 4, 5, 4)
# The longest time, in units of the shortest.
LONGEST = 2 * max(_PULSES)
# In standard errors. Squared differences are skewed, so chance gives this in about 1 look of 400.
# The look that names a cause has fresh shots, and must show it again.
_SIGNIFICANT = 4.0
# That look is sized to show the same difference at this many standard errors, so that a share
# `_NEGLIGIBLE` of it is still 10.
_AIM = 100.0
# A squared difference below this share of another counts as agreement. Halving Trotter steps gives
# 1 / 36 of the difference from one step. Halving pulses with ramps gives at least as much as that
# difference, or, if they lie within the ramps, a quarter of the difference from no evolution.
_NEGLIGIBLE = 0.1
# Trains whose squared signal is below this share of one pulse's have decayed, and agree on nothing.
_LEAST_SIGNAL = 0.25
# The cosine between a change of the signal and the direction towards 0, above which it has shrunk.
# On few qubits, Trotter error is mostly below this, and a detuning in each pulse above.
_SHRUNK = 0.25

# Takes each setting's pulses in a train. Returns the units in one pulse, and the number of pulses.
_Train = Callable[[int], tuple[int, int]]
_TRAINS: dict[str, _Train] = {
    "whole": lambda pulses: (2 * pulses, 1),
    "coarse": lambda pulses: (2, pulses),
    "fine": lambda pulses: (1, 2 * pulses),
    "idle": lambda pulses: (0, 1),
    "brief": lambda pulses: (1, 1),
    "brief train": lambda pulses: (1, pulses),
}


@attrs.frozen(eq=False)
class _Signal:
    """Mean outcomes of shape (settings, qubits), each from so many shots."""

    means: np.ndarray
    shots: int

    @classmethod
    def of(cls, counts: Sequence[Counts]) -> "_Signal":
        ones = np.array([row.frequencies @ row.bits / row.shots for row in counts])
        return cls(1 - 2 * ones, min(row.shots for row in counts))

    @property
    def variances(self) -> np.ndarray:
        return (1 - self.means**2 + 1 / self.shots) / self.shots

    @property
    def power(self) -> float:
        return float((self.means**2 - self.variances).sum())

    def scaled(self, factor: float) -> tuple[np.ndarray, np.ndarray]:
        return factor * self.means, factor**2 * self.variances


@attrs.frozen
class _Difference:
    """The sum of the squared differences of two signals, less what shot noise adds to it.

    Attributes:
        noise: Its standard error if the two signals are the same.
    """

    value: float
    noise: float

    @classmethod
    def of(cls, first: _Signal, second: _Signal, factor: float = 1.0) -> "_Difference":
        """`factor` multiplies the second signal."""
        means, variances = second.scaled(factor)
        variances = variances + first.variances
        value = ((first.means - means) ** 2 - variances).sum()
        return cls(float(value), math.sqrt(2 * (variances**2).sum()))

    @classmethod
    def of_shapes(cls, first: _Signal, second: _Signal) -> "_Difference":
        """At equal contrast, since more pulses have more gates, and so more noise."""
        if min(first.power, second.power) <= 0:
            return cls.of(first, second)
        weaker, stronger = sorted([first, second], key=lambda signal: signal.power)
        return cls.of(weaker, stronger, math.sqrt(weaker.power / stronger.power))

    @property
    def is_significant(self) -> bool:
        return self.value > _SIGNIFICANT * self.noise

    def is_negligible_beside(self, other: "_Difference") -> bool:
        return other.is_significant and self.value + self.noise < _NEGLIGIBLE * other.value


@attrs.frozen
class Nonadditivity:
    """Why the times of a box do not add up.

    Attributes:
        squared_change: Of the qubits' mean outcomes from one pulse to a train, summed over the
            qubits and averaged over the settings.
        time: The total time of those.
        is_shrunk: Whether the single pulse's signal is weaker, and not just turned.
    """

    cause: Cause
    squared_change: float
    time: float
    is_shrunk: bool

    def spurious_size(self, pulse: float, bound: float) -> float:
        """A generous estimate of the l2 norm of the terms that it fakes, in pulses of this length.

        A term of size c on three qubits gives a squared change of 0.3 (c time)^2, and one on fewer
        gives more. A train lacks 3/4 of the term that its single pulse has, which grows with the
        length of the pulse. H averages the term away, as sin(x) / x does for x up to the norm
        bound times the time. That is allowed for by a factor of 4 x / 3, and of at least 2.
        """
        if self.cause == Cause.IGNORED_TIME:
            return math.inf
        at_own_time = math.sqrt(self.squared_change / 0.3) / (0.75 * self.time)
        return max(2, 4 * bound * self.time / 3) * at_own_time * pulse / self.time


@attrs.frozen(eq=False)
class AdditivityCheck:
    """Compares pulses of up to `LONGEST` units with trains of shorter ones.

    Attributes:
        evolve: Takes a time in the box's units.
        units: One or two lengths for the shortest pulse, the longer first. A weak Trotter error
            shows only at the longer, and the trains of a strong one converge only at the shorter.
        settings: Each qubit's input axis, sign and measured axis, of shape (settings, 3, qubits).
    """

    qubits: tuple[cirq.Qid, ...]
    evolve: Callable[[float], cirq.Operation]
    units: Sequence[float]
    settings: np.ndarray

    @classmethod
    def drawn(
        cls,
        qubits: tuple[cirq.Qid, ...],
        evolve: Callable[[float], cirq.Operation],
        units: Sequence[float],
        rng: np.random.Generator,
    ) -> "AdditivityCheck":
        axes = np.stack([rng.permutation(_AXES) for _ in qubits], axis=-1)
        minus = rng.integers(2, size=(SETTINGS, len(qubits)))
        return cls(qubits, evolve, units, np.stack([axes[:, 0], minus, axes[:, 1]], axis=1))

    def run(self, shots: int) -> Rounds[Nonadditivity | None]:
        """Looks with so many shots of each circuit. If times do not add up, it finds out why."""
        shown = []
        for unit in self.units:
            signals = yield from self._measure(["whole", "coarse"], unit, shots)
            split = _Difference.of(signals["whole"], signals["coarse"])
            if not split.is_significant:
                break
            shown.append((unit, split))
        for unit, split in reversed(shown):
            found = yield from self._explain(unit, split, shots)
            if found:
                return found
        return None

    def _explain(self, unit: float, split: _Difference, shots: int) -> Rounds[Nonadditivity | None]:
        wanted = math.ceil(shots * _AIM * split.noise / split.value)
        most = max(MOST_SHOTS // (SETTINGS * len(_TRAINS)), 4 * shots)
        signals = yield from self._measure(list(_TRAINS), unit, min(wanted, most))
        cause = _cause(signals)
        if cause is None:
            return None
        whole, coarse = signals["whole"], signals["coarse"]
        change = _Difference.of(whole, coarse).value
        most_lost = 2 * math.sqrt(change * max(coarse.power, 0))
        is_shrunk = coarse.power - whole.power > _SHRUNK * most_lost
        return Nonadditivity(
            cause, change / SETTINGS, 2 * float(np.mean(_PULSES)) * unit, is_shrunk
        )

    def _measure(self, names: Sequence[str], unit: float, shots: int) -> Rounds[dict[str, _Signal]]:
        trains = [[_TRAINS[name](pulses) for name in names] for pulses in _PULSES]
        lengths = sorted({length for row in trains for length, _ in row})
        pulses = {length: self.evolve(length * unit) for length in lengths if length}
        jobs = []
        for (inputs, minus, axes), row in zip(self.settings, trains, strict=True):
            prepare = eigenstate_layer(inputs, minus, self.qubits)
            read = readout_layer(axes, self.qubits)
            for length, count in row:
                train = [pulses[length]] * count if length else []
                jobs.append(Job(assemble(prepare, *train, read, measure=self.qubits), shots))
        counts = yield jobs
        return {name: _Signal.of(counts[at :: len(names)]) for at, name in enumerate(names)}


def _cause(signals: dict[str, _Signal]) -> Cause | None:
    whole, coarse, fine, idle = (signals[name] for name in ("whole", "coarse", "fine", "idle"))
    split = _Difference.of(whole, coarse)
    brief, brief_train = signals["brief"], signals["brief train"]
    by_length = _Difference.of(whole, brief), _Difference.of(coarse, brief_train)
    if all(difference.is_negligible_beside(split) for difference in by_length):
        return Cause.IGNORED_TIME
    if fine.power < _LEAST_SIGNAL * whole.power:
        return None
    if not _Difference.of(brief, brief_train).is_significant:
        # Pulses that do not build up in a train, as when only one is played, converge to nothing.
        return None
    halving = _Difference.of_shapes(coarse, fine)
    larger = _Difference.of_shapes(whole, coarse), _Difference.of_shapes(idle, fine)
    return Cause.TROTTER_ERROR if all(map(halving.is_negligible_beside, larger)) else None
