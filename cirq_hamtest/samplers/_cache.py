"""A cache whose limit is in bytes."""

import sys
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import cachetools
import cirq


class Cache:
    """Keeps the most recently used values, up to a total size in bytes. Threads may share it.

    Args:
        limit: That total.
        size: Gives a value's bytes; None if the overhead covers them.
        overhead: The further bytes of an entry, its key among them.
    """

    def __init__(
        self, limit: int, size: Callable[[Any], int] | None, overhead: int = 4_000
    ) -> None:
        self._limit, self._size, self._overhead = limit, size, overhead
        self._values: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(limit, self._bytes)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process starts empty."""
        return Cache, (self._limit, self._size, self._overhead)

    def get(self, key: Any, compute: Callable[[], Any]) -> Any:
        """A key may be a user's gate, which need not be hashable. Its value is then not kept."""
        try:
            with self._lock:
                return self._values[key]
        except TypeError:
            is_hashable = False
        except KeyError:
            is_hashable = True
        value = compute()
        if is_hashable and self._bytes(value) <= self._limit:
            with self._lock:
                self._values[key] = value
        return value

    def _bytes(self, value: Any) -> int:
        return self._overhead + (self._size(value) if self._size else 0)


def uncompared(parts: Iterable[Iterable[cirq.Operation]]) -> tuple[float, ...]:
    """The angles that equality overlooks, which a key must hold too.

    cirq-ionq's `MSGate`s are equal whatever their `theta`.
    """
    kind = getattr(sys.modules.get("cirq_ionq"), "MSGate", None)
    if kind is None:
        return ()
    angles: list[float] = []
    waiting, seen = list(parts), set()
    while waiting:
        for operation in waiting.pop():
            gate, block = operation.gate, operation.untagged
            if type(gate) is kind:
                angles.append(gate.theta)  # type: ignore[union-attr]
            elif isinstance(block, cirq.CircuitOperation) and id(block.circuit) not in seen:
                seen.add(id(block.circuit))
                waiting += block.circuit.moments
    return tuple(angles)
