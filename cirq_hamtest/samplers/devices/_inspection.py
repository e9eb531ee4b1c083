"""Whether a device accepts a circuit, how large it is for Engine, and how long it lasts.

Each distinct operation is looked at once for all circuits, and each moment once for its circuit.
"""

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import attrs
import cirq
import cirq_google
import tunits
from cirq_google.experimental import CouplerPulse
from cirq_google.ops import AnalogDetuneCouplerOnly, AnalogDetuneQubit

from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers.devices._gate_choice import declared_gateset
from cirq_hamtest.samplers.devices._rules import Rules

# A program refers to its qubits, tags, operations and moments by their indices in one table.
_INDEX_BYTES = 4
# A bound on a moment's framing in the message: its field tags, lengths and own index.
_MOMENT_BYTES = 16
# The specifications of weber and rainbow give a measurement 4 ms, and their noise data 4 us.
_MISSTATED_NANOS = 4e6
_ANY_TAG = "cirq_hamtest.probe"


@attrs.frozen
class _Facts:
    """Of one operation.

    Attributes:
        refusal: The device's reason, or empty if it accepts the operation.
        nanos: None if neither the gate nor the device says how long it lasts.
        loses_tags: Whether it is accepted only without its tags, as the device takes none.
    """

    refusal: str
    size: int
    nanos: float | None
    loses_tags: bool


class Inspector:
    """Knows one device, and the rules of the service that runs it."""

    def __init__(self, device: cirq.Device, rules: Rules | None = None) -> None:
        self._device, self.rules = device, rules or Rules()
        self._durations = gate_durations(device)
        self._is_googles = isinstance(device, cirq_google.GridDevice)
        self._operations = Cache(2**26, None, overhead=1_500)
        self._gates = Cache(2**24, None, overhead=1_000)

    def accepts(self, operation: cirq.Operation) -> bool:
        return not self._facts(operation).refusal

    def refusal(self, operation: cirq.Operation) -> str:
        return self._facts(operation).refusal

    def conformed(self, circuit: cirq.Circuit) -> cirq.Circuit:
        """The same operations in the same order, in the form that the device and service take."""
        if type(self._device) is cirq_google.GridDevice:
            return circuit
        parts = {id(moment): self._conformed(moment) for moment in distinct(circuit)}
        moments = (part for moment in circuit for part in parts[id(moment)])
        return cirq.Circuit.from_moments(*moments, tags=circuit.tags)

    def _conformed(self, moment: cirq.Moment) -> list[cirq.Moment]:
        bare = [op.untagged if self._facts(op).loses_tags else op for op in moment]
        columns = itertools.zip_longest(*map(self.rules.rewritten, bare))
        groups = [[op for op in column if op is not None] for column in columns] or [[]]
        groups = [part for group in groups for part in self._simultaneous(group)]
        if len(groups) == 1 and all(map(operator.is_, groups[0], moment)):
            return [moment]
        return [cirq.Moment(group, tags=moment.tags) for group in groups]

    def _simultaneous(self, operations: list[cirq.Operation]) -> list[list[cirq.Operation]]:
        """Parts the operations of a moment, if the device cannot run them all at once."""

        def fit(group: list[cirq.Operation]) -> bool:
            return not _reason(self._device.validate_moment, cirq.Moment(group))

        if len(operations) < 2 or not _overrides(self._device, "validate_moment"):
            return [operations]
        if fit(operations):
            return [operations]
        groups = [operations[:1]]
        for operation in operations[1:]:
            if fit([*groups[-1], operation]):
                groups[-1].append(operation)
            else:
                groups.append([operation])
        return groups

    def validate(self, circuit: cirq.AbstractCircuit) -> None:
        """Raises a ValueError with the device's reason."""
        if type(self._device) is not cirq_google.GridDevice:
            # Other devices may have rules for moments and for whole circuits.
            reason = _reason(self._device.validate_circuit, circuit)
            if reason:
                raise ValueError(reason)
            for moment in distinct(circuit):
                for operation in moment:
                    self.rules.check_operation(operation)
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
            id(moment): max((self._facts(op).nanos or 0.0 for op in moment), default=0.0)
            for moment in distinct(circuit)
        }
        return sum(lengths[id(moment)] for moment in circuit)

    def untimed(self, circuit: cirq.AbstractCircuit) -> tuple[str, ...]:
        """The kinds of gate that `nanos` counts as 0, as it does not know how long they last."""
        operations = (op for moment in distinct(circuit) for op in moment)
        gates = (op.gate for op in operations if self._facts(op).nanos is None)
        names = {getattr(gate, "gate_name", type(gate).__name__) for gate in gates}
        return tuple(sorted(name.removeprefix("_") for name in names))

    def _facts(self, operation: cirq.Operation) -> _Facts:
        return self._operations.get(operation, lambda: self._inspect(operation))

    def _inspect(self, operation: cirq.Operation) -> _Facts:
        refusal, size = self._refusal(operation), 0
        loses_tags = bool(refusal) and self._takes_no_tags(operation)
        if loses_tags:
            refusal = ""
        if self._is_googles and not refusal:
            try:
                size = _size_alone(operation)
            except ValueError:
                size = 0
        kind = type(operation.gate), operation.gate, operation.tags
        nanos = self._gates.get(kind, lambda: self._nanos(operation))
        return _Facts(refusal, size, nanos, loses_tags)

    def _refusal(self, operation: cirq.Operation) -> str:
        return self._devices_refusal(operation) or _reason(self.rules.check_operation, operation)

    def _devices_refusal(self, operation: cirq.Operation) -> str:
        """Asks whichever of its checks the device has. With none, its gate set decides."""
        device = self._device
        if _overrides(device, "validate_operation"):
            return _reason(device.validate_operation, operation)
        if _overrides(device, "validate_moment") or _overrides(device, "validate_circuit"):
            circuit = cirq.Circuit(operation)
            reason = _reason(device.validate_circuit, circuit)
            if reason and operation.qubits and not cirq.is_measurement(operation):
                # It may insist that a circuit measures.
                circuit.append(cirq.measure(*operation.qubits, key="m"))
                return _reason(device.validate_circuit, circuit) and reason
            return reason
        gateset = declared_gateset(device)
        can_compile = cirq.has_unitary(operation) and not isinstance(operation.gate, cirq.WaitGate)
        if gateset is not None and can_compile and operation not in gateset:
            return f"{operation} is not in its gate set"
        return ""

    def _takes_no_tags(self, operation: cirq.Operation) -> bool:
        """Engine's own tags change a gate, and so may a tag that a device singles out."""
        if not operation.tags or any(hasattr(tag, "to_proto") for tag in operation.tags):
            return False
        bare = operation.untagged
        return not self._refusal(bare) and bool(self._refusal(bare.with_tags(_ANY_TAG)))

    def _nanos(self, operation: cirq.Operation) -> float | None:
        """A gate's own length if it states one, or else the device's figure, if it has one."""
        gate = operation.gate
        if cirq.is_parameterized(gate) or not operation.qubits:
            return 0.0
        if isinstance(gate, AnalogDetuneQubit | AnalogDetuneCouplerOnly):
            return float(gate.length[tunits.ns])
        if isinstance(gate, cirq.WaitGate):
            return float(gate.duration.total_nanos())
        if isinstance(gate, CouplerPulse):
            length = gate.hold_time + 2 * (gate.rise_time + gate.padding_time)
            return float(length.total_nanos())
        listed = (length for family, length in self._durations.items() if operation in family)
        duration = next(listed, None)
        if duration is None:
            return 0.0 if isinstance(gate, cirq.IdentityGate) else None
        nanos = float(duration.total_nanos())
        if isinstance(gate, cirq.MeasurementGate) and nanos == _MISSTATED_NANOS:
            return nanos / 1_000
        return nanos


def gate_durations(device: cirq.Device) -> Mapping[cirq.GateFamily, cirq.Duration]:
    return getattr(device.metadata, "gate_durations", None) or {}


def _overrides(device: cirq.Device, method: str) -> bool:
    own = getattr(device, method)
    return getattr(own, "__func__", own) is not getattr(cirq.Device, method)


def _reason(validate: Callable[[Any], None], subject: object) -> str:
    """Why it is refused; empty if it is not. Devices refuse with all kinds of exception."""
    try:
        validate(subject)
    except Exception as error:
        return str(error) or f"it refuses {subject}"
    return ""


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
