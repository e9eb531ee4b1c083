"""A heat map of the chip. Matplotlib is imported only when it is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from cirq_hamtest.results.layer._gate import Flag, GateEstimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARK, _UNKNOWN, _OUTLINE = "#0072b2", "#c8c8c8", "#999999"
_MARKERS = {
    Flag.DEAD: "X",
    Flag.FAR: "^",
    Flag.FADED: "v",
    Flag.DRIFT: ">",
    Flag.POOR: "s",
    Flag.IMPRECISE: "o",
}
_NAMED_QUBITS = 20
# In units of the distance between neighbours.
_QUBIT_RADIUS, _GATE_RADIUS, _GATE_WIDTH = 0.13, 0.3, 0.42

Places = dict[cirq.Qid, np.ndarray]


def chip(
    estimates: Sequence[GateEstimate],
    strays: Mapping[tuple[cirq.Qid, cirq.Qid], float],
    ax: "Axes | None",
    largest: float | None,
) -> "Axes":
    from matplotlib import cm, colors, patches, pyplot

    if ax is None:
        _, ax = pyplot.subplots(figsize=(7, 5.6), layout="constrained")
    places = _places(estimates)
    sizes = [estimate.size for estimate in estimates if estimate.terms]
    # One broken gate must not flatten the scale of all others.
    usual = [each.size for each in estimates if each.terms and each.flag != Flag.FAR]
    top = largest or max(usual or sizes, default=0) or 1
    scale = cm.ScalarMappable(colors.Normalize(0, top), "YlOrRd")

    for estimate in estimates:
        colour = scale.to_rgba(np.array(estimate.size)) if estimate.terms else _UNKNOWN
        style: dict[str, Any] = {"facecolor": colour, "edgecolor": _OUTLINE, "linewidth": 0.4}
        ends = np.array([places[qubit] for qubit in estimate.qubits])
        if len(ends) == 1:
            ax.add_patch(patches.Circle(tuple(ends[0]), _GATE_RADIUS, **style))
        else:
            ax.add_patch(patches.Polygon(_tile(*ends), **style))
    for qubit, place in places.items():
        dot = patches.Circle(tuple(place), _QUBIT_RADIUS, fc="white", ec="#555555", linewidth=0.5)
        ax.add_patch(dot)
        if len(places) <= _NAMED_QUBITS:
            ax.annotate(str(qubit).replace("$", r"\$"), tuple(place + 0.25), fontsize=8)
    _mark_flags(ax, estimates, places)
    _mark_strays(ax, strays, places)

    corners = np.array(list(places.values()))
    ax.update_datalim([corners.min(axis=0) - 0.7, corners.max(axis=0) + 0.7])
    ax.margins(0)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(
        scale,
        ax=ax,
        label="Coherent error of a gate (l2 norm, radians)",
        shrink=0.75,
        extend="max" if max(sizes, default=0) > top else "neither",
    )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, ncols=3, fontsize=9)
    return ax


def _tile(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A bar with pointed ends, so that the four couplers of a qubit meet without overlap."""
    along = (second - first) / np.linalg.norm(second - first) * _GATE_WIDTH / 2
    across = np.array([-along[1], along[0]])
    near, far = first + along, second - along
    return np.array([first, near + across, far + across, second, far - across, near - across])


def _mark_flags(ax: "Axes", estimates: Sequence[GateEstimate], places: Places) -> None:
    for flag, marker in _MARKERS.items():
        flagged = [estimate for estimate in estimates if estimate.flag == flag]
        if flagged:
            xs, ys = np.array([np.mean([places[q] for q in e.qubits], axis=0) for e in flagged]).T
            ax.scatter(xs, ys, 80, _MARK, marker=marker, ec="white", label=str(flag), zorder=4)


def _mark_strays(
    ax: "Axes", strays: Mapping[tuple[cirq.Qid, cirq.Qid], float], places: Places
) -> None:
    steps = np.linspace(0, 1, 31)[:, None]
    for number, ((a, b), strength) in enumerate(strays.items()):
        chord = places[b] - places[a]
        # An arc, lest it seem to touch the qubits in between.
        arc = places[a] + steps * chord + 0.8 * steps * (1 - steps) * [-chord[1], chord[0]]
        ax.plot(*arc.T, "--", color=_MARK, label=None if number else "stray ZZ")
        box = {"facecolor": "white", "linewidth": 0, "pad": 1}
        ax.annotate(f"{strength:+.2g}", arc[8], color=_MARK, fontsize=8, ha="center", bbox=box)


def _places(estimates: Sequence[GateEstimate]) -> Places:
    """Grid qubits sit on their grid. Others are set out gate by gate, in rows."""
    qubits = [qubit for estimate in estimates for qubit in estimate.qubits]
    grid = [qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(grid) == len(qubits):
        return {qubit: np.array([qubit.col, -qubit.row], float) for qubit in grid}
    ordered = sorted(set(qubits))
    if len(ordered) < len(qubits):
        # Several layers share qubits, and on a circle no gate hides another.
        angles = np.linspace(0, 2 * np.pi, len(ordered), endpoint=False)
        ring = np.c_[-np.cos(angles), np.sin(angles)] * max(len(ordered) / 5, 0.5)
        return dict(zip(ordered, ring, strict=True))
    columns = max(round((len(estimates) / 2) ** 0.5), 1)
    places = {}
    for number, estimate in enumerate(sorted(estimates, key=lambda each: min(each.qubits))):
        row, column = divmod(number, columns)
        for side, qubit in enumerate(sorted(estimate.qubits)):
            places[qubit] = np.array([2 * column + side, -row], float)
    return places
