"""An analysis in the user's own names and units."""

import abc
import functools

import attrs
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.learners.scans._analysis import Analysis
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._labels import written_sum
from cirq_hamtest.results._region import Region

# All signs of four terms.
_LISTED_ALTERNATIVES = 16
# A direction is free if the prior gives over this share of what is known of it.
_PRIOR_SHARE = 0.5


@attrs.frozen(eq=False, slots=False)
class Presentation(abc.ABC):
    """A *figure* is a term that the data fix, or a sum of terms that they fix only together.

    Attributes:
        time_unit: The user's time that the analysis counts as 1.
    """

    analysis: Analysis
    time_unit: float
    delta: float

    @property
    @abc.abstractmethod
    def noun(self) -> str:
        """What the user calls a term."""

    @property
    @abc.abstractmethod
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """For each term, the user's value at 0, and the user's change for 1."""

    @abc.abstractmethod
    def row(self, index: int) -> str:
        """Names a row of the table."""

    @abc.abstractmethod
    def grid_note(self, step: float) -> str:
        """What it means that the rows' lengths lie on a grid."""

    @property
    def has_terms(self) -> bool:
        """False if the user asked for nothing but the noise."""
        return True

    def contradiction(self) -> str:
        """A sentence on rows that no evolution could explain; empty if there is none."""
        return ""

    def terms(self, fit: Fit) -> np.ndarray:
        return self._converted(fit.values[TERMS])

    def _converted(self, terms: np.ndarray) -> np.ndarray:
        origins, units = self.units
        return np.asarray(origins + units * terms)

    @functools.cached_property
    def _scales(self) -> np.ndarray:
        """For each figure, the unit of its first term that has the weight 1."""
        weights = self.analysis.determined.weights
        return self.units[1][np.abs(weights - 1).argmin(axis=1)]

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        exact = self.analysis.determined.weights * (self._scales[:, None] / self.units[1])
        return np.reshape([_checks.significant(each, 6) for each in exact.flat], exact.shape)

    @functools.cached_property
    def sums(self) -> list[dict[str, float]]:
        """Each figure's weights, by label."""
        labels = self.analysis.determined.labels
        rows = (zip(labels, row, strict=True) for row in self._weights.tolist())
        return [{label: weight for label, weight in row if weight} for row in rows]

    def figures(self, fit: Fit) -> dict[str, float]:
        values = (self._weights @ self.terms(fit)).tolist()
        return dict(zip(map(written_sum, self.sums), values, strict=True))

    @functools.cached_property
    def error_bars(self) -> dict[str, float]:
        widths = (self.analysis.determined.error_bars * self._scales).tolist()
        return dict(zip(map(written_sum, self.sums), widths, strict=True))

    def combinations(self) -> list[tuple[dict[str, float], float, float]]:
        values = self.figures(self.analysis.fitted).values()
        every = zip(self.sums, values, self.error_bars.values(), strict=True)
        return [each for each in every if len(each[0]) > 1]

    def alternatives(self) -> list[dict[str, float]]:
        analysis = self.analysis
        if analysis.relabelled:
            terms = self.terms(analysis.relabelled.fit).tolist()
            return [dict(zip(analysis.determined.labels, terms, strict=True))]
        others = [*analysis.faster, *analysis.degenerate]
        return list(map(self.figures, others[:_LISTED_ALTERNATIVES]))

    def diagnostics(self) -> dict[str, float]:
        goodness = self.analysis.fitted.goodness
        return {"reduced_chi_square": goodness.reduced_chi_square, "p_value": goodness.p_value}

    def region(self) -> Region:
        """Where the terms may lie, for the error bars of any function of them."""
        analysis, fixed = self.analysis, self.analysis.determined
        others = analysis.covered[1:] if analysis.problem.rotations else analysis.covered
        return attrs.evolve(
            self._ellipsoid(analysis.fitted),
            ends=list(map(self._converted, fixed.profile_ends)),
            free_points=list(map(self._converted, fixed.free_points)),
            covered=list(map(self._ellipsoid, others)),
        )

    def _ellipsoid(self, fit: Fit) -> Region:
        places, spreads = fit.parameters.indices(TERMS), fit.parameters[TERMS].each("spread")
        scaled = fit.covariance[np.ix_(places, places)] / np.outer(spreads, spreads)
        variances, directions = np.linalg.eigh(scaled)
        quantile = normal_quantile(self.delta / 2) * fit.goodness.widening
        axes = quantile * (directions * np.sqrt(np.abs(variances))).T * spreads * self.units[1]
        are_all_fixed = self.error_bars.keys() >= set(self.analysis.determined.labels)
        is_free = (variances > _PRIOR_SHARE) & (not are_all_fixed)
        return Region(
            centre=self.terms(fit),
            axes=axes[~is_free],
            free_axes=axes[is_free],
            ends=(),
            free_points=(),
            covered=(),
        )
