"""Mutually unbiased bases as gates."""

from collections.abc import Sequence
from typing import Any

import cirq

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.paulis._mub import mub_basis


@cirq.value_equality
class MubGate(Serializable, cirq.Gate):
    """Takes the computational basis to one of the 2^n + 1 mutually unbiased stabilizer bases.

    It decomposes into H, S and CZ gates, in depth at most n + 2. Its inverse, followed by a
    measurement, measures in that basis.

    Args:
        num_qubits: n.
        index: Which basis, from 0 (the computational one) to 2^n.
        inverse: Whether to run the change of basis backwards, as `gate**-1` does.

    Raises:
        ValueError: There is no basis of that index.
    """

    def __init__(self, num_qubits: int, index: int, *, inverse: bool = False) -> None:
        self._width = _checks.counting("num_qubits", num_qubits)
        self._index = _checks.whole("index", index)
        self._inverse = bool(inverse)
        if self._index > 2**self._width:
            raise ValueError(
                f"index is {index}, but {num_qubits} qubits have the bases 0 to {2**self._width}."
            )

    @property
    def index(self) -> int:
        """Which basis this is."""
        return self._index

    def _num_qubits_(self) -> int:
        return self._width

    def _has_unitary_(self) -> bool:
        return True

    def _has_stabilizer_effect_(self) -> bool:
        return True

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        return mub_basis(self._width, self._index).operations(qubits, self._inverse)

    def __pow__(self, exponent: Any) -> "MubGate":
        if exponent not in (1, -1):
            return NotImplemented
        return MubGate(self._width, self._index, inverse=self._inverse != (exponent == -1))

    def _value_equality_values_(self) -> Any:
        return self._width, self._index, self._inverse

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        return (str(self), *(f"#{i + 1}" for i in range(1, self._width)))

    def _json_dict_(self) -> dict[str, Any]:
        return {"num_qubits": self._width, "index": self._index, "inverse": self._inverse}

    def __str__(self) -> str:
        return f"MUB({self._index})^-1" if self._inverse else f"MUB({self._index})"

    def __repr__(self) -> str:
        return f"cirq_hamtest.MubGate({self._width}, {self._index}, inverse={self._inverse})"
