"""A layer of gates: what counts as one, its query, and the block that repeats it."""

from typing import Any

import attrs
import cirq

from cirq_hamtest import _checks
from cirq_hamtest.gates._query import Query, query, query_tag


@attrs.frozen
class LayerQuery(Query):
    """Tags one use of a layer. Samplers that we know nothing of are shown its moment itself."""

    def __repr__(self) -> str:
        return f"cirq_hamtest.gates._layer.LayerQuery({self.time!r})"


def as_layer(name: str, value: Any) -> cirq.Moment:
    """Takes a moment, or operations on disjoint qubits, if they are all known gates."""
    try:
        operations = list(cirq.flatten_to_ops(value))
    except TypeError:
        raise TypeError(
            f"{name} is {value!r}, not a cirq.Moment or a list of operations. Put each gate on its "
            "qubits, as in cirq.CZ(a, b)."
        ) from None
    holders: dict[cirq.Qid, cirq.Operation] = {}
    for operation in operations:
        _check_gate(name, operation)
        for qubit in operation.qubits:
            if qubit in holders:
                raise ValueError(
                    f"{holders[qubit]} and {operation} overlap on {qubit}, so {name} is not one "
                    f"moment.{_for_a_circuit(name) or ' Give each qubit one gate.'}"
                )
            holders[qubit] = operation
    _checks.distinct_qubits(name, holders)
    moments = list(value) if isinstance(value, cirq.AbstractCircuit) else [value]
    # A moment's own tags may tell the hardware how to play it.
    tags = (tag for moment in moments if isinstance(moment, cirq.Moment) for tag in moment.tags)
    return cirq.Moment(operations, tags=tuple(dict.fromkeys(tags)))


def _for_a_circuit(name: str) -> str:
    """Advice, after a space, if it is the layer itself that seems to be a whole circuit."""
    return " CircuitLearner learns all the moments of a circuit." if name == "layer" else ""


def _check_gate(name: str, operation: cirq.Operation) -> None:
    if cirq.is_measurement(operation):
        raise ValueError(
            f"{name} holds the measurement {operation}. A layer is repeated, and the learner adds "
            f"its own measurements, so leave it out.{_for_a_circuit(name)}"
        )
    if cirq.is_parameterized(operation):
        symbols = _checks.listing(sorted(cirq.parameter_names(operation)))
        raise ValueError(f"{name} holds {operation}, where {symbols} has no value. Resolve it.")
    if operation.gate is None and cirq.has_unitary(operation):
        raise ValueError(
            f"{name} holds a block of operations on {_checks.listing(operation.qubits)}, not a "
            f"gate.{_for_a_circuit(name) or ' Pass the gates themselves.'}"
        )
    if not cirq.has_unitary(operation):
        raise ValueError(
            f"{name} holds {operation}, which has no unitary to compare with. Use known gates, "
            "and put noise in the sampler."
        )
    if not operation.qubits:
        raise ValueError(f"{name} holds {operation}, which acts on no qubit. Leave it out.")
    if len(operation.qubits) > 2 and not is_idling(operation):
        raise ValueError(
            f"{name} holds {operation}, a gate on {len(operation.qubits)} qubits, and a layer's "
            "gates act on one or two. Decompose it, or use QuenchLearner with a CycleBox."
        )


def is_idling(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.WaitGate | cirq.IdentityGate)


def layer_query(layer: cirq.Moment, correction: cirq.Moment | None = None) -> cirq.Operation:
    """One use of the layer, and of its correction if it has one. It counts as a unit of time."""
    moments = [layer, correction] if correction else [layer]
    wrapped = query(cirq.FrozenCircuit.from_moments(*moments), sorted(layer.qubits), 1.0)
    return wrapped.untagged.with_tags(LayerQuery(1.0))


def repeated(layer: cirq.Operation, interleaved: list[cirq.Moment], times: int) -> cirq.Operation:
    cycle = cirq.FrozenCircuit.from_moments(cirq.Moment(layer), *interleaved)
    return cirq.CircuitOperation(cycle, repetitions=times, use_repetition_ids=False)


def repeats_a_layer(circuit: cirq.AbstractCircuit) -> bool:
    """Whether the circuit has a layer's query, alone or in a block made by `repeated`."""
    for operation in circuit.all_operations():
        if isinstance(query_tag(operation), LayerQuery):
            return True
        if isinstance(operation, cirq.CircuitOperation):
            first = next(iter(operation.circuit.all_operations()), None)
            if first is not None and isinstance(query_tag(first), LayerQuery):
                return True
    return False
