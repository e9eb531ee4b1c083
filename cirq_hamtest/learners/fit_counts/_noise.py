"""A fit's nuisances, in the user's units and with error bars."""

import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.learners.fit_counts._analysis import Analysis
from cirq_hamtest.models._decay import DEPOLARISING, ERROR_RATES, RELAXATION, signal_decay
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import READ_0_FOR_1, READ_1_FOR_0

# A value, and its error bar.
Figure = tuple[float, float]


def noise(analysis: Analysis, delta: float, time_unit: float) -> dict[str, Figure]:
    """Each error bar holds with probability 1 - delta. Unread qubits have no figures."""
    fitted = analysis.fitted
    parameters, vector = fitted.parameters, fitted.vector
    quantile = normal_quantile(delta / 2)

    def estimate(weights: dict[str, float], qubit: int) -> Figure:
        along = np.zeros(len(vector))
        for name, weight in weights.items():
            along[parameters.indices(name)[0 if name == DEPOLARISING else qubit]] = weight
        return float(along @ vector), quantile * fitted.standard_error_of(along)

    decay = {name: signal_decay(name) / time_unit for name in ERROR_RATES}
    found = {}
    for qubit in _read_qubits(analysis):
        found[f"readout_0_as_1[{qubit}]"] = estimate({READ_1_FOR_0: 1}, qubit)
        found[f"readout_1_as_0[{qubit}]"] = estimate({READ_0_FOR_1: 1}, qubit)
        found[f"decay_rate[{qubit}]"] = estimate(decay, qubit)
        found[f"relaxation_rate[{qubit}]"] = estimate({RELAXATION: 1 / time_unit}, qubit)
        if DETUNING_VARIANCE in fitted.values:
            found[f"jump[{qubit}]"] = _root(*estimate({DETUNING_VARIANCE: time_unit**-2}, qubit))
    if OFFSET in fitted.values:
        found["time_offset"] = estimate({OFFSET: time_unit}, 0)
    return found


def means(figures: dict[str, Figure]) -> dict[str, float]:
    """Over the qubits, under the names that `QuenchLearner` uses."""
    starts = {"readout_error": "readout", "decay_rate": "decay", "time_offset": "time_offset"}
    found = {
        name: [value for key, (value, _) in figures.items() if key.startswith(start)]
        for name, start in starts.items()
    }
    return {name: float(np.mean(values)) for name, values in found.items() if values}


def _read_qubits(analysis: Analysis) -> list[int]:
    return np.flatnonzero(analysis.choice.table.settings.axes.any(axis=0)).tolist()


def _root(square: float, error_bar: float) -> Figure:
    value, low, high = np.sqrt([square, max(square - error_bar, 0), square + error_bar]).tolist()
    return value, max(value - low, high - value)
