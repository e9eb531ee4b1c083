"""A layer of gates as a query, and the block that repeats it."""

import attrs
import cirq

from cirq_hamtest.gates._query import Query, query, query_tag


@attrs.frozen
class LayerQuery(Query):
    """Tags one use of a layer. Samplers that we know nothing of are shown its moment itself."""

    def __repr__(self) -> str:
        return f"cirq_hamtest.gates._layer.LayerQuery({self.time!r})"


def layer_query(layer: cirq.Moment) -> cirq.Operation:
    """One use of the layer, which counts as a unit of time."""
    wrapped = query(cirq.FrozenCircuit.from_moments(layer), sorted(layer.qubits), 1.0)
    return wrapped.untagged.with_tags(LayerQuery(1.0))


def repeated(layer: cirq.Operation, dressing: cirq.Moment, times: int) -> cirq.Operation:
    """An empty dressing keeps its moment, so that noise by the moment is the same for all."""
    cycle = cirq.FrozenCircuit.from_moments(cirq.Moment(layer), dressing)
    return cirq.CircuitOperation(cycle, repetitions=times, use_repetition_ids=False)


def repeats_a_layer(circuit: cirq.AbstractCircuit) -> bool:
    """Whether the circuit has a block made by `repeated`."""
    for operation in circuit.all_operations():
        if isinstance(operation, cirq.CircuitOperation):
            first = next(iter(operation.circuit.all_operations()), None)
            if first is not None and isinstance(query_tag(first), LayerQuery):
                return True
    return False
