"""From a table with a line for each outcome to rows that can be fitted, with their noise."""

import functools

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest.counts._dataset import Dataset, Kind

# Probabilities that add up to within this of 1 are those of all outcomes, rounded.
_ROUNDING = 0.011


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Lines:
    """A table's lines. Those of a repeated setting add up if they are counts, and else stay apart.

    Attributes:
        settings: For each line, the number of its setting.
        outcomes: For each line, the number of its outcome; 0 for a signal.
        widths: For each setting, how many outcomes it has.
        errors: The standard error of each value, if known.
        shots: Those of each line's setting, if known.
    """

    kind: Kind
    settings: np.ndarray
    outcomes: np.ndarray
    widths: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None = None
    shots: np.ndarray | None = None

    @functools.cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's setting and repeat, and each line's row."""
        frame = pd.DataFrame({"setting": self.settings, "outcome": self.outcomes})
        repeats = frame.groupby(["setting", "outcome"]).cumcount() * (self.kind is not Kind.COUNTS)
        keys, of_lines = np.unique(np.c_[self.settings, repeats], axis=0, return_inverse=True)
        return keys, of_lines.ravel()

    @property
    def row_settings(self) -> np.ndarray:
        return self._rows[0][:, 0]

    @property
    def row_repeats(self) -> np.ndarray:
        """How many earlier rows have each row's setting."""
        return self._rows[0][:, 1]

    def _gathered(self, numbers: np.ndarray) -> list[np.ndarray]:
        """For each row, the number at each outcome. One that is not listed is NaN, or no count."""
        widths = self.widths[self.row_settings]
        starts = np.cumsum(widths) - widths
        places = starts[self._rows[1]] + self.outcomes
        flat = np.bincount(places, numbers, widths.sum())
        if self.kind is not Kind.COUNTS:
            flat[np.bincount(places, minlength=len(flat)) == 0] = np.nan
        return np.split(flat, starts[1:])

    def row_values(self) -> tuple[np.ndarray, ...]:
        return tuple(self._gathered(self.values))

    def with_noise(self, table: Dataset) -> Dataset:
        """Takes a table with the `row_values`.

        Probabilities with shots alone are counts again, unless some are missing or outside [0, 1].
        The noise of any other values is taken to be normal.
        """
        if self.kind is Kind.COUNTS:
            return table
        values = list(table.values)
        errors = None if self.errors is None else self._gathered(self.errors)
        shots = None if self.shots is None else [np.nanmax(x) for x in self._gathered(self.shots)]
        if self.kind is Kind.SIGNAL:
            weights = [np.array([each], float) for each in shots or np.ones(len(values))]
            weights = (
                _inverse_variances(errors) if errors else [w / max(shots or [1]) for w in weights]
            )
            return attrs.evolve(
                table, kind=self.kind, weights=tuple(weights), is_noise_known=errors is not None
            )
        completed = list(map(_completed, values))
        if shots and not errors:
            if all(row.min() >= 0 and row.max() <= 1 for row in completed):
                counts = (n * row / row.sum() for n, row in zip(shots, completed, strict=True))
                return attrs.evolve(table, values=tuple(counts))
            errors = list(map(_shot_noise, values, shots))
        if errors:
            pairs = zip(values, _inverse_variances(errors), strict=True)
            weights = [_shares(row, row) * own for row, own in pairs]
        else:
            values = list(map(np.fmax, values, completed))
            weights = [_shares(row, np.full(len(row), 1 / len(row))) for row in values]
        return attrs.evolve(
            table,
            kind=self.kind,
            values=tuple(map(np.nan_to_num, values)),
            weights=tuple(weights),
            is_noise_known=errors is not None,
        )


def _inverse_variances(errors: list[np.ndarray]) -> list[np.ndarray]:
    """An error of 0, as of a probability that came out as 0, counts as the least of the others."""
    every = np.concatenate(errors)
    if not np.any(every > 0):
        raise ValueError("Every error in the table is 0. Give standard errors, or drop the column.")
    least = every[every > 0].min()
    return [np.nan_to_num(np.maximum(row, least) ** -2.0) for row in errors]


def _completed(row: np.ndarray) -> np.ndarray:
    """With the outcomes that are not listed, where the others fix them. Otherwise all NaN."""
    is_missing, rest = np.isnan(row), 1 - np.nansum(row)
    if is_missing.sum() == 1 and rest > 0:
        return np.where(is_missing, rest, row)
    return np.nan_to_num(row) if abs(rest) < _ROUNDING else np.full(len(row), np.nan)


def _shot_noise(row: np.ndarray, shots: float) -> np.ndarray:
    """One more count of each kind keeps it above 0."""
    smoothed = (np.clip(row, 0, 1) * shots + 1) / (shots + 2)
    return np.sqrt(smoothed * (1 - smoothed) / shots)


def _shares(row: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """How much each value counts. All of a row's add up to 1, so one of them says nothing new.

    With 1 - p as its share, and a binomial's variance, the sum of squares is Pearson's.
    """
    if np.isnan(row).any():
        return 1.0 * ~np.isnan(row)
    return np.clip(1 - chances, 1e-6, 1)
