"""A cache whose limit is in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any


class Cache:
    """Keeps the most recently used values, up to a total size in bytes.

    Args:
        limit: That total.
        size: Gives a value's bytes; None if the overhead covers them.
        overhead: The further bytes of an entry, its key among them.
    """

    def __init__(
        self, limit: int, size: Callable[[Any], int] | None, overhead: int = 4_000
    ) -> None:
        self._limit, self._size, self._overhead, self._used = limit, size, overhead, 0
        self._values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process starts empty."""
        return Cache, (self._limit, self._size, self._overhead)

    def get(self, key: Any, compute: Callable[[], Any]) -> Any:
        try:
            hash(key)
        except TypeError:
            return compute()
        with self._lock:
            entry = self._values.pop(key, None)
            if entry is not None:
                self._values[key] = entry
                return entry[0]
        value = compute()
        with self._lock:
            if key not in self._values:
                size = self._overhead + (self._size(value) if self._size else 0)
                self._values[key] = value, size
                self._used += size
            while self._used > self._limit:
                self._used -= self._values.popitem(last=False)[1][1]
        return value
