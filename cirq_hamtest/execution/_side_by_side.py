"""Runs several protocols as one, round by round."""

import collections
from collections.abc import Mapping, Sequence
from typing import TypeVar

import attrs

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._rounds import Check, Job, JointRound, Rounds
from cirq_hamtest.execution._run_state import cost_of
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)


def side_by_side(parts: Sequence[Rounds[R]]) -> Rounds[list[R]]:
    """Each round holds the next round of every part that has one. Results get their own costs.

    So the parts share a processor's jobs, and all are measured over the same stretch of time.
    """
    results: dict[int, R] = {}
    costs = [Cost()] * len(parts)
    answers: Mapping[int, list[Counts] | None] = dict.fromkeys(range(len(parts)))
    while True:
        asked: dict[int, Sequence[Job]] = {}
        for part, counts in answers.items():
            try:
                jobs = next(parts[part]) if counts is None else parts[part].send(counts)
                asked[part] = jobs.jobs if isinstance(jobs, Check) else jobs
            except StopIteration as stop:
                results[part] = attrs.evolve(stop.value, cost=costs[part])
        if not asked:
            return [results[part] for part in range(len(parts))]
        order = _evenly_mixed(asked)
        histograms = yield JointRound({i * len(parts) + part: asked[part][i] for part, i in order})
        received = collections.defaultdict(list)
        for (part, index), histogram in zip(order, histograms, strict=True):
            received[part].append(histogram)
            costs[part] += cost_of(asked[part][index].circuit, histogram.shots)
        answers = {part: received[part] for part in asked}


def _evenly_mixed(asked: Mapping[int, Sequence[Job]]) -> list[tuple[int, int]]:
    """Each job's part and index. A part's jobs keep their order, and spread over the round."""
    jobs = [(part, index) for part, own in asked.items() for index in range(len(own))]
    return sorted(jobs, key=lambda job: (job[1] + 0.5) / len(asked[job[0]]))
