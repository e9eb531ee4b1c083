"""What follows a "far" that rests on few events, since a weak fault of the box can give as many.

Between tolerance and epsilon either verdict is right. So the test is repeated until its shots show
"close" after all, or give the rate that a fault would have to explain. That rate sizes the checks.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis, outlook
from cirq_hamtest.analysis.verdicts._schedules import REPEATS, confirmation_level
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._frames import Frame, syndromes
from cirq_hamtest.diagnostics._growth import TOO_FAST
from cirq_hamtest.diagnostics._proportions import Proportion
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.properties._families import Family
from cirq_hamtest.properties._supports import Property
from cirq_hamtest.testers.stages._batches import Design
from cirq_hamtest.testers.stages._far_check import FarCheck
from cirq_hamtest.testers.stages._members import has_impure_member
from cirq_hamtest.testers.stages._outcome import Outcome

# Results store this text in `skipped_checks`.
WEAK_FAULT = 'whether a "far" is a weak fault'

# Sizes are in events at the rate `_signal`. benchmarks/assumptions.py measures what they achieve.
# The repeats stop at so many, which give the rate to 18%. A third of epsilon's rate shows "close"
# at about the same time, so the checks need not see any weaker fault.
_RATE_EVENTS = 30
# The screen: at the test's time, at the shorter time, and for purity. Decay would give some 20
# events at the shorter time, where terms give 4.
_SCREEN_EVENTS = 30, 200, 100
# The shorter time is a fifth of a Bell test's own, but a 13th of a match test's, and a 28th where
# frames are many. Those get so many times the shots.
_MUCH_SHORTER = 4
# The checks use the frames that showed most violations. Each is three more circuits at each size.
_FRAMES = 8
# The level of each of the screen's checks. One sound "far" in some 30 fails one.
_SCREEN_LEVEL = 0.05
# What follows a failed screen is so many times larger, since the log of its level is 5 times lower.
# The first size shows most faults, and the second must hardly ever miss.
_THOROUGH = 2, 6
# The most checks at one size: three of growth or the bound, one of early violations, one of purity.
_FAR_CHECKS = 5


@attrs.frozen
class Fault:
    """What the checks found wrong with a box. It is false if they found nothing.

    Attributes:
        shown: The causes that the shots point to, the likeliest first.
        suspects: What could have failed a check, where the shots do not say which did.
        check: The check of a "far" whose growth failed, if that is what did.
    """

    shown: tuple[Cause, ...] = ()
    suspects: tuple[Cause, ...] = ()
    check: FarCheck | None = None

    def __bool__(self) -> bool:
        return bool(self.shown or self.suspects)


@attrs.frozen(eq=False, slots=False)
class _Retake(Outcome):
    """Fresh shots at the test's time, for checks at a level of their own."""

    level: float

    @property
    def far(self) -> list[Property]:
        return [prop for prop in self.analysis.planned if self.violating(prop).events]

    @property
    def significance(self) -> float:
        return self.level


@attrs.define
class Confirmation:
    """The further shots of one run.

    Attributes:
        first: The test's own shots.
        is_bare: Whether the test's circuits hold the box alone.
        marginal: The properties whose "far" is still in question.
        repeats: The shots of all repeats of the test so far.
    """

    design: Design
    first: Outcome
    is_bare: bool
    marginal: list[Property]
    repeats: Outcome | None = attrs.field(init=False, default=None)

    @property
    def analysis(self) -> PropertyAnalysis:
        """The test's analysis, with the repeats so far."""
        samples = self.repeats.analysis.samples if self.repeats else ()
        return attrs.evolve(self.first.analysis, confirmation=samples)

    def run(self) -> Rounds[Fault]:
        fault = (yield from self._marginal_far()) if self.marginal else Fault()
        return fault or (yield from self._members())

    def _marginal_far(self) -> Rounds[Fault]:
        """Repeats the test, and checks any "far" that is left."""
        for total in REPEATS:
            if self._signal() * self._latest.analysis.shots >= _RATE_EVENTS:
                break
            self.repeats = yield from self._repeated(total)
            is_overturned = outlook(self.analysis).is_overturned
            self.marginal = [prop for prop in self.marginal if not is_overturned(prop)]
            if not self.marginal:
                return Fault()
        if not (yield from self._check(1, _SCREEN_LEVEL)):
            return Fault()
        for size in _THOROUGH:
            fault = yield from self._check(size, self._level)
            if fault:
                return fault
        return Fault()

    def _members(self) -> Rounds[Fault]:
        """Checks the chosen support of each family that is still far, however clearly."""
        is_overturned = outlook(self.analysis).is_overturned
        families = [p for p in self.first.far if isinstance(p, Family) and not is_overturned(p)]
        for family in families:
            support, level = self._latest.analysis.support(family), self._level / len(families)
            if (yield from has_impure_member(self.design, self.first, support, level)):
                return Fault((Cause.DETUNING, Cause.DECAY))
        return Fault()

    @property
    def _level(self) -> float:
        """Of each check that can take a "far" back: those of each size, and that of the members."""
        return confirmation_level(self.design.question.delta) / (_FAR_CHECKS * len(_THOROUGH) + 1)

    @property
    def _latest(self) -> Outcome:
        return self.repeats or self.first

    def _signal(self) -> float:
        """The least among the marginal properties."""
        close = self.design.close_rate
        return min(_signal(self._latest.violating(prop), close) for prop in self.marginal)

    def _repeated(self, total: int) -> Rounds[Outcome]:
        """Brings the repeats to `total` times the test's shots."""
        schedule, earlier = self.design.schedule, self.repeats
        if schedule.circuits == 1:
            frames = list(self.first.frames)
            taken = [sample.counts for sample in earlier.analysis.samples] if earlier else []
            missing = total * schedule.shots - sum(counts.shots for counts in taken)
            batch = [Counts.total([*taken, *(yield from self._take(frames, missing))])]
        else:
            # The rate is a mean over random frames, so only new frames narrow its limits.
            frames = list(earlier.frames) if earlier else []
            batch = list(earlier.loss().frames) if earlier else []
            new = self.design.draw(total * schedule.circuits - len(frames), False)
            batch += yield from self._take(new, schedule.shots)
            frames += new
        return Outcome(self._analysed(frames, batch), frames, self.design.rates)

    def _check(self, size: float, level: float) -> Rounds[Fault]:
        """Runs a `FarCheck` on fresh shots alone, so that those before cannot bias it."""
        # A rate that the repeats could not tell from a close H's sizes nothing.
        signal = max(self._signal(), 1 / self._latest.analysis.shots)
        again, shorter, purity = (math.ceil(size * events / signal) for events in _SCREEN_EVENTS)
        frames = self._most_violating_frames()
        batch = yield from self._take(frames, math.ceil(again / len(frames)))
        # The checks hold for any support that is fixed before their shots.
        supports = dict.fromkeys(map(self._latest.analysis.support, self.marginal))
        analysis = attrs.evolve(self._analysed(frames, batch), planned=supports)
        retake = _Retake(analysis, frames, self.design.rates, level)
        if not retake.far:
            return Fault()
        budget = shorter if self.is_bare else _MUCH_SHORTER * shorter
        check = FarCheck(self.design, retake, budget, self.is_bare, has_ceilings=False)
        suspects = yield from check.growth()
        # So many shots see the faintest ramps, which only take from the bare box's violations.
        if self.is_bare and suspects == TOO_FAST:
            suspects = ()
        if not suspects and self.is_bare and len(frames) > 1:
            check.budget = _MUCH_SHORTER * shorter
            suspects = (Cause.DECAY,) if (yield from check.early_violations()) else ()
        if suspects:
            return Fault(suspects=suspects, check=check)
        check.budget = purity
        return Fault((yield from check.coherence()))

    def _most_violating_frames(self) -> list[Frame]:
        latest = self._latest
        events = np.sum([latest.violations_by_frame[prop] for prop in self.marginal], axis=0)
        return [latest.frames[i] for i in np.argsort(-events, kind="stable")[:_FRAMES]]

    def _take(self, frames: Sequence[Frame], shots: int) -> Rounds[list[Counts]]:
        evolution = self.design.evolution(self._time)
        (batch,) = yield from syndromes(frames, [evolution], [shots])
        return batch

    @property
    def _time(self) -> float:
        return self.first.analysis.samples[0].time

    def _analysed(self, frames: Sequence[Frame], batch: Sequence[Counts]) -> PropertyAnalysis:
        pairs = zip(frames, batch, strict=True)
        samples = [Sample(self._time, counts, frame.basis) for frame, counts in pairs]
        return self.design.analyse(samples, None)


def _signal(seen: Proportion, close: float) -> float:
    """The rate that would stand as clear of 0 as this one does of a close H's.

    In N shots the excess over `close` is sqrt(N signal) standard errors.
    """
    return (seen.rate - close) ** 2 / seen.rate if seen.rate > close else 0.0
