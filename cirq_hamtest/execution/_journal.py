"""The journal: an append-only file of counts, in JSON lines. See docs/reference/storage.md."""

import contextlib
import datetime
import json
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import cirq

from cirq_hamtest.execution.journals import _fields, _file, _packing
from cirq_hamtest.execution.journals._contents import (
    FORMAT,
    VERSION,
    Awaited,
    Contents,
    Piece,
    damaged,
    overlap,
)
from cirq_hamtest.execution.journals._fingerprint import circuit_id, job_id
from cirq_hamtest.execution.journals._places import Place, Slot, check_of
from cirq_hamtest.execution.journals._revisions import EarlierRevisions
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import Ticket

# No revision changes these first rounds, so they show whether the box is the same.
_FIXED_ROUNDS = 2
# Seconds. Qubit frequencies and gate errors drift over hours, and a restart takes minutes.
_LONG_PAUSE = 3_600
# The first release gave every processor on Engine one of these names.
_UNNAMED = {"DeviceSampler(ProcessorSampler)", "ProcessorSampler"}


def stored_result(path: str | os.PathLike[str]) -> Result:
    """The result of a finished run, with all its counts."""
    with open(path, "rb") as file:
        contents = Contents.read(file, Path(path))
    if contents.result is None:
        raise ValueError(f"The run in {path} has not finished. Run it again with this journal.")
    try:
        result = cirq.read_json(json_text=json.dumps(contents.result))
        if not isinstance(result, Result):
            raise TypeError("it holds no result")
        # Fields are not checked as they are read, and one of the wrong kind would fail later.
        str(result)
    except Exception as error:
        # Cirq hands the line's fields to our classes and its own, which may raise anything.
        raise damaged(Path(path), contents.result_line, error) from error
    return result


class Journal:
    """An open, locked journal. Nothing is written until there is something new to keep."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path = file, path
        self._contents = Contents.read(file, path)
        self._earlier = EarlierRevisions(self._contents)
        self._new_header: dict[str, Any] | None = None
        self._chip: str | None = None
        self._is_newly_shortened = self._has_appended = False
        # Fields that wait for the next line.
        self._news: dict[str, Any] = {}

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: str | os.PathLike[str]) -> Iterator["Journal"]:
        with _file.opened(Path(path)) as file:
            yield cls(file, Path(path))

    def agree(self, description: dict[str, Any], seed: int | None, fresh_seed: int) -> int:
        """Checks that this is the same experiment, and returns its seed."""
        experiment = json.loads(cirq.to_json(description))
        header = self._contents.header
        if header is None:
            seed = fresh_seed if seed is None else seed
            self._new_header = {
                "format": FORMAT,
                "version": VERSION,
                "seed": seed,
                "experiment": experiment,
                "checks": True,
            }
            return seed
        stored = {**header["experiment"], "seed": header["seed"]}
        for name, value in {**experiment, "seed": header["seed"] if seed is None else seed}.items():
            if name in stored and stored[name] != value:
                is_short = not any(isinstance(v, list | dict) for v in (value, stored[name]))
                detail = f" ({stored[name]} there, {value} here)" if is_short else ""
                raise self._different(f"it differs in {name}{detail}", line=1)
        return int(header["seed"])

    @property
    def description(self) -> dict[str, Any]:
        """Of the experiment, as it was when the journal began. Call `agree` first."""
        return dict((self._contents.header or self._new_header or {})["experiment"])

    def use_chip(self, name: str) -> None:
        """Says that hardware will run the shots, whose lines then get its name, if any, and a time.

        Raises:
            ValueError: The journal was begun on another processor.
        """
        others = self._contents.processors - {name}
        if name and others:
            raise ValueError(
                f"{self._path} holds shots from the processor {' and '.join(sorted(others))}, and "
                f"this sampler runs on {name}. It is unchanged. Go on with the first processor, or "
                "choose another path."
            )
        self._chip = name

    def mixing(self, sources: Sequence[str]) -> list[str]:
        """A warning, if other samplers than these ran the stored shots."""
        others = self._contents.sources - set(sources)
        if not others:
            return []
        caution = "If that is another device, use another path."
        if others & _UNNAMED:
            caution = f"The release that wrote them did not note their processor. {caution}"
        elif self._chip and self._contents.processors == {self._chip}:
            caution = "The gates of another configuration may have other errors."
        return [
            f"{self._path} holds shots from {' and '.join(sorted(others))}, which will stand in "
            f"for shots from {sources[0]}. {caution}"
        ]

    def drift(self) -> list[str]:
        """A warning, if hardware is to add shots long after the stored ones."""
        if self._chip is None or not self.has_shots:
            return []
        # The first release noted no times, but the file has one.
        written = os.fstat(self._file.fileno()).st_mtime
        pause = time.time() - min(written, self._contents.last_time or written)
        if pause < _LONG_PAUSE:
            return []
        hours = pause / 3_600
        length = f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:.0f} days"
        return [
            f"The run went on after a pause of {length}. A processor drifts and is recalibrated, "
            "so the shots before and after it may be of different Hamiltonians, which no error bar "
            "allows for. To be safe, start again with another journal."
        ]

    @property
    def warnings(self) -> list[str]:
        """Those that earlier runs stored with their shots."""
        return self._contents.warnings

    def note(self, warning: str) -> None:
        """Stores a warning with the next shots."""
        self._news.setdefault("warnings", []).append(warning)

    @property
    def too_long(self) -> frozenset[str] | None:
        """The ids of the circuits that the plan avoids. None if no device has had a say yet."""
        return self._contents.too_long

    def note_too_long(self, circuits: Sequence[cirq.AbstractCircuit]) -> None:
        self._news["too_long"] = sorted(map(self.circuit_id, circuits))
        self._is_newly_shortened = bool(circuits)

    @property
    def has_shots(self) -> bool:
        return bool(self._contents.ids)

    @property
    def is_finished(self) -> bool:
        return self._contents.is_finished

    def ended_before(self, check: str) -> bool:
        """Whether a release that lacked this check finished the run, which needs nothing more."""
        contents = self._contents
        if not contents.is_finished:
            return False
        taken = set(map(check_of, contents.ids)) - {""}
        if not taken:
            return "checks" not in (contents.header or {})
        is_whole = isinstance(contents.result, dict) and not contents.result.get("skipped_checks")
        return is_whole and check not in taken

    @property
    def _is_version_1(self) -> bool:
        return self._contents.header is not None and self._contents.header["version"] == 1

    def circuit_id(self, circuit: cirq.AbstractCircuit) -> str:
        return circuit_id(circuit, with_tags=not self._is_version_1)

    def pieces(self, place: Place, circuit: str, shots: int) -> list[Piece]:
        """The stored shots of a job. A check's or an earlier revision's may be over `shots`."""
        job, inherited = job_id(str(place), circuit), self._earlier.claim(place, circuit)
        pieces = self._contents.pieces.get(job, [])
        # Another max_shots may change a check's circuits and their size.
        if not place.check:
            is_fixed = place.round < _FIXED_ROUNDS
            differed = is_fixed and not inherited and self._earlier.has_unclaimed(place)
            if differed or self._contents.ids.get(str(place), job) != job:
                raise self._other_circuits(self._contents.lines.get(str(place), 0))
            stored: list[Piece | Awaited] = [*pieces, *self._contents.awaited.get(job, [])]
            for part in stored:
                if part.end > max([shots, *(old.end for old in inherited)]):
                    cause = "it was planned with more shots, as under a larger max_shots"
                    raise self._different(cause, part.line)
        return [*(part for part in inherited if isinstance(part, Piece)), *pieces]

    def check_width(self, pieces: Sequence[Piece], width: int) -> None:
        """Refuses stored shots unless they have a bit for each of so many measured qubits."""
        for piece in pieces:
            if piece.counts.width != width:
                cause = f"its outcomes have {piece.counts.width} bits, and its circuit's {width}"
                raise damaged(self._path, piece.line, cause)

    def awaited(self, place: Place, circuit: str) -> list[Awaited]:
        """The shots of a job that an earlier run ordered, and did not store."""
        job = job_id(str(place), circuit)
        own = self._contents.awaited.get(job, [])
        newer: list[Piece | Awaited] = [*self._contents.pieces.get(job, []), *own]
        tickets = (
            part for part in self._earlier.claim(place, circuit) if isinstance(part, Awaited)
        )
        return [*(old for old in tickets if not any(overlap(old, new) for new in newer)), *own]

    def _other_circuits(self, line: int) -> ValueError:
        cause = "its circuits differ, so the box is not the same"
        if self._is_newly_shortened:
            cause += ", or it was begun without this sampler's max_duration"
        return self._different(cause, line)

    def _different(self, cause: str, line: int) -> ValueError:
        state = "It keeps every shot" if self._has_appended else "It is unchanged"
        or_else = f" If they are the same, line {line} is damaged." if line else ""
        return ValueError(
            f"{self._path} holds a different experiment: {cause}. {state}. "
            f"Repeat the first run's arguments, or choose another path.{or_else}"
        )

    def add(self, slot: Slot, piece: Piece) -> None:
        store = _packing.readable if self._is_version_1 else _packing.compact
        head, bulk = {**slot.fields(), "sampler": piece.source}, store(piece.counts)
        self._append_shots({**head, "checksum": _fields.checksum(head | bulk)}, bulk)

    def add_sent(self, slots: Sequence[Slot], ticket: Ticket) -> None:
        """Notes a job that is about to be sent, with its circuits in order."""
        head = {"sent": ticket.job, "sampler": ticket.source, "shots": ticket.shots}
        self._append_shots(head, {"circuits": [slot.fields() for slot in slots]})

    def _append_shots(self, head: dict[str, Any], bulk: dict[str, Any]) -> None:
        origin = {}
        if self._chip:
            origin["processor"] = self._chip
        if self._chip is not None:
            now = datetime.datetime.fromtimestamp(time.time(), datetime.UTC)
            origin["time"] = now.isoformat(timespec="seconds")
        self._contents.is_finished = False
        self._append({**head, **origin, **self._news, **bulk})

    def finish(self, result: Result) -> None:
        if not self._contents.is_finished:
            stored = json.loads(cirq.to_json(result, indent=None))
            self._append({"result": stored, **self._news})

    def _append(self, record: dict[str, Any]) -> None:
        records = [self._new_header, record] if self._new_header else [record]
        self._contents.length = _file.append(self._file, self._path, self._contents.length, records)
        self._new_header, self._news, self._has_appended = None, {}, True
