"""An evolution with decay during it.

The state is a vector of 4^n Pauli expectations, so this is for a few qubits only. There it fits a
processor's T1, dephasing and depolarising noise to within the shot noise.
"""

import functools
import itertools

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Prediction
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, Confusion, kron
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.analysis.dynamics.dense._base import (
    AXIS_DECAY,
    DEPOLARISING,
    RELAXATION,
    DenseModel,
    Predictor,
    Z,
)
from cirq_hamtest.analysis.dynamics.dense._unitary import UnitaryModel
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.paulis._terms import pauli_matrices

MAX_QUBITS = 3


def dense_model(codes: np.ndarray, offset_reach: float = 0.0) -> DenseModel:
    """The most faithful model that is quick at this width."""
    kind = LindbladModel if codes.shape[1] <= MAX_QUBITS else UnitaryModel
    return kind(codes, offset_reach)


class LindbladModel(DenseModel):
    """A qubit's four rates are here those of X, Z and Y errors and of amplitude damping.

    Free rates for each axis could make a probability negative, and the fit would stall there.
    """

    useful_decay = 0.3
    _axes_faded_by_relaxation = 2

    def __init__(self, codes: np.ndarray, offset_reach: float = 0.0) -> None:
        super().__init__(codes, offset_reach)
        self._generators = generators(codes)

    def _predictor(self, values: Values) -> Predictor:
        parts = (np.tensordot(values[name], each, 1) for name, each in self._generators.items())
        generator = np.sum(list(parts), axis=0)
        # A slight, uneven decay parts equal eigenvalues, whose eigenvectors could coincide.
        rates, modes = np.linalg.eig(generator - np.diag(np.linspace(0, 1e-11, len(generator))))
        point = _Point(values, self._generators, rates.astype(complex), modes, np.linalg.inv(modes))
        return point.predict


def generators(codes: np.ndarray) -> dict[str, np.ndarray]:
    """For each group of rates, its members' action on the vector of Pauli expectations."""
    size = codes.shape[1]
    every = np.array(list(itertools.product(range(4), repeat=size)), np.uint8)
    basis, paulis = pauli_matrices(every), pauli_matrices(codes)
    commutators = paulis[:, None] @ basis - basis @ paulis[:, None]
    found = {TERMS: np.einsum("pab,krba->kpr", basis, commutators, optimize=True).imag / 2**size}

    def fading(is_faded: np.ndarray) -> np.ndarray:
        return -np.diag(is_faded.astype(float))

    for code, name in AXIS_DECAY.items():
        # A Pauli error fades the other two axes.
        found[name] = np.array([fading((own > 0) & (own != code)) / 2 for own in every.T])
    pulls = []
    for qubit, own in enumerate(every.T):
        # Relaxation pulls each Z on this qubit towards the same Pauli without it.
        along_z = fading(own == Z)
        pulls.append(along_z - np.roll(along_z, -Z * 4 ** (size - 1 - qubit), axis=1))
    found[RELAXATION] = np.array(pulls) + found[AXIS_DECAY[Z]]
    found[DEPOLARISING] = fading(every.sum(axis=1) > 0)[None]
    return found


@attrs.frozen(eq=False, slots=False)
class _Point:
    """The model at one value of its parameters, with its generator diagonalised."""

    values: Values
    generators: dict[str, np.ndarray]
    rates: np.ndarray
    modes: np.ndarray
    inverse: np.ndarray

    @functools.cached_property
    def _rotated_generators(self) -> np.ndarray:
        return self.inverse @ np.concatenate(list(self.generators.values())) @ self.modes

    def predict(self, settings: Settings, time: float, derivatives: bool) -> Prediction:
        unit = np.eye(4)
        bloch = unit[0] + (1 - 2.0 * settings.minus)[..., None] * unit[settings.inputs]
        inputs = kron(bloch[..., None])[..., 0] @ self.inverse.T
        along = unit[settings.axes]
        projectors = np.stack([unit[0] + along, unit[0] - along], axis=2) / 2
        up, down = self.values[FLIPS_UP], self.values[FLIPS_DOWN]
        confusion = Confusion.of_flips(up, down, len(settings))
        to_outcomes = confusion.apply(kron(projectors)) @ self.modes
        growth = np.exp(time * self.rates)
        probabilities = (to_outcomes @ (inputs * growth)[..., None])[..., 0].real
        if not derivatives:
            return Prediction(probabilities)

        gaps = np.subtract.outer(self.rates, self.rates)
        near = np.abs(time * gaps) < 1e-6
        quotients = np.subtract.outer(growth, growth) / np.where(near, 1, gaps)
        kernel = np.where(near, time * growth, quotients)
        changes = (to_outcomes @ ((self._rotated_generators * kernel) @ inputs.T).T).real
        ends = np.cumsum([len(each) for each in self.generators.values()])
        slopes = dict(zip(self.generators, np.split(changes, ends[:-1], axis=2), strict=True))
        return Prediction(probabilities, slopes | confusion.by_flips(probabilities))
