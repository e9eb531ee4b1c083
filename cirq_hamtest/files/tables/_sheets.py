"""Finds the five columns in text, a workbook or a DataFrame, and gives their cells as text."""

import contextlib
import csv
import itertools
import numbers
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from cirq_hamtest.files._source import FormatError, excerpt, read_text

COLUMNS = ("time", "prepare", "measure", "outcome", "count")
# The limit on a file's bytes allows about this many rows of 64 bytes.
MAX_ROWS = 500_000

# Room for a page of notes above the header, and for other data beside the five columns.
_MAX_TITLE_LINES = 200
_MAX_COLUMNS = 200
# Empty rows do not count towards the limit, unless there are this many for each row allowed.
_LINES_PER_ROW = 3
# A workbook is zipped XML. This leaves about 100 bytes for each cell of `MAX_ROWS` rows.
_MAX_UNPACKED_BYTES = 256 * 2**20
_DELIMITERS = (",", ";", "\t", "|", " ")
_NAMES = {
    "time": r"(?:times?|duration)(?:[ _]*[(\[/].*|[ _](?:in )?[mnpuµμ]?s)?",
    "prepare": r"prep(?:are|aration)?",
    "measure": r"measure(?:ment)?|basis",
    "outcome": r"outcomes?|bitstring",
    "count": r"counts?",
}
# A comment or a code fence, but not what a spreadsheet leaves of a bad cell, such as #NAME?.
_REMARK = re.compile(r"```|#(?!(?:[A-Z/0]+[!?]|N/A|#+)$)")
_WORKBOOK_MARK, _OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HEADER = "Name the columns time, prepare, measure, outcome and count in one row above the data."

# A row's number, and its cells.
_Row = tuple[int, list[str]]


@attrs.frozen
class Sheet:
    """The rows below a header.

    Attributes:
        lines: Where each row stands in its source, counted from 1.
        columns: The cells under each of `COLUMNS`.
        others: The cells under each other name.
        delimiter: Empty if the source has real numbers, so that no decimal mark is in doubt.
    """

    lines: list[int]
    columns: Mapping[str, Sequence[str]]
    others: Mapping[str, Sequence[str]]
    delimiter: str


def of_file(path: str | os.PathLike[str]) -> Sheet:
    if os.path.isfile(path):
        with open(path, "rb") as file:
            mark = file.read(len(_WORKBOOK_MARK))
        if mark == _OLD_WORKBOOK_MARK:
            raise FormatError(None, "it is an old or locked workbook. Save it as .xlsx or CSV.")
        if mark == _WORKBOOK_MARK:
            return _of_workbook(path)
    return _of_text(read_text(path))


def of_frame(frame: pd.DataFrame) -> Sheet:
    _check_rows(len(frame))
    named = [level for level in frame.index.names if level and level not in frame.columns]
    whole = frame.reset_index(named) if named else frame
    header = list(map(_text, whole.columns))
    if len(_places(header)) < len(COLUMNS):
        raise _no_header([(0, header)])
    cells = (list(map(_text, row)) for row in whole.itertuples(index=False, name=None))
    return _sheet((0, header), enumerate(cells, 1), "")


def _of_text(text: str) -> Sheet:
    _check_rows(text.count("\n") // _LINES_PER_ROW)
    lines = text.split("\n")
    _check_rows(sum(1 for line in lines if line.strip(' \t,;"')) - _MAX_TITLE_LINES)
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    tried = []
    for number, line in itertools.islice(filled, _MAX_TITLE_LINES):
        for delimiter in _DELIMITERS:
            # NumPy writes its header as a comment.
            _, header = next(_split([line[:10_000].lstrip("# ")], delimiter, number))
            if len(_places(header)) == len(COLUMNS):
                body = _split(lines[number:], delimiter, number + 1)
                return _sheet((number, header), body, delimiter)
            tried.append((number, header))
    raise _no_header(tried)


def _split(lines: Sequence[str], delimiter: str, first: int) -> Iterator[_Row]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = first + reader.line_num
    except csv.Error:
        raise FormatError(number, "a cell never ends. Close its quotation mark.") from None


def _of_workbook(path: str | os.PathLike[str]) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > _MAX_UNPACKED_BYTES:
            limit = _MAX_UNPACKED_BYTES // 2**20
            raise FormatError(None, f"it unpacks to more than the limit of {limit} MiB. Split it.")
        with open(path, "rb") as file, warnings.catch_warnings():
            # These are about styles and extensions, which hold no counts.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                return _of_worksheets(book.worksheets)
    except FormatError:
        raise
    except Exception as error:
        # A damaged workbook fails in the archive, the XML or openpyxl, each in its own way.
        cause = f"it is not a workbook that can be read ({error}). Save it as .xlsx or CSV."
        raise FormatError(None, cause) from error


def _of_worksheets(worksheets: Iterable[Any]) -> Sheet:
    found, tried = {}, []
    for worksheet in worksheets:
        _check_rows((worksheet.max_row or 0) // _LINES_PER_ROW)
        # Some programs state too small a size.
        worksheet.reset_dimensions()
        values = worksheet.iter_rows(values_only=True)
        rows = enumerate((list(map(_text, row[:_MAX_COLUMNS])) for row in values), 1)
        for row in itertools.islice(rows, _MAX_TITLE_LINES):
            if len(_places(row[1])) == len(COLUMNS):
                found[worksheet.title] = row, rows
                break
            tried.append(row)
    if not found:
        raise _no_header(tried)
    if len(found) > 1:
        raise FormatError(
            None,
            f"the sheets {' and '.join(map(excerpt, found))} each hold counts. Keep one, or pass "
            "pandas.read_excel(path, sheet_name=..., dtype=str) to fit_counts.",
        )
    ((header, rows),) = found.values()
    return _sheet(header, rows, "")


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or (isinstance(value, float) and pd.isna(value)):
        return ""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    if is_whole or (isinstance(value, numbers.Integral) and not isinstance(value, bool)):
        return str(int(value))
    return str(value)


def _places(header: Sequence[str]) -> dict[str, list[int]]:
    """Where each of the columns stands that this row names. Its own name beats any other."""
    names = [cell.lower() for cell in header[:_MAX_COLUMNS]]
    places = {}
    for column, pattern in _NAMES.items():
        exact = [i for i, name in enumerate(names) if name == column]
        places[column] = exact or [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
    return {column: found for column, found in places.items() if found}


def _no_header(tried: Sequence[_Row]) -> FormatError:
    line, nearest = max(tried, key=lambda row: len(_places(row[1])), default=(0, []))
    missing = [repr(column) for column in COLUMNS if column not in _places(nearest)]
    if len(missing) > 3:
        return FormatError(None, f"it has no header. {_HEADER}")
    return FormatError(line, f"the header has no column {' or '.join(missing)}. {_HEADER}")


def _check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise FormatError(
            None,
            f"it has more than the limit of {MAX_ROWS:,} rows. Add up repeated rows, drop those "
            "with a count of 0, or keep fewer times.",
        )


def _sheet(header: _Row, rows: Iterable[_Row], delimiter: str) -> Sheet:
    header_line, names = header
    places = _places(names)
    for column, found in places.items():
        if len(found) > 1:
            raise FormatError(header_line, f"{len(found)} columns are {column!r}. Keep one.")
    used = [found[0] for found in places.values()]
    lines, kept, width = [], [], len(names)
    for line, cells in rows:
        if not any(cells) or _REMARK.match(cells[0]):
            continue
        if header_line and line == header_line + 1 and not any(map(str.isdigit, "".join(cells))):
            # A row of units, or the rule under a header.
            continue
        if cells[used[0] : used[0] + 1] == [names[used[0]]] and _places(cells) == places:
            # The header again, where files were joined.
            continue
        if delimiter and (len(cells) <= max(used) or any(cells[width:])):
            raise FormatError(
                line,
                f"the row {excerpt(delimiter.join(cells))} has {len(cells)} cells, but the header "
                f"has {width}. Give it one cell for each column, and quote a cell that holds "
                f"{delimiter!r}.",
            )
        lines.append(line)
        kept.append(cells[:width] + [""] * (width - len(cells)))
        _check_rows(len(lines))
    if not kept:
        raise FormatError(None, "it has no rows below its header. Add a row for each outcome.")
    columns = list(zip(*kept, strict=True))
    others = {name: columns[i] for i, name in enumerate(names) if name and i not in used}
    own = {column: columns[i] for column, i in zip(places, used, strict=True)}
    return Sheet(lines, own, others, delimiter)
