"""A Hamiltonian drawn on its lattice. Matplotlib is imported only when one is drawn."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import cirq
import networkx as nx
import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize

_STRAY_COLOUR, _EMPTY_COLOUR = "#d55e00", "#dddddd"
_NAMED_STRAYS, _NAMED_QUBITS = 8, 120


def plot_lattice(
    qubits: Sequence[cirq.Qid],
    terms: Mapping[str, float],
    strays: Mapping[str, float],
    ax: "Axes | None",
) -> "Axes":
    """`terms` has a 0 for each term of the support that is not to be coloured."""
    import matplotlib.pyplot as plt
    from matplotlib import collections

    squares: dict[tuple[int, ...], float] = defaultdict(float)
    for label, value in terms.items():
        squares[_sites(label)] += value**2
    graph = nx.empty_graph(len(qubits))
    graph.add_edges_from(sites for sites in squares if len(sites) == 2)
    places = _places(qubits, graph)
    columns, rows = np.ptp(places, axis=0) + 1
    if ax is None:
        inches = min(0.9, 9 / columns, 7 / rows)
        size = max(columns * inches + 2.4, 5), max(rows * inches + 0.7, 3)
        _, ax = plt.subplots(figsize=size, layout="constrained")

    couplings = np.sqrt([squares[tuple(sorted(edge))] for edge in graph.edges])
    fields = np.sqrt([squares.get((site,), 0.0) for site in graph])
    edges = collections.LineCollection(
        [places[list(edge)] for edge in graph.edges], linewidths=6, zorder=1
    )
    sites = collections.EllipseCollection(
        0.5, 0.5, 0, units="xy", offsets=places, offset_transform=ax.transData, zorder=2
    )
    sites.set_edgecolor("black")
    layers = (sites, fields, "Blues", "Field"), (edges, couplings, "viridis", "Coupling")
    for collection, sizes, colours, name in layers:
        collection.set_array(np.ma.masked_equal(sizes, 0))
        collection.set_cmap(plt.get_cmap(colours).with_extremes(bad=_EMPTY_COLOUR))
        collection.set_norm(_scale(sizes))
        ax.add_collection(collection)
        if sizes.any():
            ax.figure.colorbar(collection, ax=ax, label=name, shrink=0.8, pad=0.02)
    for site in graph if len(qubits) <= _NAMED_QUBITS else []:
        is_dark = fields[site] and np.asarray(sites.norm(fields[site])) > 0.55
        colour = "white" if is_dark else "black"
        ax.annotate(str(site), tuple(places[site]), ha="center", va="center", size=7, color=colour)
    _mark_strays(ax, places, strays)

    wider = math.sqrt(sum(square for sites, square in squares.items() if len(sites) > 2))
    if wider:
        note = f"Not drawn: terms on 3 or more qubits, of size {wider:.3g}"
        ax.text(0.5, 0, note, transform=ax.transAxes, ha="center", va="top", size=9)
    (left, bottom), (right, top) = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    return ax


def _sites(label: str) -> tuple[int, ...]:
    return tuple(site for site, letter in enumerate(label) if letter != "I")


def _scale(sizes: np.ndarray) -> "Normalize":
    """Wide enough that the noise on equal terms does not look like disorder."""
    from matplotlib import colors

    shown = sizes[sizes > 0] if sizes.any() else np.ones(1)
    return colors.Normalize(min(shown.min(), 0.7 * shown.max()), shown.max())


def _mark_strays(ax: "Axes", places: np.ndarray, strays: Mapping[str, float]) -> None:
    from matplotlib import patches

    for rank, (label, value) in enumerate(strays.items()):
        sites = _sites(label)
        for site in sites:
            ring = patches.Circle(places[site], 0.31, fill=False, color=_STRAY_COLOUR, linewidth=2)
            ax.add_patch(ring).set_zorder(3)
        spot = places[sites[0]] + [0, 0.45]
        for pair in itertools.pairwise(sites):
            start, end = places[list(pair)]
            # An arc, so that it does not hide the edges along the straight line.
            arc = patches.FancyArrowPatch(
                start, end, arrowstyle="-", connectionstyle="arc3,rad=0.25"
            )
            arc.set(color=_STRAY_COLOUR, linestyle="--", linewidth=2, zorder=1.5)
            ax.add_patch(arc)
            across, up = end - start
            spot = (start + end) / 2 + np.array([up, -across]) / 8
        if rank < _NAMED_STRAYS:
            name = " ".join(f"{label[site]}{site}" for site in sites)
            box = {"facecolor": "white", "edgecolor": _STRAY_COLOUR, "pad": 2}
            text = f"{value:+.2g} {name}"
            ax.annotate(text, tuple(spot), ha="center", va="center", size=8, bbox=box, zorder=4)


def _places(qubits: Sequence[cirq.Qid], graph: nx.Graph) -> np.ndarray:
    """With neighbours about 1 apart: on their grid, as a folded chain, or by their distances."""
    grid = [(qubit.col, -qubit.row) for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(grid) == len(qubits) and (len(grid) <= 20 or np.ptp(grid, axis=0).all()):
        return np.array(grid, float)
    if all(abs(first - second) == 1 for first, second in graph.edges):
        width = max(10, math.ceil(math.sqrt(2 * len(qubits))))
        rows, columns = np.divmod(np.arange(len(qubits)), width)
        return np.c_[np.where(rows % 2, width - 1 - columns, columns), -rows].astype(float)
    joined = graph.copy()
    joined.add_edges_from(itertools.pairwise(map(min, nx.connected_components(graph))))
    start = nx.spectral_layout(joined) if len(qubits) > 30 else None
    places = np.array(list(nx.kamada_kawai_layout(joined, pos=start).values()))
    _, _, directions = np.linalg.svd(places - places.mean(axis=0))
    lengths = [np.linalg.norm(places[first] - places[second]) for first, second in joined.edges]
    return np.asarray(places @ directions.T / np.median(lengths))
