"""Matrices with their derivatives, under products and the exponential."""

import math
from typing import NamedTuple

import numpy as np

# An exponent is halved until its norm is at most this, where Taylor's series needs a dozen terms.
_SERIES_NORM = 0.5
# The series ends at a term this small. A thousand repeats then stay right to 1e-9.
_SERIES_TOLERANCE = 1e-12


class Jet(NamedTuple):
    """Matrices with their derivatives.

    Attributes:
        value: Shape (..., row, column).
        tangents: Shape (..., row, parameter, column), in which a product from either side is one
            matrix multiplication. None if they are 0, or not wanted.
    """

    value: np.ndarray
    tangents: np.ndarray | None = None

    def times(self, other: "Jet") -> "Jet":
        """The product `self @ other` of two functions of the same parameters."""
        tangents = None
        if self.tangents is not None:
            shape = self.tangents.shape
            tangents = (self.tangents.reshape(*shape[:-3], -1, shape[-1]) @ other.value).reshape(
                shape
            )
        if other.tangents is not None:
            shape = other.tangents.shape
            right = (self.value @ other.tangents.reshape(*shape[:-2], -1)).reshape(shape)
            tangents = right if tangents is None else np.add(tangents, right, out=tangents)
        return Jet(self.value @ other.value, tangents)

    def _scaled(self, factor: float) -> "Jet":
        return Jet(factor * self.value, None if self.tangents is None else factor * self.tangents)

    def exponential(self) -> "Jet":
        """By Taylor's series, with scaling and squaring."""
        norm = float(np.abs(self.value).sum(axis=-1).max())
        halvings = math.ceil(math.log2(max(norm / _SERIES_NORM, 1)))
        small, small_norm = self._scaled(0.5**halvings), norm * 0.5**halvings
        value, tangents = np.eye(self.value.shape[-1]) + small.value, small.tangents
        term, order, bound = small, 1, small_norm
        while bound > _SERIES_TOLERANCE:
            order += 1
            # Derivatives only steer the fit and size its error bars, so they need fewer digits.
            if bound > math.sqrt(_SERIES_TOLERANCE):
                term = term.times(small)._scaled(1 / order)
                tangents = None if tangents is None else tangents + term.tangents
            else:
                term = Jet(term.value @ small.value / order)
            value = value + term.value
            bound *= small_norm / order
        result = Jet(value, tangents)
        for _ in range(halvings):
            result = result.times(result)
        return result
