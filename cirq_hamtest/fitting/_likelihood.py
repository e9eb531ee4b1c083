"""The likelihood of counts or of noisy values under a model, with its derivatives."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.fitting import _progress
from cirq_hamtest.fitting._goodness import Goodness
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.models._model import Model, Predictor
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._prediction import Jacobian

# Keeps the logarithm finite, and is far below one over any number of shots.
_FLOOR = 1e-12
# About the time of a prediction without its Jacobian, over that of one with it.
_COST_OF_A_VALUE = 0.2
# Values of unknown noise, which are at most about 1, are trusted no further than this. A model's
# least readout error alone is off by a tenth of it.
_LEAST_SCATTER = 1e-5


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
        kind = Likelihood if observations.marginals[0].weights is None else NormalLikelihood
        return kind(model.predictor(observations.marginals), observations)

    @classmethod
    def of_scan(cls, model: Model, table: Dataset) -> "Likelihood":
        """For a table of many times, that was not designed for the model."""
        return cls.of(model, Observations.of_scan(table, model))

    def with_term_spread(self, spread: np.ndarray) -> "Likelihood":
        """The same, with another prior for the terms."""
        other = copy.copy(self)
        other.parameters = self.parameters.with_spread(TERMS, spread)
        return other

    def probabilities(self, vector: np.ndarray) -> list[np.ndarray]:
        """Of each marginal, before shrinkage."""
        return [each.probabilities for each in self.predictor.predict(vector, False)]

    def goodness(self, vector: np.ndarray) -> Goodness:
        """How well values that were fitted to other counts predict these."""
        shrunk = list(map(self.observations.shrunk, self.probabilities(vector)))
        return self.goodness_of(shrunk, fitted=0)

    def goodness_of(self, probabilities: Sequence[np.ndarray], fitted: int) -> Goodness:
        """Of an expansion's probabilities, with so many parameters tuned to these counts."""
        return Goodness.of(self.observations, probabilities, fitted)

    def unexplained(self, expansion: Expansion, goodness: Goodness) -> float:
        """The share of the data's variation, beyond noise, that a fit leaves."""
        return goodness.excess / self._variation

    @functools.cached_property
    def _variation(self) -> float:
        """The reduced chi-square of the counts around coin flips."""
        uniform = [np.full(each.shape, 1 / each.shape[1]) for each in self.observations.counts]
        return max(self.goodness_of(uniform, fitted=0).reduced_chi_square, _FLOOR)

    def value(self, vector: np.ndarray) -> float:
        self.spent += _COST_OF_A_VALUE
        shrunk = map(self.observations.shrunk, self.probabilities(vector))
        pairs = zip(self.observations.counts, shrunk, strict=True)
        return sum(float(np.vdot(counts, np.log(each + _FLOOR))) for counts, each in pairs)

    def expand(self, vector: np.ndarray) -> Expansion:
        self.spent += 1
        _progress.advance()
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


class NormalLikelihood(Likelihood):
    """For values y with normal noise and weights w, which the model predicts as m:

        value = -S / 2,   with S = sum w (y - m)^2.

    If the weights are known only up to a factor, its most likely value is put in. Then the
    log-likelihood of n values is -(n / 2) log S.
    """

    @functools.cached_property
    def _roots(self) -> list[np.ndarray]:
        every = (marginal.weights for marginal in self.observations.marginals)
        return [np.sqrt(weights) for weights in every if weights is not None]

    @functools.cached_property
    def _cells(self) -> int:
        """Of a row that has all its probabilities, one follows from the others."""
        given = [np.count_nonzero(roots, axis=1) for roots in self._roots]
        pairs = zip(given, self._roots, strict=True)
        return sum(int(np.minimum(own, max(roots.shape[1] - 1, 1)).sum()) for own, roots in pairs)

    def _residuals(self, predicted: Sequence[np.ndarray]) -> list[np.ndarray]:
        every = zip(self._roots, self.observations.counts, predicted, strict=True)
        return [roots * (measured - own) for roots, measured, own in every]

    def _value_and_variance(self, residuals: Sequence[np.ndarray]) -> tuple[float, float]:
        squares = _sum_of_squares(residuals)
        if self.observations.is_noise_known:
            return -squares / 2, 1.0
        variance = squares / self._cells + _LEAST_SCATTER**2
        return -self._cells / 2 * math.log(variance), variance

    def scatter(self, expansion: Expansion) -> float:
        """The factor on the noise that the weights stand for."""
        return math.sqrt(self._value_and_variance(self._residuals(expansion.probabilities))[1])

    def goodness(self, vector: np.ndarray) -> Goodness:
        return self.goodness_of(self.probabilities(vector), fitted=0)

    def goodness_of(self, probabilities: Sequence[np.ndarray], fitted: int) -> Goodness:
        residuals = self._residuals(probabilities)
        if self.observations.is_noise_known:
            return Goodness.of_squares(_sum_of_squares(residuals), self._cells, fitted)
        scatter = math.sqrt(self._value_and_variance(residuals)[1])
        return Goodness.of_scatter([own / scatter for own in residuals], self._cells, fitted)

    def unexplained(self, expansion: Expansion, goodness: Goodness) -> float:
        left = goodness.excess * self._cells
        if not self.observations.is_noise_known:
            # A wrong fit may leave residuals that look like noise, so all of them count.
            left = _sum_of_squares(self._residuals(expansion.probabilities))
        means = [measured.mean(axis=0) for measured in self.observations.counts]
        return left / max(_sum_of_squares(self._residuals(means)), _FLOOR)

    def value(self, vector: np.ndarray) -> float:
        self.spent += _COST_OF_A_VALUE
        return self._value_and_variance(self._residuals(self.probabilities(vector)))[0]

    def expand(self, vector: np.ndarray) -> Expansion:
        self.spent += 1
        _progress.advance()
        predictions = list(self.predictor.predict(vector, True))
        predicted = [each.probabilities for each in predictions]
        residuals = self._residuals(predicted)
        value, variance = self._value_and_variance(residuals)
        contributions = []
        every = zip(self.observations.marginals, self._roots, residuals, predictions, strict=True)
        for marginal, roots, own, (_, jacobian) in every:
            assert jacobian is not None
            weighted = jacobian.values * roots[..., None]
            scores = (own[:, None] @ weighted)[:, 0] / variance
            information = _gram(weighted.reshape(roots.size, -1)) / variance
            contributions.append(Contribution(marginal, jacobian.columns, scores, information))
        return Expansion(vector, value, contributions, predicted)


def _sum_of_squares(arrays: Sequence[np.ndarray]) -> float:
    return sum(float(np.vdot(each, each)) for each in arrays)
