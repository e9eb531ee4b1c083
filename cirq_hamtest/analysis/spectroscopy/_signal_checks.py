"""What oscillations that were taken for their frequencies say about the box.

`signals` is mean cosine + i mean sine, of shape (signals, times). Each statistic is divided by its
threshold, so a value above 1 is a failed check.
"""

import numpy as np

from cirq_hamtest.analysis.spectroscopy._frequency import FrequencyAnalysis

# A normal variable strays so many standard errors from its mean once in 16,000 draws.
THRESHOLD = 4.0
# Less than these moves no frequency by its error, and a weak field can leave as much.
_HARMLESS_PHASE, HARMLESS_DECAY = 0.15, 0.3
# Decay shows most at the last time, and averaging over a few lowers the noise.
_LATE_TIMES = 3


def phase_lag(analysis: FrequencyAnalysis, signals: np.ndarray, frequencies: np.ndarray) -> float:
    """Above 1 if all phases lag alike, as when each pulse acts for less than its length.

    The statistic is the phase of the mean, over all shots, of signal * exp(-i w t). `frequencies`
    holds w, of shape (signals,).
    """
    turned = signals * np.exp(-1j * np.outer(frequencies, analysis.times))
    mean = turned.mean(axis=0) @ analysis.shots / analysis.shots.sum()
    noise = 1 / np.sqrt(len(signals) * analysis.shots.sum())
    return float(abs(np.angle(mean)) / max(_HARMLESS_PHASE, THRESHOLD * noise / abs(mean)))


def squared_contrasts(signals: np.ndarray, shots: np.ndarray | int) -> np.ndarray:
    """Unbiased estimates of c^2, since the mean of |signal|^2 is c^2 + (2 - c^2) / shots."""
    return np.asarray((shots * np.abs(signals) ** 2 - 2) / (shots - 1))


def contrast_loss(analysis: FrequencyAnalysis, signals: np.ndarray) -> float:
    """Above 1 if the longest times have lost contrast.

    The statistic is the mean squared contrast c^2 at the early times, less that at the late ones.
    """
    shots = analysis.shots
    powers = squared_contrasts(signals, shots)
    half = max(1, len(shots) // 2)
    early, late = powers[:, :half], powers[:, max(half, len(shots) - _LATE_TIMES) :]
    noise = np.sqrt(sum(part.var(ddof=1) / part.size for part in (early, late)))
    loss = early.mean() - late.mean()
    return float(loss / max(HARMLESS_DECAY * early.mean(), THRESHOLD * noise))
