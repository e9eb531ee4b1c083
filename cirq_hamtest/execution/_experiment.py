"""A protocol in progress."""

from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

import cirq

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._course import Course
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import tally

R = TypeVar("R", bound=Result)


class Experiment(Generic[R]):
    """A protocol in progress, for users who run the circuits themselves. `start` makes one.

    Until `done`, run each circuit of `jobs` for its shots, and `submit` the results.
    """

    def __init__(
        self, rounds: Rounds[R], seed: int, max_shots: int, *, uses_any_counts: bool = False
    ) -> None:
        self._course = Course(rounds, seed, max_shots)
        self._uses_any_counts = uses_any_counts

    @property
    def jobs(self) -> tuple[Job, ...]:
        """The current round, as (circuit, shots) pairs."""
        return self._course.jobs

    @property
    def seed(self) -> int:
        """The seed of the protocol's random choices."""
        return self._course.seed

    @property
    def done(self) -> bool:
        """Whether the result is ready."""
        return self._course.result is not None

    @property
    def result(self) -> R:
        """The result, once `done`."""
        if self._course.result is None:
            raise ValueError("There are jobs still to run. Submit their results.")
        return self._course.result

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
        self._course.advance(counts, ["the caller's sampler"])
