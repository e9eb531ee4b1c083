"""What the learners that work on Bell pairs share: a reference, and a check of their estimate."""

import abc
import functools
import math
from collections.abc import Mapping

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.choi._bell_states import sampled_paulis
from cirq_hamtest.analysis.promises._causes import Cause
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._circuits import BellPairs
from cirq_hamtest.execution._rounds import Job, Rounds, as_check
from cirq_hamtest.learners._learner import Learner, snapped
from cirq_hamtest.promises._clock import CHECK_SHARE, FURTHER_SHARE
from cirq_hamtest.promises._echo import SETTINGS, Echo, is_lost
from cirq_hamtest.promises._frames import Frame
from cirq_hamtest.promises._inquiry import CAUSE, inquire
from cirq_hamtest.results._learner_result import LearnerResult

SUBJECT = "the estimate, at another length of pulse"
_REFERENCE_SHOTS = 500
# The check's pulse is this much shorter or longer than the learner's own, and at most this long.
_STRETCH, _LONGEST_STEP = 3.3, 0.55
# It measures each term to epsilon over this, and its echo turns the state by about this much.
_SHARPNESS, _TURN = 4.5, 0.5
_BELL_SHARE = 0.25
_FALSE_ALARM = 1e-4
# Enough to name any cause that can lose an echo.
_MOST_INQUIRY_SHOTS = 200_000


@attrs.frozen
class _EchoPlan:
    step: float
    repetitions: int
    bell_shots: int
    read_shots: int


@attrs.frozen(slots=False, eq=False)
class ChoiLearner(Learner):
    """A learner that works on Bell pairs, and assumes that it can make and read them cleanly.

    It ends by undoing its estimate against pulses of another length, and warns if that fails.

    Args:
        ancilla_qubits: The qubits to use as ancillas, first the partner of each of the box's qubits
            in order. By default they are new ones, which `DeviceSampler` places.
    """

    ancilla_qubits: tuple[cirq.Qid, ...] | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.distinct_qubits, optional=True)
    )

    @abc.abstractmethod
    def _own_cost(self) -> Cost:
        """Without the checks."""

    @property
    def _most_terms(self) -> int | None:
        """The promised bound on the number of terms, if there is one."""
        return None

    def _check_abilities(self) -> None:
        """Refuses ancillas that will not do, and ramps that would bias the estimate."""
        _ = self._pairs
        if self.box.min_time and self._ramp_bias > min(self.epsilon / self._bound / 4, 0.1):
            raise ValueError(
                f"{type(self).__name__} takes pulses of {self._own_cost().min_time:.3g} to act for "
                f"their whole length, and a box with min_time={self.box.min_time:g} has ramps that "
                f"would bias it at epsilon={self.epsilon:g}. Use QuenchLearner, which fits them."
            )

    @functools.cached_property
    def _ramp_bias(self) -> float:
        """The largest share by which declared ramps can shrink a coefficient."""
        if not self.box.min_time:
            return 0.0
        lost = self.box.min_time / 2
        return lost / max(self._own_cost().min_time - lost, lost)

    @functools.cached_property
    def _pairs(self) -> BellPairs:
        return BellPairs(self.box.qubits, self.ancilla_qubits)

    def _reference_cost(self) -> Cost:
        return Cost(_REFERENCE_SHOTS, 1, qubits=len(self._pairs.register))

    def _reference(self) -> Rounds[tuple[list[str], float]]:
        """Checks the assumption. Returns a warning if it fails, and the share of bad shots."""
        (counts,) = yield [Job(self._pairs.around(self.box.evolve(0)), _REFERENCE_SHOTS)]
        share = counts.nonzero / counts.shots
        if not share:
            return [], 0.0
        warning = (
            f"{share:.1%} of the reference shots show errors, but {type(self).__name__} assumes "
            "clean preparation and readout, so its error bars may be too small. Use QuenchLearner."
        )
        return [warning], share

    @functools.cached_property
    def _echo_plan(self) -> _EchoPlan | None:
        if not self.checks:
            return None
        own, clock = self._own_cost(), self._clock
        tau = own.min_time * self._bound
        other = clock.apart_from(tau, tau / _STRETCH)
        if tau < _LONGEST_STEP / 2 or other > tau / 1.45:
            other = clock.apart_from(tau, max(_LONGEST_STEP, 2 * tau))
        step, repetitions = clock.time(other), 1
        if self._most_terms:
            time = _TURN / self.epsilon / math.sqrt(max(self._most_terms, 6))
            repetitions = max(1, round(_checks.significant(time / step, 9)))
        time = repetitions * step
        enough = (_SHARPNESS / (self.epsilon * time)) ** 2 / 2 / (1 - _BELL_SHARE)
        affordable = CHECK_SHARE * min(own.shots, own.total_time / time)
        shots = _checks.significant(min(max(enough, 20 * SETTINGS), affordable), 9)
        each = int((1 - _BELL_SHARE) * shots / SETTINGS)
        return (
            _EchoPlan(step, repetitions, int(_BELL_SHARE * shots), each * SETTINGS)
            if each
            else None
        )

    def _checks_cost(self) -> Cost:
        plan = self._echo_plan
        if plan is None:
            return Cost()
        shots = plan.bell_shots + plan.read_shots
        queries = shots * plan.repetitions
        return Cost(shots, 1 + SETTINGS, queries, queries * plan.step, plan.step)

    def _checked_result(
        self,
        estimate: Mapping[str, float],
        errors: Mapping[str, float] | float,
        warnings: list[str],
        noise: float,
        rng: np.random.Generator,
    ) -> Rounds[LearnerResult]:
        """`noise` is the reference's share of bad shots, which already has its warning."""
        bars = errors if isinstance(errors, Mapping) else dict.fromkeys(estimate, errors)
        bars = {x: bars[x] + self._ramp_bias * abs(value) for x, value in estimate.items()}
        result = self._result(estimate, bars, warnings)
        if not self.checks or noise:
            return result
        if result.warnings:
            causes = yield from self._inquire((Cause.BOUND, Cause.DECAY))
            doubts = [self._doubt("The box breaks its promise.", causes)] if causes else []
        else:
            doubts = (yield from as_check("echo", SUBJECT, self._verify(estimate, bars, rng))) or []
        return attrs.evolve(result, warnings=(*doubts, *result.warnings))

    def _verify(
        self, estimate: Mapping[str, float], bars: Mapping[str, float], rng: np.random.Generator
    ) -> Rounds[list[str]]:
        """One echo measures what the estimate lacks, whatever made it wrong."""
        plan = self._echo_plan
        if plan is None:
            return []
        undone = {x: snapped(value, self.epsilon / 1024) for x, value in estimate.items()}
        echo = Echo(self.box, self._pairs, undone, plan.step, plan.repetitions, self.epsilon)
        sampled = yield from echo.sample(plan.bell_shots)
        if not is_lost(sampled):
            labels = sorted({*estimate, *sampled_paulis(sampled, len(self.box.qubits))})
            if not labels:
                return []
            lacking, deviations = yield from echo.read(labels, sampled, plan.read_shots, rng)
            allowed = np.array([bars.get(label, self.epsilon) for label in labels])
            allowed += normal_quantile(_FALSE_ALARM / len(labels)) * deviations
            if np.all(np.abs(lacking) <= allowed):
                return []
        causes = yield from self._why_lost(echo, sampled, (Cause.RAMPS, Cause.BOUND))
        symptom = f"The estimate does not fit pulses of {plan.step:.3g}, so its bars do not hold."
        return [self._doubt(symptom, causes or (Cause.RAMPS,))]

    @property
    def _inquiry_shots(self) -> int:
        """For each of the two halves of an inquiry."""
        return min(FURTHER_SHARE * self._own_cost().shots, _MOST_INQUIRY_SHOTS) // 2

    def _inquire(self, suspects: tuple[Cause, ...]) -> Rounds[tuple[Cause, ...]]:
        frames = [Frame.bell(self._pairs)]
        return inquire(self._clock, frames, _LONGEST_STEP, self._inquiry_shots, suspects)

    def _why_lost(
        self, echo: Echo, sampled: Counts, suspects: tuple[Cause, ...]
    ) -> Rounds[tuple[Cause, ...]]:
        """What the bare box shows, or else the echo itself. Nothing, if its loss is coherent."""
        causes = yield from self._inquire(suspects)
        if causes:
            return causes
        clock = self._clock
        long = max(clock.at_most(1.0), 2 * clock.least)
        pulses = clock.time(long), clock.time(clock.at_most(long / 4))
        rounds = echo.incoherence(sampled, pulses, self._inquiry_shots)
        return (yield from as_check("cause", CAUSE, rounds)) or ()
