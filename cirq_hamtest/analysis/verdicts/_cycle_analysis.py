"""The analysis of a match test whose target is a circuit. Times are numbers of cycles."""

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from cirq_hamtest._json import as_tuple, optional
from cirq_hamtest.analysis._tails import binomial_lower, binomial_upper
from cirq_hamtest.analysis.verdicts._bell_analysis import MatchAnalysis
from cirq_hamtest.analysis.verdicts._cycle_rates import (
    LARGEST_DISTANCE,
    CycleRates,
    Interval,
    RepeatedLosses,
)
from cirq_hamtest.analysis.verdicts._deconvolution import Channel
from cirq_hamtest.analysis.verdicts._findings import Finding, Ruling, Verdict, choose
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.analysis.verdicts._schedules import NORM_CHECK_SHARE
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.properties._supports import Property

# The most batches of repeats. Each is sized from the one before, and analysed alone.
LOOKS = 3
# A batch has three numbers of cycles, and each has two limits.
_LIMITS = 6
# Up to this loss, a Pauli of W^m is seldom a product of two of E's.
_LINEAR_LOSS = 0.3
# More shots are tried by factors of 2, up to 4,096.
_FACTORS = 2.0 ** np.arange(1, 13)

_DECAY = (
    "The cycle shows decay: it decoheres, and at this rate that cannot be told from a coherent "
    "error of epsilon. Raise epsilon, or test a shorter cycle."
)
_NOISE = "Errors in preparation and readout, or decay in the cycle, hide the answer at these shots."


def check_level(delta: float) -> float:
    """A unitary cycle's limits all hold but for this chance, and it looks pure but for as much."""
    return delta * NORM_CHECK_SHARE / 2


@attrs.frozen(kw_only=True, repr=False, slots=False)
class CycleMatchAnalysis(MatchAnalysis):
    """The shots of a `MatchTester` with a circuit as its target: Paulis of cycle / intended.

    Attributes:
        repeated: The shots that tell a coherent error from decay, at several numbers of cycles.
    """

    repeated: tuple[Sample, ...] = optional((), converter=as_tuple)

    _largest_distance: ClassVar[float] = LARGEST_DISTANCE

    @property
    def _rates(self) -> CycleRates:
        return CycleRates(len(self.qubits))

    def _exact_ruling(self, prop: Property, count: int, question: Question) -> Ruling:
        """The interval leaves a share of delta to that of the repeats, which may replace it."""
        narrower = attrs.evolve(question, delta=question.delta * (1 - NORM_CHECK_SHARE))
        distance = super()._exact_ruling(prop, count, narrower).distance
        return attrs.evolve(super()._exact_ruling(prop, count, question), distance=distance)

    def finding(
        self,
        prop: Property,
        *,
        epsilon: float | None = None,
        tolerance: float | None = None,
        delta: float | None = None,
    ) -> Finding:
        """Asks these shots again, with another `epsilon`, `tolerance` or `delta`."""
        found = super().finding(prop, epsilon=epsilon, tolerance=tolerance, delta=delta)
        is_settled = self.calibration is None and not self.repeated
        if is_settled or self._obstacle():
            return found
        question = Question(found.epsilon, found.tolerance, found.delta)
        ruling = self._repeats.ruling(question, found)
        if self.far_doubt and ruling.verdict == Verdict.FAR:
            ruling = Ruling(Verdict.INCONCLUSIVE, (0.0, ruling.distance[1]), self.far_doubt)
        amplified = self._repeats.batches[self._repeats.amplified]
        clearest = attrs.evolve(self, samples=amplified, repeated=())
        return attrs.evolve(
            found,
            verdict=ruling.verdict,
            distance=ruling.distance,
            reason=ruling.reason,
            shots_needed=ruling.shots_needed,
            violations=clearest._violations(prop),
        )

    def _violations(self, prop: Property) -> list[tuple[str, int]]:
        support = self._support(prop)
        return self._violating_paulis(support, self._outside(support))

    @functools.cached_property
    def _repeats(self) -> "Repeats":
        batches = {1: list(self.samples)}
        for cycles in sorted({round(sample.time) for sample in self.repeated}):
            batches[cycles] = [sample for sample in self.repeated if sample.time == cycles]
        reference = self.calibration.reference if self.calibration else ()
        channel = Channel([sample.counts for sample in reference]) if reference else None
        return Repeats(self._rates, batches, channel)


def repeats_of(analysis: CycleMatchAnalysis) -> "Repeats":
    return analysis._repeats


@attrs.frozen(eq=False, slots=False)
class Repeats:
    """The latest shots at each number of cycles.

    Attributes:
        channel: The errors of preparation and readout, if there are any.
    """

    rates: CycleRates
    batches: dict[int, list[Sample]]
    channel: Channel | None

    def counts(self, cycles: int) -> list[Counts]:
        return [sample.counts for sample in self.batches[cycles]]

    @property
    def shots(self) -> int:
        """At each number of cycles."""
        return sum(counts.shots for counts in self.counts(1))

    @functools.cached_property
    def losses(self) -> dict[int, float]:
        return {cycles: self._loss(cycles, 0.5)[0] for cycles in self.batches}

    @property
    def amplified(self) -> int:
        """The number of cycles that shows E's Paulis best."""
        if self.losses[1] > _LINEAR_LOSS:
            return 1
        linear = [cycles for cycles, loss in self.losses.items() if loss <= _LINEAR_LOSS]
        return max(linear, key=self.losses.__getitem__)

    def _loss(self, cycles: int, alpha: float) -> tuple[float, Interval]:
        """The estimate, and its limits, each of which fails with probability `alpha`."""
        frames = self.counts(cycles)
        if self.channel is None:
            total = Counts.total(frames)
            low = binomial_lower(total.nonzero, total.shots, alpha)
            high = binomial_upper(total.nonzero, total.shots, math.log(alpha))
            return total.nonzero / total.shots, (low, high)
        rate = self.channel.rate(np.arange(2 ** frames[0].width) > 0, [(1.0, frames)])
        margin = rate.margin(min(alpha, 0.25))
        return rate.mean, (rate.mean - margin, rate.mean + margin)

    def limits(self, delta: float) -> RepeatedLosses:
        """Without a correction for noise they only check a proved verdict, and so are stricter."""
        alpha = (delta if self.channel else check_level(delta) / LOOKS) / _LIMITS
        return RepeatedLosses(self.rates, {m: self._loss(m, alpha)[1] for m in self.batches})

    def is_decided(self, question: Question) -> bool:
        return _decides(self.limits(question.delta), question)

    def factor_to_decide(self, question: Question) -> float | None:
        """By how much more shots would likely decide. None if no number that is tried would."""
        limits = self.limits(question.delta)
        enough = (f for f in _FACTORS if _decides(limits.narrowed(self.losses, f), question))
        # At the least factor that decides, the next batch would do so only half of the time.
        return next((2 * float(factor) for factor in enough), None)

    def ruling(self, question: Question, single: Finding) -> Ruling:
        """`single` is the finding from one cycle alone."""
        limits = self.limits(question.delta)
        low, high = limits.with_decay()
        is_close, is_far = high < question.epsilon, low > question.tolerance
        if self.channel:
            verdict = choose(is_close, is_far, low + high < question.epsilon + question.tolerance)
        elif is_far or is_close:
            verdict = Verdict.FAR if is_far else Verdict.CLOSE
        else:
            verdict = Verdict.INCONCLUSIVE
        if verdict != Verdict.INCONCLUSIVE:
            return Ruling(verdict, (low, high))
        if self.channel is None and limits.fits_a_unitary():
            return Ruling(single.verdict, (low, high), single.reason)
        factor = self.factor_to_decide(question)
        if factor is None:
            return Ruling(verdict, (low, high), _DECAY)
        needed = math.ceil(factor * self.shots * (len(self.batches) + 1))
        return Ruling(verdict, (low, high), _NOISE if self.channel else _DECAY, needed)


def _decides(limits: RepeatedLosses, question: Question) -> bool:
    low, high = limits.with_decay()
    return high < question.epsilon or low > question.tolerance
