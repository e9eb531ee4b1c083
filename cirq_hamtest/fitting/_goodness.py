"""How well predictions fit counts: the one rule for a poor fit, and for widening error bars."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.fitting._observations import Observations

# Cochran's rule: with fewer expected counts, a cell's chi-square is far from its law.
_MIN_EXPECTED = 5
# A run makes up to a few hundred fits, and a false warning should stay well below its delta.
MISFIT_P_VALUE = 1e-5
# A small table cannot reach that p-value even with a wrong optimum, so a gross misfit needs less.
GOOD_P_VALUE, GROSS_CHI_SQUARE = 1e-3, 2.0


@attrs.frozen(eq=False, kw_only=True)
class Goodness:
    """Pearson's test: chi-square is the sum of (count - expected)^2 / expected over the cells.

    Attributes:
        reduced_chi_square: Chi-square for each degree of freedom; near 1 for a good fit.
        p_value: The chance of so large a chi-square if the model is right.
        cells: The outcomes that were free to differ from their prediction.
        decisive_chi_square: The reduced chi-square, or that of the decisive marginals less its
            standard error if that is more.
        poor_marginals: Of marginals that share shots, those that fail the test alone. On a wide
            lattice the total would hide a few.
        tolerance: The observations' `misfit_tolerance`.
        is_noise_known: If not, the noise is what differs between neighbouring residuals: see
            `of_scatter`.
    """

    reduced_chi_square: float
    p_value: float
    cells: int
    decisive_chi_square: float
    poor_marginals: tuple[int, ...]
    tolerance: float
    is_noise_known: bool = True

    def __str__(self) -> str:
        size = f"{self.reduced_chi_square:.3g}"
        if not self.is_noise_known:
            return f"residuals with {size} times the variance of the noise, p = {self.p_value:.1g}"
        return f"chi-square {size} for each degree of freedom, p = {self.p_value:.1g}"

    @property
    def is_gross(self) -> bool:
        return self.p_value < GOOD_P_VALUE and self.reduced_chi_square > GROSS_CHI_SQUARE

    @property
    def is_poor(self) -> bool:
        fails = self.p_value < MISFIT_P_VALUE or self.is_gross or bool(self.poor_marginals)
        is_tolerated = self.tolerance > 1 and self.decisive_chi_square <= self.tolerance
        return fails and not is_tolerated

    @property
    def variance_factor(self) -> float:
        """How many times the counts' variance is that of shot noise, if the model is right."""
        return max(self.decisive_chi_square, 1.0)

    @property
    def widening(self) -> float:
        """Every standard error is widened by this."""
        return math.sqrt(self.variance_factor)

    @property
    def excess(self) -> float:
        """The misfit: the part of the reduced chi-square that shot noise does not explain."""
        return max(self.reduced_chi_square - 1, 0.0)

    @property
    def shortfall(self) -> float:
        """How much log-likelihood a right model would gain, to first order."""
        excess = self.excess if self.is_noise_known else self.excess / (1 + self.excess)
        return excess * self.cells / 2

    @classmethod
    def of_squares(cls, chi_square: float, cells: int, fitted: int) -> "Goodness":
        """Of values with normal noise of a known size."""
        freedom = max(cells - fitted, 1)
        return cls(
            reduced_chi_square=chi_square / freedom,
            p_value=float(special.chdtrc(freedom, chi_square)),
            cells=cells,
            decisive_chi_square=chi_square / freedom,
            poor_marginals=(),
            tolerance=1.0,
        )

    @classmethod
    def of_scatter(cls, residuals: Sequence[np.ndarray], cells: int, fitted: int) -> "Goodness":
        """Of values with noise of an unknown size, which is independent from row to row.

        A misfit follows a curve, so neighbouring residuals have some correlation r. The noise then
        has 1 - r of their variance, and a mean of many has (1 + r) / (1 - r) times its usual one.

        Args:
            residuals: For each marginal, of shape (rows, values), in units of their scatter.
        """
        products = np.concatenate([(own[1:] * own[:-1]).sum(axis=1) for own in residuals])
        # Exact data leaves residuals far below their unit. Those are no sign of a misfit.
        z = products.sum() / math.sqrt(max(products @ products, len(products) / 4, 1))
        correlation = min(products.sum() / cells, 1 - 1 / cells)
        inflation = max((1 + correlation) / (1 - correlation), 1)
        return cls(
            reduced_chi_square=float(1 / (1 - correlation)),
            p_value=float(special.ndtr(-z)),
            cells=cells,
            # Two more make up for Student's tails.
            decisive_chi_square=float(inflation * cells / max(cells - fitted - 2, 1)),
            poor_marginals=(),
            tolerance=1.0,
            is_noise_known=False,
        )

    @classmethod
    def of(
        cls, observations: Observations, probabilities: Sequence[np.ndarray], fitted: int
    ) -> "Goodness":
        """Tests these predictions, after shrinkage, of each marginal.

        Args:
            fitted: The number of parameters that were tuned to these counts.
        """
        marginals = observations.marginals
        statistics, cells = np.zeros((2, observations.num_rows))
        by_marginal = np.zeros(len(marginals))
        every = zip(marginals, observations.counts, probabilities, strict=True)
        for index, (marginal, counts, predicted) in enumerate(every):
            statistic, free = pearson(counts, predicted * marginal.shots)
            statistics[marginal.rows] += statistic
            cells[marginal.rows] += free
            by_marginal[index] = statistic.sum() / max(free.sum(), 1)
        freedom = max(cells.sum() - fitted, 1)
        reduced = float(statistics.sum() / freedom)
        poor: list[int] = []
        if observations.shares_shots:
            # Correlated cells scatter more, like fewer independent ones. The rows show how much.
            variance = ((statistics - reduced * cells) ** 2).sum() / max(reduced, 1) ** 2
            freedom = min(freedom, 2 * freedom**2 / max(variance, 1))
            alone = special.chdtrc(len(cells), len(cells) * np.maximum(by_marginal, 0))
            poor = np.flatnonzero(alone * len(marginals) < MISFIT_P_VALUE).tolist()
        return cls(
            reduced_chi_square=reduced,
            p_value=float(special.chdtrc(freedom, reduced * freedom)),
            cells=int(cells.sum()),
            decisive_chi_square=max(reduced, _of_decisive(observations, by_marginal)),
            poor_marginals=tuple(poor),
            tolerance=observations.misfit_tolerance,
        )


def _of_decisive(observations: Observations, by_marginal: np.ndarray) -> float:
    if not observations.decisive:
        return 0.0
    last = slice(-observations.decisive, None)
    cells = [counts.size - len(counts) for counts in observations.counts[last]]
    return float(np.average(by_marginal[last], weights=cells)) / (1 + math.sqrt(2 / sum(cells)))


def pearson(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's chi-square and free cells, from arrays of shape (rows, outcomes).

    A row's rare outcomes are pooled into one cell.
    """
    is_common = expected >= _MIN_EXPECTED
    excess = counts - expected
    common = (excess**2 / np.maximum(expected, _MIN_EXPECTED)).sum(axis=1, where=is_common)
    pooled = expected.sum(axis=1, where=~is_common)
    rare = excess.sum(axis=1, where=~is_common) ** 2 / np.maximum(pooled, 1)
    return common + rare, is_common.sum(axis=1) + np.minimum(pooled, 1) - 1
