"""What the analyses of all testers share."""

import abc
import collections
import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable, as_tuple, optional
from cirq_hamtest.analysis.verdicts import _findings
from cirq_hamtest.analysis.verdicts._arguments import check_gap, check_property, relative
from cirq_hamtest.analysis.verdicts._calibration import Calibration, Correction
from cirq_hamtest.analysis.verdicts._deconvolution import CorrectedRate
from cirq_hamtest.analysis.verdicts._findings import Finding, Ruling, Verdict, choose
from cirq_hamtest.analysis.verdicts._histogram import Histogram
from cirq_hamtest.analysis.verdicts._noisy_evidence import NoisyEvidence, TwoTimeRates
from cirq_hamtest.analysis.verdicts._outlook import Outlook
from cirq_hamtest.analysis.verdicts._rates import (
    Question,
    Rates,
    SupportRates,
    crossing,
    with_ramps,
)
from cirq_hamtest.analysis.verdicts._schedules import (
    MOST_CHECKS,
    NORM_CHECK_SHARE,
    REPEATS,
    confirmation_level,
)
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.properties._families import Family
from cirq_hamtest.properties._supports import KLocal, Property, Support


@attrs.frozen(kw_only=True, repr=False, slots=False)
class PropertyAnalysis(Serializable, abc.ABC):
    """The counts of a test, which can answer further questions.

    Attributes:
        qubits: The box's qubits, in the order of Pauli labels.
        norm_bound: The bound that the times were planned for.
        epsilon: The default for questions.
        tolerance: The default for questions.
        delta: The default error probability of each question.
        samples: The syndromes of each circuit.
        threshold: Under `schedule="paper"`, the violation rate above which the verdict is "far".
        planned: The properties that the shots, and so the threshold, were planned for.
        calibration: The shots that correct for noise, if the test was calibrated.
        time_offset: The most that the box's declared ramps can take from a pulse.
        is_checked: Whether the assumptions about the box were checked.
        doubt: The diagnosis of a failed check, if it makes every verdict inconclusive.
        far_doubt: The same, if it makes only a "far" inconclusive.
        confirmation: The repeats of the test after a marginal "far". They can turn it into "close".
    """

    qubits: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    norm_bound: float
    epsilon: float
    tolerance: float
    delta: float
    samples: tuple[Sample, ...] = attrs.field(converter=as_tuple)
    threshold: float | None = None
    planned: tuple[Property, ...] = attrs.field(default=(), converter=as_tuple)
    calibration: Calibration | None = None
    time_offset: float = optional(0.0)
    is_checked: bool = optional(False)
    doubt: str = optional("")
    far_doubt: str = optional("")
    confirmation: tuple[Sample, ...] = optional((), converter=as_tuple)

    _exact_rates: ClassVar[Rates] = SupportRates()
    _largest_distance: ClassVar[float] = 1.0

    def finding(
        self,
        prop: Property,
        *,
        epsilon: float | None = None,
        tolerance: float | None = None,
        delta: float | None = None,
    ) -> Finding:
        """Tests a property on these shots. Each question adds its `delta` to the chance of error.

        The verdict is inconclusive if the shots are too few for the question.

        Raises:
            ValueError: The property is on other qubits, or tolerance is not below epsilon.
        """
        epsilon, tolerance, delta = self._asked(epsilon, tolerance, delta)
        self._check(prop)
        question = relative(self.norm_bound, epsilon, tolerance, delta)
        violations: list[tuple[str, int]] = []
        obstacle = self._obstacle()
        if obstacle:
            ruling = Ruling(Verdict.INCONCLUSIVE, (0.0, self._largest_distance), obstacle)
        else:
            support = self._support(prop)
            outside = self._outside(support)
            violations = self._violating_paulis(support, outside)
            if self.calibration is None:
                count = sum(int(histogram.weights.sum()) for histogram in outside)
                ruling = self._exact_ruling(prop, count, question)
            else:
                ruling = self._evidence(prop, question).ruling(self._largest_distance)
        if ruling.verdict == Verdict.FAR and self._is_overturned(prop, question):
            ruling = Ruling(Verdict.CLOSE, (0.0, ruling.distance[1]))
        if self.doubt:
            ruling = Ruling(Verdict.INCONCLUSIVE, (0.0, math.inf), self.doubt)
        elif self.far_doubt and ruling.verdict == Verdict.FAR:
            ruling = Ruling(Verdict.INCONCLUSIVE, (0.0, ruling.distance[1]), self.far_doubt)
        elif self.far_doubt:
            ruling = attrs.evolve(ruling, distance=(0.0, ruling.distance[1]))
        return Finding(
            property=prop,
            verdict=ruling.verdict,
            distance=[self.norm_bound * end for end in ruling.distance],
            violations=violations,
            reason=ruling.reason,
            shots_needed=ruling.shots_needed,
            epsilon=epsilon,
            tolerance=tolerance,
            delta=delta,
        )

    def support(self, prop: Property) -> Support:
        """The Paulis that a `Sparse` or `LowIntersection` property was tested against.

        They are those that explain the most shots. A "close" rules out a distance of `epsilon` from
        this very support, so it estimates H's. If H has fewer terms than the property allows, some
        of these Paulis may be spurious. Any other property is its own support.

        Raises:
            ValueError: The property is on other qubits, or noise left no usable shots.
        """
        self._check(prop)
        obstacle = self._obstacle()
        if obstacle:
            raise ValueError(f"These shots show no support. {obstacle}")
        return self._support(prop)

    def _asked(
        self, epsilon: float | None, tolerance: float | None, delta: float | None
    ) -> tuple[float, float, float]:
        """The checked values, with the run's own for those not given."""
        epsilon = _checks.positive("epsilon", self.epsilon if epsilon is None else epsilon)
        tolerance = (
            self.tolerance if tolerance is None else _checks.non_negative("tolerance", tolerance)
        )
        delta = _checks.error_probability("delta", self.delta if delta is None else delta)
        check_gap(epsilon, tolerance)
        return epsilon, tolerance, delta

    @property
    def shots(self) -> int:
        """The shots at the test's main time."""
        return sum(sample.counts.shots for sample in self.samples)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.shots:,} shots on {len(self.qubits)} qubits>"

    @abc.abstractmethod
    def _explained(self, support: Support, basis: int, bits: np.ndarray) -> np.ndarray:
        """Whether a Pauli of the support gives each syndrome."""

    @abc.abstractmethod
    def _best_support(self, family: Family) -> Support:
        """The member of the family that explains the most shots."""

    @abc.abstractmethod
    def _violating_paulis(
        self, support: Support, outside: list[Histogram]
    ) -> list[tuple[str, int]]:
        """The Paulis behind most of the violations."""

    @abc.abstractmethod
    def _lower_rate(self, count: int, alpha: float, tolerance: float | None = None) -> float:
        """A lower confidence limit on the violation rate; with `tolerance`, just for that test."""

    @abc.abstractmethod
    def _upper_rate(self, prop: Property, count: int, alpha: float) -> float:
        """An upper confidence limit on the violation rate, with a union bound over supports."""

    @abc.abstractmethod
    def _log_choices(self, prop: Property) -> float: ...

    @abc.abstractmethod
    def _groups(self) -> list[slice]:
        """The runs of samples that share a basis, and so their errors."""

    def _visibility(self, prop: Property) -> float:
        return 1.0

    def _check(self, prop: Property) -> None:
        check_property(prop, self.qubits)

    @property
    def _rates(self) -> Rates:
        return with_ramps(
            self._exact_rates, _checks.significant(self.time_offset * self.norm_bound)
        )

    def _check_level(self, delta: float) -> float:
        """The significance level of each check of the box."""
        return delta * NORM_CHECK_SHARE / (MOST_CHECKS if self.is_checked else 1)

    @property
    def _tau(self) -> float:
        return self.norm_bound * self.samples[0].time

    @property
    def _question(self) -> Question:
        return relative(self.norm_bound, self.epsilon, self.tolerance, self.delta)

    def _support(self, prop: Property) -> Support:
        if isinstance(prop, Support):
            return prop
        if prop not in self._chosen_supports:
            self._chosen_supports[prop] = self._best_support(prop)  # type: ignore[arg-type]
        return self._chosen_supports[prop]

    @functools.cached_property
    def _chosen_supports(self) -> dict[Property, Support]:
        """Each took an integer program to find."""
        return {}

    @functools.cached_property
    def _histograms(self) -> list[Histogram]:
        """The syndromes in each basis, corrected for noise if there is a calibration."""
        histograms = []
        for number, group in enumerate(self._groups()):
            if self.calibration is None:
                counts = Counts.total(sample.counts for sample in self.samples[group])
                bits, weights = counts.bits, counts.frequencies
            else:
                bits, weights = self._correction.likeliest(number)
            histograms.append(Histogram(self.samples[group][0].basis, bits, weights))
        return histograms

    def _outside(self, support: Support) -> list[Histogram]:
        outside = []
        for histogram in self._histograms:
            if histogram.bits.any():
                rows = ~self._explained(support, histogram.basis, histogram.bits)
                outside.append(
                    Histogram(histogram.basis, histogram.bits[rows], histogram.weights[rows])
                )
        return outside

    def _violating_shots(self, prop: Property, samples: Sequence[Sample]) -> np.ndarray:
        """For each sample. The support's syndromes are worked out once for each basis."""
        by_basis = collections.defaultdict(list)
        for number, sample in enumerate(samples):
            if sample.counts.nonzero:
                by_basis[sample.basis].append(number)
        events = np.zeros(len(samples), np.int64)
        for basis, numbers in by_basis.items():
            parts = [samples[number].counts for number in numbers]
            owners = np.repeat(numbers, [len(part.frequencies) for part in parts])
            frequencies = np.concatenate([part.frequencies for part in parts])
            bits = np.concatenate([part.bits for part in parts])
            rows = ~self._explained(self._support(prop), basis, bits)
            np.add.at(events, owners[rows], frequencies[rows])
        return events

    def _exact_ruling(self, prop: Property, count: int, question: Question) -> Ruling:
        """The proved decision, for clean preparation and readout.

        At distance d the violation rate p obeys visibility * low(tau, d) <= p <= high(tau, d).
        "Close" needs p's upper confidence limit below the first at d = epsilon, and "far" its lower
        limit above the second at d = tolerance. The interval inverts both at delta / 2.
        """
        rates, tau, top = self._rates, self._tau, self._largest_distance
        changed = sum(sample.counts.nonzero for sample in self.samples)
        if self._contradicts_norm_bound(changed, self._check_level(question.delta)):
            return _findings.contradicted(self.norm_bound, changed / self.shots, rates.cap(tau))

        visibility = self._visibility(prop)

        def least_rate(distance: float) -> float:
            return float(visibility * rates.low(tau, distance))

        floor = self._lower_rate(count, question.delta / 2)
        ceiling = self._upper_rate(prop, count, question.delta / 2)
        low = crossing(lambda distance: rates.high(tau, distance), floor, top)
        distance = low, crossing(least_rate, ceiling, top)

        if self.threshold is not None and prop in self.planned and question == self._question:
            is_far = count > self.threshold * self.shots
            return Ruling(Verdict.FAR if is_far else Verdict.CLOSE, distance)

        alpha = question.delta * (1 - NORM_CHECK_SHARE)
        close, far = rates.high(tau, question.tolerance), least_rate(question.epsilon)
        verdict = choose(
            question.epsilon > top or self._upper_rate(prop, count, alpha) <= far,
            count > 0 and self._lower_rate(count, alpha, question.tolerance) >= close,
            2 * math.sqrt(count / self.shots) < math.sqrt(close) + math.sqrt(far),
        )
        if verdict != Verdict.INCONCLUSIVE:
            return Ruling(verdict, distance)
        reason = (
            "These shots were planned for another question, and cannot resolve this one. Ask with "
            "an epsilon above the interval, or run a tester made for it."
        )
        return Ruling(verdict, distance, reason)

    def _is_overturned(self, prop: Property, question: Question) -> bool:
        """Whether the repeats alone rule out epsilon. Their level allows for when they stopped."""
        if not self.confirmation:
            return False
        repeats = attrs.evolve(self, samples=self.confirmation, confirmation=())
        count = int(repeats._violating_shots(prop, repeats.samples).sum())
        ceiling = repeats._upper_rate(
            prop, count, confirmation_level(question.delta) / len(REPEATS)
        )
        return bool(ceiling < self._visibility(prop) * self._rates.low(self._tau, question.epsilon))

    @abc.abstractmethod
    def _contradicts_norm_bound(self, changed: int, alpha: float) -> bool: ...

    @abc.abstractmethod
    def _is_one_fault(self, bits: np.ndarray) -> np.ndarray:
        """Whether a single error in preparation or readout could give each syndrome."""

    def _reference_needed(self, prop: Property) -> int:
        """The clean reference shots that it takes to trust a "far" that rests on such syndromes."""
        outside = self._outside(self._support(prop))
        count = sum(int(h.weights.sum()) for h in outside)
        suspect = sum(int(h.weights[self._is_one_fault(h.bits)].sum()) for h in outside)
        verdicts = (
            self._exact_ruling(prop, n, self._question).verdict for n in (count, count - suspect)
        )
        if not suspect or [verdict == Verdict.FAR for verdict in verdicts] != [True, False]:
            return 0
        excess = count / self.shots - self._rates.high(self._tau, self._question.tolerance)
        # Errors at half the excess rate leave so many shots clean with probability delta.
        return math.ceil(-2 * math.log(self.delta) / max(excess, 1 / self.shots))

    @functools.cached_property
    def _correction(self) -> Correction:
        calibration = self.calibration or Calibration(reference=())
        return Correction(self.samples, calibration, self._groups())

    def _obstacle(self) -> str:
        return "" if self.calibration is None else self._correction.obstacle

    def _corrected(
        self, support: Support, weight: float, shorter_weight: float = 0
    ) -> CorrectedRate:
        is_allowed = functools.partial(self._explained, support)
        return self._correction.violations(is_allowed, weight, shorter_weight)

    def _evidence(self, prop: Property, question: Question) -> NoisyEvidence:
        support, growth = self._support(prop), None
        if self.calibration and self.calibration.shorter:
            short = self.norm_bound * self.calibration.shorter[0].time
            ratio = self._tau / short
            growth = TwoTimeRates(
                tau=short,
                excess=self._corrected(support, 1, -ratio),
                decay=self._corrected(KLocal(0), -1 / (ratio - 1), ratio**2 / (ratio - 1)),
                steady=self.calibration.steady,
            )
        return NoisyEvidence(
            rates=self._rates,
            question=question,
            tau=self._tau,
            rate=self._corrected(support, 1),
            loss=self._corrected(KLocal(0), 1),
            growth=growth,
            has_shorter_time=bool(self.calibration and self.calibration.has_shorter_time),
            shots=self.shots,
            visibility=self._visibility(prop),
            hidden=float(self._rates.cap(self._tau)) if len(self._groups()) > 1 else 0.0,
            log_choices=self._log_choices(prop),
        )

    @property  # Not cached: its lambdas would keep a result from passing between processes.
    def _outlook(self) -> Outlook:
        return Outlook(
            obstacle=self._obstacle(),
            check_level=self._check_level(self.delta),
            evidence=lambda prop: self._evidence(prop, self._question),
            reference_needed=self._reference_needed,
            violations=lambda prop, basis, bits: ~self._explained(self._support(prop), basis, bits),
            violating_shots=self._violating_shots,
            log_choices=self._log_choices,
            is_overturned=lambda prop: self._is_overturned(prop, self._question),
        )


def outlook(analysis: PropertyAnalysis) -> Outlook:
    return analysis._outlook
