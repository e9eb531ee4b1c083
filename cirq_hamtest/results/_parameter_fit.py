"""What `fit_parameters` returns."""

import math
from typing import TYPE_CHECKING, Any

import attrs
import cirq
import pandas as pd
import sympy

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.models._parameter_map import function_of
from cirq_hamtest.results._learner_result import rounded
from cirq_hamtest.results._region import Region
from cirq_hamtest.results._result import Result
from cirq_hamtest.results._scan_fit import as_columns, as_rows, figure_table, fixed_lines
from cirq_hamtest.results.plots import _sweeps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A control with fewer values than this is drawn as separate curves, and not along an axis.
_LEAST_SWEPT = 5


def swept_controls(controls: pd.DataFrame) -> list[str]:
    """Those that a picture has along its axes."""
    counts = controls.select_dtypes("number").nunique()
    many = counts[counts >= _LEAST_SWEPT].index.tolist()
    return many or ([counts.idxmax()] if len(counts) else [])


@attrs.frozen(kw_only=True, repr=False)
class ParameterFit(Result):
    """What `fit_parameters` returns. It round-trips through `cirq.to_json` and `cirq.read_json`.

    Attributes:
        qubits: The circuit's sites, sorted. The names in `noise` number them in this order.
        parameters: The value of each fitted symbol, by name. That of an undetermined one is just
            one of many that fit.
        error_bars: For those that the data fix: half-widths that hold together with probability
            1 - `delta`.
        delta: See `error_bars`.
        combinations: Sums of undetermined parameters that the data do fix, each as (weights, value,
            error bar).
        derived: The size |H| of each one-qubit evolution, and the angle of each repeated block, as
            (value, error bar). Long sequences fix those far better than any one parameter.
        alternatives: Other values that fit equally well, such as other signs or aliases.
        noise: Each read site's readout errors or signal levels and its decay rates, the rotations
            at preparation and readout, and the time offset, each as (value, error bar).
        diagnostics: reduced_chi_square, p_value, and where they are fitted time_offset and the
            means of readout_error and decay_rate.
        notes: What the fit assumed or found that is no reason for distrust.
        region: What `estimate` needs.
        points: The columns of `table("points")`, but for the controls.
        point_controls: Those controls.
        curves: The columns of the fitted curves that `plot` draws.
        curve_controls: Their controls.
    """

    qubits: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    parameters: dict[str, float]
    error_bars: dict[str, float]
    delta: float
    combinations: tuple[tuple[dict[str, float], float, float], ...] = attrs.field(converter=as_rows)
    derived: dict[str, tuple[float, float]] = attrs.field(converter=as_columns)
    alternatives: tuple[dict[str, float], ...] = attrs.field(converter=as_tuple)
    noise: dict[str, tuple[float, float]] = attrs.field(converter=as_columns)
    diagnostics: dict[str, float]
    notes: tuple[str, ...] = attrs.field(converter=as_tuple)
    region: Region
    points: dict[str, tuple[Any, ...]] = attrs.field(converter=as_columns)
    point_controls: dict[str, tuple[Any, ...]] = attrs.field(converter=as_columns)
    curves: dict[str, tuple[Any, ...]] = attrs.field(converter=as_columns)
    curve_controls: dict[str, tuple[Any, ...]] = attrs.field(converter=as_columns)

    @property
    def uncertainty(self) -> dict[str, float]:
        """`error_bars`, with infinity for each undetermined parameter."""
        return {name: self.error_bars.get(name, math.inf) for name in self.parameters}

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the data cannot fix."""
        return tuple(name for name in self.parameters if name not in self.error_bars)

    @property
    def resolver(self) -> cirq.ParamResolver:
        """Puts the fitted values into the circuit, and leaves its controls."""
        return cirq.ParamResolver(dict(self.parameters.items()))

    def estimate(self, expression: sympy.Expr) -> tuple[float, float]:
        """The value of any expression in the fitted symbols, and its error bar.

        The error bar holds with probability 1 - `delta`, and is infinite if the data do not fix the
        expression. It does not cover the `alternatives`.
        """
        if not isinstance(expression, sympy.Expr):
            raise TypeError(f"expression is {expression!r}. Pass one made of sympy symbols.")
        foreign = sorted(cirq.parameter_names(expression) - self.parameters.keys())
        if foreign:
            raise ValueError(
                f"The expression has {_checks.listing(foreign)}, which were not fitted. Put in "
                "numbers for those."
            )
        return self.region.estimate(function_of(expression, list(self.parameters)))

    def table(self, of: str = "parameters") -> pd.DataFrame:
        """The fit as a DataFrame.

        Args:
            of: "parameters" has a row for each: its `value`, its `error_bar`, and whether it is
                `determined`. "noise" has one for each figure of `noise`. "points" has one for each
                setting and observable: its controls, its value as measured and as fitted, its
                standard error, and the residual in standard errors.
        """
        _checks.one_of("parameters", "noise", "points")("of", of)
        if of == "noise":
            return figure_table(self.noise)
        if of == "points":
            points = self._points()
            controls = pd.DataFrame(self.point_controls, index=points.index)
            return controls.join(points, lsuffix=" (control)")
        columns = {"parameter": list(self.parameters), "value": list(self.parameters.values())}
        table = pd.DataFrame(columns).assign(error_bar=list(self.uncertainty.values()))
        return table.assign(determined=table.error_bar < math.inf)

    def _points(self) -> pd.DataFrame:
        points = pd.DataFrame(self.points)
        return points.assign(residual=(points.measured - points.fitted) / points.error)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the data, the fit and the residuals.

        One swept control gives curves, two give heat maps, and more give measured against fitted
        values. The panels share the place of `ax`, and the first is returned.
        """
        points = self._points()
        controls = pd.DataFrame(self.point_controls, index=points.index)
        curves = pd.DataFrame(self.curves), pd.DataFrame(self.curve_controls)
        return _sweeps.draw(points, controls, swept_controls(controls), *curves, ax)

    def _caption(self) -> str:
        return (
            f"{amount(len(self.parameters), 'parameter')}; error bars hold together with "
            f"{100 * (1 - self.delta):.6g}% confidence."
        )

    def _rows(self) -> list[list[str]]:
        return [
            [name, rounded(value, self.error_bars[name]), f"+/- {self.error_bars[name]:.2g}"]
            if name in self.error_bars
            else [name, f"({value:.3g})", "undetermined"]
            for name, value in self.parameters.items()
        ]

    def _footer(self) -> list[str]:
        lines = [", ".join(f"{k} = {v:.3g}" for k, v in self.diagnostics.items()) + "."]
        # With no parameter, the user is after the decay.
        rates = {name: own for name, own in self.noise.items() if name.startswith("1/T")}
        rates = {name: own for name, own in rates.items() if own[1] < own[0]}
        lines += fixed_lines(self.combinations, self.derived if self.parameters else rates)
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        shots = f"{amount(self.cost.shots, 'shot')} of " if self.cost.shots else ""
        return [*lines, f"Fitted to {shots}{amount(self.cost.circuits, 'setting')}."]

    def __str__(self) -> str:
        width = max(map(len, self.parameters), default=0)
        lines = [f"  {name:<{width}}  {value:<12} {error}" for name, value, error in self._rows()]
        return "\n".join([self._caption(), *lines, *self._footer()])

    def __repr__(self) -> str:
        return f"<ParameterFit of {amount(len(self.parameters), 'parameter')}>"

    def _repr_html_(self) -> str:
        return self._html(self._caption(), ["Parameter", "Value", "Uncertainty"], self._rows())
