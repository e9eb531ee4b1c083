"""The further check of a "far": do its violations come from terms of one fixed H?"""

import attrs
import numpy as np

from cirq_hamtest.analysis.promises._causes import Cause
from cirq_hamtest.analysis.promises._coherence import (
    is_impure,
    lacks_amplitude,
    named_by_growth,
    shots_of,
)
from cirq_hamtest.analysis.promises._growth import Loss, growth_alarm
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.promises._frames import quadratures, syndromes, tomography
from cirq_hamtest.testers._outcome import Outcome, Suspect
from cirq_hamtest.testers._stages import PILOT_FRAMES, Design

DECAY, WANDER = 'whether a "far" is decay', 'whether a "far" is a wandering H'
_SHORTER, _LONGER = 5.3, 3.7
_DECAY_SHARE = 0.55
_SUSPECTS = 3
# With these, a check that has the shots for it sees a fault that explains all the violations.
_DECAY_EVENTS, _SUSPECT_EVENTS, _NOISY_PRECISION = 100, 150, 2_000


@attrs.define
class FarCheck:
    """A shorter time shows decay, and a first-order measurement shows wandering.

    Attributes:
        budget: The shots that it may still spend.
        is_bare: Whether the test's circuits hold the box alone.
        frames: How many of the test's frames to use at the shorter time.
    """

    design: Design
    outcome: Outcome
    budget: int
    is_bare: bool
    frames: int
    _short: Loss | None = attrs.field(init=False, default=None)

    def growth(self) -> Rounds[tuple[Cause, ...]]:
        """The likely causes, if the shots at a shorter time contradict the test's."""
        outcome, clock = self.outcome, self.design.clock
        tau = clock.at_most(outcome.tau / _SHORTER)
        if outcome.is_noisy or tau > outcome.tau / 1.45:
            return ()
        main = outcome.loss().frames
        rarest = min(outcome.violations(prop, main).rate for prop in outcome.far)
        enough = _DECAY_EVENTS * outcome.tau / tau / max(rarest, 1e-300)
        each = max(1, int(min(_DECAY_SHARE * self.budget, enough) / self.frames))
        rounds = syndromes(outcome.frames[: self.frames], [self._evolution(tau)], [each])
        batches = yield from as_check("decay", DECAY, rounds)
        if batches is None:
            return ()
        self.budget -= each * self.frames
        self._short = Loss(tau, batches[0])
        if outcome.has_too_many_violations(self._short):
            # An undone target leaves what the ramps took, however short the pulse.
            return (Cause.DECAY,) if self.is_bare else (Cause.DECAY, Cause.RAMPS)
        if not self.is_bare:
            return ()
        long = outcome.loss(self.frames)
        return growth_alarm(self._short, long, clock.offset, outcome.alarm_level)

    def coherence(self) -> Rounds[tuple[Cause, ...]]:
        """The likely causes, if a leading violation has too little amplitude for its rate."""
        suspects = self.outcome.suspects(_SUSPECTS)
        examine = self._examine_noisy if self.outcome.is_noisy else self._examine
        for suspect in suspects:
            causes = yield from as_check("wander", WANDER, examine(suspect, len(suspects)))
            if causes:
                return causes
        return ()

    def _evolution(self, tau: float) -> Layers:
        return self.design.evolution(self.design.clock.time(tau))

    def _examine(self, suspect: Suspect, among: int) -> Rounds[tuple[Cause, ...]]:
        """Purity holds at any time, so it is measured at a longer one, where more shots change."""
        outcome = self.outcome
        tau = self.design.clock.at_most(min(_LONGER * outcome.tau, max(1.0, 2 * outcome.tau)))
        shots = int(min(self.budget / among / 3, _SUSPECT_EVENTS / min(suspect.rate, 0.2)))
        if not shots:
            return ()
        frame = outcome.frames[suspect.frame]
        axes = yield from tomography(frame, suspect.syndrome, self._evolution(tau), shots)
        return self._named(suspect) if is_impure(axes, outcome.alarm_level / among) else ()

    def _named(self, suspect: Suspect) -> tuple[Cause, ...]:
        if self._short is None:
            return Cause.DECAY, Cause.WANDER
        ratio = self._short.tau / self.outcome.tau
        main = self.outcome.loss(self.frames).frames
        if len(main) == 1:
            seen = shots_of(self._short.frames[0], suspect.syndrome)
            rate = suspect.rate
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
        return (Cause.WANDER,) if lacks else ()
