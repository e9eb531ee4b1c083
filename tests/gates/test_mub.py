import cirq
import numpy as np
import pytest

import cirq_hamtest as ht


@pytest.mark.parametrize("n", range(1, 6))
def test_bases_are_unbiased_and_a_two_design(n):
    size = 2**n
    states = np.hstack([cirq.unitary(ht.MubGate(n, index)) for index in range(size + 1)])
    same_basis = np.kron(np.eye(size + 1), np.ones((size, size)))
    assert np.allclose(
        np.abs(states.conj().T @ states) ** 2, np.eye(len(same_basis)) + (1 - same_basis) / size
    )

    doubled = np.einsum("ik,jk->ijk", states, states).reshape(size**2, -1)
    swap = np.eye(size**2).reshape(size, size, -1).swapaxes(0, 1).reshape(size**2, -1)
    assert np.allclose(doubled @ doubled.conj().T, np.eye(size**2) + swap)


def test_wide_bases_are_shallow_circuits_of_h_s_and_cz():
    circuit = cirq.Circuit(cirq.decompose_once(ht.MubGate(50, 3**31)(*cirq.LineQubit.range(50))))
    assert {operation.gate for operation in circuit.all_operations()} == {cirq.H, cirq.S, cirq.CZ}
    assert len(circuit) <= 52
