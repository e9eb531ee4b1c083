"""Reading the data of a sweep: controls beside counts, probabilities or signals."""

import functools
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, Literal, cast

import attrs
import cirq
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.tables import _cells, _outcomes, _sheets
from cirq_hamtest.files.tables._headers import MAX_COLUMNS, Form, Layout
from cirq_hamtest.files.tables._sheets import Place, Sheet, reported

Kind = Literal["count", "probability", "signal"]

_FORMS = (
    # Beside counts, a probability and its error were derived from them, and are no controls.
    Form(("outcome", "count"), ("key", "shots", "probability", "error")),
    Form(("outcome", "probability"), ("key", "shots", "error")),
    Form(("signal",), ("key", "shots", "error")),
)
_ADVICE = (
    "In one row above the data, name each control, and then outcome and count, or outcome and "
    "probability, or signal."
)
_TRUTHS = {"false": 0, "true": 1}
# Past this, a float no longer tells one whole number from the next.
_LARGEST_WHOLE = 2**53


@attrs.frozen(eq=False, kw_only=True)
class SweepTable:
    """A sweep's data, with an entry for each line. Nothing is sorted, added up or left out.

    Attributes:
        controls: Every further column, as ints, floats or text.
        kind: What the values are.
        values: Counts as ints, or probabilities or signals as floats.
        shots: Those of each line's setting, if the table gives them.
        errors: The standard error of each probability or signal, if given. It may be 0.
        keys: The measurement that each line is about, if given.
        measured: For Cirq's results, the keys in the order of their digits in an outcome. A key
            that was measured several times has the digits of each time, in turn.
    """

    controls: pd.DataFrame
    kind: Kind
    values: np.ndarray
    shots: np.ndarray | None
    errors: np.ndarray | None
    keys: list[str] | None
    measured: tuple[str, ...] | None
    _outcomes: Sequence[str] | None
    _lines: Sequence[int]
    _place: Place

    def __len__(self) -> int:
        return len(self.values)

    def place(self, index: int) -> str:
        """Names an entry for an error message, as in "chevron.csv, line 12"."""
        return self._place(self._lines[index])

    def levels(self, shapes: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
        """Each outcome as a level for each site, given the dimensions of each line's sites.

        Raises:
            ValueError: An outcome does not fit its sites, or the table holds signals.
        """
        cells = self._outcomes
        if cells is None:
            raise ValueError(f"{self._place(None)} holds signals, which have no outcomes.")
        return reported(self._place, lambda: _outcomes.levels(cells, shapes, self._lines))


def read_sweep(data: Any, *, symbols: Collection[str] = ()) -> SweepTable:
    """Reads a DataFrame, a file, or the results of `run_sweep` or `run_batch`.

    Args:
        data: A table has a column for each control, and outcome and count; or outcome and
            probability; or signal. It may have shots, error and key.
        symbols: The names of the circuit's symbols. A column of exactly such a name is a control,
            and must hold a number in every row.

    Raises:
        ValueError: The data are malformed, ambiguous or past a limit. The message has the line.
        OSError: The file cannot be opened.
    """
    layout = Layout(_FORMS, _ADVICE, has_controls=True, symbols=frozenset(symbols))
    measured = None
    if isinstance(data, pd.DataFrame):
        place = _sheets.place_in_frame(data, "The table")
        read = functools.partial(_sheets.of_frame, data, layout)
    elif isinstance(data, str | os.PathLike):
        place = _sheets.place_in_file(data)
        read = functools.partial(_sheets.of_file, data, layout)
    else:
        results = dict(_results(data, "data"))
        names = ["The results", *results]
        place = lambda line: names[line or 0]  # noqa: E731
        measured = tuple(next(iter(results.values())).records) if results else ()
        read = functools.partial(_of_results, list(results.values()), measured)
    return reported(place, lambda: _table(read(), layout.symbols, place, measured))


def _results(data: Any, name: str) -> Iterator[tuple[str, cirq.Result]]:
    """Each result, with the expression that gives it."""
    if isinstance(data, cirq.Result):
        yield name, data
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes | dict | np.ndarray):
        for index, part in enumerate(data):
            yield from _results(part, f"{name}[{index}]")
    else:
        raise TypeError(
            f"{name} is of the type {type(data).__name__}. Pass a DataFrame, the path of a table, "
            "or the list of cirq.Result that run_sweep returns."
        )


def _of_results(results: Sequence[cirq.Result], measured: tuple[str, ...]) -> Sheet:
    """A row for each outcome that a result has. Its line is the result's number."""
    lines: list[int] = []
    outcomes: list[str] = []
    counts: list[str] = []
    for line, result in enumerate(results, 1):
        if result.records.keys() != set(measured):
            raise FormatError(
                line,
                f"it has the measurements {sorted(result.records)}, but the first result has "
                f"{sorted(measured)}. Pass results of one circuit, or a table with a column key.",
            )
        if not measured or not result.repetitions:
            continue
        records = [result.records[key].reshape(result.repetitions, -1) for key in measured]
        rows, frequencies = np.unique(np.hstack(records), axis=0, return_counts=True)
        lines += [line] * len(rows)
        outcomes += map(_cells.text, rows)
        counts += map(str, frequencies)
        _sheets.check_rows(len(lines))
    if not lines:
        raise FormatError(None, "they hold no shots. Measure something, with repetitions above 0.")
    settings = [
        {str(name): _cells.text(value) for name, value in result.params.param_dict.items()}
        for result in results
    ]
    names = dict.fromkeys(name for setting in settings for name in setting)
    controls = [(name, [settings[line - 1].get(name, "") for line in lines]) for name in names]
    return Sheet(lines, {"outcome": outcomes, "count": counts}, controls, "")


def _table(
    sheet: Sheet, symbols: frozenset[str], place: Place, measured: tuple[str, ...] | None
) -> SweepTable:
    _check_names([name for name, _ in sheet.others])
    kind = next(form.required[-1] for form in _FORMS if form.required[-1] in sheet.columns)
    mark = _decimal_mark(sheet, symbols)
    numbers = sheet.numbers(kind, mark)
    if kind == "count" and not any(numbers["count"]):
        raise FormatError(None, "every count is 0. Write the shots that gave each outcome.")
    controls = {
        name: _control(sheet, name, cells, mark, name in symbols) for name, cells in sheet.others
    }
    keys, outcomes = sheet.columns.get("key"), sheet.columns.get("outcome")
    for name, cells in (("key", keys), ("outcome", outcomes)):
        if cells and "" in cells:
            cause = f"the {name} is missing. Write one in each row, or remove the row."
            raise FormatError(sheet.lines[cells.index("")], cause)
    return SweepTable(
        controls=pd.DataFrame(controls, index=range(len(sheet.lines))),
        kind=cast(Kind, kind),
        values=np.array(numbers[kind]),
        shots=np.array(numbers["shots"]) if "shots" in numbers else None,
        errors=np.array(numbers["error"]) if "error" in numbers else None,
        keys=list(keys) if keys else None,
        measured=measured,
        outcomes=outcomes,
        lines=sheet.lines,
        place=place,
    )


def _check_names(names: Sequence[str]) -> None:
    if len(names) > MAX_COLUMNS:
        raise FormatError(
            None, f"it has more than the limit of {MAX_COLUMNS} columns. Keep those that are used."
        )
    twice = sorted({excerpt(name) for name in names if names.count(name) > 1})
    if twice:
        raise FormatError(None, f"several columns are named {_checks.listing(twice)}. Keep one.")


def _decimal_mark(sheet: Sheet, symbols: frozenset[str]) -> str:
    """As the columns show it that are sure to be numbers, or else those that look like them."""
    sure = [sheet.columns.get(name, ()) for name in ("probability", "signal", "error")]
    sure += [cells for name, cells in sheet.others if name in symbols]
    found: set[str] = set().union(*sure)
    if not any("." in cell or "," in cell for cell in found):
        found.update(*(cells for _, cells in sheet.others if _is_numeric(set(cells))))
    return _cells.decimal_mark(found, sheet.delimiter)


def _is_numeric(cells: set[str]) -> bool:
    """States such as 01 and 10 are not: they would lose their leading zeros."""
    is_padded = any(re.match(r"0\d", cell) for cell in cells)
    if is_padded and not any(cell.strip("012") for cell in cells):
        return False
    return all(map(_cells.is_number, cells))


def _labels(cells: Sequence[str]) -> list[str]:
    """An accent has two encodings, and a label that looks the same must be the same."""
    return [unicodedata.normalize("NFC", cell) for cell in cells]


def _control(
    sheet: Sheet, name: str, cells: Sequence[str], mark: str, is_symbol: bool
) -> np.ndarray | list[str]:
    distinct = set(cells)
    if all(cell.lower() in _TRUTHS for cell in distinct):
        return np.array([_TRUTHS[cell.lower()] for cell in cells])
    if not (is_symbol or _is_numeric(distinct)):
        return _labels(cells)
    try:
        values = np.array(sheet.parsed(lambda cell: _cells.real(name, cell, mark), cells))
    except FormatError:
        if is_symbol or not mark:
            raise
        # Such as a pair of qubits, "1,2", among numbers with decimal points.
        return _labels(cells)
    is_whole = np.all((values == np.round(values)) & (np.abs(values) < _LARGEST_WHOLE))
    return values.astype(np.int64) if is_whole else values
