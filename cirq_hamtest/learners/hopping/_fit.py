"""Fits of a hopping model, and error bars that allow for what the ramps can hide."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.fitting._penalized import PenalizedLikelihood
from cirq_hamtest.fitting._score_test import inverted
from cirq_hamtest.learners.hopping._model import (
    DECAY,
    FIRST_ORDER,
    FREE,
    PENALIZED,
    SECOND_ORDER,
    STRAYS,
    Hop,
    HoppingModel,
)
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._spam import PREPARATION, READ_0_FOR_1, READ_1_FOR_0, contrasts

# Mean outcomes are shrunk until all are within the first. A model that overshoots one then stays
# below 1, where the likelihood is smooth. The second is the least shrinkage.
_LARGEST_MEAN, _SHRINKAGE = 0.93, 0.998
# A fit ends when a step would gain less than this, in log-likelihood for each parameter. A rough
# one is then within a standard error of its optimum, and a full one within a twentieth.
_ROUGH_GAIN, _FULL_GAIN = 0.5, 1e-3
# A rough fit of a rung takes 1 to 4 steps, and a full one up to 20 along a chain's flat direction.
_ROUGH_STEPS, _FULL_STEPS = 12, 40
# Preparation error starts inside its bound of 0, and readout error makes up for that.
_PREPARATION_START = 0.03
# Excitations that preparation error leaves on other sites collide with the source's. The model
# leaves that out, so a reduced chi-square up to this only widens the error bars.
_MISFIT_TOLERANCE = 2.0
# Shots stop at this share of the way there.
_NEARLY = 0.7
# In standard errors: chance takes none of a thousand rotations so far.
_CLEAR = 5.0
# This share of delta is split evenly, and the rest by this power of each term's variance.
_EVEN_SHARE, _WEIGHT_POWER = 0.2, 3
# A chain has one weak combination, and a grid two. Many more would explain nothing.
_MOST_COMBINATIONS = 6


def likelihood_of(
    family: HoppingModel, table: CountsTable, shrinkage: float | None = None
) -> PenalizedLikelihood:
    largest = max(float(np.abs(table.site_means).max()), _LARGEST_MEAN / _SHRINKAGE)
    by_site = Observations.by_site(table, shrinkage or _LARGEST_MEAN / largest)
    observations = attrs.evolve(by_site, misfit_tolerance=_MISFIT_TOLERANCE)
    return PenalizedLikelihood(family.model, observations, PENALIZED)


@attrs.frozen(eq=False, slots=False)
class HoppingFit:
    """A fit, with the model and the counts that it is of."""

    family: HoppingModel
    table: CountsTable
    fit: Fit

    @classmethod
    def of(cls, family: HoppingModel, table: CountsTable, start: Values) -> "HoppingFit":
        likelihood, is_rough = likelihood_of(family, table), family.couplings is None
        gain, steps = (_ROUGH_GAIN, _ROUGH_STEPS) if is_rough else (_FULL_GAIN, _FULL_STEPS)
        gain *= len(likelihood.parameters)
        return cls(family, table, maximize(likelihood, start, gain, steps=steps))

    @property
    def values(self) -> Values:
        return self.fit.values

    @property
    def couplings(self) -> np.ndarray:
        return self.values[TERMS][self.family.size :]

    @property
    def decay_rate(self) -> float:
        """Of a typical site's <X> and <Y>."""
        return max(float(self.values[DECAY].mean()) / 2, 0.0)

    @property
    def surely_decays_at(self) -> float:
        """The least that rate can be, by a rough fit."""
        return max(self.decay_rate - _CLEAR * float(self.fit.standard_errors(DECAY)[0]) / 2, 0.0)

    def in_full(self, table: CountsTable) -> "HoppingFit":
        """Goes on from a rough fit to the model with the ramps' rotations."""
        start = {**self.values, PREPARATION: np.full(1, _PREPARATION_START)}
        for name in READ_0_FOR_1, READ_1_FOR_0:
            start[name] = start[name] - _PREPARATION_START
        family = attrs.evolve(self.family, couplings=self.couplings, stray_sizes=self.stray_sizes)
        return HoppingFit.of(family, table, start)

    def refitted(self, table: CountsTable | None = None, **changes: Any) -> "HoppingFit":
        """Goes on to other counts, or to another model of the family."""
        family = attrs.evolve(self.family, **changes) if changes else self.family
        return HoppingFit.of(family, table or self.table, self.start_for(family))

    def start_for(self, family: HoppingModel) -> Values:
        known = dict(zip(self.family.strays, self.values.get(STRAYS, ()), strict=True))
        return {**self.values, STRAYS: np.array([known.get(hop, 0.0) for hop in family.strays])}

    @property
    def stray_sizes(self) -> dict[Hop, float]:
        """Each stray's size if it is fitted freely, and otherwise its spread."""
        rows = zip(self.family.strays.items(), self.values.get(STRAYS, ()), strict=True)
        return {hop: abs(value) if spread == FREE else spread for (hop, spread), value in rows}

    @property
    def variance_factor(self) -> float:
        """How many times that of shot noise the terms' variance is taken to be.

        Collisions leave a misfit that is alike in rows of one source, so it counts for more than
        independent noise of its size would: about twice on 4 x 4 and 7 x 7, by noise-free fits.
        """
        return 1 + (1 + math.sqrt(self.family.size) / 3) * self.fit.goodness.excess

    @property
    def _sure_excess(self) -> float:
        """Of the reduced chi-square over 1, less two standard errors."""
        goodness = self.fit.goodness
        return max(goodness.excess - 2 * math.sqrt(2 / goodness.cells), 0.0)

    @property
    def useful_growth(self) -> float:
        """How many times these shots would make the fit nearly poor. A misfit grows with them."""
        excess = self._sure_excess
        return _NEARLY * (_MISFIT_TOLERANCE - 1) / excess if excess else math.inf

    @property
    def _collision_shift(self) -> float:
        """Collisions also shrink a few sites' couplings, by about 2 misfit / sites of their size.

        The misfit is the norm of what is left of one source's signal. This is twice that shift.
        """
        misfit = math.sqrt(2 * self._sure_excess * self.fit.goodness.cells / self.table.shots)
        return 4 * misfit * float(np.abs(self.couplings).max(initial=0)) / self.family.size

    @property
    def rate(self) -> float:
        """The largest sum of the |coefficients| on one site: the bound, as tight as it can be."""
        size, edges = self.family.size, np.array(self.family.edges, int).reshape(-1, 2)
        of_edges = np.bincount(edges.ravel(), np.repeat(2 * np.abs(self.couplings), 2), size)
        return float((np.abs(self.values[TERMS][:size]) + of_edges).max())

    @property
    def contrast(self) -> float:
        """The share of the signal that preparation and readout error leave."""
        prepared = 1 - 2 * np.mean(self.values.get(PREPARATION, 0.0))
        return float(np.clip(prepared * contrasts(self.values).mean(), 0, 1))

    @property
    def has_overlong_ramps(self) -> bool:
        """Whether a ramp clearly turns some edge by more than `ramp_time` allows."""
        return any(
            np.any(
                np.abs(self.values[name]) - _CLEAR * self.fit.standard_errors(name)
                > self.family.first_order_bounds
            )
            for name in filter(self.fit.parameters.has, FIRST_ORDER)
        )

    def is_limited_by_ramps(self, delta: float) -> bool:
        """Whether the widest error bar would halve if the ramps' rotations were known."""
        parameters, total = self.fit.parameters, self.information
        others = np.delete(np.arange(len(total)), self._members((*FIRST_ORDER, *SECOND_ORDER)))
        terms = parameters.indices(TERMS)
        known = inverted(total[np.ix_(others, others)])[np.ix_(terms, terms)]
        without = Errors(self.variance_factor * known, np.zeros((len(terms), 0)))
        return bool(2 * without.bars(delta).max() < self.errors().bars(delta).max())

    def _members(self, names: tuple[str, ...]) -> np.ndarray:
        parameters = self.fit.parameters
        every = map(parameters.indices, filter(parameters.has, names))
        return np.concatenate([np.zeros(0, int), *every])

    def errors(self, more: np.ndarray | None = None) -> "Errors":
        """Of the terms; or as they would be with `more` information from further shots."""
        if more is None:
            return self._errors_of(self.fit.covariance)
        return self._errors_of(inverted(self.information + more))

    @property
    def information(self) -> np.ndarray:
        """Of the counts and the priors together."""
        return self.fit.expansion.information + np.diag(self.fit.parameters.prior_information)

    def _errors_of(self, covariance: np.ndarray) -> "Errors":
        """A penalized member whose true value is x shifts the estimates by -V x / spread^2."""
        parameters = self.fit.parameters
        terms, spreads = parameters.indices(TERMS), parameters.each("spread")
        first, higher = self._members(FIRST_ORDER), self._members((*SECOND_ORDER, STRAYS))
        by_first, by_higher = (covariance[np.ix_(terms, x)] / spreads[x] for x in (first, higher))
        of_higher = by_higher @ by_higher.T
        noise = covariance[np.ix_(terms, terms)] - by_first @ by_first.T - of_higher
        total = self.variance_factor * noise + of_higher
        if not len(first):
            return Errors(total, by_first, self._collision_shift)
        bounds = np.tile(self.family.first_order_bounds, 2)
        coupling = float(np.sqrt(np.mean(self.couplings**2)))
        biases = by_first * bounds / spreads[first]
        return Errors(total, biases, self._collision_shift, coupling, 4 * float(bounds.max()))


@attrs.frozen(eq=False)
class Errors:
    """The errors of the terms.

    Attributes:
        covariance: From shot noise, widened by any misfit, and from the ramps' second order.
        biases: Shape (terms, rotations): each term's, if one first-order rotation is at its bound.
        floor: An error that any term may have, whatever the shots.
        coupling: A typical edge's coefficient, if ramps turn the edges.
        most_turn: In radians, the most that the true rotation can be from the fitted one.
    """

    covariance: np.ndarray
    biases: np.ndarray
    floor: float = 0.0
    coupling: float = math.inf
    most_turn: float = 0.0

    def bars(self, delta: float) -> np.ndarray:
        """Half-widths that hold together with probability 1 - delta, for the worst rotations.

        This is Bonferroni's rule with weights. Most of delta goes to the least certain terms, since
        they decide how many shots are needed.
        """
        variances = np.maximum(self.covariance.diagonal(), np.finfo(float).tiny)
        weights = (variances / variances.max()) ** _WEIGHT_POWER
        shares = _EVEN_SHARE / len(weights) + (1 - _EVEN_SHARE) * weights / weights.sum()
        quantiles = -special.ndtri(delta * shares / 2)
        linear = quantiles * np.sqrt(variances) + np.abs(self.biases).sum(axis=1)
        # A turn by an angle moves terms by about 2 coupling angle, along a curve. So a term that
        # stays put to first order moves by about the angle times the largest move.
        turn = min(linear.max() / (2 * self.coupling), self.most_turn)
        return np.asarray(np.hypot(linear, math.hypot(turn * linear.max(), self.floor)))

    def split(self, delta: float, epsilon: float) -> tuple[list[np.ndarray], "Errors"]:
        """The fewest combinations of terms without which all error bars are within epsilon.

        Returns:
            Each as the shift of all terms that cannot be ruled out; and the errors apart from them.
        """
        rest = self
        shifts: list[np.ndarray] = []
        while len(shifts) < _MOST_COMBINATIONS and rest.bars(delta).max() > epsilon:
            # Biases add up linearly, and so weigh more than their squares say.
            weight = rest.biases.shape[1] / _CLEAR**2
            direction = np.linalg.eigh(rest.covariance + weight * rest.biases @ rest.biases.T)[1][
                :, -1
            ]
            along = np.outer(direction, direction)
            widest = rest._projected(along).bars(delta).max()
            shifts.append(direction * widest / np.abs(direction).max())
            rest = rest._projected(np.eye(len(along)) - along)
        return shifts, rest

    def _projected(self, projector: np.ndarray) -> "Errors":
        return Errors(projector @ self.covariance @ projector, projector @ self.biases)
