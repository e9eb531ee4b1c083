"""A fitted model: its values, their errors, and what the counts leave open."""

import functools

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.fitting._goodness import Goodness
from cirq_hamtest.fitting._likelihood import Expansion, Likelihood
from cirq_hamtest.fitting._score_test import ScoreTest, inverted
from cirq_hamtest.models._parameters import TERMS, Parameters, Values

# A parameter is undetermined if its error doubles when the prior is a hundred times wider: the
# prior, and not the counts, then sets that error.
_WIDER_PRIOR, _PRIOR_BOUND = 100.0, 2.0


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Fit:
    """The most likely values of a model's parameters.

    Standard errors come from the inverse Fisher information, widened by any misfit. They are
    asymptotic in the shots, so their coverage is measured, not proved.

    Attributes:
        vector: The packed values.
        expansion: The likelihood at them, or within one linear step of them.
        is_converged: Whether the maximisation ended at an optimum. If it ran out of steps or
            stalled, the values may be off by more than their errors.
        sandwich: The covariance, where marginals that share shots make the inverse information
            wrong: see `Regression.sandwich`.
    """

    likelihood: Likelihood
    vector: np.ndarray
    expansion: Expansion
    goodness: Goodness
    is_converged: bool
    sandwich: np.ndarray | None = None

    @property
    def parameters(self) -> Parameters:
        return self.likelihood.parameters

    @functools.cached_property
    def values(self) -> Values:
        return self.parameters.unpack(self.vector)

    @property
    def terms(self) -> dict[str, float]:
        return dict(zip(self.parameters[TERMS].labels, self.values[TERMS].tolist(), strict=True))

    @property
    def log_likelihood(self) -> float:
        return self.expansion.value

    @property
    def unexplained(self) -> float:
        """The share of the data's variation, beyond noise, that the fit leaves."""
        return self.likelihood.unexplained(self.expansion, self.goodness)

    @functools.cached_property
    def _prior(self) -> np.ndarray:
        return np.diag(self.parameters.prior_information)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """Of the packed parameters, from shot noise alone."""
        if self.sandwich is not None:
            return self.sandwich
        return inverted(self._prior + self.expansion.information)

    def shot_noise(self, name: str = TERMS) -> np.ndarray:
        """The standard errors of a group's members if the model is right, all others being free."""
        return np.sqrt(self.covariance.diagonal()[self.parameters.indices(name)])

    def standard_errors(self, name: str = TERMS) -> np.ndarray:
        """The same, widened by any misfit."""
        return self.goodness.widening * self.shot_noise(name)

    def standard_error_of(self, gradient: np.ndarray) -> float:
        """Of a function with this gradient by the packed parameters, widened by any misfit."""
        return self.goodness.widening * float(np.sqrt(gradient @ self.covariance @ gradient))

    def empirical_errors(self, name: str, runs: np.ndarray | None = None) -> np.ndarray:
        """Standard errors from the scatter between rows: rough, but they need no noise model.

        Args:
            runs: For each row, a number that it shares with the rows of the same shots.
        """
        if runs is None:
            runs = np.arange(self.likelihood.observations.num_rows)
        columns = self.covariance[:, self.parameters.indices(name)]
        influences = np.zeros((runs.max() + 1, columns.shape[1]))
        for each in self.expansion.contributions:
            np.add.at(influences, runs[each.marginal.rows], each.scores @ columns[each.columns])
        return np.asarray(np.linalg.norm(influences, axis=0))

    def error_bars(self, delta: float, name: str = TERMS) -> np.ndarray:
        """Half-widths that hold together with probability 1 - delta."""
        errors = self.standard_errors(name)
        return joint_quantile(delta, len(errors)) * errors

    def gain_over(self, other: "Fit") -> float:
        """The fall in chi-square from another fit of the same counts, in units of this one's."""
        return 2 * (self.log_likelihood - other.log_likelihood) / self.goodness.variance_factor

    def is_undetermined(self, name: str = TERMS) -> np.ndarray:
        """For each member of a group, whether the counts leave it free, alone or with others."""
        information, members = self.expansion.information, self.parameters.indices(name)
        wider = self._prior.copy()
        wider[members, members] /= _WIDER_PRIOR**2
        held, free = (inverted(p + information).diagonal()[members] for p in (self._prior, wider))
        return np.asarray(free > _PRIOR_BOUND**2 * held)

    @functools.cached_property
    def term_information(self) -> np.ndarray:
        """What the counts alone say of the terms, with the nuisances left free."""
        information, terms = self.expansion.information, self.parameters.indices(TERMS)
        others = np.delete(np.arange(len(information)), terms)
        shared = information[np.ix_(terms, others)]
        nuisances = inverted((self._prior + information)[np.ix_(others, others)])
        return information[np.ix_(terms, terms)] - shared @ nuisances @ shared.T

    @functools.cached_property
    def seen_directions(self) -> np.ndarray:
        """Orthonormal columns that span the combinations of terms that the counts fix."""
        strengths, directions = np.linalg.eigh(self.term_information)
        spreads = self.parameters[TERMS].each("spread")
        return directions[:, strengths > spreads**-2.0 @ directions**2]

    def forecast(self, multiples: np.ndarray) -> np.ndarray:
        """The packed parameters' `shot_noise` if each marginal had so many times its shots."""
        return np.sqrt(
            inverted(self._prior + self.expansion.information_with(multiples)).diagonal()
        )

    def differences_between_marginals(self, name: str = TERMS) -> ScoreTest:
        """Tests whether a member of a group has a value of its own in one marginal.

        Returns:
            Sets of one, of shape (marginals, members of the group).
        """
        members, parts = self.parameters.indices(name), self.expansion.contributions
        scores = np.zeros((len(parts), len(self.vector)))
        shared = np.zeros((len(parts), *self.covariance.shape))
        for index, each in enumerate(parts):
            scores[index, each.columns] = each.scores.sum(axis=0)
            shared[index, each.columns[:, None], each.columns] = each.information
        own = shared[:, members, members]
        test = ScoreTest.each_alone(scores[:, members], own, shared[:, members], self.covariance)
        return test.widened(self.goodness.variance_factor)

    def table(self) -> pd.DataFrame:
        """A row for each parameter: its group, label, value, standard error and status."""
        parameters, parts = self.parameters, []
        for group in parameters.groups:
            values = self.values[group.name]
            columns = {
                "group": group.name,
                "label": group.labels,
                "value": values,
                "standard_error": self.standard_errors(group.name),
                "determined": ~self.is_undetermined(group.name),
                "at_bound": (values <= group.each("low")) | (values >= group.each("high")),
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)
