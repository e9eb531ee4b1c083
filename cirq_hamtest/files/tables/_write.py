"""Writing a table of counts."""

import io
import os
from pathlib import Path

import pandas as pd

from cirq_hamtest.files._write import write_safely
from cirq_hamtest.files.tables._read import cleaned

_TEXT_FORMAT = "@"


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
    if suffix == ".xlsx":
        write_safely(_workbook(frame), path)
    else:
        text = frame.to_csv(sep="\t" if suffix == ".tsv" else ",", index=False, lineterminator="\n")
        write_safely(text.encode(), path)


def _workbook(frame: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("counts")

    def cell(value: str | float) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.number_format = _TEXT_FORMAT
        return text

    sheet.append(list(frame.columns))
    for row in frame.itertuples(index=False, name=None):
        sheet.append(list(map(cell, row)))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
