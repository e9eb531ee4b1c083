"""What AQT's and IonQ's services share: numbered ions, which are all measured at the end."""

from typing import cast

import cirq
import numpy as np

from cirq_hamtest.samplers._base import measurements, records_of
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.devices._rules import Rules

KEY = "m"


class IonRules(Rules):
    def check_operation(self, operation: cirq.Operation) -> None:
        for qubit in operation.qubits:
            if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
                raise ValueError(f"{self.name} takes LineQubits from 0 up, and not {qubit!r}")

    def check_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        if any(map(cirq.is_measurement, circuit[:-1])) or Readout.split(circuit[-1:]) is None:
            raise ValueError(
                f"{self.name} measures only at the end of a circuit. Nothing was sent. Measure "
                "each qubit once, after its last gate."
            )


def number(qubit: cirq.Qid) -> int:
    return cast(cirq.LineQubit, qubit).x


def ions(circuit: cirq.AbstractCircuit) -> list[cirq.LineQubit]:
    """All up to the highest that the circuit uses."""
    return cirq.LineQubit.range(max(map(number, circuit.all_qubits())) + 1)


def records(circuit: cirq.AbstractCircuit, bits: np.ndarray) -> dict[str, np.ndarray]:
    """The circuit's own measurements, from a row for each shot with a column for each ion.

    Neither client would keep their keys and their invert masks.
    """
    measured = measurements(circuit)
    columns = [number(qubit) for operation in measured for qubit in operation.qubits]
    masks = (cast(cirq.MeasurementGate, op.gate).full_invert_mask() for op in measured)
    inverted = np.array([bit for mask in masks for bit in mask], np.uint8)
    return records_of(measured, bits[:, columns].astype(np.uint8) ^ inverted)
