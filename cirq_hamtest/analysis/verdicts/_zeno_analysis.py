"""The analysis of a Zeno test.

The first batch decides by the proved rule. After a "far", or any sign of noise, more batches
follow, each with a control: the same pulses with every term of H frozen. A sound box leaves the
control unchanged, so its loss is the chance of an error of any kind in a shot.
"""

import functools
import math
from collections.abc import Sequence
from typing import cast

import attrs

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple
from cirq_hamtest.analysis._tails import binomial_lower, binomial_upper
from cirq_hamtest.analysis.verdicts._arguments import check_property
from cirq_hamtest.analysis.verdicts._bell_analysis import BellAnalysis
from cirq_hamtest.analysis.verdicts._findings import Finding, Ruling, Verdict
from cirq_hamtest.analysis.verdicts._rates import Question, crossing
from cirq_hamtest.analysis.verdicts._schedules import MOST_CHECKS, NORM_CHECK_SHARE
from cirq_hamtest.analysis.verdicts._zeno_rates import FIRST_SHARE, ZenoRates
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.paulis._labels import bits_to_codes
from cirq_hamtest.properties._supports import Property, Support

# The most times that the control is taken, and the counts judged again.
MOST_LOOKS = 10
# A violation is lost to an error up to this many times as often as the control changes, since a 1
# is misread more often than a 0: on Google's processors, about three times as often.
_MISREAD_ONES = 3

_UNEXPLAINED = (
    "Shots changed in ways that no H within the norm bound allows, by errors of gates, preparation "
    "or readout, by decay, or because the bound is too small. The checks can tell which: leave "
    "them on, and allow them enough max_shots."
)


@attrs.frozen(kw_only=True, repr=False, slots=False)
class ZenoAnalysis(BellAnalysis):
    """The shots of a `ZenoTester`. `finding` can ask about its properties at another epsilon.

    Attributes:
        pulse: The length of each pulse. A sample's time is that of one pass through the steps.
        depths: Each shot took fewer Grover steps than this.
        repeats: Further shots of the test itself.
        controls: The shots with every term of H frozen.
        others: The analyses of the properties after the first, which have shots of their own.
    """

    pulse: float
    depths: int
    repeats: tuple[Sample, ...] = attrs.field(default=(), converter=as_tuple)
    controls: tuple[Sample, ...] = attrs.field(default=(), converter=as_tuple)
    others: tuple["ZenoAnalysis", ...] = attrs.field(default=(), converter=as_tuple)

    def finding(
        self,
        prop: Property,
        *,
        epsilon: float | None = None,
        tolerance: float | None = None,
        delta: float | None = None,
    ) -> Finding:
        """Asks again about one of the run's properties. Each question adds its `delta` of error.

        Raises:
            ValueError: The run did not test that property, or tolerance is not below epsilon.
        """
        owner = next((each for each in (self, *self.others) if prop in each.planned), self)
        if owner is not self:
            # A doubt is about the box, and so about every property.
            owner = attrs.evolve(owner, doubt=self.doubt)
            return owner.finding(prop, epsilon=epsilon, tolerance=tolerance, delta=delta)
        return super().finding(prop, epsilon=epsilon, tolerance=tolerance, delta=delta)

    def support(self, prop: Property) -> Support:
        """The property itself, since each that a Zeno test takes is its own support."""
        self.finding(prop)
        return cast(Support, prop)

    def _check(self, prop: Property) -> None:
        check_property(prop, self.qubits)
        if prop not in self.planned:
            raise ValueError(
                f"The shots of a Zeno test cannot say whether H is {prop}, because their "
                f"reflections were made for another property, {self.planned[0]}. Run ZenoTester "
                "with both, or BellTester."
            )

    @property
    def _rates(self) -> ZenoRates:
        pulse, offset = (
            _checks.significant(time * self.norm_bound) for time in (self.pulse, self.time_offset)
        )
        return ZenoRates(pulse, offset, self.depths)

    def _check_level(self, delta: float) -> float:
        return delta * NORM_CHECK_SHARE / MOST_CHECKS

    @functools.cached_property
    def _evidence_of_control(self) -> "ControlledEvidence":
        support = cast(Support, self.planned[0])

        def violating(samples: Sequence[Sample]) -> Counts:
            counts = Counts.total(sample.counts for sample in samples)
            rows = ~support.contains(bits_to_codes(counts.bits), self.qubits)
            return Counts(counts.width, counts.keys[rows], counts.frequencies[rows])

        every = (*self.samples, *self.repeats)
        changed = sum(sample.counts.nonzero for sample in self.samples)
        return ControlledEvidence(
            rates=self._rates,
            tau=self._tau,
            violating=violating(every),
            shots=sum(sample.counts.shots for sample in every),
            strays=(changed - violating(self.samples).shots, self.shots),
            control=(
                sum(sample.counts.nonzero for sample in self.controls),
                sum(sample.counts.shots for sample in self.controls),
            ),
            question=self._question,
            check_level=self._check_level(self.delta),
        )

    def _exact_ruling(self, prop: Property, count: int, question: Question) -> Ruling:
        evidence = attrs.evolve(self._evidence_of_control, question=question)
        if evidence.shows_errors:
            return evidence.ruling_under_errors(self.far_doubt or _UNEXPLAINED)
        share = attrs.evolve(question, delta=FIRST_SHARE * question.delta)
        first = super()._exact_ruling(prop, count, share)
        return evidence.revised(first) if self.repeats else first


def evidence_of(analysis: ZenoAnalysis) -> "ControlledEvidence":
    return analysis._evidence_of_control


@attrs.frozen(kw_only=True, eq=False)
class ControlledEvidence:
    """All the shots of one property so far, beside their control.

    Attributes:
        violating: The outcomes that the property forbids, out of `shots`.
        strays: The first batch's allowed outcomes other than the identity, and all its shots.
        control: The control's changed shots, and all its shots.
        check_level: The chance with which each check may fail on a sound box.
    """

    rates: ZenoRates
    tau: float
    violating: Counts
    shots: int
    strays: tuple[int, int]
    control: tuple[int, int]
    question: Question
    check_level: float

    @property
    def shows_errors(self) -> bool:
        """Whether the strays or the control's loss are more than Strang's error can give."""
        most = self.rates.stray(self.tau)
        return (
            binomial_lower(*self.strays, self.check_level) > most
            or binomial_lower(*self.control, self.check_level / MOST_LOOKS) > most
        )

    def most_rate(self, distance: float) -> float:
        """Of violations, apart from those that errors give."""
        return float(self.rates.high(self.tau, distance))

    def least_rate(self, distance: float) -> float:
        """Of violations. A shot with no error violates as it would on a sound box."""
        return self._survival * float(self.rates.low(self.tau, distance))

    @functools.cached_property
    def _survival(self) -> float:
        if not self.shows_errors:
            return 1.0
        return (1 - binomial_upper(*self.control, math.log(self.question.delta))) ** _MISREAD_ONES

    @property
    def _ceiling(self) -> float:
        """The upper limit on the rate. The looks share what the first batch and checks leave."""
        alpha = (1 - FIRST_SHARE) * (1 - NORM_CHECK_SHARE) * self.question.delta / MOST_LOOKS
        return binomial_upper(self.violating.shots, self.shots, math.log(alpha))

    @property
    def _is_close(self) -> bool:
        return self._ceiling <= self.least_rate(self.question.epsilon)

    def revised(self, first: Ruling) -> Ruling:
        """The first batch's ruling, unless all the shots together rule out epsilon. Proved."""
        low, high = first.distance
        high = min(high, crossing(self.least_rate, self._ceiling))
        if self._is_close and first.verdict != Verdict.CLOSE:
            # The few violations may be those of a fault that is too weak to show in the control.
            return Ruling(Verdict.CLOSE, (0.0, high))
        return attrs.evolve(first, distance=(min(low, high), high))

    def ruling_under_errors(self, reason: str) -> Ruling:
        """For errors that strike a shot at random, whatever their source. Measured."""
        if not self.control[1]:
            return Ruling(Verdict.INCONCLUSIVE, (0.0, math.inf), reason)
        # The lower end has half of delta, for its two limits.
        alpha = self.question.delta / 4
        errors = binomial_upper(*self.control, math.log(alpha))
        floor = binomial_lower(self.violating.shots, self.shots, alpha) - errors
        high = crossing(self.least_rate, self._ceiling)
        distance = min(crossing(self.most_rate, floor), high), high
        if self._is_close:
            return Ruling(Verdict.CLOSE, distance)
        if floor > self.most_rate(self.question.tolerance):
            return Ruling(Verdict.FAR, distance)
        return Ruling(Verdict.INCONCLUSIVE, distance, reason)
