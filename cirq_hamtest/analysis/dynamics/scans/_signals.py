"""Measured and fitted expectations, as an experimenter looks at them."""

import numpy as np
import pandas as pd

from cirq_hamtest.analysis.dynamics._fitter import ROUGH, fit
from cirq_hamtest.analysis.dynamics._goodness import pearson
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.scans._analysis import Analysis
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings
from cirq_hamtest.paulis._dense import signs
from cirq_hamtest.paulis._labels import to_labels

SERIES = ["observable", "prepare"]

_MOST_OUTLIERS = 0.02
_LEAST_TIMES, _MOST_PREPARATIONS, _MOST_OBSERVABLES = 3, 8, 12
_POINTS_PER_RADIAN, _LEAST_POINTS, _MOST_POINTS = 2, 120, 1_000


def points(analysis: Analysis) -> pd.DataFrame:
    """Each qubit's outcome, and the product of all that were read, at each time and preparation."""
    parts = []
    for marginal, chances in _predicted(analysis):
        settings, width, shots = marginal.settings, len(marginal.qubits), marginal.shots[:, 0]
        prepare = settings.state_labels()
        for subset in dict.fromkeys([*(2 ** np.arange(width)), 2**width - 1]):
            kept = [q for i, q in enumerate(reversed(marginal.qubits)) if subset >> i & 1]
            axes = np.where(np.isin(range(settings.num_qubits), kept), settings.axes, 0)
            products = signs(np.arange(2**width) & subset)
            columns = {"observable": to_labels(axes), "prepare": prepare, "time": settings.times}
            sums = {"measured": marginal.counts @ products, "fitted": shots * (chances @ products)}
            parts.append(pd.DataFrame({**columns, "shots": shots.astype(int), **sums}))
    totals = pd.concat(parts).groupby([*SERIES, "time"], as_index=False).sum()
    return totals.assign(
        measured=totals.measured / totals.shots, fitted=totals.fitted / totals.shots
    )


def residuals(signals: pd.DataFrame) -> pd.Series:
    """In standard deviations of the shot noise."""
    variance = np.maximum(1 - signals.fitted**2, 1 / signals.shots) / signals.shots
    return (signals.measured - signals.fitted) / np.sqrt(variance)


def curves(analysis: Analysis, signals: pd.DataFrame) -> pd.DataFrame:
    """Smooth curves for the scans among the `points`; of many, for those that fit worst."""
    spans = signals.groupby(SERIES, as_index=False).time.agg(["min", "max", "size"])
    spans = spans[spans["size"] >= _LEAST_TIMES]
    if spans["size"].sum() < len(signals) / 2:
        return pd.DataFrame(columns=[*SERIES, "time", "fitted"])
    misfits = (residuals(signals) ** 2).groupby(signals.observable).mean()
    worst = misfits[spans.observable.unique()].nlargest(_MOST_OBSERVABLES).index
    shown = spans[spans.observable.isin(worst)].groupby("observable").head(_MOST_PREPARATIONS)

    frequency = 2 * np.abs(analysis.fitted.values[TERMS]).sum()
    count = _POINTS_PER_RADIAN * frequency * np.ptp(signals.time)
    grid = np.linspace(signals.time.min(), signals.time.max(), _clipped(count))
    frame = shown[SERIES].merge(pd.DataFrame({"time": grid}), how="cross")
    settings = Settings.of_labels(*(frame[x].tolist() for x in ("time", "prepare", "observable")))
    return frame.assign(fitted=_expectations(analysis, settings))


def _clipped(count: float) -> int:
    return int(np.clip(count, _LEAST_POINTS, _MOST_POINTS))


def _expectations(analysis: Analysis, settings: Settings) -> np.ndarray:
    """Of the product of each row's outcomes."""
    widths = np.count_nonzero(settings.axes, axis=1).tolist()
    one_shot = {width: Counts.from_mapping({"0" * width: 1}) for width in set(widths)}
    model = analysis.priced.model
    marginals = model.marginals(CountsTable(settings, tuple(map(one_shot.__getitem__, widths))))
    predictions = model.predict(analysis.fitted.values, marginals, derivatives=False)
    found = np.zeros(len(settings))
    for marginal, prediction in zip(marginals, predictions, strict=True):
        products = signs(np.arange(2 ** len(marginal.qubits)))
        found[marginal.rows] = prediction.probabilities @ products
    return found


def outliers(analysis: Analysis) -> np.ndarray:
    """The few rows without which nearly all of the misfit goes, if there are such."""
    table, fitted = analysis.models.table, analysis.fitted
    excess = np.zeros(len(table))
    for marginal, chances in _predicted(analysis):
        statistics, cells = pearson(marginal.counts, chances * marginal.shots)
        excess[marginal.rows] = statistics - cells
    worst = np.argsort(-excess)[: max(1, int(_MOST_OUTLIERS * len(table)))]
    worst = worst[excess[worst] > excess.max() / 10]
    rest = np.delete(np.arange(len(table)), worst)
    if not table.settings.times[rest].any():
        return worst[:0]
    # A bad row drags the fit away from the good ones, so those are fitted again.
    refitted = fit(analysis.priced.model, table.select(rest), fitted.values, ROUGH)
    is_mended = refitted.goodness.dispersion - 1 < (fitted.goodness.dispersion - 1) / 5
    return worst if is_mended else worst[:0]


def _predicted(analysis: Analysis) -> list[tuple[Marginal, np.ndarray]]:
    expansion = analysis.fitted.expansion
    marginals = (share.marginal for share in expansion.shares)
    return list(zip(marginals, expansion.probabilities, strict=True))
