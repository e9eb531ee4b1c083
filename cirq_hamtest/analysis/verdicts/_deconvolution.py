"""Removes preparation and readout errors from counts.

Under random Pauli frames those errors XOR a random string onto each syndrome. The reference shots
measure its distribution, correlations included, and dividing Walsh transforms undoes it.
"""

import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import normal_quantile, poisson_upper
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._dense import walsh

MAX_BITS = 20
# Dividing by a Walsh coefficient below this is no longer close to linear in the counts.
MIN_CONTRAST = 0.25

Frames = Sequence[Counts]


def spectrum(frames: Frames) -> np.ndarray:
    counts = Counts.total(frames)
    return walsh(np.bincount(counts.numbers, counts.frequencies / counts.shots, 2**counts.width))


class Channel:
    """The errors of one way to prepare and measure, as its reference frames show them."""

    def __init__(self, reference: Frames) -> None:
        self.reference = reference
        self.shots = sum(counts.shots for counts in reference)
        measured = spectrum(reference)
        self.contrast = float(measured.min())
        self._spectrum = q = np.maximum(measured, MIN_CONTRAST / 2)
        # The second term takes out the leading bias of dividing by a noisy number.
        self._inverse = 1 / q - (1 - q**2) / (self.shots * q**3)

    def distribution(self, frames: Frames) -> np.ndarray:
        """The estimated distribution before the errors. Entries can be negative."""
        return walsh(spectrum(frames) * self._inverse) / len(self._inverse)

    def rate(self, event: np.ndarray, weighted: Sequence[tuple[float, Frames]]) -> "Estimate":
        """Estimates a weighted sum of an event's error-free rates in several batches."""
        transformed = walsh(event.astype(float)) / len(event)
        score = walsh(transformed * self._inverse)
        mixture = sum(weight * spectrum(frames) for weight, frames in weighted)
        sensitivity = walsh(transformed * mixture / self._spectrum**2)

        means, variance = _frame_means(sensitivity, self.reference)
        values, step = means.mean() - means, 0.0
        for weight, frames in weighted:
            means, spread = _frame_means(score, frames)
            values, variance = values + weight * means, variance + weight**2 * spread
            step = max(step, abs(weight) * self._inverse.mean() / sum(c.shots for c in frames))
        return Estimate(values, variance, step)


def _frame_means(score: np.ndarray, frames: Frames) -> tuple[np.ndarray, float]:
    """Each frame's mean score, and the variance that shot noise gives the mean of those."""
    moments = np.array(
        [[c.frequencies @ score[c.numbers] ** power / c.shots for power in (1, 2)] for c in frames]
    )
    spread = max(moments[:, 1].mean() - moments[:, 0].mean() ** 2, 0.0)
    return moments[:, 0], spread / sum(counts.shots for counts in frames)


@attrs.frozen(eq=False)
class Estimate:
    """A corrected rate, with its error.

    Attributes:
        values: One estimate for each random frame. Their mean is the estimate.
        shot_variance: The variance of that mean from shot noise, the reference's included.
        step: How far one more event moves the mean.
    """

    values: np.ndarray
    shot_variance: float
    step: float

    @classmethod
    def average(cls, parts: Iterable["Estimate"]) -> "Estimate":
        every = list(parts)
        return cls(
            np.concatenate([part.values for part in every]),
            sum(part.shot_variance for part in every) / len(every) ** 2,
            max(part.step for part in every) / len(every),
        )

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    def margin(self, alpha: float, hidden: float = 0.0) -> float:
        """A one-sided error bar, from the larger of shot noise and the scatter between frames.

        It is the bar of a Poisson count with that variance: normal for many events, and not zero
        when none was seen. `hidden` is the most that a frame which was not drawn could hold.
        """
        frames = len(self.values)
        student = special.stdtrit(frames - 1, alpha) / normal_quantile(alpha)
        variance = max(self.shot_variance, student**2 * self.values.var(ddof=1) / frames)
        step = self.step + hidden / frames
        events = variance / step**2
        return float(step * (poisson_upper(events, math.log(alpha)) - events))
