"""Sums of terms as OpenFermion, Cirq and PennyLane print them."""

import bisect
import itertools
import re

import cirq

from cirq_hamtest.files import _source
from cirq_hamtest.files._source import REAL, Entry, FormatError, excerpt

_FLAGS = re.IGNORECASE | re.ASCII
_COEFFICIENT = rf"\([-+.\w ]{{1,100}}\)|{REAL}j?"
_CALL = r"(?:pauli)?(identity|[IXYZ])\(((?:[^()\n]|\([^()\n]*\))*+)\)"
_FACTOR = rf"(?:{_CALL}|[IXYZ]\d+|I\b)"
_PRODUCT = rf"{_FACTOR}(?:[ \t]*+[*@]?[ \t]*+{_FACTOR})*+"
_TERM = re.compile(
    rf"(?P<signs>(?:\s*+[+-]){{0,2}})\s*+"
    rf"(?:(?P<coefficient>{_COEFFICIENT})[ \t]*+\*?[ \t]*+)??"
    rf"(?:\[(?P<bracket>[^\[\]\n]*+)\]|\((?P<grouped>{_PRODUCT})\)|(?P<product>{_PRODUCT}))",
    _FLAGS,
)
# What only a term holds. A line with one is never taken for a title.
_MARK = re.compile(
    r"\[\s*(?:[IXYZ]_?\d+\s*)*\]|\[\s*[XYZ]\d|(?<![a-z])(?:pauli)?[XYZ]\("
    r"|\* ?\(?I\b|[\d)]\*? ?\*? ?[XYZ]\d",
    _FLAGS,
)
_NAME = re.compile(r"^\s*\w+\s*=(?!\[)")


def read_expression(lines: list[str]) -> list[Entry] | None:
    """Returns None if no line looks like a term."""
    first = next(
        (
            i
            for i, line in enumerate(lines)
            if _MARK.search(line) or _TERM.fullmatch(line.rstrip(" +"))
        ),
        None,
    )
    if first is None:
        return None
    body = [_NAME.sub("", lines[first]), *lines[first + 1 :]]
    text = "\n".join(body).rstrip()
    if "".join(lines[:first]).rstrip().endswith("("):
        text = text.removesuffix(")").rstrip()
    ends = list(itertools.accumulate(len(line) + 1 for line in body))
    entries: list[Entry] = []
    position = 0
    while position < len(text):
        term = _TERM.match(text, position)
        rest = text[position : position + 2_000]
        start = position + len(rest) - len(rest.lstrip("+ \t\n"))
        line = first + 1 + bisect.bisect_right(ends, min(start, len(text) - 1))
        if start == len(text):
            raise FormatError(line, "it ends in a +, so it may have been cut short.")
        if term is None or (entries and not term["signs"] and "\n" not in text[position:start]):
            whole = lines[line - 1]
            shown = excerpt(whole if len(whole) < 50 else text[start : start + 60])
            raise FormatError(
                line, f"{shown} is not a term such as 0.5 [X0 Z1] or 0.5 * X(0) @ Z(1)."
            )
        entries.append(_entry(term, line))
        _source.check_count(len(entries))
        position = term.end()
    return entries


def _entry(term: re.Match[str], line: int) -> Entry:
    if (coefficient := _source.number(term["coefficient"] or "1")) is None:
        raise FormatError(line, f"the coefficient {excerpt(term['coefficient'])} is not a number.")
    if term["signs"].count("-") % 2:
        coefficient = -coefficient
    if term["bracket"] is not None:
        if (pauli := _source.indexed(term["bracket"], line)) is None:
            raise FormatError(
                line,
                f"{excerpt(term['bracket'])} is not a product of Paulis such as X0 Z1. Map a "
                "fermionic operator to qubits first.",
            )
        return Entry(pauli, coefficient, line)
    pairs: list[tuple[int | cirq.Qid, str]] = []
    for factor in re.finditer(_FACTOR, term["grouped"] or term["product"], _FLAGS):
        if factor[1] is None:
            pairs += [(int(factor[0][1:10]), factor[0][0])] if len(factor[0]) > 1 else []
        else:
            letter = factor[1][0].upper()
            pairs += [(qubit, letter) for qubit in _qubits(factor[2], letter, line)]
    return Entry(_source.factors(pairs, line), coefficient, line)


def _qubits(argument: str, letter: str, line: int) -> list[int | cirq.Qid]:
    """Cirq prints q(0), q(0, 1) or a name; PennyLane prints 0, 'a' or a list of wires."""
    argument = argument.strip()
    if cirq_qubit := re.fullmatch(r"q\((-?\d{1,9})(?:, ?(-?\d{1,9}))?\)", argument, _FLAGS):
        return [cirq.q(*(int(part) for part in cirq_qubit.groups() if part))]
    names = [
        name.strip()
        for name in argument.removeprefix("wires=").strip("[]").split(",")
        if name.strip()
    ]
    if letter != "I" and len(names) != 1:
        raise FormatError(line, f"{letter}({argument[:40]}) does not name one qubit.")
    return [
        int(n) if re.fullmatch(r"[0-9]{1,9}", n) else cirq.NamedQubit(n.strip("'\"")) for n in names
    ]
