"""JSON as values, and Cirq's own JSON as terms."""

import json
import re
from collections import defaultdict
from typing import Any

import cirq
import numpy as np

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry, Listing
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings
from cirq_hamtest.files.readers._values import Object

# Only these are built from a file, whatever else Cirq's JSON can name.
_CIRQ_TYPES = re.compile(
    r"Pauli(Sum|String)|_Pauli[XYZ]|(Line|Grid|Named)Qubit|complex|cirq_hamtest\.RegisterSum"
)
_DECODER = json.JSONDecoder(
    object_pairs_hook=Object, parse_int=lambda text: int(text) if len(text) < 18 else float(text)
)
_NEXT_LINE = re.compile(r"[ \t]*\n\s*(?=[\[{])")


def decode(text: str) -> Any:
    """The value. Several values, a line each, make a list.

    Raises:
        json.JSONDecodeError: The text is not JSON.
    """
    _check_depth(text)
    values = []
    position = len(text) - len(text.lstrip())
    while True:
        value, position = _DECODER.raw_decode(text, position)
        values.append(value)
        _source.check_count(len(values))
        gap = _NEXT_LINE.match(text, position)
        if gap is None:
            break
        position = gap.end()
    rest = text[position:].lstrip()
    if rest:
        raise json.JSONDecodeError("Extra data", text, len(text) - len(rest))
    return values[0] if len(values) == 1 else values


def _check_depth(text: str) -> None:
    bare = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    characters = np.frombuffer(re.sub(r"[^\[\]{}]+", "", bare).encode(), np.uint8)
    steps = np.where(np.isin(characters, list(b"[{")), np.int8(1), np.int8(-1))
    _source.check_depth(np.cumsum(steps, dtype=np.int32).max(initial=0), None)


def read_cirq(text: str) -> Listing:
    _source.check_count(text.count("]") // 8)
    try:
        total = cirq.PauliSum.wrap(cirq.read_json(json_text=text, resolvers=[_resolve]))
        entries = [
            Entry({q: str(p) for q, p in term.items()}, complex(term.coefficient), None)
            for term in total
        ]
    except FormatError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, AssertionError) as error:
        raise FormatError(None, f"it is not a valid Cirq PauliSum ({excerpt(error)}).") from None
    return Listing([*entries, Entry(dict.fromkeys(total.qubits, "I"), 0, None)])


def _resolve(cirq_type: str) -> Any:
    if not _CIRQ_TYPES.fullmatch(cirq_type):
        raise FormatError(
            None,
            f"it holds Cirq's type {excerpt(cirq_type)}. Save a PauliSum with numeric "
            "coefficients.",
        )
    if cirq_type == "PauliSum":
        return _pauli_sum
    return next(filter(None, (resolver(cirq_type) for resolver in cirq.DEFAULT_RESOLVERS)))


def _pauli_sum(items: list[Any]) -> cirq.PauliSum:
    """Adds repeated terms, of which Cirq's own reader keeps only the last."""
    totals: dict[Any, complex] = defaultdict(complex)
    for pairs, coefficient in items:
        totals[frozenset(_spellings.factors(pairs, None).items())] += coefficient
    return cirq.PauliSum(cirq.LinearDict(totals))
