"""Testing at a fine epsilon: learn an estimate, and then certify it."""

import functools
import math
from collections.abc import Mapping

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts._arguments import check_gap, check_property
from cirq_hamtest.analysis.verdicts._echo_analysis import EchoAnalysis
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._causes import bound_advice
from cirq_hamtest.diagnostics._diagnosed_protocol import DiagnosedProtocol
from cirq_hamtest.diagnostics._echo_check import SECOND_READING
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._protocol import plan_of, rounds_of, shortened
from cirq_hamtest.execution._rounds import Check, Rounds, as_check
from cirq_hamtest.learners._echo import EchoLearner
from cirq_hamtest.paulis._labels import short_label
from cirq_hamtest.paulis._norms import EXACT_QUBITS, half_spread
from cirq_hamtest.paulis._terms import Terms
from cirq_hamtest.properties._supports import Property
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.testers._match import MatchTester
from cirq_hamtest.testers._property_tester import as_properties

# Shares of the gap: the learner's l2 error at worst, and the radius that is then certified. A
# radius of half the gap decides every distance. The learner gets half of that again, so that the
# match test seldom sees a changed shot.
_LEARNED, _CERTIFIED = 0.25, 0.5
# A radius above this share of the gap is more than chance, and its cause is looked for. At the
# default delta it takes about three changed shots, where a good estimate gives none.
_MAX_RADIUS = 0.8
_CAUSE = "why the estimate is not certified"


def _without_second_reading(rounds: Rounds[LearnerResult]) -> Rounds[LearnerResult]:
    """That reading guards the learner's error bars, on which no verdict rests."""
    try:
        asked = next(rounds)
        while True:
            is_declined = isinstance(asked, Check) and asked.name == SECOND_READING
            asked = rounds.send(() if is_declined else (yield asked))
    except StopIteration as stop:
        return stop.value


@attrs.frozen(slots=False, eq=False)
class EchoTester(DiagnosedProtocol[PropertyResult]):
    """Tests a Hamiltonian of few terms in about 50 (norm_bound / gap)^2 shots.

    The gap is epsilon - tolerance. `EchoLearner` finds an estimate, and `MatchTester` bounds its
    distance from H on fresh shots. H's distance from each property is the estimate's, give or take
    that bound. `result.estimate` is what was learned.

    That a verdict is wrong with probability at most `delta` is proved for a unitary box with clean
    preparation, readout and gates, and rests on the second step alone. That it is rarely
    inconclusive is measured. It needs an ancilla for each qubit, and does not correct for noise.

    Args:
        properties: One property, or a list. More of them take no more shots.
        tolerance: The largest distance that must be called "close".
        max_terms: A bound on the number of terms. If it is too small, the verdict is inconclusive.
        ancilla_qubits: The partner of each of the box's qubits, in order. By default new ones.
        max_time: No shot spends longer in the box.

    Raises:
        ValueError: Tolerance is not below epsilon, a property is on other qubits, or the box's
            time step or ramps are too long for the two protocols.
    """

    properties: tuple[Property, ...] = attrs.field(converter=as_properties)
    tolerance: float = attrs.field(
        default=0.0, kw_only=True, **_checks.checked(_checks.non_negative)
    )
    max_terms: int = attrs.field(kw_only=True, **_checks.checked(_checks.counting))
    ancilla_qubits: tuple[cirq.Qid, ...] | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.distinct_qubits, optional=True)
    )
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

    def __attrs_post_init__(self) -> None:
        check_gap(self.epsilon, self.tolerance)
        for prop in self.properties:
            check_property(prop, self.box.qubits)
        self.cost()

    @property
    def _gap(self) -> float:
        return self.epsilon - self.tolerance

    @functools.cached_property
    def _learner(self) -> EchoLearner:
        terms = min(self.max_terms, 4 ** len(self.box.qubits) - 1)
        return EchoLearner(
            self.box,
            epsilon=_LEARNED * self._gap / math.sqrt(terms),
            max_terms=self.max_terms,
            delta=self.delta,
            checks=self.checks,
            max_time=self.max_time,
            ancilla_qubits=self.ancilla_qubits,
        )

    def _certifier(self, estimate: Mapping[str, float]) -> MatchTester:
        """The match test of an estimate. It takes no reference, since the learner has run one."""
        return MatchTester(
            self.box,
            estimate,
            epsilon=_CERTIFIED * self._gap,
            delta=self.delta,
            calibrate=False,
            max_time=self.max_time,
            max_shots=self._shot_limit,
            ancilla_qubits=self.ancilla_qubits,
        )

    def cost(self) -> Cost:
        """The cost for an H at the norm bound. Diagnosing a failed certificate takes more."""
        largest = {"X".ljust(len(self.box.qubits), "I"): self._assumed_bound}
        return self._learner.cost() + self._certifier(largest).cost()

    def _shortened(self, is_too_long: IsTooLong) -> "EchoTester":
        return attrs.evolve(self, max_time=shortened(self._learner, is_too_long).max_time)

    def _hardest_circuit(self) -> cirq.Circuit:
        return plan_of(self._learner).hardest_circuit

    def _rounds(self, rng: np.random.Generator) -> Rounds[PropertyResult]:
        learned = yield from _without_second_reading(rounds_of(self._learner, rng))
        analysis = self._analysis(learned)
        if not analysis.doubt:
            analysis = yield from self._certified(analysis, rng)
        return PropertyResult(findings=map(analysis.finding, self.properties), analysis=analysis)

    def _analysis(self, learned: LearnerResult) -> EchoAnalysis:
        """The analysis before certification. An estimate with a warning is not certified."""
        warnings = list(learned.warnings)
        size = half_spread(Terms.summed(learned.terms.items(), len(self.box.qubits)))
        is_exact = len(self.box.qubits) <= EXACT_QUBITS
        # The estimate's error is bounded in the l2 norm, and can be larger in the operator norm.
        # The 5% is a margin for that.
        if not warnings and is_exact and size > 1.05 * self._bound + self.epsilon:
            warnings.append(f"The estimate's norm is {size:.3g}. {bound_advice(self._bound)}")
        return EchoAnalysis(
            qubits=self.box.qubits,
            norm_bound=self._bound,
            epsilon=self.epsilon,
            tolerance=self.tolerance,
            delta=self.delta,
            samples=(),
            planned=self.properties,
            is_checked=self.checks,
            doubt=" ".join(warnings),
            estimate=learned.terms,
            error_bars=dict(zip(learned.labels, learned.error_bars, strict=True)),
        )

    def _certified(self, analysis: EchoAnalysis, rng: np.random.Generator) -> Rounds[EchoAnalysis]:
        certifier = self._certifier(analysis.estimate)
        match = yield from rounds_of(certifier, rng)
        shots = match.analysis
        analysis = attrs.evolve(
            analysis,
            norm_bound=shots.norm_bound,
            samples=shots.samples,
            time_offset=shots.time_offset,
        )
        if analysis.radius() <= _MAX_RADIUS * self._gap:
            return analysis
        (finding,) = match.findings
        differing = _checks.listing([short_label(label) for label, _ in finding.violations], 3)
        shortfall = (
            f"The estimate is certified only to within {analysis.radius():.3g}: H differs from it "
            f"most in {differing}. H has more than max_terms={self.max_terms} terms, too small to "
            "be learned, or the estimate is bad. Raise max_terms."
        )
        if self.checks:
            # A test that is just fine enough to see this difference, with all its checks. At a
            # third of the distance, it expects 9 times the violations that a "far" H must give.
            coarse = attrs.evolve(
                certifier,
                epsilon=max(certifier.epsilon, min(finding.distance[0], self._bound) / 3),
                calibrate=None,
            )
            failure = yield from as_check("certificate", _CAUSE, self._failed_check_of(coarse, rng))
            if failure:
                return attrs.evolve(analysis, doubt=failure)
        return attrs.evolve(analysis, shortfall=shortfall)

    def _failed_check_of(self, tester: MatchTester, rng: np.random.Generator) -> Rounds[str]:
        """Runs the tester, and returns what its reference and checks find wrong, if anything."""
        result = yield from rounds_of(attrs.evolve(tester, max_shots=tester.cost().shots), rng)
        if result.analysis.calibration is not None:
            return (
                "Preparation or readout has errors, which EchoTester cannot correct. Use "
                "BellTester or QuenchLearner."
            )
        return result.analysis.doubt or result.analysis.far_doubt
