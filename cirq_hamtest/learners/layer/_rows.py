"""A gate of a layer, and its view of the table of counts."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable, Marginal
from cirq_hamtest.learners.layer._interleaved import INTERLEAVED
from cirq_hamtest.models._kronecker import kron
from cirq_hamtest.models._qubit_algebra import QubitAlgebra, qubit_algebra


@attrs.frozen(eq=False, slots=False)
class Gate:
    """A gate as it is meant to be, with the indices of its one or two qubits."""

    qubits: tuple[int, ...]
    unitary: np.ndarray

    @property
    def algebra(self) -> QubitAlgebra:
        return qubit_algebra(len(self.qubits))

    @functools.cached_property
    def transfer(self) -> np.ndarray:
        return self.algebra.transfer(self.unitary)


def product_states(inputs: np.ndarray, minus: np.ndarray) -> np.ndarray:
    """The Paulis' expectations, shape (rows, 4^qubits), for a gate's settings."""
    unit = np.eye(4)
    bloch = unit[0] + (1 - 2.0 * minus)[..., None] * unit[inputs]
    return kron(list(bloch.swapaxes(0, 1)[..., None]))[..., 0]


@attrs.frozen(eq=False, slots=False)
class DepthCounts(Marginal):
    """The circuits of one depth, as one gate saw them. The settings are for its qubits alone."""

    @property
    def depth(self) -> int:
        """0 or a power of 2."""
        return int(self.settings.times[0])

    @functools.cached_property
    def interleaved(self) -> list[tuple[int, ...]]:
        """The codes of each row's interleaved gates."""
        return list(map(tuple, self.settings.controls[INTERLEAVED].tolist()))

    @functools.cached_property
    def states(self) -> np.ndarray:
        """The intended ones, as `product_states`."""
        return product_states(self.settings.inputs, self.settings.minus)

    @functools.cached_property
    def projectors(self) -> np.ndarray:
        """From expectations to the outcomes' probabilities: shape (rows, 2^qubits, 4^qubits)."""
        unit = np.eye(4)
        along = unit[self.settings.axes.T]
        return kron(list(np.stack([unit[0] + along, unit[0] - along], axis=2) / 2))


class CountsByGate:
    """A growing table, split by gate and depth. Wide outcomes are unpacked once for all gates."""

    def __init__(self, gates: Sequence[Gate]) -> None:
        self._gates = gates
        self._parts: list[CountsTable] = []
        self._by_depth: list[dict[int, DepthCounts]] = [{} for _ in gates]

    @property
    def table(self) -> CountsTable:
        return CountsTable.joined(self._parts)

    def of_gate(self, index: int) -> list[DepthCounts]:
        """The shallowest first."""
        return [batch for _, batch in sorted(self._by_depth[index].items())]

    def add(self, part: CountsTable) -> None:
        earlier = sum(map(len, self._parts))
        self._parts.append(part)
        table, groups = self.table, [gate.qubits for gate in self._gates]
        for depth in np.unique(part.settings.times).astype(int).tolist():
            rows = np.flatnonzero(table.settings.times == depth)
            settings = table.settings.select(rows)
            added = table.marginals(rows[rows >= earlier], groups)
            for known, marginal in zip(self._by_depth, added, strict=True):
                counts, own = marginal.counts, list(marginal.qubits)
                if depth in known:
                    counts = np.concatenate([known[depth].counts, counts])
                places = tuple(range(len(own)))
                known[depth] = DepthCounts(rows, places, settings.of_qubits(own), counts)
