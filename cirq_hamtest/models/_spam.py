"""Errors of state preparation and measurement (SPAM), for every propagator."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.models._kronecker import WHOLE_PRODUCT_SIZE, apply_product, kron
from cirq_hamtest.models._operators import X, Y, Z
from cirq_hamtest.models._parameter_map import ParameterMap
from cirq_hamtest.models._parameters import Group, Values, site_labels
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed
from cirq_hamtest.models._schedule import Segment, Steps
from cirq_hamtest.models._system import FIELDS

# The chance that a site's 0 is read as 1, and that its 1 is read as 0.
READ_1_FOR_0, READ_0_FOR_1 = "p(1|0)", "p(0|1)"
# The chance that a site starts in the state opposite to the intended one.
PREPARATION = "preparation error"
# The coefficient h of a rotation exp(-i h P) of each site, by the code of the Pauli P.
ROTATIONS_BEFORE = {X: "X rotation before", Y: "Y rotation before", Z: "Z rotation before"}
ROTATIONS_AFTER = {X: "X rotation after", Y: "Y rotation after", Z: "Z rotation after"}

# Above 0, so that an outcome that the ideal evolution forbids keeps a finite log-likelihood.
LEAST_ERROR = 1e-6
# Short of 1/2, where an outcome says nothing of the state.
_MOST_ERROR = 0.4
# A typical device's error of readout, or of preparation.
_TYPICAL_ERROR = 0.02
# A quarter turn of the Bloch vector.
_ROTATION_SPREAD = math.pi / 4


@attrs.frozen(kw_only=True)
class Spam:
    """Which errors of preparation and measurement a model has, on each site.

    In order: the site starts in the opposite state with some chance; it is rotated; the schedule
    runs; it is rotated again; it is measured along its axis; and the outcome is misread with a
    chance that depends on its value. Levels above 1 are measured as 1.

    Attributes:
        readout_start: Where the fit of each readout error starts.
        readout_bounds: Its lowest and highest value.
        has_preparation_error: Whether that is a parameter.
        rotation_axes: The codes of the Paulis that the rotations are about.
    """

    readout_start: float = _TYPICAL_ERROR
    readout_bounds: tuple[float, float] = LEAST_ERROR, _MOST_ERROR
    has_preparation_error: bool = False
    rotation_axes: tuple[int, ...] = ()

    def groups(self, num_sites: int) -> list[Group]:
        sites, (low, high) = site_labels(num_sites), self.readout_bounds
        # A bound below 0 only keeps an estimate normal. No true error lies there.
        spread = (high - max(low, LEAST_ERROR)) / 4
        groups = [
            Group(name, sites, start=self.readout_start, low=low, high=high, spread=spread)
            for name in (READ_1_FOR_0, READ_0_FOR_1)
        ]
        if self.has_preparation_error:
            groups.append(Group(PREPARATION, sites, low=0, high=_MOST_ERROR, spread=_TYPICAL_ERROR))
        for names in ROTATIONS_BEFORE, ROTATIONS_AFTER:
            groups += [Group(names[a], sites, spread=_ROTATION_SPREAD) for a in self.rotation_axes]
        return groups

    def rotations(self) -> tuple[Steps, Steps]:
        """The segments before the schedule, and after it."""
        if not self.rotation_axes:
            return (), ()
        before, after = (
            Segment(ParameterMap({FIELDS[axis]: names[axis] for axis in self.rotation_axes}))
            for names in (ROTATIONS_BEFORE, ROTATIONS_AFTER)
        )
        return (before,), (after,)


def mean_readout_error(values: Values) -> float:
    return float(np.mean([values[READ_1_FOR_0], values[READ_0_FOR_1]]))


def contrasts(values: Values) -> np.ndarray:
    """For each site, the factor by which readout error shrinks a change of its mean outcome."""
    return 1 - values[READ_1_FOR_0] - values[READ_0_FOR_1]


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
