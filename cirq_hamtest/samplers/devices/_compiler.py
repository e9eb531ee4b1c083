"""Compiles a circuit for a device, around the box's operations.

Cirq's own compiler deletes waits and merges repeated gates, and its router moves qubits. Either
would change the evolution under test.
"""

from collections.abc import Iterable

import attrs
import cirq
from cirq_google.engine.engine_validator import MAX_MOMENTS

from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.gates._query import PADDING, Composite, query_tag
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of, one_pass, repeats
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.devices._native import Layers, narrow_parts
from cirq_hamtest.samplers.devices._placement import Layout

IDEAL = "cirq_hamtest.ideal"


def without_ideal(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The part of a compiled circuit that the device itself must accept."""
    return cirq.Circuit.from_moments(*(m for m in circuit if not any(IDEAL in op.tags for op in m)))


@attrs.frozen
class Target:
    """A device, with how to compile for it. With `ideal`, evolutions stay single matrices."""

    device: cirq.Device
    gateset: cirq.CompilationTargetGateset
    layout: Layout | None
    ideal: bool = False

    @classmethod
    def of(
        cls, device: cirq.Device, gateset: cirq.CompilationTargetGateset | None, ideal: bool
    ) -> "Target":
        offered = getattr(device.metadata, "compilation_target_gatesets", ())
        layout = None if device.metadata is None else Layout(device.metadata.nx_graph)
        return cls(device, gateset or next(iter(offered), cirq.CZTargetGateset()), layout, ideal)

    def compile(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        same = {qubit: qubit for qubit in circuit.all_qubits()}
        compiler = _Compiler(self, self.layout.place(circuit) if self.layout else same)
        final = []
        if Readout.split(circuit) is not None:
            final = [op for op in circuit.all_operations() if cirq.is_measurement(op)]
        compiler.add_own(op for op in circuit.all_operations() if op not in final)
        compiler.append(cirq.Moment(map(compiler.placed, final)))
        return cirq.Circuit.from_moments(*compiler.moments)


class _Compiler:
    def __init__(self, target: Target, places: dict[cirq.Qid, cirq.Qid]) -> None:
        self.moments: list[cirq.Moment] = []
        self._target, self._places = target, places
        self._layers = Layers(target.gateset, self._route)

    def _route(self, first: cirq.Qid, second: cirq.Qid) -> list[cirq.Qid]:
        layout = self._target.layout
        return layout.path(first, second, self._places.values()) if layout else [first, second]

    def placed(self, operation: cirq.Operation) -> cirq.Operation:
        moved = tuple(self._places.get(qubit, qubit) for qubit in operation.qubits)
        return operation if moved == operation.qubits else operation.with_qubits(*moved)

    def append(self, *moments: cirq.Moment) -> None:
        """Ends the gates collected so far; nothing merges across this point."""
        self.moments += filter(None, [*self._layers.flush(), *moments])
        self._check_depth()

    def _check_depth(self) -> None:
        if len(self.moments) + len(self._layers) > MAX_MOMENTS:
            raise ValueError(
                f"The circuit is too deep for Engine: it compiles to more than {MAX_MOMENTS:,} "
                "moments. Nothing was sent. Raise epsilon, or use QuenchLearner."
            )

    def add_own(self, operations: Iterable[cirq.Operation]) -> None:
        """Operations of the protocol, which may be merged and resynthesised."""
        for operation in operations:
            tag, gate, block = query_tag(operation), operation.gate, operation.untagged
            is_evolution = bool(tag and tag.time) or isinstance(gate, EvolutionGate)
            if self._target.ideal and is_evolution:
                self._add_ideal(operation)
            elif tag:
                self.append()
                self._add_box(cirq.Moment(operation))
            elif isinstance(block, cirq.CircuitOperation):
                for _ in range(repeats(block)):
                    self.add_own(one_pass(block).all_operations())
            elif isinstance(gate, Composite):
                self.add_own(cirq.decompose_once(operation))
            elif isinstance(gate, cirq.WaitGate) or not cirq.has_unitary(operation):
                self.append(cirq.Moment(self.placed(operation)))
            else:
                self._add_unitary(operation)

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
        self.append(cirq.Moment(self.placed(ideal).with_tags(IDEAL)))

    def _add_box(self, moment: cirq.Moment) -> None:
        """One moment of the box. What the device accepts is kept; the rest is compiled alone."""
        kept, blocks = [], []
        for operation in moment:
            block = operation.untagged
            if isinstance(block, cirq.CircuitOperation):
                blocks.append(block)
            elif PADDING in operation.tags:
                continue
            elif self._is_native(self.placed(operation)):
                kept.append(self.placed(operation))
            else:
                self._check_coupled(operation)
                self._add_unitary(operation)
        self.append(cirq.Moment(kept))
        # Blocks are unrolled, because the virtual machine adds no noise inside them.
        for block in blocks:
            for _ in range(repeats(block)):
                for inner in one_pass(block):
                    self._add_box(inner)

    def _check_coupled(self, operation: cirq.Operation) -> None:
        """Routing a gate between the user's own device qubits would put the swaps under test."""
        layout, qubits = self._target.layout, operation.qubits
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
        try:
            self._target.device.validate_operation(operation)
        except ValueError:
            return False
        return True
