"""The likelihood of counts under a model, with its derivatives."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable, Marginal
from cirq_hamtest.fitting._goodness import Goodness
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.models._model import Model, Predictor
from cirq_hamtest.models._prediction import Jacobian

# Keeps the logarithm finite, and is far below one over any number of shots.
_FLOOR = 1e-12
# About the time of a prediction without its Jacobian, over that of one with it.
_COST_OF_A_VALUE = 0.2


class Contribution(NamedTuple):
    """One marginal's part in the derivatives, by the parameters that it depends on.

    Attributes:
        columns: Those parameters' places in the packed vector.
        scores: Shape (rows, columns): the gradient of each row's log-likelihood.
        information: Shape (columns, columns): the Fisher information.
    """

    marginal: Marginal
    columns: np.ndarray
    scores: np.ndarray
    information: np.ndarray


@attrs.frozen(eq=False, slots=False)
class Expansion:
    """The log-likelihood to second order around the packed `vector`.

    Attributes:
        probabilities: Of each marginal, after shrinkage.
    """

    vector: np.ndarray
    value: float
    contributions: list[Contribution]
    probabilities: list[np.ndarray]

    @functools.cached_property
    def score(self) -> np.ndarray:
        """The gradient."""
        total = np.zeros(len(self.vector))
        for each in self.contributions:
            total[each.columns] += each.scores.sum(axis=0)
        return total

    @functools.cached_property
    def information(self) -> np.ndarray:
        """The Fisher information."""
        return self.information_with(np.ones(len(self.contributions)))

    def information_with(self, multiples: Sequence[float] | np.ndarray) -> np.ndarray:
        """The same, if each marginal had so many times its shots."""
        # Scattering a matrix is slow, so those on the same columns are added up first.
        sums: dict[bytes, np.ndarray] = {}
        for multiple, each in zip(multiples, self.contributions, strict=True):
            key = each.columns.tobytes()
            sums[key] = sums.get(key, 0) + multiple * each.information
        total = np.zeros((len(self.vector),) * 2)
        for key, part in sums.items():
            columns = np.frombuffer(key, int)
            total[columns[:, None], columns] += part
        return total


def _gram(matrix: np.ndarray) -> np.ndarray:
    """In double precision, so that directions that the counts cannot see get no information."""
    matrix = matrix.astype(float, copy=False)
    return matrix.T @ matrix


class Likelihood:
    """The multinomial log-likelihood, as a function of the packed parameters.

    For counts n and probabilities p with the Jacobian J, summed over each row's outcomes x:

        value = sum n_x log p_x,   score = sum n_x J_x / p_x,   information = N sum J_x J_x^T / p_x

    Attributes:
        spent: The work so far, in expansions: a measure that is the same on any machine.
    """

    def __init__(self, predictor: Predictor, observations: Observations) -> None:
        self.predictor, self.observations = predictor, observations
        self.parameters = predictor.parameters
        self.spent = 0.0

    @classmethod
    def of(cls, model: Model, observations: Observations) -> "Likelihood":
        return cls(model.predictor(observations.marginals), observations)

    @classmethod
    def of_scan(cls, model: Model, table: CountsTable) -> "Likelihood":
        """For a table of many times, that was not designed for the model."""
        return cls.of(model, Observations.of_scan(table, model))

    def probabilities(self, vector: np.ndarray) -> list[np.ndarray]:
        """Of each marginal, before shrinkage."""
        return [each.probabilities for each in self.predictor.predict(vector, False)]

    def goodness(self, vector: np.ndarray) -> Goodness:
        """How well values that were fitted to other counts predict these."""
        shrunk = list(map(self.observations.shrunk, self.probabilities(vector)))
        return Goodness.of(self.observations, shrunk, fitted=0)

    def value(self, vector: np.ndarray) -> float:
        self.spent += _COST_OF_A_VALUE
        shrunk = map(self.observations.shrunk, self.probabilities(vector))
        pairs = zip(self.observations.counts, shrunk, strict=True)
        return sum(float(np.vdot(counts, np.log(each + _FLOOR))) for counts, each in pairs)

    def expand(self, vector: np.ndarray) -> Expansion:
        self.spent += 1
        observations, predictions = self.observations, self.predictor.predict(vector, True)
        value, contributions, every = 0.0, [], []
        rows = zip(observations.marginals, observations.counts, predictions, strict=True)
        for marginal, counts, (predicted, jacobian) in rows:
            probabilities = observations.shrunk(predicted) + _FLOOR
            value += float(np.vdot(counts, np.log(probabilities)))
            contributions.append(self._contribution(marginal, counts, probabilities, jacobian))
            every.append(probabilities)
        return Expansion(vector, value, contributions, every)

    def _contribution(
        self,
        marginal: Marginal,
        counts: np.ndarray,
        probabilities: np.ndarray,
        jacobian: Jacobian | None,
    ) -> Contribution:
        if jacobian is None:
            jacobian = Jacobian(np.zeros(0, int), np.zeros((*counts.shape, 0)))
        (columns, values), shrinkage = jacobian, self.observations.shrinkage
        # Taking out the expected counts changes no sum, and keeps rounding errors small.
        residuals = shrinkage * (counts / probabilities - marginal.shots)
        weights = shrinkage**2 * marginal.shots / probabilities
        if counts.shape[1] == 2:
            # The two outcomes' derivatives are opposite, so the first serves for both.
            values, weights = values[:, :1], weights.sum(axis=1, keepdims=True)
            residuals = residuals[:, :1] - residuals[:, 1:]
        roots = np.sqrt(weights)
        weighted = values * roots[..., None].astype(values.dtype)
        scores = ((residuals / roots).astype(values.dtype)[:, None] @ weighted)[:, 0]
        flat = weighted.reshape(roots.size, len(columns))
        return Contribution(marginal, columns, scores.astype(float), _gram(flat))
