"""Failures and kills, batching and forecasts, on an in-process stand-in for Engine's service."""

import collections
import tempfile
import warnings
from pathlib import Path

import attrs
import cirq

import cirq_hamtest as ht
from benchmarks.common import header, row, timed
from cirq_hamtest.execution._rounds import Job
from cirq_hamtest.execution.journals._fingerprint import circuit_id
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers.devices._inspection import Inspector
from tests.samplers.devices import layers, trial
from tests.samplers.devices.service import DEVICE, Service

RUNS = 200
# The tests use the seeds below this one.
FIRST_SEED = 1_000
PAIR = cirq.GridQubit(6, 7), cirq.GridQubit(5, 7)


def failures_and_kills() -> None:
    header("Jobs", "Runs", "Kills", "Stops", "Shots", "Paid, not counted", "Twice", "Complete")
    fates: collections.Counter[str] = collections.Counter()
    for label, can_fetch in (("Fetched by name", True), ("Without names", False)):
        with tempfile.TemporaryDirectory() as folder:
            seeds = range(FIRST_SEED, FIRST_SEED + RUNS)
            outcomes = [trial.run(seed, Path(folder), can_fetch) for seed in seeds]
        fields = ("kills", "stops", "shots", "lost", "twice", "is_complete")
        row(label, RUNS, *(int(sum(getattr(each, f) for each in outcomes)) for f in fields))
        if can_fetch:
            fates = sum((each.fates for each in outcomes), fates)
    header("What befell a job", "Jobs")
    for fate, jobs in fates.most_common():
        row(fate, jobs)


@attrs.frozen(slots=False, eq=False)
class Fixed(trial.Probe):
    jobs: list[Job] = attrs.field(kw_only=True)

    def _rounds(self, rng):
        yield self.jobs
        return Result()


def whole_chip(count: int = 300, shots: int = 1_500) -> None:
    circuits = [layers.circuit(64, seed) for seed in range(count)]
    with Service(simulate=False) as service, tempfile.TemporaryDirectory() as folder:
        sampler, path = service.sampler(), Path(folder) / "run"
        _, compiling = timed(lambda: [sampler.check(circuit) for circuit in circuits])
        _, naming = timed(lambda: [circuit_id(circuit) for circuit in circuits])
        Fixed(epsilon=1, jobs=[Job(c, shots) for c in circuits]).run(sampler, journal=path)
        header("Circuits", "Compile, ms each", "Id, ms each", "Jobs", "Journal, bytes a shot")
        each = path.stat().st_size / (count * shots)
        row(count, 1e3 * compiling / count, 1e3 * naming / count, len(service.jobs), each)


def forecasts() -> None:
    simulated = ht.HamiltonianBox({"XY": 0.5, "ZI": 0.3}, norm_bound=1)
    idle = ht.IdleBox(PAIR, norm_bound=1e-4)
    cycles = ht.CycleBox([cirq.CZ(*PAIR)] * 2, norm_bound=0.25)
    protocols = {
        "BellTester, waits": ht.BellTester(idle, ht.KLocal(1), epsilon=2e-5),
        "MubTester, simulated": ht.MubTester(simulated, ht.KLocal(1), epsilon=0.2),
        "EchoLearner, simulated": ht.EchoLearner(simulated, epsilon=0.05, max_terms=2),
        "QuenchLearner, CZ CZ": ht.QuenchLearner(cycles, ht.KLocal(2), epsilon=2e-3),
    }
    print("\nEach cell is the forecast, then what the run took.")
    header("Protocol", "Shots", "Jobs", "Processor time, ms")
    inspector = Inspector(DEVICE)
    for label, protocol in protocols.items():
        with Service() as service:
            expected = protocol.forecast(service.sampler())
            result = protocol.run(service.sampler(), seed=0)
        jobs = service.jobs.values()
        nanos = sum(job.shots * inspector.nanos(c) for job in jobs for c in job.circuits)
        row(
            f"{label}; {result.cost.circuits:,} circuits",
            f"{expected.cost.shots:,} / {result.cost.shots:,}",
            f"{expected.jobs} / {len(jobs)}",
            f"{expected.processor_seconds * 1e3:.3g} / {nanos * 1e-6:.3g}",
        )


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.HamtestWarning)
        failures_and_kills()
        whole_chip()
        forecasts()
