"""Pictures of findings and of coefficients."""

import math
from collections.abc import Iterable, Mapping, Sequence

import cirq
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict
from cirq_hamtest.results.plots._chip import Heatmap, Qubits, plot_chip

_COLOURS = {Verdict.CLOSE: "#0072b2", Verdict.FAR: "#d55e00", Verdict.INCONCLUSIVE: "#777777"}
_BLUE = _COLOURS[Verdict.CLOSE]


def _axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(text: object) -> str:
    """Keeps Matplotlib from reading users' names as mathematics."""
    return str(text).replace("$", r"\$")


def findings(found: Sequence[Finding], spectrum: np.ndarray | None, ax: Axes | None) -> Axes:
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
    rows: Sequence[tuple[str, float, float]], total: int, delta: float, ax: Axes | None
) -> Axes:
    ax = _axes(ax, max(5, 1.5 + 0.25 * len(rows)), 3.6)
    positions = range(len(rows))
    values, errors = [row[1] for row in rows], [row[2] for row in rows]
    ax.bar(positions, values, yerr=errors, color=_BLUE, capsize=2)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(positions, [row[0] for row in rows], rotation=90, family="monospace")
    ax.set_xlabel("Term" if total == len(rows) else f"The largest {len(rows)} of {total} terms")
    ax.set_ylabel(f"Coefficient ({100 * (1 - delta):.4g}% error bars)")
    return ax


def couplings(
    terms: Iterable[tuple[Qubits, float]], qubits: Iterable[cirq.Qid], ax: Axes | None
) -> Axes:
    """The chip, with sites and edges on one scale. Each term is its qubits and its coefficient."""
    sizes = l2_sizes((tuple(sorted(group)), coefficient) for group, coefficient in terms)
    drawn = {group: size for group, size in sizes.items() if len(group) <= 2}
    heatmap = Heatmap(drawn, "l2 size of the terms on a qubit or a pair")
    return plot_chip(sorted(qubits), [heatmap], note=wide_terms_note(sizes), ax=ax)


def acted_on(label: str, qubits: Sequence[cirq.Qid]) -> Qubits:
    return tuple(qubit for qubit, letter in zip(qubits, label, strict=True) if letter != "I")


def l2_sizes(terms: Iterable[tuple[Qubits, float]]) -> dict[Qubits, float]:
    """The l2 norm of the coefficients on each group of qubits."""
    sizes: dict[Qubits, float] = {}
    for group, coefficient in terms:
        sizes[group] = math.hypot(sizes.get(group, 0.0), coefficient)
    return sizes


def wide_terms_note(sizes: Mapping[Qubits, float]) -> str:
    """Says how much of a Hamiltonian lies on neither a site nor an edge, if any does."""
    wide = math.hypot(*(size for group, size in sizes.items() if len(group) > 2))
    return f"Not drawn: terms on 3 or more qubits, of size {wide:.3g}" if wide else ""
