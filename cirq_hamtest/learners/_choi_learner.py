"""What the learners that work on Bell pairs share: a reference, and a check of their estimate."""

import abc
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.choi._bell_states import sampled_paulis
from cirq_hamtest.counts._cost import Cost, amount
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, FURTHER_SHARE
from cirq_hamtest.diagnostics._causes import FAILED_CHECK, Cause
from cirq_hamtest.diagnostics._echo import Echo
from cirq_hamtest.diagnostics._echo_check import EchoCheck
from cirq_hamtest.diagnostics._frames import Frame
from cirq_hamtest.diagnostics._loss_scan import CAUSE, MOST_SHOTS, find_causes, no_cause_shown
from cirq_hamtest.execution._circuits import BellPairs
from cirq_hamtest.execution._rounds import Job, Rounds, as_check
from cirq_hamtest.learners._learner import Learner, snapped
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.properties._supports import Property, Support, SupportedOn
from cirq_hamtest.results._learner_result import LearnerResult

SUBJECT = "the estimate, at another length of pulse"
# Enough to notice errors in 1% of the shots, which all 500 miss with chance 0.99^500 = 0.7%.
REFERENCE_SHOTS = 500
# The time around which a diagnosis measures the box, in units of 1 / norm_bound. It is long enough
# that `find_causes` uses its whole range of times.
_DIAGNOSIS_TAU = 0.5
# The circuits of that measurement: a reference, and nine times.
_DIAGNOSIS_CIRCUITS = 10
# Every listed Pauli is scored in every circuit. This is a practical limit, which admits all those
# of 7 qubits.
MAX_LISTED = 20_000


def as_support(name: str, paulis: Any) -> Support:
    """Takes a property with a fixed set of Paulis, or whatever `SupportedOn` takes."""
    if isinstance(paulis, Support):
        return paulis
    if isinstance(paulis, Property) or not isinstance(paulis, Iterable):
        raise TypeError(
            f"{name} is {paulis!r}, which is no fixed set of Paulis. Pass labels such as 'XIZ', "
            "SupportedOn, KLocal or OnGraph."
        )
    return SupportedOn(paulis)


def listed(support: Support, qubits: tuple[cirq.Qid, ...]) -> list[str]:
    """The labels of a support's Paulis other than the identity."""
    support.check(qubits)
    count = support.size(qubits) - 1
    if count > MAX_LISTED:
        raise ValueError(
            f"To be {support} allows {amount(count, 'term')} here, past the limit of "
            f"{MAX_LISTED:,} that can be listed. Name fewer, or let the learner find the terms."
        )
    return sorted(to_labels(support.codes(qubits)))


@attrs.frozen(slots=False, eq=False)
class ChoiLearner(Learner):
    """A learner that works on Bell pairs, and assumes that it can make and read them cleanly.

    It ends by undoing its estimate against pulses of another length, and warns if that fails. If it
    does not estimate all of H, it checks the bare box at nine times instead.

    Args:
        ancilla_qubits: The qubits to use as ancillas, first the partner of each of the box's qubits
            in order. By default they are new ones, which `DeviceSampler` places.
    """

    ancilla_qubits: tuple[cirq.Qid, ...] | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.distinct_qubits, optional=True)
    )

    # Whether the estimate is itself an echo's, at the length of the learner's own pulses.
    _is_an_echo: ClassVar[bool] = False

    @abc.abstractmethod
    def _own_cost(self) -> Cost:
        """The learner's cost without the checks."""

    @property
    def _most_terms(self) -> int | None:
        """The user's bound on the number of terms, if there is one."""
        return None

    @property
    def _is_partial(self) -> bool:
        """Whether the estimate may leave out large terms, so that no echo can undo H."""
        return False

    def _cause_in_terms(self, paulis: list[str]) -> str:
        """Why an echo of a sound box failed, if its Paulis, the most frequent first, show that."""
        return ""

    @property
    def _longest_echo(self) -> float:
        return math.inf

    def _check_abilities(self) -> None:
        """Refuses unusable ancillas, and ramps that would bias the estimate."""
        _ = self._pairs
        # The bias may take a quarter of epsilon from a term at the norm bound, and never over a
        # tenth of any term, however coarse epsilon is.
        if self.box.min_time and self._ramp_bias > min(self.epsilon / self._bound / 4, 0.1):
            raise ValueError(
                f"{type(self).__name__} takes pulses of {self._own_cost().min_time:.3g} to act for "
                f"their whole length, and a box with min_time={self.box.min_time:g} has ramps that "
                f"would bias it at epsilon={self.epsilon:g}. Use QuenchLearner, which fits them."
            )

    @functools.cached_property
    def _ramp_bias(self) -> float:
        """The largest share by which declared ramps can shrink a coefficient."""
        if not self.box.min_time:
            return 0.0
        lost = self.box.min_time / 2
        return lost / max(self._own_cost().min_time - lost, lost)

    @functools.cached_property
    def _pairs(self) -> BellPairs:
        return BellPairs(self.box.qubits, self.ancilla_qubits)

    @property
    def _grid(self) -> float:
        """The step to which estimates are rounded: far below epsilon, far above rounding error."""
        return self.epsilon / 1024

    def _reference_cost(self) -> Cost:
        return Cost(REFERENCE_SHOTS, 1, qubits=len(self._pairs.register))

    def _reference(self) -> Rounds[tuple[list[str], float]]:
        """Measures the pairs at time 0. Returns any warning, and the share of changed shots."""
        (counts,) = yield [Job(self._pairs.around(self.box.evolve(0)), REFERENCE_SHOTS)]
        share = counts.nonzero / counts.shots
        if not share:
            return [], 0.0
        warning = (
            f"{share:.1%} of the reference shots show errors, but {type(self).__name__} assumes "
            "clean preparation and readout, so its error bars may be too small. Use QuenchLearner."
        )
        return [warning], share

    @functools.cached_property
    def _echo_check(self) -> EchoCheck | None:
        if not self.checks or self._is_partial:
            return None
        own, terms = self._own_cost(), self._most_terms
        return EchoCheck.planned(
            self._allowed_times, own, self.epsilon, terms, self._longest_echo, self._is_an_echo
        )

    @property
    def _scan_shots(self) -> int:
        """The shots that check the bare box, in place of an echo."""
        return min(int(CHECK_SHARE * self._own_cost().shots), MOST_SHOTS)

    def _checks_cost(self) -> Cost:
        if self.checks and self._is_partial:
            shots = self._scan_shots
            # Short times get the most shots, so their mean is about half of the middle one.
            time = _DIAGNOSIS_TAU / 2 / self._bound
            return Cost(shots, _DIAGNOSIS_CIRCUITS, shots, shots * time)
        return self._echo_check.cost() if self._echo_check else Cost()

    def _checked_result(
        self,
        estimate: Mapping[str, float],
        errors: Mapping[str, float] | float,
        warnings: list[str],
        noise: float,
        rng: np.random.Generator,
    ) -> Rounds[LearnerResult]:
        """Builds the result, and adds the warnings of the checks.

        Args:
            noise: The reference's share of changed shots. If there are any, the result has a
                warning already, and no check runs.
        """
        error_bars = errors if isinstance(errors, Mapping) else dict.fromkeys(estimate, errors)
        error_bars = {
            x: error_bars[x] + self._ramp_bias * abs(value) for x, value in estimate.items()
        }
        result = self._result(estimate, error_bars, warnings)
        if not self.checks or noise:
            return result
        if result.warnings or self._is_partial:
            suspects = (Cause.BOUND, Cause.DECAY)
            # A diagnosis asks for little evidence, so with no other symptom two must agree.
            in_doubt = result.warnings or (yield from self._diagnose(suspects, self._scan_shots))
            causes = (yield from self._diagnose(suspects)) if in_doubt else ()
            found = [self._warning(FAILED_CHECK, causes)] if causes else []
        else:
            found = yield from self._verify(estimate, error_bars, rng)
        return attrs.evolve(result, warnings=(*found, *result.warnings))

    def _verify(
        self,
        estimate: Mapping[str, float],
        error_bars: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Rounds[list[str]]:
        """Measures the estimate's residual by an echo. Returns a warning if it is too large."""
        if self._echo_check is None:
            return []
        undone = {x: snapped(value, self._grid) for x, value in estimate.items()}
        rounds = self._echo_check.run(self._pairs, undone, error_bars, rng)
        failure = yield from as_check("echo", SUBJECT, rounds)
        if failure is None:
            return []
        echo, sampled = failure
        causes = yield from self._diagnose_echo(echo, sampled, (Cause.RAMPS, Cause.BOUND))
        symptom = (
            f"The estimate does not fit pulses of {echo.step:.3g}, so its error bars do not hold."
        )
        if causes:
            return [self._warning(symptom, causes)]
        in_terms = self._cause_in_terms(sampled_paulis(sampled, len(self.box.qubits)))
        suspects = (Cause.RAMPS, Cause.BOUND, Cause.DECAY, Cause.DETUNING)
        return [f"{symptom} {in_terms or no_cause_shown(suspects)}"]

    @property
    def _diagnosis_shots(self) -> int:
        """The shots for each half of a diagnosis: that of the bare box, and that of the echo."""
        return min(FURTHER_SHARE * self._own_cost().shots, MOST_SHOTS) // 2

    def _diagnose(self, candidates: tuple[Cause, ...], shots: int = 0) -> Rounds[tuple[Cause, ...]]:
        frames, shots = [Frame.bell(self._pairs)], shots or self._diagnosis_shots
        return find_causes(self._allowed_times, frames, _DIAGNOSIS_TAU, shots, candidates)

    def _diagnose_echo(
        self, echo: Echo, sampled: Counts, candidates: tuple[Cause, ...]
    ) -> Rounds[tuple[Cause, ...]]:
        """Finds why an echo failed, from the bare box or else from the echo's own purity.

        It returns no cause if the loss is coherent, as that of unknown terms is.
        """
        causes = yield from self._diagnose(candidates)
        if causes:
            return causes
        allowed_times = self._allowed_times
        # A pulse of 1 / norm_bound changes many shots, and is short of pi / 2, where they start to
        # come back. At a quarter of it, growth as t and as t^2 differ by a factor of 4.
        long = max(allowed_times.at_most(1.0), 2 * allowed_times.least)
        pulses = allowed_times.time(long), allowed_times.time(allowed_times.at_most(long / 4))
        rounds = echo.incoherence(sampled, pulses, self._diagnosis_shots)
        return (yield from as_check("cause", CAUSE, rounds)) or ()
