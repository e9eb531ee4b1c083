"""What `fit_counts` returns."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple, optional
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.paulis._pauli_dict import PauliDict
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._scan_fit import as_columns, as_rows, figure_table, fixed_lines
from cirq_hamtest.results.plots import _scans

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def residuals(signals: pd.DataFrame) -> pd.Series:
    """Of each row of the points, in standard errors: its own if it has one, else its shots'."""
    if "error" in signals:
        return (signals.measured - signals.fitted) / signals.error
    variance = np.maximum(1 - signals.fitted**2, 1 / signals.shots) / signals.shots
    return (signals.measured - signals.fitted) / np.sqrt(variance)


def _for_plot(frame: pd.DataFrame) -> pd.DataFrame:
    panels = [f"<{observable}>" for observable in frame.observable]
    return frame.assign(panel=panels, series=frame.prepare, x=frame.time)


@attrs.frozen(kw_only=True, repr=False)
class CountsFit(LearnerResult):
    """What `fit_counts` returns: a `LearnerResult` that also says what the counts leave open.

    Its `diagnostics` are reduced_chi_square, p_value, time_offset, and the means over the qubits
    that were read of readout_error and decay_rate.

    Attributes:
        undetermined: The labels of the support that the counts cannot fix. They are not in `terms`.
        combinations: Sums of those that the counts do fix, each as (weights, value, error bar).
        alternatives: Other `terms` that fit equally well, such as other signs or aliases. Each also
            has the `combinations`, under names such as "IX - ZX".
        noise: Each read qubit's readout errors, decay rates and parity switching, the rotations at
            preparation and readout, and the time offset, each as (value, error bar). One error bar
            holds with probability 1 - `delta`.
        notes: What the fit assumed or found that is no reason for distrust.
        points: The columns of `table("points")`.
        curves: The columns of the fitted curves that `plot` draws.
        derived: The size |H|, which is the l2 norm of the terms, and on up to 3 qubits the gaps
            between neighbouring energies, each as (value, error bar). It has those that the counts
            fix clearly better than the terms, as long sequences do.
    """

    undetermined: tuple[str, ...] = attrs.field(converter=as_tuple)
    combinations: tuple[tuple[dict[str, float], float, float], ...] = attrs.field(converter=as_rows)
    alternatives: tuple[dict[str, float], ...] = attrs.field(converter=as_tuple)
    noise: dict[str, tuple[float, float]] = attrs.field(converter=as_columns)
    notes: tuple[str, ...] = attrs.field(converter=as_tuple)
    points: dict[str, tuple[Any, ...]] = attrs.field(converter=as_columns)
    curves: dict[str, tuple[Any, ...]] = attrs.field(converter=as_columns)
    derived: dict[str, tuple[float, float]] = optional({}, converter=as_columns)  # noqa: RUF009

    def __attrs_post_init__(self) -> None:
        combinations = tuple(
            (PauliDict(weights, self.qubits), value, error_bar)
            for weights, value, error_bar in self.combinations
        )
        alternatives = tuple(PauliDict(terms, self.qubits) for terms in self.alternatives)
        object.__setattr__(self, "combinations", combinations)
        object.__setattr__(self, "alternatives", alternatives)

    def table(self, of: str = "terms") -> pd.DataFrame:
        """The fit as a DataFrame.

        Args:
            of: "terms" has a row for each term of the support, with no number for one that is
                undetermined. "noise" has one for each figure of `noise`. "points" has one for each
                observable, state and time: its mean as measured and as fitted, and the residual in
                standard errors.
        """
        _checks.one_of("terms", "noise", "points")("of", of)
        if of == "points":
            points = pd.DataFrame(self.points)
            return points.assign(residual=residuals(points))
        if of == "noise":
            return figure_table(self.noise)
        return self._term_table(self.undetermined)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each observable's data and fitted curves against time, over their residuals.

        Of more than 12 observables it draws those that fit worst. A table that seldom repeats a
        setting is drawn as measured against fitted instead. The panels share the place of `ax`,
        and the first is returned.
        """
        points, curves = _for_plot(self.table("points")), _for_plot(pd.DataFrame(self.curves))
        if curves.empty:
            return _scans.against_fit(points, "Time", "expectation", ax)
        if "error" not in points:
            points["error"] = np.sqrt((1 - points.measured**2) / points.shots)
        # By qubit, and then by axis.
        order = curves.observable.map(lambda label: (*(x == "I" for x in label), label))
        panels = _scans.curves(
            points, curves.loc[order.sort_values(kind="stable").index], "Time", "Prepared", ax
        )
        for panel in panels:
            panel.set_ylim(-1.08, 1.08)
        return panels[0]

    def plot_terms(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the largest coefficients with their error bars."""
        return super().plot(ax)

    def _footer(self) -> list[str]:
        lines = []
        if self.undetermined:
            lines.append(f"Undetermined by these counts: {_checks.listing(self.undetermined, 40)}.")
        lines += fixed_lines(self.combinations, self.derived)
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        shots = f"{amount(self.cost.shots, 'shot')} of " if self.cost.shots else ""
        settings = amount(self.cost.circuits, "setting")
        return [*lines, f"Fitted to {shots}{settings}, in radians a unit of their times."]

    def __repr__(self) -> str:
        return f"<CountsFit of {amount(len(self.labels), 'term')}>"
