"""Error bars and undetermined terms where the likelihood is not a parabola.

The Fisher information says only what changes the counts to first order. So each term that it
leaves loose is moved step by step, with all else refitted, to see whether the counts ever object.
"""

from collections.abc import Mapping

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._fitter import climb
from cirq_hamtest.analysis.dynamics._likelihood import Likelihood
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.search._summits import scatter

# Phases in the longest time: a bar that is checked, a first step, and the least that is "free".
_LOOSE_PHASE, _FIRST_PHASE, _FREE_PHASE = 0.7, 0.25, 2.0
# A free term can also move by this share of the whole Hamiltonian, so that a valley's bend shows.
_FREE_SHARE = 0.2
_BISECTIONS = 3
_GAIN, _STEPS = 0.05, 12
_LEAST_WEIGHT, _TILT = 0.005, 0.1


@attrs.frozen(eq=False)
class Valleys:
    """What the counts fix: single terms, and then sums of those that are undetermined.

    Attributes:
        labels: Of all terms.
        weights: A row for each thing that is fixed, and a column for each term.
        error_bars: For each row.
        entangled: Undetermined terms that the counts fix only in a combination that is not a sum.
    """

    labels: tuple[str, ...]
    weights: np.ndarray
    error_bars: np.ndarray
    entangled: tuple[str, ...]

    def values(self, fitted: Fit) -> np.ndarray:
        return self.weights @ fitted.values[TERMS]

    @property
    def sums(self) -> list[dict[str, float]]:
        """Each row's weights, by label."""
        rows = (zip(self.labels, row, strict=True) for row in self.weights.tolist())
        return [{label: weight for label, weight in row if weight} for row in rows]

    @property
    def names(self) -> list[str]:
        return list(map(written_sum, self.sums))


def written_sum(weights: Mapping[str, float]) -> str:
    """Such as "IX - 0.5 ZX"."""
    parts = []
    for label, weight in weights.items():
        size = f"{abs(weight):.3g}"
        parts += ["-" if weight < 0 else "+", label if size == "1" else f"{size} {label}"]
    return " ".join(parts).removeprefix("+ ")


def valleys(likelihood: Likelihood, fitted: Fit, delta: float, effort: float) -> Valleys:
    """If `effort` runs out, the Fisher information has the last word on the remaining terms."""
    labels, terms = fitted.parameters[TERMS].labels, fitted.values[TERMS]
    bars, limit = fitted.error_bars(delta), likelihood.spent + effort
    deviations = normal_quantile(delta / (2 * len(terms))) * np.sqrt(scatter(fitted))
    is_flat = np.isin(labels, fitted.undetermined)
    is_loose = is_flat | (bars * likelihood.longest > _LOOSE_PHASE)
    is_free, reaches, free_points = np.zeros(len(terms), bool), np.where(is_flat, 0, bars), []
    for index in sorted(np.flatnonzero(is_loose).tolist(), key=lambda index: -bars[index]):
        if likelihood.spent > limit:
            is_free[index], reaches[index] = is_flat[index], max(reaches[index], bars[index])
            continue
        for side in (1, -1):
            walk = _walk(likelihood, fitted, index, side * bars[index], deviations**2 / 2)
            reaches = np.maximum(reaches, np.abs(walk.terms - terms))
            reaches[index] = max(reaches[index], walk.distance)
            if walk.is_free:
                # Terms that the valley drags far along are no more fixed than this one.
                is_free |= ~is_loose & (np.abs(walk.terms - terms) > 3 * bars)
                is_free[index] = True
                free_points.append(walk.terms)
                break
    sums = _sums(fitted, is_free, free_points, deviations)
    return Valleys(
        labels,
        np.concatenate([np.eye(len(terms))[~is_free], sums.weights]),
        np.concatenate([reaches[~is_free], sums.error_bars]),
        sums.entangled,
    )


@attrs.frozen(eq=False)
class _Walk:
    """How far one term could go.

    Attributes:
        terms: The farthest point that the counts allowed.
        distance: At which they objected, unless the term is free.
    """

    terms: np.ndarray
    distance: float
    is_free: bool


def _walk(likelihood: Likelihood, fitted: Fit, index: int, bar: float, drop: float) -> _Walk:
    """Moves a term towards the sign of `bar`, until the log-likelihood has fallen by `drop`."""
    parameters, longest = likelihood.parameters, likelihood.longest
    place, origin = int(parameters.indices(TERMS)[index]), fitted.values[TERMS][index]
    far = max(_FREE_PHASE / longest, _FREE_SHARE * float(np.linalg.norm(fitted.values[TERMS])))

    def moved(last: Fit, distance: float) -> Fit | None:
        step = origin + np.sign(bar) * distance - last.values[TERMS][index]
        along = last.covariance[place] / last.covariance[place, place]
        # The terms follow the valley's tangent. The nuisances would run into their bounds.
        terms = last.values[TERMS] + step * along[parameters.indices(TERMS)]
        start = {**last.values, TERMS: terms}
        found = climb(likelihood, start, _GAIN, held=[place], steps=_STEPS)
        return found if found.log_likelihood > fitted.log_likelihood - drop else None

    last, inside, outside = fitted, 0.0, min(abs(bar), _FIRST_PHASE / longest)
    found = moved(last, outside)
    while found is not None:
        if outside >= far:
            return _Walk(found.values[TERMS], outside, is_free=True)
        last, inside, outside = found, outside, min(2 * outside, far)
        found = moved(last, outside)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        found = moved(last, middle)
        last, inside, outside = (found, middle, outside) if found else (last, inside, middle)
    # A valley may bend back, as a ring does, after it has let the term go far.
    return _Walk(last.values[TERMS], outside, is_free=inside * longest >= _FREE_PHASE)


def _sums(
    fitted: Fit, is_free: np.ndarray, free_points: list[np.ndarray], deviations: float
) -> Valleys:
    """The sums of free terms that hold along the valleys, and the terms of those that do not."""
    group, places = fitted.parameters[TERMS], fitted.parameters.indices(TERMS)
    covariance = fitted.covariance[np.ix_(places, places)]
    variances, directions = np.linalg.eigh(covariance[np.ix_(is_free, is_free)])
    fixed = directions[:, variances < (group.spread / 8) ** 2].T

    def bar(weights: np.ndarray) -> float:
        """Infinite if the sum changes along a valley."""
        width = deviations * float(np.sqrt(weights @ covariance @ weights))
        changes = (abs(weights @ (point - fitted.values[TERMS])) for point in free_points)
        return width if max(changes, default=0) <= 2 * width else np.inf

    sums, is_entangled = [], np.zeros(len(places), bool)
    for weights in _reduced(fixed) @ np.eye(len(places))[is_free]:
        exact, whole = weights.round(4), weights.round()
        # Noise tilts a valley a little. Whole weights are preferred if they hold nearly as well.
        is_whole = np.abs(exact - whole).max() < _TILT and bar(whole) < 5 * bar(exact)
        chosen = whole if is_whole else exact
        if np.isinf(bar(chosen)):
            is_entangled |= np.abs(weights) > _LEAST_WEIGHT
        elif np.count_nonzero(chosen) > 1:
            sums.append(chosen)
    return Valleys(
        group.labels,
        np.reshape(sums, (len(sums), len(places))),
        np.array(list(map(bar, sums))),
        tuple(np.array(group.labels)[is_entangled].tolist()),
    )


def _reduced(rows: np.ndarray) -> np.ndarray:
    """The same span in reduced echelon form, so that each row has few terms and one weight 1."""
    if not len(rows):
        return rows
    # Of equally good pivots, the earlier.
    favoured = rows * np.linspace(1, 0.7, rows.shape[1])
    pivots = np.sort(scipy.linalg.qr(favoured, mode="r", pivoting=True)[1][: len(rows)])
    return np.linalg.solve(rows[:, pivots], rows)
