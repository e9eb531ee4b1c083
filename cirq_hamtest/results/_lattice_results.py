"""What `LatticeLearner` and `LatticeTester` return."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import attrs
import cirq
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable, as_tuple
from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict
from cirq_hamtest.paulis._labels import short_label, to_pauli_string
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._result import Result, label_order
from cirq_hamtest.results._tables import finding_table, term_table
from cirq_hamtest.results.plots._lattice import plot_lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# About three printed lines. `strays` has them all.
_PRINTED_STRAYS = 10


@attrs.frozen
class Stray(Serializable):
    """A term outside the support that is clearly not 0.

    Attributes:
        label: Its Pauli, with a letter for each of the result's qubits.
        coefficient: Its estimate.
        error_bar: A half-width that allows for its having been picked out of all candidates.
    """

    label: str
    coefficient: float
    error_bar: float

    def __str__(self) -> str:
        return f"{short_label(self.label)} ({self.coefficient:+.3g} +/- {self.error_bar:.2g})"


def listed(strays: Sequence[Stray]) -> str:
    shown = ", ".join(map(str, strays[:_PRINTED_STRAYS]))
    more = len(strays) - _PRINTED_STRAYS
    return f"{shown} and {more} more" if more > 0 else shown


@attrs.frozen(kw_only=True, repr=False)
class LatticeResult(LearnerResult):
    """A `LearnerResult` that plots on its lattice.

    Attributes:
        strays: Terms outside the support that the counts could not be explained without, the
            largest first. They are not among `terms`.
    """

    strays: tuple[Stray, ...] = attrs.field(default=(), converter=as_tuple)

    def table(self, of: str = "terms") -> pd.DataFrame:
        """The result as a DataFrame.

        Args:
            of: "terms" has a row for each term of the support, as for any `LearnerResult`.
                "strays" has the same kind of row for each of `strays`.
        """
        _checks.one_of("terms", "strays")("of", of)
        if of == "strays":
            return term_table((s.label, s.coefficient, s.error_bar) for s in self.strays)
        return self._term_table()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the lattice: couplings on its edges, fields on its sites, and strays marked.

        Each is the l2 size of its terms, without those within their error bar of 0.
        """
        rows = zip(self.labels, self.coefficients, self.error_bars, strict=True)
        terms = {label: value if abs(value) > error else 0.0 for label, value, error in rows}
        strays = {stray.label: stray.coefficient for stray in self.strays}
        return plot_lattice(self.qubits, terms, strays, ax)

    def plot_terms(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the largest coefficients with their error bars."""
        return super().plot(ax)


@attrs.frozen(kw_only=True)
class LatticeFinding(Finding):
    """A `Finding` whose distance is the largest coefficient outside the support, among candidates.

    Attributes:
        candidates: How many terms were looked for.
        among: Which those were, in words.
        strays: Those that are clearly not 0, the largest first.
    """

    candidates: int
    among: str
    strays: tuple[Stray, ...] = attrs.field(default=(), converter=as_tuple)

    def __str__(self) -> str:
        lines = [
            f"{self.property}: {self.verdict}",
            f"The distance is the largest coefficient outside the support, among "
            f"{self.candidates:,} candidates: {self.among}.",
        ]
        if self.verdict == Verdict.CLOSE:
            lines.append(f"A coefficient of {self.epsilon:g} or more is ruled out.")
        elif self.verdict == Verdict.FAR:
            lines.append(f"Some coefficient is above {self.tolerance:g}.")
        else:
            lines.append(self.reason)
        if self.shots_needed:
            lines.append(f"About {self.shots_needed:.2g} shots would settle it.")
        low, high = self.distance
        if high < math.inf:
            confidence = f"{100 * (1 - self.delta):.6g}% confidence"
            lines.append(f"The distance is between {low:.3g} and {high:.3g} ({confidence}).")
        if self.strays:
            lines.append(f"Stray terms: {listed(self.strays)}.")
        return "\n  ".join(lines)


@attrs.frozen(kw_only=True, repr=False)
class LatticeTestResult(Result):
    """What `LatticeTester` returns. It round-trips through `cirq.to_json` and `cirq.read_json`.

    Attributes:
        findings: The one `Finding`.
        fit: The support's terms, as the same shots gave them.
    """

    findings: tuple[LatticeFinding, ...] = attrs.field(converter=as_tuple)
    fit: LatticeResult

    @property
    def verdict(self) -> Verdict:
        """Whether a candidate's coefficient is above the tolerance, or all are below epsilon."""
        return self.findings[0].verdict

    @property
    def distance(self) -> tuple[float, float]:
        """The confidence interval for the largest coefficient among the candidates."""
        return self.findings[0].distance

    @property
    def strays(self) -> tuple[Stray, ...]:
        """The terms outside the support that are clearly not 0, the largest first."""
        return self.findings[0].strays

    def table(self) -> pd.DataFrame:
        """The finding as a DataFrame of one row, with the columns of `PropertyResult.table`."""
        return finding_table(self.findings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the lattice: couplings on its edges, fields on its sites, and strays marked."""
        ax = self.fit.plot(ax)
        low, high = self.distance
        interval = f": the largest stray is {low:.2g} to {high:.2g}" if high < math.inf else ""
        ax.set_title(f"{self.verdict.capitalize()}{interval}")
        return ax

    def _legend(self) -> Iterable[str]:
        qubits = self.fit.qubits
        if self.strays:
            yield label_order(qubits)
        if self.strays and qubits != tuple(cirq.LineQubit.range(len(qubits))):
            yield f"The largest stray is {to_pauli_string(self.strays[0].label, qubits)}."

    def __str__(self) -> str:
        return "\n".join([str(self.findings[0]), *self._legend(), *self._footer()])

    def __repr__(self) -> str:
        return f"<LatticeTestResult {self.findings[0].property}: {self.verdict}>"

    def _repr_html_(self) -> str:
        (finding,) = self.findings
        meaning = " ".join(str(finding).split("\n  ")[1:])
        rows = [[str(finding.property), finding.verdict.value, meaning]]
        return self._html(" ".join(self._legend()), ["Property", "Verdict", "Meaning"], rows)
