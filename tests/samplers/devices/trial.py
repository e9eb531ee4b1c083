"""One run on the stand-in for Engine, with failures and kills at seeded random points."""

import collections
import os
from unittest import mock

import attrs
import cirq
import cirq_google
import numpy as np
from google.api_core.exceptions import GoogleAPICallError

import cirq_hamtest as ht
from cirq_hamtest.execution._protocol import Protocol
from cirq_hamtest.execution._rounds import Job
from cirq_hamtest.results._result import Result
from tests.samplers.devices.service import DEVICE, LASTING, PASSING, Service

QUBITS = cirq.GridQubit.rect(2, 4, 5, 5)
CIRCUITS, ROUNDS = 8, 3


@attrs.frozen(slots=False, eq=False)
class Probe(Protocol):
    """Adapts to its counts, and keeps them in `seen`. No two of its circuits are alike."""

    seen: dict = attrs.field(factory=dict)
    _coarsest_epsilon = 1.0

    def cost(self):
        return ht.Cost(50 * CIRCUITS * ROUNDS, CIRCUITS * ROUNDS)

    def _description(self):
        return {"protocol": "Probe"}

    def _hardest_circuit(self):
        return numbered(0)

    def _rounds(self, rng):
        shots = 40
        for start in range(0, CIRCUITS * ROUNDS, CIRCUITS):
            numbers = range(start, start + CIRCUITS)
            jobs = [Job(numbered(number), shots + 5 * (number % 3 == 0)) for number in numbers]
            counts = yield jobs
            for number, job, histogram in zip(numbers, jobs, counts, strict=True):
                self.seen[number] = job.shots, histogram
            shots = 30 + int(counts[0].numbers.sum()) % 20
        return Result()


def numbered(number):
    wait = cirq.wait(QUBITS[0], nanos=number + 1)
    return cirq.Circuit(wait, cirq.measure(*QUBITS, key="m"))


def number_of(circuit):
    return round(circuit[0].operations[0].gate.duration.total_nanos()) - 1


@attrs.frozen
class Outcome:
    """`lost` and `twice` are shots, found by comparing each circuit's counts with the service's."""

    shots: int
    lost: int
    twice: int
    is_complete: bool
    kills: int
    stops: int
    fates: collections.Counter


class Killer:
    """A kill is the end of the client's calls, and of its writes: the file is put back after."""

    def __init__(self, service, path, steps, rng):
        self._service, self._path, self._steps, self._rng = service, path, steps, rng
        self.remains = None

    def step(self, name):
        self._steps -= 1
        if self._steps or self.remains is not None:
            return
        self._service.disconnect()
        self.remains = self._path.read_bytes()
        if name == "write" and self._rng.random() < 0.5:
            last_line = len(self.remains.splitlines()[-1])
            self.remains = self.remains[: -self._rng.integers(1, last_line)]


class Nameless(cirq_google.ProcessorSampler):
    """A subclass is called as any other sampler, so its jobs cannot be fetched."""


def run(seed, folder, can_fetch=True):
    rng = np.random.default_rng(seed)
    kinds = ["ok", *PASSING, *LASTING]
    weights = np.array([12] + [1] * len(PASSING) + [0.4] * len(LASTING))
    fates = [kinds[kind] for kind in rng.choice(len(kinds), 40, p=weights / weights.sum())]
    with Service(fates, seed, simulate=False) as service:
        return _to_the_end(service, fates, folder / f"{seed}.jsonl", rng, can_fetch)


def _to_the_end(service, fates, path, rng, can_fetch):
    batch, retries = [1, 3, 500][rng.integers(3)], [1, 5][rng.integers(2)]
    streaming = rng.random() < 0.8

    def sampler():
        processor = service.engine(enable_streaming=streaming).get_processor("chip")
        own = processor.get_sampler()
        if not can_fetch:
            own = Nameless(processor=processor, jobs_per_batch=batch)
        return ht.DeviceSampler(own, DEVICE, retries=retries, backoff=0, circuits_per_job=batch)

    kills = stops = 0
    planned_kills = rng.integers(1, 4)
    while True:
        steps = rng.integers(1, 30) if kills < planned_kills else -1
        killer, probe, result = Killer(service, path, steps, rng), Probe(epsilon=1), None
        service.on_call = killer.step
        with mock.patch.object(os, "fsync", lambda _, step=killer.step: step("write")):
            try:
                result = probe.run(sampler(), journal=path)
            except (RuntimeError, GoogleAPICallError, cirq_google.engine.EngineException):
                stops += killer.remains is None
        service.disconnect()
        if killer.remains is not None:
            path.write_bytes(killer.remains)
            kills += 1
        elif result is not None:
            break
        assert stops < 60
    lost, twice = compared(service, probe.seen)
    is_complete = len(probe.seen) == CIRCUITS * ROUNDS and all(
        counts.shots == shots for shots, counts in probe.seen.values()
    )
    used = collections.Counter(fates[: service.arrivals])
    return Outcome(result.cost.shots, lost, twice, is_complete, kills, stops, used)


def compared(service, seen):
    paid, counted = collections.Counter(), collections.Counter()
    for job in service.jobs.values():
        for circuit, counts in zip(job.circuits, job.paid, strict=False):
            paid.update(_keyed(number_of(circuit), counts))
    for number, (_, counts) in seen.items():
        counted.update(_keyed(number, counts))
    return (paid - counted).total(), (counted - paid).total()


def _keyed(number, counts):
    return {(number, outcome): shots for outcome, shots in counts.as_mapping().items()}
