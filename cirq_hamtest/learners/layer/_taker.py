"""Takes rounds of a layer's circuits, and hands their counts to the chip."""

import collections
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._circuits import LayerCircuits
from cirq_hamtest.learners.layer._interleaved import Interleavings
from cirq_hamtest.learners.layer._model import Clock
from cirq_hamtest.learners.layer._settings import random_settings
from cirq_hamtest.learners.layer._stages import CLOCKS, Family, Portion


@attrs.define
class ShotTaker:
    """The state of one run's shots.

    Attributes:
        neighbours: The pairs of qubits that are likeliest to have exchange.
        shuffles: Whether a round's circuits run in a random order, so that drift hits all alike.
        shots: So far, of each family.
        is_at_limit: Whether a round was cut short. None may follow it, so that a journal can fill
            that one up when the limit is raised.
    """

    circuits: LayerCircuits
    chip: Chip
    interleavings: list[Interleavings]
    neighbours: Sequence[tuple[int, int]]
    rng: np.random.Generator
    limit: int
    shuffles: bool
    shots: collections.Counter[Family] = attrs.Factory(collections.Counter)
    is_at_limit: bool = False
    _by_circuit: list[int] = attrs.field(factory=list, init=False)

    @property
    def total(self) -> int:
        return self.shots.total()

    def take(self, portions: Sequence[Portion]) -> Rounds[None]:
        wanted, left = sum(portion.total for portion in portions), self.limit - self.total
        if self.is_at_limit or not portions:
            return
        if wanted > left:
            self.is_at_limit = True
            portions = [attrs.evolve(each, shots=each.shots * left // wanted) for each in portions]
        if not all(portion.shots > 0 for portion in portions):
            return
        gates, jobs, settings = self.circuits.gates, [], []
        for portion in portions:
            own = random_settings(
                gates, self.interleavings, portion.stage, portion.rows, self.rng, self.neighbours
            )
            jobs += [
                Job(circuit, portion.shots) for circuit in self.circuits.of(portion.stage, own)
            ]
            settings.append(own)
        order = self.rng.permutation(len(jobs)) if self.shuffles else np.arange(len(jobs))
        counts = yield [jobs[index] for index in order]
        earlier = len(self._by_circuit)
        self._by_circuit += [histogram.shots for histogram in counts]
        ends = np.cumsum([portion.rows for portion in portions])[:-1]
        parts = {}
        for portion, own, places in zip(
            portions, settings, np.split(np.argsort(order), ends), strict=True
        ):
            times = {name: every[earlier + places] for name, every in self._times().items()}
            timed = attrs.evolve(own, controls={**own.controls, **times})
            parts[portion.stage] = CountsTable(timed, [counts[place] for place in places])
            self.shots[portion.stage.family] += parts[portion.stage].shots
        self.chip.add(parts, self._clocks())

    def _times(self) -> dict[str, np.ndarray]:
        """Of the middle of each circuit so far."""
        lengths = np.ones(len(self._by_circuit)), np.array(self._by_circuit, float)
        return {name: np.cumsum(own) - own / 2 for name, own in zip(CLOCKS, lengths, strict=True)}

    def _clocks(self) -> list[Clock]:
        """The run's mean is that over its shots."""
        return [
            Clock(name, float(np.average(times, weights=self._by_circuit)), times[0] + times[-1])
            for name, times in self._times().items()
        ]

    def tune(self) -> None:
        pairs = zip(self.interleavings, self.chip.fits, strict=True)
        self.interleavings = [
            each.tuned(fitted.unitary) if fitted else each for each, fitted in pairs
        ]
