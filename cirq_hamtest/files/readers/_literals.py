"""What Python prints for lists, dicts and the operators of other libraries. Nothing is run."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import cirq

from cirq_hamtest.files import _source
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _grammar, _spellings, _values
from cirq_hamtest.files.readers._grammar import Token
from cirq_hamtest.files.readers._spellings import FLAGS, LISTED_PRODUCT, MEASURED, REAL
from cirq_hamtest.files.readers._values import Object

# Commas and brackets: enough for each term to list a dozen qubits.
_MAX_VALUES = 20 * _source.MAX_TERMS

# SymPy, which pytket prints through, writes 2.0*I for 2j.
_IMAGINARY = r"(?:[ij]|\*I)\b"
_SIGNED = rf"[+-]? *{REAL}(?:{_IMAGINARY}| *[+-] *{REAL}{_IMAGINARY}|\b|(?<=\.))"
_TERMINALS = {
    "NEWLINE": r"\n",
    "_COMMA": ",",
    "SCALAR": (
        r"""'(?:[^'\\\n]++|\\.)*+'|"(?:[^"\\\n]++|\\.)*+"|\[\d{1,9}(?:, ?\d{1,9})*+\]"""
        rf"|[+-]?{MEASURED}|[+-]?{REAL} */ *{REAL}|{_SIGNED}|\({_SIGNED}\)"
        rf"|{LISTED_PRODUCT}|<class '\w+'>"
    ),
    "_COLON": ":",
    "_SQUARE": r"\[",
    "_END_SQUARE": r"\]",
    "_ROUND": r"\(",
    "_END_ROUND": r"\)",
    "_CURLY": r"\{",
    "_END_CURLY": r"\}",
    "CALL": r"[a-z_][\w.]*+\(",
    "KEYWORD": r"[a-z_]\w*+ *=",
    "NAME": r"[a-z_][\w.]*+",
    "COMMENT": r"#.*|//.*",
    "UNKNOWN": r"\S",
}
_TOKEN = re.compile(
    "[ \t]*+(?:" + "|".join(f"(?P<{name}>{text})" for name, text in _TERMINALS.items()) + ")", FLAGS
)
# A quoted Pauli. One letter may be a mere factor, unless a list or a decimal follows it.
_QUOTED_TERM = re.compile(r"""['"][IXYZ](?:[IXYZ\d _]++['"]|['"](?=, \[|, [(-]*\d+\.|:))""")
_QISKIT_CALL = re.compile(
    r"(?:\w+\.)*(?:SparsePauliOp(?:\.from_list)?|PauliSumOp|Pauli(?:List)?)\("
)
_OPENERS = ("_SQUARE", "_ROUND", "_CURLY", "CALL")
_CLOSERS = ("_END_SQUARE", "_END_ROUND", "_END_CURLY")
_CONSTANTS = {"none": None, "null": None, "true": True, "false": False}
# Calls that stand for their last argument, and the keywords that leave its value as it is.
_WRAPPERS = re.compile(
    r"(float|complex|u?int|longdouble|str_?)\d*|decimal|array|tensor|list|tuple|(frozen)?set"
    r"|(ordered|default|linear)?dict|dict_items|pauli(list|sum)?"
)
_IGNORED_KEYWORDS = ("dtype", "requires_grad", "shape", "copy", "grouping_type")


class _Keyword(NamedTuple):
    name: str
    value: Any


def read_literal(text: str) -> Any:
    """The value, with lists for tuples and sets. Several values, a line each, make a list."""
    _check_size(text)
    try:
        items = _grammar.parse(_grammar.LITERALS, _LiteralBuilder, _tokens(text))
    except _grammar.MisplacedError as error:
        if error.is_at_end:
            raise FormatError(
                error.line, "it ends inside a bracket, so it may have been cut short. Complete it."
            ) from None
        raise _unexpected(text, error.position, error.line) from None
    values = _positional(items)
    return values[0] if len(values) == 1 else values


def is_qiskit_operator(text: str) -> bool:
    """Whether the literal calls a constructor of Qiskit's, outside its strings and comments."""
    if "Pauli" not in text:
        return False
    calls = (token.value for token in _tokens(text) if token.type == "CALL")
    return any(map(_QISKIT_CALL.fullmatch, calls))


def _check_size(text: str) -> None:
    """Refuses by counting alone what parsing would take long to find too large."""
    if sum(map(text.count, ",[({")) > _MAX_VALUES:
        raise FormatError(None, f"it has more than the limit of {_MAX_VALUES:,} values.")
    _source.check_count(_QUOTED_TERM.subn("", text, _source.MAX_TERMS + 1)[1])


def _tokens(text: str) -> Iterator[Token]:
    line, depth, previous, previous_line = 1, 0, "", 1
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        if kind == "NEWLINE":
            line += 1
            continue
        if kind == "COMMENT":
            continue
        start = match.start(kind)
        is_a_list = kind in _OPENERS or match[kind][0] == "["
        if is_a_list and depth == 0 and previous in (*_CLOSERS, "SCALAR") and line > previous_line:
            yield Token("_COMMA", "", start, line)
        if kind in _OPENERS:
            depth += 1
            _source.check_depth(depth, line)
        elif kind in _CLOSERS:
            depth -= 1
        elif kind == "UNKNOWN":
            raise _unexpected(text, start, line)
        previous, previous_line = kind, line
        yield Token("SCALAR" if kind == "NAME" else kind, match[kind], start, line)


def _unexpected(text: str, position: int, line: int) -> FormatError:
    if text.startswith("...", position):
        return FormatError(
            line,
            "it has ... in place of some terms. Print them all, as to_list() or tolist() does.",
        )
    shown = excerpt(text[position : position + 30].partition("\n")[0])
    return FormatError(
        line,
        f"it is not a list or a dict as Python prints them, from {shown} on. Mend it: values are "
        "numbers and quoted text, with commas between them.",
    )


def _positional(items: list[Any]) -> list[Any]:
    for item in items:
        if isinstance(item, _Keyword):
            raise FormatError(
                None, f"it has {excerpt(item.name)} = outside a call. Keep one value."
            )
    return items


class _LiteralBuilder:
    """What each rule of the grammar does with the values of its parts."""

    def leaf(self, parts: list[Token]) -> Any:
        text = parts[0].value
        if text[0] in "'\"":
            return text[1:-1]
        if text[0] == "[":
            return [int(index) for index in text[1:-1].split(",")]
        if text.isdigit() and len(text) < 18:
            return int(text)
        value = _spellings.number(text.replace("*I", "j"))
        if value is not None:
            return value if value.imag else value.real
        if text in ("cirq.X", "cirq.Y", "cirq.Z", "cirq.I"):
            return text[-1]
        return _CONSTANTS.get(text.lower(), text)

    def start(self, parts: list[Any]) -> Any:
        return parts[0]

    def first(self, parts: list[Any]) -> list[Any]:
        return parts

    def append(self, parts: list[Any]) -> list[Any]:
        items, item = parts
        items.append(item)
        _source.check_count(len(items))
        return items

    def pair(self, parts: list[Any]) -> tuple[Any, Any]:
        return parts[0], parts[1]

    def keyword(self, parts: list[Any]) -> _Keyword:
        return _Keyword(parts[0].value.rstrip(" ="), parts[1])

    def sequence(self, parts: list[list[Any]]) -> list[Any]:
        return _positional(parts[0]) if parts else []

    def bracketed(self, parts: list[list[Any]]) -> Any:
        items = _positional(parts[0])
        return items[0] if len(items) == 1 else items

    def mapping(self, parts: list[list[tuple[Any, Any]]]) -> Object:
        return Object(parts[0] if parts else [])

    def call(self, parts: list[Any]) -> Any:
        token, items = parts[0], parts[1] if len(parts) > 1 else []
        arguments = [item for item in items if not isinstance(item, _Keyword)]
        named = [item for item in items if isinstance(item, _Keyword)]
        keywords = {name: value for name, value in named if name not in _IGNORED_KEYWORDS}
        name = token.value[:-1]
        is_repeated = len({keyword.name for keyword in named}) < len(named)
        value = (
            None if is_repeated else _called(name.lower().rpartition(".")[2], arguments, keywords)
        )
        if value is None:
            raise FormatError(
                token.line,
                f"{excerpt(name)} with these arguments is not a number or a list of terms, and "
                "nothing in a file is run. Save the Paulis and their numeric coefficients.",
            )
        return value


def _called(name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    """What a constructor of a known library makes of its arguments, or None."""
    if name in ("sparsepauliop", "from_list", "from_sparse_list"):
        return _qiskit_operator(name, arguments, keywords)
    if name in ("hamiltonian", "linearcombination", "dot"):
        lists = [keywords.pop("coeffs")] if "coeffs" in keywords else []
        lists += [*arguments, *(keywords.pop(k) for k in ("observables", "ops") if k in keywords)]
        if keywords or len(lists) != 2:
            return None
        return Object([("coeffs", lists[0]), ("paulis", lists[1])])
    if name == "paulisumop" and len(arguments) == 1 and set(keywords) <= {"coeff"}:
        return _without_factor(arguments[0], keywords.get("coeff", 1))
    if name == "dict" and not arguments:
        return Object(list(keywords.items()))
    if keywords:
        return None
    match name, arguments:
        case "complex", [int() | float() as real, int() | float() as imaginary]:
            return complex(real, imaginary)
        case "fraction" | "rational", [int() | float() as top, int() | float() as bottom] if bottom:
            return top / bottom
        case "ufloat", [value, _]:
            return value
        case "defaultdict", [_, value]:
            return value
        case "frozenset", []:
            return []
        case "linequbit", [int(index)]:
            return cirq.LineQubit(index)
        case "gridqubit", [int(row), int(column)]:
            return cirq.GridQubit(row, column)
        case "namedqubit", [str(text)]:
            return cirq.NamedQubit(text)
        case _, [value] if _WRAPPERS.fullmatch(name):
            return value
    return None


def _without_factor(operator: Any, factor: Any) -> Object:
    """The operator inside a `PauliSumOp`, whose own coefficient must not change it."""
    if factor != 1:
        raise FormatError(
            None,
            f"its PauliSumOp has a coeff of {excerpt(factor)}. Multiply it into the terms, as "
            "reduce() does.",
        )
    return Object([("hamiltonian", operator)])


def _qiskit_operator(name: str, arguments: list[Any], keywords: dict[str, Any]) -> Object | None:
    parameters = ["data", "coeffs"] if name == "sparsepauliop" else ["obj", "num_qubits"]
    given = dict(zip(parameters, arguments, strict=False)) | keywords
    is_valid = len(given) == len(arguments) + len(keywords) and set(given) <= set(parameters)
    if not is_valid or parameters[0] not in given:
        return None
    if name != "sparsepauliop":
        return Object([("terms", given["obj"]), ("num_qubits", given.get("num_qubits"))])
    labels = given["data"] if isinstance(given["data"], list) else [given["data"]]
    coefficients = given.get("coeffs", [1] * len(labels))
    if not isinstance(coefficients, list):
        coefficients = [coefficients]
    for label in labels:
        if isinstance(label, str) and label[:1] == "i" and label[1:].isupper():
            raise FormatError(None, f"{excerpt(label)} has a phase. Move it to the coefficient.")
    if len(labels) == len(coefficients) == 1 and _values.pauli(labels[0], None):
        return Object([("pauli", labels[0]), ("coeff", coefficients[0])])
    return Object([("paulis", labels), ("coeffs", coefficients)])
