"""Pictures of results. Matplotlib is imported only when one is drawn."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {Verdict.CLOSE: "#0072b2", Verdict.FAR: "#d55e00", Verdict.INCONCLUSIVE: "#777777"}
_BLUE = _COLOURS[Verdict.CLOSE]


def _axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(text: object) -> str:
    """Keeps Matplotlib from reading users' names as mathematics."""
    return str(text).replace("$", r"\$")


def findings(found: Sequence[Finding], spectrum: np.ndarray | None, ax: "Axes | None") -> "Axes":
    has_spectrum = spectrum is not None and bool(spectrum[1:].any())
    ax = _axes(ax, 9 if has_spectrum else 5.5, 2.6 + 0.25 * len(found))
    first = found[0]
    ends = [end for finding in found for end in finding.distance if end < math.inf]
    right = 1.15 * max(first.epsilon, *ends)
    for row, finding in enumerate(found):
        colour = _COLOURS[finding.verdict]
        ax.plot(
            np.minimum(finding.distance, 2 * right),
            [row, row],
            "|-",
            color=colour,
            solid_capstyle="butt",
            linewidth=4,
            markersize=14,
        )
    ax.axvline(first.epsilon, color="black", linestyle="--", linewidth=1, label="epsilon")
    if first.tolerance:
        ax.axvline(first.tolerance, color="black", linestyle=":", linewidth=1, label="tolerance")
    ax.set_yticks(range(len(found)), [f"{_plain(f.property)}:\n{f.verdict}" for f in found])
    ax.set_ylim(len(found) - 0.4, -0.8)
    ax.set_xlim(0, right)
    ax.set_xlabel(f"Distance ({100 * (1 - first.delta):.4g}% interval)")
    ax.legend(loc="upper left", frameon=False, ncols=2)
    slot = ax.get_subplotspec()
    if spectrum is not None and has_spectrum and slot:
        halves = slot.subgridspec(1, 2, wspace=0.05 if ax.figure.get_constrained_layout() else 0.4)
        ax.set_subplotspec(halves[0])
        side = ax.figure.add_subplot(halves[1])
        side.spines[["top", "right"]].set_visible(False)
        shown = spectrum[1 : np.flatnonzero(spectrum)[-1] + 1]
        side.bar(range(1, len(shown) + 1), shown, color="#999999", log=True)
        side.set_ylim(bottom=shown[shown > 0].min() / 4)
        side.locator_params(axis="x", integer=True, min_n_ticks=1)
        side.set_xlabel("Qubits that the sampled Pauli acts on")
        side.set_ylabel("Share of shots")
    return ax


def coefficients(
    rows: Sequence[tuple[str, float, float]], total: int, delta: float, ax: "Axes | None"
) -> "Axes":
    ax = _axes(ax, max(5, 1.5 + 0.25 * len(rows)), 3.6)
    positions = range(len(rows))
    values, errors = [row[1] for row in rows], [row[2] for row in rows]
    ax.bar(positions, values, yerr=errors, color=_BLUE, capsize=2)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(positions, [row[0] for row in rows], rotation=90, family="monospace")
    ax.set_xlabel("Term" if total == len(rows) else f"The largest {len(rows)} of {total} terms")
    ax.set_ylabel(f"Coefficient ({100 * (1 - delta):.4g}% bars)")
    return ax


def couplings(
    hamiltonians: Iterable[cirq.PauliSum], qubits: Iterable[cirq.Qid], ax: "Axes | None"
) -> "Axes":
    from matplotlib import cm, colors

    qubits = sorted(qubits)
    squares: dict[tuple[cirq.Qid, ...], float] = defaultdict(float)
    for hamiltonian in hamiltonians:
        for term in hamiltonian:
            squares[tuple(sorted(term.qubits))] += abs(complex(term.coefficient)) ** 2
    sizes = {group: math.sqrt(square) for group, square in squares.items() if len(group) <= 2}
    scale = cm.ScalarMappable(colors.Normalize(0, max(sizes.values(), default=1)), "viridis")
    places = _places(qubits)

    ax = _axes(ax, 6.4, 5)
    for group, size in sizes.items():
        if len(group) == 2:
            xs, ys = zip(*(places[qubit] for qubit in group), strict=True)
            ax.plot(xs, ys, color=scale.to_rgba(np.array(size)), linewidth=7, zorder=1)
    xs, ys = zip(*places.values(), strict=True)
    fills: list[Any] = [
        scale.to_rgba(np.array(sizes[q,])) if (q,) in sizes else "white" for q in qubits
    ]
    ax.scatter(xs, ys, s=min(500, 12_000 / len(qubits)), c=fills, edgecolors="black", zorder=2)
    for qubit in qubits if len(qubits) <= 30 else []:
        ax.annotate(_plain(qubit), places[qubit], (12, 12), textcoords="offset points", fontsize=8)
    wider = math.sqrt(sum(square for group, square in squares.items() if len(group) > 2))
    if wider:
        ax.set_title(f"Not drawn: terms on 3 or more qubits, of size {wider:.3g}", size=10)
    ax.figure.colorbar(scale, ax=ax, label="l2 size of the terms on a qubit or a pair", shrink=0.8)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.15)
    ax.set_axis_off()
    return ax


def _places(qubits: Sequence[cirq.Qid]) -> dict[cirq.Qid, tuple[float, float]]:
    """Grid qubits sit on their grid. Others sit on a circle, so that no coupling hides another."""
    grid = [qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(grid) == len(qubits):
        return {qubit: (qubit.col, -qubit.row) for qubit in grid}
    angles = np.linspace(0, 2 * np.pi, len(qubits), endpoint=False)
    return {q: (-math.cos(a), math.sin(a)) for q, a in zip(qubits, angles, strict=True)}
