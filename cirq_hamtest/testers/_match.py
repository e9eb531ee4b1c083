"""Testing against a target Hamiltonian."""

import functools
from typing import Any, ClassVar

import attrs
import cirq

from cirq_hamtest.analysis.verdicts._bell_analysis import MatchAnalysis
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import MatchRates, Rates
from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.paulis._norms import half_spread
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms
from cirq_hamtest.properties._supports import Matching, Property
from cirq_hamtest.testers._bell import BellSampling
from cirq_hamtest.testers._property_tester import MIN_REFERENCE_SHOTS

# One stray error makes this test say "far". With this many reference shots for each of its own,
# errors that the reference misses do so less than 5% of the time, whatever their rate:
# exp(-8 x) (1 - exp(-x)) is at most 0.043.
_REFERENCE_SHOTS = 8


@attrs.frozen(slots=False, eq=False)
class MatchTester(BellSampling):
    """Tests whether H is the target, and names the Paulis that differ if it is not.

    It Bell-samples the evolution with half of the target's undone on either side. A perfect match
    leaves the identity alone, so about 12 (norm_bound / epsilon)^2 shots on the box are enough.
    The reference batch takes 8 times as many, without the box.

    The error probability is proved for a unitary box with clean preparation and readout, and
    measured when the test corrects for noise. The target's evolution is taken to be exact.

    Args:
        target: A `cirq.PauliSum`, or a mapping from labels to coefficients, on the box's qubits.

    Raises:
        ValueError: The target is not Hermitian or is on other qubits, or tolerance is not below
            epsilon.
    """

    properties: tuple[Property, ...] = attrs.field(default=(Matching(),), init=False, repr=False)
    target: HamiltonianLike = attrs.field()

    _analysis_type: ClassVar[type[PropertyAnalysis]] = MatchAnalysis
    _exact_rates: ClassVar[Rates] = MatchRates()

    @functools.cached_property
    def _terms(self) -> Terms:
        return Terms.of(self.target, self.box.qubits)[0].traceless()

    @functools.cached_property
    def _bound(self) -> float:
        """The mean of the box's bound and the target's, since the rates depend only on the sum."""
        return max((self._assumed_bound + half_spread(self._terms)) / 2, self.epsilon)

    @property
    def _is_bare(self) -> bool:
        return False

    @property
    def _bare_times(self) -> AllowedTimes:
        return AllowedTimes(self.box, max(self._assumed_bound, min(self.epsilon, self._bound)))

    def _evolution(self, time: float) -> Layers:
        if not self._terms.labels:
            return [self.box.evolve(time)]
        # An amplitude error of epsilon / 1000 changes far less than one of the test's 12 /
        # epsilon^2 shots. The cap keeps the gate accurate when epsilon is coarse.
        atol = min(1e-4, 1e-3 * self._question.epsilon)
        undo: cirq.Operation = EvolutionGate(self._terms.as_dict(), -time / 2, atol=atol).on(
            *self.box.qubits
        )
        return [undo, self.box.evolve(time), undo]

    def _reference_size(self) -> tuple[int, int]:
        if self.calibrate is not None:
            return 0, 0
        return 1, max(MIN_REFERENCE_SHOTS, _REFERENCE_SHOTS * self._schedule.shots)

    def _noise_is_steady(self) -> bool:
        return self.box.has_steady_noise and not self._terms.labels

    def _description(self) -> dict[str, Any]:
        return {**super()._description(), "target": self._terms.as_dict()}
