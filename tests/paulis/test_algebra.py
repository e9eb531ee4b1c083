import numpy as np
import pytest
import scipy.linalg
import stim
from hypothesis import given
from hypothesis import strategies as st

from cirq_hamtest.paulis._dense import walsh
from cirq_hamtest.paulis._labels import to_bits, to_numbers
from cirq_hamtest.paulis._norms import half_spread
from cirq_hamtest.paulis._packed import PackedOperator, SparseState, merge, pack, unpack
from cirq_hamtest.paulis._terms import Terms
from tests import truth

hamiltonians = st.dictionaries(
    st.text("IXYZ", min_size=3, max_size=3), st.floats(0.01, 2) | st.floats(-2, -0.01), min_size=1
)


def dense(operator):
    """Applies a packed operator to each basis state."""
    size = 2**operator.num_qubits
    result = np.zeros((size, size), complex)
    for column in range(size):
        start = SparseState(pack(to_bits(np.array([column]), operator.num_qubits)), np.ones(1))
        state = start.times(operator)
        result[to_numbers(unpack(state.keys, operator.num_qubits)), column] = state.amplitudes
    return result


@given(hamiltonians)
def test_all_representations_are_the_same_matrix(terms):
    checked, expected = Terms.of(terms)[0], truth.matrix(terms)
    assert np.allclose(checked.sparse_matrix().toarray(), expected)
    assert np.allclose(dense(PackedOperator.from_terms(checked)), expected)
    assert np.allclose(dense(PackedOperator.from_matrix(expected)), expected)
    assert np.allclose(checked.evolution(0.7), truth.expm(terms, 0.7))
    assert half_spread(checked) == pytest.approx(truth.half_spread(terms), abs=1e-9)


def test_sectors_are_as_small_as_the_flips_allow():
    terms = {"XYII": 0.3, "IYXI": -0.5, "YIXI": 0.2, "ZIIZ": 0.7}
    members, blocks = Terms.summed(terms.items(), 4).sectors()
    assert members.tolist() == [[0, 6, 10, 12], [1, 7, 11, 13], [2, 4, 8, 14], [3, 5, 9, 15]]
    for states, block in zip(members, blocks, strict=True):
        assert np.allclose(block, truth.matrix(terms)[np.ix_(states, states)])


@given(
    hamiltonians,
    st.lists(st.sampled_from(["H 0", "S 1", "CX 0 2", "CZ 1 2", "Y 2", "SQRT_X 1", "CX 1 0"])),
)
def test_conjugation_keeps_signs(terms, gates):
    tableau = stim.Circuit("\n".join(["I 0 1 2", *gates])).to_tableau()
    clifford = tableau.to_unitary_matrix(endian="big")
    image = PackedOperator.from_terms(Terms.of(terms)[0]).conjugated(tableau, [2, 0, 1])
    moved = truth.matrix({x[1] + x[2] + x[0]: c for x, c in terms.items()})
    assert np.allclose(dense(image), clifford @ moved @ clifford.conj().T, atol=1e-4)


@given(st.lists(st.sampled_from([0, 1, 63, 64, 127, 128, 199]), min_size=1))
def test_merging_is_exact_across_words(positions):
    keys, totals = merge(pack(np.eye(200, dtype=np.uint8)[positions]), np.ones(len(positions)))
    found = dict(zip(unpack(keys, 200).argmax(axis=1), totals, strict=True))
    assert found == {position: positions.count(position) for position in positions}


@pytest.mark.parametrize("bits", [0, 1, 6, 7, 9])
def test_walsh_transform(bits):
    values = np.random.default_rng(0).normal(size=(3, 2**bits))
    assert np.allclose(walsh(values), values @ scipy.linalg.hadamard(2**bits))


def test_wide_norm_bound_is_above_the_truth_and_below_the_sum():
    n = 11
    terms = {("I" * i + "ZZ").ljust(n, "I"): 1.0 for i in range(n - 1)}
    terms |= {("I" * i + "X").ljust(n, "I"): 0.9 for i in range(n)} | {"Z" * n: 0.2}
    assert truth.half_spread(terms) <= half_spread(Terms.of(terms)[0]) < 0.8 * sum(terms.values())
