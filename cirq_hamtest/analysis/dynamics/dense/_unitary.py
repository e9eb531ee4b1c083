"""A unitary evolution, with decay after it instead of during it.

Each qubit's outcome fades at a rate for each measured axis, and relaxes to 0 along Z. One more rate
mixes in the uniform distribution.
"""

import functools

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Prediction
from cirq_hamtest.analysis.dynamics._nuisances import apply_product, kron
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.analysis.dynamics.dense._base import DEPOLARISING, DenseModel, Predictor
from cirq_hamtest.analysis.dynamics.dense._fading import EIGENVECTORS, Fading
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.paulis._terms import pauli_bands

# From here on derivatives are worked out in single precision, which halves their time.
_SINGLE_PRECISION_QUBITS = 6


class UnitaryModel(DenseModel):
    useful_decay = 0.12
    _axes_faded_by_relaxation = 1

    def __init__(self, codes: np.ndarray, offset_reach: float = 0.0) -> None:
        super().__init__(codes, offset_reach)
        index = np.arange(2**self.num_qubits)
        bands = list(pauli_bands(codes))
        self._columns = np.array([index ^ mask for mask, _ in bands]).T
        self._entries = np.array([entries[index ^ mask] for mask, entries in bands]).T

    def _predictor(self, values: Values) -> Predictor:
        size = len(self._columns)
        hamiltonian = np.zeros((size, size), complex)
        places = np.arange(size)[:, None], self._columns
        np.add.at(hamiltonian, places, self._entries * values[TERMS])
        energies, states = np.linalg.eigh(hamiltonian)
        return _Point(values, energies, states, self._columns, self._entries).predict


@attrs.frozen(eq=False, slots=False)
class _Point:
    """The model at one value of its parameters.

    Attributes:
        columns: Where each row of each term's Pauli has its one entry.
        entries: That entry.
    """

    values: Values
    energies: np.ndarray
    states: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    @property
    def _precision(self) -> type:
        is_wide = len(self.energies) >= 2**_SINGLE_PRECISION_QUBITS
        return np.complex64 if is_wide else np.complex128

    @functools.cached_property
    def _rotated_paulis(self) -> np.ndarray:
        """The terms' Paulis in the eigenbasis, by row, term and column."""
        states: np.ndarray = self.states.astype(self._precision)
        moved = states[self.columns]
        moved *= self.entries.astype(self._precision)[..., None]
        return (states.conj().T @ moved.reshape(len(states), -1)).reshape(moved.shape)

    def predict(self, settings: Settings, time: float, derivatives: bool) -> Prediction:
        prepared = kron(EIGENVECTORS[settings.inputs, settings.minus][..., None])[..., 0]
        inputs = prepared @ self.states.conj()
        evolved = (inputs * np.exp(-1j * time * self.energies)) @ self.states.T
        to_outcomes = EIGENVECTORS[settings.axes].conj()
        amplitudes = apply_product(to_outcomes, evolved[..., None])
        ideal, uniform = np.abs(amplitudes) ** 2, 1 / len(self.energies)
        survival = float(np.exp(-time * self.values[DEPOLARISING][0]))
        fading = Fading(self.values, settings.axes, time)
        probabilities = fading.confusion.apply(survival * ideal + (1 - survival) * uniform)[..., 0]
        if not derivatives:
            return Prediction(probabilities)

        slopes = fading.derivatives(probabilities)
        slopes[DEPOLARISING] = fading.confusion.apply(-time * survival * (ideal - uniform))
        if time:
            changes = apply_product(to_outcomes.astype(self._precision), self._moved(inputs, time))
            changes *= (2 * survival * amplitudes.conj()).astype(self._precision)
            slopes[TERMS] = fading.confusion.apply(np.ascontiguousarray(changes.real))
        return Prediction(probabilities, slopes)

    def _moved(self, inputs: np.ndarray, time: float) -> np.ndarray:
        """The derivative of each evolved state, by row, amplitude and term."""
        # The derivative of exp(-i H t) along P is P times these divided differences, entrywise.
        mean = np.add.outer(self.energies, self.energies) / 2
        half_gap = np.subtract.outer(self.energies, self.energies) / 2
        kernel = -1j * time * np.exp(-1j * time * mean) * np.sinc(time * half_gap / np.pi)
        size = len(kernel)
        weighted = self._rotated_paulis * kernel.astype(self._precision)[:, None]
        moved = inputs.astype(self._precision) @ weighted.reshape(-1, size).T
        return self.states.astype(self._precision) @ moved.reshape(len(inputs), size, -1)
