"""Learning at the Heisenberg limit, by cancelling what is known and amplifying the rest."""

import functools
import math
from typing import ClassVar, NamedTuple

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.choi._bell_states import sampled_paulis
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._echo import SETTINGS, Echo, is_lost
from cirq_hamtest.execution._plan import IsTooLong, longest_allowed
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners._choi_learner import ChoiLearner
from cirq_hamtest.learners._learner import snapped
from cirq_hamtest.results._learner_result import LearnerResult

# norm_bound * step. Each round corrects all but about a sixth of this squared.
_STEP = 0.3
_LONGEST_STEP = 0.6
# The residual then turns the state by about sqrt(2 / 64) = 0.18 rad in each round.
_SHOTS_PER_TERM = 64
# In standard deviations: terms below the first are dropped, and those above the second are real.
_PRUNE, _CERTAIN = 2.5, 5.0


class _Rung(NamedTuple):
    repetitions: int
    shots: int


@attrs.frozen(slots=False, eq=False)
class EchoLearner(ChoiLearner):
    """Learns unknown terms of any weight, each to within epsilon, in total time about 1 / epsilon.

    The default learner. It alternates short forward evolutions with the inverse evolution of its
    own estimate, so that only the error of that estimate builds up. Each round Bell-samples for
    new terms, reads the coefficients from X and Y measurements, and doubles the repetitions. It
    needs one ancilla for each qubit; preparation and readout have constant depth.

    The guarantee is measured, not proved. It assumes a unitary box, exact control gates, and clean
    preparation and readout. The result warns, with the cause, if the counts contradict those, and
    if `max_terms` was too small.

    Args:
        max_terms: A bound on the number of terms. Total time grows as its square root.
        max_time: No shot spends longer in the box. Past that, precision costs shots instead.

    Raises:
        ValueError: The box's time step is longer than 0.6 / norm_bound, or its ramps matter.
    """

    max_terms: int = attrs.field(kw_only=True, **_checks.checked(_checks.counting))
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

    _is_an_echo: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if (self.box.time_step or 0) * self._bound > _LONGEST_STEP:
            raise ValueError(
                f"One step of the box ({self.box.time_step:g}) is too long for EchoLearner at norm "
                f"bound {self._bound:g}: their product must be at most {_LONGEST_STEP}. "
                "Use a tighter norm_bound or a shorter cycle."
            )
        if self._step > (self.max_time or math.inf):
            raise ValueError(
                f"max_time is {self.max_time:g}, below one step of {self._step:g}. Raise it."
            )
        self._check_abilities()

    @property
    def _longest_echo(self) -> float:
        return self.max_time or math.inf

    @property
    def _most_terms(self) -> int:
        return self._terms

    @functools.cached_property
    def _terms(self) -> int:
        return min(self.max_terms, 4 ** len(self.box.qubits) - 1)

    @functools.cached_property
    def _shots(self) -> int:
        """For Bell sampling, and as many again for the readout, in each round."""
        confidence = max(1.0, math.log(self.delta) / math.log(0.05))
        return SETTINGS * math.ceil(confidence * _SHOTS_PER_TERM * max(self._terms, 6) / SETTINGS)

    @property
    def _deviations(self) -> float:
        """Half of delta is for the statistical error, and half for missing a term."""
        return normal_quantile(self.delta / (4 * self._terms))

    @property
    def _longest_tau(self) -> float:
        # A pruned term is wrong by the threshold plus the statistical error.
        accuracy = _checks.significant(self.epsilon / self._bound, 10) / (self._deviations + _PRUNE)
        return 1 / (2 * accuracy * math.sqrt(self._shots / 2))

    @functools.cached_property
    def _step(self) -> float:
        time, unit = min(_STEP, self._longest_tau / 4) / self._bound, self.box.time_step
        if unit:
            time = unit * max(1, math.floor(time / unit))
        return max(time, self._clock.time(self._clock.least)) if self.box.min_time else time

    @functools.cached_property
    def _ladder(self) -> list[_Rung]:
        """Each round halves the error: by twice the repetitions, or else four times the shots."""
        wanted = _checks.significant(self._longest_tau / (self._step * self._bound), 9)
        repetitions = [max(4, math.ceil(wanted))]
        while repetitions[-1] > 1:
            repetitions.append(math.ceil(repetitions[-1] / 2))
        most = math.floor(self.max_time / self._step + 1e-9) if self.max_time else repetitions[0]
        rungs = []
        for count in reversed(repetitions):
            multiple = max(1.0, count / most) ** 2
            rungs.append(
                _Rung(min(count, most), SETTINGS * math.ceil(multiple * self._shots / SETTINGS))
            )
        return rungs

    def _shortened(self, is_too_long: IsTooLong) -> "EchoLearner":
        # The estimate is still unknown. One that couples each qubit to the next stands in for it.
        size = len(self.box.qubits)
        factors = [*"XZ", *(["XX", "YY", "ZZ"] if self._terms > size else ["XX"])]
        labels = ("I" * i + part for i in range(size) for part in factors)
        estimate = {x.ljust(size, "I"): self._bound / size for x in labels if len(x) <= size}

        def circuit_for(time: float) -> cirq.Circuit:
            return self._circuit(estimate, math.floor(time / self._step + 1e-9))

        longest = self._ladder[-1].repetitions * self._step
        if not is_too_long(circuit_for(longest)):
            return self
        allowed = longest_allowed(longest, self._step, circuit_for, is_too_long)
        return attrs.evolve(self, max_time=allowed) if allowed else self

    def cost(self) -> Cost:
        """Exact, unless a round finds no term to read or the run stops early: then it is less.

        A doubt is looked into with up to twice the shots again.
        """
        return self._own_cost() + self._checks_cost()

    def _own_cost(self) -> Cost:
        shots = sum(2 * rung.shots for rung in self._ladder)
        queries = sum(2 * rung.shots * rung.repetitions for rung in self._ladder)
        circuits = (1 + SETTINGS) * len(self._ladder)
        main = Cost(shots, circuits, queries, queries * self._step, self._step)
        return main + self._reference_cost()

    def _echo(self, estimate: dict[str, float], repetitions: int) -> Echo:
        return Echo(self.box, self._pairs, estimate, self._step, repetitions, self.epsilon)

    def _hardest_circuit(self) -> cirq.Circuit:
        # The estimate is still unknown; the least that it can cost is one gate on either side.
        estimate = {"X".ljust(len(self.box.qubits), "I"): self._bound}
        return self._circuit(estimate, self._ladder[-1].repetitions)

    def _circuit(self, estimate: dict[str, float], repetitions: int) -> cirq.Circuit:
        echo = self._echo(estimate, repetitions)
        return echo.circuits(np.zeros((1, len(self._pairs.register)), int))[0]

    def _lost(self, echo: Echo, sampled: Counts, warnings: list[str]) -> Rounds[LearnerResult]:
        time = echo.repetitions * echo.step
        symptom = (
            f"The echo was lost at time {time:.3g}: {sampled.nonzero / sampled.shots:.0%} of the "
            "shots changed, and the estimate did not reach epsilon."
        )
        is_examined = self.checks and not warnings
        causes: tuple[Cause, ...] = ()
        if is_examined:
            causes = yield from self._why_lost(echo, sampled, (Cause.BOUND, Cause.DECAY))
        if causes:
            doubt = self._doubt(symptom, causes)
        elif is_examined:
            doubt = (
                f"{symptom} max_terms={self.max_terms} is too small. Raise it; if that does not "
                "help, check that norm_bound lacks no factor of 2π."
            )
        else:
            doubt = (
                f"{symptom} max_terms={self.max_terms} or the norm bound is too small, or the box "
                "shows decay."
            )
        return self._result(echo.estimate, min(2 * self._bound, 2 / time), [*warnings, doubt])

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        warnings, noise = yield from self._reference()
        estimate: dict[str, float] = {}
        deviation: dict[str, float] = {}
        for repetitions, shots in self._ladder:
            echo = self._echo(estimate, repetitions)
            sampled = yield from echo.sample(shots)
            if is_lost(sampled, noise):
                return (yield from self._lost(echo, sampled, warnings))
            labels = sorted({*estimate, *sampled_paulis(sampled, len(self.box.qubits))})
            if not labels:
                continue
            corrections, spreads = yield from echo.read(labels, sampled, shots, rng)
            deviation = dict(zip(labels, spreads, strict=True))
            updated = {
                label: snapped(estimate.get(label, 0) + correction, self.epsilon / 1024)
                for label, correction in zip(labels, corrections, strict=True)
            }
            estimate = {x: v for x, v in updated.items() if abs(v) > _PRUNE * deviation[x]}

        certain = sum(abs(value) > _CERTAIN * deviation[x] for x, value in estimate.items())
        if certain > self.max_terms:
            warnings.append(
                f"max_terms={self.max_terms} was too small: there are at least {certain} terms. "
                "All are reported, but small ones may be missing. Run again with a larger bound."
            )
        deviations = normal_quantile(self.delta / (4 * max(self._terms, len(estimate))))
        # A false term survives only if its error passed the threshold, so its bar allows for that.
        errors = {x: (deviations + 1) * deviation[x] for x in estimate}
        return (yield from self._checked_result(estimate, errors, warnings, noise, rng))
