"""Controlled evolution from uncontrolled queries (Zhao, section 7)."""

import math
import typing
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.gates._query import Composite
from cirq_hamtest.paulis._labels import GATES, LETTERS
from cirq_hamtest.paulis._terms import pauli_matrices

# Each step has a random Pauli of its own, so memory and time grow with them.
MAX_STEPS = 10**7
# A step's matrix then takes 16 MB.
_MAX_UNITARY_QUBITS = 10
# The entries of the steps that are multiplied at once: 32 MB.
_CHUNK_ENTRIES = 2**21


class Evolver(typing.Protocol):
    """The part of a black box that gates are built from."""

    qubits: tuple[cirq.Qid, ...]
    reversible: bool
    controllable: bool
    time_step: float | None

    @property
    def norm_bound(self) -> float | None: ...

    def evolve(self, time: float) -> cirq.Operation: ...

    def evolve_controlled(self, time: float, control: cirq.Qid) -> cirq.Operation: ...


def norm_bound_of(box: Evolver) -> float:
    if box.norm_bound is None:
        raise ValueError(
            f"{box!r} has no norm_bound, which sets the length of each query. Give it one: the sum "
            "of the |coefficients| of all the terms that it may have will do."
        )
    return box.norm_bound


def twirl_steps(angle: float, diamond_error: float) -> int:
    """Equation 112, where `angle` bounds |H| t."""
    return max(1, math.ceil(_checks.significant(angle**2 / diamond_error)))


def _bits(values: Iterable[int]) -> tuple[int, ...]:
    bits = tuple(values)
    if not bits or any(bit not in (0, 1) for bit in bits):
        raise ValueError(
            f"control_values is {bits}. Give a 0 or a 1 for each control, such as (1,)."
        )
    return tuple(map(int, bits))


@attrs.frozen(slots=False, cache_hash=True, repr=False)
class ControlizedEvolutionGate(Serializable, Composite):
    """Controlled exp(-i H0 t), for H's traceless part H0, from uncontrolled queries.

    It repeats a short step. Where the controls do not match, a random Pauli on either side of each
    step averages the evolution away. Averaged over seeds, the gate is within (norm_bound t)^2 /
    steps of the controlled evolution in half the diamond norm (proved). Any one seed errs by about
    the square root of that, so use a fresh seed for each use. `from_box` is the usual way in.

    The gate acts on the controls and then on the targets.

    Args:
        step: The operation for exp(-i H t / steps).
        targets: Its qubits, in order.
        steps: How often it is repeated.
        control_values: The values of the controls at which the targets evolve.
        seed: Fixes the Paulis.
    """

    step: cirq.Operation
    targets: tuple[cirq.Qid, ...] = attrs.field(**_checks.checked(_checks.distinct_qubits))
    steps: int = attrs.field(**_checks.checked(_checks.counting))
    control_values: tuple[int, ...] = attrs.field(default=(1,), converter=_bits)
    seed: int = attrs.field(default=0, **_checks.checked(_checks.whole))

    def __attrs_post_init__(self) -> None:
        _checks.within(self.step.qubits, self.targets, "step")
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"{self.steps:,} steps are past the limit of {MAX_STEPS:,}. Allow a larger "
                "diamond_error, or evolve for a shorter time."
            )

    @classmethod
    def from_box(
        cls,
        box: Evolver,
        time: float,
        *,
        diamond_error: float = 1e-2,
        control_values: Iterable[int] = (1,),
        seed: int | None = None,
    ) -> "ControlizedEvolutionGate":
        """Takes enough steps of the box's evolution for this error in half the diamond norm."""
        angle = norm_bound_of(box) * _checks.real("time", time)
        steps = twirl_steps(angle, _checks.positive("diamond_error", diamond_error))
        seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        return cls(box.evolve(time / steps), box.qubits, steps, _bits(control_values), seed)

    def parts(self) -> Iterable[tuple[cirq.Operation, int]]:
        return [(self.step, self.steps)]

    def _paulis(self) -> np.ndarray:
        """Codes for each step, from the raw bit stream, which NumPy keeps stable."""
        size = self.steps * len(self.targets)
        words = np.random.PCG64(self.seed).random_raw(-(-size // 8))
        return (words.astype("<u8").view(np.uint8)[:size] & 3).reshape(self.steps, -1)

    def _num_qubits_(self) -> int:
        return len(self.control_values) + len(self.targets)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.OP_TREE]:
        controls, targets = qubits[: len(self.control_values)], qubits[len(self.control_values) :]
        step = self.step
        if tuple(targets) != self.targets:
            step = step.transform_qubits(dict(zip(self.targets, targets, strict=True)))
        for codes in self._paulis():
            paulis = [
                GATES[LETTERS[c]](qubit) for c, qubit in zip(codes, targets, strict=True) if c
            ]
            # The Pauli acts everywhere, and once more where the controls match (equation 114).
            twirl = paulis + [
                p.controlled_by(*controls, control_values=self.control_values) for p in paulis
            ]
            yield twirl, step, twirl

    def _has_unitary_(self) -> bool:
        return cirq.has_unitary(self.step)

    def _unitary_(self) -> np.ndarray | None:
        """The product of the decomposition's gates, which is block diagonal in the controls."""
        if self._num_qubits_() > _MAX_UNITARY_QUBITS or not self._has_unitary_():
            return NotImplemented
        step = cirq.Circuit(self.step).unitary(self.targets, self.targets)
        twirled, paulis = np.eye(len(step)), self._paulis()
        chunk = max(1, _CHUNK_ENTRIES // step.size)
        for start in range(0, self.steps, chunk):
            twirled = _twirled_product(step, paulis[start : start + chunk]) @ twirled
        matching = np.zeros(2 ** len(self.control_values))
        matching[cirq.big_endian_bits_to_int(self.control_values)] = 1
        evolved = np.linalg.matrix_power(step, self.steps)
        return np.kron(np.diag(matching), evolved) + np.kron(np.diag(1 - matching), twirled)

    def _circuit_diagram_info_(self, args: Any) -> tuple[str, ...]:
        controls = ("@" if value else "(0)" for value in self.control_values)
        return (*controls, str(self), *(f"#{i + 1}" for i in range(1, len(self.targets))))

    def __str__(self) -> str:
        return f"twirl({self.steps})"

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._json_dict_().items())
        return f"cirq_hamtest.ControlizedEvolutionGate({fields})"


def _twirled_product(step: np.ndarray, paulis: np.ndarray) -> np.ndarray:
    """Multiplies P step P over the rows in pairs, working out each distinct pair once."""
    _, first, order = np.unique(paulis @ 4 ** np.arange(paulis.shape[1]), True, True)
    matrices = pauli_matrices(paulis[first])
    table = matrices @ step @ matrices
    tail = np.eye(len(step))
    while len(order) > 1:
        if len(order) % 2:
            tail, order = tail @ table[order[-1]], order[:-1]
        pairs, order = np.unique(order[1::2] * len(table) + order[::2], return_inverse=True)
        table = table[pairs // len(table)] @ table[pairs % len(table)]
    return tail @ table[order[0]]
