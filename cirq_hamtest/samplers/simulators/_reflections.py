"""State vectors of circuits that repeat `ReflectionGate`s, in double precision.

A reflection is applied as two Walsh transforms, with no work qubits. A repeated block that keeps
the state in a subspace of few dimensions, as a Grover step does, is raised to its power there.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence

import cirq
import numpy as np

from cirq_hamtest.gates._reflection import ReflectionGate, bell_signs, reflected
from cirq_hamtest.paulis._dense import apply_matrix
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of, one_pass, repeats

# Up to here, a power of a block's whole matrix takes less time than a few of its gates.
_MATRIX_QUBITS = 6
# A Grover step needs two dimensions, and one more if the state does not start in its plane. Past
# this many, the block is applied repeat by repeat.
_MOST_DIMENSIONS = 4
# A subspace counts as closed if a repeat moves no more than this amplitude out of it. A million
# repeats then err by 1e-6, and rounding in a block of thousands of gates stays below it.
_LEAK = 1e-12

# A narrow block's matrix; or for a block and a state, their subspace or their result.
_KNOWN = Cache(2**28, lambda arrays: sum(array.nbytes for array in arrays))
_SIGNS = Cache(2**26, lambda signs: signs.nbytes)


def reflected_state(
    operations: Sequence[cirq.Operation], measured: Iterable[cirq.Qid]
) -> tuple[np.ndarray, list[cirq.Qid]] | None:
    """The final state from |0...0>, and its qubits, which leave out the work qubits.

    Returns None unless the circuit repeats reflections, whose work qubits nothing else uses, among
    unitaries that are narrow enough to have a matrix.
    """
    if not any(map(holds_reflections, operations)):
        return None
    used, work = set(measured), set[cirq.Qid]()
    for operation in {id(leaf): leaf for leaf in _leaves(operations)}.values():
        if isinstance(operation.gate, ReflectionGate):
            used.update(operation.qubits[: 2 * operation.gate.num_pairs])
            work.update(operation.qubits[2 * operation.gate.num_pairs :])
        elif len(operation.qubits) > MAX_FUSED_QUBITS or matrix_of(operation) is None:
            return None
        else:
            used.update(operation.qubits)
    if used & work:
        return None
    qubits = sorted(used)
    state = np.zeros((2,) * len(qubits), complex)
    state.flat[0] = 1
    return _applied(operations, state, tuple(qubits)), qubits


def check_pairs(circuit: cirq.AbstractCircuit) -> None:
    """Refuses repeated reflections so wide that their decomposition would take hours to run."""
    if len(circuit.all_qubits()) <= 2 * MAX_FUSED_QUBITS:
        return
    gates = (leaf.gate for leaf in _leaves(filter(holds_reflections, circuit.all_operations())))
    pairs = max((gate.num_pairs for gate in gates if isinstance(gate, ReflectionGate)), default=0)
    if pairs > MAX_FUSED_QUBITS:
        raise ValueError(
            f"The circuit repeats reflections of {pairs} Bell pairs, and this simulator is limited "
            f"to {MAX_FUSED_QUBITS}. Use fewer qubits, or BellTester, which simulates at any width."
        )


def holds_reflections(operation: cirq.Operation) -> bool:
    """Whether it is a block with a reflection in it."""
    return operation.gate is None and any(
        isinstance(leaf.gate, ReflectionGate) for leaf in _leaves([operation])
    )


def _leaves(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    """A tagged block counts as a leaf: it is a query of the box, and has a matrix of its own."""
    for operation in operations:
        if isinstance(operation, cirq.CircuitOperation):
            yield from _leaves(one_pass(operation).all_operations())
        else:
            yield operation


def _applied(
    operations: Iterable[cirq.Operation], state: np.ndarray, qubits: tuple[cirq.Qid, ...]
) -> np.ndarray:
    for operation in operations:
        if isinstance(operation, cirq.CircuitOperation):
            state = _repeated(one_pass(operation).freeze(), repeats(operation), state, qubits)
        elif isinstance(operation.gate, ReflectionGate):
            pairs = operation.qubits[: 2 * operation.gate.num_pairs]
            state = _reflected(operation.gate, state, [qubits.index(qubit) for qubit in pairs])
        else:
            axes = [qubits.index(qubit) for qubit in operation.qubits]
            state = apply_matrix(matrix_of(operation), state, axes)  # type: ignore[arg-type]
    return state


def _reflected(gate: ReflectionGate, state: np.ndarray, axes: list[int]) -> np.ndarray:
    signs = _SIGNS.get(gate, lambda: bell_signs(gate))
    order = [*(axis for axis in range(state.ndim) if axis not in axes), *axes]
    moved = state.transpose(order)
    result = reflected(moved.reshape(-1, *signs.shape), signs)
    return result.reshape(moved.shape).transpose(np.argsort(order))


def _repeated(
    body: cirq.FrozenCircuit, times: int, state: np.ndarray, qubits: tuple[cirq.Qid, ...]
) -> np.ndarray:
    """The circuits of one run begin alike, so what is worked out for a state is kept."""
    if len(qubits) <= _MATRIX_QUBITS:
        (matrix,) = _KNOWN.get((body, qubits), lambda: (_matrix(body, qubits),))
        return apply_matrix(np.linalg.matrix_power(matrix, times), state, range(len(qubits)))
    key = body, qubits, hashlib.sha256(state.tobytes()).digest()
    operations = list(body.all_operations())

    def one_by_one() -> tuple[np.ndarray]:
        result = state
        for _ in range(times):
            result = _applied(operations, result, qubits)
        return (result,)

    has_blocks = any(isinstance(operation, cirq.CircuitOperation) for operation in operations)
    if has_blocks or times > 100 * _MOST_DIMENSIONS:
        subspace = _KNOWN.get(key, lambda: _closed_subspace(operations, state, qubits))
        if subspace:
            basis, matrix = subspace
            return (np.linalg.matrix_power(matrix, times)[:, 0] @ basis).reshape(state.shape)
    return _KNOWN.get((*key, times), one_by_one)[0]


def _matrix(body: cirq.FrozenCircuit, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
    size = 2 ** len(qubits)
    identity = np.eye(size, dtype=complex).reshape((2,) * len(qubits) + (size,))
    return _applied(body.all_operations(), identity, qubits).reshape(size, size)


def _closed_subspace(
    operations: list[cirq.Operation], state: np.ndarray, qubits: tuple[cirq.Qid, ...]
) -> tuple[np.ndarray, ...]:
    """Arnoldi's iteration: orthonormal rows, from `state` on, and the operations' matrix on them.

    Returns nothing if the subspace does not close.
    """
    basis = state.reshape(1, -1)
    matrix = np.zeros((_MOST_DIMENSIONS + 1, _MOST_DIMENSIONS), complex)
    for size in range(1, _MOST_DIMENSIONS + 1):
        rest = _applied(operations, basis[-1].reshape(state.shape), qubits).ravel()
        # A second pass removes what rounding left of the first.
        for _ in range(2):
            overlaps = basis.conj() @ rest
            rest = rest - overlaps @ basis
            matrix[:size, size - 1] += overlaps
        leak = np.linalg.norm(rest)
        if leak < _LEAK:
            return basis, matrix[:size, :size]
        matrix[size, size - 1] = leak
        basis = np.vstack([basis, rest / leak])
    return ()
