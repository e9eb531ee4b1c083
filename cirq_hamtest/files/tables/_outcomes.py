"""A column of outcomes, as a level for each measured site."""

import math
import re
from collections.abc import Callable, Sequence

import cirq

from cirq_hamtest.files import _warnings
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.tables._cells import digits

Shape = tuple[int, ...]
Levels = tuple[int, ...]
# A cell, and the dimensions of the sites that its row measured.
_Entry = tuple[str, Shape]

_QISKIT = re.compile("0X[0-9A-F]+|0B[01]+")
_TUPLE = re.compile(r"[(\[|].*[)\]>⟩]")
# Of all sets of three integers up to 11, fewer than one in fifty have no digit but 0 and 1.
_CONVINCING_OUTCOMES = 3
# A column that is digits but for fewer than this share of its rows may have a typing error.
_TYPING_ERRORS = 0.05


def levels(
    cells: Sequence[str], shapes: Sequence[Shape], lines: Sequence[int], mirrored: bool = False
) -> list[Levels]:
    """Reads the column as digits if all of it can be, and otherwise as Cirq's integers.

    Tuples and hexadecimal numbers show what they are. The lowest bit of a hexadecimal one is the
    first site's, as in Qiskit; if the table is `mirrored`, that site comes last in each result.
    """
    entries = list(zip(cells, shapes, strict=True))
    line_of = dict(zip(reversed(entries), reversed(lines), strict=True))
    is_qiskit = any(_QISKIT.fullmatch(digits(cell)) for cell in set(cells))
    if is_qiskit:
        found, faults = _tried(_of_hexadecimal, line_of)
        found = found if mirrored else {entry: value[::-1] for entry, value in found.items()}
    else:
        found, faults = _of_plain(entries, line_of)
    if faults:
        first = min(faults, key=line_of.__getitem__)
        raise FormatError(line_of[first], f"the outcome {excerpt(first[0])} {faults[first]}")
    return [found[entry] for entry in entries]


def _of_plain(
    entries: Sequence[_Entry], line_of: dict[_Entry, int]
) -> tuple[dict[_Entry, Levels], dict[_Entry, str]]:
    as_digits, not_digits = _tried(_of_digits, line_of)
    is_marked = any(re.match(r"0\d|[(\[|]", digits(cell)) for cell, _ in line_of)
    if is_marked:
        return as_digits, not_digits
    as_integers, not_integers = _tried(_of_integer, line_of)
    if not_integers:
        is_nearer = len(not_integers) < len(not_digits)
        return (as_integers, not_integers) if is_nearer else (as_digits, not_digits)
    differing = [entry for entry in as_digits if as_digits[entry] != as_integers[entry]]
    if not not_digits:
        if differing and len(set(as_digits.values())) < _CONVINCING_OUTCOMES:
            _doubt(differing[0], line_of, as_digits, "is read as digits, but may be an integer")
        return as_digits, {}
    if differing and sum(entry in not_digits for entry in entries) < _TYPING_ERRORS * len(entries):
        cause = "makes the whole column integers, though nearly all of it could be digits"
        _doubt(next(iter(not_digits)), line_of, as_integers, cause)
    _check_base(as_integers, line_of)
    return as_integers, {}


def _check_base(found: dict[_Entry, Levels], line_of: dict[_Entry, int]) -> None:
    """Cirq's `histogram` and `data` count in base 2 unless told otherwise, even for qutrits."""
    numbers = {entry: int(digits(entry[0])) for entry in found}
    if any(number >= 2 ** len(shape) for (_, shape), number in numbers.items()):
        return
    for entry, number in numbers.items():
        if found[entry] != _in_base(number, (2,) * len(entry[1])):
            cause = f"is read in the base {entry[1]}, but Cirq uses 2 unless it is given fold_base"
            _doubt(entry, line_of, found, cause)
            return


def _doubt(
    entry: _Entry, line_of: dict[_Entry, int], found: dict[_Entry, Levels], cause: str
) -> None:
    _warnings.add(
        line_of[entry],
        f"the outcome {excerpt(entry[0])} {cause}. It gives the levels {found[entry]}. To leave no "
        "doubt, write a digit for each site, leading zeros included, or a tuple.",
    )


def _tried(
    read: Callable[[str, Shape], Levels], entries: dict[_Entry, int]
) -> tuple[dict[_Entry, Levels], dict[_Entry, str]]:
    """The entries that can be read in this way, and what is wrong with each of the others."""
    found, faults = {}, {}
    for entry in entries:
        try:
            found[entry] = read(*entry)
        except ValueError as error:
            faults[entry] = str(error)
    return found, faults


def _of_digits(cell: str, shape: Shape) -> Levels:
    text = digits(cell)
    if _TUPLE.fullmatch(text):
        # NumPy prints an integer with its type, as in np.int8(1).
        parts = re.findall(r"(?<!\w)[-.\w]+", re.sub(r"np\.\w+", "", cell))
        parts = list(parts[0]) if len(parts) == 1 and len(shape) > 1 else parts
    else:
        has_lost_zeros = re.fullmatch("0|[1-9][0-9]*", text)
        parts = list(text.zfill(len(shape)) if has_lost_zeros else text)
    is_numeric = parts and all(re.fullmatch("[0-9]{1,3}", part) for part in parts)
    if is_numeric and len(parts) != len(shape):
        raise ValueError(
            f"is of width {len(parts)}, but its measurement reads {len(shape)}. Write one digit "
            "for each site that was read, and none for an I."
        )
    if is_numeric and all(int(part) < size for part, size in zip(parts, shape, strict=True)):
        return tuple(map(int, parts))
    if max(shape) == 2:
        raise ValueError(
            "is not a string of bits. Write 0 or 1 for each qubit that was read, with 0 for the "
            "eigenvalue +1, or write Cirq's integers in every row."
        )
    raise ValueError(
        f"is not a level for each of sites with {shape} levels. Write a digit for each, counted "
        "from 0, or write Cirq's integers in every row."
    )


def _of_integer(cell: str, shape: Shape) -> Levels:
    if not re.fullmatch("[0-9]{1,100}", digits(cell)):
        raise ValueError("is not a whole number, as the others are. Write one in every row.")
    return _in_base(int(digits(cell)), shape)


def _of_hexadecimal(cell: str, shape: Shape) -> Levels:
    if not _QISKIT.fullmatch(digits(cell)):
        raise ValueError("does not have the form 0x1f of others. Write them all in one way.")
    return _in_base(int(digits(cell), 0), (2,) * len(shape))


def _in_base(number: int, shape: Shape) -> Levels:
    if number >= math.prod(shape):
        raise ValueError(
            f"is too large: its measurement's outcomes are 0 to {math.prod(shape) - 1}. Count only "
            "the sites that were read."
        )
    return tuple(cirq.big_endian_int_to_digits(number, base=shape))
