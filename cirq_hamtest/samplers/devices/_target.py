"""A device with how to compile for it, and the circuits that are ready to be sent to it."""

import functools
import uuid
from collections.abc import Iterator

import attrs
import cirq
import cirq_google
import networkx as nx
from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE

from cirq_hamtest.gates._query import Composite, usage
from cirq_hamtest.samplers._cache import Cache, uncompared
from cirq_hamtest.samplers.devices import _topology
from cirq_hamtest.samplers.devices._compiler import Compiler, without_ideal
from cirq_hamtest.samplers.devices._gate_choice import NativeGates
from cirq_hamtest.samplers.devices._inspection import Inspector, distinct, exact_size
from cirq_hamtest.samplers.devices._native import can_entangle
from cirq_hamtest.samplers.devices._placement import Layout
from cirq_hamtest.samplers.devices._rules import EngineRules, Rules

# What Python holds for a moment and for each of its operations, measured with tracemalloc.
_MOMENT_MEMORY = 800
_OPERATION_MEMORY = 400
# A run's circuits use one set of qubits or two: with ancillas, and without.
_SURVEYS = 8

# Google's noise models go by a gate's class, and have errors for only these on two qubits.
NOISY_PAIR_GATES: dict[str, tuple[type, ...]] = {
    "willow_pink": (cirq.CZPowGate,),
    "weber": (cirq.ISwapPowGate, cirq_google.SycamoreGate),
    "rainbow": (cirq.ISwapPowGate, cirq_google.SycamoreGate),
}


@attrs.frozen(eq=False)
class Compiled:
    """A circuit that the device accepts.

    Attributes:
        size: No less than its bytes in a program for Engine.
        nanos: How long it lasts, its measurement included.
        warnings: Of gates that a simulated processor runs too well, or that a service may merge.
        memory: About how many bytes it and its original take here.
        untimed: The kinds of gate whose duration is not known, and is left out of `nanos`.
    """

    circuit: cirq.Circuit
    size: int
    nanos: float
    warnings: tuple[str, ...]
    memory: int
    untimed: tuple[str, ...] = ()


_COMPILED = Cache(2**28, lambda compiled: compiled.memory)


class Target:
    """A device, with how to compile for it.

    Args:
        ideal: Whether evolutions stay single matrices.
        model: The processor whose published noise the circuits will run with, if any.
        rules: Those of the service that runs the device. By default Engine's.
        within: Only the qubits and couplers that this device has too are used.
    """

    def __init__(
        self,
        device: cirq.Device,
        gateset: cirq.CompilationTargetGateset | None,
        ideal: bool = False,
        model: str = "",
        rules: Rules | None = None,
        within: cirq.Device | None = None,
    ) -> None:
        if gateset is None and cirq.ISwapPowGate in NOISY_PAIR_GATES.get(model, ()):
            gateset = cirq.SqrtIswapTargetGateset()
        offered = getattr(device.metadata, "compilation_target_gatesets", ())
        self.device = device
        self._gateset = gateset or next(iter(offered), None)
        self._listed = _topology.listed_qubits(device)
        self._ideal, self._model, self._within = ideal, model, within
        self._inspector = Inspector(device, rules or EngineRules())
        self._surveys = Cache(_SURVEYS, None, overhead=1)
        self._identity = uuid.uuid4()

    def compile(self, circuit: cirq.AbstractCircuit) -> Compiled:
        """Raises a ValueError if the circuit does not fit the device, or the service's limits."""
        # Circuits are equal whatever the tags of their moments.
        moments = list(_nested_moments(circuit, {}))
        tags = tuple(moment.tags for moment in moments)
        key = self._identity, circuit.freeze(), tags, uncompared(moments)
        return _COMPILED.get(key, lambda: self._compile(circuit, moments))

    def _compile(self, circuit: cirq.AbstractCircuit, moments: list[cirq.Moment]) -> Compiled:
        qubits = self._listed or circuit.all_qubits()
        layout, native = self._surveys.get(qubits, lambda: self._survey(qubits))
        compiler = Compiler(self._inspector, native, layout, layout.place(circuit), self._ideal)
        compiled = self._inspector.conformed(compiler.compile(circuit))
        physical = without_ideal(compiled)
        try:
            self._inspector.validate(physical)
            size = self._inspector.size(physical)
        except ValueError as error:
            raise ValueError(
                f"The device cannot run the circuit, so nothing was sent: {error}"
            ) from error
        self._inspector.rules.check_circuit(physical)
        if size > MAX_MESSAGE_SIZE:
            size = exact_size(physical)
        if size > MAX_MESSAGE_SIZE:
            raise ValueError(
                f"The circuit takes {size:,} bytes, past Engine's limit of "
                f"{MAX_MESSAGE_SIZE:,}. Nothing was sent. Shorten it."
            )
        return Compiled(
            circuit=compiled,
            size=size,
            nanos=self._inspector.nanos(physical),
            warnings=(*_uncovered(physical, self._model), *self._merging(circuit)),
            memory=8 * len(compiled) + sum(map(_memory, distinct([*moments, *compiled]))),
            untimed=self._inspector.untimed(physical),
        )

    def _merging(self, circuit: cirq.AbstractCircuit) -> list[str]:
        warning = self._inspector.rules.merging_warning
        return [warning] if warning and usage(circuit.all_operations()).queries else []

    def _survey(self, qubits: frozenset[cirq.Qid]) -> tuple[Layout, NativeGates]:
        """The couplers and gates for a circuit's qubits. Most devices list theirs, for all."""
        device, accepts = self.device, self._inspector.accepts
        nodes = self._listed or _topology.usable_qubits(qubits, accepts)
        graph = _topology.listed_graph(device, nodes)
        if self._within is not None:
            allowed = _topology.listed_graph(self._within, _topology.listed_qubits(self._within))
            graph = nx.intersection(graph, allowed)
        if self._gateset is not None:
            native = NativeGates.of(self._gateset)
        else:
            native = NativeGates.found(device, accepts, graph)
        if type(device) is not cirq_google.GridDevice:
            graph = _topology.coupled(graph, functools.partial(can_entangle, native, accepts))
        return Layout(graph), native


def _uncovered(circuit: cirq.Circuit, model: str) -> tuple[str, ...]:
    if model not in NOISY_PAIR_GATES:
        return ()
    covered = NOISY_PAIR_GATES[model]
    harmless = (*covered, cirq.MeasurementGate, cirq.WaitGate)
    gates = {op.gate for moment in distinct(circuit) for op in moment if len(op.qubits) == 2}
    names = {
        "CZ" if isinstance(gate, cirq.CZPowGate) else type(gate).__name__
        for gate in gates
        if not isinstance(gate, harmless)
    }
    instead = "cirq.CZ" if cirq.CZPowGate in covered else "cirq.SQRT_ISWAP or cirq_google.SYC"
    return tuple(
        f"The published noise model of {model} does not cover {name}, so that gate runs without "
        f"the errors that a real one would have. Use {instead}, which it covers."
        for name in sorted(names)
    )


def _nested_moments(
    circuit: cirq.AbstractCircuit, seen: dict[int, object]
) -> Iterator[cirq.Moment]:
    """The circuit's moments, and those of each block in it, once a block."""
    for moment in circuit:
        yield moment
        for operation in moment:
            yield from _moments_inside(operation, seen)


def _moments_inside(operation: cirq.Operation, seen: dict[int, object]) -> Iterator[cirq.Moment]:
    block, gate = operation.untagged, operation.gate
    if isinstance(block, cirq.CircuitOperation) and id(block.circuit) not in seen:
        seen[id(block.circuit)] = block.circuit
        yield from _nested_moments(block.circuit, seen)
    elif isinstance(gate, Composite) and id(gate) not in seen:
        seen[id(gate)] = gate
        for part, _ in gate.parts():
            yield from _moments_inside(part, seen)


def _memory(moment: cirq.Moment) -> int:
    memory = _MOMENT_MEMORY + _OPERATION_MEMORY * len(moment)
    for operation in moment:
        if isinstance(operation.gate, cirq.MatrixGate):
            memory += 16 * 4 ** len(operation.qubits)
    return memory
