"""Terms from named columns, whether of a table or of records."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from cirq_hamtest.files import _source, _warnings
from cirq_hamtest.files._listing import Entry, Pauli, Qubit
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _unused_columns, _values
from cirq_hamtest.files.readers._roles import (
    PLACEHOLDERS,
    USUAL_NAMES,
    Column,
    Role,
    check_unscaled,
)

Lines = Sequence[int | None]

_SIGNS = {"+": 1, "1": 1, "+1": 1, "1.0": 1, "-": -1, "-1": -1, "-1.0": -1}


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
    paulis = [_pauli(value, line) for value, line in zip(written.values, lines, strict=True)]
    entries = []
    for row, pauli in enumerate(_placed(paulis, places, lines)):
        coefficient, unit = _values.coefficient(real.values[row], lines[row])
        entries.append(Entry(pauli, coefficient, lines[row], unit))
    for column in others:
        if column.role in _SCALARS:
            entries = _SCALARS[column.role](entries, column)
    unused = [column for column in others if column.role not in (Role.QUBITS, *_SCALARS)]
    _unused_columns.check(unused, entries)
    return entries


def _usual(columns: list[Column], role: Role) -> list[Column]:
    """The columns with a usual name for the role, or failing those, all of them."""
    return [column for column in columns if column.name.lower() in USUAL_NAMES[role]] or columns


def _pauli_column(columns: list[Column], line: int | None) -> Column:
    def holds_paulis(column: Column) -> bool:
        first = next((value for value in column.values if value not in (None, "")), "")
        return _values.pauli(first, line) is not None and (bool(first) or column.role is Role.PAULI)

    named = [column for column in columns if column.role is Role.PAULI]
    found = [column for column in columns if holds_paulis(column)]
    found = [c for c in found if c.role not in (Role.QUBITS, Role.NOTE, Role.SETTING)] or found
    found = _usual(found, Role.PAULI)
    if len(found) > 1:
        raise _values.both(found[0].name, found[1].name, line)
    if not found and not named:
        raise FormatError(line, "no column holds Paulis such as XIZ. Name that one 'pauli'.")
    return (found or named)[0]


def _by_content(column: Column, paulis: Column, names: set[str]) -> Column:
    """A column whose name says little may show its role by what it holds."""
    if column.role is Role.QUBITS and (
        _counts_letters(column, paulis) or _numbers_sites_from_one(column, paulis)
    ):
        return attrs.evolve(column, role=Role.NOTE)
    if column.name.lower() in ("bond", "edge", "pair") and all(
        str(value).isdigit() for value in column.values
    ):
        return attrs.evolve(column, role=Role.OTHER)  # One number names a bond, not its two qubits.
    if column.role not in (Role.OTHER, Role.INDEX):
        return column
    if all(isinstance(value, str) and _spellings.is_unit(value) for value in column.values):
        return attrs.evolve(column, role=Role.UNIT)
    if all(value in ("+", "-") for value in column.values) and "+" in column.values:
        return attrs.evolve(column, role=Role.SIGN)
    if column.name.lower() in ("i", "j", "k", "l") and all(
        map(_unused_columns.is_index, column.values)
    ):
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


def _numbers_sites_from_one(column: Column, paulis: Column) -> bool:
    """Whether it only repeats where whole labels act, as "1 3" does beside XIZ."""
    labels = [str(label).upper() for label in paulis.values]
    width = len(labels[0])
    if width < 2 or any(len(label) != width or label.strip("IXYZ") for label in labels):
        return False
    # Without an I the labels may be sparse, and without the last site they may run right to left.
    if not any("I" in label for label in labels) or all(label[-1] == "I" for label in labels):
        return False
    return all(
        ([] if cell in PLACEHOLDERS else _values.qubits(cell))
        == [site for site, letter in enumerate(label, 1) if letter != "I"]
        for cell, label in zip(column.values, labels, strict=True)
    )


def _coefficient_column(columns: list[Column], line: int | None) -> Column:
    named = [column for column in columns if column.role is Role.COEFFICIENT]
    named = _usual(named, Role.COEFFICIENT)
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


def _pauli(value: Any, line: int | None) -> Pauli:
    pauli = _values.pauli(value, line)
    if pauli is None:
        raise FormatError(line, f"{excerpt(value)} is not a Pauli such as XIZ or X0 Z2. Mend it.")
    return pauli


def _placed(paulis: list[Pauli], places: list[Column], lines: Lines) -> list[Pauli]:
    """The Paulis on the qubits that the columns give, unless those are about something else."""
    if not places:
        return paulis
    placed, errors = [], []
    for row, pauli in enumerate(paulis):
        try:
            qubits = _qubits([column.values[row] for column in places], lines[row])
            placed.append(on_qubits(pauli, qubits, lines[row]))
        except FormatError as error:
            errors.append(error)
    if not errors:
        return placed
    if _need_qubits(paulis, places, fits_some=bool(placed)):
        raise errors[0]
    _warnings.add(
        errors[0].line,
        f"the column {excerpt(places[0].name)} does not give one qubit for each letter, and is "
        "not used. Mend it if it lists the qubits, or else name it 'note'.",
    )
    return paulis


def _need_qubits(paulis: list[Pauli], places: list[Column], fits_some: bool) -> bool:
    """Whether the labels are incomplete alone, so that a row which does not fit is a mistake."""
    labels = [pauli for pauli in paulis if isinstance(pauli, str)]
    if len({len(label) for label in labels}) > 1:
        return True
    # A label with an I spells out its idle qubits, and numbered factors name their own.
    is_complete = not labels or any("I" in label for label in labels)
    is_named_so = any(column.name.lower() in ("qubits", "wires", "qargs") for column in places)
    return is_named_so and fits_some and not is_complete


def _qubits(cells: list[Any], line: int | None) -> list[Qubit]:
    qubits: list[Qubit] = []
    for cell in cells:
        found = [] if cell in PLACEHOLDERS else _values.qubits(cell)
        if found is None:
            raise FormatError(line, f"{excerpt(cell)} is not a list of qubits such as [0, 2].")
        qubits += found
    return qubits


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


def _add_imaginary(entries: list[Entry], column: Column) -> list[Entry]:
    added = []
    for entry, value in zip(entries, column.values, strict=True):
        part = 0 if value is None else _values.coefficient(value, entry.line)[0]
        added.append(Entry(entry.pauli, entry.coefficient + 1j * part, entry.line, entry.unit))
    return added


def _set_units(entries: list[Entry], column: Column) -> list[Entry]:
    """An empty cell has the unit of the first that is filled, as in a merged cell."""
    default = next((value for value in column.values if value not in PLACEHOLDERS), "")
    with_units = []
    for entry, value in zip(entries, column.values, strict=True):
        stated = default if value in PLACEHOLDERS else value
        unit = " ".join(filter(None, [entry.unit, str(stated)]))
        with_units.append(Entry(entry.pauli, entry.coefficient, entry.line, unit))
    return with_units


def _apply_signs(entries: list[Entry], column: Column) -> list[Entry]:
    """Signs go with magnitudes. Beside coefficients that have their own, they are not used."""
    signs = [_SIGNS.get(str(value), 0) for value in column.values]
    pairs = list(zip(entries, signs, strict=True))
    if all(sign and entry.coefficient.real >= 0 for entry, sign in pairs):
        return [attrs.evolve(entry, coefficient=sign * entry.coefficient) for entry, sign in pairs]
    for row, (entry, sign) in enumerate(pairs):
        if not sign or sign * entry.coefficient.real < 0:
            _warnings.add(
                entry.line,
                f"the sign {excerpt(column.values[row])} is not + or - beside a magnitude, so "
                f"{excerpt(column.name)} is not used. Put each sign on its coefficient, and "
                "delete the column.",
            )
            break
    return entries


_SCALARS = {Role.IMAGINARY: _add_imaginary, Role.UNIT: _set_units, Role.SIGN: _apply_signs}
