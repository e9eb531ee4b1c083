"""The search for a weak term of H whose phase advances at unknown steps.

Let a term with the complex amplitude c turn by alpha in each layer, and by beta in each moment of
pulses. To first order it changes a measured mean by

    2 Re c sum_k G_k exp(i (k alpha + m_k beta)),

where G_k is the response to the term in layer k alone, after m_k moments of pulses. Under random
pulses the G_k have random signs. So every circuit is equally sensitive at all steps, and the score
at all of them is one Fourier transform.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft

# The grid is so many times as fine as a peak is wide, which loses a tenth of its height at most.
_OVERSAMPLING = 3
# Steps of Gauss and Newton's method. From within a sixth of a peak, two or three are enough.
_REFINEMENTS = 4
# A strong term raises two ridges with up to this many peaks, and lies where they cross.
_CANDIDATES = 600
# A peak that is below this, and below half of the highest, is not worth an exact look.
_LEAST_HEIGHT = 25.0
# A fit at an eighth of the depth leaves the steps open by about so many widths of a peak.
_NEARBY_WIDTHS = 4
# The two ridges cross at a small angle, so a peak reaches so many times 2π / depth.
_PEAK_WIDTHS = 4
# Each ridge has a few hundred other peaks. One of those leads the true one by this much chi-square
# less than once in a hundred times that the two are close.
CLEAR_LEAD = 10.0
# A few dozen circuits give some steps only this share of the average information.
_LEAST_SHARE = 0.75


class Responses(NamedTuple):
    """One stage's part.

    Attributes:
        values: Shape (layers, rows, means): each G_k.
        pulses: Shape (layers, rows): each m_k.
        residuals: Shape (rows, means): measured less predicted.
        weights: The same shape: one over their variances.
    """

    values: np.ndarray
    pulses: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray

    def sums(self, steps: np.ndarray) -> np.ndarray:
        """Shape (rows of the steps, rows x means): each mean's sum over k."""
        # Rows differ only in whether a pulse prepares them.
        earlier = np.array([np.arange(len(self.pulses)), self.pulses[:, 0]])
        offsets, which = np.unique(self.pulses[0] - self.pulses[0, 0], return_inverse=True)
        by_mean = np.repeat(which, self.values.shape[2])
        turns = np.exp(1j * steps @ earlier).astype(self.values.dtype)
        sums = turns @ self.values.reshape(len(self.values), -1)
        return np.asarray(sums * np.exp(1j * steps[:, 1:] * offsets).take(by_mean, axis=1))

    def without(self, amplitude: complex) -> "Responses":
        """As if the predictions lacked a term of this amplitude, at steps of 0."""
        change = 2 * (amplitude * self.values.sum(axis=0)).real
        return self._replace(residuals=self.residuals + change)


class Peak(NamedTuple):
    """The best term near some steps.

    Attributes:
        amplitude: Its c.
        steps: Its alpha and beta.
        covariance: Of the real and the imaginary part of c, and of those steps.
        gain: The fall in chi-square.
        reduced_chi_square: Of what is left.
    """

    amplitude: complex
    steps: np.ndarray
    covariance: np.ndarray
    gain: float
    reduced_chi_square: float


@attrs.frozen(eq=False, slots=False)
class Spectrum:
    """The score test of one term, at every pair of steps."""

    parts: Sequence[Responses]

    @functools.cached_property
    def _extent(self) -> tuple[int, int]:
        layers = max(len(part.values) for part in self.parts)
        return layers, 1 + max(int(part.pulses.max()) for part in self.parts)

    @property
    def choices(self) -> int:
        """About how many independent tests that is."""
        return _OVERSAMPLING * math.prod(self._extent)

    @functools.cached_property
    def information(self) -> float:
        """On either part of c, on average over the steps."""
        each = (2 * (np.abs(p.values) ** 2).sum(axis=0) * p.weights for p in self.parts)
        return max(float(sum(map(np.sum, each))), 1.0)

    @functools.cached_property
    def statistics(self) -> np.ndarray:
        """The fall in chi-square at each point of the grid of steps, by that information."""
        scores = np.zeros(self._extent, np.complex64)
        for values, pulses, residuals, weights in self.parts:
            own = 2 * np.einsum("krm,rm->kr", values, weights * residuals)
            np.add.at(scores, (np.arange(len(own))[:, None], pulses), own)
        shape = [scipy.fft.next_fast_len(_OVERSAMPLING * size) for size in self._extent]
        transformed = scipy.fft.ifft2(scores, shape, norm="forward")
        return np.asarray((transformed.real**2 + transformed.imag**2) / self.information)

    def largest_amplitude(self, standard_errors: float) -> float:
        """The largest |c| that is within so many standard errors of its estimate at some steps."""
        margin = standard_errors / math.sqrt(_LEAST_SHARE)
        return (math.sqrt(self.statistics.max()) + margin) / math.sqrt(self.information)

    @functools.cached_property
    def _measured(self) -> tuple[np.ndarray, np.ndarray]:
        residuals = np.concatenate([part.residuals.ravel() for part in self.parts])
        return residuals, np.concatenate([part.weights.ravel() for part in self.parts])

    @property
    def chi_square(self) -> float:
        """Without the term."""
        residuals, weights = self._measured
        return float(weights @ residuals**2)

    def gains(self, steps: np.ndarray) -> np.ndarray:
        """The exact fall in chi-square at each row of these steps."""
        residuals, weights = self._measured
        sums = np.concatenate([part.sums(steps) for part in self.parts], axis=1)
        scores, even, odd = 2 * sums @ (weights * residuals), np.abs(sums) ** 2, sums**2
        # The information on c is `even` plus and minus |`odd`|, along two axes.
        even, odd = 2 * even @ weights + 1, 2 * odd @ weights
        explained = even * np.abs(scores) ** 2 - (odd.conj() * scores**2).real
        return np.asarray(explained / (even**2 - np.abs(odd) ** 2))

    def lead(self, own: np.ndarray) -> float:
        """By how much chi-square these steps beat those of any other peak."""
        steps, gains = candidates([self])
        reach = min(_PEAK_WIDTHS * 2 * math.pi / self._extent[0], math.pi / 2)
        is_other = (np.abs(wrapped(steps - own)) > reach).any(axis=1)
        return float(self.gains(own[None])[0] - gains[is_other].max(initial=0))

    def refined(self, steps: np.ndarray) -> Peak:
        (residuals, weights), amplitude = self._measured, 0j
        for _ in range(_REFINEMENTS + 1):
            sums, *by_steps = np.concatenate(
                [_with_derivatives(x, steps) for x in self.parts], axis=1
            )
            jacobian = 2 * np.array([sums, 1j * sums, *(amplitude * np.array(by_steps))]).real.T
            left = residuals - 2 * (amplitude * sums).real
            # The unit keeps the steps still while there is no amplitude to turn.
            covariance = np.linalg.inv((jacobian.T * weights) @ jacobian + np.eye(4))
            change = covariance @ (jacobian.T @ (weights * left))
            amplitude, steps = amplitude + complex(*change[:2]), steps + change[2:]
        chi_square = float(weights @ left**2)
        gain = self.chi_square - chi_square
        return Peak(amplitude, steps, covariance, gain, chi_square / max(len(left) - 4, 1))


def candidates(spectra: Sequence[Spectrum]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of likely steps, and what the terms of these spectra together gain at each.

    With few circuits the information is far from its average, so the highest point of the grid need
    not be the best.
    """
    statistics = np.sum([spectrum.statistics for spectrum in spectra], axis=0)
    shape, reach = np.array(statistics.shape), _OVERSAMPLING * _NEARBY_WIDTHS
    # Steps that a shallower fit found may be a few of these peaks' widths off.
    nearby = (np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach) % shape
    count = min(_OVERSAMPLING**2 * _CANDIDATES, statistics.size)
    highest = np.argpartition(-statistics, count - 1, axis=None)[:count]
    anywhere = np.transpose(np.unravel_index(highest, statistics.shape))
    places = np.concatenate([_peaks(statistics, each) for each in (nearby, anywhere)])
    heights = statistics[tuple(places.T)]
    places = places[heights >= min(heights.max() / 2, _LEAST_HEIGHT)]
    steps = wrapped(2 * math.pi * places / statistics.shape)
    return steps, np.sum([spectrum.gains(steps) for spectrum in spectra], axis=0)


def _peaks(statistics: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of these points, the highest that no neighbour along an axis tops."""
    heights, is_peak = statistics[tuple(places.T)], np.ones(len(places), bool)
    for shift in (1, 0), (-1, 0), (0, 1), (0, -1):
        is_peak &= heights >= statistics[tuple(((places + shift) % statistics.shape).T)]
    return places[is_peak][np.argsort(-heights[is_peak])[:_CANDIDATES]]


def best_steps(spectra: Sequence[Spectrum]) -> np.ndarray:
    steps, gains = candidates(spectra)
    return np.asarray(steps[gains.argmax()])


def wrapped(angles: np.ndarray) -> np.ndarray:
    return np.angle(np.exp(1j * angles))


def _with_derivatives(part: Responses, steps: np.ndarray) -> np.ndarray:
    """Each mean's sum over k, and its derivatives by the two steps."""
    earlier = np.array(np.broadcast_arrays(np.arange(len(part.pulses))[:, None], part.pulses))
    turns = np.exp(1j * np.tensordot(steps, earlier, 1))
    factors = np.concatenate([turns[None], 1j * earlier * turns])
    return np.einsum("fkr,krm->frm", factors, part.values).reshape(len(factors), -1)
