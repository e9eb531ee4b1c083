"""Sums of terms, as people type them and as OpenFermion, Cirq, PennyLane and qulacs print them."""

import cmath
import math
import re
from collections.abc import Iterator

import attrs

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry, Pauli, named_twice
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _grammar, _spellings
from cirq_hamtest.files.readers._grammar import Token
from cirq_hamtest.files.readers._spellings import FLAGS, LABEL, MEASURED, PRODUCT, REAL, UNIT

# Multiplying out costs a step for each letter copied, and this many for each term formed.
_STEPS_PER_TERM = 20
_MAX_STEPS = 30_000_000
_MAX_OPERATORS = 8 * _source.MAX_TERMS

_IMAGINARY = r"(?:j|(?-i:i(?![\d_(ixyz])))"
_TERMINALS = {
    "NEWLINE": r"\n",
    "CONTINUATION": r"\\[ \t]*\n",
    "_PLUS": r"\+",
    "_MINUS": r"-",
    "_TIMES": r"[*@](?!\*)",
    "_OVER": r"/",
    "COMPLEX": rf"{REAL}[+-]{REAL}(?:j|(?-i:i(?![\w(])))",
    "NUMBER": (
        rf"\( *[+-]? *{REAL}(?:j|(?-i:i)| *[+-] *{REAL}[ij])? *\)|{MEASURED}"
        rf"|(?:np|numpy)\.(?:float|complex|int)\d*\([^()\n]{{1,100}}\)"
        rf"|(?:{REAL} ?)?(?:(?:np\.|math\.)?pi\b|π)|(?:(?:np\.|math\.)?sqrt\({REAL}\)|√{REAL})"
        rf"|{REAL}{_IMAGINARY}?"
    ),
    "BRACKET": r"\[[^\[\]\n]*+\]|\(\)",
    "PRODUCT": rf"(?!I *[⊗^] *[IXYZ]+\b){PRODUCT}|\({PRODUCT}\)",
    "LABEL": rf"{LABEL}(?!\w)",
    "UNIT": UNIT,
    "_OPEN": r"\(",
    "_CLOSE": r"\)",
    "UNKNOWN": r"[^ \t]",
}
_TOKEN = re.compile(
    "[ \t]*+(?:" + "|".join(f"(?P<{name}>{text})" for name, text in _TERMINALS.items()) + ")", FLAGS
)
_PAULIS = ("BRACKET", "PRODUCT", "LABEL")
_SIGNS = ("_PLUS", "_MINUS")
_STARTS = ("NUMBER", "_OPEN", *_PAULIS)
_ENDS = ("NUMBER", "UNIT", "_CLOSE", *_PAULIS)
_END_OF_TERM = re.compile(r"[IXYZ\])]\d*+(?:\s*+[+-]|[ \t]*+\n\s*+[\d(\[])")
_STEP = re.compile(r"[*/@(]\s*+[\d.(]")
_LINE_END = re.compile(r"[ \t+]*+(?:\n|\Z)")
_SIGN_APART = re.compile(r"[ \t]*+(?:[+*@/)-]|\n\s*+(?:[+-]\s|[*@/)]))")
_PI = re.compile(r"(.*?) ?(?:(?:np\.|math\.)?pi|π)", FLAGS)
_ROOT = re.compile(r"(?:.*sqrt\(|√)([^)]*)\)?", FLAGS)
_PRODUCTS = {
    "XY": ("Z", 1j),
    "YZ": ("X", 1j),
    "ZX": ("Y", 1j),
    "YX": ("Z", -1j),
    "ZY": ("X", -1j),
    "XZ": ("Y", -1j),
}


def read_expression(text: str, first_line: int) -> list[Entry]:
    """Reads all of the text as one sum. Terms on separate lines need no + between them."""
    text = text.rstrip()
    _check_size(text)
    try:
        total = _grammar.parse(_grammar.SUMS, _Algebra, _Lexer(text, first_line).tokens())
    except _grammar.MisplacedError as error:
        if not error.is_at_end:
            raise _not_a_term(text, error.position, error.line) from None
        end = f"in a {text[-1]}" if text.endswith(tuple("+-*/@")) else "inside a bracket"
        raise FormatError(
            error.line, f"it ends {end}, so it may have been cut short. Complete the sum."
        ) from None
    return total.terms


def _check_size(text: str) -> None:
    """Refuses by counting alone what parsing would take long to find too large."""
    if len(text) < _source.MAX_TERMS:
        return
    if text.count("+") + text.count("-") + text.count("\n") >= _source.MAX_TERMS:
        _source.check_count(_END_OF_TERM.subn("", text, _source.MAX_TERMS)[1] + 1)
    signs = text.count("+") + text.count("-")
    steps = _STEP.subn("", re.sub(r"\(\d++\)", "", text), _MAX_OPERATORS + 1)[1]
    if signs + steps > _MAX_OPERATORS:
        raise FormatError(
            None, f"it has more than the limit of {_MAX_OPERATORS:,} signs, factors and brackets."
        )


def _shown(text: str, position: int) -> str:
    """The line around a position, or the part of a long line from its term on."""
    start = text.rfind("\n", 0, position) + 1
    end = text.find("\n", position)
    end = len(text) if end < 0 else end
    if end - start > 50:
        start = max(start, position - 25, text.rfind(" + ", start, position) + 3 * (position > 25))
    return excerpt(text[start : min(end, start + 60)])


def _not_a_term(text: str, position: int, line: int) -> FormatError:
    shown = _shown(text, position)
    if text.startswith(("...", "…"), position):
        return FormatError(line, f"{shown} leaves terms out. Print or save all of them.")
    return FormatError(
        line,
        f"{shown} is not a term such as 0.5 [X0 Z1] or 0.5 * X(0) @ Z(1). Mend it, or start the "
        "line with # if it is a remark.",
    )


class _Lexer:
    """Splits a sum into tokens, and refuses the neighbours that could be read in two ways."""

    def __init__(self, text: str, first_line: int) -> None:
        self._text = text
        self._line = first_line
        self._previous = ""
        self._signs_in_a_row = 0
        self._depth = 0
        # The kinds of token on the latest line that has any, and whether that line has ended.
        self._row: list[str] = []
        self._is_new_line = True

    def tokens(self) -> Iterator[Token]:
        for match in _TOKEN.finditer(self._text):
            kind = match.lastgroup or ""
            if kind in ("NEWLINE", "CONTINUATION"):
                self._line += 1
                self._is_new_line = self._is_new_line or kind == "NEWLINE"
                continue
            written, start = match[kind], match.start(kind)
            if kind == "COMPLEX":
                kind = "NUMBER"
                if self._text[start - 1 : start] == "-":
                    # The minus in -1+2j is the real part's alone, but the parser negates both.
                    written = str(_number(written, self._line).conjugate())
            self._check(kind, written, start)
            if self._is_new_line:
                if self._previous in _ENDS and kind in _STARTS:
                    self._check_line_break(kind, start)
                    yield Token("_PLUS", "", start, self._line)
                self._row = []
                self._is_new_line = False
            self._row.append(kind)
            self._previous = kind
            yield Token("PAULIS" if kind in _PAULIS else kind, written, start, self._line)

    def _check(self, kind: str, written: str, start: int) -> None:
        self._signs_in_a_row = self._signs_in_a_row + 1 if kind in _SIGNS else 0
        if self._is_new_line:
            is_run_on = kind == "NUMBER" and self._previous == "_TIMES" and self._has_pauli_before_last()
        else:
            is_run_on = self._row == ["_CLOSE"] and kind in _STARTS
        if is_run_on:
            raise self._ambiguous(
                start, "may go on with the term above, or start another. Put each on one line"
            )
        if kind == "NUMBER":
            self._check_number(written, start)
        elif kind in _PAULIS:
            self._check_paulis(kind, written, start)
        elif kind == "_OPEN":
            self._depth += 1
            _source.check_depth(self._depth, self._line)
        elif kind == "_CLOSE":
            self._depth -= 1
        elif kind == "UNKNOWN" or self._signs_in_a_row > 2:
            raise _not_a_term(self._text, start, self._line)

    def _check_number(self, written: str, start: int) -> None:
        if self._previous == "_OVER" and written[0].isdigit() and _PI.fullmatch(written):
            raise self._ambiguous(start, "may divide or multiply by pi. Add brackets")
        if self._previous not in _SIGNS or self._is_new_line:
            return
        before = self._row[-3:]
        if (
            before == ["NUMBER", "_PLUS", "_MINUS"]
            and "+-" in self._text[max(start - 4, 0) : start]
        ):
            raise self._ambiguous(start, "may hold an error bar or a minus. Write +/- or -")
        is_last = _LINE_END.match(self._text, start + len(written))
        if not is_last or not self._has_pauli_before_last():
            return
        is_like_a_row = self._row[0] in _PAULIS or len(self._row) <= 5
        if is_like_a_row and self._text[start - 2 : start - 1].isspace():
            raise self._ambiguous(
                start,
                "may end in a coefficient or in a constant. Put each coefficient before its "
                "Pauli, and a space after the sign of a constant",
            )

    def _check_paulis(self, kind: str, written: str, start: int) -> None:
        end = start + len(written)
        if self._previous in _PAULIS and not self._is_new_line:
            raise _not_a_term(self._text, start, self._line)
        if written == "i" and self._text[end : end + 20].lstrip(" ").startswith(("*", "(", "/")):
            raise self._ambiguous(start, "has an i that may be imaginary. Write 1j, or I")
        starts_a_term = self._is_new_line and self._previous in ("", *_ENDS)
        if kind == "LABEL" and starts_a_term and not _SIGN_APART.match(self._text, end):
            raise FormatError(
                self._line,
                f"{_shown(self._text, start)} is not a Pauli with its coefficient, such as 0.5 "
                "XIZ. Mend it, or start the line with # if it is a title.",
            )

    def _check_line_break(self, kind: str, start: int) -> None:
        """A line that starts without a number may be the rest of a term that was wrapped."""
        if kind == "NUMBER":
            return
        is_open_product = self._previous == "PRODUCT" and kind == "PRODUCT"
        is_in_a_long_sum = "NUMBER" in self._row and any(k in _SIGNS for k in self._row[2:])
        if self._previous == "NUMBER" or (is_open_product and is_in_a_long_sum):
            raise self._ambiguous(
                start, "may go on with the term above, or start another. Put * or + between them"
            )

    def _has_pauli_before_last(self) -> bool:
        return len(self._row) > 1 and self._row[-2] in _PAULIS

    def _ambiguous(self, start: int, cause: str) -> FormatError:
        return FormatError(self._line, f"{_shown(self._text, start)} {cause}.")


def _number(written: str, line: int) -> complex:
    value = _spellings.number(written)
    if value is not None:
        return value
    multiple = _PI.fullmatch(written)
    if multiple:
        return math.pi * _number(multiple[1] or "1", line)
    root = _ROOT.fullmatch(written)
    if root:
        return cmath.sqrt(_number(root[1], line))
    raise FormatError(line, f"the coefficient {excerpt(written)} is not a number.")


@attrs.define
class _Sum:
    """The terms of a part of the text, and the steps spent on multiplying them out."""

    terms: list[Entry]
    steps: int = 0


class _Algebra:
    """What each rule of the grammar does with the values of its parts."""

    def leaf(self, parts: list[Token]) -> _Sum:
        (token,) = parts
        if token.type == "NUMBER":
            return _Sum([Entry({}, _number(token.value, token.line), token.line)])
        if token.type == "UNIT":
            return _Sum([Entry({}, 1, token.line, token.value)])
        pauli = _spellings.pauli(token.value, token.line)
        if pauli is None:
            raise FormatError(
                token.line,
                f"{excerpt(token.value)} is not a product of Paulis such as X0 Z1. Mend it, or if "
                "the operator is fermionic, map it to qubits first.",
            )
        return _Sum([Entry({} if pauli == "I" else pauli, 1, token.line)])

    def add(self, parts: list[_Sum]) -> _Sum:
        left, right = parts
        left.terms += right.terms
        left.steps += right.steps
        _source.check_count(len(left.terms))
        _check_steps(left.steps, right.terms[0].line)
        return left

    def subtract(self, parts: list[_Sum]) -> _Sum:
        return self.add([parts[0], self.negate(parts[1:])])

    def negate(self, parts: list[_Sum]) -> _Sum:
        (total,) = parts
        steps = total.steps + _STEPS_PER_TERM * len(total.terms)
        _check_steps(steps, total.terms[0].line)
        return _Sum([Entry(e.pauli, -e.coefficient, e.line, e.unit) for e in total.terms], steps)

    def multiply(self, parts: list[_Sum]) -> _Sum:
        left, right = parts
        count = len(left.terms) * len(right.terms)
        if count == 1 and left.terms[0].pauli:
            _check_apart(left.terms[0], right.terms[0])
        _source.check_count(count)
        steps = left.steps + right.steps + _STEPS_PER_TERM * count
        if left.terms[0].pauli or len(left.terms) > 1:
            steps += len(right.terms) * sum(len(entry.pauli) for entry in left.terms)
            steps += len(left.terms) * sum(len(entry.pauli) for entry in right.terms)
        _check_steps(steps, right.terms[0].line)
        return _Sum([_times(a, b) for a in left.terms for b in right.terms], steps)

    def divide(self, parts: list[_Sum]) -> _Sum:
        left, right = parts
        line = right.terms[0].line
        divisor = sum(entry.coefficient for entry in right.terms)
        if not divisor or any(entry.pauli or entry.unit for entry in right.terms):
            raise FormatError(line, "it divides by zero, a Pauli or a unit. Divide by a number.")
        steps = left.steps + right.steps + _STEPS_PER_TERM * len(left.terms)
        _check_steps(steps, line)
        terms = [Entry(e.pauli, e.coefficient / divisor, e.line, e.unit) for e in left.terms]
        return _Sum(terms, steps)


def _check_steps(steps: int, line: int | None) -> None:
    if steps > _MAX_STEPS:
        raise FormatError(
            line,
            f"multiplying its brackets out takes more than the limit of {_MAX_STEPS:,} steps. "
            "Save the sum expanded.",
        )


def _check_apart(left: Entry, right: Entry) -> None:
    """Only sums are multiplied out on one qubit. In a plain product that is likelier a slip."""
    if isinstance(left.pauli, str) or isinstance(right.pauli, str):
        return
    for qubit, letter in right.pauli.items():
        if letter != "I" and left.pauli.get(qubit, "I") != "I":
            raise named_twice(qubit, right.line)


def _times(left: Entry, right: Entry) -> Entry:
    if left.unit and right.unit:
        raise FormatError(right.line, "a term has two units. Keep one.")
    unit = left.unit or right.unit
    coefficient = left.coefficient * right.coefficient
    if not right.pauli:
        return Entry(left.pauli, coefficient, left.line, unit)
    if not left.pauli:
        return Entry(right.pauli, coefficient, right.line, unit)
    pauli, phase = _pauli_product(left.pauli, right.pauli, right.line)
    return Entry(pauli, coefficient * phase, left.line, unit)


def _pauli_product(left: Pauli, right: Pauli, line: int | None) -> tuple[Pauli, complex]:
    if isinstance(left, str) or isinstance(right, str):
        label = left if isinstance(left, str) else right
        raise FormatError(
            line,
            f"the label {excerpt(label)} is multiplied by another Pauli. Write one label for the "
            "term, or number its factors as in X0 Z1.",
        )
    product, phase = dict(left), complex(1)
    for qubit, letter in right.items():
        earlier = product.get(qubit, "I")
        if earlier == "I":
            product[qubit] = letter
        elif earlier == letter:
            product[qubit] = "I"
        elif letter != "I":
            product[qubit], turn = _PRODUCTS[earlier + letter]
            phase *= turn
    return product, phase
