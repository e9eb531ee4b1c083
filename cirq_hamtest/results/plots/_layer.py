"""What the chip plot shows of layers of gates."""

import math
from collections.abc import Mapping, Sequence

import cirq
from matplotlib.axes import Axes

from cirq_hamtest.results._gate_estimate import Flag, GateEstimate
from cirq_hamtest.results.plots._chip import Heatmap, Highlight, Markers, plot_chip

_SYMBOLS = {
    Flag.DEAD: "X",
    Flag.FAR: "^",
    Flag.FADED: "v",
    Flag.DRIFT: ">",
    Flag.POOR: "s",
    Flag.IMPRECISE: "o",
}


def plot_layer(
    estimates: Sequence[GateEstimate],
    strays: Mapping[tuple[cirq.Qid, cirq.Qid], float],
    ax: Axes | None,
    largest: float | None,
) -> Axes:
    qubits = sorted({qubit for estimate in estimates for qubit in estimate.qubits})
    errors = {each.qubits: each.size if each.terms else math.nan for each in estimates}
    limits = 0.0, largest or _usual_top(estimates)
    heatmap = Heatmap(errors, "Coherent error (l2 norm, radians)", "YlOrRd", limits)
    markers = [
        Markers(flag.value, symbol, [each.qubits for each in estimates if each.flag == flag])
        for flag, symbol in _SYMBOLS.items()
    ]
    strongest_first = sorted(strays.items(), key=lambda stray: -abs(stray[1]))
    highlights = [Highlight(pair, f"stray ZZ {zz:+.2g}") for pair, zz in strongest_first]
    return plot_chip(qubits, [heatmap], markers=markers, highlights=highlights, ax=ax)


def _usual_top(estimates: Sequence[GateEstimate]) -> float:
    """The largest error, broken gates aside: one of those would flatten the scale of all others."""
    known = [each for each in estimates if each.terms]
    usual = [each for each in known if each.flag != Flag.FAR]
    return max((each.size for each in usual or known), default=0.0)
