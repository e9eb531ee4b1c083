"""The counts as a fit sees them."""

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings
from cirq_hamtest.models._model import Model

# A marginal of a scan has so few rows that its Jacobian has about this many entries: 8 MB.
_MOST_ENTRIES = 1_000_000

# For some pairs i <= j of marginals, the covariance of their mean outcomes in each row.
Covariances = Mapping[tuple[int, int], np.ndarray]


@attrs.frozen(eq=False, slots=False)
class Observations:
    """Marginals of a table, and how far to trust each.

    Attributes:
        shrinkage: Counts and predictions are both mixed with coin flips, and keep this share. It
            caps the weight of nearly certain outcomes, where a model's least error would dominate.
        shares_shots: Whether the marginals are single qubits in the same shots. The likelihood is
            then a composite one, which treats them as independent.
        is_designed: Whether the circuits were chosen to fix the parameters. If not, they may say
            nothing of many, and only those that they do fix use up degrees of freedom.
        decisive: How many of the last marginals set the estimates, as the deepest circuits do.
        misfit_tolerance: A reduced chi-square up to this is never a poor fit: it only widens the
            error bars.
        is_noise_known: If not, the marginals' weights are right only up to a common factor.
    """

    marginals: Sequence[Marginal]
    shrinkage: float = attrs.field(default=1.0, kw_only=True)
    shares_shots: bool = attrs.field(default=False, kw_only=True)
    is_designed: bool = attrs.field(default=True, kw_only=True)
    decisive: int = attrs.field(default=0, kw_only=True)
    misfit_tolerance: float = attrs.field(default=1.0, kw_only=True)
    is_noise_known: bool = attrs.field(default=True, kw_only=True)

    @classmethod
    def by_time(cls, table: CountsTable) -> "Observations":
        """One marginal for each time and each set of qubits that was read, the shortest first."""
        axes, marginals = table.settings.axes, []
        for rows in _alike(np.c_[table.settings.times, axes > 0], np.arange(len(table))):
            marginals += table.marginals(rows, [np.flatnonzero(axes[rows[0]]).tolist()])
        return cls(marginals)

    @classmethod
    def of_scan(cls, table: Dataset, model: Model) -> "Observations":
        """For a table of many times. Rows that read the same sites go together."""
        settings = table.settings
        width = len(model.parameters(1.0))
        # Rows of one state and time come next to each other, and then share their evolution.
        order = np.lexsort([settings.times, *(2 * settings.inputs + settings.minus).T])
        if not table.is_noise_known:
            # The test of the fit compares each row with the next along its curve.
            order = np.lexsort([settings.lengths, table.series])
        masks = {
            read: [site in read for site in range(settings.num_qubits)] for read in table.reads
        }
        numbers = {read: number for number, read in enumerate(sorted(masks, key=masks.__getitem__))}
        parts = []
        for rows in _alike(np.array([[numbers[read]] for read in table.reads]), order):
            entries = len(rows) * width * model.propagator.width(len(table.reads[rows[0]]))
            parts += np.array_split(rows, min(len(rows), 1 + entries // _MOST_ENTRIES))
        marginals = list(map(table.marginal, parts))
        return cls(marginals, is_designed=False, is_noise_known=table.is_noise_known)

    @classmethod
    def by_site(cls, table: CountsTable, shrinkage: float) -> "Observations":
        """One marginal for each qubit. Every row must have read them all."""
        rows, shots = np.arange(len(table)), table.row_shots[:, None]
        marginals = [
            Marginal(rows, (site,), table.settings, shots * from_means(means))
            for site, means in enumerate(table.site_means.T)
        ]
        return cls(marginals, shrinkage=shrinkage, shares_shots=True)

    @functools.cached_property
    def num_rows(self) -> int:
        """Of the table, as far as the marginals reach."""
        return 1 + max(int(marginal.rows.max()) for marginal in self.marginals)

    @functools.cached_property
    def longest(self) -> float:
        settings: set[Settings] = {marginal.settings for marginal in self.marginals}
        return max(float(each.lengths.max()) for each in settings)

    @functools.cached_property
    def counts(self) -> list[np.ndarray]:
        """Of each marginal, after shrinkage: shape (rows, outcomes)."""
        if self.shrinkage == 1:
            return [marginal.counts for marginal in self.marginals]
        return [each.shots * self.shrunk(each.counts / each.shots) for each in self.marginals]

    def shrunk(self, probabilities: np.ndarray) -> np.ndarray:
        """After shrinkage, and within [0, 1], which an approximate model may leave."""
        if self.shrinkage != 1:
            uniform = 1 / probabilities.shape[1]
            probabilities = uniform + self.shrinkage * (probabilities - uniform)
        return np.minimum(np.maximum(probabilities, 0), 1)


def from_means(means: np.ndarray) -> np.ndarray:
    """The probabilities of 0 and 1, for these means of the outcome +-1."""
    return (1 + means[..., None] * [1, -1]) / 2


def measured_covariances(table: CountsTable, pairs: Sequence[tuple[int, int]]) -> Covariances:
    """Of these qubits' mean outcomes, from the shots of each row."""
    first, second = np.transpose(pairs)
    rows = []
    for counts, means in zip(table.counts, table.site_means, strict=True):
        signs = 1 - 2 * counts.bits.astype(np.float32)
        products = (signs.T * (counts.frequencies / counts.shots).astype(np.float32)) @ signs
        covariances = products[first, second] - means[first] * means[second]
        # An outcome that never varied may still be off by a shot.
        covariances[first == second] += 1 / counts.shots
        rows.append(covariances / counts.shots)
    return dict(zip(pairs, np.transpose(rows), strict=True))


def _alike(keys: np.ndarray, order: np.ndarray) -> list[np.ndarray]:
    """The rows that share each distinct row of `keys`, each in this order."""
    kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    grouped = order[np.argsort(kinds[order], kind="stable")]
    return np.split(grouped, np.cumsum(np.bincount(kinds))[:-1])
