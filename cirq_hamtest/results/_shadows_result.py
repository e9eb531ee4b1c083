"""What Clifford shadows of a state return."""

from typing import TYPE_CHECKING

import attrs
import pandas as pd

from cirq_hamtest.counts._cost import amount
from cirq_hamtest.results._result import Result
from cirq_hamtest.results.plots import _charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(kw_only=True, repr=False)
class ShadowsResult(Result):
    """What `CliffordShadows` returns.

    Attributes:
        values: A dict from each observable's name to its estimated mean.
        error_bar: A half-width that holds for all of them at once with probability 1 - `delta`.
        delta: See `error_bar`.
    """

    values: dict[str, float]
    error_bar: float
    delta: float

    def table(self) -> pd.DataFrame:
        """A row for each `observable`, with its `value` and `error_bar`."""
        return pd.DataFrame(self._rows(), columns=["observable", "value", "error_bar"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the values with their error bars."""
        ax = _charts.coefficients(self._rows(), len(self.values), self.delta, ax)
        ax.set(xlabel="Observable", ylabel=ax.get_ylabel().replace("Coefficient", "Mean"))
        return ax

    def _rows(self) -> list[tuple[str, float, float]]:
        return [(name, value, self.error_bar) for name, value in self.values.items()]

    def __str__(self) -> str:
        caption = (
            f"{amount(len(self.values), 'observable')}; error bars hold together with "
            f"{100 * (1 - self.delta):.6g}% confidence."
        )
        lines = [f"  {name}  {value:+.4g} +/- {bar:.2g}" for name, value, bar in self._rows()]
        return "\n".join([caption, *lines, *self._footer()])

    def __repr__(self) -> str:
        return f"<ShadowsResult of {amount(len(self.values), 'observable')}>"
