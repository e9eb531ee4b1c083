"""Steps through a protocol's rounds, and keeps their accounts."""

import collections
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

import attrs
import cirq

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._rounds import Check, Job, JointRound, Rounds
from cirq_hamtest.gates._query import usage
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)


def cost_of(circuit: cirq.Circuit, shots: int) -> Cost:
    used = usage(circuit.all_operations())
    shortest = used.min_time if used.queries else 0.0
    width = len(circuit.all_qubits())
    return Cost(shots, 1, shots * used.queries, shots * used.total_time, shortest, width)


class RunState(Generic[R]):
    """One run of a protocol, whoever runs its circuits.

    Attributes:
        seed: The seed of the protocol's random choices.
        jobs: The current round.
        indices: The index of each of its jobs in the journal.
        check: The check that this round is, if it is one.
        result: None until the last round is in.
    """

    def __init__(self, rounds: Rounds[R], seed: int, max_shots: int) -> None:
        self.seed = seed
        self.jobs: tuple[Job, ...] = ()
        self.indices: Sequence[int] = ()
        self.check: Check | None = None
        self.result: R | None = None
        self._rounds, self._max_shots = rounds, max_shots
        self._cost = Cost()
        self._sources: set[str] = set()
        self._skipped: list[str] = []
        self._finished: collections.Counter[str] = collections.Counter()
        self._resume(None)

    @property
    def track(self) -> str:
        """The name of the current check; empty for the protocol's own rounds."""
        return self.check.name if self.check else ""

    @property
    def number(self) -> int:
        """How many rounds of the current track came before."""
        return self._finished[self.track]

    def advance(self, counts: Sequence[Counts], sources: Iterable[str]) -> None:
        """Takes each job's counts, and moves on to the next round."""
        for job, histogram in zip(self.jobs, counts, strict=True):
            self._cost += cost_of(job.circuit, histogram.shots)
        self._sources.update(sources)
        self._finished[self.track] += 1
        self._resume(counts)

    def skip_check(self) -> None:
        """Moves on without the current check."""
        if self.check and self.check.subject not in self._skipped:
            self._skipped.append(self.check.subject)
        self._resume(())

    def _resume(self, counts: Sequence[Counts] | None) -> None:
        self.jobs, self.check = (), None
        try:
            asked = next(self._rounds) if counts is None else self._rounds.send(counts)
        except StopIteration as stop:
            self._finish(stop.value)
            return
        jobs = asked.jobs if isinstance(asked, Check) else asked
        self.check = asked if isinstance(asked, Check) else None
        shots = self._cost.shots + sum(job.shots for job in jobs)
        if shots <= self._max_shots:
            self.jobs = tuple(jobs)
            self.indices = jobs.indices if isinstance(jobs, JointRound) else range(len(self.jobs))
        elif self.check:
            self.skip_check()
        else:
            raise ValueError(
                f"The next round would bring the run to {shots:.3g} shots, past the limit of "
                f"{self._max_shots:.3g}. Raise max_shots; a journal keeps the shots taken so far."
            )

    def _finish(self, result: R) -> None:
        self.result = attrs.evolve(
            result,
            cost=self._cost,
            sampler=" and ".join(sorted(self._sources)),
            seed=self.seed,
            skipped_checks=(*self._skipped, *result.skipped_checks),
        )
        for message in result.warnings:
            _checks.warn(message)
