"""Boxes made of the user's own operations."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.boxes._box import (
    CHECKED_QUBITS,
    Box,
    check_within,
    checked_body,
    unmeasured_circuit,
)

# In radians: just below the pi / 4 of a bare square root of CZ or of iSWAP, so that those count.
_FAR_FROM_IDENTITY = 0.7


class CircuitBox(Box):
    """The user's own operations, which protocols pass on unread.

    Args:
        qubits: The qubits, in order.
        evolve: A circuit for exp(-i H t), whose one free symbol is the time t. Or a function that
            takes t and returns such operations.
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
        evolve: Callable[[float], cirq.OP_TREE] | cirq.OP_TREE,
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
            evolve = self._function_of_time(evolve)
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

    def _function_of_time(self, body: Any) -> Callable[[float], cirq.OP_TREE]:
        circuit = unmeasured_circuit(body, "evolve")
        names = sorted(cirq.parameter_names(circuit))
        if not names:
            raise TypeError(
                "evolve has no free symbol to stand for the time, and is no function of it. Write "
                "the time as a sympy.Symbol. For a fixed circuit that is repeated, use CycleBox."
            )
        if len(names) > 1:
            raise ValueError(
                f"evolve has the free symbols {_checks.listing(names)}, and only one can be the "
                "time. Give the others their values with cirq.resolve_parameters."
            )
        check_within(circuit.all_qubits(), self.qubits, "evolve")
        return functools.partial(_at_time, circuit, names[0])

    def _call(self, name: str, time: float, *more: object) -> cirq.FrozenCircuit:
        body = self._functions[name](time, *more)
        return checked_body(body, f"What {name} returned for time {time:g}")

    def _evolve(self, time: float) -> cirq.OP_TREE:
        return self._call("evolve", time)

    def _evolve_in_field(self, time: float, field: cirq.PauliSum) -> cirq.OP_TREE:
        return self._call("with_field", time, field)

    def _evolve_controlled(self, time: float, control: cirq.Qid) -> cirq.OP_TREE:
        return self._call("controlled", time, control)


def _at_time(circuit: cirq.FrozenCircuit, symbol: str, time: float) -> cirq.FrozenCircuit:
    return cirq.resolve_parameters(circuit, {symbol: time})


class CycleBox(Box):
    """A circuit, repeated, such as one Trotter step. Time is a whole number of cycles.

    H is defined by cycle = exp(-i H duration), so the cycle must be near the identity: CZ twice,
    say. Only `MatchTester` with a circuit as its target takes any cycle.

    Args:
        cycle: A circuit or operations. Its moments are kept.
        duration: The time that one cycle stands for. Energies, bounds and epsilon are in radians
            for each unit of it, and so by default in radians a cycle. A `cirq.Duration` counts in
            nanoseconds.
        qubits: The qubits in the order of Pauli labels, idle ones included. By default the
            cycle's, sorted.
        norm_bound: An assumed bound on half the spread of H's eigenvalues.
        local_bound: An assumed bound on the sum of the |coefficients| on any one qubit.
    """

    time_step: float
    is_cycle = True
    is_additive = True
    has_steady_noise = True

    def __init__(
        self,
        cycle: cirq.OP_TREE,
        *,
        duration: float | cirq.Duration = 1.0,
        qubits: Iterable[cirq.Qid] | None = None,
        norm_bound: float | None = None,
        local_bound: float | None = None,
    ) -> None:
        self._cycle = checked_body(cycle, "The cycle")
        if not self._cycle.all_qubits():
            raise ValueError("The cycle is empty. Give it operations, or use IdleBox.")
        used = self._cycle.all_qubits()
        super().__init__(sorted(used) if qubits is None else qubits, norm_bound, local_bound)
        check_within(used, self.qubits, "The cycle")
        self.time_step = _time("duration", duration)
        if self.norm_bound is not None:
            self._check_bound(self.norm_bound)

    def _check_bound(self, bound: float) -> None:
        angle = _least_half_spread(self._cycle)
        remedy = (
            "The cycle must be near the identity: CZ twice, say, and not once. LayerLearner takes "
            "a bare layer of gates and CircuitLearner a circuit of several moments. MatchTester "
            "compares any cycle with the intended circuit."
        )
        allowed = f"norm_bound={bound:g}"
        if self.time_step != 1:
            allowed += f" times duration={self.time_step:g}"
            remedy = f"The bound is in radians for each unit of the duration. {remedy}"
        self._warn_if_above_bound(angle / self.time_step, remedy)
        if angle > max(2 * bound * self.time_step, _FAR_FROM_IDENTITY):
            self.objection = (
                f"The cycle's gates turn a state by {angle:.3g} radians or more, far above "
                f"{allowed}. {remedy}"
            )

    def _evolve(self, time: float) -> cirq.OP_TREE:
        return cirq.CircuitOperation(self._cycle, repetitions=round(time / self.time_step))


def _time(name: str, value: float | cirq.Duration) -> float:
    number = value.total_nanos() if isinstance(value, cirq.Duration) else value
    return _checks.positive(name, number)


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
    is_additive = True

    def __init__(
        self,
        qubits: Iterable[cirq.Qid],
        *,
        norm_bound: float | None = None,
        local_bound: float | None = None,
        time_step: float | cirq.Duration = 1.0,
    ) -> None:
        super().__init__(qubits, norm_bound, local_bound)
        self.time_step = _time("time_step", time_step)

    def _evolve(self, time: float) -> cirq.OP_TREE:
        return cirq.Moment(cirq.wait(qubit, nanos=time) for qubit in self.qubits)
