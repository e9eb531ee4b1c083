"""What the learner and the tester of lattices share: their circuits, their fit and their checks."""

import abc
import functools
import math
from typing import Any, ClassVar, Self, TypeVar, cast

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.boxes._units import units_advice
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.diagnostics._diagnosed_protocol import DiagnosedProtocol
from cirq_hamtest.execution._box_protocol import NARROW_QUBITS
from cirq_hamtest.execution._circuits import quench_circuits
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners.lattice._assumptions import AssumptionCheck, Objection, is_hopeless
from cirq_hamtest.learners.lattice._budget import LatticeBudget, Look
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._model import MAX_DEGREE
from cirq_hamtest.learners.lattice._refit import (
    cause_quantile,
    is_better,
    is_moved_by_spam,
    is_strained,
    searched_afresh,
    without,
)
from cirq_hamtest.learners.lattice._report import clear_strays, diagnostics
from cirq_hamtest.learners.lattice._rounds import LatticeRounds
from cirq_hamtest.learners.lattice._strays import fitted_strays
from cirq_hamtest.learners.lattice._times import MAX_FIRST_PHASE, LatticeTimes
from cirq_hamtest.paulis._labels import short_label
from cirq_hamtest.paulis._local import LocalPaulis, usual_strays
from cirq_hamtest.paulis._sites import Z
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.results._lattice_results import LatticeResult, LatticeTestResult, listed
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)

# Terms, and six nuisances a qubit. The fit holds a few square matrices of this size.
MAX_PARAMETERS = 6_000
# All two-qubit terms of 330 qubits, whose test takes minutes.
MAX_CANDIDATES = 500_000
# In a journal's description. Releases that fitted no rotations or preparation error lack it.
_SPAM_KEY = "fits_spam"
_BEGUN_WITHOUT_SPAM = (
    "The journal was begun by a release whose circuits cannot tell the terms from rotations at the "
    "ends of a pulse, preparation error or quasi-static detuning. The counts show that one of "
    "those moves the terms past their error bars. Run again with a new journal."
)
# Below this p-value of terms that are the same at all times, the check for Trotter error follows.
_CONSTANT_TERMS, _SUSPECT_P_VALUE = "constant_terms_p_value", 0.01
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

    _fits_spam: bool = attrs.field(default=True, init=False, repr=False)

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

    @property
    @abc.abstractmethod
    def _stray_quantile(self) -> float:
        """The standard errors from which one of those is listed."""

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
                + units_advice(self.box, "local_bound")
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
        """An ignored time passes for a long offset, and Trotter error for terms that change."""
        fit = result.fit if isinstance(result, LatticeTestResult) else result
        figures = cast(LatticeResult, fit).diagnostics
        is_changing = figures.get(_CONSTANT_TERMS, 1.0) < _SUSPECT_P_VALUE
        is_late = figures["time_offset"] > self._times.short / 2
        return super()._is_suspect(result) or is_changing or is_late

    @functools.cached_property
    def _budget(self) -> LatticeBudget:
        watched = self._watched
        return LatticeBudget(
            times=self._times,
            terms=self._terms,
            weight=int(watched.weights.max()),
            standard_error=_checks.significant(self._wanted_error / self._bound, 10),
            learns_fields=bool(np.any((watched.weights == 1) & (watched.letters[:, 0] == Z))),
            fits_spam=self._fits_spam,
        )

    def cost(self) -> Cost:
        """An estimate, checks included. A run adds shots if some terms are hard to see."""
        budget = self._budget
        return (
            budget.cost([*budget.opening, *budget.second_round(budget.long.time)])
            + self._checks_cost()
        )

    def _checks_cost(self) -> Cost:
        return self._budget.cost(self._budget.checks if self.checks else [])

    def _least_shots(self, cost: Cost) -> int:
        """A run stops at the limit, so only one that cannot come near epsilon is refused."""
        return 2 * sum(batch.total for batch in self._budget.opening if not batch.is_ramsey)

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
                shortened = self._evolved(
                    self._fits_spam, max_time=0.8 * shortened._budget.long.time
                )
            except ValueError:
                return self
            if shortened._budget.long.time < self._budget.long.time / 1_000:
                return self
        return shortened

    def _description(self) -> dict[str, Any]:
        fields = super()._description()
        fits_spam = fields.pop("_fits_spam")
        return {**fields, _SPAM_KEY: True} if fits_spam else fields

    def _as_begun(self, description: dict[str, Any]) -> Self:
        """A journal knows circuits only by their digests, so the plan that drew them must go on."""
        return self if _SPAM_KEY in description else self._evolved(fits_spam=False)

    def _evolved(self, fits_spam: bool, **changes: Any) -> Self:
        other = attrs.evolve(self, **changes)
        object.__setattr__(other, "_fits_spam", fits_spam)
        return other

    def _survey(self, rng: np.random.Generator) -> Rounds[Survey]:
        main_rng, check_rng = rng.spawn(2)
        rounds = LatticeRounds(
            box=self.box,
            budget=self._budget,
            watched=self._watched,
            shot_limit=self._shot_limit,
            look=self._look,
        )
        rough, look, is_limited = yield from rounds.sharpened(main_rng)
        held_out = (yield from rounds.held_out(check_rng)) if self.checks else None
        survey = self._checked(look, rough, held_out, is_limited)
        # This follows the last round, so that it has no say in which circuits a journal holds.
        is_doubtful = survey.objection or is_strained(look.estimate, self._times)
        refit = self._refit(look.estimate, rough) if is_doubtful else None
        if refit is None:
            return survey
        strays = fitted_strays(refit, len(self._terms))
        is_candidate = strays.paulis.is_among(self._candidates)
        others = clear_strays(strays[~is_candidate], cause_quantile(self._suspects), self._bound)
        if others and self._assumptions(refit, rough, held_out).has_end_gates():
            return survey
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

    def _assumptions(
        self, estimate: LatticeFit, rough: LatticeFit, held_out: CountsTable | None
    ) -> AssumptionCheck:
        goodness = estimate.goodness
        where = f" (chi-square {goodness.reduced_chi_square:.3g} for each degree of freedom"
        misfits = [self.box.qubits[site] for site in goodness.poor_marginals]
        where += f"; worst on {_checks.listing(misfits)})" if misfits else ")"
        return AssumptionCheck(
            estimate=estimate,
            rough=rough,
            held_out=held_out,
            times=self._times,
            local_bound=self._assumed_bound,
            is_additive=self.box.is_additive,
            stray_quantile=self._stray_quantile,
            where=where,
        )

    def _checked(
        self, look: Look, rough: LatticeFit, held_out: CountsTable | None, is_limited: bool
    ) -> Survey:
        check = self._assumptions(look.estimate, rough, held_out)
        objection, figures = check.objection(), diagnostics(look.estimate, self._bound)
        if check.ramp_test:
            figures[_CONSTANT_TERMS] = check.ramp_test.p_value
        if not (self._fits_spam or is_hopeless(look.estimate)) and is_moved_by_spam(look.estimate):
            other = f" Or else: {objection.message}" if objection else ""
            objection = Objection(_BEGUN_WITHOUT_SPAM + other)
        return Survey(look, objection, figures, is_limited)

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
            cause = "or cannot tell it from other terms or from preparation error"
        return f"the circuits barely see {short_label(label)}, {cause}. Raise epsilon."
