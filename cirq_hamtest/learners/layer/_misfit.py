"""The larger models that may explain a poor fit of one gate."""

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Diagnosis, Explanation, diagnose
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._model import with_drift
from cirq_hamtest.models._steady import with_detuning

# Shallower depths hold a thousandth of the information, so their terms are not set free.
_DRIFTING_DEPTHS = 5
# A cause shows within a few steps, and a wrong one may take many for nothing.
_STEPS = 12

_DETAILS = {
    Cause.DETUNING: "The likely cause is quasi-static detuning of its qubits, from shot to shot.",
    Cause.DRIFT: "The likely cause is drift: its terms differ between depths, which ran in turn.",
}


def cause_of_misfit(fitted: GateFit) -> Diagnosis:
    data = fitted.data
    depths = [batch.depth for batch in data.batches[1:-1]][-_DRIFTING_DEPTHS:]
    models = {
        Cause.DETUNING: with_detuning(data.model),
        Cause.DRIFT: with_drift(data.model, data.gate, depths),
    }
    explanations = []
    for cause, model in models.items():
        larger = maximize(data.likelihood(model), fitted.fit.values, ROUGH, steps=_STEPS)
        explanations.append(Explanation.of_refit(cause, fitted.fit, larger, detail=_DETAILS[cause]))
    return diagnose(explanations)
