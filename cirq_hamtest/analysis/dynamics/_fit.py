"""A fitted model: its values, their errors, and what the counts leave open."""

import functools
import math

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.dynamics._goodness import Goodness
from cirq_hamtest.analysis.dynamics._likelihood import Expansion
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Parameters, Values

# A term is undetermined if its error grows by this much when the prior is a hundred times wider.
_PRIOR_BOUND = 2.0
_PORTION = 0.12


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Fit:
    """The most likely values of a model's parameters.

    Attributes:
        expansion: The likelihood around them.
        shares_shots: As for the model.
    """

    parameters: Parameters
    values: Values
    expansion: Expansion
    goodness: Goodness
    shares_shots: bool

    @property
    def terms(self) -> dict[str, float]:
        return dict(zip(self.parameters[TERMS].labels, self.values[TERMS].tolist(), strict=True))

    @property
    def log_likelihood(self) -> float:
        return self.expansion.value

    @functools.cached_property
    def _prior(self) -> np.ndarray:
        return np.diag(self.parameters.each("spread") ** -2.0)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """Of the packed parameters, from shot noise alone unless marginals share shots."""
        inverse = _inverse(self._prior + self.expansion.information())
        if not self.shares_shots:
            return inverse
        # The sandwich: each row is an independent circuit, however its marginals are correlated.
        influences = self.expansion.scores @ inverse
        shrinkage = max(1 - len(inverse) / self.goodness.cells, 0.5)
        return influences.T @ influences / shrinkage + inverse @ self._prior @ inverse

    def deviations(self, name: str = TERMS) -> np.ndarray:
        """The standard deviations of a group's members, with all other parameters left free."""
        return np.sqrt(self.covariance.diagonal()[self.parameters.indices(name)])

    def error_bars(self, delta: float, name: str = TERMS) -> np.ndarray:
        """Half-widths that hold together with probability 1 - delta, widened by any misfit."""
        deviations = self.deviations(name)
        widening = 1.0 if self.shares_shots else math.sqrt(max(self.goodness.dispersion, 1))
        return normal_quantile(delta / (2 * len(deviations))) * widening * deviations

    @functools.cached_property
    def undetermined(self) -> tuple[str, ...]:
        """The labels of the terms that the counts cannot fix, alone or in a combination."""
        information, terms = self.expansion.information(), self.parameters.indices(TERMS)
        wider = self._prior.copy()
        wider[terms, terms] /= 1e4
        held, free = (_inverse(p + information).diagonal()[terms] for p in (self._prior, wider))
        loose = np.flatnonzero(free > _PRIOR_BOUND**2 * held)
        return tuple(self.parameters[TERMS].labels[index] for index in loose)

    @functools.cached_property
    def term_information(self) -> np.ndarray:
        """What the counts alone say of the terms, with the nuisances left free."""
        information, terms = self.expansion.information(), self.parameters.indices(TERMS)
        others = np.delete(np.arange(len(information)), terms)
        shared = information[np.ix_(terms, others)]
        nuisances = _inverse((self._prior + information)[np.ix_(others, others)])
        return information[np.ix_(terms, terms)] - shared @ nuisances @ shared.T

    @functools.cached_property
    def seen_directions(self) -> np.ndarray:
        """Orthonormal columns that span the combinations of terms that the counts fix."""
        strengths, directions = np.linalg.eigh(self.term_information)
        return directions[:, strengths > self.parameters[TERMS].spread ** -2.0]

    def forecast(self, multiples: np.ndarray) -> np.ndarray:
        """The terms' deviations if each marginal had so many times its shots."""
        inverse = _inverse(self._prior + self.expansion.information(multiples))
        return np.sqrt(inverse.diagonal()[self.parameters.indices(TERMS)])

    def allocate(self, shots: np.ndarray, target: float, most: float) -> np.ndarray:
        """Shots to add to each marginal's, up to `most` in all, so that deviations reach `target`.

        Greedy: each portion goes where it shrinks the largest deviations most.
        """
        added = np.zeros(len(shots))
        while added.sum() < most and self.forecast(1 + added / shots).max() > target:
            portion = min(_PORTION * (shots + added).sum(), most - added.sum() + 1e-9)
            options = added + portion * np.eye(len(shots))
            added = min(options, key=lambda a: np.linalg.norm(self.forecast(1 + a / shots), 12))
        return added


def _inverse(information: np.ndarray) -> np.ndarray:
    scale = np.sqrt(information.diagonal())
    scales = np.outer(scale, scale)
    return np.linalg.inv(information / scales) / scales
