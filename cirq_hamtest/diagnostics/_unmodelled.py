"""Looks for terms outside the support that would explain a poor fit of a few qubits."""

import attrs
import numpy as np

from cirq_hamtest._checks import listing
from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import GOOD_P_VALUE
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._model_choice import ModelChoice
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.fitting._score_test import ScoreTest
from cirq_hamtest.fitting.multistart._moves import along_z
from cirq_hamtest.fitting.multistart._search import Multistart, windows
from cirq_hamtest.fitting.multistart._starts import Start
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.paulis._labels import all_codes, to_labels, weights

# Up to here all Paulis number at most 63.
_EVERY_PAULI_QUBITS = 3
# More added terms than the first say only that the support is far off. A search from nothing with
# more candidates than the second would not end in its time.
_MOST_ADDED, _MOST_AT_ONCE = 3, 40
# From this reduced chi-square on, the fit may be in another basin than the truth.
_FAR_CHI_SQUARE = 3.0
# The candidates with the largest scores come first, and then ZZ, which may have no score.
_LEADING = 3
# Bounds the memory of one expansion.
_SCORED_AT_ONCE = 64
# Off the saddle at 0, as a phase in the longest time.
_NUDGE = 0.3
# A term is the best of about so many candidates.
_CHOICES = 100
# In chi-square: a candidate that is less than a twentieth as likely as the best is no substitute.
_TIE = 6.0


@attrs.frozen(eq=False)
class Unmodelled:
    """Terms that improve a fit.

    Attributes:
        labels: Those added.
        fit: The fit with them.
        substitutes: Terms that would do as well as one of those.
    """

    labels: tuple[str, ...]
    fit: Fit
    substitutes: tuple[str, ...] = ()

    def named(self, energy_unit: float) -> str:
        terms = self.fit.terms
        named = " and ".join(f"{x} (about {terms[x] * energy_unit:.3g})" for x in self.labels)
        return f"{named}, or else {listing(self.substitutes, 4)}" if self.substitutes else named

    def explanation(self, smaller: Fit, energy_unit: float = 1.0) -> Explanation:
        detail = (
            "The likely cause is an unmodelled term, one that is missing from the support: with "
            f"{self.named(energy_unit)}, chi-square falls to "
            f"{self.fit.goodness.reduced_chi_square:.3g}."
        )
        return Explanation.of_refit(Cause.UNMODELLED_TERM, smaller, self.fit, _CHOICES, detail)


def explanation_of(found: Unmodelled | None, smaller: Fit, energy_unit: float) -> Explanation:
    """Of a search among the `candidates`, which says how far those reach."""
    result = Explanation.ruled_out(Cause.UNMODELLED_TERM)
    if found:
        result = found.explanation(smaller, energy_unit)
    if len(smaller.parameters[TERMS].labels[0]) <= _EVERY_PAULI_QUBITS:
        return attrs.evolve(result, scope="a few further terms")
    return attrs.evolve(
        result,
        scope="a few further terms on one or two qubits",
        beyond="Terms on more qubits were not tried: to try them, use a larger support.",
    )


def candidates(codes: np.ndarray) -> np.ndarray:
    """The terms outside the support: all on a few qubits, and otherwise those on one or two."""
    size = codes.shape[1]
    every = all_codes(size)[1:]
    near = every if size <= _EVERY_PAULI_QUBITS else every[weights(every) <= 2]
    near = near[np.argsort(weights(near), kind="stable")]
    return near[~np.isin(to_labels(near), to_labels(codes))]


def unmodelled_terms(
    choice: ModelChoice, fitted: Fit, pool: np.ndarray, seconds: float
) -> Unmodelled | None:
    """A few of the `pool` that mend a fit, or else improve it most. None if none helps.

    Args:
        fitted: Of `choice.faithful()`.
        seconds: About the most work to spend, as `Priced.effort` counts it.
    """
    grown = _forward_selection(choice, fitted, pool, seconds)
    if grown and not grown.fit.goodness.is_poor:
        return grown
    # Without a large term the fit may be far from the truth, and no start for one that has it.
    is_far = fitted.goodness.reduced_chi_square > _FAR_CHI_SQUARE
    pruned = _backward_selection(choice, fitted, pool, seconds / 2) if is_far else None
    found = [each for each in (grown, pruned) if each]
    return min(found, key=lambda each: each.fit.goodness.reduced_chi_square, default=None)


def refitted(choice: ModelChoice, start: Values) -> Fit:
    return maximize(Likelihood.of_scan(choice.faithful().model, choice.table), start, ROUGH)


def _is_better(larger: Fit, smaller: Fit) -> bool:
    return Explanation.of_refit(Cause.UNMODELLED_TERM, smaller, larger, _CHOICES).is_significant


def _backward_selection(
    choice: ModelChoice, fitted: Fit, pool: np.ndarray, seconds: float
) -> Unmodelled | None:
    """Searches afresh with all candidates on one or two qubits, and keeps the clearest few."""
    pool, known = pool[weights(pool) <= 2], len(choice.codes)
    if not 0 < len(pool) <= _MOST_AT_ONCE:
        return None
    widest = choice.with_terms(pool)
    quick, tables = widest.quick(), windows(choice.table, known + len(pool))
    every = widest.starts(quick.model.parameters(choice.table.settings.times.max()))
    effort = quick.effort(seconds, tables[-1].settings)
    wide = Multistart(quick.model, tables, widest.space).run(every, effort, patience=0.25)[0]
    order = np.argsort(-np.abs(wide.values[TERMS] / wide.shot_noise())[known:], kind="stable")
    found = None
    for count in range(1, _MOST_ADDED + 1):
        kept = order[:count]
        start = {**wide.values, TERMS: wide.values[TERMS][np.r_[:known, known + kept]]}
        larger = refitted(choice.with_terms(pool[kept]), start)
        if _is_better(larger, found.fit if found else fitted):
            found = Unmodelled(tuple(to_labels(pool[kept])), larger)
        if not larger.goodness.is_poor:
            break
    return found


def _forward_selection(
    choice: ModelChoice, fitted: Fit, pool: np.ndarray, seconds: float
) -> Unmodelled | None:
    """Adds the best of the `pool` to the support, one at a time, while the fit is not good."""
    tables = windows(choice.table, len(choice.codes))
    added: list[str] = []
    substitutes: list[str] = []
    while len(pool) and len(added) < _MOST_ADDED and (not added or fitted.goodness.is_poor):
        pool = pool[_ranking(choice, tables[-1], fitted.values, pool)]
        trials = _trials(choice, tables, fitted.values, pool, seconds / 2 ** (1 + len(added)))
        top = max(trials, key=lambda trial: trial.log_likelihood)
        losses = np.array([top.gain_over(trial) for trial in trials])
        tied = np.flatnonzero(losses < _TIE)
        best = min(tied, key=lambda index: (weights(pool[index]), losses[index]))
        wider = choice.with_terms(pool[[best]])
        larger = refitted(wider, trials[best].values)
        if not _is_better(larger, fitted):
            break
        added += to_labels(pool[[best]])
        substitutes += to_labels(pool[tied])
        choice, fitted, pool = wider, larger, np.delete(pool, best, axis=0)
    others = tuple(sorted(set(substitutes) - set(added)))
    return Unmodelled(tuple(added), fitted, others) if added else None


def _ranking(choice: ModelChoice, table: Dataset, values: Values, pool: np.ndarray) -> np.ndarray:
    """The order in which to try the candidates, by their score tests."""
    gains = []
    for part in np.array_split(pool, 1 + len(pool) // _SCORED_AT_ONCE):
        likelihood = Likelihood.of_scan(choice.with_terms(part).approximate().model, table)
        parameters = likelihood.parameters
        point = parameters.pack({**values, TERMS: np.pad(values[TERMS], (0, len(part)))})
        new = parameters.indices(TERMS)[len(choice.codes) :]
        gains += list(ScoreTest.within(likelihood.expand(point), parameters, new).statistics)
    order = np.argsort(-np.array(gains), kind="stable")
    rest = order[_LEADING:]
    return np.r_[order[:_LEADING], rest[np.argsort(~along_z(pool[rest]), kind="stable")]]


def _trials(
    choice: ModelChoice, tables: list[Dataset], values: Values, pool: np.ndarray, seconds: float
) -> list[Fit]:
    """A fit with each of the first candidates, for as long as the time lasts."""
    nudge, settings = _NUDGE / choice.table.settings.times.max(), tables[-1].settings
    terms = np.append(values[TERMS], nudge)
    trials = []
    for codes in pool:
        wider = choice.with_terms(codes[None])
        quick = wider.quick()
        search = Multistart(quick.model, tables, wider.space)
        search.follow(Start({TERMS: terms}))
        if search.optima.best.goodness.p_value < GOOD_P_VALUE:
            search.follow(Start({**values, TERMS: terms}, 0))
        trials.append(search.optima.best)
        seconds -= search.spent / quick.effort(1, settings)
        if seconds < 0:
            break
    return trials
