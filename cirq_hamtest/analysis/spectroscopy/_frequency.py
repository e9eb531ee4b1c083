"""Robust frequency estimation."""

import attrs
import numpy as np

# The candidates that the beam search keeps. More survive more bad phases, and take more time.
_BEAM = 4
# Errors are divided by the contrast, so this floor keeps those of a lost signal finite.
_MIN_CONTRAST = 0.05
# The search ends within about a radian of the best phase. A step takes a phase error x to one of
# order x^3, so three leave far less than the shot noise.
_REFINEMENTS = 3


@attrs.frozen(eq=False)
class Frequencies:
    """Frequencies, their standard errors, and the signals' amplitudes. Each is (signals,)."""

    values: np.ndarray
    standard_errors: np.ndarray
    contrasts: np.ndarray


@attrs.frozen(eq=False)
class FrequencyAnalysis:
    """Finds w from noisy, biased samples of exp(i w t) at geometrically growing times.

    Each time fixes w up to multiples of 2 pi / t, and the shorter times choose the multiple. Errors
    below about a radian in every phase do no harm, so w is found to about 1 / (the longest time).
    A few runner-up multiples are carried along, so that later times can overrule one bad phase.

    Attributes:
        times: Of shape (times,), and growing, by a factor of at most 2.
        shots: At each time, for each of the cosine and the sine.
        centre: The frequencies are within 2 / times[0] of this.
    """

    times: np.ndarray
    shots: np.ndarray
    centre: float

    def estimate(self, signals: np.ndarray) -> Frequencies:
        """Fits c exp(i w t) + a constant to each signal.

        With N shots at time t, and the variance v of the signal's phase quadrature there,

            standard error of w = sqrt(sum of v (N t)^2) / (c * sum of N t^2).

        The long times fix w, so if the signal has faded by then, c is its contrast there.

        Args:
            signals: Mean cosine + i mean sine, of shape (signals, times).
        """
        signals = signals * np.exp(-1j * self.centre * self.times)
        beam = np.angle(signals[:, :1]) / self.times[0]
        for level in range(1, len(self.times)):
            beam = self._branches(signals[:, : level + 1], beam)
        values = beam[:, 0]
        leverage, share = self.shots * self.times, self.shots / self.shots.sum()
        for _ in range(_REFINEMENTS):
            turned = signals * np.exp(-1j * values[:, None] * self.times)
            contrasts = np.maximum(turned.real @ share, _MIN_CONTRAST)
            # A weak field or a lopsided readout adds a constant, which would bias the last phases.
            constant = np.exp(-1j * (self.centre + values[:, None]) * self.times)
            offsets = ((turned - contrasts[:, None]) * constant.conj()) @ share
            turned -= offsets[:, None] * constant
            step = turned.imag @ leverage / (contrasts * (leverage @ self.times))
            values = values + np.clip(step, -1 / self.times[-1], 1 / self.times[-1])
        # The variance at right angles to the signal: shot noise, averaged over the phase, and any
        # excess, which comes from the protocol's own approximations.
        noise = (1 - np.minimum(contrasts, 1)[:, None] ** 2 / 4) / self.shots
        excess = np.maximum((turned.imag**2 - noise).mean(axis=1, keepdims=True), 0)
        information = leverage * self.times
        late_contrasts = turned.real @ information / information.sum()
        curvatures = np.clip(late_contrasts, _MIN_CONTRAST, contrasts) * information.sum()
        standard_errors = np.sqrt((noise + excess) @ leverage**2) / curvatures
        return Frequencies(self.centre + values, standard_errors, contrasts)

    def _branches(self, signals: np.ndarray, beam: np.ndarray) -> np.ndarray:
        """The frequencies near the beam that fit the newest phase, the best overall first.

        The beam and the result have the shape (signals, candidates).
        """
        times, shots = self.times[: signals.shape[1]], self.shots[: signals.shape[1]]
        phase = np.angle(signals[:, -1:])
        nearest = np.rint((beam * times[-1] - phase) / (2 * np.pi))
        turns = np.sort(np.concatenate([nearest - 1, nearest, nearest + 1], axis=1), axis=1)
        candidates = (phase + 2 * np.pi * turns) / times[-1]
        # A candidate is only as precise as the newest phase, so that phase's weight is left out.
        turned = signals[:, None, :-1] * np.exp(-1j * candidates[..., None] * times[:-1])
        scores = turned.real @ shots[:-1]
        scores[:, 1:][np.diff(turns, axis=1) == 0] = -np.inf
        best = np.argsort(-scores, axis=1, kind="stable")[:, :_BEAM]
        return np.take_along_axis(candidates, best, axis=1)
