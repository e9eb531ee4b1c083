"""Pauli strings near one site, each packed into a single word, and what moves them.

A word holds the x bits of a window's qubits, then their z bits, and then a tag that says which
series the string belongs to. Products and commutators leave the tag alone.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np
import scipy.sparse

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.paulis._local import LocalPaulis

# Two bits a qubit and a tag of 13 fill a signed 64-bit word.
MAX_WINDOW = 25
TAG_SHIFT = 2 * MAX_WINDOW
MAX_TAGS = 2 ** (63 - TAG_SHIFT)
STRING_BITS = 2**TAG_SHIFT - 1

_HALF = 2**MAX_WINDOW - 1
_WORD_OF_CODE = np.array([0, 1, 1 << MAX_WINDOW, 1 + (1 << MAX_WINDOW)])
# The means of all 64 strings on so many qubits are tabulated, which saves passes over the strings.
_TABULATED = 3


def supports(words: np.ndarray) -> np.ndarray:
    return (words | words >> MAX_WINDOW) & _HALF


def factor_codes(words: np.ndarray, width: int) -> np.ndarray:
    """Shape (words, width): the code of each word's Pauli on each qubit of its window."""
    shifted = words[:, None] >> np.arange(width)
    return (shifted & 1) + 2 * (shifted >> MAX_WINDOW & 1)


def _y_counts(words: np.ndarray) -> np.ndarray:
    return np.bitwise_count(words & words >> MAX_WINDOW & _HALF)


class Window:
    """The qubits that a site's strings may reach. The site comes first."""

    def __init__(self, qubits: Sequence[int], num_qubits: int) -> None:
        self.qubits = np.array(qubits)
        self._places = np.full(num_qubits + 1, -1)
        self._places[self.qubits] = range(len(qubits))

    def is_outside(self, paulis: LocalPaulis) -> np.ndarray:
        """For each factor."""
        return (self._places[paulis.qubits] < 0) & (paulis.letters > 0)

    def holds(self, paulis: LocalPaulis) -> np.ndarray:
        return np.asarray(~self.is_outside(paulis).any(axis=1))

    def words(self, paulis: LocalPaulis) -> np.ndarray:
        """Each Pauli's factors within the window."""
        places = self._places[paulis.qubits]
        factors = _WORD_OF_CODE[paulis.letters] << np.maximum(places, 0)
        return factors.sum(axis=1, where=places >= 0)

    def each_qubit(self, code: int) -> np.ndarray:
        """The words of this Pauli on each qubit alone."""
        return _WORD_OF_CODE[code] << np.arange(len(self.qubits))

    def factor_words(self, qubits: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The words of these Paulis on these qubits, which must be in the window."""
        return _WORD_OF_CODE[codes] << self._places[qubits]

    def contains(self, qubits: np.ndarray) -> np.ndarray:
        return self._places[qubits] >= 0

    def places(self, qubits: np.ndarray) -> np.ndarray:
        """Of these qubits in the window."""
        return self._places[qubits]

    def states(self, settings: Settings) -> "Eigenstates":
        places = np.arange(len(self.qubits))
        axes = _WORD_OF_CODE[settings.inputs[:, self.qubits]] << places
        minus = settings.minus[:, self.qubits].astype(np.int64) << places
        return Eigenstates(axes.sum(axis=1), minus.sum(axis=1))


@attrs.frozen(eq=False)
class Eigenstates:
    """Products of Pauli eigenstates: the string of their axes, and a bit for each -1 eigenstate."""

    axes: np.ndarray
    minus: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Eigenstates":
        return Eigenstates(self.axes[rows], self.minus[rows])

    def expectations(self, strings: np.ndarray) -> np.ndarray:
        """By string and state: 0, unless each of the string's factors lies along its qubit."""
        on = supports(strings)
        agrees = (self.axes & (on | on << MAX_WINDOW)[:, None]) == strings[:, None]
        places = agrees.ravel().nonzero()[0]
        string, state = np.divmod(places, len(self.axes))
        values = np.zeros(agrees.size)
        values[places] = 1.0 - 2.0 * (np.bitwise_count(on[string] & self.minus[state]) & 1)
        return values.reshape(agrees.shape)


@attrs.frozen(eq=False)
class BlochStates:
    """Product states by their Bloch vectors: shape (rows, qubits of the window, 4), 1 first."""

    vectors: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "BlochStates":
        return BlochStates(self.vectors[rows])

    def expectations(self, strings: np.ndarray) -> np.ndarray:
        """By string and state."""
        by_qubit = np.ascontiguousarray(self.vectors.transpose(1, 2, 0))
        codes = factor_codes(strings, len(by_qubit))
        for start in range(0, len(by_qubit), _TABULATED):
            table, entries = by_qubit[start], codes[:, start]
            for place in range(start + 1, min(start + _TABULATED, len(by_qubit))):
                table = (table[:, None] * by_qubit[place]).reshape(-1, table.shape[1])
                entries = 4 * entries + codes[:, place]
            if not start:
                products = table[entries]
                continue
            reaching = entries.nonzero()[0]
            if 2 * len(reaching) > len(entries):
                products *= table[entries]
            else:
                products[reaching] *= table[entries[reaching]]
        return products

    def gradients(self, strings: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of each state's weighted sum of the strings' means, by its `vectors`.

        Args:
            weights: Shape (strings, states).
        """
        rows, width, _ = self.vectors.shape
        codes = factor_codes(strings, width)
        most = max(np.count_nonzero(codes, axis=1).max(initial=0), 1)
        places = np.argsort(codes == 0, axis=1, kind="stable")[:, :most]
        # By factor and string. Identities pad the shorter strings.
        entries = (4 * places + np.take_along_axis(codes, places, axis=1)).T
        factors = np.ascontiguousarray(self.vectors.reshape(rows, -1).T)[entries]
        others = np.empty_like(factors)
        others[0] = weights
        for place in range(1, most):
            others[place] = others[place - 1] * factors[place - 1]
        later = factors[-1]
        for place in reversed(range(most - 1)):
            others[place] *= later
            later = later * factors[place]
        indices = entries.ravel(), np.arange(entries.size)
        sums = scipy.sparse.coo_array((np.ones(entries.size), indices), (4 * width, entries.size))
        return np.asarray(sums @ others.reshape(entries.size, rows)).T.reshape(self.vectors.shape)


class Moved(NamedTuple):
    """The pairs of a string and a move that give something, and the string and sign they give."""

    pairs: np.ndarray
    words: np.ndarray
    factors: np.ndarray


@attrs.frozen(eq=False, slots=False)
class Commutators:
    """The maps Q -> i [P, Q], for some Paulis P."""

    paulis: np.ndarray

    # The most that a map multiplies a string's coefficient by.
    gain = 2.0

    def __len__(self) -> int:
        return len(self.paulis)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.paulis[rows])

    @functools.cached_property
    def supports(self) -> np.ndarray:
        return supports(self.paulis)

    @functools.cached_property
    def _swapped(self) -> np.ndarray:
        """With the x and z bits exchanged, so that a parity says what anticommutes."""
        return self.paulis >> MAX_WINDOW | (self.paulis & _HALF) << MAX_WINDOW

    def act(self, words: np.ndarray, which: np.ndarray) -> Moved:
        pairs = (np.bitwise_count(words & self._swapped[which]) & 1).view(bool).nonzero()[0]
        paulis, words = self.paulis[which[pairs]], words[pairs]
        products = paulis ^ words
        # P Q = i^power R, and the power is odd. It wraps at 256, which 4 divides.
        power = _y_counts(paulis) + _y_counts(words) - _y_counts(products)
        power += 2 * np.bitwise_count(paulis >> MAX_WINDOW & words)
        return Moved(pairs, products, 2.0 * (power & 2) - 2.0)


@attrs.frozen(eq=False, slots=False)
class Replacements:
    """The maps that replace one factor of a string by another. Every dissipator is a sum of them.

    Attributes:
        factors: The word of the factor that each map looks for. It takes other strings to 0.
        images: The word of the factor that takes its place; 0 for the identity.
    """

    factors: np.ndarray
    images: np.ndarray

    gain = 1.0

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.factors[rows], self.images[rows])

    @functools.cached_property
    def supports(self) -> np.ndarray:
        return supports(self.factors)

    def act(self, words: np.ndarray, which: np.ndarray) -> Moved:
        masks = self.supports | self.supports << MAX_WINDOW
        pairs = (words & masks[which] == self.factors[which]).nonzero()[0]
        changes = (self.factors ^ self.images)[which[pairs]]
        return Moved(pairs, words[pairs] ^ changes, np.ones(len(pairs)))


Moves = Commutators | Replacements
