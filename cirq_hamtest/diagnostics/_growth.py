"""Tests of how the loss grows with time. docs/methods derives the bounds.

The loss of a state is the probability that it has changed: 1 - |<psi| exp(-i H t) |psi>|^2. Times
are in units of 1 / norm_bound, and at most pi / 2.
"""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._proportions import Proportion, exceeds

# The factor by which a loss may pass its bound. A 2% error in a rate is a 1% error in a distance,
# and a box of fine Trotter steps should pass. A larger factor would hide weak faults.
LENIENCY = 1.02
# The same where preparation and readout err. It is larger because they are corrected only to first
# order.
_NOISY_LENIENCY = 1.1

# The candidate causes of each way to fail, the likelier first.
TOO_FAST = (Cause.RAMPS, Cause.BOUND)
TOO_SLOW = (Cause.DECAY, Cause.BOUND)
ABOVE_BOUND = (Cause.BOUND, Cause.DECAY)


@attrs.frozen
class Loss:
    """The measured loss of some states after one time.

    Attributes:
        tau: The time.
        frames: A histogram of syndromes for each state.
    """

    tau: float
    frames: Sequence[Counts]

    @property
    def share(self) -> Proportion:
        """The changed shots of all the states together."""
        return Proportion.changed(self.frames)

    @property
    def rates(self) -> np.ndarray:
        """The loss of each state, of shape (frames,)."""
        return np.array([frame.nonzero / frame.shots for frame in self.frames])


def least_later_loss(loss: Any, short: float, long: float) -> Any:
    """The least that a loss at the time `short` can grow to by the time `long`."""
    return loss * (math.sin(long) / math.sin(short)) ** 2


def most_later_loss(loss: Any, short: float, long: float) -> Any:
    """The most that it can grow to: the angle from the first state grows at most in proportion."""
    angle = long / short * np.arcsin(np.sqrt(loss))
    return np.sin(np.minimum(angle, np.pi / 2)) ** 2


def check_growth(short: Loss, long: Loss, offset: float, alpha: float) -> tuple[Cause, ...]:
    """Tests whether one fixed H within the norm bound can give both losses.

    For times tau1 < tau2, with k = (tau2 - offset) / (tau1 - offset), any such H has

        loss1 sin^2(tau2) / sin^2(tau1)  <=  loss2  <=  sin^2(k arcsin sqrt(loss1)).

    So has the mean loss of several states, if both times have the same states in equal shares.

    Args:
        offset: Every pulse may act for less than its length by one amount, of up to this.
        alpha: The proved bound on the chance that each of the two inequalities fails falsely.

    Returns:
        The candidate causes if the check fails, and nothing if it passes.
    """

    def most_later(rate: np.ndarray) -> np.ndarray:
        return LENIENCY * most_later_loss(rate, short.tau - offset, long.tau - offset)

    def most_earlier(rate: np.ndarray) -> np.ndarray:
        return LENIENCY * rate / least_later_loss(1.0, short.tau, long.tau)

    if exceeds(long.share, most_later, short.share, alpha):
        return TOO_FAST
    if exceeds(short.share, most_earlier, long.share, alpha):
        return TOO_SLOW
    return ()


def is_above_bound(loss: Loss, alpha: float) -> bool:
    """Tests whether the loss is above sin^2(tau), the most that the norm bound allows."""
    return loss.share.lower(alpha) > math.sin(loss.tau) ** 2


def check_noisy_growth(
    reference: Loss, short: Loss, long: Loss, offset: float, alpha: float
) -> tuple[Cause, ...]:
    """As `check_growth`, for a device with errors in preparation and readout. Decay passes.

    With the reference's loss subtracted from each, and S the share of its shots that are unchanged,

        loss2 - k^2 loss1  <=  0    and    loss2 - k loss1  <=  S sin^2(tau2).

    Each is a one-sided t-test over the frames, whose variance is the larger of the shot noise and
    the variance between frames. Its error rate is measured, not proved.
    """
    survival = 1 - reference.share.rate

    def is_above(level: float, weight: float) -> bool:
        """Whether the long loss, less `weight` times the short one, is above the level."""
        weighted = [(1.0, long), (-weight, short), (weight - 1, reference)]
        values = np.sum([factor * loss.rates for factor, loss in weighted], axis=0)
        shot_noise = sum(factor**2 * variance(loss.share) for factor, loss in weighted)
        between_frames = values.var(ddof=1) / len(values)
        quantile = -special.stdtrit(len(values) - 1, alpha)
        return bool(
            values.mean() - quantile * max(shot_noise, between_frames) ** 0.5 > level * survival
        )

    stretch = (long.tau - offset) / (short.tau - offset)
    if is_above(0.0, _NOISY_LENIENCY * stretch**2):
        return TOO_FAST
    # All of the short loss could be decay, which grows in proportion.
    return ABOVE_BOUND if is_above(_NOISY_LENIENCY * math.sin(long.tau) ** 2, stretch) else ()


def variance(share: Proportion) -> float:
    """The variance of the rate p of N shots: (p (1 - p) + 1 / N) / N, which is never zero."""
    return (share.rate * (1 - share.rate) + 1 / share.shots) / share.shots
