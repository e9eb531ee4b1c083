"""Warnings about a file's content, held back until the whole file has been read."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple


class FormatWarning(NamedTuple):
    """Something in a file that may change its meaning, and how it was read."""

    line: int | None
    cause: str


_COLLECTED: contextvars.ContextVar[list[FormatWarning]] = contextvars.ContextVar("warnings")


@contextlib.contextmanager
def collected() -> Iterator[list[FormatWarning]]:
    """Gathers what `add` is given. Unless the block raises, an enclosing one gets them too."""
    found: list[FormatWarning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)
    _COLLECTED.get([]).extend(found)


def add(line: int | None, cause: str) -> None:
    _COLLECTED.get([]).append(FormatWarning(line, cause))
