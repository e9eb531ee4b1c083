"""Quasi-static noise: parameters that hold for a shot, and change from one shot to the next."""

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.models._parameters import Group, site_labels
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed

# A field along Z on each site, whose mean is 0, and its variance between shots.
DETUNING, DETUNING_VARIANCE = "detuning", "detuning variance"

# Up to here, all 2^n patterns of signs are at most twice as many as a Hadamard design has.
_EVERY_PATTERN_SIZE = 4
# Phases that one standard deviation makes in the longest time. The derivative by the variance is a
# quotient by the first, so it is not 0. The second is too small to bias a fit's start, and the
# third dephases a qubit completely.
_LEAST_PHASE, _START_PHASE, _WIDE_PHASE = 1e-3, 0.1, 3.0

# Takes a packed vector, and whether the Jacobian is wanted.
Predict = Callable[[np.ndarray, bool], Iterator[Prediction]]


@attrs.frozen
class QuasiStatic:
    """A mixture in which each member of a group is off by +-sigma, by a fair coin in each shot.

        p(theta, sigma^2) = mean over signs s of p(theta + s sigma)

    That is exact for parity switching, and right to order sigma^2 for any slow noise.

    Attributes:
        over: The name of the group. If the model does not fit it, its mean is 0.
        variance: The parameters sigma^2, one for each member.
        is_expanded: Whether p + sum_k sigma_k^2 (d^2 p / d theta_k^2) / 2 stands for the mixture.
            That costs one prediction where the mixture costs two for each member, but only the
            series can give it, and only for a group whose mean is 0.
        is_normal: Whether each member is instead normal, by Gauss's rule of three points. That is
            right to order sigma^4, and costs 3^members predictions.
    """

    over: str
    variance: Group
    is_expanded: bool = False
    is_normal: bool = False

    @classmethod
    def detuning(cls, num_sites: int) -> "QuasiStatic":
        """Of each site's frequency."""
        variance = Group(
            DETUNING_VARIANCE,
            site_labels(num_sites),
            start=_START_PHASE**2,
            low=_LEAST_PHASE**2,
            spread=_WIDE_PHASE**2,
            time_power=2,
        )
        return cls(DETUNING, variance)


def sign_patterns(size: int) -> np.ndarray:
    """Equally likely rows of signs: all of them, or a set in which any three are independent."""
    if size <= _EVERY_PATTERN_SIZE:
        return np.array(list(itertools.product((1, -1), repeat=size)))
    half = scipy.linalg.hadamard(1 << (size - 1).bit_length())[:, :size]
    return np.concatenate([half, -half])


def _nodes(size: int, is_normal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rows of shifts in units of sigma, and the chance of each."""
    if not is_normal:
        signs = sign_patterns(size)
        return signs, np.full(len(signs), 1 / len(signs))
    points, weights = np.polynomial.hermite_e.hermegauss(3)
    chosen = np.array(list(itertools.product(range(len(points)), repeat=size)))
    return points[chosen], (weights / weights.sum())[chosen].prod(axis=1)


@attrs.frozen(eq=False)
class Mixture:
    """Quasi-static noise on top of any steady prediction.

    Attributes:
        steady: Takes the packed vector, followed by the varied group if that is not fitted.
        varied: The columns of that group.
        variances: The columns of its variances.
        size: The length of the packed vector.
        is_normal: As in `QuasiStatic`.
    """

    steady: Predict
    varied: np.ndarray
    variances: np.ndarray
    size: int
    is_normal: bool = False

    def _padded(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([vector, np.zeros(np.count_nonzero(self.varied >= self.size))])

    def averaged(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        sigmas = np.sqrt(vector[self.variances])
        totals: list[Prediction] = []
        for shifts, chance in zip(*_nodes(len(self.varied), self.is_normal), strict=True):
            shifted = self._padded(vector)
            shifted[self.varied] += shifts * sigmas
            # d theta / d sigma^2, which turns derivatives by the one into those by the other.
            factors = shifts / (2 * sigmas)
            steady = self.steady(shifted, with_jacobian)
            found = (_scaled(self._by_variance(each, factors), float(chance)) for each in steady)
            totals = list(map(_added, totals, found)) if totals else list(found)
        return iter(totals)

    def expanded(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        """The varied columns of the steady Jacobian must hold half the second derivatives."""
        is_noisy = bool(vector[self.variances].any())
        for steady in self.steady(self._padded(vector), with_jacobian or is_noisy):
            probabilities, jacobian = self._by_variance(steady, np.ones(len(self.varied)))
            if jacobian is not None and is_noisy:
                is_variance = np.isin(jacobian.columns, self.variances)
                changes = np.where(is_variance, vector[jacobian.columns], 0)
                probabilities = probabilities + jacobian.values @ changes
            yield Prediction(probabilities, jacobian if with_jacobian else None)

    def _by_variance(self, prediction: Prediction, factors: np.ndarray) -> Prediction:
        """With the derivatives by the variances, and none by what is not fitted."""
        if prediction.jacobian is None:
            return prediction
        columns, values = prediction.jacobian
        members = columns - self.varied[0]
        is_varied = (members >= 0) & (members < len(self.varied))
        members = members[is_varied]
        if self.varied[0] >= self.size:
            columns, scales = columns.copy(), np.ones(len(columns), values.dtype)
            columns[is_varied], scales[is_varied] = self.variances[members], factors[members]
            return Prediction(prediction.probabilities, Jacobian(columns, values * scales))
        added = Jacobian(self.variances[members], values[..., is_varied] * factors[members])
        return Prediction(prediction.probabilities, summed([prediction.jacobian, added]))


def _scaled(prediction: Prediction, factor: float) -> Prediction:
    probabilities, jacobian = prediction
    if jacobian is not None:
        jacobian = Jacobian(jacobian.columns, factor * jacobian.values)
    return Prediction(factor * probabilities, jacobian)


def _added(first: Prediction, second: Prediction) -> Prediction:
    probabilities = first.probabilities + second.probabilities
    return Prediction(probabilities, summed([first.jacobian, second.jacobian]))
