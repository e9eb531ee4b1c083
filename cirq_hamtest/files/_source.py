"""A file's text, and the terms that readers find in it."""

import codecs
import os
import re
from collections.abc import Mapping

import attrs
import cirq

MAX_BYTES = 32 * 2**20
MAX_TERMS = 200_000
MAX_QUBITS = 4_096
MAX_LETTERS = 50_000_000

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Minus signs and dashes, spaces that do not break, and marks that have no width.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\r", "--  \n", "\ufeff\u200b\x1a")

REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[+-]?{REAL}(?:j|[+-]{REAL}j)?", re.IGNORECASE | re.ASCII)
_LABEL = re.compile("[IXYZ]+", re.IGNORECASE | re.ASCII)
_FACTOR = re.compile(r"([IXYZ])_?(\d{1,9})", re.IGNORECASE | re.ASCII)
_FACTORS = re.compile(rf"\s*(?:{_FACTOR.pattern}\s*)*", re.IGNORECASE | re.ASCII)

Factors = Mapping[int | cirq.Qid, str]


class FormatError(ValueError):
    """A fault in a file's content. The reader adds the file's name."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(cause)
        self.line = line


@attrs.frozen
class Entry:
    """One term as written: a label with a letter for each qubit, or letters by index or qubit."""

    pauli: str | Factors
    coefficient: complex
    line: int | None


@attrs.frozen
class Listing:
    """What a reader found, and the number of qubits if the file states it."""

    entries: list[Entry]
    num_qubits: int | None = None


def read_text(path: str | os.PathLike[str]) -> str:
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise FormatError(None, f"it is larger than the limit of {MAX_BYTES // 2**20} MiB.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # A stray byte in a title is harmless, and one in a term makes that term malformed.
    text = data.decode(encoding, errors="replace").replace("\r\n", "\n").translate(_PLAIN)
    if "\0" in text:
        raise FormatError(None, "it is not text. Save it as text, CSV or JSON.")
    return text


def check_count(terms: int) -> None:
    if terms > MAX_TERMS:
        raise FormatError(None, f"it has more than the limit of {MAX_TERMS:,} terms.")


def number(text: str) -> complex | None:
    """A real or complex number as Python prints it, or None."""
    bare = re.sub(r"(?<=[+-]) +| +(?=[+-])", "", text.strip()) if len(text) < 200 else ""
    if bare.startswith("(") and bare.endswith(")"):
        bare = bare[1:-1].strip()
    return complex(bare) if _NUMBER.fullmatch(bare) else None


def pauli(text: str, line: int | None) -> str | Factors | None:
    """A label such as "XIZ", or factors such as "X0 Z2", or None."""
    text = text.strip()
    if _LABEL.fullmatch(text):
        return text.upper()
    return indexed(text, line) if text else None


def indexed(text: str, line: int | None) -> Factors | None:
    if not _FACTORS.fullmatch(text):
        return None
    return factors([(int(index), letter) for letter, index in _FACTOR.findall(text)], line)


def factors(pairs: list[tuple[int | cirq.Qid, str]], line: int | None) -> Factors:
    found: dict[int | cirq.Qid, str] = {}
    for qubit, letter in pairs:
        if qubit in found:
            raise FormatError(line, f"a term names qubit {qubit} twice. Multiply the two out.")
        found[qubit] = letter.upper()
    return found


def excerpt(value: object) -> str:
    text = value.strip() if isinstance(value, str) else str(value)
    return repr(text if len(text) <= 50 else f"{text[:47]}...")
