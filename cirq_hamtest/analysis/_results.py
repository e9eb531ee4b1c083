"""What testers and learners return."""

import html
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import attrs
import cirq

from cirq_hamtest._json import Serializable, as_tuple
from cirq_hamtest.analysis import _plots
from cirq_hamtest.analysis._bell_analysis import BellAnalysis
from cirq_hamtest.analysis._cost import Cost, amount
from cirq_hamtest.analysis._findings import Finding, Verdict, short_label
from cirq_hamtest.analysis._property_analysis import PropertyAnalysis
from cirq_hamtest.paulis._labels import to_pauli_string
from cirq_hamtest.paulis._terms import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
_PRINTED_TERMS = 40


@attrs.frozen(kw_only=True, repr=False)
class Result(Serializable):
    """What all results hold.

    Attributes:
        cost: Counted from the circuits that ran.
        sampler: The name of what ran them.
        seed: With the same sampler, this seed repeats the run.
        warnings: Reasons not to trust the result. They are also raised as `HamtestWarning`s.
    """

    cost: Cost = attrs.field(factory=Cost)
    sampler: str = ""
    seed: int = 0
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)

    def _json_dict_(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **super()._json_dict_()}

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> Any:
        if (version := fields.pop("format_version", None)) != FORMAT_VERSION:
            raise ValueError(
                f"This result has format version {version}, and this release reads version "
                f"{FORMAT_VERSION}. Upgrade cirq_hamtest."
            )
        return super()._from_json_dict_(**fields)

    def _footer(self) -> list[str]:
        lines = [f"Warning: {warning}" for warning in self.warnings]
        return [*lines, f"Cost: {self.cost}.", f"Ran on {self.sampler} with seed {self.seed}."]

    def _html(self, caption: str, header: list[str], rows: list[list[str]]) -> str:
        def row(tag: str, cells: list[str]) -> str:
            style = 'style="text-align:left"'
            return (
                "<tr>"
                + "".join(f"<{tag} {style}>{html.escape(c)}</{tag}>" for c in cells)
                + "</tr>"
            )

        table = row("th", header) + "".join(row("td", cells) for cells in rows)
        footer = "<br>".join(map(html.escape, self._footer()))
        return f"<p>{html.escape(caption)}</p><table>{table}</table><p>{footer}</p>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))


def _rounded(value: float, error: float) -> str:
    """With as many digits as a two-digit error bar."""
    if not value or not error:
        return f"{value:+.6g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:+#.{min(max(digits, 1), 15)}g}".replace(".e", "e").rstrip(".")


def _order(qubits: tuple[cirq.Qid, ...]) -> str:
    shown = qubits if len(qubits) <= 12 else (*qubits[:3], "...", qubits[-1])
    return f"Pauli labels list the qubits {', '.join(map(str, shown))}."


@attrs.frozen(kw_only=True, repr=False)
class PropertyResult(Result):
    """What a tester returns. It round-trips through `cirq.to_json` and `cirq.read_json`.

    Attributes:
        findings: One `Finding` for each property, in order. They share `delta` equally.
        analysis: The counts; `analysis.finding(property)` asks them a further question.
    """

    findings: tuple[Finding, ...] = attrs.field(converter=as_tuple)
    analysis: PropertyAnalysis

    @property
    def verdict(self) -> Verdict:
        """The verdict, when there is one property."""
        return self._only_finding().verdict

    @property
    def distance(self) -> tuple[float, float]:
        """The confidence interval for the distance, when there is one property."""
        return self._only_finding().distance

    def _only_finding(self) -> Finding:
        if len(self.findings) != 1:
            raise ValueError(f"This result has {len(self.findings)} findings. Use result.findings.")
        return self.findings[0]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each distance interval and, for Bell sampling, the weight spectrum beside them."""
        analysis = self.analysis
        spectrum = analysis.weight_spectrum() if isinstance(analysis, BellAnalysis) else None
        return _plots.findings(self.findings, spectrum, ax)

    def _footer(self) -> list[str]:
        notes = []
        if self.analysis.calibration is None:
            if any(finding.verdict == Verdict.FAR for finding in self.findings):
                notes.append("Assumes that the box does not decohere; calibrate=True checks that.")
        elif self.analysis.samples:
            notes.append("Corrected for noise in preparation and readout.")
        return notes + super()._footer()

    def __str__(self) -> str:
        order = [_order(self.analysis.qubits)] * any(f.violations for f in self.findings)
        return "\n".join([*map(str, self.findings), *order, *self._footer()])

    def __repr__(self) -> str:
        return f"<PropertyResult {'; '.join(f'{f.property}: {f.verdict}' for f in self.findings)}>"

    def _repr_html_(self) -> str:
        rows = [
            [str(f.property), f.verdict.value, " ".join(str(f).split("\n  ")[1:])]
            for f in self.findings
        ]
        return self._html(_order(self.analysis.qubits), ["Property", "Verdict", "Meaning"], rows)


@attrs.frozen(kw_only=True, repr=False)
class LearnerResult(Result):
    """What a learner returns. It round-trips through `cirq.to_json` and `cirq.read_json`.

    Attributes:
        qubits: The order of the letters in `labels`.
        labels: The Paulis that were estimated.
        coefficients: Their estimates.
        error_bars: Half-widths that hold for all terms at once with probability 1 - `delta`.
        delta: See `error_bars`.
        diagnostics: Figures particular to the learner, such as its goodness of fit.
    """

    qubits: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    labels: tuple[str, ...] = attrs.field(converter=as_tuple)
    coefficients: tuple[float, ...] = attrs.field(converter=_floats)
    error_bars: tuple[float, ...] = attrs.field(converter=_floats)
    delta: float
    diagnostics: dict[str, float] = attrs.field(factory=dict)

    @property
    def terms(self) -> dict[str, float]:
        """The estimate, from labels to coefficients."""
        return dict(zip(self.labels, self.coefficients, strict=True))

    @property
    def hamiltonian(self) -> cirq.PauliSum:
        """The estimate, without an identity term."""
        return Terms.summed(self.terms.items(), len(self.qubits)).pauli_sum(self.qubits)

    def _significant(self) -> cirq.PauliSum:
        rows = zip(self.terms.items(), self.error_bars, strict=True)
        pairs = (term for term, error in rows if abs(term[1]) > error)
        return Terms.summed(pairs, len(self.qubits)).pauli_sum(self.qubits)

    @property
    def uncertainty(self) -> dict[cirq.PauliString, float]:
        """`error_bars`, keyed by each term's `cirq.PauliString` with coefficient 1."""
        paulis = (to_pauli_string(label, self.qubits) for label in self.labels)
        return dict(zip(paulis, self.error_bars, strict=True))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the largest coefficients with their error bars."""
        return _plots.coefficients(self._largest(), len(self.labels), self.delta, ax)

    def plot_couplings(
        self, ax: "Axes | None" = None, *, others: "Iterable[LearnerResult]" = ()
    ) -> "Axes":
        """Draws the l2 size of the terms on each qubit and each pair, on the qubits' grid.

        Terms within their error bar of 0 are left out. Results for other qubits, given as
        `others`, go in the same picture.
        """
        results = [self, *others]
        qubits = {qubit for result in results for qubit in result.qubits}
        return _plots.couplings([result._significant() for result in results], qubits, ax)

    def _largest(self) -> list[tuple[str, float, float]]:
        rows = zip(map(short_label, self.labels), self.coefficients, self.error_bars, strict=True)
        return sorted(rows, key=lambda row: -abs(row[1]))[:_PRINTED_TERMS]

    def _caption(self) -> str:
        shown = f", the largest {_PRINTED_TERMS} shown" * (len(self.labels) > _PRINTED_TERMS)
        return (
            f"{amount(len(self.labels), 'term')}{shown}; error bars hold together with "
            f"{100 * (1 - self.delta):.6g}% confidence. {_order(self.qubits)}"
        )

    def __str__(self) -> str:
        rows = self._largest()
        width = max((len(label) for label, _, _ in rows), default=0)
        lines = [
            f"  {label:<{width}}  {_rounded(value, error):<12} +/- {error:.2g}"
            for label, value, error in rows
        ]
        figures = [", ".join(f"{k} = {v:.3g}" for k, v in self.diagnostics.items()) + "."]
        return "\n".join(
            [self._caption(), *lines, *figures * bool(self.diagnostics), *self._footer()]
        )

    def __repr__(self) -> str:
        return f"<LearnerResult of {amount(len(self.labels), 'term')}>"

    def _repr_html_(self) -> str:
        rows = [
            [label, _rounded(value, error), f"{error:.2g}"]
            for label, value, error in self._largest()
        ]
        return self._html(self._caption(), ["Term", "Coefficient", "Uncertainty"], rows)
