"""What learners return."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import attrs
import cirq
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple, optional
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.paulis._labels import short_label, to_pauli_string
from cirq_hamtest.paulis._pauli_dict import PauliDict
from cirq_hamtest.paulis._terms import Terms
from cirq_hamtest.properties._supports import SupportedOn
from cirq_hamtest.results._result import Result, label_order
from cirq_hamtest.results._tables import term_table
from cirq_hamtest.results.plots import _charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# About a screenful. `table()` has them all.
_PRINTED_TERMS = 40


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))


def rounded(value: float, error: float) -> str:
    """With as many digits as a two-digit error bar."""
    if not value or not error:
        return f"{value:+.6g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:+#.{min(max(digits, 1), 15)}g}".replace(".e", "e").rstrip(".")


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
        undetermined: The labels of terms that have no estimate. They are not in `terms`.
    """

    qubits: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    labels: tuple[str, ...] = attrs.field(converter=as_tuple)
    coefficients: tuple[float, ...] = attrs.field(converter=_floats)
    error_bars: tuple[float, ...] = attrs.field(converter=_floats)
    delta: float
    diagnostics: dict[str, float] = attrs.field(factory=dict)
    undetermined: tuple[str, ...] = optional((), converter=as_tuple)

    @property
    def support(self) -> SupportedOn:
        """All the terms that the result lists, with an estimate or without, as a property."""
        labels = (*self.labels, *self.undetermined)
        return SupportedOn([to_pauli_string(label, self.qubits) for label in labels])

    @property
    def terms(self) -> PauliDict[str, float]:
        """The estimate: a dict from labels to coefficients.

        A `cirq.PauliString` with coefficient 1 finds its term too.
        """
        return PauliDict(zip(self.labels, self.coefficients, strict=True), self.qubits)

    @property
    def hamiltonian(self) -> cirq.PauliSum:
        """The estimate, without an identity term."""
        return Terms.summed(self.terms.items(), len(self.qubits)).pauli_sum(self.qubits)

    def _significant(self) -> list[tuple[tuple[cirq.Qid, ...], float]]:
        """The qubits and the coefficient of each term that is larger than its error bar."""
        rows = zip(self.labels, self.coefficients, self.error_bars, strict=True)
        return [
            (_charts.acted_on(label, self.qubits), value)
            for label, value, error_bar in rows
            if abs(value) > error_bar
        ]

    @property
    def uncertainty(self) -> PauliDict[cirq.PauliString, float]:
        """`error_bars`: a dict keyed by each term's `cirq.PauliString` with coefficient 1.

        A label such as "ZI" finds its term too.
        """
        paulis = (to_pauli_string(label, self.qubits) for label in self.labels)
        return PauliDict(zip(paulis, self.error_bars, strict=True), self.qubits)

    def table(self, of: str = "terms") -> pd.DataFrame:
        """The result as a DataFrame.

        Args:
            of: "terms", which every learner's result takes, has a row for each term: its label
                `term`, its `coefficient` and `error_bar`, and whether it is `determined`. One that
                the counts cannot fix has no numbers.
        """
        _checks.one_of("terms")("of", of)
        return self._term_table(self.undetermined)

    def _term_table(self, undetermined: Iterable[str] = ()) -> pd.DataFrame:
        estimates = zip(self.labels, self.coefficients, self.error_bars, strict=True)
        return term_table(estimates, undetermined)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the largest coefficients with their error bars."""
        return _charts.coefficients(self._largest(), len(self.labels), self.delta, ax)

    def plot_couplings(
        self, ax: "Axes | None" = None, *, others: "Iterable[LearnerResult]" = ()
    ) -> "Axes":
        """Draws the l2 size of the terms on each qubit and each pair, as a chip.

        Terms within their error bar of 0 are left out. Results for other qubits, given as
        `others`, go in the same picture.
        """
        results = [self, *others]
        qubits = {qubit for result in results for qubit in result.qubits}
        terms = [term for result in results for term in result._significant()]
        return _charts.couplings(terms, qubits, ax)

    def _largest(self) -> list[tuple[str, float, float]]:
        rows = zip(map(short_label, self.labels), self.coefficients, self.error_bars, strict=True)
        return sorted(rows, key=lambda row: -abs(row[1]))[:_PRINTED_TERMS]

    def _caption(self) -> str:
        if self.undetermined and not self.labels:
            terms = _checks.listing(list(map(short_label, self.undetermined)), _PRINTED_TERMS)
            count = amount(len(self.undetermined), "term")
            return f"{count} with no value: {terms}. {label_order(self.qubits)}"
        shown = f", the largest {_PRINTED_TERMS} shown" if len(self.labels) > _PRINTED_TERMS else ""
        return (
            f"{amount(len(self.labels), 'term')}{shown}; error bars hold together with "
            f"{100 * (1 - self.delta):.6g}% confidence. {label_order(self.qubits)}"
        )

    def __str__(self) -> str:
        rows = self._largest()
        width = max((len(label) for label, _, _ in rows), default=0)
        lines = [
            f"  {label:<{width}}  {rounded(value, error):<12} +/- {error:.2g}"
            for label, value, error in rows
        ]
        if self.diagnostics:
            lines.append(", ".join(f"{k} = {v:.3g}" for k, v in self.diagnostics.items()) + ".")
        return "\n".join([self._caption(), *lines, *self._footer()])

    def __repr__(self) -> str:
        return f"<LearnerResult of {amount(len(self.labels or self.undetermined), 'term')}>"

    def _repr_html_(self) -> str:
        rows = [
            [label, rounded(value, error), f"{error:.2g}"]
            for label, value, error in self._largest()
        ]
        return self._html(self._caption(), ["Term", "Coefficient", "Uncertainty"], rows)
