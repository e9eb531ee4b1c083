"""Data, fitted curves and residuals."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

# Three panels side by side still fit the width of a page.
_COLUMNS = 3
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "none", "alpha": 0.75}


def draw(points: pd.DataFrame, curves: pd.DataFrame, ax: Axes | None) -> Axes:
    if curves.empty:
        ((main, below),) = _panels(ax, 1)
        _against_fit(points, main, below)
        return main
    # By qubit, and then by axis.
    observables = sorted(
        curves.observable.unique(), key=lambda label: ([x == "I" for x in label], label)
    )
    colours = {state: f"C{i % 10}" for i, state in enumerate(curves.prepare.unique())}
    panels = _panels(ax, len(observables))
    for observable, (main, below) in zip(observables, panels, strict=True):
        own = points[points.observable == observable]
        for state, curve in curves[curves.observable == observable].groupby("prepare"):
            series, colour = own[own.prepare == state], colours[state]
            errors = np.sqrt((1 - series.measured**2) / series.shots)
            main.errorbar(series.time, series.measured, errors, color=colour, lw=0.6, **_DOTS)
            main.plot(curve.time, curve.fitted, color=colour, linewidth=1.2, label=state)
            below.plot(series.time, series.residual, color=colour, **_DOTS)
        main.set_ylabel(f"<{observable}>")
        main.set_ylim(-1.08, 1.08)
        main.legend(title="Prepared", fontsize=7, title_fontsize=7, framealpha=0.6)
        main.tick_params(labelbottom=False)
        below.sharex(main)
    first, total = panels[0][0], points.observable.nunique()
    if total > len(observables):
        first.set_title(f"The {len(observables)} of {total} observables that fit worst", size=9)
    return first


def _against_fit(points: pd.DataFrame, main: Axes, below: Axes) -> None:
    main.plot([-1, 1], [-1, 1], color="black", linewidth=1)
    main.plot(points.fitted, points.measured, **_DOTS)
    main.set_xlabel("Fitted expectation")
    main.set_ylabel("Measured expectation")
    below.plot(points.time, points.residual, **_DOTS)


def _panels(ax: Axes | None, count: int) -> list[tuple[Axes, Axes]]:
    """Pairs of axes for data and residuals. `ax` becomes the first."""
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    if ax is None:
        _, ax = plt.subplots(figsize=(1 + 4 * columns, 0.4 + 3.6 * rows), layout="constrained")
    slot = ax.get_subplotspec()
    if slot is None:
        raise ValueError("ax has no place in a grid to share out. Make it with plt.subplots().")
    is_managed = ax.figure.get_constrained_layout()
    grid = slot.subgridspec(
        2 * rows,
        columns,
        height_ratios=[3, 1] * rows,
        hspace=0.02 if is_managed else 0.5,
        wspace=0.02 if is_managed else 0.4,
    )
    ax.set_subplotspec(grid[0, 0])
    panels = []
    for number in range(count):
        row, column = divmod(number, columns)
        main = ax.figure.add_subplot(grid[2 * row, column]) if number else ax
        below = ax.figure.add_subplot(grid[2 * row + 1, column])
        below.axhspan(-2, 2, color="0.92", zorder=0)
        below.axhline(0, color="black", linewidth=0.6)
        below.set_xlabel("Time")
        below.set_ylabel("Residual / SE")
        for each in (main, below):
            each.spines[["top", "right"]].set_visible(False)
        panels.append((main, below))
    return panels
