"""What the learner and the tester of lattices share: their circuits, their fit and their checks."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import ClassVar, Self, TypeVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.lattice import _design
from cirq_hamtest.analysis.dynamics.lattice._budget import LEAST_SHOTS, Batch, Budget, Look
from cirq_hamtest.analysis.dynamics.lattice._clock import MAX_FIRST_PHASE, Clock, useful_phase
from cirq_hamtest.analysis.dynamics.lattice._doubts import (
    Doubt,
    Symptoms,
    is_hopeless,
    least_decay_rate,
)
from cirq_hamtest.analysis.dynamics.lattice._estimate import (
    Estimate,
    estimated,
    first_estimate,
    start_from,
)
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis
from cirq_hamtest.analysis.dynamics.lattice._model import MAX_DEGREE
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.execution._box_protocol import BoxProtocol
from cirq_hamtest.execution._circuits import quench_circuits
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Check, Job, Rounds
from cirq_hamtest.paulis._labels import short_label
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)

# Terms, and six nuisances a qubit. The fit holds a few square matrices of this size.
MAX_PARAMETERS = 6_000
MAX_CANDIDATES = 500_000
# After each look at a fit that is too coarse, shots aim at errors this much smaller than needed.
_MARGINS = 1.04, 1.06, 1.12, 1.3
MAX_LOOKS = len(_MARGINS) + 1
# A look that asks for more than this many times the shots so far has met a term that it cannot see.
_MAX_GROWTH = 30


@attrs.frozen(eq=False)
class Survey:
    """The last look, and what the checks made of it."""

    look: Look
    doubt: Doubt | None
    diagnostics: dict[str, float]
    is_limited: bool


@attrs.frozen(eq=False)
class _Aim:
    """The fields as far as they are known, and how well a circuit should show each term."""

    fields: np.ndarray
    terms: LocalPaulis
    rates: np.ndarray | float = 0.0


@attrs.frozen(slots=False, eq=False)
class LatticeProtocol(BoxProtocol[R]):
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
        self.box.evolve(self._clock.short)

    @property
    @abc.abstractmethod
    def _watched(self) -> LocalPaulis:
        """The terms that the first circuits are aimed at."""

    @property
    @abc.abstractmethod
    def _wanted_deviation(self) -> float:
        """Of each of those, in the user's units."""

    @abc.abstractmethod
    def _look(self, estimate: Estimate) -> Look: ...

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
        clock, name = self._clock, type(self).__name__
        if (clock.short - clock.lag) * self._bound > MAX_FIRST_PHASE * (1 + 1e-9):
            longest = MAX_FIRST_PHASE / self._bound * (2 if clock.min_time else 1)
            raise ValueError(
                f"The box's shortest time ({clock.short:g}, from min_time and time_step) is too "
                f"long at local_bound={self._bound:g}: {name} needs at most {longest:.3g}. Shorten "
                "the ramps, weaken H, or give a tighter local_bound."
            )
        if not 1.2 * clock.short <= clock.long(clock.phase) <= clock.max_time * (1 + 1e-9):
            raise ValueError(
                f"max_time is {self.max_time:g}, which leaves no room for two different times from "
                f"the box's shortest, {clock.short:g}. Raise it."
            )

    @functools.cached_property
    def _terms(self) -> LocalPaulis:
        return LocalPaulis.of_codes(self.support.codes(self.box.qubits))

    @functools.cached_property
    def _clock(self) -> Clock:
        return Clock(
            bound=self._bound,
            step=self.box.time_step or 0.0,
            min_time=self.box.min_time or 0.0,
            max_time=self.max_time or math.inf,
            is_chain=self._terms.degree <= 2,
        )

    @property
    def _simulator(self) -> str:
        return "lattice"

    @functools.cached_property
    def _budget(self) -> Budget:
        return Budget(
            clock=self._clock,
            terms=self._terms,
            weight=int(self._watched.weights.max()),
            deviation=_checks.significant(self._wanted_deviation / self._bound, 10),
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

    def _jobs(self, settings: Settings, batch: Batch) -> list[Job]:
        circuits = quench_circuits(settings, self.box.evolve(batch.time), self.box.qubits)
        return [Job(circuit, batch.shots) for circuit in circuits]

    def _settings(self, batch: Batch, aim: _Aim, rng: np.random.Generator) -> Settings:
        """Times are in units of 1 / local_bound."""
        if not batch.time:
            return _design.reference_settings(len(self.box.qubits), rng)
        designer = _design.Designer(aim.fields, batch.time * self._bound)
        # Rounded, so that a resumed run draws the same circuits on any machine.
        return designer.aimed(aim.terms, np.round(aim.rates * batch.circuits), batch.circuits, rng)

    def _measured(
        self, batches: Sequence[Batch], aim: _Aim, rng: np.random.Generator
    ) -> Rounds[CountsTable]:
        parts = [self._settings(batch, aim, rng) for batch in batches]
        counts = yield [job for jobs in map(self._jobs, parts, batches) for job in jobs]
        return CountsTable(Settings.joined(parts), tuple(counts))

    def _survey(self, rng: np.random.Generator) -> Rounds[Survey]:
        main_rng, check_rng = rng.spawn(2)
        look, is_limited = yield from self._sharpened(main_rng)
        estimate = look.estimate
        held_out = yield from self._held_out(check_rng)
        symptoms = Symptoms.of(estimate, held_out)
        where = f" (chi-square {estimate.goodness.dispersion:.3g} for each degree of freedom"
        misfits = [self.box.qubits[site] for site in estimate.misfit_sites]
        where += f"; worst on {_checks.listing(misfits)})" if misfits else ")"
        doubt = symptoms.doubt(self._bound, self._assumed_bound, bool(self.box.min_time), where)
        values = estimate.values
        diagnostics = {
            "reduced_chi_square": estimate.goodness.dispersion,
            "p_value": estimate.goodness.p_value,
            "readout_error": max(float(np.mean([values[FLIPS_UP], values[FLIPS_DOWN]])), 0.0),
            "decay_rate": symptoms.decay_rate * self._bound,
            "time_offset": float(values[OFFSET][0]) / self._bound,
            "truncation_error": float(estimate.truncation_errors().max()) * self._bound,
        }
        return Survey(look, doubt, diagnostics, is_limited)

    def _sharpened(self, rng: np.random.Generator) -> Rounds[tuple[Look, bool]]:
        """Adds circuits until the protocol is content. Also says whether max_shots stopped it."""
        clock, terms = self._clock, self._terms
        aim = _Aim(np.zeros((terms.num_qubits, 3)), terms)
        table = yield from self._measured(self._budget.opening, aim, rng)
        offset = -clock.lag * self._bound
        rough = first_estimate(terms, table, offset)
        # With ramps, its scale is only a guess.
        if is_hopeless(rough) and not clock.min_time:
            return Look.in_vain(rough), False
        start = start_from(rough, offset)
        aim = _Aim(_design.fields_of(terms, start[TERMS]), self._watched)
        phase = useful_phase(clock.phase, aim.fields, self._budget.weight, least_decay_rate(rough))
        first = attrs.evolve(self._budget.long, time=clock.long(phase))
        batches, is_limited = self._affordable([first], table)
        for margin in (*_MARGINS, None):
            more = yield from self._measured(batches, aim, rng)
            table = CountsTable.joined([table, more])
            estimate = estimated(terms, table, start, 0.95 * clock.short * self._bound)
            look = Look.in_vain(estimate) if is_hopeless(estimate) else self._look(estimate)
            is_worth_more = 1 < look.excess.max() ** 2 <= _MAX_GROWTH and not look.estimate.is_poor
            if not is_worth_more or is_limited or margin is None:
                break
            terms, start = look.estimate.model.terms, look.estimate.anchor
            batches, rates = self._budget.further(look, first.time, margin)
            batches, is_limited = self._affordable(batches, table)
            if min(batch.shots for batch in batches) < LEAST_SHOTS // 10:
                break
            aim = _Aim(_design.fields_of(terms, start[TERMS]), look.watched, rates)
        return look, is_limited

    def _affordable(self, batches: list[Batch], table: CountsTable) -> tuple[list[Batch], bool]:
        """A limit scales a round down, so that a journal can top it up when the limit is raised."""
        share = (self._shot_limit - table.shots) / sum(batch.total for batch in batches)
        if share >= 1:
            return batches, False
        return [attrs.evolve(b, shots=math.floor(share * b.shots)) for b in batches], True

    def _blindness(self, survey: Survey) -> str:
        """Why more shots were not worth taking."""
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
