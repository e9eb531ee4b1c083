"""What a table's times and signals say about the frequencies to look for."""

import numpy as np

from cirq_hamtest.counts._dataset import Dataset

# Times lie on a grid if each is within this share of a step of it: files round them.
_GRID_TOLERANCE = 0.02
# The step is looked for down to this fraction of the smallest gap. Finer grids fit any times.
_FINEST_DIVISION = 6
# The times in a series: twice a sinusoid's three parameters.
_LEAST_SERIES = 6
# These only bound the periodograms' work, to a fraction of a second.
_MOST_SERIES, _MOST_TIMES, _MOST_FREQUENCIES = 64, 500, 2_000
# A peak counts if noise would reach it with a chance of exp(-10) at any of the frequencies.
_PEAK_CHI_SQUARE = 20


def lengths(table: Dataset) -> np.ndarray:
    """The rows' distinct lengths above 0, ascending. For one evolution, those are its times."""
    times = table.settings.lengths
    return np.unique(times[times > 0])


def grid_step(times: np.ndarray) -> float | None:
    """The longest step that divides all differences of these ascending times, if any does."""
    if len(times) == 1:
        return float(times[0])
    gaps, since = np.diff(times), times - times[0]
    for division in range(1, _FINEST_DIVISION + 1):
        steps = np.round(gaps / gaps.min() * division)
        step = since[-1] / steps.sum()
        if np.abs(since[1:] / step - np.cumsum(steps)).max() < _GRID_TOLERANCE / division:
            return float(step)
    return None


def resolution(times: np.ndarray) -> float:
    """The angular frequency that turns by pi in a short one of the gaps between these times."""
    return float(np.pi / np.quantile(np.diff(times, prepend=0), 0.15, method="lower"))


def strongest_frequencies(table: Dataset) -> list[float]:
    """For each qubit's series over time, the angular frequency of the best-fitting sinusoid.

    Series that show no oscillation above their shot noise are left out.
    """
    times = table.settings.lengths
    rows = np.flatnonzero((times > 0) & (times <= lengths(table)[:_MOST_TIMES][-1]))
    kinds = table.series[rows]
    found = []
    for kind in np.flatnonzero(np.bincount(kinds) >= _LEAST_SERIES)[:_MOST_SERIES]:
        series = rows[kinds == kind]
        found += _peaks(times[series], *table.site_signals(series))
    return found


def _peaks(times: np.ndarray, signals: np.ndarray, noise: float) -> list[float]:
    """A least-squares periodogram, which takes uneven times."""
    distinct = np.unique(times)
    if len(distinct) < _LEAST_SERIES:
        return []
    span, step = np.ptp(distinct), grid_step(distinct)
    highest = min(np.pi / step if step else np.inf, 2 * resolution(distinct))
    count = int(np.clip(2 * highest * span, 8, _MOST_FREQUENCIES))
    frequencies = np.linspace(0.5 / span, 0.999 * highest, count)
    phases = np.outer(frequencies, times)
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=2)
    bases = np.linalg.qr(waves - waves.mean(axis=1, keepdims=True))[0]
    power = ((bases.swapaxes(1, 2) @ (signals - signals.mean(axis=0))) ** 2).sum(axis=1)
    is_real = power.max(axis=0) > (_PEAK_CHI_SQUARE + 2 * np.log(count)) * noise
    return frequencies[power.argmax(axis=0)][is_real].tolist()
