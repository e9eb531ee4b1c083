"""Choosing the reader for a file's text."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import attrs

from cirq_hamtest.files import _listing, _opening, _sections, _source, _titles, _warnings
from cirq_hamtest.files._listing import Entry, Listing
from cirq_hamtest.files._opening import Opening
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import (
    _expressions,
    _json_text,
    _keys,
    _literals,
    _spellings,
    _term_tables,
    _trees,
)
from cirq_hamtest.files.readers._term_tables import Line
from cirq_hamtest.files.readers._values import Object

# More than any format spends, empty rows included.
_LINES_PER_TERM = 12
# Each title that passes for the start of the terms costs one more reading, and files have few.
_MAX_READINGS = 8
# Signs of multiplication, subscripts, curly quotes, a thin space and full-width characters.
_TYPED = str.maketrans(
    dict(zip("\xd7\xb7\u22c5\u2217\u2018\u2019\u201c\u201d\u2009", "****''\"\" ", strict=True))
    | {chr(0x2080 + digit): str(digit) for digit in range(10)}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}
)
_FRACTIONS = {"\xbd": "(1/2)", "\xbc": "(1/4)", "\xbe": "(3/4)"}
_SUPERSCRIPTS = str.maketrans(
    "\u207b\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079", "-0123456789", "^{}"
)
_POWER_OF_TEN = re.compile(
    r"((?<![\w./])(?<!/ )\d++(?:\.\d++)?|± ?[\d.]++\)) ?[*x] ?10"
    r"(\^[+-]?\d++|\^\{[+-]?\d++\}|\u207b?[\u2070\xb9\xb2\xb3\u2074-\u2079]++)(?![\d.])"
)
_COMMENT = re.compile(r'^[ \t"]*+(?:#|//|%|```).*|[ \t]#.*', re.MULTILINE)
_STATEMENT = re.compile(
    r"^[# \t]*+(?:(?:num_|n_)?qubits *[:=] *(?:(?P<count>\d{1,9})"
    r"|[\[(]?(?P<qubits>\d{1,9}(?:(?:, ?| )\d{1,9})++)[\])]?)"
    r"|(?:qubit[_ ]order|endian(?:ness)?) *[:=] *(?P<order>left|right|little|big|qiskit|cirq)"
    r"(?:[- ]endian)?)[ \t,;]*+$",
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)
# Rules, and what pandas prints below a table.
_DECORATION = r"[\s|+:]*+[-=]{3}[-=\s|+:]*+|(?:Name: .*, )?dtype: \w+|\[\d+ rows x \d+ columns\]"
_UNREAD = re.compile(rf"(?:{_DECORATION})\Z|{_STATEMENT.pattern}", _STATEMENT.flags)
_JOINING_PLUS = re.compile(r"\+\s*\Z|(?:\A|\s)\+\s|[IXYZ)\]]\d*[+-]")
_YEAR = re.compile(r"(?:19|20)\d\d(?:\d{4})?")
_ZERO = re.compile(r"0|0\.0+")


def read_listing(text: str) -> Listing:
    _source.check_count(text.count("\n") // _LINES_PER_TERM)
    text = _plain(text)
    has_capitals = bool(re.search(r"(?<![A-Za-z])[IXYZ]+(?![A-Za-z])", text))
    # A title such as "2024" or "Z2" can also start a sum. It is a title if no sum follows from it.
    errors: list[FormatError] = []
    last_title = 0
    for _ in range(_MAX_READINGS):
        opening = _opening.find(_filled(text), has_capitals, last_title)
        if opening.line is None and errors:
            break
        lines = _first_two(text, opening)
        may_be_a_title = len(lines) == 2 and _titles.may_be_a_title(opening, *lines)
        last_title = lines[0].number if lines else 0
        if may_be_a_title and _titles.stands_apart(lines[0].text, lines[1].text):
            continue
        try:
            with _warnings.collected():
                listing = _with_statements(_read_below_titles(text, opening), text, opening)
                if may_be_a_title:
                    _listing.check(listing)
                return listing
        except FormatError as error:
            errors.append(error)
            if not may_be_a_title:
                break
    if errors:
        raise errors[0]
    raise FormatError(last_title, "it has many titles that look like terms. Start each with #.")


def _first_two(text: str, opening: Opening) -> list[Line]:
    """The first lines of the terms, each with any name that it has."""
    if opening.line is None:
        return []
    lines = (line for line in _filled(text) if line.number >= opening.line.number)
    return list(itertools.islice(lines, 2))


def _read_below_titles(text: str, opening: Opening) -> Listing:
    try:
        listing = _read_terms(text, opening)
    except FormatError as error:
        if error.line not in [title.number for title in opening.titles]:
            _titles.check(opening, [])  # A fault above the terms is likelier the true cause.
        raise
    _titles.check(opening, listing.entries)
    return listing


def _read_terms(text: str, opening: Opening) -> Listing:
    if opening.line is None:
        return Listing([])
    if opening.is_literal:
        return _read_literal(text, opening.line)
    return Listing(_read_lines(text, opening.line, opening), opening.num_qubits)


def _plain(text: str) -> str:
    text = text.replace("+/-", "±").replace("\\pm", "±")
    if not text.isascii():
        text = text.translate(_TYPED)
        text = re.sub(r"(?<!\d)[\xbc-\xbe]", lambda sign: _FRACTIONS[sign[0]], text)
    if "10^" in text or not text.isascii():
        text = _POWER_OF_TEN.sub(lambda m: f"{m[1]}e{m[2].translate(_SUPERSCRIPTS)}", text)
    return text


def _filled(text: str) -> Iterator[Line]:
    """The lines that hold more than comments, rules and empty cells, without their comments."""
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        line = match[0]
        if "#" in line or line.lstrip(' \t"').startswith(("//", "%", "```")):
            line = _COMMENT.sub("", line)
        if line.strip().strip(' \t,;"') and not _UNREAD.match(line):
            yield Line(number, line)


def _read_literal(text: str, first: Line) -> Listing:
    *_, rest = text.split("\n", first.number - 1)
    # Blank lines stand in for the titles, so that line numbers stay right.
    source = "\n" * (first.number - 1) + rest[rest.index(first.text) :].rstrip().removesuffix("```")
    try:
        value = _json_text.decode(source)
    except json.JSONDecodeError as error:
        listing = _trees.read_tree(_read_python(source, error), source, is_json=False)
        return attrs.evolve(listing, is_qiskit_operator=_literals.is_qiskit_operator(source))
    if isinstance(value, Object) and value.find(("cirq_type",)):
        return _json_text.read_cirq(source)
    return _trees.read_tree(value, source, is_json=True)


def _read_python(source: str, fault: json.JSONDecodeError) -> Any:
    not_json = FormatError(fault.lineno, f"it is not valid JSON: {fault.msg}. Mend it there.")
    is_meant_as_json = '"' in source and "'" not in source and "(" not in source
    if is_meant_as_json and (fault.pos == len(source) or "cirq_type" in source):
        raise not_json
    try:
        return _literals.read_literal(source)
    except FormatError as error:
        if is_meant_as_json and error.line == fault.lineno and "..." not in str(error):
            raise not_json from None
        raise


def _read_lines(text: str, first: Line, opening: Opening) -> list[Entry]:
    written = text.split("\n")
    below = (line for line in _filled(text) if line.number > first.number)
    # A term takes two lines at most, so the rest need not be looked at to refuse the file.
    body = [first, *itertools.islice(below, 2 * _source.MAX_TERMS + 1)]
    _source.check_count(len(body) // 2)
    if len(body) == 1 and _ZERO.fullmatch(first.text.strip()):
        return [Entry({}, 0, None)]
    headers = _headers(opening.titles, written[: first.number - 1])
    repeats = {header.text.strip().lower() for header in opening.titles[-1:]}
    _check_names(body)
    rows = [line for line in body if line.text.strip().lower() not in repeats] or body
    entries = _term_tables.read_table(rows, headers)
    if entries is not None:
        body = rows
    else:
        _check_first_number(body, bool(opening.name), written[first.number - 1])
        _check_first_factor(body, bool(opening.name))
        total = _without_last_bracket(_joined(body, opening.name), opening.titles)
        entries = _expressions.read_expression(total, first.number)
        if not any(re.search(r"[IXYZ\[]|\(\)", line.text, re.IGNORECASE) for line in body):
            return []
    _sections.check_one_hamiltonian(entries, body, written)
    return entries


def _headers(titles: list[Line], above: list[str]) -> list[Line]:
    """The last title before any row of units may name the columns, as may NumPy's comment."""
    filled = [Line(number, text) for number, text in enumerate(above, 1) if text.strip()]
    comments = [line for line in filled[-1:] if line.text.startswith("#")]
    named = [Line(line.number, line.text[1:].strip()) for line in comments]
    has_units = len(titles) > 1 and _term_tables.lists_units(titles[-1])
    header = titles[-2:-1] if has_units else titles[-1:]
    return [line for line in named if _term_tables.names_a_coefficient(line)] + header


def _check_names(body: list[Line]) -> None:
    for line in body[1:]:
        if "=" in line.text or ":" in line.text:
            name, _ = _opening.split_name(line.text)
            if _opening.names_a_hamiltonian(name):
                raise _sections.second_hamiltonian(line.number, f"it is named {excerpt(name)}")


def _check_first_number(body: list[Line], is_named: bool, written: str) -> None:
    """A number alone on the first line may be a constant term, a count, a year or a distance."""
    first = body[0].text.strip()
    if len(body) == 1 or _spellings.number(first) is None:
        return
    is_whole = first.removesuffix(".").isdigit()
    is_joined = body[1].text.lstrip().startswith(("+ ", "- ", "*"))
    if is_named and (is_joined or not is_whole):
        if "=" in written or not is_whole:
            return
        is_a_title = False  # "Hamiltonian: 4" may number it, and so gets the warning.
    elif is_joined:
        is_a_title = bool(_YEAR.fullmatch(first))
    else:
        is_a_title = is_whole or any(_JOINING_PLUS.search(line.text) for line in body[1:])
    if is_a_title:
        raise FormatError(
            body[0].number,
            f"{excerpt(first)} may be a title or a constant term. Start the line with #, or "
            f"write the constant as in {first} * I.",
        )
    _warnings.add(
        body[0].number,
        f"{excerpt(first)} is read as a constant term. Start the line with # if it is a title, or "
        f"else write {first} * I.",
    )


def _check_first_factor(body: list[Line], is_named: bool) -> None:
    """A first line such as "Z2" may be a title, if the terms below are not written so."""
    first = body[0].text.strip()
    if is_named or len(body) == 1 or not re.fullmatch(r"[XYZ]\d+", first):
        return
    if "[" in body[1].text or not re.search(r"[IXYZ]\d", body[1].text):
        _warnings.add(
            body[0].number,
            f"{excerpt(first)} is read as a term. Start the line with # if it is a title, or else "
            f"write 1 * {first}.",
        )


def _without_last_bracket(total: str, titles: list[Line]) -> str:
    """Takes off the bracket that closes a title such as "Hamiltonian("."""
    is_open = bool(titles) and titles[-1].text.rstrip().endswith("(")
    if is_open and total.count(")") > total.count("("):
        return total.rstrip().removesuffix(")")
    return total


def _joined(body: list[Line], name: str) -> str:
    """The lines as one text, with each at its own number, and "H += ..." as a part of the sum."""
    lines = [""] * (body[-1].number - body[0].number + 1)
    for line in body:
        lines[line.number - body[0].number] = line.text
    text = "\n".join(lines)
    if name and "=" in text:
        return re.sub(rf"(?m)^[ \t]*+{re.escape(name)} *([+-])=(.*)", r"\1 (\2)", text)
    return text


def _with_statements(listing: Listing, text: str, opening: Opening) -> Listing:
    """Uses the lines such as "# qubits: 6" and "# qubit order: right"."""
    line, position = 1, 0
    for statement in _STATEMENT.finditer(text):
        line += text.count("\n", position, statement.start())
        position = statement.start()
        if statement["count"] and opening.is_literal:
            listing = _keys.with_count(listing, statement["count"], line)
        elif statement["count"]:
            listing = listing.stating(line, num_qubits=int(statement["count"]))
        elif statement["qubits"]:
            qubits = [int(index) for index in re.findall(r"\d+", statement["qubits"])]
            listing = listing.on_qubits(qubits, line)
        else:
            listing = _keys.with_order(listing, statement["order"], line)
    return listing
