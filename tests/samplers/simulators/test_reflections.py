import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.samplers.simulators._density import noisy_probabilities
from cirq_hamtest.samplers.simulators._reflections import reflected_state
from tests import truth


def block(operations, times):
    return cirq.CircuitOperation(cirq.FrozenCircuit(operations), times)


def random_gate(qubits, seed):
    return truth.Sealed(cirq.testing.random_unitary(2 ** len(qubits), random_state=seed))(*qubits)


def flat(operations):
    return cirq.unroll_circuit_op(cirq.Circuit(operations), deep=True, tags_to_check=None)


@pytest.mark.parametrize("is_grover", [True, False])
@pytest.mark.parametrize("width", [5, 7])
def test_nested_repeats_whether_or_not_they_stay_in_a_plane(is_grover, width):
    qubits = truth.scrambled_qubits(width)
    pairs = [qubits[i] for i in (3, 0, 4, 1)]
    about_identity = ht.ReflectionGate(ht.KLocal(2), 2).on(*pairs)
    own = ht.ReflectionGate(ht.SupportedOn(["XY", "IZ"]), 2).on(*pairs)
    forward = block([cirq.MatrixGate(truth.expm({"YZ": 1, "XY": 2}, 0.1))(*pairs[:2]), own], 3)
    step = [about_identity, forward**-1 if is_grover else forward, about_identity, forward]
    start = [cirq.X(qubits[2]), *cirq.H.on_each(pairs[2:]), *map(cirq.CNOT, pairs[2:], pairs[:2])]
    for times in (1, 7):
        operations = [*start, forward, block(step, times)]
        state, order = reflected_state(operations, qubits)
        expected = flat(operations).final_state_vector(qubit_order=order)
        np.testing.assert_allclose(state.ravel(), expected, atol=1e-10)


def test_work_qubits_are_left_out_only_if_nothing_else_uses_them():
    qubits = cirq.LineQubit.range(14)
    reflection = ht.ReflectionGate(ht.KLocal(2), 5).on(*qubits)
    operations = [random_gate(qubits[3:7], 0), block([random_gate(qubits[:5], 1), reflection], 2)]
    state, order = reflected_state(operations, qubits[:10])
    assert order == qubits[:10]
    expected = flat(operations).final_state_vector(qubit_order=qubits)
    np.testing.assert_allclose(state.ravel(), expected[::16], atol=1e-10)
    assert reflected_state([cirq.X(qubits[13]), *operations], qubits[:10]) is None
    assert reflected_state(operations, qubits[:11]) is None


def test_a_noisy_block_is_raised_to_its_power():
    qubits = truth.scrambled_qubits(4)
    reflection = ht.ReflectionGate(ht.SupportedOn(["XY", "IZ"]), 2).on(*qubits)
    inner = block([random_gate(qubits[:2], 0), cirq.amplitude_damp(0.02)(qubits[1]), reflection], 3)
    operations = [random_gate(qubits[1:], 1), block([inner, cirq.S(qubits[2])], 5)]
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    expected = simulator.simulate(flat(operations), qubit_order=qubits).final_density_matrix
    np.testing.assert_allclose(noisy_probabilities(operations, qubits), expected.diagonal().real)
