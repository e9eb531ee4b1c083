"""Reading a table of counts."""

import collections
import os
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.tables import _cells, _sheets
from cirq_hamtest.files.tables._sheets import COLUMNS, Sheet

T = TypeVar("T")

# A row's time, prepare, measure and outcome.
_Key = tuple[float, str, str, str]


def read_counts(path: str | os.PathLike[str], *, qubit_order: str = "left") -> pd.DataFrame:
    """Reads a table of counts from CSV, other delimited text or an .xlsx workbook.

    It needs the columns time, prepare, measure, outcome and count, in any order. docs/counts.md
    describes them, and the ways of saving a table that are understood.

    Args:
        path: The file, of at most 500,000 rows and 8 qubits; as text, of at most 32 MiB.
        qubit_order: Which end of a state, a measurement and an outcome is qubit 0: "left", or
            "right" as in Qiskit.

    Returns:
        A DataFrame with those columns in one form: sorted, with qubit 0 on the left, states as
        "Z+X-", outcomes as text, repeated rows added up and counts of 0 left out.

    Raises:
        ValueError: The file is malformed, ambiguous or past a limit. The message has the file, the
            line and the remedy.
        OSError: The file cannot be opened.
    """
    _checks.one_of("left", "right")("qubit_order", qubit_order)
    try:
        return _frame(_sheets.of_file(path), qubit_order)
    except FormatError as error:
        place = f", line {error.line}" if error.line else ""
        raise ValueError(f"{os.fspath(path)}{place}: {error}") from None


def cleaned(counts: pd.DataFrame) -> pd.DataFrame:
    """Checks a user's DataFrame, and gives it the form that `read_counts` returns."""
    if not isinstance(counts, pd.DataFrame):
        raise TypeError(
            f"counts is {excerpt(counts)}, not a DataFrame. Pass what read_counts(path) returns, "
            f"or a DataFrame with the columns {', '.join(COLUMNS)}."
        )
    try:
        return _frame(_sheets.of_frame(counts), "left")
    except FormatError as error:
        place = f", row {counts.index[error.line - 1]}" if error.line else ""
        raise ValueError(f"The table of counts{place}: {error}") from None


def to_table(frame: pd.DataFrame) -> CountsTable:
    """Takes a cleaned frame."""
    histograms: dict[tuple[float, str, str], dict[str, int]] = collections.defaultdict(dict)
    columns = (frame[name].tolist() for name in COLUMNS)
    for time, prepare, measure, outcome, count in zip(*columns, strict=True):
        histograms[time, prepare, measure][outcome] = count
    settings = Settings.of_labels(*zip(*histograms, strict=True))
    return CountsTable(settings, tuple(map(Counts.from_mapping, histograms.values())))


def _frame(sheet: Sheet, qubit_order: str) -> pd.DataFrame:
    cells = sheet.columns
    measures = _parsed(sheet, _cells.measure, cells["measure"])
    size = _width(sheet, measures)
    prepares = _parsed(sheet, lambda cell: _cells.prepare(cell, size), cells["prepare"])
    outcomes = _parsed(sheet, _cells.outcome, cells["outcome"], measures)
    time_mark = _cells.decimal_mark(set(cells["time"]), sheet.delimiter)
    count_mark = _cells.decimal_mark(set(cells["count"]), sheet.delimiter, time_mark)
    times = _parsed(sheet, lambda cell: _cells.time(cell, time_mark), cells["time"])
    counts = _parsed(sheet, lambda cell: _cells.count(cell, count_mark), cells["count"])

    keys = list(zip(times, prepares, measures, outcomes, strict=True))
    totals: collections.Counter[_Key] = collections.Counter()
    for key, count in zip(keys, counts, strict=True):
        totals[key if qubit_order == "left" else _mirrored(key)] += count
    rows = sorted((*key, count) for key, count in totals.items() if count)
    if not rows:
        raise FormatError(None, "every count is 0. Write the shots that gave each outcome.")
    has_repeats = len(totals) < len(keys)
    _check_states(sheet, size, has_repeats)
    if has_repeats:
        _check_repeats(sheet, keys)
    return pd.DataFrame(rows, columns=COLUMNS).astype({"count": np.int64})


def _parsed(sheet: Sheet, parse: Callable[..., T], *columns: Sequence[str]) -> list[T]:
    """Parses each distinct cell once."""
    known: dict[tuple[str, ...], T] = {}
    values = []
    for line, cells in zip(sheet.lines, zip(*columns, strict=True), strict=True):
        if cells not in known:
            try:
                known[cells] = parse(*cells)
            except ValueError as error:
                raise FormatError(line, str(error)) from None
        values.append(known[cells])
    return values


def _width(sheet: Sheet, measures: Sequence[str]) -> int:
    ((size, _),) = collections.Counter(map(len, measures)).most_common(1)
    for line, axes in zip(sheet.lines, measures, strict=True):
        if len(axes) != size:
            raise FormatError(
                line,
                f"the measurement {axes!r} is of width {len(axes)}, but others are of width "
                f"{size}. Write a letter for each qubit in every row, with I if it was not read.",
            )
    return size


def _mirrored(key: _Key) -> _Key:
    time, prepare, measure, outcome = key
    states = [prepare[i : i + 2] for i in range(0, len(prepare), 2)]
    return time, "".join(reversed(states)), measure[::-1], outcome[::-1]


def _check_states(sheet: Sheet, size: int, has_repeats: bool) -> None:
    """A spreadsheet makes the number 1 of the state 01, but also of +1."""
    states = sheet.columns["prepare"]
    short = sorted(cell for cell in set(states) if _cells.lacks_zeros(cell, size))
    if not short:
        return
    whole = set(states) - set(short)
    remedy = "Write states as axes and signs, such as Z+X-, which spreadsheets leave alone."
    if not all(cell[0] in "01" and not cell.strip("01.,") for cell in whole):
        raise FormatError(
            sheet.lines[states.index(short[0])],
            f"the state {excerpt(short[0])} is not of the table's width {size}: it may have lost a "
            f"leading 0, + or -. {remedy}",
        )
    if has_repeats or not whole:
        _checks.warn(
            f"The state {excerpt(short[0])} is read as {_cells.prepare(short[0], size)}, but a "
            f"spreadsheet drops a leading + as it does a 0. {remedy}"
        )


def _check_repeats(sheet: Sheet, keys: Sequence[_Key]) -> None:
    """Rows that another column tells apart may be of different Hamiltonians."""
    for name, cells in sheet.others.items():
        numbers_the_rows = len(set(cells)) == len(cells)
        pairs = {(key, cell) for key, cell in zip(keys, cells, strict=True) if cell}
        if not numbers_the_rows and len(pairs) > len({key for key, _ in pairs}):
            _checks.warn(
                f"Rows that differ only in the column {excerpt(name)} were added up. If it marks "
                "different experiments, keep the rows of one; if not, remove the column."
            )
