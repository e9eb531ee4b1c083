"""The batches of a test: the reference, the test itself, and calibration if there is noise."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from cirq_hamtest.analysis._counts import Sample
from cirq_hamtest.analysis._deconvolution import MAX_BITS
from cirq_hamtest.analysis._findings import Verdict
from cirq_hamtest.analysis._noisy_evidence import two_times
from cirq_hamtest.analysis._property_analysis import Calibration, PropertyAnalysis
from cirq_hamtest.analysis._schedules import candidate_times
from cirq_hamtest.execution._experiment import Rounds

if TYPE_CHECKING:
    from cirq_hamtest.testers._property_tester import PropertyTester

PILOT_FRAMES = 16
MIN_FRAME_SHOTS = 500
_MIN_PILOT_SHOTS = 2_000


@attrs.define
class Stages:
    """One run of a tester.

    Attributes:
        budget: The shots that it may still spend.
    """

    tester: "PropertyTester"
    rng: np.random.Generator
    budget: int

    def run(self) -> Rounds[PropertyAnalysis]:
        tester, schedule = self.tester, self.tester._schedule
        circuits, each = tester._reference_size()
        (reference,) = yield from self._take(circuits, [0], each, twirl=False)
        if not tester.calibrate and _is_clean(reference):
            (samples,) = yield from self._take(
                schedule.circuits, [schedule.tau], schedule.shots, twirl=False
            )
            analysis = tester._analysis(samples, None)
            if not reference:
                return analysis
            # Errors too rare for the small reference can still be enough for a false "far".
            needed = max(map(analysis._reference_needed, tester.properties))
            if (each := min(math.ceil(needed / circuits) - each, self.budget // circuits)) > 0:
                (reference,) = yield from self._take(circuits, [0], each, twirl=False)
            if _is_clean(reference):
                return analysis
        if len(tester._register) > MAX_BITS or (reference and self.budget < _MIN_PILOT_SHOTS):
            return tester._analysis([], Calibration(reference=reference))
        return (yield from self._calibrated())

    def _take(
        self, count: int, taus: list[float], each: int, twirl: bool
    ) -> Rounds[list[list[Sample]]]:
        self.budget -= count * len(taus) * each
        return self.tester._sample(self.tester._settings(count, self.rng, twirl), taus, each)

    def _calibrated(self) -> Rounds[PropertyAnalysis]:
        """A pilot, a batch that can show "close", and if needed one that can show "far".

        Each batch is sized from the one before and analysed alone, so sizing cannot bias it.
        """
        tester, question = self.tester, self.tester._question
        rates = tester._analysis_type._rates
        shots = tester._schedule.circuits * tester._schedule.shots
        times = candidate_times(rates, question, tester._step)
        tau, short = two_times(rates, question, times, tester._step) or (tester._schedule.tau, 0.0)

        analysis = yield from self._batch([0, tau], shots, bool(short), PILOT_FRAMES)
        if analysis._obstacle():
            return analysis
        pilot = [analysis._evidence(prop, question) for prop in tester.properties]
        if not all(evidence.is_clearly_violated() for evidence in pilot):
            shots = max(shots, *(evidence.shots_for_close() for evidence in pilot))
            if not self._is_worthwhile(2, shots):
                return analysis
            analysis = yield from self._batch([0, tau], shots, bool(short))
        if not short or analysis._obstacle():
            return analysis
        still_open = [p for p in tester.properties if analysis.finding(p).verdict != Verdict.CLOSE]
        needs = [analysis._evidence(prop, question).shots_for_growth(short) for prop in still_open]
        shots = max([shots, *filter(None, needs)])
        if any(needs) and self._is_worthwhile(3, shots):
            analysis = yield from self._batch([0, tau, short], shots, True)
        return analysis

    def _is_worthwhile(self, times: int, shots: int) -> bool:
        """With a quarter of the shots a clear case is still settled; with fewer, hardly any."""
        least = max(shots / 4, MIN_FRAME_SHOTS * self.tester._frames_for(shots, times))
        return self.budget >= times * least

    def _batch(
        self, taus: list[float], shots: int, has_shorter_time: bool, frames: int = 0
    ) -> Rounds[PropertyAnalysis]:
        frames = frames or self.tester._frames_for(shots, len(taus))
        each = min(
            max(math.ceil(shots / frames), MIN_FRAME_SHOTS), self.budget // (frames * len(taus))
        )
        reference, samples, *shorter = yield from self._take(frames, taus, each, twirl=True)
        calibration = Calibration(
            reference=reference,
            shorter=shorter[0] if shorter else (),
            steady=self.tester._noise_is_steady(),
            has_shorter_time=has_shorter_time,
        )
        return self.tester._analysis(samples, calibration)


def _is_clean(reference: Sequence[Sample]) -> bool:
    return not any(sample.counts.nonzero for sample in reference)
