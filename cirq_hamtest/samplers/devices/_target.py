"""A device with how to compile for it, and the circuits that are ready to be sent to it."""

import uuid
from collections.abc import Iterator

import attrs
import cirq
import cirq_google
from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE

from cirq_hamtest.gates._query import Composite
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers.devices._compiler import Compiler, without_ideal
from cirq_hamtest.samplers.devices._inspection import Inspector, distinct, exact_size
from cirq_hamtest.samplers.devices._placement import Layout

# What Python holds for a moment and for each of its operations, measured with tracemalloc.
_MOMENT_MEMORY = 800
_OPERATION_MEMORY = 400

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
        warnings: Of gates that a simulated processor runs too well.
        memory: About how many bytes it and its original take here.
    """

    circuit: cirq.Circuit
    size: int
    nanos: float
    warnings: tuple[str, ...]
    memory: int


_COMPILED = Cache(2**28, lambda compiled: compiled.memory)


class Target:
    """A device, with how to compile for it.

    Args:
        ideal: Whether evolutions stay single matrices.
        model: The processor whose published noise the circuits will run with, if any.
    """

    def __init__(
        self,
        device: cirq.Device,
        gateset: cirq.CompilationTargetGateset | None,
        ideal: bool = False,
        model: str = "",
    ) -> None:
        if gateset is None and cirq.ISwapPowGate in NOISY_PAIR_GATES.get(model, ()):
            gateset = cirq.SqrtIswapTargetGateset()
        offered = getattr(device.metadata, "compilation_target_gatesets", ())
        self.device = device
        self._gateset = gateset or next(iter(offered), cirq.CZTargetGateset())
        self._layout = None if device.metadata is None else Layout(device.metadata.nx_graph)
        self._ideal, self._model = ideal, model
        self._inspector = Inspector(device)
        self._identity = uuid.uuid4()

    def compile(self, circuit: cirq.AbstractCircuit) -> Compiled:
        """Raises a ValueError if the circuit does not fit the device, or Engine's limits."""
        # Circuits are equal whatever the tags of their moments.
        moments = list(_nested_moments(circuit, {}))
        tags = tuple(moment.tags for moment in moments)
        key = self._identity, circuit.freeze(), tags
        return _COMPILED.get(key, lambda: self._compile(circuit, moments))

    def _compile(self, circuit: cirq.AbstractCircuit, moments: list[cirq.Moment]) -> Compiled:
        same = {qubit: qubit for qubit in circuit.all_qubits()}
        places = self._layout.place(circuit) if self._layout else same
        compiler = Compiler(self._inspector, self._gateset, self._layout, places, self._ideal)
        compiled = compiler.compile(circuit)
        physical = without_ideal(compiled)
        try:
            self._inspector.validate(physical)
            size = self._inspector.size(physical)
        except ValueError as error:
            raise ValueError(
                f"The device cannot run the circuit, so nothing was sent: {error}"
            ) from error
        if size > MAX_MESSAGE_SIZE:
            size = exact_size(physical)
        if size > MAX_MESSAGE_SIZE:
            raise ValueError(
                f"The circuit takes {size:,} bytes, past Engine's limit of "
                f"{MAX_MESSAGE_SIZE:,}. Nothing was sent. Raise epsilon."
            )
        return Compiled(
            circuit=compiled,
            size=size,
            nanos=self._inspector.nanos(physical),
            warnings=_uncovered(physical, self._model),
            memory=8 * len(compiled) + sum(map(_memory, distinct([*moments, *compiled]))),
        )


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
