"""Stabilizer bases in a normal form whose syndromes and amplitudes are explicit."""

import functools
import itertools
import math
import random
from collections.abc import Iterator, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.paulis._dense import POWERS_OF_I


@attrs.frozen
class StabilizerBasis:
    """The states C|b>, where C is H on the pivots, S and CZ among them, then CNOTs out of them.

    Attributes:
        num_qubits: The width.
        pivots: The qubits that get an H.
        rows: A bit mask for each pivot. Its own bit asks for an S, another pivot's bit for a CZ
            (set in both rows), and any other bit for a CNOT onto that qubit.
    """

    num_qubits: int
    pivots: tuple[int, ...]
    rows: tuple[int, ...]

    @classmethod
    def bell(cls, pairs: int) -> "StabilizerBasis":
        """Qubit i paired with qubit pairs + i. A Pauli on the first half reads as (x, z)."""
        return cls(2 * pairs, tuple(range(pairs, 2 * pairs)), tuple(1 << i for i in range(pairs)))

    @classmethod
    def random(cls, num_qubits: int, rng: random.Random) -> "StabilizerBasis":
        """The basis that a uniformly random Clifford measures in.

        A basis is a subspace of X parts, in reduced echelon form, with a symmetric form on it.
        """
        (rank,) = rng.choices(range(num_qubits + 1), cum_weights=_rank_weights(num_qubits))
        span: dict[int, int] = {}
        while len(span) < rank:
            vector = rng.getrandbits(num_qubits)
            for pivot, row in span.items():
                vector ^= row if vector >> pivot & 1 else 0
            if vector:
                new = vector.bit_length() - 1
                span = {p: row ^ vector if row >> new & 1 else row for p, row in span.items()}
                span[new] = vector
        pivots = sorted(span)
        rows = {pivot: span[pivot] ^ 1 << pivot for pivot in pivots}
        for first, second in itertools.combinations_with_replacement(pivots, 2):
            if rng.getrandbits(1):
                rows[first] |= 1 << second
                rows[second] |= 1 << first
        return cls(num_qubits, tuple(pivots), tuple(rows.values()))

    def operations(self, qubits: Sequence[cirq.Qid], inverse: bool = False) -> list[cirq.Operation]:
        """The gates of C, or of its inverse."""
        operations = list(self._operations(qubits, cirq.S**-1 if inverse else cirq.S))
        return operations[::-1] if inverse else operations

    def _operations(self, qubits: Sequence[cirq.Qid], phase: cirq.Gate) -> Iterator[cirq.Operation]:
        pivots = set(self.pivots)
        links = [
            (pivot, other)
            for pivot, row in zip(self.pivots, self.rows, strict=True)
            for other in range(row.bit_length())
            if row >> other & 1
        ]
        yield from (cirq.H(qubits[pivot]) for pivot in self.pivots)
        yield from (phase(qubits[a]) for a, b in links if a == b)
        # Pairs with one sum modulo n are disjoint, so this order keeps the depth at n.
        for a, b in sorted(links, key=lambda link: sum(link) % self.num_qubits):
            if b in pivots and a < b:
                yield cirq.CZ(qubits[a], qubits[b])
        yield from (cirq.CNOT(qubits[a], qubits[b]) for a, b in links if b not in pivots)

    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The pivots, the other qubits, the symmetric form and the matrix of CNOTs."""
        size = -(-self.num_qubits // 8)
        octets = np.frombuffer(b"".join(r.to_bytes(size, "little") for r in self.rows), np.uint8)
        matrix = np.unpackbits(octets, bitorder="little").reshape(len(self.rows), 8 * size)
        pivots = np.array(self.pivots, int)
        others = np.array(sorted(set(range(self.num_qubits)) - set(self.pivots)), int)
        return pivots, others, matrix[:, pivots].astype(int), matrix[:, others].astype(int)

    def syndromes(self, codes: np.ndarray) -> np.ndarray:
        """The bits of b that each Pauli flips. Paulis act on the first qubits."""
        pivots, others, form, targets = self._parts()
        of_x, of_z = np.zeros((2, self.num_qubits, self.num_qubits), np.float32)
        of_x[np.ix_(pivots, pivots)] = form
        of_x[np.ix_(pivots, others)] = targets
        of_x[others, others] = of_z[pivots, pivots] = 1
        of_z[np.ix_(others, pivots)] = targets.T
        width = codes.shape[1]
        flips = (codes & 1) @ of_x[:width] + (codes >> 1) @ of_z[:width]
        return (flips.astype(np.int32) & 1).astype(np.uint8)

    def amplitudes(self, outcomes: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The matrix <y|C|b> over rows of bits b in `outcomes` and y in `states`."""
        pivots, others, form, targets = self._parts()
        y = states[:, pivots].astype(int)
        quarter_turns = ((y @ form) * y).sum(axis=1) + 2 * outcomes[:, pivots] @ y.T
        reached = (outcomes[:, None, others] == (states[:, others] + y @ targets) % 2).all(axis=2)
        return POWERS_OF_I[quarter_turns % 4] * reached * 2 ** (-len(pivots) / 2)


def count_bases(num_qubits: int) -> int:
    return math.prod(2**j + 1 for j in range(1, num_qubits + 1))


@functools.cache
def _rank_weights(num_qubits: int) -> list[float]:
    """The cumulative share of bases with 0, 1, ... pivots."""
    subspaces, counts = 1, []
    for rank in range(num_qubits + 1):
        counts.append(subspaces << rank * (rank + 1) // 2)
        subspaces = subspaces * (2 ** (num_qubits - rank) - 1) // (2 ** (rank + 1) - 1)
    return [total / count_bases(num_qubits) for total in itertools.accumulate(counts)]
