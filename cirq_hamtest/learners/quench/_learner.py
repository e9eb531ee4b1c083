"""Learning from product states, for noisy devices."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.boxes._units import units_advice
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.execution._circuits import quench_circuits
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._optimizer import FINE, ROUGH
from cirq_hamtest.learners._learner import Learner
from cirq_hamtest.learners.quench._check import QuenchCheck, short_times
from cirq_hamtest.learners.quench._model import (
    EXACT_DECAY_QUBITS,
    constant_terms_p_value,
    decay_rate,
    half_spread,
    is_decayed,
)
from cirq_hamtest.learners.quench._stages import START_SHOTS, QuenchStages, allocated
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import mean_readout_error
from cirq_hamtest.paulis._labels import weights
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.results._learner_result import LearnerResult

# One more qubit makes each step of the fit eight times slower.
MAX_QUBITS = 8
# All terms of five qubits.
MAX_TERMS = 1_023
# The terms, times the entries of H: 320 MB of derivatives.
MAX_MATRIX_ENTRIES = 20_000_000

# In units of 1 / norm_bound. At the first, no two energies part by over a radian, so a fit from
# H = 0 finds them. The second is still below the pi / 2 at which aliases begin.
_FIRST_TAU, _LONGEST_STEP = 0.5, 1.2
# Times stop doubling at this phase, past which only H's eigenvalues would gain from more.
_USEFUL_PHASE = 5.0
# The times that reach that phase for an H near its bound, and for one 4,000 times weaker.
_PLANNED_TIMES, _MAX_TIMES = 5, 16
# `cost()` expects the added shots at so many of the longest times.
_BOOSTED_TIMES = 3
# A round takes at most this many times the shots so far, since its forecast rests on those.
_MAX_BOOST = 30
# It aims this far below the target, so that a refit seldom asks for another.
_AIM = 0.98
# More shots mend no misfit, so they stop at this chi-square for each degree of freedom.
_GROSS_MISFIT = 3.0
# Terms that seem to change with the time, at this p-value, lead to a check for Trotter error. So
# one sound run in 200 pays for that check.
_CONSTANT_TERMS, _SUSPECT_P_VALUE = "constant_terms_p_value", 0.005


# Takes the counts so far, a start, and the gain at which the fit may end.
_Refit = Callable[[CountsTable, Values, float], Fit]


@attrs.frozen(slots=False, eq=False)
class QuenchLearner(Learner):
    """Learns the coefficients of a known support with no ancilla and no entangling gate.

    The learner for noisy devices. It evolves random product states for doubling times, measures
    them in random product bases, and fits the likelihood with readout error and decay as free
    parameters. It then adds shots until every error bar is at most epsilon.

    The error bars are those of a likelihood fit, widened by any misfit: measured, not proved. The
    result's `diagnostics` give the goodness of fit and the noise, and it warns when the support
    cannot explain the counts. If the box has a `min_time`, a time offset is fitted too.

    Args:
        support: The candidate terms: `KLocal`, `SupportedOn` or `OnGraph`, on at most 8 qubits.
        time_step: All times are whole multiples of this. By default the box's own step, if any.
        max_time: No evolution is longer than this.

    Raises:
        ValueError: The support is too large, or the step or the box's min_time is longer than
            1.2 / norm_bound.
    """

    support: Support = attrs.field()
    time_step: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

    _uses_any_counts: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.support, Support):
            raise TypeError(
                f"support is {self.support!r}, not a fixed set of Paulis. Pass KLocal, SupportedOn "
                "or OnGraph; EchoLearner finds unknown terms."
            )
        qubits = self.box.qubits
        self.support.check(qubits)
        if len(qubits) > MAX_QUBITS:
            raise ValueError(
                f"The box has {len(qubits)} qubits, and QuenchLearner fits at most {MAX_QUBITS}. "
                f"Learn a smaller region, or use EchoLearner.{self._for_a_lattice}"
            )
        most = min(MAX_TERMS, MAX_MATRIX_ENTRIES // 4 ** len(qubits))
        terms = self.support.size(qubits) - 1
        if not 0 < terms <= most:
            raise ValueError(
                f"The support has {terms:,} terms, and QuenchLearner fits 1 to {most:,} on "
                f"{len(qubits)} qubits. Change the support, or use EchoLearner."
            )
        if self._first_time * self._bound > _LONGEST_STEP:
            what = "The box's min_time" if self.box.min_time else "One step"
            raise ValueError(
                f"{what} ({self._first_time:g}) is too long at norm bound {self._bound:g}: "
                f"their product must be at most {_LONGEST_STEP}. Use a tighter norm_bound or a "
                f"shorter pulse.{units_advice(self.box)}"
            )
        if self._first_time > (self.max_time or math.inf):
            raise ValueError(
                f"max_time is {self.max_time:g}, below the shortest time of {self._first_time:g}. "
                "Raise it."
            )
        self.box.evolve(self._first_time)

    @property
    def _revision(self) -> int:
        """Revision 3 differs from 2 only where decay is approximated."""
        return 2 if len(self.box.qubits) <= EXACT_DECAY_QUBITS else 3

    @property
    def _pulse_step(self) -> float | None:
        return self.time_step or self.box.time_step

    def _is_suspect(self, result: LearnerResult) -> bool:
        """A support that holds the commutators absorbs a weak Trotter error, and fits well."""
        return bool(result.warnings) or result.diagnostics[_CONSTANT_TERMS] < _SUSPECT_P_VALUE

    @functools.cached_property
    def _codes(self) -> np.ndarray:
        return self.support.codes(self.box.qubits)

    @functools.cached_property
    def _first_time(self) -> float:
        time = min(_FIRST_TAU / self._bound, self.max_time or math.inf)
        step, least = self._pulse_step, self.box.min_time or 0.0
        if not step:
            return max(time, least)
        return step * max(1, math.floor(time / step + 1e-9), math.ceil(least / step - 1e-9))

    @property
    def _circuits(self) -> int:
        """For each time: enough that every term is seen from several sides."""
        size = len(self.box.qubits)
        return max(32, 8 * size, math.ceil(4 * len(self._codes) / 2**size))

    @property
    def _quantile(self) -> float:
        """The standard errors in an error bar."""
        return joint_quantile(self.delta, len(self._codes))

    def _times(self, most: int) -> list[float]:
        times = (self._first_time * 2**doublings for doublings in range(most))
        return [time for time in times if time <= (self.max_time or math.inf)]

    def cost(self) -> Cost:
        """An estimate for a generic H near the norm bound, good to a factor of a few."""
        return self._own_cost() + self._checks_cost()

    def _new_check(self) -> QuenchCheck:
        times = short_times(self._first_time, self._pulse_step, self.box.min_time, self.max_time)
        return QuenchCheck(
            self._allowed_times, self._codes, times, self._circuits, ROUGH * self._slack
        )

    def _checks_cost(self) -> Cost:
        return self._new_check().cost(self._own_cost().shots) if self.checks else Cost()

    def _own_cost(self) -> Cost:
        times, start = self._times(_PLANNED_TIMES), self._circuits * START_SHOTS
        useful = min(times[-1] * self._bound, 1.5)
        added = math.ceil(2 * (self._quantile * self._bound / self.epsilon / useful) ** 2)
        total_time = start * sum(times) + added * float(np.mean(times[-_BOOSTED_TIMES:]))
        queries = start * len(times) + added
        circuits = self._circuits * (len(times) + 1 + 2 * _BOOSTED_TIMES)
        return Cost(start + queries, circuits, queries, total_time, times[0], len(self.box.qubits))

    def _least_shots(self, cost: Cost) -> int:
        """The estimate is rough and a run stops at the limit, so only hopeless ones are refused."""
        return max(cost.shots // 10, 2 * self._circuits * START_SHOTS)

    def _shortened(self, is_too_long: IsTooLong) -> "QuenchLearner":
        times = self._times(_MAX_TIMES)
        for shorter, time in itertools.pairwise(times):
            if is_too_long(self._sample_circuit(time)):
                return attrs.evolve(self, max_time=shorter)
        return self

    def _settings(self, time: float, rng: np.random.Generator) -> Settings:
        """Random circuits at one time, which the settings give in units of 1 / norm_bound."""
        shape = self._circuits, len(self.box.qubits)
        inputs, axes = rng.integers(1, 4, (2, *shape))
        heavy = self._codes[weights(self._codes) > 2]
        if not time:
            axes = inputs
        elif len(heavy):
            # Random settings rarely see a heavy term, so every other one is aimed at one: it turns
            # a single qubit from its input axis to its measured axis, and keeps the rest.
            for row, codes in zip(range(0, shape[0], 2), rng.permutation(heavy), strict=False):
                on = np.flatnonzero(codes)
                inputs[row, on] = axes[row, on] = codes[on]
                turned = rng.choice(on)
                others = [code for code in (1, 2, 3) if code != codes[turned]]
                inputs[row, turned], axes[row, turned] = rng.permutation(others)
        times = np.full(shape[0], time * self._bound)
        return Settings(times=times, inputs=inputs, minus=rng.integers(2, size=shape), axes=axes)

    def _new_stage(
        self, time: float, rng: np.random.Generator
    ) -> tuple[Settings, list[cirq.Circuit]]:
        settings = self._settings(time, rng)
        return settings, quench_circuits(settings, self.box.evolve(time), self.box.qubits)

    def _sample_circuit(self, time: float) -> cirq.Circuit:
        ones = np.ones((1, len(self.box.qubits)), int)
        settings = Settings(times=np.array([time]), inputs=ones, minus=ones, axes=ones)
        return quench_circuits(settings, self.box.evolve(time), self.box.qubits)[0]

    def _hardest_circuit(self) -> cirq.Circuit:
        return self._sample_circuit(self._times(_PLANNED_TIMES)[-1])

    @property
    def _slack(self) -> float:
        """What a fit leaves to gain is spread over its terms, so many terms may leave more."""
        return max(1.0, len(self._codes) / 10)

    def _target(self, fitted: Fit) -> float:
        """The shot noise at which an error bar is epsilon. More shots mend no gross misfit."""
        widening = math.sqrt(min(fitted.goodness.variance_factor, 2))
        return self.epsilon / self._bound / self._quantile / widening

    def _is_precise(self, fitted: Fit) -> bool:
        return bool(fitted.shot_noise().max() <= self._target(fitted))

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        check, stages = self._new_check(), QuenchStages(self._shot_limit)
        refit = functools.partial(check.fitter.fit, check.model)
        yield from stages.add(*self._new_stage(0, rng))
        fitted = yield from self._lengthen(refit, stages, rng)
        fitted = yield from self._sharpen(refit, stages, fitted)
        # More shots would not have helped a misfit.
        is_short = not fitted.goodness.is_poor and not self._is_precise(fitted)
        if self.checks:
            draw = functools.partial(self._new_stage, rng=rng)
            review = yield from check.run(stages.table, fitted, draw, rng)
        else:
            review = check.without_shots(stages.table, fitted)
        warnings = [review.symptom] if review.symptom else []
        if review.causes:
            warnings = [self._warning(review.symptom, review.causes)]
        return self._report(review.fit, warnings, is_short)

    def _lengthen(
        self, refit: _Refit, stages: QuenchStages, rng: np.random.Generator
    ) -> Rounds[Fit]:
        """Doubles the time while that is worth it."""
        values: Values = {}
        for number, time in enumerate(self._times(_MAX_TIMES), 1):
            yield from stages.add(*self._new_stage(time, rng))
            fitted = refit(stages.table, values, ROUGH * self._slack)
            values, tau = fitted.values, time * self._bound
            # A surplus of shots is left aside, lest stored ones at longer times go unused.
            planned = fitted.forecast(np.minimum(START_SHOTS / stages.shots, 1))
            if (
                planned[fitted.parameters.indices(TERMS)].max() <= self._target(fitted)
                or tau * half_spread(fitted) > _USEFUL_PHASE
                or (is_decayed(fitted, tau) and number > 2)
                or stages.shots_left < START_SHOTS
            ):
                break
        return refit(stages.table, values, FINE * self._slack)

    def _sharpen(self, refit: _Refit, stages: QuenchStages, fitted: Fit) -> Rounds[Fit]:
        """Adds shots where they help most, until every error bar is within epsilon."""
        while not self._is_precise(fitted) and fitted.goodness.reduced_chi_square < _GROSS_MISFIT:
            shots = stages.shots
            target, most = _AIM * self._target(fitted), _MAX_BOOST * shots.sum()
            wanted = np.ceil(allocated(fitted, shots, target, most))
            # A limit scales the round down, so that a journal can top it up when it is raised.
            added = (wanted * min(1, stages.shots_left / wanted.sum())).astype(int)
            if not np.all(added[wanted > 0] > 0):
                break
            yield from stages.top_up(added)
            fitted = refit(stages.table, fitted.values, FINE * self._slack)
        return fitted

    def _report(self, fitted: Fit, warnings: list[str], is_short: bool) -> LearnerResult:
        errors, goodness = fitted.error_bars(self.delta) * self._bound, fitted.goodness
        if is_short:
            warnings.append(
                f"The error bars reached {errors.max():.2g}, not epsilon={self.epsilon:g}, within "
                f"{self._shot_limit:,} shots. Raise max_shots."
            )
        if not fitted.is_converged and not warnings:
            warnings.append("The fit did not converge, so its error bars may not hold.")
        diagnostics = {
            "reduced_chi_square": goodness.reduced_chi_square,
            "p_value": goodness.p_value,
            _CONSTANT_TERMS: constant_terms_p_value(fitted),
            "readout_error": mean_readout_error(fitted.values),
            "decay_rate": decay_rate(fitted) * self._bound,
        }
        if OFFSET in fitted.values:
            diagnostics["time_offset"] = fitted.values[OFFSET][0] / self._bound
        estimate = {label: value * self._bound for label, value in fitted.terms.items()}
        error_bars = dict(zip(estimate, errors, strict=True))
        return self._result(estimate, error_bars, warnings, **diagnostics)
