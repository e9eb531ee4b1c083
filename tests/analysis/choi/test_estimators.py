import random

import cirq
import numpy as np
import pytest

from cirq_hamtest.analysis.choi._quadratures import choose_settings
from cirq_hamtest.analysis.choi._shadows import coherences
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.paulis._labels import to_bits
from tests import truth


@pytest.mark.parametrize("seed", range(4))
def test_shadows_of_one_qubits_choi_state_are_exactly_unbiased_within_the_variance_bounds(seed):
    rng, qubits, outcomes = random.Random(0), cirq.LineQubit.range(2), to_bits(np.arange(4), 2)
    bases = {StabilizerBasis.random(2, rng) for _ in range(500)}
    assert len(bases) == 15
    terms = truth.random_terms(1, 1 + seed % 3, np.random.default_rng(seed))
    spectrum = truth.pauli_coefficients(truth.expm(terms, 0.3))
    state = np.array([spectrum["I"], spectrum["Z"], spectrum["X"], 1j * spectrum["Y"]])
    means, squares = [], []
    for basis in bases:
        chances = (
            np.abs(
                cirq.Circuit(basis.operations(qubits, inverse=True)).unitary(qubits, qubits) @ state
            )
            ** 2
        )
        scores = coherences(basis, Counts.of(outcomes), outcomes[1:])
        means.append(chances @ scores)
        squares.append(chances @ scores.imag**2)
    assert np.allclose(np.mean(means, axis=0), state[1:] * state[0].conj())
    assert np.mean(squares, axis=0).max() <= 1
    assert np.var(np.imag(means), axis=0).max() <= 4.2 * (1 - abs(state[0]) ** 2)


def test_settings_are_added_until_every_string_is_served():
    bits, turns = to_bits(np.arange(1, 2**10), 10), np.zeros(2**10 - 1, int)
    settings = choose_settings(bits, turns, 8, np.random.default_rng(0), least=4)
    assert ((settings @ bits.T) % 2 == 0).sum(axis=0).min() >= 4
