"""Bounds on the size of a Hamiltonian."""

import functools

import numpy as np

from cirq_hamtest._checks import significant
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.paulis._terms import Terms

# A matrix of 1,024 rows. Each further qubit takes 8 times as long to diagonalise.
EXACT_QUBITS = 10
# Larger clusters give a tighter bound, but a lattice has many of them to diagonalise.
_CLUSTER_QUBITS = 7


@functools.lru_cache(maxsize=32)
def half_spread(terms: Terms) -> float:
    """Exact where the terms touch at most 10 qubits; otherwise a sum over small clusters."""
    low, high = energy_range(terms)
    return significant((high - low) / 2)


def local_size(terms: Terms) -> float:
    """The largest sum of the |coefficients| of the terms that touch one qubit."""
    term, qubit = np.nonzero(terms.codes)
    sizes = np.bincount(qubit, np.abs(terms.coefficients)[term], terms.num_qubits)
    return significant(float(sizes.max()))


@functools.lru_cache(maxsize=32)
def energy_range(terms: Terms) -> tuple[float, float]:
    """An interval that holds every eigenvalue of the traceless part."""
    terms = terms.traceless()
    codes, coefficients = terms.codes, np.array(terms.coefficients)
    if codes.any(axis=0).sum() <= EXACT_QUBITS:
        return _exact_range(codes, coefficients)
    low, high = np.sum([_exact_range(codes[c], coefficients[c]) for c in _clusters(codes)], axis=0)
    return float(low), float(high)


def _exact_range(codes: np.ndarray, coefficients: np.ndarray) -> tuple[float, float]:
    if len(codes) <= 1:
        size = float(np.abs(coefficients).sum())
        return -size, size
    active = codes[:, codes.any(axis=0)]
    terms = Terms(active.shape[1], tuple(to_labels(active)), tuple(coefficients))
    energies = np.linalg.eigvalsh(terms.sectors()[1])
    return float(energies.min()), float(energies.max())


def _clusters(codes: np.ndarray) -> list[list[int]]:
    """Greedily groups overlapping terms into clusters that are cheap to diagonalise."""
    supports = [frozenset(np.flatnonzero(row).tolist()) for row in codes]
    alone = [[i] for i, support in enumerate(supports) if len(support) > _CLUSTER_QUBITS]
    narrow = [i for i, support in enumerate(supports) if len(support) <= _CLUSTER_QUBITS]
    clusters: list[tuple[set[int], list[int]]] = []
    touching: dict[int, set[int]] = {qubit: set() for qubit in range(codes.shape[1])}
    for term in sorted(narrow, key=lambda i: (-len(supports[i]), min(supports[i]))):
        support = supports[term]
        nearby = sorted(set().union(*(touching[qubit] for qubit in support)))
        fitting = [c for c in nearby if len(clusters[c][0] | support) <= _CLUSTER_QUBITS]
        chosen = min(fitting, key=lambda c: len(support - clusters[c][0]), default=len(clusters))
        if not fitting:
            clusters.append((set(), []))
        clusters[chosen][0].update(support)
        clusters[chosen][1].append(term)
        for qubit in support:
            touching[qubit].add(chosen)
    return alone + [members for _, members in clusters]
