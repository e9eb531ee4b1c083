"""What testers return."""

from typing import TYPE_CHECKING

import attrs
import pandas as pd

from cirq_hamtest._json import as_tuple
from cirq_hamtest.analysis.verdicts._bell_analysis import BellAnalysis
from cirq_hamtest.analysis.verdicts._echo_analysis import EchoAnalysis
from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._result import Result, label_order
from cirq_hamtest.results._tables import finding_table
from cirq_hamtest.results.plots import _charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(kw_only=True, repr=False)
class PropertyResult(Result):
    """What a tester returns. It round-trips through `cirq.to_json` and `cirq.read_json`.

    Attributes:
        findings: One `Finding` for each property, in order. All verdicts are right together with
            probability 1 - `delta`, and so are all intervals.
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

    @property
    def estimate(self) -> LearnerResult | None:
        """The Hamiltonian that an `EchoTester` learned on the way. None for other testers."""
        analysis = self.analysis
        if not isinstance(analysis, EchoAnalysis):
            return None
        return LearnerResult(
            qubits=analysis.qubits,
            labels=list(analysis.estimate),
            coefficients=analysis.estimate.values(),
            error_bars=[analysis.error_bars[label] for label in analysis.estimate],
            delta=analysis.delta,
            cost=self.cost,
            sampler=self.sampler,
            seed=self.seed,
            warnings=list(filter(None, [analysis.doubt, analysis.shortfall])),
        )

    def _only_finding(self) -> Finding:
        if len(self.findings) != 1:
            raise ValueError(f"This result has {len(self.findings)} findings. Use result.findings.")
        return self.findings[0]

    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each `Finding`, and a column for each of its attributes.

        `property` is in words, `distance_low` and `distance_high` are the ends of `distance`, and
        `violations` has the labels only.
        """
        return finding_table(self.findings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each distance interval and, for Bell sampling, the weight spectrum beside them."""
        analysis = self.analysis
        spectrum = None
        if isinstance(analysis, BellAnalysis) and not isinstance(analysis, EchoAnalysis):
            spectrum = analysis.weight_spectrum()
        return _charts.findings(self.findings, spectrum, ax)

    def _footer(self) -> list[str]:
        notes = []
        if self.analysis.calibration is None:
            is_far = any(finding.verdict == Verdict.FAR for finding in self.findings)
            if is_far and not self.analysis.is_checked:
                notes.append("Assumes that the box does not decohere; calibrate=True checks that.")
        elif self.analysis.samples:
            notes.append("Corrected for noise in preparation and readout.")
        return notes + super()._footer()

    def __str__(self) -> str:
        lines = [str(finding) for finding in self.findings]
        if any(finding.violations for finding in self.findings):
            lines.append(label_order(self.analysis.qubits))
        return "\n".join([*lines, *self._footer()])

    def __repr__(self) -> str:
        return f"<PropertyResult {'; '.join(f'{f.property}: {f.verdict}' for f in self.findings)}>"

    def _repr_html_(self) -> str:
        rows = [
            [str(f.property), f.verdict.value, " ".join(str(f).split("\n  ")[1:])]
            for f in self.findings
        ]
        return self._html(
            label_order(self.analysis.qubits), ["Property", "Verdict", "Meaning"], rows
        )
