"""Tables of terms: text, CSV, TSV and Markdown, and Paulis and values on alternate lines."""

import csv
import re
from collections.abc import Collection
from typing import NamedTuple, NoReturn

import attrs

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry, Pauli
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _columns, _spellings
from cirq_hamtest.files.readers._roles import Column, Role, check_unscaled, role_of
from cirq_hamtest.files.readers._spellings import FLAGS, NUMBERED

# A term on 4,096 qubits fits, even as numbered factors. A longer line is a whole sum.
MAX_ROW_LENGTH = 40_000

_DELIMITERS = (";", "\t", ",", "|", " ")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WORD = re.compile(
    rf"{NUMBERED}(?:(?:, ?|[ \t*]*+){NUMBERED})*+(?![^\s*:|=])"
    r"|(?:[^\s*:|=(\[]++|\([^()]*+\)|\[[^\[\]]*+\]|[(\[])++",
    FLAGS,
)
_GAP_IN_A_VALUE = re.compile(
    r"(?<=[\d.)j]) ++(±|\+-|/) *+(?=[\d.])|(±) ++|^([+-]) +|(?<=[\d.]) ([+-]) (?=[\d.]++[ij]\Z)"
)
_BRACKETED_ERROR = re.compile(r"(?<=\s)([+-]?[\d.]++) \(([\d.]++)\)\Z")
_PLUS_MINUS = re.compile(r"[-+\s]*+[\d.e]++(?:[-+]\d++)? *\+-\S")
_SMALL_WORDS = {"the", "is", "of", "for", "with", "and", "in"}
# "X 0,5" is a label and a decimal, not X on qubit 0 with the coefficient 5.
_DECIMAL_COMMA = re.compile(r"\s*+[IXYZ] ++\d++,\d++(?:e[+-]?\d++)?\s*+", FLAGS)
_SPACED_INDEX = re.compile(r"\S+[ *]+[IXYZ] +\d+", FLAGS)


class Line(NamedTuple):
    number: int
    text: str


@attrs.frozen
class _Row:
    """A line's cells, and those among them that are Paulis, numbers and units."""

    line: Line
    cells: list[str]
    paulis: dict[int, Pauli]
    numbers: dict[int, tuple[complex, str]]
    others: list[str]

    @classmethod
    def of(cls, line: Line, delimiter: str) -> "_Row":
        cells = _cells(line.text, delimiter)
        paulis, numbers, others = {}, {}, []
        for place, cell in enumerate(cells):
            value = _quantity(cell)
            pauli = _spellings.pauli(cell, line.number) if value is None else None
            if value is not None:
                numbers[place] = value
            elif pauli is not None:
                paulis[place] = pauli
            elif cell:
                others.append(cell)
        return cls(line, cells, paulis, numbers, others)

    @property
    def entry(self) -> Entry | None:
        """The term, if the row holds just a Pauli, a number and perhaps its unit."""
        if len(self.paulis) != 1 or len(self.numbers) != 1:
            return None
        (pauli,), ((coefficient, unit),) = self.paulis.values(), self.numbers.values()
        if not self.others:
            return Entry(pauli, coefficient, self.line.number, unit)
        if len(self.others) == 1 and not unit and _spellings.is_unit(self.others[0]):
            return Entry(pauli, coefficient, self.line.number, self.others[0])
        return None


def _quantity(cell: str) -> tuple[complex, str] | None:
    return _spellings.quantity(cell.replace(",", "."))


def _cells(text: str, delimiter: str) -> list[str]:
    if len(text) > MAX_ROW_LENGTH:
        return [""]
    if delimiter == " ":
        text = text.strip().rstrip(",;").replace("**", "^")
        joined = _GAP_IN_A_VALUE.sub(_joined, text)
        if joined.endswith(")"):
            joined = _BRACKETED_ERROR.sub(r"\1±\2", joined)
        return [word.strip("'\"") for word in _WORD.findall(joined)]
    if delimiter == "|":
        text = text.strip().removeprefix("|").removesuffix("|")
    if '"' in text:
        # From Python 3.13, csv refuses a line break as the delimiter. No text file holds a NUL.
        delimiter = "\0" if delimiter == "\n" else delimiter
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _joined(gap: re.Match[str]) -> str:
    return gap[gap.lastindex or 0]


def is_row(line: Line, header: Line | None) -> bool:
    return _delimiter(line, header) is not None


def is_under_its_header(line: Line, header: Line | None) -> bool:
    delimiter = _delimiter(line, header)
    if delimiter is None:
        return False
    names = _names(header, _Row.of(line, delimiter), delimiter) or []
    roles = {role_of(name) for name in names if not name.endswith(":")}
    return bool({Role.PAULI, Role.COEFFICIENT} & roles) and len(names) > 2


def entry_of(text: str) -> Entry | None:
    """The term in a line that holds just a Pauli, a number and perhaps its unit."""
    line = Line(0, text)
    delimiter = _delimiter(line, None)
    return None if delimiter is None else _Row.of(line, delimiter).entry


def numbers_columns(line: Line) -> bool:
    """Whether the line is what pandas puts above columns that have no names."""
    return bool(re.fullmatch(r"[,;\t]0|[,;\t]?0[,;\t]1| +0 +1", line.text.rstrip()))


def has_shape_of(title: Line, first: Line) -> bool:
    """Whether a line has numbers where the first row has, and as many cells."""
    delimiter = _delimiter(first, None)
    is_a_setting = "=" in title.text and "=" not in first.text
    if delimiter is None or is_a_setting or numbers_columns(title):
        return False
    row, model = _Row.of(title, delimiter), _Row.of(first, delimiter)
    return len(row.cells) == len(model.cells) and row.numbers.keys() == model.numbers.keys()


def _delimiter(line: Line, header: Line | None) -> str | None:
    for delimiter in _DELIMITERS:
        if delimiter != " " and delimiter not in line.text:
            continue
        if delimiter == "," and _DECIMAL_COMMA.fullmatch(line.text):
            continue
        row = _Row.of(line, delimiter)
        if not row.paulis or not row.numbers:
            continue
        # Words split at spaces may hold a number and an "I" by chance, so there little else may.
        is_clean = delimiter != " " or not row.others or row.entry is not None
        if (len(row.paulis) == 1 and is_clean) or _names(header, row, delimiter):
            return delimiter
    return None


def _names(header: Line | None, first: _Row, delimiter: str) -> list[str] | None:
    """The names of the columns, if the line above the first row gives them."""
    if header is None:
        return None
    if delimiter != " ":
        names = _cells(header.text, delimiter)
        return names if len(names) >= max(2, len(_trimmed(first.cells))) else None
    names = re.findall(r"[^\s|]+(?: [(\[][^\s|]*[)\]])?", header.text)
    if len(names) + 1 == len(first.cells) and first.cells[0].isdigit():
        names = ["", *names]  # pandas prints no name above its index.
    roles = [role_of(name) for name in names]
    is_prose = header.text.rstrip().endswith(":") or _SMALL_WORDS & set(map(str.lower, names))
    if is_prose and Role.COEFFICIENT not in roles:
        return None
    if len(names) < len(first.cells):
        return None
    # Any title splits into words, so these must stand above the cells that they name.
    has_pauli = any(roles[place] is Role.PAULI for place in first.paulis)
    has_coefficient = any(roles[place] is Role.COEFFICIENT for place in first.numbers)
    if {"+", "-", "@"} & set(first.others):
        # An operator makes the row a sum, unless a column is named for it.
        is_named = len(names) == len(first.cells) and len(first.others) == 1
        return names if is_named and has_pauli and has_coefficient else None
    if len(names) > len(first.cells):
        return (
            names if has_pauli and Role.COEFFICIENT in roles and Role.OTHER not in roles else None
        )
    return names if (has_pauli and len(first.paulis) == 1) or has_coefficient else None


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def read_table(lines: list[Line], headers: list[Line]) -> list[Entry] | None:
    """Reads the lines as rows, or returns None if they are a sum instead.

    Args:
        lines: From the first term on, without empty lines.
        headers: The lines that may name the columns, the likeliest first.
    """
    alternating = _read_alternate_lines(lines)
    if alternating is not None:
        return alternating
    delimiter = _delimiter(lines[0], headers[0] if headers else None)
    if delimiter is None:
        return None
    first = _Row.of(lines[0], delimiter)
    header = next((line for line in headers if _names(line, first, delimiter)), None)
    names = _names(header, first, delimiter) or []
    may_be_a_sum = len(names) < 3 and _may_be_a_sum(first, delimiter)
    if may_be_a_sum and (first.entry is None or re.search(r"\[|[a-z]\(", first.line.text, FLAGS)):
        return None
    _source.check_count(len(lines))
    rows = []
    for line in lines:
        rows.append(_Row.of(line, delimiter))
        # 1.5+-0.2*Z0 is two terms as likely as one with an error bar.
        if may_be_a_sum and (rows[-1].entry is None or _PLUS_MINUS.match(line.text)):
            return None
    places = {i for i, name in enumerate(names) if role_of(name) is Role.QUBITS}
    _check_numbers(rows, delimiter, places)
    if header and _needs_names(names, rows):
        return _columns.read_columns(
            _split(names, rows), lambda _: [line.number for line in lines], header.number
        )
    for place in first.numbers:
        if header and place < len(names):
            check_unscaled(names[place], header.number)
    return [row.entry or _refuse(row) for row in rows]


def names_a_coefficient(line: Line) -> bool:
    names = re.split(r"[\s,;]+", line.text[:MAX_ROW_LENGTH])
    return {Role.PAULI, Role.COEFFICIENT} <= set(map(role_of, names))


def lists_units(line: Line) -> bool:
    cells = re.findall(r"""[^\s,;|"()\[\]]+""", line.text)
    return all(cell == "-" or _spellings.is_unit(cell) for cell in cells)


def _may_be_a_sum(first: _Row, delimiter: str) -> bool:
    """Whether the row is a coefficient and then a Pauli, as a sum's first term would be."""
    text = first.line.text.strip()
    if delimiter not in " \t" or 0 not in first.numbers:
        return False
    if "," in first.cells[0]:
        return first.cells[0].endswith(",0)")  # A complex number as C++ prints it.
    return len(first.numbers) == 1 or bool(_SPACED_INDEX.fullmatch(text)) or "(" in text


def _needs_names(names: list[str], rows: list[_Row]) -> bool:
    roles = [role_of(name) for name in names]
    if all(row.entry for row in rows):
        # A Pauli and a number speak for themselves, unless the names give the number another role.
        places = {place for row in rows for place in row.numbers if place < len(roles)}
        taken = {roles[place] for place in places}
        if len(places) > 1 and len(_trimmed(names)) > 2 and len(rows[0].cells) == len(names):
            return True
        is_named = 2 < len(_trimmed(names)) <= len(rows[0].cells) and Role.COEFFICIENT in roles
        is_elsewhere = is_named and (
            taken != {Role.COEFFICIENT} or Role.QUBITS in roles or Role.UNIT in roles
        )
        are_indices = all(row.cells[place].isdigit() for row in rows for place in row.numbers)
        return is_elsewhere or Role.IMAGINARY in taken or (Role.QUBITS in taken and are_indices)
    return len(_trimmed(names)) > 2 or (len(names) > 2 and len(_trimmed(rows[0].cells)) > 2)


def _split(names: list[str], rows: list[_Row]) -> list[Column]:
    for row in rows:
        if len(_trimmed(row.cells)) > len(names):
            raise FormatError(
                row.line.number,
                f"{excerpt(row.line.text)} has {len(row.cells)} columns and the header has "
                f"{len(names)}, which is ambiguous. Put quotes around a cell that holds several "
                "values, with commas between the cells.",
            )
        if not row.paulis and not any(cell in ("[]", "()") for cell in row.cells):
            _refuse(row)
    rows = [_under_names(row, names) for row in rows]
    columns = []
    for place, name in enumerate(names):
        column = Column(name, [row.cells[place] if place < len(row.cells) else "" for row in rows])
        if column.role is not Role.QUBITS:
            cells = zip(column.values, rows, strict=True)
            values = [c.replace(",", ".") if place in row.numbers else c for c, row in cells]
            column = attrs.evolve(column, values=values)
        columns.append(column)
    return columns


def _under_names(row: _Row, names: list[str]) -> _Row:
    """Puts a row of just a Pauli and a number under their names, as spaces show no empty cell."""
    roles = [role_of(name) for name in names]
    is_named = roles.count(Role.PAULI) == roles.count(Role.COEFFICIENT) == 1
    if not is_named or len(row.cells) != 2 or row.entry is None:
        return row
    ((pauli_place, pauli),), ((number_place, number),) = row.paulis.items(), row.numbers.items()
    is_identity = not row.cells[pauli_place].upper().strip("I")
    if row.cells[number_place].isdigit() and not is_identity:
        return row  # It may be a qubit, and the coefficient what is missing.
    cells = [""] * len(names)
    cells[roles.index(Role.PAULI)] = row.cells[pauli_place]
    cells[roles.index(Role.COEFFICIENT)] = row.cells[number_place]
    paulis, numbers = {roles.index(Role.PAULI): pauli}, {roles.index(Role.COEFFICIENT): number}
    return _Row(row.line, cells, paulis, numbers, [])


def _refuse(row: _Row) -> NoReturn:
    shown = excerpt(row.line.text)
    if any(cell in ("...", "…") for cell in row.cells):
        cause = f"{shown} leaves terms out. Print or save all of them."
    elif len(row.paulis) != 1 or not row.numbers:
        cause = (
            f"{shown} is not a Pauli and a coefficient, such as XIZ and 0.5. Mend it, or start "
            "it with # if it is a remark."
        )
    else:
        cause = (
            f"{shown} has {sum(map(bool, row.cells))} columns, so its coefficient is ambiguous. "
            "Keep two, or add a header that names one 'coefficient' (or 'real' and 'imag')."
        )
    raise FormatError(row.line.number, cause)


def _check_numbers(rows: list[_Row], delimiter: str, skipped: Collection[int] = ()) -> None:
    numbers = [
        (row.line.number, row.cells[place])
        for row in rows
        for place in row.numbers
        if place not in skipped
    ]
    for line, cell in numbers:
        if cell[0] == "(" and re.fullmatch(r"\([\d.,]+\)", cell):
            raise FormatError(
                line, f"the brackets in {excerpt(cell)} may mean a minus. Write a sign instead."
            )
    commas = [(line, cell) for line, cell in numbers if "," in cell]
    if not commas:
        return
    line, cell = commas[0]
    if any("." in other for _, other in numbers):
        raise FormatError(
            line,
            f"{excerpt(cell)} has a comma, but other numbers have points. Use one decimal mark.",
        )
    if delimiter != ";" and all(_THOUSANDS.fullmatch(other) for _, other in commas):
        raise FormatError(
            line,
            f"the comma in {excerpt(cell)} may mark decimals or thousands. Use a decimal point and "
            "no separators.",
        )


def _lone(line: Line) -> _Row:
    """The line as one cell, less the empty ones that a spreadsheet adds."""
    text = line.text.strip(' \t,;"')
    is_in_a_sum = text[:2] in ("+ ", "- ") or len(text) > MAX_ROW_LENGTH
    return _Row.of(Line(line.number, "" if is_in_a_sum else text.removesuffix(":")), "\n")


def is_lone_value(line: Line) -> bool:
    row = _lone(line)
    return bool(row.paulis or row.numbers)


def _read_alternate_lines(lines: list[Line]) -> list[Entry] | None:
    """Returns None unless a Pauli and a number, each alone on its line, start the lines."""
    start = [_lone(line) for line in lines[:2]]
    if not (any(row.paulis for row in start) and any(row.numbers for row in start)):
        return None
    _source.check_count(len(lines) // 2)
    rows = [_lone(line) for line in lines]
    for place, (line, row) in enumerate(zip(lines, rows, strict=True)):
        needs_pauli = bool(start[place % 2].paulis)
        if not (row.paulis if needs_pauli else row.numbers):
            raise FormatError(
                line.number,
                f"Paulis and coefficients alternate, but {excerpt(line.text)} is not a "
                f"{'Pauli' if needs_pauli else 'number'}. Mend it, or put each term on one line.",
            )
    if len(rows) % 2:
        raise FormatError(
            lines[-1].number,
            f"Paulis and coefficients alternate, but {excerpt(lines[-1].text)} has no partner, so "
            "the file may have been cut short. Complete the term.",
        )
    _check_numbers(rows, " ")
    paulis = [row for row in rows if row.paulis]
    numbers = [row.numbers[0] for row in rows if row.numbers]
    return [
        Entry(row.paulis[0], coefficient, row.line.number, unit)
        for row, (coefficient, unit) in zip(paulis, numbers, strict=True)
    ]
