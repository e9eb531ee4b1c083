"""Recovers a Hamiltonian from its gaps under static fields (Brahmachari et al., section III)."""

import functools
import itertools

import attrs
import numpy as np

from cirq_hamtest.analysis.spectroscopy._frequency import Frequencies
from cirq_hamtest.paulis._labels import all_codes, weights
from cirq_hamtest.paulis._terms import pauli_matrices

# In standard errors. Noise alone puts one gap in 1.7 million so far out.
_OUTLIER_THRESHOLD = 5.0
# In units of the norm bound, no coefficient is near this. It keeps a hopeless fit finite.
_LARGEST_COEFFICIENT = 3.0
# These only end a fit that does not converge. The fixed-point iteration converges linearly, so it
# gets more steps than Gauss-Newton.
_MAX_ITERATIONS = {"least-squares": 60, "fixed-point": 600}


@attrs.frozen
class FieldSetting:
    """One control Hamiltonian of their equation 18.

    Attributes:
        probe: k, the qubit whose field is half as strong, and which is measured.
        minus: s, for each qubit whether its field is reversed.
        axes: beta, the code of each qubit's Pauli.
    """

    probe: int
    minus: tuple[int, ...]
    axes: tuple[int, ...]

    def field(self, strength: float) -> list[float]:
        """The coefficient of each qubit's Pauli in -strength * H_ctrl."""
        field = [strength if minus else -strength for minus in self.minus]
        field[self.probe] /= 2
        return field


@functools.cache
def field_settings(num_qubits: int) -> tuple[FieldSetting, ...]:
    signs, axes = (itertools.product(v, repeat=num_qubits) for v in ((0, 1), (1, 3, 2)))
    return tuple(itertools.starmap(FieldSetting, itertools.product(range(num_qubits), signs, axes)))


def strong_field_information(num_qubits: int) -> np.ndarray:
    """The diagonal of J^T J in a strong field: 4 times their equation 43."""
    sizes = weights(all_codes(num_qubits)[1:])
    return 4.0 * sizes * 2**num_qubits * 3.0 ** (num_qubits - sizes)


@attrs.frozen(eq=False)
class GapFit:
    """Coefficients with their covariance, and how many gaps did not fit them.

    The shapes are (4^n - 1,) and (4^n - 1, 4^n - 1).
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    outliers: int
    reduced_chi_square: float


class GapModel:
    """The gap above the ground state in each setting, as a function of all 4^n - 1 coefficients."""

    def __init__(self, num_qubits: int, strength: float) -> None:
        self.codes = all_codes(num_qubits)[1:]
        self._paulis = pauli_matrices(self.codes)
        row = {tuple(codes): i for i, codes in enumerate(self.codes.tolist())}
        self._fields = np.zeros((len(field_settings(num_qubits)), len(self.codes)))
        for field, setting in zip(self._fields, field_settings(num_qubits), strict=True):
            for codes, value in zip(
                np.diag(setting.axes).tolist(), setting.field(strength), strict=True
            ):
                field[row[tuple(codes)]] = value

    def evaluate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gaps, and their Jacobian by the Hellmann-Feynman theorem.

        With the two lowest eigenstates of H + field, d gap / d c_P = <1|P|1> - <0|P|0>. The shapes
        are (settings,) and (settings, 4^n - 1).
        """
        energies, states = np.linalg.eigh(
            np.tensordot(self._fields + coefficients, self._paulis, 1)
        )
        lowest = states[:, :, :2]
        difference = (lowest.conj() * [-1, 1]) @ lowest.swapaxes(1, 2)
        jacobian = difference.reshape(len(states), -1) @ self._paulis.reshape(len(self.codes), -1).T
        return energies[:, 1] - energies[:, 0], jacobian.real

    def half_spread(self, coefficients: np.ndarray) -> float:
        """Half the spread of the energies of the Hamiltonian with these coefficients."""
        return float(np.ptp(np.linalg.eigvalsh(np.tensordot(coefficients, self._paulis, 1))) / 2)

    def fit(self, gaps: Frequencies, solver: str, guess: np.ndarray | None = None) -> GapFit:
        """The better of the fits from 0 and from the guess, so that a bad guess does no harm."""
        fits = (self._robust_fit(gaps, solver, start) for start in self._starts(guess))
        return min(fits, key=lambda fit: (fit.outliers, fit.reduced_chi_square))

    def least_squares(
        self, gaps: np.ndarray, solver: str, precision: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """The coefficients that minimise their equation 44, in which all gaps weigh alike."""
        weight = np.ones(len(gaps))
        fits = (self._solve(gaps, weight, solver, x, precision) for x in self._starts(guess))
        return min(fits, key=lambda x: float(np.linalg.norm(gaps - self.evaluate(x)[0])))

    def _starts(self, guess: np.ndarray | None) -> list[np.ndarray]:
        zero = np.zeros(len(self.codes))
        if guess is None:
            return [zero]
        return [np.clip(guess, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT), zero]

    def _robust_fit(self, gaps: Frequencies, solver: str, start: np.ndarray) -> GapFit:
        """Fits the gaps, setting aside those that the others contradict.

        A robust fit finds the outliers. Weighted least squares on the rest, with W = 1 / sigma^2,
        gives the coefficients and the covariance (J^T W J)^-1 * max(reduced chi-square, 1).
        """
        sigma = gaps.standard_errors
        coefficients, scale = start, np.inf
        for _ in range(_MAX_ITERATIONS[solver]):
            predicted, jacobian = self.evaluate(coefficients)
            residuals = gaps.values - predicted
            # Cauchy weights, whose scale follows the residuals down to the noise. It falls
            # gradually, lest gaps be dropped only because the fit has not reached them yet.
            scale = max(3 * np.median(np.abs(residuals)), min(scale, np.abs(residuals).max()) / 4)
            weight = 1 / (1 + (residuals / np.maximum(scale, 3 * sigma)) ** 2)
            step = self._step(jacobian, residuals, weight, solver)
            coefficients = np.clip(coefficients + step, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)
            if scale < 5 * np.median(sigma) and np.linalg.norm(step) < sigma.min() / 10:
                break

        kept = np.abs(residuals) < _OUTLIER_THRESHOLD * sigma
        precision = kept / sigma**2
        if kept.sum() > len(self.codes):
            weight = precision / precision.max()
            coefficients = self._solve(gaps.values, weight, solver, coefficients, sigma.min())
            predicted, jacobian = self.evaluate(coefficients)
            residuals = gaps.values - predicted
        degrees_of_freedom = max(int(kept.sum()) - len(self.codes), 1)
        reduced_chi_square = float(precision @ residuals**2) / degrees_of_freedom
        covariance = np.linalg.pinv(jacobian.T * precision @ jacobian) * max(reduced_chi_square, 1)
        return GapFit(coefficients, covariance, int((~kept).sum()), reduced_chi_square)

    def _solve(
        self, gaps: np.ndarray, weight: np.ndarray, solver: str, start: np.ndarray, precision: float
    ) -> np.ndarray:
        """Weighted least squares, until a step is far below the gaps' `precision`."""
        coefficients = start
        for _ in range(_MAX_ITERATIONS[solver]):
            predicted, jacobian = self.evaluate(coefficients)
            step = self._step(jacobian, gaps - predicted, weight, solver)
            coefficients = np.clip(coefficients + step, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)
            if np.linalg.norm(step) < precision / 1000:
                break
        return coefficients

    def _step(
        self, jacobian: np.ndarray, residuals: np.ndarray, weight: np.ndarray, solver: str
    ) -> np.ndarray:
        gradient = jacobian.T @ (weight * residuals)
        limit = strong_field_information(self.codes.shape[1])
        if solver == "fixed-point":
            return gradient / limit
        # The ridge keeps the matrix invertible when too many gaps have no weight.
        return np.linalg.solve(jacobian.T * weight @ jacobian + 1e-9 * np.diag(limit), gradient)
