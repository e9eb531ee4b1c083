"""Decoding, against a search of every support. The counts are drawn without any circuit."""

import collections
import functools
import itertools

import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.analysis.verdicts import _mub_analysis, _syndrome_decoding
from cirq_hamtest.analysis.verdicts._histogram import Histogram
from cirq_hamtest.analysis.verdicts._syndrome_decoding import Decoding, Events
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.paulis._labels import to_bits, to_codes, to_labels
from cirq_hamtest.paulis._mub import mub_basis
from tests import truth

PAULIS = truth.labels(3)[1:]


@functools.cache
def syndromes(width):
    """The outcome that each Pauli gives in each basis, from matrices: of shape (bases, Paulis)."""
    matrices = np.array([truth.matrix({label.ljust(width, "I"): 1}) for label in PAULIS])
    bases = [cirq.unitary(ht.MubGate(width, index)) for index in range(2**width + 1)]
    return np.array([np.abs((matrices @ each[:, 0]) @ each.conj()).argmax(1) for each in bases])


def random_shots(width, rng):
    """A few terms or many, and stray syndromes, as a table of shape (bases, outcomes)."""
    table = rng.poisson(rng.choice([0, 0.05]), (2**width + 1, 2**width))
    for pauli in rng.choice(len(PAULIS), rng.choice([1, 2, 3, 5, 40]), replace=False):
        shots = rng.poisson(10 ** rng.uniform(-1, 1), len(table))
        table[np.arange(len(table)), syndromes(width)[:, pauli]] += shots
    table[:, 0] = 0
    return table


def events_of(table, width):
    bits = to_bits(np.arange(2**width), width)
    histograms = [Histogram(basis, bits[row > 0], row[row > 0]) for basis, row in enumerate(table)]
    return Events.of(histograms, 3, width)


def fewest_violations(table, width, supports):
    """By trying every support, each a row of indices of Paulis."""
    outcomes = np.sort(syndromes(width)[:, supports], axis=-1)
    is_new = np.diff(outcomes, axis=-1, prepend=0) > 0
    explained = table[np.arange(len(table))[:, None, None], outcomes] * is_new
    return table.sum() - explained.sum(axis=(0, 2)).max()


@pytest.mark.parametrize("width", [3, 4, 5])
def test_pairs_of_events_give_every_pauli_with_its_shots(width):
    rng = np.random.default_rng(width)
    for _ in range(8):
        table = random_shots(width, rng)
        shots = np.take_along_axis(table, syndromes(width), axis=1)
        expected = {x: each.sum() for x, each in zip(PAULIS, shots.T, strict=True)}
        in_pairs = np.array(PAULIS)[np.count_nonzero(shots, axis=0) > 1]
        events = events_of(table, width)
        paulis, found = events.paulis_in_pairs()
        labels = to_labels([events.codes(pauli) for pauli in paulis] or np.zeros((0, 3), int))
        assert dict(zip(labels, found, strict=True)) == {x: expected[x] for x in in_pairs}


def disjoint_single_qubit_terms():
    on_each = [
        [i for i, x in enumerate(PAULIS) if truth.weight(x) == 1 and x[q] != "I"] for q in range(3)
    ]
    return list(itertools.product(*on_each))


@pytest.mark.parametrize("group", [12, 256])
@pytest.mark.parametrize(
    ("family", "supports"),
    [
        (ht.Sparse(1), [[i] for i in range(63)]),
        (ht.Sparse(2), list(itertools.combinations(range(63), 2))),
        (ht.LowIntersection(1, 1), disjoint_single_qubit_terms()),
    ],
    ids=["1-sparse", "2-sparse", "intersection"],
)
def test_no_support_has_fewer_violations_than_the_bound(family, supports, group, monkeypatch):
    monkeypatch.setattr(_syndrome_decoding, "_GROUP", group)
    rng, bounds, least = np.random.default_rng(0), [], []
    for width in [3, 4, 5] * 12:
        table = random_shots(width, rng)
        decoding = Decoding.of(events_of(table, width), rng.integers(6))
        bounds.append(decoding.fewest_violations(family, cirq.LineQubit.range(3)))
        least.append(fewest_violations(table, width, np.array(supports)))
    assert (np.array(bounds) <= least).all()
    # It is not vacuous, even with these small groups and few decoded Paulis.
    assert sum(bounds) > sum(least) / 3


def analysis_of(rates, circuits, width=None, epsilon=0.5):
    """Of shots at the time 0.5, in which each Pauli comes up at its rate."""
    rng, size = np.random.default_rng(0), len(next(iter(rates)))
    codes, width = to_codes([*rates, "I" * size], size), width or size
    samples = []
    for basis in rng.integers(2**width + 1, size=circuits).tolist():
        shots = rng.multinomial(12, [*rates.values(), 0])
        bits = np.repeat(mub_basis(width, basis).syndromes(codes), shots, axis=0)
        outcomes = collections.Counter("".join(map(str, row)) for row in bits)
        samples.append(Sample(0.5, Counts.from_mapping(outcomes), basis))
    return _mub_analysis.MubAnalysis(
        qubits=cirq.LineQubit.range(size),
        norm_bound=1,
        epsilon=epsilon,
        tolerance=0,
        delta=0.05,
        samples=samples,
    )


@pytest.mark.parametrize(("size", "width"), [(9, 9), (20, 23), (62, 62)])
def test_wide_supports_are_found(size, width):
    first, second, third = "XY".ljust(size, "I"), "YZ".rjust(size, "I"), "Y" * size
    analysis = analysis_of({first: 0.08, second: 0.05, third: 0.04}, 120, width, epsilon=1)
    assert analysis.support(ht.Sparse(3)) == ht.SupportedOn([first, second, third])
    assert analysis.support(ht.LowIntersection(2, 1)) == ht.SupportedOn([first, second])
    finding = analysis.finding(ht.Sparse(2), epsilon=0.3)
    assert (finding.verdict, finding.violations[0][0]) == ("far", third)


def test_a_support_that_the_search_misses_gives_no_far(monkeypatch):
    rates = {"XYIIZ": 0.1, "IIZZY": 0.1}
    assert analysis_of(rates, 300).finding(ht.Sparse(2)).verdict == "close"
    monkeypatch.setattr(_mub_analysis, "_DECODED_PER_TERM", 0)
    finding = analysis_of(rates, 300).finding(ht.Sparse(2))
    assert (finding.verdict, finding.distance[0]) == ("inconclusive", 0)
    assert "another might leave only 0" in finding.reason


def test_no_events_need_no_support():
    analysis = analysis_of({"XYIIZ": 0.0}, 200)
    assert analysis.support(ht.Sparse(2)) == ht.SupportedOn([])
    assert analysis.finding(ht.Sparse(2)).verdict == "close"
