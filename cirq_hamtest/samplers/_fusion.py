"""Multiplies blocks of operations into single matrices, in double precision, with a cache."""

from collections.abc import Collection, Iterable, Sequence

import cirq
import numpy as np

from cirq_hamtest.paulis._dense import apply_matrix
from cirq_hamtest.samplers._cache import Cache, uncompared

# Such a matrix takes 16 MB, and squaring it 1e9 multiplications. Each further qubit costs 8 times.
MAX_FUSED_QUBITS = 10

Factor = tuple[np.ndarray, Sequence[cirq.Qid]]


MATRICES = Cache(2**28, lambda matrix: 0 if matrix is None else matrix.nbytes)


def matrix_of(operation: cirq.Operation) -> np.ndarray | None:
    """The unitary of an operation on its own qubits, or None if it has none."""
    block = operation.untagged
    key = block if operation.gate is None else operation.gate
    return MATRICES.get((key, uncompared([[block]])), lambda: _compute(block))


def _compute(operation: cirq.Operation) -> np.ndarray | None:
    if isinstance(operation, cirq.CircuitOperation):
        parts = list(one_pass(operation).all_operations())
        matrix = fuse(parts, operation.qubits)
        return None if matrix is None else np.linalg.matrix_power(matrix, repeats(operation))
    parts = [] if hasattr(operation.gate, "_unitary_") else cirq.decompose_once(operation, [])
    if parts and all(set(part.qubits) <= set(operation.qubits) for part in parts):
        return fuse(parts, operation.qubits)
    return cirq.unitary(operation, None)


def qubits_of(operation: cirq.Operation) -> Collection[cirq.Qid]:
    """In any order. A `CircuitOperation` sorts its qubits anew each time that it is asked."""
    block = operation.untagged
    if isinstance(block, cirq.CircuitOperation) and not block.qubit_map:
        return block.circuit.all_qubits()
    return operation.qubits


def repeats(block: cirq.CircuitOperation) -> int:
    return abs(int(block.repetitions))


def one_pass(block: cirq.CircuitOperation) -> cirq.AbstractCircuit:
    """The circuit that the block runs `repeats(block)` times."""
    if block.repetitions >= 0 and not block.qubit_map and not block.param_resolver:
        return block.circuit
    sign = -1 if block.repetitions < 0 else 1
    return block.replace(repetitions=sign, repetition_ids=None).mapped_circuit()


def fuse(operations: Iterable[cirq.Operation], qubits: Sequence[cirq.Qid]) -> np.ndarray | None:
    """The product of the operations, or None if one has no unitary."""
    factors = []
    for operation in operations:
        matrix = matrix_of(operation)
        if matrix is None:
            return None
        factors.append((matrix, operation.qubits))
    if len(factors) == 1 and tuple(factors[0][1]) == tuple(qubits):
        return factors[0][0]
    size = 2 ** len(qubits)
    identity = np.eye(size, dtype=complex).reshape((2,) * len(qubits) + (size,))
    return apply_all(gathered(factors), identity, qubits).reshape(size, size)


def apply_all(
    factors: Iterable[Factor], tensor: np.ndarray, qubits: Sequence[cirq.Qid]
) -> np.ndarray:
    axis = {qubit: i for i, qubit in enumerate(qubits)}
    for matrix, targets in factors:
        tensor = apply_matrix(matrix, tensor, [axis[qubit] for qubit in targets])
    return tensor


def gathered(factors: Iterable[Factor], width: int = 2) -> list[Factor]:
    """Merges each factor into the last one that it touches, while that stays narrow.

    A factor may always join a wider one that holds all its qubits, up to 6.
    """
    merged: list[Factor] = []
    last: dict[cirq.Qid, int] = {}
    for matrix, qubits in factors:
        place = max((last.get(qubit, -1) for qubit in qubits), default=-1)
        if place >= 0:
            earlier, held = merged[place]
            joint = (*held, *(qubit for qubit in qubits if qubit not in held))
            if len(joint) <= max(width, min(len(held), 6)):
                extra = len(joint) - len(held)
                if extra:
                    earlier = _widened(earlier, extra)
                tensor = earlier.reshape((2,) * len(joint) + (-1,))
                product = apply_matrix(matrix, tensor, [joint.index(qubit) for qubit in qubits])
                merged[place] = product.reshape(earlier.shape), joint
                last.update(dict.fromkeys(qubits, place))
                continue
        merged.append((matrix, tuple(qubits)))
        last.update(dict.fromkeys(qubits, len(merged) - 1))
    return merged


def _widened(matrix: np.ndarray, qubits: int) -> np.ndarray:
    """The matrix with idle qubits after its own. `np.kron` takes several times as long."""
    size = len(matrix) * 2**qubits
    return (matrix[:, None, :, None] * np.eye(2**qubits)[:, None]).reshape(size, size)
