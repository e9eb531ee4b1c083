"""Ways to write any two-qubit unitary with one kind of two-qubit gate, up to a global phase."""

from collections.abc import Callable, Iterable, Iterator

import attrs
import cirq
import cirq_google
import numpy as np

# A one-qubit matrix or a two-qubit gate, and which of the two qubits it acts on.
Step = tuple[np.ndarray | cirq.Gate, tuple[int, ...]]
Entangler = Callable[[np.ndarray], list[Step]]

_PAIR = cirq.LineQubit.range(2)
# In radians. Cirq's own synthesis leaves out an interaction below this too.
_NEGLIGIBLE = 1e-8
_X, _Z, _HADAMARD, _S = map(cirq.unitary, (cirq.X, cirq.Z, cirq.H, cirq.S))


def _steps(operations: Iterable[cirq.Operation]) -> list[Step]:
    return [
        (cirq.unitary(op) if len(op.qubits) == 1 else op.gate, tuple(map(_PAIR.index, op.qubits)))  # type: ignore[misc,arg-type]
        for op in operations
        if op.qubits
    ]


def _with_czs(matrix: np.ndarray) -> list[cirq.Operation]:
    return cirq.two_qubit_matrix_to_cz_operations(*_PAIR, matrix, allow_partial_czs=False)  # type: ignore[call-arg,misc,arg-type]


def _on_each(first: np.ndarray, second: np.ndarray) -> list[Step]:
    return [(first, (0,)), (second, (1,))]


@attrs.frozen
class ByGateset:
    """Leaves the choice to a target gate set."""

    gateset: cirq.CompilationTargetGateset

    def __call__(self, matrix: np.ndarray) -> list[Step]:
        # Not a MatrixGate: a gateset accepts one that equals CZ, and Engine cannot serialise it.
        circuit = cirq.Circuit(_with_czs(matrix))
        compiled = cirq.optimize_for_target_gateset(circuit, gateset=self.gateset)
        return _steps(compiled.all_operations())


@attrs.frozen
class _AnyAngle:
    """Uses a power of XX or of ZZ, between 0 and 1/2, for each of the three Cartan coefficients."""

    gate: cirq.XXPowGate | cirq.ZZPowGate

    def __call__(self, matrix: np.ndarray) -> list[Step]:
        kak = cirq.kak_decomposition(matrix)
        steps = _on_each(*kak.single_qubit_operations_before)
        # Each takes its Pauli to X, up to a sign that the two qubits cancel.
        for to_x, angle in zip((_X, _S, _HADAMARD), kak.interaction_coefficients, strict=True):
            if abs(angle) < _NEGLIGIBLE:
                continue
            # A power of XX is exp(-i angle XX). A Z on either side of it changes the sign.
            first, second = _Z @ to_x if angle > 0 else to_x, to_x
            if isinstance(self.gate, cirq.ZZPowGate):
                first, second = _HADAMARD @ first, _HADAMARD @ second
            exponent = min(round(2 * abs(angle) / np.pi, 14), 0.5)
            steps += _on_each(first, second)
            steps.append((self.gate**exponent, (0, 1)))
            steps += _on_each(first.conj().T, second.conj().T)
        return steps + _on_each(*kak.single_qubit_operations_after)


@attrs.frozen(eq=False)
class _ForEachCz:
    """Puts the same steps in the place of each CZ."""

    steps: list[Step]

    def __call__(self, matrix: np.ndarray) -> list[Step]:
        steps: list[Step] = []
        for gate, places in _steps(_with_czs(matrix)):
            steps += self.steps if len(places) == 2 else [(gate, places)]
        return steps


def _cz_from(gate: cirq.Gate) -> _ForEachCz | None:
    """None unless the gate, once or twice, is a CZ between one-qubit gates."""
    matrix, once = cirq.unitary(gate), (gate, (0, 1))
    tries: list[tuple[list[Step], np.ndarray]] = [([once], matrix)]
    for between in map(cirq.unitary, (cirq.X**0.5, cirq.X)):
        twice = matrix @ np.kron(between, np.eye(2)) @ matrix
        tries.append(([once, (between, (0,)), once], twice))
    wanted = cirq.kak_decomposition(cirq.CZ)
    for steps, product in tries:
        found = cirq.kak_decomposition(product)
        difference = np.subtract(found.interaction_coefficients, wanted.interaction_coefficients)
        if np.abs(difference).max() < _NEGLIGIBLE:
            return _ForEachCz(
                [
                    *_on_each(*wanted.single_qubit_operations_before),
                    *_on_each(*map(np.linalg.inv, found.single_qubit_operations_before)),
                    *steps,
                    *_on_each(*map(np.linalg.inv, found.single_qubit_operations_after)),
                    *_on_each(*wanted.single_qubit_operations_after),
                ]
            )
    return None


def choices(declared: Iterable[cirq.Gate]) -> Iterator[tuple[cirq.Gate, Entangler]]:
    """Each way, after a gate that a device must accept for it. `declared` are the device's own."""
    yield cirq.CZ, ByGateset(cirq.CZTargetGateset())
    for gate in (cirq.XXPowGate(), cirq.ZZPowGate()):
        yield gate**0.3, _AnyAngle(gate)
    yield cirq.SQRT_ISWAP, ByGateset(cirq.SqrtIswapTargetGateset())
    yield cirq.SQRT_ISWAP_INV, ByGateset(cirq.SqrtIswapTargetGateset(use_sqrt_iswap_inv=True))
    fixed = [cirq.CNOT, cirq.XX**0.5, cirq.YY**0.5, cirq.ZZ**0.5, cirq.ISWAP, cirq.ISWAP_INV]
    for candidate in (*fixed, *declared):
        entangler = _cz_from(candidate)
        if entangler is not None:
            yield candidate, entangler
    yield cirq_google.SYC, ByGateset(cirq_google.SycamoreTargetGateset())
