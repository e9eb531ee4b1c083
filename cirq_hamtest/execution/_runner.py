"""The one loop that executes a protocol: sampler, journal, executor and progress."""

import concurrent.futures
import contextlib
import functools
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import attrs
import cirq
import numpy as np
import tqdm

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._dispatch import dispatch, executor_for
from cirq_hamtest.execution._journal import Journal
from cirq_hamtest.execution._plan import Plan
from cirq_hamtest.execution._repetition import RepetitionWatch, repetition_warning
from cirq_hamtest.execution._rounds import Job
from cirq_hamtest.execution._run_state import RunState
from cirq_hamtest.execution._sources import fitted, hardware_of, source_for
from cirq_hamtest.execution.journals._contents import Awaited, Piece
from cirq_hamtest.execution.journals._places import Place, Slot
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request, Ticket, measurements
from cirq_hamtest.samplers.devices._device import processor_of

R = TypeVar("R", bound=Result)


def run(
    plan: Plan[R],
    sampler: cirq.Sampler | None,
    seed: int | None,
    path: str | os.PathLike[str] | None,
    executor: concurrent.futures.Executor | None,
    progress: bool | None,
) -> R:
    seed = _checks.seed(seed)
    source = source_for(sampler, plan.simulator, shared=executor is not None)
    executor = executor_for(source, executor)
    if path is not None and not os.path.exists(path):
        # A run that is refused leaves no file behind.
        fitted(plan, source)
    with contextlib.ExitStack() as stack:
        journal = None if path is None else stack.enter_context(Journal.open(path))
        notes = _Notes(journal)
        if journal is not None:
            seed = journal.agree(plan.description, seed, source.draw_seed())
            plan = plan.as_begun(journal.description)
            hardware = hardware_of(source)
            if hardware is not None:
                journal.use_chip(hardware.name)
            for message in journal.mixing(source.source_names):
                notes.warn(message)
        plan = fitted(plan, source, journal)
        state = plan.start(source.draw_seed() if seed is None else seed)
        bar = tqdm.tqdm(
            total=plan.cost.shots,
            unit=" shots",
            unit_scale=True,
            disable=not (sys.stderr.isatty() if progress is None else progress),
            delay=0 if progress else 1,
            leave=bool(progress),
        )
        runner = _Runner(source, journal, executor, stack.enter_context(bar), plan, notes)
        result = runner.finish(state)
        result = attrs.evolve(result, warnings=[*result.warnings, *notes.all()])
        if journal is not None:
            journal.finish(result)
    notes.raise_the_rest()
    return result


class _Notes:
    """The warnings of the run itself, each once. A journal keeps those that are of its shots."""

    def __init__(self, journal: Journal | None) -> None:
        self._journal = journal
        self._messages = set(journal.warnings if journal else ())
        self._raised: set[str] = set()

    def keep(self, message: str) -> None:
        """It is raised at the end: a filter may make it an error, which would lose jobs."""
        if self._journal and message not in self._messages:
            self._journal.note(message)
        self._messages.add(message)

    def warn(self, message: str) -> None:
        self._messages.add(message)
        self._raised.add(message)
        _checks.warn(message)

    def all(self) -> list[str]:
        return sorted(self._messages)

    def raise_the_rest(self) -> None:
        for message in sorted(self._messages - self._raised):
            _checks.warn(message)


@attrs.define
class _Shortfall:
    """Shots that a round lacks: whose they are, and where the next of them will go."""

    job: int
    slot: Slot
    request: Request


class _RefusedCheckError(Exception):
    """The source cannot run a check's circuits."""


@attrs.define
class _Runner:
    source: HistogramSource
    journal: Journal | None
    executor: concurrent.futures.Executor | None
    bar: tqdm.tqdm
    plan: Plan[Any]
    notes: _Notes
    has_taken_shots: bool = False
    repetition: RepetitionWatch = attrs.Factory(RepetitionWatch)

    def finish(self, state: RunState[R]) -> R:
        while state.result is None:
            if state.check and self.journal and self.journal.ended_before(state.check.name):
                state.skip_check()
                continue
            try:
                pieces = self._round(state)
            except _RefusedCheckError:
                state.skip_check()
                continue
            counts = [Counts.total(piece.counts for piece in job) for job in pieces]
            state.advance(counts, {piece.source for job in pieces for piece in job})
        self.bar.total = self.bar.n
        return state.result

    def _round(self, state: RunState[R]) -> list[list[Piece]]:
        pieces: list[list[Piece]] = []
        shortfalls: list[_Shortfall] = []
        self.repetition = RepetitionWatch()
        for index, job in enumerate(state.jobs):
            place = Place(self.plan.revision, state.track, state.number, state.indices[index])
            digest = self.journal.circuit_id(job.circuit) if self.journal else ""
            pieces.append(self._stored(index, place, digest, job))
            shortfalls += self._shortfalls(state, index, Slot(place, digest, 0), pieces[-1])
        for index in dict.fromkeys(shortfall.job for shortfall in shortfalls):
            circuit = state.jobs[index].circuit
            with _refusable(state.check is not None):
                self.source.check(circuit)
            if state.check and self._is_needlessly_long(circuit):
                raise _RefusedCheckError
        self.bar.total = max(self.bar.total, self.bar.n + sum(job.shots for job in state.jobs))
        self.bar.update(sum(piece.counts.shots for job in pieces for piece in job))
        if shortfalls:
            self._warn_of_drift()
            with _refusable(state.check is not None and hardware_of(self.source) is None):
                self._take(shortfalls, pieces)
        return pieces

    def _stored(self, index: int, place: Place, digest: str, job: Job) -> list[Piece]:
        if self.journal is None:
            return []
        pieces = self.journal.pieces(place, digest, job.shots)
        if pieces:
            width = sum(len(operation.qubits) for operation in measurements(job.circuit))
            self.journal.check_width(pieces, width)
            # A seeded sampler begins its stream again in a new process.
            self.repetition.add(index, pieces[0].counts)
        return pieces

    def _is_needlessly_long(self, check: cirq.Circuit) -> bool:
        """A check is left out where it alone would take the run past a soft limit."""
        processor = processor_of(self.source)
        if processor is None or not processor.is_too_long(check):
            return False
        return not any(map(processor.is_too_long, self.plan.hardest_circuits))

    def _shortfalls(
        self, state: RunState[R], index: int, start: Slot, pieces: Sequence[Piece]
    ) -> Iterator[_Shortfall]:
        place, hardware = start.place, hardware_of(self.source)
        job = state.jobs[index]
        awaited: list[Awaited] = []
        if self.journal and hardware and hardware.link.can_fetch:
            awaited = self.journal.awaited(place, start.circuit)
        wanted: list[tuple[int, int, Ticket | None]] = [
            (each.offset, each.ticket.shots, each.ticket) for each in awaited
        ]
        gaps = _gaps(job.shots, [*pieces, *awaited], self.source.chunk_shots)
        wanted += [(offset, shots, None) for offset, shots in gaps]
        for offset, shots, ticket in wanted:
            seed = _seed(state.seed, place, offset)
            request = Request(job.circuit, shots, seed, str(place), ticket)
            yield _Shortfall(index, attrs.evolve(start, offset=offset), request)

    def _warn_of_drift(self) -> None:
        if self.journal and not self.has_taken_shots:
            for message in self.journal.drift():
                self.notes.keep(message)
                self.notes.warn(message)
        self.has_taken_shots = True

    def _take(self, shortfalls: list[_Shortfall], pieces: list[list[Piece]]) -> None:
        hardware = hardware_of(self.source)
        if hardware is not None:
            # Every circuit gets its first shots before any gets more, so that drift hits all alike.
            shortfalls = sorted(shortfalls, key=lambda shortfall: shortfall.slot.offset)
        requests = [shortfall.request for shortfall in shortfalls]
        if self.journal and hardware and hardware.link.can_fetch:
            on_send = functools.partial(_note_sent, self.journal, shortfalls)
            requests = [attrs.evolve(request, on_send=on_send) for request in requests]
        with contextlib.closing(dispatch(self.source, requests, self.executor)) as deliveries:
            for delivery in deliveries:
                shortfall = shortfalls[delivery.index]
                self._keep(delivery, shortfall, pieces[shortfall.job])

    def _keep(self, delivery: Delivery, shortfall: _Shortfall, pieces: list[Piece]) -> None:
        piece = Piece(shortfall.slot.offset, delivery.counts, delivery.source)
        for message in delivery.warnings:
            self.notes.keep(message)
        if self.repetition.add(shortfall.job, piece.counts):
            self.notes.keep(repetition_warning(piece.source))
        if self.journal:
            self.journal.add(shortfall.slot, piece)
        shortfall.slot = attrs.evolve(shortfall.slot, offset=piece.end)
        self.bar.update(piece.counts.shots)
        if pieces and pieces[-1].source == piece.source:
            earlier = pieces.pop()
            piece = attrs.evolve(piece, counts=Counts.total([earlier.counts, piece.counts]))
        pieces.append(piece)


def _note_sent(
    journal: Journal, shortfalls: Sequence[_Shortfall], tickets: Sequence[tuple[int, Ticket]]
) -> None:
    journal.add_sent([shortfalls[index].slot for index, _ in tickets], tickets[0][1])


@contextlib.contextmanager
def _refusable(is_optional: bool) -> Iterator[None]:
    """A check that cannot be run is left out, where any other round would end the run."""
    try:
        yield
    except ValueError as error:
        if is_optional:
            raise _RefusedCheckError from error
        raise


def _seed(run_seed: int, place: Place, offset: int) -> int:
    """It depends on the place alone, so order and resuming change nothing."""
    key = [place.round, place.index, offset]
    if place.check:
        key.append(zlib.crc32(place.check.encode()))
    entropy = np.random.SeedSequence(run_seed, spawn_key=key)
    return int(entropy.generate_state(1, np.uint64)[0])


def _gaps(
    shots: int, taken: Sequence[Piece | Awaited], chunk: int | None
) -> Iterator[tuple[int, int]]:
    """The offsets and sizes, at most `chunk`, of the shots that are not taken."""
    covered = sorted((part.offset, part.end) for part in taken)
    start = 0
    for end, next_start in [*covered, (shots, shots)]:
        end = min(end, shots)
        for offset in range(start, end, chunk or shots):
            yield offset, min(chunk or shots, end - offset)
        start = next_start
