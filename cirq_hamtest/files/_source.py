"""A file's text, the limits on it, and the faults found in it."""

import codecs
import os

# The limits turn a wrong or huge file into an error before it uses up time or memory.
# About 160 bytes for each of `MAX_TERMS`, as indented JSON takes.
MAX_BYTES = 32 * 2**20
# Each term becomes a Python object of Cirq's, so the time to build the sum grows with their number.
MAX_TERMS = 200_000
# Above any processor's size, so that a mistyped index is refused and not padded with idle qubits.
MAX_QUBITS = 4_096
# Every term is spelled out on all qubits, at a byte a letter: 50 MB for each copy.
MAX_LETTERS = 50_000_000
# Deeper than any format nests, and far below Python's recursion limit.
MAX_DEPTH = 32

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Minus signs and dashes, spaces that do not break, and marks that have no width.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\r", "--  \n", "\ufeff\u200b\x1a")


class FormatError(ValueError):
    """A fault in a file's content. The reader adds the file's name."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def read_text(path: str | os.PathLike[str], formats: str = "text, CSV or JSON") -> str:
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
        raise FormatError(None, f"it is not text. Save it as {formats}.")
    return text


def check_count(terms: int) -> None:
    if terms > MAX_TERMS:
        raise FormatError(None, f"it has more than the limit of {MAX_TERMS:,} terms.")


def check_depth(depth: int, line: int | None) -> None:
    if depth > MAX_DEPTH:
        raise FormatError(line, f"its brackets are nested deeper than the limit of {MAX_DEPTH}.")


def excerpt(value: object) -> str:
    text = value.strip() if isinstance(value, str) else str(value)
    return repr(text if len(text) <= 50 else f"{text[:47]}...")
