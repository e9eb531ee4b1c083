"""Puts a finished test to its checks, and turns what they find into doubt."""

import math

import attrs

from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._clock import FURTHER_SHARE, Clock
from cirq_hamtest.diagnostics._growth import ABOVE_BOUND
from cirq_hamtest.diagnostics._loss_scan import find_causes
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.testers.stages._batches import PILOT_FRAMES, Design
from cirq_hamtest.testers.stages._far_check import DECAY, WANDER, FarCheck
from cirq_hamtest.testers.stages._growth_check import Growth, GrowthCheck
from cirq_hamtest.testers.stages._outcome import Outcome

FURTHER_CHECKS = DECAY, WANDER
_RAMPS_SHARE = 0.65


@attrs.frozen
class Checks:
    """The checks of one run.

    Attributes:
        clock: In units of the box's own bound.
        is_bare: Whether the test's circuits hold the box alone.
        spent: The test's own shots, by which the checks are sized.
    """

    design: Design
    outcome: Outcome
    clock: Clock
    is_bare: bool
    spent: int

    def run(self, growth: GrowthCheck | None) -> Rounds[PropertyAnalysis]:
        outcome = self.outcome
        budget = FURTHER_SHARE * (self.spent + (growth.cost().shots if growth else 0))
        is_unbounded = any(finding.distance[1] == math.inf for finding in outcome.findings)
        found: Growth | None = Growth(ABOVE_BOUND if is_unbounded else ())
        if growth and not is_unbounded:
            found = yield from growth.run(outcome)
        if found is None:
            return attrs.evolve(outcome.analysis, is_checked=False)
        # A match test is misled by ramps that are too short for its small first check.
        if growth and found.hints_at_ramps and not found.alarm and outcome.far and not self.is_bare:
            larger = growth.with_shots(int(_RAMPS_SHARE * budget))
            found = (yield from larger.run(outcome)) or found
            budget -= larger.cost().shots
        if found.alarm:
            causes = yield from self._inquire(budget, found.alarm)
            return attrs.evolve(outcome.analysis, doubt=self._explained(causes))
        if not outcome.far:
            return outcome.analysis
        return (yield from self._check_far(FarCheck(self.design, outcome, budget, self.is_bare)))

    def _check_far(self, check: FarCheck) -> Rounds[PropertyAnalysis]:
        analysis = self.outcome.analysis
        suspects = yield from check.growth()
        if suspects:
            causes = yield from self._inquire(check.budget, suspects)
        else:
            causes = yield from check.coherence()
        if not causes:
            return analysis
        # Decay and wandering only add violations, so they leave a "close" standing.
        if set(causes) <= {Cause.DECAY, Cause.DETUNING}:
            return attrs.evolve(analysis, far_doubt=self._explained(causes))
        return attrs.evolve(analysis, doubt=self._explained(causes))

    def _inquire(self, shots: int, suspects: tuple[Cause, ...]) -> Rounds[tuple[Cause, ...]]:
        """The causes that the bare box shows, or else those of the alarm."""
        frames = self.outcome.frames[:PILOT_FRAMES]
        tau = self.outcome.tau * self.clock.bound / self.design.clock.bound
        allowed = self.outcome.is_noisy and Cause.DECAY not in suspects
        causes = yield from find_causes(
            self.clock, frames, tau, shots, suspects, allows_decay=allowed
        )
        return causes or suspects

    def _explained(self, causes: tuple[Cause, ...]) -> str:
        remedy = "Pass calibrate=True to allow for it, or use QuenchLearner."
        if self.outcome.is_noisy:
            remedy = "Use QuenchLearner."
        return f"The box breaks its promise. {self.clock.explain(causes, remedy)}"
