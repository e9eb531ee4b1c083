"""Compiles a circuit for a device, around the box's operations.

Cirq's own compiler deletes waits and merges repeated gates, and its router moves qubits. Either
would change the evolution under test.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import cast

import cirq

from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.gates._query import PADDING, Composite, query_tag
from cirq_hamtest.samplers._base import users_tags
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of, one_pass, repeats
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.devices._gate_choice import NativeGates
from cirq_hamtest.samplers.devices._inspection import Inspector
from cirq_hamtest.samplers.devices._native import Layers, narrow_parts
from cirq_hamtest.samplers.devices._placement import Layout

IDEAL = "cirq_hamtest.ideal"

Tags = tuple[Hashable, ...]


def without_ideal(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The part of a compiled circuit that the device itself must accept."""
    moments = (m for m in circuit if len(m) != 1 or IDEAL not in m.operations[0].tags)
    return cirq.Circuit.from_moments(*moments, tags=circuit.tags)


class Compiler:
    """Compiles one circuit. A repeat shares the moment objects of the pass before it."""

    def __init__(
        self,
        inspector: Inspector,
        native: NativeGates,
        layout: Layout | None,
        places: dict[cirq.Qid, cirq.Qid],
        ideal: bool,
    ) -> None:
        self._inspector, self._layout, self._places, self._ideal = inspector, layout, places, ideal
        self._is_moved = any(qubit != place for qubit, place in places.items())
        self._layers = Layers(native, self._route, inspector.accepts)
        self._moments: list[cirq.Moment] = []
        self._circuit_tags: dict[Hashable, None] = {}
        self._barriers = 0
        self._is_in_query = False
        # Holding an operation keeps its id from being used again.
        self._queries: dict[int, tuple[cirq.Operation, list[cirq.Moment]]] = {}

    def compile(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        ends_in_readout = Readout.split(circuit) is not None
        final: list[cirq.Operation] = []
        final_tags: list[Hashable] = []
        for moment in circuit:
            measured = [op for op in moment if ends_in_readout and _is_measurement(op)]
            if not measured:
                self._add_own_moment(moment)
                continue
            final += measured
            final_tags += moment.tags
            if len(measured) < len(moment):
                others = (op for op in moment if not _is_measurement(op))
                self._add_own_moment(cirq.Moment(others, tags=moment.tags))
        self._append(cirq.Moment(map(self._placed, final), tags=tuple(dict.fromkeys(final_tags))))
        tags = tuple(dict.fromkeys([*circuit.tags, *self._circuit_tags]))
        return cirq.Circuit.from_moments(*self._moments, tags=tags)

    def _route(self, first: cirq.Qid, second: cirq.Qid) -> list[cirq.Qid]:
        if self._layout is None:
            return [first, second]
        return self._layout.path(first, second, self._places.values())

    def _placed(self, operation: cirq.Operation) -> cirq.Operation:
        if not self._is_moved:
            return operation
        moved = tuple(self._places.get(qubit, qubit) for qubit in operation.qubits)
        return operation if moved == operation.qubits else operation.with_qubits(*moved)

    def _append(self, *moments: cirq.Moment) -> None:
        """Ends the gates collected so far; nothing merges across this point."""
        self._moments += self._layers.flush()
        self._moments += (moment for moment in moments if moment or moment.tags)
        self._barriers += 1
        self._check_depth()

    def _check_depth(self, more: int = 0) -> None:
        rules = self._inspector.rules
        if len(self._moments) + len(self._layers) + more > rules.max_moments:
            raise rules.too_deep(f"{rules.max_moments:,} moments")

    def _repeat(self, add_pass: Callable[[], None], times: int) -> None:
        """A barrier erases what came before, so with one, every pass from the second is alike."""
        for done in range(1, times + 1):
            start, barriers = len(self._moments), self._barriers
            add_pass()
            if done >= 2 and self._barriers > barriers:
                self._check_depth((len(self._moments) - start) * (times - done))
                self._moments += self._moments[start:] * (times - done)
                return

    def _add_own_moment(self, moment: cirq.Moment) -> None:
        if moment.tags:
            self._append()
            self._add_box(moment)
        else:
            self._add_own(moment)

    def _add_own(self, operations: Iterable[cirq.Operation]) -> None:
        """Operations of the protocol, which may be merged and resynthesised unless tagged."""
        tagged = []
        for operation in operations:
            tag, gate, block = query_tag(operation), operation.gate, operation.untagged
            is_evolution = bool(tag and tag.time) or isinstance(gate, EvolutionGate)
            if self._ideal and is_evolution:
                self._add_ideal(operation)
            elif tag:
                self._add_query(operation)
            elif users_tags(operation):
                tagged.append(operation)
            elif isinstance(block, cirq.CircuitOperation):
                self._add_own_block(block)
            elif isinstance(gate, Composite):
                for part in cirq.decompose_once(operation):
                    self._add_own([part])
            elif isinstance(gate, cirq.WaitGate) or not _is_unitary(operation):
                self._append(cirq.Moment(self._placed(operation)))
            else:
                self._add_unitary(operation)
        if tagged:
            self._append()
            self._add_box(cirq.Moment(tagged))

    def _add_query(self, operation: cirq.Operation) -> None:
        """It stands between barriers, so it is the same moments wherever it recurs."""
        self._append()
        if id(operation) in self._queries:
            self._append(*self._queries[id(operation)][1])
            return
        start, self._is_in_query = len(self._moments), True
        self._add_box(cirq.Moment(operation))
        self._is_in_query = False
        self._queries[id(operation)] = operation, self._moments[start:]

    def _add_own_block(self, block: cirq.CircuitOperation) -> None:
        body, barriers = _body(block), self._barriers
        self._circuit_tags.update(dict.fromkeys(block.circuit.tags))

        def add_pass() -> None:
            for moment in body:
                self._add_own_moment(moment)

        self._repeat(add_pass, repeats(block))
        if self._barriers > barriers and self._layers.holds_only_z():
            # The last pass's Z gates stay virtual, like those of the passes before.
            self._append()

    def _add_unitary(self, operation: cirq.Operation) -> None:
        for part in narrow_parts(operation):
            self._layers.add(matrix_of(part), [self._places[q] for q in part.qubits])  # type: ignore[arg-type]
            self._check_depth()

    def _add_ideal(self, operation: cirq.Operation) -> None:
        matrix = matrix_of(operation) if len(operation.qubits) <= MAX_FUSED_QUBITS else None
        if matrix is None:
            raise ValueError(
                f"An ideal evolution must be a unitary on at most {MAX_FUSED_QUBITS} qubits, and "
                f"this one on {len(operation.qubits)} is not. Drop ideal_evolution."
            )
        ideal = cirq.MatrixGate(matrix, unitary_check=False).on(*operation.qubits)
        self._append(cirq.Moment(self._placed(ideal).with_tags(IDEAL)))

    def _add_box(self, moment: cirq.Moment, outer: Tags = (), moment_tags: Tags = ()) -> None:
        """One moment of the box. What the device accepts is kept; the rest is compiled alone.

        Args:
            moment: It follows a barrier, and ends in one.
            outer: The tags of the blocks around it, which pass to its operations.
            moment_tags: The tags of the moments around it.
        """
        moment_tags = tuple(dict.fromkeys([*moment_tags, *moment.tags]))
        kept, blocks, foreign = [], [], []
        for operation in moment:
            if isinstance(operation.untagged, cirq.CircuitOperation):
                blocks.append(operation)
            elif PADDING not in operation.tags:
                tagged = _tagged(operation, outer)
                if self._is_native(self._placed(tagged)):
                    kept.append(self._placed(tagged))
                else:
                    foreign.append(tagged)
        self._add_foreign(foreign, moment_tags)
        if tuple(kept) == moment.operations and moment_tags == moment.tags:
            self._append(moment)
        elif kept:
            self._append(cirq.Moment(kept, tags=moment_tags))
        for operation in blocks:
            self._add_box_block(operation, outer, moment_tags)

    def _add_box_block(self, operation: cirq.Operation, outer: Tags, moment_tags: Tags) -> None:
        """Blocks are unrolled, because the virtual machine adds no noise inside them."""
        block = cast(cirq.CircuitOperation, operation.untagged)
        body, tags = _body(block), (*outer, *users_tags(operation))
        self._circuit_tags.update(dict.fromkeys(block.circuit.tags))

        def add_pass() -> None:
            for moment in body:
                self._add_box(moment, tags, moment_tags)

        self._repeat(add_pass, repeats(block))

    def _add_foreign(self, operations: list[cirq.Operation], moment_tags: Tags) -> None:
        """Compiles operations that the device does not accept. Their parts inherit their tags."""
        groups: dict[Tags, list[cirq.Operation]] = {}
        for operation in operations:
            if self._is_in_query:
                self._check_coupled(operation)
            _check_tags(operation)
            self._check_no_wait(operation)
            groups.setdefault(users_tags(operation), []).append(operation)
        for tags, group in groups.items():
            for operation in group:
                self._add_unitary(operation)
            moments = self._layers.flush()
            if tags or moment_tags:
                moments = [
                    cirq.Moment((op.with_tags(*tags) for op in moment), tags=moment_tags)
                    for moment in moments
                ]
            self._append(*moments)

    def _check_no_wait(self, operation: cirq.Operation) -> None:
        """A wait's matrix is the identity, so compiling it would leave nothing to learn."""
        if isinstance(operation.gate, cirq.WaitGate) and operation.gate.duration:
            reason = self._inspector.refusal(self._placed(operation)).rstrip(".")
            raise ValueError(
                f"The device does not accept {operation} ({reason}), and no other gate can stand "
                "for a wait. Nothing was sent. Use a device that has waits, or a box of gates."
            )

    def _check_coupled(self, operation: cirq.Operation) -> None:
        """Routing a gate between the user's own device qubits would put the swaps under test."""
        layout, qubits = self._layout, operation.qubits
        if layout is None or len(qubits) != 2 or isinstance(operation.gate, EvolutionGate):
            return
        if all(qubit in layout.graph for qubit in qubits) and not layout.graph.has_edge(*qubits):
            raise ValueError(
                f"The box has {operation}, but no coupler joins those qubits. Use neighbours, or "
                "write the swaps into the box yourself."
            )

    def _is_native(self, operation: cirq.Operation) -> bool:
        if isinstance(operation.gate, EvolutionGate | cirq.MatrixGate):
            return False
        return self._inspector.accepts(operation)


def _body(block: cirq.CircuitOperation) -> list[cirq.Moment]:
    """One pass of the block, with the tags that Cirq drops when it maps or inverts one."""
    circuit = one_pass(block)
    if circuit is block.circuit:
        return list(circuit)
    originals = block.circuit.moments[::-1] if block.repetitions < 0 else block.circuit.moments
    moments = []
    for moment, original in zip(circuit, originals, strict=True):
        tags = {
            block.qubit_map.get(qubit, qubit): users_tags(operation)
            for operation in original
            for qubit in operation.qubits
        }
        operations = (_tagged(op, tags[op.qubits[0]]) if op.qubits else op for op in moment)
        moments.append(cirq.Moment(operations, tags=original.tags))
    return moments


def _tagged(operation: cirq.Operation, tags: Tags) -> cirq.Operation:
    return operation.with_tags(*(tag for tag in tags if tag not in operation.tags))


def _check_tags(operation: cirq.Operation) -> None:
    """Engine's own tags say how to play one gate, and mean nothing on the gates that replace it."""
    for tag in operation.tags:
        if hasattr(tag, "to_proto"):
            raise ValueError(
                f"The device does not accept {operation}, and other gates cannot honour its tag "
                f"{tag!r}. Nothing was sent. Use a gate of the device, or drop the tag."
            )


def _is_measurement(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.MeasurementGate)


def _is_unitary(operation: cirq.Operation) -> bool:
    if len(operation.qubits) == 1:
        # The matrix is cached, and needed next.
        return matrix_of(operation) is not None
    return cirq.has_unitary(operation)
