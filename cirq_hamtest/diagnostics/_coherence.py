"""Tests whether the shots of one syndrome come from an amplitude, as under a unitary box.

The zero syndrome and one other span a two-level subspace, which is treated as a qubit. A unitary
box leaves that qubit pure at any time. Decay and quasi-static detuning leave it mixed.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.verdicts._deconvolution import Channel
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._proportions import Proportion
from cirq_hamtest.paulis._labels import to_numbers

# The log-likelihood ratio above which one cause is named without the other: odds of about 7 to 1. A
# higher one would name the wrong cause less often, and both causes more often.
_CLEAR = 2.0
# A floor on the contrast, which is a divisor: it keeps the result finite when all shots change.
_MIN_CONTRAST = 0.05


def shots_of(counts: Counts, outcome: np.ndarray) -> int:
    """The number of shots that gave `outcome`, an array of bits of shape (width,)."""
    return int(counts.frequencies[(counts.bits == outcome).all(axis=1)].sum())


@attrs.frozen
class BlochComponent:
    """A measurement of that qubit along one axis.

    Attributes:
        zeros: The shots that gave 0.
        ones: The shots that gave 1.
        shots: All shots, including those that fell outside the subspace.
    """

    zeros: int
    ones: int
    shots: int

    @classmethod
    def of(cls, counts: Counts, one: np.ndarray) -> "BlochComponent":
        return cls(counts.shots - counts.nonzero, shots_of(counts, one), counts.shots)

    def largest_component(self, alpha: float) -> float:
        """An upper confidence limit on the size of the Bloch vector's component."""
        share = Proportion(max(self.zeros, self.ones), self.zeros + self.ones)
        return 2 * share.upper(alpha) - 1

    @property
    def mean(self) -> float:
        """The expectation value, in which shots outside the subspace count as 0."""
        return (self.zeros - self.ones) / self.shots


def is_impure(axes: Sequence[BlochComponent], alpha: float) -> bool:
    """Tests whether the Bloch vector is shorter than 1, from its X, Y and Z components.

    The test is x^2 + y^2 + z^2 < 1, with each component at its upper limit of confidence 1 - alpha
    / 3. For a unitary box it is proved to be true with probability at most `alpha`.
    """
    return sum(axis.largest_component(alpha / 3) ** 2 for axis in axes) < 1


def causes_from_growth(seen: int, if_linear: float, ratio: float) -> tuple[Cause, ...]:
    """Tells decay, whose rate grows as t, from quasi-static detuning, whose rate grows as t^2.

    At the shorter time the events are Poisson, with mean `if_linear` under decay and `ratio *
    if_linear` under detuning. The log-likelihood ratio of detuning to decay is

        seen log(ratio) + if_linear (1 - ratio).

    Args:
        seen: The events at the shorter time.
        if_linear: The events that decay would give there.
        ratio: The shorter time over the longer.

    Returns:
        The likelier cause, followed by the other if the evidence is weak.
    """
    return detuning_or_decay(seen * math.log(ratio) + if_linear * (1 - ratio))


def detuning_or_decay(log_likelihood_ratio: float) -> tuple[Cause, ...]:
    """The likelier cause, and then the other if the ratio of detuning to decay is near 1."""
    causes = (
        (Cause.DETUNING, Cause.DECAY) if log_likelihood_ratio > 0 else (Cause.DECAY, Cause.DETUNING)
    )
    return causes[:1] if abs(log_likelihood_ratio) > _CLEAR else causes


def lacks_amplitude(
    syndrome: np.ndarray,
    batches: Sequence[Sequence[Counts]],
    stretch: float,
    quadratures: Sequence[tuple[BlochComponent, BlochComponent]],
    alpha: float,
) -> bool:
    """Tests whether a syndrome is more frequent than its amplitude explains, on a noisy device.

    With r(t) the syndrome's rate, corrected for preparation and readout, and s the stretch, the
    part of the rate that grows as t^2 is (r(t) - s r(t / s)) / (1 - 1 / s). Decay drops out of
    that. An amplitude explains a rate of (<X>^2 + <Y>^2) / (4 contrast). The test is that the first
    is over twice the second. It uses normal approximations, so its error rate is measured, not
    proved.

    Args:
        syndrome: Its bits, of shape (width,).
        batches: The histograms of twirled frames at time 0, at a shorter time, and at the full
            time.
        stretch: The full time over the shorter.
        quadratures: For X and for Y, the measurement at time 0 and at the full time.
    """
    reference, shorter, longer = batches
    event = np.arange(2 ** len(syndrome)) == to_numbers(syndrome)
    scale = 1 / (1 - 1 / stretch)
    quadratic = Channel(reference).rate(event, [(scale, longer), (-scale * stretch, shorter)])
    # Each quadrature is a difference of two means, whose variances are at most 1 / shots.
    margin = normal_quantile(alpha) * math.sqrt(2 / quadratures[0][0].shots)
    coherence = math.hypot(*(after.mean - before.mean for before, after in quadratures)) + margin
    contrast = (1 - Proportion.changed(reference).rate) * (1 - Proportion.changed(longer).rate)
    explained = coherence**2 / (4 * max(contrast, _MIN_CONTRAST))
    # The factor 2 is a safety margin, since the contrast is only an approximate correction.
    return quadratic.mean - quadratic.margin(alpha) > 2 * explained
