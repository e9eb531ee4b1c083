"""A fit's nuisances, in the user's units and with error bars."""

import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.learners.scans._presentation import Presentation
from cirq_hamtest.models._decay import DEPOLARISING, ERROR_RATES, RELAXATION, signal_decay
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import (
    LEVEL_ERRORS,
    READ_0_FOR_1,
    READ_1_FOR_0,
    ROTATIONS,
    SIGNAL_OFFSET,
    SIGNAL_SCALE,
)
from cirq_hamtest.paulis._sites import X, Y, Z

# A value, and its error bar.
Figure = tuple[float, float]


def noise(shown: Presentation, signal_units: np.ndarray | None = None) -> dict[str, Figure]:
    """Each error bar holds with probability 1 - delta. Unread sites have no figures.

    Args:
        signal_units: For each site, the user's signal that counts as 0, and the change for 1.
    """
    fitted, time_unit = shown.analysis.fitted, shown.time_unit
    parameters, vector = fitted.parameters, fitted.vector
    quantile = normal_quantile(shown.delta / 2)

    def estimate(weights: dict[str, float], member: int) -> Figure:
        along = np.zeros(len(vector))
        for name, weight in weights.items():
            along[parameters.indices(name)[0 if name == DEPOLARISING else member]] = weight
        return float(along @ vector), quantile * fitted.standard_error_of(along)

    of_sites = {
        "readout_0_as_1": {READ_1_FOR_0: 1.0},
        "readout_1_as_0": {READ_0_FOR_1: 1.0},
        "signal_offset": {SIGNAL_OFFSET: 1.0},
        "signal_scale": {SIGNAL_SCALE: 1.0},
        "decay_rate": {name: signal_decay(name) / time_unit for name in ERROR_RATES},
        "relaxation_rate": {RELAXATION: 1 / time_unit},
        "1/T1": {name: signal_decay(name, (Z,)) / time_unit for name in ERROR_RATES},
        "1/T2": {name: signal_decay(name, (X, Y)) / time_unit for name in ERROR_RATES},
        "jump": {DETUNING_VARIANCE: time_unit**-2},
    }
    found = {}
    for site in sorted({site for read in shown.analysis.problem.table.reads for site in read}):
        for name, weights in of_sites.items():
            if all(map(parameters.has, weights)):
                value, error_bar = estimate(weights, site)
                if name.startswith("signal") and signal_units is not None:
                    origin, unit = signal_units[site].tolist()
                    value = unit * value + origin * (name == "signal_offset")
                    error_bar *= unit
                figure = _root(value, error_bar) if name == "jump" else (value, error_bar)
                found[f"{name}[{site}]"] = figure
    if parameters.has(LEVEL_ERRORS):
        for member, label in enumerate(parameters[LEVEL_ERRORS].labels):
            found[label] = estimate({LEVEL_ERRORS: 1.0}, member)
    for rotated in [fitted] if parameters.has(ROTATIONS) else shown.analysis.covered[:1]:
        # A rotation's angle is twice its coefficient.
        angles, errors = 2 * rotated.values[ROTATIONS], 2 * rotated.standard_errors(ROTATIONS)
        figures = zip(angles.tolist(), (quantile * errors).tolist(), strict=True)
        found.update(zip(rotated.parameters[ROTATIONS].labels, figures, strict=True))
    if OFFSET in fitted.values:
        found["time_offset"] = estimate({OFFSET: time_unit}, 0)
    return found


def means(figures: dict[str, Figure]) -> dict[str, float]:
    """Over the sites, under the names that `QuenchLearner` uses."""
    starts = {
        "readout_error": ("readout_0_as_1", "readout_1_as_0"),
        "decay_rate": ("decay",),
        "time_offset": ("time_offset",),
    }
    found = {
        name: [value for key, (value, _) in figures.items() if key.startswith(start)]
        for name, start in starts.items()
    }
    return {name: float(np.mean(values)) for name, values in found.items() if values}


def _root(square: float, error_bar: float) -> Figure:
    value, low, high = np.sqrt([square, max(square - error_bar, 0), square + error_bar]).tolist()
    return value, max(value - low, high - value)
