"""Testing a wide lattice for stray terms."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import joint_quantile, normal_quantile
from cirq_hamtest.analysis.verdicts._findings import Ruling, Verdict, choose
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners.lattice._budget import Look
from cirq_hamtest.learners.lattice._candidates import Candidates
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._protocol import MAX_CANDIDATES, LatticeProtocol, Survey
from cirq_hamtest.learners.lattice._report import clear_strays, frame_warnings, support_terms
from cirq_hamtest.learners.lattice._rounds import MAX_LOOKS
from cirq_hamtest.learners.lattice._strays import searched
from cirq_hamtest.paulis._local import LocalPaulis, usual_strays
from cirq_hamtest.properties._supports import Property, Support, SupportedOn
from cirq_hamtest.results._lattice_results import LatticeFinding, LatticeTestResult

_USUAL = (
    "every term on one or two qubits, and every term on three that the support's graph connects"
)
# A candidate's derivatives come from a pruned series, and may understate it by this factor.
_UNDERSTATEMENT = 1.05


def _as_support(among: Any) -> Any:
    return among if among is None or isinstance(among, Property) else SupportedOn(among)


@attrs.frozen(slots=False, eq=False)
class LatticeTester(LatticeProtocol[LatticeTestResult]):
    """Decides whether a lattice has a stray term, with no ancilla and no entangling gate.

    The distance is the largest coefficient outside the support, among some candidates. It fits
    the support as `LatticeLearner` does, estimates every candidate from what is left over, and fits
    again with those that stand out. "Close" holds for the worst-seen candidate too; "far" names
    the terms. Shots grow as log(candidates) (local_bound / (epsilon - tolerance))^2.

    The error probability is measured, not proved. The verdict is "inconclusive", with the cause, if
    the box breaks an assumption, the fit is poor, or the circuits barely see some candidate. Ramps
    that could fake a stray are such a cause, and no stray is reported beside them.

    Args:
        support: The terms that H may have: `OnGraph`, `SupportedOn` or `KLocal`.
        tolerance: The largest stray coefficient that must be called close.
        among: The candidates, as a support or as Paulis. By default every term on one or two
            qubits, and every term on three that the support's graph connects.
        max_time: No evolution is longer than this.

    Raises:
        ValueError: As for `LatticeLearner`; or there are no candidates, or more than 500,000.
    """

    tolerance: float = attrs.field(
        default=0.0, kw_only=True, **_checks.checked(_checks.non_negative)
    )
    among: Support | None = attrs.field(default=None, kw_only=True, converter=_as_support)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.tolerance >= self.epsilon:
            raise ValueError(
                f"tolerance is {self.tolerance:g}, but it must be below epsilon={self.epsilon:g}."
            )
        qubits = self.box.qubits
        count = 9 * math.comb(len(qubits), 2)
        if self.among is not None:
            if not isinstance(self.among, Support):
                raise TypeError(
                    f"among is {self.among!r}, not a fixed set of Paulis. Pass KLocal, OnGraph, "
                    "SupportedOn or a list of Paulis."
                )
            self.among.check(qubits)
            count = self.among.size(qubits) - 1
        if count > MAX_CANDIDATES:
            raise ValueError(
                f"There are {count:,} candidates, past the limit of {MAX_CANDIDATES:,}. Name fewer "
                "in `among`, such as OnGraph(graph, k=3)."
            )
        if not len(self._watched):
            raise ValueError(
                "Every candidate is in the support, so there is nothing to test. Name others in "
                "`among`, or use a smaller support."
            )

    @functools.cached_property
    def _watched(self) -> LocalPaulis:
        if self.among is None:
            return usual_strays(self._terms)
        named = LocalPaulis.of_codes(self.among.codes(self.box.qubits))
        return named[~named.is_among(self._terms)]

    @property
    def _far_quantile(self) -> float:
        """Any candidate may seem too large. Each look has its share of delta, and each end half."""
        return joint_quantile(self.delta / MAX_LOOKS / 2, len(self._watched))

    @property
    def _stray_quantile(self) -> float:
        return self._far_quantile

    @property
    def _close_quantile(self) -> float:
        """Only the one that really is the largest can mislead by seeming too small."""
        return normal_quantile(self.delta / MAX_LOOKS / 2)

    @property
    def _wanted_error(self) -> float:
        return (self.epsilon - self.tolerance) / (self._far_quantile + self._close_quantile)

    def _limits(self, outside: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of each candidate's size, in the user's units."""
        sizes = np.abs(outside.values)
        lower = np.maximum(sizes - outside.error_bars(self._far_quantile), 0)
        upper = np.where(lower > 0, 1, _UNDERSTATEMENT) * sizes
        upper += outside.error_bars(self._close_quantile)
        return lower * self._bound, upper * self._bound

    def _verdict(self, outside: Candidates) -> Verdict:
        lower, upper = self._limits(outside)
        looks_close = (
            np.abs(outside.values).max() * self._bound < (self.epsilon + self.tolerance) / 2
        )
        return choose(upper.max() < self.epsilon, lower.max() > self.tolerance, looks_close)

    def _look(self, estimate: LatticeFit) -> Look:
        search = searched(estimate, len(self._terms), self._watched, self._far_quantile)
        outside = search.outside
        excess = np.zeros(len(outside.values))
        if self._verdict(outside) == Verdict.INCONCLUSIVE:
            # Limits that are closer together than the gap always decide.
            widths = outside.error_bars(self._far_quantile) + outside.error_bars(
                self._close_quantile
            )
            excess = _UNDERSTATEMENT * widths * self._bound / (self.epsilon - self.tolerance)
            is_open = self._limits(outside)[1] >= self.epsilon
            excess = np.where(is_open, np.maximum(excess, 1.1), np.minimum(excess, 1))
        return Look(search.estimate, outside, outside.paulis, excess, slice(len(self._terms), None))

    def _ruling(self, survey: Survey) -> Ruling:
        look = survey.look
        if survey.objection and survey.objection.is_grave:
            return Ruling(Verdict.INCONCLUSIVE, (0.0, math.inf), survey.objection.message)
        lower, upper = self._limits(look.strays)
        verdict, distance = self._verdict(look.strays), (float(lower.max()), float(upper.max()))
        if verdict != Verdict.INCONCLUSIVE:
            return Ruling(verdict, distance)
        if not survey.is_limited:
            return Ruling(verdict, distance, f"Neither is ruled out: {self._blindness(survey)}")
        reason = f"Neither is ruled out within {self._shot_limit:,} shots. Raise max_shots."
        needed = math.ceil(look.estimate.table.shots * look.excess.max() ** 2)
        return Ruling(verdict, distance, reason, needed)

    def _rounds(self, rng: np.random.Generator) -> Rounds[LatticeTestResult]:
        survey = yield from self._survey(rng)
        look, ruling = survey.look, self._ruling(survey)
        strays = []
        if ruling.distance[1] < math.inf:
            strays = clear_strays(look.strays, self._far_quantile, self._bound)
        finding = LatticeFinding(
            property=self.support,
            verdict=ruling.verdict,
            distance=ruling.distance,
            violations=[(stray.label, stray.coefficient) for stray in strays],
            reason=ruling.reason,
            shots_needed=ruling.shots_needed,
            epsilon=self.epsilon,
            tolerance=self.tolerance,
            delta=self.delta,
            candidates=len(self._watched),
            among=_USUAL if self.among is None else f"the terms that are {self.among}",
            strays=strays,
        )
        fit = support_terms(
            look.estimate,
            len(self._terms),
            qubits=self.box.qubits,
            unit=self._bound,
            delta=self.delta,
            strays=strays,
            diagnostics=survey.diagnostics,
        )
        warnings = [survey.objection.message] if survey.objection else []
        if ruling.distance[1] < math.inf:
            warnings += frame_warnings(look.estimate, trusts_support=False)
        return LatticeTestResult(findings=[finding], fit=fit, warnings=warnings)
