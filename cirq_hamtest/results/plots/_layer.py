"""What the chip plot shows of layers of gates."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirq_hamtest import _checks
from cirq_hamtest.results._gate_estimate import Flag, GateEstimate
from cirq_hamtest.results.plots._chip import Heatmap, Highlight, Markers, Qubits, plot_chip

_SYMBOLS = {
    Flag.DEAD: "X",
    Flag.FAR: "^",
    Flag.FADED: "v",
    Flag.DRIFT: ">",
    Flag.POOR: "s",
    Flag.IMPRECISE: "o",
}
_LABELS = {"error": "Coherent error (l2 norm, radians)"}


class Stray(NamedTuple):
    """A coupling between qubits of different gates."""

    pair: Qubits
    kind: str
    strength: float

    @property
    def label(self) -> str:
        # An exchange is given as a swap angle, which has no sign.
        return f"stray {self.kind} {self.strength:{'+.2g' if self.kind == 'ZZ' else '.2g'}}"


def plot_layer(
    estimates: Sequence[GateEstimate],
    strays: Sequence[Stray],
    ax: Axes | None,
    largest: float | None,
    table: pd.DataFrame,
    column: str,
) -> Axes:
    """`table` has the `qubits` and the `flag` of each estimate, and the column to colour by."""
    qubits = sorted({qubit for estimate in estimates for qubit in estimate.qubits})
    markers = [
        Markers(flag.value, symbol, [_edge(e.qubits) for e in estimates if e.flag == flag])
        for flag, symbol in _SYMBOLS.items()
    ]
    strongest_first = sorted(strays, key=lambda stray: -abs(stray.strength))
    highlights = [Highlight(stray.pair, stray.label) for stray in strongest_first]
    heatmap = _heatmap(table, column, largest)
    return plot_chip(qubits, [heatmap], markers=markers, highlights=highlights, ax=ax)


def _edge(qubits: Qubits) -> Qubits:
    """Two layers may give a pair in different orders."""
    return tuple(sorted(qubits))


def _heatmap(table: pd.DataFrame, column: str, largest: float | None) -> Heatmap:
    numeric = [name for name in table if _is_numeric(table[name])]
    if column not in numeric:
        raise ValueError(
            f"column is {column!r}, which is no numeric column of table(). Choose from "
            f"{', '.join(numeric)}."
        )
    if largest is not None:
        _checks.non_negative("largest", largest)
    values = _worst_values(table, column)
    # A broken gate would flatten the scale of all others.
    usual = _known(_worst_values(table[table["flag"] != Flag.FAR], column)) or _known(values)
    low, high = min(usual, default=0.0), max(usual, default=0.0)
    label = _LABELS.get(column, column)
    if low > high / 2 and column != "error" and not largest:
        # Values such as a CZ's phi, which differ little for their size.
        return Heatmap(values, label, "viridis", (low, high))
    if low < 0:
        top = largest or max(-low, high)
        # Its middle is yellow: grey and white would look like no value.
        return Heatmap(values, label, "RdYlBu_r", (-top, top))
    return Heatmap(values, label, "YlOrRd", (0.0, largest or high))


def _is_numeric(cells: pd.Series) -> bool:
    """A cell is a number, or a tuple with a number for each qubit."""
    parts = itertools.chain.from_iterable(c if isinstance(c, tuple) else [c] for c in cells)
    return all(isinstance(part, int | float | np.number) for part in parts)


def _worst_values(table: pd.DataFrame, column: str) -> dict[Qubits, float]:
    """For each site and edge, the value of the largest size that any layer has."""
    values: dict[Qubits, float] = {}
    for group, value in _values(table, column):
        known = values.get(group, math.nan)
        values[group] = value if math.isnan(known) or abs(value) > abs(known) else known
    return values


def _values(table: pd.DataFrame, column: str) -> Iterator[tuple[Qubits, float]]:
    for qubits, cell in zip(table["qubits"], table[column], strict=True):
        if isinstance(cell, tuple):
            yield _edge(qubits), math.nan
            yield from (((qubit,), value) for qubit, value in zip(qubits, cell, strict=True))
        else:
            yield _edge(qubits), float(cell)


def _known(values: Mapping[Qubits, float]) -> list[float]:
    return [value for value in values.values() if not math.isnan(value)]
