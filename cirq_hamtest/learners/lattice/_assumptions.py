"""Checks a lattice's fit against the box's assumptions, and names the one that fails."""

import functools
import math

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, diagnose
from cirq_hamtest.fitting._goodness import MISFIT_P_VALUE
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._regression import responses
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._model import MAX_DECAY_EXPONENT, SHRINKAGE
from cirq_hamtest.learners.lattice._ramps import RampTest
from cirq_hamtest.learners.lattice._times import LatticeTimes
from cirq_hamtest.models._decay import AXIS_DECAY, decay_rates
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.paulis._sites import Z

# The standard errors by which a limit must be broken.
_CLEAR = normal_quantile(MISFIT_P_VALUE)
# Counts that were not fitted also show the fit's own error, so they may scatter this much more.
_HELD_OUT_TOLERANCE = 1.3
# A rate is at the end of its range from this exponent on, and all are from this share of that.
_STRONG_DECAY, _STRONG_MEDIAN = 0.8 * MAX_DECAY_EXPONENT, 0.7
# A bound that is exceeded by less than this does the fit no harm. Up to the second, detuning or
# ramps that the fit took for terms may be what exceeds it.
_HARMLESS_EXCESS, _EXCUSABLE_EXCESS = 1.1, 1.3
# Detuning that passes for this exponent of decay has a second order of a few per cent.
_BEYOND_FIRST_ORDER = 0.2
# An offset is at the end of its range from this share of that on.
_AT_REACH = 0.98
# Qubits have turned further than predicted if they show this many times its mean square.
_FASTER = 1.5
# At the short time no term within the bound passes for a faster decay: -ln cos(0.8) / 0.4 is 0.9.
_MOST_MIMICKED_RATE = 1.0

# A poor fit has been searched for strays, and holds those that were found.
_STRAYS = attrs.evolve(
    Explanation.ruled_out(Cause.UNMODELLED_TERM),
    scope="the strays that were looked for",
    beyond="Other terms were not tried: to try them, use a larger support.",
)
_IN_CYCLES = "If it is in cycles, multiply it by 2π: it must be in radians."
_A_LARGE_TERM = (
    "H may have a large term outside the support and the strays that were looked for: to try "
    "others, use a larger support."
)
USE_HOPPING = "If H conserves excitations, use HoppingLearner, which fits such ramps."
_GATES_AT_THE_ENDS = (
    "The pulse's ramps do more than shorten it and turn the qubits about Z. They add small fixed "
    "gates at its ends, as when qubits exchange excitations on their way from their idle "
    "frequencies. That shifts the terms by more than their error bars, and can pass for terms "
    f"outside the support, so none is reported. {USE_HOPPING}"
)
_PARTLY_EXPLAINED = (
    "Such gates explain only a part of the misfit, and a local_bound that is far too small can "
    "look the same."
)
_IDLE_PHASES = (
    "The qubits turn quickly about Z, as on ramps from distant idle frequencies. Give the box a "
    "min_time of at least both ramps together, and keep all qubits in one rotating frame. "
    f"{USE_HOPPING}"
)
_DETUNING = (
    "Phases decay faster than any steady rate would make them. That is quasi-static detuning: the "
    "qubits' frequencies change from shot to shot, or they are coupled to qubits outside the box. "
    "The estimate is of the mean H, and its error bars may be too small."
)
_STRONG_DETUNING = (
    "The qubits lose their phases quickly. If that is quasi-static detuning, so that their "
    "frequencies change from shot to shot, it is too strong to be followed. Set a shorter max_time."
)


@attrs.frozen
class Objection:
    """A reason not to trust a result. It is grave unless the fit may well be right despite it."""

    message: str
    is_grave: bool = True


@attrs.frozen(eq=False, slots=False, kw_only=True)
class AssumptionCheck:
    """A fit, with what the user said of the box.

    Attributes:
        rough: The support's fit to the short times alone.
        held_out: Counts at other times, which were not fitted.
        is_additive: Whether the box is built so that it can have no ramps.
        stray_quantile: The standard errors from which a stray would be reported.
        where: How poor the fit is, and on which qubits.
    """

    estimate: LatticeFit
    rough: LatticeFit
    held_out: CountsTable | None
    times: LatticeTimes
    local_bound: float
    is_additive: bool
    stray_quantile: float
    where: str

    def objection(self) -> Objection | None:
        """A broken limit comes first: outside its limits the model's comparisons mean nothing."""
        estimate, is_poor = self.estimate, self.estimate.goodness.is_poor
        fails_elsewhere, is_faster = self._at_other_times()
        size, detuning = _least_local_size(estimate), estimate.detuning()
        is_within_limits = size < _EXCUSABLE_EXCESS and not (
            is_faster or _decays_strongly(estimate)
        )
        if is_within_limits and self.has_end_gates():
            return Objection(self._end_gates())
        has_offset = self._offset.is_significant
        is_grave = is_poor or fails_elsewhere or has_offset or size > _HARMLESS_EXCESS
        is_excused = detuning.is_significant and size < _EXCUSABLE_EXCESS
        if size * self._unit > 1.01 * self.local_bound and not is_excused:
            text = (
                f"local_bound is {self.local_bound:g}, but the |coefficients| on one qubit add up "
                f"to at least {size * self._unit:.3g}. Raise it. {_IN_CYCLES}"
            )
            return Objection(self._hedged(text), is_grave)
        if is_faster:
            text = (
                "At other times the qubits turned further than the fit predicts, so local_bound="
                f"{self.local_bound:g} seems too small. Raise it. {_IN_CYCLES}"
            )
            return Objection(self._hedged(text))
        if _decays_strongly(estimate) and self._could_be_decay():
            return Objection(self._or_idle_phases(self._strong_decay(detuning.is_significant)))
        text = self._diagnosis(fails_elsewhere)
        return Objection(text, is_grave or self._is_offset_at_its_limit) if text else None

    def _diagnosis(self, fails_elsewhere: bool) -> str:
        """What the larger models say of a fit that is within its limits; empty if all is well."""
        is_poor, detuning = self.estimate.goodness.is_poor, self.estimate.detuning()
        # Detuning also shifts the fitted offset, so that says nothing beside it.
        tried = [detuning] if diagnose([detuning]).likeliest else [detuning, self._offset]
        diagnosis = diagnose([*tried, *([_STRAYS] if is_poor else [])])
        causes = diagnosis.causes
        if causes == (Cause.RAMPS,) and not is_poor and self._could_be_detuning():
            causes += (Cause.DETUNING,)
        if not causes and self._is_offset_at_its_limit:
            causes = (Cause.RAMPS,)
        texts = list(map(self._text, causes))
        if is_poor:
            texts = list(dict.fromkeys([self._detuning_text, *texts]))
            parts = [f"The fit is poor{self.where}.", _either(*texts), diagnosis.remainder()]
        elif fails_elsewhere and not causes:
            parts = ["The fit does not predict the counts at other times.", diagnosis.remainder()]
        else:
            parts = [_either(*texts)]
        text = " ".join(filter(None, parts))
        return self._or_idle_phases(text) if is_poor or fails_elsewhere else text

    @property
    def _unit(self) -> float:
        """The fit's unit of energy."""
        return self.times.bound

    @functools.cached_property
    def ramp_test(self) -> RampTest | None:
        """None if the box cannot have ramps and fits well, or if the fit is past all repair."""
        estimate = self.estimate
        is_needless = self.is_additive and not estimate.goodness.is_poor
        if is_needless or not estimate.model.has_spam or estimate.table is self.rough.table:
            return None
        has_ramps = self.times.min_time or self._offset.is_significant or estimate.has_rotations
        longest = (self.times.min_time or self.times.short) * self._unit / 2
        return RampTest(estimate, len(self.rough.model.terms), longest if has_ramps else 0.0)

    def has_end_gates(self) -> bool:
        """Whether gates at the ends of the pulse explain a misfit, or could give a stray."""
        test = self.ramp_test
        if test is None:
            return False
        is_likely = bool(diagnose([test.explanation]).likeliest)
        return is_likely or test.mimics_a_stray(self.stray_quantile)

    @functools.cached_property
    def _detuning_text(self) -> str:
        """Empty unless detuning is clear, or may be too strong for its first-order model."""
        estimate = self.estimate
        if estimate.detuning().is_significant:
            return _DETUNING
        exponent = mean_decay_rate(estimate) * estimate.table.settings.times.max()
        return _STRONG_DETUNING if exponent > _BEYOND_FIRST_ORDER else ""

    def _end_gates(self) -> str:
        """What the first order leaves of strong detuning can pass for such gates."""
        text = _GATES_AT_THE_ENDS
        if not self.times.min_time:
            text += " Give the box a min_time of at least both ramps together."
        causes = [self._detuning_text, text]
        if self.ramp_test and self.ramp_test.explanation.share_left:
            causes.append(f"{_PARTLY_EXPLAINED} {_IN_CYCLES}")
        return _either(*causes)

    def _hedged(self, text: str) -> str:
        """A fit may break the bound only to mimic something that it lacks.

        Detuning hardly acts within the short times, so it is the likelier cause if they keep to
        the bound, and fit well.
        """
        is_short_sound = _least_local_size(self.rough, 1) <= 1 and not self.rough.goodness.is_poor
        causes = [self._detuning_text, text] if is_short_sound else [text]
        if self._is_offset_at_its_limit:
            causes.append(self._text(Cause.RAMPS))
        if self.estimate.goodness.is_poor:
            causes.append(_A_LARGE_TERM)
        return self._or_idle_phases(_either(*causes))

    def _or_idle_phases(self, text: str) -> str:
        """Idle frequencies show as rotations, or as Z fields beyond the bound."""
        terms, rough = self.rough.model.terms, self.rough
        is_z_field = (terms.weights == 1) & (terms.letters[:, 0] == Z)
        sizes = np.abs(rough.values[TERMS]) - rough.error_bars(_CLEAR)
        turns = rough.has_rotations or np.any(sizes[is_z_field] > _HARMLESS_EXCESS)
        return _either(text, _IDLE_PHASES) if turns and not self.is_additive else text

    @property
    def _is_offset_at_its_limit(self) -> bool:
        """And not just because the counts say little of it."""
        fitted, reach = self.estimate.fit, self.times.reach_phase
        (offset,), (error,) = fitted.values[OFFSET], fitted.standard_errors(OFFSET)
        is_seen = abs(offset - self.times.offset_phase) > 2 * error
        return bool(abs(offset) >= _AT_REACH * reach and is_seen)

    def _could_be_decay(self) -> bool:
        """Decay that is too fast for the long time fits the short one, or is plain to see there."""
        is_always_poor = self.estimate.goodness.is_poor and self.rough.goodness.is_poor
        return not is_always_poor or _decays_beyond_mimicry(self.rough)

    def _strong_decay(self, has_detuning: bool) -> str:
        how = "decay, or their frequencies change from shot to shot," if has_detuning else "decay"
        rate = mean_decay_rate(self.estimate) * self._unit
        text = (
            f"The qubits {how} too fast to be followed: at a rate of {rate:.2g} or more. "
            f"Set a shorter max_time. A local_bound that is far too small looks the same. "
            f"{_IN_CYCLES}"
        )
        if not self.estimate.goodness.is_poor:
            return text
        if _decays_beyond_mimicry(self.rough):
            return f"The fit is poor{self.where}, and any misfit passes for decay. {text}"
        return (
            f"The fit is poor{self.where}, and the counts do not show which of two causes it has. "
            f"{_A_LARGE_TERM} Or else: {text}"
        )

    def _at_other_times(self) -> tuple[bool, bool]:
        """Whether the fit fails there, and whether that is because the qubits turned further."""
        if self.held_out is None:
            return False, False
        observations = Observations.by_site(self.held_out, SHRINKAGE)
        observations = attrs.evolve(observations, misfit_tolerance=_HELD_OUT_TOLERANCE)
        likelihood = Likelihood.of(self.estimate.model.steady(), observations)
        vector = self.estimate.anchor.vector
        if not likelihood.goodness(vector).is_poor:
            return False, False
        predicted = np.transpose(list(map(responses, likelihood.probabilities(vector))))
        return True, _is_faster(self.held_out, predicted)

    @property
    def _offset(self) -> Explanation:
        """A time offset, as far as it is more than the box's min_time can account for."""
        fitted, (truncation,) = self.estimate.fit, self.estimate.truncation_errors(OFFSET)
        (offset,), (error,) = fitted.values[OFFSET], fitted.standard_errors(OFFSET)
        size = max(abs(offset) - truncation - self.times.min_time * self._unit, 0)
        return Explanation.of_estimate(Cause.RAMPS, size / error, fitted.goodness)

    def _could_be_detuning(self) -> bool:
        """Whether the counts hint at detuning, or need no offset once it is allowed for."""
        if self.estimate.hints_at_detuning:
            return True
        detuned = attrs.evolve(self, estimate=attrs.evolve(self.estimate, fits_detuning=True))
        return not detuned._offset.is_significant

    def _text(self, cause: Cause) -> str:
        if cause == Cause.DETUNING:
            return _DETUNING
        (offset,) = self.estimate.values[OFFSET] / self._unit
        size, limit = f"{abs(offset):.2g}", ""
        if self._is_offset_at_its_limit:
            size = f"at least {size}"
            limit = " That is the most that can be fitted, so the error bars do not hold."
        remedy = "Raise min_time to" if self.times.min_time else "Give the box a min_time of"
        return (
            f"An evolution acts for {size} {'less' if offset < 0 else 'more'} than its time, as a "
            f"pulse with ramps does.{limit} {remedy} at least both ramps together."
        )


def _either(*causes: str) -> str:
    return " Or else: ".join(filter(None, causes))


def mean_decay_rate(estimate: LatticeFit) -> float:
    return max(float(decay_rates(estimate.values).mean()), 0.0)


def is_hopeless(estimate: LatticeFit) -> bool:
    """Whether the result will draw a grave objection, however many more shots are taken."""
    return _least_local_size(estimate) > _HARMLESS_EXCESS or _decays_strongly(estimate)


def least_decay_rate(estimate: LatticeFit) -> float:
    """A lower limit on the mean rate at which the qubits decay."""
    errors = estimate.fit.standard_errors(AXIS_DECAY[Z])
    noise = np.linalg.norm(errors) / len(errors)
    return float(decay_rates(estimate.values).mean() - 2 * noise)


def _least_local_size(estimate: LatticeFit, quantile: float = _CLEAR) -> float:
    sizes = np.maximum(np.abs(estimate.values[TERMS]) - estimate.error_bars(quantile), 0)
    return float(estimate.model.terms.sums_by_qubit(sizes).max())


def _decays_strongly(estimate: LatticeFit) -> bool:
    """Whether a rate is near the end of its range, and not just by chance."""
    limit = _STRONG_DECAY / estimate.table.settings.times.max()
    for name in AXIS_DECAY.values():
        rates = estimate.values[name]
        if np.any((rates > limit) & (rates > estimate.error_bars(_CLEAR, name))):
            return True
    return bool(np.median(decay_rates(estimate.values)) > _STRONG_MEDIAN * limit)


def _decays_beyond_mimicry(rough: LatticeFit) -> bool:
    """Whether the short time shows a decay that no missing term could pass for."""
    least = [rough.values[name] - rough.error_bars(2, name) for name in AXIS_DECAY.values()]
    return _decays_strongly(rough) or bool(np.max(least) > _MOST_MIMICKED_RATE)


def _is_faster(held_out: CountsTable, predicted: np.ndarray) -> bool:
    """Only a coherent turn moves a qubit across its axis. Decay and detuning just shrink it."""
    settings = held_out.settings
    noise = np.broadcast_to(1 / held_out.row_shots[:, None], predicted.shape)
    observed = held_out.site_means**2 - noise
    for time in np.unique(settings.times):
        across = (settings.inputs != settings.axes) & (settings.times == time)[:, None]
        seen, expected = (
            observed.sum(axis=0, where=across),
            (predicted**2).sum(axis=0, where=across),
        )
        variances = (2 * noise**2 + 4 * noise * predicted**2).sum(axis=0, where=across)
        excess = seen - _FASTER * expected
        is_overall = excess.sum() > _CLEAR * math.sqrt(variances.sum())
        if is_overall or np.any(excess > 2 * _CLEAR * np.sqrt(variances)):
            return True
    return False
