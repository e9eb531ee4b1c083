"""Robust frequency estimation."""

import attrs
import numpy as np

_BEAM = 4
_MIN_CONTRAST = 0.05


@attrs.frozen(eq=False)
class Frequencies:
    """For each signal: its frequency, the standard deviation of that, and its amplitude."""

    values: np.ndarray
    deviations: np.ndarray
    contrasts: np.ndarray


@attrs.frozen(eq=False)
class FrequencyAnalysis:
    """Finds w from noisy, biased samples of exp(i w t) at geometrically growing times.

    Each time fixes w up to multiples of 2 pi / t, and the shorter times choose the multiple. Errors
    below about a radian in every phase do no harm, so w is found to about 1 / (the longest time).
    A few runner-up multiples are carried along, so that later times can overrule one bad phase.

    Attributes:
        times: Growing, by a factor of at most 2.
        shots: At each time, for each of the cosine and the sine.
        centre: The frequencies are within 2 / times[0] of this.
    """

    times: np.ndarray
    shots: np.ndarray
    centre: float

    def estimate(self, signals: np.ndarray) -> Frequencies:
        """Takes mean cosine + i mean sine: a row for each signal, a column for each time."""
        signals = signals * np.exp(-1j * self.centre * self.times)
        beam = np.angle(signals[:, :1]) / self.times[0]
        for level in range(1, len(self.times)):
            beam = self._branches(signals[:, : level + 1], beam)
        values = beam[:, 0]
        leverage, share = self.shots * self.times, self.shots / self.shots.sum()
        for _ in range(3):
            turned = signals * np.exp(-1j * values[:, None] * self.times)
            contrasts = np.maximum(turned.real @ share, _MIN_CONTRAST)
            # A weak field or a lopsided readout adds a constant, which would bias the last phases.
            constant = np.exp(-1j * (self.centre + values[:, None]) * self.times)
            offsets = ((turned - contrasts[:, None]) * constant.conj()) @ share
            turned -= offsets[:, None] * constant
            step = turned.imag @ leverage / (contrasts * (leverage @ self.times))
            values = values + np.clip(step, -1 / self.times[-1], 1 / self.times[-1])
        # What shot noise leaves of the scatter across the signal is the protocol's own wobble.
        noise = (1 - np.minimum(contrasts, 1)[:, None] ** 2 / 4) / self.shots
        wobble = np.maximum((turned.imag**2 - noise).mean(axis=1, keepdims=True), 0)
        deviations = np.sqrt((noise + wobble) @ leverage**2) / (contrasts * (leverage @ self.times))
        return Frequencies(self.centre + values, deviations, contrasts)

    def _branches(self, signals: np.ndarray, beam: np.ndarray) -> np.ndarray:
        """The frequencies near the beam that fit the newest phase, the best overall first."""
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
