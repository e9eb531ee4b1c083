"""A gate of a layer, and its view of the table of counts."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable, Marginal
from cirq_hamtest.learners.layer._interleaved import INTERLEAVED, is_nearly_diagonal
from cirq_hamtest.learners.layer._stages import Stage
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

    @functools.cached_property
    def is_diagonal(self) -> bool:
        """Only such a gate is the same gate in any frame of its qubits."""
        return is_nearly_diagonal(self.unitary)


def product_states(inputs: np.ndarray, minus: np.ndarray) -> np.ndarray:
    """The Paulis' expectations, shape (rows, 4^qubits), for a gate's settings."""
    unit = np.eye(4)
    bloch = unit[0] + (1 - 2.0 * minus)[..., None] * unit[inputs]
    return kron(list(bloch.swapaxes(0, 1)[..., None]))[..., 0]


@attrs.frozen(eq=False, slots=False)
class StageCounts(Marginal):
    """The circuits of one stage, as one gate saw them. The settings are for its qubits alone."""

    stage: Stage = attrs.field(kw_only=True)

    @property
    def depth(self) -> int:
        return self.stage.depth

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
    """A growing table, split by gate and stage. Wide outcomes are unpacked once for all gates.

    Attributes:
        tables: Of each stage, for all qubits.
    """

    def __init__(self, gates: Sequence[Gate]) -> None:
        self._gates, self._rows = gates, 0
        self.tables: dict[Stage, CountsTable] = {}
        self._by_stage: list[dict[Stage, StageCounts]] = [{} for _ in gates]

    def of_gate(self, index: int) -> list[StageCounts]:
        """The shallowest first."""
        return [batch for _, batch in sorted(self._by_stage[index].items())]

    def add(self, stage: Stage, part: CountsTable) -> None:
        earlier = [self.tables[stage]] if stage in self.tables else []
        self.tables[stage] = table = CountsTable.joined([*earlier, part])
        added = part.marginals(np.arange(len(part)), [gate.qubits for gate in self._gates])
        for known, marginal in zip(self._by_stage, added, strict=True):
            rows, counts = self._rows + marginal.rows, marginal.counts
            if stage in known:
                rows = np.concatenate([known[stage].rows, rows])
                counts = np.concatenate([known[stage].counts, counts])
            own = table.settings.of_qubits(marginal.qubits)
            known[stage] = StageCounts(rows, tuple(range(own.num_qubits)), own, counts, stage=stage)
        self._rows += len(part)
