"""The one-qubit gates, before and after a gate, that bring it closest to the ideal one.

If the gate is exp(-iH) U, then exp(-ia) after it and exp(-ib) before it change H by a + U b U†, to
first order. So more than H's one-qubit terms can be cancelled: before a CZ, XI acts as XZ.
"""

from collections.abc import Collection

import attrs
import cirq
import numpy as np
import scipy.linalg

from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.results._gate_estimate import GateEstimate

# The Paulis' codes, and their places in a rotation's three coefficients.
_CODES = 1, 2, 3
_X, _Z, _Y = range(3)
_BEFORE, _AFTER = range(2)
# A term stays if cancelling it takes rotations over ten times its size, as around a CZ**0.01.
_LEAST_LEVERAGE = 0.1
# Each step of Newton's method gains a factor of about the error that remains.
_MOST_STEPS, _CONVERGED = 30, 1e-10


@attrs.frozen(eq=False)
class Correction:
    """For each of a gate's qubits, the 2 x 2 unitary that goes before it, and the one after it."""

    before: tuple[np.ndarray, ...]
    after: tuple[np.ndarray, ...]

    @property
    def has_pulses(self) -> bool:
        return not all(map(cirq.is_diagonal, [*self.before, *self.after]))


def best_correction(
    estimate: GateEstimate, undetermined: Collection[str], z_only: bool
) -> Correction:
    """Maximizes the fidelity to the ideal gate.

    Rotations about X and Y may take a pulse, so they are used only if they stand out from their
    error bars. Where the frames are not fixed, the phase of a swap and of any X or Y term depends
    on when the gate runs. Only equal Z rotations before and after are then used, which leave it be.

    Args:
        estimate: A gate that has terms.
        undetermined: The labels of terms to count as 0.
        z_only: Whether to use rotations about Z alone.
    """
    size, ideal = len(estimate.qubits), estimate.ideal
    algebra = qubit_algebra(size)
    terms = np.where([label in undetermined for label in algebra.labels], 0.0, estimate.terms)
    effects = _effects(ideal)
    moves = _z_moves(ideal, size, estimate.has_fixed_frames)
    if estimate.has_fixed_frames and not z_only:
        moves += _clear_pulses(effects, moves, terms, estimate.largest_bar)
    solver = _solver(effects, moves)

    actual = algebra.error_unitary(terms) @ ideal
    before = after = (np.eye(2),) * size
    for _ in range(_MOST_STEPS):
        residue = cirq.kron(*after) @ actual @ cirq.kron(*before) @ ideal.conj().T
        step = -solver @ _small_terms(residue)
        if np.abs(step).max() < _CONVERGED:
            break
        before = tuple(old @ _turn(new) for old, new in zip(before, step[_BEFORE], strict=True))
        after = tuple(_turn(new) @ old for old, new in zip(after, step[_AFTER], strict=True))
    return Correction(before, after)


def without_rotations(estimate: GateEstimate, rotations: cirq.Moment) -> GateEstimate:
    """The estimate of the gate alone, from one that was learned with these gates after it."""
    if not estimate.terms:
        return estimate
    undone = cirq.Circuit(rotations[estimate.qubits]).unitary(estimate.qubits).conj().T
    algebra = qubit_algebra(len(estimate.qubits))
    hamiltonian = 1j * scipy.linalg.logm(undone @ estimate.error_unitary())
    terms = np.einsum("pab,ba->p", algebra.paulis[1:], hamiltonian).real / len(hamiltonian)
    return attrs.evolve(estimate, terms=algebra.smallest_terms(terms))


def _effects(ideal: np.ndarray) -> np.ndarray:
    """What each rotation adds to H's terms. The shape is (side, qubit, axis, term)."""
    size = len(ideal).bit_length() - 1
    algebra = qubit_algebra(size)
    places = [[algebra.term_index(code, qubit) for code in _CODES] for qubit in range(size)]
    through = algebra.transfer(ideal)[1:, 1:]
    return np.array([through.T[places], np.eye(len(through))[places]])


def _move(size: int, sides: Collection[int], qubit: int, axis: int) -> np.ndarray:
    """One degree of freedom of the correction. The shape is (side, qubit, axis)."""
    move = np.zeros((2, size, 3))
    move[list(sides), qubit, axis] = 1
    return move


def _z_moves(ideal: np.ndarray, size: int, has_fixed_frames: bool) -> list[np.ndarray]:
    sides: list[list[int]] = [[_BEFORE], [_AFTER]]
    if cirq.is_diagonal(ideal):
        sides = [[_AFTER]]
    elif not has_fixed_frames:
        sides = [[_BEFORE, _AFTER]]
    return [_move(size, each, qubit, _Z) for each in sides for qubit in range(size)]


def _clear_pulses(
    effects: np.ndarray, z_moves: list[np.ndarray], terms: np.ndarray, error_bar: float
) -> list[np.ndarray]:
    """The rotations about X and Y that the terms call for, on each side of each qubit."""
    size = effects.shape[1]
    # After a one-qubit gate, any rotation can be had.
    sides = [_AFTER] if size == 1 else [_BEFORE, _AFTER]
    pulses = {
        (side, qubit): [_move(size, [side], qubit, axis) for axis in (_X, _Y)]
        for side in sides
        for qubit in range(size)
    }
    solver = _solver(effects, [*z_moves, *(move for pair in pulses.values() for move in pair)])
    is_clear = np.abs(solver @ terms) > error_bar * np.linalg.norm(solver, axis=-1)
    return [move for at, pair in pulses.items() if is_clear[at][[_X, _Y]].any() for move in pair]


def _solver(effects: np.ndarray, moves: list[np.ndarray]) -> np.ndarray:
    """From terms to the least mixture of the moves that adds them. It has the effects' shape."""
    jacobian = np.tensordot(moves, effects, 3)
    left, leverages, right = np.linalg.svd(jacobian, full_matrices=False)
    kept = leverages > _LEAST_LEVERAGE
    inverse = (left[:, kept] / leverages[kept]) @ right[kept]
    return np.tensordot(moves, inverse, (0, 0))


def _small_terms(unitary: np.ndarray) -> np.ndarray:
    """Those of sin H, for exp(-iH) up to a phase. They are the gradient of its fidelity."""
    paulis = qubit_algebra(len(unitary).bit_length() - 1).paulis
    overlaps = np.einsum("pab,ba->p", paulis, unitary) / len(unitary)
    return -(overlaps[1:] * np.exp(-1j * np.angle(overlaps[0]))).imag


def _turn(coefficients: np.ndarray) -> np.ndarray:
    return qubit_algebra(1).error_unitary(coefficients)
