"""The rounds of a lattice protocol: an opening, and then shots until the fit is fine enough."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.boxes._box import Box
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.execution._circuits import quench_circuits
from cirq_hamtest.execution._rounds import Check, Job, Rounds
from cirq_hamtest.learners.lattice import _design
from cirq_hamtest.learners.lattice._assumptions import is_hopeless, least_decay_rate
from cirq_hamtest.learners.lattice._budget import LEAST_SHOTS, CircuitSet, LatticeBudget, Look
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._stages import first_fit, fit_lattice, start_from
from cirq_hamtest.learners.lattice._times import useful_phase
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._local import LocalPaulis

# After each look at a fit that is too coarse, shots aim at errors this much smaller than needed.
_MARGINS = 1.04, 1.06, 1.12, 1.3
MAX_LOOKS = len(_MARGINS) + 1
# A look that asks for more than this many times the shots so far has met a term that it cannot see.
_MAX_GROWTH = 30


@attrs.frozen(eq=False)
class _Aim:
    """What is known when circuits are drawn.

    Attributes:
        rates: How well a circuit should show each of the terms.
        phases: How far each qubit turns about Z in the shortest pulse, if that was measured.
    """

    fields: np.ndarray
    terms: LocalPaulis
    rates: np.ndarray | float = 0.0
    phases: np.ndarray | None = None


@attrs.frozen(eq=False, kw_only=True)
class LatticeRounds:
    """Draws the circuits, and fits their counts. Tables have times in units of 1 / local_bound.

    Attributes:
        watched: The terms that the first circuits at the long time are aimed at.
        look: What the protocol makes of a fit.
    """

    box: Box
    budget: LatticeBudget
    watched: LocalPaulis
    shot_limit: int
    look: Callable[[LatticeFit], Look]

    def sharpened(self, rng: np.random.Generator) -> Rounds[tuple[LatticeFit, Look, bool]]:
        """Adds circuits until the protocol is content.

        Returns:
            The fit of the opening alone, the last look, and whether max_shots stopped it.
        """
        budget, times, terms = self.budget, self.budget.times, self.budget.terms
        aim = _Aim(np.zeros((terms.num_qubits, 3)), terms)
        table = yield from self._measured(budget.opening, aim, rng)
        phases = _design.ramsey_phases(table) if budget.fits_spam else None
        rough = first_fit(terms, table, times.offset_phase, phases)
        # With ramps, its scale is only a guess.
        if is_hopeless(rough) and not times.min_time:
            return rough, Look.in_vain(rough), False
        start = start_from(rough, times.offset_phase)
        aim = _Aim(_design.fields_of(terms, start[TERMS]), self.watched, phases=phases)
        phase = useful_phase(times.phase, aim.fields, budget.weight, least_decay_rate(rough))
        time = times.long(phase)
        batches, is_limited = self._affordable(budget.second_round(time), table)
        for margin in (*_MARGINS, None):
            more = yield from self._measured(batches, aim, rng)
            table = CountsTable.joined([table, more])
            estimate = fit_lattice(terms, table, start, times.reach_phase)
            look = Look.in_vain(estimate) if is_hopeless(estimate) else self.look(estimate)
            is_worth_more = 1 < look.excess.max() ** 2 <= _MAX_GROWTH
            if not is_worth_more or look.estimate.goodness.is_poor or is_limited or margin is None:
                break
            terms, start = look.estimate.model.terms, look.estimate.next_start
            batches, rates = budget.further(look, time, margin)
            batches, is_limited = self._affordable(batches, table)
            if min(batch.shots for batch in batches) < LEAST_SHOTS // 10:
                break
            aim = _Aim(_design.fields_of(terms, start[TERMS]), look.watched, rates, phases)
        return rough, look, is_limited

    def held_out(self, rng: np.random.Generator) -> Rounds[CountsTable | None]:
        """Counts at other times, which are not fitted."""
        batches, no_fields = self.budget.checks, np.zeros((len(self.box.qubits), 3))
        if not batches:
            return None
        parts = [
            _design.Designer(no_fields, self._phase(batch)).random(batch.circuits, rng)
            for batch in batches
        ]
        jobs = self._jobs(parts, batches)
        counts = yield Check("other times", "whether local_bound holds, and ramps", jobs)
        return CountsTable(Settings.joined(parts), tuple(counts)) if counts else None

    def _measured(
        self, batches: Sequence[CircuitSet], aim: _Aim, rng: np.random.Generator
    ) -> Rounds[CountsTable]:
        parts = [self._settings(batch, aim, rng) for batch in batches]
        counts = yield self._jobs(parts, batches)
        return CountsTable(Settings.joined(parts), tuple(counts))

    def _phase(self, batch: CircuitSet) -> float:
        return batch.time * self.budget.times.bound

    def _settings(self, batch: CircuitSet, aim: _Aim, rng: np.random.Generator) -> Settings:
        size, time = len(self.box.qubits), self._phase(batch)
        if not time:
            return _design.reference_settings(size, rng)
        if batch.is_ramsey:
            return _design.ramsey_settings(size, time, batch.circuits, aim.phases, rng)
        designer = _design.Designer(aim.fields, time)
        if size == 1 and self.budget.fits_spam:
            # Aimed circuits would leave no qubit to be read along its state, which shows decay.
            return designer.random(batch.circuits, rng)
        # Rounded, so that a resumed run draws the same circuits on any machine.
        wanted = np.round(aim.rates * batch.circuits)
        return designer.aimed(aim.terms, wanted, batch.circuits, rng)

    def _jobs(self, parts: Sequence[Settings], batches: Sequence[CircuitSet]) -> list[Job]:
        return [
            Job(circuit, batch.shots)
            for settings, batch in zip(parts, batches, strict=True)
            for circuit in quench_circuits(settings, self.box.evolve(batch.time), self.box.qubits)
        ]

    def _affordable(
        self, batches: list[CircuitSet], table: CountsTable
    ) -> tuple[list[CircuitSet], bool]:
        """A limit scales a round down, so that a journal can top it up when the limit is raised."""
        share = (self.shot_limit - table.shots) / sum(batch.total for batch in batches)
        if share >= 1:
            return batches, False
        return [attrs.evolve(b, shots=math.floor(share * b.shots)) for b in batches], True
