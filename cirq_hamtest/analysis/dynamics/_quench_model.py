"""The outcome probabilities of product-state experiments, and their analytic derivatives.

Energies are in units of the norm bound. Noise acts on each qubit's outcome z = +-1 as
z -> a z + b: readout flips, a decay rate for each measured axis, and relaxation to 0 along Z.
One more rate mixes in the uniform distribution.
"""

import functools

import attrs
import numpy as np

from cirq_hamtest.paulis._terms import pauli_matrices

_Z = 2
_MIN_FLIP, _MAX_FLIP = 1e-6, 0.4
_MAX_DECAY_EXPONENT = 5.0
# For the codes of X, Z and Y: rows are the +1 and the -1 eigenvector.
_EIGENVECTORS = (
    np.array([np.zeros((2, 2)), [[1, 1], [1, -1]], np.eye(2) * 2**0.5, [[1, 1j], [1, -1j]]])
    / 2**0.5
)


@attrs.frozen(eq=False)
class Stage:
    """The circuits of one evolution time, a row for each.

    Attributes:
        tau: The time.
        inputs: The code of the Pauli whose eigenstate each qubit starts in.
        minus: Whether that is the -1 eigenstate.
        axes: The code of the Pauli that each qubit is measured in.
        counts: The shots of each outcome.
    """

    tau: float
    inputs: np.ndarray
    minus: np.ndarray
    axes: np.ndarray
    counts: np.ndarray


def kron(factors: np.ndarray) -> np.ndarray:
    """For each circuit, the tensor product of its qubits' matrices."""

    def join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        product = left[:, :, None, :, None] * right[:, None, :, None, :]
        return product.reshape(len(left), left.shape[1] * right.shape[1], -1)

    return functools.reduce(join, factors.swapaxes(0, 1))


def confusion(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each circuit, the matrix of z -> a z + b on all its qubits."""
    return kron(
        np.array([[1 + b + a, 1 + b - a], [1 - b - a, 1 - b + a]]).transpose(2, 3, 0, 1) / 2
    )


class QuenchModel:
    """Parameters are the coefficients, then 6 noise parameters a qubit, then the uniform rate.

    A qubit's six are its flips from 0 and from 1, its rates along X, Z and Y, and its relaxation.
    """

    # The exponent of decay past which times stop doubling, as the model would stop fitting.
    useful_decay = 0.12
    _axes_faded_by_relaxation = 1

    def __init__(self, codes: np.ndarray) -> None:
        self.num_terms, self.num_qubits = codes.shape
        self._paulis = pauli_matrices(codes)

    def start(self) -> np.ndarray:
        noise = np.tile([0.02, 0.02, 0, 0, 0, 0], self.num_qubits)
        return np.r_[np.zeros(self.num_terms), noise, 0]

    def bounds(self, longest: float) -> tuple[np.ndarray, np.ndarray]:
        free, rate = np.full(self.num_terms, np.inf), _MAX_DECAY_EXPONENT / longest
        low = np.tile([_MIN_FLIP] * 2 + [0] * 4, self.num_qubits)
        high = np.tile([_MAX_FLIP] * 2 + [rate] * 4, self.num_qubits)
        return np.r_[-free, low, 0], np.r_[free, high, rate]

    def noise(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[self.num_terms : -1].reshape(self.num_qubits, 6)

    def decay_rate(self, parameters: np.ndarray) -> float:
        """How fast a typical single-qubit signal fades."""
        noise = self.noise(parameters)
        relaxation = noise[:, 5].mean() * self._axes_faded_by_relaxation / 3
        return float(parameters[-1] + noise[:, 2:5].mean() + relaxation)

    def at(self, parameters: np.ndarray) -> "Point":
        hamiltonian = np.tensordot(parameters[: self.num_terms], self._paulis, 1)
        return Point(self, parameters, *np.linalg.eigh(hamiltonian))


@attrs.frozen(eq=False, slots=False)
class Point:
    """The model at one value of its parameters."""

    model: QuenchModel
    parameters: np.ndarray
    energies: np.ndarray
    states: np.ndarray

    @functools.cached_property
    def _rotated_paulis(self) -> np.ndarray:
        return self.states.conj().T @ self.model._paulis @ self.states

    def evaluate(self, stage: Stage, derivatives: bool) -> tuple[np.ndarray, np.ndarray]:
        """Probabilities by circuit and outcome; if asked, their derivatives along a third axis."""
        tau, size = stage.tau, len(self.energies)
        inputs = (
            kron(_EIGENVECTORS[stage.inputs, stage.minus][..., None])[..., 0] @ self.states.conj()
        )
        to_outcomes = kron(_EIGENVECTORS[stage.axes].conj())
        evolved = (inputs * np.exp(-1j * tau * self.energies)) @ self.states.T
        amplitudes = (to_outcomes @ evolved[..., None])[..., 0]
        ideal = np.abs(amplitudes) ** 2
        survival = np.exp(-tau * self.parameters[-1])

        noise = self.model.noise(self.parameters)
        contrast = 1 - noise[:, 0] - noise[:, 1]
        unrelaxed = np.exp(-tau * noise[:, 5] * (stage.axes == _Z))
        a = contrast * unrelaxed * np.exp(-tau * noise[np.arange(len(noise)), 1 + stage.axes])
        b = contrast * (1 - unrelaxed) + noise[:, 1] - noise[:, 0]
        misread = confusion(a, b)
        mixed = survival * ideal + (1 - survival) / size
        probabilities = (misread @ mixed[..., None])[..., 0]
        if not derivatives:
            return probabilities, np.zeros(0)

        # The derivative of exp(-i H tau) along P is P times these divided differences, entrywise.
        mean = np.add.outer(self.energies, self.energies) / 2
        half_gap = np.subtract.outer(self.energies, self.energies) / 2
        kernel = -1j * tau * np.exp(-1j * tau * mean) * np.sinc(tau * half_gap / np.pi)
        moved = ((self._rotated_paulis * kernel).reshape(-1, size) @ inputs.T).reshape(
            -1, size, len(inputs)
        )
        changes = to_outcomes @ self.states @ np.ascontiguousarray(moved.T)
        by_terms = misread @ (2 * survival * (amplitudes.conj()[..., None] * changes).real)
        by_uniform = misread @ (-tau * survival * (ideal - 1 / size))[..., None]

        by_noise = []
        for qubit, (slope, shift, left) in enumerate(zip(a.T, b.T, unrelaxed.T, strict=True)):
            by_a, by_b = affine_derivatives(probabilities, qubit, slope, shift)
            axis = stage.axes[:, qubit]
            da = [-slope / contrast[qubit]] * 2 + [
                -tau * slope * (axis == c) for c in (1, 2, 3, _Z)
            ]
            db = [left - 2, left, *[0 * left] * 3, tau * contrast[qubit] * left * (axis == _Z)]
            by_noise.append(
                by_a[..., None] * np.array(da).T[:, None]
                + by_b[..., None] * np.array(db).T[:, None]
            )
        return probabilities, np.concatenate([by_terms, *by_noise, by_uniform], axis=2)


def affine_derivatives(
    probabilities: np.ndarray, qubit: int, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives by a and by b of the map z -> a z + b on one qubit."""
    split = probabilities.reshape(len(probabilities), 2**qubit, 2, -1)
    total = split.sum(axis=2, keepdims=True)
    slope, shift = a[:, None, None, None], b[:, None, None, None]
    before = (split[:, :, :1] - split[:, :, 1:] - shift * total) / slope
    half = np.array([0.5, -0.5])[:, None]
    return (half * before).reshape(probabilities.shape), (half * total).reshape(probabilities.shape)
