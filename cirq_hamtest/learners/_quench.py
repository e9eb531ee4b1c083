"""Learning from product states, for noisy devices."""

import functools
import math

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.dynamics._quench_fit import QuenchFit, fit
from cirq_hamtest.analysis.dynamics._quench_lindblad import model_for
from cirq_hamtest.analysis.dynamics._quench_model import QuenchModel, Stage
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.execution._circuits import assemble, eigenstate_layer, readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.learners._learner import Learner
from cirq_hamtest.paulis._labels import to_labels, weights
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.results._learner_result import LearnerResult

MAX_QUBITS = 8
MAX_TERMS = 1_023
MAX_MATRIX_ENTRIES = 20_000_000

_FIRST_TAU = 0.5
_LONGEST_STEP = 1.2
_START_SHOTS = 200
# Times stop doubling at this phase, past which only H's eigenvalues would gain from more.
_USEFUL_PHASE = 5.0
_PLANNED_TIMES = 5
_MAX_TIMES = 16
_BOOSTED_TIMES = 3
_MAX_BOOST = 30
_MISFIT_P_VALUE = 1e-5


@attrs.frozen(slots=False, eq=False)
class QuenchLearner(Learner):
    """Learns the coefficients of a known support with no ancilla and no entangling gate.

    The learner for noisy devices. It evolves random product states for doubling times, measures
    them in random product bases, and fits the likelihood with readout error and decay as free
    parameters. It then adds shots until every error bar is at most epsilon.

    The error bars are those of a likelihood fit, widened by any misfit: measured, not proved. The
    result's `diagnostics` give the goodness of fit and the noise, and it warns when the support
    cannot explain the counts.

    Args:
        support: The candidate terms: `KLocal`, `SupportedOn` or `OnGraph`, on at most 8 qubits.
        time_step: All times are whole multiples of this. By default the box's own step, if any.
        max_time: No evolution is longer than this.

    Raises:
        ValueError: The support is too large, or the step is longer than 1.2 / norm_bound.
    """

    support: Support = attrs.field()
    time_step: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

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
                "Learn a smaller region, or use EchoLearner."
            )
        most = min(MAX_TERMS, MAX_MATRIX_ENTRIES // 4 ** len(qubits))
        terms = self.support.size(qubits) - 1
        if not 0 < terms <= most:
            raise ValueError(
                f"The support has {terms:,} terms, and QuenchLearner fits 1 to {most:,} on "
                f"{len(qubits)} qubits. Change the support, or use EchoLearner."
            )
        if self._first_time * self._bound > _LONGEST_STEP:
            raise ValueError(
                f"One step ({self._first_time:g}) is too long at norm bound {self._bound:g}: their "
                f"product must be at most {_LONGEST_STEP}. Use a tighter norm_bound or a shorter "
                "step."
            )
        if self._first_time > (self.max_time or math.inf):
            raise ValueError(
                f"max_time is {self.max_time:g}, below one step of {self._first_time:g}. Raise it."
            )
        self.box.evolve(self._first_time)

    @functools.cached_property
    def _codes(self) -> np.ndarray:
        return self.support.codes(self.box.qubits)

    @functools.cached_property
    def _first_time(self) -> float:
        time = min(_FIRST_TAU / self._bound, self.max_time or math.inf)
        step = self.time_step or self.box.time_step
        return step * max(1, math.floor(time / step + 1e-9)) if step else time

    @property
    def _circuits(self) -> int:
        """For each time: enough that every term is seen from several sides."""
        size = len(self.box.qubits)
        return max(32, 8 * size, math.ceil(4 * len(self._codes) / 2**size))

    @property
    def _deviations(self) -> float:
        return normal_quantile(self.delta / (2 * len(self._codes)))

    def _times(self, most: int) -> list[float]:
        times = (self._first_time * 2**doublings for doublings in range(most))
        return [time for time in times if time <= (self.max_time or math.inf)]

    def cost(self) -> Cost:
        """An estimate for a generic H near the norm bound, good to a factor of a few."""
        times, start = self._times(_PLANNED_TIMES), self._circuits * _START_SHOTS
        useful = min(times[-1] * self._bound, 1.5)
        added = math.ceil(2 * (self._deviations * self._bound / self.epsilon / useful) ** 2)
        total_time = start * sum(times) + added * float(np.mean(times[-_BOOSTED_TIMES:]))
        queries = start * len(times) + added
        circuits = self._circuits * (len(times) + 1 + 2 * _BOOSTED_TIMES)
        return Cost(start + queries, circuits, queries, total_time, times[0], len(self.box.qubits))

    def _least_shots(self, cost: Cost) -> int:
        """The estimate is rough and a run stops at the limit, so only hopeless ones are refused."""
        return max(cost.shots // 10, 2 * self._circuits * _START_SHOTS)

    def _new_stage(self, time: float, rng: np.random.Generator) -> Stage:
        shape = self._circuits, len(self.box.qubits)
        inputs, axes = rng.integers(1, 4, (2, *shape))
        if not time:
            axes = inputs
        elif len(heavy := self._codes[weights(self._codes) > 2]):
            # Random settings rarely see a heavy term, so every other one is aimed at one: it turns
            # a single qubit from its input axis to its measured axis, and keeps the rest.
            for row, codes in zip(range(0, shape[0], 2), rng.permutation(heavy), strict=False):
                on = np.flatnonzero(codes)
                inputs[row, on] = axes[row, on] = codes[on]
                turned = rng.choice(on)
                others = [code for code in (1, 2, 3) if code != codes[turned]]
                inputs[row, turned], axes[row, turned] = rng.permutation(others)
        empty = np.zeros((shape[0], 2 ** shape[1]), np.int64)
        return Stage(time * self._bound, inputs, rng.integers(2, size=shape), axes, empty)

    def _jobs(self, stage: Stage, shots: int) -> list[Job]:
        qubits = self.box.qubits
        evolution = self.box.evolve(
            round(stage.tau / (self._first_time * self._bound)) * self._first_time
        )
        layers = zip(stage.inputs, stage.minus, stage.axes, strict=True)
        return [
            Job(
                assemble(
                    eigenstate_layer(i, m, qubits),
                    evolution,
                    readout_layer(a, qubits),
                    measure=qubits,
                ),
                shots,
            )
            for i, m, a in layers
        ]

    def _hardest_circuit(self) -> cirq.Circuit:
        stage = self._new_stage(self._times(_PLANNED_TIMES)[-1], np.random.default_rng(0))
        return self._jobs(stage, 1)[0].circuit

    def _measure(self, orders: list[tuple[Stage, int]]) -> Rounds[None]:
        """Adds so many shots to each circuit of each stage."""
        histograms = yield [job for stage, shots in orders for job in self._jobs(stage, shots)]
        rows = (row for stage, _ in orders for row in stage.counts)
        for row, counts in zip(rows, histograms, strict=True):
            row[counts.numbers] += counts.frequencies

    def _target(self, fitted: QuenchFit) -> float:
        """The deviation at which a bar is epsilon. More shots do not mend a gross misfit."""
        widening = math.sqrt(np.clip(fitted.dispersion, 1, 2))
        return self.epsilon / self._bound / self._deviations / widening

    def _is_precise(self, fitted: QuenchFit) -> bool:
        return bool(fitted.deviations().max() <= self._target(fitted))

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        model = model_for(self._codes)
        stages, parameters = [self._new_stage(0, rng)], model.start()
        yield from self._measure([(stages[0], _START_SHOTS)])

        def shots_left() -> int:
            """For each circuit of one stage."""
            return (self._shot_limit - sum(int(s.counts.sum()) for s in stages)) // self._circuits

        for time in self._times(_MAX_TIMES):
            stages.append(self._new_stage(time, rng))
            yield from self._measure([(stages[-1], _START_SHOTS)])
            fitted = fit(model, stages, parameters)
            parameters, tau = fitted.point.parameters, stages[-1].tau
            if (
                self._is_precise(fitted)
                or tau * np.ptp(fitted.point.energies) / 2 > _USEFUL_PHASE
                or (tau * model.decay_rate(parameters) > model.useful_decay and len(stages) > 3)
                or shots_left() < _START_SHOTS
            ):
                break

        while not self._is_precise(fitted):
            shots = np.array([stage.counts[0].sum() for stage in stages], float)
            wanted = np.ceil(
                fitted.allocate(shots, 0.98 * self._target(fitted), _MAX_BOOST * shots.sum())
            )
            # A limit scales the round down, so that a journal can top it up when it is raised.
            added = (wanted * min(1, shots_left() / wanted.sum())).astype(int)
            if not added[wanted > 0].all():
                break
            yield from self._measure([(s, int(n)) for s, n in zip(stages, added, strict=True) if n])
            fitted = fit(model, stages, fitted.point.parameters)
        return self._report(model, fitted)

    def _report(self, model: QuenchModel, fitted: QuenchFit) -> LearnerResult:
        parameters, labels = fitted.point.parameters, to_labels(self._codes)
        errors = (
            self._deviations
            * math.sqrt(max(fitted.dispersion, 1))
            * fitted.deviations()
            * self._bound
        )
        warnings = []
        if fitted.p_value < _MISFIT_P_VALUE:
            warnings.append(
                f"The support cannot explain the counts (chi-square {fitted.dispersion:.3g} for "
                f"each degree of freedom, p = {fitted.p_value:.1g}). H has terms outside it, the "
                "norm bound is too small, or the noise is not of the fitted kind. Try a larger "
                "support."
            )
        if not self._is_precise(fitted):
            warnings.append(
                f"The error bars reached {errors.max():.2g}, not epsilon={self.epsilon:g}, within "
                f"{self._shot_limit:,} shots. Raise max_shots."
            )
        return self._result(
            dict(zip(labels, parameters[: len(labels)] * self._bound, strict=True)),
            dict(zip(labels, errors, strict=True)),
            warnings,
            reduced_chi_square=fitted.dispersion,
            p_value=fitted.p_value,
            readout_error=model.noise(parameters)[:, :2].mean(),
            decay_rate=model.decay_rate(parameters) * self._bound,
        )
