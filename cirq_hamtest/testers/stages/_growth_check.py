"""The check that follows every test: does the box's effect grow with time as a fixed H's must?"""

import math

import attrs

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, MIN_TIME_RATIO, AllowedTimes
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._frames import syndromes
from cirq_hamtest.diagnostics._growth import (
    ABOVE_BOUND,
    TOO_FAST,
    Loss,
    check_growth,
    check_noisy_growth,
    is_above_bound,
)
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.testers.stages._outcome import Outcome

SUBJECT = "ramps, decay and a false norm bound"
# The second time over the first, in order of preference. A larger ratio separates t from t^2
# better. No small whole number is near these ratios or their inverses, so no alias fits both times.
_LONGER, _SOMEWHAT_LONGER, _SHORTER = 3.7, 2.3, 0.3
# The bounds on the loss hold up to pi / 2, and the second time stays just below that.
_LONGEST_TAU = 1.5
# A test whose own circuits undo a target is checked at these two times of the bare box. Their ratio
# is `_LONGER`, and at the longer one up to 56% of the shots change.
_BARE_TIMES = 0.23, 0.85
# The shorter time's share of the shots. The ratio of the losses is most precise with shots in
# proportion to 1 / sin(tau), which gives 0.77.
_BARE_SHORT_SHARE = 0.8
# A short loss below this share of what t^2 gives is worth a second look. Ramps that take a tenth of
# the short pulse give about that.
_LOW = 0.8
# At the norm bound, this many changed shots resolve 0.3%, far less than the check's leniency.
_ENOUGH_EVENTS = 100_000


@attrs.frozen
class GrowthFinding:
    """The outcome of a growth check.

    Attributes:
        causes: The candidate causes if the check failed, and nothing if it passed.
        hints_at_ramps: Whether the short loss was low, if not significantly.
    """

    causes: tuple[Cause, ...] = ()
    hints_at_ramps: bool = False


@attrs.frozen
class GrowthCheck:
    """A check that compares the bare box's loss at two times with the bounds of `check_growth`.

    Attributes:
        taus: The times that it measures, in the units of `allowed_times`. If there is only one, the
            test's own shots give the other.
        shots: For each time, the shots of each frame.
        frames: How many of the test's frames it uses.
    """

    allowed_times: AllowedTimes
    taus: tuple[float, ...]
    shots: tuple[int, ...]
    frames: int

    @classmethod
    def planned(
        cls, allowed_times: AllowedTimes, tau: float | None, own_shots: int, frames: int
    ) -> "GrowthCheck | None":
        """Sizes the check for a test. Returns None if there is no second time, or too few shots.

        Args:
            tau: The test's own time, or None if its circuits hold more than the box.
        """
        if tau is None:
            first = allowed_times.at_most(_BARE_TIMES[0])
            taus, shares = [first], [_BARE_SHORT_SHARE, 1 - _BARE_SHORT_SHARE]
        else:
            first, taus, shares = tau, [], [1.0]
        second = _second_time(allowed_times, first)
        if second is None or first > math.pi / 2:
            return None
        taus.append(second)
        total = min(CHECK_SHARE * own_shots, _ENOUGH_EVENTS / math.sin(min(taus)) ** 2)
        shots = tuple(int(total * share / frames) for share in shares)
        return cls(allowed_times, tuple(taus), shots, frames) if all(shots) else None

    def with_shots(self, total: int) -> "GrowthCheck":
        factor = total / self.cost().shots
        return attrs.evolve(self, shots=tuple(math.ceil(factor * each) for each in self.shots))

    def cost(self) -> Cost:
        total = Cost()
        for tau, each in zip(self.taus, self.shots, strict=True):
            shots, time = each * self.frames, self.allowed_times.time(tau)
            total += Cost(shots, self.frames, shots, shots * time, time)
        return total

    def run(self, outcome: Outcome) -> Rounds[GrowthFinding | None]:
        """Runs the check. Returns None if it was skipped, as when no shots are left for it."""
        frames, allowed_times, alpha = (
            outcome.frames[: self.frames],
            self.allowed_times,
            outcome.significance,
        )
        evolutions = [[allowed_times.box.evolve(allowed_times.time(tau))] for tau in self.taus]
        batches = yield from as_check("growth", SUBJECT, syndromes(frames, evolutions, self.shots))
        if batches is None:
            return None
        fresh = list(map(Loss, self.taus, batches))
        is_bare = len(fresh) == 1
        losses = [outcome.loss(self.frames), *fresh] if is_bare else fresh
        short, long = sorted(losses, key=lambda loss: loss.tau)
        if outcome.is_noisy:
            reference = outcome.reference(self.frames)
            return GrowthFinding(
                check_noisy_growth(reference, short, long, allowed_times.offset, alpha)
            )
        if any(is_above_bound(loss, alpha / len(fresh)) for loss in fresh):
            return GrowthFinding(ABOVE_BOUND)
        causes = check_growth(short, long, allowed_times.offset, alpha)
        if not causes and is_bare and outcome.has_too_many_violations(fresh[0], alpha):
            causes = TOO_FAST[::-1]
        scaled = (
            long.share.rate
            * ((short.tau - allowed_times.offset) / (long.tau - allowed_times.offset)) ** 2
        )
        # With hardly an event to expect, a low count hints at nothing.
        return GrowthFinding(causes, short.share.events + 1 < _LOW * scaled * short.share.shots)


def _second_time(allowed_times: AllowedTimes, first: float) -> float | None:
    """A longer time if there is room for one, since that changes more shots."""
    longer = min(_LONGER * first, max(_BARE_TIMES[1], _SOMEWHAT_LONGER * first), _LONGEST_TAU)
    for wanted in (longer, _SHORTER * first):
        tau = allowed_times.apart_from(first, wanted)
        if max(tau / first, first / tau) > MIN_TIME_RATIO and tau <= math.pi / 2:
            return tau
    return None
