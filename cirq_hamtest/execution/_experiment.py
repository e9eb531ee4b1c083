"""A protocol in progress."""

import warnings
from collections.abc import Generator, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import attrs
import cirq

from cirq_hamtest._checks import HamtestWarning
from cirq_hamtest.analysis._cost import Cost
from cirq_hamtest.analysis._counts import Counts
from cirq_hamtest.analysis._results import Result
from cirq_hamtest.gates._query import usage
from cirq_hamtest.samplers._base import tally

R = TypeVar("R", bound=Result)
T = TypeVar("T")

# Long lists of circuits are cut into rounds of this many, so that memory stays bounded.
ROUND_CIRCUITS = 2_000


class Job(NamedTuple):
    """A circuit, and how often to run it."""

    circuit: cirq.Circuit
    shots: int


Rounds = Generator[Sequence[Job], Sequence[Counts], T]


def in_rounds(jobs: Iterable[Job]) -> Rounds[list[Counts]]:
    """Runs jobs that do not depend on each other, building only one round of them at a time."""
    counts: list[Counts] = []
    waiting: list[Job] = []
    for job in jobs:
        waiting.append(job)
        if len(waiting) == ROUND_CIRCUITS:
            counts += yield waiting
            waiting = []
    if waiting:
        counts += yield waiting
    return counts


def cost_of(job: Job) -> Cost:
    used = usage(job.circuit.all_operations())
    return Cost(
        job.shots,
        1,
        job.shots * used.queries,
        job.shots * used.total_time,
        used.min_time if used.queries else 0.0,
        len(job.circuit.all_qubits()),
    )


class Experiment(Generic[R]):
    """A protocol in progress, for users who run the circuits themselves. `start` makes one.

    Until `done`, run each circuit of `jobs` for its shots, and `submit` the results.

    Attributes:
        jobs: The current round, as (circuit, shots) pairs.
        seed: The seed of the protocol's random choices.
    """

    def __init__(self, rounds: Rounds[R], seed: int, max_shots: int) -> None:
        self.seed = seed
        self.jobs: tuple[Job, ...] = ()
        self._rounds, self._max_shots = rounds, max_shots
        self._cost = Cost()
        self._sources: set[str] = set()
        self._result: R | None = None
        self._resume(None)

    @property
    def done(self) -> bool:
        """Whether the result is ready."""
        return self._result is not None

    @property
    def result(self) -> R:
        """The result, once `done`."""
        if self._result is None:
            raise ValueError("There are jobs still to run. Submit their results.")
        return self._result

    def submit(self, results: Iterable[cirq.Result | Sequence[cirq.Result]]) -> None:
        """Hands back this round's results, and moves on to the next round.

        Args:
            results: For each job in order, its result, or several that add up to its shots. What
                `run_batch` returns will do.

        Raises:
            ValueError: The results do not fit the jobs. The round is unchanged: submit again.
        """
        given = [results] if isinstance(results, cirq.Result) else list(results)
        if self.done or len(given) != len(self.jobs):
            raise ValueError(
                f"Got {len(given)} results for {len(self.jobs)} circuits. Submit one for each job."
            )
        counts = []
        for number, (job, result) in enumerate(zip(self.jobs, given, strict=True)):
            parts = [result] if isinstance(result, cirq.Result) else result
            counts.append(Counts.total(tally(job.circuit, part) for part in parts))
            if counts[-1].shots != job.shots:
                raise ValueError(
                    f"Result {number} has {counts[-1].shots:,} shots, but its job asks for "
                    f"{job.shots:,}. The guarantee needs exactly that many."
                )
        self._advance(counts, ["the caller's sampler"])

    def _advance(self, counts: Sequence[Counts], sources: Iterable[str]) -> None:
        self._cost = sum(map(cost_of, self.jobs), self._cost)
        self._sources.update(sources)
        self._resume(counts)

    def _resume(self, counts: Sequence[Counts] | None) -> None:
        self.jobs = ()
        try:
            jobs = next(self._rounds) if counts is None else self._rounds.send(counts)
        except StopIteration as stop:
            sampler = " and ".join(sorted(self._sources))
            self._result = attrs.evolve(
                stop.value, cost=self._cost, sampler=sampler, seed=self.seed
            )
            for message in stop.value.warnings:
                warnings.warn(message, HamtestWarning, stacklevel=6)
            return
        if (shots := self._cost.shots + sum(job.shots for job in jobs)) > self._max_shots:
            raise ValueError(
                f"The next round would bring the run to {shots:.3g} shots, past the limit of "
                f"{self._max_shots:.3g}. Raise max_shots; a journal keeps the shots taken so far."
            )
        self.jobs = tuple(jobs)
