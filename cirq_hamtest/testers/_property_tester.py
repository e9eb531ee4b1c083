"""What all testers share: a stabilizer state, the box, the state undone, and a reference."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts._deconvolution import MAX_BITS
from cirq_hamtest.analysis.verdicts._property_analysis import (
    Calibration,
    PropertyAnalysis,
    check_gap,
    check_property,
    relative,
)
from cirq_hamtest.analysis.verdicts._rates import Question, Rates, SupportRates
from cirq_hamtest.analysis.verdicts._schedules import Schedule, candidate_times
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.execution._box_protocol import BoxProtocol
from cirq_hamtest.execution._circuits import assemble, pauli_layer
from cirq_hamtest.execution._rounds import Job, Rounds, in_rounds
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.properties._supports import Property
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.testers._stages import MIN_FRAME_SHOTS, PILOT_FRAMES, Design, Stages

DEFAULT_NOISY_SHOTS = 10**8
# Enough to notice the 1% of errors that even a single good pair of qubits has.
MIN_REFERENCE_SHOTS = 500

Layers = Sequence[cirq.Moment | cirq.Operation]


def as_properties(properties: Any) -> tuple[Property, ...]:
    listed = tuple(properties) if isinstance(properties, list | tuple) else (properties,)
    if not listed:
        raise ValueError("properties is empty. Pass at least one, such as KLocal(2).")
    return listed


@attrs.frozen(eq=False)
class Setting:
    """A basis, with the Paulis that come just before and just after the evolution."""

    basis: int
    before: np.ndarray
    after: np.ndarray


@attrs.frozen(slots=False, eq=False)
class PropertyTester(BoxProtocol[PropertyResult]):
    """Decides whether H is within `tolerance` of each property, or at least `epsilon` from it.

    Every tester takes these arguments, besides those of all protocols.

    Args:
        tolerance: The largest distance that must be called "close".
        calibrate: By default a small reference batch runs at time 0, and the test is corrected for
            noise if that shows errors. True corrects in any case, which also guards against a box
            that decoheres. False skips the reference, as `schedule="paper"` does by default.
    """

    properties: tuple[Property, ...] = attrs.field(converter=as_properties)
    tolerance: float = attrs.field(
        default=0.0, kw_only=True, **_checks.checked(_checks.non_negative)
    )
    calibrate: bool | None = attrs.field(default=None, kw_only=True)

    _analysis_type: ClassVar[type[PropertyAnalysis]]
    _rates: ClassVar[Rates] = SupportRates()
    _needs_random_input: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        check_gap(self.epsilon, self.tolerance)
        for prop in self.properties:
            check_property(prop, self.box.qubits)
        _ = self._schedule
        if self.calibrate and len(self._register) > MAX_BITS:
            raise ValueError(
                f"calibrate=True corrects at most {MAX_BITS} measured qubits, and this test has "
                f"{len(self._register)}. Test a smaller region."
            )

    @abc.abstractmethod
    def _find_schedule(self, question: Question, times: np.ndarray) -> Schedule | None:
        """The schedule, or None if none of the times separates close from far."""

    @property
    @abc.abstractmethod
    def _register(self) -> tuple[cirq.Qid, ...]:
        """The box's qubits and then the ancillas."""

    @abc.abstractmethod
    def _basis(self, index: int) -> tuple[Layers, Layers, StabilizerBasis]:
        """The gates into a basis and out of it, and its description."""

    def _draw_basis(self, rng: np.random.Generator) -> int:
        return 0

    def _evolution(self, time: float) -> Layers:
        return [self.box.evolve(time)]

    def _analysis_options(self) -> dict[str, Any]:
        return {}

    def _noise_is_steady(self) -> bool:
        return self.box.has_steady_noise

    def _frames_for(self, shots: int, times: int) -> int:
        """Enough random frames that their scatter stays below the shot noise."""
        return int(np.clip(math.sqrt(shots) / 16, PILOT_FRAMES, 256))

    @property
    def _question(self) -> Question:
        return relative(
            self._bound, self.epsilon, self.tolerance, self.delta / len(self.properties)
        )

    @property
    def _step(self) -> float | None:
        return self.box.time_step and _checks.significant(self.box.time_step * self._bound)

    def _times_for(self, question: Question) -> np.ndarray:
        return candidate_times(self._rates, question, self._step)

    def _schedule_for(self, question: Question) -> Schedule | None:
        return self._find_schedule(question, self._times_for(question))

    @functools.cached_property
    def _schedule(self) -> Schedule:
        if self._question.epsilon - self._question.tolerance < 1e-6:
            raise ValueError(
                f"epsilon is {self.epsilon:g} and tolerance {self.tolerance:g}: a gap below a "
                f"millionth of the norm bound {self._bound:g} takes over 1e11 shots. Widen it."
            )
        schedule = self._schedule_for(self._question)
        if schedule is None:
            raise ValueError(self._why_no_schedule())
        steps = schedule.tau / self._step if self._step else 0
        if not math.isclose(steps, round(steps)):
            raise ValueError(
                f"The published time {schedule.tau / self._bound:g} is no multiple of the box's "
                f'time step {self.box.time_step:g}. Use schedule="tight".'
            )
        return schedule

    def _why_no_schedule(self) -> str:
        cause = f"No evolution time separates {self.tolerance:g} from epsilon={self.epsilon:g}"
        if self._step is None:
            return (
                f"{cause} under this decision rule. Lower the tolerance, or use the default rule."
            )
        coarser = (
            attrs.evolve(self._question, epsilon=e)
            for e in np.geomspace(self._question.epsilon, 1, 25)
        )
        working = next(
            (question.epsilon for question in coarser if self._schedule_for(question)), None
        )
        remedy = (
            f"epsilon={1.05 * working * self._bound:.2g}" if working else "a tighter norm_bound"
        )
        return (
            f"{cause}: one step of the box ({self.box.time_step:g}) is already too long at norm "
            f"bound {self._bound:g}. Use {remedy}, a shorter cycle, or QuenchLearner."
        )

    def _time(self, tau: float) -> float:
        if self._step and self.box.time_step:
            return round(tau / self._step) * self.box.time_step
        return _checks.significant(tau) / self._bound

    def _reference_size(self) -> tuple[int, int]:
        """The circuits of the reference batch, and the shots of each."""
        if self.calibrate is not None or self._schedule.threshold is not None:
            return 0, 0
        circuits = math.ceil(self._schedule.circuits / 10)
        shots = max(MIN_REFERENCE_SHOTS, self._schedule.circuits * self._schedule.shots / 10)
        return circuits, math.ceil(shots / circuits)

    def cost(self) -> Cost:
        """What a noiseless run spends; with `calibrate=True`, what the pilot does.

        Noise takes more, up to `max_shots`. So does a narrow "far" that rests on single-qubit
        violations, which is confirmed by a larger reference.
        """
        schedule, (circuits, each) = self._schedule, self._reference_size()
        shots, time = schedule.circuits * schedule.shots, self._time(schedule.tau)
        count = schedule.circuits
        if self.calibrate:
            count = circuits = PILOT_FRAMES
            each = max(math.ceil(shots / count), MIN_FRAME_SHOTS)
            shots = count * each
        main = Cost(shots, count, shots, shots * time, time, len(self._register))
        return main + Cost(circuits * each, circuits)

    def _settings(self, count: int, rng: np.random.Generator, twirl: bool) -> list[Setting]:
        width = len(self._register)
        blank = np.zeros(width, np.uint8)

        def frame(wanted: bool) -> np.ndarray:
            return rng.integers(4, size=width, dtype=np.uint8) if wanted else blank

        random_input = twirl or self._needs_random_input
        return [
            Setting(self._draw_basis(rng), frame(random_input), frame(twirl)) for _ in range(count)
        ]

    def _circuit(self, setting: Setting, evolution: Layers) -> cirq.Circuit:
        prepare, undo, _ = self._basis(setting.basis)
        before, after = (pauli_layer(p, self._register) for p in (setting.before, setting.after))
        return assemble(*prepare, before, *evolution, after, *undo, measure=self._register)

    def _hardest_circuit(self) -> cirq.Circuit:
        (setting,) = self._settings(1, np.random.default_rng(0), twirl=False)
        return self._circuit(setting, self._evolution(self._time(self._schedule.tau)))

    def _sample(
        self, settings: list[Setting], taus: list[float], shots: int
    ) -> Rounds[list[list[Sample]]]:
        """Runs each setting at each time. Times alternate, so that drift affects all alike."""
        times = [tau and self._time(tau) for tau in taus]
        evolutions = [self._evolution(time) if time else [self.box.evolve(0)] for time in times]
        jobs = (
            Job(self._circuit(s, evolution), shots) for s in settings for evolution in evolutions
        )
        counts = iter((yield from in_rounds(jobs)))
        batches: list[list[Sample]] = [[] for _ in times]
        for setting in settings:
            frame = setting.before ^ setting.after
            (flips,) = self._basis(setting.basis)[2].syndromes(frame[None])
            for batch, time in zip(batches, times, strict=True):
                batch.append(Sample(time, next(counts).flipped(flips), setting.basis))
        return batches

    def _analysis(
        self, samples: Sequence[Sample], calibration: Calibration | None
    ) -> PropertyAnalysis:
        return self._analysis_type(
            qubits=self.box.qubits,
            norm_bound=self._bound,
            epsilon=self.epsilon,
            tolerance=self.tolerance,
            delta=self._question.delta,
            samples=samples,
            threshold=self._schedule.threshold,
            planned=self.properties,
            calibration=calibration,
            **self._analysis_options(),
        )

    def _design(self, rng: np.random.Generator) -> Design:
        def sample(
            count: int, taus: list[float], shots: int, twirl: bool
        ) -> Rounds[list[list[Sample]]]:
            return self._sample(self._settings(count, rng, twirl), taus, shots)

        return Design(
            properties=self.properties,
            question=self._question,
            rates=self._rates,
            schedule=self._schedule,
            times=self._times_for(self._question),
            step=self._step,
            width=len(self._register),
            reference_size=self._reference_size(),
            always_calibrates=bool(self.calibrate),
            has_steady_noise=self._noise_is_steady(),
            sample=sample,
            frames_for=self._frames_for,
            analyse=self._analysis,
        )

    def _rounds(self, rng: np.random.Generator) -> Rounds[PropertyResult]:
        limit = self.max_shots or max(DEFAULT_NOISY_SHOTS, 3 * self.cost().shots)
        analysis = yield from Stages(self._design(rng), min(limit, self._shot_limit)).run()
        return PropertyResult(findings=map(analysis.finding, self.properties), analysis=analysis)
