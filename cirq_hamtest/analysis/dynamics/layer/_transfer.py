"""Pauli transfer matrices of one or two qubits: how a channel maps the Paulis' expectations."""

import functools
import itertools
import math

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.dense._lindblad import generators
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.paulis._terms import pauli_matrices

X, Z, Y = 1, 2, 3

# A series is summed for an exponent up to this norm, until a term is below the tolerance.
_SERIES_NORM, _SERIES_TOLERANCE = 0.5, 1e-12


@attrs.frozen(eq=False)
class Algebra:
    """The Paulis on a gate's qubits. The identity is first, and the others are the gate's terms.

    Attributes:
        generators: For the terms and each kind of decay, its members' action on the expectations.
    """

    codes: np.ndarray
    paulis: np.ndarray
    generators: dict[str, np.ndarray]

    @property
    def labels(self) -> list[str]:
        """Of the terms."""
        return to_labels(self.codes[1:])

    def term_index(self, code: int, qubit: int) -> int:
        """Where the term with this Pauli on this qubit alone is among the terms."""
        return code * 4 ** (self.codes.shape[1] - 1 - qubit) - 1

    def turning(self, code: int, qubit: int) -> np.ndarray:
        """The generator of that term."""
        return self.generators[TERMS][self.term_index(code, qubit)]

    def transfer(self, unitary: np.ndarray) -> np.ndarray:
        images = (unitary @ self.paulis @ unitary.conj().T).reshape(len(self.paulis), -1)
        return (self.paulis.reshape(len(images), -1).conj() @ images.T).real / len(unitary)

    def error_unitary(self, terms: np.ndarray) -> np.ndarray:
        """exp(-iH)."""
        energies, vectors = np.linalg.eigh(np.tensordot(terms, self.paulis[1:], 1))
        return (vectors * np.exp(-1j * energies)) @ vectors.conj().T

    def smallest_terms(self, terms: np.ndarray) -> np.ndarray:
        """The smallest H with the same exp(-iH), up to a phase."""
        energies, vectors = np.linalg.eigh(np.tensordot(terms, self.paulis[1:], 1))
        wrapped = min(((energies - cut) % (2 * np.pi) for cut in energies), key=np.var)
        matrix = (vectors * wrapped) @ vectors.conj().T
        return np.einsum("pab,ba->p", self.paulis[1:], matrix).real / len(matrix)


@functools.cache
def algebra(size: int) -> Algebra:
    codes = np.array(list(itertools.product(range(4), repeat=size)), np.uint8)
    return Algebra(codes, pauli_matrices(codes), generators(codes[1:]))


@attrs.frozen(eq=False)
class Jet:
    """Matrices with their derivatives.

    Attributes:
        value: Any leading axes, and a matrix.
        slopes: The same leading axes, a parameter, and a matrix.
    """

    value: np.ndarray
    slopes: np.ndarray

    @classmethod
    def exponential(cls, directions: np.ndarray, weights: np.ndarray, derivatives: bool) -> "Jet":
        """The exponential of the weighted sum of the directions, as a function of the weights."""
        exponent = np.einsum("...pab,p->...ab", directions, weights)
        norm = float(np.abs(exponent).sum(axis=-1).max())
        halvings = math.ceil(math.log2(max(norm / _SERIES_NORM, 1)))
        scale = 0.5**halvings
        wanted = directions if derivatives else directions[..., :0, :, :]
        small = cls(scale * exponent, scale * wanted)
        term, order, bound = small, 1, scale * norm
        value, slopes = np.eye(exponent.shape[-1]) + small.value, small.slopes
        while bound > _SERIES_TOLERANCE:
            order += 1
            # Derivatives only steer the fit and size its bars, so they need fewer digits.
            if bound > math.sqrt(_SERIES_TOLERANCE):
                product = term.times(small)
                term = cls(product.value / order, product.slopes / order)
                slopes = slopes + term.slopes
            else:
                term = cls(term.value @ small.value / order, term.slopes)
            value = value + term.value
            bound *= scale * norm / order
        result = cls(value, slopes)
        for _ in range(halvings):
            result = result.times(result)
        return result

    def times(self, other: "Jet") -> "Jet":
        """The product of two functions of the same parameters."""
        left, right = self.value[..., None, :, :], other.value[..., None, :, :]
        return Jet(self.value @ other.value, self.slopes @ right + left @ other.slopes)

    def then(self, later: "Jet") -> "Jet":
        """The product `later @ self`. Its parameters are this one's, and then those of `later`."""
        own = later.value[..., None, :, :] @ self.slopes
        added = later.slopes @ self.value[..., None, :, :]
        return Jet(later.value @ self.value, np.concatenate([own, added], axis=-3))

    def then_fixed(self, later: np.ndarray) -> "Jet":
        return Jet(later @ self.value, later[..., None, :, :] @ self.slopes)

    def after_fixed(self, earlier: np.ndarray) -> "Jet":
        return Jet(self.value @ earlier, self.slopes @ earlier)

    def select(self, indices: slice) -> "Jet":
        return Jet(self.value[indices], self.slopes[indices])
