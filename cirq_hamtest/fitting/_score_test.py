"""Rao's score test: what further parameters would gain, without fitting them."""

import functools

import attrs
import numpy as np
from scipy.linalg import lapack

from cirq_hamtest.fitting._likelihood import Expansion
from cirq_hamtest.models._parameters import Parameters

# Candidates are in units in which they are at most about 1. This keeps an unseen one's error at 1.
LEAST_INFORMATION = 1.0


@attrs.frozen(eq=False, slots=False)
class ScoreTest:
    """Sets of candidate parameters at 0. The members of a set are tested together.

    Let u and C be the candidates' score and information, B their information shared with the fitted
    parameters, and s and V the score and the inverse information of those. With the fitted ones
    left free, the candidates have

        scores = u - B V s,   information = C - B V B^T.

    Tests on independent counts add.

    Attributes:
        scores: Shape (..., members).
        information: Shape (..., members, members).
    """

    scores: np.ndarray
    information: np.ndarray

    @classmethod
    def of(
        cls,
        scores: np.ndarray,
        information: np.ndarray,
        shared: np.ndarray,
        inverse: np.ndarray,
        fitted_score: np.ndarray | None = None,
    ) -> "ScoreTest":
        """From u, C, B of shape (..., members, fitted), V, and s unless it is 0."""
        following = np.tensordot(shared, inverse, 1)
        if fitted_score is not None:
            scores = scores - following @ fitted_score
        return cls(scores, information - following @ shared.swapaxes(-1, -2))

    @classmethod
    def each_alone(
        cls,
        scores: np.ndarray,
        information: np.ndarray,
        shared: np.ndarray,
        inverse: np.ndarray,
        fitted_score: np.ndarray | None = None,
    ) -> "ScoreTest":
        """The same for sets of one, from arrays that have no axes for the members."""
        sets = scores[..., None], information[..., None, None], shared[..., None, :]
        return cls.of(*sets, inverse, fitted_score)

    @classmethod
    def within(cls, expansion: Expansion, parameters: Parameters, new: np.ndarray) -> "ScoreTest":
        """Each of the packed parameters `new` alone, from a model that has them all, at 0."""
        old = np.delete(np.arange(len(parameters)), new)
        information = expansion.information + np.diag(parameters.prior_information)
        inverse = inverted(information[np.ix_(old, old)])
        own, shared = information.diagonal()[new], information[np.ix_(new, old)]
        return cls.each_alone(expansion.score[new], own, shared, inverse, expansion.score[old])

    def __add__(self, other: "ScoreTest") -> "ScoreTest":
        return ScoreTest(self.scores + other.scores, self.information + other.information)

    def widened(self, variance_factor: float) -> "ScoreTest":
        """For counts whose variance is so many times that of shot noise."""
        return ScoreTest(self.scores / variance_factor, self.information / variance_factor)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """Of the estimates."""
        if self.scores.shape[-1] == 1:
            return 1 / np.maximum(self.information, LEAST_INFORMATION)
        strengths, directions = np.linalg.eigh(self.information)
        scaled = directions / np.maximum(strengths, LEAST_INFORMATION)[..., None, :]
        return np.asarray(scaled @ directions.swapaxes(-1, -2))

    @property
    def estimates(self) -> np.ndarray:
        """What a fit of each set would give, to first order."""
        return np.asarray((self.covariance @ self.scores[..., None])[..., 0])

    @property
    def standard_errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal(axis1=-2, axis2=-1))

    @property
    def statistics(self) -> np.ndarray:
        """For each set, the fall in chi-square that a fit of it would bring."""
        return np.asarray((self.scores * self.estimates).sum(axis=-1))


def inverted(information: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix. It is scaled first: parameters' units differ by far."""
    scale = np.sqrt(information.diagonal())
    scales = np.outer(scale, scale)
    scaled = information / scales
    factor, failure = lapack.dpotrf(scaled.T)
    if failure:
        # Rounding has made an unseen direction negative.
        return np.linalg.inv(scaled) / scales
    upper, _ = lapack.dpotri(factor, overwrite_c=True)
    return (upper + np.triu(upper, 1).T) / scales


def solved(information: np.ndarray, score: np.ndarray) -> np.ndarray:
    """`inverted(information) @ score`."""
    *_, solution, failure = lapack.dposv(information.T, score)
    return np.linalg.solve(information, score) if failure else solution
