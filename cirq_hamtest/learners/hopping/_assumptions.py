"""What `HoppingLearner` assumes of a box, and what it says when the counts disagree."""

import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, Diagnosis, Explanation, diagnose
from cirq_hamtest.fitting._goodness import GOOD_P_VALUE
from cirq_hamtest.learners.hopping._fit import HoppingFit
from cirq_hamtest.learners.hopping._strays import EVERY_PAIR_SITES, candidates, with_strays
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._spam import ROTATIONS

CONSERVATION = "whether excitations are conserved"
# For each circuit of that check, which then sees a gain of 0.02 on a few sites, or 0.1 on 100.
CONSERVATION_SHOTS = 20_000
# Excitations that preparation error left move to sites of another readout error. That can fake a
# gain of this share of all the 1s.
_FAKED_SHARE = 0.02
# Ramps that are tried: so many times as long as stated, and at least this phase of the bound.
_LONGER, _TRIAL_PHASE = 3.0, 1.0
# A fit that leaves more of the signal than this is no start for a larger model.
HOPELESS = 0.3

# From this reduced chi-square on, a shared detuning is tried. The usual collisions leave less.
_STRAINED = 1.2
# In radians: a phase that counts as none. Shot noise gives a site's phase a few hundredths.
_NO_PHASE = 0.1
# A term within so many error bars counts as 0. The misfit of an ignored time moves it by up to 2.5.
_ZERO_BARS = 4.0

NOT_TRIED = (
    "Two causes were not tried: slow noise that differs between qubits, and a preparation error of "
    "2% or more, whose excitations collide with the one that is followed."
)
NO_SIGNAL = (
    "The shortest pulse leaves no signal, so the estimates mean nothing. Check the readout, and "
    "that the qubits keep their phase through a pulse, in the frame that prepares and reads them."
)
RAMP_ADVICE = (
    "The pulse has ramps that are longer than was stated. Give the box a min_time that covers both "
    "ramps, or pass the length of one as ramp_time."
)


def gained_excitations(table: CountsTable, qubits: Sequence[cirq.Qid]) -> str:
    """A warning if the vacuum gains excitations. The first row has no evolution."""
    totals, variances = [], []
    for counts in table.counts:
        ones, weights = counts.bits.sum(axis=1), counts.frequencies / counts.shots
        totals.append(weights @ ones)
        variances.append((weights @ (ones - totals[-1]) ** 2 + 1 / counts.shots) / counts.shots)
    gain = np.mean(totals[1:]) - totals[0]
    variance = np.mean(variances[1:]) / (len(table) - 1) + variances[0]
    if gain < max(math.sqrt(SIGNIFICANT * variance), _FAKED_SHARE * totals[0]):
        return ""
    by_site = table.site_means[0] - table.site_means[1:].mean(axis=0)
    return (
        "The box does not conserve excitations, so the error bars do not hold. From all qubits in "
        f"|0>, it adds {gain:.2g} excitations on average, most of all on "
        f"{qubits[int(np.argmax(by_site))]}. A drive along X or Y, an XX that differs from its YY, "
        "or heating does that. LatticeLearner fits such terms."
    )


def is_time_ignored(estimate: HoppingFit, epsilon: float, delta: float) -> bool:
    """Whether the pulse acts, but alike at all lengths. The fit takes that for ramps and H = 0."""
    as_zero = np.minimum(_ZERO_BARS * estimate.errors().bars(delta), epsilon)
    if np.any(np.abs(estimate.values[TERMS]) > as_zero):
        return False
    first, last = np.exp(2j * estimate.values[ROTATIONS]).reshape(2, -1)
    return estimate.fit.goodness.is_poor or bool(np.abs(np.angle(first * last)).max() > _NO_PHASE)


@attrs.frozen(eq=False)
class Explained:
    """The best model of some counts.

    Attributes:
        diagnosis: Of any misfit that is left, or that only longer ramps remove.
    """

    estimate: HoppingFit
    diagnosis: Diagnosis | None = None

    @classmethod
    def of(cls, plain: HoppingFit, epsilon: float) -> "Explained":
        """Tries the larger models. Strays are looked for even if the fit is good."""
        if plain.fit.unexplained > HOPELESS:
            return cls(plain, diagnose([]))
        strays = with_strays(plain, epsilon)
        larger = {Cause.UNMODELLED_TERM: strays}
        if plain.fit.goodness.is_poor or strays.has_overlong_ramps:
            longer = max(_LONGER * plain.family.ramp_time, _TRIAL_PHASE)
            larger = {Cause.RAMPS: plain.refitted(ramp_time=longer), **larger}
        if _is_strained(strays) and not plain.family.has_detuning:
            larger[Cause.DETUNING] = plain.refitted(has_detuning=True)
        if not plain.fit.goodness.is_poor and Cause.RAMPS not in larger:
            return cls(_better(strays, larger.get(Cause.DETUNING)))
        diagnosis = diagnose([_explanation(cause, plain, own) for cause, own in larger.items()])
        if diagnosis.best is None:
            is_sound = not strays.fit.goodness.is_poor
            return cls(strays) if is_sound else cls(plain, diagnosis)
        cause = diagnosis.best.cause
        estimate = larger[cause]
        if cause != Cause.UNMODELLED_TERM and estimate.fit.goodness.is_poor:
            estimate = with_strays(estimate, epsilon)
        is_settled = cause != Cause.RAMPS and not estimate.fit.goodness.is_poor
        return cls(estimate, None if is_settled else diagnosis)

    def warning(self, qubits: Sequence[cirq.Qid]) -> str:
        fit = self.estimate.fit
        if self.diagnosis is None or not fit.goodness.is_poor:
            if self.diagnosis or self.estimate.has_overlong_ramps:
                return f"The error bars may not hold. {RAMP_ADVICE}"
            if not fit.is_converged:
                return "The fit did not converge, so the error bars may not hold."
            return ""
        misfits = [qubits[site] for site in fit.goodness.poor_marginals]
        where = f"; worst on {_checks.listing(misfits)}" if 0 < len(misfits) < len(qubits) else ""
        symptom = f"The fit is poor ({fit.goodness}{where}), so the error bars do not hold."
        hint = "" if fit.unexplained > HOPELESS else NOT_TRIED
        return f"{symptom} {self.diagnosis} {hint}".strip()


def _is_strained(estimate: HoppingFit) -> bool:
    goodness = estimate.fit.goodness
    is_loose = goodness.reduced_chi_square > _STRAINED and goodness.p_value < GOOD_P_VALUE
    return goodness.is_poor or is_loose


def _better(estimate: HoppingFit, other: HoppingFit | None) -> HoppingFit:
    """The other one, if it removes at least half of the misfit."""
    if other is None or 2 * other.fit.goodness.excess > estimate.fit.goodness.excess:
        return estimate
    return other


def _explanation(cause: Cause, plain: HoppingFit, larger: HoppingFit) -> Explanation:
    family, choices, detail, beyond = plain.family, 1, "", ""
    if cause == Cause.RAMPS:
        scope, detail = "longer ramps", RAMP_ADVICE
    elif cause == Cause.DETUNING:
        scope, detail = "a shared quasi-static detuning", "The frequencies change between shots."
    else:
        scope, detail = "hopping outside the graph", "There is hopping outside the graph."
        choices = max(len(candidates(family, True)), 1)
        if family.size > EVERY_PAIR_SITES:
            beyond = "Weak hopping between sites that share no neighbour was not tried."
    explanation = Explanation.of_refit(cause, plain.fit, larger.fit, choices, detail)
    return attrs.evolve(explanation, scope=scope, beyond=beyond)
