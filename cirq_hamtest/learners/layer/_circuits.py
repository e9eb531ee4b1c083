"""A layer's gates as the fit knows them, and the circuits that repeat it."""

import functools
import itertools
import math

import cirq
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.execution._circuits import assemble, eigenstate_layer, readout_layer
from cirq_hamtest.gates._layer import is_idling, layer_query, repeated
from cirq_hamtest.gates._query import query
from cirq_hamtest.learners.layer._interleaved import HALF_TURN, INTERLEAVED, SLOW, X_PULSE, Y_PULSE
from cirq_hamtest.learners.layer._rows import Gate
from cirq_hamtest.learners.layer._stages import AZIMUTHS, Stage


class LayerCircuits:
    """The ideal gates are the user's stated intent, so their matrices may be read.

    Args:
        keeps_empty_moments: Whether a cycle with no interleaved gate still has a moment for them.
            Noise that comes with every moment is then alike for all, as a model needs that takes
            those moments to be perfect.

    Attributes:
        qubits: Sorted.
        gates: In the order of their qubits. Each idle qubit is a gate of its own.
        operations: For each gate, the operation that it is, or is a part of.
    """

    def __init__(
        self, layer: cirq.Moment, correction: cirq.Moment | None, keeps_empty_moments: bool = False
    ) -> None:
        self.qubits = tuple(sorted(layer.qubits))
        self._query = layer_query(layer, correction)
        self._keeps_empty_moments = keeps_empty_moments
        place = {qubit: index for index, qubit in enumerate(self.qubits)}
        parts = []
        for operation in layer:
            indices = tuple(place[qubit] for qubit in operation.qubits)
            if is_idling(operation):
                parts += [(Gate((index,), np.eye(2)), operation) for index in indices]
            else:
                parts.append((Gate(indices, cirq.unitary(operation)), operation))
        parts.sort(key=lambda part: min(part[0].qubits))
        self.gates = [gate for gate, _ in parts]
        self.operations = [operation for _, operation in parts]

    def of(self, stage: Stage, settings: Settings) -> list[cirq.Circuit]:
        """For each row: its product state, the cycles, and its product measurement."""
        circuits = []
        for row in range(len(settings)):
            if stage.is_periodic:
                cycles = [self._repeated(stage, settings.controls[INTERLEAVED][row])]
            else:
                cycles = self._with_pulses(stage, settings.controls[AZIMUTHS][row])
            circuit = assemble(
                eigenstate_layer(settings.inputs[row], settings.minus[row], self.qubits),
                *cycles,
                readout_layer(settings.axes[row], self.qubits),
                measure=self.qubits,
            )
            circuits.append(circuit)
        return circuits

    def _repeated(self, stage: Stage, codes: np.ndarray) -> cirq.Moment:
        pairs = zip(self.qubits, (codes % SLOW).tolist(), strict=True)
        moment = cirq.Moment.from_ops(*(_interleaved_gate(q, code) for q, code in pairs if code))
        interleaved = [moment] if moment or self._keeps_empty_moments else []
        return cirq.Moment(repeated(self._query, interleaved, stage.depth))

    def _with_pulses(self, stage: Stage, azimuths: np.ndarray) -> list[cirq.Moment]:
        distinct, which = np.unique(azimuths.T, axis=0, return_inverse=True)
        pulses = list(map(self._pulses, distinct.tolist()))
        in_order = (pulses[index] for index in which.ravel().tolist())
        layer, moments = cirq.Moment(self._query), []
        for gap in stage.gaps * (stage.depth // stage.layers):
            moments += [layer, *itertools.islice(in_order, gap)]
        return moments

    def _pulses(self, azimuths: list[float]) -> cirq.Moment:
        """As a query that takes no time, so that no compiler merges two pulses into none."""
        moment = cirq.Moment.from_ops(*map(_pulse, self.qubits, azimuths))
        return cirq.Moment(query(cirq.FrozenCircuit.from_moments(moment), self.qubits, 0.0))


@functools.lru_cache(maxsize=8192)
def _interleaved_gate(qubit: cirq.Qid, code: int) -> cirq.Operation:
    pulses = {X_PULSE: cirq.X, Y_PULSE: cirq.Y}
    return pulses[code](qubit) if code in pulses else cirq.Z(qubit) ** (code / HALF_TURN)


@functools.lru_cache(maxsize=8192, typed=True)
def _pulse(qubit: cirq.Qid, azimuth: float) -> cirq.Operation:
    gate = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=azimuth / math.pi)
    return gate.on(qubit)
