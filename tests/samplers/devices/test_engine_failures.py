import collections
import itertools

import cirq
import cirq_google
import pytest
from cirq_google.engine import EngineException

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices import _device

DEVICE = cirq_google.engine.create_device_from_processor_id("willow_pink")
BOX = ht.HamiltonianBox({"XY": 0.5, "ZI": 0.3})
TESTER = ht.MubTester(BOX, ht.KLocal(1), epsilon=0.5, delta=0.3, calibrate=False)


class StandIn:
    """The part of an Engine processor that ProcessorSampler uses, acting out a script."""

    def __init__(self, script):
        self.script, self.paid, self.jobs = itertools.cycle(script), collections.Counter(), []

    async def run_sweep_async(self, program, params, repetitions, **_):
        circuits = program if isinstance(program, list) else [program]
        self.jobs.append((len(circuits), repetitions))
        if (act := next(self.script)) in (429, 403):
            raise EngineException(f"HTTP {act}", act)
        shots = {"ok": repetitions, "short": (repetitions + 1) // 2, "long": repetitions + 1}.get(
            act, 0
        )
        results = [ht.QsimSampler(len(self.jobs)).run(c, repetitions=shots) for c in circuits]
        if act in ("ok", "short"):
            self.paid.update(shots=shots * len(circuits))

        class Job:
            async def results_async(self):
                if act == "fail":
                    raise RuntimeError("Job failed. SYSTEM_ERROR")
                return results

        return Job()

    def sampler(self, jobs_per_batch=1, **options):
        processor = cirq_google.ProcessorSampler(processor=self, jobs_per_batch=jobs_per_batch)
        return ht.DeviceSampler(processor, DEVICE, **options)


@pytest.fixture
def waits(monkeypatch):
    monkeypatch.setattr(_device.time, "sleep", (slept := []).append)
    return slept


@pytest.mark.parametrize("jobs_per_batch", [1, 4])
def test_no_shot_is_lost_or_counted_twice(jobs_per_batch, waits):
    engine = StandIn(["ok", "fail", "short", 429, "ok", "empty", "short"])
    result = TESTER.run(engine.sampler(jobs_per_batch, retries=30), seed=0)
    assert result.analysis.shots == engine.paid["shots"] == TESTER.cost().shots
    assert max(circuits for circuits, _ in engine.jobs) == jobs_per_batch
    assert result.verdict == "far"
    assert waits


def test_retries_run_out_with_bounded_backoff_and_the_journal_keeps_the_rest(waits, tmp_path):
    broken = StandIn(["ok"] * 6 + ["short"] + [429] * 1_000)
    with pytest.raises(RuntimeError, match=r"9 times in a row.*HTTP 429"):
        TESTER.run(broken.sampler(retries=8), journal=tmp_path / "run")
    assert waits == [1, 2, 4, 8, 16, 32, 60, 60]
    mended = StandIn(["ok"])
    result = TESTER.run(mended.sampler(), journal=tmp_path / "run")
    assert 0 < broken.paid["shots"] == result.analysis.shots - mended.paid["shots"]


def test_lasting_errors_are_not_retried(waits):
    with pytest.raises(EngineException, match="403"):
        TESTER.run(StandIn([403]).sampler())
    assert not waits
    with pytest.raises(RuntimeError, match=r"shots returned"):
        TESTER.run(StandIn(["long"]).sampler(retries=0))


def test_jobs_stay_within_engines_repetitions():
    engine = StandIn(["ok"])
    circuit = cirq.Circuit(cirq.X(qubit := cirq.q(6, 6)), cirq.measure(qubit, key="m"))
    assert engine.sampler().run(circuit, repetitions=6_000_000).measurements["m"].sum() == 6_000_000
    assert engine.jobs == [(1, 5_000_000), (1, 1_000_000)]
