"""Paulis on few of many qubits, and the lattice that they span."""

import functools
import itertools
from collections.abc import Iterable, Sequence

import attrs
import networkx as nx
import numpy as np

from cirq_hamtest.paulis._labels import to_labels


@attrs.frozen(eq=False, slots=False)
class LocalPaulis:
    """Paulis as lists of factors, so that their size does not grow with the lattice.

    Attributes:
        qubits: A row for each Pauli, ascending. Short rows are padded with `num_qubits`.
        letters: The factors' codes, padded with 0.
    """

    num_qubits: int
    qubits: np.ndarray
    letters: np.ndarray

    @classmethod
    def of_codes(cls, codes: np.ndarray) -> "LocalPaulis":
        width = max(int(np.count_nonzero(codes, axis=1).max(initial=0)), 1)
        qubits = np.argsort(codes == 0, axis=1, kind="stable")[:, :width]
        letters = np.take_along_axis(codes, qubits, axis=1).astype(np.uint8)
        return cls(codes.shape[1], np.where(letters, qubits, codes.shape[1]), letters)

    @classmethod
    def filling(cls, num_qubits: int, subsets: Sequence[Sequence[int]], size: int) -> "LocalPaulis":
        """Every Pauli that acts on exactly one of the subsets, which all have this size."""
        letters = np.array(list(itertools.product((1, 3, 2), repeat=size)), np.uint8)
        qubits = np.repeat(np.array(subsets, int).reshape(-1, size), len(letters), axis=0)
        return cls(num_qubits, qubits, np.tile(letters, (len(subsets), 1)))

    @classmethod
    def joined(cls, parts: Sequence["LocalPaulis"]) -> "LocalPaulis":
        size, width = parts[0].num_qubits, max(part.width for part in parts)
        pads = [((0, 0), (0, width - part.width)) for part in parts]
        pairs = list(zip(parts, pads, strict=True))
        qubits = [np.pad(part.qubits, pad, constant_values=size) for part, pad in pairs]
        letters = [np.pad(part.letters, pad) for part, pad in pairs]
        return cls(size, np.concatenate(qubits), np.concatenate(letters))

    def __len__(self) -> int:
        return len(self.qubits)

    def __getitem__(self, rows: np.ndarray | slice) -> "LocalPaulis":
        return LocalPaulis(self.num_qubits, self.qubits[rows], self.letters[rows])

    @property
    def width(self) -> int:
        return self.qubits.shape[1]

    @property
    def weights(self) -> np.ndarray:
        return np.count_nonzero(self.letters, axis=1)

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        codes = np.zeros((len(self), self.num_qubits + 1), np.uint8)
        np.put_along_axis(codes, self.qubits, self.letters, axis=1)
        return tuple(to_labels(codes[:, :-1]))

    def support(self, row: int) -> list[int]:
        return self.qubits[row, self.letters[row] > 0].tolist()

    def is_among(self, others: "LocalPaulis") -> np.ndarray:
        both = LocalPaulis.joined([self, others])
        factors = np.ascontiguousarray(4 * both.qubits + both.letters)
        names = factors.view(f"V{factors.itemsize * both.width}").ravel()
        return np.isin(names[: len(self)], names[len(self) :])

    def touches(self, qubits: Iterable[int]) -> np.ndarray:
        is_given = np.zeros(self.num_qubits + 1, bool)
        is_given[list(qubits)] = True
        return np.asarray(is_given[self.qubits].any(axis=1))

    def sums_by_qubit(self, sizes: np.ndarray) -> np.ndarray:
        """For each qubit, the sum of the sizes of the Paulis that touch it."""
        spread = np.repeat(sizes, self.width)
        return np.bincount(self.qubits.ravel(), spread, self.num_qubits + 1)[:-1]

    @functools.cached_property
    def graph(self) -> nx.Graph:
        """Joins the qubits that share a Pauli."""
        graph = nx.empty_graph(self.num_qubits)
        for row in np.unique(self.qubits, axis=0).tolist():
            graph.add_edges_from(itertools.combinations(sorted(set(row) - {self.num_qubits}), 2))
        return graph

    @property
    def degree(self) -> int:
        """The most qubits that any one shares a Pauli with."""
        return max(degree for _, degree in self.graph.degree)


def nearest(graph: nx.Graph, site: int, most: int, radius: int | None = None) -> list[int]:
    """The site itself, and then the others by their distance from it."""
    layers = itertools.islice(nx.bfs_layers(graph, site), None if radius is None else radius + 1)
    return list(itertools.islice(itertools.chain.from_iterable(layers), most))


def usual_strays(terms: LocalPaulis) -> LocalPaulis:
    """Outside `terms`: all on one or two qubits, and all on three that their graph connects."""
    size, graph = terms.num_qubits, terms.graph
    corners = ((q, *ends) for q in graph for ends in itertools.combinations(graph[q], 2))
    parts = [
        LocalPaulis.filling(size, [(qubit,) for qubit in range(size)], 1),
        LocalPaulis.filling(size, list(itertools.combinations(range(size), 2)), 2),
        LocalPaulis.filling(size, sorted({tuple(sorted(corner)) for corner in corners}), 3),
    ]
    every = LocalPaulis.joined(parts)
    return every[~every.is_among(terms)]
