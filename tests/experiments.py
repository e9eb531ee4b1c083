"""Random experiments for the model core, and their probabilities by scipy's expm alone."""

import functools
import itertools

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.counts._table import Marginal, Settings
from cirq_hamtest.models import _decay, _spam
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._steady import qubit_system, steady_model, with_detuning
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._products import Products
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators._state_vectors import StateVectors
from cirq_hamtest.models.propagators.series._propagator import LocalSeries
from cirq_hamtest.paulis._labels import to_codes
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._sites import X, Y, Z
from tests import lab, truth

LETTERS = "IXZY"
PROPAGATORS = {
    "spectral on state vectors": lambda system: Spectral(StateVectors(system)),
    "spectral on expectations": lambda system: Spectral(Expectations.whole(system)),
    "products on state vectors": lambda system: Products(StateVectors(system)),
    "products on expectations": lambda system: Products(Expectations.whole(system)),
    "series": lambda system: LocalSeries(system, cut=1e-11),
}
LOCAL_RATES = tuple(name for name in _decay.ERROR_RATES if name != _decay.DEPOLARISING)


def paulis(labels):
    return LocalPaulis.of_codes(to_codes(list(labels), len(next(iter(labels)))))


def random_settings(size, times, rng):
    inputs, axes = rng.integers(1, 4, (2, len(times), size))
    minus = rng.integers(2, size=inputs.shape)
    return Settings(times=np.array(times, float), inputs=inputs, minus=minus, axes=axes)


def marginal(settings, qubits):
    counts = np.ones((len(settings), 2 ** len(qubits)))
    return Marginal(np.arange(len(settings)), tuple(qubits), settings, counts)


def dense_jacobian(prediction, size):
    dense = np.zeros((*prediction.probabilities.shape, size))
    dense[..., prediction.jacobian.columns] = prediction.jacobian.values
    return dense


def jacobian_errors(predictor, vector):
    """The largest difference from central differences, by each parameter."""
    found = [dense_jacobian(each, len(vector)) for each in predictor.predict(vector, True)]
    errors = np.zeros(len(vector))
    for index, step in enumerate(1e-5 * np.eye(len(vector))):
        up, down = (list(predictor.predict(vector + s, False)) for s in (step, -step))
        for jacobian, high, low in zip(found, up, down, strict=True):
            quotient = (high.probabilities - low.probabilities) / 2e-5
            errors[index] = max(errors[index], np.abs(jacobian[..., index] - quotient).max())
    return errors


@attrs.frozen
class Experiment:
    """One evolution of a chain of qubits, with any of the core's kinds of noise."""

    size: int
    seed: int
    rates: tuple = ()
    has_offset: bool = False
    has_preparation_error: bool = False
    has_rotations: bool = False
    has_detuning: bool = False

    @functools.cached_property
    def labels(self):
        rng = np.random.default_rng([self.seed, 0])
        # The couplings join the qubits, so that a window of the series holds them all.
        links = [
            ("I" * qubit + "".join(rng.choice(list("XYZ"), 2))).ljust(self.size, "I")
            for qubit in range(self.size - 1)
        ]
        return list(dict.fromkeys([*links, *truth.random_terms(self.size, 3, rng)]))

    @functools.cached_property
    def settings(self):
        return random_settings(self.size, [0, 0.4, 0.4, 0.9, 1.3], np.random.default_rng(self.seed))

    def model(self, kind):
        groups = [
            Group(TERMS, self.labels, spread=1),
            *_decay.rate_groups(self.rates, self.size, spread=1),
        ]
        propagator = PROPAGATORS[kind](qubit_system(paulis(self.labels), self.rates))
        every = itertools.product((False, True), range(self.size), (X, Y, Z))
        rotations = tuple(itertools.starmap(_spam.Rotation, every)) if self.has_rotations else ()
        spam = _spam.Spam(has_preparation_error=self.has_preparation_error, rotations=rotations)
        model = attrs.evolve(steady_model(propagator, groups, 0.3 * self.has_offset), spam=spam)
        return with_detuning(model) if self.has_detuning else model

    def vector(self, parameters):
        rng = np.random.default_rng([self.seed, 1])
        vector = rng.uniform(0.01, 0.15, len(parameters))
        signed = TERMS, OFFSET, _spam.ROTATIONS
        for name in filter(parameters.has, signed):
            indices = parameters.indices(name)
            vector[indices] = rng.uniform(-0.3, 0.3, len(indices))
        return vector

    def probabilities(self, values, read):
        """Of the outcomes of the qubits `read`, in that order."""
        shifts = [np.zeros(self.size)]
        if self.has_detuning:
            signs = itertools.product((1, -1), repeat=self.size)
            shifts = [np.sqrt(values[DETUNING_VARIANCE]) * each for each in signs]
        generators = [self._generator(values, each) for each in shifts]
        rows = []
        for row, time in enumerate(self.settings.times):
            acting = time and time + values.get(OFFSET, [0])[0]
            flow = np.mean([scipy.linalg.expm(acting * each) for each in generators], axis=0)
            state = (flow @ self._state(values, row).ravel()).reshape(2**self.size, -1)
            chances = [
                np.trace(self._effect(values, row, dict(zip(read, bits, strict=True))) @ state).real
                for bits in itertools.product((0, 1), repeat=len(read))
            ]
            rows.append(chances)
        return np.array(rows)

    def _generator(self, values, shifts):
        size, unit = self.size, np.eye(2**self.size)
        matrix = truth.matrix(dict(zip(self.labels, values[TERMS], strict=True)))
        matrix = matrix + sum(s * lab.on(q, truth.PAULIS["Z"], size) for q, s in enumerate(shifts))
        total = -1j * (np.kron(matrix, unit) - np.kron(unit, matrix.T))
        local = {f"{axis} errors": truth.PAULIS[axis] / 2 for axis in "XYZ"}
        local["relaxation"] = np.array([[0, 1], [0, 0]])
        for name in set(self.rates) & set(local):
            for qubit, rate in enumerate(values[name]):
                jump = np.sqrt(rate) * lab.on(qubit, local[name], size)
                loss = jump.conj().T @ jump / 2
                total += np.kron(jump, jump.conj()) - np.kron(loss, unit) - np.kron(unit, loss.T)
        if "depolarising" in self.rates:
            mixing = np.outer(unit.ravel(), unit.ravel()) / len(unit) - np.eye(unit.size)
            total += values["depolarising"][0] * mixing
        return total

    def _rotation(self, values, when, qubit):
        if not self.has_rotations:
            return np.eye(2)
        angles = values["rotations"].reshape(2, self.size, 3)[int(when == "after"), qubit]
        return truth.expm(dict(zip("XYZ", angles, strict=True)), 1)

    def _state(self, values, row):
        factors = []
        for qubit in range(self.size):
            error = values["preparation error"][qubit] if self.has_preparation_error else 0
            sign = (1 - 2 * error) * (-1) ** self.settings.minus[row, qubit]
            state = (np.eye(2) + sign * truth.PAULIS[LETTERS[self.settings.inputs[row, qubit]]]) / 2
            turn = self._rotation(values, "before", qubit)
            factors.append(turn @ state @ turn.conj().T)
        return functools.reduce(np.kron, factors)

    def _effect(self, values, row, bits):
        factors = [np.eye(2)] * self.size
        for qubit, bit in bits.items():
            pauli = truth.PAULIS[LETTERS[self.settings.axes[row, qubit]]]
            zero, one = (np.eye(2) + pauli) / 2, (np.eye(2) - pauli) / 2
            reads_one = values["p(1|0)"][qubit] * zero + (1 - values["p(0|1)"][qubit]) * one
            turn = self._rotation(values, "after", qubit)
            factors[qubit] = turn.conj().T @ (reads_one if bit else np.eye(2) - reads_one) @ turn
        return functools.reduce(np.kron, factors)
