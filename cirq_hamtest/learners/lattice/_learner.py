"""Learning a wide lattice, in shots that hardly depend on its size."""

import functools

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._additivity import CIRCUITS, LONGEST, AdditivityCheck
from cirq_hamtest.diagnostics._diagnosed_protocol import SUBJECT
from cirq_hamtest.execution._box_protocol import NARROW_QUBITS
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.learners.lattice._budget import CircuitSet, Look
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._protocol import LatticeProtocol, Survey
from cirq_hamtest.learners.lattice._report import clear_strays, frame_warnings, support_terms
from cirq_hamtest.learners.lattice._strays import fitted_strays, searched
from cirq_hamtest.paulis._local import LocalPaulis, usual_strays
from cirq_hamtest.results._lattice_results import LatticeResult, listed

# The learner names a stray only if chance would make one as clear this rarely.
_FALSE_STRAY = 1e-3
# For each circuit. The check's pulses are two or three times as long as the learner's, and a
# Trotter error turns the qubits in proportion to the square or the cube of that.
_GLANCE_SHOTS = 200


@attrs.frozen(slots=False, eq=False)
class LatticeLearner(LatticeProtocol[LatticeResult]):
    """Learns every term of a lattice to within epsilon, with no ancilla and no entangling gate.

    It evolves product states for about 1.4 / local_bound, and fits each qubit's outcomes with its
    own Heisenberg series. Every shot informs every site, so the shots grow as
    log(terms) (local_bound / epsilon)^2, and not with the lattice's norm. Shots are added until
    every error bar is at most epsilon.

    Each qubit's readout error, preparation error, decay and quasi-static detuning are fitted too,
    and so are a time offset and each qubit's Z rotation before and after the pulse. If ramps do
    more than that, the result warns of them: `HoppingLearner` is made for such a lattice.

    The error bars include the series' truncation error. Their coverage is measured, not proved. The
    result warns, and names the cause, if the box breaks an assumption or the fit is poor. If terms
    outside the support explain a poor fit, they are fitted too, and listed in `strays`.

    Args:
        support: The candidate terms: `OnGraph`, `SupportedOn` or `KLocal`.
        max_time: No evolution is longer than this.

    Raises:
        ValueError: The box has no `local_bound`, its shortest time is too long for that bound, or
            the support is too large or couples one qubit to more than 18.
    """

    @property
    def _watched(self) -> LocalPaulis:
        return self._terms

    @property
    def _quantile(self) -> float:
        return joint_quantile(self.delta, len(self._terms))

    @property
    def _wanted_error(self) -> float:
        return self.epsilon / self._quantile

    @functools.cached_property
    def _candidates(self) -> LocalPaulis:
        return usual_strays(self._terms)

    @property
    def _stray_quantile(self) -> float:
        return joint_quantile(_FALSE_STRAY, max(len(self._candidates), 1))

    def _look(self, estimate: LatticeFit) -> Look:
        allowed = len(self._terms)
        if estimate.goodness.is_poor:
            search = searched(estimate, allowed, self._candidates, self._stray_quantile)
            estimate = search.estimate
        excess = estimate.error_bars(self._quantile)[:allowed] * self._bound / self.epsilon
        strays = fitted_strays(estimate, allowed)
        return Look(estimate, strays, self._terms, excess, slice(allowed))

    def _rounds(self, rng: np.random.Generator) -> Rounds[LatticeResult]:
        survey = yield from self._survey(rng)
        look, objection = survey.look, survey.objection
        warnings, strays = [objection.message] if objection else [], []
        is_sound = not (objection and objection.is_grave)
        if len(look.strays.paulis) and is_sound:
            strays = clear_strays(look.strays, self._stray_quantile, self._bound)
        if strays:
            warnings.append(
                f"H has terms outside the support: {listed(strays)}. They were fitted too, and are "
                "in result.strays. Add them to the support."
            )
        if is_sound:
            warnings += frame_warnings(look.estimate, trusts_support=True)
        if look.excess.max() > 1 and is_sound:
            warnings.append(self._imprecision(survey))
        return support_terms(
            look.estimate,
            len(self._terms),
            qubits=self.box.qubits,
            unit=self._bound,
            delta=self.delta,
            strays=strays,
            diagnostics=survey.diagnostics,
            warnings=warnings,
        )

    @property
    def _glances_at_additivity(self) -> bool:
        """Only a narrow box is given pulses long enough, and ramps never add up."""
        is_narrow = len(self.box.qubits) <= NARROW_QUBITS
        return bool(self._pulse_units) and is_narrow and not self.box.min_time and self._fits_spam

    def _checks_cost(self) -> Cost:
        cost = super()._checks_cost()
        if not self._glances_at_additivity:
            return cost
        glance = CircuitSet(LONGEST * self._pulse_units[0], CIRCUITS, _GLANCE_SHOTS)
        return cost + self._budget.cost([glance])

    def _all_rounds(self, rng: np.random.Generator) -> Rounds[LatticeResult]:
        """Terms can absorb a Trotter error and fit well, so a few shots always look for one."""
        result = yield from super()._all_rounds(rng)
        if self._is_suspect(result) or not self._glances_at_additivity:
            return result
        check = AdditivityCheck.drawn(self.box.qubits, self._pulse, self._pulse_units, rng)
        found = yield from as_check("additivity", SUBJECT, check.run(_GLANCE_SHOTS))
        return self._blamed(result, found, self._budget.long.time) if found else result

    def _imprecision(self, survey: Survey) -> str:
        widest = survey.look.excess.max() * self.epsilon
        reached = f"The error bars reached {widest:.3g}, not epsilon={self.epsilon:g}"
        if survey.is_limited:
            return f"{reached}, within {self._shot_limit:,} shots. Raise max_shots."
        return f"{reached}: {self._blindness(survey)}"
