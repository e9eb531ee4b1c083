"""Terms from named columns, whether of a table or of records. Each column is accounted for."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry, Pauli, Qubit
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _values
from cirq_hamtest.files.readers._roles import PLACEHOLDERS, Column, Role, check_unscaled

Lines = Sequence[int | None]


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
    places.sort(
        key=lambda column: (column.name.lower().rstrip("0123456789"), len(column.name), column.name)
    )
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
        if column.role not in (Role.QUBITS, *_SCALARS):
            _check_idle(column, entries)
    _check_no_qubits([column for column in others if column.role is Role.OTHER], entries)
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
        # Beside single letters that differ, 0, 1, 2 may number the rows or the qubits.
        labels = [str(label) for label in paulis.values]
        repeats_a_letter = max(map(len, labels)) == 1 and len(set(labels)) < len(labels)
        if "j" in names or repeats_a_letter or not column.counts_rows:
            return attrs.evolve(column, role=Role.QUBITS)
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
    return value in PLACEHOLDERS or str(value).isdigit()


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
        found = [] if place in PLACEHOLDERS else _values.qubits(place)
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
    if value not in PLACEHOLDERS and _values.quantity(value) != (neutral, ""):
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
    if "weight" in column.name.lower():
        if _gives_weights(column, entries):
            return
        if not column.varies:
            _refuse_factor(entries[0], column, values[0])
    if _may_list_qubits(column, entries):
        raise _unaccounted(column, entries[0].line)
    if not column.varies or (column.role is Role.NOTE and column.is_numeric):
        return
    if column.role is Role.INDEX and len(set(map(str, values))) == len(values):
        return
    if _gives_weights(column, entries):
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


def _may_list_qubits(column: Column, entries: list[Entry]) -> bool:
    if column.role is Role.OTHER:
        is_suspect = True
    elif column.role is Role.TAG:
        is_suspect = any(len(entry.pauli) > 1 for entry in entries)
    else:
        is_suspect = column.name.lower() == "index" and not column.counts_rows
    return is_suspect and all(map(_lists_qubits, column.values, entries))


def _check_no_qubits(columns: list[Column], entries: list[Entry]) -> None:
    """Refuses unknown columns that between them have a qubit for each letter."""
    indices = [column for column in columns if all(map(_is_index, column.values))]
    if len(indices) < 2:
        return
    rows = zip(*(column.values for column in indices), strict=True)
    lists = ([value for value in row if value not in PLACEHOLDERS] for row in rows)
    if all(map(_lists_qubits, lists, entries)):
        raise _unaccounted(indices[0], entries[0].line)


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
    if column.role in (Role.SETTING, Role.COUNT) or column.name.lower() in ("hamiltonian", "id"):
        return next(row for row, value in enumerate(values) if value != values[0])
    first_rows: dict[object, int] = {}
    repeats = []
    for row, entry in enumerate(entries):
        first = first_rows.setdefault(entry.key, row)
        if first != row and (values[first] != values[row] or column.role is Role.INDEX):
            repeats.append(row)
    names_each_row = len(first_rows) > 1 and len(set(map(str, values))) == len(values)
    # The parts of one sum, such as hopping and interaction, may share a few terms.
    names_parts = column.role in (Role.TAG, Role.NOTE) and 3 * len(repeats) < len(entries)
    if column.role is Role.NOTE and len(repeats) < 2:
        return None
    return None if not repeats or names_each_row or names_parts else repeats[0]


def _holds_numbers(column: Column) -> bool:
    """Coefficients, or lists of qubits."""
    filled = (str(value) for value in column.values if value not in PLACEHOLDERS)
    return column.is_numeric or all(re.fullmatch(r"[-\dqQ\s,;'\[\]()]+", text) for text in filled)
