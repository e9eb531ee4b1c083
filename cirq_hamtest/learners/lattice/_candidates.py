"""Estimates every candidate for a stray term from a fit's residuals, without fitting it.

A weak term changes the mean outcomes by its coefficient times a derivative. Regressing the
residuals on that derivative, less what the fitted parameters could mimic of it, estimates the
coefficient. The candidates on one set of qubits are regressed together, since fields turn them into
each other.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest.fitting._score_test import LEAST_INFORMATION, ScoreTest
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.models._spam import contrasts
from cirq_hamtest.models.propagators.series._propagator import JACOBIAN_CUT
from cirq_hamtest.models.propagators.series._strings import Commutators, Window
from cirq_hamtest.paulis._local import LocalPaulis, nearest
from cirq_hamtest.paulis._sites import X, Y, Z

# The candidates that are tested at once, which bounds the memory: 36 MB at 6,000 parameters.
_CHUNK = 1_500
# All terms on four given qubits.
_MAX_BLOCK = 81
# A candidate's distant factors are followed at these shares of the time before the end.
_NODES = (1 + np.polynomial.legendre.leggauss(3)[0]) / 2
_MOMENTS_TO_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))


@attrs.frozen(eq=False)
class Candidates:
    """For each candidate: its estimate, that one's standard error, and its truncation error."""

    paulis: LocalPaulis
    values: np.ndarray
    standard_errors: np.ndarray
    truncation_errors: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Candidates":
        return Candidates(*(field[rows] for field in attrs.astuple(self, recurse=False)))

    @classmethod
    def joined(cls, first: "Candidates", second: "Candidates") -> "Candidates":
        return cls(
            LocalPaulis.joined([first.paulis, second.paulis]),
            np.concatenate([first.values, second.values]),
            np.concatenate([first.standard_errors, second.standard_errors]),
            np.concatenate([first.truncation_errors, second.truncation_errors]),
        )

    def error_bars(self, quantile: float) -> np.ndarray:
        return quantile * self.standard_errors + self.truncation_errors


@attrs.frozen(eq=False)
class _Sensor:
    """How one qubit's mean outcome responds to terms on itself or its neighbours.

    A candidate's factors within two steps of the qubit enter its series. Those further away cannot
    yet be entangled with it, so they act as their own means do.

    Attributes:
        core: The qubit and its neighbours.
        ball: The qubits within two steps.
        whole, by_whole: The words of candidates within the ball, and the derivatives by them.
        parts, by_parts: The words of the near parts of the others, and their responses by node.
    """

    core: list[int]
    ball: Window
    whole: np.ndarray
    by_whole: np.ndarray
    parts: np.ndarray
    by_parts: np.ndarray

    def derivatives(self, candidates: LocalPaulis, means: np.ndarray) -> np.ndarray:
        """By candidate and row. `means` is by qubit, code, node and row."""
        words, is_outside = self.ball.words(candidates), self.ball.is_outside(candidates)
        is_split = is_outside.any(axis=1)
        found = np.empty((len(candidates), means.shape[-1]), np.float32)
        found[~is_split] = self.by_whole[np.searchsorted(self.whole, words[~is_split])]
        responses = self.by_parts[np.searchsorted(self.parts, words[is_split])]
        letters = np.where(is_outside, candidates.letters, 0)[is_split]
        for qubits, codes in zip(candidates.qubits[is_split].T, letters.T, strict=True):
            if codes.any():
                responses *= means[qubits, codes]
        found[is_split] = responses.sum(axis=1)
        return found


class CandidateTest:
    """The score test of these candidates, in the rows of the longest time."""

    def __init__(self, estimate: LatticeFit, candidates: LocalPaulis) -> None:
        self._estimate, self._candidates = estimate, candidates
        model, values, settings = estimate.model, estimate.anchor.values, estimate.table.settings
        self._rows = np.flatnonzero(settings.times == settings.times.max())
        point, size, contrast = estimate.series_point(), model.terms.num_qubits, contrasts(values)
        ends = point.ends.select(self._rows)
        times = ends.times
        self._regression = estimate.in_its_frame()
        self._means = np.ones((size + 1, 4, len(_NODES), len(times)), np.float32)
        self._sensors = []
        for site, evolution in enumerate(point.evolutions):
            window, series = evolution.window, point.series[site]
            states = ends.states(window)
            for code in X, Y, Z:
                for node, share in enumerate(_NODES):
                    found = series.expectations(
                        states, np.full(len(times), code), times * (1 - share)
                    )
                    self._means[site, code, node] = found[:, 0]
            graph, most = model.terms.graph, len(window.qubits)
            core = nearest(graph, site, most, radius=1)
            ball = Window(nearest(graph, site, most, radius=2), size)
            near = candidates[candidates.touches(core)]
            words, is_whole = ball.words(near), ball.holds(near)
            whole, parts = np.unique(words[is_whole]), np.unique(words[~is_whole])
            responses = [evolution.derivatives(Commutators(whole), JACOBIAN_CUT)]
            for moment in range(len(_NODES)):
                responses.append(
                    evolution.derivatives(Commutators(parts), JACOBIAN_CUT / 3, moment)
                )
            by_whole, *by_moment = (
                contrast[site] * ends.read(response, window).T for response in responses
            )
            by_parts = np.einsum("mpr,mn->pnr", by_moment, _MOMENTS_TO_NODES)
            self._sensors.append(
                _Sensor(
                    core,
                    ball,
                    whole,
                    by_whole.astype(np.float32),
                    parts,
                    by_parts.astype(np.float32),
                )
            )

    def run(self) -> Candidates:
        columns = np.zeros((3, len(self._candidates)))
        for blocks in _blocks(self._candidates):
            columns[:, blocks] = self._regressed(blocks)
        return Candidates(self._candidates, *columns)

    def _regressed(self, blocks: np.ndarray) -> np.ndarray:
        """Estimates, standard errors and truncation errors: shape (3, blocks, members)."""
        estimate, rows = self._estimate, self._rows
        regression = self._regression
        leaders = self._candidates[blocks[:, 0]]
        scores = np.zeros((*blocks.shape, 2))
        information = np.zeros((*blocks.shape, blocks.shape[1]))
        overlaps = np.zeros((*blocks.shape, len(regression.prior)), np.float32)
        weighted_jacobians = []
        for qubit, (sensor, site) in enumerate(
            zip(self._sensors, regression.regressors, strict=True)
        ):
            seen = np.flatnonzero(leaders.touches(sensor.core))
            jacobian = sensor.derivatives(self._candidates[blocks[seen].ravel()], self._means)
            jacobian = jacobian.reshape(len(seen), blocks.shape[1], len(rows))
            weighted = jacobian * site.weights[rows].astype(np.float32)
            residuals = estimate.residuals[qubit, rows], estimate.truncation_residuals[qubit, rows]
            scores[seen] += weighted @ np.transpose(residuals)
            information[seen] += weighted @ jacobian.swapaxes(1, 2)
            shared = np.tensordot(weighted, site.jacobian[rows].astype(np.float32), 1)
            overlaps[np.ix_(seen, np.arange(blocks.shape[1]), site.columns)] += shared
            weighted_jacobians.append((seen, weighted))

        variances = np.zeros(blocks.shape)
        for (i, j), covariance in estimate.covariances.items():
            (first, left), (second, right) = weighted_jacobians[i], weighted_jacobians[j]
            both, here, there = np.intersect1d(first, second, True, return_indices=True)
            variances[both] += (1 if i == j else 2) * (left[here] * right[there]) @ covariance[rows]
        # Shared shots may widen an error. They are not trusted to narrow one.
        excess = np.maximum(
            variances / (information.diagonal(axis1=1, axis2=2) + LEAST_INFORMATION), 1
        )

        used = np.flatnonzero(overlaps.any(axis=(0, 1)))
        inverse = regression.inverse[np.ix_(used, used)]
        test = ScoreTest.of(scores[..., 0], information, overlaps[..., used].astype(float), inverse)
        errors = estimate.goodness.widening * np.sqrt(excess) * test.standard_errors
        shifts = (test.covariance @ scores[..., 1:])[..., 0]
        return np.array([test.estimates, errors, np.abs(shifts)])


def _blocks(candidates: LocalPaulis) -> Iterator[np.ndarray]:
    """Chunks of indices, in which each row has the candidates on one set of qubits."""
    if not len(candidates):
        return
    _, kinds = np.unique(candidates.qubits, axis=0, return_inverse=True)
    order = np.argsort(kinds.ravel(), kind="stable")
    by_size: dict[int, list[np.ndarray]] = {}
    for group in np.split(order, np.cumsum(np.bincount(kinds.ravel()))[:-1]):
        for start in range(0, len(group), _MAX_BLOCK):
            block = group[start : start + _MAX_BLOCK]
            by_size.setdefault(len(block), []).append(block)
    for size, blocks in by_size.items():
        for start in range(0, len(blocks), _CHUNK // size):
            yield np.array(blocks[start : start + _CHUNK // size])
