"""Sums of terms, as people type them and as OpenFermion, Cirq, PennyLane and qulacs print them."""

import re
from collections.abc import Iterator

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _grammar
from cirq_hamtest.files.readers._algebra import SumBuilder
from cirq_hamtest.files.readers._grammar import Token
from cirq_hamtest.files.readers._spellings import FLAGS, LABEL, MEASURED, PRODUCT, REAL, UNIT

# Enough for each term to have a sign, a pair of brackets and five factors.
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
        rf"|\([+-]?{REAL},[+-]?{REAL}\)"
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


def read_expression(text: str, first_line: int) -> list[Entry]:
    """Reads all of the text as one sum. Terms on separate lines need no + between them."""
    text = text.rstrip()
    _check_size(text)
    try:
        total = _grammar.parse(_grammar.SUMS, SumBuilder, _fused(_Lexer(text, first_line).tokens()))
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
        self._row_above: list[str] = []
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
                    written = re.sub(r"(?<![edED])[+-]", _other_sign, written)
            self._check(kind, written, start)
            if self._is_new_line:
                if self._previous in _ENDS and kind in _STARTS:
                    self._check_line_break(kind, start)
                    yield Token("_PLUS", "", start, self._line)
                self._row_above, self._row = self._row, []
                self._is_new_line = False
            self._row.append(kind)
            self._previous = kind
            yield Token("PAULIS" if kind in _PAULIS else kind, written, start, self._line)

    def _check(self, kind: str, written: str, start: int) -> None:
        self._signs_in_a_row = self._signs_in_a_row + 1 if kind in _SIGNS else 0
        if self._is_new_line:
            is_run_on = (
                kind in ("NUMBER", "_MINUS")
                and self._previous == "_TIMES"
                and self._has_pauli_before_last()
            )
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
        if (
            self._previous == "_OVER"
            and written[0].isdigit()
            and written.lower().endswith(("pi", "π"))
        ):
            raise self._ambiguous(start, "may divide or multiply by pi. Add brackets")
        is_last = _LINE_END.match(self._text, start + len(written))
        if is_last and self._follows_a_bare_pauli(start):
            raise self._ambiguous(
                start,
                "may be a constant, or the coefficient of the line above. Join them with * or +",
            )
        if self._previous not in _SIGNS or self._is_new_line:
            return
        before = self._row[-3:]
        if (
            before == ["NUMBER", "_PLUS", "_MINUS"]
            and "+-" in self._text[max(start - 4, 0) : start]
        ):
            raise self._ambiguous(start, "may hold an error bar or a minus. Write +/- or -")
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
        has_stray_sign = self._row == ["NUMBER", "_MINUS"] and self._text.endswith(" -", 0, start)
        if has_stray_sign and not self._is_new_line and _LINE_END.match(self._text, end):
            raise self._ambiguous(
                start, "may be one term or two. Put the sign first, or a space after it"
            )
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

    def _follows_a_bare_pauli(self, start: int) -> bool:
        """Whether a number starts its line, below a line that holds only a Pauli."""
        if self._is_new_line:
            above = self._row
        elif self._row == ["_MINUS"] and self._text[start - 1] == "-":
            above = self._row_above
        else:
            return False
        return len(above) == 1 and above[0] in _PAULIS

    def _has_pauli_before_last(self) -> bool:
        return len(self._row) > 1 and self._row[-2] in _PAULIS

    def _ambiguous(self, start: int, cause: str) -> FormatError:
        return FormatError(self._line, f"{_shown(self._text, start)} {cause}.")


def _other_sign(sign: re.Match[str]) -> str:
    return "-" if sign[0] == "+" else "+"


def _fused(tokens: Iterator[Token]) -> Iterator[Token]:
    """Makes one token of a number and the Paulis that start a term, which halves the parsing."""
    held: list[Token] = []
    starts_a_term, before = True, ""
    for token in tokens:
        if held and token.type == "PAULIS":
            yield Token("TERM", f"{held[0].value}\n{token.value}", held[0].start_pos, token.line)
            held = []
        elif len(held) == 1 and token.type == "_TIMES":
            held.append(token)
        elif starts_a_term and token.type == "NUMBER":
            held = [token]
        else:
            yield from held
            yield token
            held = []
        # A minus after * or / belongs to one factor.
        is_binary = token.type == "_MINUS" and before not in ("_TIMES", "_OVER")
        starts_a_term = is_binary or token.type in ("_PLUS", "_OPEN")
        before = token.type
    yield from held
