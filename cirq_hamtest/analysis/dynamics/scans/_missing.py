"""Looks for terms outside the support that would explain a poor fit."""

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._fitter import ROUGH, fit
from cirq_hamtest.analysis.dynamics._likelihood import Likelihood
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.analysis.dynamics.scans._models import Models
from cirq_hamtest.analysis.dynamics.scans._pure import PureModel
from cirq_hamtest.analysis.dynamics.search._moves import along_z
from cirq_hamtest.analysis.dynamics.search._search import Search, windows
from cirq_hamtest.analysis.dynamics.search._starts import Start, starts
from cirq_hamtest.analysis.dynamics.search._summits import GOOD_P_VALUE, scatter
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.paulis._labels import all_codes, to_labels, weights

_EVERY_PAULI_QUBITS = 3
_MOST_ADDED, _MOST_AT_ONCE = 3, 40
_GROSS_DISPERSION = 3.0
# The candidates with the largest scores come first, and then ZZ, which may have no score.
_LEADING = 3
_SCORED_AT_ONCE = 64
# Off the saddle at 0, as a phase in the longest time.
_NUDGE = 0.3
_LEAST_GAIN, _TIE = 12.0, 3.0


@attrs.frozen(eq=False)
class Missing:
    """Terms that mend a fit.

    Attributes:
        labels: Those added.
        fitted: The fit with them.
        substitutes: Terms that would do as well as one of those.
    """

    labels: tuple[str, ...]
    fitted: Fit
    substitutes: tuple[str, ...]


def candidates(codes: np.ndarray) -> np.ndarray:
    """The terms outside the support: all on a few qubits, and otherwise those on one or two."""
    size = codes.shape[1]
    every = all_codes(size)[1:]
    near = every if size <= _EVERY_PAULI_QUBITS else every[weights(every) <= 2]
    near = near[np.argsort(weights(near), kind="stable")]
    return near[~np.isin(to_labels(near), to_labels(codes))]


def missing_terms(models: Models, fitted: Fit, pool: np.ndarray, seconds: float) -> Missing | None:
    """A few of the `pool` that mend a fit, or else improve it most. None if none helps."""
    grown = _grown(models, fitted, pool, seconds)
    if grown and not grown.fitted.goodness.is_poor:
        return grown
    # Without a large term the fit may be far from the truth, and no start for one that has it.
    is_gross = fitted.goodness.dispersion > _GROSS_DISPERSION
    pruned = _pruned(models, fitted, pool, seconds / 2) if is_gross else None
    found = [each for each in (grown, pruned) if each]
    return min(found, key=lambda each: each.fitted.goodness.dispersion, default=None)


def _pruned(models: Models, fitted: Fit, pool: np.ndarray, seconds: float) -> Missing | None:
    """Searches afresh with all candidates on one or two qubits, and keeps the plainest few."""
    pool, known = pool[weights(pool) <= 2], len(models.codes)
    if not 0 < len(pool) <= _MOST_AT_ONCE:
        return None
    quick, tables = models.with_terms(pool).quick(), windows(models.table, known + len(pool))
    every = starts(quick.model.parameters(models.table.settings), models.table)
    effort = quick.effort(seconds, tables[-1].settings)
    wide = Search(quick.model, tables).run(every, effort, patience=0.25)[0]
    order = np.argsort(-np.abs(wide.values[TERMS] / wide.deviations())[known:], kind="stable")
    found = None
    for count in range(1, _MOST_ADDED + 1):
        kept = order[:count]
        start = {**wide.values, TERMS: wide.values[TERMS][np.r_[:known, known + kept]]}
        refitted = fit(models.with_terms(pool[kept]).faithful().model, models.table, start, ROUGH)
        if is_better(refitted, found.fitted if found else fitted):
            found = Missing(tuple(to_labels(pool[kept])), refitted, ())
        if not refitted.goodness.is_poor:
            break
    return found


def is_better(larger: Fit, smaller: Fit) -> bool:
    return larger.log_likelihood - smaller.log_likelihood > _LEAST_GAIN * scatter(larger)


def _grown(models: Models, fitted: Fit, pool: np.ndarray, seconds: float) -> Missing | None:
    """Adds the best of the `pool` to the support, one at a time, while the fit is not good."""
    tables = windows(models.table, len(models.codes))
    added: list[str] = []
    substitutes: list[str] = []
    while len(pool) and len(added) < _MOST_ADDED and (not added or fitted.goodness.is_poor):
        pool = pool[_ranking(models, tables[-1], fitted.values, pool)]
        trials = _trials(models, tables, fitted.values, pool, seconds / 2 ** (1 + len(added)))
        heights = np.array([trial.log_likelihood for trial in trials])
        tied = np.flatnonzero(heights > heights.max() - _TIE * scatter(trials[heights.argmax()]))
        best = min(tied, key=lambda index: (weights(pool[index]), -heights[index]))
        larger = models.with_terms(pool[[best]])
        refitted = fit(larger.faithful().model, models.table, trials[best].values, ROUGH)
        if not is_better(refitted, fitted):
            break
        added += to_labels(pool[[best]])
        substitutes += to_labels(pool[tied])
        models, fitted, pool = larger, refitted, np.delete(pool, best, axis=0)
    others = tuple(sorted(set(substitutes) - set(added)))
    return Missing(tuple(added), fitted, others) if added else None


def _ranking(models: Models, table: CountsTable, values: Values, pool: np.ndarray) -> np.ndarray:
    """By Rao's score test: what each would gain to first order, with all else refitted."""
    gains = []
    for part in np.array_split(pool, 1 + len(pool) // _SCORED_AT_ONCE):
        model = PureModel(np.concatenate([models.codes, part]), offset_reach=1.0)
        likelihood = Likelihood(model, table)
        parameters = likelihood.parameters
        point = {**values, TERMS: np.pad(values[TERMS], (0, len(part)))}
        expansion = likelihood.expand(parameters.pack(point))
        information = expansion.information() + np.diag(parameters.each("spread") ** -2.0)
        new = parameters.indices(TERMS)[len(models.codes) :]
        old = np.delete(np.arange(len(parameters)), new)
        shared = information[np.ix_(old, new)]
        following = np.linalg.solve(information[np.ix_(old, old)], shared)
        scores = expansion.score[new] - expansion.score[old] @ following
        gains += list(scores**2 / (information.diagonal()[new] - (shared * following).sum(axis=0)))
    order = np.argsort(-np.array(gains), kind="stable")
    rest = order[_LEADING:]
    return np.r_[order[:_LEADING], rest[np.argsort(~along_z(pool[rest]), kind="stable")]]


def _trials(
    models: Models, tables: list[CountsTable], values: Values, pool: np.ndarray, seconds: float
) -> list[Fit]:
    """A fit with each of the first candidates, for as long as the time lasts."""
    nudge, settings = _NUDGE / models.table.settings.times.max(), tables[-1].settings
    terms = np.append(values[TERMS], nudge)
    trials = []
    for codes in pool:
        quick = models.with_terms(codes[None]).quick()
        search = Search(quick.model, tables)
        search.follow(Start({TERMS: terms}))
        if search.summits.best.goodness.p_value < GOOD_P_VALUE:
            search.follow(Start({**values, TERMS: terms}, 0))
        trials.append(search.summits.best)
        seconds -= search.spent / quick.effort(1, settings)
        if seconds < 0:
            break
    return trials
