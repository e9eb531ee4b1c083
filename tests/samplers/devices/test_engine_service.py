"""Configurations, asynchronous batches and a silent stream, on the stand-in for Engine."""

import threading
import time

import cirq
import cirq_google
import duet
import pytest
from cirq_google.api import v2
from cirq_google.engine import processor_config

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices.sending import _links
from tests.samplers.devices import trial
from tests.samplers.devices.service import DEVICE, SILENT, Service
from tests.samplers.devices.trial import Probe

CORNER = frozenset(cirq.GridQubit.rect(2, 3, 8, 4))
TESTER = ht.BellTester(ht.HamiltonianBox({"XY": 0.5}), ht.KLocal(1), epsilon=0.3, checks=False)


def part_of_the_chip(qubits):
    names = set(map(v2.qubit_to_proto_id, qubits))
    specification = DEVICE.to_proto()
    specification.valid_qubits[:] = sorted(names)
    for pairs in specification.valid_targets:
        kept = [pair for pair in pairs.targets if names.issuperset(pair.ids)]
        del pairs.targets[:]
        pairs.targets.extend(kept)
    for name in set(specification.qubit_attributes) - names:
        del specification.qubit_attributes[name]
    return cirq_google.GridDevice.from_proto(specification)


class Wrapped(cirq.Device):
    metadata = DEVICE.metadata

    def validate_operation(self, operation):
        DEVICE.validate_operation(operation)


@pytest.mark.parametrize("device", [None, DEVICE, Wrapped()], ids=["straight", "chip", "own"])
def test_only_the_configurations_qubits_are_used(device):
    outside = ht.IdleBox([cirq.GridQubit(6, 6)], norm_bound=1e-3)
    with Service() as service:
        service.configurations["corner"] = corner = part_of_the_chip(CORNER)
        processor = service.engine().get_processor("chip")
        sampler = processor.get_sampler("corner", processor_config.Snapshot("s7"))
        sampler = ht.DeviceSampler(sampler, device) if device else sampler
        with pytest.raises(ValueError, match=r"has no qubit q\(6, 6\)"):
            ht.BellTester(outside, ht.KLocal(0), epsilon=5e-4).run(sampler)
        assert not service.jobs
        assert TESTER.run(sampler, seed=0).verdict == "far"
    assert service.asked_configurations[0].endswith("configSnapshots/s7/configs/corner")
    for job in service.jobs.values():
        for circuit in job.circuits:
            corner.validate_circuit(circuit)


def test_the_default_configuration_counts_too_and_a_missing_one_is_warned_of():
    with Service() as service:
        service.configurations = {"default": part_of_the_chip(CORNER), "typo": None}
        bare = cirq_google.ProcessorSampler(processor=service.engine().get_processor("chip"))
        for sampler in (bare, service.processor_sampler()):
            assert ht.DeviceSampler(sampler).device.metadata.qubit_set == CORNER
        with pytest.warns(ht.HamtestWarning, match="configuration 'typo' are not known"):
            assert ht.DeviceSampler(service.processor_sampler("chip", "typo")).device == DEVICE


def flips():
    qubits = trial.QUBITS[:5]
    layers = ([cirq.X(q) for i, q in enumerate(qubits) if n >> 4 - i & 1] for n in range(20))
    return [cirq.Circuit(layer, cirq.measure(*qubits, key="m")) for layer in layers]


@pytest.mark.parametrize(
    "run",
    [
        lambda sampler: duet.run(sampler.run_batch_async, flips(), None, 3),
        lambda sampler: cirq_google.ValidatingSampler(sampler=sampler).run_batch(flips(), None, 3),
    ],
)
def test_an_asynchronous_batch_is_one_job(run):
    with Service(["SYSTEM_ERROR"]) as service:
        results = run(service.sampler())
    assert [result.histogram(key="m") for (result,) in results] == [{n: 3} for n in range(20)]
    assert [len(job.circuits) for job in service.jobs.values()] == [20, 20]


def test_asynchronous_runs_overlap_and_raise_their_errors():
    async def both(sampler):
        async def second():
            await sampler.run_async(trial.numbered(1))
            service.release()

        async with duet.timeout_scope(60), duet.new_scope() as scope:
            scope.spawn(sampler.run_async, trial.numbered(0))
            scope.spawn(second)

    with Service(["held", "ok", "INVALID_PROGRAM"], simulate=False) as service:
        duet.run(both, service.sampler())
        with pytest.raises(RuntimeError, match="failed for good"):
            duet.run(service.sampler().run_batch_async, flips())


def test_an_asynchronous_run_that_times_out_cancels_its_job_and_sends_no_other():
    async def impatient(sampler):
        async with duet.timeout_scope(0.5):
            await sampler.run_batch_async([trial.numbered(0)])

    with Service(["held"], simulate=False) as service:
        sampler = service.sampler()
        sampler.compile(trial.numbered(0))
        with pytest.raises(TimeoutError):
            duet.run(impatient, sampler)
        for _ in range(3_000):
            if len(service.cancelled) < service.arrivals:
                time.sleep(0.01)
    assert service.cancelled == list(service.jobs)
    assert service.arrivals <= 1


def test_a_time_out_of_the_callers_is_not_taken_for_the_samplers():
    class Slow(cirq.Sampler):
        async def run_sweep_async(self, program, params, repetitions=1):
            calls.append(program)
            await duet.AwaitableFuture()

    async def impatient():
        async with duet.timeout_scope(0.1):
            await ht.DeviceSampler(Slow(), DEVICE, backoff=0).run_async(trial.numbered(0))

    calls = []
    with pytest.raises(TimeoutError):
        duet.run(impatient)
    assert len(calls) <= 1


@pytest.fixture
def quick_watchdog(monkeypatch):
    monkeypatch.setattr(_links, "FIRST_LOOK", 0.02)


@pytest.mark.parametrize("fates", [[fate] for fate in SILENT] + [["silent", "SYSTEM_ERROR"]])
def test_a_silent_stream_costs_no_shot(fates, quick_watchdog):
    with Service(["ok", *fates], simulate=False) as service:
        probe, sampler = Probe(epsilon=1), service.processor_sampler()
        result = probe.run(ht.DeviceSampler(sampler, backoff=0))
    assert trial.compared(service, probe.seen) == (0, 0)
    assert (result.cost.shots, service.cancelled) == (service.paid_shots, [])
    assert sampler.processor.context.enable_streaming


def test_the_watchdog_leaves_a_slow_job_alone(quick_watchdog):
    looks = []

    def release_after_three_looks(step):
        looks.append(step)
        if looks.count("get job") == 3:
            threading.Timer(0, service.release).start()

    with Service(["held"], simulate=False) as service:
        service.on_call = release_after_three_looks
        service.sampler().run(trial.numbered(0), repetitions=5)
    assert (service.arrivals, service.paid_shots, service.cancelled) == (1, 5, [])


def test_a_gate_of_unknown_duration_is_warned_of_once():
    class Pulsed(Wrapped):
        def validate_operation(self, operation):
            if not isinstance(operation.gate, cirq_google.InternalGate):
                super().validate_operation(operation)

    def pulse(time):
        return cirq_google.InternalGate("Drive", "lab", 1, length=time).on(trial.QUBITS[0])

    class Zeros(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return cirq.ZerosSampler().run_sweep(program, params, repetitions)

    box = ht.CircuitBox(trial.QUBITS[:1], pulse, norm_bound=1)
    tester = ht.BellTester(box, ht.KLocal(0), epsilon=0.5)
    with pytest.warns(ht.HamtestWarning, match=r"Drive is unknown.*0 ns against max_duration"):
        assert len(tester.run(ht.DeviceSampler(Zeros(), Pulsed())).warnings) == 1
    with pytest.warns(ht.HamtestWarning, match="Drive is unknown.*forecast"):
        tester.forecast(ht.DeviceSampler(Zeros(), Pulsed()))
    assert not tester.run(ht.DeviceSampler(Zeros(), Pulsed(), max_duration=None)).warnings
