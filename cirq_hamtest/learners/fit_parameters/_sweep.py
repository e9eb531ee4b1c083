"""Puts a circuit and its data together as a problem for the core."""

from collections.abc import Mapping, Sequence

import attrs
import cirq
import numpy as np
import pandas as pd
import sympy

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.fit_parameters._experiments import Experiments
from cirq_hamtest.learners.fit_parameters._operations import Item
from cirq_hamtest.learners.fit_parameters._phases import Phases
from cirq_hamtest.learners.fit_parameters._problem import ROW, SweepProblem, schedule_of
from cirq_hamtest.learners.fit_parameters._rows import Rows
from cirq_hamtest.learners.fit_parameters._schedule import Translation, translated
from cirq_hamtest.learners.fit_parameters._symbols import Symbols, SymbolSpace
from cirq_hamtest.results._parameter_fit import swept_controls

# More curves than this cannot be told apart in a figure.
_MOST_CURVES = 12
# A curve has so many points for each of the data, within these limits.
_DENSER, _LEAST_POINTS, _MOST_POINTS = 5, 120, 400
# A setting that a table lists this often, on average, may lack the control that told them apart.
_MANY_REPEATS = 3


@attrs.frozen(eq=False, kw_only=True)
class Sweep:
    """A problem, with what is needed to present it.

    Attributes:
        curves: Rows between those of the data, at which the fit is drawn. None if there are none.
        curve_controls: Their controls.
        curve_keys: Their measurements' keys.
    """

    problem: SweepProblem
    found: Experiments
    rows: Rows
    curves: Dataset | None
    curve_controls: pd.DataFrame
    curve_keys: list[str]


def sweep_of(
    found: Experiments,
    rows: Rows,
    guess: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
) -> Sweep:
    between, examples, more_items = _between(found, rows)
    dimensions = cirq.qid_shape(found.qids)
    translation = translated([*found.items, *more_items], dimensions, rows.outcomes)
    _check_repeats(translation, found, rows)
    controls = pd.concat([found.controls, between], ignore_index=True)
    numbers = np.r_[rows.experiments, len(found.items) + np.arange(len(examples))]
    reads = [read.sites for read in (*rows.reads, *(rows.reads[row] for row in examples))]
    settings = _settings(translation, controls, numbers, reads)

    labels, size = found.fitted, len(rows.reads)
    schedule = schedule_of(translation.steps)
    low, high = np.transpose([bounds.get(label, (-np.inf, np.inf)) for label in labels])
    values = rows.lines.row_values()
    symbols = Symbols(
        phases=Phases(translation.system, schedule, settings, labels, translation.half_ranges),
        guess=np.array([guess.get(label, np.nan) for label in labels]),
        low=low,
        high=high,
        interest=_interest(values),
    )
    lengths = symbols.lengths()
    table = Dataset(
        settings=attrs.evolve(settings.select(np.arange(size)), own_lengths=lengths),
        outcomes=rows.outcomes,
        reads=tuple(reads[:size]),
        values=values,
        series=_series(found, rows, lengths),
        runs=np.unique(
            np.c_[rows.experiments, rows.lines.row_repeats], axis=0, return_inverse=True
        )[1].ravel(),
    )
    table = rows.lines.with_noise(table)
    families = {
        tuple(i for i, x in enumerate(labels) if x in h.symbols) for h in translation.hamiltonians
    }
    typical = symbols.typical
    space = SymbolSpace(
        symbols,
        symbols.origins(np.nan_to_num(symbols.guess)),
        symbols.units(typical),
        [np.array(each) for each in sorted(families) if len(each) > 1],
    )
    curves = None
    if examples:
        own = attrs.evolve(
            settings.select(np.arange(size, len(settings))), own_lengths=np.ones(len(examples))
        )
        curves = attrs.evolve(table.select(np.array(examples)), settings=own)
    return Sweep(
        problem=SweepProblem(table=table, labels=labels, translation=translation, symbols=space),
        found=found,
        rows=rows,
        curves=curves,
        curve_controls=between,
        curve_keys=[rows.reads[row].key for row in examples],
    )


def _settings(
    translation: Translation,
    controls: pd.DataFrame,
    numbers: np.ndarray,
    reads: Sequence[tuple[int, ...]],
) -> Settings:
    """For rows with these numbers in the translation."""
    used = {name for each in translation.hamiltonians for name in each.symbols} & set(controls)
    for name in sorted(used):
        if not pd.api.types.is_numeric_dtype(controls[name]):
            raise ValueError(
                f"The control {name!r} holds text. Write a number in each of its rows."
            )
    sites = range(translation.system.num_sites)
    is_read = np.array([[site in read for site in sites] for read in reads])
    return Settings(
        times=translation.times[numbers],
        inputs=translation.inputs[numbers],
        minus=translation.minus[numbers],
        axes=translation.axes[numbers] * is_read,
        controls={ROW: numbers, **{name: controls[name].to_numpy(float)[numbers] for name in used}},
    )


def _between(
    found: Experiments, rows: Rows
) -> tuple[pd.DataFrame, list[int], list[tuple[Item, ...]]]:
    """Settings for smooth curves: their controls, a row of the data like each, and their items."""
    controls = found.controls.iloc[rows.experiments].reset_index(drop=True)
    nothing: tuple[pd.DataFrame, list[int], list[tuple[Item, ...]]] = controls.iloc[:0], [], []
    swept = swept_controls(controls)
    if len(swept) != 1 or swept[0] in found.reader.counters:
        return nothing
    column = controls[swept[0]]
    if not isinstance(found.circuit, cirq.AbstractCircuit) and column.dtype != float:
        # A function may count with it.
        return nothing
    others = controls.drop(columns=swept).assign(**{ROW: [read.key for read in rows.reads]})
    examples = others.drop_duplicates().index.tolist()
    if len(examples) > _MOST_CURVES:
        return nothing
    count = int(np.clip(_DENSER * column.nunique(), _LEAST_POINTS, _MOST_POINTS))
    grid = np.linspace(column.min(), column.max(), count)
    examples = np.repeat(examples, count).tolist()
    between = controls.iloc[examples].assign(**{swept[0]: np.resize(grid, len(examples))})
    try:
        items = list(map(found.items_at, between.to_dict("records")))
    except Exception:
        # The user's function need only take the rows of their data.
        return nothing
    return between.reset_index(drop=True), examples, items


def _interest(values: Sequence[np.ndarray]) -> np.ndarray:
    """A resonance is likeliest where the data differ most from their usual value."""
    shares = (np.nan_to_num(row) for row in values)
    first = np.array([row[0] / (row.sum() or 1) if len(row) > 1 else row[0] for row in shares])
    weights = (first - np.median(first)) ** 2 + 1e-9
    return np.asarray(weights / weights.sum())


def _series(found: Experiments, rows: Rows, lengths: np.ndarray) -> np.ndarray:
    """Rows share a number if they differ only in the control that their lengths follow most."""
    controls = found.controls.iloc[rows.experiments].reset_index(drop=True)
    numeric = controls.select_dtypes("number")
    numeric = numeric.loc[:, numeric.nunique() > 1]
    if len(numeric.columns):
        follows = (
            numeric.corrwith(pd.Series(lengths)).abs() if np.ptp(lengths) else numeric.nunique()
        )
        controls = controls.drop(columns=follows.idxmax())
    controls[ROW] = [str(read) for read in rows.reads]
    return controls.groupby(list(controls)).ngroup().to_numpy()


def _check_repeats(translation: Translation, found: Experiments, rows: Rows) -> None:
    """Two symbols that occur only as their difference, in data whose settings repeat."""
    lines = rows.lines
    distinct = len(np.unique(np.c_[lines.settings, lines.outcomes], axis=0))
    if len(lines.values) < _MANY_REPEATS * distinct:
        return
    terms = {t.coefficient for each in translation.hamiltonians for t in each.terms}
    expressions = [each for each in terms if isinstance(each, sympy.Expr)]
    symbols = sorted(
        {s for each in expressions for s in each.free_symbols if s.name in found.fitted}, key=str
    )
    for place, first in enumerate(symbols):
        for second in symbols[place + 1 :]:
            if all(each.diff(first) + each.diff(second) == 0 for each in expressions):
                raise ValueError(
                    f"The symbols {first} and {second} occur only as their difference, and the "
                    "data repeat each setting many times. If one of them is a control, add its "
                    "column to the data; if not, write one symbol for the difference."
                )
