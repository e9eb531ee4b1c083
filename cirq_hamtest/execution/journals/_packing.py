"""Counts as the fields of a line: readable if narrow or few, and packed bits otherwise."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np

from cirq_hamtest.counts._counts import Counts

# Counts stay readable where that costs little: 64 outcomes of 100 bits are a line of 7 kB. These
# are part of the journal's format.
_READABLE_WIDTH = 20
_READABLE_OUTCOMES = 64


def readable(counts: Counts) -> dict[str, Any]:
    return {"counts": counts.as_mapping()}


def compact(counts: Counts) -> dict[str, Any]:
    if counts.width <= _READABLE_WIDTH or len(counts.keys) <= _READABLE_OUTCOMES:
        return readable(counts)
    # The commonest outcomes come first, so that the long tail of ones need not be written.
    order = np.argsort(-counts.frequencies, kind="stable")
    frequencies = counts.frequencies[order]
    packed = {
        "width": counts.width,
        "outcomes": len(order),
        "repeats": frequencies[frequencies > 1].tolist(),
        "bits": base64.b64encode(np.packbits(counts.bits[order]).tobytes()).decode(),
    }
    return {"packed": packed}


def counts_in(line: dict[str, Any]) -> Counts:
    """Raises a ValueError, a KeyError or a TypeError if the line is damaged."""
    if "packed" not in line:
        counts = Counts.from_mapping(line["counts"])
        _check_total(line["counts"].values())
        return counts
    packed = line["packed"]
    width, outcomes, repeats = packed["width"], packed["outcomes"], packed["repeats"]
    if any(type(n) is not int or not 0 < n < 2**63 for n in (width, outcomes, *repeats)):
        raise ValueError("its width, outcomes and repeats must be whole numbers above 0")
    octets = np.frombuffer(base64.b64decode(packed["bits"], validate=True), np.uint8)
    if len(octets) != -(-width * outcomes // 8) or len(repeats) > outcomes:
        raise ValueError(f"it does not hold {outcomes:,} outcomes of {width} bits")
    _check_total([outcomes, *repeats])
    frequencies = np.ones(outcomes, np.int64)
    frequencies[: len(repeats)] = repeats
    bits = np.unpackbits(octets, count=width * outcomes).reshape(outcomes, width)
    return Counts.of(bits, frequencies)


def _check_total(frequencies: Iterable[int]) -> None:
    total = sum(frequencies)
    if not 0 < total < 2**63:
        raise ValueError(f"it holds {total} shots")
