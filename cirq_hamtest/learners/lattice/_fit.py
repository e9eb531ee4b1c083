"""A lattice's fit, corrected for the series' truncation."""

import functools
import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, evidence_of, share_left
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
from cirq_hamtest.learners.lattice._model import SHRINKAGE, LatticeModel
from cirq_hamtest.models._decay import BLOCH_RATES
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models.propagators.series._propagator import is_within_reach
from cirq_hamtest.models.propagators.series._strings import MAX_WINDOW
from cirq_hamtest.paulis._local import LocalPaulis, nearest

# The series' cut, as a share of one circuit's shot noise, and its range. Many strings are dropped,
# so their sum is what must stay small: `truncation_errors` measures it in every run.
_CUT, _CUTS = 0.0015, (1e-7, 1e-4)
# The first fit only gives a start. It has one time, which cannot show an offset.
_FIRST_CUT, _HELD_OFFSET = 1e-3, 1e-9
# A fit ends when it could gain less than this for each parameter. One linear step does the rest.
_GAIN = 0.02
# That step is trusted if it changes the mean outcomes by no more than this, in rms on any qubit.
# What it neglects is then about the square, which is below a row's shot noise.
_LINEAR_CHANGE = 0.04
# A sound fit takes 3 to 6 steps. A round that does not halve the misfit is the last.
_MAX_ROUNDS, _MAX_STEPS = 4, 10
# Past this reduced chi-square, the gain that ends a fit grows no more.
_MOST_MISFIT = 100
# Detuning joins the fit below this p-value. It costs shots then, but raises no warning.
_DETUNING_HINT = 0.01
# The fit spends no precision on outcomes that are all but certain, so its test asks for none.
_TEST_SHRINKAGE = 0.995
# A start keeps the terms that are so many standard errors from 0, and every term this large.
_SEEN, _NEVER_NOISE = 3, 0.2
# Outcomes of qubits further apart than this are uncorrelated after so short a time.
_CORRELATED_STEPS = 2


@attrs.frozen(eq=False, slots=False)
class LatticeFit:
    """A rough maximum of the likelihood, and one Newton step from it with a finer series.

    Attributes:
        anchor: That maximum, of the steady model.
        fine_means: The finer series' mean outcomes there, of shape (qubits, rows) as are all here.
        fits_detuning: Whether the step fits the variance of each qubit's frequency too.
    """

    model: LatticeModel
    table: CountsTable
    anchor: Fit
    fine_means: np.ndarray
    fits_detuning: bool = False

    @classmethod
    def of(cls, model: LatticeModel, table: CountsTable, start: Values) -> "LatticeFit":
        anchor = _maximized(model, table, start)
        finer = Likelihood.of(model.tightened().steady(), anchor.likelihood.observations)
        means = np.array(list(map(responses, finer.probabilities(anchor.vector))))
        return cls(model, table, anchor, means)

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
        return Regression.at(self._likelihood, self._start)

    @functools.cached_property
    def _differences(self) -> np.ndarray:
        return self.table.site_means.T - self.fine_means

    @functools.cached_property
    def _linear_step(self) -> tuple[np.ndarray, np.ndarray]:
        return self.regression.newton_step(self._differences)

    @functools.cached_property
    def _is_linear(self) -> bool:
        return bool((self._differences - self._linear_step[1]).std(axis=1).max() <= _LINEAR_CHANGE)

    @property
    def residuals(self) -> np.ndarray:
        """The observed mean outcomes less the fitted ones."""
        return self._linear_step[1] if self._is_linear else self._differences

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
        observations = Observations.by_site(self.table, _TEST_SHRINKAGE)
        fitted = map(observations.shrunk, from_means(self.table.site_means.T - self.residuals))
        return Goodness.of(observations, list(fitted), len(self._start))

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
        expansion = self.anchor.expansion
        if self.fits_detuning:
            expansion = self._likelihood.expand(self._start)
        return Fit(
            likelihood=self._likelihood,
            vector=np.clip(vector, parameters.each("low"), parameters.each("high")),
            expansion=expansion,
            goodness=self.goodness,
            is_converged=self._is_linear,
            sandwich=self.regression.sandwich(self.covariances),
        )

    @property
    def values(self) -> Values:
        return self.fit.values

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

    @property
    def detuning_significance(self) -> tuple[float, float]:
        """The fitted variance in standard errors: of all qubits together, and of the largest."""
        indices = self._likelihood.parameters.indices(DETUNING_VARIANCE)
        variances = self._linear_step[0][indices] / self.goodness.widening
        covariance = self.regression.inverse[np.ix_(indices, indices)]
        weights = np.linalg.solve(covariance, np.ones(len(indices)))
        together = weights @ variances / math.sqrt(weights.sum())
        return float(together), float(np.max(variances / np.sqrt(covariance.diagonal())))

    def detuning(self) -> Explanation:
        """Of all qubits together, or of one. A variance is positive, so each test is one-sided."""
        if not self.fits_detuning:
            return Explanation.ruled_out(Cause.DETUNING)
        together, alone = np.maximum(self.detuning_significance, 0) ** 2
        evidence = max(evidence_of(together, 1), evidence_of(alone, 1, self.model.terms.num_qubits))
        steady = attrs.evolve(self, fits_detuning=False)
        return Explanation(Cause.DETUNING, evidence, share_left(steady.goodness, self.goodness))


def first_fit(terms: LocalPaulis, table: CountsTable, offset: float) -> LatticeFit:
    """A rough one from the short time alone, which is taken to act for `offset` more."""
    model = LatticeModel.of(terms, _FIRST_CUT, _HELD_OFFSET)
    times = np.where(table.settings.times > 0, table.settings.times + offset, 0)
    shifted = CountsTable(attrs.evolve(table.settings, times=times), table.counts)
    return LatticeFit.of(model, shifted, {})


def start_from(first: LatticeFit, offset: float) -> Values:
    """For the fit of all times. Terms that may be noise are 0, which keeps the series short."""
    values = first.anchor.values
    is_seen = np.abs(values[TERMS]) > np.minimum(_SEEN * first.fit.standard_errors(), _NEVER_NOISE)
    start = {name: group for name, group in values.items() if name not in BLOCH_RATES}
    return {**start, TERMS: np.where(is_seen, values[TERMS], 0), OFFSET: np.array([offset])}


def fit_lattice(terms: LocalPaulis, table: CountsTable, start: Values, reach: float) -> LatticeFit:
    """Fits all times from a start near the truth, with a time offset of up to `reach`."""
    cut = float(np.clip(_CUT / math.sqrt(np.median(table.row_shots)), *_CUTS))
    model = LatticeModel.of(terms, cut, reach)
    longest = table.settings.times.max() + start[OFFSET][0]
    while not is_within_reach(terms, start[TERMS], longest):
        start = {**start, TERMS: 0.9 * start[TERMS]}
    steady = LatticeFit.of(model, table, start)
    # Detuning looks much like a change of the fields, and to fit it can double the shots.
    detuned = attrs.evolve(steady, fits_detuning=True)
    together, alone = special.ndtr(-np.array(detuned.detuning_significance))
    return detuned if 2 * min(together, terms.num_qubits * alone) < _DETUNING_HINT else steady


def _maximized(model: LatticeModel, table: CountsTable, start: Values) -> Fit:
    """A gain means little beside a large misfit, so a hopeless fit ends soon."""
    likelihood = Likelihood.of(model.steady(), Observations.by_site(table, SHRINKAGE))
    parameters, values = likelihood.parameters, start
    misfit = likelihood.goodness(parameters.pack(start)).reduced_chi_square
    for _ in range(_MAX_ROUNDS):
        gain = _GAIN * len(parameters) * float(np.clip(misfit, 1, _MOST_MISFIT))
        fitted = maximize(likelihood, values, gain, steps=_MAX_STEPS)
        values, earlier, misfit = fitted.values, misfit, fitted.goodness.reduced_chi_square
        if misfit > earlier / 2:
            break
    return fitted
