import itertools

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cirq_hamtest as ht
from cirq_hamtest.paulis._labels import to_codes, to_labels
from tests import truth

QUBITS = A, B, C, D = truth.scrambled_qubits(4)


def places(label):
    return {i for i, letter in enumerate(label) if letter != "I"}


@pytest.mark.parametrize(
    ("support", "allows"),
    [
        (ht.KLocal(0), lambda x: False),
        (ht.KLocal(2), lambda x: truth.weight(x) <= 2),
        (ht.KLocal(9), lambda x: True),
        (
            ht.SupportedOn([-2 * cirq.Y(D) * cirq.X(A), cirq.Z(B), "iizx"]),
            lambda x: x in ("XIIY", "IZII", "IIZX"),
        ),
        (ht.SupportedOn(cirq.X(C) + cirq.Z(A) + 1), lambda x: x in ("IIXI", "ZIII")),
        (
            ht.OnGraph([(A, C), (C, D)]),
            lambda x: len(places(x)) == 1 or places(x) in ({0, 2}, {2, 3}),
        ),
        (
            ht.OnGraph(nx.path_graph(QUBITS), k=3),
            lambda x: max(places(x)) - min(places(x)) < len(places(x)) <= 3,
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_supports_hold_exactly_the_right_paulis(support, allows):
    every = truth.labels(4)
    expected = [x for x in every[1:] if allows(x)]
    inside = support.contains(to_codes(every, 4), QUBITS)
    assert list(itertools.compress(every, inside)) == ["IIII", *expected]
    assert sorted(to_labels(support.codes(QUBITS))) == expected
    assert support.size(QUBITS) == len(expected) + 1
    assert truth.round_trip(support) == support


@given(
    st.dictionaries(
        st.sampled_from([x for x in truth.labels(4) if 0 < truth.weight(x) <= 2]),
        st.integers(1, 9),
        min_size=1,
        max_size=8,
    ),
    st.integers(1, 4),
)
def test_the_integer_program_finds_the_best_low_intersection_support(weights, degree):
    def is_allowed(chosen):
        return all(sum(bool(places(x) & places(y)) for y in chosen) <= degree for x in chosen)

    subsets = (s for size in range(len(weights) + 1) for s in itertools.combinations(weights, size))
    best = max(sum(map(weights.get, subset)) for subset in subsets if is_allowed(subset))
    mask = ht.LowIntersection(2, degree).best_support(
        to_codes(list(weights), 4), np.array(list(weights.values()))
    )
    chosen = list(itertools.compress(weights, mask))
    assert is_allowed(chosen)
    assert sum(map(weights.get, chosen)) == best


@pytest.mark.parametrize(
    "build",
    [
        lambda: ht.KLocal(-1),
        lambda: ht.KLocal(1.5),
        lambda: ht.Sparse(-2),
        lambda: ht.LowIntersection(2, 0),
    ],
)
def test_sizes_must_be_whole(build):
    with pytest.raises(ValueError, match="whole number"):
        build()


def test_a_device_stands_for_its_couplings():
    device = cirq_google.Sycamore
    assert ht.OnGraph(device) == ht.OnGraph(device.metadata.qubit_pairs)
    with pytest.raises(ValueError, match=r"no metadata.*list of edges"):
        ht.OnGraph(cirq.UNCONSTRAINED_DEVICE)
