"""The base class of protocols that query a black box."""

import functools
from typing import Any, ClassVar, TypeVar

import attrs

from cirq_hamtest.boxes._box import Box
from cirq_hamtest.execution._protocol import Protocol
from cirq_hamtest.gates._evolution import QSIM_MATRIX_QUBITS
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)

# Past this, a dense fit is out of reach, so a refusal points to the lattice protocols.
NARROW_QUBITS = 8
_HOW_TO_BOUND = {
    "norm_bound": "The sum of the |coefficients| of all the terms that the device may have",
    "local_bound": "The largest sum of the |coefficients| of the terms that may touch one qubit",
}


@attrs.frozen(slots=False, eq=False)
class BoxProtocol(Protocol[R]):
    """An experiment on a black box.

    Args:
        box: What evolves the qubits.
        checks: Whether to check the assumptions about the box. False leaves the ideal protocol.
    """

    box: Box = attrs.field()
    checks: bool = attrs.field(default=True, kw_only=True, converter=bool)

    _needed_bound: ClassVar[str] = "norm_bound"

    @box.validator
    def _check_box(self, _: Any, box: Any) -> None:
        if not isinstance(box, Box):
            raise TypeError(
                f"box is a {type(box).__name__}, not a black box. Wrap a Hamiltonian in "
                "HamiltonianBox, or your own operations in CircuitBox or CycleBox."
            )
        if not self._uses_a_bound:
            return
        if getattr(box, self._needed_bound) is None:
            raise ValueError(
                f"{type(self).__name__} needs a {self._needed_bound}, and {box!r} has none. "
                f"{_HOW_TO_BOUND[self._needed_bound]} will do: take them from its design values, "
                "in radians a unit of time, which is 2π times a frequency."
            )
        if box.objection and self.checks:
            raise ValueError(box.objection)

    @property
    def _uses_a_bound(self) -> bool:
        return True

    @property
    def _assumed_bound(self) -> float:
        return float(getattr(self.box, self._needed_bound))

    @functools.cached_property
    def _bound(self) -> float:
        """The box's bound, raised to epsilon so that H = 0 too has a time scale."""
        step = self.box.time_step
        return max(self._assumed_bound, min(self.epsilon, 0.5 / step) if step else self.epsilon)

    @property
    def _coarsest_epsilon(self) -> float:
        return self._bound

    @property
    def _could_be_a_lattice(self) -> bool:
        is_wide = len(self.box.qubits) > NARROW_QUBITS
        return is_wide and self._needed_bound == "norm_bound" and not self.box.is_cycle

    @property
    def _simulator(self) -> str:
        return "qsim" if len(self.box.qubits) <= QSIM_MATRIX_QUBITS else "expansion"

    def _description(self) -> dict[str, Any]:
        fields = super()._description()
        # A device's limit may lower max_time. The circuits then show whether that matters.
        fields.pop("max_time", None)
        # Checks have places of their own, so a journal may go on with them or without.
        del fields["box"], fields["checks"]
        box: dict[str, Any] = {"qubits": self.box.qubits}
        if self._uses_a_bound:
            box[self._needed_bound] = self._assumed_bound
        if self.box.min_time:
            box["min_time"] = self.box.min_time
        return {"protocol": fields.pop("protocol"), **box, **fields}
