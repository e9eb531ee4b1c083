"""The Paulis whose expectations the measured ones depend on, and their equations of motion.

A Pauli is here a number with its codes as digits in base 4, so a product is an XOR.
"""

import attrs
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from cirq_hamtest.analysis.dynamics.dense._base import AXIS_DECAY, Z
from cirq_hamtest.paulis._labels import to_bits

# The power of i in the product of two Paulis, by their codes.
_PHASES = np.array([[0, 0, 0, 0], [0, 0, 3, 1], [0, 1, 0, 3], [0, 3, 1, 0]], np.int8)


@attrs.frozen(eq=False)
class Block:
    """Paulis whose expectations evolve among themselves, under a sum of rates times generators.

    The rates are in the order of `RATES`: terms, three Pauli errors, relaxation, depolarising.

    Attributes:
        paulis: In ascending order.
        members: The indices of the rates that act here.
        stacked: Their generators, each above the next.
        flattened: The same, each as one column.
    """

    paulis: np.ndarray
    members: np.ndarray
    stacked: scipy.sparse.csr_array
    flattened: scipy.sparse.csr_array

    def __len__(self) -> int:
        return len(self.paulis)


def places(num_qubits: int) -> np.ndarray:
    """The value of each qubit's digit."""
    return 4 ** np.arange(num_qubits)


def digits(paulis: np.ndarray, num_qubits: int) -> np.ndarray:
    return paulis[..., None] // places(num_qubits) % 4


def measured_paulis(axes: np.ndarray, read: np.ndarray) -> np.ndarray:
    """For each row of axes, their product on each subset of the qubits that are read."""
    subsets = to_bits(np.arange(2 ** len(read)), len(read))
    return (axes * places(axes.shape[1]))[:, read] @ subsets.T


def blocks(codes: np.ndarray, measured: np.ndarray, most: int) -> list[Block] | None:
    """Everything that these Paulis depend on, or None if that is more than `most` Paulis."""
    reached = fresh = np.unique(measured)
    parts = []
    while len(fresh):
        if len(reached) > most:
            return None
        parts.append(_equations(codes, fresh))
        fresh = np.setdiff1d(parts[-1].sources, reached)
        reached = np.union1d(reached, fresh)
    entries = _Entries.joined(parts)
    rows, columns = np.searchsorted(reached, [entries.targets, entries.sources])
    graph = scipy.sparse.coo_array((np.ones(len(rows)), (rows, columns)), (len(reached),) * 2)
    count, names = csgraph.connected_components(graph, directed=False)
    return [_block(reached[names == name], entries, names[rows] == name) for name in range(count)]


@attrs.frozen(eq=False)
class _Entries:
    """Each says: d<target>/dt has the part factor * rate of the member * <source>."""

    members: np.ndarray
    targets: np.ndarray
    sources: np.ndarray
    factors: np.ndarray

    @classmethod
    def joined(cls, parts: list["_Entries"]) -> "_Entries":
        columns = zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


def _equations(codes: np.ndarray, paulis: np.ndarray) -> _Entries:
    terms, size = codes.shape
    own = digits(paulis, size)

    def entries(first: int, factors: np.ndarray, products: np.ndarray) -> _Entries:
        """`factors` is by Pauli and member. The source is the Pauli times the member's product."""
        pauli, member = np.nonzero(factors)
        sources = paulis[pauli] ^ products[member]
        return _Entries(first + member, paulis[pauli], sources, factors[pauli, member])

    # d<P>/dt = i <[T, P]>, which is 2 i <T P> if they anticommute.
    phases = _PHASES[codes, own[:, None]].sum(axis=2) % 4
    parts = [entries(0, np.array([0.0, -2, 0, 2])[phases], codes @ places(size))]
    itself = np.zeros(size, int)
    for number, code in enumerate(AXIS_DECAY):
        fades = np.where((own > 0) & (own != code), -0.5, 0)
        parts.append(entries(terms + number * size, fades, itself))
    relaxation = terms + len(AXIS_DECAY) * size
    parts.append(entries(relaxation, np.array([0, -0.5, -1, -0.5])[own], itself))
    parts.append(entries(relaxation, np.where(own == Z, 1.0, 0), Z * places(size)))
    parts.append(entries(relaxation + size, np.where(paulis, -1.0, 0)[:, None], itself))
    return _Entries.joined(parts)


def _block(paulis: np.ndarray, entries: _Entries, is_inside: np.ndarray) -> Block:
    size, factors = len(paulis), entries.factors[is_inside]
    members, which = np.unique(entries.members[is_inside], return_inverse=True)
    rows = np.searchsorted(paulis, entries.targets[is_inside])
    columns = np.searchsorted(paulis, entries.sources[is_inside])
    count = len(members)
    return Block(
        paulis,
        members,
        scipy.sparse.csr_array((factors, (which * size + rows, columns)), (count * size, size)),
        scipy.sparse.csr_array((factors, (rows * size + columns, which)), (size * size, count)),
    )
