"""A fit's nuisances, in the user's units and with error bars."""

import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET, WANDER
from cirq_hamtest.analysis.dynamics.dense._base import DEPOLARISING, RELAXATION
from cirq_hamtest.analysis.dynamics.scans._analysis import Analysis
from cirq_hamtest.analysis.dynamics.search._summits import scatter

# A value, and its error bar.
Estimate = tuple[float, float]


def noise(analysis: Analysis, delta: float, time_unit: float) -> dict[str, Estimate]:
    """Each figure's bar holds with probability 1 - delta. Unread qubits have no figures."""
    fitted = analysis.fitted
    parameters, vector = fitted.parameters, fitted.parameters.pack(fitted.values)
    deviations = normal_quantile(delta / 2) * np.sqrt(scatter(fitted))

    def estimate(weights: dict[str, float], qubit: int) -> Estimate:
        along = np.zeros(len(vector))
        for name, weight in weights.items():
            along[parameters.indices(name)[0 if name == DEPOLARISING else qubit]] = weight
        deviation = np.sqrt(along @ fitted.covariance @ along)
        return float(along @ vector), float(deviations * deviation)

    decay = {name: w / time_unit for name, w in analysis.priced.steady.decay_weights().items()}
    found = {}
    for qubit in _read_qubits(analysis):
        found[f"readout_0_as_1[{qubit}]"] = estimate({FLIPS_UP: 1}, qubit)
        found[f"readout_1_as_0[{qubit}]"] = estimate({FLIPS_DOWN: 1}, qubit)
        found[f"decay_rate[{qubit}]"] = estimate(decay, qubit)
        found[f"relaxation_rate[{qubit}]"] = estimate({RELAXATION: 1 / time_unit}, qubit)
        if WANDER in fitted.values:
            found[f"jump[{qubit}]"] = _root(*estimate({WANDER: time_unit**-2}, qubit))
    if OFFSET in fitted.values:
        found["time_offset"] = estimate({OFFSET: time_unit}, 0)
    return found


def means(figures: dict[str, Estimate]) -> dict[str, float]:
    """Over the qubits, under the names that `QuenchLearner` uses."""
    starts = {"readout_error": "readout", "decay_rate": "decay", "time_offset": "time_offset"}
    found = {
        name: [value for key, (value, _) in figures.items() if key.startswith(start)]
        for name, start in starts.items()
    }
    return {name: float(np.mean(values)) for name, values in found.items() if values}


def _read_qubits(analysis: Analysis) -> list[int]:
    return np.flatnonzero(analysis.models.table.settings.axes.any(axis=0)).tolist()


def _root(square: float, bar: float) -> Estimate:
    value, low, high = np.sqrt([square, max(square - bar, 0), square + bar]).tolist()
    return value, max(value - low, high - value)
