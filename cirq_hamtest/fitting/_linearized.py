"""Predicts marginals that have hardly moved from their last Jacobian, at no further cost.

As a run adds circuits, each fit moves the predictions of the earlier ones by less than their noise.
An angle a between two states changes a chance p by about 2 a sqrt(p), and the part of that which is
not linear is a^2.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.models._model import Model, Predictor
from cirq_hamtest.models._prediction import Prediction

# The largest a in any row. Its square is then a tenth of the noise of 4,000 shots, and with more
# shots it is lowered to keep that share.
_MOST_ANGLE, _SHOTS_AT_MOST_ANGLE = 0.028, 4_000
# Changes of several parameters may cancel only to first order, so each alone is limited too.
_MOST_ANGLE_ALONE = 0.1


class Anchor(NamedTuple):
    """A marginal's exact prediction, with its Jacobian, at this packed vector."""

    vector: np.ndarray
    prediction: Prediction


class LinearizedPredictor:
    """A model's predictor that is exact wherever a straight line would not do.

    Args:
        anchors: Fits of a growing table under the same model may share them.
    """

    def __init__(
        self, model: Model, marginals: Sequence[Marginal], anchors: dict[Marginal, Anchor]
    ) -> None:
        self._model, self._marginals, self._anchors = model, marginals, anchors
        self.parameters = model.parameters(max(float(x.settings.lengths.max()) for x in marginals))
        self._exact = functools.cache(model.predictor)

    def rotation_rate(self, vector: np.ndarray, step: np.ndarray) -> float:
        deepest: Predictor = self._exact((self._marginals[-1],))
        return deepest.rotation_rate(vector, step)

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        found = {marginal: self._linear(marginal, vector) for marginal in self._marginals}
        stale = tuple(marginal for marginal, each in found.items() if each is None)
        if stale:
            # Nearly every point that is tried is taken, so its Jacobian is not wasted.
            for marginal, exact in zip(
                stale, self._exact(stale).predict(vector, True), strict=True
            ):
                self._anchors[marginal], found[marginal] = Anchor(vector.copy(), exact), exact
        return filter(None, found.values())

    def _linear(self, marginal: Marginal, vector: np.ndarray) -> Prediction | None:
        anchor = self._anchors.get(marginal)
        if anchor is None or len(anchor.vector) != len(vector):
            return None
        chances, jacobian = anchor.prediction
        if jacobian is None:
            return anchor.prediction
        step = (vector - anchor.vector)[jacobian.columns]
        change, by_angle = jacobian.values @ step, 2 * np.sqrt(np.maximum(chances, 0))
        most = _MOST_ANGLE * min(_SHOTS_AT_MOST_ANGLE / marginal.shots.max(), 1) ** 0.25
        if (np.abs(change) > most * by_angle).any() or (change < -chances / 2).any():
            return None
        if (np.abs(jacobian.values * step).max(axis=2) > _MOST_ANGLE_ALONE * by_angle).any():
            return None
        return Prediction(chances + change, jacobian)
