"""Tables with a Pauli and a coefficient in each row: text, CSV and TSV."""

import csv
import re

import attrs

from cirq_hamtest.files import _source
from cirq_hamtest.files._source import Entry, FormatError, excerpt

COEFFICIENT_NAMES = (
    "coeff",
    "coeffs",
    "coefficient",
    "coefficients",
    "coef",
    "value",
    "real",
    "re",
)
_IMAGINARY_NAMES = ("imag", "im", "imaginary")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MAX_TITLE_LINES = 200
_MAX_ROW_LENGTH = 40_000


@attrs.frozen
class _Row:
    line: int
    text: str
    cells: list[str]

    @property
    def paulis(self) -> list[int]:
        return [
            i for i, cell in enumerate(self.cells) if _source.pauli(cell, self.line) is not None
        ]

    @property
    def numbers(self) -> list[int]:
        return [i for i, cell in enumerate(self.cells) if _number(cell) is not None]


def _number(cell: str) -> complex | None:
    return _source.number(cell.replace(",", "."))


def _cells(text: str, delimiter: str) -> list[str]:
    if len(text) > _MAX_ROW_LENGTH:
        return [""]
    if delimiter == " ":
        joined = re.sub(r"^([+-]) +", r"\1", " ".join(re.split(r"[\s*:|]+", text)).strip())
        return re.findall(r"\([^()]*\)|(?:[IXYZ]\d+(?: |$))+|\S+", joined, re.IGNORECASE)
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in row]


def read_table(lines: list[str]) -> list[Entry] | None:
    """Returns None if no line looks like a row of terms."""
    filled = [(i, text) for i, text in enumerate(lines, 1) if text.strip(' \t,;"')]
    for start, (line, text) in enumerate(filled[:_MAX_TITLE_LINES]):  # noqa: B007
        rows = {d: _Row(line, text, _cells(text, d)) for d in (";", "\t", ",", " ")}
        if delimiter := next((d for d, row in rows.items() if _is_term(row, d)), None):
            break
    else:
        return None
    _source.check_count(len(filled) - start)
    parsed = [_Row(line, text, _cells(text, delimiter)) for line, text in filled]
    titles, body = parsed[:start], parsed[start:]
    for title in titles:
        _check_title(title, body[0])
    _check_numbers(body, delimiter)
    header = [cell.lower() for cell in titles[-1].cells] if titles else []
    return [_entry(row, header) for row in body if [cell.lower() for cell in row.cells] != header]


def _is_term(row: _Row, delimiter: str) -> bool:
    """Words split at spaces may hold a number and an "I" by chance, so there nothing else may."""
    paulis, numbers = len(row.paulis), len(row.numbers)
    return paulis == 1 and numbers > 0 and (delimiter != " " or 1 + numbers == len(row.cells))


def _check_title(row: _Row, first: _Row) -> None:
    """A mistyped first term must not pass for a title."""
    width = len(first.cells[first.paulis[0]])
    words = [word for word in re.split(r'[\s,;"]+', row.text) if word]
    has_number = any(re.match(r"[(+-]*\.?\d", word) for word in words)

    def resembles_label(word: str) -> bool:
        letters = sum(letter in "IXYZ" for letter in word.upper())
        return letters == len(word) == width or (
            has_number and 2 * letters >= len(word) >= width - 1
        )

    same_shape = len(row.cells) == len(first.cells) and row.numbers == first.numbers
    if same_shape or (len(words) <= 3 and any(map(resembles_label, words))):
        raise FormatError(
            row.line,
            f"{excerpt(row.text)} is not a Pauli and a coefficient. Mend it, or start it with # "
            "if it is a title.",
        )


def _check_numbers(rows: list[_Row], delimiter: str) -> None:
    numbers = [(row.line, row.cells[i]) for row in rows for i in row.numbers]
    for line, cell in numbers:
        if re.fullmatch(r"\([\d.,]+\)", cell):
            raise FormatError(
                line, f"the brackets in {excerpt(cell)} may mean a minus. Write a sign instead."
            )
    if not (commas := [(line, cell) for line, cell in numbers if "," in cell]):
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


def _entry(row: _Row, header: list[str]) -> Entry:
    filled, paulis, numbers = sum(map(bool, row.cells)), row.paulis, row.numbers
    real = [i for i, name in enumerate(header) if name in COEFFICIENT_NAMES]
    imaginary = [i for i, name in enumerate(header) if name in _IMAGINARY_NAMES]
    is_named = len(real) == 1 and len(row.cells) == len(header)
    if len(paulis) == len(numbers) == 1 and filled == 2 and not (is_named and len(header) > 2):
        real, imaginary = numbers, []
    elif len(paulis) != 1 or not numbers or (is_named and not {*real, *imaginary} <= set(numbers)):
        raise FormatError(
            row.line, f"{excerpt(row.text)} is not a Pauli and a coefficient, such as XIZ and 0.5."
        )
    elif not is_named:
        raise FormatError(
            row.line,
            f"{excerpt(row.text)} has {filled} columns, so its coefficient is ambiguous. Keep two, "
            "or add a header that names one 'coefficient' (or 'real' and 'imag').",
        )
    parts = [_number(row.cells[i]) or 0 for i in (*real, *imaginary[:1])]
    pauli = _source.pauli(row.cells[paulis[0]], row.line)
    return Entry(pauli or {}, parts[0] + 1j * parts[1] if imaginary else parts[0], row.line)
