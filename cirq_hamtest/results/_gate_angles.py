"""The nearest PhasedFSimGate to a gate on two qubits."""

import numpy as np

from cirq_hamtest.models._qubit_algebra import qubit_algebra

ANGLES = ("theta", "zeta", "chi", "gamma", "phi")

# About the square root of the rounding error, which suits a one-sided difference.
_NUDGE = 1e-7


def nearest_angles(unitary: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """`ANGLES` of the gate with the highest fidelity to `unitary`, on the ideal gate's branch."""
    return _angles(unitary, _angles(ideal, np.zeros(len(ANGLES))))


def angle_errors(terms: np.ndarray, covariance: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """The angles' standard errors, to first order in those of the terms."""

    def actual(change: np.ndarray | float) -> np.ndarray:
        return qubit_algebra(2).error_unitary(terms + change) @ ideal

    centre = nearest_angles(actual(0.0), ideal)
    nudged = np.array([_angles(actual(change), centre) for change in _NUDGE * np.eye(len(terms))])
    jacobian = (nudged - centre) / _NUDGE
    return np.sqrt(np.abs(((covariance @ jacobian) * jacobian).sum(axis=0)))


def _angles(unitary: np.ndarray, near: np.ndarray) -> np.ndarray:
    """These gates are all that keep the number of excitations, so each block is fitted alone."""
    _, near_zeta, near_chi, near_gamma, near_phi = near
    empty = np.exp(-1j * np.angle(unitary[0, 0]))
    left, _, right = np.linalg.svd(empty * unitary[1:3, 1:3])
    middle = left @ right
    gamma = _nearest(-np.angle(np.linalg.det(middle)) / 2, near_gamma, np.pi)
    stay, swap = middle[0] * np.exp(1j * gamma) * [1, 1j]
    zeta = _nearest(-np.angle(stay), near_zeta, np.pi) if abs(stay) > 1e-12 else near_zeta
    chi = _nearest(np.angle(swap), near_chi, np.pi) if abs(swap) > 1e-12 else near_chi
    theta = np.arctan2((swap * np.exp(-1j * chi)).real, (stay * np.exp(1j * zeta)).real)
    phi = -np.angle(empty * unitary[3, 3]) - 2 * gamma
    turn = 2 * np.pi
    return np.array(
        [_nearest(theta, near[0], turn), zeta, chi, gamma, _nearest(phi, near_phi, turn)]
    )


def _nearest(angle: float, near: float, period: float) -> float:
    """A tie goes upwards, whatever the rounding: a CZ's phi is pi."""
    return float(angle - period * np.ceil((angle - near) / period - 0.5 - 1e-9))
