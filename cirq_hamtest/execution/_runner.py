"""The one loop that executes a protocol: sampler, journal, executor and progress."""

import concurrent.futures
import contextlib
import itertools
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import attrs
import cirq
import numpy as np
import tqdm

from cirq_hamtest import _checks
from cirq_hamtest.analysis._counts import Counts
from cirq_hamtest.analysis._results import Result
from cirq_hamtest.execution._dispatch import dispatch
from cirq_hamtest.execution._experiment import Experiment, Job
from cirq_hamtest.execution._fingerprint import job_id
from cirq_hamtest.execution._journal import Journal, Piece
from cirq_hamtest.gates._evolution import QSIM_MATRIX_QUBITS
from cirq_hamtest.samplers._base import HistogramSource, Request
from cirq_hamtest.samplers._expansion import WideDefaultSampler
from cirq_hamtest.samplers._plain import PlainSource
from cirq_hamtest.samplers._qsim import QsimSampler

if TYPE_CHECKING:
    from cirq_hamtest.execution._protocol import Protocol

R = TypeVar("R", bound=Result)


def run(
    protocol: "Protocol[R]",
    sampler: cirq.Sampler | None,
    seed: int | None,
    path: str | os.PathLike[str] | None,
    executor: concurrent.futures.Executor | None,
    progress: bool | None,
) -> R:
    seed = _checks.seed(seed)
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    source = checked_source(protocol, sampler, shared=executor is not None)
    notes = []
    with contextlib.ExitStack() as stack:
        journal = None if path is None else stack.enter_context(Journal.open(path))
        if journal is not None:
            seed = journal.agree(protocol._description(), seed, source.draw_seed())
            if others := journal.sources - set(source._names):
                message = (
                    f"{path} holds shots from {' and '.join(sorted(others))}, which will stand in "
                    f"for shots from {source._names[0]}. If that is another device, use another "
                    "path."
                )
                warnings.warn(message, _checks.HamtestWarning, stacklevel=3)
                notes.append(message)
        experiment = protocol.start(seed=source.draw_seed() if seed is None else seed)
        bar = tqdm.tqdm(
            total=protocol.cost().shots,
            unit=" shots",
            unit_scale=True,
            disable=not (sys.stderr.isatty() if progress is None else progress),
            delay=0 if progress else 1,
            leave=bool(progress),
        )
        _Runner(source, journal, executor, stack.enter_context(bar)).finish(experiment)
        if journal is not None:
            journal.finish(experiment.result)
    return attrs.evolve(experiment.result, warnings=[*experiment.result.warnings, *notes])


def checked_source(
    protocol: "Protocol[R]", sampler: cirq.Sampler | None, shared: bool = False
) -> HistogramSource:
    """What will run the protocol. Raises a ValueError if it cannot."""
    protocol._check_limits()
    source = _source(sampler, len(protocol.box.qubits), shared)
    source.check(protocol._hardest_circuit())
    return source


def _source(sampler: cirq.Sampler | None, box_qubits: int, shared: bool) -> HistogramSource:
    if sampler is None:
        return QsimSampler() if box_qubits <= QSIM_MATRIX_QUBITS else WideDefaultSampler()
    if not isinstance(sampler, cirq.Sampler):
        raise TypeError(
            f"sampler is {sampler!r}, not a cirq.Sampler. Pass one such as cirq.Simulator(), and "
            "give a seed by name."
        )
    return sampler if isinstance(sampler, HistogramSource) else PlainSource(sampler, shared)


@attrs.define
class _Runner:
    source: HistogramSource
    journal: Journal | None
    executor: concurrent.futures.Executor | None
    bar: tqdm.tqdm

    def finish(self, experiment: Experiment[R]) -> None:
        for number in itertools.count():
            if experiment.done:
                break
            pieces = self._round(experiment.jobs, number, experiment.seed)
            counts = [Counts.total(piece.counts for piece in job) for job in pieces]
            experiment._advance(counts, {piece.source for job in pieces for piece in job})
        self.bar.total = self.bar.n

    def _round(self, jobs: Sequence[Job], number: int, seed: int) -> list[list[Piece]]:
        places = [f"{number}.{index}" for index in range(len(jobs))]
        pieces: list[list[Piece]] = [[] for _ in jobs]
        if journal := self.journal:
            ids = list(map(job_id, places, jobs))
            pieces = list(map(journal.pieces, places, ids, (job.shots for job in jobs)))
        self.bar.total = max(self.bar.total, self.bar.n + sum(job.shots for job in jobs))
        self.bar.update(sum(piece.counts.shots for job in pieces for piece in job))

        requests, owners, offsets = [], [], []
        for index, job in enumerate(jobs):
            gaps = list(_gaps(job.shots, pieces[index], self.source.chunk_shots))
            if gaps:
                self.source.check(job.circuit)
            for offset, shots in gaps:
                # The seed depends on the place alone, so order and resuming change nothing.
                entropy = np.random.SeedSequence(seed, spawn_key=(number, index, offset))
                requests.append(
                    Request(job.circuit, shots, int(entropy.generate_state(1, np.uint64)[0]))
                )
                owners.append(index)
                offsets.append(offset)

        for delivery in dispatch(self.source, requests, self.executor):
            index = owners[delivery.index]
            piece = Piece(offsets[delivery.index], delivery.counts, delivery.source)
            offsets[delivery.index] += piece.counts.shots
            if journal:
                journal.add(places[index], ids[index], piece)
            self.bar.update(piece.counts.shots)
            if pieces[index] and pieces[index][-1].source == piece.source:
                piece = attrs.evolve(
                    piece, counts=Counts.total([pieces[index].pop().counts, piece.counts])
                )
            pieces[index].append(piece)
        return pieces


def _gaps(shots: int, pieces: Sequence[Piece], chunk: int | None) -> Iterator[tuple[int, int]]:
    """The offsets and sizes, at most `chunk`, of the shots that no piece covers."""
    covered = sorted((piece.offset, piece.offset + piece.counts.shots) for piece in pieces)
    start = 0
    for end, next_start in [*covered, (shots, shots)]:
        for offset in range(start, end, chunk or shots):
            yield offset, min(chunk or shots, end - offset)
        start = next_start
