"""Draws a chip: its sites and edges in colour, with names, flags and highlighted terms.

A result chooses what to show. To colour by a column of a table that also has `qubits`:

    values = dict(zip(table["qubits"], table[column]))
    plot_chip(result.qubits, [Heatmap(values, column)])

Lengths are in units of the distance between neighbouring qubits.
"""

import itertools
import math
import string
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import cirq
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cm, collections, colors, lines, patches, text
from matplotlib.axes import Axes

from cirq_hamtest.results.plots._layout import (
    SITE_RADIUS,
    Places,
    are_neighbours,
    clearances,
    path,
    place_qubits,
)

Qubits = tuple[cirq.Qid, ...]

_UNKNOWN_COLOUR = "#cccccc"
_OUTLINE_COLOUR = "#666666"
# Magenta is in none of our colour maps.
_HIGHLIGHT_COLOUR = "#d01c8b"
_FLAG_COLOUR = "#0072b2"

# A little below the 0.35 at which two edges at a right angle would meet outside their circle.
_EDGE_WIDTH = 0.3
# Edges that reach past the nearest neighbours may cross, and wide ones would hide each other.
_CROWDED_EDGE_WIDTH = 0.12
_RING_RADIUS = 1.2 * SITE_RADIUS
# Room for an arc that bows outwards.
_MARGIN = 0.6
# A colour bar is no taller than the picture, and needs this much for its label.
_LEAST_HEIGHT = 3.0
# A longer name does not fit legibly in its circle, so the circle gets a number.
_LONGEST_NAME = 7
# Across so many spacings, names start to shrink in a picture of the usual size.
_LARGE_GRID = 6
# More entries than these would make the legend larger than the chip.
_MOST_KEYED_QUBITS = 24
_MOST_TAGS = 8
_MOST_LINES_A_TAG = 3

# By whether some value is below the colour bar, and whether some value is above it.
_OVERFLOW_ARROWS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


@attrs.frozen
class Heatmap:
    """Values that share a colour bar.

    Attributes:
        values: One qubit stands for a site, and two for an edge. NaN is drawn grey.
        label: Of the colour bar.
        colormap: Matplotlib's name for it.
        limits: The ends of the colour bar. By default it spans the values and 0.
    """

    values: Mapping[Qubits, float]
    label: str
    colormap: str = "viridis"
    limits: tuple[float, float] | None = None


@attrs.frozen
class Markers:
    """A Matplotlib marker on some sites or edges, with its meaning for the legend."""

    label: str
    symbol: str
    groups: Sequence[Qubits]


@attrs.frozen
class Highlight:
    """Qubits with rings, joined by dashed lines. A letter leads to `label` in the legend."""

    qubits: Qubits
    label: str


def plot_chip(
    qubits: Sequence[cirq.Qid],
    heatmaps: Sequence[Heatmap],
    *,
    markers: Sequence[Markers] = (),
    highlights: Sequence[Highlight] = (),
    numbered: bool = False,
    note: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draws the qubits, and an edge for each pair that has a value.

    Args:
        qubits: Each once. One that has no value is white.
        heatmaps: What to colour.
        markers: They may lie on any site, and on any edge that has a value.
        highlights: The most important first, since only the first few get a letter.
        numbered: Whether a site shows its place in `qubits` instead of its name.
        note: A line below the chip.
        ax: Where to draw.
    """
    pairs = [group for heatmap in heatmaps for group in heatmap.values if len(group) == 2]
    places = place_qubits(qubits, pairs)
    paths: dict[Qubits, np.ndarray] = {pair: path(places, pair) for pair in pairs}
    if ax is None:
        ax = _new_axes(places, len(heatmaps))

    fills: dict[Qubits, Any] = {(qubit,): "white" for qubit in qubits}
    # Matplotlib puts each further colour bar inside the last.
    for heatmap in reversed(heatmaps):
        fills |= _colour(ax, heatmap)
    _draw_sites(ax, places, fills)
    _draw_edges(ax, paths, fills)

    key = _name_sites(ax, places, fills, numbered)
    entries = [_draw_markers(ax, each, places, paths) for each in markers if each.groups]
    entries += _draw_highlights(ax, highlights, places, pairs)
    _draw_legend(ax, [*entries, *key], note)

    (left, bottom), (right, top) = _frame(places)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    _draw_axes(ax, places)
    return ax


def _draw_axes(ax: Axes, places: Places) -> None:
    """A large grid gets numbered rows and columns, which can be read when its names cannot."""
    grid = [
        qubit
        for qubit, place in places.items()
        if isinstance(qubit, cirq.GridQubit) and tuple(place) == (qubit.col, -qubit.row)
    ]
    rows, columns = sorted({q.row for q in grid}), sorted({q.col for q in grid})
    if len(grid) < len(places) or np.ptp(list(places.values()), axis=0).max() < _LARGE_GRID:
        ax.set_axis_off()
        return
    ax.set_xticks(columns, map(str, columns))
    ax.set_yticks([-row for row in rows], map(str, rows))
    ax.set(xlabel="Column", ylabel="Row", axisbelow=True)
    ax.xaxis.set(ticks_position="top", label_position="top")
    ax.tick_params(length=0, labelsize=8)
    ax.grid(color="#e6e6e6", linewidth=0.5)
    ax.spines[:].set_visible(False)


def _frame(places: Places) -> np.ndarray:
    """The lower left and the upper right corner of the picture."""
    points = np.array(list(places.values()))
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    size = np.maximum(np.ptp(points, axis=0) + 2 * _MARGIN, [0, _LEAST_HEIGHT])
    return np.array([centre - size / 2, centre + size / 2])


def _new_axes(places: Places, colour_bars: int) -> Axes:
    columns, rows = np.ptp(_frame(places), axis=0)
    # An inch between neighbours, unless the chip would then be over 9 by 7 inches.
    inches = min(1, 9 / columns, 7 / rows)
    width = max(columns * inches, 4) + 1.1 * colour_bars
    height = max(rows * inches, 3) + 1
    _, ax = plt.subplots(figsize=(width, height), layout="compressed")
    return ax


def _colour(ax: Axes, heatmap: Heatmap) -> dict[Qubits, Any]:
    """Draws the colour bar, if any value is known, and returns the colour of each value."""
    known = [value for value in heatmap.values.values() if not math.isnan(value)]
    if not known:
        return dict.fromkeys(heatmap.values, _UNKNOWN_COLOUR)
    low, high = heatmap.limits or (min(0, *known), max(0, *known))
    if low == high:
        high = low + 1
    colormap = plt.get_cmap(heatmap.colormap).with_extremes(bad=_UNKNOWN_COLOUR)
    scale = cm.ScalarMappable(colors.Normalize(low, high), colormap)
    has_lower, has_higher = min(known) < low, max(known) > high
    extend = _OVERFLOW_ARROWS[has_lower, has_higher]
    ax.figure.colorbar(scale, ax=ax, label=heatmap.label, extend=extend, shrink=0.8, pad=0.03)
    return {group: scale.to_rgba(np.array(value)) for group, value in heatmap.values.items()}


def _draw_sites(ax: Axes, places: Places, fills: Mapping[Qubits, Any]) -> None:
    sites = collections.PatchCollection(
        [patches.Circle(tuple(place), SITE_RADIUS) for place in places.values()],
        facecolors=[fills[qubit,] for qubit in places],
        edgecolors=_OUTLINE_COLOUR,
        linewidths=0.6,
        zorder=3,
    )
    ax.add_collection(sites)


def _draw_edges(ax: Axes, paths: Mapping[Qubits, np.ndarray], fills: Mapping[Qubits, Any]) -> None:
    is_crowded = not all(are_neighbours(points[0], points[-1]) for points in paths.values())
    width = _CROWDED_EDGE_WIDTH if is_crowded else _EDGE_WIDTH
    edges = collections.PolyCollection(
        [_ribbon(points, width) for points in paths.values()],
        facecolors=[fills[pair] for pair in paths],
        edgecolors=_OUTLINE_COLOUR,
        linewidths=0.4,
        zorder=1,
    )
    ax.add_collection(edges)


def _ribbon(points: np.ndarray, width: float) -> np.ndarray:
    """The outline of a path. Unlike a line's width, it scales with the picture."""
    tangents = np.gradient(points, axis=0)
    normals = tangents[:, ::-1] * [-1, 1] / np.linalg.norm(tangents, axis=1, keepdims=True)
    side = normals * width / 2
    return np.concatenate([points + side, (points - side)[::-1]])


class _SiteName(text.Text):
    """A text that stays inside its site's circle at any size of the picture."""

    # In points: the size of the other small text, and the least that can be read.
    _LARGEST, _SMALLEST = 9, 3.5
    # The characters of the picture's longest name, so that all names have one size.
    length = 1

    def draw(self, renderer: Any) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (2 * SITE_RADIUS, 0)])
        diameter = (right - left) / renderer.points_to_pixels(1)
        # A character is about 0.62 of the font size wide. One more makes the margins.
        size = min(diameter / (0.62 * (self.length + 1)), self._LARGEST)
        self.set_fontsize(max(size, self._SMALLEST))
        if size >= self._SMALLEST:
            super().draw(renderer)


def _name_sites(
    ax: Axes, places: Places, fills: Mapping[Qubits, Any], numbered: bool
) -> list[lines.Line2D]:
    """Writes in each circle. Returns legend entries for names that had to give way to numbers."""
    names = [_short_name(qubit) for qubit in places]
    is_ambiguous = len(set(names)) < len(names)
    if numbered or is_ambiguous or max(map(len, names)) > _LONGEST_NAME:
        shown = [str(number) for number in range(len(places))]
    else:
        shown = names
    for (qubit, place), name in zip(places.items(), shown, strict=True):
        # Luma, by ITU-R BT.601.
        brightness = np.dot(colors.to_rgb(fills[qubit,]), [0.299, 0.587, 0.114])
        colour = "black" if brightness > 0.5 else "white"
        label = _SiteName(
            place[0], place[1], name, ha="center", va="center_baseline", color=colour, zorder=4
        )
        label.length = max(map(len, shown))
        label.set(parse_math=False, in_layout=False)
        ax.add_artist(label)

    is_on_grid = all(isinstance(qubit, cirq.GridQubit) for qubit in places)
    if shown == names or is_on_grid or len(places) > _MOST_KEYED_QUBITS:
        return []
    return [_entry(f"{number}: {qubit}") for number, qubit in enumerate(places)]


def _short_name(qubit: cirq.Qid) -> str:
    if isinstance(qubit, cirq.GridQubit):
        return f"{qubit.row},{qubit.col}"
    return str(qubit.x) if isinstance(qubit, cirq.LineQubit) else str(qubit)


def _draw_markers(
    ax: Axes, markers: Markers, places: Places, paths: Mapping[Qubits, np.ndarray]
) -> lines.Line2D:
    spots = []
    for group in markers.groups:
        if len(group) == 1:
            # On the rim, to leave the name in view.
            spots.append(places[group[0]] + SITE_RADIUS * np.sqrt([0.5, 0.5]))
        else:
            spots.append(paths[group][len(paths[group]) // 2])
    style: dict[str, Any] = {"markersize": 9, "color": _FLAG_COLOUR, "markeredgecolor": "white"}
    (drawn,) = ax.plot(*np.transpose(spots), markers.symbol, label=markers.label, zorder=5, **style)
    return drawn


def _draw_highlights(
    ax: Axes, highlights: Sequence[Highlight], places: Places, edges: Sequence[Qubits]
) -> list[lines.Line2D]:
    """Returns the legend's entries. Highlights of the same qubits share a letter."""
    labels: dict[Qubits, list[str]] = {}
    for highlight in highlights:
        labels.setdefault(highlight.qubits, []).append(highlight.label)

    entries = []
    taken = list(places.values())
    for number, (group, texts) in enumerate(labels.items()):
        spots = _draw_rings_and_arcs(ax, group, places, edges)
        if number >= _MOST_TAGS:
            continue
        letter = string.ascii_uppercase[number]
        spot = spots[np.argmax(clearances(spots, taken).round(6))]
        taken.append(spot)
        box = {"boxstyle": "square,pad=0.15", "facecolor": "white", "edgecolor": _HIGHLIGHT_COLOUR}
        ax.text(spot[0], spot[1], letter, ha="center", va="center", size=7, bbox=box, zorder=6)
        if len(texts) > _MOST_LINES_A_TAG:
            texts = [*texts[:_MOST_LINES_A_TAG], f"and {len(texts) - _MOST_LINES_A_TAG} more"]
        entries.append(_entry("\n".join(f"{letter}: {line}" for line in texts)))
    return entries


def _draw_rings_and_arcs(
    ax: Axes, group: Qubits, places: Places, edges: Sequence[Qubits]
) -> np.ndarray:
    """Returns the spots on them where a letter could go, of shape (spots, 2)."""
    style: dict[str, Any] = {"color": _HIGHLIGHT_COLOUR, "linewidth": 2, "zorder": 2}
    for qubit in group:
        ax.add_patch(patches.Circle(tuple(places[qubit]), _RING_RADIUS, fill=False, **style))
    if len(group) == 1:
        diagonals = np.array([(-1, 1), (-1, -1), (1, -1)]) / math.sqrt(2)
        return places[group[0]] + 1.15 * _RING_RADIUS * diagonals
    arcs = []
    for pair in itertools.pairwise(group):
        would_hide_edge = pair in edges or pair[::-1] in edges
        arcs.append(path(places, pair, curved=would_hide_edge))
        ax.plot(*arcs[-1].T, "--", **style)
    return np.concatenate(arcs)


def _entry(label: str) -> lines.Line2D:
    """An entry of the legend that has no symbol."""
    return lines.Line2D([], [], linestyle="none", label=label)


def _draw_legend(ax: Axes, entries: Sequence[lines.Line2D], note: str) -> None:
    if not entries and not note:
        return
    legend = ax.legend(
        handles=entries,
        title=note or None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        columnspacing=0.6,
        handlelength=1,
        handletextpad=0.4,
    )
    # Users' names are not mathematics.
    for label in legend.get_texts():
        label.set_parse_math(False)
