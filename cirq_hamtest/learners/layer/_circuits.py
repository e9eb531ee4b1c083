"""A layer's gates as the fit knows them, and the circuits that repeat it."""

import functools

import cirq
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.execution._circuits import assemble, eigenstate_layer, readout_layer
from cirq_hamtest.gates._layer import is_idling, layer_query, repeated
from cirq_hamtest.learners.layer._interleaved import HALF_TURN, INTERLEAVED, SLOW, X_PULSE, Y_PULSE
from cirq_hamtest.learners.layer._rows import Gate


class LayerCircuits:
    """The ideal gates are the user's stated intent, so their matrices may be read.

    Attributes:
        qubits: Sorted.
        gates: In the order of their qubits. Each idle qubit is a gate of its own.
        operations: For each gate, the operation that it is, or is a part of.
    """

    def __init__(self, layer: cirq.Moment, correction: cirq.Moment | None) -> None:
        self.qubits = tuple(sorted(layer.qubits))
        self._query = layer_query(layer, correction)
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

    def of(self, settings: Settings) -> list[cirq.Circuit]:
        """For each row: its product state, the cycles, and its product measurement."""
        circuits = []
        for row, depth in enumerate(settings.times.tolist()):
            codes = zip(
                self.qubits, (settings.controls[INTERLEAVED][row] % SLOW).tolist(), strict=True
            )
            interleaved = cirq.Moment.from_ops(
                *(_interleaved_gate(q, code) for q, code in codes if code)
            )
            circuit = assemble(
                eigenstate_layer(settings.inputs[row], settings.minus[row], self.qubits),
                repeated(self._query, interleaved, int(depth)),
                readout_layer(settings.axes[row], self.qubits),
                measure=self.qubits,
            )
            circuits.append(circuit)
        return circuits


@functools.lru_cache(maxsize=8192)
def _interleaved_gate(qubit: cirq.Qid, code: int) -> cirq.Operation:
    pulses = {X_PULSE: cirq.X, Y_PULSE: cirq.Y}
    return pulses[code](qubit) if code in pulses else cirq.Z(qubit) ** (code / HALF_TURN)
