"""The score test for ZZ on the pairs of qubits that are not in the fit."""

from collections.abc import Collection

import attrs
import numpy as np

from cirq_hamtest.fitting._regression import Regression
from cirq_hamtest.fitting._score_test import ScoreTest
from cirq_hamtest.learners.layer._crosstalk import Neighbours, Pair
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._motion import Motion
from cirq_hamtest.learners.layer._surroundings import GateData

# Among many stages, those shallower than the deepest by more than this are not worth their time.
_DEPTH_RANGE = 8


@attrs.frozen(eq=False)
class PairTest:
    """A test of each pair's ZZ alone, by its two qubits. The tests of a layer's gates add."""

    test: ScoreTest

    @classmethod
    def empty(cls, size: int) -> "PairTest":
        return cls(ScoreTest(np.zeros((size, size, 1)), np.zeros((size, size, 1, 1))))

    @classmethod
    def of_gate(cls, fitted: GateFit, motion: Motion, around: Neighbours) -> "PairTest":
        """What one gate's residuals say, less what its own parameters could have absorbed."""
        data, size = fitted.data, around.num_qubits
        own, shifts = list(data.gate.qubits), data.surroundings.shifts if data.surroundings else {}
        jacobians, least_depth = [], _deepest(data) / _DEPTH_RANGE * data.effects.has_gaps
        for batch in data.batches:
            rows, outcomes = batch.counts.shape
            effects = np.zeros((rows, len(own), outcomes, size))
            if batch.stage.shows_phases and batch.depth >= least_depth:
                response = motion.response(batch, shifts.get(batch.stage))
                effects = response @ around.fields(batch.stage)[:, None]
            jacobians.append(effects.swapaxes(1, 2).reshape(rows, outcomes, -1))
        regression = Regression.at(fitted.fit.likelihood, fitted.fit.vector)
        test = regression.score_test(jacobians).widened(fitted.fit.goodness.variance_factor)

        def by_pair(values: np.ndarray) -> np.ndarray:
            table = np.zeros((size, size, *values.shape[1:]))
            table[own] = values.reshape(len(own), *table.shape[1:])
            table[:, own] = 0
            return table + table.swapaxes(0, 1)

        return cls(ScoreTest(by_pair(test.scores), by_pair(test.information)))

    def __add__(self, other: "PairTest") -> "PairTest":
        return PairTest(self.test + other.test)

    def outstanding(self, threshold: float, known: Collection[Pair]) -> list[Pair]:
        """The other pairs that stand out by so many standard errors, the clearest first."""
        statistics = self.test.statistics
        found = [(a, b) for a, b in np.argwhere(np.triu(statistics > threshold**2)).tolist()]
        return sorted(set(found) - set(known), key=lambda pair: (-statistics[pair], pair))

    def largest_unseen(self, threshold: float, pairs: Collection[Pair]) -> float:
        """The largest ZZ on these pairs that is within so many standard errors of its estimate."""
        if not pairs:
            return 0.0
        limits = np.abs(self.test.estimates) + threshold * self.test.standard_errors
        return float(limits[tuple(np.array(list(pairs)).T)].max())


def _deepest(data: GateData) -> int:
    return max(batch.depth for batch in data.batches if batch.stage.shows_phases)
