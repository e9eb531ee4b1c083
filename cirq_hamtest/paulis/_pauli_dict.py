"""A dict of Paulis that takes both ways to name one."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import cirq

from cirq_hamtest.paulis._labels import LETTERS, to_label, to_pauli_string

Key = TypeVar("Key")
Value = TypeVar("Value")
Pauli = str | cirq.PauliString


class PauliDict(dict[Key, Value]):
    """Finds an entry by its label, such as "ZI", or by its `cirq.PauliString` with coefficient 1.

    It lists, compares and prints as the plain dict of the keys that it was given.

    Args:
        items: As for `dict`.
        qubits: The order of the letters in a label.
    """

    # There is no `__missing__`: pandas' `Series.map` would then raise for an absent key.

    def __init__(
        self,
        items: Mapping[Key, Value] | Iterable[tuple[Key, Value]] = (),
        qubits: Sequence[cirq.Qid] = (),
    ) -> None:
        super().__init__(items)
        self._qubits = tuple(qubits)

    def _stored_key(self, key: Any) -> Any:
        """The other name of `key` if only that is present, and otherwise `key` itself."""
        if super().__contains__(key):
            return key
        other = _other_name(key, self._qubits)
        return other if other is not None and super().__contains__(other) else key

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._stored_key(key))

    def __getitem__(self, key: Key | Pauli) -> Value:
        return super().__getitem__(self._stored_key(key))

    def __setitem__(self, key: Key | Pauli, value: Value) -> None:
        super().__setitem__(self._stored_key(key), value)

    def __delitem__(self, key: Key | Pauli) -> None:
        super().__delitem__(self._stored_key(key))

    def get(self, key: Key | Pauli, default: Any = None, /) -> Any:
        return super().get(self._stored_key(key), default)

    def pop(self, key: Key | Pauli, /, *default: Any) -> Any:
        return super().pop(self._stored_key(key), *default)

    def setdefault(self, key: Key | Pauli, default: Any = None, /) -> Any:
        return super().setdefault(self._stored_key(key), default)

    def copy(self) -> "PauliDict[Key, Value]":
        return PauliDict(self, self._qubits)

    def __reduce__(self) -> tuple[Any, ...]:
        # By default pickle would set the items before the qubits that setting them needs.
        return PauliDict, (list(self.items()), self._qubits)


def _other_name(key: object, qubits: tuple[cirq.Qid, ...]) -> Pauli | None:
    """A label's Pauli string, or the reverse. None if `key` is no Pauli on these qubits."""
    if isinstance(key, str):
        is_label = len(key) == len(qubits) and not key.strip(LETTERS)
        return to_pauli_string(key, qubits) if is_label else None
    if isinstance(key, cirq.PauliString):
        has_label = key.coefficient == 1 and set(key.qubits) <= set(qubits)
        return to_label(key, qubits) if has_label else None
    return None
