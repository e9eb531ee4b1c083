"""Circuits that fall into groups of qubits which no gate or channel joins."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import cirq
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._labels import to_bits
from cirq_hamtest.samplers._fusion import one_pass, repeats
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.simulators._pairs import Group, Step, pair_probabilities

# Up to here the groups' distributions are multiplied out, so that time does not grow with shots.
_JOINT_QUBITS = 14
# Wider outcomes are drawn shot by shot, at a byte a bit: 16 MB at a time.
_BITS_AT_ONCE = 2**24

# Gives the probabilities of a group's outcomes after its operations.
Simulate = Callable[[Sequence[cirq.Operation], list[cirq.Qid]], np.ndarray]


@attrs.frozen(eq=False)
class Grouped:
    """A circuit whose measurements are final, with its independent groups.

    Attributes:
        steps: All but the measurements. A step that recurs is the same object, and is read once.
        groups: Each is sorted.
    """

    steps: list[Step]
    readout: Readout
    groups: tuple[Group, ...]

    @classmethod
    def of(cls, moments: Sequence[cirq.Moment]) -> "Grouped | None":
        """None if a measurement is not final."""
        distinct = _distinct(moments)
        measuring = {id(moment) for moment in distinct if any(map(_measures, moment))}
        first = next((i for i, moment in enumerate(moments) if id(moment) in measuring), 0)
        split = Readout.split(cirq.Circuit.from_moments(*moments[first:]))
        if split is None:
            return None
        steps: list[Step] = [*moments[:first], split[0]]
        qubits = frozenset().union(*(moment.qubits for moment in distinct))
        links = frozenset(op.qubits for op in _leaves(steps) if len(op.qubits) > 1)
        return cls(steps, split[1], _connected(qubits, links))

    @property
    def widest(self) -> int:
        return max(map(len, self.groups))

    def distribution(self, simulate: Simulate) -> "Product":
        """Groups of one or two qubits are simulated together, and each wider one by `simulate`."""
        narrow = [group for group in self.groups if len(group) <= 2]
        found = dict(zip(narrow, pair_probabilities(self.steps, narrow), strict=True))
        for group in self.groups:
            if group not in found:
                parts = (_within(step, frozenset(group)) for step in self.steps)
                found[group] = simulate([op for part in parts for op in part], list(group))
        return Product(found)


@attrs.frozen(eq=False)
class Product:
    """For each independent group, the probabilities of its outcomes."""

    factors: dict[Group, np.ndarray]

    def draw(
        self, readout: Readout, shots: int, rng: np.random.Generator, flip: float = 0.0
    ) -> Counts:
        """Draws counts, flipping each bit with this chance."""
        order = [qubit for group in self.factors for qubit in group]
        if len(order) <= _JOINT_QUBITS:
            joint = functools.reduce(np.kron, self.factors.values())
            return readout.draw(joint, order, shots, rng, flip)
        place = {qubit: index for index, qubit in enumerate(order)}
        columns = [place[qubit] for qubit in readout.qubits]
        portion = max(_BITS_AT_ONCE // len(order), 1)
        parts = []
        for start in range(0, shots, portion):
            bits = self._bits(min(portion, shots - start), rng)[:, columns] ^ readout.inverted
            if flip:
                bits ^= rng.random(bits.shape, np.float32) < flip
            parts.append(Counts.of(bits))
        return Counts.total(parts)

    def _bits(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        columns = []
        for group, probabilities in self.factors.items():
            edges = np.cumsum(np.maximum(probabilities, 0), dtype=float)
            outcomes = np.searchsorted(edges[:-1], edges[-1] * rng.random(shots), side="right")
            columns.append(to_bits(outcomes, len(group)))
        return np.concatenate(columns, axis=1)


@functools.lru_cache(maxsize=64)
def _connected(qubits: frozenset[cirq.Qid], links: frozenset[Group]) -> tuple[Group, ...]:
    joined = DisjointSet(qubits)
    for first, *others in links:
        for other in others:
            joined.merge(first, other)
    return tuple(sorted(tuple(sorted(group)) for group in joined.subsets()))


def _measures(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.MeasurementGate)


def _distinct(moments: Iterable[cirq.Moment]) -> list[cirq.Moment]:
    return list({id(moment): moment for moment in moments}.values())


def _leaves(steps: Iterable[Step]) -> Iterator[cirq.Operation]:
    """The operations that are not blocks, however deeply nested, once for each distinct step."""
    for step in {id(step): step for step in steps}.values():
        for operation in step:
            block = operation.untagged
            if isinstance(block, cirq.CircuitOperation):
                yield from _leaves(one_pass(block))
            else:
                yield operation


def _within(step: Step, group: frozenset[cirq.Qid]) -> list[cirq.Operation]:
    """The step's operations on one group, with blocks cut down to it."""
    kept: list[cirq.Operation] = []
    for operation in step:
        block = operation.untagged
        if group.isdisjoint(operation.qubits):
            continue
        if isinstance(block, cirq.CircuitOperation) and not group.issuperset(block.qubits):
            inside = (cirq.Moment(_within(moment, group)) for moment in one_pass(block))
            body = cirq.FrozenCircuit.from_moments(*inside)
            kept.append(cirq.CircuitOperation(body, repeats(block), use_repetition_ids=False))
        else:
            kept.append(operation)
    return kept
