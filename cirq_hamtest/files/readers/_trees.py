"""Finding the terms in nested lists and mappings, whether from JSON or from a Python literal."""

import re
from collections.abc import Sequence
from typing import Any

import attrs

from cirq_hamtest.files import _source, _warnings
from cirq_hamtest.files._listing import Entry, Listing
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _columns, _expressions, _keys, _shapes, _values
from cirq_hamtest.files.readers._roles import Column, Role, role_of
from cirq_hamtest.files.readers._values import Object


def read_tree(value: Any, text: str, *, is_json: bool) -> Listing:
    """Reads the one Hamiltonian in a value. The text is searched for the terms' lines."""
    return _Walker(text, is_json).listing(value)


def _check_parts(sums: list[tuple[Any, Listing]], is_json: bool) -> None:
    """A list of mappings may be the groups of one sum, or a Hamiltonian for each setting.

    Only JSON is read as groups. In Python's syntax such a list is as often several printed sums.
    """
    lines = [part.entries[0].line for _, part in sums if part.entries]
    line = lines[-1] if lines else None
    terms = [frozenset(entry.key for entry in part.entries) for _, part in sums]
    are_mappings = all(isinstance(item, Object) for item, _ in sums)
    has_setting = are_mappings and Role.SETTING in _shapes.roles(sums[0][0])
    is_a_scan = has_setting and len(set(terms)) < len(terms)
    # What a part states of its qubits would be lost in the sum.
    has_own_qubits = any(part.qubit_order or part.label_qubits for _, part in sums)
    if is_a_scan or has_own_qubits or not are_mappings or not is_json:
        raise _shapes.second("its list has sums for items", line)
    _warnings.add(
        line,
        "it may hold more than one Hamiltonian: its list has sums for items, which are added up. "
        "Keep one, or put their terms in one list.",
    )


class _Walker:
    """Goes through a value in the order of its text, and so finds the line of each term."""

    def __init__(self, text: str, is_json: bool) -> None:
        self._text = text
        self._is_json = is_json
        self._position = 0
        self._line = 1
        self._quotes = "'\"" if text.count("'") > text.count('"') else "\"'"

    def listing(self, value: Any) -> Listing:
        if isinstance(value, Object):
            return self._mapping(value)
        if isinstance(value, list):
            return self._sequence(value)
        if isinstance(value, str) and re.search("[IXYZ]", value):
            line = self._locate(value)
            try:
                entries = _expressions.read_expression(value, 1)
            except FormatError as error:
                raise FormatError(line, str(error)) from None
            return Listing([attrs.evolve(entry, line=line) for entry in entries])
        raise FormatError(None, f"{excerpt(value)} is not a list or a mapping of terms.")

    def _locate(self, pauli: Any) -> int | None:
        """The parsers keep no positions, so each term is looked for after the one before."""
        if isinstance(pauli, str):
            keys = [f"{quote}{pauli}{quote}" for quote in self._quotes] + [pauli]
        else:
            keys = ["{"] if isinstance(pauli, Object) else []
        for key in keys:
            found = self._text.find(key, self._position, self._position + 100_000)
            if found >= 0:
                self._line += self._text.count("\n", self._position, found)
                self._position = found + 1
                return self._line
        self._position = len(self._text)
        return None

    def _columns(self, columns: list[Column]) -> Listing:
        if not columns or not columns[0].values:
            return Listing([])
        entries = _columns.read_columns(columns, lambda paulis: list(map(self._locate, paulis)))
        listing = Listing(entries)
        for column in columns:
            if column.role is Role.COUNT and not column.varies:
                listing = _keys.with_count(listing, column.values[0], None)
        return listing

    def _records(self, records: Sequence[Object], keys: Sequence[Any] = ()) -> Listing:
        _source.check_count(len(records))
        cells: dict[str, list[Any]] = {}
        for row, record in enumerate(records):
            _shapes.check_width(len(record.pairs))
            roles = [role_of(str(key)) for key, _ in record.pairs]
            seen = set()
            for (key, item), role in zip(record.pairs, roles, strict=True):
                # Records may differ in what they call the Pauli and the coefficient.
                is_main = role in (Role.PAULI, Role.COEFFICIENT) and roles.count(role) == 1
                name = role.name.lower() if is_main else str(key).lower()
                if name in seen:
                    raise _values.both(key, name, None)
                seen.add(name)
                if name not in cells:
                    _shapes.check_width(len(cells))
                    cells[name] = [None] * len(records)
                cells[name][row] = item
        columns = [Column(name, values) for name, values in cells.items()]
        if keys:
            is_index = all(str(key).isdigit() for key in keys)
            columns.append(Column("key", keys, Role.INDEX if is_index else Role.OTHER))
        return self._columns(columns)

    def _rows(self, names: list[Any], rows: list[Any], index: Any = None) -> Listing:
        _shapes.check_width(len(names))
        for row in rows:
            if not isinstance(row, list) or len(row) != len(names):
                raise FormatError(None, f"{excerpt(row)} does not have a value for each column.")
        columns = [Column(str(name), [row[i] for row in rows]) for i, name in enumerate(names)]
        if isinstance(index, list) and len(index) == len(rows):
            columns.append(Column("index", index))
        return self._columns(columns)

    def _sequence(self, items: list[Any]) -> Listing:
        _source.check_count(len(items))
        if not items:
            return Listing([])
        if _shapes.is_record(items[0]) and all(isinstance(item, Object) for item in items):
            return self._records(items)
        if isinstance(items[0], str) and len(items) in (2, 3):
            return Listing([self._term(items)])
        if _shapes.is_header(items[0]):
            return self._rows(items[0], items[1:])
        lists = _shapes.parallel_lists(items)
        if lists is not None:
            return self._columns(lists)
        entries = []
        sums: list[tuple[Any, Listing]] = []
        for item in items:
            if not isinstance(item, Object) and not _shapes.is_list_of_terms(item):
                entries.append(self._term(item))
                continue
            part = self.listing(item)
            if len(items) == 1:
                return part
            if len(part.entries) > 1 or not _shapes.is_one_term(item):
                sums.append((item, part))
            entries += part.entries
            _source.check_count(len(entries))
        if sums:
            _check_parts(sums, self._is_json)
        return Listing(entries)

    def _term(self, item: Any) -> Entry:
        """A Pauli and a coefficient in either order, perhaps with a list of qubits between."""
        is_pair = isinstance(item, list) and len(item) == 2
        if isinstance(item, list) and len(item) == 3 and any(isinstance(x, list) for x in item):
            return self._sparse_term(item)
        if not is_pair:
            raise FormatError(
                None, f'{excerpt(item)} is not a pair such as ["XIZ", 0.5], or ["XZ", [0, 2], 0.5].'
            )
        return self._entry(*(item if _values.quantity(item[0]) is None else item[::-1]))

    def _sparse_term(self, item: list[Any]) -> Entry:
        if isinstance(item[0], str) and _values.quantity(item[0]) is None:
            is_in_the_middle = isinstance(item[1], list)
            label, places, value = item if is_in_the_middle else (item[0], item[2], item[1])
        else:
            value, label, places = item
        entry = self._entry(label, value)
        qubits = _values.qubits(places)
        if qubits is None:
            raise FormatError(
                entry.line, f"{excerpt(places)} is not a list of qubits such as [0, 2]."
            )
        pauli = _columns.on_qubits(entry.pauli, qubits, entry.line)
        return Entry(pauli, entry.coefficient, entry.line, entry.unit)

    def _entry(self, written: Any, value: Any) -> Entry:
        line = self._locate(written)
        pauli = _values.pauli(written, line)
        if pauli is None:
            raise FormatError(
                line,
                f"{excerpt(written)} is not a Pauli such as XIZ. Mend it, or if it is other data, "
                "put the terms under the key 'paulis' or 'hamiltonian'.",
            )
        coefficient, unit = _values.coefficient(value, line)
        return Entry(pauli, coefficient, line, unit)

    def _mapping(self, value: Object) -> Listing:
        _source.check_count(len(value.pairs) - 1)
        roles = _shapes.roles(value)
        has_own_key = _shapes.has_terms_under_a_usual_key(value)
        if Role.COEFFICIENT in roles and not has_own_key and _shapes.is_record(value):
            return self._records([value])
        frame = None if has_own_key else self._frame(value, roles)
        if frame is not None:
            return frame
        paulis = _shapes.terms_key(value, roles)
        if paulis is None:
            return self._keyed_terms(value, roles)
        rest = [pair for pair in value.pairs if pair is not paulis]
        has_coefficients = Role.COEFFICIENT in roles and paulis[1] != [] and not has_own_key
        if has_coefficients or _shapes.is_list_of_text(paulis[1]):
            return self._parallel(paulis, rest)
        _shapes.check_alone(paulis[0], rest)
        return _keys.with_facts(self.listing(paulis[1]), rest)

    def _parallel(self, paulis: tuple[Any, Any], rest: list[tuple[Any, Any]]) -> Listing:
        name, written = paulis
        columns, facts = [Column(name, written, Role.PAULI)], []
        coefficients = _shapes.coefficients_key(rest)
        for key, item in rest:
            role = role_of(str(key))
            fits = (
                isinstance(written, list) and isinstance(item, list) and len(item) == len(written)
            )
            is_a_list = isinstance(item, list)
            is_needed = key is coefficients or (role is Role.IMAGINARY and is_a_list)
            if is_needed and not fits:
                raise FormatError(
                    None,
                    f"its Paulis under {excerpt(name)} do not have one coefficient each under "
                    f"{excerpt(key)}. Make them two lists of one length.",
                )
            if fits and not (role is Role.QUBITS and _shapes.is_register(item, written)):
                columns.append(Column(str(key), item, role))
            else:
                facts.append((key, item))
        if any(column.role is Role.COEFFICIENT for column in columns):
            # Any list may have this length by chance, so an unknown one only tells terms apart.
            columns = [
                attrs.evolve(c, role=Role.TAG) if c.role is Role.OTHER else c for c in columns
            ]
        _shapes.check_alone(name, facts)
        return _keys.with_facts(self._columns(columns), facts)

    def _frame(self, value: Object, roles: list[Role]) -> Listing | None:
        """Reads a table in any of the shapes that pandas saves, or returns None."""
        if len(value.pairs) <= _shapes.MAX_FIELDS:
            names, index, rows = (value.find((key,)) for key in ("columns", "index", "data"))
            rest = [pair for pair in value.pairs if pair[0] not in ("columns", "index", "data")]
            if isinstance(rows, list) and isinstance(names, list):
                return _keys.with_facts(self._rows(names, rows, index), rest)
            if isinstance(rows, list) and isinstance(index, list):
                series = self._rows(["coefficient"], [[row] for row in rows], index)
                return _keys.with_facts(series, rest)
        keys = [key for key, _ in value.pairs]
        items = [item for _, item in value.pairs]
        if not items or not all(isinstance(item, Object) and item.pairs for item in items):
            return None
        rows = [key for key, _ in items[0].pairs]
        if Role.COEFFICIENT in roles or (len(items) > 1 and _shapes.is_column_of_paulis(items)):
            for key, item in value.pairs:
                if [row for row, _ in item.pairs] != rows:
                    raise FormatError(
                        None, f"{excerpt(keys[0])} and {excerpt(key)} do not have the same rows."
                    )
            columns = [Column(str(k), [cell for _, cell in item.pairs]) for k, item in value.pairs]
            return self._columns([*columns, Column("index", rows)])
        is_keyed_by_pauli = _values.pauli(keys[0], None) and _values.quantity(items[0]) is None
        if _shapes.is_record(items[0]) or (
            is_keyed_by_pauli and Role.COEFFICIENT in _shapes.roles(items[0])
        ):
            return None if Role.PAULI in roles else self._records(items, keys)
        return None

    def _keyed_terms(self, value: Object, roles: list[Role]) -> Listing:
        """Reads a mapping from Paulis to coefficients, or the one value that holds terms."""
        terms, rest = [], []
        for pair, role in zip(value.pairs, roles, strict=True):
            is_container = isinstance(pair[1], list | Object) and _values.quantity(pair[1]) is None
            if (is_container and _shapes.holds_terms(pair[1])) or _shapes.is_fact(pair, role):
                rest.append(pair)
            else:
                terms.append(pair)
        holders = [pair for pair in rest if _shapes.holds_terms(pair[1])]
        if len(holders) > 1:
            raise _shapes.second(f"{excerpt(holders[0][0])} and {excerpt(holders[1][0])}", None)
        if holders:
            others = [pair for pair in value.pairs if pair is not holders[0]]
            return _keys.with_facts(self.listing(holders[0][1]), others)
        return _keys.with_facts(Listing([self._entry(key, item) for key, item in terms]), rest)
