"""The qubits and couplers of any device: from its metadata, or by asking what it accepts."""

import itertools
from collections.abc import Callable, Iterable

import cirq
import networkx as nx

from cirq_hamtest.samplers.devices._gate_choice import Accepts

# A device that lists no qubits is asked about this many of each usual kind, or twice a circuit's.
_ASKED_QUBITS = 64
# Google's chips lie within this square.
_GRID_SIDE = 16


def listed_qubits(device: cirq.Device) -> frozenset[cirq.Qid]:
    """Empty if the device lists none."""
    if device.metadata is not None:
        return frozenset(device.metadata.qubit_set)
    own = getattr(device, "qubits", ())
    own = own if isinstance(own, Iterable) else ()
    return frozenset(qubit for qubit in own if isinstance(qubit, cirq.Qid))


def usable_qubits(wanted: frozenset[cirq.Qid], accepts: Accepts) -> frozenset[cirq.Qid]:
    """Those wanted that a device can measure, with spare ones if it cannot measure them all."""

    def measurable(qubits: Iterable[cirq.Qid]) -> list[cirq.Qid]:
        return [qubit for qubit in qubits if accepts(cirq.measure(qubit, key="m"))]

    own = measurable(wanted)
    if len(own) == len(wanted):
        return wanted
    count = max(_ASKED_QUBITS, 2 * len(wanted))
    kinds: tuple[Iterable[cirq.Qid], ...] = (
        cirq.LineQubit.range(count),
        cirq.GridQubit.square(_GRID_SIDE),
        cirq.NamedQubit.range(count, prefix="q"),
    )
    spare = next(filter(None, map(measurable, kinds)), [])
    # A device that measures none of them says why when it is given the circuit.
    return frozenset([*own, *spare[:count]]) or wanted


def listed_graph(device: cirq.Device, qubits: Iterable[cirq.Qid]) -> nx.Graph:
    """The metadata's couplers. If it lists none, any two qubits may be coupled."""
    # IonQ's device gives a list of edges in the place of a graph.
    graph = nx.Graph(None if device.metadata is None else device.metadata.nx_graph)
    graph.add_nodes_from(qubits)
    if not graph.edges and not isinstance(device.metadata, cirq.GridDeviceMetadata):
        graph.add_edges_from(itertools.combinations(graph, 2))
    graph.remove_edges_from(list(graph.edges(node for node in graph if node.dimension != 2)))
    return graph


def coupled(graph: nx.Graph, can_entangle: Callable[[cirq.Qid, cirq.Qid], bool]) -> nx.Graph:
    """Without the edges that take no gate, such as atoms too far apart; unless that is all."""
    refused = [edge for edge in graph.edges if not can_entangle(*edge)]
    return graph if len(refused) == len(graph.edges) else nx.restricted_view(graph, [], refused)
