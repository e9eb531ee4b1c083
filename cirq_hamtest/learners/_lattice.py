"""Learning a wide lattice, in shots that hardly depend on its size."""

import functools

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics.lattice._budget import Look
from cirq_hamtest.analysis.dynamics.lattice._estimate import Estimate
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis, usual_strays
from cirq_hamtest.analysis.dynamics.lattice._strays import fitted_strays, searched
from cirq_hamtest.execution._lattice_protocol import LatticeProtocol, Survey
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.results.lattice._reports import clear_strays, joint_deviations, support_terms
from cirq_hamtest.results.lattice._results import LatticeResult, listed

# The learner names a stray only if chance would make one as clear this rarely.
_FALSE_STRAY = 1e-3


@attrs.frozen(slots=False, eq=False)
class LatticeLearner(LatticeProtocol[LatticeResult]):
    """Learns every term of a lattice to within epsilon, with no ancilla and no entangling gate.

    It evolves product states for about 1.4 / local_bound, and fits each qubit's outcomes with its
    own Heisenberg series. Every shot informs every site, so the shots grow as
    log(terms) (local_bound / epsilon)^2, and not with the lattice's norm. Readout error, decay and
    a time offset are fitted too. Shots are added until every error bar is at most epsilon.

    The bars include the series' truncation error. Their coverage is measured, not proved. The
    result warns, and names the cause, if the box breaks its promises or the fit is poor. If terms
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
    def _deviations(self) -> float:
        return joint_deviations(self.delta, len(self._terms))

    @property
    def _wanted_deviation(self) -> float:
        return self.epsilon / self._deviations

    @functools.cached_property
    def _candidates(self) -> LocalPaulis:
        return usual_strays(self._terms)

    @property
    def _stray_deviations(self) -> float:
        return joint_deviations(_FALSE_STRAY, max(len(self._candidates), 1))

    def _look(self, estimate: Estimate) -> Look:
        allowed = len(self._terms)
        if estimate.is_poor:
            search = searched(estimate, allowed, self._candidates, self._stray_deviations)
            estimate = search.estimate
        excess = estimate.error_bars(self._deviations)[:allowed] * self._bound / self.epsilon
        strays = fitted_strays(estimate, allowed)
        return Look(estimate, strays, self._terms, excess, estimate.offset_shares[:allowed])

    def _rounds(self, rng: np.random.Generator) -> Rounds[LatticeResult]:
        survey = yield from self._survey(rng)
        look, doubt = survey.look, survey.doubt
        warnings, strays = [doubt.message] if doubt else [], []
        is_sound = not (doubt and doubt.is_grave)
        if len(look.strays.candidates) and is_sound:
            strays = clear_strays(look.strays, self._stray_deviations, self._bound)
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
