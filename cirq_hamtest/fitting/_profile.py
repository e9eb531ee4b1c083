"""Error bars and undetermined terms by the profile likelihood.

The Fisher information says only what changes the counts to first order. So each term that it
leaves loose is moved step by step, with all else refitted. Its error bar ends where the
log-likelihood has fallen by z^2 / 2, for the quantile z that the error bar stands for.
"""

from collections.abc import Sequence

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.models._parameters import TERMS

# Phases in the longest time. Past the first a sine is far from linear, so an error bar is checked.
# The second is a first step that stays linear. A term that can turn by the third is free.
_LOOSE_PHASE, _FIRST_PHASE, _FREE_PHASE = 0.7, 0.25, 2.0
# A free term can also move by this share of the whole Hamiltonian, so that a profile's bend shows.
_FREE_SHARE = 0.2
# A profile that has fallen by less than this share of the threshold, just before it ends, has bent
# back as a ring does. One that ends because the counts object has fallen by over half.
_FLAT_SHARE = 0.2
# Rows that give less than this share of a term's information do not count as its longest.
_LEAST_SHARE = 0.02
# A profile that falls as a parabola does, to within this share, needs no other error bar.
_PARABOLIC = 0.15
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
        profile_ends: The terms where each profile fell below the threshold.
        free_points: Far terms that fit as well. Where effort ran out, there may be too few.
    """

    labels: tuple[str, ...]
    weights: np.ndarray
    error_bars: np.ndarray
    entangled: tuple[str, ...]
    profile_ends: Sequence[np.ndarray] = ()
    free_points: Sequence[np.ndarray] = ()

    def values(self, fitted: Fit) -> np.ndarray:
        return self.weights @ fitted.values[TERMS]


def _longest_rows(fitted: Fit) -> np.ndarray:
    """For each term, the length of the longest rows that say anything of it.

    So rows that are added, but have decayed or are about other qubits, change no term's status.
    """
    observations = fitted.likelihood.observations
    lengths = np.zeros(observations.num_rows)
    shares = np.zeros((observations.num_rows, len(fitted.vector)))
    for each in fitted.expansion.contributions:
        lengths[each.marginal.rows] = each.marginal.settings.lengths
        shares[each.marginal.rows[:, None], each.columns] = each.scores**2
    order = np.argsort(-lengths, kind="stable")
    totals = np.cumsum(shares[order][:, fitted.parameters.indices(TERMS)], axis=0)
    found = lengths[order][np.argmax(totals >= _LEAST_SHARE * totals[-1], axis=0)]
    is_seen = totals[-1] * fitted.parameters[TERMS].each("spread") ** 2 > 1
    # In an even scan that is nearly the longest of all, and the difference is noise.
    return np.where(is_seen & (found > 0) & (found < lengths.max() / 2), found, lengths.max())


def _free_distances(fitted: Fit) -> np.ndarray:
    """How far each term must be able to move to count as undetermined."""
    seen = fitted.values[TERMS] @ fitted.seen_directions
    return np.maximum(_FREE_PHASE / _longest_rows(fitted), _FREE_SHARE * np.linalg.norm(seen))


def with_wide_prior(fitted: Fit) -> Fit:
    """The same optimum, with a prior so wide that it sets no error bar of a determined term.

    A search's prior is about a radian in the longest row. Long rows may fix the size of H to far
    better than that, and its direction to far worse.
    """
    spread = np.maximum(fitted.parameters[TERMS].each("spread"), _free_distances(fitted))
    is_limited = fitted.shot_noise() > _FIRST_PHASE / fitted.likelihood.observations.longest
    if not np.any(is_limited & (spread > 2 * fitted.parameters[TERMS].each("spread"))):
        return fitted
    return maximize(fitted.likelihood.with_term_spread(spread), fitted.values)


def determined(fitted: Fit, delta: float, effort: float) -> Determined:
    """If `effort` runs out, the Fisher information alone judges the remaining terms."""
    likelihood = fitted.likelihood
    labels, terms = fitted.parameters[TERMS].labels, fitted.values[TERMS]
    error_bars, limit = fitted.error_bars(delta), likelihood.spent + effort
    quantile = joint_quantile(delta, len(terms)) * fitted.goodness.widening
    is_flat = fitted.is_undetermined()
    is_loose = is_flat | (error_bars * likelihood.observations.longest > _LOOSE_PHASE)
    far, ends = _free_distances(fitted), []
    unseen = len(terms) - fitted.seen_directions.shape[1]
    is_free, reaches = np.zeros(len(terms), bool), np.where(is_flat, 0, error_bars)
    free_points: list[np.ndarray] = []
    for index in sorted(np.flatnonzero(is_loose).tolist(), key=lambda index: -error_bars[index]):
        moves = (abs(point[index] - terms[index]) for point in free_points)
        has_moved = max(moves, default=0) * likelihood.observations.longest > _FREE_PHASE
        if is_flat[index] and has_moved and len(free_points) >= unseen:
            is_free[index] = True
            continue
        if likelihood.spent > limit:
            is_free[index], reaches[index] = is_flat[index], max(reaches[index], error_bars[index])
            continue
        for side in (1, -1):
            if not is_flat[index] and error_bars[index] < far[index]:
                end = _moved(fitted, fitted, index, side * error_bars[index])
                fall = 2 * (fitted.log_likelihood - end.log_likelihood) if end else 0
                if abs(fall / quantile**2 - 1) < _PARABOLIC:
                    continue
            first = min(error_bars[index], _FIRST_PHASE / likelihood.observations.longest)
            first = first if is_flat[index] else max(first, error_bars[index] / 4)
            profile = _profile(fitted, index, side * first, far[index], quantile**2 / 2)
            reaches = np.maximum(reaches, np.abs(profile.terms - terms))
            reaches[index] = max(reaches[index], profile.distance)
            if profile.is_free:
                # Terms that move far along with it are no more fixed than this one.
                is_free |= ~is_loose & (np.abs(profile.terms - terms) > 3 * error_bars)
                is_free[index] = True
                free_points.append(profile.terms)
                break
            ends.append(profile.terms)
    sums = _sums(fitted, is_free, free_points, quantile)
    return Determined(
        labels,
        np.concatenate([np.eye(len(terms))[~is_free], sums.weights]),
        np.concatenate([reaches[~is_free], sums.error_bars]),
        sums.entangled,
        ends,
        free_points,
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


def _profile(fitted: Fit, index: int, first: float, far: float, drop: float) -> _Profile:
    """Moves a term by `first` and on, until the log-likelihood falls by `drop` or it is `far`."""
    longest = fitted.likelihood.observations.longest

    def moved(last: Fit, distance: float) -> Fit | None:
        found = _moved(fitted, last, index, np.sign(first) * distance)
        return found if found and found.log_likelihood > fitted.log_likelihood - drop else None

    last, inside, outside = fitted, 0.0, abs(first)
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
    is_flat = fitted.log_likelihood - last.log_likelihood < _FLAT_SHARE * drop
    return _Profile(last.values[TERMS], outside, is_flat and inside * longest >= _FREE_PHASE)


def _moved(fitted: Fit, last: Fit, index: int, change: float) -> Fit | None:
    """The best fit with one term so far from its optimum, from `last`. None past its bounds."""
    places, group = fitted.parameters.indices(TERMS), fitted.parameters[TERMS]
    place, target = int(places[index]), fitted.values[TERMS][index] + change
    if not group.each("low")[index] <= target <= group.each("high")[index]:
        return None
    along = last.covariance[place, places] / last.covariance[place, place]
    # The terms follow the profile's tangent. The nuisances would run into their bounds.
    terms = last.values[TERMS] + (target - last.values[TERMS][index]) * along
    start, gain = {**last.values, TERMS: terms}, _GAIN * fitted.goodness.variance_factor
    return maximize(fitted.likelihood, start, gain, held=[place], steps=_STEPS)


def _sums(
    fitted: Fit, is_free: np.ndarray, free_points: list[np.ndarray], quantile: float
) -> Determined:
    """The sums of free terms that hold along the profiles, and the terms of those that do not."""
    group, places = fitted.parameters[TERMS], fitted.parameters.indices(TERMS)
    covariance = fitted.covariance[np.ix_(places, places)]
    variances, directions = np.linalg.eigh(covariance[np.ix_(is_free, is_free)])
    fixed = directions[:, variances < (group.each("spread")[is_free] / 8) ** 2 @ directions**2].T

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
