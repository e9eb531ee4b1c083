"""Where a fit's parameters may lie, and so the error bar of any function of them."""

import math
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from cirq_hamtest._json import Serializable, as_tuple

# A derivative is taken over this share of an axis: small enough for a free one to be straight.
_STEP = 1e-3
# Along a free profile, a function that the data fix changes by less than so many error bars.
_ALLOWED_CHANGE = 2


def _as_point(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, values))


def _as_points(rows: Iterable[Iterable[float]]) -> tuple[tuple[float, ...], ...]:
    return tuple(map(_as_point, rows))


@attrs.frozen(kw_only=True)
class Region(Serializable):
    """An ellipsoid around the estimate, with the points that the profile likelihood reached.

    Attributes:
        axes: The half-axes along which the data fix the parameters.
        free_axes: Directions in which they do not, to first order.
        ends: Of the profiles that fell below the threshold.
        free_points: Far points that fit as well.
        covered: Those of larger models, whose error bars are to lie within this one's.
    """

    centre: tuple[float, ...] = attrs.field(converter=_as_point)
    axes: tuple[tuple[float, ...], ...] = attrs.field(converter=_as_points)
    free_axes: tuple[tuple[float, ...], ...] = attrs.field(converter=_as_points)
    ends: tuple[tuple[float, ...], ...] = attrs.field(converter=_as_points)
    free_points: tuple[tuple[float, ...], ...] = attrs.field(converter=_as_points)
    covered: tuple["Region", ...] = attrs.field(converter=as_tuple)

    def estimate(self, function: Callable[[np.ndarray], float]) -> tuple[float, float]:
        """Its value and its error bar, which is infinite if the data do not fix it."""
        centre = np.array(self.centre)
        value = function(centre)

        def along(axis: tuple[float, ...]) -> float:
            step = _STEP * np.array(axis)
            return (function(centre + step) - function(centre - step)) / (2 * _STEP)

        def changes(points: Iterable[tuple[float, ...]]) -> list[float]:
            return [abs(function(np.array(point)) - value) for point in points]

        error_bar = max([math.hypot(*map(along, self.axes)), *changes(self.ends)])
        for other, own in (region.estimate(function) for region in self.covered):
            error_bar = max(error_bar, abs(other - value) + own)
        free = [math.hypot(*map(along, self.free_axes)), *changes(self.free_points)]
        return value, max(error_bar, *free) if max(
            free
        ) <= _ALLOWED_CHANGE * error_bar else math.inf
