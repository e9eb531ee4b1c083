"""Runs the checks of a finished test, and withdraws the verdicts that a failed one undermines."""

import math
from collections.abc import Sequence
from typing import TypeVar

import attrs

from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.diagnostics._allowed_times import FURTHER_SHARE, AllowedTimes
from cirq_hamtest.diagnostics._causes import FAILED_CHECK, Cause
from cirq_hamtest.diagnostics._frames import Frame
from cirq_hamtest.diagnostics._growth import ABOVE_BOUND
from cirq_hamtest.diagnostics._loss_scan import CAUSE, find_causes, no_cause_shown
from cirq_hamtest.execution._rounds import Check, Rounds, as_check
from cirq_hamtest.testers.stages._batches import PILOT_FRAMES, Design
from cirq_hamtest.testers.stages._confirmation import WEAK_FAULT, Confirmation, Fault
from cirq_hamtest.testers.stages._far_check import DECAY, DETUNING, FarCheck
from cirq_hamtest.testers.stages._growth_check import GrowthCheck, GrowthFinding
from cirq_hamtest.testers.stages._outcome import Outcome

T = TypeVar("T")

FURTHER_CHECKS = DECAY, DETUNING
# The share of the further shots for repeating a growth check that hints at ramps. It trades that
# check's power against the diagnosis, or the check of the "far", which gets the rest.
_RAMPS_SHARE = 0.65
# A second scan for the cause takes so many times the test's shots: ten times the most that the
# first can, which shows a fault of a third of the size.
_LARGER_SCAN = 20


@attrs.frozen
class Checks:
    """The checks of one run.

    Attributes:
        allowed_times: The box's times, in units of its own bound.
        is_bare: Whether the test's circuits hold the box alone.
        spent: The test's own shots, by which the checks are sized.
    """

    design: Design
    outcome: Outcome
    allowed_times: AllowedTimes
    is_bare: bool
    spent: int

    def run(self, growth: GrowthCheck | None) -> Rounds[PropertyAnalysis]:
        outcome = self.outcome
        budget = FURTHER_SHARE * (self.spent + (growth.cost().shots if growth else 0))
        is_unbounded = any(finding.distance[1] == math.inf for finding in outcome.findings)
        found: GrowthFinding | None = GrowthFinding(ABOVE_BOUND if is_unbounded else ())
        if growth and not is_unbounded:
            found = yield from growth.run(outcome)
        if found is None:
            return attrs.evolve(outcome.analysis, is_checked=False)
        # A match test is misled by ramps that are too short for its small first check.
        if (
            growth
            and found.hints_at_ramps
            and not found.causes
            and outcome.far
            and not self.is_bare
        ):
            larger = growth.with_shots(int(_RAMPS_SHARE * budget))
            found = (yield from larger.run(outcome)) or found
            budget -= larger.cost().shots
        if found.causes:
            fault = Fault((yield from self._scan(budget, found.causes)), found.causes)
            return (yield from self._withdrawn(outcome.analysis, fault, leaves_close=False))
        if not outcome.far:
            return outcome.analysis
        analysis = outcome.analysis
        check = FarCheck(self.design, outcome, budget, self.is_bare)
        fault = yield from self._check_far(check)
        if not fault and not outcome.is_noisy:
            marginal = [prop for prop in outcome.far if not check.is_clear(prop)]
            confirmation = Confirmation(self.design, outcome, self.is_bare, marginal)
            rounds = _as_one_check("confirmation", WEAK_FAULT, confirmation.run())
            fault = (yield from rounds) or Fault()
            analysis = confirmation.analysis
        return (yield from self._withdrawn(analysis, fault)) if fault else analysis

    def _check_far(self, check: FarCheck) -> Rounds[Fault]:
        suspects = yield from check.growth()
        if suspects:
            return Fault((yield from self._scan(check.budget, suspects)), suspects, check)
        return Fault((yield from check.coherence()))

    def _scan(
        self, shots: int, suspects: tuple[Cause, ...], frames: Sequence[Frame] = ()
    ) -> Rounds[tuple[Cause, ...]]:
        """The causes that the bare box shows, by default in the test's first frames."""
        frames = frames or self.outcome.frames[:PILOT_FRAMES]
        tau = self.outcome.tau * self.allowed_times.bound / self.design.allowed_times.bound
        allows_decay = self.outcome.is_noisy and Cause.DECAY not in suspects
        return find_causes(
            self.allowed_times, frames, tau, shots, suspects, allows_decay=allows_decay
        )

    def _diagnose(self, fault: Fault) -> Rounds[tuple[Cause, ...]]:
        """Takes more shots for a fault whose cause has not been shown yet."""
        is_likeliest = fault.suspects[0] == Cause.DECAY
        if is_likeliest and fault.check and (yield from fault.check.shows_decay()):
            return (Cause.DECAY,)
        # A mean over many states can hide a false bound.
        frames = (fault.check.outcome if fault.check else self.outcome).fastest_frames()
        return (yield from self._scan(_LARGER_SCAN * self.spent, fault.suspects, frames))

    def _withdrawn(
        self, analysis: PropertyAnalysis, fault: Fault, leaves_close: bool = True
    ) -> Rounds[PropertyAnalysis]:
        """The analysis without the verdicts that the fault undermines."""
        shown = fault.shown
        if not shown:
            shown = (yield from _as_one_check("diagnosis", CAUSE, self._diagnose(fault))) or ()
        remedy = "Pass calibrate=True to allow for it, or use QuenchLearner."
        if self.outcome.is_noisy:
            remedy = "Use QuenchLearner."
        cause = self.allowed_times.explain(shown, remedy) or no_cause_shown(fault.suspects)
        reason = f"{FAILED_CHECK} {cause}"
        # Decay and quasi-static detuning only add violations, so they leave a "close" standing.
        if leaves_close and set(shown or fault.suspects) <= {Cause.DECAY, Cause.DETUNING}:
            return attrs.evolve(analysis, far_doubt=reason)
        return attrs.evolve(analysis, doubt=reason)


def _as_one_check(name: str, subject: str, rounds: Rounds[T]) -> Rounds[T | None]:
    """As `as_check`, but the checks among the rounds take this name too, and end with it."""

    def unnamed() -> Rounds[T]:
        try:
            asked = next(rounds)
            while True:
                asked = rounds.send((yield asked.jobs if isinstance(asked, Check) else asked))
        except StopIteration as stop:
            return stop.value

    return as_check(name, subject, unnamed())
