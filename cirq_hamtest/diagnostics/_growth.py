"""How the chance that a state has changed may grow with time. docs/methods.md derives the bounds.

Times are in units of 1 / norm_bound, and at most pi / 2.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._shares import Share, exceeds

# Growth that is off by less than this moves no answer, as in a box of fine Trotter steps.
LENIENCY = 1.02
# The same where preparation and readout err, and the correction for them is only of first order.
_NOISY_LENIENCY = 1.1

TOO_FAST = (Cause.RAMPS, Cause.BOUND)
TOO_SLOW = (Cause.DECAY, Cause.BOUND)
ABOVE_BOUND = (Cause.BOUND, Cause.DECAY)


@attrs.frozen
class Loss:
    """The syndromes of some states after one time, a histogram for each state."""

    tau: float
    frames: Sequence[Counts]

    @property
    def share(self) -> Share:
        return Share.changed(self.frames)

    @property
    def rates(self) -> np.ndarray:
        return np.array([frame.nonzero / frame.shots for frame in self.frames])


def growth_alarm(short: Loss, long: Loss, offset: float, alpha: float) -> tuple[Cause, ...]:
    """The likely causes if no fixed H within the bound gives both losses; proved.

    Each of the two alarms is false with probability at most `alpha`. A pulse may act for up to
    `offset` less than its length.
    """
    stretch = (long.tau - offset) / (short.tau - offset)

    def most_later(rate: np.ndarray) -> np.ndarray:
        angle = stretch * np.arcsin(np.sqrt(rate))
        return LENIENCY * np.sin(np.minimum(angle, np.pi / 2)) ** 2

    def most_earlier(rate: np.ndarray) -> np.ndarray:
        return LENIENCY * rate * (math.sin(short.tau) / math.sin(long.tau)) ** 2

    if exceeds(long.share, most_later, short.share, alpha):
        return TOO_FAST
    if exceeds(short.share, most_earlier, long.share, alpha):
        return TOO_SLOW
    return ()


def is_above_bound(loss: Loss, alpha: float) -> bool:
    return loss.share.lower(alpha) > math.sin(loss.tau) ** 2


def noisy_growth_alarm(
    reference: Loss, short: Loss, long: Loss, offset: float, alpha: float
) -> tuple[Cause, ...]:
    """As `growth_alarm`, with errors in preparation and readout; measured. Decay is allowed."""
    survival = 1 - reference.share.rate

    def is_above(level: float, weight: float) -> bool:
        """Whether the long loss, less `weight` times the short one, is above the level."""
        weighted = [(1.0, long), (-weight, short), (weight - 1, reference)]
        values = np.sum([factor * loss.rates for factor, loss in weighted], axis=0)
        shot_noise = sum(factor**2 * variance(loss.share) for factor, loss in weighted)
        scatter = values.var(ddof=1) / len(values)
        deviations = -special.stdtrit(len(values) - 1, alpha)
        return bool(values.mean() - deviations * max(shot_noise, scatter) ** 0.5 > level * survival)

    stretch = (long.tau - offset) / (short.tau - offset)
    if is_above(0.0, _NOISY_LENIENCY * stretch**2):
        return TOO_FAST
    # All of the short loss could be decay, which grows in proportion.
    return ABOVE_BOUND if is_above(_NOISY_LENIENCY * math.sin(long.tau) ** 2, stretch) else ()


def variance(share: Share) -> float:
    """Of its rate, and not zero when no event was seen."""
    return (share.rate * (1 - share.rate) + 1 / share.shots) / share.shots
