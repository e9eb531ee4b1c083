"""The mark that sets a use of the black box apart from our own operations."""

from collections.abc import Iterable, Sequence

import attrs
import cirq

from cirq_hamtest._json import Serializable

PADDING = "cirq_hamtest.padding"


@attrs.frozen
class Query(Serializable):
    """Tags one use of the box. Costs are counted from these tags, and compilers stop at them."""

    time: float

    def __repr__(self) -> str:
        return f"cirq_hamtest.gates._query.Query({self.time!r})"

    def __str__(self) -> str:
        return f"query(t={self.time:.4g})"


def query(body: cirq.OP_TREE, qubits: Sequence[cirq.Qid], time: float) -> cirq.Operation:
    """Wraps `body` in one tagged operation on all of `qubits`, keeping its moments."""
    circuit = body.freeze() if isinstance(body, cirq.AbstractCircuit) else cirq.FrozenCircuit(body)
    idle = [qubit for qubit in qubits if qubit not in circuit.all_qubits()]
    if idle:
        padding = cirq.Moment(cirq.I(qubit).with_tags(PADDING) for qubit in idle)
        circuit = cirq.FrozenCircuit.from_moments(padding, *circuit.moments)
    return cirq.CircuitOperation(circuit).with_tags(Query(time))


def query_tag(operation: cirq.Operation) -> Query | None:
    return next((tag for tag in operation.tags if isinstance(tag, Query)), None)


class Composite(cirq.Gate):
    """A gate of ours that is built around queries."""

    def parts(self) -> Iterable[tuple[cirq.Operation, int]]:
        """The operations that may hold queries, each with the number of times it runs."""
        raise NotImplementedError


@attrs.frozen
class Usage:
    """What one shot asks of the box."""

    queries: int = 0
    total_time: float = 0.0
    min_time: float = float("inf")


def usage(operations: Iterable[cirq.Operation]) -> Usage:
    """Counts the queries among `operations`, however deeply nested."""
    return _usage(((operation, 1) for operation in operations), {})


def _usage(parts: Iterable[tuple[cirq.Operation, int]], seen: dict[int, Usage]) -> Usage:
    queries, total_time, min_time = 0, 0.0, float("inf")
    for operation, repeats in parts:
        tag, gate, block = query_tag(operation), operation.gate, operation.untagged
        if tag:
            if not tag.time:
                continue
            inner = Usage(1, abs(tag.time), abs(tag.time))
        elif isinstance(gate, Composite):
            if id(gate) not in seen:
                seen[id(gate)] = _usage(gate.parts(), seen)
            inner = seen[id(gate)]
        elif isinstance(block, cirq.CircuitOperation):
            times = abs(int(block.repetitions))
            inner = _usage(((op, times) for op in block.circuit.all_operations()), seen)
        else:
            continue
        queries += repeats * inner.queries
        total_time += repeats * inner.total_time
        min_time = min(min_time, inner.min_time)
    return Usage(queries, total_time, min_time)
