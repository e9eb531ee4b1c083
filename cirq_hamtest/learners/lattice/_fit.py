"""A lattice's fit, corrected for the series' truncation."""

import functools
import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, Explanation, evidence_of, share_left
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import Goodness
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import (
    Covariances,
    Observations,
    from_means,
    measured_covariances,
)
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.fitting._regression import Regression, responses
from cirq_hamtest.fitting._score_test import inverted
from cirq_hamtest.learners.lattice._frames import is_real
from cirq_hamtest.learners.lattice._model import SHRINKAGE, LatticeModel
from cirq_hamtest.learners.lattice._priors import Prior, detuning_prior, preparation_prior
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import PREPARATION, ROTATIONS
from cirq_hamtest.models.propagators.series._propagator import LocalSeries, SeriesPoint
from cirq_hamtest.models.propagators.series._strings import MAX_WINDOW
from cirq_hamtest.paulis._local import nearest

# A fit ends when it could gain less than this for each parameter. One linear step does the rest.
_GAIN = 0.02
# That step is trusted if it changes the mean outcomes by no more than this, in rms on any qubit.
# What it neglects is then about the square, which is below a row's shot noise.
_LINEAR_CHANGE = 0.04
# A sound fit takes 3 to 6 steps. A round that does not halve the misfit is the last.
_MAX_ROUNDS, _MAX_STEPS = 4, 10
# Past this reduced chi-square, the gain that ends a fit grows no more.
_MOST_MISFIT = 100
# Below this p-value the counts hint at detuning. That alone raises no warning.
_DETUNING_HINT = 0.01
# The fit spends no precision on outcomes that are all but certain, so its test asks for none.
_TEST_SHRINKAGE = 0.995
# Below this p-value a term with an odd number of Y shows that H is not real.
_COMPLEX = 0.2
# The information that holds a parameter: far more than any counts have.
_HELD = 1e18
# Outcomes of qubits further apart than this are uncorrelated after so short a time.
_CORRELATED_STEPS = 2


@attrs.frozen(eq=False, slots=False)
class LatticeFit:
    """A rough maximum of the likelihood, and one Newton step from it with a finer series.

    Attributes:
        anchor: That maximum, of the steady model. It holds the preparation errors at their start.
        fine_means: The finer series' mean outcomes there, of shape (qubits, rows) as are all here.
        fits_detuning: Whether the step fits the variance of each qubit's frequency too.
        nonlinear_means: What the mean outcomes gain along that step, beyond its first order.
    """

    model: LatticeModel
    table: CountsTable
    anchor: Fit
    fine_means: np.ndarray
    fits_detuning: bool = False
    nonlinear_means: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls, model: LatticeModel, table: CountsTable, start: Values, fits_detuning: bool = False
    ) -> "LatticeFit":
        anchor = _maximized(model, table, start)
        finer = Likelihood.of(model.tightened().steady(), anchor.likelihood.observations)
        means = np.array(list(map(responses, finer.probabilities(anchor.vector))))
        return cls(model, table, anchor, means, fits_detuning)

    @functools.cached_property
    def _likelihood(self) -> Likelihood:
        if not self.fits_detuning:
            return self.anchor.likelihood
        return Likelihood.of(self.model.detuned(), self.anchor.likelihood.observations)

    @functools.cached_property
    def _start(self) -> np.ndarray:
        return self._likelihood.parameters.pack(self.anchor.values)

    @functools.cached_property
    def regression(self) -> Regression:
        parameters = self._likelihood.parameters
        information = parameters.prior_information.copy()
        for name, prior in self._priors.items():
            information[parameters.indices(name)] = prior.deviations**-2.0
        information[self.model.held_shifts(parameters)] = _HELD
        return attrs.evolve(Regression.at(self._likelihood, self._start), prior=information)

    @functools.cached_property
    def _priors(self) -> dict[str, Prior]:
        if not self.model.has_spam:
            return {}
        priors = {PREPARATION: preparation_prior(self.table)}
        if self.fits_detuning:
            priors[DETUNING_VARIANCE] = detuning_prior(self.anchor, self.table.settings.times.max())
        return priors

    @functools.cached_property
    def _pull(self) -> np.ndarray:
        """The priors' part in the score."""
        means = {name: prior.means for name, prior in self._priors.items()}
        centre = self._likelihood.parameters.pack({**self.anchor.values, **means})
        return np.asarray(self.regression.prior * (centre - self._start))

    def in_its_frame(self) -> Regression:
        """The regression with all shifts held, so that they can mimic no stray."""
        shifts, regression = self.model.shifts(self._likelihood.parameters), self.regression
        if np.all(regression.prior[shifts] == _HELD):
            return regression
        information = regression.prior.copy()
        information[shifts] = _HELD
        return attrs.evolve(regression, prior=information)

    def series_point(self) -> SeriesPoint:
        """Every qubit's series at the anchor."""
        next(self.anchor.likelihood.predictor.predict(self.anchor.vector, True))
        return self.model.series.latest

    @functools.cached_property
    def _differences(self) -> np.ndarray:
        return self.table.site_means.T - self.fine_means - self.nonlinear_means

    @functools.cached_property
    def _linear_step(self) -> tuple[np.ndarray, np.ndarray]:
        regression = self.regression
        step = regression.inverse @ (regression.score(self._differences) + self._pull)
        changes = [each.jacobian @ step[each.columns] for each in regression.regressors]
        return step, self._differences - changes

    @functools.cached_property
    def _is_linear(self) -> bool:
        return bool((self._differences - self._linear_step[1]).std(axis=1).max() <= _LINEAR_CHANGE)

    def with_nonlinear_means(self) -> "LatticeFit":
        """Predicts afresh where the step ends, and steps again with the same Jacobian.

        The anchor takes detuning for decay and shifted terms, so a step that undoes that is long.
        """
        model, (step, _) = self.model, self._linear_step
        series = LocalSeries(model.series.system, model.series.cut)
        detuned = attrs.evolve(model, series=series).detuned()
        likelihood = Likelihood.of(detuned, self.anchor.likelihood.observations)
        means = np.array(list(map(responses, likelihood.probabilities(self._start + step))))
        regressors = self.regression.regressors
        linear = [each.predicted + each.jacobian @ step[each.columns] for each in regressors]
        return attrs.evolve(self, nonlinear_means=means - linear)

    @property
    def residuals(self) -> np.ndarray:
        """The observed mean outcomes less the fitted ones."""
        return self._linear_step[1] if self._is_linear else self._differences

    @property
    def linear_residuals(self) -> np.ndarray:
        """The same after the linear step, even if that is too long to trust."""
        return self._linear_step[1]

    @functools.cached_property
    def _truncation(self) -> tuple[np.ndarray, np.ndarray]:
        coarse = [each.predicted for each in self.regression.regressors]
        return self.regression.newton_step(self.fine_means - coarse)

    @property
    def truncation_residuals(self) -> np.ndarray:
        """How much tightening the series changed the residuals."""
        return self._truncation[1]

    @functools.cached_property
    def goodness(self) -> Goodness:
        return self.goodness_with(self.residuals)

    def goodness_with(self, residuals: np.ndarray, more: float = 0.0) -> Goodness:
        """Of a fit that leaves these residuals, and has so many more parameters."""
        observations = Observations.by_site(self.table, _TEST_SHRINKAGE)
        fitted = map(observations.shrunk, from_means(self.table.site_means.T - residuals))
        count = len(self._start) + more
        if self.model.has_spam:
            # A parameter counts only as far as the counts fix it, and not its prior.
            count -= self.regression.prior @ self.regression.inverse.diagonal()
        return Goodness.of(observations, list(fitted), round(count))

    @functools.cached_property
    def covariances(self) -> Covariances:
        graph = self.model.terms.graph
        near = {i: nearest(graph, i, MAX_WINDOW, _CORRELATED_STEPS) for i in graph}
        return measured_covariances(self.table, [(i, j) for i in near for j in near[i] if i <= j])

    @functools.cached_property
    def fit(self) -> Fit:
        """The corrected fit, whose errors count the shots that neighbours share."""
        parameters = self._likelihood.parameters
        vector = self._start + self._linear_step[0] * self._is_linear
        return Fit(
            likelihood=self._likelihood,
            vector=np.clip(vector, parameters.each("low"), parameters.each("high")),
            expansion=self._likelihood.expand(self._start),
            goodness=self.goodness,
            is_converged=self._is_linear,
            sandwich=self.regression.sandwich(self.covariances),
        )

    @property
    def values(self) -> Values:
        return self.fit.values

    @property
    def next_start(self) -> Values:
        """For a fit of more counts, or of more terms."""
        values = self.anchor.values
        if not self.model.has_spam:
            return values
        prior = self._priors[PREPARATION]
        errors = np.minimum(self.values[PREPARATION], 2 * prior.means)
        return {**values, PREPARATION: errors}

    def truncation_errors(self, name: str = TERMS) -> np.ndarray:
        """How far tightening the series moved each estimate."""
        return np.abs(self._truncation[0][self._likelihood.parameters.indices(name)])

    def error_bars(self, quantile: float, name: str = TERMS) -> np.ndarray:
        """So many standard errors, and the truncation error."""
        return quantile * self.fit.standard_errors(name) + self.truncation_errors(name)

    @property
    def offset_shares(self) -> np.ndarray:
        """The share of each term's variance that is due to the time offset."""
        parameters, inverse = self._likelihood.parameters, self.regression.inverse
        terms, (offset,) = parameters.indices(TERMS), parameters.indices(OFFSET)
        return inverse[terms, offset] ** 2 / (inverse.diagonal()[terms] * inverse[offset, offset])

    def variance_shares(self, rows: np.ndarray) -> np.ndarray:
        """The share of each term's variance that is due to the shot noise of these rows."""
        terms, inverse = self._likelihood.parameters.indices(TERMS), self.regression.inverse
        variances = np.zeros(len(terms))
        for each in self.regression.regressors:
            scaled = each.jacobian[rows] * np.sqrt(each.weights[rows, None])
            variances += ((scaled @ inverse[np.ix_(each.columns, terms)]) ** 2).sum(axis=0)
        return np.asarray(variances / inverse.diagonal()[terms])

    @functools.cached_property
    def has_rotations(self) -> bool:
        """Whether the pulse clearly turns the qubits about Z: all together, or one of them."""
        if not self.model.has_spam:
            return False
        size, fit = self.model.terms.num_qubits, self.fit
        columns = fit.parameters.indices(ROTATIONS)[:size]
        sizes = np.abs(fit.vector[columns]) - self.truncation_errors(ROTATIONS)[:size]
        totals = np.sign(fit.vector[columns]) * np.maximum(sizes, 0) / self.goodness.widening
        covariance = fit.covariance[np.ix_(columns, columns)]
        together = evidence_of(totals @ np.linalg.solve(covariance, totals), size)
        alone = evidence_of(np.max(totals**2 / covariance.diagonal()), 1, size)
        return max(together, alone) > SIGNIFICANT

    @property
    def is_real(self) -> bool:
        """Whether no term with an odd number of Y is clearly there."""
        terms = self.model.terms
        is_clear = np.abs(self.values[TERMS]) > self.error_bars(
            joint_quantile(_COMPLEX, len(terms))
        )
        return not np.any(is_clear & ~is_real(terms))

    @property
    def hints_at_detuning(self) -> bool:
        if not self.fits_detuning:
            return False
        together, alone = special.ndtr(-np.array(self.detuning_significance))
        return bool(2 * min(together, self.model.terms.num_qubits * alone) < _DETUNING_HINT)

    @functools.cached_property
    def detuning_significance(self) -> tuple[float, float]:
        """The fitted variance in standard errors: of all qubits together, and of the largest."""
        indices = self._likelihood.parameters.indices(DETUNING_VARIANCE)
        variances = self._linear_step[0][indices]
        covariance = self.regression.inverse[np.ix_(indices, indices)]
        if DETUNING_VARIANCE in self._priors:
            # The prior knows only that the qubits decay, so it is taken out again.
            information, own = inverted(covariance), self.regression.prior[indices]
            wide = self._likelihood.parameters.prior_information[indices]
            covariance = inverted(information + np.diag(wide - own))
            variances = covariance @ (information @ variances - self._pull[indices])
        variances = variances / self.goodness.widening
        weights = np.linalg.solve(covariance, np.ones(len(indices)))
        together = weights @ variances / math.sqrt(weights.sum())
        return float(together), float(np.max(variances / np.sqrt(covariance.diagonal())))

    def detuning(self) -> Explanation:
        """Of all qubits together, or of one. A variance is positive, so each test is one-sided."""
        if not self.fits_detuning:
            return Explanation.ruled_out(Cause.DETUNING)
        together, alone = np.maximum(self.detuning_significance, 0) ** 2
        evidence = max(evidence_of(together, 1), evidence_of(alone, 1, self.model.terms.num_qubits))
        steady = attrs.evolve(self, fits_detuning=False, nonlinear_means=0.0)
        return Explanation(Cause.DETUNING, evidence, share_left(steady.goodness, self.goodness))


def _maximized(model: LatticeModel, table: CountsTable, start: Values) -> Fit:
    """A gain means little beside a large misfit, so a hopeless fit ends soon."""
    likelihood = Likelihood.of(model.steady(), Observations.by_site(table, SHRINKAGE))
    parameters, values = likelihood.parameters, start
    held = model.held_shifts(parameters).tolist()
    if model.has_spam:
        held += parameters.indices(PREPARATION).tolist()
    misfit = likelihood.goodness(parameters.pack(start)).reduced_chi_square
    for _ in range(_MAX_ROUNDS):
        gain = _GAIN * len(parameters) * float(np.clip(misfit, 1, _MOST_MISFIT))
        fitted = maximize(likelihood, values, gain, held=held, steps=_MAX_STEPS)
        values, earlier, misfit = fitted.values, misfit, fitted.goodness.reduced_chi_square
        if misfit > earlier / 2:
            break
    return fitted
