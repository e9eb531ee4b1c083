"""Writing tables, for people who open them in a spreadsheet."""

import csv
import io
import math
import os
import re
from pathlib import Path

import pandas as pd

from cirq_hamtest.files._write import write_safely
from cirq_hamtest.files.tables._read import cleaned

_TEXT_FORMAT = "@"
# What begins a formula, in its full-width form too, after any white space that is trimmed.
_FORMULA = re.compile("[\t\r']|\\s*[=+@\uff1d\uff0b\uff20\uff0d-]")
_SEPARATOR = re.compile("[,;\t\r]")


def write_counts(counts: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Writes a table of counts in the form that `read_counts` returns, and reads back.

    The suffix picks the format: .xlsx, .tsv, and otherwise CSV. A workbook holds states, bases and
    outcomes as text, so they keep their leading zeros. In every format states are written as
    "Z+X-", which no spreadsheet takes for a number or a formula. A failed write leaves an existing
    file as it was.

    Args:
        counts: What `read_counts` returns, or any DataFrame with those columns.
        path: The file.

    Raises:
        ValueError: A row is malformed, or the suffix is that of another kind of workbook.
    """
    frame, suffix = cleaned(counts), Path(path).suffix.lower()
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise ValueError(f"{os.fspath(path)}: {suffix} is not written. Use .xlsx, .csv or .tsv.")
    write_table(frame, path, "counts")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str], title: str) -> None:
    """Writes any table as .xlsx, .tsv or else CSV, so that no spreadsheet runs its text.

    A workbook marks text as such. Delimited text has no types, so a cell that would be read as a
    formula gets a leading apostrophe, as does one that has one already: removing it gives the text.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_safely(_workbook(frame, title), path)
        return
    escaped = frame.rename(columns=_escaped)
    for name in escaped.select_dtypes(exclude=["number", "bool"]):
        escaped[name] = escaped[name].map(_escaped)
    # A spreadsheet may split at a separator other than ours, and then finds a formula after it.
    cells = [*escaped.columns, *escaped.select_dtypes(exclude=["number", "bool"]).to_numpy().flat]
    has_separator = any(isinstance(cell, str) and _SEPARATOR.search(cell) for cell in set(cells))
    text = escaped.to_csv(
        sep="\t" if suffix == ".tsv" else ",",
        index=False,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if has_separator else csv.QUOTE_MINIMAL,
    )
    write_safely(text.encode(), path)


def _escaped(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _workbook(frame: pd.DataFrame, title: str) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils.escape import escape

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def cell(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            # A workbook has no such numbers.
            return None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(
            sheet, ILLEGAL_CHARACTERS_RE.sub(lambda match: escape(match[0]), value)
        )
        # openpyxl takes text that begins with = for a formula.
        text.data_type, text.number_format = "s", _TEXT_FORMAT
        return text

    sheet.append(list(map(cell, frame.columns)))
    for row in frame.itertuples(index=False, name=None):
        sheet.append(list(map(cell, row)))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
