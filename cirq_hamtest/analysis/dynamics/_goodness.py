"""How well predictions fit counts."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._table import Marginal

_MIN_EXPECTED = 5
# A fit whose p-value is below this is reported as poor.
MISFIT_P_VALUE = 1e-5


@attrs.frozen(eq=False)
class Goodness:
    """Pearson's test.

    Attributes:
        dispersion: Chi-square for each degree of freedom; near 1 for a good fit.
        p_value: The chance of so large a chi-square if the model is right.
        by_marginal: The dispersion of each marginal alone.
        cells: The outcomes that were free to differ from their prediction.
    """

    dispersion: float
    p_value: float
    by_marginal: np.ndarray
    cells: int

    @property
    def is_poor(self) -> bool:
        return self.p_value < MISFIT_P_VALUE

    @classmethod
    def of(
        cls,
        marginals: Sequence[Marginal],
        probabilities: Sequence[np.ndarray],
        fitted: int,
        shares_shots: bool = False,
    ) -> "Goodness":
        """`fitted` is the number of parameters that were tuned to these counts."""
        rows = 1 + max(int(marginal.rows.max()) for marginal in marginals)
        statistics, cells = np.zeros((2, rows))
        by_marginal = []
        for marginal, predicted in zip(marginals, probabilities, strict=True):
            statistic, free = pearson(marginal.counts, predicted * marginal.shots)
            statistics[marginal.rows] += statistic
            cells[marginal.rows] += free
            by_marginal.append(statistic.sum() / max(free.sum(), 1))
        freedom = max(cells.sum() - fitted, 1)
        dispersion = statistics.sum() / freedom
        if shares_shots:
            # Correlated cells scatter more, like fewer independent ones. The rows show how much.
            variance = ((statistics - dispersion * cells) ** 2).sum() / max(dispersion, 1) ** 2
            freedom = min(freedom, 2 * freedom**2 / max(variance, 1))
        p_value = special.chdtrc(freedom, dispersion * freedom)
        return cls(float(dispersion), float(p_value), np.array(by_marginal), int(cells.sum()))


def pearson(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's chi-square and free cells. Its rare outcomes are pooled into one cell."""
    is_common = expected >= _MIN_EXPECTED
    excess = counts - expected
    common = (excess**2 / np.maximum(expected, _MIN_EXPECTED)).sum(axis=1, where=is_common)
    pooled = expected.sum(axis=1, where=~is_common)
    rare = excess.sum(axis=1, where=~is_common) ** 2 / np.maximum(pooled, 1)
    return common + rare, is_common.sum(axis=1) + np.minimum(pooled, 1) - 1
