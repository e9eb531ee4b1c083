"""Proved bounds for a cycle with the intended circuit undone. docs/methods derives them.

What is left is W = exp(-iE). The distance d is the l2 norm of E, in radians, and the loss p_m is
the share of Bell samples of W^m that are not the identity. No bound on E's norm is assumed.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._rates import Rates

# The root mean square of a uniform phase. Some global phase leaves any E within this.
LARGEST_DISTANCE = math.pi / math.sqrt(3)
# Distances are ruled out cell by cell, each at its worst edge, so a coarser grid would lose power
# but stay valid. The cells are 0.2% wide, and start below the finest gap that a test accepts.
_EDGES = np.r_[0, np.geomspace(1e-7, LARGEST_DISTANCE, 8_000)]
_LEFT, _RIGHT = _EDGES[:-1], _EDGES[1:]

Interval = tuple[float, float]


@attrs.frozen
class CycleRates(Rates):
    """The loss after `tau` cycles, a whole number, on N = 2^`num_qubits` states.

    With y = tau d sqrt(N / 2), it obeys (2 / N) sin^2(y) <= p <= (tau d)^2, the first for y <= pi.
    For one cycle the first stays at its top, and p >= 1 - (1 - 2 d^2 / pi^2)^2 as well.
    """

    num_qubits: int

    longest = 1.0

    def low(self, tau: Any, distance: Any) -> Any:
        # Past 60 qubits the bound for few qubits says nothing, and the float would overflow.
        half = 2.0 ** (min(self.num_qubits, 60) - 1)
        distance = np.minimum(distance, LARGEST_DISTANCE)
        angle = tau * distance * math.sqrt(half)
        share = 2 * (distance / math.pi) ** 2
        once = np.maximum(np.sin(np.minimum(angle, math.pi / 2)) ** 2 / half, share * (2 - share))
        repeated = np.where(angle < math.pi, np.sin(angle) ** 2 / half, 0.0)
        return np.where(np.equal(tau, 1), once, repeated)[()]

    def high(self, tau: Any, distance: Any) -> Any:
        return np.minimum((tau * distance) ** 2, 1.0)

    def cap(self, tau: Any) -> Any:
        return np.ones_like(tau, float)[()]


@attrs.frozen
class RepeatedLosses:
    """Confidence limits on the loss after several numbers of cycles, one of which is 1."""

    rates: CycleRates
    limits: Mapping[int, Interval]

    def narrowed(self, centres: Mapping[int, float], factor: float) -> "RepeatedLosses":
        """About what so many times the shots would give, if the losses are these."""
        scale = 1 / math.sqrt(factor)
        limits = {}
        for cycles, (low, high) in self.limits.items():
            centre = centres[cycles]
            limits[cycles] = centre - scale * (centre - low), centre + scale * (high - centre)
        return RepeatedLosses(self.rates, limits)

    def _least(self, cycles: int) -> np.ndarray:
        """The least loss in each cell. The bound rises and then falls, so that is at an edge."""
        return np.minimum(self.rates.low(cycles, _LEFT), self.rates.low(cycles, _RIGHT))

    def fits_a_unitary(self) -> bool:
        """Whether the bounds allow all these losses at some one distance."""
        fits = [
            (self._least(cycles) <= high) & (self.rates.high(cycles, _RIGHT) >= low)
            for cycles, (low, high) in self.limits.items()
        ]
        return bool(np.all(fits, axis=0).any())

    def with_decay(self) -> Interval:
        """The distances of the cycle's coherent part, if it may decohere as well.

        Decay only adds to the loss of one cycle. With q = 1 - p, it never makes q_m rise with m,
        and to first order it multiplies q_1^m and q_m alike, so that their difference is coherent.
        For a unitary cycle all this is proved, and otherwise it is measured.
        """
        below_loss = self._least(1) <= max(self.limits[1][1], 0.0)
        fits = below_loss.copy()
        for cycles, (_, high) in self.limits.items():
            if cycles > 1:
                fits &= self._fits_growth(cycles)
            for fewer, (earlier, _) in self.limits.items():
                if fewer < cycles:
                    fits &= self.rates.high(fewer, _RIGHT) >= earlier - high
        if not fits.any():
            return 0.0, float(_RIGHT[below_loss][-1])
        return float(_LEFT[fits][0]), float(_RIGHT[fits][-1])

    def _fits_growth(self, cycles: int) -> np.ndarray:
        """Whether each cell can give the measured q_1^m - q_m."""
        once_low, once_high = np.clip(self.limits[1], 0, 1)
        low, high = self.limits[cycles]
        survival = (1 - once_high) ** cycles
        measured = survival - (1 - low), (1 - once_low) ** cycles - (1 - high)
        most_loss = self.rates.high(cycles, _RIGHT)
        most = (1 - self._least(1)) ** cycles - (1 - most_loss)
        least = (1 - self.rates.high(1, _RIGHT)) ** cycles - (1 - self._least(cycles))
        # An error can undo another error, or the coherent part. Its chance is at most the loss.
        undone = cycles * once_high * ((cycles - 1) * once_high / 2 + most_loss)
        least = np.minimum(survival * least, least) - undone
        return np.asarray((np.maximum(most, 0) >= measured[0]) & (least <= measured[1]))
