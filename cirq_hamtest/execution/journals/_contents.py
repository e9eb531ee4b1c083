"""What a journal holds. docs/storage.md has the format."""

import datetime
import json
from pathlib import Path
from typing import IO, Any

import attrs

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution.journals import _packing
from cirq_hamtest.samplers._base import Ticket

FORMAT = "cirq_hamtest.journal"
VERSION = 2
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


@attrs.frozen
class Piece:
    """The shots of one job from `offset` on."""

    offset: int
    counts: Counts
    source: str

    @property
    def end(self) -> int:
        return self.offset + self.counts.shots


@attrs.frozen
class Awaited:
    """Shots of one job, from `offset` on, that were ordered and have not been stored."""

    offset: int
    ticket: Ticket

    @property
    def end(self) -> int:
        return self.offset + self.ticket.shots


def overlap(first: Piece | Awaited, second: Piece | Awaited) -> bool:
    return first.offset < second.end and second.offset < first.end


@attrs.define
class Contents:
    """What a journal holds.

    Attributes:
        ids: The content id of the job at each place in the run.
        pieces: By content id, as is `awaited`.
        sources: The names of what ran the shots, or was asked to.
        processors: The chips among them.
        too_long: The ids of the circuits that the plan was shortened to avoid. None if no device
            has had a say.
        warnings: Those that belong to the stored shots.
        last_time: Of the last line that has one, in seconds since the epoch.
        result: The finished result's line, if there is one.
        is_finished: Whether that result covers all the shots.
        length: The bytes in whole lines. Anything after them was torn by a crash.
    """

    header: dict[str, Any] | None = None
    ids: dict[str, str] = attrs.Factory(dict)
    pieces: dict[str, list[Piece]] = attrs.Factory(dict)
    awaited: dict[str, list[Awaited]] = attrs.Factory(dict)
    sources: set[str] = attrs.Factory(set)
    processors: set[str] = attrs.Factory(set)
    too_long: frozenset[str] | None = None
    warnings: list[str] = attrs.Factory(list)
    last_time: float | None = None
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
                    "a rerun then takes its shots again."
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
        if "too_long" in record:
            self.too_long = frozenset(record["too_long"])
        if self.header is None:
            self.header = record
        elif "result" in record:
            self.result, self.is_finished = record["result"], True
        else:
            self._add_origin(record)
            if "sent" in record:
                self._add_tickets(record)
            else:
                self._add_piece(record)
            # Shots that follow a result have outdated it.
            self.is_finished = False

    def _add_origin(self, record: dict[str, Any]) -> None:
        self.sources.add(record["sampler"])
        self.warnings += map(str, record.get("warnings", ()))
        if "processor" in record:
            self.processors.add(record["processor"])
        if "time" in record:
            self.last_time = datetime.datetime.fromisoformat(record["time"]).timestamp()

    def _add_piece(self, record: dict[str, Any]) -> None:
        piece = Piece(int(record["offset"]), _packing.counts_in(record), record["sampler"])
        pieces = self.pieces.setdefault(record["job"], [])
        if any(overlap(piece, earlier) for earlier in pieces):
            raise ValueError("it repeats the shots of an earlier line")
        self._settle(record, piece)
        pieces.append(piece)

    def _add_tickets(self, record: dict[str, Any]) -> None:
        name, slots, shots = record["sent"], record["circuits"], int(record["shots"])
        if name.split("/")[::2] != ["projects", "programs", "jobs"] or name.count("/") != 5:
            raise ValueError(f"{name} is not the name of a job")
        if shots < 1:
            raise ValueError(f"its job has {shots} shots")
        for position, slot in enumerate(slots):
            ticket = Ticket(name, position, len(slots), shots, record["sampler"])
            awaited = Awaited(int(slot["offset"]), ticket)
            self._settle(slot, awaited)
            self.awaited.setdefault(slot["job"], []).append(awaited)

    def _settle(self, slot: dict[str, Any], newer: Piece | Awaited) -> None:
        """A ticket is spent once its shots are stored, or have been ordered again."""
        job = slot["job"]
        self.ids[slot["place"]] = job
        if job in self.awaited:
            self.awaited[job] = [old for old in self.awaited[job] if not overlap(old, newer)]
