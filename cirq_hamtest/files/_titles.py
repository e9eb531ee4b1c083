"""Whether a line above the terms is a title, a title that needs a warning, or a faulty term."""

import itertools
import re

from cirq_hamtest.files import _opening, _warnings
from cirq_hamtest.files._listing import Entry
from cirq_hamtest.files._opening import Opening
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _term_tables
from cirq_hamtest.files.readers._spellings import FLAGS, NUMBERED
from cirq_hamtest.files.readers._term_tables import Line

_CHANGE = re.compile(
    r"(?:\b(?:scale[ds]?|scaling|prefactor|multipl(?:ier|y|ied)|divided?|times|offset|identity)"
    r"|(?:\A\W*|\b(?:a|overall|global|common|energy|plus) )(?:factor|sign|shift|const(?:ant)?))\b"
    r"(?: (?:all|by|is|of|term|factor))*[ :=]*[(+-]*\.?\d|[x*] ?(?:1e|10\^)[+-]?\d",
    FLAGS,
)
_COUNTED = re.compile(r"(?<![a-z])(?:angstrom|bohr|qubit|site|spin|terms)s?\b|\xc5|\ufffd", FLAGS)
_WORD = re.compile(r"""[^\s,;"'*:=|()\[\]{}]+""")
# With the usual slips: a letter O for a zero, and a doubled point.
_DECIMAL = re.compile(r"[+-]*+[\dO]*+\.++\d++(?:e[+-]?\d++)?(?:[+-][\d.]++)?j?")
_WHOLE = re.compile(r"[+-]?\d++")
_FACTOR = re.compile(r"(?<![A-Za-z_])[IXYZ](?:_?\d|\((?:q\(|\d))")
# A letter and an index, where the letter is not that of a molecule such as H2.
_MISTYPED_FACTOR = re.compile(r"(?![HCNOF])[A-Z]\d++")
# A factor or a sign that waits for the lines below.
_OPERATOR_AT_END = re.compile(r"(?:[\d)\]a-z] *|\w +)[*@] *[({\[]?\Z|[\d)] *\(\Z|\A[+-] *\(\Z")
_OPENS_A_SUM = re.compile(r"\s*\((?![-+.\dej ]+\))")
_MODEL_NAME = re.compile(r"(?:[XYZ]{2,}|[XYZ][ixyz]+)(?: \d+| \+ [XYZ]{2,})*")
_TERM_BEFORE_PLUS = re.compile(r"[\d)\]IXYZ] +[+-]\Z")


def check(opening: Opening, entries: list[Entry]) -> None:
    """Refuses a faulty first term, and warns of a title that may hold a term or a factor."""
    labels = (entry.pauli for entry in entries if isinstance(entry.pauli, str))
    # A label above JSON is in another notation, whatever its length.
    width = 0 if opening.is_literal else len(next(labels, ""))
    for above, title in itertools.pairwise([Line(0, ""), *opening.titles]):
        if (
            _is_a_term(title.text, width, opening.line)
            or (_is_like_a_row(title, opening) and _is_plain_row(title))
            or _is_half_a_term(title, opening)
            or _is_a_row_under(above, title)
        ):
            raise FormatError(
                title.number,
                f"{excerpt(title.text)} is not a Pauli and a coefficient. Mend it, or start it "
                "with # if it is a title.",
            )
        if not _is_the_header(title, opening):
            _warn_if_it_may_count(title, opening, width)


def _warn_if_it_may_count(title: Line, opening: Opening, width: int) -> None:
    shown = excerpt(title.text)
    if _CHANGE.search(title.text) or _is_a_number(title) or _is_added_to(title, opening):
        _warnings.add(
            title.number,
            f"{shown} is taken for a title, so its number is left out. Put it in the sum if it "
            "scales the terms or adds to them, or else start the line with #.",
        )
    elif _is_like_a_row(title, opening) or _may_be_a_term(title, width):
        _warnings.add(
            title.number,
            f"{shown} is taken for a title, and left out. Write it as the other terms are if it "
            "is one, or else start the line with #.",
        )


def _is_like_a_row(title: Line, opening: Opening) -> bool:
    if opening.line is None or opening.is_literal or opening.name:
        return False
    if re.search(r"\[|[A-Za-z]\(", opening.line.text) or _COUNTED.search(title.text):
        return False
    return _term_tables.has_shape_of(title, opening.line)


def _is_the_header(title: Line, opening: Opening) -> bool:
    """Whether it names a table's columns, which have checks of their own."""
    if opening.line is None or opening.is_literal or title is not opening.titles[-1]:
        return False
    shares_a_delimiter = any(mark in title.text and mark in opening.line.text for mark in ",;\t")
    return shares_a_delimiter and _term_tables.names_a_coefficient(title)


def _is_a_row_under(header: Line, title: Line) -> bool:
    """Whether it has a label and no prose, and follows the names of the columns."""
    has_label = any(not word.strip("IXYZ") for word in _WORD.findall(title.text))
    is_delimited = any(mark in header.text and mark in title.text for mark in ",;\t")
    is_a_row = has_label and is_delimited and not _opening.prose_words(title.text)
    return is_a_row and _term_tables.names_a_coefficient(header)


def may_be_a_title(opening: Opening, first: Line, below: Line) -> bool:
    """Whether the line that was taken for the first of the terms could be a title instead."""
    header = opening.titles[-1] if opening.titles else None
    if _term_tables.is_under_its_header(first, header):
        return False
    # The lines below would read without it, but with its terms or its bracket lost.
    has_quoted_label = first == opening.line and re.search(r"""["'][IXYZ]+["']""", first.text)
    if opening.is_literal and (has_quoted_label or first.text.rstrip().endswith(",")):
        return False
    is_a_factor = _is_a_number(first) and re.match(r"\s*\([IXYZ]", below.text)
    if is_a_factor or first.text.strip() == "(":
        return False
    return _is_a_setting(first.text, "") or not _is_a_term(first.text, 0, below)


def stands_apart(first: str, below: str) -> bool:
    """Whether a line that reads as a term is in so different a notation that it is a title."""
    first = first.strip()
    if first in ("-", "[]") or first.lower() in ("nan", "inf"):
        return not _OPENS_A_SUM.match(below)
    if below.strip().lower() in ("nan", "inf") and _spellings.number(first) is not None:
        return True
    if _is_a_setting(first, below) and not _opening.is_hamiltonian(first):
        return bool(re.match(r"[A-Za-z](?![A-Za-z\d])", first))
    if re.search(rf"\d\.\d|{NUMBERED}|\[", first, FLAGS):
        return False
    has_numbered_below = bool(_FACTOR.search(below)) or "[]" in below
    if not re.search("[IXYZ]", first):
        # As in "4 x 4", above Paulis in capitals.
        has_small_pauli = re.search(r"(?<![a-z])[xyz](?![a-z(])", first)
        return bool(has_small_pauli and re.search(r"(?<![A-Za-z])[IXYZ]|\[\]", below))
    # As in "XXZ 8" or "XX + YY", above terms that number their qubits.
    return has_numbered_below and bool(_MODEL_NAME.fullmatch(first))


def _is_a_number(title: Line) -> bool:
    _, rest = _opening.split_name(title.text)
    text = rest if _opening.is_hamiltonian(title.text) else title.text
    is_a_number = _spellings.quantity(text.strip(' \t,;"')) is not None
    return is_a_number and not _term_tables.numbers_columns(title)


def _is_added_to(title: Line, opening: Opening) -> bool:
    """Whether it reads "E = 1.5", and the terms go on from it with a +."""
    if opening.line is None or title is not opening.titles[-1]:
        return False
    return opening.line.text.lstrip().startswith("+ ") and _is_a_setting(title.text, "")


def _is_half_a_term(title: Line, opening: Opening) -> bool:
    """Whether it is a lone label or coefficient, where those alternate on the lines below."""
    if opening.line is None or opening.is_literal or opening.name:
        return False
    is_lone = _term_tables.is_lone_value(title) and not _WHOLE.fullmatch(title.text.strip())
    return (
        is_lone
        and _term_tables.is_lone_value(opening.line)
        and not _term_tables.numbers_columns(title)
    )


def _is_plain_row(title: Line) -> bool:
    """Whether its number is a plain one, and not a date, a fraction or a quantity with a unit."""
    words = _WORD.findall(title.text)
    return any(_DECIMAL.fullmatch(word) or _WHOLE.fullmatch(word) for word in words)


def _is_a_term(text: str, width: int, below: Line | None) -> bool:
    """Whether a line can only be a term or a factor of the sum, however faulty.

    Args:
        text: The line.
        width: The length of the file's labels, or 0 if it has none or that is not known.
        below: The first line of the terms.
    """
    below_text = below.text if below else ""
    if len(text) > _term_tables.MAX_ROW_LENGTH:
        return bool(_opening.TERM_MARK.search(text) or re.search(r"\d\.\d", text))
    is_named = _opening.is_hamiltonian(text)
    if is_named:
        _, text = _opening.split_name(text)
    elif _is_a_setting(text, below_text):
        return False
    has_setting = "=" in text
    text = _opening.without_settings(text).strip()
    prose = _opening.prose_words(text)
    words = _WORD.findall(text)
    if len(prose) < 2 and not text.startswith("*") and _is_left_open(text):
        return True
    if is_named and _is_a_formula(text, below_text):
        return False
    if _has_value_and_paulis(text, words, width) or _has_run_together(text, width):
        return True
    if len(prose) < 2 and _is_a_product(text, words, prose):
        return True
    if not has_setting and _is_a_damaged_row(text, words, prose, width):
        return True
    # A label as long as the file's own, or numbered factors, with a number in any spelling.
    entry = _term_tables.entry_of(text)
    if entry is None:
        return False
    if isinstance(entry.pauli, str):
        return len(entry.pauli) == width
    return bool(_FACTOR.search(text)) or text.islower() == below_text.islower()


def _is_a_damaged_row(text: str, words: list[str], prose: list[str], width: int) -> bool:
    """Whether it has little but labels and numbers, though not one of each."""
    has_full_label = any(len(word) == width and not word.strip("IXYZ") for word in words)
    if prose:
        return has_full_label and bool(re.fullmatch(r"\w+[,;\t]\w+", text))
    has_label = any(not word.strip("IXYZ") for word in words)
    return has_full_label or (has_label and bool(re.search(r"\d[./]\d", text)))


def _is_a_setting(text: str, below: str) -> bool:
    """Whether it reads "Y: 3" or "ZZ = 0.1 MHz", above terms that are not written so."""
    setting = re.fullmatch(r"\s*+(?:[A-Za-z] *(:)|(?:\w++|[a-z]\(\w\)) *(=))(.*)", text)
    if setting is None or _spellings.quantity(setting[3].strip()) is None:
        return False
    alike = re.fullmatch(rf"\s*+[\w()]++ *{setting[1] or setting[2]}(.*)", below)
    return alike is None or _spellings.quantity(alike[1].strip(" \t,;")) is None


def _is_left_open(text: str) -> bool:
    return bool(_OPERATOR_AT_END.search(text) or _TERM_BEFORE_PLUS.search(text))


def _is_a_formula(text: str, below: str) -> bool:
    """Whether what follows "H =" is a whole model, such as J Z0 Z1 + h X0, whose values follow."""
    has_several_terms = bool(re.search(r"\S\s*[+-]\s*[^\d\s]|\s[+-]\s", text))
    has_values = bool(re.search(r"\d\.\d", text))
    is_above_a_sum = bool(re.match(r"[\s(+-]*+[\d.][^,;\t]*+\Z", below))
    return not is_above_a_sum or (has_several_terms and not has_values)


def _has_value_and_paulis(text: str, words: list[str], width: int) -> bool:
    """Whether a coefficient and its Paulis open the line, or a decimal precedes a factor."""
    if re.search(rf"(?<![\w.])\d*+\.\d++[ *]++\[?{NUMBERED}(?![ -]?[a-z])", text):
        return True
    if re.match(r"[(+ -]*+\d*+\.\d\S*+ *(?:\[\w?\d|\[\]|\* *\S+\(|\w+\(\d)", text):
        return True
    start = [word for word in words if word not in "+-"][:2]
    values = [word for word in start if _DECIMAL.fullmatch(word)]
    others = [word for word in start if word not in values]
    if len(values) != 1 or not others:
        return False
    (other,) = others
    if _spellings.is_unit(other):
        return False
    if start[0] == values[0] and len(words) == 2 and _MISTYPED_FACTOR.fullmatch(other):
        return True
    is_written_alike = other.isupper() or not other.strip("ixyz")
    is_long_enough = len(other) > 1 or (other.isupper() and width == 1)
    is_a_label = other.isalnum() and is_long_enough and _opening.is_mostly_paulis(other)
    return (is_a_label and is_written_alike) or bool(_FACTOR.match(other))


def _is_a_product(text: str, words: list[str], prose: list[str]) -> bool:
    """Whether it multiplies Paulis by each other, a sign, a symbol or a whole number."""
    factors = _FACTOR.findall(text)
    if len(factors) > 1 and not re.search(r"\d ?x ?Z", text):  # Z2 x Z2 is a group.
        return not prose or bool(_FACTOR.match(words[-1]) and _FACTOR.match(words[-2]))
    if re.search(r"[\w)] ?\* ?(?:[IXYZ]+\b|[IXYZ]_?\d)|[IXYZ]\d+(?:\*\*|\^)\d", text):
        return True
    if prose:
        return False
    if re.fullmatch(r"[+-] ?[A-Z]\d+(?: [A-Z]\d+)*", text):
        return True
    has_number = any(map(_WHOLE.fullmatch, words))
    return has_number and bool(factors or _opening.TERM_MARK.search(text))


def _may_be_a_term(title: Line, width: int) -> bool:
    return _opening.may_start_terms(title) or _looks_like_a_term(title.text, width)


def _looks_like_a_term(text: str, width: int) -> bool:
    """Whether it does so in a file whose labels have this width, which is 0 if it has none."""
    _, rest = _opening.split_name(text)
    is_short = len(text.split()) <= 4
    text = _opening.without_settings(rest if _opening.is_hamiltonian(text) else text).strip()
    prose = _opening.prose_words(text)
    words = _WORD.findall(text)
    has_number = any(re.match(r"[+-]*\w?\.?\d", w) and not w[:2].isidentifier() for w in words)
    is_decorated = re.match(r"[-=*+#]{2}|\* ", text) or (prose and text.endswith(" -"))
    if _opening.OPEN_END.search(text) and not is_decorated and (has_number or len(prose) < 2):
        return True
    is_a_date = re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{2}", text)
    starts_with_a_value = re.match(r"[(+ -]*(?:\d*\.\d|\d+ ?[*/\[(]|\d+ )|[+-] ?\w", text)
    if starts_with_a_value and not is_a_date and _follows_a_coefficient(text, prose):
        return True
    numbered = [word for word in words if _opening.NUMBERED_PAULI.match(word)]
    if numbered and len(prose) < 2 and (has_number or words[-1] in numbered):
        return True
    if _has_run_together(text, width):
        return True
    labels = [word for word in words if _resembles_label(word, width, has_number)]
    if labels and (not prose or (width and len(words) <= 3 and is_short)):
        return True
    if width and _opens_like_a_row(words, width):
        return True
    paulis = "|".join([NUMBERED, r"[IXYZ]{2,}\b", *map(re.escape, labels[:10])])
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
    if has_number and _opening.is_mostly_paulis(word):
        return len(word) >= width - 1 if width else len(word) > 1 and (word.isupper() or is_exact)
    return (is_exact or (word.isupper() and _opening.is_mostly_paulis(word))) and len(word) == width
