"""The columns that a kind of table has, and which row of a file names them."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs

from cirq_hamtest.files._source import FormatError
from cirq_hamtest.files.tables._cells import looks_numeric

# Room for other data beside a table's own columns.
MAX_COLUMNS = 200

# One line of a title may look like a row of data by chance.
_CONVINCING_ROWS = 2
_UNIT = r"(?: ?[(\[][^()\[\]]*[)\]]| ?/ ?\w+)?"
_NAMES = {
    "time": r"(?:times?|duration)(?:[ _]*[(\[/].*|[ _](?:in )?[mnpuµμ]?s)?",
    "prepare": r"prep(?:are|aration)?",
    "measure": r"measure(?:ment)?|basis",
    "outcome": r"outcomes?|bitstring",
    "count": r"counts?",
    "probability": rf"prob(?:s|ability|abilities)?{_UNIT}",
    "signal": rf"signals?(?:{_UNIT}|_[mnuµμ]?v)",
    "shots": r"(?:n_?|num_)?shots",
    "error": rf"(?:errors?|std_?err|standard[ _]error|uncertainty){_UNIT}",
    "key": r"key",
}
_PATTERNS = {column: re.compile(pattern) for column, pattern in _NAMES.items()}
_NUMERIC = ("time", "outcome", "count", "probability", "signal", "shots", "error")

# A row's number, and its cells.
Row = tuple[int, list[str]]


class Form(NamedTuple):
    """The columns that a table must have, with that of its values last, and those that it may."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


@attrs.frozen
class Layout:
    """A kind of table.

    Attributes:
        forms: The first whose columns a header names is the table's.
        advice: How to write the header.
        has_controls: Whether the further columns are used too.
        symbols: Names that are never one of a form's columns. Their cells are numbers.
    """

    forms: tuple[Form, ...]
    advice: str
    has_controls: bool = False
    symbols: frozenset[str] = frozenset()

    def header(self, row: Row, delimiter: str = "", is_comment: bool = False) -> "Header | None":
        """The row as a header, if it names the columns of a form."""
        for form in self.forms:
            if self._places(row[1], form.required[-1:]):
                places = self._places(row[1], form.required + form.optional)
                if places.keys() >= set(form.required):
                    return Header(self, form, *row, places, delimiter, is_comment)
        return None

    def _places(self, cells: Sequence[str], columns: Iterable[str]) -> dict[str, list[int]]:
        """Where each of the columns stands that this row names. Its own name beats any other."""
        names = ["" if cell in self.symbols else cell.lower() for cell in cells[:MAX_COLUMNS]]
        places = {}
        for column in columns:
            similar = [i for i, name in enumerate(names) if _PATTERNS[column].fullmatch(name)]
            places[column] = [i for i in similar if names[i] == column] or similar
        return {column: found for column, found in places.items() if found}

    def no_header(self, tried: Iterable[Row]) -> FormatError:
        """Names what the likeliest of these rows lacks."""
        most, line, missing = 0, 0, []
        for number, cells in tried:
            symbols = len(self.symbols.intersection(cells))
            for form in self.forms:
                places = self._places(cells, form.required)
                # One word of a long header may as well be a title's.
                if len(places) + symbols > max(most, len(form.required) // 3):
                    most, line = len(places) + symbols, number
                    missing = [repr(column) for column in form.required if column not in places]
        if not missing:
            return FormatError(None, f"it has no header. {self.advice}")
        return FormatError(line, f"the header has no column {' or '.join(missing)}. {self.advice}")


@attrs.frozen
class Header:
    """A row that names the columns of a form.

    Attributes:
        places: The indices of the cells that name each of the form's columns.
        delimiter: Empty unless the table is text.
        is_comment: Whether its line starts with #, as NumPy writes a header.
    """

    layout: Layout
    form: Form
    line: int
    names: list[str]
    places: Mapping[str, list[int]]
    delimiter: str
    is_comment: bool

    def fits(self, cells: Sequence[str]) -> bool:
        """Whether the row looks like data: half of the cells that should hold a number do."""
        required = {column: self.places[column][0] for column in self.form.required}
        if len(cells) <= max(required.values()) or any(cells[len(self.names) :]):
            return False
        if self.delimiter == " " and len(cells) < len(self.names):
            return False
        numbers = [cells[i] for column, i in required.items() if column in _NUMERIC]
        pairs = zip(self.names, cells, strict=False)
        numbers += [cell for name, cell in pairs if name in self.layout.symbols]
        return 2 * sum(map(looks_numeric, numbers)) >= len(numbers)

    @property
    def starts_with_labels(self) -> bool:
        """Whether the first column may hold any text."""
        own = [column for column, found in self.places.items() if 0 in found and column != "key"]
        return not own and self.names[0] not in self.layout.symbols

    @property
    def merit(self) -> tuple[int, int]:
        """Higher for an earlier form, and then for more of the symbols."""
        symbols = self.layout.symbols.intersection(self.names)
        return -self.layout.forms.index(self.form), len(symbols)


def likeliest(headers: Sequence[Header], rows: Mapping[str, Sequence[Row]]) -> Header:
    """Tells the header from a title such as "signal against time", by the rows that follow.

    Args:
        headers: In the order of their lines.
        rows: The first rows of the file, as each delimiter splits them.
    """

    def rank(header: Header) -> tuple[object, ...]:
        below = (row for row in rows[header.delimiter] if row[0] > header.line)
        fitting = (line for line, cells in below if header.fits(cells))
        data = list(itertools.islice(fitting, _CONVINCING_ROWS))
        start, is_delimited = min(data, default=0), header.delimiter != " "
        return len(data), header.merit, is_delimited, -start, not header.is_comment, header.line

    # Where files were joined, the header comes again.
    distinct: dict[tuple[str, ...], Header] = {}
    for header in headers:
        distinct.setdefault((header.delimiter, *map(str.lower, header.names)), header)
    return max(distinct.values(), key=rank)
