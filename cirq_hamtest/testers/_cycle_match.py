"""Testing a cycle against the circuit that was intended."""

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts._calibration import Calibration
from cirq_hamtest.analysis.verdicts._cycle_analysis import CycleMatchAnalysis
from cirq_hamtest.analysis.verdicts._cycle_rates import CycleRates
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule
from cirq_hamtest.boxes._box import checked_body
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.diagnostics._allowed_times import STEP_ROUNDING
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.gates._evolution import QSIM_MATRIX_QUBITS
from cirq_hamtest.properties._supports import Matching, Property
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.testers._bell import BellSampling
from cirq_hamtest.testers._property_tester import DEFAULT_NOISY_SHOTS, MIN_REFERENCE_SHOTS
from cirq_hamtest.testers.stages._batches import MIN_FRAME_SHOTS, PILOT_FRAMES
from cirq_hamtest.testers.stages._repeats import MOST_CYCLES, CycleStages

# One stray error makes a match test say "far". With this many reference shots for each of its own,
# errors that the reference misses do so less than 5% of the time, whatever their rate:
# exp(-8 x) (1 - exp(-x)) is at most 0.043.
REFERENCE_SHOTS = 8


@attrs.frozen(slots=False, eq=False)
class CycleMatchTester(BellSampling):
    """`MatchTester` for a circuit as the target. Times count cycles, and distances radians."""

    properties: tuple[Property, ...] = attrs.field(default=(Matching(),), init=False, repr=False)
    target: cirq.OP_TREE = attrs.field()

    _analysis_type: ClassVar[type[PropertyAnalysis]] = CycleMatchAnalysis

    def __attrs_post_init__(self) -> None:
        if not self.box.is_cycle:
            raise ValueError(
                f"The target is a circuit, and {self.box!r} has no one circuit to compare it with. "
                "Pass CycleBox(circuit) as the box, or a Hamiltonian as the target."
            )
        if not self._most_cycles:
            raise ValueError(
                f"max_time is {self.max_time:g}, below one cycle ({self._duration:g}). Raise it."
            )
        _ = self._undo
        super().__attrs_post_init__()

    @property
    def _name(self) -> str:
        return "MatchTester"

    @property
    def _uses_a_bound(self) -> bool:
        return False

    @property
    def _bound(self) -> float:
        """The unit of distance: a radian."""
        return 1.0

    @property
    def _rates(self) -> CycleRates:
        return CycleRates(len(self.box.qubits))

    @property
    def _is_bare(self) -> bool:
        return False

    @property
    def _duration(self) -> float:
        return self.box.time_step or 1.0

    @property
    def _most_cycles(self) -> int:
        allowed = (self.max_time or math.inf) / self._duration + STEP_ROUNDING
        return math.floor(min(allowed, MOST_CYCLES))

    @functools.cached_property
    def _undo(self) -> list[cirq.Moment]:
        intended = checked_body(self.target, "The intended circuit")
        remedy = "If the cycle leaves them idle, list them in CycleBox's qubits."
        _checks.within(intended.all_qubits(), self.box.qubits, "The intended circuit", remedy)
        return [cirq.Moment(map(_inverse, filter(_acts, moment))) for moment in intended[::-1]]

    def _evolution(self, time: float) -> Layers:
        """The intended circuit is undone first, so that the error E is the one after the cycle."""
        if not time:
            return [self.box.evolve(0)]
        return [*self._undo, self.box.evolve(self._duration)] * round(time)

    @functools.cached_property
    def _schedule(self) -> ShotSchedule:
        question, schedule = self._question, None
        if question.epsilon - question.tolerance >= 1e-6:
            schedule = self._find_schedule(question, np.ones(1))
        if schedule is None:
            least = math.sqrt(self._rates.low(1, question.epsilon))
            raise ValueError(
                f"One cycle on {len(self.box.qubits)} qubits cannot tell a distance of "
                f"{self.tolerance:g} from epsilon={self.epsilon:g}. Use an epsilon above 1e-6, and "
                f"a tolerance below {least:.2g}."
            )
        return schedule

    def _reference_size(self) -> tuple[int, int]:
        if self.calibrate is not None:
            return 0, 0
        return 1, max(MIN_REFERENCE_SHOTS, REFERENCE_SHOTS * self._schedule.shots)

    def cost(self) -> Cost:
        shots, circuits = self._schedule.shots, 1
        reference_circuits, each = self._reference_size()
        if self.calibrate:
            circuits = reference_circuits = PILOT_FRAMES
            each = max(math.ceil(shots / circuits), MIN_FRAME_SHOTS)
            shots = circuits * each
        time, width = self._duration, len(self._register)
        main = Cost(shots, circuits, shots, shots * time, time, width)
        return main + Cost(reference_circuits * each, reference_circuits)

    def _checks_cost(self) -> Cost:
        return Cost()

    def _circuit(self, cycles: int) -> cirq.Circuit:
        (frame,) = self._frames(1, np.random.default_rng(0), twirl=False)
        return frame.circuit(self._evolution(cycles))

    def _hardest_circuit(self) -> cirq.Circuit:
        """Repeats are checks, which a sampler may refuse."""
        return self._circuit(1)

    def _shortened(self, is_too_long: IsTooLong) -> Self:
        for cycles in range(2, self._most_cycles + 1):
            if is_too_long(self._circuit(cycles)):
                return attrs.evolve(self, max_time=(cycles - 1) * self._duration)
        return self

    @property
    def _for_shorter_circuits(self) -> str:
        return " Test a shorter part of the circuit."

    def _description(self) -> dict[str, Any]:
        # It may have no JSON form. A journal compares the circuits in any case.
        return {**super()._description(), "target": "a circuit"}

    def _cycle_analysis(
        self, samples: Sequence[Sample], calibration: Calibration | None
    ) -> CycleMatchAnalysis:
        return CycleMatchAnalysis(
            qubits=self.box.qubits,
            norm_bound=self._bound,
            epsilon=self.epsilon,
            tolerance=self.tolerance,
            delta=self.delta,
            samples=samples,
            planned=self.properties,
            calibration=calibration,
            is_checked=self._is_checked,
        )

    def _rounds(self, rng: np.random.Generator) -> Rounds[PropertyResult]:
        stages = CycleStages(
            question=self._question,
            shots=self._schedule.shots,
            most_cycles=self._most_cycles,
            budget=self.max_shots or max(DEFAULT_NOISY_SHOTS, 3 * self.cost().shots),
            draw=lambda count, twirl: self._frames(count, rng, twirl),
            frames_for=self._frames_for,
            evolution=self._evolution,
            analyse=self._cycle_analysis,
        )
        _, reference_shots = self._reference_size()
        analysis = yield from stages.run(reference_shots, bool(self.calibrate), self._is_checked)
        findings = map(analysis.finding, self.properties)
        return PropertyResult(
            findings=findings,
            analysis=analysis,
            warnings=stages.warnings,
            skipped_checks=tuple(stages.skipped),
        )


def _acts(operation: cirq.Operation) -> bool:
    """A wait undoes nothing, and would only add decay."""
    return bool(operation.qubits) and not isinstance(operation.gate, cirq.WaitGate)


def _inverse(operation: cirq.Operation) -> cirq.Operation:
    if not cirq.has_unitary(operation):
        raise ValueError(
            f"The intended circuit holds {operation}, which is not unitary, so it cannot be "
            "undone. Leave noise out of what is intended."
        )
    inverse = cirq.inverse(operation.untagged, None)
    if inverse is not None:
        return inverse
    if len(operation.qubits) > QSIM_MATRIX_QUBITS:
        raise ValueError(
            f"The intended circuit holds {operation}, which has no inverse, and is too wide to be "
            "undone by its matrix. Give it a decomposition."
        )
    return cirq.MatrixGate(cirq.unitary(operation).conj().T).on(*operation.qubits)
