"""Fitting a circuit's symbols to a sweep that a laboratory already has."""

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import cirq
import pandas as pd
import sympy

from cirq_hamtest import _checks
from cirq_hamtest.files.tables._sweep import read_sweep
from cirq_hamtest.fitting import _progress
from cirq_hamtest.fitting._problem import SECOND
from cirq_hamtest.learners.fit_parameters._experiments import CircuitLike, experiments, symbols_of
from cirq_hamtest.learners.fit_parameters._problem import SweepProblem
from cirq_hamtest.learners.fit_parameters._report import SweepPresentation
from cirq_hamtest.learners.fit_parameters._rows import rows_of
from cirq_hamtest.learners.fit_parameters._sweep import sweep_of
from cirq_hamtest.learners.scans._analysis import analyse
from cirq_hamtest.results._parameter_fit import ParameterFit

# The symbols that are fitted.
MAX_PARAMETERS = 200
# For one evaluation of the model with its derivatives, in nominal seconds. A fit takes dozens.
MAX_SECONDS = 30

Bounds = tuple[float | None, float | None]


def fit_parameters(
    circuit: CircuitLike,
    data: pd.DataFrame | str | os.PathLike[str] | Iterable[cirq.Result],
    *,
    guess: Mapping[Any, float] | cirq.ParamResolver | None = None,
    bounds: Mapping[Any, Bounds] | None = None,
    delta: float = 0.05,
    rotations: bool = True,
    progress: bool | None = None,
) -> ParameterFit:
    """Fits the symbols of a circuit to the data of a sweep.

    A symbol that names a column of the data is a control, and every other is fitted. Readout error,
    decay, a time offset and small rotations at preparation and readout are fitted too, without
    being written. It needs no guess for a frequency that the data show, and is deterministic. The
    error bars are those of a likelihood fit, widened by any misfit: measured, not proved.

    Args:
        circuit: The experiment, from the ground state to `cirq.measure`, on at most 256 states. It
            may hold `EvolutionGate`s, Cirq's own gates, channels, waits and `CircuitOperation`s.
            Or a function that takes a row, as a mapping from column to value, and returns one.
        data: A DataFrame, a file, or the results of `run_sweep`. Beside its controls, a table has
            outcome and count; or outcome and probability, with shots or error if they are known; or
            signal, with error if it is known. A column key names the measurement of each row.
        guess: Rough values of any of the symbols. The search also starts there, and of the optima
            that fit equally well it returns the nearest instead of the slowest.
        bounds: The least and the greatest value of any of the symbols; None for no bound.
        delta: The allowed probability that any parameter is outside its error bar.
        rotations: False takes the pulses that prepare and measure as exact, which can give shorter
            error bars.
        progress: Whether to show progress. By default, after 2 seconds in a terminal or a notebook.

    Returns:
        The symbols' values, in the units that the circuit gives them.

    Raises:
        ValueError: A row is malformed, a control is missing or nearly matches a symbol, the circuit
            has an operation that cannot be fitted, or the job is past a limit.
        OSError: The file cannot be opened.
    """
    delta = _checks.error_probability("delta", delta)
    guessed, bounded = _guessed(guess), _bounded(bounds)
    table = read_sweep(data, symbols=symbols_of(circuit))
    with _progress.shown(progress):
        found = experiments(circuit, table, {*guessed, *bounded})
        _check_names(found.fitted, guessed, bounded, table.controls.columns)
        sweep = sweep_of(found, rows_of(table, found), guessed, bounded)
        _check_work(sweep.problem)
        analysis = analyse(sweep.problem, delta, rotations)
        time_unit = sweep.problem.translation.time_unit
        result = SweepPresentation(analysis, time_unit, delta, sweep).result()
    for message in result.warnings:
        _checks.warn(message)
    return result


def _by_name(name: str, given: Any, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} is {given!r}. Pass a mapping by symbol, such as {example}.")
    return {x.name if isinstance(x, sympy.Symbol) else str(x): value for x, value in given.items()}


def _guessed(guess: Mapping[Any, float] | cirq.ParamResolver | None) -> dict[str, float]:
    values = guess.param_dict if isinstance(guess, cirq.ParamResolver) else guess
    given = _by_name("guess", values, "{'g': 0.05}")
    return {name: _checks.real(f"guess[{name!r}]", value) for name, value in given.items()}


def _bounded(bounds: Mapping[Any, Bounds] | None) -> dict[str, tuple[float, float]]:
    found = {}
    for name, pair in _by_name("bounds", bounds, "{'g': (0, None)}").items():
        if isinstance(pair, str) or not isinstance(pair, Collection) or len(pair) != 2:
            raise TypeError(
                f"bounds[{name!r}] is {pair!r}. Pass (least, greatest), as in (0, None)."
            )
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = (
            endless if end in (None, endless) else _checks.real(f"bounds[{name!r}]", end)
            for end, endless in ends
        )
        if low >= high:
            raise ValueError(
                f"bounds[{name!r}] is {pair!r}, but the first must be below the second. To fix a "
                "symbol, resolve it in the circuit."
            )
        found[name] = low, high
    return found


def _check_names(
    fitted: Sequence[str],
    guess: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    columns: Collection[str],
) -> None:
    if len(fitted) > MAX_PARAMETERS:
        raise ValueError(
            f"The circuit has {len(fitted)} symbols to fit, past the limit of {MAX_PARAMETERS}. "
            "Tie or resolve some."
        )
    for argument, names in ("guess", guess), ("bounds", bounds):
        for name in sorted(names.keys() - set(fitted)):
            what = "a column of the data" if name in columns else "no symbol of the circuit"
            raise ValueError(
                f"{argument} has {name!r}, which is {what}. Use only the fitted symbols: "
                f"{_checks.listing(fitted, 12)}."
            )
    for name in sorted(guess.keys() & bounds.keys()):
        if not bounds[name][0] <= guess[name] <= bounds[name][1]:
            raise ValueError(
                f"The guess {guess[name]} for {name} is outside its bounds {bounds[name]}. Change "
                "one of them."
            )


def _check_work(problem: SweepProblem) -> None:
    seconds = problem.quick().work(problem.table.settings) / SECOND
    if seconds > MAX_SECONDS:
        raise ValueError(
            f"One evaluation of this model would take about {seconds:.0f} s, past the limit of "
            f"{MAX_SECONDS} s. Keep fewer rows or sites; or sweep an evolution's time, which costs "
            "far less than its coefficients."
        )
