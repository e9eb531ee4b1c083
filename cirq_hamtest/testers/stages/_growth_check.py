"""The check that follows every test: does the box's effect grow with time as a fixed H's must?"""

import math

import attrs

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._clock import CHECK_SHARE, Clock
from cirq_hamtest.diagnostics._frames import syndromes
from cirq_hamtest.diagnostics._growth import (
    ABOVE_BOUND,
    TOO_FAST,
    Loss,
    growth_alarm,
    is_above_bound,
    noisy_growth_alarm,
)
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.testers.stages._outcome import Outcome

SUBJECT = "ramps, decay and a false norm bound"
# No small whole number is near these ratios, so no alias fits both times.
_LONGER, _SOMEWHAT_LONGER, _SHORTER = 3.7, 2.3, 0.3
# A test whose own circuits undo a target is checked at these two times of the bare box.
_BARE_TIMES = 0.23, 0.85
_BARE_SHORT_SHARE = 0.8
# A short loss below this share of what t^2 gives is worth a second look.
_LOW = 0.8
# At the norm bound, this many changed shots resolve far less than the leniency of the check.
_ENOUGH_EVENTS = 100_000


@attrs.frozen
class Growth:
    """What the check found.

    Attributes:
        alarm: The likely causes, if the losses contradict the promise.
        hints_at_ramps: Whether the short loss was low, if not significantly.
    """

    alarm: tuple[Cause, ...] = ()
    hints_at_ramps: bool = False


@attrs.frozen
class GrowthCheck:
    """Times in the units of `clock`, with the shots of each of so many frames.

    With one time, the test's own shots give the other.
    """

    clock: Clock
    taus: tuple[float, ...]
    shots: tuple[int, ...]
    frames: int

    @classmethod
    def planned(
        cls, clock: Clock, tau: float | None, own_shots: int, frames: int
    ) -> "GrowthCheck | None":
        """`tau` is the test's own time, if it runs the bare box. None if there is no other time."""
        if tau is None:
            first = clock.at_most(_BARE_TIMES[0])
            taus, shares = [first], [_BARE_SHORT_SHARE, 1 - _BARE_SHORT_SHARE]
        else:
            first, taus, shares = tau, [], [1.0]
        second = _second_time(clock, first)
        if second is None or first > math.pi / 2:
            return None
        taus.append(second)
        total = min(CHECK_SHARE * own_shots, _ENOUGH_EVENTS / math.sin(min(taus)) ** 2)
        shots = tuple(int(total * share / frames) for share in shares)
        return cls(clock, tuple(taus), shots, frames) if all(shots) else None

    def with_shots(self, total: int) -> "GrowthCheck":
        factor = total / self.cost().shots
        return attrs.evolve(self, shots=tuple(math.ceil(factor * each) for each in self.shots))

    def cost(self) -> Cost:
        total = Cost()
        for tau, each in zip(self.taus, self.shots, strict=True):
            shots, time = each * self.frames, self.clock.time(tau)
            total += Cost(shots, self.frames, shots, shots * time, time)
        return total

    def run(self, outcome: Outcome) -> Rounds[Growth | None]:
        """Returns None if it was not paid for."""
        frames, clock, alpha = outcome.frames[: self.frames], self.clock, outcome.alarm_level
        evolutions = [[clock.box.evolve(clock.time(tau))] for tau in self.taus]
        batches = yield from as_check("growth", SUBJECT, syndromes(frames, evolutions, self.shots))
        if batches is None:
            return None
        fresh = list(map(Loss, self.taus, batches))
        is_bare = len(fresh) == 1
        losses = [outcome.loss(self.frames), *fresh] if is_bare else fresh
        short, long = sorted(losses, key=lambda loss: loss.tau)
        if outcome.is_noisy:
            reference = outcome.reference(self.frames)
            return Growth(noisy_growth_alarm(reference, short, long, clock.offset, alpha))
        if any(is_above_bound(loss, alpha / len(fresh)) for loss in fresh):
            return Growth(ABOVE_BOUND)
        alarm = growth_alarm(short, long, clock.offset, alpha)
        if not alarm and is_bare and outcome.has_too_many_violations(fresh[0], alpha):
            alarm = TOO_FAST[::-1]
        scaled = long.share.rate * ((short.tau - clock.offset) / (long.tau - clock.offset)) ** 2
        # With hardly an event to expect, a low count hints at nothing.
        return Growth(alarm, short.share.events + 1 < _LOW * scaled * short.share.shots)


def _second_time(clock: Clock, first: float) -> float | None:
    """A longer time if there is room for one, since that changes more shots."""
    longer = min(_LONGER * first, max(_BARE_TIMES[1], _SOMEWHAT_LONGER * first), 1.5)
    for wanted in (longer, _SHORTER * first):
        tau = clock.apart_from(first, wanted)
        if max(tau / first, first / tau) > 1.45 and tau <= math.pi / 2:
            return tau
    return None
