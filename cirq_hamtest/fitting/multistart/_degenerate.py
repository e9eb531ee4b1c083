"""The choice among degenerate solutions: optima that fit equally well."""

from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._profile import Determined
from cirq_hamtest.fitting.multistart._optima import FAR_ALIAS, offset_of
from cirq_hamtest.fitting.multistart._space import SearchSpace
from cirq_hamtest.models._parameters import TERMS

# Optima are of one size if their norms are within this factor.
_SAME_SIZE = 1.1
# Of exact ties the one with the shortest offset is taken, unless their phases are this close.
_SAME_PHASE = 0.3
# Log-likelihoods this close differ by rounding and by where the fits stopped.
_EXACT_TIE = 0.1
# A wrong sign is a gross error, so it gets only this share of delta.
_SHARE_OF_DELTA = 0.01


def tie_margin(best: Fit, delta: float) -> float:
    """The true optimum lies this far below another with a chance of at most a share of delta."""
    return best.goodness.variance_factor * normal_quantile(_SHARE_OF_DELTA * delta) ** 2 / 2


def tied(fits: Sequence[Fit], delta: float) -> list[Fit]:
    """Those that fit as well as the first, which is the most likely."""
    least = fits[0].log_likelihood - tie_margin(fits[0], delta)
    return [each for each in fits if each.log_likelihood >= least]


def are_symmetric(first: Fit, second: Fit, space: SearchSpace) -> bool:
    """Whether they tie exactly, at the same speed, as other signs do."""
    sizes = [np.linalg.norm(space.rates(each.values[TERMS])) for each in (first, second)]
    is_tied = abs(first.log_likelihood - second.log_likelihood) < _EXACT_TIE
    return bool(is_tied and max(sizes) <= _SAME_SIZE * min(sizes))


def preferred(fits: Sequence[Fit], guess: np.ndarray | None, space: SearchSpace) -> Fit:
    """Of tied fits, the nearest to a guess, and of those the most likely of the slowest.

    Args:
        guess: NaN for a term that has none.
    """
    if guess is not None:
        gaps = np.array([np.nansum((each.values[TERMS] - guess) ** 2) for each in fits]) ** 0.5
        if not np.isnan(guess).any():
            return fits[int(gaps.argmin())]
        noise = np.linalg.norm(fits[0].standard_errors()[~np.isnan(guess)])
        fits = [fits[i] for i in np.flatnonzero(gaps <= gaps.min() + noise).tolist()]
    sizes = np.array([np.linalg.norm(space.rates(each.values[TERMS])) for each in fits])
    slowest = [fits[i] for i in np.flatnonzero(sizes <= _SAME_SIZE * sizes.min()).tolist()]
    top = max(each.log_likelihood for each in slowest)
    equal = [each for each in slowest if each.log_likelihood > top - _EXACT_TIE]
    phases = np.array([abs(offset_of(each)) * sizes.min() for each in equal])
    equal = [equal[i] for i in np.flatnonzero(phases <= phases.min() + _SAME_PHASE).tolist()]
    # Exact symmetries leave only convention: the earlier a term, the rather it is positive.
    weights = 0.6 ** np.arange(len(equal[0].values[TERMS]))
    return max(equal, key=lambda each: each.values[TERMS] @ weights)


def degenerate_solutions(
    chosen: Fit, fits: Sequence[Fit], fixed: Determined, step: float | None, space: SearchSpace
) -> tuple[list[Fit], Determined]:
    """The tied fits that differ plainly from the chosen one, and error bars that cover the others.

    Args:
        step: Of the grid that the times lie on. Its far aliases are left out.
    """
    values, error_bars = fixed.values(chosen), fixed.error_bars
    terms = chosen.values[TERMS]
    fits = [each for each in fits if not space.are_same(terms, each.values[TERMS])]
    apart = sorted(
        fits, key=lambda each: np.linalg.norm((fixed.values(each) - values) / error_bars)
    )
    while True:
        near = [
            each for each in apart if np.all(np.abs(fixed.values(each) - values) <= 2 * error_bars)
        ]
        if not near:
            break
        for each in near:
            changes, half = np.abs(fixed.values(each) - values), fixed.error_bars / 2
            error_bars = np.maximum(error_bars, np.where(changes > half, changes + half, 0))
            apart.remove(each)

    def fastest(fitted: Fit) -> float:
        """What the counts leave free has an arbitrary value, and so does not count."""
        seen = chosen.seen_directions
        return float(np.abs(space.rates(seen @ (fitted.values[TERMS] @ seen))).max())

    found: list[Fit] = []
    for each in apart:
        own = fixed.values(each)
        changes = space.rates(each.values[TERMS]) - space.rates(terms)
        is_far = fastest(each) > FAR_ALIAS * fastest(chosen)
        is_alias = step is not None and np.linalg.norm(changes) * step > 1
        is_known = any(
            np.all(np.abs(own - fixed.values(other)) <= 2 * error_bars)
            or space.are_same(each.values[TERMS], other.values[TERMS])
            for other in found
        )
        if not (is_far and is_alias) and not is_known:
            found.append(each)
    return found, attrs.evolve(fixed, error_bars=error_bars)
