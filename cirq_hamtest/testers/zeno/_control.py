"""What follows a "far", or a sign of noise: the control, its diagnosis, and a look for detuning."""

import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis.verdicts._findings import Verdict
from cirq_hamtest.analysis.verdicts._zeno_analysis import (
    MOST_LOOKS,
    ControlledEvidence,
    ZenoAnalysis,
    evidence_of,
)
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._coherence import BlochComponent, causes_from_growth, is_impure
from cirq_hamtest.diagnostics._frames import quadratures
from cirq_hamtest.diagnostics._loss_scan import CAUSE
from cirq_hamtest.diagnostics._proportions import Proportion, exceeds
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.paulis._labels import bits_to_codes, weights
from cirq_hamtest.testers.stages._far_check import DETUNING
from cirq_hamtest.testers.zeno._circuits import AtDepth, ZenoCircuits

CONTROL = 'whether a "far" is decay or noise'
FOR_DECAY = "ZenoTester cannot correct for that: use BellTester with calibrate=True."
FAULTY_GATES = (
    "The gates of the reflections have errors. BellTester needs no such gates, and QuenchLearner "
    "no ancillas either."
)
_FAULTY_READOUT = (
    "Preparation or readout has errors, which ZenoTester cannot correct. Use BellTester or "
    "QuenchLearner."
)
_FAULTS_OF_BOX = Cause.DECAY, Cause.DETUNING, Cause.BOUND

# Each look has this many times the shots of the one before, so the last has 38 times the first's.
_GROWTH = 1.5
# The first control has no more shots than would give this many violations in the test.
_CONTROL_EVENTS = 30
# More shots are given up once the violations are, at this level, within this factor of what errors
# can give. Telling a smaller excess apart takes thousands of events.
_FUTILE_LEVEL, _FUTILE_FACTOR = 0.01, 1.3
# So many changed shots share the control's loss among its sources to about 10%.
_DIAGNOSIS_EVENTS = 150
# A source of errors is named if it gives this share of the control's loss.
_NAMED_SHARE = 0.25
# Pulses this many times shorter leave decay as it is, divide the loss from a detuning that changes
# with each pulse by as much, and divide Strang's by the fourth power.
_SHORTER = 4

# A detuning puts most of its violations on one Pauli, or on Paulis of single qubits: at least 60%
# by the bounds on the amplitude. Half of that allows for the few events that a "far" may have.
_SUSPECT_SHARE = 0.3
# An amplitude shows in about so many shots over its rate. They are doubled so many times, after
# which a missing amplitude is significant; or up to the second number of times while none shows at
# all, as the rate is only roughly known.
_FIRST_EVENTS, _DOUBLINGS, _MOST_DOUBLINGS = 3, 4, 7
# The share of delta for the chance that shot noise passes for an amplitude.
_AMPLITUDE_SHARE = 0.25
# The depth for that is the first at which two of so many shots change.
_LADDER_SHOTS = 8


@attrs.define
class Control:
    """The further shots of one property.

    Attributes:
        name: Sets this property's checks apart in a journal.
        analysis: Of all the shots so far.
    """

    circuits: ZenoCircuits
    name: str
    rng: np.random.Generator
    analysis: ZenoAnalysis

    @property
    def evidence(self) -> ControlledEvidence:
        return evidence_of(self.analysis)

    @property
    def _violations(self) -> Proportion:
        return Proportion(self.evidence.violating.shots, self.evidence.shots)

    @property
    def _loss(self) -> Proportion:
        """The control's."""
        return Proportion(*self.evidence.control)

    @property
    def verdict(self) -> Verdict:
        return self.analysis.finding(self.circuits.support).verdict

    def settle(self, always: bool) -> Rounds[None]:
        """Takes the test and its control until one verdict is clear, or neither can become so."""
        first = self.evidence
        if self.verdict == Verdict.CLOSE and not always:
            return
        control = first.shots * min(1, _CONTROL_EVENTS / max(first.violating.shots, 1))
        for look in range(MOST_LOOKS):
            totals = (math.ceil(_GROWTH**look * shots) for shots in (first.shots, control))
            analysis = yield from as_check(f"control {self.name}", CONTROL, self._look(*totals))
            if analysis is None:
                return
            self.analysis = analysis
            if self._is_settled:
                return

    @property
    def _is_settled(self) -> bool:
        evidence, verdict, violations = self.evidence, self.verdict, self._violations
        question = evidence.question
        tolerated = evidence.most_rate(question.tolerance)
        if not evidence.shows_errors:
            # Errors that are too rare to show must be too rare to explain the violations, too.
            return verdict == Verdict.CLOSE or exceeds(
                violations, lambda errors: tolerated + errors, self._loss, question.delta / 2
            )
        explained = tolerated + self._loss.lower(_FUTILE_LEVEL)
        is_futile = (
            violations.lower(_FUTILE_LEVEL) > evidence.least_rate(question.epsilon)
            and violations.upper(_FUTILE_LEVEL) < _FUTILE_FACTOR * explained
        )
        return verdict != Verdict.INCONCLUSIVE or is_futile

    def _look(self, test_total: int, control_total: int) -> Rounds[ZenoAnalysis]:
        """Brings the shots of the test and of the control up to these totals."""
        analysis, circuits, evidence = self.analysis, self.circuits, self.evidence
        repeats = yield from self._samples(circuits.test, test_total - evidence.shots)
        controls = yield from self._samples(circuits.control, control_total - self._loss.shots)
        return attrs.evolve(
            analysis, repeats=analysis.repeats + repeats, controls=analysis.controls + controls
        )

    def _samples(self, at_depth: AtDepth, shots: int) -> Rounds[tuple[Sample, ...]]:
        if shots <= 0:
            return ()
        counts = yield from self.circuits.take_at_random_depths(at_depth, shots, self.rng)
        return (Sample(self.analysis.samples[0].time, counts),)

    def diagnose(self) -> Rounds[bool]:
        """Names the sources of the errors. Returns whether the box may be one of them.

        It runs one pass of the control with nothing in it, with no pulses, and whole.
        """
        circuits, plan, control = self.circuits, self.circuits.plan, self._loss
        passes = plan.rates.depths
        shots = math.ceil(_DIAGNOSIS_EVENTS * passes * control.shots / max(control.events, 1))
        parts = [[circuits.pulse(0)], circuits.control_with(0, plan.steps), circuits.control(0)]
        counts = yield from as_check(f"errors {self.name}", CAUSE, circuits.take(parts, shots))
        if counts is None:
            return True
        bare, gates, whole = (each.nonzero for each in counts)
        # Preparation and readout happen once in a shot, and the rest in each of its passes.
        events = {_FAULTY_READOUT: bare, FAULTY_GATES: passes * (gates - bare)}
        of_box = passes * (whole - gates)
        least = _NAMED_SHARE * (sum(events.values()) + of_box)
        if of_box >= least:
            shorter = self._faults_of_box(shots, whole - gates)
            causes = yield from as_check(f"box errors {self.name}", CAUSE, shorter)
            events[circuits.allowed_times.explain(causes or _FAULTS_OF_BOX, FOR_DECAY)] = of_box
        named = [text for text in events if events[text] >= least]
        texts = [
            f"Errors change {100 * control.rate:.3g}% of the shots, which hides the answer.",
            *sorted(named, key=lambda text: -events[text]),
        ]
        self.analysis = attrs.evolve(self.analysis, far_doubt=" ".join(texts))
        return of_box >= least

    def _faults_of_box(self, shots: int, events: int) -> Rounds[tuple[Cause, ...]]:
        """Tells them apart by how the loss from the box falls with shorter pulses."""
        circuits, plan = self.circuits, self.circuits.plan
        pulse = circuits.allowed_times.at_most(plan.rates.pulse / _SHORTER)
        ratio = pulse / plan.rates.pulse
        if ratio > 0.5 or events <= 0:
            return _FAULTS_OF_BOX
        steps = round(plan.steps / ratio)
        evolutions = [circuits.control_with(0, steps), circuits.control_with(pulse, steps)]
        gates, whole = yield from circuits.take(evolutions, shots)
        seen = max(whole.nonzero - gates.nonzero, 0)
        if seen < events * ratio**2:
            return (Cause.BOUND,)
        return causes_from_growth(seen, events, ratio)

    def check_coherence(self) -> Rounds[None]:
        """Withdraws a "far" whose violations have no amplitude.

        A detuning that stays the same throughout a shot is frozen in the control like any term.
        """
        suspect = self._suspect()
        if suspect is None:
            return
        if not (yield from as_check(f"wander {self.name}", DETUNING, self._is_mixed(*suspect))):
            return
        # Errors that were too rare for the control so far have no amplitude either.
        evidence = self.evidence
        shots = math.ceil(_DIAGNOSIS_EVENTS / self._violations.rate)
        larger = self._look(evidence.shots, shots)
        self.analysis = (yield from as_check(f"mixed {self.name}", CAUSE, larger)) or self.analysis
        if self.evidence.shows_errors:
            yield from self.diagnose()
        texts = [self.analysis.far_doubt]
        if not texts[0] or self._suspect() is not None:
            texts.insert(0, self.circuits.allowed_times.explain((Cause.DETUNING,), FOR_DECAY))
        self.analysis = attrs.evolve(self.analysis, far_doubt=" ".join(filter(None, texts)))

    def _suspect(self) -> tuple[np.ndarray, float] | None:
        """The syndrome that a detuning would most likely give, and its share of the violations."""
        evidence = self.evidence
        violating = evidence.violating
        least = _SUSPECT_SHARE + self._loss.rate / self._violations.rate
        shares = violating.frequencies / violating.shots
        singles = np.where(weights(bits_to_codes(violating.bits)) == 1, shares, 0)
        if singles.sum() >= least:
            shares = singles
        elif shares.max() < least:
            return None
        leading = int(np.argmax(shares))
        return violating.bits[leading], float(shares[leading])

    def _is_mixed(self, syndrome: np.ndarray, share: float) -> Rounds[bool]:
        """Measures X and Y until they show an amplitude. If they never do, tests the purity."""
        circuits, evidence, plan = self.circuits, self.evidence, self.circuits.plan
        depth, rate = yield from self._ample_depth()
        evolution = circuits.test(depth)
        # X and Y make a vector twice as long as the amplitude.
        tolerated = (
            2 * (2 * depth + 1) * plan.rates.most_amplitude(plan.tau, evidence.question.tolerance)
        )
        level = _AMPLITUDE_SHARE * evidence.question.delta / (_MOST_DOUBLINGS + 1)
        noise = math.sqrt(special.chdtri(2, level))
        across = [BlochComponent(0, 0, 0)] * 2
        for doubling in range(_MOST_DOUBLINGS + 1):
            shots = math.ceil(2**doubling * _FIRST_EVENTS / (share * rate)) - across[0].shots
            (more,) = yield from quadratures(circuits.frame, syndrome, [evolution], shots)
            across = list(map(_together, across, more))
            length = math.hypot(*(axis.mean for axis in across))
            inside = max(axis.zeros + axis.ones for axis in across)
            least = length - noise * math.sqrt(inside) / across[0].shots
            if least > tolerated:
                return False
            if least > 0 and doubling >= _DOUBLINGS:
                break
        (plain,) = yield from circuits.take([evolution], across[0].shots)
        # The loop may have ended at any of the last doublings, and these share the level.
        alpha = evidence.check_level / (_MOST_DOUBLINGS - _DOUBLINGS + 1)
        return is_impure([*across, BlochComponent.of(plain, syndrome)], alpha)

    def _ample_depth(self) -> Rounds[tuple[int, float]]:
        """A depth at which a fair share of the shots change, but not all; and about that share."""
        depths = self.circuits.plan.rates.depths
        if depths == 1:
            return 0, min(self._violations.rate, 0.25)
        depth = 0
        while depth < depths // 2:
            (counts,) = yield from self.circuits.take([self.circuits.test(depth)], _LADDER_SHOTS)
            if counts.nonzero >= 2:
                break
            depth = min(max(2 * depth, 1), depths // 2)
        return depth, min(self._violations.rate, 0.25)


def _together(first: BlochComponent, second: BlochComponent) -> BlochComponent:
    return BlochComponent(
        first.zeros + second.zeros, first.ones + second.ones, first.shots + second.shots
    )
