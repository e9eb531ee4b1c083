"""What every black box offers."""

import abc
import math
from collections.abc import Iterable, Sequence

import cirq

from cirq_hamtest import _checks
from cirq_hamtest.gates._query import query

# Up to this width, a box that knows its own operations checks the stated bound against them. That
# diagonalises a matrix of 256 rows, and each further qubit takes 8 times as long.
CHECKED_QUBITS = 8


class Box(abc.ABC):
    """Something that evolves qubits under an unknown Hamiltonian.

    Protocols use the attributes below, and treat the operations as opaque.

    Attributes:
        qubits: The qubits, in the order that Pauli labels use.
        norm_bound: The assumed bound on half the spread of H's eigenvalues, or None.
        local_bound: The assumed bound on the sum of the |coefficients| of the terms that touch any
            one qubit, or None.
        reversible: Whether times may be negative.
        controllable: Whether the box has a controlled evolution of its own.
        takes_fields: Whether a static field can act together with H.
        time_step: Times must be whole multiples of this. None if any time will do.
        min_time: The shortest time other than 0. None if any time will do.
        has_steady_noise: Whether twice the time is the same operations twice, and so twice the
            noise.
        is_cycle: Whether time counts the repeats of a circuit.
        is_additive: Whether, as the box is built, two evolutions in a row are one for their total
            time. If not, protocols check that before they blame anything else.
        objection: Why no protocol can work on it, if its own operations show that.
    """

    reversible = False
    controllable = False
    takes_fields = False
    time_step: float | None = None
    min_time: float | None = None
    has_steady_noise = False
    is_cycle = False
    is_additive = False
    objection = ""

    def __init__(
        self, qubits: Iterable[cirq.Qid], norm_bound: float | None, local_bound: float | None
    ) -> None:
        self.qubits = _checks.distinct_qubits("qubits", qubits)
        self.norm_bound = _bound("norm_bound", norm_bound)
        self.local_bound = _bound("local_bound", local_bound)

    @abc.abstractmethod
    def _evolve(self, time: float) -> cirq.OP_TREE:
        """The operations for exp(-i H time)."""

    def _evolve_in_field(self, time: float, field: cirq.PauliSum) -> cirq.OP_TREE:
        raise NotImplementedError

    def _evolve_controlled(self, time: float, control: cirq.Qid) -> cirq.OP_TREE:
        raise NotImplementedError

    def evolve(self, time: float) -> cirq.Operation:
        """Returns one operation for exp(-i H time). At time 0 it does nothing at all.

        Raises:
            ValueError: The box does not allow that time.
        """
        time = self._checked_time(time)
        return self._query(self._evolve(time) if time else [], time)

    def evolve_in_field(self, time: float, field: cirq.PauliSum) -> cirq.Operation:
        """Returns one operation for exp(-i (H + field) time)."""
        if not self.takes_fields:
            raise ValueError(f"{self!r} takes no fields. Give a CircuitBox `with_field`.")
        return self._query(self._evolve_in_field(self._checked_time(time), field), time)

    def evolve_controlled(self, time: float, control: cirq.Qid) -> cirq.Operation:
        """Returns the box's own evolution under H's traceless part, where `control` is 1."""
        if not self.controllable:
            raise ValueError(f"{self!r} is not controllable. Use ControlizedEvolutionGate.")
        return self._query(
            self._evolve_controlled(self._checked_time(time), control), time, control
        )

    def _checked_time(self, time: float) -> float:
        time = _checks.real("time", time)
        if time < 0 and not self.reversible:
            raise ValueError(
                f"time is {time}, but the box runs forward only. "
                "Declare reversible=True if it can run backward."
            )
        if self.time_step and not math.isclose(
            time / self.time_step, round(time / self.time_step), rel_tol=1e-9
        ):
            raise ValueError(f"time is {time}, but it must be a multiple of {self.time_step:g}.")
        if self.min_time and 0 < abs(time) < self.min_time * (1 - 1e-9):
            raise ValueError(f"time is {time}, below the box's min_time of {self.min_time:g}.")
        return time

    def _query(self, body: cirq.OP_TREE, time: float, *controls: cirq.Qid) -> cirq.Operation:
        qubits = (*controls, *self.qubits)
        operation = query(body, qubits, time)
        check_within(operation.qubits, qubits, "The box's evolution")
        return operation

    def _warn_if_above_bound(self, half_spread: float, remedy: str) -> None:
        """Counts cannot always show a false bound: a fast evolution can pass for a slow one."""
        # 1% lets a bound pass that was rounded to three digits.
        if self.norm_bound is not None and half_spread > 1.01 * self.norm_bound:
            message = (
                f"norm_bound is {self.norm_bound:g}, but half the spread of the energies is "
                f"{half_spread:.3g}, so no result can be trusted. {remedy}"
            )
            _checks.warn(message)

    def __repr__(self) -> str:
        arguments = [f"[{_checks.listing(self.qubits, 4)}]"]
        if self.norm_bound is not None:
            arguments.append(f"norm_bound={self.norm_bound:g}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def check_within(used: Iterable[cirq.Qid], qubits: Sequence[cirq.Qid], what: str) -> None:
    # Google's analog gates also act on couplers, which stand for the qubits that they join.
    touched = (q for qid in used for q in getattr(qid, "qubits", [qid]))
    _checks.within(touched, qubits, what)


def _bound(name: str, value: float | None) -> float | None:
    return None if value is None else _checks.non_negative(name, value)


def checked_body(body: cirq.OP_TREE, what: str) -> cirq.FrozenCircuit:
    """Refuses a user's operations if they cannot be an evolution."""
    circuit = unmeasured_circuit(body, what)
    names = sorted(cirq.parameter_names(circuit))
    if names:
        raise ValueError(f"{what} has the free symbols {_checks.listing(names)}. Resolve them.")
    return circuit


def unmeasured_circuit(body: cirq.OP_TREE, what: str) -> cirq.FrozenCircuit:
    """As `checked_body`, but it may have free symbols."""
    try:
        is_circuit = isinstance(body, cirq.AbstractCircuit)
        circuit = body.freeze() if is_circuit else cirq.FrozenCircuit(body)  # type: ignore[union-attr]
    except TypeError as error:
        raise TypeError(
            f"{what} is {body!r}, not operations. Give gates applied to qubits, or a circuit."
        ) from error
    if cirq.is_measurement(circuit):
        raise ValueError(f"{what} holds a measurement. Remove it: protocols do the measuring.")
    return circuit
