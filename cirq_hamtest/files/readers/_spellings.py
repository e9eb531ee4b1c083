"""The ways in which a number, a unit and a product of Paulis are written."""

import functools
import re

import cirq

from cirq_hamtest.files._listing import Factors, Pauli, Qubit, named_twice
from cirq_hamtest.files._source import FormatError, excerpt

FLAGS = re.IGNORECASE | re.ASCII

_DECIMAL = r"(?:\d++(?:\.\d*+)?|\.\d++)"
_EXPONENT = r"(?:[ed][+-]?\d++)"
REAL = rf"(?:{_DECIMAL}{_EXPONENT}?|nan|inf(?:inity)?)"
# 0.5(1), 0.5 ± 0.01 or (5.0 ± 0.1)e-1. Without brackets, a sum would read +- as two signs.
MEASURED = (
    rf"(?:{_DECIMAL}\(\d++\){_EXPONENT}?|{REAL} *± *{REAL}%?"
    rf"|\( *[+-]?{REAL} *(?:±|\+-) *{REAL} *\){_EXPONENT}?)"
)
UNIT = (
    r"(?:[kmgt]?hz|[munk\xb5\u03bc]?ev|m?ha(?:rtrees?)?|m?e_?h|ry|a\.u\.|cm\^?-1|1/cm|k(?:cal|j)/mol"
    r"|(?:[kmg]?rad|1)/[mun\xb5\u03bc]?s|rad|kelvin)(?![a-z0-9])"
)

_PLAIN_NUMBER = re.compile(rf"[+-]?{_DECIMAL}(?:e[+-]?\d++)?", FLAGS)
_NUMBER = re.compile(rf"[+-]?{REAL}(?:j|(?-i:i)|[+-]{REAL}[ij])?", FLAGS)
_FRACTION = re.compile(rf"([+-]?{REAL}) */ *({REAL})", FLAGS)
_ERROR_BARS = [
    re.compile(rf"([+-]?{_DECIMAL})\(\d+\)({_EXPONENT}?)", FLAGS),
    re.compile(rf"([+-]?\d*\.\d+|[+-]?{REAL}(?= )) ?\({_DECIMAL}\)()", FLAGS),
    re.compile(rf"\( *([+-]?{REAL}) *(?:±|\+-) *{REAL} *\)({_EXPONENT}?)", FLAGS),
    re.compile(rf"([^±]*?[\dij.)]) *(?:±|\+-) *{REAL}%?()", FLAGS),
]
_SCALAR_TYPE = re.compile(r"(?:np|numpy)\.(?:float|complex|int)\d*(\(.*\))", FLAGS)
_QUANTITY = re.compile(rf"(.*[\d.)]) *({UNIT})", FLAGS)
_UNIT = re.compile(UNIT, FLAGS)
# A complex number at full precision, with its error and its unit, takes about half of this.
_MAX_NUMBER_LENGTH = 200

LABEL = r"[IXYZ]++(?: *[⊗^] *[IXYZ]++)*+"
_INDEX = r"\d{1,9}+(?!\d)"
NUMBERED = rf"[IXYZ]_?{_INDEX}"
_CALL = r"(?:(?:qml|qp|cirq)\.)?(?:pauli)?(?:identity|[IXYZ])\((?:[^()\n]++|\([^()\n]*+\))*+\)"
_TKET = r"(?-i:[IXYZ])[a-z]\w{0,30}\[\d{1,9}(?:, ?\d{1,9})*+\]"
_FACTOR = (
    rf"(?:{NUMBERED}|{_CALL}|[IXYZ](?:_\{{{_INDEX}\}}|\[{_INDEX}\]| ++{_INDEX}(?![./ej±]))"
    rf"|{_TKET}|I\b)"
)
PRODUCT = rf"{_FACTOR}(?:[ \t]*+[*@,⊗]?[ \t]*+{_FACTOR})*+"
# In a list, commas part the items, except inside the brackets that pytket prints.
LISTED_PRODUCT = rf"\({_TKET}(?:, {_TKET})*+\)|{_FACTOR}(?: *+[*@] *+{_FACTOR})*+"

_PLAIN_LABEL = re.compile("[IXYZ]+", FLAGS)
_LABEL = re.compile(LABEL, FLAGS)
_PRODUCT = re.compile(PRODUCT, FLAGS)
_FACTORS = re.compile(_FACTOR, FLAGS)
_CIRQ_QUBIT = re.compile(r"(?:q|cirq\.(?:Line|Grid)Qubit)\((-?\d{1,9})(?:, ?(-?\d{1,9}))?\)", FLAGS)


def number(text: str) -> complex | None:
    """A real or complex number, a fraction, or a value without its error bar. Otherwise None."""
    if len(text) > _MAX_NUMBER_LENGTH:
        return None
    if _PLAIN_NUMBER.fullmatch(text):
        return complex(text)
    text = text.strip()
    if not text or (text[0] in "IXYZ" and not text.lower().startswith("inf")):
        return None
    if "±" in text or "+-" in text or "(" in text[1:]:
        text = _bare_value(text)
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    if " " in text:
        text = re.sub(r"(?<=[+-]) +| +(?=[+-])", "", text)
    if _NUMBER.fullmatch(text):
        return _complex(text)
    fraction = _FRACTION.fullmatch(text)
    if fraction and _complex(fraction[2]):
        return _complex(fraction[1]) / _complex(fraction[2])
    return None


def _bare_value(text: str) -> str:
    for pattern in _ERROR_BARS:
        measured = pattern.fullmatch(text)
        if measured:
            return measured[1] + measured[2]
    typed = _SCALAR_TYPE.fullmatch(text)
    return typed[1] if typed else text


def _complex(text: str) -> complex:
    text = text.lower().replace("d", "e")
    return complex(f"{text[:-1]}j" if text.endswith("i") else text)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def quantity(text: str) -> tuple[complex, str] | None:
    """A number and its unit, which may be empty. Otherwise None."""
    value = number(text)
    if value is not None:
        return value, ""
    parts = _QUANTITY.fullmatch(text.strip()) if len(text) <= _MAX_NUMBER_LENGTH else None
    if parts is None:
        return None
    value = number(parts[1])
    return None if value is None else (value, parts[2])


def pauli(text: str, line: int | None) -> Pauli | None:
    """A label such as "XIZ", or factors such as "X0 Z2" or "[X(0) @ Z(2)]". Otherwise None."""
    text = text.strip()
    if _PLAIN_LABEL.fullmatch(text):
        return text.upper()
    if text[:1] + text[-1:] in ("[]", "()"):
        inside = text[1:-1].strip()
        return product(inside, line) if inside else {}
    if _LABEL.fullmatch(text):
        return "".join(_PLAIN_LABEL.findall(text)).upper()
    return product(text, line)


def product(text: str, line: int | None) -> Factors | None:
    if not _PRODUCT.fullmatch(text):
        return None
    written = _FACTORS.findall(text)
    if "," in text and 0 < _FACTORS.sub("", text).count(",") < len(written) - 1:
        raise FormatError(
            line,
            f"the comma in {excerpt(text)} may part factors or terms. Join factors with spaces, "
            "and terms with +.",
        )
    if "i" in written and not text.islower():
        raise FormatError(
            line, f"the i in {excerpt(text)} may be imaginary or the identity. Write 1j or I."
        )
    try:
        pairs = [pair for factor in written for pair in _letters(factor)]
    except FormatError as error:
        raise FormatError(line, str(error)) from None
    return factors(pairs, line)


def factors(pairs: list[tuple[Qubit, str]], line: int | None) -> Factors:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[Qubit] = set()
        for target, _ in pairs:
            if target in seen:
                raise named_twice(target, line)
            seen.add(target)
    return found


@functools.lru_cache(maxsize=2**14)
def _letters(factor: str) -> tuple[tuple[Qubit, str], ...]:
    """The qubits of one factor, each with its letter. Only an identity has none, or several."""
    name, bracket, argument = factor.partition("(")
    if bracket:
        letter = name.rpartition(".")[2].upper().removeprefix("PAULI")[0]
        targets = _arguments(argument[:-1])
        if targets is None or (letter != "I" and len(targets) != 1):
            raise FormatError(
                None, f"{excerpt(factor)} does not name one qubit. Write it as in {letter}(0)."
            )
        return tuple((target, letter) for target in targets)
    letter, place = factor[0].upper(), factor[1:].strip("_ {}")
    if not place:
        return ()
    index = re.fullmatch(r"q?\[?(\d+)\]?", place)
    return ((int(index[1]) if index else cirq.NamedQubit(place), letter),)


def _arguments(text: str) -> list[Qubit] | None:
    """Cirq prints q(0), q(0, 1) or a name; PennyLane prints 0, 'a' or a list of wires."""
    text = text.strip()
    names = (
        [text]
        if _CIRQ_QUBIT.fullmatch(text)
        else text.removeprefix("wires=").strip("[]").split(",")
    )
    targets = [qubit(name.strip()) for name in names if name.strip()]
    return None if None in targets else [target for target in targets if target is not None]


def qubit(name: str) -> Qubit | None:
    """The qubit that a number, a name or Cirq's own spelling stands for. Otherwise None."""
    if re.fullmatch(_INDEX, name, FLAGS):
        return int(name)
    place = _CIRQ_QUBIT.fullmatch(name)
    if place:
        return cirq.q(*(int(part) for part in place.groups() if part))
    quoted = re.fullmatch(r"""(?:cirq\.NamedQubit\()?(['"])([^'"]*)\1\)?""", name)
    if quoted:
        return cirq.NamedQubit(quoted[2])
    # A name without a letter is a mistyped number.
    return cirq.NamedQubit(name) if any(map(str.isalpha, name)) else None
