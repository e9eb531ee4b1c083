"""Measured and fitted expectations, as an experimenter looks at them."""

import numpy as np
import pandas as pd

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.counts._table import Marginal, Settings
from cirq_hamtest.fitting._likelihood import Likelihood, NormalLikelihood
from cirq_hamtest.learners.scans._analysis import Analysis
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._dense import signs
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.results._counts_fit import residuals

SERIES = ["observable", "prepare"]

# A curve needs three times. More curves or panels than these cannot be told apart in a figure.
_LEAST_TIMES, _MOST_PREPARATIONS, _MOST_OBSERVABLES = 3, 8, 12
# A dozen points a period look smooth, and a thousand are as many as a figure has pixels.
_POINTS_PER_RADIAN, _LEAST_POINTS, _MOST_POINTS = 2, 120, 1_000


def points(analysis: Analysis) -> pd.DataFrame:
    """Each qubit's outcome, and the product of all that were read, at each time and preparation."""
    fitted, parts = analysis.fitted, []
    likelihood = fitted.likelihood
    for marginal, chances in zip(
        likelihood.observations.marginals, fitted.expansion.probabilities, strict=True
    ):
        settings, width = marginal.settings, len(marginal.qubits)
        prepare, (shots, counts) = settings.state_labels(), _as_counts(marginal, chances)
        for subset in dict.fromkeys([*(2 ** np.arange(width)), 2**width - 1]):
            kept = [q for i, q in enumerate(reversed(marginal.qubits)) if subset >> i & 1]
            axes = np.where(np.isin(range(settings.num_qubits), kept), settings.axes, 0)
            products = signs(np.arange(2**width) & subset)
            columns = {"observable": to_labels(axes), "prepare": prepare, "time": settings.times}
            sums = {"measured": counts @ products, "fitted": shots * (chances @ products)}
            parts.append(pd.DataFrame({**columns, "shots": shots, **sums}))
    totals = pd.concat(parts).groupby([*SERIES, "time"], as_index=False).sum()
    totals = totals.assign(
        measured=totals.measured / totals.shots, fitted=totals.fitted / totals.shots
    )
    if not isinstance(likelihood, NormalLikelihood):
        return totals.assign(shots=totals.shots.round().astype(int))
    shots = totals.pop("shots")
    return totals.assign(error=likelihood.scatter(fitted.expansion) / np.sqrt(shots))


def _as_counts(marginal: Marginal, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's shots and counts. With normal noise, its shots are 1 / a product's variance."""
    if marginal.weights is None:
        return marginal.shots[:, 0], marginal.counts
    is_given = marginal.weights > 0
    # What is not given shares the rest as the fit does.
    rest = 1 - marginal.counts.sum(axis=1, keepdims=True)
    others = np.where(is_given, 0, np.maximum(chances, 1e-12))
    shares = marginal.counts + rest * others / np.maximum(others.sum(axis=1, keepdims=True), 1e-300)
    shots = marginal.weights.sum(axis=1) / 4 / np.maximum(is_given.sum(axis=1) - 1, 1) ** 2
    return shots, shots[:, None] * shares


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
    table = Dataset.of_qubits(settings, tuple(np.ones(2**width) for width in widths))
    likelihood = Likelihood.of_scan(analysis.priced.model, table)
    predicted = likelihood.probabilities(analysis.fitted.vector)
    found = np.zeros(len(settings))
    for marginal, probabilities in zip(likelihood.observations.marginals, predicted, strict=True):
        products = signs(np.arange(2 ** len(marginal.qubits)))
        found[marginal.rows] = probabilities @ products
    return found
