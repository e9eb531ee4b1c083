"""Chooses the gates to compile to: a target gate set's, or those that a device accepts."""

import itertools
from collections.abc import Callable

import attrs
import cirq
import networkx as nx

from cirq_hamtest.samplers.devices import _entanglers, _rotations

Accepts = Callable[[cirq.Operation], bool]
Pair = tuple[cirq.Qid, cirq.Qid]

# No angle of it is special, so a device that accepts its gates accepts any rotation's.
_ANY_ROTATION = cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)


@attrs.frozen
class NativeGates:
    """How to write unitaries on one and on two qubits in a device's gates."""

    rotations: _rotations.Rotations
    entangler: _entanglers.Entangler

    @classmethod
    def of(cls, gateset: cirq.CompilationTargetGateset) -> "NativeGates":
        is_one_gate = _ANY_ROTATION in gateset
        rotations = _rotations.phased_xz if is_one_gate else _rotations.ByGateset(gateset)
        return cls(rotations, _entanglers.ByGateset(gateset))

    @classmethod
    def found(cls, device: cirq.Device, accepts: Accepts, graph: nx.Graph) -> "NativeGates":
        """Asks the device about the usual gates, on its first qubits.

        Where it accepts none, the gates are those of its own gate set, or else PhasedXZ and CZ.
        It then refuses the first circuit that needs them, in its own words.
        """
        own = declared_gateset(device)
        is_target = isinstance(own, cirq.CompilationTargetGateset)
        fallback = cls.of(own if is_target else cirq.CZTargetGateset())  # type: ignore[arg-type]
        qubits = [qubit for qubit in sorted(graph) if qubit.dimension == 2]
        ends = [qubit for qubit in qubits if graph.degree[qubit]][:2]
        pairs = [(end, other) for end in ends for other in sorted(graph[end])]
        matrix = cirq.unitary(_ANY_ROTATION)
        rotations = (
            way
            for way in _rotations.CHOICES
            if all(accepts(gate(qubit)) for gate in way(matrix) for qubit in qubits[:1])
        )
        both_ways = [*pairs, *(pair[::-1] for pair in pairs)]
        entanglers = (
            way
            for gate, way in _entanglers.choices(_fixed_pair_gates(own))
            if any(map(accepts, itertools.starmap(gate.on, both_ways)))
        )
        return cls(next(rotations, fallback.rotations), next(entanglers, fallback.entangler))


def declared_gateset(device: cirq.Device) -> cirq.Gateset | None:
    """Cirq has no one place for it: some devices hold it, and some their metadata."""
    held = (getattr(holder, "gateset", None) for holder in (device.metadata, device))
    return next((each for each in held if isinstance(each, cirq.Gateset)), None)


def _fixed_pair_gates(gateset: cirq.Gateset | None) -> list[cirq.Gate]:
    gates = [family.gate for family in gateset.gates] if gateset else []
    fixed = [gate for gate in gates if isinstance(gate, cirq.Gate) and cirq.has_unitary(gate)]
    return sorted((gate for gate in fixed if cirq.qid_shape(gate) == (2, 2)), key=repr)
