"""A unitary evolution with decay after it, as `UnitaryModel`, for any number of times."""

import functools

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Prediction
from cirq_hamtest.analysis.dynamics._nuisances import apply_product, kron
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.analysis.dynamics.dense._base import DEPOLARISING, Z
from cirq_hamtest.analysis.dynamics.dense._fading import EIGENVECTORS, FADING_GROUPS, Fading
from cirq_hamtest.analysis.dynamics.scans._base import Predictor, Scan, ScanModel, States
from cirq_hamtest.analysis.dynamics.scans._modes import Perturbations
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.paulis._terms import pauli_bands

_SINGLE_PRECISION_QUBITS = 5


class PureModel(ScanModel):
    """Quick at any width, but decay that acts during the evolution is only approximated."""

    _axes_faded_by_relaxation = 1

    def __init__(self, codes: np.ndarray, offset_reach: float = 0.0, offset_at_zero: bool = False):
        super().__init__(codes, offset_reach, offset_at_zero)
        index = np.arange(2**self.num_qubits)
        bands = list(pauli_bands(codes))
        self._columns = np.array([index ^ mask for mask, _ in bands]).T
        self._entries = np.array([entries[index ^ mask] for mask, entries in bands]).T

    def _width(self, read: int) -> int:
        return 2**self.num_qubits

    def work(self, settings: Settings) -> float:
        size, terms = 2**self.num_qubits, len(self.labels)
        states = len(States.of(settings).times)
        by_row = 60 * size * (terms + 5 * self.num_qubits)
        return (terms + 20) * size**3 + 2 * states * terms * size**2 + len(settings) * by_row

    def _predictor(self, values: Values, longest: float) -> Predictor:
        size = len(self._columns)
        hamiltonian = np.zeros((size, size), complex)
        places = np.arange(size)[:, None], self._columns
        np.add.at(hamiltonian, places, self._entries * values[TERMS])
        energies, vectors = np.linalg.eigh(hamiltonian)
        return _Point(values, energies, vectors, self._columns, self._entries, longest).predict


@attrs.frozen(eq=False, slots=False)
class _Point:
    """The model at one value of its parameters.

    Attributes:
        columns: Where each row of each term's Pauli has its one entry.
        entries: That entry.
    """

    values: Values
    energies: np.ndarray
    vectors: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    longest: float

    @functools.cached_property
    def _perturbations(self) -> Perturbations:
        is_wide = len(self.energies) >= 2**_SINGLE_PRECISION_QUBITS
        vectors = self.vectors.astype(np.complex64 if is_wide else np.complex128)
        moved = vectors[self.columns.T]
        moved *= -1j * self.entries.T.astype(vectors.dtype)[..., None]
        return Perturbations.of(vectors.conj().T @ moved, -1j * self.energies, self.longest)

    def predict(self, scan: Scan, times: np.ndarray, derivatives: bool) -> Prediction:
        states, axes, read = scan.states, scan.settings.axes, np.array(scan.qubits)
        prepared = kron(EIGENVECTORS[states.inputs, states.minus][..., None])[..., 0]
        inputs = prepared @ self.vectors.conj()
        growth = np.exp(-1j * np.outer(times, self.energies))
        evolved = (inputs[states.preparations] * growth) @ self.vectors.T
        # Any axis will do for a qubit whose outcome is summed over.
        to_outcomes = EIGENVECTORS[np.where(axes, axes, Z)].conj()
        amplitudes = apply_product(to_outcomes, evolved[states.of_rows, :, None])
        ideal, uniform = _summed(np.abs(amplitudes) ** 2, scan), 1 / 2 ** len(read)

        time = times[states.of_rows, None, None]
        survival = np.exp(-time * self.values[DEPOLARISING][0])
        own = {name: self.values[name][read] for name in FADING_GROUPS}
        fading = Fading(own, axes[:, read], time)
        probabilities = fading.confusion.apply(survival * ideal + (1 - survival) * uniform)[..., 0]
        if not derivatives:
            return Prediction(probabilities)

        moved = self._perturbations.derivatives(
            inputs, states.preparations, times, growth, self.vectors
        )
        by_row = np.ascontiguousarray(moved.swapaxes(1, 2))[states.of_rows]
        changes = apply_product(to_outcomes.astype(moved.dtype), by_row)
        changes *= (2 * survival * amplitudes.conj()).astype(moved.dtype)
        slopes = fading.derivatives(probabilities)
        slopes[TERMS] = fading.confusion.apply(_summed(np.ascontiguousarray(changes.real), scan))
        slopes[DEPOLARISING] = fading.confusion.apply(-time * survival * (ideal - uniform))
        return Prediction(probabilities, slopes, dict.fromkeys(FADING_GROUPS, read))


def _summed(joint: np.ndarray, scan: Scan) -> np.ndarray:
    """Sums an array by row, outcome and anything over the qubits that were not read."""
    size = scan.settings.num_qubits
    unread = tuple(1 + qubit for qubit in range(size) if qubit not in scan.qubits)
    if not unread:
        return joint
    rows, _, rest = joint.shape
    return joint.reshape(rows, *[2] * size, rest).sum(axis=unread).reshape(rows, -1, rest)
