import functools
import random

import cirq
import numpy as np
import pytest
import scipy.stats

from cirq_hamtest.analysis.choi._quadratures import choose_settings
from cirq_hamtest.analysis.choi._shadows import (
    coherences,
    expectations,
    largest_variance,
    median_of_means,
)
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
    assert np.var(np.imag(means), axis=0).max() <= 4 * (1 - abs(state[0]) ** 2)


def test_settings_are_added_until_every_string_is_served():
    bits, turns = to_bits(np.arange(1, 2**10), 10), np.zeros(2**10 - 1, int)
    settings = choose_settings(bits, turns, 8, np.random.default_rng(0), least=4)
    assert ((settings @ bits.T) % 2 == 0).sum(axis=0).min() >= 4


@functools.cache
def all_bases_of_three_qubits():
    """Each of the 135 bases, with the matrix that Cirq gives for the change to it."""
    rng, qubits = random.Random(0), cirq.LineQubit.range(3)
    bases = {StabilizerBasis.random(3, rng) for _ in range(2000)}
    assert len(bases) == 135
    circuits = (cirq.Circuit(basis.operations(qubits, inverse=True)) for basis in bases)
    return list(bases), np.array([circuit.unitary(qubits, qubits) for circuit in circuits])


def test_the_variance_between_cliffords_is_at_most_four_times_the_loss():
    (bases, changes), rng = all_bases_of_three_qubits(), np.random.default_rng(0)
    outcomes = to_bits(np.arange(8), 3)
    scores = np.array([coherences(b, Counts.of(outcomes), outcomes[1:]).imag for b in bases])
    directions = [*np.eye(7), *1j * np.eye(7), np.ones(7), *rng.normal(size=(60, 7, 2)) @ [1, 1j]]
    for direction in directions:
        for loss in (1e-8, 0.01, 0.3, 1):
            state = np.r_[(1 - loss) ** 0.5, loss**0.5 * direction / np.linalg.norm(direction)]
            chances = np.abs(changes @ state)[..., None] ** 2
            assert ((chances * scores).sum(axis=1) ** 2).mean(axis=0).max() <= 4 * loss
            assert (chances * scores**2).sum(axis=1).mean(axis=0).max() <= 1


def test_any_observables_estimate_is_unbiased_and_within_its_variance_bound():
    (bases, changes), rng = all_bases_of_three_qubits(), np.random.default_rng(0)
    vectors = rng.normal(size=(8, 8, 2)) @ [1, 1j]
    matrices = [vectors + vectors.conj().T, np.outer(vectors[0], vectors[0].conj())]
    matrices.append(truth.matrix({"XYI": 1, "III": 5}))
    counts = Counts.of(to_bits(np.arange(8), 3))
    scores = np.array([expectations(basis, counts, matrices) for basis in bases])
    for matrix, score in zip(matrices, scores.transpose(2, 0, 1), strict=True):
        for state in [*np.linalg.eigh(matrix)[1].T, *np.linalg.qr(vectors)[0]]:
            chances, mean = np.abs(changes @ state) ** 2 / 135, np.vdot(state, matrix @ state).real
            assert (chances * score).sum() == pytest.approx(mean)
            assert (chances * (score - mean) ** 2).sum() <= largest_variance(matrix) + 1e-9


@pytest.mark.parametrize("alpha", [0.3, 1e-3, 1e-12])
def test_the_median_of_means_meets_its_level_where_cantellis_inequality_is_tight(alpha):
    groups, size = median_of_means(alpha)
    most_err = scipy.stats.binom.sf(groups // 2, groups, 1 / (1 + size))
    assert most_err == pytest.approx(alpha / 2)
