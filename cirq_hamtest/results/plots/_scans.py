"""Data, fitted curves and residuals."""

import math
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpecFromSubplotSpec

# Three panels side by side still fit the width of a page.
_COLUMNS = 3
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "none", "alpha": 0.75}
RESIDUAL_LABEL = "Residual / SE"


def curves(
    points: pd.DataFrame, lines: pd.DataFrame, x_label: str, legend: str, ax: Axes | None
) -> list[Axes]:
    """Draws each panel of the `lines`, in their order, and returns those axes.

    Args:
        points: With the columns panel, series, x, measured, error and residual.
        lines: With the columns panel, series, x and fitted.
        legend: What the series differ in.
    """
    names = lines.panel.unique()
    colours = {series: f"C{i % 10}" for i, series in enumerate(lines.series.unique())}
    panels = _panels(ax, len(names), x_label)
    for name, (main, below) in zip(names, panels, strict=True):
        own = points[points.panel == name]
        for series, line in lines[lines.panel == name].groupby("series"):
            dots, colour = own[own.series == series], colours[series]
            main.errorbar(dots.x, dots.measured, dots.error, color=colour, lw=0.6, **_DOTS)
            main.plot(line.x, line.fitted, color=colour, linewidth=1.2, label=series)
            below.plot(dots.x, dots.residual, color=colour, **_DOTS)
        main.set_ylabel(name, parse_math=False)
        if legend:
            box = main.legend(title=legend, fontsize=7, title_fontsize=7, framealpha=0.6)
            for text in (box.get_title(), *box.get_texts()):
                text.set_parse_math(False)
        main.tick_params(labelbottom=False)
        below.sharex(main)
    first, total = panels[0][0], points.panel.nunique()
    if total > len(names):
        first.set_title(f"The {len(names)} of {total} observables that fit worst", size=9)
    return [main for main, _ in panels]


def against_fit(points: pd.DataFrame, x_label: str, what: str, ax: Axes | None) -> Axes:
    """For data with no curves. `points` has the columns x, measured, fitted and residual."""
    ((main, below),) = _panels(ax, 1, x_label)
    ends = [points.fitted.min(), points.fitted.max()]
    main.plot(ends, ends, color="black", linewidth=1)
    main.plot(points.fitted, points.measured, **_DOTS)
    main.set_xlabel(f"Fitted {what}")
    main.set_ylabel(f"Measured {what}")
    below.plot(points.x, points.residual, **_DOTS)
    return main


def shared_out(
    ax: Axes | None, size: tuple[float, float], rows: int, columns: int, **options: Any
) -> tuple[Axes, GridSpecFromSubplotSpec]:
    """A grid in the place of `ax`, which moves to its first cell. `size` is for a new figure."""
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
    slot = ax.get_subplotspec()
    if slot is None:
        raise ValueError("ax has no place in a grid to share out. Make it with plt.subplots().")
    hspace, wspace = (0.02, 0.02) if ax.figure.get_constrained_layout() else (0.5, 0.4)
    grid = slot.subgridspec(rows, columns, hspace=hspace, wspace=wspace, **options)
    ax.set_subplotspec(grid[0, 0])
    return ax, grid


def _panels(ax: Axes | None, count: int, x_label: str) -> list[tuple[Axes, Axes]]:
    """Pairs of axes for data and residuals. `ax` becomes the first."""
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    size = 1 + 4 * columns, 0.4 + 3.6 * rows
    ax, grid = shared_out(ax, size, 2 * rows, columns, height_ratios=[3, 1] * rows)
    panels = []
    for number in range(count):
        row, column = divmod(number, columns)
        main = ax.figure.add_subplot(grid[2 * row, column]) if number else ax
        below = ax.figure.add_subplot(grid[2 * row + 1, column])
        below.axhspan(-2, 2, color="0.92", zorder=0)
        below.axhline(0, color="black", linewidth=0.6)
        below.set_xlabel(x_label, parse_math=False)
        below.set_ylabel(RESIDUAL_LABEL)
        for each in (main, below):
            each.spines[["top", "right"]].set_visible(False)
        panels.append((main, below))
    return panels
