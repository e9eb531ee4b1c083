"""Testing any Hamiltonian at the optimal rate, by freezing its allowed terms."""

import functools
import math
from typing import Any, ClassVar, Self, cast

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis.verdicts._findings import Verdict
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.analysis.verdicts._schedules import MOST_CHECKS, NORM_CHECK_SHARE, ShotSchedule
from cirq_hamtest.analysis.verdicts._zeno_analysis import ZenoAnalysis
from cirq_hamtest.analysis.verdicts._zeno_rates import (
    PULSES_A_STEP,
    ZenoPlan,
    ZenoRates,
    plan_amplified,
    plan_forward,
    preferred_pulse,
)
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.diagnostics._causes import rank_of_detuning
from cirq_hamtest.diagnostics._frames import Frame
from cirq_hamtest.execution._circuits import ancillas
from cirq_hamtest.execution._plan import IsTooLong, longest_allowed
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.gates._reflection import ReflectionGate, check_fixed_support
from cirq_hamtest.properties._supports import KLocal, Support
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.testers._bell import BellSampling
from cirq_hamtest.testers.zeno._box_checks import REVERSAL, BoxChecks
from cirq_hamtest.testers.zeno._circuits import ZenoCircuits
from cirq_hamtest.testers.zeno._control import Control


@attrs.frozen(slots=False, eq=False)
class ZenoTester(BellSampling):
    """Tests any H in about 4 (norm_bound / epsilon)^2 shots, or in 10 long ones if reversible.

    It is Bell sampling with a `ReflectionGate` between short pulses of the box. The reflections
    freeze the allowed terms, so their products never pass for violations, and a shot can last about
    1 / norm_bound. On a reversible box the amplitude of the violations is amplified, and the total
    time grows as 1 / epsilon.

    It needs an ancilla for each qubit, work qubits if the box has more than 4, and about
    3.4 sqrt(norm_bound / epsilon) reflections in a shot that is not amplified. The error
    probability is proved for a unitary box with clean gates, preparation and readout. It does not
    correct for noise: it measures the chance of an error, and gives a verdict only if that cannot
    explain it. This is measured, not proved.

    Args:
        properties: `KLocal`, `OnGraph` or `SupportedOn`, or a list of them. They share `delta`, and
            each takes shots of its own.
        amplify: Whether to amplify if the box is reversible. That saves shots and time, for
            circuits of up to about 1.3 / epsilon in time. The distance of a "far" H then has no
            upper limit but the norm bound.
        calibrate: By default the chance of an error is measured after a "far", or if the shots show
            any. True measures it in any case, and False never does and runs no check.
        ancilla_qubits: The partner of each of the box's qubits in order, and then the work qubits.
        max_time: No shot spends longer in the box.

    Raises:
        ValueError: A property has no fixed set of Paulis, as `Sparse`, or is on other qubits;
            tolerance is not below epsilon; or the box's shortest pulse is too long for epsilon.
    """

    amplify: bool = attrs.field(default=True, kw_only=True, converter=bool)

    _analysis_type: ClassVar[type[PropertyAnalysis]] = ZenoAnalysis

    def __attrs_post_init__(self) -> None:
        for prop in self.properties:
            check_fixed_support(prop)
        # The limit on the width of a correction does not apply, as none is made.
        if self.calibrate:
            attrs.evolve(self, calibrate=None)
        else:
            super().__attrs_post_init__()
        self._hardest_circuit()

    @property
    def _simulator(self) -> str:
        return "qsim"

    @property
    def _longest(self) -> float:
        return (self.max_time or math.inf) * self._bound

    def _plan_for(self, question: Question) -> ZenoPlan | None:
        allowed_times = self._allowed_times
        pulse = allowed_times.at_most(min(preferred_pulse(question), self._longest / PULSES_A_STEP))
        rates = ZenoRates(pulse, allowed_times.offset)
        plans = [plan_forward(rates, question, self._longest)]
        if self.amplify and self.box.reversible:
            plans.append(plan_amplified(rates, question, self._longest))
        return min(filter(None, plans), key=lambda plan: plan.total_time, default=None)

    def _schedule_for(self, question: Question) -> ShotSchedule | None:
        plan = self._plan_for(question)
        return None if plan is None else ShotSchedule(plan.tau, plan.shots)

    @functools.cached_property
    def _zeno_plan(self) -> ZenoPlan:
        """There is one, or the tester would have been refused."""
        return cast(ZenoPlan, self._plan_for(self._question))

    def _why_no_schedule(self) -> str:
        step = PULSES_A_STEP * self._allowed_times.least
        if step > self._longest:
            return (
                f"max_time is {self.max_time:g}, and one step of {PULSES_A_STEP} of the box's "
                f"shortest pulses takes {step / self._bound:g}. Raise it, or use BellTester."
            )
        return super()._why_no_schedule()

    @functools.cached_property
    def _circuits(self) -> list[ZenoCircuits]:
        qubits, given = self.box.qubits, self.ancilla_qubits
        count = len(qubits) + ReflectionGate(KLocal(0), qubits).num_work_qubits
        work = ancillas("work", count, qubits, given)[len(qubits) :]
        frame = Frame.bell(self._pairs)
        return [
            ZenoCircuits(self._allowed_times, frame, work, cast(Support, prop), self._zeno_plan)
            for prop in self.properties
        ]

    def _hardest_circuit(self) -> cirq.Circuit:
        widest = max(self._circuits, key=lambda each: each.support.size(self.box.qubits))
        at_depth = widest.test if self.calibrate is False else widest.control
        return widest.frame.circuit(at_depth(self._zeno_plan.rates.depths - 1))

    def _shortened(self, is_too_long: IsTooLong) -> Self:
        if not is_too_long(self._hardest_circuit()):
            return self
        plan = self._zeno_plan
        time = longest_allowed(
            (2 * plan.rates.depths - 1) * plan.tau / self._bound,
            PULSES_A_STEP * plan.rates.pulse / self._bound,
            lambda time: attrs.evolve(self, max_time=time)._hardest_circuit(),
            is_too_long,
        )
        return self if time is None else attrs.evolve(self, max_time=time)

    @property
    def _for_shorter_circuits(self) -> str:
        return " BellTester needs no reflections, and one pulse a shot."

    def cost(self) -> Cost:
        """What a "close" on a sound box spends, with its checks; if amplified, on average.

        A "far" or a sign of noise takes more: several times as much at a distance near epsilon. So
        does the check for ramps, if H is far weaker than its bound.
        """
        return self._own_cost + self._checks_cost()

    @functools.cached_property
    def _own_cost(self) -> Cost:
        plan, count = self._zeno_plan, len(self.properties)
        depths, pulse = plan.rates.depths, self._allowed_times.time(plan.rates.pulse)
        queries = count * plan.shots * depths * PULSES_A_STEP * plan.steps
        return Cost(
            shots=count * plan.shots,
            circuits=count * min(plan.shots, depths),
            queries=queries,
            total_time=queries * pulse,
            min_time=pulse,
            qubits=len(self._register) + len(self._circuits[0].work),
        )

    @property
    def _box_checks(self) -> BoxChecks:
        question = self._question
        alpha = question.delta * NORM_CHECK_SHARE / MOST_CHECKS
        return BoxChecks(
            self._circuits, self._own_cost.shots, self._longest, question.epsilon, alpha
        )

    def _checks_cost(self) -> Cost:
        return self._box_checks.cost() if self._is_checked else Cost()

    def _is_suspect(self, result: PropertyResult) -> bool:
        """An amplified "far" has passed an echo of a train and one pulse, so its times add up."""
        if self._box_checks.echoes:
            return any(finding.reason for finding in result.findings)
        return super()._is_suspect(result)

    def _shows_detuning(self, result: PropertyResult, rng: np.random.Generator) -> Rounds[bool]:
        """Diagnoses the errors in the control of a "far", which stood in spite of them.

        The control freezes Trotter error like any term, but not a detuning that each pulse redraws.
        """
        first = cast(ZenoAnalysis, result.analysis)
        for number, analysis in enumerate([first, *first.others]):
            control = Control(self._circuits[number], f"{number} after trains", rng, analysis)
            if control.verdict == Verdict.FAR and control.evidence.shows_errors:
                yield from control.diagnose()
                return rank_of_detuning(control.analysis.far_doubt) == 0
        return False

    def _analysis_options(self) -> dict[str, Any]:
        rates = self._zeno_plan.rates
        return {"pulse": self._allowed_times.time(rates.pulse), "depths": rates.depths}

    def _rounds(self, rng: np.random.Generator) -> Rounds[PropertyResult]:
        plan, time = self._zeno_plan, self._allowed_times.time(self._zeno_plan.tau)
        controls = []
        for number, circuits in enumerate(self._circuits):
            counts = yield from circuits.take_at_random_depths(circuits.test, plan.shots, rng)
            analysis = cast(ZenoAnalysis, self._analysis([Sample(time, counts)], None))
            analysis = attrs.evolve(analysis, planned=[circuits.support])
            # Each check has a stream of its own, so that leaving one out changes no other.
            controls.append(Control(circuits, str(number), rng.spawn(1)[0], analysis))
        if self.calibrate is not False:
            for control in controls:
                yield from control.settle(always=bool(self.calibrate))
        doubt = (yield from self._check(controls, rng)) if self._is_checked else None
        first, *others = (control.analysis for control in controls)
        analysis = attrs.evolve(
            first, others=others, doubt=doubt or "", is_checked=doubt is not None
        )
        return PropertyResult(findings=map(analysis.finding, self.properties), analysis=analysis)

    def _check(self, controls: list[Control], rng: np.random.Generator) -> Rounds[str | None]:
        """What is wrong with the box, if anything; None if it could not be checked.

        A doubt of one property's "far" alone goes into that property's analysis.
        """
        streams = rng.spawn(len(controls))
        suspects_box = False
        for control in controls:
            is_open = control.verdict == Verdict.INCONCLUSIVE and control.analysis.controls
            suspects_box |= (yield from control.diagnose()) if is_open else True
        if not suspects_box:
            return ""
        checks = self._box_checks
        doubt = yield from checks.run(any(each.evidence.shows_errors for each in controls))
        for control, stream in zip(controls, streams, strict=True):
            if doubt:
                break
            if control.verdict == Verdict.FAR:
                yield from control.check_coherence()
            elif control.verdict == Verdict.CLOSE and checks.is_amplified:
                reversal = checks.reversal(control.circuits, stream)
                doubt = (
                    yield from as_check(f"reversal {control.name}", REVERSAL, reversal)
                ) or doubt
        return doubt
