"""Learning a wide lattice, in shots that hardly depend on its size."""

import functools

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners.lattice._budget import Look
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._protocol import LatticeProtocol, Survey
from cirq_hamtest.learners.lattice._report import clear_strays, support_terms
from cirq_hamtest.learners.lattice._strays import fitted_strays, searched
from cirq_hamtest.paulis._local import LocalPaulis, usual_strays
from cirq_hamtest.results._lattice_results import LatticeResult, listed

# The learner names a stray only if chance would make one as clear this rarely.
_FALSE_STRAY = 1e-3


@attrs.frozen(slots=False, eq=False)
class LatticeLearner(LatticeProtocol[LatticeResult]):
    """Learns every term of a lattice to within epsilon, with no ancilla and no entangling gate.

    It evolves product states for about 1.4 / local_bound, and fits each qubit's outcomes with its
    own Heisenberg series. Every shot informs every site, so the shots grow as
    log(terms) (local_bound / epsilon)^2, and not with the lattice's norm. Readout error, decay and
    a time offset are fitted too. Shots are added until every error bar is at most epsilon.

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
        return Look(estimate, strays, self._terms, excess, estimate.offset_shares[:allowed])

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

    def _imprecision(self, survey: Survey) -> str:
        widest = survey.look.excess.max() * self.epsilon
        reached = f"The error bars reached {widest:.3g}, not epsilon={self.epsilon:g}"
        if survey.is_limited:
            return f"{reached}, within {self._shot_limit:,} shots. Raise max_shots."
        return f"{reached}: {self._blindness(survey)}"
