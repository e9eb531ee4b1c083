"""The quench model with decay during the evolution instead of after it.

The state is a vector of 4^n Pauli expectations, so this is for a few qubits only. There it fits a
processor's T1, dephasing and depolarising noise to within the shot noise.
"""

import functools
import itertools

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._quench_model import (
    Point,
    QuenchModel,
    Stage,
    affine_derivatives,
    confusion,
    kron,
)
from cirq_hamtest.paulis._terms import pauli_matrices

MAX_QUBITS = 3


class LindbladModel(QuenchModel):
    """Has the parameters of `QuenchModel`. The generator is linear in all but the readout flips.

    A qubit's four rates are here those of X, Z and Y errors and of amplitude damping. Free rates
    for each axis could make a probability negative, and the fit would stall there.
    """

    useful_decay = 0.3
    _axes_faded_by_relaxation = 2

    def __init__(self, codes: np.ndarray) -> None:
        super().__init__(codes)
        size = self.num_qubits
        every = np.array(list(itertools.product(range(4), repeat=size)), np.uint8)
        basis = pauli_matrices(every)
        commutators = self._paulis[:, None] @ basis - basis @ self._paulis[:, None]
        generators = list(
            np.einsum("pab,krba->kpr", basis, commutators, optimize=True).imag / 2**size
        )
        for qubit in range(size):
            fading = [-np.diag(1.0 * (every[:, qubit] == code)) for code in (1, 2, 3)]
            # A Pauli error fades the other two axes.
            errors = [(sum(fading) - own) / 2 for own in fading]
            # Relaxation pulls each Z on this qubit towards the same Pauli without it.
            pull = fading[1] - np.roll(fading[1], -2 * 4 ** (size - 1 - qubit), axis=1)
            generators += [0 * pull, 0 * pull, *errors, pull + errors[1]]
        self.generators = np.array([*generators, -np.diag(1.0 * every.any(axis=1))])

    def at(self, parameters: np.ndarray) -> "LindbladPoint":
        closed = super().at(parameters)
        return LindbladPoint(
            model=self, parameters=parameters, energies=closed.energies, states=closed.states
        )


@attrs.frozen(eq=False, slots=False)
class LindbladPoint(Point):
    model: LindbladModel

    @functools.cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        generator = np.tensordot(self.parameters, self.model.generators, 1)
        # A slight, uneven decay parts equal eigenvalues, whose eigenvectors could coincide.
        rates, modes = np.linalg.eig(generator - np.diag(np.linspace(0, 1e-11, len(generator))))
        return rates.astype(complex), modes, np.linalg.inv(modes)

    @functools.cached_property
    def _rotated_generators(self) -> np.ndarray:
        _, modes, inverse = self._modes
        return inverse @ self.model.generators @ modes

    def evaluate(self, stage: Stage, derivatives: bool) -> tuple[np.ndarray, np.ndarray]:
        rates, modes, inverse = self._modes
        identity, unit = np.eye(4)[0], np.eye(4)
        bloch = identity + (1 - 2 * stage.minus)[..., None] * unit[stage.inputs]
        inputs = kron(bloch[..., None])[..., 0] @ inverse.T
        projectors = (
            np.stack([identity + unit[stage.axes], identity - unit[stage.axes]], axis=2) / 2
        )
        flips = np.broadcast_to(
            self.model.noise(self.parameters)[:, :2].T[:, None], (2, *stage.axes.shape)
        )
        a, b = 1 - flips[0] - flips[1], flips[1] - flips[0]
        to_outcomes = confusion(a, b) @ kron(projectors) @ modes
        growth = np.exp(stage.tau * rates)
        probabilities = np.maximum((to_outcomes @ (inputs * growth)[..., None])[..., 0].real, 0)
        if not derivatives:
            return probabilities, np.zeros(0)

        gaps = np.subtract.outer(rates, rates)
        near = np.abs(stage.tau * gaps) < 1e-6
        kernel = np.where(
            near, stage.tau * growth, np.subtract.outer(growth, growth) / np.where(near, 1, gaps)
        )
        changes = (to_outcomes @ ((self._rotated_generators * kernel) @ inputs.T).T).real
        for qubit in range(self.model.num_qubits):
            by_a, by_b = affine_derivatives(probabilities, qubit, a[:, qubit], b[:, qubit])
            first = self.model.num_terms + 6 * qubit
            changes[..., first], changes[..., first + 1] = -by_a - by_b, -by_a + by_b
        return probabilities, changes


def model_for(codes: np.ndarray) -> QuenchModel:
    return LindbladModel(codes) if codes.shape[1] <= MAX_QUBITS else QuenchModel(codes)
