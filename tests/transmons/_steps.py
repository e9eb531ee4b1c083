"""Circuits as the control electronics play them: pulses, Z rotations, layers and waits."""

import dataclasses
import math

import cirq
import numpy as np

# A cached moment is kept alive, so that its id stays its own. This many bound the memory.
MOMENTS_KEPT = 20_000
# The rows of `Step.angles`.
AXIS, TURN, VIRTUAL_TURN = range(3)


@dataclasses.dataclass(slots=True)
class Step:
    """An action about some axes, then Z rotations, then time. Sites number the qubits.

    Steps that differ only by their axes share an action, and so share its matrix.
    """

    action: tuple  # ("pulses", ((site, angle), ...)), ("layer", gates) or ("idle terms", gates).
    angles: np.ndarray
    ns: float = 0
    gates: frozenset = frozenset()  # Of a layer: (sites, the bytes of the unitary) for each.
    sites: frozenset = frozenset()
    measurements: tuple = ()


def pulse_and_turn(gate):
    """The angle and axis of a gate's pulse, and the angle of the Z after it."""
    if isinstance(gate, cirq.PhasedXZGate):
        angle, axis, turn = gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent
    elif isinstance(gate, cirq.PhasedXPowGate):
        angle, axis, turn = gate.exponent, gate.phase_exponent, 0
    elif isinstance(gate, cirq.ZPowGate):
        angle, axis, turn = 0, 0, gate.exponent
    elif isinstance(gate, cirq.XPowGate):
        angle, axis, turn = gate.exponent, 0, 0
    elif isinstance(gate, cirq.YPowGate):
        angle, axis, turn = gate.exponent, 0.5, 0
    else:
        return pulse_and_turn(cirq.PhasedXZGate.from_matrix(cirq.unitary(gate)))
    angle = math.remainder(angle, 2)
    if angle < 0:
        angle, axis = -angle, axis + 1
    return math.pi * round(angle, 12), math.pi * axis, math.pi * math.remainder(turn, 2)


class Player:
    """Turns circuits into steps, and numbers qubits as it meets them."""

    def __init__(self, faults, has_idle_terms):
        self.faults = faults
        self.has_idle_terms = has_idle_terms
        self.qubits = []
        self._sites = {}
        self._played = {}

    def site(self, qubit):
        site = self._sites.get(qubit)
        if site is None:
            site = self._sites[qubit] = len(self.qubits)
            self.qubits.append(qubit)
            self._played.clear()
        return site

    def steps(self, circuit):
        if len(self._played) > MOMENTS_KEPT:
            self._played.clear()
        width = len(self.qubits)
        steps = self._play_all(circuit)
        if len(self.qubits) > width:  # Earlier steps have no angles for the new qubits.
            self._played.clear()
            steps = self._play_all(circuit)
        return steps

    def _play_all(self, circuit):
        steps = []
        for moment in circuit.moments:
            known = self._played.get(id(moment))
            if known is None:
                known = self._played[id(moment)] = (self._play(moment), moment)
            steps += known[0]
        return steps

    def _unrolled(self, moment):
        parts = [
            op.untagged.mapped_circuit(deep=True)
            if isinstance(op.untagged, cirq.CircuitOperation)
            else cirq.Circuit(op)
            for op in moment
        ]
        return parts[0] if len(parts) == 1 else cirq.Circuit.zip(*parts)

    def _play(self, moment):
        singles, gates, measurements, waits, touched = [], [], [], [], []
        for op in moment.operations:
            gate = op.gate
            if gate is None and isinstance(op.untagged, cirq.CircuitOperation):
                return self._play_all(self._unrolled(moment))
            sites = tuple(map(self.site, op.qubits))
            touched += sites
            if type(gate) is cirq.MeasurementGate and not gate.confusion_map:
                measurements.append((gate.key, sites, np.array(gate.full_invert_mask())))
            elif isinstance(gate, cirq.WaitGate):
                waits.append(gate.duration.total_nanos())
            elif len(sites) == 1 and gate is not None:
                singles.append((sites[0], op))
            elif len(sites) == 2 and cirq.has_unitary(op):
                gates.append((sites, cirq.unitary(op).astype(complex).tobytes()))
            elif sites:
                raise ValueError(f"Transmons cannot play {op!r}: use one- and two-qubit gates.")

        pulses, angles = self._play_singles(singles)
        steps = [Step(("pulses", pulses), angles)] if singles or not gates else []
        if gates:
            layer, no_angles = frozenset(gates), np.zeros_like(angles)
            if self.has_idle_terms:
                steps.append(Step(("idle terms", layer), no_angles))
            steps.append(Step(("layer", layer), no_angles, gates=layer))
            ns = self.faults.gate_ns
        elif pulses:
            ns = self.faults.pulse_ns
        elif singles:
            ns = self.faults.z_ns
        else:
            ns = 0 if touched else self.faults.empty_ns
        last = steps[-1]
        last.ns = max([ns, *waits])
        last.sites = frozenset(touched)
        last.measurements = tuple(measurements)
        return steps

    def _play_singles(self, singles):
        pulses, angles = [], np.zeros((3, len(self.qubits)))
        for site, op in singles:
            angle, axis, turn = pulse_and_turn(op.gate)
            if angle:
                pulses.append((site, angle))
                angles[AXIS, site] = axis
            if turn and self._is_virtual(op):
                angles[TURN, site] = angles[VIRTUAL_TURN, site] = turn
            elif turn:
                angles[TURN, site] = turn * (1 + self.faults.size("z_overrotation", op.qubits[0]))
        return tuple(pulses), angles

    def _is_virtual(self, op):
        # By name, as cirq_google is optional and slow to import.
        tagged = any(type(tag).__name__ == "PhysicalZTag" for tag in op.tags)
        return self.faults.virtual_z and not (tagged and self.faults.obeys_physical_z_tag)
