"""A noise model with the errors that were learned."""

from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from cirq_hamtest.results._gate_estimate import GateEstimate


class LayerNoise(cirq.NoiseModel):
    """Follows each of a layer's gates by its errors. See `LayerResult.noise_model`."""

    def __init__(
        self,
        estimates: Sequence[GateEstimate],
        crosstalk: Mapping[tuple[cirq.Qid, cirq.Qid], float],
        decay: bool,
        readout: bool,
    ) -> None:
        known = [estimate for estimate in estimates if estimate.terms]
        self._operations = {q: each.operation for each in estimates for q in each.qubits}
        # In their order after a moment. Each acts if the gates of all its qubits have run.
        self._errors = [_matrix(each.error_unitary(), each.qubits) for each in known]
        self._errors += [_zz(strength).on(*pair) for pair, strength in crosstalk.items()]
        if decay:
            self._errors += [_KrausGate(e.decay_kraus(), "decay").on(*e.qubits) for e in known]
        self._readout = {}
        if readout:
            for each in known:
                for qubit, chances in zip(each.qubits, each.readout_errors, strict=True):
                    self._readout[qubit] = _readout_error(*chances).on(qubit)
        self._after: dict[frozenset[cirq.Qid], list[cirq.Moment]] = {}

    def noisy_moment(self, moment: cirq.Moment, system_qubits: Sequence[cirq.Qid]) -> cirq.OP_TREE:
        if self.is_virtual_moment(moment):
            return moment
        running = frozenset(q for op in moment if self._is_ours(op) for q in op.qubits)
        if running not in self._after:
            errors = (error for error in self._errors if running.issuperset(error.qubits))
            self._after[running] = list(cirq.Circuit(errors))
        measured = [op for op in moment if isinstance(op.gate, cirq.MeasurementGate)]
        before = [self._readout[q] for op in measured for q in op.qubits if q in self._readout]
        if any(isinstance(operation.untagged, cirq.CircuitOperation) for operation in moment):
            moment = cirq.Moment(map(self._noisy_inside, moment), tags=moment.tags)
        return [*cirq.Circuit(before), moment, *self._after[running]]

    def _noisy_inside(self, operation: cirq.Operation) -> cirq.Operation:
        block = operation.untagged
        if not isinstance(block, cirq.CircuitOperation):
            return operation
        if block.qubit_map or block.param_resolver or int(block.repetitions) < 0:
            block = cirq.CircuitOperation(block.mapped_circuit().freeze())
        noisy = block.circuit.unfreeze().with_noise(self).freeze()
        return block.replace(circuit=noisy).with_tags(*operation.tags)

    def _is_ours(self, operation: cirq.Operation) -> bool:
        """The layer's own operation, or another spelling of its gate on the same qubits."""
        own = self._operations.get(operation.qubits[0]) if operation.qubits else None
        if own is None or operation.gate is None or set(own.qubits) != set(operation.qubits):
            return False
        if own == operation.untagged:
            return True
        if len(own.qubits) > 2 or not cirq.has_unitary(operation):
            return False
        ideal = cirq.unitary(own)
        # Waits of all lengths have one matrix.
        if cirq.allclose_up_to_global_phase(ideal, np.eye(len(ideal))):
            return False
        return cirq.allclose_up_to_global_phase(ideal, cirq.Circuit(operation).unitary(own.qubits))

    def __repr__(self) -> str:
        return f"<noise model of a layer on {len(self._operations)} qubits>"


class _KrausGate(cirq.Gate):
    """Unlike `cirq.KrausChannel` it can be hashed, which `cirq.final_density_matrix` needs."""

    def __init__(self, kraus: Sequence[np.ndarray], name: str) -> None:
        self._operators, self._name = tuple(kraus), name

    def _num_qubits_(self) -> int:
        return len(self._operators[0]).bit_length() - 1

    def _kraus_(self) -> tuple[np.ndarray, ...]:
        return self._operators

    def _has_kraus_(self) -> bool:
        return True

    def __repr__(self) -> str:
        return self._name


def _matrix(unitary: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.Operation:
    return cirq.MatrixGate(unitary, name="error").on(*qubits)


def _zz(strength: float) -> cirq.Gate:
    return cirq.ZZPowGate(exponent=2 * strength / np.pi, global_shift=-0.5)


def _readout_error(p1_given_0: float, p0_given_1: float) -> cirq.Gate:
    read_rightly = np.diag([1 - p1_given_0, 1 - p0_given_1])
    read_1_for_0 = [[0, 0], [p1_given_0, 0]]
    read_0_for_1 = [[0, p0_given_1], [0, 0]]
    kraus = np.sqrt(np.array([read_rightly, read_1_for_0, read_0_for_1])).astype(complex)
    return _KrausGate(list(kraus), "readout error")
