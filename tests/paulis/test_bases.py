import collections
import itertools
import random

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirq_hamtest.paulis._bases import StabilizerBasis, count_bases
from cirq_hamtest.paulis._labels import to_bits, to_codes, to_numbers
from cirq_hamtest.paulis._mub import mub_basis
from tests import truth

QUBITS = cirq.LineQubit.range(3)


def unitary(basis, qubits=QUBITS):
    return cirq.Circuit(basis.operations(qubits)).unitary(qubits, qubits)


@given(st.integers(0, 10**6), st.text("IXYZ", min_size=3, max_size=3))
def test_amplitudes_and_syndromes_match_the_gates(seed, label):
    basis = StabilizerBasis.random(3, random.Random(seed))
    change, states = unitary(basis), to_bits(np.arange(8), 3)
    assert np.allclose(basis.amplitudes(states, states), change.T)
    (flips,) = to_numbers(basis.syndromes(to_codes([label], 3)))
    assert abs((change.conj().T @ truth.matrix({label: 1}) @ change)[flips, 0]) == pytest.approx(1)


def test_random_bases_are_uniform_and_distinct():
    rng = random.Random(0)
    drawn = collections.Counter(StabilizerBasis.random(3, rng) for _ in range(30_000))
    codes = to_codes(truth.labels(3), 3)
    groups = {tuple(basis.syndromes(codes).any(axis=1)) for basis in drawn}
    assert len(drawn) == len(groups) == count_bases(3) == 135
    truth.assert_frequencies(drawn, dict.fromkeys(drawn, 1 / 135))


def rank(rows):
    pivots = []
    for row in rows:
        for pivot in pivots:
            row = min(row, row ^ pivot)
        pivots += [row] * bool(row)
    return len(pivots)


def test_stabilizer_groups_are_disjoint_at_50_qubits():
    def generators(index):
        """Read from the gates: qubit i is stabilised by X_i and the Zs that S and CZ attach."""
        rows = [1 << 50 + i if index else 1 << i for i in range(50)]
        for operation in mub_basis(50, index).operations(cirq.LineQubit.range(50)):
            if operation.gate != cirq.H:
                first, last = operation.qubits[0].x, operation.qubits[-1].x
                rows[first] |= 1 << last
                rows[last] |= 1 << first
        return rows

    rng = random.Random(1)
    indices = [0, 1, 2, 2**50, *(rng.randrange(2**50) for _ in range(12))]
    for first, second in itertools.combinations(map(generators, indices), 2):
        assert rank(first + second) == 100
