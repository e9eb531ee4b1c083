"""The fields of a journal's line, checked. Damage raises a ValueError, TypeError or KeyError."""

import json
import re
import zlib
from typing import Any, TypeVar

T = TypeVar("T")

# An optional revision, an optional check's name, the round and the circuit.
_PLACE = re.compile(r"(r\d{1,9}/)?([^/]+/)?\d{1,9}\.\d{1,9}")
# The fields that say which shots a line holds. The others only describe their origin.
_SUMMED = "job", "place", "offset", "counts", "packed"
_KINDS = {str: "text", int: "a whole number", list: "a list", dict: "an object"}


def record_in(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(record, dict):
        raise TypeError("it is not a JSON object")
    return record


def of_type(record: dict[str, Any], name: str, kind: type[T]) -> T:
    if type(record[name]) is not kind:
        raise TypeError(f"its {name} is not {_KINDS[kind]}")
    return record[name]


def whole(record: dict[str, Any], name: str, least: int = 0) -> int:
    value = of_type(record, name, int)
    if not least <= value < 2**63:
        raise ValueError(f"its {name} is {value}")
    return value


def texts(record: dict[str, Any], name: str) -> list[str]:
    values = of_type(record, name, list)
    if not all(isinstance(value, str) for value in values):
        raise TypeError(f"its {name} are not all text")
    return values


def place(record: dict[str, Any]) -> str:
    value = of_type(record, "place", str)
    if not _PLACE.fullmatch(value):
        raise ValueError(f"{value!r} is no place in a run")
    return value


def checksum(record: dict[str, Any]) -> str:
    """The CRC-32 of a line's shots. Nothing else would notice a changed digit."""
    text = json.dumps([record.get(name) for name in _SUMMED], sort_keys=True)
    return f"{zlib.crc32(text.encode()):08x}"
