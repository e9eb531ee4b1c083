"""The further check of a "far": do its violations come from terms of one fixed H?"""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._property_analysis import outlook
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._allowed_times import MIN_TIME_RATIO
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._coherence import (
    BlochComponent,
    causes_from_growth,
    is_impure,
    lacks_amplitude,
    shots_of,
)
from cirq_hamtest.diagnostics._frames import Frame, quadratures, syndromes, tomography
from cirq_hamtest.diagnostics._growth import (
    ABOVE_BOUND,
    TOO_SLOW,
    Loss,
    check_growth,
    is_above_bound,
)
from cirq_hamtest.diagnostics._proportions import exceeds
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.properties._supports import Property
from cirq_hamtest.testers.stages._batches import PILOT_FRAMES, Design
from cirq_hamtest.testers.stages._outcome import LeadingSyndrome, Outcome

# Results store these texts in `skipped_checks`.
DECAY, DETUNING = 'whether a "far" is decay', 'whether a "far" is a wandering H'
BOUND = 'whether a "far" is a false norm bound'

# The test's time over the time that looks for decay. Decay then gives 5.3 times the violations that
# terms would, and a still shorter time would give few of either. It is no whole number, so that no
# alias fits both times.
_SHORTER = 5.3
# The most by which the time of the purity measurement exceeds the test's: 14 times the events.
_LONGER = 3.7
# A match test's longer time. The bounds apply to twice this, which must stay well below pi / 2.
_ECHO_TIME = 0.45
# That time over the match test's shorter one. It is chosen as `_SHORTER` is.
_ECHO_STRETCH = 7.3

# The shares of the shots trade the power of one check against that of the checks after it.
# Decay gets about half, and leaves the rest for detuning.
_DECAY_SHARE = 0.55
# It gets nearly all if no syndrome has the share `_LEADING` of the violations. Depolarising spreads
# them over three Paulis or more, while a detuning puts them on one.
_SPREAD_DECAY_SHARE, _LEADING = 0.9, 0.4
# It gets about a third with many frames, where the norm bound is a third thing to check.
_FRAMES_DECAY_SHARE = 0.35
# That check gets a quarter of what is left.
_BOUND_SHARE = 0.25
# A check that would fail at this level is a hint. One sound box in about ten gives one, and then
# the second look may take most of the shots that are left.
_HINT, _SECOND_LOOK_SHARE = 0.1, 0.85
# Each frame is one more circuit, so this limits the circuits of the check for decay.
_MOST_FRAMES = 250
# The most syndromes whose purity is measured: one qubit has three Paulis.
_MOST_SYNDROMES = 3
# The purity measurement aims at this rate of violations, a rotation by 30 degrees. Much further on,
# the two signs of a detuning come back to one pure state.
_AMPLE_RATE = 0.25
# Shots are planned for a syndrome's rate of at most this, since growth as t^2 levels off.
_MAX_RATE = 0.2

# N events measure a rate to 1 / sqrt(N), and a fault that explains all the violations changes it by
# a factor. A further syndrome is examined only if each circuit gets this many, for 13%.
_FEWEST_EVENTS = 60
# No more shots are taken than give these events, for 10% and 8%.
_DECAY_EVENTS, _SYNDROME_EVENTS = 100, 150
# Under noise, the squared signal-to-noise ratio wanted of a syndrome's rate, for 2%. It is finer
# because the test takes differences of rates at three times.
_NOISY_PRECISION = 2_000
# A "far" is clear if decay is ruled out at this level, and a syndrome was pure on so many events,
# about twice those that show an impure one. That syndrome must also be no term that a close H may
# have, so its rate must be so many times the most that such an H gives.
_CLEAR_LEVEL, _CLEAR_EVENTS, _CLEAR_RATIO = 0.01, 50, 4
# To name decay: the ratio of two times, the events at each, and the level. Growth as t then stands
# 4.9 standard errors from both a constant and t^2.
_NAMING_RATIO, _NAMING_EVENTS, _NAMING_LEVEL = 3, 40, 0.05


@attrs.define
class FarCheck:
    """The checks of a "far" for decay and for quasi-static detuning.

    Decay gives violations that grow as t and not as t^2, which a shorter time shows. A detuning
    that changes from shot to shot gives violations with no amplitude, which tomography shows.

    Attributes:
        budget: The shots that it may still spend.
        is_bare: Whether the test's circuits hold the box alone.
        has_ceilings: Whether it stops at the events that show a fault behind all the violations.
    """

    design: Design
    outcome: Outcome
    budget: int
    is_bare: bool
    has_ceilings: bool = True
    _short: Loss | None = attrs.field(init=False, default=None)
    _pure: list[LeadingSyndrome] = attrs.field(init=False, factory=list)

    @property
    def frames(self) -> int:
        """How many of the test's frames are used at the shorter time."""
        return min(len(self.outcome.frames), _MOST_FRAMES)

    @property
    def _decay_share(self) -> float:
        """The share of the remaining shots that the check for decay may take."""
        if self.frames > 1:
            return _FRAMES_DECAY_SHARE
        outcome = self.outcome
        (leading,) = outcome.leading_syndromes(1)
        is_spread = leading.rate < _LEADING * outcome.violation_rate
        return _SPREAD_DECAY_SHARE if is_spread else _DECAY_SHARE

    def _at_most(self, shots: float, enough: float) -> float:
        return min(shots, enough) if self.has_ceilings else shots

    def growth(self) -> Rounds[tuple[Cause, ...]]:
        """The likely causes, if the shots at a shorter time contradict the test's."""
        outcome, allowed_times = self.outcome, self.design.allowed_times
        tau = allowed_times.at_most(outcome.tau / _SHORTER)
        if outcome.is_noisy or tau > outcome.tau / MIN_TIME_RATIO:
            return ()
        if not self.is_bare:
            return (yield from self._echo_growth())
        # Decay would give the rate rarest * tau / outcome.tau. The floor only guards the division.
        rarest = min(outcome.violating(prop).rate for prop in outcome.far)
        enough = _DECAY_EVENTS * outcome.tau / tau / max(rarest, 1e-300)
        frames = outcome.frames[: self.frames]

        def judge(short: Loss, alpha: float) -> tuple[Cause, ...]:
            self._short = short
            if outcome.has_too_many_violations(short, alpha):
                return (Cause.DECAY,)
            return check_growth(short, outcome.loss(self.frames), allowed_times.offset, alpha)

        shots = self._at_most(self._decay_share * self.budget, enough)
        causes = yield from as_check("decay", DECAY, self._look(frames, tau, shots, judge))
        if causes or self.frames == 1:
            return causes or ()
        return (yield from as_check("bound", BOUND, self._fastest_states())) or ()

    def _look(
        self,
        frames: Sequence[Frame],
        tau: float,
        shots: float,
        judge: Callable[[Loss, float], tuple[Cause, ...]],
    ) -> Rounds[tuple[Cause, ...]]:
        """Judges so many shots. If they only hint at a fault, it takes more and judges them all.

        Each of the two looks gets half of the significance level. The second takes up to four times
        the shots, which more than halves the standard error.
        """
        alpha, evolutions = self.outcome.significance / 2, [self._evolution(tau)]
        each = int(shots / len(frames))
        if not each:
            return ()
        (first,) = yield from syndromes(frames, evolutions, [each])
        self.budget -= each * len(frames)
        causes = judge(Loss(tau, first), alpha)
        each = int(min(_SECOND_LOOK_SHARE * self.budget, 4 * shots) / len(frames))
        if causes or not each or not judge(Loss(tau, first), _HINT):
            return causes
        (second,) = yield from syndromes(frames, evolutions, [each])
        self.budget -= each * len(frames)
        return judge(Loss(tau, list(map(Counts.total, zip(first, second, strict=True)))), alpha)

    def _fastest_states(self) -> Rounds[tuple[Cause, ...]]:
        """Checks the norm bound on the fastest states, since the mean can hide a violation."""

        def judge(loss: Loss, alpha: float) -> tuple[Cause, ...]:
            return ABOVE_BOUND if is_above_bound(loss, alpha) else ()

        frames = self.outcome.fastest_frames()
        return self._look(frames, self.outcome.tau, _BOUND_SHARE * self.budget, judge)

    def early_violations(self) -> Rounds[bool]:
        """Whether a very short time has more violations than the test's time allows.

        It serves where frames are many, and `growth` has only the loss, in which the allowed terms
        drown weak decay. A violation's amplitude over the time changes at a rate of at most 1 / 2,
        so for any state, and for the mean of several, sqrt(p(s)) / s <= sqrt(p(t)) / t + t / 2.
        The planned properties must be supports that were fixed before the outcome's shots.
        """
        outcome, allowed_times = self.outcome, self.design.allowed_times
        tau = allowed_times.at_most(outcome.tau / _SHORTER**2)
        if tau > outcome.tau / _SHORTER:
            return False
        shots = math.ceil(self.budget / len(outcome.frames))
        (batch,) = yield from syndromes(outcome.frames, [self._evolution(tau)], [shots])

        def limit(rate: np.ndarray) -> np.ndarray:
            slope = np.sqrt(rate) / (outcome.tau - allowed_times.offset) + outcome.tau / 2
            return (tau * slope) ** 2

        supports = outcome.analysis.planned
        alpha = outcome.significance / len(supports)
        return any(
            exceeds(outcome.violations(each, batch), limit, outcome.violating(each), alpha)
            for each in supports
        )

    def _echo_growth(self) -> Rounds[tuple[Cause, ...]]:
        """Checks the growth of a match test's loss, at two new times.

        The test's own shots will not do: they are few, and at a time where the bounds are loose.
        """
        outcome, allowed_times = self.outcome, self.design.allowed_times
        long = max(allowed_times.at_most(min(_ECHO_TIME, outcome.tau)), 2 * allowed_times.least)
        taus = allowed_times.at_most(long / _ECHO_STRETCH), min(long, outcome.tau)
        # Both losses are measured here, so this takes more events than `growth`. The shorter time
        # changes fewer shots, and gets three quarters of them.
        enough = 3 * _DECAY_EVENTS * outcome.tau / taus[0] / outcome.loss().share.rate
        total = self._at_most(self._decay_share * self.budget, enough)
        shots = [math.ceil(0.75 * total), math.ceil(0.25 * total)]
        rounds = syndromes(outcome.frames, list(map(self._evolution, taus)), shots)
        batches = yield from as_check("decay", DECAY, rounds)
        if batches is None:
            return ()
        self.budget -= sum(shots)
        self._short = Loss(taus[0], batches[0])
        if allowed_times.offset:
            has_too_many = outcome.has_too_many_violations(self._short, outcome.significance)
            return (Cause.DECAY,) if has_too_many else ()
        # Energies of the box and the target differ by up to twice as much as either's own.
        short, longer = map(Loss, (2 * tau for tau in taus), batches)
        if check_growth(short, longer, 0.0, outcome.significance) != TOO_SLOW:
            return ()
        # An undone target leaves what the ramps took, however short the pulse. The square root is
        # the geometric mean of a constant loss and one that grows as t.
        is_constant = short.share.rate > longer.share.rate * math.sqrt(taus[0] / taus[1])
        return (Cause.RAMPS, Cause.DECAY) if is_constant else (Cause.DECAY, Cause.RAMPS)

    def is_clear(self, prop: Property) -> bool:
        """Once the checks have passed: whether their shots rule out a fault as the whole cause."""
        outcome, close = self.outcome, self.design.close_rate
        violates = outlook(outcome.analysis).violations
        pure = [
            each.rate
            for each in self._pure
            if violates(prop, outcome.frames[each.frame].basis, each.syndrome[None])[0]
        ]
        if not pure:
            return False
        # One of many frames has too few shots to give a syndrome's rate, so that is a guess.
        rate = max(pure) if self.frames == 1 else _LEADING * outcome.violating(prop).rate
        if rate < _CLEAR_RATIO * close:
            return False
        if self._short is None:
            return True
        stretch = outcome.tau / self._short.tau
        own = outcome.violations(prop, outcome.loss(self.frames).frames)
        earlier = outcome.violations(prop, self._short.frames)
        return exceeds(own, lambda rate: close + stretch * rate, earlier, _CLEAR_LEVEL)

    def shows_decay(self) -> Rounds[bool]:
        """Once `growth` has failed: whether violations rise with time, but more slowly than t^2.

        An error at the edges of each pulse fails that check too, and does not rise. Weak decay
        hardly adds to the loss, so a scan of the loss cannot show it.
        """
        outcome, allowed_times, short = self.outcome, self.design.allowed_times, self._short
        if short is None:
            return False
        prop = max(outcome.far, key=lambda each: outcome.violations(each, short.frames).rate)
        rate = outcome.violations(prop, short.frames).rate
        other = allowed_times.at_most(short.tau / _NAMING_RATIO)
        if other > short.tau / 2:
            other = allowed_times.at_most(math.sqrt(short.tau * outcome.tau))
        taus = sorted([short.tau, other])
        if not rate or taus[1] < MIN_TIME_RATIO * taus[0]:
            return False
        frames = outcome.frames[: self.frames]
        shots = [math.ceil(_NAMING_EVENTS * short.tau / tau / rate / len(frames)) for tau in taus]
        batches = yield from syndromes(frames, list(map(self._evolution, taus)), shots)
        earlier, later = (outcome.violations(prop, batch) for batch in batches)
        # Declared ramps only make the earlier rate lower.
        quadratic = (taus[0] / taus[1]) ** 2
        rises = exceeds(later, lambda rate: rate, earlier, _NAMING_LEVEL)
        return rises and exceeds(earlier, lambda rate: quadratic * rate, later, _NAMING_LEVEL)

    def coherence(self) -> Rounds[tuple[Cause, ...]]:
        """The likely causes, if a leading violation has too little amplitude for its rate."""
        outcome = self.outcome
        gain = (self._purity_time / outcome.tau) ** 2
        events = self.budget * min(outcome.violation_rate * gain, _MAX_RATE)
        # Each syndrome takes three circuits: X, Y and Z.
        affordable = int(events / (3 * _FEWEST_EVENTS))
        leaders = outcome.leading_syndromes(min(max(affordable, 1), _MOST_SYNDROMES))
        examine = self._examine_noisy if self.outcome.is_noisy else self._examine
        for leading in leaders:
            # Journals store the check under this name.
            causes = yield from as_check("wander", DETUNING, examine(leading, len(leaders)))
            if causes:
                return causes
        return ()

    @property
    def _purity_time(self) -> float:
        """Purity holds at any time, so it is measured at a longer one, where more shots change."""
        tau = self.outcome.tau
        ample = tau * max(1.0, math.sqrt(_AMPLE_RATE / self.outcome.violation_rate))
        # Past 1 / norm_bound the loss may level off, so there the time grows by at most 2.5.
        return self.design.allowed_times.at_most(min(_LONGER * tau, max(1.0, 2.5 * tau), ample))

    def _evolution(self, tau: float) -> Layers:
        return self.design.evolution(self.design.allowed_times.time(tau))

    def _examine(self, leading: LeadingSyndrome, among: int) -> Rounds[tuple[Cause, ...]]:
        """Measures the purity of one syndrome, which shares the shots with `among` - 1 others."""
        outcome, tau = self.outcome, self._purity_time
        enough = _SYNDROME_EVENTS / min(leading.rate, _MAX_RATE)
        shots = int(self._at_most(self.budget / among / 3, enough))
        if not shots:
            return ()
        frame = outcome.frames[leading.frame]
        axes = yield from tomography(frame, leading.syndrome, self._evolution(tau), shots)
        if not is_impure(axes, outcome.significance / among):
            if axes[-1].ones >= _CLEAR_EVENTS:
                self._pure.append(leading)
            return ()
        return self._causes_of_impurity(leading, axes[-1])

    def _causes_of_impurity(
        self, leading: LeadingSyndrome, plain: BlochComponent
    ) -> tuple[Cause, ...]:
        """Tells decay from detuning by the syndrome's growth. `plain` is its Z measurement."""
        if self._short is None:
            return Cause.DECAY, Cause.DETUNING
        ratio = self._short.tau / self.outcome.tau
        main = self.outcome.loss(self.frames).frames
        if not self.is_bare:
            # Over a match test's long times H turns one error into another, so all of them count.
            seen = self._short.share.events
            rate = (1 - plain.zeros / plain.shots) * self.outcome.tau / self._purity_time
        elif len(main) == 1:
            seen = shots_of(self._short.frames[0], leading.syndrome)
            # The longer time has the most events to say what decay would give at the test's.
            rate = plain.ones / plain.shots * self.outcome.tau / self._purity_time
        else:
            prop = self.outcome.far[0]
            seen = self.outcome.violations(prop, self._short.frames).events
            rate = self.outcome.violations(prop, main).rate
        return causes_from_growth(seen, self._short.share.shots * rate * ratio, ratio)

    def _examine_noisy(self, leading: LeadingSyndrome, among: int) -> Rounds[tuple[Cause, ...]]:
        """As `_examine`, under noise. The test has allowed for decay, so only detuning is left."""
        outcome, allowed_times = self.outcome, self.design.allowed_times
        short = allowed_times.at_most(outcome.tau / 2)
        enough = _NOISY_PRECISION * (leading.baseline + leading.rate) / leading.rate**2
        # There are seven batches: the rate at three times, and X and Y at two.
        shots = int(min(self.budget / among / 7, enough))
        if shots < PILOT_FRAMES or short >= outcome.tau:
            return ()
        frame, idle = outcome.frames[leading.frame], [allowed_times.box.evolve(0)]
        evolutions = [idle, self._evolution(short), self._evolution(outcome.tau)]
        rng = np.random.default_rng(leading.frame)
        twirled = [frame.with_random_flips(rng) for _ in range(PILOT_FRAMES)]
        batches = yield from syndromes(twirled, evolutions, [shots // PILOT_FRAMES] * 3)
        before, after = yield from quadratures(frame, leading.syndrome, evolutions[::2], shots)
        pairs = list(zip(before, after, strict=True))
        # The same level as the verdict's, or a narrow "far" could never be withdrawn.
        alpha = self.design.question.delta / 2
        lacks = lacks_amplitude(leading.syndrome, batches, outcome.tau / short, pairs, alpha)
        return (Cause.DETUNING,) if lacks else ()
