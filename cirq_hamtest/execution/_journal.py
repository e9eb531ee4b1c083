"""The journal: an append-only file of counts, in JSON lines. docs/storage.md has the format."""

import contextlib
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import attrs
import cirq

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._fingerprint import circuit_id, job_id
from cirq_hamtest.execution.journals import _packing
from cirq_hamtest.results._result import Result

FORMAT = "cirq_hamtest.journal"
VERSION = 2
# No revision changes these first rounds, so they show whether the box is the same.
_FIXED_ROUNDS = 2
_OPEN_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


@attrs.frozen
class Place:
    """Where a job stands in a run.

    Attributes:
        revision: Of the protocol's rounds.
        check: The name of the check; empty for the protocol's own rounds.
    """

    revision: int
    check: str
    round: int
    index: int

    def __str__(self) -> str:
        prefix = "" if self.revision == 1 else f"r{self.revision}/"
        if self.check:
            prefix += f"{self.check}/"
        return f"{prefix}{self.round}.{self.index}"


def _revision(place: str) -> int:
    stated = re.match(r"r(\d+)/", place)
    return int(stated[1]) if stated else 1


def _is_check(place: str) -> bool:
    return "/" in re.sub(r"^r\d+/", "", place)


@attrs.frozen
class Piece:
    """The shots of one job from `offset` on."""

    offset: int
    counts: Counts
    source: str


@attrs.define
class Contents:
    """What a journal holds.

    Attributes:
        ids: The content id of the job at each place in the run.
        result: The finished result's line, if there is one.
        is_finished: Whether that result covers all the shots.
        length: The bytes in whole lines. Anything after them was torn by a crash.
    """

    header: dict[str, Any] | None = None
    ids: dict[str, str] = attrs.Factory(dict)
    pieces: dict[str, list[Piece]] = attrs.Factory(dict)
    result: Any = None
    is_finished: bool = False
    length: int = 0

    @classmethod
    def read(cls, file: IO[bytes], path: Path) -> "Contents":
        contents = cls()
        opening = file.read(len(_OPENING))
        if opening != _OPENING[: len(opening)]:
            raise ValueError(f"{path} is not a cirq_hamtest journal. Choose another path.")
        file.seek(0)
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                break
            try:
                contents._add(json.loads(line))
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                raise ValueError(
                    f"{path}, line {number} is damaged ({error}). Delete that line from a copy: "
                    "a rerun then buys its shots again."
                ) from error
            version = (contents.header or {}).get("version")
            if version not in range(1, VERSION + 1):
                raise ValueError(
                    f"{path} has format version {version}, and this release reads versions "
                    f"1 to {VERSION}. Upgrade cirq_hamtest."
                )
            contents.length += len(line)
        return contents

    def _add(self, record: dict[str, Any]) -> None:
        if self.header is None:
            self.header = record
        elif "result" in record:
            self.result, self.is_finished = record["result"], True
        else:
            piece = Piece(int(record["offset"]), _packing.counts_in(record), record["sampler"])
            pieces = self.pieces.setdefault(record["job"], [])
            end = piece.offset + piece.counts.shots
            if any(p.offset < end and piece.offset < p.offset + p.counts.shots for p in pieces):
                raise ValueError("it repeats the shots of an earlier line")
            self.ids[record["place"]] = record["job"]
            # Shots that follow a result have outdated it.
            self.is_finished = False
            pieces.append(piece)


def stored_result(path: str | os.PathLike[str]) -> Result:
    """The result of a finished run, with all its counts."""
    with open(path, "rb") as file:
        contents = Contents.read(file, Path(path))
    if contents.result is None:
        raise ValueError(f"The run in {path} has not finished. Run it again with this journal.")
    try:
        return cirq.read_json(json_text=json.dumps(contents.result))
    except (TypeError, KeyError, AttributeError) as error:
        raise ValueError(
            f"The result in {path} is damaged ({error}). Delete its last line and run it again."
        ) from error


class Journal:
    """An open, locked journal. Nothing is written until there is something new to keep."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path = file, path
        self._contents = Contents.read(file, path)
        self._unwritten: list[dict[str, Any]] = []
        self._unclaimed = dict(self._contents.ids)

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: str | os.PathLike[str]) -> Iterator["Journal"]:
        path = Path(path)
        with open(os.open(path, _OPEN_FLAGS, 0o666), "r+b") as file, _locked(file, path):
            yield cls(file, path)

    def agree(self, description: dict[str, Any], seed: int | None, fresh_seed: int) -> int:
        """Checks that this is the same experiment, and returns its seed."""
        experiment = json.loads(cirq.to_json(description))
        header = self._contents.header
        if header is None:
            seed = fresh_seed if seed is None else seed
            self._unwritten = [
                {
                    "format": FORMAT,
                    "version": VERSION,
                    "seed": seed,
                    "experiment": experiment,
                    "checks": True,
                }
            ]
            return seed
        stored = {**header["experiment"], "seed": header["seed"]}
        for name, value in {**experiment, "seed": header["seed"] if seed is None else seed}.items():
            if name in stored and stored[name] != value:
                is_short = not isinstance(value, list | dict)
                detail = f" ({stored[name]} there, {value} here)" if is_short else ""
                raise self._different(f"it differs in {name}{detail}")
        return int(header["seed"])

    @property
    def sources(self) -> set[str]:
        return {piece.source for job in self._contents.pieces.values() for piece in job}

    @property
    def ended_before_checks(self) -> bool:
        """Whether a release that had no checks finished the run, which then needs nothing more."""
        header = self._contents.header or {}
        has_checks = "checks" in header or any(map(_is_check, self._contents.ids))
        return self._contents.is_finished and not has_checks

    @property
    def _is_version_1(self) -> bool:
        return self._contents.header is not None and self._contents.header["version"] == 1

    def circuit_id(self, circuit: cirq.AbstractCircuit) -> str:
        return circuit_id(circuit, with_tags=not self._is_version_1)

    def pieces(self, place: Place, circuit: str, shots: int) -> list[Piece]:
        """The stored shots of a job. Only those of an earlier revision can be more than `shots`."""
        job = job_id(str(place), circuit)
        if self._contents.ids.get(str(place), job) != job:
            raise self._different("its circuits differ, so the box is not the same")
        pieces = self._contents.pieces.get(job, [])
        if any(piece.offset + piece.counts.shots > shots for piece in pieces):
            raise self._different("it was planned with more shots, as under a larger max_shots")
        return [*self._inherited(place, circuit), *pieces]

    def _inherited(self, place: Place, circuit: str) -> list[Piece]:
        """Earlier revisions' shots of this circuit, wherever they stood. Each is given out once."""
        if place.revision == 1:
            return []
        earlier = [
            (where, job)
            for where, job in self._unclaimed.items()
            if _revision(where) < place.revision
        ]
        pieces, offset, rounds = [], 0, set()
        for where, job in earlier:
            # A round may hold one circuit several times, and each of those jobs keeps its own.
            its_round = where.rpartition(".")[0]
            if its_round not in rounds and job == job_id(where, circuit):
                rounds.add(its_round)
                del self._unclaimed[where]
                for piece in self._contents.pieces[job]:
                    pieces.append(attrs.evolve(piece, offset=offset))
                    offset += piece.counts.shots
        first = str(attrs.evolve(place, revision=1))
        if not pieces and place.round < _FIXED_ROUNDS and first in self._unclaimed:
            raise self._different("its circuits differ, so the box is not the same")
        return pieces

    def _different(self, cause: str) -> ValueError:
        return ValueError(
            f"{self._path} holds a different experiment: {cause}. It is unchanged. "
            "Repeat the first run's arguments, or choose another path."
        )

    def add(self, place: Place, circuit: str, piece: Piece) -> None:
        self._contents.is_finished = False
        where = {"job": job_id(str(place), circuit), "place": str(place), "offset": piece.offset}
        store = _packing.readable if self._is_version_1 else _packing.compact
        self._append({**where, "sampler": piece.source, **store(piece.counts)})

    def finish(self, result: Result) -> None:
        if not self._contents.is_finished:
            self._append({"result": json.loads(cirq.to_json(result, indent=None))})

    def _append(self, record: dict[str, Any]) -> None:
        lines = "".join(json.dumps(line) + "\n" for line in [*self._unwritten, record]).encode()
        self._file.seek(self._contents.length)
        self._file.truncate()
        self._file.write(lines)
        self._file.flush()
        os.fsync(self._file.fileno())
        if self._unwritten and sys.platform != "win32":
            # A new file's name is durable only once its folder is.
            folder = os.open(self._path.parent, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)
        self._contents.length += len(lines)
        self._unwritten = []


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
