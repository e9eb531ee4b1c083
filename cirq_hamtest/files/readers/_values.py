"""What a cell of a table, or a value in JSON or in a Python literal, stands for."""

import re
from collections.abc import Collection
from typing import Any

import attrs
import cirq

from cirq_hamtest.files import _warnings
from cirq_hamtest.files._listing import Pauli, Qubit
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings

_LETTERS = ("I", "X", "Y", "Z", "i", "x", "y", "z")
_REAL_KEYS = ("real", "re", "value", "mean", "nominal_value")
_IMAGINARY_KEYS = ("imag", "im")
_IGNORED_KEY = re.compile(r"_.*|.*type|dtype|err(or)?|std(_?(dev|err))?|sigma|uncertainty")
# Two parts, their errors, a unit and a few remarks. A longer mapping is not one number.
_MAX_PARTS = 12
_QUBIT_NAME = re.compile(r"q\(-?\d+, ?-?\d+\)|q\(\d+\)|q\[\d+\]|\d+-\d+(?:-\d+)*|[^\s,;\[\](){}]+")


@attrs.frozen
class Object:
    """A mapping with its repeated keys kept, as they are repeated terms."""

    pairs: list[tuple[Any, Any]]

    def find(self, names: Collection[str]) -> Any:
        """The value under the one key that is among the names, or None."""
        found = [(key, value) for key, value in self.pairs if plain_name(key) in names]
        if len(found) > 1:
            raise both(found[0][0], found[1][0], None)
        return found[0][1] if found else None

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{key!r}: {value!r}" for key, value in self.pairs[:10]) + "}"


def plain_name(key: Any) -> str:
    return key.lower() if isinstance(key, str) else ""


def both(first: Any, second: Any, line: int | None) -> FormatError:
    return FormatError(
        line, f"it has both {excerpt(first)} and {excerpt(second)}, which is ambiguous. Keep one."
    )


def quantity(value: Any) -> tuple[complex, str] | None:
    """A coefficient and its unit, which may be empty. Otherwise None."""
    if type(value) in (float, int, complex):
        return complex(value), ""
    if isinstance(value, str):
        return _spellings.quantity(value)
    if isinstance(value, list) and len(value) == 2:
        is_complex = all(type(part) in (int, float) for part in value)
        return (complex(*value), "") if is_complex else None
    if not isinstance(value, Object) or len(value.pairs) > _MAX_PARTS:
        return None
    has_real_part = any(plain_name(key) in ("real", "re") for key, _ in value.pairs)
    if _unknown_parts(value) and not has_real_part:
        return None
    real = quantity(value.find(_REAL_KEYS))
    imaginary = quantity(value.find(_IMAGINARY_KEYS) or 0)
    if real is None or imaginary is None:
        return None
    return real[0] + 1j * imaginary[0], str(value.find(("unit",)) or real[1])


def _unknown_parts(value: Object) -> list[tuple[Any, Any]]:
    known = (*_REAL_KEYS, *_IMAGINARY_KEYS, "unit")
    others = [pair for pair in value.pairs if plain_name(pair[0]) not in known]
    return [pair for pair in others if not _IGNORED_KEY.fullmatch(plain_name(pair[0]))]


def coefficient(value: Any, line: int | None) -> tuple[complex, str]:
    found = quantity(value)
    if found is None:
        raise FormatError(
            line, f"the coefficient {excerpt(value)} is not a number. Write one such as -0.25."
        )
    for key, part in _unknown_parts(value) if isinstance(value, Object) else ():
        if quantity(part) is not None:
            _warnings.add(
                None,
                f"the {excerpt(key)} of a coefficient is left out. Put it in the real and "
                "imaginary parts if it changes them, and delete the key.",
            )
    return found


def pauli(value: Any, line: int | None) -> Pauli | None:
    """Text, or letters with their qubits as a mapping or as pairs. Otherwise None."""
    if isinstance(value, str):
        return _spellings.pauli(value, line) if value else {}
    if isinstance(value, Object):
        written: list[Any] = [list(pair) for pair in value.pairs]
    elif isinstance(value, list):
        written = value
    else:
        return None
    pairs: list[tuple[Qubit, str]] = []
    for item in written:
        found = _factor(item)
        if found is None:
            return None
        pairs.append(found)
    return _spellings.factors(pairs, line)


def _factor(item: Any) -> tuple[Qubit, str] | None:
    if isinstance(item, Object):  # As qulacs saves it.
        letter = {"0": "I", "1": "X", "2": "Y", "3": "Z"}.get(str(item.find(("pauli_id",))))
        item = [item.find(("index",)), letter]
    if not isinstance(item, list) or len(item) != 2:
        return None
    place, letter = item if item[1] in _LETTERS else item[::-1]
    # A name is not taken for a qubit here, or any mapping to letters would be a Pauli.
    is_a_name = isinstance(place, str) and not (place.isascii() and place.isdigit())
    if letter not in _LETTERS or is_a_name or isinstance(place, float):
        return None
    target = qubit(place)
    return None if target is None else (target, letter.upper())


def qubit(value: Any) -> Qubit | None:
    if isinstance(value, cirq.Qid):
        return value
    if type(value) in (int, float):
        return int(value) if value >= 0 and value % 1 == 0 else None
    if isinstance(value, str):
        numbered = re.fullmatch(r"(?:q\[?)?(\d{1,9})(?:\]|\.0)?", value, _spellings.FLAGS)
        return int(numbered[1]) if numbered else _spellings.qubit(value)
    match value:
        case [str(register), [*indices]] if all(type(index) is int for index in indices):
            # As pytket saves it.
            return qubit(f"{register}{indices}")
    return None


def qubits(value: Any) -> list[Qubit] | None:
    """A list of qubits, one qubit, or text such as "0 2", "[0, 2]" or "q0-q2". Otherwise None."""
    if value is None:
        return []
    if isinstance(value, str):
        names = _QUBIT_NAME.findall(value)
        if len(names) == 1 and re.fullmatch(r"q?\d+[-_:]q?\d+(?:[-_:]q?\d+)*", names[0], re.I):
            names = re.split("[-_:]", names[0])
        value = names
    found = [qubit(item) for item in (value if isinstance(value, list) else [value])]
    return None if None in found else [target for target in found if target is not None]
