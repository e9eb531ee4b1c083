"""Maximum likelihood for the quench model, by damped Fisher scoring."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis.dynamics._quench_model import Point, QuenchModel, Stage

_MAX_ITERATIONS = 80
# Converged when a step promises less log-likelihood than this: far inside the error bars.
_GAIN = 0.01
_FLOOR = 1e-12
_MIN_EXPECTED = 5
_PORTION = 0.12


@attrs.frozen(eq=False)
class QuenchFit:
    """A fitted model.

    Attributes:
        prior: The information assumed before any shot.
        informations: The Fisher information of each stage's shots.
        dispersion: Pearson's chi-square for each degree of freedom; near 1 for a good fit.
        p_value: The chance of so large a chi-square if the model is right.
    """

    point: Point
    prior: np.ndarray
    informations: np.ndarray
    dispersion: float
    p_value: float

    def deviations(self, multiples: np.ndarray | None = None) -> np.ndarray:
        """Of each coefficient, the noise left free; perhaps for multiples of the stages' shots."""
        weights = np.ones(len(self.informations)) if multiples is None else multiples
        information = self.prior + np.tensordot(weights, self.informations, 1)
        scale = np.sqrt(information.diagonal())
        variances = np.linalg.inv(information / np.outer(scale, scale)).diagonal() / scale**2
        return np.sqrt(variances[: self.point.model.num_terms])

    def allocate(self, shots: np.ndarray, target: float, most: float) -> np.ndarray:
        """Shots to add to each stage, up to `most` in all, so that all deviations reach `target`.

        Greedy: each portion goes where it shrinks the largest deviations most.
        """
        added = np.zeros(len(shots))
        while added.sum() < most and self.deviations(1 + added / shots).max() > target:
            portion = min(_PORTION * (shots + added).sum(), most - added.sum() + 1e-9)
            options = added + portion * np.eye(len(shots))
            added = min(options, key=lambda a: np.linalg.norm(self.deviations(1 + a / shots), 12))
        return added


def fit(model: QuenchModel, stages: Sequence[Stage], start: np.ndarray) -> QuenchFit:
    longest = max(stage.tau for stage in stages)
    low, high = model.bounds(longest)
    # A weak prior of the size of each parameter's range keeps unseen directions finite.
    prior = np.diag(np.where(np.isfinite(high), 4 / (high - low), 0.5) ** 2)
    point, damping = model.at(np.clip(start, low, high)), 1e-4
    for _ in range(_MAX_ITERATIONS):
        likelihood, score, informations = _expand(point, stages)
        information = prior + informations.sum(axis=0)
        at = point.parameters
        free = ~((at <= low) & (score < 0) | (at >= high) & (score > 0))
        block = information[np.ix_(free, free)]
        if score[free] @ np.linalg.solve(block, score[free]) / 2 < _GAIN:
            break
        while damping < 1e8:
            step = np.zeros(len(at))
            step[free] = np.linalg.solve(block + damping * np.diag(block.diagonal()), score[free])
            # A longer step could land on an alias, which fits every multiple of the first time.
            step /= max(1, 2 * longest * np.linalg.norm(step[: model.num_terms]))
            trial = model.at(np.clip(at + step, low, high))
            gain = _likelihood(trial, stages) - likelihood
            if gain > 0:
                point, damping = trial, damping / 5
                break
            damping = max(8 * damping, 1e-4)
        if gain < _GAIN / 10:
            break
    statistic, cells = _pearson(point, stages)
    freedom = max(cells - int(free.sum()), 1)
    p_value = float(special.chdtrc(freedom, statistic))
    return QuenchFit(point, prior, informations, statistic / freedom, p_value)


def _likelihood(point: Point, stages: Sequence[Stage]) -> float:
    return sum(
        float((s.counts * np.log(point.evaluate(s, False)[0] + _FLOOR)).sum()) for s in stages
    )


def _expand(point: Point, stages: Sequence[Stage]) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and each stage's Fisher information."""
    size = len(point.parameters)
    likelihood, score, informations = 0.0, np.zeros(size), []
    for stage in stages:
        probabilities, derivatives = point.evaluate(stage, True)
        probabilities, derivatives = probabilities + _FLOOR, derivatives.reshape(-1, size)
        likelihood += float((stage.counts * np.log(probabilities)).sum())
        score += (stage.counts / probabilities).ravel() @ derivatives
        shots = stage.counts.sum(axis=1, keepdims=True)
        weighted = derivatives * np.sqrt(shots / probabilities).reshape(-1, 1)
        informations.append(weighted.T @ weighted)
    return likelihood, score, np.array(informations)


def _pearson(point: Point, stages: Sequence[Stage]) -> tuple[float, int]:
    """Chi-square and its free cells. Each circuit's rare outcomes are pooled into one cell."""
    statistic, cells = 0.0, 0
    for stage in stages:
        expected = point.evaluate(stage, False)[0] * stage.counts.sum(axis=1, keepdims=True)
        common, excess = expected >= _MIN_EXPECTED, stage.counts - expected
        pooled = (expected * ~common).sum(axis=1)
        statistic += (excess[common] ** 2 / expected[common]).sum()
        statistic += ((excess * ~common).sum(axis=1) ** 2 / np.maximum(pooled, 1)).sum()
        cells += int(common.sum() + np.minimum(pooled, 1).sum()) - len(expected)
    return float(statistic), cells
