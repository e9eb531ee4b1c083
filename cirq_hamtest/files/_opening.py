"""Where a file's terms start."""

import itertools
import re
from collections.abc import Iterable

import attrs

from cirq_hamtest.files.readers import _spellings, _term_tables
from cirq_hamtest.files.readers._spellings import FLAGS
from cirq_hamtest.files.readers._term_tables import Line

# Room for a program's log above the terms, while a large file of prose is still refused quickly.
_MAX_TITLE_LINES = 10_000
# A literal shows a term within this many characters, and its one line may be the whole file.
_MAX_LITERAL_START = 2_000

_NAME = re.compile(
    r"\s*+([^\W\d][\w .'{}]{0,60}?(?:\([^()]{0,20}\)|\[[^\[\]]{0,20}\])?)"
    r"(?: {0,20}+(?::=|=|:)| is )"
)
_HAMILTONIAN = re.compile(r"(h(_\w+|_\{\w+\})?|ham\w*|op|(qubit_?)?operator)( ?[(\[].*)?", FLAGS)
_OBSERVABLE = re.compile(r"<SparseObservable with \d+ terms? on (\d{1,9}) qubits?:")
_LITERAL = re.compile(
    r"""\s*+(?:\{\s*+(?:["'}(]|[IXYZ]:|[\w.]+\(|\d+:|\Z)|\[\s*+(?:[\[{("']|\Z|[A-Z]\w++\(['\[])"""
    r"""|\(\s*+(?:["']|\[\s*+[-\d(]|[-+.\w()]++,\s*+["'])"""
    r"|\(?(?:\w+\.)*+(?:SparsePauliOp|PauliSumOp|PauliSum|Hamiltonian|LinearCombination|dot|array"
    r"|tensor|OrderedDict|defaultdict|dict|dict_items|from_list|from_sparse_list)\((?:[\[({<'\"]|\s*\Z"
    r"|[\w.]+[(=]))"
)
_LITERAL_TERM = re.compile(r"""["'][IXYZ]+["']|["'][IXYZ]\d|[IXYZ]q\[|[IXYZ]\(\d|[\[({]\s*\Z""")
_NUMBER = r"(?<![\w.])(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?+[ij]?"
# What only a term holds: a factor in brackets, a call, or a number before a numbered Pauli.
TERM_MARK = re.compile(
    r"\[\s*+(?:[IXYZ]_?\d++\s*+)*+\]|\[\s*+[XYZ]_?\d|(?<![a-z])(?:pauli)?[XYZ]\(|Identity\("
    r"""|(?-i:[IXYZ]q\[|\[['"][IXYZ]++['"])"""
    rf"|\* ?\(?I\b|(?:(?:{_NUMBER}|\))(?:[ *]++[IXYZ]|(?-i:[IXYZ]))|\d\.\d++[IXYZ])"
    r"(?:_?\d|_\{|\[\d)",
    FLAGS,
)
NUMBERED_PAULI = re.compile(r"(?<![a-z])[IXYZ](?:_?\{?\d|\[\d|\(| \d)", FLAGS)
OPEN_END = re.compile(r"[(\[*/@]\s*\Z|[\w)\]]\s*[+-]\s*\Z|\A\s*[+-]\s*\Z")
_SETTING = re.compile(rf"(?<![\w.])([^\W\d]\w{{0,30}}) ?= ?[+-]?{_NUMBER}(?= *(?:[,;)]|\Z|\w+ ?=))")
_PARAMETER = re.compile(r"\s*+[ixyz] *([:=]) *[-+.\de]++(?:, ?[ixyz] *\1 *[-+.\de]++)*+\s*+")
_MATHEMATICS = ("sqrt", "exp", "cos", "sin", "nan", "inf", "sigma", "pauli")


@attrs.frozen
class Opening:
    """The first line of the terms, and the titles above it.

    Attributes:
        line: The line, with a name such as "H =" taken off. None if no line holds terms.
        titles: The lines above it that are not empty or comments.
        name: The name that was taken off.
        is_literal: Whether JSON or a Python literal starts there.
        num_qubits: Their number, if the name gives it.
    """

    line: Line | None
    titles: list[Line]
    name: str = ""
    is_literal: bool = False
    num_qubits: int | None = None


def find(lines: Iterable[Line], has_capitals: bool, last_title: int) -> Opening:
    """Finds the first line that may hold terms.

    Args:
        lines: Without comments and empty lines.
        has_capitals: Whether Paulis are in capitals, so that "x: 0.5" is a title, as "x = 0.5" is.
        last_title: The lines up to this number are known to be titles.
    """
    titles: list[Line] = []
    for line in itertools.islice(lines, _MAX_TITLE_LINES):
        parameter = _PARAMETER.fullmatch(line.text)
        is_a_parameter = parameter and (has_capitals or parameter[1] == "=")
        if is_a_parameter or line.number <= last_title:
            titles.append(line)
            continue
        observable = _OBSERVABLE.match(line.text.lstrip())
        if observable:
            inside = line.text.lstrip()[observable.end() :].rstrip().removesuffix(">")
            return Opening(Line(line.number, inside), titles, num_qubits=int(observable[1]))
        name, rest = split_name(line.text)
        is_ours = not name or bool(_HAMILTONIAN.fullmatch(name))
        bare = Line(line.number, "(" if rest.strip().lower() == "sum(" else rest)
        if _LITERAL.match(rest) and (is_ours or _LITERAL_TERM.search(rest[:_MAX_LITERAL_START])):
            return Opening(bare, titles, is_literal=True)
        if _term_tables.is_row(line, titles[-1] if titles else None) and not (name and is_ours):
            return Opening(line, titles)
        if _starts_terms(bare, is_ours):
            return Opening(bare, titles, name)
        titles.append(line)
    return Opening(None, titles)


def may_start_terms(line: Line) -> bool:
    return find([line], has_capitals=True, last_title=0).line is not None


def is_hamiltonian(text: str) -> bool:
    """Whether the line opens with a name such as "H ="."""
    name, _ = split_name(text)
    return bool(_HAMILTONIAN.fullmatch(name))


def names_a_hamiltonian(name: str) -> bool:
    return bool(_HAMILTONIAN.fullmatch(name) or re.fullmatch(r"H\d+", name))


def split_name(text: str) -> tuple[str, str]:
    """Splits a name such as "H =" or "Hamiltonian:" from the rest of its line."""
    name = _NAME.match(text)
    if name is None or TERM_MARK.search(name[1]):
        return "", text
    rest = text[name.end() :]
    is_assigned_terms = name[1].isidentifier() and "=" in name[0] and TERM_MARK.search(rest)
    if _resembles_paulis(name[1]) and not is_assigned_terms:
        return "", text
    return name[1], rest


def _resembles_paulis(name: str) -> bool:
    *before, last = name.split()
    if NUMBERED_PAULI.match(last):
        return True
    return last.isalnum() and is_mostly_paulis(last) and (last.isupper() or not before)


def is_mostly_paulis(word: str) -> bool:
    is_a_word = len(word) > 2 and word.istitle() and word.upper().strip("IXYZ")
    return not is_a_word and 2 * sum(letter in "IXYZixyz" for letter in word) >= len(word)


def prose_words(text: str) -> list[str]:
    """The words that only prose has."""
    return [
        word
        for word in re.findall(r"[^\W\d_]{3,}", re.sub(r"(?:np|numpy|math)\.\w+", " ", text))
        if not is_mostly_paulis(word)
        and word.lower() not in _MATHEMATICS
        and not _spellings.is_unit(word)
    ]


def without_settings(text: str) -> str:
    """Takes out each "J = 1" that ends a phrase."""

    def replace(setting: re.Match[str]) -> str:
        return setting[0] if _resembles_paulis(setting[1]) and setting[1].isupper() else ""

    return _SETTING.sub(replace, text)


def _starts_terms(line: Line, is_ours: bool) -> bool:
    text = line.text.strip()
    if len(text) > _term_tables.MAX_ROW_LENGTH or TERM_MARK.search(text):
        return True
    text = without_settings(text)
    if not text or prose_words(text):
        return False
    is_a_lattice = re.search(r"\dx\d", text) and not re.search(r"[+-]", text)
    if NUMBERED_PAULI.search(text) and not is_a_lattice:
        return True
    has_label = re.search(r"(?<![a-z_])[IXYZ]+(?![\w=])(?! =)", text, FLAGS)
    has_number = re.search(_NUMBER, text, FLAGS)
    if has_label and (has_number or re.match(r"[+-]|[IXYZ]+ *[+-]", text, FLAGS)):
        return True
    if not is_ours:
        return text.endswith("(")
    if OPEN_END.search(text) and re.search(r"[\d(]|\A-\Z", text):
        return True
    return _term_tables.is_lone_value(line) and not _term_tables.numbers_columns(line)
