"""What oscillations that were taken for their frequencies say about the box."""

import numpy as np

from cirq_hamtest.analysis.spectroscopy._frequency import FrequencyAnalysis

_DEVIATIONS = 4.0
# Less than these moves no frequency by its error, and a weak field can leave as much.
_HARMLESS_PHASE, _HARMLESS_FADING = 0.15, 0.3
_LATE_TIMES = 3


def lateness(ladder: FrequencyAnalysis, signals: np.ndarray, frequencies: np.ndarray) -> float:
    """Above 1 if all phases lag alike, as when each pulse acts for less than its length."""
    turned = signals * np.exp(-1j * np.outer(frequencies, ladder.times))
    mean = turned.mean(axis=0) @ ladder.shots / ladder.shots.sum()
    noise = 1 / np.sqrt(len(signals) * ladder.shots.sum())
    return float(abs(np.angle(mean)) / max(_HARMLESS_PHASE, _DEVIATIONS * noise / abs(mean)))


def fading(ladder: FrequencyAnalysis, signals: np.ndarray) -> float:
    """Above 1 if the longest times have lost contrast."""
    shots = ladder.shots
    # Shot noise adds to a squared mean, and this takes it out.
    powers = (shots * np.abs(signals) ** 2 - 2) / (shots - 1)
    half = max(1, len(shots) // 2)
    early, late = powers[:, :half], powers[:, max(half, len(shots) - _LATE_TIMES) :]
    noise = np.sqrt(sum(part.var(ddof=1) / part.size for part in (early, late)))
    loss = early.mean() - late.mean()
    return float(loss / max(_HARMLESS_FADING * early.mean(), _DEVIATIONS * noise))
