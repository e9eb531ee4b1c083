"""A locked file of JSON lines, to which each append is durable."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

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
    """Holds a lock that the system releases if the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError) as error:
        raise ValueError(
            f"{path} is in use by another run. Wait for that to end, or choose another path."
        ) from error
    try:
        yield
    finally:
        if sys.platform != "win32":
            # Closing would not be enough: forked workers share the lock.
            fcntl.flock(file, fcntl.LOCK_UN)
