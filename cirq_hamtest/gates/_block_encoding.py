"""Block encodings, and the ways to combine them."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_hamtest._json import Serializable, as_tuple
from cirq_hamtest.gates._polynomials import Approximation, phases
from cirq_hamtest.gates._query import Composite

# An operation, and whether a control must reach it. Without those, the rest multiply to nothing.
Step = tuple[cirq.Operation, bool]
# The name of the one encoding that has no inverse, as its box may run forward only.
LOGARITHM = "i log U"


def _steps(steps: Iterable[Sequence[Any]]) -> tuple[Step, ...]:
    return tuple((operation, bool(is_core)) for operation, is_core in steps)


@attrs.frozen(kw_only=True, slots=False, cache_hash=True, repr=False)
class BlockEncodingGate(Serializable, Composite):
    """A circuit whose top-left block, times `scale`, is within `error` of an operator.

    `BlockEncoder` makes them. The gate acts on its controls, its ancillas and then its targets;
    `operation` applies it to those. Controls and inverses never touch the box's own operations.

    Attributes:
        name: What is encoded.
        steps: The operations, each with whether a control must reach it.
        controls: The qubits added by `controlled_on`.
        ancillas: The block is where these start and end in 0.
        targets: The qubits of the operator.
        scale: The block is the operator divided by this.
        error: A bound in operator norm, in the operator's units, when the queries are exact.
        self_inverse: Whether the gate is its own inverse.
    """

    name: str
    steps: tuple[Step, ...] = attrs.field(converter=_steps)
    controls: tuple[cirq.Qid, ...] = attrs.field(default=(), converter=as_tuple)
    ancillas: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    targets: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    scale: float = attrs.field(default=1.0, converter=float)
    error: float = attrs.field(default=0.0, converter=float)
    self_inverse: bool = False

    @functools.cached_property
    def operation(self) -> cirq.Operation:
        """The gate on its own qubits."""
        return self.on(*self.controls, *self.ancillas, *self.targets)

    def controlled_on(self, control: cirq.Qid, value: int = 1) -> "BlockEncodingGate":
        """Returns the gate that acts only where `control` has this value."""

        @functools.cache
        def controlled(operation: cirq.Operation) -> cirq.Operation:
            if isinstance(operation.gate, BlockEncodingGate):
                return operation.gate.controlled_on(control, value).operation
            return operation.controlled_by(control, control_values=[value])

        steps = [(controlled(op) if is_core else op, is_core) for op, is_core in self.steps]
        return attrs.evolve(self, steps=steps, controls=(control, *self.controls))

    @functools.cached_property
    def _inverse(self) -> "BlockEncodingGate":
        if self.self_inverse:
            return self
        return attrs.evolve(self, steps=[(_inverse(op), core) for op, core in self.steps[::-1]])

    def __pow__(self, exponent: Any) -> "BlockEncodingGate":
        if exponent == -1 and self.name != LOGARITHM:
            return self._inverse
        return self if exponent == 1 else NotImplemented

    def parts(self) -> Iterable[tuple[cirq.Operation, int]]:
        return ((operation, 1) for operation, _ in self.steps)

    def _num_qubits_(self) -> int:
        return len(self.controls) + len(self.ancillas) + len(self.targets)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        if tuple(qubits) == self.operation.qubits:
            return [operation for operation, _ in self.steps]
        moved = dict(zip(self.operation.qubits, qubits, strict=True))
        return [operation.transform_qubits(moved) for operation, _ in self.steps]

    def _circuit_diagram_info_(self, args: Any) -> tuple[str, ...]:
        labels = ("@",) * len(self.controls) + ("|0>",) * len(self.ancillas)
        return (*labels, f"[{self.name}]", *(f"#{i + 1}" for i in range(1, len(self.targets))))

    def __str__(self) -> str:
        return f"<BlockEncodingGate of {self.name}, scale={self.scale:.4g}, error={self.error:.2g}>"

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._json_dict_().items())
        return f"cirq_hamtest.BlockEncodingGate({fields})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the summary, since the steps may take megabytes."""
        printer.text(str(self))


def _inverse(operation: cirq.Operation) -> cirq.Operation:
    if isinstance(operation.gate, BlockEncodingGate):
        return operation.gate._inverse.operation
    return cirq.inverse(operation)


def transformed(
    uses: Callable[[], BlockEncodingGate],
    polynomial: Approximation,
    spare: Callable[[int], cirq.Qid],
) -> BlockEncodingGate:
    """Applies an odd polynomial to a Hermitian block, by singular value transformation.

    Args:
        uses: Returns the encoding, anew for each use if it holds random twirls.
        polynomial: What to apply.
        spare: Returns the ancilla that follows so many others.
    """
    copies = [uses() for _ in range(polynomial.degree)]
    inner = copies[0]
    # This qubit runs the angles and their negatives together, which leaves the real part.
    sign = spare(len(inner.ancillas))
    mark = cirq.X(sign).controlled_by(*inner.ancillas, control_values=[0] * len(inner.ancillas))
    steps: list[Step] = [(cirq.H(sign), False)]
    for number, angle in enumerate(phases(polynomial)):
        if number:
            copy = copies[number - 1]
            # The other uses cancel in pairs when the rotations are switched off.
            steps.append(((copy if number % 2 else copy**-1).operation, number == len(copies)))
        steps += [(mark, False), (cirq.rz(2 * angle)(sign), True), (mark, False)]
    steps.append((cirq.H(sign), False))
    return BlockEncodingGate(
        name=inner.name, steps=steps, ancillas=(*inner.ancillas, sign), targets=inner.targets
    )


def difference(
    first: BlockEncodingGate, second: BlockEncodingGate, spare: Callable[[int], cirq.Qid]
) -> BlockEncodingGate:
    """Encodes one operator minus another. The two share their ancillas."""
    shared = max(first.ancillas, second.ancillas, key=len)
    choice = spare(len(shared))
    turn = cirq.ry(2 * math.atan(math.sqrt(second.scale / first.scale)))(choice)
    steps = [
        (turn, False),
        (first.controlled_on(choice, 0).operation, True),
        (second.controlled_on(choice, 1).operation, True),
        (cirq.Z(choice), True),
        (turn**-1, False),
    ]
    return BlockEncodingGate(
        name=f"{first.name} - {second.name}",
        steps=steps,
        ancillas=(*shared, choice),
        targets=first.targets,
        scale=first.scale + second.scale,
        error=first.error + second.error,
    )


def weighting(
    coefficients: np.ndarray, index: Sequence[cirq.Qid]
) -> tuple[cirq.Operation, cirq.Operation]:
    """For a linear combination: the reflection that loads its weights, and its phases."""
    padded = np.zeros(2 ** len(index), complex)
    padded[: len(coefficients)] = coefficients
    normal = np.sqrt(np.abs(padded) / np.abs(padded).sum())
    normal[0] += 1
    load = 2 * np.outer(normal, normal) / (normal @ normal) - np.eye(len(normal))
    phase = np.diag(np.exp(1j * np.angle(padded)))
    return cirq.MatrixGate(load).on(*index), cirq.MatrixGate(phase).on(*index)
