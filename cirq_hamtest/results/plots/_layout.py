"""Where qubits and their edges lie in a picture. Neighbouring qubits are about 1 apart."""

import itertools
import math
from collections.abc import Iterable, Sequence

import cirq
import networkx as nx
import numpy as np

# The circles at its two ends then cover half of an edge.
SITE_RADIUS = 0.25
# In one straight row of more qubits, their names are too small to read.
_LONGEST_ROW = 20
# Up to this many qubits, a ring is still large enough to follow each chord.
_LARGEST_RING = 20
# Three radii between centres leave one radius of their edge in view.
_LEAST_DISTANCE = 3 * SITE_RADIUS
# An arc's greatest distance from its chord: half-way to the next row of qubits.
_BOW = 0.5
# Enough for an arc to look smooth, and odd, so that one of them is its middle.
_POINTS_ON_A_PATH = 41

Places = dict[cirq.Qid, np.ndarray]


def place_qubits(qubits: Sequence[cirq.Qid], edges: Iterable[Sequence[cirq.Qid]]) -> Places:
    """Each qubit's (x, y): on its grid, along a folded chain, on a ring, or by graph distances."""
    index = {qubit: i for i, qubit in enumerate(qubits)}
    graph = nx.empty_graph(len(qubits))
    graph.add_edges_from((index[first], index[second]) for first, second in edges)
    return dict(zip(qubits, _coordinates(qubits, graph), strict=True))


def _coordinates(qubits: Sequence[cirq.Qid], graph: nx.Graph) -> np.ndarray:
    grid = [(qubit.col, -qubit.row) for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(grid) == len(qubits):
        is_straight = not np.ptp(grid, axis=0).all()
        if not is_straight or len(grid) <= _LONGEST_ROW:
            return np.array(grid, float)
    if nx.is_forest(graph) and all(degree <= 2 for _, degree in graph.degree):
        return _folded_chains(graph)
    if len(graph) <= _LARGEST_RING and not nx.is_planar(graph):
        return _ring(len(graph))
    return _by_distances(graph)


def _folded_chains(graph: nx.Graph) -> np.ndarray:
    """The graph's paths end to end, in rows that run right and left by turns."""
    order: list[int] = []
    for chain in sorted(nx.connected_components(graph), key=min):
        start = min(node for node in chain if graph.degree[node] <= 1)
        order.extend(nx.dfs_preorder_nodes(graph, start))
    # About twice as wide as high, and even, so that a layer's pairs stay within a row.
    width = 2 * max(3, math.ceil(math.sqrt(len(order) / 2)))
    rows, columns = np.divmod(np.argsort(order), width)
    columns = np.where(rows % 2, width - 1 - columns, columns)
    return np.c_[columns, -rows].astype(float)


def _ring(count: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = 1 / (2 * math.sin(math.pi / count))
    # Spread by half as much again, to leave room for the chords.
    return 1.5 * radius * np.c_[-np.cos(angles), np.sin(angles)]


def _by_distances(graph: nx.Graph) -> np.ndarray:
    """The Kamada-Kawai layout, or a ring if that puts two qubits on top of each other."""
    joined = graph.copy()
    joined.add_edges_from(itertools.pairwise(map(min, nx.connected_components(graph))))
    points = _kamada_kawai(joined)
    if _closest(points) < SITE_RADIUS:
        return _ring(len(graph))
    points *= max(1, _LEAST_DISTANCE / _closest(points))

    # All edges of a square lattice have the same fourth power, whose phase gives the tilt.
    points *= np.exp(-1j * np.angle(np.sum(_steps(points, joined) ** 4)) / 4)
    if np.ptp(points.imag) > np.ptp(points.real):
        points *= 1j
    coordinates = np.c_[points.real, points.imag]
    # Mirrored, so that the first qubit is at the upper left.
    is_right, is_above = coordinates[0] > coordinates.mean(axis=0)
    return coordinates * [-1 if is_right else 1, 1 if is_above else -1]


def _kamada_kawai(graph: nx.Graph) -> np.ndarray:
    """Each node's x + iy, scaled so that the median edge has length 1."""
    # From a circle a lattice may come out twisted. The spectral start is untwisted, but puts nodes
    # with the same neighbours on one spot, so a little of the circle is added to part them.
    spectral, circular = nx.spectral_layout(graph), nx.circular_layout(graph)
    start = {node: spectral[node] + 0.01 * circular[node] for node in graph}
    layout = nx.kamada_kawai_layout(graph, pos=start)
    points = np.array([complex(*layout[node]) for node in graph])
    return points / np.median(np.abs(_steps(points, graph)))


def _steps(points: np.ndarray, graph: nx.Graph) -> np.ndarray:
    return np.array([points[second] - points[first] for first, second in graph.edges])


def _closest(points: np.ndarray) -> float:
    distances = np.abs(points[:, None] - points)
    return float(distances[np.triu_indices(len(points), 1)].min())


def path(places: Places, pair: Sequence[cirq.Qid], *, curved: bool = False) -> np.ndarray:
    """Points from one qubit to the other, of shape (points, 2).

    The path is an arc if it is `curved`, or if a straight one would seem to touch a third qubit.
    """
    start, end = (places[qubit] for qubit in pair)
    fractions = np.linspace(0, 1, _POINTS_ON_A_PATH)[:, None]
    straight = start + fractions * (end - start)
    if not curved and are_neighbours(start, end):
        return straight
    others = [place for qubit, place in places.items() if qubit not in pair]
    if not curved and clearances(straight, others).min() > SITE_RADIUS:
        return straight

    across, up = (end - start) / np.linalg.norm(end - start)
    bulge = 4 * fractions * (1 - fractions) * np.array([-up, across])
    # Between neighbours a full bow would be a half circle.
    bow = min(_BOW, 0.35 * math.dist(start, end))
    arcs = [straight + side * bow * bulge for side in (1, -1)]
    return max(arcs, key=lambda arc: round(clearances(arc, others).min(), 6))


def are_neighbours(first: np.ndarray, second: np.ndarray) -> bool:
    # The limit lies between the side and the diagonal of a square.
    return math.dist(first, second) <= 1.25


def clearances(points: np.ndarray, obstacles: Sequence[np.ndarray]) -> np.ndarray:
    """Each point's distance from the nearest obstacle."""
    offsets = points[:, None] - np.reshape(obstacles, (-1, 2))
    return np.linalg.norm(offsets, axis=-1).min(axis=1, initial=np.inf)
