"""The evolution times that a box allows, and the shots that checks of it may take."""

import math

import attrs

from cirq_hamtest import _checks
from cirq_hamtest.boxes._box import Box
from cirq_hamtest.diagnostics._causes import Cause, explanation

# Checks that run every time take at most this share of a protocol's own shots. It is just under the
# fifth that docs/how-to/checks.md states, to leave room for rounding.
CHECK_SHARE = 0.19
# What follows a "far" or a failed check takes at most this many times those shots. More would show
# weaker faults, but `cost()` cannot announce these shots beforehand.
FURTHER_SHARE = 2
# Two times that a check compares differ by at least this factor, since at equal times every box
# passes. It is just under 3/2, so that 2 and 3 time steps qualify.
MIN_TIME_RATIO = 1.45
# Keeps a whole number of time steps whole in spite of floating-point error.
STEP_ROUNDING = 1e-9


@attrs.frozen
class AllowedTimes:
    """The times for which a box can evolve: whole time steps, and no less than its min_time.

    All times here are dimensionless, tau = bound * t. Only `time` returns the box's own units.

    Attributes:
        box: The box whose times these are.
        bound: The norm bound that sets the unit.
    """

    box: Box
    bound: float

    @property
    def step(self) -> float | None:
        """The box's time step, or None if its time is continuous."""
        return self.box.time_step and _checks.significant(self.box.time_step * self.bound)

    @property
    def least(self) -> float:
        """The shortest time other than 0; 0 if there is none."""
        least = _checks.significant((self.box.min_time or 0) * self.bound)
        return (
            self.step * max(1, math.ceil(least / self.step - STEP_ROUNDING)) if self.step else least
        )

    @property
    def offset(self) -> float:
        """The most that declared ramps can take from a pulse: min_time covers two of them."""
        return _checks.significant((self.box.min_time or 0) * self.bound / 2)

    def time(self, tau: float) -> float:
        """Converts `tau` to the box's own units."""
        if self.step and self.box.time_step:
            return round(tau / self.step) * self.box.time_step
        return _checks.significant(tau) / self.bound

    def at_most(self, tau: float) -> float:
        """The longest allowed time up to `tau`, or else the shortest."""
        if self.step:
            tau = self.step * math.floor(tau / self.step + STEP_ROUNDING)
        return max(tau, self.least)

    def apart_from(self, other: float, tau: float) -> float:
        """As `at_most`, but in a number of steps that is coprime to that of `other`, if any is.

        If the two shared a factor, one aliased frequency would fit the counts at both times.
        """
        tau = self.at_most(tau)
        if not self.step:
            return tau
        steps, fewest = round(tau / self.step), round(self.least / self.step)
        coprime = (
            n for n in range(steps, fewest - 1, -1) if math.gcd(n, round(other / self.step)) == 1
        )
        return self.step * next(coprime, steps)

    def explain(self, causes: tuple[Cause, ...], for_decay: str) -> str:
        """Describes each cause with its remedy. `for_decay` is the protocol's remedy for decay."""
        return explanation(
            causes,
            self.bound,
            is_cycle=self.box.is_cycle,
            has_min_time=bool(self.box.min_time),
            for_decay=for_decay,
        )
