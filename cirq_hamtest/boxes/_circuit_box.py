"""Boxes made of the user's own operations."""

from collections.abc import Callable, Iterable
from typing import Any

import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.boxes._box import CHECKED_QUBITS, Box, checked_body

# In radians: just below the pi / 4 of a bare square root of CZ or of iSWAP, so that those count.
_FAR_FROM_IDENTITY = 0.7


class CircuitBox(Box):
    """The user's own operations, which protocols pass on unread.

    Args:
        qubits: The qubits, in order.
        evolve: Takes a time t and returns operations for exp(-i H t).
        norm_bound: An assumed bound on half the spread of H's eigenvalues.
        local_bound: An assumed bound on the sum of the |coefficients| on any one qubit.
        reversible: Whether `evolve` takes negative times.
        with_field: Takes t and a `cirq.PauliSum` of single-qubit terms, and returns operations for
            exp(-i (H + field) t).
        controlled: Takes t and a qubit, and returns operations that evolve under H's traceless
            part where that qubit is 1.
        time_step: If given, protocols ask only for whole multiples of it.
        min_time: If given, no protocol asks for a shorter time other than 0. The pulse is taken to
            have ramps that are over by then, so that it acts for t less a fixed offset.
    """

    def __init__(
        self,
        qubits: Iterable[cirq.Qid],
        evolve: Callable[[float], cirq.OP_TREE],
        *,
        norm_bound: float | None = None,
        local_bound: float | None = None,
        reversible: bool = False,
        with_field: Callable[[float, cirq.PauliSum], cirq.OP_TREE] | None = None,
        controlled: Callable[[float, cirq.Qid], cirq.OP_TREE] | None = None,
        time_step: float | None = None,
        min_time: float | None = None,
    ) -> None:
        super().__init__(qubits, norm_bound, local_bound)
        if not callable(evolve) or isinstance(evolve, cirq.Gate):
            raise TypeError(
                f"evolve is a {type(evolve).__name__}, not a function from a time to operations. "
                "For a fixed circuit that is repeated, use CycleBox."
            )
        self._functions: dict[str, Any] = {
            "evolve": evolve,
            "with_field": with_field,
            "controlled": controlled,
        }
        self.reversible = bool(reversible)
        self.takes_fields = with_field is not None
        self.controllable = controlled is not None
        self.time_step = None if time_step is None else _checks.positive("time_step", time_step)
        self.min_time = None if min_time is None else _checks.positive("min_time", min_time)

    def _call(self, name: str, time: float, *more: object) -> cirq.FrozenCircuit:
        body = self._functions[name](time, *more)
        return checked_body(body, f"What {name} returned for time {time:g}")

    def _evolve(self, time: float) -> cirq.OP_TREE:
        return self._call("evolve", time)

    def _evolve_in_field(self, time: float, field: cirq.PauliSum) -> cirq.OP_TREE:
        return self._call("with_field", time, field)

    def _evolve_controlled(self, time: float, control: cirq.Qid) -> cirq.OP_TREE:
        return self._call("controlled", time, control)


class CycleBox(Box):
    """A circuit, repeated. Time is a whole number of cycles, and energies are radians a cycle.

    H is defined by cycle = exp(-i H), so the cycle must be near the identity: CZ twice, say.

    Args:
        cycle: A circuit or operations. Its moments are kept. The box's qubits are its, sorted.
        norm_bound: An assumed bound on half the spread of H's eigenvalues.
        local_bound: An assumed bound on the sum of the |coefficients| on any one qubit.
    """

    time_step = 1.0
    is_cycle = True
    has_steady_noise = True

    def __init__(
        self,
        cycle: cirq.OP_TREE,
        *,
        norm_bound: float | None = None,
        local_bound: float | None = None,
    ) -> None:
        self._cycle = checked_body(cycle, "The cycle")
        if not self._cycle.all_qubits():
            raise ValueError("The cycle is empty. Give it operations, or use IdleBox.")
        super().__init__(sorted(self._cycle.all_qubits()), norm_bound, local_bound)
        least = _least_half_spread(self._cycle)
        remedy = (
            "The cycle must be near the identity: CZ twice, say, and not once. LayerLearner takes "
            "a bare layer of gates."
        )
        self._warn_if_above_bound(least, remedy)
        if self.norm_bound is not None and least > max(2 * self.norm_bound, _FAR_FROM_IDENTITY):
            self.objection = (
                f"The cycle's gates turn a state by {least:.3g} radians or more, far above "
                f"norm_bound={self.norm_bound:g}. {remedy}"
            )

    def _evolve(self, time: float) -> cirq.OP_TREE:
        return cirq.CircuitOperation(self._cycle, repetitions=round(time))


def _least_half_spread(cycle: cirq.FrozenCircuit) -> float:
    """From the parts that no gate joins, where they are narrow and unitary."""
    arcs = 0.0
    for part in cycle.factorize():
        qubits = part.all_qubits()
        if len(qubits) <= CHECKED_QUBITS and cirq.has_unitary(part):
            phases = np.sort(np.angle(np.linalg.eigvals(part.unitary())))
            arcs += 2 * np.pi - np.diff(phases, append=phases[0] + 2 * np.pi).max()
    # Past half a turn, the parts' phases can wrap round and fall on each other.
    return min(arcs, np.pi) / 2 - 1e-7


class IdleBox(Box):
    """Qubits that wait. Time is in nanoseconds, and energies are radians a nanosecond.

    Args:
        qubits: The qubits, in order.
        norm_bound: An assumed bound on half the spread of H's eigenvalues.
        local_bound: An assumed bound on the sum of the |coefficients| on any one qubit.
        time_step: The clock's period in nanoseconds. Waits last a whole number of ticks.
    """

    has_steady_noise = True

    def __init__(
        self,
        qubits: Iterable[cirq.Qid],
        *,
        norm_bound: float | None = None,
        local_bound: float | None = None,
        time_step: float | cirq.Duration = 1.0,
    ) -> None:
        super().__init__(qubits, norm_bound, local_bound)
        nanos = time_step.total_nanos() if isinstance(time_step, cirq.Duration) else time_step
        self.time_step = _checks.positive("time_step", nanos)

    def _evolve(self, time: float) -> cirq.OP_TREE:
        return cirq.Moment(cirq.wait(qubit, nanos=time) for qubit in self.qubits)
