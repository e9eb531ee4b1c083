"""Whether the shots of one syndrome come from an amplitude, as they must if the box is unitary.

The outcome without any change and that syndrome span a qubit. A pure state leaves it pure, whatever
the time; decay and a wandering H do not.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.verdicts._deconvolution import Channel
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._shares import Share
from cirq_hamtest.paulis._labels import to_numbers

# The log of the likelihood ratio that names one cause without the other.
_CLEAR = 2.0


def shots_of(counts: Counts, outcome: np.ndarray) -> int:
    return int(counts.frequencies[(counts.bits == outcome).all(axis=1)].sum())


@attrs.frozen
class Axis:
    """One measurement of that qubit: its shots of 0 and of 1, and all shots."""

    zeros: int
    ones: int
    shots: int

    @classmethod
    def of(cls, counts: Counts, one: np.ndarray) -> "Axis":
        return cls(counts.shots - counts.nonzero, shots_of(counts, one), counts.shots)

    def largest_component(self, alpha: float) -> float:
        """An upper confidence limit on the size of the Bloch vector's component."""
        share = Share(max(self.zeros, self.ones), self.zeros + self.ones)
        return 2 * share.upper(alpha) - 1

    @property
    def mean(self) -> float:
        return (self.zeros - self.ones) / self.shots


def is_impure(axes: Sequence[Axis], alpha: float) -> bool:
    """From X, Y and Z. For a unitary box, true with probability at most `alpha`; proved."""
    return sum(axis.largest_component(alpha / 3) ** 2 for axis in axes) < 1


def named_by_growth(seen: int, if_linear: float, ratio: float) -> tuple[Cause, ...]:
    """Decay grows as t and wandering as t^2. Returns the likelier, or both if it is close.

    Args:
        seen: The events at a shorter time.
        if_linear: Those that decay would give.
        ratio: The shorter time over the longer.
    """
    for_wander = seen * math.log(ratio) + if_linear * (1 - ratio)
    causes = (Cause.DETUNING, Cause.DECAY) if for_wander > 0 else (Cause.DECAY, Cause.DETUNING)
    return causes[:1] if abs(for_wander) > _CLEAR else causes


def lacks_amplitude(
    syndrome: np.ndarray,
    batches: Sequence[Sequence[Counts]],
    stretch: float,
    quadratures: Sequence[tuple[Axis, Axis]],
    alpha: float,
) -> bool:
    """With errors in preparation and readout, and decay; measured.

    Whether the syndrome's rate has a part in t^2 that is over twice what its amplitude gives.

    Args:
        batches: Twirled frames at time 0, at a shorter time, and at the full time.
        stretch: The full time over the shorter.
        quadratures: For X and for Y, the measurement at time 0 and at the full time.
    """
    reference, shorter, longer = batches
    event = np.arange(2 ** len(syndrome)) == to_numbers(syndrome)
    scale = 1 / (1 - 1 / stretch)
    quadratic = Channel(reference).rate(event, [(scale, longer), (-scale * stretch, shorter)])
    margin = normal_quantile(alpha) * math.sqrt(2 / quadratures[0][0].shots)
    coherence = math.hypot(*(after.mean - before.mean for before, after in quadratures)) + margin
    contrast = (1 - Share.changed(reference).rate) * (1 - Share.changed(longer).rate)
    explained = coherence**2 / (4 * max(contrast, 0.05))
    return quadratic.mean - quadratic.margin(alpha) > 2 * explained
