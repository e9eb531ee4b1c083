"""Error error_bars and undetermined terms by the profile likelihood.

The Fisher information says only what changes the counts to first order. So each term that it
leaves loose is moved step by step, with all else refitted. Its error bar ends where the
log-likelihood has fallen by z^2 / 2, for the quantile z that the error bar stands for.
"""

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._labels import written_sum

# Phases in the longest time. Past the first a sine is far from linear, so an error bar is checked.
# The second is a first step that stays linear. A term that can turn by the third is free.
_LOOSE_PHASE, _FIRST_PHASE, _FREE_PHASE = 0.7, 0.25, 2.0
# A free term can also move by this share of the whole Hamiltonian, so that a profile's bend shows.
_FREE_SHARE = 0.2
# These leave an error bar at most an eighth too long.
_BISECTIONS = 3
# Of each refit. The threshold is 2 or more, so this gain is precise enough.
_GAIN, _STEPS = 0.05, 12
# In a sum, smaller weights than the first are noise, and those within the second of a whole number
# may be that number.
_LEAST_WEIGHT, _TILT = 0.005, 0.1


@attrs.frozen(eq=False)
class Determined:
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


def determined(fitted: Fit, delta: float, effort: float) -> Determined:
    """If `effort` runs out, the Fisher information alone judges the remaining terms."""
    likelihood = fitted.likelihood
    labels, terms = fitted.parameters[TERMS].labels, fitted.values[TERMS]
    error_bars, limit = fitted.error_bars(delta), likelihood.spent + effort
    quantile = joint_quantile(delta, len(terms)) * fitted.goodness.widening
    is_flat = fitted.is_undetermined()
    is_loose = is_flat | (error_bars * likelihood.observations.longest > _LOOSE_PHASE)
    is_free, reaches, free_points = np.zeros(len(terms), bool), np.where(is_flat, 0, error_bars), []
    for index in sorted(np.flatnonzero(is_loose).tolist(), key=lambda index: -error_bars[index]):
        if likelihood.spent > limit:
            is_free[index], reaches[index] = is_flat[index], max(reaches[index], error_bars[index])
            continue
        for side in (1, -1):
            profile = _profile(fitted, index, side * error_bars[index], quantile**2 / 2)
            reaches = np.maximum(reaches, np.abs(profile.terms - terms))
            reaches[index] = max(reaches[index], profile.distance)
            if profile.is_free:
                # Terms that move far along with it are no more fixed than this one.
                is_free |= ~is_loose & (np.abs(profile.terms - terms) > 3 * error_bars)
                is_free[index] = True
                free_points.append(profile.terms)
                break
    sums = _sums(fitted, is_free, free_points, quantile)
    return Determined(
        labels,
        np.concatenate([np.eye(len(terms))[~is_free], sums.weights]),
        np.concatenate([reaches[~is_free], sums.error_bars]),
        sums.entangled,
    )


@attrs.frozen(eq=False)
class _Profile:
    """How far one term could go.

    Attributes:
        terms: The farthest point above the threshold.
        distance: At which the likelihood fell below the threshold, unless the term is free.
    """

    terms: np.ndarray
    distance: float
    is_free: bool


def _profile(fitted: Fit, index: int, error_bar: float, drop: float) -> _Profile:
    """Moves a term in the direction of `error_bar`, until the log-likelihood falls by `drop`."""
    likelihood = fitted.likelihood
    parameters, longest = likelihood.parameters, likelihood.observations.longest
    place, origin = int(parameters.indices(TERMS)[index]), fitted.values[TERMS][index]
    far = max(_FREE_PHASE / longest, _FREE_SHARE * float(np.linalg.norm(fitted.values[TERMS])))

    def moved(last: Fit, distance: float) -> Fit | None:
        step = origin + np.sign(error_bar) * distance - last.values[TERMS][index]
        along = last.covariance[place] / last.covariance[place, place]
        # The terms follow the profile's tangent. The nuisances would run into their bounds.
        terms = last.values[TERMS] + step * along[parameters.indices(TERMS)]
        start = {**last.values, TERMS: terms}
        found = maximize(likelihood, start, _GAIN, held=[place], steps=_STEPS)
        return found if found.log_likelihood > fitted.log_likelihood - drop else None

    last, inside, outside = fitted, 0.0, min(abs(error_bar), _FIRST_PHASE / longest)
    found = moved(last, outside)
    while found is not None:
        if outside >= far:
            return _Profile(found.values[TERMS], outside, is_free=True)
        last, inside, outside = found, outside, min(2 * outside, far)
        found = moved(last, outside)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        found = moved(last, middle)
        last, inside, outside = (found, middle, outside) if found else (last, inside, middle)
    # A profile may bend back, as a ring does, after it has let the term go far.
    return _Profile(last.values[TERMS], outside, is_free=inside * longest >= _FREE_PHASE)


def _sums(
    fitted: Fit, is_free: np.ndarray, free_points: list[np.ndarray], quantile: float
) -> Determined:
    """The sums of free terms that hold along the profiles, and the terms of those that do not."""
    group, places = fitted.parameters[TERMS], fitted.parameters.indices(TERMS)
    covariance = fitted.covariance[np.ix_(places, places)]
    variances, directions = np.linalg.eigh(covariance[np.ix_(is_free, is_free)])
    fixed = directions[:, variances < (group.spread / 8) ** 2].T

    def error_bar(weights: np.ndarray) -> float:
        """Infinite if the sum changes along a profile."""
        width = quantile * float(np.sqrt(weights @ covariance @ weights))
        changes = (abs(weights @ (point - fitted.values[TERMS])) for point in free_points)
        return width if max(changes, default=0) <= 2 * width else np.inf

    sums, is_entangled = [], np.zeros(len(places), bool)
    for weights in _reduced(fixed) @ np.eye(len(places))[is_free]:
        exact, whole = weights.round(4), weights.round()
        # Noise tilts a flat direction. Whole weights are preferred if they hold nearly as well.
        is_whole = np.abs(exact - whole).max() < _TILT and error_bar(whole) < 5 * error_bar(exact)
        chosen = whole if is_whole else exact
        if np.isinf(error_bar(chosen)):
            is_entangled |= np.abs(weights) > _LEAST_WEIGHT
        elif np.count_nonzero(chosen) > 1:
            sums.append(chosen)
    return Determined(
        group.labels,
        np.reshape(sums, (len(sums), len(places))),
        np.array(list(map(error_bar, sums))),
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
