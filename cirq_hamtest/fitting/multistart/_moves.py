"""Other Pauli terms that the counts might not tell from given ones: signs and aliases."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.paulis._labels import weights
from cirq_hamtest.paulis._sites import Z
from cirq_hamtest.paulis._terms import pauli_matrices

# Moves of energies number 4^n, so on more qubits they would take all the effort.
_SPECTRAL_QUBITS = 4


def sign_changes(codes: np.ndarray, terms: np.ndarray, settings: Settings) -> Iterator[np.ndarray]:
    """Under time reversal, under a Pauli on one qubit, and of single terms."""
    # Flipping every spin reverses time. A Pauli on each qubit may flip its used axes back.
    reversal = -((-1.0) ** np.count_nonzero(codes, axis=1))
    unused = [
        min({1, 2, 3} - {*inputs, *axes}, default=0)
        for inputs, axes in zip(settings.inputs.T, settings.axes.T, strict=True)
    ]
    mirrored = reversal * _conjugated(codes, np.array(unused)) * terms
    yield mirrored
    yield -terms
    for qubit, code in itertools.product(np.eye(codes.shape[1], dtype=int), (1, 2, 3)):
        signs = _conjugated(codes, code * qubit)
        yield from (signs * terms, signs * mirrored, -signs * terms)
    for index in np.argsort(-np.abs(terms), kind="stable"):
        yield np.where(np.arange(len(terms)) == index, -terms, terms)


def _conjugated(codes: np.ndarray, pauli: np.ndarray) -> np.ndarray:
    return (-1.0) ** np.count_nonzero((codes > 0) & (pauli > 0) & (codes != pauli), axis=1)


def exchanges(codes: np.ndarray, terms: np.ndarray) -> Iterator[np.ndarray]:
    """Those that keep the frequencies: two energies or two couplings of a qubit change places."""
    energies, projectors = levels(codes, terms)
    for first, second in itertools.combinations(range(len(energies)), 2):
        yield terms + (energies[second] - energies[first]) * (
            projectors[first] - projectors[second]
        )
    acts = codes > 0
    for first, second in itertools.combinations(np.flatnonzero(weights(codes) > 1).tolist(), 2):
        shared = acts[first] & acts[second]
        if shared.any() and np.array_equal(codes[first, shared], codes[second, shared]):
            swapped = terms.copy()
            swapped[[first, second]] = terms[[second, first]]
            yield swapped


def along_z(codes: np.ndarray) -> np.ndarray:
    """Which terms are ZZ couplings."""
    return (weights(codes) == 2) & np.all((codes == 0) | (codes == Z), axis=1)


def detuning_exchanges(codes: np.ndarray, values: Values) -> Iterator[Values]:
    """A ZZ coupling gives a qubit two frequencies, as parity switching does: they change places."""
    for index in np.flatnonzero(along_z(codes)):
        first, second = np.flatnonzero(codes[index])
        for qubits, sign in itertools.product(([first], [second], [first, second]), (1, -1)):
            terms, variances = values[TERMS].copy(), values[DETUNING_VARIANCE].copy()
            terms[index] = sign * np.sqrt(variances[qubits].mean())
            variances[qubits] = max(values[TERMS][index] ** 2, variances.min())
            yield {**values, TERMS: terms, DETUNING_VARIANCE: variances}


def aliases(codes: np.ndarray, terms: np.ndarray, periods: Sequence[float]) -> Iterator[np.ndarray]:
    """Those that add a whole turn in a period: to an energy, to some qubits' terms, or to one."""
    _, projectors = levels(codes, terms)
    kinds = np.unique(codes > 0, axis=0, return_inverse=True)[1].ravel()
    parts = [np.where(kinds == kind, terms, 0) for kind in np.flatnonzero(np.bincount(kinds) > 1)]
    axes = [part / np.linalg.norm(part) for part in parts if part.any()]
    for period in periods:
        for direction in (*(2 * projectors), *axes, *np.eye(len(terms))):
            yield terms + np.pi / period * direction
            yield terms - np.pi / period * direction


def offsets(frequencies: Sequence[float], values: Values, reach: float) -> Iterator[Values]:
    """Other offsets at which one of H's frequencies has the same phase."""
    (offset,) = values[OFFSET]
    for period in (2 * np.pi / each for each in frequencies if each * reach > np.pi):
        nearest_zero = offset - period * round(offset / period)
        for moved in {nearest_zero, offset - period, offset + period} - {offset}:
            if abs(moved) <= reach:
                yield {**values, OFFSET: np.array([moved])}


def levels(codes: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies, and the terms of each one's projector. On many qubits, none."""
    if codes.shape[1] > _SPECTRAL_QUBITS:
        return np.zeros(0), np.zeros((0, len(terms)))
    paulis = pauli_matrices(codes)
    energies, states = np.linalg.eigh(np.tensordot(terms, paulis, 1))
    expectations = (states.conj() * (paulis @ states)).sum(axis=1).real
    return energies, expectations.T / len(energies)
