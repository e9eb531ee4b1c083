"""Proved bounds on how often a shot violates a property. docs/methods derives them.

Times are tau = norm_bound * t and distances are in units of the norm bound. Both may be arrays.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np


@attrs.frozen
class Question:
    """Is the distance at most `tolerance`, or at least `epsilon`? The error allowed is `delta`."""

    epsilon: float
    tolerance: float
    delta: float


class Rates(abc.ABC):
    """The range of violation rates at a given distance."""

    longest: float

    @abc.abstractmethod
    def low(self, tau: Any, distance: Any) -> Any: ...

    @abc.abstractmethod
    def high(self, tau: Any, distance: Any) -> Any: ...

    @abc.abstractmethod
    def cap(self, tau: Any) -> Any:
        """The most that any input state can leave itself, if the norm bound holds."""

    def loss(self, tau: Any, distance: Any) -> Any:
        """The most shots that can change at all, at this distance."""
        return self.cap(tau)

    def least_when_shortened(self, tau: Any, distance: Any, offset: float) -> Any:
        return np.minimum(self.low(tau - offset, distance), self.low(tau, distance))

    def most_when_shortened(self, tau: Any, distance: Any, offset: float) -> Any:
        return self.high(tau, distance)


class SupportRates(Rates):
    """For the Paulis of exp(-i H t) outside a support.

    For any slope a, with r = max |sin x - a x| over |x| <= tau, the rate p at distance d obeys

        max(0, a tau d - r)^2  <=  p  <=  (a tau d + r)^2 + sin(tau / 2)^4.
    """

    # Up to here `cap` rises.
    longest = np.pi / 2

    def low(self, tau: Any, distance: Any) -> Any:
        slope, remainder = _linear_fits(tau)
        return np.maximum(slope * distance - remainder, 0).max(axis=0) ** 2

    def high(self, tau: Any, distance: Any) -> Any:
        slope, remainder = _linear_fits(tau)
        return (slope * distance + remainder).min(axis=0) ** 2 + np.sin(tau / 2) ** 4

    def cap(self, tau: Any) -> Any:
        return np.sin(tau) ** 2


class MatchRates(Rates):
    """For the Paulis other than the identity, once a target's evolution is undone.

    The rate p at distance d obeys (d sin(2 tau) / 2)^2 <= p <= (d tau)^2.
    """

    # Up to here `cap` rises.
    longest = np.pi / 4

    def low(self, tau: Any, distance: Any) -> Any:
        return (distance * np.sin(2 * tau) / 2) ** 2

    def high(self, tau: Any, distance: Any) -> Any:
        return (distance * tau) ** 2

    def cap(self, tau: Any) -> Any:
        return np.sin(2 * tau) ** 2

    def loss(self, tau: Any, distance: Any) -> Any:
        return self.high(tau, distance)

    # The target is undone for the whole length, so a shorter pulse looks like a weaker H. H's norm
    # is at most twice the mean of the two bounds.
    def least_when_shortened(self, tau: Any, distance: Any, offset: float) -> Any:
        return self.low(tau, np.maximum(distance - 2 * offset / tau, 0))

    def most_when_shortened(self, tau: Any, distance: Any, offset: float) -> Any:
        return self.high(tau, distance + 2 * offset / tau)


@attrs.frozen
class RampedRates(Rates):
    """For a pulse that acts for up to `offset` less than its length."""

    exact: Rates
    offset: float

    @property
    def longest(self) -> float:  # type: ignore[override]
        return self.exact.longest

    def low(self, tau: Any, distance: Any) -> Any:
        return self.exact.least_when_shortened(tau, distance, self.offset)

    def high(self, tau: Any, distance: Any) -> Any:
        return self.exact.most_when_shortened(tau, distance, self.offset)

    def cap(self, tau: Any) -> Any:
        return self.exact.cap(tau)


def with_ramps(rates: Rates, offset: float) -> Rates:
    return RampedRates(rates, offset) if offset else rates


def _linear_fits(tau: Any) -> tuple[np.ndarray, np.ndarray]:
    """For a range of slopes a: a tau, and the largest |sin x - a x| over |x| <= tau.

    Both have the shape (slopes, *tau.shape). Every slope gives a valid bound. They run from the
    chord's to the tangent's. For small tau the first, a quarter of the way, has the least
    remainder: the best linear fit to x^3 is 3 tau^2 x / 4 (Chebyshev).
    """
    return _fits_at(float(tau)) if np.ndim(tau) == 0 else _fits(tau)


@functools.lru_cache(maxsize=64)
def _fits_at(tau: float) -> tuple[np.ndarray, np.ndarray]:
    """Inverting a bound asks for the same time some 25 times."""
    return _fits(tau)


def _fits(tau: Any) -> tuple[np.ndarray, np.ndarray]:
    chord = np.sin(tau) / tau
    shares = np.r_[np.linspace(0.25, 1, 16), np.linspace(0, 0.24, 25)]
    slope = chord + np.multiply.outer(shares, 1 - chord)
    peak = np.arccos(np.minimum(slope, 1))
    remainder = np.maximum(np.abs(np.sin(tau) - slope * tau), np.sin(peak) - slope * peak)
    return slope * tau, remainder


def crossing(function: Callable[[float], float], level: float, top: float = 1.0) -> float:
    """Where an increasing function passes `level`, clipped to [0, top]."""
    if function(0.0) > level:
        return 0.0
    if function(top) <= level:
        return top
    low, high = 0.0, top
    while high - low > 1e-7 * high and high > 1e-30:
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) <= level else (low, middle)
    return high if low else 0.0
