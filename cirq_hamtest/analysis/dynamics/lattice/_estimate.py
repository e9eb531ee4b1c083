"""A lattice's fitted terms, with errors that count shared shots and the series' truncation."""

import functools
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis.dynamics._fitter import climb, goodness_at
from cirq_hamtest.analysis.dynamics._goodness import MISFIT_P_VALUE, Goodness
from cirq_hamtest.analysis.dynamics._likelihood import Likelihood
from cirq_hamtest.analysis.dynamics._nuisances import OFFSET, WANDER, qubit_labels
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis, nearest
from cirq_hamtest.analysis.dynamics.lattice._model import (
    DECAYS,
    SHRINKAGE,
    LatticeModel,
    Response,
    probabilities,
    row_shots,
    site_marginals,
    site_means,
)
from cirq_hamtest.analysis.dynamics.lattice._strings import MAX_WINDOW
from cirq_hamtest.counts._table import CountsTable

# The series' cut, as a share of one circuit's shot noise.
_CUT = 0.0015
_CUTS = 1e-7, 1e-4
_FIRST_CUT, _HELD_OFFSET = 1e-3, 1e-9
# A climb ends when it could gain less than this for each parameter. One linear step does the rest.
_GAIN = 0.02
# That step is trusted if it changes the mean outcomes by no more than this, in rms on any qubit.
_LINEAR_CHANGE = 0.04
_MAX_CLIMBS, _MAX_STEPS = 4, 10
_WANDER_HINT = 0.01
# The fit spends no precision on outcomes that are all but certain, so its test asks for none.
_TEST_SHRINKAGE = 0.995
# A start keeps every term this large, however uncertain.
_NEVER_NOISE = 0.2


@attrs.frozen(eq=False)
class Site:
    """One qubit's part in the fit, by row.

    Attributes:
        indices: The packed parameters that it depends on.
        slopes: The derivatives of its mean outcome by those.
        weights: The inverse variance that the fit gives that mean.
    """

    indices: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, response: Response, parameters: Parameters, shots: np.ndarray) -> "Site":
        names = list(response.slopes)
        indices = [parameters.indices(n)[response.members.get(n, slice(None))] for n in names]
        slopes = np.hstack([response.slopes[name] for name in names])
        weights = shots / (SHRINKAGE**-2 - np.minimum(response.means**2, 1))
        return cls(np.concatenate(indices), slopes, weights)

    @property
    def weighted(self) -> np.ndarray:
        return self.weights[:, None] * self.slopes


@attrs.frozen(eq=False, slots=False)
class Estimate:
    """The fit, linearised around the fitter's answer and corrected with a finer series.

    The fitter's own bars rest on the scatter between circuits, of which few show any one term. The
    ones here take the covariance of neighbours' outcomes from all the shots instead.

    Attributes:
        anchor: The fitter's answer.
        fits_wander: Whether the variance of each qubit's frequency is a parameter too.
    """

    model: LatticeModel
    table: CountsTable
    anchor: Values
    fits_wander: bool = False

    @functools.cached_property
    def parameters(self) -> Parameters:
        """The model's, and the wandering of frequencies, which only the linear step fits."""
        groups = self.model.parameters(self.table.settings).groups
        if not self.fits_wander:
            return Parameters(groups)
        wander = Group(WANDER, qubit_labels(self.model.num_qubits), spread=0.3)
        return Parameters((*groups, wander))

    @functools.cached_property
    def _linearised(self) -> tuple[list[Site], np.ndarray]:
        model, settings, shots = self.model, self.table.settings, row_shots(self.table)
        responses = list(model.responses(self.anchor, settings, derivatives=True))
        if self.fits_wander:
            responses = list(
                map(Response.joined, responses, model.wandering(self.anchor, settings))
            )
        sites = [Site.of(response, self.parameters, shots) for response in responses]
        return sites, np.array([response.means for response in responses])

    @property
    def sites(self) -> list[Site]:
        return self._linearised[0]

    @functools.cached_property
    def inverse(self) -> np.ndarray:
        """Of the information that the qubits would give if their outcomes were independent."""
        information = np.diag(self.parameters.each("spread") ** -2.0)
        for site in self.sites:
            information[np.ix_(site.indices, site.indices)] += site.slopes.T @ site.weighted
        return np.linalg.inv(information)

    def _explained(self, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step that best explains such differences by qubit and row, and what it leaves."""
        score = np.zeros(len(self.parameters))
        for site, difference in zip(self.sites, differences, strict=True):
            score[site.indices] += difference @ site.weighted
        step = self.inverse @ score
        return step, differences - [site.slopes @ step[site.indices] for site in self.sites]

    @functools.cached_property
    def _fine_means(self) -> np.ndarray:
        responses = self.model.tightened.responses(self.anchor, self.table.settings)
        return np.array([response.means for response in responses])

    @functools.cached_property
    def _observed(self) -> np.ndarray:
        return site_means(self.table).T

    @functools.cached_property
    def _linear_step(self) -> tuple[np.ndarray, np.ndarray]:
        return self._explained(self._observed - self._fine_means)

    @property
    def wander_p_value(self) -> float:
        """The chance of so much fitted wandering, on one qubit or on all, if there is none."""
        indices = self.parameters.indices(WANDER)
        variances = self._linear_step[0][indices] / self.widening
        covariance = self.inverse[np.ix_(indices, indices)]
        weights = np.linalg.solve(covariance, np.ones(len(indices)))
        together = special.ndtr(-(weights @ variances) / math.sqrt(weights.sum()))
        alone = len(indices) * special.ndtr(-np.max(variances / np.sqrt(covariance.diagonal())))
        return float(2 * min(together, alone))

    @functools.cached_property
    def _corrected(self) -> tuple[np.ndarray, np.ndarray]:
        differences = self._observed - self._fine_means
        step, residuals = self._linear_step
        if (differences - residuals).std(axis=1).max() > _LINEAR_CHANGE:
            return np.zeros_like(step), differences
        return step, residuals

    @functools.cached_property
    def _truncation(self) -> tuple[np.ndarray, np.ndarray]:
        return self._explained(self._fine_means - self._linearised[1])

    @functools.cached_property
    def values(self) -> Values:
        vector = self.parameters.pack(self.anchor) + self._corrected[0]
        ends = self.parameters.each("low"), self.parameters.each("high")
        return self.parameters.unpack(np.clip(vector, *ends))

    @property
    def residuals(self) -> np.ndarray:
        """The observed mean outcomes less the fitted ones, by qubit and row."""
        return self._corrected[1]

    @property
    def truncation_residuals(self) -> np.ndarray:
        """How much tightening the series changed them."""
        return self._truncation[1]

    @functools.cached_property
    def goodness(self) -> Goodness:
        fitted = _TEST_SHRINKAGE * (self._observed - self.residuals)
        marginals = site_marginals(self.table, _TEST_SHRINKAGE)
        return Goodness.of(marginals, list(map(probabilities, fitted)), len(self.parameters), True)

    @functools.cached_property
    def misfit_sites(self) -> list[int]:
        """The qubits that fit poorly. On a wide lattice the total would hide a few."""
        freedom = len(self.table) * np.maximum(self.goodness.by_marginal, 0)
        p_values = special.chdtrc(len(self.table), freedom) * len(self.sites)
        return np.flatnonzero(p_values < MISFIT_P_VALUE).tolist()

    @property
    def is_poor(self) -> bool:
        return self.goodness.is_poor or bool(self.misfit_sites)

    @property
    def widening(self) -> float:
        """Circuits that scatter by more than shot noise widen every error by this much."""
        return math.sqrt(max(self.goodness.dispersion, 1))

    @functools.cached_property
    def _covariances(self) -> dict[tuple[int, int], np.ndarray]:
        graph = self.model.terms.graph
        pairs = [(i, j) for i in graph for j in nearest(graph, i, MAX_WINDOW, radius=2) if i <= j]
        first, second = np.transpose(pairs)
        rows = []
        for counts, means in zip(self.table.counts, self._observed.T, strict=True):
            signs = 1 - 2 * counts.bits.astype(np.float32)
            products = (signs.T * (counts.frequencies / counts.shots).astype(np.float32)) @ signs
            covariances = products[first, second] - means[first] * means[second]
            # An outcome that never varied may still be off by a shot.
            covariances[first == second] += 1 / counts.shots
            rows.append(covariances / counts.shots)
        return dict(zip(pairs, np.transpose(rows), strict=True))

    def covariances(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Of the mean outcomes by row: for each qubit, and once for each pair of near ones."""
        return ((*pair, covariance) for pair, covariance in self._covariances.items())

    @functools.cached_property
    def _deviations(self) -> np.ndarray:
        """The sandwich: the scores' covariance between two inverses."""
        scores = np.diag(self.parameters.each("spread") ** -2.0)
        for i, partners in itertools.groupby(self.covariances(), lambda entry: entry[0]):
            first = self.sites[i]
            weighted = first.weighted.T
            for _, j, covariance in partners:
                second = self.sites[j]
                block = (weighted * (covariance * second.weights)) @ second.slopes
                scores[np.ix_(first.indices, second.indices)] += block
                if i != j:
                    scores[np.ix_(second.indices, first.indices)] += block.T
        variances = np.einsum("ij,ij->i", self.inverse @ scores, self.inverse)
        return self.widening * np.sqrt(np.maximum(variances, self.inverse.diagonal() / 10))

    def deviations(self, name: str = TERMS) -> np.ndarray:
        return self._deviations[self.parameters.indices(name)]

    def truncation_errors(self, name: str = TERMS) -> np.ndarray:
        """How far tightening the series moved each estimate."""
        return np.abs(self._truncation[0][self.parameters.indices(name)])

    @property
    def offset_shares(self) -> np.ndarray:
        """The share of each term's variance that is due to the time offset."""
        terms, (offset,) = self.parameters.indices(TERMS), self.parameters.indices(OFFSET)
        variances = self.inverse.diagonal()
        return self.inverse[terms, offset] ** 2 / (variances[terms] * variances[offset])

    def error_bars(self, deviations: float, name: str = TERMS) -> np.ndarray:
        return deviations * self.deviations(name) + self.truncation_errors(name)


def first_estimate(terms: LocalPaulis, table: CountsTable, offset: float) -> Estimate:
    """A rough one from the short time alone, which is taken to act for `offset` more."""
    model = LatticeModel(terms, _FIRST_CUT, _HELD_OFFSET)
    times = np.where(table.settings.times > 0, table.settings.times + offset, 0)
    shifted = CountsTable(attrs.evolve(table.settings, times=times), table.counts)
    return Estimate(model, shifted, _climbed(model, shifted, {}))


def start_from(first: Estimate, offset: float) -> Values:
    """For the fit of all times. Terms that may be noise are 0, which keeps the series short."""
    values = first.anchor
    is_seen = np.abs(values[TERMS]) > np.minimum(3 * first.deviations(), _NEVER_NOISE)
    start = {name: group for name, group in values.items() if name not in DECAYS}
    return {**start, TERMS: np.where(is_seen, values[TERMS], 0), OFFSET: np.array([offset])}


def estimated(terms: LocalPaulis, table: CountsTable, start: Values, reach: float) -> Estimate:
    """Fits all times from a start near the truth, with a time offset of up to `reach`."""
    cut = float(np.clip(_CUT / math.sqrt(np.median(row_shots(table))), *_CUTS))
    model = LatticeModel(terms, cut, reach)
    while not model.can_reach(start, table.settings):
        start = {**start, TERMS: 0.9 * start[TERMS]}
    anchor = _climbed(model, table, start)
    # Wandering looks much like a change of the fields, and to fit it can double the shots.
    wandering = Estimate(model, table, anchor, fits_wander=True)
    return wandering if wandering.wander_p_value < _WANDER_HINT else Estimate(model, table, anchor)


def _climbed(model: LatticeModel, table: CountsTable, start: Values) -> Values:
    """A gain means little beside a large misfit, so a hopeless fit ends soon."""
    likelihood = Likelihood(model, table)
    parameters = likelihood.parameters
    values = parameters.unpack(parameters.pack(start))
    misfit = goodness_at(model, table, values).dispersion
    for _ in range(_MAX_CLIMBS):
        gain = _GAIN * len(parameters) * float(np.clip(misfit, 1, 100))
        fitted = climb(likelihood, values, gain, steps=_MAX_STEPS)
        values, earlier, misfit = fitted.values, misfit, fitted.goodness.dispersion
        if misfit > earlier / 2:
            break
    return values
