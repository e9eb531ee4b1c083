"""Chooses a device qubit for each qubit of a circuit."""

import functools
from collections.abc import Iterable, Iterator

import cirq
import cirq_google
import networkx as nx
import numpy as np
import scipy.optimize

from cirq_hamtest import _checks
from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.gates._query import Composite, query_tag


class Layout:
    """A device's qubits and couplers."""

    def __init__(self, graph: nx.Graph) -> None:
        self.graph = nx.Graph()
        self.graph.add_nodes_from(sorted(graph.nodes))
        self.graph.add_edges_from(sorted(map(sorted, graph.edges)))

    @functools.cached_property
    def _distances(self) -> dict[cirq.Qid, dict[cirq.Qid, int]]:
        return dict(nx.all_pairs_shortest_path_length(self.graph))

    def _distance(self, first: cirq.Qid, second: cirq.Qid) -> int:
        return self._distances[first].get(second, len(self.graph))

    def place(self, circuit: cirq.AbstractCircuit) -> dict[cirq.Qid, cirq.Qid]:
        """Device qubits stay. A simulated box goes on a line, and each ancilla by its partner.

        The choice depends on no more than the box and each ancilla's first gate, so reference
        circuits land on the same qubits as the circuits that they calibrate.
        """
        couplers = {q for q in circuit.all_qubits() if isinstance(q, cirq_google.Coupler)}
        qubits = sorted(circuit.all_qubits() - couplers)
        if len(qubits) > len(self.graph):
            raise ValueError(
                f"The circuit has {len(qubits)} qubits and the device {len(self.graph)}. Use a "
                "smaller box. If some of the qubits are ancillas, a protocol without any may fit."
            )
        places = {qubit: qubit for qubit in qubits if qubit in self.graph}
        if len(places) == len(qubits):
            return places
        stray = [q for q in qubits if isinstance(q, cirq.GridQubit) and q not in places]
        if stray and any(isinstance(node, cirq.GridQubit) for node in self.graph):
            raise ValueError(
                f"The device has no qubit {_checks.listing(stray)}. Use its own, such as "
                f"{_checks.listing(list(self.graph), 3)}; or LineQubits, which are placed for you."
            )
        boxed = next(_queries(circuit.all_operations()), None)
        loose = sorted(set(qubits if boxed is None else boxed.qubits) - set(places) - couplers)
        if nx.density(self.graph) == 1:
            # Where all qubits are coupled, a service counts them up to the highest that is used.
            unplaced = [*loose, *(q for q in qubits if q not in places and q not in loose)]
            unused = (node for node in self.graph if node not in places)
            return places | dict(zip(unplaced, unused, strict=False))
        places.update(zip(loose, self._line(len(loose), frozenset(places)), strict=True))
        others = [qubit for qubit in qubits if qubit not in places]
        if others:
            partners = _first_partners(circuit)
            free = [node for node in self.graph if node not in places.values()]
            nearness = [min(self._distance(n, used) for used in places.values()) for n in free]
            costs = np.tile(np.array(nearness, float), (len(others), 1))
            for row, qubit in zip(costs, others, strict=True):
                partner = places.get(partners.get(qubit, qubit))
                if partner is not None:
                    row[:] = [100 * self._distance(partner, node) for node in free]
            _, chosen = scipy.optimize.linear_sum_assignment(costs)
            places.update((qubit, free[i]) for qubit, i in zip(others, chosen, strict=True))
        return places

    @functools.cached_property
    def _from_centre(self) -> list[cirq.Qid]:
        return sorted(self.graph, key=lambda n: sum(self._distance(n, m) for m in self.graph))

    def _line(self, length: int, taken: frozenset[cirq.Qid]) -> list[cirq.Qid]:
        """Neighbouring qubits that each have a spare neighbour, if that can be found."""
        free = [node for node in self._from_centre if node not in taken]
        for start in free if length else []:
            line, blocked, ahead = [], set(taken), [start]
            while ahead:
                node = max(ahead, key=lambda n: self._distance(start, n))
                line.append(node)
                blocked.add(node)
                spare = sorted(set(self.graph[node]) - blocked)
                if not spare:
                    break
                if len(line) == length:
                    return line
                blocked.add(spare[-1])
                ahead = spare[-2::-1]
        return free[:length]

    def path(self, first: cirq.Qid, second: cirq.Qid, used: Iterable[cirq.Qid]) -> list[cirq.Qid]:
        """A shortest path, through qubits that are in use where there is a choice."""
        if self.graph.has_edge(first, second):
            return [first, second]
        preferred = set(used)
        try:
            return nx.shortest_path(
                self.graph, first, second, lambda _, node, __: 1 if node in preferred else 1.25
            )
        except nx.NetworkXNoPath:
            raise ValueError(
                f"No couplers join {first} to {second}. Use connected qubits."
            ) from None


def _queries(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    for operation in operations:
        if query_tag(operation):
            yield operation
        elif isinstance(operation.gate, Composite):
            yield from _queries(part for part, _ in operation.gate.parts())
        elif isinstance(operation.untagged, cirq.CircuitOperation):
            yield from _queries(operation.untagged.circuit.all_operations())


def _first_partners(circuit: cirq.AbstractCircuit) -> dict[cirq.Qid, cirq.Qid]:
    partners: dict[cirq.Qid, cirq.Qid] = {}
    for operation in circuit.all_operations():
        if len(operation.qubits) == 2 and not isinstance(operation.gate, EvolutionGate | None):
            first, second = operation.qubits
            partners.setdefault(first, second)
            partners.setdefault(second, first)
    return partners
