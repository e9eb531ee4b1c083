"""A fit as a weighted linear regression on the Jacobian at one point."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse

from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Covariances
from cirq_hamtest.fitting._score_test import ScoreTest, inverted

# Measured covariances are noisy, so they may lower a variance to no less than this share.
_LEAST_VARIANCE_SHARE = 0.1


class Regressor(NamedTuple):
    """One marginal's part. Its responses are those of `responses`.

    Attributes:
        columns: The packed parameters that it depends on.
        jacobian: Shape (responses, columns).
        weights: The inverse variance that the fit gives each response.
        predicted: The responses at the point.
        observed: Those of the counts.
    """

    columns: np.ndarray
    jacobian: np.ndarray
    weights: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray

    @property
    def weighted(self) -> np.ndarray:
        return self.weights[:, None] * self.jacobian


def responses(array: np.ndarray) -> np.ndarray:
    """From shape (rows, outcomes, ...): one qubit's mean outcome by row, or else every cell."""
    if array.shape[1] == 2:
        return array[:, 0] - array[:, 1]
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


@attrs.frozen(eq=False, slots=False)
class Regression:
    """Observed responses = predicted ones + J step + noise, with the likelihood's weights W.

    Attributes:
        prior: The information that keeps each packed parameter's variance finite.
    """

    regressors: list[Regressor]
    prior: np.ndarray

    @classmethod
    def at(cls, likelihood: Likelihood, vector: np.ndarray) -> "Regression":
        observations, regressors = likelihood.observations, []
        predictions = likelihood.predictor.predict(vector, True)
        for marginal, prediction in zip(observations.marginals, predictions, strict=True):
            probabilities, shots = prediction.probabilities, marginal.shots
            nothing = np.zeros(0, int), np.zeros((*probabilities.shape, 0))
            columns, jacobian = prediction.jacobian or nothing
            # An outcome that should not come up at all must not count for much when it does.
            expected = np.maximum(shots * observations.shrunk(np.clip(probabilities, 0, 1)), 1)
            weights = (observations.shrinkage * shots) ** 2 / expected
            weights = weights.sum(axis=1) / 4 if weights.shape[1] == 2 else weights.ravel()
            sides = responses(probabilities), responses(marginal.counts / shots)
            regressors.append(Regressor(columns, responses(jacobian), weights, *sides))
        return cls(regressors, likelihood.parameters.prior_information)

    @functools.cached_property
    def inverse(self) -> np.ndarray:
        """Of J^T W J, plus the prior."""
        information = np.diag(self.prior)
        for each in self.regressors:
            information[np.ix_(each.columns, each.columns)] += each.jacobian.T @ each.weighted
        return inverted(information)

    def score(self, differences: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """J^T W d, for differences d of each marginal's responses."""
        total = np.zeros(len(self.prior))
        for each, difference in zip(self.regressors, differences, strict=True):
            total[each.columns] += (difference * each.weights) @ each.jacobian
        return total

    def newton_step(self, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step that best explains differences of shape (marginals, responses), and the rest."""
        step = self.inverse @ self.score(differences)
        return step, differences - [each.jacobian @ step[each.columns] for each in self.regressors]

    def sandwich(self, covariances: Covariances) -> np.ndarray:
        """The estimates' covariance V (J^T W S W J) V, if the responses have the covariance S."""
        scores = np.diag(self.prior)
        for i, partners in itertools.groupby(covariances, lambda pair: pair[0]):
            first = self.regressors[i]
            weighted = first.weighted.T
            for _, j in partners:
                second = self.regressors[j]
                block = (weighted * (covariances[i, j] * second.weights)) @ second.jacobian
                scores[np.ix_(first.columns, second.columns)] += block
                if i != j:
                    scores[np.ix_(second.columns, first.columns)] += block.T
        covariance = self.inverse @ (scipy.sparse.csr_array(scores) @ self.inverse)
        least = _LEAST_VARIANCE_SHARE * self.inverse.diagonal()
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), least))
        return np.asarray(covariance)

    def score_test(self, candidates: Sequence[np.ndarray]) -> ScoreTest:
        """Of each candidate alone, from each marginal's Jacobian (rows, outcomes, candidates)."""
        count = candidates[0].shape[-1]
        scores, information = np.zeros((2, count))
        shared = np.zeros((count, len(self.prior)))
        residuals = [each.observed - each.predicted for each in self.regressors]
        every = zip(self.regressors, map(responses, candidates), residuals, strict=True)
        for each, jacobian, residual in every:
            weighted = jacobian.T * each.weights
            scores += weighted @ residual
            information += (weighted * jacobian.T).sum(axis=1)
            shared[:, each.columns] += weighted @ each.jacobian
        return ScoreTest.each_alone(
            scores, information, shared, self.inverse, self.score(residuals)
        )
