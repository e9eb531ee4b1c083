"""The rows of a scan that a laboratory took: counts, probabilities or averaged signals."""

import enum
import functools
from collections.abc import Callable, Collection, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable, Marginal, Settings


class Kind(enum.Enum):
    """What a row holds, and so how its noise is known."""

    COUNTS = "counts"
    PROBABILITIES = "probabilities"
    SIGNAL = "signal"


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Dataset:
    """Settings with what was recorded under each.

    Attributes:
        outcomes: For each site, how many outcomes its measurement has.
        reads: For each row, the sites that it read, in the order of an outcome's digits.
        values: For each row, a number for each outcome; or its one signal.
        weights: Unless the values are counts: one over each one's variance, or 0 if it is not
            given.
        is_noise_known: If not, the weights are right only up to a common factor.
        series: For each row, a number that it shares with the rows of the same curve.
        runs: For each row, a number that it shares with other marginals of the same shots.
    """

    settings: Settings
    outcomes: tuple[int, ...]
    reads: tuple[tuple[int, ...], ...]
    values: tuple[np.ndarray, ...]
    series: np.ndarray
    runs: np.ndarray
    kind: Kind = Kind.COUNTS
    weights: tuple[np.ndarray, ...] | None = None
    is_noise_known: bool = True

    @classmethod
    def of_qubits(cls, settings: Settings, values: tuple[np.ndarray, ...]) -> "Dataset":
        """Counts of product states and product measurements, which are read from the left."""
        keys = np.c_[settings.inputs, settings.minus, settings.axes]
        return cls(
            settings=settings,
            outcomes=(2,) * settings.num_qubits,
            reads=tuple(tuple(np.flatnonzero(axes).tolist()) for axes in settings.axes),
            values=values,
            series=np.unique(keys, axis=0, return_inverse=True)[1].ravel(),
            runs=np.arange(len(settings)),
        )

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def row_shots(self) -> np.ndarray:
        """Of counts."""
        return np.array([row.sum() for row in self.values])

    def select(self, rows: np.ndarray) -> "Dataset":
        """The rows with these indices."""
        return attrs.evolve(
            self,
            settings=self.settings.select(rows),
            reads=tuple(self.reads[row] for row in rows),
            values=tuple(self.values[row] for row in rows),
            weights=self.weights and tuple(self.weights[row] for row in rows),
            series=self.series[rows],
            runs=self.runs[rows],
        )

    def marginal(self, rows: np.ndarray) -> Marginal:
        """These rows, which must have read the same sites."""
        values = np.array([self.values[row] for row in rows], float)
        weights = None if self.weights is None else np.array([self.weights[row] for row in rows])
        return Marginal(rows, self.reads[rows[0]], self.settings.select(rows), values, weights)

    def site_signals(self, rows: np.ndarray) -> tuple[np.ndarray, float]:
        """Of rows that read the same sites: 1 - 2 x each mean outcome, and about its variance."""
        marginal = self.marginal(rows)
        shares = marginal.counts / marginal.shots if self.kind is Kind.COUNTS else marginal.counts
        if self.kind is not Kind.SIGNAL:
            shares = shares @ outcome_levels([self.outcomes[site] for site in marginal.qubits])
        signals = 1 - 2 * shares
        if marginal.weights is None:
            return signals, float(np.mean(1 / marginal.shots))
        if self.is_noise_known:
            return signals, float(np.mean(4 / marginal.weights.sum(axis=1)))
        # Any curve that is worth a fit has several times the variance of its noise.
        return signals, float(signals.var(axis=0).max()) / 4

    def inverted(self, sites: Collection[int]) -> "Dataset":
        """The same rows, with the outcomes 0 and 1 of these sites exchanged."""

        def exchanged(array: np.ndarray, read: tuple[int, ...]) -> np.ndarray:
            for axis, site in enumerate(read):
                if site in sites:
                    array = array.take([1, 0, *range(2, array.shape[axis])], axis)
            return array

        return self._relabelled(exchanged)

    def with_reversed_outcomes(self) -> "Dataset":
        """The same rows, with each outcome read from its other end. Its sites must be alike."""
        return self._relabelled(lambda array, _: array.T)

    def with_reversed_sites(self) -> "Dataset":
        """The same rows, with the last site taken for the first. All must be alike."""
        last = len(self.outcomes) - 1
        return attrs.evolve(
            self.with_reversed_outcomes(),
            settings=self.settings.of_qubits(range(last, -1, -1)),
            reads=tuple(tuple(last - site for site in reversed(read)) for read in self.reads),
        )

    def _relabelled(self, change: Callable[[np.ndarray, tuple[int, ...]], np.ndarray]) -> "Dataset":
        def changed(rows: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
            return tuple(
                change(row.reshape([self.outcomes[site] for site in read]), read).ravel()
                for row, read in zip(rows, self.reads, strict=True)
            )

        weights = self.weights and changed(self.weights)
        return attrs.evolve(self, values=changed(self.values), weights=weights)


def as_dataset(table: CountsTable | Dataset) -> Dataset:
    if isinstance(table, Dataset):
        return table
    tallies = (np.bincount(row.numbers, row.frequencies, 2**row.width) for row in table.counts)
    return Dataset.of_qubits(table.settings, tuple(tallies))


def outcome_levels(outcomes: Sequence[int]) -> np.ndarray:
    """Each joint outcome of sites with so many outcomes, in order: shape (joint, sites)."""
    return np.indices(outcomes).reshape(len(outcomes), -1).T
