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
from cirq_hamtest.boxes._units import units_advice
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._allowed_times import STEP_ROUNDING
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._echo import MIN_TERMS, SETTINGS, Echo, is_saturated
from cirq_hamtest.execution._plan import IsTooLong, longest_allowed
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners._choi_learner import ChoiLearner
from cirq_hamtest.learners._learner import snapped
from cirq_hamtest.results._learner_result import LearnerResult

# The length tau of a pulse, in units of 1 / norm_bound. A round leaves up to tau^2 / 6 of the
# residual uncorrected, which is 1.5% here. Shorter pulses would take more queries.
_STEP = 0.3
# The longest time step of a box that is accepted. A round then leaves up to 6% uncorrected.
_LONGEST_STEP = 0.6
# The residual then turns the state by about sqrt(2 / 64) = 0.18 rad in each round, so the parities
# stay linear in it.
_SHOTS_PER_TERM = 64
# Estimates below this many standard errors are dropped. That removes 99% of false terms, and a
# higher threshold would need a longer echo for the same epsilon.
_PRUNE = 2.5
# Estimates above this many standard errors count against max_terms. A false term gets there with
# chance 6e-7.
_CERTAIN = 5.0


class _Round(NamedTuple):
    """The pulses in one round's echo, and the shots of its Bell sample and of its readout."""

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
                f"Use a tighter norm_bound or a shorter cycle.{units_advice(self.box)}"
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
        """The shots of each round's Bell sample. Its readout takes as many again."""
        # The constants are for the default delta of 0.05. Below it, shots grow as log(1 / delta).
        confidence = max(1.0, math.log(self.delta) / math.log(0.05))
        return SETTINGS * math.ceil(
            confidence * _SHOTS_PER_TERM * max(self._terms, MIN_TERMS) / SETTINGS
        )

    @property
    def _quantile(self) -> float:
        """The number of standard errors that all the terms stay within, except with delta / 2.

        The other half of delta is for missing a term. Each term has two tails.
        """
        return normal_quantile(self.delta / (4 * self._terms))

    @property
    def _longest_tau(self) -> float:
        """The time of the last echo, from its standard error 1 / (2 tau sqrt(shots / 2))."""
        # A pruned term is wrong by the threshold plus the statistical error.
        accuracy = _checks.significant(self.epsilon / self._bound, 10) / (self._quantile + _PRUNE)
        return 1 / (2 * accuracy * math.sqrt(self._shots / 2))

    @functools.cached_property
    def _step(self) -> float:
        # At least four pulses fit in the last echo, so that even a coarse run has three rounds.
        time, unit = min(_STEP, self._longest_tau / 4) / self._bound, self.box.time_step
        if unit:
            time = unit * max(1, math.floor(time / unit))
        return (
            max(time, self._allowed_times.time(self._allowed_times.least))
            if self.box.min_time
            else time
        )

    @functools.cached_property
    def _schedule(self) -> list[_Round]:
        """Each round halves the error: by twice the repetitions, or else four times the shots."""
        wanted = _checks.significant(self._longest_tau / (self._step * self._bound), 9)
        repetitions = [max(4, math.ceil(wanted))]
        while repetitions[-1] > 1:
            repetitions.append(math.ceil(repetitions[-1] / 2))
        most = (
            math.floor(self.max_time / self._step + STEP_ROUNDING)
            if self.max_time
            else repetitions[0]
        )
        rounds = []
        for count in reversed(repetitions):
            multiple = max(1.0, count / most) ** 2
            rounds.append(
                _Round(min(count, most), SETTINGS * math.ceil(multiple * self._shots / SETTINGS))
            )
        return rounds

    def _shortened(self, is_too_long: IsTooLong) -> "EchoLearner":
        # The estimate is still unknown. One that couples each qubit to the next stands in for it.
        size = len(self.box.qubits)
        factors = [*"XZ", *(["XX", "YY", "ZZ"] if self._terms > size else ["XX"])]
        labels = ("I" * i + part for i in range(size) for part in factors)
        estimate = {x.ljust(size, "I"): self._bound / size for x in labels if len(x) <= size}

        def circuit_for(time: float) -> cirq.Circuit:
            return self._circuit(estimate, math.floor(time / self._step + STEP_ROUNDING))

        longest = self._schedule[-1].repetitions * self._step
        if not is_too_long(circuit_for(longest)):
            return self
        allowed = longest_allowed(longest, self._step, circuit_for, is_too_long)
        return attrs.evolve(self, max_time=allowed) if allowed else self

    def cost(self) -> Cost:
        """Exact, unless a round finds no term to read or the run stops early: then it is less.

        The diagnosis of a failed check takes up to twice the shots again.
        """
        return self._own_cost() + self._checks_cost()

    def _own_cost(self) -> Cost:
        shots = sum(2 * each.shots for each in self._schedule)
        queries = sum(2 * each.shots * each.repetitions for each in self._schedule)
        circuits = (1 + SETTINGS) * len(self._schedule)
        main = Cost(shots, circuits, queries, queries * self._step, self._step)
        return main + self._reference_cost()

    def _echo(self, estimate: dict[str, float], repetitions: int) -> Echo:
        return Echo(self.box, self._pairs, estimate, self._step, repetitions, self.epsilon)

    def _hardest_circuit(self) -> cirq.Circuit:
        # The estimate is still unknown; the least that it can cost is one gate on either side.
        estimate = {"X".ljust(len(self.box.qubits), "I"): self._bound}
        return self._circuit(estimate, self._schedule[-1].repetitions)

    def _circuit(self, estimate: dict[str, float], repetitions: int) -> cirq.Circuit:
        echo = self._echo(estimate, repetitions)
        return echo.circuits(np.zeros((1, len(self._pairs.register)), int))[0]

    def _saturated_result(
        self, echo: Echo, sampled: Counts, warnings: list[str]
    ) -> Rounds[LearnerResult]:
        time = echo.repetitions * echo.step
        symptom = (
            f"The echo was lost at time {time:.3g}: {sampled.nonzero / sampled.shots:.0%} of the "
            "shots changed, and the estimate did not reach epsilon."
        )
        is_examined = self.checks and not warnings
        causes: tuple[Cause, ...] = ()
        if is_examined:
            causes = yield from self._diagnose_echo(echo, sampled, (Cause.BOUND, Cause.DECAY))
        if causes:
            warning = self._warning(symptom, causes)
        elif is_examined:
            warning = (
                f"{symptom} No cause was shown, so most likely max_terms={self.max_terms} is too "
                "small. Raise it; if that does not help, check that norm_bound lacks no factor of "
                "2π."
            )
        else:
            warning = (
                f"{symptom} max_terms={self.max_terms} or the norm bound is too small, or the box "
                "shows decay."
            )
        # The error bar is only a scale: the round before, at half the time, did not saturate.
        return self._result(echo.estimate, min(2 * self._bound, 2 / time), [*warnings, warning])

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        warnings, noise = yield from self._reference()
        estimate: dict[str, float] = {}
        standard_error: dict[str, float] = {}
        for repetitions, shots in self._schedule:
            echo = self._echo(estimate, repetitions)
            sampled = yield from echo.sample(shots)
            if is_saturated(sampled, noise):
                return (yield from self._saturated_result(echo, sampled, warnings))
            labels = sorted({*estimate, *sampled_paulis(sampled, len(self.box.qubits))})
            if not labels:
                continue
            corrections, new_errors = yield from echo.read(labels, sampled, shots, rng)
            standard_error = dict(zip(labels, new_errors, strict=True))
            updated = {
                label: snapped(estimate.get(label, 0) + correction, self._grid)
                for label, correction in zip(labels, corrections, strict=True)
            }
            estimate = {x: v for x, v in updated.items() if abs(v) > _PRUNE * standard_error[x]}

        certain = sum(abs(value) > _CERTAIN * standard_error[x] for x, value in estimate.items())
        if certain > self.max_terms:
            warnings.append(
                f"max_terms={self.max_terms} was too small: there are at least {certain} terms. "
                "All are reported, but small ones may be missing. Run again with a larger bound."
            )
        quantile = normal_quantile(self.delta / (4 * max(self._terms, len(estimate))))
        # A false term survives only if its error passed the threshold. One more standard error
        # in the error bar allows for that selection.
        errors = {x: (quantile + 1) * standard_error[x] for x in estimate}
        return (yield from self._checked_result(estimate, errors, warnings, noise, rng))
