"""A loss of contrast in the few signals whose field lies along one axis of one qubit.

Quasi-static detuning dephases only those, and at times their contrast comes back. So a mean over
all signals, or over the last times, can miss it.
"""

import math

import attrs
import numpy as np

from cirq_hamtest.analysis.spectroscopy._signal_checks import (
    HARMLESS_DECAY,
    THRESHOLD,
    squared_contrasts,
)

# In standard errors: a dip that is worth more shots. Most that fail their check reach this.
_HINT = 2.5
# The rates that are tried, from where no time shows a loss to where the shortest has lost all.
_RATES = 200
# The squared contrasts at time 0 that are tried, in steps below their noise.
_STARTS = np.linspace(0.05, 1, 39)


@attrs.frozen(eq=False)
class Contrasts:
    """The mean squared contrast of some signals, at several times. Each array is (times,).

    Attributes:
        shots: Of each signal, for each of the cosine and the sine.
        signals: How many are averaged.
    """

    times: np.ndarray
    values: np.ndarray
    shots: np.ndarray
    signals: int

    @classmethod
    def of(cls, times: np.ndarray, shots: np.ndarray, signals: np.ndarray) -> "Contrasts":
        """`signals` is mean cosine + i mean sine, of shape (signals, times)."""
        return cls(times, squared_contrasts(signals, shots).mean(axis=0), shots, len(signals))

    def variances(self, values: np.ndarray | float) -> np.ndarray:
        """Of the estimates, if the squared contrasts were these, and at the worst phase."""
        values = np.clip(values, 0, 1)
        each = 4 * values * (1 - values / 2) / self.shots + 4 / self.shots**2
        return np.asarray(each / self.signals)

    def __add__(self, other: "Contrasts") -> "Contrasts":
        times, values = np.r_[self.times, other.times], np.r_[self.values, other.values]
        return Contrasts(times, values, np.r_[self.shots, other.shots], self.signals)


@attrs.frozen(eq=False)
class Dip:
    """The time at which a series of contrasts is furthest below its start.

    Attributes:
        start: The mean squared contrast over the first half of the times, up to the dip.
        start_variance: That mean's variance.
        index: Of the time in `series`.
        harmless: The share of `start` that a sound box can lose.
    """

    series: Contrasts
    start: float
    start_variance: float
    index: int
    harmless: float

    @classmethod
    def deepest(cls, series: Contrasts, tilt: float) -> "Dip":
        """The most significant dip, where H tilts the probe's axis by up to arcsin(`tilt`).

        A tilted probe leaves the equator, and on one qubit so loses up to sin^2(2 angle) of c^2.
        """
        harmless = max(HARMLESS_DECAY, math.sin(2 * math.asin(min(tilt, 0.5**0.5))) ** 2)
        dips = []
        for index in range(1, len(series.times)):
            early = slice(min(index, len(series.times) // 2))
            start = float(series.values[early].mean())
            variances = series.variances(start)[early]
            dips.append(cls(series, start, variances.mean() / len(variances), index, harmless))
        return max(dips, key=lambda dip: dip.significance)

    @property
    def significance(self) -> float:
        """The loss in standard errors; 0 if it is harmless."""
        return self._significance(self.series, self.index)

    @property
    def is_a_hint(self) -> bool:
        return self.significance > _HINT

    def is_confirmed_by(self, fresh: Contrasts) -> bool:
        """Whether fresh shots show the loss too. Their last time must be the dip's."""
        return self._significance(fresh, -1) > THRESHOLD

    def _significance(self, contrasts: Contrasts, index: int) -> float:
        loss = self.start - float(contrasts.values[index])
        if loss < self.harmless * self.start:
            return 0.0
        return loss / math.sqrt(self.start_variance + contrasts.variances(self.start)[index])


def evidence_of_detuning(contrasts: Contrasts) -> float:
    """The log-likelihood ratio of quasi-static detuning to decay, each at its best rate r.

    The squared contrast falls from a free start, as exp(-r t) under decay, as exp(-(r t)^2) under a
    Gaussian detuning, and as cos^2(r t) under one that takes two values.
    """
    times = contrasts.times
    phases = np.outer(np.geomspace(0.1 / times.max(), 3 / times.min(), _RATES), times)

    def misfit(shapes: np.ndarray) -> float:
        expected = np.multiply.outer(_STARTS, shapes)
        variances = contrasts.variances(expected)
        terms = (contrasts.values - expected) ** 2 / variances + np.log(variances)
        return float(terms.sum(axis=-1).min())

    detuned = min(misfit(np.exp(-(phases**2))), misfit(np.cos(phases) ** 2))
    return (misfit(np.exp(-phases)) - detuned) / 2
