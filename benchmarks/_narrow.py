"""A sampler for many runs of circuits on a few qubits."""

import functools

import cirq
import numpy as np

from benchmarks.common import Remembering
from cirq_hamtest.paulis._dense import apply_matrix
from cirq_hamtest.samplers._fusion import one_pass, repeats
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.simulators._density import superoperator

# A superoperator on more qubits has over 4,096 entries, and on a register of more it is slow too.
_OPERATION_QUBITS, _REGISTER_QUBITS = 3, 4


class NarrowSampler(Remembering):
    """Also keeps each operation's superoperator, for circuits that differ from seed to seed."""

    def __init__(self) -> None:
        super().__init__()
        self._channel = functools.cache(self._computed)

    def _computed(self, operation):
        block, qubits = operation.untagged, operation.qubits
        if not isinstance(block, cirq.CircuitOperation):
            return superoperator(operation, qubits)
        size = 4 ** len(qubits)
        identity = np.eye(size, dtype=complex).reshape((2,) * 2 * len(qubits) + (size,))
        once = self._applied(one_pass(block).all_operations(), identity, qubits)
        return np.linalg.matrix_power(once.reshape(size, size), repeats(block))

    def _applied(self, operations, tensor, qubits):
        axis = {qubit: number for number, qubit in enumerate(qubits)}
        for operation in operations:
            axes = [axis[qubit] for qubit in operation.qubits]
            mirrors = [each + len(qubits) for each in axes]
            tensor = apply_matrix(self._channel(operation), tensor, axes + mirrors)
        return tensor

    def _counts(self, request):
        body, readout = Readout.split(request.circuit)
        qubits = list(readout.qubits)
        is_narrow = all(len(operation.qubits) <= _OPERATION_QUBITS for operation in body)
        if (
            not is_narrow
            or not len(qubits) == len(request.circuit.all_qubits()) <= _REGISTER_QUBITS
        ):
            return super()._counts(request)
        state = np.zeros((2,) * 2 * len(qubits), complex)
        state.flat[0] = 1
        density = self._applied(body, state, qubits).reshape(2 ** len(qubits), -1)
        return readout.draw(
            density.diagonal().real, qubits, request.shots, self._generator(request)
        )
