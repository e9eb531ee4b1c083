"""What a journal holds. docs/reference/storage.md has the format."""

import datetime
import json
from pathlib import Path
from typing import IO, Any

import attrs

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution.journals import _fields, _packing
from cirq_hamtest.samplers._base import Ticket

FORMAT = "cirq_hamtest.journal"
VERSION = 2
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
# An error may quote a whole line, which may be megabytes long.
_DETAIL_LENGTH = 200


@attrs.frozen
class Piece:
    """The shots of one job from `offset` on. `line` is its number in a journal, or else 0."""

    offset: int
    counts: Counts
    source: str
    line: int = 0

    @property
    def end(self) -> int:
        return self.offset + self.counts.shots


@attrs.frozen
class Awaited:
    """Shots of one job, from `offset` on, that were ordered and have not been stored."""

    offset: int
    ticket: Ticket
    line: int = 0

    @property
    def end(self) -> int:
        return self.offset + self.ticket.shots


class _NewerVersionError(Exception):
    """The journal's format is of a later release."""


def damaged(path: Path, line: int, cause: Exception | str) -> ValueError:
    """The error for a line that cannot be right."""
    detail = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause)
    remedy = "Delete that line from a copy: a rerun then makes up for it."
    if line == 1:
        remedy = "Restore it from a backup, or from a new journal of the same run and seed."
    return ValueError(f"{path}, line {line} is damaged ({detail[:_DETAIL_LENGTH]}). {remedy}")


def overlap(first: Piece | Awaited, second: Piece | Awaited) -> bool:
    return first.offset < second.end and second.offset < first.end


@attrs.define
class Contents:
    """What a journal holds.

    Attributes:
        ids: The content id of the job at each place in the run.
        lines: The number of the last line with each place.
        pieces: By content id, as is `awaited`.
        sources: The names of what ran the shots, or was asked to.
        processors: The chips among them.
        too_long: The ids of the circuits that the plan was shortened to avoid. None if no device
            has had a say.
        warnings: Those that belong to the stored shots.
        last_time: Of the last line that has one, in seconds since the epoch.
        result: The finished result's line, if there is one.
        result_line: Its number.
        is_finished: Whether that result covers all the shots.
        length: The bytes in whole lines. Anything after them was torn by a crash.
    """

    header: dict[str, Any] | None = None
    ids: dict[str, str] = attrs.Factory(dict)
    lines: dict[str, int] = attrs.Factory(dict)
    pieces: dict[str, list[Piece]] = attrs.Factory(dict)
    awaited: dict[str, list[Awaited]] = attrs.Factory(dict)
    sources: set[str] = attrs.Factory(set)
    processors: set[str] = attrs.Factory(set)
    too_long: frozenset[str] | None = None
    warnings: list[str] = attrs.Factory(list)
    last_time: float | None = None
    result: Any = None
    result_line: int = 0
    is_finished: bool = False
    length: int = 0

    @classmethod
    def read(cls, file: IO[bytes], path: Path) -> "Contents":
        contents = cls()
        opening = file.read(len(_OPENING))
        if opening != _OPENING[: len(opening)]:
            raise ValueError(
                f"{path} is not a cirq_hamtest journal, or its line 1 is damaged. Choose another "
                "path."
            )
        file.seek(0)
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                break
            try:
                contents._add(_fields.record_in(line), number)
            except _NewerVersionError as error:
                raise ValueError(
                    f"{path}, line 1 has format version {error}, and this release reads versions "
                    f"1 to {VERSION}. Upgrade cirq_hamtest."
                ) from None
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
                raise damaged(path, number, error) from error
            contents.length += len(line)
        return contents

    def _add(self, record: dict[str, Any], line: int) -> None:
        if "too_long" in record:
            self.too_long = frozenset(_fields.texts(record, "too_long"))
        if self.header is None:
            self._add_header(record)
        elif "result" in record:
            self.result, self.result_line = _fields.of_type(record, "result", dict), line
            self.is_finished = True
        else:
            self._add_origin(record)
            if "sent" in record:
                self._add_tickets(record, line)
            else:
                self._add_piece(record, line)
            # Shots that follow a result have outdated it.
            self.is_finished = False

    def _add_header(self, record: dict[str, Any]) -> None:
        if _fields.whole(record, "version", least=1) > VERSION:
            raise _NewerVersionError(record["version"])
        if _fields.of_type(record, "seed", int) < 0:
            raise ValueError("its seed is negative")
        _fields.of_type(record, "experiment", dict)
        self.header = record

    def _add_origin(self, record: dict[str, Any]) -> None:
        self.sources.add(_fields.of_type(record, "sampler", str))
        if "warnings" in record:
            self.warnings += _fields.texts(record, "warnings")
        if "processor" in record:
            self.processors.add(_fields.of_type(record, "processor", str))
        if "time" in record:
            self.last_time = datetime.datetime.fromisoformat(record["time"]).timestamp()

    def _add_piece(self, record: dict[str, Any], line: int) -> None:
        counts = _packing.counts_in(record)
        if "checksum" in record and record["checksum"] != _fields.checksum(record):
            raise ValueError("its shots do not match their checksum")
        piece = Piece(_fields.whole(record, "offset"), counts, record["sampler"], line)
        pieces = self.pieces.setdefault(_fields.of_type(record, "job", str), [])
        if any(overlap(piece, earlier) for earlier in pieces):
            raise ValueError("it repeats the shots of an earlier line")
        self._settle(record, piece)
        pieces.append(piece)

    def _add_tickets(self, record: dict[str, Any], line: int) -> None:
        name, slots = record["sent"], _fields.of_type(record, "circuits", list)
        shots = _fields.whole(record, "shots")
        if name.split("/")[::2] != ["projects", "programs", "jobs"] or name.count("/") != 5:
            raise ValueError(f"{name} is not the name of a job")
        if shots < 1:
            raise ValueError(f"its job has {shots} shots")
        for position, slot in enumerate(slots):
            ticket = Ticket(name, position, len(slots), shots, record["sampler"])
            awaited = Awaited(_fields.whole(slot, "offset"), ticket, line)
            self._settle(slot, awaited)
            self.awaited.setdefault(slot["job"], []).append(awaited)

    def _settle(self, slot: dict[str, Any], newer: Piece | Awaited) -> None:
        """A ticket is spent once its shots are stored, or have been ordered again."""
        job, place = _fields.of_type(slot, "job", str), _fields.place(slot)
        self.ids[place], self.lines[place] = job, newer.line
        if job in self.awaited:
            self.awaited[job] = [old for old in self.awaited[job] if not overlap(old, newer)]
