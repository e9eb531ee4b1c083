"""Learning at the Heisenberg limit with static single-qubit fields."""

import functools
import math
from typing import Any

import attrs
import cirq
import numpy as np
from scipy import special

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.spectroscopy._frequency import Frequencies, FrequencyAnalysis
from cirq_hamtest.analysis.spectroscopy._gaps import (
    GapModel,
    field_settings,
    strong_field_information,
)
from cirq_hamtest.analysis.spectroscopy._paper_schedule import (
    PROVED_FIELD,
    l2_bound,
    least_slope,
    narrowed,
    paper_schedule,
)
from cirq_hamtest.analysis.spectroscopy._signal_checks import contrast_loss, phase_lag
from cirq_hamtest.boxes._units import units_advice
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, FURTHER_SHARE, STEP_ROUNDING
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._frames import product_frames
from cirq_hamtest.diagnostics._loss_scan import MOST_SHOTS, find_causes
from cirq_hamtest.execution._plan import IsTooLong, longest_allowed
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners._learner import Learner
from cirq_hamtest.learners._static_field_scan import FieldScan
from cirq_hamtest.paulis._labels import all_codes, to_labels
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms
from cirq_hamtest.results._learner_result import LearnerResult

# There are n 6^n field settings: 5,184 on 4 qubits, and 38,880 on 5.
MAX_QUBITS = 4
# The default field, in units of the norm bound. In benchmarks/static_fields.py it gives no warning
# in 200 runs on one qubit, where a field of 3.2 gives 21.
_SAFE_FIELD = 8.0
# The ratio of successive times. Unwrapping multiplies the last phase's error by it, so a larger
# ratio takes fewer times and unwraps wrongly more often.
_GROWTH = 1.6
# Gaps are within 2 norm_bound of the field strength, so the first phase is within 1.2 rad.
_FIRST_TAU = 0.6
# Times are planned for a phase error of this over the square root of the shots. At contrast c that
# error is about 1 / (c sqrt(shots)), so this allows for a contrast of 0.7.
_PHASE_ERROR = 1.4
# The shares of outlying gaps above which the result warns, and above which it is not trusted. A few
# wrong unwrappings are normal, and the robust fit needs a clear majority of good gaps.
_WARN_OUTLIERS, _MAX_OUTLIERS = 0.1, 0.25
# The phase, in radians, that declared ramps may take. It is below the lag that `phase_lag` reports,
# so ramps that are accepted do not fail that check.
_HARMLESS_LAG = 0.1


@attrs.frozen(slots=False, eq=False)
class StaticFieldLearner(Learner):
    """Learns all coefficients on 1 to 4 qubits to l2 error epsilon, at the Heisenberg limit.

    Under a strong static field, a product state oscillates at the gap above the ground state. The
    learner measures that gap on one qubit for each of n 6^n fields, and fits the coefficients to
    them (Brahmachari, Zhu, Marvian and Tong). It is not adaptive, needs no ancilla, pulse or
    initial guess, and tolerates readout errors.

    The default schedule's constants are measured. The result warns when the gaps contradict each
    other, and then gives no narrow error bars.

    Args:
        field_strength: The field on all qubits but one, which gets half. By default 8 norm_bound,
            or 96 norm_bound with the paper's schedule.
        solver: "least-squares", or "fixed-point" for the paper's Algorithm 1.
        max_time: No evolution is longer than this. Past that, precision costs shots instead.
        schedule: "tight", or "paper" for the estimator of the paper's Theorem S1, which takes over
            100 times as long. Its error bars are proved in a field of 96 norm_bound or more, with
            up to 5% of outcomes in error, and measured in a weaker field.
        initial_guess: A Hamiltonian, or an earlier result, from which the fit starts as well as
            from 0. It changes no circuit, and has mattered only in fields far below norm_bound.

    Raises:
        ValueError: The box takes no fields, has more than 4 qubits, has too long a time step,
            or has ramps that matter. The paper's schedule takes no time step or max_time.
    """

    field_strength: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )
    solver: str = attrs.field(
        default="least-squares",
        kw_only=True,
        **_checks.checked(_checks.one_of("least-squares", "fixed-point")),
    )
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )
    schedule: str = attrs.field(
        default="tight", kw_only=True, **_checks.checked(_checks.one_of("tight", "paper"))
    )
    initial_guess: HamiltonianLike | LearnerResult | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.box.takes_fields:
            raise ValueError(
                f"StaticFieldLearner needs a field that acts together with H, and {self.box!r} "
                "takes none; alternating pulses with the evolution is a different protocol. Give a "
                "CircuitBox `with_field`, or use EchoLearner or QuenchLearner."
            )
        size = len(self.box.qubits)
        if size > MAX_QUBITS:
            raise ValueError(
                f"{size} qubits would take {size * 6**size:,} field settings, and "
                f"StaticFieldLearner is limited to {MAX_QUBITS} qubits. Use EchoLearner."
                f"{self._for_a_lattice}"
            )
        _ = self._guess
        if self.schedule == "paper" and (self.box.time_step or self.max_time):
            limit = "max_time" if self.max_time else "a box with a time step"
            raise ValueError(
                f'schedule="paper" sets every time exactly, so it cannot take {limit}. Use the '
                "default schedule."
            )
        if (self.box.time_step or 0) * self._bound > _FIRST_TAU:
            raise ValueError(
                f"One step of the box ({self.box.time_step}) is longer than {_FIRST_TAU} / "
                "norm_bound, so the first phase is ambiguous. Use a shorter step."
                f"{units_advice(self.box)}"
            )
        if (self.max_time or math.inf) < self._least_longest_time:
            raise ValueError(
                f"max_time is {self.max_time:g}, and two times take "
                f"{self._least_longest_time:.3g}. Raise it."
            )
        lag = self._strength * (self.box.min_time or 0) / 2
        if lag > _HARMLESS_LAG or self._schedule.times[0] < self._allowed_times.least:
            raise ValueError(
                f"A box with min_time={self.box.min_time:g} has ramps, which can shift each phase "
                f"by {lag:.2g} radians in a field of {self._strength:g}, and StaticFieldLearner "
                "does not fit that. Use QuenchLearner."
            )

    @property
    def _least_longest_time(self) -> float:
        return _FIRST_TAU * _GROWTH / self._bound

    def _shortened(self, is_too_long: IsTooLong) -> "StaticFieldLearner":
        def circuit_for(time: float) -> cirq.Circuit:
            return attrs.evolve(self, max_time=time)._hardest_circuit()

        if self.schedule == "paper" or not is_too_long(self._hardest_circuit()):
            return self
        longest = float(self._schedule.times[-1]) / self._bound
        allowed = longest_allowed(longest, self._least_longest_time, circuit_for, is_too_long)
        return attrs.evolve(self, max_time=allowed) if allowed else self

    @property
    def _strength(self) -> float:
        default = PROVED_FIELD if self.schedule == "paper" else _SAFE_FIELD
        return self.field_strength or default * self._bound

    @property
    def _scan(self) -> FieldScan:
        return FieldScan(self.box, self._bound, self._strength)

    @property
    def _longest_pulse(self) -> float:
        """As for a box whose norm bound is the field."""
        return super()._longest_pulse * self._bound / max(self._strength, self._bound)

    def _pulse(self, time: float) -> cirq.Operation:
        """Few Hamiltonians commute with a field along Y, so one that is not simultaneous shows."""
        terms = [self._strength / 2 * cirq.Y(qubit) for qubit in self.box.qubits]
        return self.box.evolve_in_field(time, cirq.PauliSum.from_pauli_strings(terms))

    @functools.cached_property
    def _labels(self) -> list[str]:
        return to_labels(all_codes(len(self.box.qubits))[1:])

    @functools.cached_property
    def _guess(self) -> np.ndarray | None:
        """The coefficients of `initial_guess`, in units of the norm bound."""
        guess = self.initial_guess
        if guess is None:
            return None
        hamiltonian = guess.hamiltonian if isinstance(guess, LearnerResult) else guess
        terms = Terms.of(hamiltonian, self.box.qubits)[0].as_dict()
        return np.array([terms.get(label, 0.0) for label in self._labels]) / self._bound

    def _description(self) -> dict[str, Any]:
        # The guess changes no circuit, so a journal may be fitted again from another.
        return {k: v for k, v in super()._description().items() if k != "initial_guess"}

    @functools.cached_property
    def _schedule(self) -> FrequencyAnalysis:
        """The times, in units of 1 / norm_bound, and their shots."""
        size = len(self.box.qubits)
        relative = _checks.significant(self.epsilon / self._bound, 10)
        if self.schedule == "paper":
            field = _checks.significant(self._strength / self._bound)
            return paper_schedule(size, relative, self.delta, field)
        # One qubit has only 6 gaps to check each other, so each must be more reliable.
        # Shots at the longest time cost the most, so there are only enough to unwrap a phase. The
        # numbers are for the default delta of 0.05, and grow as log(1 / delta) below it.
        fewest = math.ceil((16 if size == 1 else 8) * max(1, math.log(self.delta) / math.log(0.05)))
        variances = 1 / strong_field_information(size)
        spread = _l2_quantile(variances, self.delta / 2)
        longest = max(_PHASE_ERROR / math.sqrt(fewest) * spread / relative, _FIRST_TAU * _GROWTH)
        allowed = (self.max_time or math.inf) * self._bound
        if allowed < longest:
            fewest, longest = math.ceil(fewest * (longest / allowed) ** 2), allowed
        below = np.arange(
            math.ceil(math.log(longest / _FIRST_TAU, _GROWTH) - STEP_ROUNDING), -1, -1
        )
        taus = longest / _GROWTH**below
        step = (self.box.time_step or 0) * self._bound
        if step:
            taus = step * np.clip(np.rint(taus / step), 1, np.floor(allowed / step + STEP_ROUNDING))
        # Shorter times get more shots: they cost little, and a wrong unwrapping there spoils all
        # the later ones.
        return FrequencyAnalysis(taus, fewest + fewest // 4 * below, self._strength / self._bound)

    def cost(self) -> Cost:
        """Exact, unless a signal seems to fade or a check fails.

        A second look at such a signal takes up to a fifth more shots, and the diagnosis of a failed
        check up to twice the shots again.
        """
        schedule, size = self._schedule, len(self.box.qubits)
        series, times = 2 * size * 6**size, schedule.times / self._bound
        shots = series * int(schedule.shots.sum())
        total_time = series * float(schedule.shots @ times)
        return Cost(shots, series * len(times), shots, total_time, float(times[0]), size)

    def _hardest_circuit(self) -> cirq.Circuit:
        setting, schedule = field_settings(len(self.box.qubits))[0], self._schedule
        return list(self._scan.jobs(setting, schedule.times[-1:], schedule.shots[-1:]))[-1].circuit

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        size, schedule = len(self.box.qubits), self._schedule
        signals = yield from self._scan.signals(
            field_settings(size), schedule.times, schedule.shots
        )
        gaps, model = schedule.estimate(signals), GapModel(size, schedule.centre)
        if self.schedule == "paper":
            result = self._paper_result(model, signals)
        else:
            result = self._fitted_result(model, gaps)
        if not self.checks:
            return result
        found = yield from self._signal_warnings(signals, gaps, bool(result.warnings), rng)
        return attrs.evolve(result, warnings=(*found, *result.warnings))

    def _signal_warnings(
        self, signals: np.ndarray, gaps: Frequencies, has_warning: bool, rng: np.random.Generator
    ) -> Rounds[list[str]]:
        """Checks the signals for decay and for a phase lag. Only a doubt takes more shots.

        Args:
            signals: The measured cos + i sin of each phase, of shape (field settings, times).
            has_warning: Whether the fit has already warned.
        """
        statistics = {
            (Cause.DECAY, Cause.DETUNING): contrast_loss(self._schedule, signals),
            (Cause.RAMPS,): phase_lag(self._schedule, signals, gaps.values),
        }
        candidates: tuple[Cause, ...] = max(statistics, key=statistics.__getitem__)
        # Each statistic fails its check at 1. Half of that is enough to explain another warning.
        if statistics[candidates] < (0.5 if has_warning else 1):
            candidates = ()
        further = CHECK_SHARE * self.cost().shots
        faded = yield from self._scan.dephasing(self._schedule, signals, further)
        candidates = faded or candidates
        if not candidates and not has_warning:
            return []
        frames = product_frames(self.box.qubits, rng)
        shots = min(FURTHER_SHARE * self.cost().shots, MOST_SHOTS)
        shown = yield from find_causes(self._allowed_times, frames, _FIRST_TAU, shots, candidates)
        # A field that is too weak can shift the phases as well, and has its own warning. The
        # benchmark has such warnings at 3.2 norm_bound, and none at 4, which is half the default.
        is_weak = has_warning and self._strength < _SAFE_FIELD * self._bound / 2
        causes = shown if is_weak else shown or candidates
        return [self._warning("The error bars do not hold.", causes)] if causes else []

    def _paper_result(self, model: GapModel, signals: np.ndarray) -> LearnerResult:
        """Every error bar is the bound on the l2 error."""
        field = self._schedule.centre
        gaps, half_width = narrowed(self._schedule, signals)
        coefficients = model.least_squares(gaps, self.solver, half_width, self._guess)
        predicted, jacobian = model.evaluate(coefficients)
        if field >= PROVED_FIELD:
            norm = max(1.0, model.half_spread(coefficients))
            slope = least_slope(len(self.box.qubits), field, norm)
        else:
            slope = float(np.linalg.svd(jacobian, compute_uv=False).min())
        l2_error, warnings = l2_bound(gaps - predicted, half_width, slope), []
        # The true H fits every gap to within the half-width, so the best fit can be no worse.
        misfit = math.sqrt(np.mean((gaps - predicted) ** 2)) / half_width
        if misfit > 1 or not slope:
            warnings.append(
                "No H within the norm bound fits the gaps, so the estimate cannot be trusted. The "
                f"field {self._strength:g} is too weak, or the readout too noisy. Use a field of "
                f"{PROVED_FIELD * self._bound:.3g} or more, and check that norm_bound lacks no "
                "factor of 2π."
            )
            l2_error = 1 + float(np.linalg.norm(coefficients))
        l2_error *= self._bound
        if self.epsilon < l2_error and not warnings:
            warnings.append(
                f"The l2 error may be {l2_error:.2g}, above epsilon={self.epsilon:g}. Lower "
                "epsilon, or use a stronger field."
            )
        estimate = dict(zip(self._labels, coefficients * self._bound, strict=True))
        return self._result(estimate, l2_error, warnings, l2_error=l2_error, misfit=misfit)

    def _fitted_result(self, model: GapModel, gaps: Frequencies) -> LearnerResult:
        labels, fitted = self._labels, model.fit(gaps, self.solver, self._guess)
        total, warnings = len(gaps.values), []
        # The tilt biases phases in a way that no fit sees. Widening by sqrt(1 + tilt^2) is
        # empirical; benchmarks/static_fields.py measures coverage.
        standard_errors = np.sqrt((1 + self._scan.tilt**2) * fitted.covariance.diagonal())
        errors = normal_quantile(self.delta / (2 * len(labels))) * standard_errors
        l2_error = _l2_quantile(np.linalg.eigvalsh(fitted.covariance), self.delta) * self._bound
        misfit = f"{fitted.outliers} of the {total} gaps contradict the others"
        if fitted.outliers > _MAX_OUTLIERS * total:
            warnings.append(
                f"{misfit}, so the estimate cannot be trusted. The field {self._strength:g} is too "
                f"weak, or the readout too noisy. Use a field of {_SAFE_FIELD * self._bound:.3g} "
                "or more, and check that norm_bound lacks no factor of 2π."
            )
            errors = 1 + np.abs(fitted.coefficients)
            l2_error = (1 + float(np.linalg.norm(fitted.coefficients))) * self._bound
        elif fitted.outliers > _WARN_OUTLIERS * total:
            warnings.append(
                f"{misfit} and were left out: they were unwrapped wrongly, or the field is too "
                "weak for them. A stronger field or a smaller delta is safer; check also "
                "that norm_bound lacks no factor of 2π."
            )
        if self.epsilon < l2_error and not warnings:
            warnings.append(
                f"The signal's contrast was {np.median(gaps.contrasts):.2f} and the fit's "
                f"chi-square {fitted.reduced_chi_square:.2g}, so the l2 error may be "
                f"{l2_error:.2g}, above epsilon={self.epsilon:g}. Lower epsilon to make up for it."
            )
        return self._result(
            dict(zip(labels, fitted.coefficients * self._bound, strict=True)),
            dict(zip(labels, errors * self._bound, strict=True)),
            warnings,
            l2_error=l2_error,
            rejected_gaps=fitted.outliers,
            reduced_chi_square=fitted.reduced_chi_square,
            contrast=np.median(gaps.contrasts),
        )


def _l2_quantile(variances: np.ndarray, alpha: float) -> float:
    """The length that a Gaussian vector exceeds with chance `alpha`, approximately.

    The squared length is taken as a scaled chi-square with the same mean and variance
    (Satterthwaite), which has (sum v)^2 / sum v^2 degrees of freedom.

    Args:
        variances: The eigenvalues v of the vector's covariance, of shape (terms,).
    """
    total = variances.sum()
    if not total:
        return 0.0
    freedom = total**2 / (variances**2).sum()
    return math.sqrt(total * special.chdtri(freedom, alpha) / freedom)
