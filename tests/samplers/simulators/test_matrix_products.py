"""Matrix products against dense matrices."""

import cirq
import numpy as np
import pytest

from cirq_hamtest.samplers.simulators.tensor_network import _matrix_products
from cirq_hamtest.samplers.simulators.tensor_network._compression import Truncation, leading_basis
from cirq_hamtest.samplers.simulators.tensor_network._matrix_products import MPO, MPS, gate_tensors
from tests import truth

QUBITS = cirq.LineQubit.range(5)
EXACT = Truncation(1e-20, 64)


def dense(product):
    whole = np.ones((1, 1, 1))
    for tensor in product.tensors:
        rows, columns, _ = whole.shape
        whole = np.einsum("xyl,lroi->xoyir", whole, tensor)
        whole = whole.reshape(2 * rows, columns * tensor.shape[3], -1)
    return whole[..., 0]


def random_gate(sites, seed):
    matrix = cirq.testing.random_unitary(2 ** len(sites), random_state=seed)
    circuit = cirq.Circuit(cirq.MatrixGate(matrix).on(*(QUBITS[site] for site in sites)))
    return MPO.of_gates(5, [gate_tensors(matrix, sites)]), circuit.unitary(QUBITS, QUBITS)


@pytest.mark.parametrize("sketched_bonds", [0, 10**6], ids=["sketch", "zip-up"])
@pytest.mark.parametrize("cutoff", [1e-10, 1e-20])
def test_products_match_dense_ones(sketched_bonds, cutoff, monkeypatch):
    monkeypatch.setattr(_matrix_products, "_SKETCHED_BONDS", sketched_bonds)
    state, operator, exact = MPS.zeros(5), MPO.of_gates(5, []), np.eye(32)
    for seed, sites in enumerate([(3, 0), (2,), (4, 1), (1, 0), (4, 2, 3)]):
        gate, matrix = random_gate(sites, seed)
        state, operator = (each.then(gate, Truncation(cutoff, 64)) for each in (state, operator))
        exact = matrix @ exact
    assert dense(state) == pytest.approx(exact[:, :1], abs=1e-9)
    assert dense(operator) == pytest.approx(exact / np.sqrt(32), abs=1e-9)


@pytest.mark.parametrize(
    ("cutoff", "max_bond", "kept"), [(1e-3, 9, 1), (1e-10, 9, 3), (1e-10, 2, 2), (1e-22, 9, 5)]
)
def test_a_cut_keeps_the_fewest_vectors_within_the_cutoff(cutoff, max_bond, kept):
    left, right = (cirq.testing.random_unitary(6, random_state=seed) for seed in (0, 1))
    values = np.array([1, 1e-2, 1e-4, 1e-7, 1e-10, 1e-13])
    matrix = left * values @ right
    basis = leading_basis(matrix, Truncation(cutoff, max_bond))
    assert basis.shape == (6, kept)
    lost = np.linalg.norm(matrix - basis @ basis.conj().T @ matrix)
    assert lost == pytest.approx(np.linalg.norm(values[kept:]), rel=0.05, abs=0)


def test_samples_follow_the_squared_amplitudes():
    gate, matrix = random_gate(range(5), 0)
    bits = MPS.zeros(5).then(gate, EXACT).sample(100_000, np.random.default_rng(0))
    counts = np.bincount(bits @ 2 ** np.arange(5)[::-1])
    truth.assert_frequencies(dict(enumerate(counts)), dict(enumerate(np.abs(matrix[:, 0]) ** 2)))


def test_a_long_row_of_coins_does_not_underflow():
    coins = MPS.zeros(400).rotated(dict.fromkeys(range(400), cirq.unitary(cirq.H)))
    bits = coins.sample(200, np.random.default_rng(0))
    assert bits[:, 300:].mean() == pytest.approx(0.5, abs=0.02)
