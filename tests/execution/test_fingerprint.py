import cirq
import cirq_ionq
import pytest

from cirq_hamtest.execution.journals._fingerprint import circuit_id

A, B, C = cirq.LineQubit.range(3)


@pytest.mark.parametrize("qubit_map", [None, {}, {A: C}], ids=["bare", "block", "mapped block"])
def test_gates_that_compare_equal_have_their_own_ids(qubit_map):
    def circuit(theta):
        gate = cirq_ionq.MSGate(phi0=0, phi1=0, theta=theta).on(A, B)
        if qubit_map is None:
            return cirq.Circuit(gate)
        return cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(gate), qubit_map=qubit_map))

    first, other, again = (circuit_id(circuit(theta)) for theta in (0.25, 0.1, 0.25))
    assert first == again != other
