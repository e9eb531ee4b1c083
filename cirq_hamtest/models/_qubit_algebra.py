"""Pauli transfer matrices of one or two qubits: how a channel maps the Paulis' expectations."""

import functools
import itertools

import attrs
import numpy as np

from cirq_hamtest.models._decay import ERROR_RATES, dissipators
from cirq_hamtest.models._operators import product_basis, transfer_matrix
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._jet import Jet
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.paulis._local import LocalPaulis


@attrs.frozen(eq=False, slots=False)
class QubitAlgebra:
    """The N = 4^size Paulis on a gate's qubits. The identity is first, and the others are terms."""

    size: int

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """Shape (N, size)."""
        return np.array(list(itertools.product(range(4), repeat=self.size)), np.uint8)

    @property
    def paulis(self) -> np.ndarray:
        """Their matrices."""
        return product_basis((2,) * self.size)

    @functools.cached_property
    def terms(self) -> LocalPaulis:
        return LocalPaulis.of_codes(self.codes[1:])

    @property
    def labels(self) -> list[str]:
        """Of the terms."""
        return to_labels(self.codes[1:])

    def term_index(self, code: int, qubit: int) -> int:
        """Where the term with this Pauli on this qubit alone is among the terms."""
        return code * 4 ** (self.size - 1 - qubit) - 1

    @functools.cached_property
    def term_generators(self) -> np.ndarray:
        """Shape (N - 1, N, N)."""
        return self._generators(TERMS)

    @functools.cached_property
    def decay_generators(self) -> np.ndarray:
        """Shape (rates, N, N), for all members of the `ERROR_RATES` in that order."""
        return self._generators(*ERROR_RATES)

    def _generators(self, *names: str) -> np.ndarray:
        system = System(
            (2,) * self.size, {TERMS: self.terms, **dissipators(ERROR_RATES, (2,) * self.size)}
        )
        (block,) = Expectations.whole(system).blocks
        return block.action(system.indices(*names)).dense.swapaxes(0, 1).copy()

    def transfer(self, unitary: np.ndarray) -> np.ndarray:
        return transfer_matrix([unitary], (2,) * self.size)

    def decay_channel(self, rates: np.ndarray) -> np.ndarray:
        """The transfer matrix of a unit of time under the first so many `ERROR_RATES`."""
        generator = np.tensordot(rates, self.decay_generators[: len(rates)], 1)
        return Jet(generator).exponential().value

    def decay_error(self, rates: np.ndarray) -> tuple[float, np.ndarray]:
        """1 minus that channel's process fidelity Tr(R) / N, and its gradient by the rates."""
        channel = self.decay_channel(rates)
        # The derivative of Tr exp(G) along G_k is Tr(G_k exp(G)).
        gradient = np.tensordot(self.decay_generators, channel.T, 2)
        return 1 - float(channel.trace()) / len(channel), -gradient / len(channel)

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
def qubit_algebra(size: int) -> QubitAlgebra:
    return QubitAlgebra(size)
