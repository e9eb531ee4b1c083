"""Checks a quench's fit by a few short times, and by larger models."""

import functools
import math
from collections.abc import Callable

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, FURTHER_SHARE, AllowedTimes
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, diagnose
from cirq_hamtest.diagnostics._frames import product_frames
from cirq_hamtest.diagnostics._loss_scan import MOST_SHOTS, find_causes
from cirq_hamtest.diagnostics._unmodelled import (
    candidates,
    explanation_of,
    refitted,
    unmodelled_terms,
)
from cirq_hamtest.execution._rounds import Job, Rounds, as_check
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._model_choice import ModelChoice
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.learners.quench._model import QuenchFitter, quench_model
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET, offset_group
from cirq_hamtest.models._steady import with_detuning

SUBJECT = "ramps and a false norm bound"
# Multiples of the fit's first time, by preference. No alias fits these as well.
_FACTORS = 0.382, 0.707, 1.382, 1.707
# A fitted offset leaves at least a twentieth of the shortest time.
_OFFSET_REACH = 0.95
# On more, quasi-static detuning takes too long to fit: every time, and after a misfit.
_ALWAYS_DETUNED_QUBITS, _DETUNED_QUBITS = 3, 5
# The scan of the loss is around the fit's first time.
_LOSS_TAU = 0.5
# Unmodelled terms are sought for so many nominal seconds, if one expansion takes at most the
# second. The search then adds a few seconds to a run that has already failed.
_UNMODELLED_SECONDS, _EXPANSION_SECONDS = 3.0, 0.3

# Takes a time in the box's units, and returns random settings with their circuits.
Draw = Callable[[float], tuple[Settings, list[cirq.Circuit]]]


def short_times(
    first: float, step: float | None, least: float | None, most: float | None
) -> list[float]:
    """Two allowed times that are no multiples of the first, as far as there are any."""
    times = {factor * first for factor in _FACTORS}
    if step:
        steps = round(first / step)
        counts = {_coprime_near(steps, factor * steps) for factor in _FACTORS}
        times = {step * count for count in counts if count % steps}
    return [time for time in sorted(times) if (least or 0) <= time <= (most or math.inf)][:2]


def _coprime_near(steps: int, wanted: float) -> int:
    """The largest count up to about the wanted one that shares no factor with `steps`."""
    counts = range(max(round(wanted), 1), 0, -1)
    return next(count for count in counts if math.gcd(count, steps) == 1)


@attrs.frozen(eq=False)
class Review:
    """The fit to report, with what is wrong, and the faults of the box that explain it."""

    fit: Fit
    symptom: str = ""
    causes: tuple[Cause, ...] = ()


@attrs.frozen(eq=False, slots=False)
class QuenchCheck:
    """So many circuits at each of the times, for a fit of these terms.

    Attributes:
        gain: Where a refit that only looks for a misfit may stop.
    """

    allowed: AllowedTimes
    codes: np.ndarray
    times: list[float]
    circuits: int
    gain: float
    fitter: QuenchFitter = attrs.Factory(QuenchFitter)

    @property
    def _declared_reach(self) -> float:
        return _OFFSET_REACH * (self.allowed.box.min_time or 0) * self.allowed.bound

    @functools.cached_property
    def model(self) -> Model:
        """With a time offset only if the box declares ramps."""
        return quench_model(self.codes, self._declared_reach)

    def _ramped(self, table: CountsTable) -> Model:
        if self._declared_reach:
            return self.model
        times = table.settings.times
        return self.model.with_groups(offset_group(_OFFSET_REACH * times[times > 0].min()))

    def _shots(self, own_shots: int) -> int:
        """For each circuit."""
        return int(CHECK_SHARE * own_shots / self.circuits / max(len(self.times), 1))

    def cost(self, own_shots: int) -> Cost:
        shots = self.circuits * self._shots(own_shots)
        return sum((Cost(shots, self.circuits, shots, shots * t, t) for t in self.times), Cost())

    def _measure(self, draw: Draw, own_shots: int) -> Rounds[CountsTable]:
        drawn = [draw(time) for time in self.times]
        shots = self._shots(own_shots)
        counts = yield [Job(circuit, shots) for _, circuits in drawn for circuit in circuits]
        return CountsTable(Settings.joined([settings for settings, _ in drawn]), counts)

    def run(
        self, own: CountsTable, fitted: Fit, draw: Draw, rng: np.random.Generator
    ) -> Rounds[Review]:
        """Tries the larger models from the cheapest on, and stops at one that explains all."""
        short, is_sound = None, not fitted.goodness.is_poor
        if self.times and self._shots(own.shots):
            short = yield from as_check("short-times", SUBJECT, self._measure(draw, own.shots))
        if short:
            holds, with_ramps = self._at_short_times(own, short, fitted)
            if with_ramps:
                return self._review_of(Cause.RAMPS, with_ramps)
            is_sound = is_sound and holds
        tried = self._detuning(own, fitted, is_sound)
        if diagnose(tried).is_complete or is_sound:
            return self._settled(tried) or Review(fitted)
        frames = product_frames(self.allowed.box.qubits, rng)
        shots = min(FURTHER_SHARE * own.shots, MOST_SHOTS)
        causes = yield from find_causes(
            self.allowed, frames, _LOSS_TAU, shots, (Cause.BOUND, Cause.RAMPS), allows_decay=True
        )
        if Cause.BOUND not in causes:
            # The short times may lie within the ramps, where no offset fits them.
            tried += self._ramps(own, fitted)
        symptom = "The fit does not hold at all times, so neither do its error bars."
        if settled := self._settled(tried):
            return settled
        if causes:
            return Review(fitted, symptom, causes)
        if fitted.goodness.is_poor:
            return self._misfit(own, fitted, tried)
        return Review(fitted, f"{symptom} {diagnose(tried)}")

    def without_shots(self, own: CountsTable, fitted: Fit) -> Review:
        """For a run with no checks. A poor fit still gets the larger models."""
        if not fitted.goodness.is_poor:
            return Review(fitted)
        tried = [*self._ramps(own, fitted), *self._detuning(own, fitted, is_sound=False)]
        return self._settled(tried) or self._misfit(own, fitted, tried)

    def _at_short_times(
        self, own: CountsTable, short: CountsTable, fitted: Fit
    ) -> tuple[bool, Fit | None]:
        """Whether one fit holds there too, and that fit if it needs an undeclared offset."""
        table = CountsTable.joined([own, short])
        model = self._ramped(table)
        joint = self.fitter.fit(model, table, fitted.values, self.gain)
        alone = Likelihood.of(model, Observations.by_time(short)).goodness(joint.vector)
        holds = not (joint.goodness.is_poor or alone.is_poor)
        (offset,), (error,) = joint.values[OFFSET], joint.shot_noise(OFFSET)
        ramps = Explanation.of_estimate(Cause.RAMPS, offset / error, joint.goodness)
        if holds and ramps.is_significant and not self._declared_reach:
            return holds, self.fitter.fit(model, table, joint.values)
        return holds, None

    def _ramps(self, own: CountsTable, fitted: Fit) -> list[Explanation]:
        """Empty if the box declares ramps, so that the model has an offset already."""
        if self._declared_reach:
            return []
        ramped = self.fitter.fit(self._ramped(own), own, fitted.values)
        return [self._explanation(Cause.RAMPS, fitted, ramped)]

    def _detuning(self, own: CountsTable, fitted: Fit, is_sound: bool) -> list[Explanation]:
        """Empty on too many qubits."""
        most = _ALWAYS_DETUNED_QUBITS if is_sound else _DETUNED_QUBITS
        if len(self.allowed.box.qubits) > most:
            return []
        detuned = self.fitter.fit(with_detuning(self.model), own, fitted.values, self.gain)
        shifts = np.abs(detuned.values[TERMS] - fitted.values[TERMS])
        # Detuning that neither spoils the fit nor moves a term is not worth a warning.
        if fitted.goodness.is_poor or np.any(shifts > fitted.shot_noise()):
            return [self._explanation(Cause.DETUNING, fitted, detuned)]
        return [Explanation.ruled_out(Cause.DETUNING)]

    def _explanation(self, cause: Cause, smaller: Fit, larger: Fit) -> Explanation:
        detail = self.allowed.explain((cause,), for_decay="")
        return Explanation.of_refit(cause, smaller, larger, detail=detail)

    def _settled(self, tried: list[Explanation]) -> Review | None:
        """With the fit of the larger model that removes all misfit, if one does."""
        diagnosis = diagnose(tried)
        if not (diagnosis.is_complete and diagnosis.best and diagnosis.best.fit):
            return None
        return self._review_of(diagnosis.best.cause, diagnosis.best.fit)

    def _review_of(self, cause: Cause, larger: Fit) -> Review:
        if cause == Cause.DETUNING:
            return Review(larger, "The estimate is the mean H.", (cause,))
        offset = larger.values[OFFSET][0] / self.allowed.bound
        symptom = f"The counts need a time offset of {offset:.3g}, which the estimate allows for."
        return Review(larger, symptom, (cause,))

    def _misfit(self, own: CountsTable, fitted: Fit, tried: list[Explanation]) -> Review:
        """The last resort: terms outside the support."""
        symptom = f"The support cannot explain the counts ({fitted.goodness})."
        choice = ModelChoice(table=own, codes=self.codes, exact_seconds=_EXPANSION_SECONDS)
        if choice.faithful().effort(_EXPANSION_SECONDS, own.settings) < 1:
            remedy = "A search for unmodelled terms would take too long here: try a larger support."
            return Review(fitted, f"{symptom} {diagnose(tried)} {remedy}")
        pool, smaller = candidates(self.codes), refitted(choice, fitted.values)
        if len(pool) and smaller.goodness.is_poor:
            found = unmodelled_terms(choice, smaller, pool, _UNMODELLED_SECONDS)
            tried = [*tried, explanation_of(found, smaller, self.allowed.bound)]
        return Review(fitted, f"{symptom} {diagnose(tried)}")
