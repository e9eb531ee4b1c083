"""A gate of a layer, and its view of the table of counts."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._nuisances import kron
from cirq_hamtest.analysis.dynamics.layer._transfer import Algebra, algebra
from cirq_hamtest.counts._table import CountsTable, Marginal


@attrs.frozen(eq=False, slots=False)
class Gate:
    """A gate as it is meant to be, with the indices of its one or two qubits."""

    qubits: tuple[int, ...]
    unitary: np.ndarray

    @property
    def algebra(self) -> Algebra:
        return algebra(len(self.qubits))

    @functools.cached_property
    def transfer(self) -> np.ndarray:
        return self.algebra.transfer(self.unitary)


def product_states(inputs: np.ndarray, minus: np.ndarray) -> np.ndarray:
    """The Paulis' expectations, for each row of a gate's settings."""
    unit = np.eye(4)
    bloch = unit[0] + (1 - 2.0 * minus)[..., None] * unit[inputs]
    return kron(bloch[..., None])[..., 0]


@attrs.frozen(eq=False)
class Batch(Marginal):
    """The circuits of one depth, as one gate saw them.

    Attributes:
        depth: 0 or a power of 2.
        states: The Paulis' expectations at the start, by row.
        projectors: From expectations to the probabilities before readout error, by row.
        dressings: The codes of each row's dressing.
    """

    depth: int
    states: np.ndarray
    projectors: np.ndarray
    dressings: list[tuple[int, ...]]

    @classmethod
    def of(cls, marginal: Marginal) -> "Batch":
        settings, own, unit = marginal.settings, list(marginal.qubits), np.eye(4)
        along = unit[settings.axes[:, own]]
        return cls(
            marginal.rows,
            marginal.qubits,
            settings,
            marginal.counts,
            depth=int(settings.times[0]),
            states=product_states(settings.inputs[:, own], settings.minus[:, own]),
            projectors=kron(np.stack([unit[0] + along, unit[0] - along], axis=2) / 2),
            dressings=list(map(tuple, settings.dressings[:, own].tolist())),
        )


class Batches:
    """A growing table, split by gate and depth. Wide outcomes are unpacked once for all gates."""

    def __init__(self, gates: Sequence[Gate]) -> None:
        self._gates = gates
        self._parts: list[CountsTable] = []
        self._batches: list[dict[int, Batch]] = [{} for _ in gates]

    @property
    def table(self) -> CountsTable:
        return CountsTable.joined(self._parts)

    def of_gate(self, index: int) -> list[Batch]:
        """The shallowest first."""
        return [batch for _, batch in sorted(self._batches[index].items())]

    def add(self, part: CountsTable) -> None:
        earlier = sum(map(len, self._parts))
        self._parts.append(part)
        table, groups = self.table, [gate.qubits for gate in self._gates]
        for depth in np.unique(part.settings.times).astype(int).tolist():
            rows = np.flatnonzero(table.settings.times == depth)
            settings = table.settings.select(rows)
            added = table.marginals(rows[rows >= earlier], groups)
            for known, marginal in zip(self._batches, added, strict=True):
                counts = marginal.counts
                if depth in known:
                    counts = np.concatenate([known[depth].counts, counts])
                known[depth] = Batch.of(Marginal(rows, marginal.qubits, settings, counts))
