"""What the learner and the tester of lattices share: their circuits, their fit and their checks."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import ClassVar, Self, TypeVar, cast

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.diagnostics._diagnosed_protocol import DiagnosedProtocol
from cirq_hamtest.execution._box_protocol import NARROW_QUBITS
from cirq_hamtest.execution._circuits import quench_circuits
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Check, Job, Rounds
from cirq_hamtest.learners.lattice import _design
from cirq_hamtest.learners.lattice._assumptions import (
    AssumptionCheck,
    Objection,
    is_hopeless,
    least_decay_rate,
    mean_decay_rate,
)
from cirq_hamtest.learners.lattice._budget import LEAST_SHOTS, CircuitSet, LatticeBudget, Look
from cirq_hamtest.learners.lattice._fit import LatticeFit, first_fit, fit_lattice, start_from
from cirq_hamtest.learners.lattice._model import MAX_DEGREE
from cirq_hamtest.learners.lattice._refit import (
    cause_quantile,
    is_better,
    is_strained,
    searched_afresh,
    without,
)
from cirq_hamtest.learners.lattice._report import clear_strays
from cirq_hamtest.learners.lattice._strays import fitted_strays
from cirq_hamtest.learners.lattice._times import MAX_FIRST_PHASE, LatticeTimes, useful_phase
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import mean_readout_error
from cirq_hamtest.paulis._labels import short_label
from cirq_hamtest.paulis._local import LocalPaulis, usual_strays
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.results._lattice_results import LatticeResult, LatticeTestResult, listed
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)

# Terms, and six nuisances a qubit. The fit holds a few square matrices of this size.
MAX_PARAMETERS = 6_000
# All two-qubit terms of 330 qubits, whose test takes minutes.
MAX_CANDIDATES = 500_000
# After each look at a fit that is too coarse, shots aim at errors this much smaller than needed.
_MARGINS = 1.04, 1.06, 1.12, 1.3
MAX_LOOKS = len(_MARGINS) + 1
# A look that asks for more than this many times the shots so far has met a term that it cannot see.
_MAX_GROWTH = 30
# Up to this phase of the short time, no term within the bound makes its fit hopeless.
_LINEAR_PHASE = 0.5


@attrs.frozen(eq=False)
class Survey:
    """The last look, and what the checks made of it.

    Attributes:
        is_refitted: Whether the look is at a fit that was made afresh after the last round.
    """

    look: Look
    objection: Objection | None
    diagnostics: dict[str, float]
    is_limited: bool
    is_refitted: bool = False


@attrs.frozen(eq=False)
class _Aim:
    """The fields as far as they are known, and how well a circuit should show each term."""

    fields: np.ndarray
    terms: LocalPaulis
    rates: np.ndarray | float = 0.0


@attrs.frozen(slots=False, eq=False)
class LatticeProtocol(DiagnosedProtocol[R]):
    """An experiment on a lattice, with product states, one evolution and product readout.

    Args:
        support: The terms that H is meant to have: `OnGraph`, `SupportedOn` or `KLocal`.
        max_time: No evolution is longer than this.
    """

    support: Support = attrs.field()
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

    _needed_bound: ClassVar[str] = "local_bound"
    _uses_any_counts: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        self._check_support()
        self._check_times()
        self.box.evolve(self._times.short)

    @property
    @abc.abstractmethod
    def _watched(self) -> LocalPaulis:
        """The terms that the first circuits are aimed at."""

    @property
    @abc.abstractmethod
    def _wanted_error(self) -> float:
        """The standard error of each of those, in the user's units."""

    @property
    def _candidates(self) -> LocalPaulis:
        """The terms outside the support that a result may list as strays."""
        return self._watched

    @abc.abstractmethod
    def _look(self, estimate: LatticeFit) -> Look: ...

    def _check_support(self) -> None:
        name, qubits = type(self).__name__, self.box.qubits
        if not isinstance(self.support, Support):
            raise TypeError(
                f"support is {self.support!r}, not a fixed set of Paulis. Pass OnGraph, "
                "SupportedOn or KLocal."
            )
        self.support.check(qubits)
        terms, most = self.support.size(qubits) - 1, max(MAX_PARAMETERS - 6 * len(qubits), 0)
        if not 0 < terms <= most:
            raise ValueError(
                f"The support has {terms:,} terms, and {name} fits 1 to {most:,} on {len(qubits)} "
                "qubits. Pass the lattice's graph as OnGraph, or take a smaller region."
            )
        if self._terms.degree > MAX_DEGREE:
            raise ValueError(
                f"The support couples one qubit to {self._terms.degree} others, and {name} follows "
                f"at most {MAX_DEGREE}. Pass the lattice's graph as OnGraph."
            )

    def _check_times(self) -> None:
        times, name = self._times, type(self).__name__
        if (times.short - times.lag) * self._bound > MAX_FIRST_PHASE * (1 + 1e-9):
            longest = MAX_FIRST_PHASE / self._bound * (2 if times.min_time else 1)
            raise ValueError(
                f"The box's shortest time ({times.short:g}, from min_time and time_step) is too "
                f"long at local_bound={self._bound:g}: {name} needs at most {longest:.3g}. Shorten "
                "the ramps, weaken H, or give a tighter local_bound."
            )
        if not 1.2 * times.short <= times.long(times.phase) <= times.max_time * (1 + 1e-9):
            raise ValueError(
                f"max_time is {self.max_time:g}, which leaves no room for two different times from "
                f"the box's shortest, {times.short:g}. Raise it."
            )

    @functools.cached_property
    def _terms(self) -> LocalPaulis:
        return LocalPaulis.of_codes(self.support.codes(self.box.qubits))

    @functools.cached_property
    def _times(self) -> LatticeTimes:
        return LatticeTimes(
            bound=self._bound,
            step=self.box.time_step or 0.0,
            min_time=self.box.min_time or 0.0,
            max_time=self.max_time or math.inf,
            is_chain=self._terms.degree <= 2,
        )

    @property
    def _simulator(self) -> str:
        return "lattice"

    @property
    def _longest_pulse(self) -> float:
        """A wide lattice cannot be simulated for longer than the protocol's own longest time."""
        is_narrow = len(self.box.qubits) <= NARROW_QUBITS
        return super()._longest_pulse if is_narrow else self._budget.long.time

    def _is_suspect(self, result: R) -> bool:
        """A pulse that ignores its time is fitted with an offset as long as the pulse itself."""
        fit = result.fit if isinstance(result, LatticeTestResult) else result
        offset = cast(LatticeResult, fit).diagnostics["time_offset"]
        return super()._is_suspect(result) or offset > self._times.short / 2

    @functools.cached_property
    def _budget(self) -> LatticeBudget:
        return LatticeBudget(
            times=self._times,
            terms=self._terms,
            weight=int(self._watched.weights.max()),
            standard_error=_checks.significant(self._wanted_error / self._bound, 10),
        )

    def cost(self) -> Cost:
        """An estimate, checks included. A run adds shots if some terms are hard to see."""
        budget = self._budget
        return budget.cost([*budget.opening, budget.long]) + self._checks_cost()

    def _checks_cost(self) -> Cost:
        return self._budget.cost(self._budget.checks if self.checks else [])

    def _least_shots(self, cost: Cost) -> int:
        """A run stops at the limit, so only one that cannot come near epsilon is refused."""
        return 2 * sum(batch.total for batch in self._budget.opening)

    def _circuit(self, time: float) -> cirq.Circuit:
        ones = np.ones((1, len(self.box.qubits)), int)
        settings = Settings(times=np.array([time]), inputs=ones, minus=ones, axes=ones)
        return quench_circuits(settings, self.box.evolve(time), self.box.qubits)[0]

    def _hardest_circuit(self) -> cirq.Circuit:
        return self._circuit(self._budget.long.time)

    def _shortened(self, is_too_long: IsTooLong) -> Self:
        shortened = self
        while is_too_long(shortened._hardest_circuit()):
            try:
                shortened = attrs.evolve(self, max_time=0.8 * shortened._budget.long.time)
            except ValueError:
                return self
            if shortened._budget.long.time < self._budget.long.time / 1_000:
                return self
        return shortened

    def _jobs(self, settings: Settings, batch: CircuitSet) -> list[Job]:
        circuits = quench_circuits(settings, self.box.evolve(batch.time), self.box.qubits)
        return [Job(circuit, batch.shots) for circuit in circuits]

    def _settings(self, batch: CircuitSet, aim: _Aim, rng: np.random.Generator) -> Settings:
        """Times are in units of 1 / local_bound."""
        if not batch.time:
            return _design.reference_settings(len(self.box.qubits), rng)
        designer = _design.Designer(aim.fields, batch.time * self._bound)
        # Rounded, so that a resumed run draws the same circuits on any machine.
        return designer.aimed(aim.terms, np.round(aim.rates * batch.circuits), batch.circuits, rng)

    def _measured(
        self, batches: Sequence[CircuitSet], aim: _Aim, rng: np.random.Generator
    ) -> Rounds[CountsTable]:
        parts = [self._settings(batch, aim, rng) for batch in batches]
        counts = yield [job for jobs in map(self._jobs, parts, batches) for job in jobs]
        return CountsTable(Settings.joined(parts), tuple(counts))

    def _survey(self, rng: np.random.Generator) -> Rounds[Survey]:
        main_rng, check_rng = rng.spawn(2)
        rough, look, is_limited = yield from self._sharpened(main_rng)
        held_out = yield from self._held_out(check_rng)
        survey = self._checked(look, rough, held_out, is_limited)
        # This follows the last round, so that it has no say in which circuits a journal holds.
        is_doubtful = survey.objection or is_strained(look.estimate, self._times)
        refit = self._refit(look.estimate, rough) if is_doubtful else None
        if refit is None:
            return survey
        strays = fitted_strays(refit, len(self._terms))
        is_candidate = strays.paulis.is_among(self._candidates)
        others = clear_strays(strays[~is_candidate], cause_quantile(self._suspects), self._bound)
        if others:
            message = (
                f"H has terms outside the support that are not candidates: {listed(others)}. They "
                "spoil the fit. Add them to the support, or to `among`."
            )
            return attrs.evolve(survey, objection=Objection(message))
        if not is_candidate.all():
            refit = without(refit, strays.paulis[~is_candidate])
        survey = self._checked(self._look(refit), rough, held_out, is_limited)
        return attrs.evolve(survey, is_refitted=True)

    @functools.cached_property
    def _suspects(self) -> LocalPaulis:
        """The candidates, and the usual strays, which can spoil a fit though nobody named them."""
        if 9 * math.comb(len(self.box.qubits), 2) > MAX_CANDIDATES:
            return self._candidates
        usual = usual_strays(self._terms)
        return LocalPaulis.joined([self._candidates, usual[~usual.is_among(self._candidates)]])

    def _refit(self, estimate: LatticeFit, rough: LatticeFit) -> LatticeFit | None:
        """A good fit of the same counts, if strays that this one missed or misjudged give one."""
        times = self._times
        is_linear = not times.min_time and times.short * self._bound <= _LINEAR_PHASE
        if (is_linear and is_hopeless(rough)) or not len(self._suspects):
            return None
        refit = searched_afresh(rough, estimate.table, self._suspects, times)
        return refit if is_better(refit, estimate, len(self._terms), self._suspects) else None

    def _checked(
        self, look: Look, rough: LatticeFit, held_out: CountsTable | None, is_limited: bool
    ) -> Survey:
        estimate, goodness = look.estimate, look.estimate.goodness
        where = f" (chi-square {goodness.reduced_chi_square:.3g} for each degree of freedom"
        misfits = [self.box.qubits[site] for site in goodness.poor_marginals]
        where += f"; worst on {_checks.listing(misfits)})" if misfits else ")"
        check = AssumptionCheck(
            estimate=estimate,
            rough=rough,
            held_out=held_out,
            unit=self._bound,
            local_bound=self._assumed_bound,
            has_min_time=bool(self.box.min_time),
            where=where,
        )
        values = estimate.values
        diagnostics = {
            "reduced_chi_square": goodness.reduced_chi_square,
            "p_value": goodness.p_value,
            "readout_error": max(mean_readout_error(values), 0.0),
            "decay_rate": mean_decay_rate(estimate) * self._bound,
            "time_offset": float(values[OFFSET][0]) / self._bound,
            "truncation_error": float(estimate.truncation_errors().max()) * self._bound,
        }
        return Survey(look, check.objection(), diagnostics, is_limited)

    def _sharpened(self, rng: np.random.Generator) -> Rounds[tuple[LatticeFit, Look, bool]]:
        """Adds circuits until the protocol is content.

        Returns:
            The fit of the short time alone, the last look, and whether max_shots stopped it.
        """
        times, terms = self._times, self._terms
        aim = _Aim(np.zeros((terms.num_qubits, 3)), terms)
        table = yield from self._measured(self._budget.opening, aim, rng)
        offset = times.offset_phase
        rough = first_fit(terms, table, offset)
        # With ramps, its scale is only a guess.
        if is_hopeless(rough) and not times.min_time:
            return rough, Look.in_vain(rough), False
        start = start_from(rough, offset)
        aim = _Aim(_design.fields_of(terms, start[TERMS]), self._watched)
        phase = useful_phase(times.phase, aim.fields, self._budget.weight, least_decay_rate(rough))
        first = attrs.evolve(self._budget.long, time=times.long(phase))
        batches, is_limited = self._affordable([first], table)
        for margin in (*_MARGINS, None):
            more = yield from self._measured(batches, aim, rng)
            table = CountsTable.joined([table, more])
            estimate = fit_lattice(terms, table, start, times.reach_phase)
            look = Look.in_vain(estimate) if is_hopeless(estimate) else self._look(estimate)
            is_worth_more = 1 < look.excess.max() ** 2 <= _MAX_GROWTH
            if not is_worth_more or look.estimate.goodness.is_poor or is_limited or margin is None:
                break
            terms, start = look.estimate.model.terms, look.estimate.anchor.values
            batches, rates = self._budget.further(look, first.time, margin)
            batches, is_limited = self._affordable(batches, table)
            if min(batch.shots for batch in batches) < LEAST_SHOTS // 10:
                break
            aim = _Aim(_design.fields_of(terms, start[TERMS]), look.watched, rates)
        return rough, look, is_limited

    def _affordable(
        self, batches: list[CircuitSet], table: CountsTable
    ) -> tuple[list[CircuitSet], bool]:
        """A limit scales a round down, so that a journal can top it up when the limit is raised."""
        share = (self._shot_limit - table.shots) / sum(batch.total for batch in batches)
        if share >= 1:
            return batches, False
        return [attrs.evolve(b, shots=math.floor(share * b.shots)) for b in batches], True

    def _blindness(self, survey: Survey) -> str:
        """Why more shots were not worth taking."""
        if survey.is_refitted:
            return (
                "terms outside the support spoiled the fit, and were found only after the run had "
                "stopped. Add them to the support, and run again."
            )
        look, rate = survey.look, survey.diagnostics["decay_rate"]
        (label,) = look.watched[np.argmax(look.excess, keepdims=True)].labels
        if rate * self._budget.long.time > 0.2:
            cause = f"as the qubits decay at a rate of {rate:.2g}"
        elif survey.diagnostics["readout_error"] > 0.2:
            cause = f"as readout errs {survey.diagnostics['readout_error']:.0%} of the time"
        else:
            cause = "or cannot tell it from other terms"
        return f"the circuits barely see {short_label(label)}, {cause}. Raise epsilon."

    def _held_out(self, rng: np.random.Generator) -> Rounds[CountsTable | None]:
        batches, size = self._budget.checks, len(self.box.qubits)
        if not batches or not self.checks:
            return None
        parts = [
            _design.Designer(np.zeros((size, 3)), batch.time * self._bound).random(
                batch.circuits, rng
            )
            for batch in batches
        ]
        jobs = [job for jobs in map(self._jobs, parts, batches) for job in jobs]
        counts = yield Check("other times", "whether local_bound holds, and ramps", jobs)
        return CountsTable(Settings.joined(parts), tuple(counts)) if counts else None
