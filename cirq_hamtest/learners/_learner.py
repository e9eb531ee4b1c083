"""What learners share."""

from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosed_protocol import DiagnosedProtocol
from cirq_hamtest.results._learner_result import LearnerResult


@attrs.frozen(slots=False, eq=False)
class Learner(DiagnosedProtocol[LearnerResult]):
    """The base class of protocols that estimate the coefficients of H.

    docs/reference/architecture.md shows how to write one of your own.
    """

    @property
    def _allowed_times(self) -> AllowedTimes:
        return AllowedTimes(self.box, self._bound)

    @property
    def _for_a_lattice(self) -> str:
        if not self._could_be_a_lattice:
            return ""
        return (
            " For a lattice, LatticeLearner (--method lattice) needs only a local_bound, and its "
            "shots hardly grow with the qubits."
        )

    def _warning(self, symptom: str, causes: tuple[Cause, ...]) -> str:
        """The text of a warning: the symptom, and then each cause with its remedy."""
        remedy = "Raise epsilon, or use QuenchLearner, which models decay."
        return f"{symptom} {self._allowed_times.explain(causes, remedy)}"

    def _result(
        self,
        estimate: Mapping[str, float],
        errors: Mapping[str, float] | float,
        warnings: Iterable[str] = (),
        **diagnostics: float,
    ) -> LearnerResult:
        labels = sorted(estimate)
        values = [estimate[label] for label in labels]
        error_bars = [errors[label] if isinstance(errors, Mapping) else errors for label in labels]
        # The l2 norm of the coefficients is at most the norm bound. The 1% lets an H pass that is
        # at a bound which was rounded.
        size = np.linalg.norm(np.maximum(np.abs(values) - error_bars, 0))
        if size > 1.01 * self._bound:
            warnings = [
                *warnings,
                f"The estimate's l2 norm is at least {size:.3g}, which contradicts the norm bound "
                f"{self._bound:g}, so the error bars do not hold. Raise norm_bound, by 2π if it is "
                "in cycles.",
            ]
        return LearnerResult(
            qubits=self.box.qubits,
            labels=labels,
            coefficients=values,
            error_bars=error_bars,
            delta=self.delta,
            warnings=warnings,
            diagnostics={name: float(value) for name, value in diagnostics.items()},
        )


def snapped(value: float, grid: float) -> float:
    """Rounds an estimate for use in circuits, so that a resumed run rebuilds the same ones."""
    return round(value / grid) * grid
