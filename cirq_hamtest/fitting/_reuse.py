"""Reuses the Jacobians of marginals whose predictions have hardly moved.

On many qubits a Jacobian costs a hundred predictions. One from a point nearby serves nearly as
well. The score's mean is 0 at the truth whatever the Jacobian is, so the estimate stays unbiased,
and a relative error e in it changes the variance by only e^2.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import Parameters
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed

# For a difference quotient by a parameter that a kept Jacobian lacks, as a share of its spread.
_NUDGE = 1e-6
# Each such quotient takes a prediction, so with more a new Jacobian is as quick.
_MOST_NEW_PARAMETERS = 4


class Kept(NamedTuple):
    """A marginal's prediction with its Jacobian, whose columns are those of `parameters`."""

    parameters: Parameters
    prediction: Prediction


class ReusingPredictor:
    """A model's predictor, whose probabilities are exact and whose Jacobians may be earlier ones.

    Args:
        kept: By each marginal's circuits. Fits of a growing table or of nested models may share it.
        tolerance: The angle by which a state may have turned since, in the longest time. A shorter
            time holds less of the information, so it may have turned further in proportion.
    """

    def __init__(
        self, model: Model, marginals: Sequence[Marginal], kept: dict[bytes, Kept], tolerance: float
    ) -> None:
        self._model, self._marginals, self._kept = model, marginals, kept
        self._whole, self._tolerance = model.predictor(marginals), tolerance
        self.parameters = self._whole.parameters
        self._keys = list(map(_circuits_of, marginals))
        times = np.array([marginal.settings.times.max() for marginal in marginals])
        # With no evolution a Jacobian is cheap, and it alone fixes the readout errors.
        self._shares = np.where(times > 0, times / (times.max() or 1), 1)

    def rotation_rate(self, vector: np.ndarray, step: np.ndarray) -> float:
        return self._whole.rotation_rate(vector, step)

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        exact = list(self._whole.predict(vector, False))
        if not with_jacobian:
            return iter(exact)
        stale = [index for index, each in enumerate(exact) if not self._serves(index, each)]
        if stale:
            fresh = self._model.predictor([self._marginals[i] for i in stale]).predict(vector, True)
            for index, prediction in zip(stale, fresh, strict=True):
                self._kept[self._keys[index]] = Kept(self.parameters, prediction)
        quotients: dict[int, list[np.ndarray]] = {}
        for column in {c for key in self._keys for c in self._lacking(self._kept[key]).tolist()}:
            step = np.zeros(len(vector))
            step[column] = _NUDGE * self.parameters.each("spread")[column]
            pairs = zip(self._whole.predict(vector + step, False), exact, strict=True)
            quotients[column] = [
                (a.probabilities - b.probabilities) / step[column] for a, b in pairs
            ]
        return (
            Prediction(each.probabilities, self._jacobian(index, quotients))
            for index, each in enumerate(exact)
        )

    def _serves(self, index: int, now: Prediction) -> bool:
        kept = self._kept.get(self._keys[index])
        if kept is None or len(self._lacking(kept)) > _MOST_NEW_PARAMETERS:
            return False
        if not all(self.parameters.has(group.name) for group in kept.parameters.groups):
            return False
        # Outcomes in random bases show about half of the square of the angle between two states.
        roots = (np.sqrt(np.abs(each.probabilities)) for each in (now, kept.prediction))
        angle = np.sqrt(2 * np.mean(np.sum(np.subtract(*roots) ** 2, axis=1)))
        return bool(angle * self._shares[index] <= self._tolerance)

    def _lacking(self, kept: Kept) -> np.ndarray:
        names = (group.name for group in self.parameters.groups)
        new = [self.parameters.indices(name) for name in names if not kept.parameters.has(name)]
        return np.concatenate([np.zeros(0, int), *new])

    def _jacobian(self, index: int, quotients: dict[int, list[np.ndarray]]) -> Jacobian | None:
        kept = self._kept[self._keys[index]]
        parts = [
            Jacobian(np.array([column]), quotients[column][index][..., None])
            for column in self._lacking(kept).tolist()
        ]
        if kept.prediction.jacobian is not None:
            places = [self.parameters.indices(group.name) for group in kept.parameters.groups]
            columns, values = kept.prediction.jacobian
            parts.insert(0, Jacobian(np.concatenate(places)[columns], values))
        return summed(parts)


def _circuits_of(marginal: Marginal) -> bytes:
    rows = marginal.settings
    columns = rows.times, rows.inputs, rows.minus, rows.axes, *rows.controls.values()
    return b"".join(column.tobytes() for column in (*columns, np.array(marginal.qubits)))
