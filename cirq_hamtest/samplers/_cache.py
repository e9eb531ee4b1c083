"""A cache whose limit is in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any


class Cache:
    """Keeps the most recently used values, up to a total size in bytes."""

    _OVERHEAD = 4_000

    def __init__(self, limit: int, size: Callable[[Any], int]) -> None:
        self._limit, self._size, self._used = limit, size, 0
        self._values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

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
                self._values[key] = entry = value, self._size(value) + self._OVERHEAD
                self._used += entry[1]
            while self._used > self._limit:
                self._used -= self._values.popitem(last=False)[1][1]
        return value
