"""Finds the Paulis behind syndromes in unbiased bases, without listing the 4^n Paulis.

In the basis with the matrix A, the Pauli with the bits (x, z) has the syndrome A x + z. In the
computational basis it has the syndrome x. Any two matrices differ by an invertible one, so two
syndromes in different bases fit at most one Pauli, and two Paulis agree in at most one basis.
Strings of bits are held as numbers, with the first qubit's bit the most significant.
"""

import functools
from collections.abc import Sequence
from typing import Self

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis.verdicts._histogram import Histogram
from cirq_hamtest.paulis._labels import to_bits, to_numbers
from cirq_hamtest.paulis._mub import mub_basis
from cirq_hamtest.paulis._packed import merge
from cirq_hamtest.properties._families import Family

# A syndrome, and the index of a basis, must fit in an int64.
MAX_WIDTH = 62
# All pairs of so many events are solved at once, in tens of milliseconds. A Pauli behind 1% of the
# events is then likely to be in a pair.
_GROUP = 256
# So many of a group's Paulis are weighed on all the events, since a group ranks them only roughly.
_SHORTLIST = 16


@attrs.frozen(eq=False, slots=False)
class Events:
    """The distinct pairs of a basis and a syndrome other than zero, the most frequent first.

    Attributes:
        width: The number of measured qubits, of which the box's are the first.
        bases: The index of each event's basis, of shape (events,), as are `syndromes` and `shots`.
        columns: The syndrome of X on each of the box's qubits, of shape (qubits, events).
    """

    width: int
    bases: np.ndarray
    syndromes: np.ndarray
    shots: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, histograms: Sequence[Histogram], num_qubits: int, width: int) -> Self:
        keys, shots = [np.zeros((0, 2), np.int64)], [np.zeros(0)]
        for histogram in histograms:
            rows = histogram.bits.any(axis=1)
            syndromes = to_numbers(histogram.bits[rows])
            keys.append(np.c_[np.full_like(syndromes, histogram.basis), syndromes])
            shots.append(histogram.weights[rows])
        distinct, totals = merge(np.concatenate(keys), np.concatenate(shots))
        order = np.argsort(-totals, kind="stable")
        bases, syndromes = distinct[order].T
        indices, inverse = np.unique(bases, return_inverse=True)
        x_gates = np.eye(num_qubits, dtype=np.uint8)
        table = [to_numbers(mub_basis(width, int(i)).syndromes(x_gates)) for i in indices]
        columns = np.array(table, np.int64).reshape(-1, num_qubits)[inverse].T
        return cls(width, bases, syndromes, totals[order], columns)

    def __len__(self) -> int:
        return len(self.shots)

    def __getitem__(self, rows: slice | np.ndarray) -> "Events":
        parts = self.bases[rows], self.syndromes[rows], self.shots[rows], self.columns[:, rows]
        return Events(self.width, *parts)

    @property
    def _qubit_bits(self) -> np.ndarray:
        """The bit of each of the box's qubits, of shape (qubits, 1)."""
        return 1 << self.width - 1 - np.arange(len(self.columns))[:, None]

    def _syndromes_of_x(self, x: np.ndarray) -> np.ndarray:
        """For one x, or for one at each event."""
        return np.bitwise_xor.reduce(self.columns * (x & self._qubit_bits != 0))

    def fit(self, pauli: np.ndarray) -> np.ndarray:
        """Whether the Pauli (x, z) gives each event."""
        x, z = pauli
        return self._syndromes_of_x(x) ^ z * (self.bases != 0) == self.syndromes

    def codes(self, pauli: np.ndarray) -> np.ndarray:
        """The Pauli (x, z) as a row of codes on the box's qubits."""
        x, z = to_bits(pauli, self.width)[:, : len(self.columns)]
        return x + 2 * z

    def paulis_in_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Every Pauli that gives two of the events or more, as rows (x, z), and its shots."""
        # In this order the first of a pair is never in the computational basis, which hides z.
        first, second = (self[rows] for rows in np.nonzero(self.bases[:, None] > self.bases))
        has_z = second.bases != 0
        x, is_solved = _solve(
            first.columns * has_z ^ second.columns,
            first.syndromes * has_z ^ second.syndromes,
            self._qubit_bits,
        )
        z = first.syndromes ^ first._syndromes_of_x(x)
        is_solved &= z & ~self._qubit_bits.sum() == 0
        tallies = np.c_[first.shots + second.shots, np.ones(len(x))]
        paulis, totals = merge(np.c_[x, z][is_solved], tallies[is_solved])
        # A Pauli that gives k events is in k (k - 1) / 2 pairs, and each event in k - 1 of them.
        shots, pairs = totals.T
        return paulis, shots / ((np.sqrt(1 + 8 * pairs) - 1) / 2)

    @functools.cached_property
    def most_of_one_pauli(self) -> float:
        """An upper bound on the shots that any one Pauli explains: the sum of each group's most."""
        groups = (self[start : start + _GROUP] for start in range(0, len(self), _GROUP))
        return sum(each.paulis_in_pairs()[1].max(initial=each.shots[0]) for each in groups)


def _solve(
    columns: np.ndarray, targets: np.ndarray, names: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian elimination over GF(2), for many systems at once.

    Args:
        columns: Of shape (unknowns, systems). Those of a system are independent.
        targets: Of shape (systems,).
        names: The bit that stands for each unknown, of shape (unknowns, 1).

    Returns:
        The sum of the names of the columns that add up to each target, and whether any do.
    """
    rows = np.vstack([columns, targets])
    sums = np.vstack([np.broadcast_to(names, columns.shape), np.zeros_like(targets)])
    for done in range(len(columns)):
        pivot = rows[done] & -rows[done]
        has_pivot = rows[done + 1 :] & pivot != 0
        rows[done + 1 :] ^= has_pivot * rows[done]
        sums[done + 1 :] ^= has_pivot * sums[done]
    return sums[-1], rows[-1] == 0


@attrs.frozen(eq=False)
class Decoding:
    """Paulis that were found one by one, each to explain the most shots that were left.

    Attributes:
        codes: The Paulis, of shape (paulis, qubits).
        explained: For each, the events that it gives and no earlier one does.
        rest: The events that none of them gives.
    """

    codes: np.ndarray
    explained: list[Events]
    rest: Events

    @classmethod
    def of(cls, events: Events, most_paulis: int) -> Self:
        codes, explained = [], []
        for _ in range(most_paulis):
            paulis, shots = events[:_GROUP].paulis_in_pairs()
            if not len(paulis):
                break
            shortlist = paulis[np.argsort(-shots, kind="stable")[:_SHORTLIST]]
            fits = np.array([events.fit(pauli) for pauli in shortlist])
            best = int(np.argmax(fits @ events.shots))
            codes.append(events.codes(shortlist[best]))
            explained.append(events[fits[best]])
            events = events[~fits[best]]
        return cls(np.array(codes, np.uint8).reshape(-1, len(events.columns)), explained, events)

    def fewest_violations(self, family: Family, qubits: Sequence[cirq.Qid]) -> float:
        """A proved lower bound on the shots outside any support of the family, found or not.

        A support has at most m Paulis. If it lacks a Pauli that was found, each of its own shares
        at most one of that one's events, so all but the m most frequent are violations. And each
        of its Paulis that was not found explains at most `most_of_one_pauli` of the rest.
        """
        size = family.max_terms(qubits)
        if_lacking = np.array([events.shots[size:].sum() for events in self.explained])
        unfound = self.rest.most_of_one_pauli
        is_in_pool = family.pool(qubits).contains(self.codes, qubits)
        gains = is_in_pool * np.maximum(if_lacking - unfound, 0)
        most_gained = gains[family.best_support(self.codes, gains)].sum() + size * unfound
        return max(0.0, float(if_lacking.sum() + self.rest.shots.sum() - most_gained))
