"""Evolution with a static field switched on."""

from collections.abc import Iterable, Mapping
from typing import Any

import cirq

from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms


class StaticFieldGate(EvolutionGate):
    """The unitary exp(-i (H + field) t): both act at once, not in alternation.

    Args:
        hamiltonian: As for `EvolutionGate`.
        field: A sum of single-qubit Paulis, in the same form.
        time: A real number, or a sympy expression for sweeps.
        qubits: The order of the qubits. By default those of H and the field, sorted.
        atol: The error allowed to the product formula, on more than 6 qubits.

    Raises:
        ValueError: The field has a term on several qubits, or either part is not Hermitian.
    """

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        field: HamiltonianLike,
        time: cirq.TParamVal = 1.0,
        *,
        qubits: Iterable[cirq.Qid] | None = None,
        atol: float = 1e-6,
    ) -> None:
        if qubits is None and not isinstance(hamiltonian, Mapping):
            named = (getattr(part, "qubits", ()) for part in (hamiltonian, field))
            qubits = sorted(set().union(*named)) or None
        self._hamiltonian, register = Terms.of(hamiltonian, qubits)
        self._field, _ = Terms.of(field, register)
        for label in self._field.labels:
            if len(label.replace("I", "")) > 1:
                raise ValueError(
                    f"The field has the term {label}, but a static field acts on single qubits. "
                    "Move that term into the Hamiltonian."
                )
        total = Terms.summed([*self._hamiltonian, *self._field], len(register))
        super().__init__(total.as_dict(), time, atol=atol)

    @property
    def hamiltonian(self) -> dict[str, float]:
        """H without the field."""
        return self._hamiltonian.as_dict()

    @property
    def field(self) -> dict[str, float]:
        """The field, in the same form."""
        return self._field.as_dict()

    def _value_equality_values_(self) -> Any:
        return super()._value_equality_values_(), self._field.labels, self._field.coefficients

    def _diagram_name(self) -> str:
        return "exp(-i(H+F)t)"

    def _arguments(self) -> dict[str, Any]:
        parts = {"hamiltonian": self.hamiltonian, "field": self.field}
        return {**parts, "time": self.time, "atol": self.atol}
