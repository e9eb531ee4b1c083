"""A sweep's picture: curves for one control, and heat maps for two."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirq_hamtest.results.plots import _scans

# More than these cannot be told apart in a figure: curves in a panel, panels, and rows of maps.
_MOST_CURVES, _MOST_PANELS, _MOST_MAPS = 12, 12, 4
# A heat map needs at least this share of its grid to have data.
_LEAST_FILLED = 0.25
# The residuals' colours reach at least so many standard errors.
_LEAST_RESIDUAL = 3


def draw(
    points: pd.DataFrame,
    controls: pd.DataFrame,
    swept: Sequence[str],
    curves: pd.DataFrame,
    curve_controls: pd.DataFrame,
    ax: Axes | None,
) -> Axes:
    """`points` has the columns observable, measured, error, fitted and residual."""
    others = [name for name in controls if name not in swept and controls[name].nunique() > 1]
    points = points.assign(panel=points.observable, series=_series(controls, others))
    if len(swept) == 1 and points.series.nunique() <= _MOST_CURVES:
        points = points.assign(x=controls[swept[0]])
        lines = points
        if len(curves):
            series, x = _series(curve_controls, others), curve_controls[swept[0]]
            lines = curves.assign(panel=curves.observable, series=series, x=x)
        lines = lines[lines.panel.isin(_worst(points, points.panel, _MOST_PANELS))]
        lines = lines.sort_values(["panel", "x"])
        return _scans.curves(points, lines, swept[0], ", ".join(others), ax)[0]
    if len(swept) == 2:
        cells = controls[swept[0]].nunique() * controls[swept[1]].nunique()
        if len(controls[swept].drop_duplicates()) >= _LEAST_FILLED * cells:
            return _heat_maps(points.assign(x=controls[swept[0]], y=controls[swept[1]]), swept, ax)
    x_label, x = (swept[0], controls[swept[0]]) if swept else ("Row", points.index)
    return _scans.against_fit(points.assign(x=x), x_label, "value", ax)


def _series(controls: pd.DataFrame, names: Sequence[str]) -> list[str]:
    if not names:
        return [""] * len(controls)
    rows = controls[names].itertuples(index=False)
    return [", ".join(x if isinstance(x, str) else f"{x:g}" for x in row) for row in rows]


def _worst(points: pd.DataFrame, names: pd.Series, most: int) -> list[str]:
    return sorted((points.residual**2).groupby(names).mean().nlargest(most).index)


def _heat_maps(points: pd.DataFrame, swept: Sequence[str], ax: Axes | None) -> Axes:
    """For each observable, the data, the fit and the residuals side by side."""
    names = points.panel + [f" at {each}" if each else "" for each in points.series]
    shown = _worst(points, names, _MOST_MAPS)
    ax, grid = _scans.shared_out(ax, (13, 0.3 + 3.5 * len(shown)), len(shown), 3)
    for row, name in enumerate(shown):
        means = points[names == name].groupby(["y", "x"])[["measured", "fitted", "residual"]].mean()
        values = {"vmin": means.measured.min(), "vmax": means.measured.max(), "cmap": "viridis"}
        reach = max(_LEAST_RESIDUAL, np.quantile(means.residual.abs(), 0.99))
        residuals = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
        maps = [
            ("Data", name, values),
            ("Fit", name, values),
            ("Residuals", _scans.RESIDUAL_LABEL, residuals),
        ]
        for column, (title, label, colours) in enumerate(maps):
            own = ax.figure.add_subplot(grid[row, column]) if row or column else ax
            table = means.iloc[:, column].unstack()
            mesh = own.pcolormesh(table.columns, table.index, table, shading="nearest", **colours)
            ax.figure.colorbar(mesh, ax=own).set_label(label, parse_math=False)
            own.set_title(title, size=10)
            own.set_xlabel(swept[0], parse_math=False)
            own.set_ylabel(swept[1], parse_math=False)
    return ax
