"""The one loop that executes a protocol: sampler, journal, executor and progress."""

import concurrent.futures
import contextlib
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from typing import TypeVar

import attrs
import cirq
import numpy as np
import tqdm

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._course import Course
from cirq_hamtest.execution._dispatch import dispatch
from cirq_hamtest.execution._journal import Journal, Piece, Place
from cirq_hamtest.execution._plan import Plan
from cirq_hamtest.execution._sources import source_for
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import HistogramSource, Request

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
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    source = checked_source(plan, sampler, shared=executor is not None)
    notes = []
    with contextlib.ExitStack() as stack:
        journal = None if path is None else stack.enter_context(Journal.open(path))
        if journal is not None:
            seed = journal.agree(plan.description, seed, source.draw_seed())
            others = journal.sources - set(source.source_names)
            if others:
                message = (
                    f"{path} holds shots from {' and '.join(sorted(others))}, which will stand in "
                    f"for shots from {source.source_names[0]}. If that is another device, use "
                    "another path."
                )
                _checks.warn(message)
                notes.append(message)
        course = plan.start(source.draw_seed() if seed is None else seed)
        bar = tqdm.tqdm(
            total=plan.shots,
            unit=" shots",
            unit_scale=True,
            disable=not (sys.stderr.isatty() if progress is None else progress),
            delay=0 if progress else 1,
            leave=bool(progress),
        )
        runner = _Runner(source, journal, executor, stack.enter_context(bar), plan.revision)
        result = runner.finish(course)
        if journal is not None:
            journal.finish(result)
    return attrs.evolve(result, warnings=[*result.warnings, *notes])


def checked_source(
    plan: Plan[R], sampler: cirq.Sampler | None, shared: bool = False
) -> HistogramSource:
    """What will run the plan. Raises a ValueError if it cannot."""
    source = source_for(sampler, plan.simulator, shared)
    source.check(plan.hardest_circuit)
    return source


@attrs.define
class _Runner:
    source: HistogramSource
    journal: Journal | None
    executor: concurrent.futures.Executor | None
    bar: tqdm.tqdm
    revision: int

    def finish(self, course: Course[R]) -> R:
        while course.result is None:
            if course.check and self.journal and self.journal.ended_before_checks:
                course.skip_check()
                continue
            pieces = self._round(course)
            counts = [Counts.total(piece.counts for piece in job) for job in pieces]
            course.advance(counts, {piece.source for job in pieces for piece in job})
        self.bar.total = self.bar.n
        return course.result

    def _round(self, course: Course[R]) -> list[list[Piece]]:
        jobs, journal = course.jobs, self.journal
        places = [Place(self.revision, course.track, course.number, i) for i in range(len(jobs))]
        pieces: list[list[Piece]] = [[] for _ in jobs]
        if journal:
            circuits = [journal.circuit_id(job.circuit) for job in jobs]
            pieces = list(map(journal.pieces, places, circuits, (job.shots for job in jobs)))
        self.bar.total = max(self.bar.total, self.bar.n + sum(job.shots for job in jobs))
        self.bar.update(sum(piece.counts.shots for job in pieces for piece in job))

        requests, owners, offsets = [], [], []
        for index, job in enumerate(jobs):
            gaps = list(_gaps(job.shots, pieces[index], self.source.chunk_shots))
            if gaps:
                self.source.check(job.circuit)
            for offset, shots in gaps:
                seed = _seed(course.seed, places[index], offset)
                requests.append(Request(job.circuit, shots, seed))
                owners.append(index)
                offsets.append(offset)

        for delivery in dispatch(self.source, requests, self.executor):
            index = owners[delivery.index]
            piece = Piece(offsets[delivery.index], delivery.counts, delivery.source)
            offsets[delivery.index] += piece.counts.shots
            if journal:
                journal.add(places[index], circuits[index], piece)
            self.bar.update(piece.counts.shots)
            if pieces[index] and pieces[index][-1].source == piece.source:
                earlier = pieces[index].pop()
                piece = attrs.evolve(piece, counts=Counts.total([earlier.counts, piece.counts]))
            pieces[index].append(piece)
        return pieces


def _seed(run_seed: int, place: Place, offset: int) -> int:
    """It depends on the place alone, so order and resuming change nothing."""
    key = [place.round, place.index, offset]
    if place.check:
        key.append(zlib.crc32(place.check.encode()))
    entropy = np.random.SeedSequence(run_seed, spawn_key=key)
    return int(entropy.generate_state(1, np.uint64)[0])


def _gaps(shots: int, pieces: Sequence[Piece], chunk: int | None) -> Iterator[tuple[int, int]]:
    """The offsets and sizes, at most `chunk`, of the shots that no piece covers."""
    covered = sorted((piece.offset, piece.offset + piece.counts.shots) for piece in pieces)
    start = 0
    for end, next_start in [*covered, (shots, shots)]:
        end = min(end, shots)
        for offset in range(start, end, chunk or shots):
            yield offset, min(chunk or shots, end - offset)
        start = next_start
