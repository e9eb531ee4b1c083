"""From the probabilities of true outcomes to what the laboratory records."""

import functools
import itertools
from collections.abc import Sequence
from typing import Protocol

import attrs
import numpy as np

from cirq_hamtest.models._kronecker import WHOLE_PRODUCT_SIZE, apply_product, kron
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed


class Readout(Protocol):
    """That of some sites, at one value of the parameters."""

    def apply(self, ideal: Prediction, with_jacobian: bool) -> Prediction: ...


@attrs.frozen(eq=False, slots=False)
class OutcomeMap:
    """Independent noise on each site's outcome z = +-1, which takes its mean to scale z + shift.

    Attributes:
        scale: Shape (rows, sites), or (1, sites) if all rows are alike.
        shift: The same.
    """

    scale: np.ndarray
    shift: np.ndarray

    @classmethod
    def of_readout(cls, one_for_zero: np.ndarray, zero_for_one: np.ndarray) -> "OutcomeMap":
        return cls((1 - one_for_zero - zero_for_one)[None], (zero_for_one - one_for_zero)[None])

    @functools.cached_property
    def _factors(self) -> list[np.ndarray]:
        """Each site's stochastic matrices, of shape (rows, 2, 2); for few sites, their product."""
        scale, shift = self.scale.T[..., None, None], self.shift.T[..., None, None]
        factors = list(0.5 + scale * _BY_SCALE + shift * _BY_SHIFT)
        return [kron(factors)] if 2 ** len(factors) <= WHOLE_PRODUCT_SIZE else factors

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """Acts on an array of shape (rows, outcomes, any)."""
        return apply_product(
            [each.astype(columns.dtype, copy=False) for each in self._factors], columns
        )

    def derivatives(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the mapped probabilities, by each site's scale and shift: (rows, outcomes, sites)."""
        signs, flipped = _outcomes(self.scale.shape[1])
        own, other = probabilities[..., None], probabilities[:, flipped]
        by_shift = (own + other) * (signs / 2)
        by_scale = ((own - other) / 2 - self.shift[:, None] * by_shift) / self.scale[:, None]
        return by_scale, by_shift


_BY_SCALE = np.array([[0.5, -0.5], [-0.5, 0.5]])
_BY_SHIFT = np.array([[0.5, 0.5], [-0.5, -0.5]])


@functools.cache
def _outcomes(num_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """By outcome and site: the site's z, and the outcome with that site's bit flipped."""
    outcomes, bits = np.arange(2**num_sites)[:, None], 1 << np.arange(num_sites)[::-1]
    return np.where(outcomes & bits, -1.0, 1.0), outcomes ^ bits


class SiteReadout:
    """The readout error of some sites, at one value of the parameters.

    Args:
        columns: Shape (2, all sites): where p(1|0) and p(0|1) are in the packed vector.
    """

    def __init__(self, vector: np.ndarray, columns: np.ndarray, sites: Sequence[int]) -> None:
        own = columns[:, sites]
        self._columns = own.ravel()
        self._map = OutcomeMap.of_readout(*vector[own])

    def apply(self, ideal: Prediction, with_jacobian: bool) -> Prediction:
        probabilities = self._map.apply(ideal.probabilities[..., None])[..., 0]
        if not with_jacobian:
            return Prediction(probabilities)
        by_scale, by_shift = self._map.derivatives(probabilities)
        by_errors = np.concatenate([-by_scale - by_shift, by_shift - by_scale], axis=2)
        parts = [Jacobian(self._columns, by_errors)]
        if ideal.jacobian is not None:
            columns, values = ideal.jacobian
            parts.insert(0, Jacobian(columns, self._map.apply(values)))
        return Prediction(probabilities, summed(parts))


def confusions(outcomes: int) -> list[tuple[int, int]]:
    """Each way to misread a site, as (read, true). Those of a qubit come first."""
    return sorted(itertools.permutations(range(outcomes), 2), key=lambda pair: (max(pair), pair[1]))


class LevelReadout:
    """The readout error of sites that may have more than two outcomes.

    Args:
        columns: For each read site, the column of each of its `confusions`.
    """

    def __init__(
        self, vector: np.ndarray, columns: Sequence[np.ndarray], outcomes: Sequence[int]
    ) -> None:
        self._columns = np.concatenate(columns)
        self._changes: list[np.ndarray] = []
        self._matrices: list[np.ndarray] = []
        for own, count in zip(columns, outcomes, strict=True):
            unit = np.eye(count)
            pairs = confusions(count)
            changes = np.array([np.outer(unit[i] - unit[j], unit[j]) for i, j in pairs])
            self._changes.append(changes)
            self._matrices.append((unit + np.tensordot(vector[own], changes, 1))[None])

    def apply(self, ideal: Prediction, with_jacobian: bool) -> Prediction:
        true, matrices = ideal.probabilities[..., None], self._matrices
        probabilities = apply_product(matrices, true)[..., 0]
        if not with_jacobian:
            return Prediction(probabilities)
        by_errors = [
            apply_product([*matrices[:site], change[None], *matrices[site + 1 :]], true)
            for site, changes in enumerate(self._changes)
            for change in changes
        ]
        parts = [Jacobian(self._columns, np.concatenate(by_errors, axis=2))]
        if ideal.jacobian is not None:
            columns, values = ideal.jacobian
            parts.insert(0, Jacobian(columns, apply_product(matrices, values)))
        return Prediction(probabilities, summed(parts))


class SignalReadout:
    """An averaged signal of one site: offset + scale x (its mean outcome).

    The signal takes the place of the probabilities, with one entry for each row.

    Args:
        columns: Of the site's offset, and of its scale.
    """

    def __init__(self, vector: np.ndarray, columns: np.ndarray) -> None:
        self._columns = columns
        self._offset, self._scale = vector[columns]

    def apply(self, ideal: Prediction, with_jacobian: bool) -> Prediction:
        levels = np.arange(ideal.probabilities.shape[1], dtype=float)[None]
        means = ideal.probabilities @ levels.T
        signal = self._offset + self._scale * means
        if not with_jacobian:
            return Prediction(signal)
        parts = [Jacobian(self._columns, np.stack([np.ones_like(means), means], axis=2))]
        if ideal.jacobian is not None:
            columns, values = ideal.jacobian
            parts.insert(0, Jacobian(columns, self._scale * levels @ values))
        return Prediction(signal, summed(parts))
