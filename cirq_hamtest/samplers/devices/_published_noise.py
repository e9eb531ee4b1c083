"""Google's published noise, applied quickly to a whole chip.

Cirq's model searches all its entries for every gate, and builds new channels at every moment. Here
it is asked once for each operation and once for each qubit's decay, and its answers are shared.
"""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import cirq
import cirq_google
from cirq.devices.noise_utils import PHYSICAL_GATE_TAG
from cirq_google.engine import virtual_engine_factory

from cirq_hamtest.samplers._cache import Cache

_properties = functools.cache(virtual_engine_factory.load_device_noise_properties)
_EFFECTS = Cache(2**25, None, overhead=1_500)


@functools.lru_cache(maxsize=1024)
def cirq_noise(
    name: str, qubits: frozenset[cirq.Qid]
) -> cirq_google.NoiseModelFromGoogleNoiseProperties:
    """Cirq's own model, cut down to these qubits."""

    def local(table: dict[Any, Any]) -> dict[Any, Any]:
        return {k: v for k, v in table.items() if qubits.issuperset(getattr(k, "qubits", [k]))}

    properties = _properties(name)
    tables = ("t1_ns", "tphi_ns", "readout_errors", "gate_pauli_errors", "fsim_errors")
    changes: dict[str, Any] = {table: local(getattr(properties, table)) for table in tables}
    return cirq_google.NoiseModelFromGoogleNoiseProperties(
        dataclasses.replace(properties, **changes)
    )


@attrs.frozen
class _Effects:
    """What the model adds to one operation, apart from decay, and how long the operation lasts."""

    before: tuple[cirq.Operation, ...] = ()
    after: tuple[cirq.Operation, ...] = ()
    nanos: float = 0.0


def noisy_moments(name: str, circuit: cirq.AbstractCircuit) -> list[cirq.Moment]:
    """The same channels, in the same order on each qubit, as `cirq_noise` gives.

    Only the last moment may measure. A moment that recurs gives the same objects each time.
    """
    qubits = circuit.all_qubits()
    known: dict[int, list[cirq.Moment]] = {}
    # Moments of different gates often bring the same channels.
    by_operations: dict[tuple[int, ...], cirq.Moment] = {}
    for moment in circuit:
        if id(moment) not in known:
            parts = _noisy_moment(name, moment, qubits)
            known[id(moment)] = [by_operations.setdefault(tuple(map(id, x)), x) for x in parts]
    return [part for moment in circuit for part in known[id(moment)]]


def _noisy_moment(name: str, moment: cirq.Moment, qubits: frozenset[cirq.Qid]) -> list[cirq.Moment]:
    effects = [_effects(name, part) for operation in moment for part in _singly(operation)]
    before = _aligned([effect.before for effect in effects])
    after = _aligned([effect.after for effect in effects])
    nanos = max((effect.nanos for effect in effects), default=0.0)
    if not nanos:
        return [*before, moment, *after]
    measured = [op.qubits for op in moment if isinstance(op.gate, cirq.MeasurementGate)]
    return [*before, moment, *after, _decay(name, qubits.difference(*measured), nanos)]


def _singly(operation: cirq.Operation) -> Iterable[cirq.Operation]:
    if isinstance(operation.gate, cirq.MeasurementGate):
        return map(_measurement, operation.qubits)
    return [operation]


_measurement = functools.lru_cache(maxsize=1024)(cirq.measure)


def _aligned(lanes: Sequence[Sequence[cirq.Operation]]) -> list[cirq.Moment]:
    steps = range(max(map(len, lanes), default=0))
    return [cirq.Moment.from_ops(*(lane[i] for lane in lanes if i < len(lane))) for i in steps]


def _effects(name: str, operation: cirq.Operation) -> _Effects:
    if len(operation.qubits) > 2:
        # An ideal evolution, whose matrix is too large to keep.
        return _ask(name, operation)
    # Equal gates of different classes get different noise.
    key = name, type(operation.gate), operation, operation.qubits
    return _EFFECTS.get(key, lambda: _ask(name, operation))


def _ask(name: str, operation: cirq.Operation) -> _Effects:
    model = cirq_noise(name, frozenset(operation.qubits))
    if model.is_virtual(operation):
        return _Effects()
    physical = cirq.Moment(operation.with_tags(PHYSICAL_GATE_TAG))
    before: list[cirq.Operation] = []
    after: list[cirq.Operation] = []
    for part in model.noise_models:
        if isinstance(part, cirq.devices.InsertionNoiseModel):
            moments: Any = part.noisy_moment(physical, operation.qubits)
            added = [op for moment in moments if moment is not physical for op in moment]
            # Each part puts its channels right beside the operation, inside those of earlier parts.
            if part.prepend:
                before = [*before, *added]
            else:
                after = [*added, *after]
    return _Effects(tuple(before), tuple(after), _nanos(name, operation.gate))


def _nanos(name: str, gate: cirq.Gate | None) -> float:
    for kind, nanos in _properties(name).gate_times_ns.items():
        if isinstance(gate, kind):
            return nanos
    if isinstance(gate, cirq.WaitGate):
        return float(gate.duration.total_nanos())
    return 0.0


@functools.lru_cache(maxsize=64)
def _decay(name: str, qubits: frozenset[cirq.Qid], nanos: float) -> cirq.Moment:
    return cirq.Moment(_decay_of(name, qubit, nanos) for qubit in sorted(qubits))


@functools.lru_cache(maxsize=4096)
def _decay_of(name: str, qubit: cirq.Qid, nanos: float) -> list[cirq.Operation]:
    wait = cirq.Moment(cirq.wait(qubit, nanos=nanos))
    noisy = cirq.Circuit(cirq_noise(name, frozenset([qubit])).noisy_moments([wait], [qubit]))
    return [op for op in noisy.all_operations() if not isinstance(op.gate, cirq.WaitGate)]
