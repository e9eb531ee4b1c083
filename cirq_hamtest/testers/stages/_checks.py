"""Runs the checks of a finished test, and withdraws the verdicts that a failed one undermines."""

import math

import attrs

from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.diagnostics._allowed_times import FURTHER_SHARE, AllowedTimes
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._growth import ABOVE_BOUND
from cirq_hamtest.diagnostics._loss_scan import find_causes
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.testers.stages._batches import PILOT_FRAMES, Design
from cirq_hamtest.testers.stages._far_check import DECAY, DETUNING, FarCheck
from cirq_hamtest.testers.stages._growth_check import GrowthCheck, GrowthFinding
from cirq_hamtest.testers.stages._outcome import Outcome

FURTHER_CHECKS = DECAY, DETUNING
# The share of the further shots for repeating a growth check that hints at ramps. It trades that
# check's power against the diagnosis, or the check of the "far", which gets the rest.
_RAMPS_SHARE = 0.65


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
            causes = yield from self._diagnose(budget, found.causes)
            return attrs.evolve(outcome.analysis, doubt=self._explained(causes))
        if not outcome.far:
            return outcome.analysis
        return (yield from self._check_far(FarCheck(self.design, outcome, budget, self.is_bare)))

    def _check_far(self, check: FarCheck) -> Rounds[PropertyAnalysis]:
        analysis = self.outcome.analysis
        candidates = yield from check.growth()
        if candidates:
            causes = yield from self._diagnose(check.budget, candidates)
        else:
            causes = yield from check.coherence()
        if not causes:
            return analysis
        # Decay and quasi-static detuning only add violations, so they leave a "close" standing.
        if set(causes) <= {Cause.DECAY, Cause.DETUNING}:
            return attrs.evolve(analysis, far_doubt=self._explained(causes))
        return attrs.evolve(analysis, doubt=self._explained(causes))

    def _diagnose(self, shots: int, candidates: tuple[Cause, ...]) -> Rounds[tuple[Cause, ...]]:
        """The causes that the bare box shows, or else the failed check's candidates."""
        frames = self.outcome.frames[:PILOT_FRAMES]
        tau = self.outcome.tau * self.allowed_times.bound / self.design.allowed_times.bound
        allows_decay = self.outcome.is_noisy and Cause.DECAY not in candidates
        causes = yield from find_causes(
            self.allowed_times, frames, tau, shots, candidates, allows_decay=allows_decay
        )
        return causes or candidates

    def _explained(self, causes: tuple[Cause, ...]) -> str:
        remedy = "Pass calibrate=True to allow for it, or use QuenchLearner."
        if self.outcome.is_noisy:
            remedy = "Use QuenchLearner."
        return f"The box breaks its promise. {self.allowed_times.explain(causes, remedy)}"
