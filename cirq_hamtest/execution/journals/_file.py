"""A locked file of JSON lines, to which each append is durable."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import filelock

_OPEN_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    with open(os.open(path, _OPEN_FLAGS, 0o666), "r+b") as file, _locked(file, path):
        yield file


def append(file: IO[bytes], path: Path, length: int, records: Sequence[dict[str, Any]]) -> int:
    """Writes over anything after the first `length` bytes, and returns the new length."""
    lines = "".join(json.dumps(record) + "\n" for record in records).encode()
    file.seek(length)
    file.truncate()
    file.write(lines)
    file.flush()
    os.fsync(file.fileno())
    if not length and sys.platform != "win32":
        # A new file's name is durable only once its folder is.
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)
    return length + len(lines)


@contextlib.contextmanager
def _locked(file: IO[bytes], path: Path) -> Iterator[None]:
    """Holds a lock that the system releases if the process dies.

    It is on the journal itself, where every release looks for it.
    """
    if not filelock.lock_descriptor(file.fileno(), blocking=False):
        raise ValueError(
            f"{path} is in use by another run. Wait for that to end, or choose another path."
        )
    try:
        yield
    finally:
        # Closing would not be enough: forked workers share the lock.
        filelock.unlock_descriptor(file.fileno())
