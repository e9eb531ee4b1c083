"""Where a file's terms start, and whether the lines above them can be passed over."""

import itertools
import re
from collections.abc import Iterable

import attrs

from cirq_hamtest.files._listing import Entry
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _tables
from cirq_hamtest.files.readers._spellings import FLAGS
from cirq_hamtest.files.readers._tables import Line

MAX_TITLE_LINES = 10_000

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
_MARK = re.compile(
    r"\[\s*+(?:[IXYZ]_?\d++\s*+)*+\]|\[\s*+[XYZ]_?\d|(?<![a-z])(?:pauli)?[XYZ]\(|Identity\("
    r"""|(?-i:[IXYZ]q\[|\[['"][IXYZ]++['"])"""
    rf"|\* ?\(?I\b|(?:(?:{_NUMBER}|\))(?:[ *]++[IXYZ]|(?-i:[IXYZ]))|\d\.\d++[IXYZ])"
    r"(?:_?\d|_\{|\[\d)",
    FLAGS,
)
_NUMBERED = re.compile(r"(?<![a-z])[IXYZ](?:_?\{?\d|\[\d|\(| \d)", FLAGS)
_OPEN_END = re.compile(r"[(\[*/@]\s*\Z|[\w)\]]\s*[+-]\s*\Z|\A\s*[+-]\s*\Z")
_CHANGE = re.compile(
    r"(?:\b(?:scale[ds]?|scaling|prefactor|multipl(?:ier|y|ied)|divided?|times|offset|identity)"
    r"|(?:\A\W*|\b(?:a|overall|global|common|energy|plus) )(?:factor|sign|shift|const(?:ant)?))\b"
    r"(?: (?:all|by|is|of|term|factor))*[ :=]*[(+-]*\.?\d|[x*] ?(?:1e|10\^)[+-]?\d",
    FLAGS,
)
_SETTING = re.compile(rf"(?<![\w.])([^\W\d]\w{{0,30}}) ?= ?[+-]?{_NUMBER}(?= *(?:[,;)]|\Z|\w+ ?=))")
_PARAMETER = re.compile(r"\s*+[ixyz] *([:=]) *[-+.\de]++\s*+")
_COUNTED = re.compile(r"(?<![a-z])(?:angstrom|bohr|qubit|site|spin|terms)s?\b|\xc5|\ufffd", FLAGS)
_MATHEMATICS = ("sqrt", "exp", "cos", "sin", "nan", "inf", "sigma", "pauli")


@attrs.frozen
class Start:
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


def find_start(lines: Iterable[Line], has_capitals: bool) -> Start:
    """Where Paulis are in capitals, a line such as "x: 0.5" is a title, as "x = 0.5" always is."""
    titles: list[Line] = []
    for line in itertools.islice(lines, MAX_TITLE_LINES):
        parameter = _PARAMETER.fullmatch(line.text)
        if parameter and (has_capitals or parameter[1] == "="):
            titles.append(line)
            continue
        observable = _OBSERVABLE.match(line.text.lstrip())
        if observable:
            inside = line.text.lstrip()[observable.end() :].rstrip().removesuffix(">")
            return Start(Line(line.number, inside), titles, num_qubits=int(observable[1]))
        name, rest = split_name(line.text)
        is_ours = not name or bool(_HAMILTONIAN.fullmatch(name))
        bare = Line(line.number, "(" if rest.strip().lower() == "sum(" else rest)
        if _LITERAL.match(rest) and (is_ours or _LITERAL_TERM.search(rest[:2000])):
            return Start(bare, titles, is_literal=True)
        if _tables.is_row(line, titles[-1] if titles else None) and not (name and is_ours):
            return Start(line, titles)
        if _starts_terms(bare, is_ours):
            return Start(bare, titles, name)
        titles.append(line)
    return Start(None, titles)


def names_a_hamiltonian(name: str) -> bool:
    return bool(_HAMILTONIAN.fullmatch(name) or re.fullmatch(r"H\d+", name))


def split_name(text: str) -> tuple[str, str]:
    """Splits a name such as "H =" or "Hamiltonian:" from the rest of its line."""
    name = _NAME.match(text)
    if name is None or _MARK.search(name[1]) or _resembles_paulis(name[1]):
        return "", text
    return name[1], text[name.end() :]


def _resembles_paulis(name: str) -> bool:
    *before, last = name.split()
    if _NUMBERED.match(last):
        return True
    return last.isalnum() and _is_mostly_paulis(last) and (last.isupper() or not before)


def _is_mostly_paulis(word: str) -> bool:
    is_a_word = len(word) > 2 and word.istitle() and word.upper().strip("IXYZ")
    return not is_a_word and 2 * sum(letter in "IXYZixyz" for letter in word) >= len(word)


def _words(text: str) -> list[str]:
    """The words that only prose has."""
    return [
        word
        for word in re.findall(r"[^\W\d_]{3,}", re.sub(r"(?:np|numpy|math)\.\w+", " ", text))
        if not _is_mostly_paulis(word)
        and word.lower() not in _MATHEMATICS
        and not _spellings.is_unit(word)
    ]


def _without_settings(text: str) -> str:
    """Takes out each "J = 1" that ends a phrase."""

    def replace(setting: re.Match[str]) -> str:
        return setting[0] if _resembles_paulis(setting[1]) and setting[1].isupper() else ""

    return _SETTING.sub(replace, text)


def _starts_terms(line: Line, is_ours: bool) -> bool:
    text = line.text.strip()
    if len(text) > _tables.MAX_ROW_LENGTH or _MARK.search(text):
        return True
    text = _without_settings(text)
    if not text or _words(text):
        return False
    is_a_lattice = re.search(r"\dx\d", text) and not re.search(r"[+-]", text)
    if _NUMBERED.search(text) and not is_a_lattice:
        return True
    has_label = re.search(r"(?<![a-z_])[IXYZ]+(?![\w=])(?! =)", text, FLAGS)
    has_number = re.search(_NUMBER, text, FLAGS)
    if has_label and (has_number or re.match(r"[+-]|[IXYZ]+ *[+-]", text, FLAGS)):
        return True
    if not is_ours:
        return text.endswith("(")
    if _OPEN_END.search(text) and re.search(r"[\d(]|\A-\Z", text):
        return True
    return _tables.is_lone_value(line) and not _tables.numbers_columns(line)


def check_titles(start: Start, entries: list[Entry]) -> None:
    """A mistyped first term, or a factor on a line of its own, must not pass for a title."""
    labels = (entry.pauli for entry in entries if isinstance(entry.pauli, str))
    width = 0 if start.is_literal else len(next(labels, ""))
    for title in start.titles:
        if _CHANGE.search(title.text):
            raise FormatError(
                title.number,
                f"{excerpt(title.text)} may scale the terms or add to them. Put it in the sum, or "
                "start the line with # if it is a remark.",
            )
        is_like_a_row = (
            start.line is not None
            and not _COUNTED.search(title.text)
            and _tables.has_shape_of(title, start.line)
        )
        if is_like_a_row or _looks_like_a_term(title.text, width):
            raise FormatError(
                title.number,
                f"{excerpt(title.text)} is not a Pauli and a coefficient. Mend it, or start it "
                "with # if it is a title.",
            )


def _looks_like_a_term(text: str, width: int) -> bool:
    """Whether it does so in a file whose labels have this width, which is 0 if it has none."""
    name, rest = split_name(text)
    is_short = len(text.split()) <= 4
    text = _without_settings(rest if _HAMILTONIAN.fullmatch(name) else text).strip()
    prose = _words(text)
    words = re.findall(r"""[^\s,;"'*:=|()\[\]{}]+""", text)
    has_number = any(re.match(r"[+-]*\w?\.?\d", w) and not w[:2].isidentifier() for w in words)
    is_decorated = re.match(r"[-=*+#]{2}|\* ", text) or (prose and text.endswith(" -"))
    if _OPEN_END.search(text) and not is_decorated and (has_number or len(prose) < 2):
        return True
    is_a_date = re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{2}", text)
    starts_with_a_value = re.match(r"[(+ -]*(?:\d*\.\d|\d+ ?[*/\[(]|\d+ )|[+-] ?\w", text)
    if starts_with_a_value and not is_a_date and _follows_a_coefficient(text, prose):
        return True
    numbered = [word for word in words if _NUMBERED.match(word)]
    if numbered and len(prose) < 2 and (has_number or words[-1] in numbered):
        return True
    if _has_run_together(text, width):
        return True
    labels = [word for word in words if _resembles_label(word, width, has_number)]
    if labels and (not prose or (width and len(words) <= 3 and is_short)):
        return True
    if width and _opens_like_a_row(words, width):
        return True
    paulis = "|".join([_spellings.NUMBERED, r"[IXYZ]{2,}\b", *map(re.escape, labels[:10])])
    value = r"[(+-]{0,3}+\d*+\.\d++"
    beside = (
        rf"""(?<![\w.])(?:(?:{paulis})["']?[\s,;:=|]++{value}|{value}[\s,;*"']++(?:{paulis})\b)"""
        rf"|[\w)] ?\* ?(?:{paulis})"
    )
    return bool(re.search(beside, text))


def _opens_like_a_row(words: list[str], width: int) -> bool:
    """Whether a label and a whole number come first, and the number counts nothing."""
    has_label = any(len(word) == width and not word.strip("IXYZ") for word in words[:2])
    has_number = any(word.lstrip("+-").isdigit() for word in words[:2])
    return has_label and has_number and not _COUNTED.search(" ".join(words[2:4]))


def _has_run_together(text: str, width: int) -> bool:
    """Whether a label touches a word or a number, as when a space or a line end was lost."""
    touching = re.findall(r"(?<=[a-z\d)])[IXYZ]++(?![A-Za-z])|\b[IXYZ]{2,}+(?=[\d(.+-]|np)", text)
    if touching and re.search(r"\d[./]\d", text):
        return True
    return any(len(label) == width > 1 for label in touching) and bool(re.search(r"\d\W*\Z", text))


def _follows_a_coefficient(text: str, prose: list[str]) -> bool:
    if _COUNTED.search(text):
        return False
    return not prose or bool(re.match(r"\S+ *[*\[]|\S+ +\w+\(", text))


def _resembles_label(word: str, width: int, has_number: bool) -> bool:
    is_exact = not word.upper().strip("IXYZ")
    if has_number and _is_mostly_paulis(word):
        return len(word) >= width - 1 if width else len(word) > 1 and (word.isupper() or is_exact)
    return (is_exact or (word.isupper() and _is_mostly_paulis(word))) and len(word) == width
