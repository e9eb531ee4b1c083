"""Hamiltonians in JSON: pairs, a mapping, parallel lists, or Cirq's own."""

import json
import re
from collections.abc import Iterator
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_hamtest.files import _source
from cirq_hamtest.files._source import Entry, FormatError, Listing, excerpt
from cirq_hamtest.files._tables import COEFFICIENT_NAMES

MAX_DEPTH = 32

_PAULI_NAMES = ("hamiltonian", "operator", "terms", "paulis", "labels", "pauli", "label")
_COUNT_NAMES = ("num_qubits", "n_qubits")
# Only these are built from a file, whatever else Cirq's JSON can name.
_CIRQ_TYPES = re.compile(
    r"Pauli(Sum|String)|_Pauli[XYZ]|(Line|Grid|Named)Qubit|complex|cirq_hamtest\.RegisterSum"
)


@attrs.frozen
class _Object:
    """A JSON object with its repeated keys kept, as they are repeated terms."""

    pairs: list[tuple[str, Any]]

    def find(self, names: tuple[str, ...]) -> Any:
        found = [(key, value) for key, value in self.pairs if key.lower() in names]
        if len(found) > 1:
            raise FormatError(
                None,
                f"it has both {found[0][0]!r} and {found[1][0]!r}, which is ambiguous. Keep one.",
            )
        return found[0][1] if found else None

    def __repr__(self) -> str:
        return repr(dict(self.pairs))


def read_json(text: str) -> Listing:
    _check_depth(text)
    try:
        value = json.loads(
            text, object_pairs_hook=_Object, parse_int=lambda n: int(n) if len(n) < 18 else float(n)
        )
    except json.JSONDecodeError as error:
        raise FormatError(error.lineno, f"it is not valid JSON: {error.msg}.") from None
    if isinstance(value, _Object) and value.find(("cirq_type",)):
        return _cirq(text)
    entries, line, position = [], 1, 0
    for pauli, coefficient in _pairs(value):
        # The parser keeps no positions, so each term is looked for after the one before.
        key = json.dumps(pauli) if isinstance(pauli, str) else "{"
        if (found := text.find(key, position)) >= 0:
            line, position = line + text.count("\n", position, found), found + 1
        else:
            position = len(text)
        at = line if found >= 0 else None
        entries.append(Entry(_pauli(pauli, at), _coefficient(coefficient, at), at))
        _source.check_count(len(entries))
    return Listing(entries, _stated_qubits(value))


def _check_depth(text: str) -> None:
    bare = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    characters = np.frombuffer(re.sub(r"[^\[\]{}]+", "", bare).encode(), np.uint8)
    steps = np.where(np.isin(characters, list(b"[{")), np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise FormatError(None, f"its JSON is nested deeper than the limit of {MAX_DEPTH}.")


def _pairs(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, _Object):
        paulis, coefficients = value.find(_PAULI_NAMES), value.find(COEFFICIENT_NAMES)
        if paulis is None:
            yield from (pair for pair in value.pairs if pair[0].lower() not in _COUNT_NAMES)
        elif coefficients is None:
            yield from _pairs(paulis)
        elif not isinstance(paulis, list):
            yield paulis, coefficients
        elif isinstance(coefficients, list) and len(coefficients) == len(paulis):
            yield from zip(paulis, coefficients, strict=True)
        else:
            raise FormatError(None, f"its {len(paulis)} Paulis do not have one coefficient each.")
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, _Object):
                yield from _pairs(item)
            elif isinstance(item, list) and len(item) == 2:
                yield (item[1], item[0]) if _as_number(item[0]) is not None else (item[0], item[1])
            else:
                raise FormatError(None, f'{excerpt(item)} is not a pair such as ["XIZ", 0.5].')
    else:
        raise FormatError(None, f"{excerpt(value)} is not a list or a mapping of terms.")


def _pauli(value: Any, line: int | None) -> str | _source.Factors:
    if isinstance(value, _Object):
        found = _source.indexed(" ".join(f"{letter}{index}" for index, letter in value.pairs), line)
        if found is not None and len(found) == len(value.pairs):
            return found
    elif (
        isinstance(value, str)
        and (pauli := _source.pauli(value, line) if value else {}) is not None
    ):
        return pauli
    raise FormatError(
        line,
        f"{excerpt(value)} is not a Pauli such as XIZ. Terms go under the key 'paulis' or "
        "'hamiltonian'.",
    )


def _as_number(value: Any) -> complex | None:
    if isinstance(value, _Object):
        value = [value.find(("real", "re")), value.find(("imag", "im")) or 0]
    parts = value if isinstance(value, list) and len(value) == 2 else [value, 0]
    if all(type(part) in (int, float) for part in parts):
        return complex(*parts)
    return _source.number(value) if isinstance(value, str) else None


def _coefficient(value: Any, line: int | None) -> complex:
    if (coefficient := _as_number(value)) is None:
        raise FormatError(line, f"the coefficient {excerpt(value)} is not a number.")
    return coefficient


def _stated_qubits(value: Any) -> int | None:
    if not isinstance(value, _Object):
        return None
    if (count := value.find(_COUNT_NAMES)) is None:
        return _stated_qubits(value.find(("hamiltonian", "operator"))) or _stated_qubits(
            value.find(("data",))
        )
    if (number := _as_number(count)) is None or not number.real >= 1 or number.real % 1:
        raise FormatError(None, f"its number of qubits, {excerpt(count)}, is not 1 or more.")
    return int(number.real)


def _cirq(text: str) -> Listing:
    def resolve(name: str) -> Any:
        if not _CIRQ_TYPES.fullmatch(name):
            raise FormatError(
                None,
                f"it holds Cirq's type {excerpt(name)}. Save a PauliSum with numeric coefficients.",
            )
        return next(filter(None, (resolver(name) for resolver in cirq.DEFAULT_RESOLVERS)))

    _source.check_count(text.count("]") // 8)
    try:
        total = cirq.PauliSum.wrap(cirq.read_json(json_text=text, resolvers=[resolve]))  # type: ignore[list-item]
        entries = [
            Entry({q: str(p) for q, p in term.items()}, complex(term.coefficient), None)
            for term in total
        ]
    except FormatError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise FormatError(None, f"it is not a valid Cirq PauliSum ({excerpt(error)}).") from None
    return Listing([*entries, Entry(dict.fromkeys(total.qubits, "I"), 0, None)])
