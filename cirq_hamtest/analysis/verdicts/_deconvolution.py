"""Removes preparation and readout errors from counts.

Under random Pauli frames those errors XOR a random string onto each syndrome. The reference shots
measure its distribution e, correlations included. With W the Walsh-Hadamard transform on n bits,

    observed(s) = sum over u of e(u) p(s ^ u),    so    p = W(W observed / W e) / 2^n.

Distributions, events and their transforms are arrays of shape (2^n,).
"""

import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import normal_quantile, poisson_upper
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._dense import walsh

# Each array then takes 8 MB, and every further bit doubles the time and the memory.
MAX_BITS = 20
# Dividing by a Walsh coefficient below this is far from linear in the counts.
MIN_CONTRAST = 0.25

Frames = Sequence[Counts]


def spectrum(frames: Frames) -> np.ndarray:
    """The Walsh transform of the frequencies in all frames together."""
    counts = Counts.total(frames)
    return walsh(np.bincount(counts.numbers, counts.frequencies / counts.shots, 2**counts.width))


class Channel:
    """The errors of one way to prepare and measure, as its reference frames show them."""

    def __init__(self, reference: Frames) -> None:
        self.reference = reference
        self.shots = sum(counts.shots for counts in reference)
        measured = spectrum(reference)
        self.contrast = float(measured.min())
        # The floor keeps the division finite. It acts only below the contrast that is accepted.
        self._spectrum = q = np.maximum(measured, MIN_CONTRAST / 2)
        # A measured q has the variance v = (1 - q^2) / shots, which biases 1 / q by v / q^3.
        self._inverse = 1 / q - (1 - q**2) / (self.shots * q**3)

    def distribution(self, frames: Frames) -> np.ndarray:
        """The estimated distribution before the errors. Entries can be negative."""
        return walsh(spectrum(frames) * self._inverse) / len(self._inverse)

    def rate(self, event: np.ndarray, weighted: Sequence[tuple[float, Frames]]) -> "CorrectedRate":
        """Estimates a weighted sum of an event's error-free rates in several batches.

        The rate is the mean over shots of score = W(W event / W e) / 2^n. The reference's own
        shot noise enters by the delta method.

        Args:
            event: Whether each syndrome belongs to it.
            weighted: Each batch's weight, and its counts in the reference's frames.
        """
        transformed = walsh(event.astype(float)) / len(event)
        score = walsh(transformed * self._inverse)
        mixture = sum(weight * spectrum(frames) for weight, frames in weighted)
        sensitivity = walsh(transformed * mixture / self._spectrum**2)

        means, variance = _frame_means(sensitivity, self.reference)
        values, step = means.mean() - means, 0.0
        for weight, frames in weighted:
            means, batch_variance = _frame_means(score, frames)
            values, variance = values + weight * means, variance + weight**2 * batch_variance
            step = max(step, abs(weight) * self._inverse.mean() / sum(c.shots for c in frames))
        return CorrectedRate(values, variance, step)


def _frame_means(score: np.ndarray, frames: Frames) -> tuple[np.ndarray, float]:
    """Each frame's mean score, and the variance that shot noise gives the mean of those."""
    moments = np.array(
        [[c.frequencies @ score[c.numbers] ** power / c.shots for power in (1, 2)] for c in frames]
    )
    variance = max(moments[:, 1].mean() - moments[:, 0].mean() ** 2, 0.0)
    return moments[:, 0], variance / sum(counts.shots for counts in frames)


@attrs.frozen(eq=False)
class CorrectedRate:
    """A corrected rate, with its error.

    Attributes:
        values: One estimate for each random frame, of shape (frames,). Their mean is the estimate.
        shot_variance: The variance of that mean from shot noise, the reference's included.
        step: How far one more event moves the mean.
    """

    values: np.ndarray
    shot_variance: float
    step: float

    @classmethod
    def average(cls, parts: Iterable["CorrectedRate"]) -> "CorrectedRate":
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
        """A one-sided error bar, from the larger of shot noise and the variance between frames.

        It is that of a Poisson count of k = variance / step^2 events: step * (upper limit - k).
        That is normal for many events, and not zero when none was seen. `hidden` is the most that
        a frame which was not drawn could hold.
        """
        frames = len(self.values)
        student = special.stdtrit(frames - 1, alpha) / normal_quantile(alpha)
        variance = max(self.shot_variance, student**2 * self.values.var(ddof=1) / frames)
        step = self.step + hidden / frames
        events = variance / step**2
        return float(step * (poisson_upper(events, math.log(alpha)) - events))
