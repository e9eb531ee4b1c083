"""From probabilities, with whatever is known of their noise, to rows that can be fitted."""

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset, Kind

# Probabilities that add up to within this of 1 are those of all outcomes, rounded.
_ROUNDING = 0.011


def as_probabilities(
    table: Dataset, shots: list[np.ndarray] | None, errors: list[np.ndarray] | None
) -> Dataset:
    """Gives a table of probabilities its noise. In every array, an outcome not listed is NaN.

    With shots alone they are counts again, unless some are missing or outside [0, 1]. Otherwise
    their noise is taken to be normal.
    """
    completed = list(map(_completed, table.values))
    if shots is not None and errors is None:
        totals = [float(np.nanmax(row)) for row in shots]
        if all(row.min() >= 0 and row.max() <= 1 for row in completed):
            counts = (total * row / row.sum() for total, row in zip(totals, completed, strict=True))
            return attrs.evolve(table, values=tuple(counts))
        errors = list(map(_shot_noise, table.values, totals))
    if errors is None:
        weights = [_shares(row, np.full(len(row), 1 / len(row))) for row in table.values]
    else:
        pairs = zip(table.values, inverse_variances(errors), strict=True)
        weights = [_shares(row, row) * own for row, own in pairs]
    return attrs.evolve(
        table,
        kind=Kind.PROBABILITIES,
        values=tuple(map(np.nan_to_num, table.values)),
        weights=tuple(weights),
        is_noise_known=errors is not None,
    )


def inverse_variances(errors: list[np.ndarray]) -> list[np.ndarray]:
    """An error of 0, as of a probability that came out as 0, counts as the least of the others."""
    every = np.concatenate(errors)
    if not np.any(every > 0):
        raise ValueError("Every error in the table is 0. Give standard errors, or drop the column.")
    least = every[every > 0].min()
    return [np.nan_to_num(np.maximum(row, least) ** -2.0) for row in errors]


def _completed(row: np.ndarray) -> np.ndarray:
    """With the outcomes that are not listed, where the others fix them."""
    is_missing, rest = np.isnan(row), 1 - np.nansum(row)
    if is_missing.sum() == 1:
        return np.where(is_missing, 0.0 if abs(rest) < _ROUNDING and rest < 0 else rest, row)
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
