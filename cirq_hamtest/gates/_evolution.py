"""Time evolution as a gate."""

import copy
from collections.abc import Iterable, Sequence, Set
from typing import Any, Self

import cirq
import numpy as np
import sympy

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.gates._product_formula import product_formula
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms

# qsim's own limit for a matrix gate.
QSIM_MATRIX_QUBITS = 6
# The matrix then takes 1 GiB.
MAX_UNITARY_QUBITS = 13


@cirq.value_equality(approximate=True, distinct_child_types=True)
class EvolutionGate(Serializable, cirq.Gate):
    """The unitary exp(-i H t), the phase of H's identity term included.

    On up to 6 qubits it decomposes into one exact matrix gate. Wider, it decomposes into a
    second-order product formula within `atol` of the exact unitary in operator norm (proved).
    `cirq.unitary` is exact, on up to 13 qubits.

    Args:
        hamiltonian: A `cirq.PauliSum`, or a mapping from labels such as "XIZ" to coefficients.
        time: A real number, or a sympy expression for sweeps.
        qubits: Which of H's qubits the gate's first, second, ... qubit stands for. By default
            they are H's qubits, sorted. Idle qubits may be listed.
        atol: The error allowed to the product formula.

    Raises:
        ValueError: H is not Hermitian, not finite or symbolic, or acts outside `qubits`.
    """

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        time: cirq.TParamVal = 1.0,
        *,
        qubits: Iterable[cirq.Qid] | None = None,
        atol: float = 1e-6,
    ) -> None:
        self._terms, _ = Terms.of(hamiltonian, qubits)
        self._time = _checked_time(time)
        self._atol = _checks.positive("atol", atol)

    @property
    def hamiltonian(self) -> dict[str, float]:
        """H, from labels in the gate's qubit order to coefficients."""
        return self._terms.as_dict()

    @property
    def time(self) -> cirq.TParamVal:
        """The evolution time."""
        return self._time

    @property
    def atol(self) -> float:
        """The bound on the error of the decomposition."""
        return self._atol

    def with_time(self, time: cirq.TParamVal, *, atol: float | None = None) -> Self:
        """Returns the same evolution for another time, and perhaps another `atol`."""
        gate = copy.copy(self)
        # Cirq keeps cached hashes and equality values on the instance.
        gate.__dict__ = {k: v for k, v in vars(self).items() if not k.startswith("_method_cache")}
        gate._time = _checked_time(time)
        gate._atol = self._atol if atol is None else _checks.positive("atol", atol)
        return gate

    def _num_qubits_(self) -> int:
        return self._terms.num_qubits

    def _has_unitary_(self) -> bool:
        return not self._is_parameterized_()

    def _unitary_(self) -> np.ndarray | None:
        if self._is_parameterized_():
            return None
        if self._terms.num_qubits > MAX_UNITARY_QUBITS:
            raise ValueError(
                f"The matrix of an evolution on {self._terms.num_qubits} qubits is past the limit "
                f"of {MAX_UNITARY_QUBITS}. Use cirq.decompose, qsim or ExpansionSampler instead."
            )
        return self._terms.evolution(float(self._time))

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation] | None:
        if self._is_parameterized_():
            if len(qubits) > QSIM_MATRIX_QUBITS:
                # The product formula's number of steps depends on the time.
                return None
            energies, states = np.linalg.eigh(self._terms.traceless().sparse_matrix().toarray())
            angles = [-float(energy + self._terms.offset) * self._time for energy in energies]
            parts = (
                cirq.MatrixGate(states.conj().T),
                cirq.DiagonalGate(angles),
                cirq.MatrixGate(states),
            )
            return [part.on(*qubits) for part in parts]
        if len(qubits) <= QSIM_MATRIX_QUBITS:
            matrix = self._terms.evolution(float(self._time))
            return [cirq.MatrixGate(matrix, unitary_check=False).on(*qubits)]
        return product_formula(self._terms, float(self._time), self._atol, qubits)

    def __pow__(self, exponent: cirq.TParamVal) -> Self:
        return self.with_time(self._time * exponent)

    def _is_parameterized_(self) -> bool:
        return isinstance(self._time, sympy.Basic)

    def _parameter_names_(self) -> Set[str]:
        return cirq.parameter_names(self._time)

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> Self:
        return self.with_time(resolver.value_of(self._time, recursive))

    def _value_equality_values_(self) -> Any:
        terms = self._terms
        return terms.num_qubits, terms.labels, terms.coefficients, self._time, self._atol

    def _diagram_name(self) -> str:
        return "exp(-iHt)"

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        plain = self._is_parameterized_() or args.precision is None
        time = self._time if plain else f"{self._time:.{args.precision}g}"
        others = (f"#{i + 1}" for i in range(1, self._terms.num_qubits))
        return (f"{self._diagram_name()}(t={time})", *others)

    def _json_dict_(self) -> dict[str, Any]:
        return {"hamiltonian": self.hamiltonian, "time": self._time, "atol": self._atol}

    def __str__(self) -> str:
        return f"{self._diagram_name()}(t={self._time})"

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, sympy.Basic):
                return cirq._compat.proper_repr(value)
            return repr(value)

        arguments = ", ".join(f"{k}={shown(v)}" for k, v in self._json_dict_().items())
        return f"cirq_hamtest.{type(self).__name__}({arguments})"


def terms_of(gate: EvolutionGate) -> Terms:
    """The generator of the evolution. For samplers: protocols must not look."""
    return gate._terms


def _checked_time(time: Any) -> cirq.TParamVal:
    if isinstance(time, sympy.Expr):
        return time if time.free_symbols else _checks.real("time", float(time))
    return _checks.real("time", time)
