"""Finds a table in text, a workbook or a DataFrame, and gives its cells as text."""

import bisect
import contextlib
import csv
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.files import _warnings
from cirq_hamtest.files._source import MAX_BYTES, FormatError, excerpt, read_text
from cirq_hamtest.files.tables import _cells, _other_formats
from cirq_hamtest.files.tables._headers import MAX_COLUMNS, Header, Layout, Row, likeliest

T = TypeVar("T")
# Names a line of a table for a message, or the whole table.
Place = Callable[[int | None], str]

# The limit on a file's bytes allows about this many rows of 64 bytes.
MAX_ROWS = 500_000

# Room for a page of notes above the header.
_MAX_TITLE_LINES = 200
# Room for `MAX_COLUMNS` names of 50 characters.
_MAX_HEADER_LENGTH = 10_000
# As many as the largest text could spell out. A short row counts as one that fills every column.
_MAX_CELLS = MAX_BYTES
# Empty rows do not count towards the limit, unless there are this many for each row allowed.
_LINES_PER_ROW = 3
# A workbook is zipped XML. This leaves about 100 bytes for each cell of `MAX_ROWS` rows.
_MAX_UNPACKED_BYTES = 256 * 2**20
# Rows of data shrink 10 to 30 times. A part that shrinks far more is padding, which is harmless
# only while it is small.
_MAX_SHRINKAGE, _MAX_PADDING_BYTES = 200, 4 * 2**20
_DELIMITERS = (",", ";", "\t", "|", " ")
# A comment or a code fence, but not what a spreadsheet leaves of a bad cell, such as #NAME?.
_REMARK = re.compile(r"```|#(?!(?:[A-Z/0]+[!?]|N/A|#+)$)")
_ZIP_MARK = b"PK\x03\x04"


@attrs.frozen
class Sheet:
    """The rows below a header.

    Attributes:
        lines: Where each row stands in its source, counted from 1.
        columns: The cells under each of the columns of the table's form.
        others: Each other name, with its cells.
        delimiter: Empty if the source has real numbers, so that no decimal mark is in doubt.
    """

    lines: list[int]
    columns: Mapping[str, Sequence[str]]
    others: Sequence[tuple[str, Sequence[str]]]
    delimiter: str

    def parsed(self, parse: Callable[[str], T], cells: Sequence[str]) -> list[T]:
        """Parses each distinct cell of a column once."""
        known = {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = parse(cell)
            except ValueError as error:
                raise FormatError(self.lines[cells.index(cell)], str(error)) from None
        return [known[cell] for cell in cells]

    def numbers(self, kind: str, mark: str) -> dict[str, list[float]]:
        """The counts, probabilities or signals, and their shots and errors where given."""

        def column(name: str) -> list[float]:
            cells, parse = self.columns[name], _cells.NUMBERS[name]
            is_whole = name in ("count", "shots")
            own = _cells.decimal_mark(set(cells), self.delimiter, mark) if is_whole else mark
            return self.parsed(lambda cell: parse(cell, own), cells)

        names = [kind, "shots"] if kind == "count" else [kind, "shots", "error"]
        return {name: column(name) for name in names if name in self.columns}


def reported(place: Place, read: Callable[[], T]) -> T:
    """Puts the name of the file and the line before each error and warning of `read`."""
    try:
        with _warnings.collected() as doubts:
            result = read()
    except FormatError as error:
        raise ValueError(f"{place(error.line)}: {error}") from None
    for line, cause in doubts:
        _checks.warn(f"{place(line)}: {cause}")
    return result


def place_in_file(path: str | os.PathLike[str]) -> Place:
    return lambda line: f"{os.fspath(path)}, line {line}" if line else os.fspath(path)


def place_in_frame(frame: pd.DataFrame, name: str) -> Place:
    index = frame.index
    return lambda line: f"{name}, row {index[line - 1]}" if line else name


def of_file(path: str | os.PathLike[str], layout: Layout) -> Sheet:
    if os.path.isfile(path):
        with open(path, "rb") as file:
            head = file.read(_other_formats.HEAD_BYTES)
        _other_formats.check_signature(path, head)
        if head.startswith(_ZIP_MARK):
            return _of_workbook(path, layout)
    try:
        text = read_text(path, formats="CSV or .xlsx")
        _other_formats.check_text(path, text)
        check_rows(text.count("\n") // _LINES_PER_ROW)
        lines = text.split("\n")
        header = _header_of_text(lines, layout)
    except FormatError:
        _other_formats.check_suffix(path)
        raise
    return _sheet(header, _split(lines[header.line :], header.delimiter, header.line + 1))


def of_frame(frame: pd.DataFrame, layout: Layout) -> Sheet:
    check_rows(len(frame))
    named = [level for level in frame.index.names if level and level not in frame.columns]
    whole = frame.reset_index(named) if named else frame
    names = 0, list(map(_cells.text, whole.columns))
    header = layout.header(names)
    if header is None:
        raise layout.no_header([names])
    cells = (list(map(_cells.text, row)) for row in whole.itertuples(index=False, name=None))
    return _sheet(header, enumerate(cells, 1))


def _header_of_text(lines: Sequence[str], layout: Layout) -> Header:
    check_rows(sum(1 for line in lines if line.strip(' \t,;"')) - _MAX_TITLE_LINES)
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    rows: dict[str, list[Row]] = {delimiter: [] for delimiter in _DELIMITERS}
    headers = []
    for number, line in itertools.islice(filled, _MAX_TITLE_LINES):
        start = line[:_MAX_HEADER_LENGTH].lstrip("# ")
        for delimiter, tried in rows.items():
            tried.append(next(_split([start], delimiter, number)))
            headers.append(layout.header(tried[-1], delimiter, line.startswith("#")))
    if not any(headers):
        raise layout.no_header(itertools.chain(*rows.values()))
    return likeliest([header for header in headers if header], rows)


def _split(lines: Sequence[str], delimiter: str, first: int) -> Iterator[Row]:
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


def _of_workbook(path: str | os.PathLike[str], layout: Layout) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            _other_formats.check_archive(path, archive.namelist())
            _check_unpacked_size(archive.infolist())
        with open(path, "rb") as file, warnings.catch_warnings():
            # These are about styles and extensions, which hold no counts.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                return _of_worksheets(book.worksheets, layout)
    except FormatError:
        raise
    except Exception as error:
        # A damaged workbook fails in the archive, the XML or openpyxl, each in its own way.
        cause = f"it is not a workbook that can be read ({error}). Save it as .xlsx or CSV."
        raise FormatError(None, cause) from error


def _check_unpacked_size(parts: Sequence[zipfile.ZipInfo]) -> None:
    if sum(part.file_size for part in parts) > _MAX_UNPACKED_BYTES:
        limit = _MAX_UNPACKED_BYTES // 2**20
        raise FormatError(None, f"it unpacks to more than the limit of {limit} MiB. Split it.")
    for part in parts:
        is_padding = part.file_size > max(_MAX_SHRINKAGE * part.compress_size, _MAX_PADDING_BYTES)
        if is_padding and part.filename.endswith(".xml"):
            raise FormatError(
                None,
                f"its part {excerpt(part.filename)} unpacks to more than {_MAX_SHRINKAGE} times "
                "its size, so it is nearly all padding. Save the table as CSV.",
            )


def _of_worksheets(worksheets: Iterable[Any], layout: Layout) -> Sheet:
    found, tried = [], []
    for worksheet in worksheets:
        check_rows((worksheet.max_row or 0) // _LINES_PER_ROW)
        # Some programs state too small a size.
        worksheet.reset_dimensions()
        rows = list(_filled_rows(worksheet, 1, _MAX_TITLE_LINES, MAX_COLUMNS))
        headers = [header for header in map(layout.header, rows) if header]
        if headers:
            found.append((worksheet, likeliest(headers, {"": rows})))
        tried += rows
    if not found:
        raise layout.no_header(tried)
    best = max(header.merit for _, header in found)
    found = [(worksheet, header) for worksheet, header in found if header.merit == best]
    if len(found) > 1:
        titles = " and ".join(excerpt(worksheet.title) for worksheet, _ in found)
        raise FormatError(
            None,
            f"the sheets {titles} each hold counts or signals. Keep one, or fit the DataFrame "
            "pandas.read_excel(path, sheet_name=..., dtype=str).",
        )
    ((worksheet, header),) = found
    return _sheet(header, _filled_rows(worksheet, header.line + 1, None, len(header.names)))


def _filled_rows(worksheet: Any, first: int, last: int | None, width: int) -> Iterator[Row]:
    """Openpyxl makes up every row and cell before one that the file has, so both are bounded."""
    rows = worksheet.iter_rows(first, last, max_col=width, values_only=True)
    for line, values in enumerate(rows, first):
        if line > MAX_ROWS * _LINES_PER_ROW:
            raise FormatError(
                None,
                f"it has a row numbered past the limit of {MAX_ROWS * _LINES_PER_ROW:,}. Copy the "
                "table to a new workbook, or save it as CSV.",
            )
        if values.count(None) < len(values):
            cells = ["" if value is None else _cells.text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            yield line, cells


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise FormatError(
            None,
            f"it has more than the limit of {MAX_ROWS:,} rows. Add up repeated rows, drop those "
            "with a count of 0, or keep fewer times.",
        )


def _sheet(header: Header, rows: Iterable[Row]) -> Sheet:
    for column, found in header.places.items():
        if len(found) > 1:
            raise FormatError(header.line, f"{len(found)} columns are {column!r}. Keep one.")
        if column == "probability" and re.search("%|(?i:percent)", header.names[found[0]]):
            raise FormatError(header.line, f"the probabilities are in percent. {_cells.FRACTIONS}")
    used = {found[0]: column for column, found in header.places.items()}
    named = [i for i, name in enumerate(header.names) if name]
    lines: list[int] = []
    columns: dict[int, list[str]] = {i: [] for i in named}
    for line, cells in _data_rows(header, rows):
        # Only the cells that a row has are visited, so that short rows are quick.
        for i in named[: bisect.bisect_left(named, len(cells))]:
            if len(columns[i]) < len(lines):
                columns[i] += [""] * (len(lines) - len(columns[i]))
            columns[i].append(cells[i])
        lines.append(line)
        check_rows(len(lines))
        if len(lines) * len(named) > _MAX_CELLS:
            raise FormatError(
                None,
                f"its {len(named):,} columns have more than the limit of {_MAX_CELLS:,} cells. "
                "Keep the columns that are used.",
            )
    if not lines:
        raise FormatError(None, "it has no rows below its header. Add a row for each outcome.")
    for cells in columns.values():
        cells += [""] * (len(lines) - len(cells))
    # An optional column that was left empty says nothing.
    required = header.form.required
    own = {name: columns[i] for i, name in used.items() if name in required or any(columns[i])}
    others = [(header.names[i], columns[i]) for i in named if i not in used]
    return Sheet(lines, own, others, header.delimiter)


def _data_rows(header: Header, rows: Iterable[Row]) -> Iterator[Row]:
    delimiter, width = header.delimiter, len(header.names)
    last = max(header.places[column][0] for column in header.form.required)
    marked, has_unmarked = [], False
    for line, cells in rows:
        if not any(cells):
            continue
        is_marked = bool(_REMARK.match(cells[0]))
        if is_marked:
            # Between spaces, a lone # is no cell, and shifts the others.
            if not header.fits(cells) or (delimiter, cells[0]) == (" ", "#"):
                continue
            marked.append(line)
            if not header.starts_with_labels:
                continue
        if header.line and line == header.line + 1 and not any(map(str.isdigit, "".join(cells))):
            # A row of units, or the rule under a header.
            continue
        if cells[last : last + 1] == [header.names[last]]:
            again = header.layout.header((line, cells))
            if again and again.places == header.places:
                # The header again, where files were joined.
                _check_order(header, again)
                continue
        if delimiter and (len(cells) <= last or any(cells[width:])):
            raise FormatError(
                line,
                f"the row {excerpt(delimiter.join(cells))} has {len(cells)} cells, but the header "
                f"has {width}. Give it one cell for each column, and quote a cell that holds "
                f"{delimiter!r}.",
            )
        has_unmarked |= not is_marked
        yield line, cells
    if marked:
        _report_marked(header, marked, has_unmarked)


def _check_order(header: Header, again: Header) -> None:
    pairs = itertools.zip_longest(header.names, again.names, fillvalue="")
    if header.layout.has_controls and any(old.lower() != new.lower() for old, new in pairs):
        raise FormatError(
            again.line,
            f"this header differs from that on line {header.line}. Give all parts of the table the "
            "same columns, in the same order.",
        )


def _report_marked(header: Header, lines: Sequence[int], has_unmarked: bool) -> None:
    """A row of data that starts with # may have a label such as #2, or be commented out."""
    rows = "this row starts" if len(lines) == 1 else f"this row and {len(lines) - 1:,} more start"
    if not header.starts_with_labels:
        _warnings.add(
            lines[0],
            f"{rows} with #. Such rows are left out as comments, though they hold data. Remove the "
            "# to use them, or delete them.",
        )
    elif header.delimiter and has_unmarked:
        _warnings.add(
            lines[0],
            f"{rows} with #. Such rows are read as data, with the # as part of a label. If they "
            "were commented out, delete them.",
        )
