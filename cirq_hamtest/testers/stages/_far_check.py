"""The further check of a "far": do its violations come from terms of one fixed H?"""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._coherence import (
    Axis,
    is_impure,
    lacks_amplitude,
    named_by_growth,
    shots_of,
)
from cirq_hamtest.diagnostics._frames import Frame, quadratures, syndromes, tomography
from cirq_hamtest.diagnostics._growth import (
    ABOVE_BOUND,
    TOO_SLOW,
    Loss,
    growth_alarm,
    is_above_bound,
)
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.testers.stages._batches import PILOT_FRAMES, Design
from cirq_hamtest.testers.stages._outcome import Outcome, Suspect

DECAY, WANDER = 'whether a "far" is decay', 'whether a "far" is a wandering H'
BOUND = 'whether a "far" is a false norm bound'
_SHORTER, _LONGER = 5.3, 3.7
# Of the budget. With many frames there is one more thing to look for.
_DECAY_SHARE, _SPREAD_DECAY_SHARE, _FRAMES_DECAY_SHARE = 0.55, 0.9, 0.35
_LEADING = 0.4
_ECHO_TIME, _ECHO_STRETCH = 0.45, 7.3
# An alarm at this level is a hint, and gets this share of what is left for a second look.
_HINT, _SECOND_LOOK_SHARE = 0.1, 0.85
_MOST_FRAMES = 250
_FASTEST_STATES, _BOUND_SHARE = 4, 0.25
_SUSPECTS, _AMPLE_RATE = 3, 0.25
# A suspect is examined only if the budget gives each of its circuits this many events.
_FEWEST_EVENTS = 60
# With these, a check that has the shots for it sees a fault that explains all the violations.
_DECAY_EVENTS, _SUSPECT_EVENTS, _NOISY_PRECISION = 100, 150, 2_000


@attrs.define
class FarCheck:
    """A shorter time shows decay, and a first-order measurement shows wandering.

    Attributes:
        budget: The shots that it may still spend.
        is_bare: Whether the test's circuits hold the box alone.
    """

    design: Design
    outcome: Outcome
    budget: int
    is_bare: bool
    _short: Loss | None = attrs.field(init=False, default=None)

    @property
    def frames(self) -> int:
        """How many of the test's frames are used at the shorter time."""
        return min(len(self.outcome.frames), _MOST_FRAMES)

    @property
    def _decay_share(self) -> float:
        """Of the budget. Violations that no one Pauli leads are likelier decay than wandering."""
        if self.frames > 1:
            return _FRAMES_DECAY_SHARE
        outcome = self.outcome
        (leading,) = outcome.suspects(1)
        is_spread = leading.rate < _LEADING * outcome.violation_rate
        return _SPREAD_DECAY_SHARE if is_spread else _DECAY_SHARE

    def growth(self) -> Rounds[tuple[Cause, ...]]:
        """The likely causes, if the shots at a shorter time contradict the test's."""
        outcome, clock = self.outcome, self.design.clock
        tau = clock.at_most(outcome.tau / _SHORTER)
        if outcome.is_noisy or tau > outcome.tau / 1.45:
            return ()
        if not self.is_bare:
            return (yield from self._echo_growth())
        main = outcome.loss().frames
        rarest = min(outcome.violations(prop, main).rate for prop in outcome.far)
        enough = _DECAY_EVENTS * outcome.tau / tau / max(rarest, 1e-300)
        frames = outcome.frames[: self.frames]

        def judge(short: Loss, alpha: float) -> tuple[Cause, ...]:
            self._short = short
            if outcome.has_too_many_violations(short, alpha):
                return (Cause.DECAY,)
            return growth_alarm(short, outcome.loss(self.frames), clock.offset, alpha)

        shots = min(self._decay_share * self.budget, enough)
        alarm = yield from as_check("decay", DECAY, self._look(frames, tau, shots, judge))
        if alarm or self.frames == 1:
            return alarm or ()
        return (yield from as_check("bound", BOUND, self._fastest_states())) or ()

    def _look(
        self,
        frames: Sequence[Frame],
        tau: float,
        shots: float,
        judge: Callable[[Loss, float], tuple[Cause, ...]],
    ) -> Rounds[tuple[Cause, ...]]:
        """Judges so many shots. If they only hint at a fault, it takes more and judges them all."""
        alpha, evolutions = self.outcome.alarm_level / 2, [self._evolution(tau)]
        each = int(shots / len(frames))
        if not each:
            return ()
        (first,) = yield from syndromes(frames, evolutions, [each])
        self.budget -= each * len(frames)
        alarm = judge(Loss(tau, first), alpha)
        each = int(min(_SECOND_LOOK_SHARE * self.budget, 4 * shots) / len(frames))
        if alarm or not each or not judge(Loss(tau, first), _HINT):
            return alarm
        (second,) = yield from syndromes(frames, evolutions, [each])
        self.budget -= each * len(frames)
        return judge(Loss(tau, list(map(Counts.total, zip(first, second, strict=True)))), alpha)

    def _fastest_states(self) -> Rounds[tuple[Cause, ...]]:
        """The bound holds for each state, and the fastest can break it where the mean does not."""

        def judge(loss: Loss, alpha: float) -> tuple[Cause, ...]:
            return ABOVE_BOUND if is_above_bound(loss, alpha) else ()

        outcome = self.outcome
        fastest = np.argsort(-outcome.loss().rates, kind="stable")[:_FASTEST_STATES]
        frames = [outcome.frames[number] for number in fastest]
        return self._look(frames, outcome.tau, _BOUND_SHARE * self.budget, judge)

    def _echo_growth(self) -> Rounds[tuple[Cause, ...]]:
        """A match test has few shots of its own, at a time where the bounds are loose."""
        outcome, clock = self.outcome, self.design.clock
        long = max(clock.at_most(min(_ECHO_TIME, outcome.tau)), 2 * clock.least)
        taus = clock.at_most(long / _ECHO_STRETCH), min(long, outcome.tau)
        enough = 3 * _DECAY_EVENTS * outcome.tau / taus[0] / outcome.loss().share.rate
        total = min(self._decay_share * self.budget, enough)
        shots = [math.ceil(0.75 * total), math.ceil(0.25 * total)]
        rounds = syndromes(outcome.frames, list(map(self._evolution, taus)), shots)
        batches = yield from as_check("decay", DECAY, rounds)
        if batches is None:
            return ()
        self.budget -= sum(shots)
        self._short = Loss(taus[0], batches[0])
        if clock.offset:
            has_too_many = outcome.has_too_many_violations(self._short, outcome.alarm_level)
            return (Cause.DECAY,) if has_too_many else ()
        # Energies of the box and the target differ by up to twice as much as either's own.
        short, longer = map(Loss, (2 * tau for tau in taus), batches)
        if growth_alarm(short, longer, 0.0, outcome.alarm_level) != TOO_SLOW:
            return ()
        # An undone target leaves what the ramps took, however short the pulse.
        is_constant = short.share.rate > longer.share.rate * math.sqrt(taus[0] / taus[1])
        return (Cause.RAMPS, Cause.DECAY) if is_constant else (Cause.DECAY, Cause.RAMPS)

    def coherence(self) -> Rounds[tuple[Cause, ...]]:
        """The likely causes, if a leading violation has too little amplitude for its rate."""
        outcome = self.outcome
        gain = (self._purity_time / outcome.tau) ** 2
        affordable = int(
            self.budget * min(outcome.violation_rate * gain, 0.2) / (3 * _FEWEST_EVENTS)
        )
        suspects = outcome.suspects(min(max(affordable, 1), _SUSPECTS))
        examine = self._examine_noisy if self.outcome.is_noisy else self._examine
        for suspect in suspects:
            causes = yield from as_check("wander", WANDER, examine(suspect, len(suspects)))
            if causes:
                return causes
        return ()

    @property
    def _purity_time(self) -> float:
        """Purity holds at any time, so it is measured at a longer one, where more shots change."""
        tau = self.outcome.tau
        # Much further on, a wandering phase comes back to a pure state.
        ample = tau * max(1.0, math.sqrt(_AMPLE_RATE / self.outcome.violation_rate))
        return self.design.clock.at_most(min(_LONGER * tau, max(1.0, 2.5 * tau), ample))

    def _evolution(self, tau: float) -> Layers:
        return self.design.evolution(self.design.clock.time(tau))

    def _examine(self, suspect: Suspect, among: int) -> Rounds[tuple[Cause, ...]]:
        outcome, tau = self.outcome, self._purity_time
        shots = int(min(self.budget / among / 3, _SUSPECT_EVENTS / min(suspect.rate, 0.2)))
        if not shots:
            return ()
        frame = outcome.frames[suspect.frame]
        axes = yield from tomography(frame, suspect.syndrome, self._evolution(tau), shots)
        return (
            self._named(suspect, axes[-1]) if is_impure(axes, outcome.alarm_level / among) else ()
        )

    def _named(self, suspect: Suspect, plain: Axis) -> tuple[Cause, ...]:
        if self._short is None:
            return Cause.DECAY, Cause.DETUNING
        ratio = self._short.tau / self.outcome.tau
        main = self.outcome.loss(self.frames).frames
        if len(main) == 1:
            seen = shots_of(self._short.frames[0], suspect.syndrome)
            # The longer time has the most events to say what decay would give at the test's.
            rate = plain.ones / plain.shots * self.outcome.tau / self._purity_time
        else:
            prop = self.outcome.far[0]
            seen = self.outcome.violations(prop, self._short.frames).events
            rate = self.outcome.violations(prop, main).rate
        return named_by_growth(seen, self._short.share.shots * rate * ratio, ratio)

    def _examine_noisy(self, suspect: Suspect, among: int) -> Rounds[tuple[Cause, ...]]:
        """The calibrated test has allowed for decay, so only wandering is left."""
        outcome, clock = self.outcome, self.design.clock
        short = clock.at_most(outcome.tau / 2)
        enough = _NOISY_PRECISION * (suspect.baseline + suspect.rate) / suspect.rate**2
        shots = int(min(self.budget / among / 7, enough))
        if shots < PILOT_FRAMES or short >= outcome.tau:
            return ()
        frame, idle = outcome.frames[suspect.frame], [clock.box.evolve(0)]
        evolutions = [idle, self._evolution(short), self._evolution(outcome.tau)]
        rng = np.random.default_rng(suspect.frame)
        twirled = [frame.with_random_flips(rng) for _ in range(PILOT_FRAMES)]
        batches = yield from syndromes(twirled, evolutions, [shots // PILOT_FRAMES] * 3)
        before, after = yield from quadratures(frame, suspect.syndrome, evolutions[::2], shots)
        pairs = list(zip(before, after, strict=True))
        # The same level as the verdict's, or a narrow "far" could never be withdrawn.
        alpha = self.design.question.delta / 2
        lacks = lacks_amplitude(suspect.syndrome, batches, outcome.tau / short, pairs, alpha)
        return (Cause.DETUNING,) if lacks else ()
