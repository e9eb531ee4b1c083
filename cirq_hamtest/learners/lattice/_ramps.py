"""Tests whether a pulse's ramps do more than take time off it and turn the qubits about Z.

While qubits ramp in from idle frequencies, each coupling acts with a phase that turns quickly. What
is left is a small fixed gate on each edge, at either end of the pulse. Such gates are not fitted,
but a score test shows what a fit of them would gain. They are of two kinds:

    Equal at both ends      They act as a term that does not grow with time. No H does that.
    Opposite                They change H into exp(iK) H exp(-iK), which has hopping between next
                            neighbours. No experiment tells that from strays, so they are only
                            considered if something else shows that the pulse has ramps.
"""

import functools
import math

import attrs
import numpy as np
import scipy.sparse
from scipy import special

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, evidence_of, share_left
from cirq_hamtest.fitting._score_test import ScoreTest, inverted
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._spam import contrasts
from cirq_hamtest.models.propagators.series._strings import Commutators
from cirq_hamtest.paulis._local import LocalPaulis

# The cut of the gates' series. An error of this share costs a test about its square in power.
_CUT = 0.01
# XX + YY and XY - YX, among the nine Paulis of an edge in the order of `LocalPaulis.filling`.
_HOPPING = np.array([[1.0, 0, 0, 0, 1, 0, 0, 0, 0], [0, 1, 0, -1, 0, 0, 0, 0, 0]])
# X and Y, among the three of a qubit.
_TILTS = np.eye(3)[:2]
# Radians. The test is of first order, and larger gates show at once.
_EQUAL_SPREAD = 0.3
# An edge's own coupling leaves out its terms below this share of the largest, as mostly noise.
_LEAST_SHARE = 0.2
# A stray that keeps less than this share of its significance beside the gates may be theirs.
_MIMICKED = 0.6


@attrs.frozen(eq=False)
class _Gates:
    """Gates exp(-i h G) at the ends of a pulse, where each G is a sum of `paulis`.

    Attributes:
        weights: Shape (paulis, gates).
        signs: For each gate, its h after the pulse over its h before.
        spreads: How large each h could be.
    """

    paulis: LocalPaulis
    weights: scipy.sparse.csr_array
    signs: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, support: LocalPaulis, values: np.ndarray, ramp: float) -> "_Gates":
        """On each edge, hopping and its own coupling; and on each qubit, X and Y."""
        size, edges = support.num_qubits, sorted(map(sorted, support.graph.edges))
        on_edges = LocalPaulis.filling(size, edges, 2)
        on_qubits = LocalPaulis.filling(size, [(qubit,) for qubit in range(size)], 1)
        known = dict(zip(support.labels, values, strict=True))
        couplings = np.reshape([known.get(label, 0.0) for label in on_edges.labels], (-1, 9))
        blocks, signs, spreads = [], [], []
        for own in couplings:
            largest = np.abs(own).max() or 1.0
            direction = np.where(np.abs(own) > _LEAST_SHARE * largest, own / largest, 0)
            blocks.append(np.vstack([_HOPPING, direction, _HOPPING]).T)
            signs += [1, 1, 1, -1, -1]
            # A coupling that rises evenly acts for half of the ramp.
            most = np.linalg.norm(_HOPPING @ own / 2) * ramp / 2
            spreads += [_EQUAL_SPREAD] * 3 + [most] * 2
        blocks += [_TILTS.T] * size
        weights = scipy.sparse.block_diag(list(map(scipy.sparse.coo_array, blocks)), format="csr")
        is_used = abs(weights).sum(axis=1) > 0
        return cls(
            LocalPaulis.joined([on_edges, on_qubits])[is_used],
            weights[is_used],
            np.array(signs + [1] * 2 * size),
            np.array(spreads + [_EQUAL_SPREAD] * 2 * size),
        )


@attrs.frozen(eq=False, slots=False)
class RampTest:
    """The score test of those gates. Each h is in units of its spread, which acts as a prior.

    Attributes:
        allowed: So many of the estimate's terms are the support's, and the rest are strays.
        ramp: The longest that one ramp can be; 0 if nothing shows that the pulse has any.
    """

    estimate: LatticeFit
    allowed: int
    ramp: float

    @functools.cached_property
    def _gates(self) -> _Gates:
        support, values = self.estimate.model.terms, self.estimate.values[TERMS]
        return _Gates.of(support[: self.allowed], values[: self.allowed], self.ramp)

    @functools.cached_property
    def _jacobians(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each qubit, the gates that it sees, and its mean outcomes' derivatives by them."""
        gates, point, found = self._gates, self.estimate.series_point(), []
        has_pulse = self.estimate.table.settings.times[:, None] > 0
        every = zip(point.evolutions, contrasts(self.estimate.anchor.values), strict=True)
        for evolution, contrast in every:
            window = evolution.window
            held = window.holds(gates.paulis)
            moves, weights = Commutators(window.words(gates.paulis[held])), gates.weights[held]
            ends = evolution.end_derivatives(moves, _CUT)
            before, after = (point.ends.read(each, window) @ weights for each in ends)
            jacobian = contrast * has_pulse * (before + gates.signs * after) * gates.spreads
            seen = np.flatnonzero(jacobian.any(axis=0))
            found.append((seen, jacobian[:, seen]))
        return found

    def _score(self, residuals: np.ndarray) -> np.ndarray:
        total = np.zeros(len(self._gates.signs))
        every = zip(self._jacobians, self.estimate.regression.regressors, residuals, strict=True)
        for (seen, jacobian), site, residual in every:
            total[seen] += (residual * site.weights) @ jacobian
        return total

    @functools.cached_property
    def _information(self) -> tuple[np.ndarray, np.ndarray]:
        """The gates' own, and that which they share with the fitted parameters."""
        count, regression = len(self._gates.signs), self.estimate.regression
        own, shared = np.zeros((count, count)), np.zeros((count, len(regression.prior)))
        for (seen, jacobian), site in zip(self._jacobians, regression.regressors, strict=True):
            weighted = jacobian.T * site.weights
            own[np.ix_(seen, seen)] += weighted @ jacobian
            shared[np.ix_(seen, site.columns)] += weighted @ site.jacobian
        return own, shared

    @functools.cached_property
    def _test(self) -> ScoreTest:
        scores = self._score(self.estimate.linear_residuals)
        return ScoreTest.of(scores, *self._information, self.estimate.regression.inverse)

    def _covariance(self, members: np.ndarray) -> np.ndarray:
        """Of these gates, if they alone were fitted."""
        return inverted(self._test.information[np.ix_(members, members)] + np.eye(len(members)))

    @functools.cached_property
    def _variance_factor(self) -> float:
        """Neighbours share their shots, which widens the gates' errors as it does the terms'."""
        estimate, columns = self.estimate, self.estimate.fit.parameters.indices(TERMS)
        ratios = estimate.fit.shot_noise() ** 2 / estimate.regression.inverse.diagonal()[columns]
        return estimate.goodness.variance_factor * max(float(ratios.mean()), 1)

    def _statistic(self, members: np.ndarray) -> tuple[float, float]:
        """The fall in chi-square from these gates, and how many of them the counts can see."""
        covariance, scores = self._covariance(members), self._test.scores[members]
        truncation = self._score(self.estimate.truncation_residuals)[members]
        size, error = (math.sqrt(each @ covariance @ each) for each in (scores, truncation))
        seen = len(members) - covariance.trace()
        return max(size - error, 0) ** 2 / self._variance_factor, max(seen, 1)

    @functools.cached_property
    def _kinds(self) -> list[np.ndarray]:
        """The equal gates, and the opposite ones if there are any."""
        signs, is_there = self._gates.signs, self._gates.spreads > 0
        kinds = (np.flatnonzero((signs == sign) & is_there) for sign in (1, -1))
        return [members for members in kinds if len(members)]

    @property
    def p_value(self) -> float:
        """Of the equal gates: small if the terms that act at short and at long times differ."""
        gain, seen = self._statistic(self._kinds[0])
        return float(special.chdtrc(seen, gain))

    @functools.cached_property
    def explanation(self) -> Explanation:
        test, statistics = self._test, list(map(self._statistic, self._kinds))
        choices = len(statistics) + 1
        evidence = max(evidence_of(gain, math.ceil(seen), choices) for gain, seen in statistics)
        sizes = np.abs(test.scores) - np.abs(self._score(self.estimate.truncation_residuals))
        alone = np.maximum(sizes, 0) ** 2 / (test.information.diagonal() + 1)
        largest = evidence_of(alone.max() / self._variance_factor, 1, choices * len(alone))
        return Explanation(Cause.ROTATIONS, max(evidence, largest), self._share_left())

    def _share_left(self) -> float:
        estimate, members = self.estimate, np.arange(len(self._gates.signs))
        if not estimate.goodness.is_poor:
            return 0.0
        covariance = self._covariance(members)
        sizes = covariance @ self._test.scores
        changes = np.array([jacobian @ sizes[seen] for seen, jacobian in self._jacobians])
        residuals = estimate.linear_residuals - estimate.regression.newton_step(changes)[1]
        larger = estimate.goodness_with(residuals, len(members) - covariance.trace())
        return share_left(estimate.goodness, larger)

    def mimics_a_stray(self, threshold: float) -> bool:
        """Whether opposite gates could give a stray that is so many standard errors from 0."""
        estimate, strays = self.estimate, slice(self.allowed, None)
        values, errors = estimate.values[TERMS][strays], estimate.fit.standard_errors()[strays]
        is_clear = np.abs(values) > threshold * errors
        if not is_clear.any() or len(self._kinds) < 2:
            return False
        members, columns = self._kinds[1], estimate.fit.parameters.indices(TERMS)[strays]
        following = self._information[1][members] @ estimate.regression.inverse[:, columns]
        covariance = self._covariance(members)
        rest = values - following.T @ covariance @ self._test.scores[members]
        wider = np.sqrt(errors**2 + (following * (covariance @ following)).sum(axis=0))
        limits = np.minimum(threshold, _MIMICKED * np.abs(values) / errors)
        return bool(np.any(is_clear & (np.abs(rest) < limits * wider)))
