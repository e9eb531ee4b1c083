"""What the chip plot shows of a Hamiltonian on a lattice."""

import math
from collections.abc import Mapping, Sequence

import cirq
import pandas as pd
from matplotlib.axes import Axes

from cirq_hamtest.results.plots._charts import acted_on, l2_sizes, wide_terms_note
from cirq_hamtest.results.plots._chip import Heatmap, Highlight, Markers, Qubits, plot_chip

# A colour bar spans at least this share of its top, so that the shot noise on equal terms does not
# look like disorder. A larger share would hide weak disorder that is real.
_LEAST_SPAN = 0.3


def plot_lattice(
    qubits: Sequence[cirq.Qid],
    terms: Mapping[str, float],
    strays: Mapping[str, float],
    ax: Axes | None,
) -> Axes:
    """`terms` has a 0 for each term of the support that is not to be coloured."""
    sizes = l2_sizes((acted_on(label, qubits), value) for label, value in terms.items())
    couplings: dict[Qubits, float] = {
        group: size for group, size in sizes.items() if len(group) == 2
    }
    fields: dict[Qubits, float] = {(qubit,): sizes.get((qubit,), 0.0) for qubit in qubits}
    heatmaps = [_heatmap(couplings, "Coupling", "viridis"), _heatmap(fields, "Field", "Blues")]
    highlights = [
        Highlight(acted_on(label, qubits), f"{value:+.2g} {_factors(label)}")
        for label, value in strays.items()
    ]
    note = wide_terms_note(sizes)
    # Numbered, as printed results name a term's factors by their places.
    return plot_chip(qubits, heatmaps, highlights=highlights, numbered=True, note=note, ax=ax)


def plot_hopping(
    qubits: Sequence[cirq.Qid], table: pd.DataFrame, strays: Mapping[Qubits, float], ax: Axes | None
) -> Axes:
    """`table` is a `HoppingResult`'s in MHz. If it has errors against a design, those are shown."""
    has_design, heatmaps, markers = "error" in table, [], []
    for kind, colormap in ("coupling", "PuOr_r"), ("frequency", "RdBu_r"):
        own = table[table["kind"] == kind]
        shown = own["error" if has_design else "mhz"]
        values = dict(zip(own["qubits"], shown, strict=True))
        label = f"{kind.capitalize()}{' less design' if has_design else ''} (MHz)"
        if kind == "coupling" and not has_design and (shown > 0).all():
            heatmaps.append(_heatmap(values, label, "viridis"))
            continue
        # At least the error bars, so that shot noise looks pale.
        reach = max([0.0, *shown.dropna().abs(), *(2 * own["error_bar"])])
        heatmaps.append(Heatmap(values, label, colormap, (-reach, reach)))
    if has_design:
        off = table[table["error"].abs() > table["error_bar"]]
        markers.append(Markers("Off by more than its error bar", "o", list(off["qubits"])))
    highlights = [Highlight(pair, f"{value:+.2g} MHz") for pair, value in strays.items()]
    return plot_chip(qubits, heatmaps, markers=markers, highlights=highlights, ax=ax)


def _heatmap(sizes: Mapping[Qubits, float], label: str, colormap: str) -> Heatmap:
    shown = [size for size in sizes.values() if size]
    top = max(shown, default=1.0)
    bottom = min([*shown, (1 - _LEAST_SPAN) * top])
    values = {group: size or math.nan for group, size in sizes.items()}
    return Heatmap(values, label, colormap, (bottom, top))


def _factors(label: str) -> str:
    return " ".join(f"{letter}{site}" for site, letter in enumerate(label) if letter != "I")
