"""Histograms of measurement outcomes."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from cirq_hamtest._json import Serializable
from cirq_hamtest.paulis._labels import to_bits, to_numbers
from cirq_hamtest.paulis._packed import merge, pack, unpack

# Up to this width, outcomes are tallied in a table instead of being sorted. The table has 2^width
# entries, which is 512 kB here.
_TALLY_BITS = 16


@attrs.frozen(eq=False, repr=False)
class Counts(Serializable):
    """A histogram of measured bit strings. Its size does not grow with the shots.

    Attributes:
        width: The bits in an outcome.
        keys: The distinct outcomes, packed and sorted, with one row for each.
        frequencies: How often each came up, of shape (outcomes,).
    """

    width: int
    keys: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def of(cls, bits: np.ndarray, frequencies: np.ndarray | None = None) -> "Counts":
        """Tallies `bits`, of shape (rows, width). Each row is one shot, or `frequencies[row]`."""
        width = bits.shape[1]
        if frequencies is None:
            if width <= _TALLY_BITS:
                octets = np.packbits(bits, axis=1).astype(np.int32)
                numbers = octets @ (256 ** np.arange(octets.shape[1], dtype=np.int32))[::-1]
                return cls.from_dense(np.bincount(numbers >> -width % 8), width)
            frequencies = np.ones(len(bits), np.int64)
        seen = frequencies > 0
        return cls(width, *merge(pack(bits[seen]), frequencies[seen].astype(np.int64)))

    @classmethod
    def from_dense(cls, frequencies: np.ndarray, width: int) -> "Counts":
        """Reads the shots of every outcome, of shape (2^width,). The first bit is the highest."""
        seen = np.flatnonzero(frequencies)
        if width <= 8:
            # A key's first byte holds the outcome, so these keys are already sorted and distinct.
            keys = (seen << 8 - width).astype("<u8").view(np.uint64)
            return cls(width, keys[:, None], frequencies[seen].astype(np.int64))
        return cls.of(to_bits(seen, width), frequencies[seen])

    @classmethod
    def from_mapping(cls, counts: Mapping[str, int]) -> "Counts":
        """Reads {"0110": 3, ...}."""
        width = len(next(iter(counts), ""))
        if not width or any(len(bits) != width or bits.strip("01") for bits in counts):
            raise ValueError("Counts need bit strings of one length as keys, such as '0110'.")
        if any(type(count) is not int or count < 0 for count in counts.values()):
            raise ValueError("Counts must be whole numbers, 0 or more.")
        bits = np.frombuffer("".join(counts).encode(), np.uint8).reshape(-1, width) - ord("0")
        return cls.of(bits, np.array(list(counts.values())))

    @classmethod
    def total(cls, parts: Iterable["Counts"]) -> "Counts":
        """Adds histograms of one width."""
        first, *rest = parts
        if not rest:
            return first
        keys = np.concatenate([part.keys for part in (first, *rest)])
        frequencies = np.concatenate([part.frequencies for part in (first, *rest)])
        return cls(first.width, *merge(keys, frequencies))

    @functools.cached_property
    def shots(self) -> int:
        return int(self.frequencies.sum())

    @property
    def nonzero(self) -> int:
        """The shots in which any bit was 1."""
        return int(self.frequencies[self.keys.any(axis=1)].sum())

    @property
    def bits(self) -> np.ndarray:
        """The distinct outcomes, of shape (outcomes, width)."""
        return unpack(self.keys, self.width)

    @property
    def numbers(self) -> np.ndarray:
        """The distinct outcomes as integers, of shape (outcomes,)."""
        return to_numbers(self.bits)

    def flipped(self, mask: np.ndarray) -> "Counts":
        """XORs every outcome with `mask`, an array of bits of shape (width,)."""
        return Counts(self.width, *merge(self.keys ^ pack(mask[None]), self.frequencies))

    def as_mapping(self) -> dict[str, int]:
        outcomes = (row.tobytes().decode() for row in self.bits + ord("0"))
        return dict(zip(outcomes, self.frequencies.tolist(), strict=True))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Counts) and self.as_mapping() == other.as_mapping()

    def __repr__(self) -> str:
        return f"<{self.shots} shots of {self.width} bits, {len(self.keys)} distinct>"

    def _json_dict_(self) -> dict[str, Any]:
        return {"counts": self.as_mapping()}

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> "Counts":
        return cls.from_mapping(fields["counts"])


@attrs.frozen
class Sample(Serializable):
    """The syndromes of one circuit: each outcome XOR the outcome that H = 0 would give.

    Attributes:
        time: How long the box evolved.
        counts: The syndromes.
        basis: The index of the unbiased basis, for the MUB test.
    """

    time: float
    counts: Counts
    basis: int = 0
