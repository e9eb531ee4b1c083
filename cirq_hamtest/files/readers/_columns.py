"""Terms from named columns, whether of a table or of records. Each column is accounted for."""

import enum
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry, Pauli, Qubit
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _values

Lines = Sequence[int | None]


class Role(enum.Enum):
    """What a column does, with the names that say so. The first that fits a name holds."""

    PAULI = (
        r"(pauli|operator|op|term|label|hamiltonian|observable|string|word)s?"
        r"|pauli_?(string|word|term|label|op|operator|list)s?"
    )
    COEFFICIENT = (
        r"coeffs?|coefs?|coefficients?|values?|((coeff?|coefficient|value)_)?(real|re)(_part)?"
    )
    IMAGINARY = r"(\w+_)?(imag|im|imaginary)(_\w+)?"
    COUNT = r"(num|n|number_of)_?qubits|qubit_count"
    QUBITS = (
        r"(qubit|wire|site|spin|target|control|node|qarg)s?(_?(\d|[a-dijkl]|ind(ex|ices)|ids?|list))?"
        r"|indices|support|acts_on|on|pair|edge|bond|q_?\d?"
    )
    UNIT = r"(\w+_)?units?"
    SIGN = r"signs?"
    FACTOR = r"(\w+_)?(scale|scaling|(pre)?factor|multiplier|multiplicity|normali[sz]ation|phase)s?"
    NOTE = (
        r"(\w+_)?(errors?|err|std|stddev|stdev|stderr|sd|se|sem|sigma|uncertainty|uncertainties|unc"
        r"|variance|var|ci\d*|interval|tolerance|bars?|lower|upper|low|high|lo|hi|abs|magnitude"
        r"|comments?|notes?|remarks?|description|shots|samples|locality|rank|score|snr|significance"
        r"|p_value|exact|true|expected|ideal|theory)(_\w+)?|±|pm"
    )
    INDEX = r"|index|idx|id|key|n|no|nr|num|number|row|line|unnamed_\d+|term_(id|index|number|no)"
    SETTING = (
        r"(\w+_)?(distance|dist|r|length|geometry|angle|theta|time|t|timestamp|date|step|iteration"
        r"|run|trial|seed|scan|sweep|instance|molecule|model|system|device|experiment|dataset|basis"
        r"|method|mapping|encoding|version|config|temperature|param|parameter|ham)(_\w+)?"
        r"|hamiltonian_\w+"
    )
    TAG = r"(\w+_)?(group|type|kind|class|category|order|degree|body)(_\w+)?"
    OTHER = r".*"


_ROLES = [(role, re.compile(role.value)) for role in Role]
_PLACEHOLDERS = (None, "", "-", "nan", "NaN")
# A header such as "coefficient (1e-3)", "value x 1000", "2*J" or "-J".
_SCALED = re.compile(r"1e[+-]?\d|10\^|10\*\*|%|[*/x] ?\d|\d ?[*/]|\b10+\b|^-", re.IGNORECASE)


@functools.lru_cache(maxsize=1024)
def role_of(name: str) -> Role:
    bare = re.sub(r"\(.*\)|\[.*\]", "", name[:100].lower())
    words = [word for word in re.split(r"[\s_.:#-]+|/(?=[a-z])", bare) if word]
    if len(words) > 1 and _spellings.is_unit(words[-1]):
        words = words[:-2] if words[-2] == "in" else words[:-1]
    return next(role for role, names in _ROLES if names.fullmatch("_".join(words)))


def check_unscaled(name: str, line: int | None) -> None:
    if _SCALED.search(re.sub(_spellings.UNIT, "", name, flags=_spellings.FLAGS)):
        raise FormatError(
            line,
            f"the heading {excerpt(name)} may scale its numbers. Multiply that in, and name the "
            "column 'coefficient'.",
        )


@attrs.frozen
class Column:
    """A name, and a value for each term. A missing value is None or empty."""

    name: str
    values: Sequence[Any]
    role: Role = attrs.field(
        default=attrs.Factory(lambda self: role_of(self.name), takes_self=True)
    )

    @property
    def varies(self) -> bool:
        return any(value != self.values[0] for value in self.values)

    @property
    def is_numeric(self) -> bool:
        filled = [value for value in self.values if value not in _PLACEHOLDERS]
        return bool(filled) and all(_values.quantity(value) is not None for value in filled)

    @property
    def counts_rows(self) -> bool:
        texts = [str(value) for value in self.values]
        return any(texts == [str(i + start) for i in range(len(texts))] for start in (0, 1))


def read_columns(
    columns: list[Column], locate: Callable[[Sequence[Any]], Lines], heading: int | None = None
) -> list[Entry]:
    """Reads the terms, given a way to find the Paulis' lines, and the line of the names."""
    _source.check_count(len(columns[0].values))
    written = _pauli_column(columns, heading)
    lines = locate(written.values)
    names = {column.name.lower() for column in columns}
    others = [_by_content(column, written, names) for column in columns if column is not written]
    real = _coefficient_column(others, heading)
    others = [column for column in others if column is not real]
    check_unscaled(real.name, heading)
    places = [column for column in others if column.role is Role.QUBITS]
    scalars = [column for column in others if column.role in _SCALARS]
    entries = []
    for row, line in enumerate(lines):
        pauli = _pauli(written.values[row], [column.values[row] for column in places], line)
        coefficient, unit = _values.coefficient(real.values[row], line)
        entry = Entry(pauli, coefficient, line, unit)
        for column in scalars:
            entry = _SCALARS[column.role](entry, column, column.values[row])
        entries.append(entry)
    for column in others:
        if column.role not in (Role.QUBITS, Role.NOTE, *_SCALARS):
            _check_idle(column, entries)
    return entries


def _pauli_column(columns: list[Column], line: int | None) -> Column:
    def holds_paulis(column: Column) -> bool:
        first = next((value for value in column.values if value not in (None, "")), "")
        return _values.pauli(first, line) is not None and (bool(first) or column.role is Role.PAULI)

    named = [column for column in columns if column.role is Role.PAULI]
    found = [column for column in columns if holds_paulis(column)]
    found = [c for c in found if c.role not in (Role.QUBITS, Role.NOTE, Role.SETTING)] or found
    if len(found) > 1:
        raise _values.both(found[0].name, found[1].name, line)
    if not found and not named:
        raise FormatError(line, "no column holds Paulis such as XIZ. Name that one 'pauli'.")
    return (found or named)[0]


def _by_content(column: Column, paulis: Column, names: set[str]) -> Column:
    """A column whose name says little may show its role by what it holds."""
    if column.role is Role.QUBITS and _counts_letters(column, paulis):
        return attrs.evolve(column, role=Role.NOTE)
    if column.role not in (Role.OTHER, Role.INDEX):
        return column
    if all(isinstance(value, str) and _spellings.is_unit(value) for value in column.values):
        return attrs.evolve(column, role=Role.UNIT)
    if all(value in ("+", "-") for value in column.values) and "+" in column.values:
        return attrs.evolve(column, role=Role.SIGN)
    if column.name.lower() in ("i", "j", "k", "l") and all(map(_is_index, column.values)):
        is_row_number = "j" not in names and column.counts_rows and len(str(paulis.values[0])) > 1
        return column if is_row_number else attrs.evolve(column, role=Role.QUBITS)
    return column


def _counts_letters(column: Column, paulis: Column) -> bool:
    """Whether a column of qubits gives the size of each label, or its weight."""
    labels = [str(label).upper() for label in paulis.values]
    counts = [str(value) for value in column.values]
    if len(labels[0]) < 2 or column.name.lower() != "qubits":
        return False
    sizes = [str(len(label)) for label in labels]
    return counts in (sizes, [str(len(label) - label.count("I")) for label in labels])


def _is_index(value: Any) -> bool:
    return value in _PLACEHOLDERS or str(value).isdigit()


def _coefficient_column(columns: list[Column], line: int | None) -> Column:
    named = [column for column in columns if column.role is Role.COEFFICIENT]
    if len(named) > 1:
        raise _values.both(named[0].name, named[1].name, line)
    unnamed = (column for column in columns if column.role is Role.OTHER and column.is_numeric)
    found = named or list(unnamed)
    if len(found) != 1:
        names = ", ".join(excerpt(column.name) for column in columns[:6]) or "no others"
        raise FormatError(
            line,
            f"its coefficient is ambiguous or missing: beside the Paulis it has {names}. Name "
            "one column 'coefficient' (or two 'real' and 'imag').",
        )
    return found[0]


def _pauli(value: Any, places: list[Any], line: int | None) -> Pauli:
    pauli = _values.pauli(value, line)
    if pauli is None:
        raise FormatError(line, f"{excerpt(value)} is not a Pauli such as XIZ or X0 Z2. Mend it.")
    if not places:
        return pauli
    qubits: list[Qubit] = []
    for place in places:
        found = [] if place in _PLACEHOLDERS else _values.qubits(place)
        if found is None:
            raise FormatError(line, f"{excerpt(place)} is not a list of qubits such as [0, 2].")
        qubits += found
    return on_qubits(pauli, qubits, line)


def on_qubits(pauli: Pauli, qubits: list[Qubit], line: int | None) -> Pauli:
    """Gives each letter its qubit. Where the Pauli says so already, the two must agree."""
    if isinstance(pauli, str):
        if len(qubits) == len(pauli):
            return _spellings.factors(list(zip(qubits, pauli, strict=True)), line)
        if not qubits and not pauli.strip("I"):
            return {}
        letters: dict[Qubit, str] = dict(enumerate(pauli))
    else:
        letters = dict(pauli)
    support = {qubit for qubit, letter in letters.items() if letter != "I"}
    if set(qubits) in (support, set(letters)):
        return letters
    if isinstance(pauli, str):
        mirrored: dict[Qubit, str] = dict(enumerate(reversed(pauli)))
        if set(qubits) == {qubit for qubit, letter in mirrored.items() if letter != "I"}:
            return mirrored
    raise FormatError(
        line,
        f"the Pauli {excerpt(pauli)} does not fit its qubits, {excerpt(qubits)}. List one qubit "
        "for each letter.",
    )


def _add_imaginary(entry: Entry, column: Column, value: Any) -> Entry:
    part = 0 if value is None else _values.coefficient(value, entry.line)[0]
    return attrs.evolve(entry, coefficient=entry.coefficient + 1j * part) if part else entry


def _set_unit(entry: Entry, column: Column, value: Any) -> Entry:
    unit = " ".join(filter(None, [entry.unit, str(value or "")]))
    return Entry(entry.pauli, entry.coefficient, entry.line, unit)


def _apply_sign(entry: Entry, column: Column, value: Any) -> Entry:
    sign = {"+": 1, "1": 1, "+1": 1, "1.0": 1, "-": -1, "-1": -1, "-1.0": -1}.get(str(value))
    if sign is None or entry.coefficient.real < 0:
        raise FormatError(
            entry.line,
            f"the sign {excerpt(value)} is not + or - beside a magnitude. Put the sign on the "
            f"coefficient, and delete {excerpt(column.name)}.",
        )
    return attrs.evolve(entry, coefficient=sign * entry.coefficient)


def _refuse_factor(entry: Entry, column: Column, value: Any) -> Entry:
    neutral = 0 if "phase" in column.name.lower() else 1
    if value not in _PLACEHOLDERS and _values.quantity(value) != (neutral, ""):
        raise FormatError(
            entry.line,
            f"its {excerpt(column.name)} of {excerpt(value)} may or may not be part of the "
            "coefficient. Multiply it in if it is not, and delete it.",
        )
    return entry


_SCALARS = {
    Role.IMAGINARY: _add_imaginary,
    Role.UNIT: _set_unit,
    Role.SIGN: _apply_sign,
    Role.FACTOR: _refuse_factor,
}


def _check_idle(column: Column, entries: list[Entry]) -> None:
    """A column may be passed over only if it cannot change the Hamiltonian."""
    name, values = excerpt(column.name), column.values
    if column.role is Role.OTHER and all(map(_lists_qubits, values, entries)):
        raise _unaccounted(column, entries[0].line)
    if not column.varies or _gives_weights(column, entries):
        return
    if column.role is Role.INDEX and len(set(map(str, values))) == len(values):
        return
    row = _first_told_apart(column, entries)
    if row is not None:
        raise FormatError(
            entries[row].line,
            f"the column {name} tells two Hamiltonians apart, and here is {excerpt(values[row])}. "
            "Keep the rows of one, or delete the column if all rows add up.",
        )
    if column.role is Role.OTHER and _holds_numbers(column) and not column.counts_rows:
        row = next(i for i, value in enumerate(values) if value != values[0])
        raise _unaccounted(column, entries[row].line)


def _unaccounted(column: Column, line: int | None) -> FormatError:
    return FormatError(
        line,
        f"the column {excerpt(column.name)} holds numbers that may change the terms. Name it "
        "'qubits' if it lists them, or 'note' if it can be passed over.",
    )


def _lists_qubits(value: Any, entry: Entry) -> bool:
    """Whether the value has a qubit's number for each letter of a label."""
    if not isinstance(entry.pauli, str) or isinstance(value, float) or "." in str(value):
        return False
    qubits = _values.qubits(value) or []
    return len(qubits) == len(entry.pauli) and all(isinstance(qubit, int) for qubit in qubits)


def _gives_weights(column: Column, entries: list[Entry]) -> bool:
    def weight(pauli: Pauli) -> int:
        letters = pauli if isinstance(pauli, str) else "".join(pauli.values())
        return len(letters) - letters.count("I")

    pairs = zip(column.values, entries, strict=True)
    return all(str(value) == str(weight(entry.pauli)) for value, entry in pairs)


def _first_told_apart(column: Column, entries: list[Entry]) -> int | None:
    """The first row of a second Hamiltonian, or a row that repeats a term of the first."""
    values = column.values
    if column.role in (Role.SETTING, Role.COUNT) or column.name.lower() == "hamiltonian":
        return next(row for row, value in enumerate(values) if value != values[0])
    first_rows: dict[object, int] = {}
    for row, entry in enumerate(entries):
        first = first_rows.setdefault(entry.key, row)
        if first != row and (values[first] != values[row] or column.role is Role.INDEX):
            return row
    return None


def _holds_numbers(column: Column) -> bool:
    """Coefficients, or lists of qubits."""
    filled = (str(value) for value in column.values if value not in _PLACEHOLDERS)
    return column.is_numeric or all(re.fullmatch(r"[-\dqQ\s,;'\[\]()]+", text) for text in filled)
