"""Pauli operators and sparse states on any number of qubits, 64 bits to a word."""

from collections.abc import Sequence

import attrs
import numpy as np
import stim

from cirq_hamtest.paulis._dense import POWERS_OF_I, pauli_transform, signs
from cirq_hamtest.paulis._labels import to_bits
from cirq_hamtest.paulis._terms import Terms

# A dense transform leaves about this much in the coefficients that should be zero.
_ROUNDING = 1e-15


def pack(bits: np.ndarray) -> np.ndarray:
    rows, width = bits.shape
    octets = np.zeros((rows, 8 * max(1, -(-width // 64))), np.uint8)
    octets[:, : -(-width // 8)] = np.packbits(bits, axis=1)
    return octets.view(np.uint64)


def unpack(words: np.ndarray, width: int) -> np.ndarray:
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=1, count=width)


def merge(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorts packed keys, and adds up the values of those that are exactly equal."""
    if len(keys) < 2:
        return keys, values
    order = np.argsort(keys[:, 0], kind="stable") if keys.shape[1] == 1 else np.lexsort(keys.T)
    keys = keys[order]
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    starts = np.flatnonzero(is_first)
    return keys[starts], np.add.reduceat(values[order], starts)


def commutation_signs(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(-1) to the dot product of packed bit strings, broadcast over all axes but the last."""
    return signs(np.bitwise_xor.reduce(left & right, axis=-1))


@attrs.frozen(eq=False)
class PackedOperator:
    """The sum over rows of coefficient * X^x Z^z."""

    num_qubits: int
    x: np.ndarray
    z: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def from_terms(cls, terms: Terms) -> "PackedOperator":
        codes = terms.codes
        phases = POWERS_OF_I[np.count_nonzero(codes == 3, axis=1) % 4]
        return cls(terms.num_qubits, pack(codes & 1), pack(codes >> 1), phases * terms.coefficients)

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> "PackedOperator":
        num_qubits = len(matrix).bit_length() - 1
        masks, table = pauli_transform(matrix)
        row, z = np.nonzero(np.abs(table) > _ROUNDING)
        x_bits, z_bits = to_bits(masks[row], num_qubits), to_bits(z, num_qubits)
        return cls(num_qubits, pack(x_bits), pack(z_bits), table[row, z])

    def __len__(self) -> int:
        return len(self.coefficients)

    def conjugated(self, clifford: stim.Tableau, positions: Sequence[int]) -> "PackedOperator":
        """Returns C A C^-1, where this operator A acts on `positions` of the Clifford C."""
        x = np.zeros((len(self), -(-len(clifford) // 64)), np.uint64)
        z = x.copy()
        coefficients = self.coefficients.astype(complex)
        for words, image_of in ((self.x, clifford.x_output), (self.z, clifford.z_output)):
            for present, position in zip(unpack(words, self.num_qubits).T, positions, strict=True):
                rows = np.flatnonzero(present)
                image = image_of(position)
                image_x, image_z = (pack(bits[None]) for bits in image.to_numpy())
                phase = image.sign * 1j ** (int(np.bitwise_count(image_x & image_z).sum()) % 4)
                coefficients[rows] *= phase * commutation_signs(z[rows], image_x)
                x[rows] ^= image_x
                z[rows] ^= image_z
        return PackedOperator(len(clifford), x, z, coefficients)


@attrs.frozen(eq=False)
class SparseState:
    """The sum over rows of amplitude * |key>."""

    keys: np.ndarray
    amplitudes: np.ndarray

    def __len__(self) -> int:
        return len(self.amplitudes)

    def __add__(self, other: "SparseState") -> "SparseState":
        keys = np.concatenate([self.keys, other.keys])
        return SparseState(*merge(keys, np.concatenate([self.amplitudes, other.amplitudes])))

    def __getitem__(self, rows: slice | np.ndarray) -> "SparseState":
        return SparseState(self.keys[rows], self.amplitudes[rows])

    def times(self, operator: PackedOperator, factor: complex = 1) -> "SparseState":
        """Returns factor * operator * state."""
        keys = self.keys[:, None] ^ operator.x
        amplitudes = np.outer(factor * self.amplitudes, operator.coefficients)
        amplitudes *= commutation_signs(self.keys[:, None], operator.z)
        return SparseState(*merge(keys.reshape(-1, self.keys.shape[1]), amplitudes.ravel()))

    def pruned(self, budget: float) -> tuple["SparseState", float]:
        """Drops the smallest amplitudes, up to a norm of `budget`. Also returns that norm."""
        sizes = np.abs(self.amplitudes)
        order = np.argsort(sizes, kind="stable")
        dropped = np.sqrt(np.cumsum(sizes[order] ** 2))
        count = int(np.searchsorted(dropped, budget, side="right"))
        return self[order[count:]], float(dropped[count - 1]) if count else 0.0
