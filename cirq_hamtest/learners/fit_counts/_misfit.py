"""The larger models that may explain a poor fit of a laboratory's table."""

import math

import numpy as np
import pandas as pd

from cirq_hamtest._checks import listing
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, diagnose
from cirq_hamtest.diagnostics._unmodelled import candidates, explanation_of
from cirq_hamtest.fitting._goodness import pearson
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.learners.fit_counts._analysis import Analysis
from cirq_hamtest.learners.fit_counts._signals import SERIES
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.results._counts_fit import residuals

# The contrast at time 0 of the worst readout that the model allows.
LEAST_CONTRAST = 0.2
# In standard errors of a mean outcome.
_CLEAR = 4
# Rows are outliers if they are at most this share of all, each has this share of the worst one's
# misfit, and the rest keep less than this share of it.
_MOST_OUTLIERS, _OF_THE_WORST, _LEFT_BY_OUTLIERS = 0.02, 0.1, 0.2
# Residuals of neighbouring times count as independent below this correlation, plus its noise. With
# fewer pairs that noise would hide any correlation.
_WHITE, _LEAST_NEIGHBOURS = 0.15, 30
# A wrong fit to coarse times may look white too, but leaves over this share of the variance.
_MOST_UNEXPLAINED = 0.1


def cause_of_misfit(analysis: Analysis, signals: pd.DataFrame, unit: float) -> str:
    """Names the cause, or says that it is not known.

    Args:
        signals: The analysis's `points`.
        unit: The time that it counts as 1.
    """
    tried = [Explanation.ruled_out(Cause.DETUNING)] if analysis.has_tried_detuning else []
    if len(candidates(analysis.choice.codes)):
        tried.append(explanation_of(analysis.unmodelled, analysis.fitted, 1 / unit))
    if not diagnose(tried).is_complete:
        tried += _faults_of_the_table(analysis, signals, unit)
    if not diagnose(tried).likeliest:
        # A free variance for each row fits much, so it comes last.
        tried += _extra_noise(signals)
    return str(diagnose(tried))


def _faults_of_the_table(
    analysis: Analysis, signals: pd.DataFrame, unit: float
) -> list[Explanation]:
    labels = swapped_labels(signals, LEAST_CONTRAST)
    if labels:
        # No evolution explains counts at time 0, so nothing need be fitted.
        return [Explanation(Cause.LABELS, evidence=math.inf, detail=labels)]
    return _outliers(analysis, unit)


def swapped_labels(signals: pd.DataFrame, least: float) -> str:
    """At time 0, a qubit that is read along its own axis should show the sign that it got."""
    for point in signals[signals.time == 0].itertuples():
        axis = point.observable.strip("I")
        qubit = point.observable.index(axis)
        prepared, sign = point.prepare[2 * qubit : 2 * qubit + 2]
        agreement = point.measured if sign == "+" else -point.measured
        if axis == prepared and agreement + _CLEAR / np.sqrt(point.shots) < least:
            return (
                f"At time 0, {point.observable} in the state {point.prepare} has the mean "
                f"{point.measured:.2f}. So the likely cause is in the labels: check the qubit "
                "order of states and outcomes, and that 0 is the eigenvalue +1."
            )
    return ""


def _outliers(analysis: Analysis, unit: float) -> list[Explanation]:
    """The model in which the few worst rows may hold anything. Empty if too few are left."""
    table, fitted = analysis.choice.table, analysis.fitted
    excess = np.zeros(len(table))
    marginals = fitted.likelihood.observations.marginals
    for marginal, chances in zip(marginals, fitted.expansion.probabilities, strict=True):
        statistics, cells = pearson(marginal.counts, chances * marginal.shots)
        excess[marginal.rows] = statistics - cells
    worst = np.argsort(-excess)[: math.ceil(_MOST_OUTLIERS * len(table))]
    worst = worst[excess[worst] > _OF_THE_WORST * excess.max()]
    rest = np.delete(np.arange(len(table)), worst)
    if not table.settings.times[rest].any():
        return []
    # A bad row drags the fit away from the good ones, so those are fitted again.
    likelihood = Likelihood.of_scan(analysis.priced.model, table.select(rest))
    goodness = maximize(likelihood, fitted.values, ROUGH).goodness
    left = goodness.excess / fitted.goodness.excess
    if left >= _LEFT_BY_OUTLIERS:
        return [Explanation.ruled_out(Cause.OUTLIERS)]
    settings = table.settings.select(worst)
    rows = zip(settings.times, settings.state_labels(), to_labels(settings.axes), strict=True)
    named = [f"({time * unit:.6g}, {state}, {axes})" for time, state, axes in rows]
    detail = f"The likely cause is a few bad rows: check {listing(named, 3)}."
    gain = (fitted.goodness.excess - goodness.excess) * goodness.cells / goodness.variance_factor
    return [Explanation(Cause.OUTLIERS, gain, left if goodness.is_poor else 0.0, detail=detail)]


def _extra_noise(signals: pd.DataFrame) -> list[Explanation]:
    """The model in which each row has noise of its own. It fits if the residuals are white.

    Empty if the table is too short to tell.
    """
    now = residuals(signals)
    before = now.groupby([signals[name] for name in SERIES]).shift()
    if before.count() < _LEAST_NEIGHBOURS:
        return []
    unexplained = np.var(signals.measured - signals.fitted)
    is_white = unexplained < _MOST_UNEXPLAINED * np.var(signals.measured) and now.corr(
        before
    ) < _WHITE + 2 / np.sqrt(before.count())
    detail = (
        "The residuals follow no curve, so the likely cause is scatter beyond shot noise, from "
        "row to row."
    )
    return [Explanation(Cause.EXTRA_NOISE, math.inf, 0.0 if is_white else 1.0, detail=detail)]
