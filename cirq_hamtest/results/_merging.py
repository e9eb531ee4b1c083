"""Adds one-qubit corrections to a circuit, with as few new gates and moments as can be."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

import cirq
import numpy as np

from cirq_hamtest.results._blocks import has_any, is_idle

# Far below any error that can be learned, and far above rounding errors.
_NEGLIGIBLE = 1e-9


class Corrections:
    """Unitaries that are to go in the gaps of some moments. Gap i lies just before moment i.

    Args:
        ignored: Operations and moments with these tags are neither changed nor passed.
    """

    def __init__(self, moments: Sequence[cirq.Moment], ignored: Collection[Hashable]) -> None:
        self._moments, self._ignored = moments, ignored
        self._gaps: list[dict[cirq.Qid, np.ndarray]] = [{} for _ in range(len(moments) + 1)]
        # For each moment: its new gates; the qubits whose gates were learned, and must stay; and
        # those whose correction is no Z rotation.
        self._new: list[dict[cirq.Qid, cirq.Operation]] = [{} for _ in moments]
        self._learned: list[set[cirq.Qid]] = [set() for _ in moments]
        self._pulsed: list[set[cirq.Qid]] = [set() for _ in moments]
        # The unitaries that need a new moment, by their last possible gap, with their first one.
        self._unplaced: dict[tuple[int, cirq.Qid], int] = {}

    def surround(
        self, index: int, qubit: cirq.Qid, before: np.ndarray, after: np.ndarray, *, keep: bool
    ) -> None:
        """Corrects a qubit's part in a moment. Call it for the moments in their order.

        `keep` says that its gate there must stay as it is, since the errors are that very gate's.
        """
        self._gaps[index][qubit] = before @ self._gaps[index].get(qubit, np.eye(2))
        self._gaps[index + 1][qubit] = after
        if keep:
            self._learned[index].add(qubit)
        if not (_is_diagonal(before) and _is_diagonal(after)):
            self._pulsed[index].add(qubit)

    def merged(self) -> list[cirq.Moment]:
        """The moments with the corrections in them."""
        moments = []
        for gap, waiting in enumerate(self._gaps):
            for qubit in [qubit for qubit in waiting if (gap, qubit) not in self._unplaced]:
                self._place(gap, qubit)
        added = self._new_moments()
        for gap in range(len(self._gaps)):
            if gap in added:
                moments.append(cirq.Moment(added[gap]))
            if gap < len(self._moments):
                moments.append(_with_gates(self._moments[gap], self._new[gap]))
        return moments

    def _new_moments(self) -> dict[int, list[cirq.Operation]]:
        """By their gaps. Each is as late as it can be, which makes them fewest."""
        added: dict[int, list[cirq.Operation]] = {}
        newest = -1
        for (last, qubit), first in sorted(self._unplaced.items()):
            if newest < first:
                newest = last
            added.setdefault(newest, []).append(_gate(self._gaps[last][qubit]).on(qubit))
        return added

    def _place(self, gap: int, qubit: cirq.Qid) -> None:
        """Merges the gap's unitary into a gate, or else moves it to a free place or a later gap."""
        matrix = self._gaps[gap].pop(qubit)
        if _is_diagonal(matrix) and abs(matrix[0, 0] - matrix[1, 1]) < _NEGLIGIBLE:
            return
        later = list(self._reach(range(gap, len(self._moments)), qubit, matrix))
        farthest = gap
        if later and not self._can_merge(later[-1], qubit):
            farthest = later[-1] + self._can_pass(later[-1], qubit, matrix)
        if qubit in self._gaps[farthest]:
            self._gaps[farthest][qubit] = self._gaps[farthest][qubit] @ matrix
            return
        earlier = self._reach(range(gap - 1, -1, -1), qubit, matrix)
        hosts = [index for index in [*later, *earlier] if self._can_host(index, qubit)]
        if hosts:
            best = min(hosts, key=lambda index: self._price(index, qubit, matrix))
            self._merge(best, qubit, matrix, is_first=best >= gap)
        else:
            self._gaps[farthest][qubit] = matrix
            self._unplaced[farthest, qubit] = gap

    def _reach(self, indices: range, qubit: cirq.Qid, matrix: np.ndarray) -> Iterator[int]:
        """The moments that the unitary can get to: up to a gate, or to the qubit's next unitary."""
        for index in indices:
            yield index
            beyond = index + 1 if indices.step > 0 else index
            if not self._can_pass(index, qubit, matrix):
                return
            if qubit in self._gaps[beyond] or self._can_merge(index, qubit):
                return

    def _operation(self, index: int, qubit: cirq.Qid) -> cirq.Operation | None:
        return self._new[index].get(qubit) or self._moments[index].operation_at(qubit)

    def _is_ignored(self, index: int, operation: cirq.Operation | None) -> bool:
        tags = (*self._moments[index].tags, *(operation.tags if operation else ()))
        return has_any(tags, self._ignored)

    def _can_pass(self, index: int, qubit: cirq.Qid, matrix: np.ndarray) -> bool:
        """Whether the unitary commutes with what the qubit does there, errors and all."""
        operation = self._operation(index, qubit)
        if self._is_ignored(index, operation) or qubit in self._pulsed[index]:
            return False
        if not _is_diagonal(matrix):
            return operation is None and qubit not in self._learned[index]
        if operation is None or is_idle(operation):
            return True
        if operation.gate is None or len(operation.qubits) > 2:
            return False
        unitary = cirq.unitary(operation, None)
        return unitary is not None and cirq.is_diagonal(unitary, atol=_NEGLIGIBLE)

    def _can_merge(self, index: int, qubit: cirq.Qid) -> bool:
        operation = self._operation(index, qubit)
        if operation is None or operation.gate is None or len(operation.qubits) > 1:
            return False
        if operation.tags or self._is_ignored(index, operation) or is_idle(operation):
            return False
        return qubit not in self._learned[index] and cirq.has_unitary(operation)

    def _can_host(self, index: int, qubit: cirq.Qid) -> bool:
        """A new gate may join other one-qubit gates, where it does not change a layer."""
        if self._operation(index, qubit) is not None:
            return self._can_merge(index, qubit)
        moment = self._moments[index]
        if self._learned[index] or self._is_ignored(index, None):
            return False
        return bool(moment) and all(map(_is_one_qubit_gate, moment))

    def _price(self, index: int, qubit: cirq.Qid, matrix: np.ndarray) -> tuple[bool, bool]:
        """Whether it takes a new pulse, and whether a new gate."""
        operation = self._operation(index, qubit)
        has_pulse = operation is not None and not _is_diagonal(cirq.unitary(operation))
        return not (has_pulse or _is_diagonal(matrix)), operation is None

    def _merge(self, index: int, qubit: cirq.Qid, matrix: np.ndarray, is_first: bool) -> None:
        operation = self._operation(index, qubit)
        own = operation.gate if operation else None
        gate = _gate(matrix) if own is None else _product(own, matrix, is_first)
        self._new[index][qubit] = gate.on(qubit)


def _with_gates(moment: cirq.Moment, new: Mapping[cirq.Qid, cirq.Operation]) -> cirq.Moment:
    if not new:
        return moment
    kept = [new.get(op.qubits[0], op) if op.qubits else op for op in moment]
    added = [operation for qubit, operation in new.items() if qubit not in moment.qubits]
    return cirq.Moment(kept, added, tags=moment.tags)


def _is_one_qubit_gate(operation: cirq.Operation) -> bool:
    if len(operation.qubits) != 1 or operation.gate is None or is_idle(operation):
        return False
    return cirq.is_parameterized(operation) or cirq.has_unitary(operation)


def _is_diagonal(matrix: np.ndarray) -> bool:
    return abs(matrix[0, 1]) < _NEGLIGIBLE


def _half_turns(diagonal: np.ndarray) -> float:
    return float(np.angle(diagonal[1, 1] / diagonal[0, 0]) / np.pi)


def _gate(matrix: np.ndarray) -> cirq.Gate:
    if _is_diagonal(matrix):
        return cirq.ZPowGate(exponent=_half_turns(matrix))
    return cirq.PhasedXZGate.from_matrix(matrix)


def _product(gate: cirq.Gate, matrix: np.ndarray, is_first: bool) -> cirq.Gate:
    """One gate for both. A Z rotation leaves a pulse's angle as it is, and shifts its phases."""
    pulse = _as_pulse(gate)
    if pulse is None or not _is_diagonal(matrix):
        own = cirq.unitary(gate)
        return _gate(own @ matrix if is_first else matrix @ own)
    # A matrix does not tell a half turn's axis from its opposite, which an echo may rely on.
    shift = _half_turns(matrix)
    return cirq.PhasedXZGate(
        x_exponent=pulse.x_exponent,
        z_exponent=pulse.z_exponent + shift,
        axis_phase_exponent=pulse.axis_phase_exponent - (shift if is_first else 0),
    )


def _as_pulse(gate: cirq.Gate) -> cirq.PhasedXZGate | None:
    if isinstance(gate, cirq.PhasedXZGate):
        return gate
    if not isinstance(gate, cirq.PhasedXPowGate | cirq.XPowGate | cirq.YPowGate):
        return None
    axis = 0.5 if isinstance(gate, cirq.YPowGate) else getattr(gate, "phase_exponent", 0.0)
    return cirq.PhasedXZGate(x_exponent=gate.exponent, z_exponent=0, axis_phase_exponent=axis)
