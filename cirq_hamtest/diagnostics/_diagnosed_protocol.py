"""The last check of every protocol: is what it found only an effect of times that do not add up?"""

import functools
import math
from typing import Any, TypeVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict
from cirq_hamtest.diagnostics._additivity import CIRCUITS, LONGEST, AdditivityCheck, Nonadditivity
from cirq_hamtest.diagnostics._allowed_times import STEP_ROUNDING, AllowedTimes
from cirq_hamtest.diagnostics._causes import FAILED_CHECK, Cause, rank_of_detuning
from cirq_hamtest.execution._box_protocol import BoxProtocol
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.results._lattice_results import LatticeTestResult
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)

SUBJECT = "Trotter error, and an evolve that ignores its time"
# In units of 1 / norm_bound. Trotter error grows as the square of the time, so a long pulse shows a
# weak one. This is about the longest that `QuenchLearner` uses.
_LONGEST_TAU = 4.5
# The longest pulse over the one that is tried next. A quarter of that is well below 1 / norm_bound,
# where even single Trotter steps converge.
_SHORTER = 3
# The first look takes this share of the protocol's own shots, within the limits below.
_SHARE = 0.5
# For each circuit: the fewest for a normal approximation, and the most, as a multiple of
# (tau / epsilon)^2 in units of the norm bound. A Trotter error that fakes a term of epsilon in the
# protocol's pulses of length tau has commutators of size epsilon / tau, and these shots show them.
_FEWEST_SHOTS, _ENOUGH_SHOTS = 100, 20
# The fewest where a warning needs its cause. The echo and static-field learners take few shots at
# long times, and so notice a Trotter error that as few shots at short times would miss.
_DOUBT_SHOTS = 1_500


@attrs.frozen(slots=False, eq=False)
class DiagnosedProtocol(BoxProtocol[R]):
    """A protocol that follows a warning, or any verdict but "close", by an `AdditivityCheck`.

    Trotter error and an ignored time pass for terms, ramps or decay in the protocols' own checks.
    """

    @property
    def _is_checked(self) -> bool:
        return self.checks

    @property
    def _pulse_step(self) -> float | None:
        """All times are whole multiples of this, if it is given."""
        return self.box.time_step

    @property
    def _longest_pulse(self) -> float:
        return _LONGEST_TAU / self._bound

    def _pulse(self, time: float) -> cirq.Operation:
        """A query of the kind that the protocol makes."""
        return self.box.evolve(time)

    def _is_suspect(self, result: R) -> bool:
        return bool(result.warnings) or any(f.verdict != Verdict.CLOSE for f in _findings(result))

    @functools.cached_property
    def _pulse_units(self) -> list[float]:
        """The check's units of time, the longer first. Empty if it is not to run, or cannot."""
        if self.box.is_additive or not self._is_checked:
            return []
        most = getattr(self, "max_time", None) or math.inf
        wanted = min(self._longest_pulse, most) / LONGEST
        units = dict.fromkeys(map(self._allowed_pulse, (wanted, wanted / _SHORTER)))
        return [unit for unit in units if LONGEST * unit <= most * (1 + STEP_ROUNDING)]

    def _allowed_pulse(self, time: float) -> float:
        least, step = self.box.min_time or 0.0, self._pulse_step
        if not step:
            return max(_checks.significant(time), least)
        fewest = max(1, math.ceil(least / step - STEP_ROUNDING))
        return step * max(fewest, math.floor(time / step + STEP_ROUNDING))

    def _all_rounds(self, rng: np.random.Generator) -> Rounds[R]:
        result = yield from self._rounds(rng)
        if not (self._pulse_units and self._is_suspect(result)):
            return result
        # A detuning that is new in each pulse averages out in a train, as Trotter error does. A
        # tester names it first only if it found a mixed state, which no Trotter step gives.
        if rank_of_detuning(_message(result)) == 0 and isinstance(result, PropertyResult):
            return result
        cost = self.cost()
        pulse = cost.total_time / max(cost.queries, 1)
        enough = _checks.significant(
            _ENOUGH_SHOTS * (pulse * self._bound**2 / self.epsilon) ** 2, 9
        )
        fewest = _FEWEST_SHOTS if _findings(result) and not _message(result) else _DOUBT_SHOTS
        shots = max(int(min(_SHARE * cost.shots / CIRCUITS, enough)), fewest)
        check = AdditivityCheck.drawn(self.box.qubits, self._pulse, self._pulse_units, rng)
        found = yield from as_check("additivity", SUBJECT, check.run(shots))
        if found is None:
            return result
        is_detuned = False
        if found.cause == Cause.TROTTER_ERROR and self._matters(result, found, pulse):
            is_detuned = yield from self._shows_detuning(result, rng)
        return self._blamed(result, found, pulse, is_detuned)

    def _shows_detuning(self, result: R, rng: np.random.Generator) -> Rounds[bool]:
        """Whether circuits of the protocol's own show a detuning that is new in each pulse."""
        yield from ()
        return False

    def _matters(self, result: R, found: Nonadditivity, pulse: float) -> bool:
        """Whether the terms that are faked can be large enough to change the answer."""
        findings = _findings(result)
        if any(finding.reason for finding in findings):
            return True
        far = [finding for finding in findings if finding.verdict == Verdict.FAR]
        margins = [finding.distance[0] - finding.tolerance for finding in far]
        return found.spurious_size(pulse, self._bound) > min(margins, default=self.epsilon)

    def _blamed(self, result: R, found: Nonadditivity, pulse: float, is_detuned: bool = False) -> R:
        """The result with this cause in place of any other, if it can be large enough to matter."""
        causes, rank = [found.cause], rank_of_detuning(_message(result))
        if found.cause == Cause.TROTTER_ERROR and (is_detuned or rank is not None):
            causes.insert(0 if is_detuned or found.is_shrunk else 1, Cause.DETUNING)
        cause = AllowedTimes(self.box, self._bound).explain(tuple(causes), for_decay="")
        if self._matters(result, found, pulse):
            return _in_doubt(result, cause)
        if result.warnings:
            return attrs.evolve(result, warnings=(cause, *result.warnings))
        return result


def _findings(result: Result) -> tuple[Finding, ...]:
    return result.findings if isinstance(result, PropertyResult | LatticeTestResult) else ()


def _message(result: Result) -> str:
    """All the reasons and warnings that a result states."""
    reasons = [finding.reason for finding in _findings(result)]
    return " ".join(filter(None, [*reasons, *result.warnings]))


def _in_doubt(result: Any, cause: str) -> Any:
    message = f"{FAILED_CHECK} {cause}"
    if isinstance(result, PropertyResult):
        analysis = attrs.evolve(result.analysis, doubt=message, far_doubt="")
        findings = [analysis.finding(finding.property) for finding in result.findings]
        return attrs.evolve(result, analysis=analysis, findings=findings, warnings=())
    if isinstance(result, LatticeTestResult):
        withdrawn = attrs.evolve(
            result.findings[0],
            verdict=Verdict.INCONCLUSIVE,
            distance=(0.0, math.inf),
            reason=message,
            shots_needed=None,
            violations=(),
            strays=(),
        )
        fit = attrs.evolve(result.fit, strays=())
        return attrs.evolve(result, findings=[withdrawn], fit=fit, warnings=[message])
    return attrs.evolve(result, warnings=[f"The error bars do not hold. {cause}"])
