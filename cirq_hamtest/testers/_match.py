"""Testing against a target: a Hamiltonian, or the circuit that was intended."""

import functools
from typing import Any, ClassVar, cast

import attrs
import cirq

from cirq_hamtest.analysis.verdicts._bell_analysis import MatchAnalysis
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import MatchRates, Rates
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._experiment import Experiment
from cirq_hamtest.execution._plan import Plan
from cirq_hamtest.execution._protocol import plan_of
from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.paulis._norms import half_spread
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms
from cirq_hamtest.properties._supports import Matching, Property
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.testers._bell import BellSampling
from cirq_hamtest.testers._cycle_match import REFERENCE_SHOTS, CycleMatchTester
from cirq_hamtest.testers._property_tester import MIN_REFERENCE_SHOTS

_CIRCUITS = (cirq.AbstractCircuit, cirq.Moment, cirq.Operation, list, tuple)


@attrs.frozen(slots=False, eq=False)
class MatchTester(BellSampling):
    """Tests whether H is the target, and names the Paulis that differ if it is not.

    It Bell-samples the evolution with half of the target's undone on either side. A perfect match
    leaves the identity alone, so about 12 (norm_bound / epsilon)^2 shots on the box are enough.
    The reference batch takes 8 times as many, without the box.

    The error probability is proved for a unitary box with clean preparation and readout, and
    measured when the test corrects for noise. The target's evolution is taken to be exact.

    With a circuit as the target, it tests whether a `CycleBox` does what was intended, however far
    from the identity that is, and needs no norm bound. The distance is then that of E, where
    cycle = exp(-iE) intended, in radians whatever the box's duration. It takes from 3 to 7.4 times
    1 / epsilon^2 shots on the box. Repeats of the cycle then tell a "far" from decay.

    Args:
        target: A `cirq.PauliSum`, or a mapping from labels to coefficients, on the box's qubits. Or
            a unitary circuit on them; a moment, an operation or a list of operations will do, but
            a lone Pauli operation is read as a Hamiltonian.

    Raises:
        ValueError: The target is not Hermitian, is not a unitary circuit or is on other qubits, or
            tolerance is not below epsilon.
    """

    properties: tuple[Property, ...] = attrs.field(default=(Matching(),), init=False, repr=False)
    target: HamiltonianLike | cirq.OP_TREE = attrs.field()

    _analysis_type: ClassVar[type[PropertyAnalysis]] = MatchAnalysis
    _exact_rates: ClassVar[Rates] = MatchRates()

    def __attrs_post_init__(self) -> None:
        if self._of_circuit is None:
            super().__attrs_post_init__()

    @property
    def _uses_a_bound(self) -> bool:
        is_circuit = isinstance(self.target, _CIRCUITS)
        return not is_circuit or isinstance(self.target, cirq.PauliString)

    @functools.cached_property
    def _of_circuit(self) -> CycleMatchTester | None:
        """The test that stands in for this one if the target is a circuit."""
        if self._uses_a_bound:
            return None
        names = [field.name for field in attrs.fields(CycleMatchTester) if field.init]
        return CycleMatchTester(**{name: getattr(self, name) for name in names})

    def cost(self) -> Cost:
        """What a noiseless run spends, with its checks; with `calibrate=True`, what the pilot does.

        Noise takes more, up to `max_shots`, and so do the checks of a "far".
        """
        return self._of_circuit.cost() if self._of_circuit else super().cost()

    def start(self, *, seed: int | None = None) -> Experiment[PropertyResult]:
        """Begins an `Experiment` whose circuits the caller runs."""
        return self._of_circuit.start(seed=seed) if self._of_circuit else super().start(seed=seed)

    def _plan(self) -> Plan[PropertyResult]:
        return plan_of(self._of_circuit) if self._of_circuit else super()._plan()

    @functools.cached_property
    def _terms(self) -> Terms:
        return Terms.of(cast(HamiltonianLike, self.target), self.box.qubits)[0].traceless()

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
        return 1, max(MIN_REFERENCE_SHOTS, REFERENCE_SHOTS * self._schedule.shots)

    def _noise_is_steady(self) -> bool:
        return self.box.has_steady_noise and not self._terms.labels

    def _description(self) -> dict[str, Any]:
        return {**super()._description(), "target": self._terms.as_dict()}
