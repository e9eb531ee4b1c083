"""Turns unitary operations into layers of a device's own gates."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import cast

import cirq
import numpy as np

from cirq_hamtest.gates._evolution import EvolutionGate, terms_of
from cirq_hamtest.gates._product_formula import product_formula
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of

# Generic synthesis takes about 4^n / 2 two-qubit gates, so wider evolutions use their terms.
_SYNTHESISED_QUBITS = 3
_IDENTITY = np.eye(2)

Route = Callable[[cirq.Qid, cirq.Qid], Sequence[cirq.Qid]]


def narrow_parts(operation: cirq.Operation) -> Iterator[cirq.Operation]:
    """Decomposes a unitary operation into ones on one or two qubits."""
    if len(operation.qubits) > 2 or matrix_of(operation) is None:
        for part in cirq.flatten_to_ops(_parts(operation)):
            yield from narrow_parts(part)
    elif operation.qubits:
        yield operation


def _parts(operation: cirq.Operation) -> cirq.OP_TREE:
    qubits, gate = operation.qubits, operation.gate
    if isinstance(gate, EvolutionGate) and len(qubits) > _SYNTHESISED_QUBITS:
        return product_formula(terms_of(gate).traceless(), float(gate.time), gate.atol, qubits)
    parts = cirq.decompose_once(operation, None) if len(qubits) > 2 else None
    if parts is not None:
        return parts
    matrix = matrix_of(operation) if len(qubits) <= MAX_FUSED_QUBITS else None
    if matrix is None:
        raise ValueError(
            f"The device does not accept {operation}, and it has no unitary to compile. "
            "Use a device that has this gate."
        )
    return cirq.quantum_shannon_decomposition(list(qubits), matrix)


class Layers:
    """Collects gates into alternating moments of single-qubit and two-qubit gates."""

    def __init__(
        self,
        gateset: cirq.CompilationTargetGateset,
        route: Route,
        accepts: Callable[[cirq.Operation], bool],
    ) -> None:
        self._gateset, self._route, self._accepts = gateset, route, accepts
        self._pending: dict[cirq.Qid, np.ndarray] = {}
        self._depth: dict[cirq.Qid, int] = defaultdict(int)
        self._layers: list[tuple[list[cirq.Operation], list[cirq.Operation]]] = []

    def __len__(self) -> int:
        """At least this many moments."""
        return len(self._layers)

    def holds_only_z(self) -> bool:
        return not self._layers and all(map(_is_diagonal, self._pending.values()))

    def add(self, matrix: np.ndarray, qubits: Sequence[cirq.Qid]) -> None:
        if len(qubits) == 1:
            self._pending[qubits[0]] = matrix @ self._pending.get(qubits[0], _IDENTITY)
            return
        # Swapping there and back leaves every qubit, the box's too, where it was.
        *way, last = self._route(*qubits)
        swaps = [(cirq.unitary(cirq.SWAP), pair) for pair in itertools.pairwise(way)]
        for gate, pair in [*swaps, (matrix, (way[-1], last)), *swaps[::-1]]:
            for native, places in _synthesis(np.asarray(gate, complex).tobytes(), self._gateset):
                if isinstance(native, np.ndarray):
                    self.add(native, [pair[places[0]]])
                else:
                    self._add_native(native.on(*(pair[place] for place in places)))

    def _add_native(self, operation: cirq.Operation) -> None:
        depth = max(self._depth[qubit] for qubit in operation.qubits)
        if depth == len(self._layers):
            self._layers.append(([], []))
        singles, pairs = self._layers[depth]
        singles += self._take(operation.qubits)
        pairs.append(operation)
        self._depth.update(dict.fromkeys(operation.qubits, depth + 1))

    def _take(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        operations = []
        for qubit in qubits:
            if qubit in self._pending:
                entries = np.asarray(self._pending.pop(qubit), complex).tobytes()
                virtual = _virtual_z(entries, qubit)
                if virtual is not None and self._accepts(virtual):
                    operations.append(virtual)
                elif _phased_xz(entries) is not None:
                    operations.append(_rotation(entries, qubit))
        return operations

    def flush(self) -> list[cirq.Moment]:
        """Returns the moments so far, and starts afresh."""
        groups = [*itertools.chain(*self._layers), self._take(sorted(self._pending))]
        self._layers, self._depth = [], defaultdict(int)
        moments = [cirq.Moment(group) for group in groups if group]
        if not moments or _ANY_ROTATION in self._gateset:
            return moments
        return list(cirq.optimize_for_target_gateset(cirq.Circuit(moments), gateset=self._gateset))


_ANY_ROTATION = cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)


def _is_diagonal(matrix: np.ndarray) -> bool:
    return abs(matrix[0, 1]) < 1e-12


@functools.lru_cache(maxsize=8192)
def _virtual_z(entries: bytes, qubit: cirq.Qid) -> cirq.Operation | None:
    """The matrix as a Z gate, which takes no pulse; None if it is not one, or does nothing."""
    matrix = np.frombuffer(entries, complex).reshape(2, 2)
    if not _is_diagonal(matrix) or _phased_xz(entries) is None:
        return None
    half_turns = float(np.angle(matrix[1, 1] / matrix[0, 0]) / np.pi)
    return cirq.ZPowGate(exponent=round(half_turns, 12)).on(qubit)


@functools.lru_cache(maxsize=8192)
def _rotation(entries: bytes, qubit: cirq.Qid) -> cirq.Operation:
    """Circuits share these objects, which saves memory and makes looking them up quick."""
    return cast(cirq.Gate, _phased_xz(entries)).on(qubit)


@functools.lru_cache(maxsize=4096)
def _phased_xz(entries: bytes) -> cirq.Gate | None:
    """The gate that Google's noise models know; other single-qubit gates get less noise there."""
    return cirq.single_qubit_matrix_to_phxz(np.frombuffer(entries, complex).reshape(2, 2), 1e-12)


@functools.lru_cache(maxsize=4096)
def _synthesis(
    entries: bytes, gateset: cirq.CompilationTargetGateset
) -> list[tuple[np.ndarray | cirq.Gate, tuple[int, ...]]]:
    """Single-qubit matrices and native two-qubit gates, with their places, for a 4 x 4 matrix."""
    pair = cirq.LineQubit.range(2)
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    # Not a MatrixGate: a gateset accepts one that equals CZ, and Engine then cannot serialise it.
    gates = cirq.two_qubit_matrix_to_cz_operations(
        pair[0], pair[1], matrix, allow_partial_czs=False
    )
    circuit = cirq.optimize_for_target_gateset(cirq.Circuit(gates), gateset=gateset)
    return [
        (cirq.unitary(op) if len(op.qubits) == 1 else op.gate, tuple(map(pair.index, op.qubits)))  # type: ignore[misc,arg-type]
        for op in circuit.all_operations()
        if op.qubits
    ]
