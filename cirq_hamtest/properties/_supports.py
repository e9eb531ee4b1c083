"""Properties that allow one fixed set of Paulis."""

import abc
import itertools
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.paulis._labels import (
    LETTERS,
    check_length,
    to_codes,
    to_label,
    to_labels,
    weights,
)

Qubits = Sequence[cirq.Qid]


class Property(Serializable):
    """A set of Hamiltonians. Distance from it is the l2 norm of the Pauli coefficients."""

    def check(self, qubits: Qubits) -> None:
        """Raises a ValueError if the property makes no sense on these qubits."""


class Support(Property, abc.ABC):
    """All Hamiltonians on a fixed set of Paulis, which always holds the identity."""

    @abc.abstractmethod
    def contains(self, codes: np.ndarray, qubits: Qubits) -> np.ndarray:
        """Whether each row of Pauli codes is allowed."""

    @abc.abstractmethod
    def size(self, qubits: Qubits) -> int:
        """The number of allowed Paulis, the identity included."""

    @abc.abstractmethod
    def codes(self, qubits: Qubits) -> np.ndarray:
        """The allowed Paulis other than the identity."""


@attrs.frozen
class KLocal(Support):
    """Every term acts on at most `k` qubits. `KLocal(0)` says that H = 0."""

    k: int = attrs.field(**_checks.checked(_checks.whole))

    def contains(self, codes: np.ndarray, qubits: Qubits) -> np.ndarray:
        return weights(codes) <= self.k

    def size(self, qubits: Qubits) -> int:
        return sum(math.comb(len(qubits), w) * 3**w for w in range(min(self.k, len(qubits)) + 1))

    def codes(self, qubits: Qubits) -> np.ndarray:
        sizes = range(1, min(self.k, len(qubits)) + 1)
        subsets = (s for size in sizes for s in itertools.combinations(range(len(qubits)), size))
        return _filling(subsets, len(qubits))

    def __str__(self) -> str:
        return f"{self.k}-local"


def _unit_paulis(paulis: Any) -> tuple[cirq.PauliString | str, ...]:
    units: list[cirq.PauliString | str] = []
    for pauli in [paulis] if isinstance(paulis, str | cirq.PauliString) else paulis:
        if isinstance(pauli, cirq.PauliString):
            units.append(cirq.PauliString(qubit_pauli_map=dict(pauli.items())))
        elif isinstance(pauli, str) and not pauli.upper().strip(LETTERS):
            units.append(pauli.upper())
        else:
            raise ValueError(
                f"{pauli!r} is not a Pauli. Pass cirq.PauliStrings, or labels such as 'XIZ'."
            )
    return tuple(sorted(set(units), key=str))


@attrs.frozen
class SupportedOn(Support):
    """Every term is one of `paulis`.

    Args:
        paulis: `cirq.PauliString`s, a `cirq.PauliSum`, or labels such as "XIZ" in the order of the
            box's qubits. Coefficients are ignored.
    """

    paulis: tuple[cirq.PauliString | str, ...] = attrs.field(converter=_unit_paulis)

    def check(self, qubits: Qubits) -> None:
        for pauli in self.paulis:
            if not isinstance(pauli, str):
                _checks.within(pauli.qubits, qubits, f"The property's Pauli {pauli}")
            else:
                check_length(pauli, len(qubits), "the box")

    def _labels(self, qubits: Qubits) -> set[str]:
        labels = {p if isinstance(p, str) else to_label(p, qubits) for p in self.paulis}
        return labels | {"I" * len(qubits)}

    def contains(self, codes: np.ndarray, qubits: Qubits) -> np.ndarray:
        allowed = self._labels(qubits)
        return np.array([label in allowed for label in to_labels(codes)], bool)

    def size(self, qubits: Qubits) -> int:
        return len(self._labels(qubits))

    def codes(self, qubits: Qubits) -> np.ndarray:
        return to_codes(sorted(self._labels(qubits))[1:], len(qubits))

    def __str__(self) -> str:
        return f"supported on {_checks.listing(self.paulis, 3) or 'nothing'}"


@attrs.frozen(init=False)
class OnGraph(Support):
    """Every term acts on a connected set of at most `k` qubits. Single qubits always count.

    Args:
        graph: A `networkx.Graph`, a `cirq.Device` or a list of edges, on the box's qubits. An
            integer stands for the `cirq.LineQubit` of that index.
        k: The most qubits in a term.
    """

    nodes: tuple[cirq.Qid, ...]
    edges: tuple[tuple[cirq.Qid, ...], ...]
    k: int

    def __init__(
        self, graph: nx.Graph | cirq.Device | Iterable[Sequence[cirq.Qid | int]], k: int = 2
    ) -> None:
        if isinstance(graph, cirq.Device):
            if graph.metadata is None:
                raise ValueError(
                    f"The device {graph} has no metadata, so its couplings are unknown. "
                    "Pass them as a list of edges."
                )
            graph = graph.metadata.nx_graph
        named = nx.relabel_nodes(
            nx.Graph(graph if isinstance(graph, nx.Graph) else [tuple(edge) for edge in graph]),
            lambda node: cirq.LineQubit(int(node)) if isinstance(node, numbers.Integral) else node,
        )
        nodes = sorted(_checks.distinct_qubits("graph", named.nodes)) if named else []
        edges = sorted(tuple(sorted(edge)) for edge in named.edges if edge[0] != edge[1])
        self.__attrs_init__(tuple(nodes), tuple(edges), _checks.counting("k", k))

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> "OnGraph":
        graph = nx.Graph([tuple(edge) for edge in fields["edges"]])
        graph.add_nodes_from(fields["nodes"])
        return cls(graph, fields["k"])

    def check(self, qubits: Qubits) -> None:
        _checks.within(self.nodes, qubits, "The property's graph", self._remedy(qubits))

    def _remedy(self, qubits: Qubits) -> str:
        """For a graph that has nodes outside the qubits."""
        if set(self.nodes) & set(qubits):
            return (
                "Leave out the edges that reach outside. For a networkx graph, such as a device's "
                "metadata.nx_graph, graph.subgraph(qubits) does that."
            )
        remedy = "Write the edges with those qubits themselves"
        if len(qubits) > 1:
            remedy += f", as in OnGraph([({qubits[0]!r}, {qubits[1]!r})])"
        if any(isinstance(node, cirq.LineQubit) for node in self.nodes):
            return f"An integer in a graph means a cirq.LineQubit, not a place in a list. {remedy}."
        return f"{remedy}."

    def _graph(self, qubits: Qubits) -> nx.Graph:
        position = {qubit: i for i, qubit in enumerate(qubits)}
        graph = nx.empty_graph(len(qubits))
        graph.add_edges_from((position[a], position[b]) for a, b in self.edges)
        return graph

    def _connected_sets(self, qubits: Qubits) -> list[tuple[int, ...]]:
        graph = self._graph(qubits)
        layer = {frozenset([node]) for node in graph}
        found = set(layer)
        for _ in range(min(self.k, len(qubits)) - 1):
            layer = {s | {new} for s in layer for node in s for new in graph[node] if new not in s}
            found |= layer
        return sorted(tuple(sorted(subset)) for subset in found)

    def contains(self, codes: np.ndarray, qubits: Qubits) -> np.ndarray:
        graph = self._graph(qubits)
        allowed = weights(codes) <= self.k
        for row in np.flatnonzero(allowed & (weights(codes) > 1)):
            allowed[row] = nx.is_connected(graph.subgraph(np.flatnonzero(codes[row]).tolist()))
        return allowed

    def size(self, qubits: Qubits) -> int:
        return 1 + sum(3 ** len(subset) for subset in self._connected_sets(qubits))

    def codes(self, qubits: Qubits) -> np.ndarray:
        return _filling(self._connected_sets(qubits), len(qubits))

    def __str__(self) -> str:
        return f"{self.k}-local on a graph of {len(self.edges)} edges"


@attrs.frozen
class Matching(KLocal):
    """H is the target. Once the target's evolution is undone, only the identity may remain."""

    k: int = 0

    def __str__(self) -> str:
        return "match to the target"


def _filling(subsets: Iterable[Sequence[int]], num_qubits: int) -> np.ndarray:
    """Every Pauli that acts on exactly one of the subsets."""
    blocks = [np.zeros((0, num_qubits), np.uint8)]
    for subset in subsets:
        blocks.append(np.zeros((3 ** len(subset), num_qubits), np.uint8))
        blocks[-1][:, subset] = list(itertools.product((1, 3, 2), repeat=len(subset)))
    return np.concatenate(blocks)
