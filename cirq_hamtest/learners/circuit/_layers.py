"""Finds the distinct layers of a circuit."""

from collections.abc import Hashable, Sequence

import cirq

from cirq_hamtest import _checks
from cirq_hamtest.gates._layer import as_layer
from cirq_hamtest.gates._query import PADDING
from cirq_hamtest.results._blocks import joins_qubits, plain_moments
from cirq_hamtest.results._layer_matching import defining, gate_key, layer_key, layer_tags


def distinct_layers(circuit: cirq.AbstractCircuit) -> tuple[cirq.Moment, ...]:
    """In the order in which they first run.

    Moments are one layer if they have the same two-qubit gates, waits and tags. The layer holds
    those, and each one-qubit gate that all of these moments have.
    """
    _checks.only_qubits(circuit)
    found: dict[Hashable, list[cirq.Moment]] = {}
    for moment in plain_moments(circuit):
        if not any(map(joins_qubits, moment)):
            continue
        key = layer_key(moment)
        if None in key or (key, layer_tags(moment)) not in found:
            _check_gates(moment)
        found.setdefault((key, layer_tags(moment)), []).append(moment)
    if not found:
        raise ValueError(
            "The circuit has no two-qubit gate, so it has no layer to learn. For a moment of "
            "one-qubit gates, use LayerLearner."
        )
    return tuple(map(_shared, found.values()))


def with_idle_qubits(layer: cirq.Moment, qubits: frozenset[cirq.Qid]) -> cirq.Moment:
    """The layer on all these qubits. Samplers are not sent the identities that it gains."""
    idle = [cirq.I(qubit).with_tags(PADDING) for qubit in sorted(qubits - layer.qubits)]
    return cirq.Moment(layer.operations, idle, tags=layer.tags)


def _check_gates(moment: cirq.Moment) -> None:
    for operation in defining(moment):
        if operation.classical_controls:
            raise ValueError(
                f"The circuit holds {operation}, which runs in some shots only. Learn the circuit "
                "without that condition."
            )
    as_layer("The circuit", defining(moment))


def _shared(moments: Sequence[cirq.Moment]) -> cirq.Moment:
    """What all the moments do, as the first of them spells it."""
    first, *others = moments
    own = defining(first)

    def is_shared(operation: cirq.Operation) -> bool:
        if len(operation.qubits) != 1 or gate_key(operation) is None:
            return False
        counterparts = (other.operation_at(operation.qubits[0]) for other in others)
        key = gate_key(operation)
        return all(op and op.tags == operation.tags and gate_key(op) == key for op in counterparts)

    return cirq.Moment((op for op in first if op in own or is_shared(op)), tags=first.tags)
