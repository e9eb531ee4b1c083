"""The score test for ZZ on the pairs of qubits that are not in the fit."""

from collections.abc import Collection, Mapping

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics.layer._crosstalk import Motion, Pair
from cirq_hamtest.analysis.dynamics.layer._model import GateModel


@attrs.frozen(eq=False)
class Scan:
    """The log-likelihood's slope and curvature by the ZZ of each pair. Scans of gates add."""

    scores: np.ndarray
    information: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Scan":
        return cls(np.zeros((size, size)), np.zeros((size, size)))

    @classmethod
    def of_gate(
        cls,
        model: GateModel,
        fitted: Fit,
        motion: Motion,
        fields: Mapping[int, np.ndarray],
        widening: float,
    ) -> "Scan":
        """What one gate's residuals say, less what its own parameters could have absorbed."""
        own, size = list(model.gate.qubits), model.batches[0].settings.num_qubits
        shifts = model.surroundings.shifts if model.surroundings else {}
        names = [group.name for group in fitted.parameters.groups]
        residuals, by_own, by_pairs = [], [], []
        predictions = model.predict(fitted.values, model.batches, derivatives=True)
        for batch, prediction in zip(model.batches, predictions, strict=True):
            expected = prediction.probabilities * batch.shots
            # An outcome that should not come up at all must not count for much when it does.
            scale = np.sqrt(np.maximum(expected, 1))
            weights = (batch.shots / scale).reshape(-1, 1)
            residuals.append(((batch.counts - expected) / scale).ravel())
            slopes = np.zeros((*expected.shape, len(fitted.parameters)))
            for name in prediction.derivatives.keys() & names:
                slopes[..., fitted.parameters.indices(name)] = prediction.derivatives[name]
            by_own.append(weights * slopes.reshape(len(weights), -1))
            effects = np.zeros((len(expected), len(own), expected.shape[1], size))
            if batch.depth:
                response = motion.response(batch, shifts.get(batch.depth))
                effects = response @ fields[batch.depth][:, None]
            by_pairs.append(weights * effects.swapaxes(1, 2).reshape(len(weights), -1))

        known, candidates = np.concatenate(by_own), np.concatenate(by_pairs)
        normal = known.T @ known + np.diag(fitted.parameters.each("spread") ** -2.0)
        candidates -= known @ np.linalg.solve(normal, known.T @ candidates)
        scores, information = np.zeros((2, size, size))
        scores[own] = (np.concatenate(residuals) @ candidates).reshape(len(own), size)
        information[own] = (candidates**2).sum(axis=0).reshape(len(own), size)
        scores[:, own] = information[:, own] = 0
        return cls((scores + scores.T) / widening**2, (information + information.T) / widening**2)

    def __add__(self, other: "Scan") -> "Scan":
        return Scan(self.scores + other.scores, self.information + other.information)

    def outstanding(self, threshold: float, known: Collection[Pair]) -> list[Pair]:
        """The other pairs that stand out by so many deviations, the clearest first."""
        significance = np.abs(self.scores) / np.sqrt(np.maximum(self.information, 1))
        found = [(a, b) for a, b in np.argwhere(np.triu(significance > threshold)).tolist()]
        return sorted(set(found) - set(known), key=lambda pair: (-significance[pair], pair))

    def largest_unseen(self, threshold: float, pairs: Collection[Pair]) -> float:
        """The largest ZZ on these pairs that is within so many deviations of its estimate."""
        if not pairs:
            return 0.0
        chosen = tuple(np.array(list(pairs)).T)
        information = np.maximum(self.information[chosen], 1)
        return float(
            ((np.abs(self.scores[chosen]) / information) + threshold / information**0.5).max()
        )
