"""Batching, naming, limits and plans, on the stand-in for Engine."""

import concurrent.futures
import json
import os
import re
import shutil
import threading
import time
import warnings
from pathlib import Path

import cirq
import cirq_google
import distributed.cfexecutor
import pytest
import sympy
import tunits
from cirq_google.engine import processor_config, virtual_engine_factory
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from cirq_hamtest.execution._journal import stored_result
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers.devices._inspection import Inspector
from cirq_hamtest.samplers.devices._target import NOISY_PAIR_GATES, Compiled
from cirq_hamtest.samplers.devices.sending import _jobs
from tests.samplers.devices.service import DEVICE, Service
from tests.samplers.devices.trial import Probe

PAIR = A, B = cirq.GridQubit(6, 6), cirq.GridQubit(6, 7)
BOX = ht.HamiltonianBox({"XY": 0.5, "ZI": 0.3})
MUB = ht.MubTester(BOX, ht.KLocal(1), epsilon=0.5, delta=0.3, calibrate=False)
PROBE = Probe(epsilon=1)


@pytest.fixture
def service():
    with Service(simulate=False) as running:
        yield running


def halve(path):
    """Leaves the journal as a kill between two rounds would."""
    lines = path.read_text().splitlines(keepends=True)
    second_round = next(
        i for i, line in enumerate(lines) if re.search(r'"place": "(r2/)?1\.', line)
    )
    path.write_text("".join(lines[:second_round]))


def waiting(micros):
    return cirq.Circuit(cirq.wait(A, micros=micros), cirq.measure(A, key="m"))


def test_a_processor_sampler_passed_straight_is_compiled_and_batched():
    with Service() as service:
        result = MUB.run(service.processor_sampler(), seed=0)
    (job,) = service.jobs.values()
    assert (result.verdict, len(job.circuits)) == ("far", result.cost.circuits)
    assert result.cost.circuits > 5
    for circuit in job.circuits:
        DEVICE.validate_circuit(circuit)
    with pytest.raises(ValueError, match=r"Pass DeviceSampler\(sampler, device\)"):
        MUB.run(cirq_google.ProcessorSampler(processor=object()))


def test_each_circuit_of_a_batch_gets_its_own_result():
    flips = [cirq.Circuit(cirq.X(A) ** sympy.Symbol("x"), cirq.measure(A, B, key="m"))]
    flips.append(cirq.Circuit(cirq.X(B), cirq.measure(A, B, key="m")))
    with Service() as service:
        swept, fixed = service.sampler().run_batch(flips, [cirq.Points("x", [1, 0]), None], 7)
    assert [result.histogram(key="m") for result in (*swept, *fixed)] == [{2: 7}, {0: 7}, {1: 7}]
    assert len(service.jobs) == 1


@pytest.mark.parametrize(
    ("shots", "size", "expected"),
    [
        ([10] * 1_100, 100, [500, 500, 100]),
        ([10, 20] * 300, 100, [300, 300]),
        ([1_000_000] * 7, 100, [5, 2]),
        ([10] * 7, 3_000_000, [3, 3, 1]),
    ],
)
def test_jobs_are_as_full_as_engines_limits_allow(shots, size, expected):
    compiled = Compiled(circuit=None, size=size, nanos=0, warnings=(), memory=0)
    orders = [_jobs.WorkOrder(i, Request(None, n, 0), compiled, n) for i, n in enumerate(shots)]
    assert [job.circuits for job in _jobs.new_jobs(orders, 500)] == expected


def test_a_circuit_past_engines_repetitions_takes_two_jobs(service):
    (delivery, rest) = service.sampler().deliver([Request(waiting(1), 5_000_001, 0)])
    assert (delivery.counts.shots, rest.counts.shots) == (5_000_000, 1)
    assert [job.shots for job in service.jobs.values()] == [5_000_000, 1]


def test_reference_and_test_circuits_share_every_job(service):
    box = ht.IdleBox([A], norm_bound=1e-3)
    tester = ht.BellTester(box, ht.KLocal(0), epsilon=6e-4, calibrate=True, max_shots=20_000)
    sampler = service.sampler(circuits_per_job=5)
    # As with millions of shots, each circuit is then asked for in several parts.
    sampler.chunk_shots = 200
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.HamtestWarning)
        tester.run(sampler, seed=0)
    assert len(service.jobs) > 15
    for job in service.jobs.values():
        tests = sum(
            any(cirq.WaitGate in map(type, (op.gate for op in m)) for m in c) for c in job.circuits
        )
        assert abs(2 * tests - len(job.circuits)) <= 1


def test_moments_that_differ_only_in_tags_reach_engine_as_they_are(service):
    plain = cirq.Moment(cirq.CZ(A, B))
    moments = [plain, plain.with_tags("slow"), plain, plain.with_tags("fast")]
    box = ht.CycleBox(cirq.Circuit(moments), norm_bound=1)
    circuits = [cirq.Circuit(box.evolve(n), cirq.measure(A, key="m")) for n in (1, 2)]
    service.sampler().run_batch(circuits)
    (job,) = service.jobs.values()
    tags = [(), ("slow",), (), ("fast",)]
    assert [[moment.tags for moment in c[:-1]] for c in job.circuits] == [tags, tags * 2]


def test_results_and_journals_name_the_processor_and_another_is_refused(service, tmp_path):
    path = tmp_path / "run"
    result = PROBE.run(service.sampler("alder", "quiet"), journal=path)
    assert result.sampler == "Engine processor alder (configuration quiet, run current)"
    assert stored_result(path) == result
    selector = next(iter(service.jobs.values())).selector
    assert selector.processor == "projects/project/processors/alder"
    assert selector.device_config_selector.config_alias == "quiet"

    halve(path)
    before, jobs = path.read_bytes(), len(service.jobs)
    with pytest.raises(ValueError, match=r"processor alder.*runs on birch"):
        PROBE.run(service.sampler("birch", "quiet"), journal=path)
    assert (path.read_bytes(), len(service.jobs)) == (before, jobs)

    processor = service.engine().get_processor("alder")
    snapshot = processor.get_sampler("loud", processor_config.Snapshot("s7"))
    with pytest.warns(ht.HamtestWarning, match=r"configuration quiet.*loud, snapshot s7"):
        mixed = PROBE.run(snapshot, journal=path)
    assert "quiet" in mixed.sampler
    assert "loud" in mixed.sampler
    assert stored_result(path).warnings == mixed.warnings != ()


def test_any_sampler_can_be_given_its_processors_name(tmp_path):
    def run(name):
        sampler = ht.DeviceSampler(cirq.ZerosSampler(), DEVICE, name=name)
        return PROBE.run(sampler, journal=tmp_path / "run")

    assert run("alder").sampler == "alder"
    with pytest.raises(ValueError, match=r"processor alder.*runs on birch"):
        run("birch")


def test_a_resume_after_a_long_pause_warns_of_drift(service, tmp_path, monkeypatch):
    path, now = tmp_path / "run", time.time
    PROBE.run(service.sampler(), journal=path)
    halve(path)
    assert not PROBE.run(service.sampler(), journal=path).warnings

    monkeypatch.setattr(time, "time", lambda: now() + 5 * 3_600)
    assert not PROBE.run(service.sampler(), journal=path).warnings
    halve(path)
    os.utime(path, (time.time(), time.time()))
    for _ in range(2):
        with pytest.warns(ht.HamtestWarning, match=r"pause of 5\.0 hours.*drifts"):
            assert len(PROBE.run(service.sampler(), journal=path).warnings) == 1


def test_a_released_journal_from_engine_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "fixtures" / "journal-v1-engine.jsonl", tmp_path)
    os.utime(path, (0, time.time() - 3 * 86_400))
    before = Path(path).read_text()
    stored = sum(sum(json.loads(line)["counts"].values()) for line in before.splitlines()[1:])
    with Service() as service, pytest.warns(ht.HamtestWarning) as raised:
        result = MUB.run(service.sampler(), journal=path)
    unnamed, paused = (str(warning.message) for warning in raised)
    assert "did not note their processor" in unnamed
    assert "3 days" in paused
    assert 0 < stored == result.cost.shots - service.paid_shots
    assert Path(path).read_text().startswith(before)
    with Service() as service, pytest.raises(ValueError, match="runs on birch"):
        MUB.run(service.sampler("birch"), journal=path)


def test_other_processes_are_refused_before_anything_is_sent(service, tmp_path):
    locked = cirq.ZerosSampler()
    locked.lock = threading.Lock()
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        for sampler in (service.sampler(), service.processor_sampler(), locked):
            with pytest.raises(ValueError, match=r"cannot be pickled.*Nothing was sent"):
                PROBE.run(sampler, executor=pool, journal=tmp_path / "run")
    with pytest.raises(ValueError, match="Engine client cannot be pickled"):
        PROBE.run(service.sampler(), executor=distributed.cfexecutor.ClientExecutor(None))
    assert not service.jobs
    assert not (tmp_path / "run").exists()
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        PROBE.run(service.sampler(), executor=threads)
    assert len(service.jobs) == 6


def test_a_tester_chooses_a_wait_within_the_limit():
    tester = ht.BellTester(ht.IdleBox([A], norm_bound=1e-5), ht.KLocal(1), epsilon=5e-6)
    assert tester.cost().min_time > 40_000
    assert 30e-6 < tester.forecast(ht.DeviceSampler.virtual("willow_pink")).longest_seconds <= 40e-6


def test_a_long_circuit_is_refused_before_anything_is_sent(service):
    tester = ht.ShadowLearner(ht.IdleBox([A], norm_bound=1e-6), epsilon=5e-7)
    limited = ht.DeviceSampler.virtual("willow_pink", max_duration=cirq.Duration(micros=40))
    for sampler in (service.sampler(), limited):
        with pytest.raises(ValueError, match=r"past the limit of 40 us.*max_duration"):
            tester.run(sampler)
        with pytest.raises(ValueError, match=r"lasts 40\.1 us"):
            sampler.run_batch([waiting(39.4), waiting(39.5)])
    assert not service.jobs
    for limit in (None, 50_600, cirq.Duration(micros=51)):
        assert service.sampler(max_duration=limit).compile(waiting(50)) == waiting(50)
    with pytest.raises(ValueError, match="max_duration is 0"):
        service.sampler(max_duration=0)


@pytest.mark.parametrize(
    ("name", "moment", "nanos"),
    [
        ("willow_pink", [cirq.CZ(A, B), cirq.X(cirq.q(5, 5))], 42),
        ("willow_pink", [cirq.Z(A)], 0),
        ("willow_pink", [cirq.Z(A).with_tags(cirq_google.PhysicalZTag())], 22),
        ("willow_pink", [cirq_google.ops.WaitGateWithUnit(2 * tunits.us)(A)], 2_000),
        ("willow_pink", [cirq_google.ops.AnalogDetuneQubit(1 * tunits.us, 5 * tunits.ns)(A)], 1e3),
        ("weber", [cirq_google.experimental.CouplerPulse(cirq.Duration(nanos=9), 1)(A, B)], 30),
        ("weber", [cirq_google.SYC(A, B)], 12),
        ("weber", [cirq.measure(A)], 4_000),
    ],
)
def test_durations(name, moment, nanos):
    device = virtual_engine_factory.create_device_from_processor_id(name)
    assert Inspector(device).nanos(cirq.Circuit([cirq.Moment(moment)] * 3)) == 3 * nanos


def test_a_learner_keeps_within_the_limit_and_its_journal_keeps_its_plan(tmp_path):
    class Clocked(cirq.ZerosSampler):
        def run_sweep(self, program, params, repetitions=1):
            lengths.append(Inspector(DEVICE).nanos(program))
            return ht.QsimSampler(len(lengths)).run_sweep(program, params, repetitions)

    def run(path, **options):
        lengths.clear()
        sampler = ht.DeviceSampler(Clocked(), DEVICE, **options)
        return learner.run(sampler, journal=tmp_path / path, seed=0)

    lengths = []
    learner = ht.QuenchLearner(ht.IdleBox([A], norm_bound=4e-5), ht.KLocal(1), epsilon=4e-7)
    run("free", max_duration=None)
    assert max(lengths) > 40_000
    limited = run("limited")
    assert 20_000 < max(lengths) < 40_000

    assert run("limited", max_duration=None) == limited
    run("free")
    assert not lengths
    halve(tmp_path / "limited")
    run("limited", max_duration=None)
    assert max(lengths) < 40_000
    halve(tmp_path / "free")
    with pytest.raises(ValueError, match="max_duration"):
        run("free")


def test_a_plan_states_its_jobs_and_processor_time():
    idle = ht.MubTester(
        ht.IdleBox(PAIR, norm_bound=1e-4), ht.KLocal(1), epsilon=5e-5, delta=0.3, checks=False
    )
    with Service() as service:
        sampler = service.sampler(circuits_per_job=20)
        expected = idle.forecast(sampler)
        assert not service.jobs
        idle.run(sampler, seed=1)
    jobs, inspector = service.jobs.values(), Inspector(DEVICE)
    nanos = sum(job.shots * inspector.nanos(circuit) for job in jobs for circuit in job.circuits)
    assert expected.jobs == len(jobs) > 2
    assert expected.processor_seconds == pytest.approx(nanos * 1e-9, rel=0.25)
    assert cirq.read_json(json_text=cirq.to_json(expected)) == expected


def test_the_command_plans_for_a_processor(tmp_path):
    ht.write_hamiltonian({"XY": 0.5}, tmp_path / "h.txt")
    command = f"test {tmp_path / 'h.txt'} --local 1 --epsilon 0.3 --plan --processor willow_pink"
    assert "s of processor time" in CliRunner().invoke(main, command).stdout
    assert json.loads(CliRunner().invoke(main, f"{command} --json").stdout)["jobs"] >= 1
    assert "limit of 0.7 us" in CliRunner().invoke(main, f"{command} --max-duration 0.7").stderr


@pytest.mark.parametrize("name", NOISY_PAIR_GATES)
def test_the_gates_with_noise_are_those_of_the_published_models(name):
    errors = virtual_engine_factory.load_device_noise_properties(name).gate_pauli_errors
    assert {key.gate_type for key in errors if len(key.qubits) == 2} == set(NOISY_PAIR_GATES[name])


@pytest.mark.parametrize("name", ["weber", "rainbow"])
def test_a_cz_on_the_older_processors_is_warned_of(name):
    virtual = ht.DeviceSampler.virtual(name, seed=0)
    pair = sorted(min(virtual.device.metadata.qubit_pairs, key=sorted))
    box = ht.CycleBox([cirq.CZ(*pair)] * 2, norm_bound=0.1)
    tester = ht.BellTester(box, ht.KLocal(1), epsilon=0.05, calibrate=False)
    with pytest.warns(ht.HamtestWarning) as raised:
        result = tester.run(virtual)
    (message,) = (text for text in result.warnings if f"model of {name} does not cover CZ" in text)
    assert [str(warning.message) for warning in raised].count(message) == 1

    circuit = cirq.Circuit(box.evolve(1), cirq.measure(*pair, key="m"))
    local = virtual_engine_factory.create_noiseless_virtual_engine_from_device(name, virtual.device)
    with pytest.warns(ht.HamtestWarning, match="does not cover CZ"):
        ht.DeviceSampler(local.get_sampler(name), virtual.device).run(circuit)
    # Our own gates are compiled to ones that the model covers.
    virtual.run(cirq.Circuit(cirq.CZ(*pair), cirq.measure(*pair, key="m")))
