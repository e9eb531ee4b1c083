"""A test's own shots, as the checks that follow it see them."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._bell_analysis import max_terms
from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis, outlook
from cirq_hamtest.analysis.verdicts._rates import Rates
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.diagnostics._frames import Frame
from cirq_hamtest.diagnostics._growth import LENIENCY, Loss
from cirq_hamtest.diagnostics._proportions import Proportion, exceeds
from cirq_hamtest.properties._supports import Property

# The grid on which the bounds on a rate are inverted. Its steps are 1%, and it runs from below the
# finest gap that a test accepts to the largest distance between two bounded Hamiltonians.
_DISTANCES = np.r_[0, np.geomspace(1e-7, 2, 1_700)]
# The norm bound is checked on the states that lost most. With few, each gets enough shots.
_FASTEST_STATES = 4


@attrs.frozen(eq=False)
class LeadingSyndrome:
    """One of the most frequent violating syndromes of a test.

    Attributes:
        frame: The index of the frame that showed it.
        syndrome: Its bits, of shape (width,).
        rate: Its rate at the test's time, less the baseline.
        baseline: Its rate at time 0.
    """

    frame: int
    syndrome: np.ndarray
    rate: float
    baseline: float


@attrs.frozen(eq=False, slots=False)
class Outcome:
    """An analysis, with the frames of its samples and the bounds on their rates."""

    analysis: PropertyAnalysis
    frames: Sequence[Frame]
    rates: Rates

    @functools.cached_property
    def findings(self) -> list[Finding]:
        return [self.analysis.finding(prop) for prop in self.analysis.planned]

    @property
    def far(self) -> list[Property]:
        return [finding.property for finding in self.findings if finding.verdict == Verdict.FAR]

    @functools.cached_property
    def violation_rate(self) -> float:
        """The largest share of violating shots among the far properties, uncorrected for noise."""
        return max(self.violating(prop).rate for prop in self.far)

    @property
    def is_noisy(self) -> bool:
        return self.analysis.calibration is not None

    @property
    def significance(self) -> float:
        """The chance with which each check may fail on a box that meets the assumptions."""
        return outlook(self.analysis).check_level

    @property
    def tau(self) -> float:
        return self.analysis.norm_bound * self.analysis.samples[0].time

    def loss(self, frames: int | None = None) -> Loss:
        """The loss at the test's time, in the first so many frames, or in all."""
        return Loss(self.tau, [sample.counts for sample in self.analysis.samples[:frames]])

    def fastest_frames(self) -> list[Frame]:
        fastest = np.argsort(-self.loss().rates, kind="stable")[:_FASTEST_STATES]
        return [self.frames[number] for number in fastest]

    def reference(self, frames: int | None = None) -> Loss:
        """The loss at time 0, in the first so many frames, or in all."""
        samples = self.analysis.calibration.reference if self.analysis.calibration else ()
        return Loss(0.0, [sample.counts for sample in samples[:frames]])

    def violations(self, prop: Property, batch: Sequence[Counts]) -> Proportion:
        """Counts the shots that violate a property, in histograms of the test's first frames."""
        pairs = zip(self.frames, batch, strict=False)
        samples = [Sample(0.0, counts, frame.basis) for frame, counts in pairs]
        events = outlook(self.analysis).violating_shots(prop, samples)
        return Proportion(int(events.sum()), sum(counts.shots for counts in batch), len(batch) == 1)

    def violating(self, prop: Property) -> Proportion:
        """The test's own shots that violate a property."""
        events = self.violations_by_frame[prop]
        return Proportion(int(events.sum()), self.analysis.shots, len(events) == 1)

    @functools.cached_property
    def violations_by_frame(self) -> dict[Property, np.ndarray]:
        count = outlook(self.analysis).violating_shots
        return {prop: count(prop, self.analysis.samples) for prop in self.analysis.planned}

    def _violating(self, prop: Property, frame: Frame, counts: Counts) -> np.ndarray:
        return outlook(self.analysis).violations(prop, frame.basis, counts.bits)

    def has_too_many_violations(self, other: Loss, alpha: float) -> bool:
        """Whether no distance gives both the test's violations and those at this other time.

        The test's rate p limits the distance to the largest d with low(tau, d) <= p. The rate at
        the other time must then be at most high(other.tau, d).

        The bounds are for a mean over all states, which only a Bell pair takes in one circuit.
        """
        if len(self.frames) > 1:
            return False
        properties = self.analysis.planned
        least = self.rates.low(np.array([self.tau]), _DISTANCES)

        def limit(rate: np.ndarray) -> np.ndarray:
            above = np.minimum(np.searchsorted(least, rate, side="right"), len(least) - 1)
            return LENIENCY * self.rates.high(np.array([other.tau]), _DISTANCES[above])

        def own_violations(prop: Property) -> Proportion:
            """The shots that chose a family's support are no trials of it."""
            seen = self.violating(prop)
            trials = seen.shots - max_terms(prop, self.analysis.qubits)
            return Proportion(seen.events, max(trials, seen.events))

        return any(
            exceeds(
                self.violations(prop, other.frames),
                limit,
                own_violations(prop),
                alpha / len(properties),
                outlook(self.analysis).log_choices(prop),
            )
            for prop in properties
        )

    def leading_syndromes(self, most: int) -> list[LeadingSyndrome]:
        """The syndromes that a "far" rests on most, the most frequent first."""
        samples, references = self.loss().frames, self.reference().frames
        # Frames of one basis show the same syndromes. Under noise they are needed together.
        is_pooled = self.is_noisy and len({frame.basis for frame in self.frames}) == 1
        if is_pooled:
            samples, references = [Counts.total(samples)], [Counts.total(references)]
        found = []
        for number, (frame, counts) in enumerate(zip(self.frames, samples, strict=False)):
            is_violation = np.any([self._violating(p, frame, counts) for p in self.far], axis=0)
            rates = np.where(is_violation, counts.frequencies / counts.shots, 0)
            baselines = _rates_in(references[number], counts) if references else 0 * rates
            for row in np.argsort(baselines - rates, kind="stable")[:most]:
                excess = float(rates[row] - baselines[row])
                found.append(
                    LeadingSyndrome(number, counts.bits[row], excess, float(baselines[row]))
                )
        found.sort(key=lambda leading: -leading.rate)
        # One with under a quarter of the top rate would take over four times the shots to examine.
        return [each for each in found[:most] if each.rate > max(found[0].rate / 4, 0)]


def _rates_in(other: Counts, counts: Counts) -> np.ndarray:
    """How often each outcome of `counts` comes up in the other histogram."""
    shots = other.as_mapping()
    return np.array([shots.get(outcome, 0) for outcome in counts.as_mapping()]) / other.shots
