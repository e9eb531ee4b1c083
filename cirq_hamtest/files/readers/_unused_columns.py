"""Whether a column that gives no part of a term could still change the Hamiltonian."""

import re
from typing import Any

from cirq_hamtest.files import _warnings
from cirq_hamtest.files._listing import Entry, Pauli
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _values
from cirq_hamtest.files.readers._roles import PLACEHOLDERS, Column, Role


def check(columns: list[Column], entries: list[Entry]) -> None:
    """Refuses the same terms at two settings, and warns of any other column that may matter."""
    for column in columns:
        _check_column(column, entries)
    _check_no_qubits([column for column in columns if column.role is Role.OTHER], entries)


def is_index(value: Any) -> bool:
    return value in PLACEHOLDERS or str(value).isdigit()


def _check_column(column: Column, entries: list[Entry]) -> None:
    name, values = excerpt(column.name), column.values
    if _gives_weights(column, entries):
        return
    if column.role is Role.FACTOR or ("weight" in column.name.lower() and not column.varies):
        _check_factors(column, entries)
        return
    if _may_list_qubits(column, entries):
        _warn_of_numbers(column, entries[0].line)
        return
    if not column.varies or (column.role is Role.NOTE and column.is_numeric):
        return
    if column.role is Role.INDEX and len(set(map(str, values))) == len(values):
        return
    row = _first_told_apart(column, entries)
    if row is not None and column.role is Role.SETTING and _is_a_scan(column, entries):
        raise FormatError(
            entries[row].line,
            f"the column {name} tells two Hamiltonians apart, and here is {excerpt(values[row])}. "
            "Keep the rows of one, or delete the column if all rows add up.",
        )
    if row is not None:
        _warnings.add(
            entries[row].line,
            f"the column {name} may tell two Hamiltonians apart, and here is "
            f"{excerpt(values[row])}. All rows are added up. Keep the rows of one, or delete the "
            "column.",
        )
        return
    is_unknown = column.role in (Role.OTHER, Role.COEFFICIENT)
    if is_unknown and _holds_numbers(column) and not column.counts_rows:
        row = next(i for i, value in enumerate(values) if value != values[0])
        _warn_of_numbers(column, entries[row].line)


def _is_a_scan(column: Column, entries: list[Entry]) -> bool:
    """Whether the same terms, two or more and once each, stand at two of the column's values."""
    terms_at: dict[str, list[object]] = {}
    for value, entry in zip(column.values, entries, strict=True):
        terms_at.setdefault(str(value), []).append(entry.key)
    sums = [frozenset(terms) for terms in terms_at.values() if len(set(terms)) == len(terms) > 1]
    return len(set(sums)) < len(sums)


def _check_factors(column: Column, entries: list[Entry]) -> None:
    neutral = 0 if "phase" in column.name.lower() else 1
    for entry, value in zip(entries, column.values, strict=True):
        if value not in PLACEHOLDERS and _values.quantity(value) != (neutral, ""):
            _warnings.add(
                entry.line,
                f"its {excerpt(column.name)} of {excerpt(value)} is left out. Multiply it in if "
                "it is not yet part of the coefficient, and delete it.",
            )
            return


def _warn_of_numbers(column: Column, line: int | None) -> None:
    _warnings.add(
        line,
        f"the column {excerpt(column.name)} holds numbers, which are left out. Name it 'qubits' "
        "if it lists them, or 'note' if it does not change the terms.",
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
    """Warns of unknown columns that between them have a qubit for each letter."""
    indices = [column for column in columns if all(map(is_index, column.values))]
    if len(indices) < 2:
        return
    rows = zip(*(column.values for column in indices), strict=True)
    lists = ([value for value in row if value not in PLACEHOLDERS] for row in rows)
    if all(map(_lists_qubits, lists, entries)):
        _warn_of_numbers(indices[0], entries[0].line)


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
    # The parts of one sum, such as hopping and interaction, may share up to a third of the rows.
    names_parts = column.role in (Role.TAG, Role.NOTE) and 3 * len(repeats) < len(entries)
    if column.role is Role.NOTE and len(repeats) < 2:
        return None
    return None if not repeats or names_each_row or names_parts else repeats[0]


def _holds_numbers(column: Column) -> bool:
    """Coefficients, or lists of qubits."""
    filled = (str(value) for value in column.values if value not in PLACEHOLDERS)
    return column.is_numeric or all(re.fullmatch(r"[-\dqQ\s,;'\[\]()]+", text) for text in filled)
