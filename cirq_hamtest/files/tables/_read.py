"""Reading a table of counts."""

import collections
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.tables import _cells, _outcomes, _sheets
from cirq_hamtest.files.tables._headers import Form, Layout
from cirq_hamtest.files.tables._sheets import Sheet, reported

_KEY_COLUMNS = ("time", "prepare", "measure", "outcome")
COLUMNS = (*_KEY_COLUMNS, "count")

_LAYOUT = Layout(
    (Form(COLUMNS), Form((*_KEY_COLUMNS, "probability"), ("shots", "error"))),
    "Name the columns time, prepare, measure, outcome and count in one row above the data. "
    "A column probability may stand for count.",
)

# A row's time, prepare, measure and outcome.
_Key = tuple[float, str, str, str]


def read_counts(path: str | os.PathLike[str], *, qubit_order: str = "left") -> pd.DataFrame:
    """Reads a table of counts from CSV, other delimited text or an .xlsx workbook.

    It needs the columns time, prepare, measure, outcome and count, in any order. In place of
    count it may have probability, with shots or error if they are known. docs/how-to/counts.md
    describes them, and the ways of saving a table that are understood.

    Args:
        path: The file, of at most 500,000 rows and 8 qubits; as text, of at most 32 MiB.
        qubit_order: Which end of a state, a measurement and an outcome is qubit 0: "left", or
            "right" as in Qiskit. Either way, qubit 0 has the lowest bit of a hexadecimal outcome.

    Returns:
        A DataFrame with those columns in one form: sorted, with qubit 0 on the left, states as
        "Z+X-", outcomes as text, repeated rows added up and counts of 0 left out. Rows of
        probabilities are all kept as they are.

    Raises:
        ValueError: The file is malformed, ambiguous or past a limit. The message has the file, the
            line and the remedy.
        OSError: The file cannot be opened.
    """
    _checks.one_of("left", "right")("qubit_order", qubit_order)
    place = _sheets.place_in_file(path)
    return reported(place, lambda: _frame(_sheets.of_file(path, _LAYOUT), qubit_order))


def cleaned(counts: pd.DataFrame) -> pd.DataFrame:
    """Checks a user's DataFrame, and gives it the form that `read_counts` returns."""
    if not isinstance(counts, pd.DataFrame):
        raise TypeError(
            f"counts is {excerpt(counts)}, not a DataFrame. Pass what read_counts(path) returns, "
            f"or a DataFrame with the columns {', '.join(COLUMNS)}."
        )
    place = _sheets.place_in_frame(counts, "The table of counts")
    return reported(place, lambda: _frame(_sheets.of_frame(counts, _LAYOUT), "left"))


def _frame(sheet: Sheet, qubit_order: str) -> pd.DataFrame:
    cells, is_mirrored = sheet.columns, qubit_order == "right"
    measures = sheet.parsed(_cells.measure, cells["measure"])
    size = _width(sheet, measures)
    prepares = sheet.parsed(lambda cell: _cells.prepare(cell, size), cells["prepare"])
    outcomes = _bits(sheet, measures, is_mirrored)
    reals = (cells.get(name, ()) for name in ("time", "probability", "error"))
    mark = _cells.decimal_mark(set().union(*reals), sheet.delimiter)
    times = sheet.parsed(lambda cell: _cells.time(cell, mark), cells["time"])
    numbers = sheet.numbers("count" if "count" in cells else "probability", mark)

    keys = list(zip(times, prepares, measures, outcomes, strict=True))
    keys = list(map(_mirrored, keys)) if is_mirrored else keys
    if "count" in numbers:
        frame = _summed(keys, numbers["count"])
    else:
        frame = pd.DataFrame(keys, columns=_KEY_COLUMNS).assign(**numbers)
        frame = frame.sort_values(list(_KEY_COLUMNS), ignore_index=True)
    has_repeats = len(set(keys)) < len(keys)
    _check_states(sheet, size, has_repeats)
    if has_repeats:
        _check_repeats(sheet, keys)
    return frame


def _bits(sheet: Sheet, measures: Sequence[str], is_mirrored: bool) -> list[str]:
    shapes = {axes: (2,) * (len(axes) - axes.count("I")) for axes in set(measures)}
    read = [shapes[axes] for axes in measures]
    outcomes = _outcomes.levels(sheet.columns["outcome"], read, sheet.lines, is_mirrored)
    labels = {bits: "".join(map(str, bits)) for bits in set(outcomes)}
    return [labels[bits] for bits in outcomes]


def _summed(keys: Sequence[_Key], counts: Sequence[float]) -> pd.DataFrame:
    totals: collections.Counter[_Key] = collections.Counter()
    for key, count in zip(keys, counts, strict=True):
        totals[key] += int(count)
    rows = sorted((*key, count) for key, count in totals.items() if count)
    if not rows:
        raise FormatError(None, "every count is 0. Write the shots that gave each outcome.")
    return pd.DataFrame(rows, columns=COLUMNS).astype({"count": np.int64})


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
    for name, cells in sheet.others:
        numbers_the_rows = len(set(cells)) == len(cells)
        pairs = {(key, cell) for key, cell in zip(keys, cells, strict=True) if cell}
        if not numbers_the_rows and len(pairs) > len({key for key, _ in pairs}):
            fate = "were added up" if "count" in sheet.columns else "count as repeats"
            _checks.warn(
                f"Rows that differ only in the column {excerpt(name)} {fate}. If it marks "
                "different experiments, keep the rows of one; if not, remove the column."
            )
