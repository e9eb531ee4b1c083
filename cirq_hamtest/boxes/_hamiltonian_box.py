"""A simulated box."""

import functools
from collections.abc import Iterable

import cirq

from cirq_hamtest.boxes._box import CHECKED_QUBITS, Box
from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.gates._static_field import StaticFieldGate
from cirq_hamtest.paulis._norms import half_spread, local_size
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms


class HamiltonianBox(Box):
    """Simulates a known Hamiltonian, which protocols still see through counts alone.

    It takes static fields. The identity term is ignored.

    Args:
        hamiltonian: A `cirq.PauliSum`, or a mapping from labels such as "XIZ" to coefficients.
        qubits: The qubits in order, idle ones included. By default H's qubits, sorted.
        norm_bound: An assumed bound on half the spread of H's eigenvalues. By default the exact
            value on up to 10 qubits, and a proved upper bound on more.
        local_bound: An assumed bound on the sum of the |coefficients| on any one qubit. By default
            the exact value.
        reversible: Whether protocols may use negative times.
        controllable: Whether protocols may use a controlled evolution.

    Raises:
        ValueError: H is not Hermitian, not finite or symbolic, or acts outside `qubits`.
    """

    norm_bound: float
    takes_fields = True
    is_additive = True

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        *,
        qubits: Iterable[cirq.Qid] | None = None,
        norm_bound: float | None = None,
        local_bound: float | None = None,
        reversible: bool = False,
        controllable: bool = False,
    ) -> None:
        terms, register = Terms.of(hamiltonian, qubits)
        self._terms = terms.traceless()
        super().__init__(
            register,
            half_spread(self._terms) if norm_bound is None else norm_bound,
            local_size(self._terms) if local_bound is None else local_bound,
        )
        if norm_bound is not None and len(register) <= CHECKED_QUBITS:
            self._warn_if_above_bound(half_spread(self._terms), "Raise it, or leave it out.")
        self.reversible = bool(reversible)
        self.controllable = bool(controllable)
        self._gate = EvolutionGate(self._terms.as_dict())

    def _evolve(self, time: float) -> cirq.Operation:
        # A test that evolves for tau = norm_bound * time looks for an amplitude near tau^2 / 2.
        # The gate's error stays 500 times below that, down to the precision of a float.
        atol = min(1e-4, max(1e-3 * (self.norm_bound * time) ** 2, 1e-15))
        return self._gate.with_time(time, atol=atol).on(*self.qubits)

    def _evolve_in_field(self, time: float, field: cirq.PauliSum) -> cirq.Operation:
        field_terms, _ = Terms.of(field, self.qubits)
        return _in_field(self._terms, field_terms).with_time(time).on(*self.qubits)

    def _evolve_controlled(self, time: float, control: cirq.Qid) -> cirq.Operation:
        return self._evolve(time).controlled_by(control)


# A scan asks for one field at many times in a row, and checking H's terms anew would dominate it.
@functools.lru_cache(maxsize=1)
def _in_field(hamiltonian: Terms, field: Terms) -> StaticFieldGate:
    return StaticFieldGate(hamiltonian.as_dict(), field.as_dict())
