"""The batches of a test: the reference, the test itself, and calibration if there is noise."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._calibration import Calibration
from cirq_hamtest.analysis.verdicts._deconvolution import MAX_BITS
from cirq_hamtest.analysis.verdicts._findings import Verdict
from cirq_hamtest.analysis.verdicts._noisy_evidence import two_times
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis, outlook
from cirq_hamtest.analysis.verdicts._rates import Question, Rates
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.diagnostics._frames import Frame, syndromes
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.properties._supports import Property

# The fewest twirled frames in a batch. The variance between frames then has 15 degrees of freedom,
# enough to size the next batch, and each further frame is one more circuit at each time.
PILOT_FRAMES = 16
# The fewest shots of a twirled frame. An error of 1% then shows about 5 times in each, as the
# normal approximation needs.
MIN_FRAME_SHOTS = 500
# With fewer shots left than this, no pilot runs: each of its 32 circuits would get under 63.
_MIN_PILOT_SHOTS = 2_000


@attrs.frozen(kw_only=True)
class Design:
    """A tester's choices, in units of the norm bound.

    Attributes:
        times: The candidate evolution times, of shape (times,).
        width: The number of measured qubits.
        reference_size: The circuits of the reference batch, and the shots of each.
        draw: Takes a number of frames, and whether to twirl them.
        evolution: What a frame's circuit holds for a time in the box's units.
        frames_for: The frames that so many shots at each of so many times need.
    """

    properties: tuple[Property, ...]
    question: Question
    rates: Rates
    schedule: ShotSchedule
    times: np.ndarray
    allowed_times: AllowedTimes
    width: int
    reference_size: tuple[int, int]
    always_calibrates: bool
    has_steady_noise: bool
    draw: Callable[[int, bool], list[Frame]]
    evolution: Callable[[float], Layers]
    frames_for: Callable[[int, int], int]
    analyse: Callable[[Sequence[Sample], Calibration | None], PropertyAnalysis]

    @property
    def close_rate(self) -> float:
        """The most violations that an H within the tolerance gives in the test."""
        return float(self.rates.high(self.schedule.tau, self.question.tolerance))


@attrs.define
class Stages:
    """One run of a tester.

    Attributes:
        budget: The shots that it may still spend.
        frames: The frames of the latest batch in which the box evolved.
    """

    design: Design
    budget: int
    frames: list[Frame] = attrs.field(init=False, factory=list)

    def run(self) -> Rounds[PropertyAnalysis]:
        design, schedule = self.design, self.design.schedule
        circuits, each = design.reference_size
        (reference,) = yield from self._take(circuits, [0], each, twirl=False)
        if not design.always_calibrates and _is_clean(reference):
            (samples,) = yield from self._take(
                schedule.circuits, [schedule.tau], schedule.shots, twirl=False
            )
            analysis = design.analyse(samples, None)
            if not reference:
                return analysis
            # Errors too rare for the small reference can still be enough for a false "far".
            needed = max(map(outlook(analysis).reference_needed, design.properties))
            each = min(math.ceil(needed / circuits) - each, self.budget // circuits)
            if each > 0:
                (reference,) = yield from self._take(circuits, [0], each, twirl=False)
            if _is_clean(reference):
                return analysis
        if design.width > MAX_BITS or (reference and self.budget < _MIN_PILOT_SHOTS):
            return design.analyse([], Calibration(reference=reference))
        return (yield from self._calibrated())

    def _take(
        self, count: int, taus: list[float], each: int, twirl: bool
    ) -> Rounds[list[list[Sample]]]:
        """Runs `count` new frames at each time. Returns samples, indexed as [time][frame]."""
        self.budget -= count * len(taus) * each
        frames, allowed_times = self.design.draw(count, twirl), self.design.allowed_times
        if any(taus):
            self.frames = frames
        times = [tau and allowed_times.time(tau) for tau in taus]
        evolutions = [
            self.design.evolution(t) if t else [allowed_times.box.evolve(0)] for t in times
        ]
        batches = yield from syndromes(frames, evolutions, [each] * len(times))
        return [
            [Sample(time, counts, frame.basis) for counts, frame in zip(batch, frames, strict=True)]
            for time, batch in zip(times, batches, strict=True)
        ]

    def _calibrated(self) -> Rounds[PropertyAnalysis]:
        """A pilot, a batch that can show "close", and if needed one that can show "far".

        Each batch is sized from the one before and analysed alone, so sizing cannot bias it.
        """
        design, allowed_times = self.design, self.design.allowed_times
        shots = design.schedule.circuits * design.schedule.shots
        pair = two_times(
            design.rates, design.question, design.times, allowed_times.step, allowed_times.least
        )
        tau, short = pair or (design.schedule.tau, 0.0)

        analysis = yield from self._batch([0, tau], shots, bool(short), PILOT_FRAMES)
        if outlook(analysis).obstacle:
            return analysis
        pilot = [outlook(analysis).evidence(prop) for prop in design.properties]
        if not all(evidence.is_clearly_violated() for evidence in pilot):
            shots = max(shots, *(evidence.shots_for_close() for evidence in pilot))
            if not self._is_worthwhile(2, shots):
                return analysis
            analysis = yield from self._batch([0, tau], shots, bool(short))
        if not short or outlook(analysis).obstacle:
            return analysis
        still_open = [p for p in design.properties if analysis.finding(p).verdict != Verdict.CLOSE]
        needs = [outlook(analysis).evidence(prop).shots_for_growth(short) for prop in still_open]
        shots = max([shots, *filter(None, needs)])
        if any(needs) and self._is_worthwhile(3, shots):
            analysis = yield from self._batch([0, tau, short], shots, True)
        return analysis

    def _is_worthwhile(self, times: int, shots: int) -> bool:
        """Whether enough shots are left for a batch that wants `shots` at each of so many times.

        A quarter of them doubles the error bar, which still settles a clear case.
        """
        least = max(shots / 4, MIN_FRAME_SHOTS * self.design.frames_for(shots, times))
        return self.budget >= times * least

    def _batch(
        self, taus: list[float], shots: int, has_shorter_time: bool, frames: int = 0
    ) -> Rounds[PropertyAnalysis]:
        frames = frames or self.design.frames_for(shots, len(taus))
        each = min(
            max(math.ceil(shots / frames), MIN_FRAME_SHOTS), self.budget // (frames * len(taus))
        )
        reference, samples, *shorter = yield from self._take(frames, taus, each, twirl=True)
        calibration = Calibration(
            reference=reference,
            shorter=shorter[0] if shorter else (),
            steady=self.design.has_steady_noise,
            has_shorter_time=has_shorter_time,
        )
        return self.design.analyse(samples, calibration)


def _is_clean(reference: Sequence[Sample]) -> bool:
    return not any(sample.counts.nonzero for sample in reference)
