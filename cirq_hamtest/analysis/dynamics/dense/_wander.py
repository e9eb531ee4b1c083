"""Qubit frequencies that jump from shot to shot."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.analysis.dynamics._model import Model, Prediction
from cirq_hamtest.analysis.dynamics._nuisances import WANDER
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.analysis.dynamics.dense._base import Z
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings
from cirq_hamtest.paulis._labels import to_codes, to_labels

_EVERY_PATTERN_QUBITS = 4
# Phases that a jump makes in the longest time. Its derivative is a quotient, so it is never 0.
_LEAST_PHASE, _START_PHASE, _TYPICAL_PHASE = 1e-3, 0.1, 3.0


class Wandering(Model):
    """Any model, with each qubit's Z coefficient raised or lowered by a fair coin in each shot.

    That is exact for charge parity, and right to second order for any slow wander. The group
    `WANDER` holds each jump's square, on which the counts depend linearly while it is small.

    Args:
        build: Makes the model without jumps for some terms, such as `dense_model`.
        codes: The candidate terms. They need not hold any Z.
    """

    def __init__(self, build: Callable[[np.ndarray], Model], codes: np.ndarray) -> None:
        size = codes.shape[1]
        self._labels = to_labels(codes)
        fields = to_labels(Z * np.eye(size, dtype=np.uint8))
        every = [*self._labels, *(label for label in fields if label not in self._labels)]
        self._steady = build(to_codes(every, size))
        self.may_be_unseen = self._steady.may_be_unseen
        self._added = len(every) - len(self._labels)
        self._fields = [every.index(label) for label in fields]
        self._patterns = jump_patterns(size)

    def parameters(self, settings: Settings) -> Parameters:
        groups = [
            attrs.evolve(group, labels=self._labels) if group.name == TERMS else group
            for group in self._steady.parameters(settings).groups
        ]
        longest = settings.times.max() or 1
        wander = Group(
            WANDER,
            tuple(map(str, range(len(self._fields)))),
            start=(_START_PHASE / longest) ** 2,
            low=(_LEAST_PHASE / longest) ** 2,
            spread=(_TYPICAL_PHASE / longest) ** 2,
        )
        return Parameters((*groups, wander))

    def marginals(self, table: CountsTable) -> list[Marginal]:
        return self._steady.marginals(table)

    def predict(
        self, values: Values, marginals: Sequence[Marginal], derivatives: bool
    ) -> Iterator[Prediction]:
        jumps = np.sqrt(values[WANDER])
        totals: list[Prediction] = []
        for signs in self._patterns:
            terms = np.pad(values[TERMS], (0, self._added))
            terms[self._fields] += signs * jumps
            predictions = self._steady.predict({**values, TERMS: terms}, marginals, derivatives)
            shares = [self._share(each, signs / (2 * jumps)) for each in predictions]
            totals = list(map(_added, totals, shares)) if totals else shares
        return iter(totals)

    def _share(self, prediction: Prediction, by_variance: np.ndarray) -> Prediction:
        """One pattern's part of the mean. `by_variance` is how each Z moves with its variance."""
        weight = 1 / len(self._patterns)
        slopes = {name: weight * each for name, each in prediction.derivatives.items()}
        if TERMS in slopes:
            slopes[WANDER] = slopes[TERMS][..., self._fields] * by_variance
            slopes[TERMS] = slopes[TERMS][..., : len(self._labels)]
        return Prediction(weight * prediction.probabilities, slopes, prediction.members)


def jump_patterns(num_qubits: int) -> np.ndarray:
    """Equally likely rows of signs: all of them, or a set in which any three are independent."""
    if num_qubits <= _EVERY_PATTERN_QUBITS:
        return np.array(list(itertools.product((1, -1), repeat=num_qubits)))
    half = scipy.linalg.hadamard(1 << (num_qubits - 1).bit_length())[:, :num_qubits]
    return np.concatenate([half, -half])


def _added(first: Prediction, second: Prediction) -> Prediction:
    slopes = {name: each + second.derivatives[name] for name, each in first.derivatives.items()}
    return Prediction(first.probabilities + second.probabilities, slopes, first.members)
