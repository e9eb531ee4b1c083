"""What may explain a poor fit of one gate."""

from collections.abc import Sequence

import attrs

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Diagnosis, Explanation, diagnose
from cirq_hamtest.fitting._optimizer import ROUGH
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._model import Clock

_DETAILS = {
    Cause.DETUNING: "The likely cause is quasi-static detuning of its qubits, from shot to shot.",
    Cause.DRIFT: "The likely cause is drift: its terms changed during the run.",
}


def cause_of_misfit(fitted: GateFit, clocks: Sequence[Clock]) -> Diagnosis:
    """By the larger models that its own does not hold already."""
    effects = fitted.effects
    models = {
        Cause.DETUNING: attrs.evolve(effects, has_slow_noise=True),
        Cause.DRIFT: attrs.evolve(effects, clock=effects.clock or clocks[0]),
    }
    explanations = []
    for cause, larger in models.items():
        if larger == effects:
            explanations.append(Explanation.ruled_out(cause))
            continue
        refit = fitted.refitted(larger, ROUGH).fit
        explanations.append(Explanation.of_refit(cause, fitted.fit, refit, detail=_DETAILS[cause]))
    return diagnose(explanations)
