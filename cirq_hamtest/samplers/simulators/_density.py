"""Exact outcome probabilities of narrow noisy circuits, so that shots need no trajectories."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_hamtest.samplers._fusion import (
    MATRICES,
    Factor,
    apply_all,
    gathered,
    matrix_of,
    one_pass,
    repeats,
)
from cirq_hamtest.samplers.simulators._reflections import holds_reflections

# The density matrix then takes 16 MB, and every channel passes over all of it.
MAX_DENSITY_QUBITS = 10
# On k qubits a superoperator costs 4^k for each entry, and U and its conjugate 2^(k + 1).
# Up to here, merging with neighbouring channels makes up for that.
_SUPEROPERATOR_QUBITS = 2
# Up to here a superoperator takes 1 MB, and squaring it is quicker than thousands of repeats.
_SQUARED_QUBITS = 4


def noisy_probabilities(
    operations: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid]
) -> np.ndarray:
    """The diagonal of the final density matrix."""
    mirror = _mirror(qubits)
    state = np.zeros((2,) * 2 * len(qubits), complex)
    state.flat[0] = 1
    factors = [factor for operation in operations for factor in _factors(operation, mirror)]
    merged = gathered(factors, 2 * _SUPEROPERATOR_QUBITS)
    state = apply_all(merged, state, [*qubits, *mirror.values()])
    return state.reshape(2 ** len(qubits), -1).diagonal().real


def superoperator(operation: cirq.Operation, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    """The operation's action on the flattened density matrix of these few qubits."""
    mirror, size = _mirror(qubits), 4 ** len(qubits)
    identity = np.eye(size, dtype=complex).reshape((2,) * 2 * len(qubits) + (size,))
    product = apply_all(_factors(operation, mirror), identity, [*qubits, *mirror.values()])
    return product.reshape(size, size)


def _mirror(qubits: Sequence[cirq.Qid]) -> dict[cirq.Qid, cirq.NamedQubit]:
    """The density matrix is a vector on each qubit and its mirror, where a channel is a matrix."""
    return {qubit: cirq.NamedQubit(f"mirror of {qubit!r}") for qubit in qubits}


def _factors(operation: cirq.Operation, mirror: dict[cirq.Qid, cirq.NamedQubit]) -> list[Factor]:
    qubits, mirrors = operation.qubits, tuple(mirror[qubit] for qubit in operation.qubits)
    gate = operation.gate
    if isinstance(gate, cirq.KrausChannel):
        # Google's noise is full of these, which cannot be hashed but are cheap to read.
        return [(_superoperator(gate._kraus_()), (*qubits, *mirrors))]
    if hasattr(gate, "_kraus_") or hasattr(gate, "_mixture_"):
        channel = MATRICES.get(("channel", gate), lambda: _superoperator(cirq.kraus(gate, ())))
        if channel is not None:
            return [(channel, (*qubits, *mirrors))]
    matrix = matrix_of(operation)
    if matrix is not None:
        if len(qubits) > _SUPEROPERATOR_QUBITS:
            return [(matrix, qubits), (matrix.conj(), mirrors)]
        return [(_superoperator([matrix]), (*qubits, *mirrors))]
    block = operation.untagged
    if isinstance(block, cirq.CircuitOperation):
        if len(qubits) <= _SQUARED_QUBITS and repeats(block) > 1 and holds_reflections(block):
            body, times = one_pass(block).freeze(), repeats(block)
            doublings = (j for j in range(times.bit_length()) if times >> j & 1)
            return [(_doubled(body, j), (*qubits, *mirrors)) for j in doublings]
        once = [f for part in one_pass(block).all_operations() for f in _factors(part, mirror)]
        return gathered(once, 2 * _SUPEROPERATOR_QUBITS) * repeats(block)
    parts = cirq.decompose_once(operation, None)
    if parts is None:
        raise ValueError(f"{operation} has no unitary or channel to simulate. Run it on a device.")
    return [factor for part in parts for factor in _factors(part, mirror)]


def _doubled(body: cirq.FrozenCircuit, doublings: int) -> np.ndarray:
    """The superoperator of 2^doublings repeats, on the body's sorted qubits."""

    def compute() -> np.ndarray:
        if doublings:
            return np.linalg.matrix_power(_doubled(body, doublings - 1), 2)
        return superoperator(cirq.CircuitOperation(body), sorted(body.all_qubits()))

    return MATRICES.get(("repeats", body, doublings), compute)


def _superoperator(kraus: Sequence[np.ndarray]) -> Any:
    """None if there are no Kraus operators."""
    stack = np.array(kraus)
    if not len(stack):
        return None
    return np.einsum("kab,kcd->acbd", stack, stack.conj()).reshape(stack[0].size, -1)
