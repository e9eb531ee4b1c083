"""The Z rotations at a pulse's ends, and the frame in which H is given.

With R(a) = exp(-i a Z / 2) on one qubit, a pulse is R(b) exp(-iHt) R(a). For any shift s that is

    R(b - s) exp(-iH't) R(a + s),   with H' = R(s) H R(-s).

So counts fix only the total a + b. The support fixes the shift, up to π, if H' would leave it.
Otherwise it is a convention, which is chosen here.
"""

import itertools
import math
from typing import NamedTuple

import attrs
import networkx as nx
import numpy as np

from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._spam import ROTATIONS
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._sites import X, Y

# The first pass is exact on a tree. The others share out the noise, and a fit does the rest.
_PASSES = 4
# Past this total on some qubit, it is no longer likely that each end turns by less than π / 2.
LARGE_ROTATION = math.pi / 2
# Stands for the neighbour of a field, in a graph of qubits.
_GROUND = -1


class PulseRotations(NamedTuple):
    """Each qubit turns by total / 2 + shift before the pulse, and by total / 2 - shift after it."""

    totals: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, values: Values) -> "PulseRotations":
        return cls(*values[ROTATIONS].reshape(2, -1))

    @property
    def packed(self) -> np.ndarray:
        return np.concatenate(self)

    @property
    def largest(self) -> float:
        """The largest total, between 0 and π."""
        return float(np.abs(np.angle(np.exp(1j * self.totals))).max())


def is_transverse(terms: LocalPaulis) -> np.ndarray:
    """For each factor, whether it is X or Y."""
    return np.asarray((terms.letters == X) | (terms.letters == Y))


def is_real(terms: LocalPaulis) -> np.ndarray:
    """For each term, whether its matrix is real."""
    return np.asarray(np.count_nonzero(terms.letters == Y, axis=1) % 2 == 0)


def closure(terms: LocalPaulis) -> LocalPaulis:
    """These terms, and then all others that Z rotations turn them into."""
    for place in range(terms.width):
        turned = _exchanged(terms, place)
        terms = LocalPaulis.joined([terms, turned[~turned.is_among(terms)]])
    return terms


def _exchanged(terms: LocalPaulis, place: int) -> LocalPaulis:
    """With X and Y exchanged in each term's factor at this place."""
    letters = terms.letters.copy()
    letters[is_transverse(terms)[:, place], place] ^= X ^ Y
    return attrs.evolve(terms, letters=letters)


def pinned_qubits(terms: LocalPaulis) -> np.ndarray:
    """For each qubit, whether a Z rotation of it turns some term into one that is not listed."""
    is_pinned = np.zeros(terms.num_qubits, bool)
    for place in range(terms.width):
        is_pinned[terms.qubits[~_exchanged(terms, place).is_among(terms), place]] = True
    return is_pinned


class Frames:
    """Turns the coefficients of some terms from one frame into another."""

    def __init__(self, terms: LocalPaulis) -> None:
        self._terms = terms
        rows = {label: row for row, label in enumerate(terms.labels)}
        # For each qubit: the terms with X on it, and the same with Y. The row -1 is one not listed.
        pairs: list[set[tuple[int, int]]] = [set() for _ in range(terms.num_qubits)]
        for row, place in np.argwhere(is_transverse(terms)).tolist():
            qubit, label = terms.qubits[row, place], terms.labels[row]
            with_x, with_y = (rows.get(label[:qubit] + p + label[qubit + 1 :], -1) for p in "XY")
            pairs[qubit].add((with_x, with_y))
        self._pairs = [np.array(sorted(own), int).reshape(-1, 2).T for own in pairs]

    def shifted(self, values: Values, shifts: np.ndarray) -> Values:
        """The same pulse in another frame. What leaves the terms is lost."""
        coefficients, rotations = np.append(values[TERMS], 0.0), PulseRotations.of(values)
        for qubit, shift in enumerate(shifts):
            self._turn(coefficients, qubit, shift)
        rotations = rotations._replace(shifts=rotations.shifts + shifts)
        return {**values, TERMS: coefficients[:-1], ROTATIONS: rotations.packed}

    def _turn(self, coefficients: np.ndarray, qubit: int, angle: float) -> None:
        with_x, with_y = self._pairs[qubit]
        turned = (coefficients[with_x] + 1j * coefficients[with_y]) * np.exp(1j * angle)
        coefficients[with_x], coefficients[with_y] = turned.real, turned.imag
        coefficients[-1] = 0

    def best_shifts(self, coefficients: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        """Those that put the most of the squared coefficients on the wanted terms.

        The first pass takes the qubits along the strongest couplings, and counts for each only
        the terms whose other X and Y are on qubits that came before.
        """
        terms, shifts = self._terms, np.zeros(self._terms.num_qubits)
        tree = self._strongest_links(coefficients)
        order = [qubit for qubit in nx.dfs_preorder_nodes(tree) if qubit != _GROUND]
        coefficients, wanted = np.append(coefficients, 0.0), np.append(is_wanted, 0).astype(float)
        is_open = np.append(np.ones(terms.num_qubits, bool), False)
        turning = np.where(is_transverse(terms), terms.qubits, terms.num_qubits)
        for qubit in itertools.chain.from_iterable([order] * _PASSES):
            is_open[qubit] = False
            with_x, with_y = self._pairs[qubit]
            counts = ~is_open[turning[np.maximum(with_x, with_y)]].any(axis=1)
            squares = (coefficients[with_x] + 1j * coefficients[with_y]) ** 2
            angle = -np.angle(((wanted[with_x] - wanted[with_y]) * counts) @ squares) / 2
            self._turn(coefficients, qubit, angle)
            shifts[qubit] += angle
        # A shift by π only changes signs.
        return np.asarray(np.angle(np.exp(2j * shifts)) / 2)

    def positive_shifts(self, coefficients: np.ndarray) -> np.ndarray:
        """Shifts of 0 or π that make the largest terms with one or two X or Y positive."""
        tree = self._strongest_links(coefficients)
        is_flipped = dict.fromkeys(tree, False)
        for known, new in nx.dfs_edges(tree):
            is_flipped[new] = is_flipped[known] ^ tree.edges[known, new]["is_negative"]
        return np.array([math.pi * is_flipped[qubit] for qubit in range(self._terms.num_qubits)])

    def _strongest_links(self, coefficients: np.ndarray) -> nx.Graph:
        """A spanning forest, in which a term links the qubits that it has X or Y on."""
        graph = nx.empty_graph([_GROUND, *range(self._terms.num_qubits)])
        transverse = is_transverse(self._terms)
        for row in np.argsort(np.abs(coefficients)):
            ends = self._terms.qubits[row, transverse[row]].tolist()
            if 0 < len(ends) <= 2:
                value = coefficients[row]
                graph.add_edge(*[*ends, _GROUND][:2], weight=abs(value), is_negative=value < 0)
        return nx.maximum_spanning_tree(graph)
