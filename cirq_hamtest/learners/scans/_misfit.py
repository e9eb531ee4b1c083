"""The larger models that may explain a poor fit of a laboratory's table."""

import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest._checks import listing
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, diagnose
from cirq_hamtest.diagnostics._unmodelled import candidates, explanation_of
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import pearson
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._model_choice import ModelChoice
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.learners.scans._analysis import Analysis
from cirq_hamtest.learners.scans._presentation import Presentation

# Rows are outliers if they are at most this share of all, each has this share of the worst one's
# misfit, and the rest keep less than this share of it.
_MOST_OUTLIERS, _OF_THE_WORST, _LEFT_BY_OUTLIERS = 0.02, 0.1, 0.2
# The chance that a sound table has a row that counts as one.
_FALSE_OUTLIER = 0.01
# Residuals of neighbouring times count as independent below this correlation, plus its noise. With
# fewer pairs that noise would hide any correlation.
_WHITE, _LEAST_NEIGHBOURS = 0.15, 30
# A wrong fit to coarse times may look white too, but leaves over this share of the variation.
_MOST_UNEXPLAINED = 0.1


def cause_of_misfit(shown: Presentation, has_rough_decay: bool) -> str:
    """Names the cause, or says that it is not known."""
    analysis = shown.analysis
    tried = _larger_models(shown)
    if not diagnose(tried).is_complete:
        if shown.contradiction():
            # No evolution explains counts at time 0, so nothing need be fitted.
            advice = (
                "No exchange of labels explains all the rows: check how that qubit is set and read."
            )
            return f"{shown.contradiction()} {advice}"
        tried += _outliers(shown)
    if not diagnose(tried).likeliest:
        # A free variance for each row fits much, so it comes last.
        tried += _extra_noise(analysis)
    found = diagnose(tried)
    if found.is_complete:
        return str(found)
    parts = [str(found)]
    if not isinstance(analysis.problem, ModelChoice):
        parts.append("Check that the circuit has every effect; `plot()` shows where it fails.")
    if has_rough_decay:
        parts.append("On so many qubits, decay during the evolution could not be tried.")
    return " ".join(parts)


def _larger_models(shown: Presentation) -> list[Explanation]:
    analysis, problem = shown.analysis, shown.analysis.problem
    tried = [Explanation.ruled_out(Cause.DETUNING)] if analysis.has_tried_detuning else []
    if isinstance(problem, ModelChoice) and len(candidates(problem.codes)):
        tried.append(explanation_of(analysis.unmodelled, analysis.fitted, 1 / shown.time_unit))
    if analysis.rotated and problem.rotations:
        tried.append(Explanation.ruled_out(Cause.ROTATIONS))
    elif analysis.rotated:
        detail = "The pulses that prepare and measure may be off, by small rotations."
        found = attrs.evolve(analysis.rotated.explanation, detail=detail)
        if analysis.unmodelled:
            # They were not clearly better than the term, or the fit would have them.
            found = attrs.evolve(found, evidence=min(found.evidence, tried[-1].evidence))
        tried.append(found)
    return tried


def _residuals(fitted: Fit) -> dict[int, np.ndarray]:
    """For each row, those of its values in standard errors."""
    found: dict[int, np.ndarray] = {}
    marginals = fitted.likelihood.observations.marginals
    for marginal, predicted in zip(marginals, fitted.expansion.probabilities, strict=True):
        if marginal.weights is None:
            expected = predicted * marginal.shots
            own = (marginal.counts - expected) / np.sqrt(np.maximum(expected, 1))
        else:
            own = (marginal.counts - predicted) * np.sqrt(marginal.weights)
        found.update(zip(marginal.rows.tolist(), own, strict=True))
    return found


def _excesses(fitted: Fit) -> np.ndarray:
    """Each row's chi-square, less what chance gives it."""
    observations = fitted.likelihood.observations
    excess, residuals = np.zeros(observations.num_rows), _residuals(fitted)
    for marginal, chances in zip(
        observations.marginals, fitted.expansion.probabilities, strict=True
    ):
        if marginal.weights is None:
            statistics, cells = pearson(marginal.counts, chances * marginal.shots)
            excess[marginal.rows] = statistics - cells
        else:
            excess[marginal.rows] = [residuals[row] @ residuals[row] - 1 for row in marginal.rows]
    return excess


def _outliers(shown: Presentation) -> list[Explanation]:
    """The model in which the few worst rows may hold anything. Empty if too few are left."""
    analysis = shown.analysis
    table, fitted = analysis.problem.table, analysis.fitted
    if not table.is_noise_known:
        return []
    excess = _excesses(fitted)
    worst = np.argsort(-excess)[: math.ceil(_MOST_OUTLIERS * len(table))]
    worst = worst[excess[worst] > _OF_THE_WORST * excess.max()]
    # Among many rows, chance alone makes the worst few look bad.
    cells = max(len(table.values[0]) - 1, 1)
    worst = worst[excess[worst] + cells > special.chdtri(cells, _FALSE_OUTLIER / len(table))]
    if not len(worst):
        return [Explanation.ruled_out(Cause.OUTLIERS)]
    rest = np.delete(np.arange(len(table)), worst)
    if not table.settings.lengths[rest].any():
        return []
    # A bad row drags the fit away from the good ones, so those are fitted again.
    likelihood = Likelihood.of_scan(analysis.priced.model, table.select(rest))
    goodness = maximize(likelihood, fitted.values, ROUGH).goodness
    left = goodness.excess / fitted.goodness.excess
    if left >= _LEFT_BY_OUTLIERS:
        return [Explanation.ruled_out(Cause.OUTLIERS)]
    named = list(map(shown.row, worst.tolist()))
    detail = f"The likely cause is a few bad rows: check {listing(named, 3)}."
    gain = (fitted.goodness.excess - goodness.excess) * goodness.cells / goodness.variance_factor
    return [Explanation(Cause.OUTLIERS, gain, left if goodness.is_poor else 0.0, detail=detail)]


def _extra_noise(analysis: Analysis) -> list[Explanation]:
    """The model in which each row has noise of its own. It fits if the residuals are white.

    Empty if the table is too short to tell, or if its noise is fitted anyway.
    """
    table, fitted = analysis.problem.table, analysis.fitted
    order = np.lexsort([table.settings.lengths, table.series])
    pairs = np.c_[order[:-1], order[1:]][np.diff(table.series[order]) == 0]
    if len(pairs) < _LEAST_NEIGHBOURS or not table.is_noise_known:
        return []
    residuals = _residuals(fitted)
    before, now = (np.concatenate([residuals[row] for row in rows]) for rows in pairs.T.tolist())
    correlation = before @ now / np.sqrt((before @ before) * (now @ now))
    is_small = fitted.unexplained < _MOST_UNEXPLAINED
    is_white = is_small and correlation < _WHITE + 2 / np.sqrt(len(pairs))
    detail = (
        "The residuals follow no curve, so the likely cause is scatter beyond shot noise, from "
        "row to row."
    )
    return [Explanation(Cause.EXTRA_NOISE, math.inf, 0.0 if is_white else 1.0, detail=detail)]
