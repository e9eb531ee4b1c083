"""The likelihood of a table's counts under a model, with its derivatives."""

from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Model, Prediction
from cirq_hamtest.analysis.dynamics._parameters import Parameters
from cirq_hamtest.counts._table import CountsTable, Marginal

_FLOOR = 1e-12
_COST_OF_A_VALUE = 0.2


@attrs.frozen(eq=False)
class Share:
    """The Fisher information of one marginal, on the parameters that it depends on."""

    marginal: Marginal
    indices: np.ndarray
    information: np.ndarray


@attrs.frozen(eq=False)
class Expansion:
    """The log-likelihood to second order around a point.

    Attributes:
        scores: The gradient of each row of the table.
        probabilities: Of each marginal.
    """

    value: float
    scores: np.ndarray
    shares: list[Share]
    probabilities: list[np.ndarray]

    @property
    def score(self) -> np.ndarray:
        return self.scores.sum(axis=0)

    def information(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The Fisher information; with `weights`, for so many times each marginal's shots."""
        size = self.scores.shape[1]
        total = np.zeros((size, size))
        factors = np.ones(len(self.shares)) if weights is None else weights
        for factor, share in zip(factors, self.shares, strict=True):
            if len(share.indices) == size:
                total += factor * share.information
            else:
                total[np.ix_(share.indices, share.indices)] += factor * share.information
        return total


class Likelihood:
    """A function of the packed parameters. If marginals share shots, it is a composite one.

    Attributes:
        longest: The table's longest time.
        spent: The work so far, in expansions: a measure that is the same on any machine.
    """

    def __init__(self, model: Model, table: CountsTable) -> None:
        self.parameters: Parameters = model.parameters(table.settings)
        self.marginals = model.marginals(table)
        self.model, self.longest = model, float(table.settings.times.max())
        self.spent = 0.0
        self._rows = len(table)

    def _predict(
        self, vector: np.ndarray, derivatives: bool
    ) -> Iterator[tuple[Marginal, Prediction]]:
        values = self.parameters.unpack(vector)
        predictions = self.model.predict(values, self.marginals, derivatives)
        return zip(self.marginals, predictions, strict=True)

    def value(self, vector: np.ndarray) -> float:
        self.spent += _COST_OF_A_VALUE
        pairs = self._predict(vector, derivatives=False)
        return sum(_log_likelihood(marginal, _positive(found)) for marginal, found in pairs)

    def expand(self, vector: np.ndarray) -> Expansion:
        self.spent += 1
        value, shares, every = 0.0, [], []
        scores = np.zeros((self._rows, len(vector)))
        for marginal, prediction in self._predict(vector, derivatives=True):
            probabilities = _positive(prediction)
            indices, derivatives = self._packed(prediction)
            value += _log_likelihood(marginal, probabilities)
            # Taking out the expected counts changes no sum, and keeps rounding errors small.
            residuals = marginal.counts / probabilities - marginal.shots
            scores[np.ix_(marginal.rows, indices)] += (residuals[:, None] @ derivatives)[:, 0]
            derivatives *= np.sqrt(marginal.shots / probabilities)[..., None]
            weighted = derivatives.reshape(-1, len(indices))
            shares.append(Share(marginal, indices, weighted.T @ weighted))
            every.append(probabilities)
        return Expansion(value, scores, shares, every)

    def _packed(self, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the parameters that matter, ascending, and the derivatives by them."""
        indices, derivatives = [], []
        for group in self.parameters.groups:
            if group.name in prediction.derivatives:
                members = prediction.members.get(group.name, slice(None))
                indices.append(self.parameters.indices(group.name)[members])
                derivatives.append(prediction.derivatives[group.name])
        packed, joined = np.concatenate(indices), np.concatenate(derivatives, axis=2, dtype=float)
        if np.all(np.diff(packed) > 0):
            return packed, joined
        order = np.argsort(packed)
        return packed[order], joined[..., order]


def _positive(prediction: Prediction) -> np.ndarray:
    return np.maximum(prediction.probabilities, 0) + _FLOOR


def _log_likelihood(marginal: Marginal, probabilities: np.ndarray) -> float:
    return float((marginal.counts * np.log(probabilities)).sum())
