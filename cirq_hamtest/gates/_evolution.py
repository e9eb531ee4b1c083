"""Time evolution as a gate."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, Self

import cirq
import numpy as np
import sympy

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.gates import _symbolic
from cirq_hamtest.gates._product_formula import product_formula
from cirq_hamtest.gates._site_terms import (
    Coefficient,
    HermitianTerm,
    SiteTerms,
    checked_terms,
    read_terms,
)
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

    A label such as "|11><02|" has a level for each site, or I in both places for a site that it
    leaves alone. Its adjoint is added unless it is diagonal, so its coefficient may be complex.
    On a site of more than two levels, X and Y act on levels 0 and 1, and Z is 1 - 2n at level n.
    A gate on such sites is always one exact matrix, of at most 8,192 rows.

    Args:
        hamiltonian: A `cirq.PauliSum`, or a mapping from labels such as "XIZ" or "|11><02|" to
            coefficients. These may be sympy expressions, whose symbols stand for real numbers.
        time: A real number, or a sympy expression for sweeps.
        qubits: Which of H's qubits the gate's first, second, ... qubit stands for. By default
            they are H's qubits, sorted. Idle qubits may be listed.
        atol: The error allowed to the product formula.
        qid_shape: Each site's number of levels, from 2 to 10. By default that of `qubits`, or 2.

    Raises:
        ValueError: H is not Hermitian or not finite, or acts outside `qubits` or `qid_shape`.
    """

    def __init__(
        self,
        hamiltonian: HamiltonianLike | Mapping[str, Coefficient],
        time: cirq.TParamVal = 1.0,
        *,
        qubits: Iterable[cirq.Qid] | None = None,
        atol: float = 1e-6,
        qid_shape: Iterable[int] | None = None,
    ) -> None:
        self._terms = read_terms(hamiltonian, qubits, qid_shape)
        self._time = _checked_time(time)
        self._atol = _checks.positive("atol", atol)

    @property
    def hamiltonian(self) -> dict[str, Any]:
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
        return len(self._qid_shape_())

    def _qid_shape_(self) -> tuple[int, ...]:
        terms = self._terms
        return terms.shape if isinstance(terms, SiteTerms) else (2,) * terms.num_qubits

    def validate_args(self, qubits: Sequence[cirq.Qid]) -> None:
        """Raises a ValueError unless the sites match the gate's in number and in levels."""
        if not self._is_on_qubits() and cirq.qid_shape(qubits) != self._qid_shape_():
            raise ValueError(
                f"Wrong shape of qids for <{self}>. It has the qid_shape {self._qid_shape_()}, "
                f"but {_checks.listing(qubits)} have {cirq.qid_shape(qubits)}. Apply it to sites "
                "such as cirq.LineQid(0, dimension=3), and run those on cirq.Simulator."
            )
        super().validate_args(qubits)

    def _is_on_qubits(self) -> bool:
        return isinstance(self._terms, Terms) or max(self._terms.shape) == 2

    def _symbols_of_hamiltonian(self) -> frozenset[str]:
        return self._terms.symbols if isinstance(self._terms, SiteTerms) else frozenset()

    def _has_unitary_(self) -> bool:
        return not self._is_parameterized_()

    def _unitary_(self) -> np.ndarray | None:
        if self._is_parameterized_():
            return None
        shape = self._qid_shape_()
        if math.prod(shape) <= 2**MAX_UNITARY_QUBITS:
            terms = terms_of(self) if self._is_on_qubits() else self._terms
            return terms.evolution(float(self._time))
        if self._is_on_qubits():
            raise ValueError(
                f"The matrix of an evolution on {len(shape)} qubits is past the limit "
                f"of {MAX_UNITARY_QUBITS}. Use cirq.decompose, qsim or ExpansionSampler instead."
            )
        raise ValueError(
            f"The matrix of an evolution with the qid_shape {shape} has {math.prod(shape):,} rows, "
            f"past the limit of {2**MAX_UNITARY_QUBITS:,}. Use fewer sites or fewer levels."
        )

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation] | None:
        if self._symbols_of_hamiltonian():
            return None
        if not self._is_on_qubits():
            matrix = self._unitary_()
            if matrix is None:
                return None
            gate = cirq.MatrixGate(matrix, qid_shape=self._qid_shape_(), unitary_check=False)
            return [gate.on(*qubits)]
        terms = terms_of(self)
        if self._is_parameterized_():
            if len(qubits) > QSIM_MATRIX_QUBITS:
                # The product formula's number of steps depends on the time.
                return None
            energies, states = np.linalg.eigh(terms.traceless().sparse_matrix().toarray())
            angles = [-float(energy + terms.offset) * self._time for energy in energies]
            parts = (
                cirq.MatrixGate(states.conj().T),
                cirq.DiagonalGate(angles),
                cirq.MatrixGate(states),
            )
            return [part.on(*qubits) for part in parts]
        if len(qubits) <= QSIM_MATRIX_QUBITS:
            matrix = terms.evolution(float(self._time))
            return [cirq.MatrixGate(matrix, unitary_check=False).on(*qubits)]
        return product_formula(terms, float(self._time), self._atol, qubits)

    def __pow__(self, exponent: cirq.TParamVal) -> Self:
        return self.with_time(self._time * exponent)

    def _is_parameterized_(self) -> bool:
        return isinstance(self._time, sympy.Basic) or bool(self._symbols_of_hamiltonian())

    def _parameter_names_(self) -> Set[str]:
        return cirq.parameter_names(self._time) | self._symbols_of_hamiltonian()

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> Self:
        gate = self.with_time(resolver.value_of(self._time, recursive))
        if self._symbols_of_hamiltonian():
            pairs = [
                (label, _symbolic.resolved(c, resolver, recursive)) for label, c in self._terms
            ]
            gate._terms = checked_terms(pairs, self._qid_shape_())
        return gate

    def _value_equality_values_(self) -> Any:
        terms = self._terms
        return self._qid_shape_(), terms.labels, terms.coefficients, self._time, self._atol

    def _diagram_name(self) -> str:
        return "exp(-iHt)"

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        plain = isinstance(self._time, sympy.Basic) or args.precision is None
        time = self._time if plain else f"{self._time:.{args.precision}g}"
        others = (f"#{i + 1}" for i in range(1, self._num_qubits_()))
        return (f"{self._diagram_name()}(t={time})", *others)

    def _arguments(self) -> dict[str, Any]:
        shape = {} if self._is_on_qubits() else {"qid_shape": self._qid_shape_()}
        return {"hamiltonian": self.hamiltonian, "time": self._time, "atol": self._atol, **shape}

    def _json_dict_(self) -> dict[str, Any]:
        return _with_values_mapped(self._arguments(), _symbolic.to_stored)

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> Any:
        return super()._from_json_dict_(**_with_values_mapped(fields, _symbolic.from_stored))

    def __str__(self) -> str:
        return f"{self._diagram_name()}(t={self._time})"

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, dict):
                return "{" + ", ".join(f"{k!r}: {shown(v)}" for k, v in value.items()) + "}"
            return _symbolic.source(value)

        arguments = ", ".join(f"{k}={shown(v)}" for k, v in self._arguments().items())
        return f"cirq_hamtest.{type(self).__name__}({arguments})"


def terms_of(gate: EvolutionGate) -> Terms:
    """The generator of the evolution. For samplers: protocols must not look."""
    if isinstance(gate._terms, Terms):
        return gate._terms
    if gate._terms.symbols or not gate._is_on_qubits():
        raise ValueError(
            f"{gate!r} is not a sum of Paulis on qubits. Resolve its symbols, and run a gate that "
            "has qutrits on cirq.Simulator."
        )
    return gate._terms.paulis


def hermitian_terms(gate: EvolutionGate) -> list[HermitianTerm]:
    """H as real coefficients times Hermitian operators, without the identity."""
    terms = SiteTerms(cirq.qid_shape(gate), gate._terms.labels, gate._terms.coefficients)
    return [term for term in terms.hermitian() if term.name.strip("I")]


def _with_values_mapped(fields: dict[str, Any], function: Callable[[Any], Any]) -> dict[str, Any]:
    """Applies the function to the time, and to each coefficient."""
    hamiltonian = {label: function(value) for label, value in fields["hamiltonian"].items()}
    return {**fields, "hamiltonian": hamiltonian, "time": function(fields.get("time", 1.0))}


def _checked_time(time: Any) -> cirq.TParamVal:
    if isinstance(time, sympy.Expr):
        return time if time.free_symbols else _checks.real("time", float(time))
    return _checks.real("time", time)
