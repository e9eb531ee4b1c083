"""Whether a device accepts a circuit, how large it is for Engine, and how long it lasts.

Each distinct operation is looked at once for all circuits, and each moment once for its circuit.
"""

from collections.abc import Hashable, Iterable

import attrs
import cirq
import cirq_google
import tunits
from cirq_google.experimental import CouplerPulse
from cirq_google.ops import AnalogDetuneCouplerOnly, AnalogDetuneQubit

from cirq_hamtest.samplers._cache import Cache

# A program refers to its qubits, tags, operations and moments by their indices in one table.
_INDEX_BYTES = 4
# A bound on a moment's framing in the message: its field tags, lengths and own index.
_MOMENT_BYTES = 16
# The specifications of weber and rainbow give a measurement 4 ms, and their noise data 4 us.
_MISSTATED_NANOS = 4e6


@attrs.frozen
class _Facts:
    """Of one operation. `refusal` is the device's reason, or empty if it accepts it."""

    refusal: str
    size: int
    nanos: float


class Inspector:
    """Knows one device."""

    def __init__(self, device: cirq.Device) -> None:
        self._device = device
        self._durations = getattr(device.metadata, "gate_durations", None) or {}
        self._is_googles = isinstance(device, cirq_google.GridDevice)
        self._operations = Cache(2**26, None, overhead=1_500)
        self._gates = Cache(2**24, None, overhead=1_000)

    def accepts(self, operation: cirq.Operation) -> bool:
        return not self._facts(operation).refusal

    def validate(self, circuit: cirq.AbstractCircuit) -> None:
        """Raises a ValueError with the device's reason."""
        if type(self._device) is not cirq_google.GridDevice:
            # Other devices may have rules for moments and for whole circuits.
            self._device.validate_circuit(circuit)
            return
        for moment in distinct(circuit):
            for operation in moment:
                if not self.accepts(operation):
                    raise ValueError(self._facts(operation).refusal)

    def size(self, circuit: cirq.AbstractCircuit) -> int:
        """No less than the bytes that the circuit adds to a program; 0 off Google's devices.

        Raises:
            ValueError: Engine's format has no place for an operation or a tag.
        """
        if not self._is_googles:
            return 0
        size = _MOMENT_BYTES + _INDEX_BYTES * len(circuit) + _size_of_tags(circuit.tags)
        operations: set[cirq.Operation] = set()
        for moment in distinct(circuit):
            size += _MOMENT_BYTES + _INDEX_BYTES * len(moment) + _size_of_tags(moment.tags)
            operations.update(moment.operations)
        # An operation that could not be serialised has no size, and raises its error here.
        return size + sum(self._facts(op).size or _size_alone(op) for op in operations)

    def nanos(self, circuit: cirq.AbstractCircuit) -> float:
        """How long the circuit lasts, if each moment waits for its slowest operation."""
        lengths = {
            id(moment): max((self._facts(operation).nanos for operation in moment), default=0.0)
            for moment in distinct(circuit)
        }
        return sum(lengths[id(moment)] for moment in circuit)

    def _facts(self, operation: cirq.Operation) -> _Facts:
        return self._operations.get(operation, lambda: self._inspect(operation))

    def _inspect(self, operation: cirq.Operation) -> _Facts:
        refusal, size = "", 0
        try:
            self._device.validate_operation(operation)
        except ValueError as error:
            refusal = str(error) or f"it refuses {operation}"
        if self._is_googles and not refusal:
            try:
                size = _size_alone(operation)
            except ValueError:
                size = 0
        kind = type(operation.gate), operation.gate, operation.tags
        return _Facts(refusal, size, self._gates.get(kind, lambda: self._nanos(operation)))

    def _nanos(self, operation: cirq.Operation) -> float:
        """A gate's own length if it states one, or else the device's figure, or else 0."""
        gate = operation.gate
        if cirq.is_parameterized(gate):
            return 0.0
        if isinstance(gate, AnalogDetuneQubit | AnalogDetuneCouplerOnly):
            return float(gate.length[tunits.ns])
        if isinstance(gate, cirq.WaitGate):
            return float(gate.duration.total_nanos())
        if isinstance(gate, CouplerPulse):
            length = gate.hold_time + 2 * (gate.rise_time + gate.padding_time)
            return float(length.total_nanos())
        listed = (length for family, length in self._durations.items() if operation in family)
        nanos = float(next(listed, cirq.Duration()).total_nanos())
        if isinstance(gate, cirq.MeasurementGate) and nanos == _MISSTATED_NANOS:
            return nanos / 1_000
        return nanos


def distinct(moments: Iterable[cirq.Moment]) -> list[cirq.Moment]:
    """Each moment object once. Equality would not do: it ignores a moment's tags."""
    return list({id(moment): moment for moment in moments}.values())


def exact_size(circuit: cirq.AbstractCircuit) -> int:
    return cirq_google.CIRCUIT_SERIALIZER.serialize(circuit).ByteSize()


def _size_alone(operation: cirq.Operation) -> int:
    indices = len(operation.qubits) + len(operation.tags)
    return exact_size(cirq.Circuit.from_moments(cirq.Moment(operation))) + _INDEX_BYTES * indices


def _size_of_tags(tags: tuple[Hashable, ...]) -> int:
    if not tags:
        return 0
    return exact_size(cirq.Circuit(tags=tags)) + _INDEX_BYTES * len(tags)
