"""What all testers share: a stabilizer state, the box, the state undone, and a reference."""

import abc
import bisect
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts._arguments import check_gap, check_property, relative
from cirq_hamtest.analysis.verdicts._calibration import Calibration
from cirq_hamtest.analysis.verdicts._deconvolution import MAX_BITS
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis, outlook
from cirq_hamtest.analysis.verdicts._rates import Question, Rates, SupportRates, with_ramps
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule, candidate_times
from cirq_hamtest.boxes._units import units_advice
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.diagnostics._allowed_times import STEP_ROUNDING, AllowedTimes
from cirq_hamtest.diagnostics._diagnosed_protocol import DiagnosedProtocol
from cirq_hamtest.diagnostics._frames import Frame
from cirq_hamtest.execution._circuits import Layers, pauli_layer
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.properties._supports import Property, Support
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.testers.stages._batches import MIN_FRAME_SHOTS, PILOT_FRAMES, Design, Stages
from cirq_hamtest.testers.stages._checks import FURTHER_CHECKS, Checks
from cirq_hamtest.testers.stages._growth_check import GrowthCheck
from cirq_hamtest.testers.stages._outcome import Outcome

# Without max_shots, a test that corrects for noise stops at this many shots. The shots that it
# needs grow without limit with the noise, so this is a practical cap, with no part in the
# guarantee.
DEFAULT_NOISY_SHOTS = 10**8
# Enough to notice the 1% of errors that even a single good pair of qubits has: all 500
# shots miss them with chance 0.7%.
MIN_REFERENCE_SHOTS = 500


def as_properties(properties: Any) -> tuple[Property, ...]:
    listed = tuple(properties) if isinstance(properties, list | tuple) else (properties,)
    if not listed:
        raise ValueError("properties is empty. Pass at least one, such as KLocal(2).")
    return listed


@attrs.frozen(slots=False, eq=False)
class PropertyTester(DiagnosedProtocol[PropertyResult]):
    """Decides whether H is within `tolerance` of each property, or at least `epsilon` from it.

    Every tester takes these arguments, besides those of all protocols.

    Args:
        tolerance: The largest distance that must be called "close".
        calibrate: By default a small reference batch runs at time 0, and the test is corrected for
            noise if that shows errors. True corrects in any case, which also allows for a box
            that decoheres. False skips the reference and the checks that rest on it, as
            `schedule="paper"` does by default.
        ancilla_qubits: The qubits to use as ancillas; in Bell sampling, the partner of each of the
            box's qubits in order. By default they are new ones, which `DeviceSampler` places.
        max_time: No evolution is longer than this.
    """

    properties: tuple[Property, ...] = attrs.field(converter=as_properties)
    tolerance: float = attrs.field(
        default=0.0, kw_only=True, **_checks.checked(_checks.non_negative)
    )
    calibrate: bool | None = attrs.field(default=None, kw_only=True)
    ancilla_qubits: tuple[cirq.Qid, ...] | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.distinct_qubits, optional=True)
    )
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

    _analysis_type: ClassVar[type[PropertyAnalysis]]
    _exact_rates: ClassVar[Rates] = SupportRates()
    _needs_random_input: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        check_gap(self.epsilon, self.tolerance)
        for prop in self.properties:
            check_property(prop, self.box.qubits)
        _ = self._register, self._schedule
        if self.calibrate and len(self._register) > MAX_BITS:
            raise ValueError(
                f"calibrate=True corrects at most {MAX_BITS} measured qubits, and this test has "
                f"{len(self._register)}. Test a smaller region."
            )

    @abc.abstractmethod
    def _find_schedule(self, question: Question, times: np.ndarray) -> ShotSchedule | None:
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

    @property
    def _for_a_lattice(self) -> str:
        # A match test's property is no support of H.
        are_supports = self._is_bare and all(isinstance(p, Support) for p in self.properties)
        if not (self._could_be_a_lattice and are_supports):
            return ""
        return (
            " For a lattice, LatticeTester (--method lattice) looks for the largest stray term "
            "instead, in shots that hardly grow with the qubits."
        )

    def _noise_is_steady(self) -> bool:
        return self.box.has_steady_noise

    def _frames_for(self, shots: int, times: int) -> int:
        """The number of random frames, for so many shots at each of so many times."""
        # More frames lower the variance between frames, and each is one more circuit. The square
        # root splits more shots evenly between more frames and more shots of each.
        return int(np.clip(math.sqrt(shots) / 16, PILOT_FRAMES, 256))

    @property
    def _question(self) -> Question:
        return relative(
            self._bound, self.epsilon, self.tolerance, self.delta / len(self.properties)
        )

    @property
    def _allowed_times(self) -> AllowedTimes:
        return AllowedTimes(self.box, self._bound)

    @property
    def _rates(self) -> Rates:
        return with_ramps(self._exact_rates, self._allowed_times.offset)

    def _times_for(self, question: Question) -> np.ndarray:
        times = candidate_times(
            self._rates, question, self._allowed_times.step, self._allowed_times.least
        )
        return times[times <= (self.max_time or math.inf) * self._bound * (1 + STEP_ROUNDING)]

    def _schedule_for(self, question: Question) -> ShotSchedule | None:
        return self._find_schedule(question, self._times_for(question))

    @functools.cached_property
    def _schedule(self) -> ShotSchedule:
        if self._question.epsilon - self._question.tolerance < 1e-6:
            raise ValueError(
                f"epsilon is {self.epsilon:g} and tolerance {self.tolerance:g}: a gap below a "
                f"millionth of the norm bound {self._bound:g} takes over 1e11 shots. Widen it."
            )
        schedule = self._schedule_for(self._question)
        if schedule is None:
            raise ValueError(self._why_no_schedule())
        step, time = self._allowed_times.step, schedule.tau / self._bound
        steps = schedule.tau / step if step else 0
        if not math.isclose(steps, round(steps)):
            raise ValueError(
                f"The published time {time:g} is no multiple of the box's time step "
                f'{self.box.time_step:g}. Use schedule="tight".'
            )
        if schedule.threshold is not None and (
            self.box.min_time or time > (self.max_time or math.inf)
        ):
            raise ValueError(
                f"The published schedule has the time {time:g}, and allows for neither a min_time "
                'nor a max_time. Use schedule="tight".'
            )
        return schedule

    def _why_no_schedule(self) -> str:
        cause = f"No evolution time separates {self.tolerance:g} from epsilon={self.epsilon:g}"
        if self.box.min_time:
            obstacle = f"the box's min_time ({self.box.min_time:g}) is too long"
        elif self.box.time_step:
            obstacle = f"one step of the box ({self.box.time_step:g}) is already too long"
        else:
            return (
                f"{cause} under this decision rule. Lower the tolerance, or use the default rule."
            )
        # This only suggests a value, so a coarse grid will do. The 5% added to it makes up for
        # rounding to two digits.
        epsilons = np.geomspace(self._question.epsilon, 1, 25)
        coarser = (attrs.evolve(self._question, epsilon=epsilon) for epsilon in epsilons)
        working = next((each.epsilon for each in coarser if self._schedule_for(each)), None)
        remedy = (
            f"epsilon={1.05 * working * self._bound:.2g}" if working else "a tighter norm_bound"
        )
        return (
            f"{cause}: {obstacle} at norm bound {self._bound:g}. Use {remedy}, a shorter pulse or "
            f"cycle, or QuenchLearner.{units_advice(self.box)}"
        )

    def _shortened(self, is_too_long: IsTooLong) -> Self:
        if self._schedule.threshold is not None or not is_too_long(self._hardest_circuit()):
            return self
        (frame,) = self._frames(1, np.random.default_rng(0), twirl=False)
        times = [self._allowed_times.time(tau) for tau in self._times_for(self._question)]
        allowed = bisect.bisect(
            times, False, key=lambda t: is_too_long(frame.circuit(self._evolution(t)))
        )
        return attrs.evolve(self, max_time=times[allowed - 1]) if allowed else self

    def _reference_size(self) -> tuple[int, int]:
        """The circuits of the reference batch, and the shots of each."""
        if self.calibrate is not None or self._schedule.threshold is not None:
            return 0, 0
        # A tenth of the test is enough to find common errors. Rare ones matter only to a narrow
        # "far", which gets a larger reference.
        circuits = math.ceil(self._schedule.circuits / 10)
        shots = max(MIN_REFERENCE_SHOTS, self._schedule.circuits * self._schedule.shots / 10)
        return circuits, math.ceil(shots / circuits)

    def cost(self) -> Cost:
        """What a noiseless run spends, with its checks; with `calibrate=True`, what the pilot does.

        Noise takes more, up to `max_shots`. The checks of a clear "far" take up to twice the shots
        again, and those of a marginal one, near `epsilon`, some 10 to 40 times. Showing and naming
        a weak fault can take a few hundred times. Checks that would pass `max_shots` are left out.
        """
        return self._own_cost + self._checks_cost()

    @functools.cached_property
    def _own_cost(self) -> Cost:
        schedule, (circuits, each) = self._schedule, self._reference_size()
        shots, time = schedule.circuits * schedule.shots, self._allowed_times.time(schedule.tau)
        count = schedule.circuits
        if self.calibrate:
            count = circuits = PILOT_FRAMES
            each = max(math.ceil(shots / count), MIN_FRAME_SHOTS)
            shots = count * each
        main = Cost(shots, count, shots, shots * time, time, len(self._register))
        return main + Cost(circuits * each, circuits)

    def _checks_cost(self) -> Cost:
        frames = PILOT_FRAMES if self.calibrate else self._schedule.circuits
        check = self._growth_check(
            self._schedule.tau, self._own_cost.shots, frames, bool(self.calibrate)
        )
        return check.cost() if check and self._is_checked else Cost()

    @property
    def _is_checked(self) -> bool:
        if self.calibrate is None:
            return self.checks and self._schedule.threshold is None
        return self.checks and self.calibrate

    @property
    def _is_bare(self) -> bool:
        """Whether the test's circuits hold the box alone, at the box's own bound."""
        return True

    @property
    def _bare_times(self) -> AllowedTimes:
        return self._allowed_times

    def _growth_check(
        self, tau: float, shots: int, frames: int, is_noisy: bool
    ) -> GrowthCheck | None:
        # The check has a fifth of the shots, so it takes a fifth of the frames. Under noise it is a
        # t-test over frames, whose quantile gains little from more than 32.
        used = min(frames, 2 * PILOT_FRAMES) if is_noisy else max(1, frames // 5)
        return GrowthCheck.planned(self._bare_times, tau if self._is_bare else None, shots, used)

    def _frames(self, count: int, rng: np.random.Generator, twirl: bool) -> list[Frame]:
        """Random bases, each with random Paulis just before and after the evolution if wanted."""
        register = self._register
        blank = np.zeros(len(register), np.uint8)

        def paulis(wanted: bool) -> np.ndarray:
            return rng.integers(4, size=len(register), dtype=np.uint8) if wanted else blank

        frames = []
        for _ in range(count):
            index = self._draw_basis(rng)
            before, after = paulis(twirl or self._needs_random_input), paulis(twirl)
            into, out_of, basis = self._basis(index)
            (flips,) = basis.syndromes((before ^ after)[None])
            prepare = [*into, pauli_layer(before, register)]
            undo = [pauli_layer(after, register), *out_of]
            frames.append(Frame(register, prepare, undo, flips, index))
        return frames

    def _hardest_circuit(self) -> cirq.Circuit:
        (frame,) = self._frames(1, np.random.default_rng(0), twirl=False)
        return frame.circuit(self._evolution(self._allowed_times.time(self._schedule.tau)))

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
            time_offset=(self.box.min_time or 0.0) / 2,
            is_checked=self._is_checked,
            **self._analysis_options(),
        )

    def _design(self, rng: np.random.Generator) -> Design:
        return Design(
            properties=self.properties,
            question=self._question,
            rates=self._rates,
            schedule=self._schedule,
            times=self._times_for(self._question),
            allowed_times=self._allowed_times,
            width=len(self._register),
            reference_size=self._reference_size(),
            always_calibrates=bool(self.calibrate),
            has_steady_noise=self._noise_is_steady(),
            draw=lambda count, twirl: self._frames(count, rng, twirl),
            evolution=self._evolution,
            frames_for=self._frames_for,
            analyse=self._analysis,
        )

    def _rounds(self, rng: np.random.Generator) -> Rounds[PropertyResult]:
        # A test that is larger than the cap still gets its own shots at each of three times.
        limit = self.max_shots or max(DEFAULT_NOISY_SHOTS, 3 * self._own_cost.shots)
        limit = min(limit, self._shot_limit)
        stages = Stages(self._design(rng), limit)
        analysis = yield from stages.run()
        skipped: tuple[str, ...] = ()
        if self._is_checked and not outlook(analysis).obstacle:
            outcome = Outcome(analysis, stages.frames, self._rates)
            # The larger reference of a narrow "far" is no reason for larger checks.
            spent = limit - stages.budget if outcome.is_noisy else self._own_cost.shots
            growth = self._growth_check(outcome.tau, spent, len(outcome.frames), outcome.is_noisy)
            checks = Checks(stages.design, outcome, self._bare_times, self._is_bare, spent)
            analysis = yield from checks.run(growth)
            if not analysis.is_checked and outcome.far:
                skipped = FURTHER_CHECKS
        findings = map(analysis.finding, self.properties)
        return PropertyResult(findings=findings, analysis=analysis, skipped_checks=skipped)
