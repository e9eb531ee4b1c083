"""The batches of a match test of a cycle: one cycle for the verdict, and repeats to check it.

A coherent error grows as the square of the repeats, or comes back. Decay does neither.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._calibration import Calibration
from cirq_hamtest.analysis.verdicts._cycle_analysis import (
    LOOKS,
    CycleMatchAnalysis,
    Repeats,
    check_level,
    repeats_of,
)
from cirq_hamtest.analysis.verdicts._deconvolution import MAX_BITS
from cirq_hamtest.analysis.verdicts._findings import Verdict
from cirq_hamtest.analysis.verdicts._property_analysis import outlook
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.diagnostics._causes import FAILED_CHECK, Cause, explanation
from cirq_hamtest.diagnostics._coherence import BlochComponent, is_impure, lacks_amplitude, shots_of
from cirq_hamtest.diagnostics._frames import Frame, quadratures, syndromes, tomography
from cirq_hamtest.diagnostics._proportions import Proportion
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.paulis._labels import to_bits
from cirq_hamtest.testers.stages._batches import MIN_FRAME_SHOTS, PILOT_FRAMES

# Results store these texts in `skipped_checks`.
REPEATS, PURITY = "whether the cycle's errors are decay", 'whether a "far" is a wandering error'
# More repeats would separate decay better, but only for errors below 0.05, and make deep circuits.
MOST_CYCLES = 8
# The longest repeat turns the state by about this, a loss of 0.15, where growth is still quadratic.
# It has at least three cycles, since two do not bring back a rotation by a third of a turn.
_ANGLE, _FEWEST_CYCLES = 0.4, 3
# The first repeats are sized for this many events in one cycle, which confirm most coherent errors.
_FIRST_EVENTS, _FEWEST_SHOTS = 15, 200
# The next batch grows by this if few events leave it unclear what would decide.
_BLIND_GROWTH = 8
# The most shots at each number of cycles, over those of the proved test. That decides with decay
# that looks like a distance of twice epsilon, past which more shots seldom do.
_MOST_SHOTS = 1_500
# The events that measure a syndrome's purity. A quarter of them would just show a mixed state.
_PURITY_EVENTS = 100
# The level of the limits that tell one cause of an impure state from another.
_CAUSE_LEVEL = 0.01
# Past this loss the cycle fails most of the time, so it is far whatever the cause.
_GROSS_LOSS = 0.5

_UNCONFIRMED = (
    "The errors neither grew with repeats of the cycle, as coherent ones do, nor could they be "
    'shown to be incoherent. So this "far" may be decay. Test a narrower part of the circuit.'
)


@attrs.define(kw_only=True)
class CycleStages:
    """One run.

    Attributes:
        shots: Those of the proved test.
        budget: The shots that it may still spend.
        draw: Takes a number of frames, and whether to twirl them.
        frames_for: The frames that so many shots at each of so many times need.
        evolution: What a frame's circuit holds for a number of cycles.
    """

    question: Question
    shots: int
    most_cycles: int
    budget: int
    draw: Callable[[int, bool], list[Frame]]
    frames_for: Callable[[int, int], int]
    evolution: Callable[[float], Layers]
    analyse: Callable[[Sequence[Sample], Calibration | None], CycleMatchAnalysis]
    warnings: list[str] = attrs.field(init=False, factory=list)
    skipped: list[str] = attrs.field(init=False, factory=list)

    def run(
        self, reference_shots: int, is_noisy: bool, is_checked: bool
    ) -> Rounds[CycleMatchAnalysis]:
        if reference_shots:
            (reference,) = yield from self._take([0], reference_shots, twirl=False)
            is_noisy = bool(reference[0].counts.nonzero)
            is_affordable = self.budget >= 2 * PILOT_FRAMES * _FEWEST_SHOTS
            if is_noisy and (reference[0].counts.width > MAX_BITS or not is_affordable):
                return self.analyse([], Calibration(reference=reference))
        if is_noisy:
            return (yield from self._corrected(is_checked))
        (samples,) = yield from self._take([1], self.shots, twirl=False)
        analysis = self.analyse(samples, None)
        if is_checked and _verdict(analysis) == Verdict.FAR:
            return (yield from self._confirmed(analysis))
        return analysis

    def _take(self, cycles: Sequence[int], shots: int, twirl: bool) -> Rounds[list[list[Sample]]]:
        """So many shots at each number of cycles. Returns samples, indexed as [cycles][frame]."""
        frames = self.draw(self.frames_for(shots, len(cycles)) if twirl else 1, twirl)
        each = max(shots // len(frames), 1)
        self.budget -= each * len(frames) * len(cycles)
        evolutions = list(map(self.evolution, cycles))
        batches = yield from syndromes(frames, evolutions, [each] * len(cycles))
        pairs = zip(cycles, batches, strict=True)
        return [[Sample(float(number), counts) for counts in batch] for number, batch in pairs]

    def _ladder(self, loss: float) -> list[int]:
        wanted = round(_ANGLE / math.sqrt(max(loss, (_ANGLE / MOST_CYCLES) ** 2)))
        return sorted({min(n, self.most_cycles) for n in (1, 2, max(wanted, _FEWEST_CYCLES))})

    def _next_shots(self, repeats: Repeats, is_first: bool) -> int:
        """For each number of cycles. 0 if it is decided, or if more shots would not help."""
        if repeats.is_decided(self.question):
            return 0
        factor = repeats.factor_to_decide(self.question) or is_first * _BLIND_GROWTH
        shots = int(min(factor * repeats.shots, _MOST_SHOTS * self.shots))
        return shots if shots >= 2 * repeats.shots else 0

    def _look(
        self, cycles: Sequence[int], shots: int, twirl: bool
    ) -> Rounds[list[list[Sample]] | None]:
        """A quarter of the shots that are wanted still settle a clear case."""
        affordable = min(shots, self.budget // len(cycles))
        if affordable < shots / 4:
            self.skipped.append(REPEATS)
            return None
        return (yield from as_check("repeats", REPEATS, self._take(cycles, affordable, twirl)))

    def _confirmed(self, analysis: CycleMatchAnalysis) -> Rounds[CycleMatchAnalysis]:
        """Checks a "far" of a device whose preparation and readout are clean."""
        loss = repeats_of(analysis).losses[1]
        shots = max(math.ceil(_FIRST_EVENTS / loss), _FEWEST_SHOTS)
        for look in range(LOOKS):
            batches = yield from self._look(self._ladder(loss), shots, twirl=False)
            if batches is None:
                break
            analysis = attrs.evolve(analysis, repeated=tuple(sample for (sample,) in batches))
            loss = repeats_of(analysis).losses[1]
            shots = self._next_shots(repeats_of(analysis), look == 0 and loss < _GROSS_LOSS)
            if not shots:
                break
        if not analysis.repeated:
            return attrs.evolve(analysis, is_checked=False)
        if _verdict(analysis) != Verdict.FAR:
            return analysis
        repeats = repeats_of(analysis)
        is_coherent = repeats.is_decided(self.question)
        cause = yield from as_check("purity", PURITY, self._impurity(repeats, is_coherent))
        if cause:
            return _doubted(analysis, cause)
        if not is_coherent and loss < _GROSS_LOSS:
            self.warnings.append(_UNCONFIRMED)
        return analysis

    def _impurity(self, repeats: Repeats, is_coherent: bool) -> Rounds[Cause | None]:
        """What leaves the leading Pauli too little amplitude, if that undermines the "far"."""
        cycles = repeats.amplified
        (counts,), (frame,) = repeats.counts(cycles), self.draw(1, False)
        syndrome, events = _leading(counts)
        if not events:
            return None
        shots = math.ceil(counts.shots * min(_PURITY_EVENTS / events, 4))
        axes = yield from tomography(frame, syndrome, self.evolution(cycles), shots)
        if not is_impure(axes, check_level(self.question.delta)):
            return None
        if not is_coherent:
            return Cause.DECAY
        # A coherent error gives as many events in these shots as in those of the tomography.
        ((single,),) = yield from syndromes([frame], [self.evolution(1)], [shots * cycles**2])
        once = Proportion(shots_of(single, syndrome), single.shots)
        return Cause.DETUNING if _grows_without_amplitude(axes, once, cycles) else None

    def _corrected(self, is_checked: bool) -> Rounds[CycleMatchAnalysis]:
        """A pilot of one cycle, which may show "close", and then repeats until they decide."""
        shots = min(max(self.shots, PILOT_FRAMES * MIN_FRAME_SHOTS), self.budget // 2)
        reference, samples = yield from self._take([0, 1], shots, twirl=True)
        analysis = self.analyse(samples, Calibration(reference=reference))
        for look in range(LOOKS):
            if outlook(analysis).obstacle or repeats_of(analysis).is_decided(self.question):
                break
            repeats = repeats_of(analysis)
            shots = self._next_shots(repeats, look == 1) if look else shots
            if not shots:
                break
            batches = yield from self._look([0, *self._ladder(repeats.losses[1])], shots, True)
            if batches is None:
                break
            reference, samples, *longer = batches
            analysis = self.analyse(samples, Calibration(reference=reference))
            analysis = attrs.evolve(analysis, repeated=tuple(itertools.chain(*longer)))
        if is_checked and _verdict(analysis) == Verdict.FAR:
            is_detuned = yield from as_check("purity", PURITY, self._is_detuned(analysis))
            if is_detuned:
                return _doubted(analysis, Cause.DETUNING)
        return analysis

    def _is_detuned(self, analysis: CycleMatchAnalysis) -> Rounds[bool]:
        """Whether the Pauli that grows most has too little amplitude, on a noisy device."""
        repeats = repeats_of(analysis)
        cycles, channel = repeats.amplified, repeats.channel
        if cycles == 1 or channel is None:
            return False
        single, longer = repeats.counts(1), repeats.counts(cycles)
        growth = channel.distribution(longer) - cycles * channel.distribution(single)
        (frame,) = self.draw(1, False)
        (syndrome,) = to_bits(np.array([1 + np.argmax(growth[1:])]), len(frame.register))
        evolutions = [self.evolution(0), self.evolution(cycles)]
        before, after = yield from quadratures(frame, syndrome, evolutions, repeats.shots // 4)
        batches, pairs = [channel.reference, single, longer], list(zip(before, after, strict=True))
        return lacks_amplitude(syndrome, batches, cycles, pairs, self.question.delta / 2)


def _verdict(analysis: CycleMatchAnalysis) -> Verdict:
    return analysis.finding(analysis.planned[0]).verdict


def _leading(counts: Counts) -> tuple[np.ndarray, int]:
    """The most frequent syndrome other than 0, and its shots."""
    changed = np.where(counts.bits.any(axis=1), counts.frequencies, 0)
    return counts.bits[np.argmax(changed)], int(changed.max())


def _grows_without_amplitude(axes: Sequence[BlochComponent], once: Proportion, cycles: int) -> bool:
    """Whether over a third of a syndrome's rate is not decay, and no amplitude explains that.

    A Bloch vector with a small transverse part v explains a rate of v^2 / 4.
    """
    *across, plain = axes
    rate = plain.ones / plain.shots
    explained = sum(axis.largest_component(_CAUSE_LEVEL) ** 2 for axis in across) / 4
    return rate - cycles * once.upper(_CAUSE_LEVEL) > rate / 3 > 2 * explained


def _doubted(analysis: CycleMatchAnalysis, cause: Cause) -> CycleMatchAnalysis:
    remedy = "Raise epsilon, or test a shorter cycle."
    text = explanation([cause], 1.0, is_cycle=True, has_min_time=False, for_decay=remedy)
    return attrs.evolve(analysis, far_doubt=f"{FAILED_CHECK} {text}")
