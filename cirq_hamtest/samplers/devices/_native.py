"""Turns unitary operations into layers of a device's own gates."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np

from cirq_hamtest.gates._evolution import EvolutionGate, terms_of
from cirq_hamtest.gates._product_formula import product_formula
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of
from cirq_hamtest.samplers.devices._entanglers import Entangler, Step
from cirq_hamtest.samplers.devices._gate_choice import Accepts, NativeGates, Pair
from cirq_hamtest.samplers.devices._rotations import Rotations, phased_xz

# Generic synthesis takes about 4^n / 2 two-qubit gates, so wider evolutions use their terms.
_SYNTHESISED_QUBITS = 3
_IDENTITY = np.eye(2)
_CZ, _SWAP = cirq.unitary(cirq.CZ), cirq.unitary(cirq.SWAP)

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

    def __init__(self, native: NativeGates, route: Route, accepts: Accepts) -> None:
        self._native, self._route, self._accepts = native, route, accepts
        self._pending: dict[cirq.Qid, np.ndarray] = {}
        self._depth: dict[cirq.Qid, int] = defaultdict(int)
        self._layers: list[tuple[list[Sequence[cirq.Operation]], list[cirq.Operation]]] = []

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
        swaps = [(_SWAP, pair) for pair in itertools.pairwise(way)]
        for gate, pair in [*swaps, (matrix, (way[-1], last)), *swaps[::-1]]:
            for native, places in _oriented(gate, pair, self._native, self._accepts):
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

    def _take(self, qubits: Sequence[cirq.Qid]) -> list[Sequence[cirq.Operation]]:
        """For each qubit that has gates pending, the native ones that replace them."""
        sequences: list[Sequence[cirq.Operation]] = []
        for qubit in qubits:
            if qubit in self._pending:
                entries = _entries(self._pending.pop(qubit))
                virtual = _virtual_z(entries, qubit)
                if virtual is not None and self._accepts(virtual):
                    sequences.append([virtual])
                elif _gates(entries, phased_xz):
                    sequences.append(_rotation(entries, qubit, self._native.rotations))
        return sequences

    def flush(self) -> list[cirq.Moment]:
        """Returns the moments so far, and starts afresh."""
        moments = []
        for singles, pairs in [*self._layers, (self._take(sorted(self._pending)), [])]:
            moments += [cirq.Moment(filter(None, ops)) for ops in itertools.zip_longest(*singles)]
            moments += [cirq.Moment(pairs)] if pairs else []
        self._layers, self._depth = [], defaultdict(int)
        return moments


def can_entangle(native: NativeGates, accepts: Accepts, *pair: cirq.Qid) -> bool:
    return _is_accepted(_oriented(_CZ, (pair[0], pair[1]), native, accepts), pair, accepts)


def _oriented(matrix: np.ndarray, pair: Pair, native: NativeGates, accepts: Accepts) -> list[Step]:
    """The steps for a 4 x 4 matrix. A coupler may take its gate in one direction only."""
    steps = _synthesis(_entries(matrix), native.entangler)
    if _is_accepted(steps, pair, accepts):
        return steps
    mirrored = _synthesis(_entries(_SWAP @ matrix @ _SWAP), native.entangler)
    return [(gate, tuple(1 - place for place in places)) for gate, places in mirrored]


def _is_accepted(steps: list[Step], pair: Sequence[cirq.Qid], accepts: Accepts) -> bool:
    return all(
        accepts(gate.on(*(pair[place] for place in places)))
        for gate, places in steps
        if isinstance(gate, cirq.Gate)
    )


def _is_diagonal(matrix: np.ndarray) -> bool:
    return abs(matrix[0, 1]) < 1e-12


def _entries(matrix: np.ndarray) -> bytes:
    """A matrix as the key of a cache."""
    return np.asarray(matrix, complex).tobytes()


@functools.lru_cache(maxsize=8192)
def _virtual_z(entries: bytes, qubit: cirq.Qid) -> cirq.Operation | None:
    """The matrix as a Z gate, which takes no pulse; None if it is not one, or does nothing."""
    matrix = np.frombuffer(entries, complex).reshape(2, 2)
    if not _is_diagonal(matrix) or not _gates(entries, phased_xz):
        return None
    half_turns = float(np.angle(matrix[1, 1] / matrix[0, 0]) / np.pi)
    return cirq.ZPowGate(exponent=round(half_turns, 12)).on(qubit)


@functools.lru_cache(maxsize=8192)
def _rotation(entries: bytes, qubit: cirq.Qid, rotations: Rotations) -> list[cirq.Operation]:
    """Circuits share these objects, which saves memory and makes looking them up quick."""
    return [gate.on(qubit) for gate in _gates(entries, rotations)]


@functools.lru_cache(maxsize=4096)
def _gates(entries: bytes, rotations: Rotations) -> list[cirq.Gate]:
    return rotations(np.frombuffer(entries, complex).reshape(2, 2))


@functools.lru_cache(maxsize=4096)
def _synthesis(entries: bytes, entangler: Entangler) -> list[Step]:
    return entangler(np.frombuffer(entries, complex).reshape(4, 4))
