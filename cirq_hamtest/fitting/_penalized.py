"""A likelihood with a normal prior on some groups, for models of thousands of parameters."""

from collections.abc import Collection
from typing import Any

import numpy as np

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.fitting._likelihood import Contribution, Expansion, Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.models._model import Model


class PenalizedLikelihood(Likelihood):
    """The log-likelihood, less (x / spread)^2 / 2 for each member x of the penalized groups.

    Any group's spread limits its variance. Here it also draws the group towards 0, so that a
    combination that the counts hardly fix stays where its error bar says that it is.

    An expansion has a single contribution, with a single row. One for each site of a wide lattice
    would take gigabytes.

    Attributes:
        penalty: 1 / spread^2 for each packed parameter that is penalized, and 0 for the others.
    """

    def __init__(self, model: Model, observations: Observations, groups: Collection[str]) -> None:
        super().__init__(model.predictor(observations.marginals), observations)
        self.penalty = np.zeros(len(self.parameters))
        for members in map(self.parameters.indices, filter(self.parameters.has, groups)):
            self.penalty[members] = self.parameters.prior_information[members]

    def value(self, vector: np.ndarray) -> float:
        return super().value(vector) - float(self.penalty @ vector**2) / 2

    def expand(self, vector: np.ndarray) -> Expansion:
        self._pool = _Pool(len(vector))
        plain = super().expand(vector)
        pool, self._pool = self._pool, _Pool(0)
        scores = (pool.score - self.penalty * vector)[None]
        marginal, columns = self.observations.marginals[0], np.arange(len(vector))
        pooled = Contribution(marginal, columns, scores, pool.information())
        value = plain.value - float(self.penalty @ vector**2) / 2
        return Expansion(vector, value, [pooled], plain.probabilities)

    def _contribution(self, marginal: Marginal, *parts: Any) -> Contribution:
        self._pool.add(super()._contribution(marginal, *parts))
        return Contribution(marginal, np.zeros(0, int), np.zeros((0, 0)), np.zeros((0, 0)))


class _Pool:
    """Adds up contributions. Scattering is slow, so the columns that all begin with go apart."""

    def __init__(self, size: int) -> None:
        self.score = np.zeros(size)
        self._information = np.zeros((size, size))
        self._shared, self._block = np.zeros(0, int), np.zeros((0, 0))

    def add(self, contribution: Contribution) -> None:
        _, columns, scores, information = contribution
        self.score[columns] += scores.sum(axis=0)
        if not len(self._shared):
            self._shared, self._block = columns, information.copy()
            return
        most = min(len(columns), len(self._shared))
        count = int(np.argmin(np.append(columns[:most] == self._shared[:most], False)))
        self._block[:count, :count] += information[:count, :count]
        self._information[np.ix_(columns[count:], columns)] += information[count:]
        self._information[np.ix_(columns[:count], columns[count:])] += information[:count, count:]

    def information(self) -> np.ndarray:
        total = self._information.copy()
        total[np.ix_(self._shared, self._shared)] += self._block
        return total
