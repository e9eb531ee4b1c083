"""What the cells of a table mean. A bad cell raises a ValueError with the remedy."""

import decimal
import functools
import math
import numbers
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from cirq_hamtest.files._source import excerpt

# The fit evolves dense matrices, of 4**n entries.
MAX_QUBITS = 8
# More shots than an experiment takes, and few enough that sums of counts are exact as floats.
MAX_COUNT = 10**12
FRACTIONS = "Write fractions of 1: divide percentages by 100."

# Correcting for readout error takes a probability outside [0, 1] by its noise, never this far.
_OVERSHOOT = 0.5
_STATES = {"0": "Z+", "1": "Z-", "+": "X+", "-": "X-", "R": "Y+", "L": "Y-"}
_STATE = re.compile("[XYZ][+-]|[01+RL-]")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_MARKED_NUMBER = re.compile(
    r"[+-]?(?:\d{1,3}(?:[., ']\d{3})+|\d+)(?:[.,]\d+)?(?:e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII
)
_OUTCOME = re.compile(r"\d+|0[XB][\dA-F]+|[(\[|][\d,]+[)\]>]")
# The marks that make a spreadsheet keep a cell as text.
_KEPT_AS_TEXT = re.compile(r"""^(?:="(.*)"|'(.*?)'?)$""")
# From the full-width forms of ASCII.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def text(value: Any) -> str:
    """A value from a workbook or a DataFrame, as a cell."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    if is_whole or (isinstance(value, numbers.Integral) and not isinstance(value, bool)):
        return str(int(value))
    if isinstance(value, np.ndarray):
        return text((value.astype(int) if value.dtype == bool else value).tolist())
    if isinstance(value, tuple | list):
        return f"({', '.join(map(text, value))})"
    return str(value)


def is_number(cell: str) -> bool:
    """Whether it is one with some decimal mark, and perhaps marks between thousands."""
    return bool(_NUMBER.fullmatch(cell) or _MARKED_NUMBER.fullmatch(cell.translate(_NARROW)))


def looks_numeric(cell: str) -> bool:
    """Whether it is a number or an outcome, in any form."""
    return is_number(cell) or bool(_OUTCOME.fullmatch(_bare(cell)))


def _bare(cell: str) -> str:
    plain = _KEPT_AS_TEXT.sub(r"\1\2", cell.translate(_NARROW))
    return "".join(plain.split()).upper()


def digits(cell: str) -> str:
    """The cell without the decimals that a spreadsheet gives a number."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", _bare(cell))


def measure(cell: str) -> str:
    axes = _bare(cell)
    if not re.fullmatch("[IXYZ]+", axes):
        raise ValueError(
            f"the measurement {excerpt(cell)} is unknown. Write X, Y or Z for each qubit, or I if "
            "it was not read."
        )
    if len(axes) > MAX_QUBITS:
        raise ValueError(
            f"the measurement {excerpt(cell)} has {len(axes)} qubits, past the limit of "
            f"{MAX_QUBITS}. Keep the qubits of one region."
        )
    if not axes.strip("I"):
        raise ValueError(f"the measurement {excerpt(cell)} reads no qubit. Remove the row.")
    return axes


def lacks_zeros(cell: str, num_qubits: int) -> bool:
    """Whether this could be a full row of bits that a spreadsheet has read as a number."""
    bits = digits(cell)
    return len(bits) < num_qubits and bool(re.fullmatch("0|1[01]*", bits))


def prepare(cell: str, num_qubits: int) -> str:
    """An axis and a sign for each qubit."""
    letters = digits(cell).zfill(num_qubits) if lacks_zeros(cell, num_qubits) else digits(cell)
    states = _STATE.findall(letters)
    if not letters or "".join(states) != letters:
        raise ValueError(
            f"the state {excerpt(cell)} is unknown. For each qubit write an axis and a sign, as in "
            "Z+X-, or one of 0 1 + - r l."
        )
    if len(states) != num_qubits:
        raise ValueError(
            f"the state {excerpt(cell)} is of width {len(states)}, but the table's measurements "
            f"are of width {num_qubits}. Give each qubit a state and a basis in every row."
        )
    return "".join(_STATES.get(state, state) for state in states)


def _is_grouped(cell: str, mark: str) -> bool:
    """Whether the mark could be one between thousands."""
    pattern = rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^\d{mark}]\d+)?"
    return bool(re.fullmatch(pattern, cell))


def decimal_mark(cells: Collection[str], delimiter: str, known: str = "") -> str:
    """A column's decimal mark, or "" if it does not show. `known` is that of another column."""
    if not delimiter:
        return "."
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for mark, found in marked.items():
        if not all(_is_grouped(cell, mark) for cell in found):
            return mark
    if known:
        return known
    if delimiter == "," or (marked["."] and delimiter != ";"):
        return "."
    # Every mark has three digits after it. Marks between thousands would skip the small numbers.
    has_plain = any(cell.isdigit() and cell.strip("0") for cell in cells)
    if delimiter == ";" and not has_plain:
        return next((mark for mark, found in marked.items() if found), "")
    return ""


def _number(name: str, cell: str, mark: str) -> decimal.Decimal:
    plain = _bare(cell)
    if not mark and re.search("[.,]", plain):
        raise ValueError(
            f"the mark in the {name} {excerpt(cell)} may stand for decimals or for thousands. "
            "Save the table with decimal points and no marks between thousands."
        )
    for other in {".", ",", " ", "'"} - {mark}:
        if _is_grouped(cell, other):
            plain = plain.replace(other, "")
    if " " in cell and not _is_grouped(cell, " "):
        plain = cell
    if (mark == "," and "." in plain) or (mark == "." and re.fullmatch(r"\d*,\d+", plain)):
        raise ValueError(
            f"the {name} {excerpt(cell)} does not have the decimal mark {mark!r} of the other "
            "numbers. Use one mark throughout."
        )
    plain = plain.replace(",", ".") if mark == "," else plain
    if not _NUMBER.fullmatch(plain):
        raise ValueError(
            f"the {name} {excerpt(cell)} is not a number. Write a plain one in each row, with no "
            "unit."
        )
    return decimal.Decimal(plain)


def time(cell: str, mark: str) -> float:
    value = float(_number("time", cell, mark))
    if not 0 <= value < math.inf:
        raise ValueError(
            f"the time {excerpt(cell)} is negative or not finite. Write how long the evolution "
            "lasted."
        )
    return abs(value)


def count(cell: str, mark: str) -> int:
    value = _number("count", cell, mark)
    if value < 0 or value != value.to_integral_value():
        raise ValueError(
            f"the count {excerpt(cell)} is {'negative' if value < 0 else 'fractional'}. Write the "
            "whole number of shots as measured: not a probability, and not corrected for readout "
            "error, which the fit models."
        )
    if value > MAX_COUNT:
        raise ValueError(
            f"the count {excerpt(cell)} is past the limit of {MAX_COUNT:.0e}. Write the number of "
            "shots as measured."
        )
    return int(value)


def shots(cell: str, mark: str) -> int:
    value = _number("number of shots", cell, mark)
    if not 1 <= value <= MAX_COUNT or value != value.to_integral_value():
        raise ValueError(
            f"the number of shots {excerpt(cell)} is not a whole number from 1 to {MAX_COUNT:.0e}. "
            "Write how often the row's setting was measured."
        )
    return int(value)


def real(name: str, cell: str, mark: str) -> float:
    is_plain = mark == "." and _NUMBER.fullmatch(cell)
    value = float(cell if is_plain else _number(name, cell, mark))
    if not math.isfinite(value):
        raise ValueError(f"the {name} {excerpt(cell)} is not finite. Correct or remove the row.")
    return value


def probability(cell: str, mark: str) -> float:
    if "%" in cell:
        raise ValueError(f"the probability {excerpt(cell)} is in percent. {FRACTIONS}")
    value = real("probability", cell, mark)
    if not -_OVERSHOOT <= value <= 1 + _OVERSHOOT:
        raise ValueError(
            f"the probability {excerpt(cell)} is far outside 0 to 1. {FRACTIONS} Name the column "
            "count if it holds shots, or signal if it holds a voltage."
        )
    return value


def error(cell: str, mark: str) -> float:
    value = real("error", cell, mark)
    if value < 0:
        raise ValueError(
            f"the error {excerpt(cell)} is negative. Write one standard deviation of the row's "
            "value, or remove the column."
        )
    return value


NUMBERS: dict[str, Callable[[str, str], float]] = {
    "count": count,
    "probability": probability,
    "signal": functools.partial(real, "signal"),
    "shots": shots,
    "error": error,
}
