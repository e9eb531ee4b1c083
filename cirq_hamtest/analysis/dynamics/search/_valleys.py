"""Error bars and undetermined terms where the likelihood is not a parabola.

The Fisher information says only what changes the counts to first order. So each term that it
leaves loose is moved step by step, with all else refitted, to see whether the counts ever object.
"""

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


@attrs.frozen
class Combination:
    """A sum of undetermined terms that the counts do fix."""

    weights: dict[str, float]
    value: float
    error_bar: float


@attrs.frozen(eq=False)
class Valleys:
    """What the counts say of each term.

    Attributes:
        error_bars: For all terms; infinite for those that are undetermined.
        combinations: Of the undetermined terms.
        entangled: Undetermined terms that the counts fix only in a combination that is not a sum.
    """

    error_bars: np.ndarray
    combinations: tuple[Combination, ...]
    entangled: tuple[str, ...]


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
    combinations, entangled = _combinations(fitted, is_free, free_points, deviations)
    return Valleys(np.where(is_free, np.inf, reaches), combinations, entangled)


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


def _combinations(
    fitted: Fit, is_free: np.ndarray, free_points: list[np.ndarray], deviations: float
) -> tuple[tuple[Combination, ...], tuple[str, ...]]:
    """The sums of free terms that hold along the valleys, and the terms of those that do not."""
    free, places = np.flatnonzero(is_free), fitted.parameters.indices(TERMS)
    if not len(free):
        return (), ()
    labels = np.array(fitted.parameters[TERMS].labels)[free]
    covariance = fitted.covariance[np.ix_(places[free], places[free])]
    variances, directions = np.linalg.eigh(covariance)
    fixed = directions[:, variances < (fitted.parameters[TERMS].spread / 8) ** 2].T

    def summed(weights: np.ndarray) -> Combination | None:
        value = float(weights @ fitted.values[TERMS][free])
        bar = deviations * float(np.sqrt(weights @ covariance @ weights))
        if any(abs(weights @ point[free] - value) > 2 * bar for point in free_points):
            return None
        named = {str(x): float(w) for x, w in zip(labels, weights, strict=True) if w}
        return Combination(named, value, bar)

    sums, entangled = [], set()
    for weights in _reduced(fixed):
        exact, plain = summed(np.round(weights, 4)), summed(np.rint(weights))
        # Noise tilts a valley a little. Whole weights are preferred if they hold nearly as well.
        is_near_whole = np.abs(weights - np.round(weights)).max() < _TILT
        if plain and is_near_whole and not (exact and plain.error_bar > 5 * exact.error_bar):
            sums.append(plain)
        elif exact:
            sums.append(exact)
        else:
            entangled |= set(labels[np.abs(weights) > _LEAST_WEIGHT].tolist())
    return tuple(each for each in sums if len(each.weights) > 1), tuple(sorted(entangled))


def _reduced(rows: np.ndarray) -> np.ndarray:
    """The same span in reduced echelon form, so that each row has few terms and one weight 1."""
    if not len(rows):
        return rows
    # Of equally good pivots, the earlier.
    favoured = rows * np.linspace(1, 0.7, rows.shape[1])
    pivots = np.sort(scipy.linalg.qr(favoured, mode="r", pivoting=True)[1][: len(rows)])
    return np.linalg.solve(rows[:, pivots], rows)
