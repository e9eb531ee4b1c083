"""What a gate's fit gives beside its terms."""

from typing import Any

from cirq_hamtest.learners.layer._model import BACK_TO_BACK, DRIFT
from cirq_hamtest.learners.layer._planning import Precision
from cirq_hamtest.models._decay import PAULI_ERRORS, RELAXATION
from cirq_hamtest.paulis._sites import Z
from cirq_hamtest.results._gate_estimate import Figure


def figures_of(precision: Precision, index: int) -> dict[str, Any]:
    """By the name of a `GateEstimate`'s field."""
    fitted, quantile, survey = precision.chip.fitted()[index], precision.quantile, precision.survey
    fit = fitted.fit

    def of_group(name: str, factor: float = 1.0) -> Figure:
        return Figure(factor * fit.values[name], factor * quantile * fit.standard_errors(name))

    # Z errors at the rate r make a coherence decay at r / 2.
    found = {"relaxation": of_group(RELAXATION), "dephasing": of_group(PAULI_ERRORS[Z], 1 / 2)}
    if fitted.effects.has_gaps:
        found["back_to_back"] = of_group(BACK_TO_BACK)
    if fitted.effects.clock:
        found["drift"] = of_group(DRIFT)
    leakage = survey.leakage.get(index) if survey else None
    if leakage:
        # A peak of noise says only that the leakage is no larger.
        least = 0.0 if leakage.is_significant else leakage.chance
        found["leakage"] = Figure([leakage.chance], [max(quantile * leakage.standard_error, least)])
    frame_step = survey.frame_steps.get(index) if survey else None
    if frame_step:
        found["frame_step"] = Figure([frame_step[0]], [quantile * frame_step[1]])
    return found
