"""Each vendor's limits, bit order, errors, optimiser and mitigation."""

import concurrent.futures
import multiprocessing

import cirq
import cirq_aqt
import cirq_ionq
import cirq_pasqal
import numpy as np
import pytest
import requests

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices.vendors import _ionq
from tests import truth
from tests.samplers.devices.vendors.services import HOST, Aqt, IonQ, Pasqal

A, B, C = cirq.LineQubit.range(3)
COIN = cirq.Circuit(cirq.H(A), cirq.measure(A, key="m"))
TWICE = ht.CycleBox([cirq.CZ(A, B)] * 2, norm_bound=0.2)
ONE_CYCLE = cirq.Circuit(cirq.H(A), TWICE.evolve(1), cirq.measure(A, B, key="m"))
SAMPLERS = [(Aqt, ()), (IonQ, ("simulator",)), (IonQ, ("qpu.aria-1",)), (Pasqal, ())]
each_sampler = pytest.mark.parametrize(("kind", "arguments"), SAMPLERS)


@pytest.fixture(autouse=True)
def quick_polling(monkeypatch):
    monkeypatch.setattr(_ionq, "_POLL_EVERY", 0.01)


def ones(result):
    return result.histogram(key="m")[1]


@each_sampler
def test_any_qubits_gates_and_keys_come_back_as_they_were_asked_for(kind, arguments):
    qubits = a, b, c = truth.scrambled_qubits(3)
    body = cirq.testing.random_circuit(qubits, 6, 0.9, random_state=2)
    body.append([cirq.CCX(*qubits), cirq.XX(a, c) ** -0.3, cirq.Y(b) ** 0.2])
    circuit = body + cirq.Moment(cirq.measure(c, a, key="ca"), cirq.measure(b, key="b"))
    with kind() as service:
        result = ht.DeviceSampler(service.sampler(*arguments)).run(circuit, repetitions=4_000)
    numbers = np.hstack([result.measurements["ca"], result.measurements["b"]]) @ [4, 2, 1]
    chances = np.abs(body.final_state_vector(qubit_order=[c, a, b])) ** 2
    truth.assert_frequencies(dict(enumerate(np.bincount(numbers))), dict(enumerate(chances)))


@pytest.mark.parametrize(("kind", "arguments"), SAMPLERS[:3])
def test_ions_keep_their_numbers_and_invert_masks_hold(kind, arguments):
    far = cirq.LineQubit(4)
    flipped = cirq.Circuit(cirq.X(far), cirq.measure(far, B, C, key="k", invert_mask=(0, 0, 1)))
    idle = cirq.Circuit(cirq.measure(B, key="k"))
    twice = cirq.Circuit(cirq.measure(A, key="first"), cirq.X(A), cirq.measure(A, key="k"))
    with kind() as service:
        sampler = ht.DeviceSampler(service.sampler(*arguments))
        assert sampler.compile(flipped).all_qubits() == {B, C, far}
        assert sampler.run(flipped, repetitions=3).histogram(key="k") == {0b101: 3}
        assert sampler.run(idle, repetitions=3).histogram(key="k") == {0: 3}
        with pytest.raises(ValueError, match="measures only at the end"):
            sampler.run(twice)


@pytest.mark.parametrize(
    ("kind", "options", "shots", "expected"),
    [
        (Aqt, {}, 4_500, [2_000, 2_000, 500]),
        (IonQ, {}, 10_001, [10_000, 1]),
        (Pasqal, {"max_repetitions": 40}, 100, [40, 40, 20]),
    ],
)
def test_shots_are_split_at_the_services_limit(kind, options, shots, expected):
    with kind() as service:
        result = ht.DeviceSampler(service.sampler(), **options).run(COIN, repetitions=shots)
    assert (result.repetitions, service.shots) == (shots, expected)


@pytest.mark.parametrize(
    ("kind", "arguments", "gate", "label"),
    [(Aqt, (), cirq.XX**0.5, "XX"), (IonQ, ("qpu.aria-1",), cirq.CZ, "ZZ")],
)
def test_the_box_is_not_merged_so_its_error_is_learned(kind, arguments, gate, label):
    cycle = [gate(A, B), cirq.inverse(gate)(A, B)] if label == "ZZ" else [gate(A, B)] * 4
    box = ht.CycleBox(cycle, norm_bound=0.2)
    # Each entangling gate is exp(-i pi/4 PP), and turns 3% too far.
    expected = 0.03 * np.pi / 4 * len(cycle)
    with kind(excess=0.03) as service:
        learner = ht.QuenchLearner(box, ht.SupportedOn([label]), epsilon=0.015, checks=False)
        result = learner.run(service.sampler(*arguments), seed=0)
    assert abs(result.terms[label]) == pytest.approx(expected, abs=0.015)


@each_sampler
def test_a_wait_is_refused_and_not_dropped(kind, arguments):
    tester = ht.BellTester(ht.IdleBox([A], norm_bound=1e-3), ht.KLocal(0), epsilon=5e-4)
    with kind() as service, pytest.raises(ValueError, match="no other gate can stand for a wait"):
        tester.run(service.sampler(*arguments))
    assert not service.jobs


@pytest.mark.parametrize("exponent", [-1.7, -1, -0.5, -0.1, 0.5, 0.8, 1.3, 2])
@pytest.mark.parametrize("gateset", [None, cirq_aqt.aqt_target_gateset.AQTTargetGateset()])
def test_a_native_gate_stays_one_gate_within_aqts_angles(exponent, gateset):
    pulse = cirq.PhasedXPowGate(exponent=exponent, phase_exponent=-0.3)
    gates = [pulse(A), cirq.XX(A, B) ** exponent, pulse(B)]
    box = ht.CircuitBox([A, B], lambda time: gates, norm_bound=1)
    circuit = cirq.Circuit(box.evolve(1), cirq.measure(A, B, key="m"))
    with Aqt() as service:
        sampler = ht.DeviceSampler(service.sampler(), gateset=gateset)
        sampler.run(circuit)
    assert [gate["operation"] for gate in service.jobs[0]].count("RXX") == 1
    cirq.testing.assert_allclose_up_to_global_phase(
        sampler.compile(circuit)[:-1].unitary(), cirq.Circuit(gates).unitary(), atol=1e-9
    )


def test_aqts_limits_on_operations_and_ions_are_kept():
    def cycles(count):
        box = ht.CycleBox([cirq.Z(A) ** 0.001, cirq.Z(C) ** 0.001], norm_bound=1)
        return cirq.Circuit(box.evolve(count), cirq.measure(A, C, key="m"))

    with Aqt() as service:
        sampler = ht.DeviceSampler(service.sampler())
        with pytest.raises(ValueError, match=r"too deep for AQT.*2,000 operations"):
            sampler.run(cycles(1_000))
        with pytest.raises(ValueError, match="32 qubits and the device 31"):
            sampler.run(cirq.Circuit(cirq.measure(*cirq.LineQubit.range(32), key="m")))
        assert not service.jobs
        sampler.run(cycles(999))
    assert len(service.jobs[0]) == 1_999


def test_aqts_local_simulator_has_its_own_shots_in_each_worker():
    class_ = cirq_aqt.AQTSamplerLocalSimulator
    tester = ht.BellTester(ht.HamiltonianBox({"X": 1}), ht.KLocal(0), epsilon=0.5, checks=False)
    before = np.random.get_state()[1].copy()
    alone = tester.run(class_(simulate_ideal=True), seed=3)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert tester.run(class_(simulate_ideal=True), seed=3, executor=pool) == alone
    assert np.array_equal(np.random.get_state()[1], before)
    results = ht.DeviceSampler(class_()).run_batch([COIN] * 6, repetitions=2_000)
    assert len({ones(result) for (result,) in results}) > 2


def test_aqts_local_simulator_refuses_what_memory_cannot_hold():
    ions = cirq.LineQubit.range(20)
    sampler = ht.DeviceSampler(cirq_aqt.AQTSamplerLocalSimulator(simulate_ideal=True))
    apart = cirq.Circuit(cirq.X.on_each(ions), cirq.measure(*ions, key="m"))
    assert sampler.run(apart).measurements["m"].all()
    with pytest.raises(ValueError, match="20 qubits, too wide for memory"):
        sampler.compile(cirq.Circuit(map(cirq.CZ, ions, ions[1:]), cirq.measure(*ions)))


def test_a_seeded_ionq_sampler_repeats_a_run_and_no_job():
    with IonQ() as service:
        straight = service.sampler(seed=5).run_batch([COIN] * 6, repetitions=2_000)
        runs = [
            ht.DeviceSampler(service.sampler(seed=5)).run_batch([COIN] * 6, repetitions=2_000)
            for _ in range(2)
        ]
    assert len({ones(result) for (result,) in straight}) == 1
    assert len({ones(result) for (result,) in runs[0]}) > 2
    assert runs[0] == runs[1]


def test_ionqs_probabilities_are_not_passed_off_as_shots():
    tester = ht.BellTester(ht.HamiltonianBox({"X": 1}), ht.KLocal(0), epsilon=0.5, checks=False)
    with IonQ() as service:
        assert "drawn here from its probabilities" in tester.run(service.sampler()).sampler

        settings = {"other": 1}
        raw = service.sampler("qpu.aria-1", job_settings=settings)
        assert tester.run(raw).sampler == "IonQ qpu.aria-1"
        assert service.jobs[-1]["settings"]["error_mitigation"] == {"debiasing": False}
        assert settings == {"other": 1}

        wanted = {"error_mitigation": {"debiasing": True}}
        with pytest.warns(ht.HamtestWarning, match="ask for error mitigation"):
            tester.run(service.sampler("qpu.aria-1", job_settings=wanted))

        service.always_mitigates, before = True, sum(service.shots)
        with pytest.warns(ht.HamtestWarning, match="not whole numbers of shots"):
            result = tester.run(raw, seed=0)
        assert len(result.warnings) == 1
        assert result.cost.shots == sum(service.shots) - before


def test_a_subclass_of_ionqs_sampler_is_not_bypassed_and_may_be_debiased():
    class Logging(cirq_ionq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            calls.append(repetitions)
            return super().run_sweep(program, params, repetitions)

    def run(**options):
        client = cirq_ionq.Service(HOST, "key", default_target="qpu", **options)
        return ht.DeviceSampler(Logging(client, None)).run(COIN, repetitions=600)

    calls = []
    with IonQ():
        with pytest.warns(ht.HamtestWarning, match="debiases|not whole numbers"):
            assert run().repetitions == 600
        run(job_settings={"error_mitigation": {"debiasing": False}})
        with pytest.raises(ValueError, match="has no target"):
            ht.DeviceSampler(cirq_ionq.Service(HOST, "key").sampler())
    assert calls == [600, 600]


def test_ionqs_optimiser_is_avoided_or_warned_of():
    device = cirq_ionq.IonQAPIDevice(4)
    with IonQ() as service:
        for target, given in [("qpu", None), ("qpu.forte-1", None), ("qpu.aria-1", device)]:
            with pytest.warns(ht.HamtestWarning, match="may merge or cancel the box's gates"):
                ht.DeviceSampler(service.sampler(target), given).run(ONE_CYCLE)
        assert {job["input"]["gateset"] for job in service.jobs} == {"qis"}
        ht.DeviceSampler(service.sampler("qpu"), device).run(COIN)

        forte = cirq_ionq.ForteNativeGateset()
        ht.DeviceSampler(service.sampler("qpu"), device, gateset=forte).run(ONE_CYCLE)
        assert [gate["gate"] for gate in service.jobs[-1]["input"]["circuit"]].count("zz") == 2


def test_ms_gates_that_differ_in_their_angle_alone_are_not_confused():
    gates = [cirq_ionq.MSGate(phi0=0, phi1=0, theta=theta) for theta in (0, 0.25)]
    assert gates[0] == gates[1]
    boxes = [ht.CircuitBox([A, B], lambda _, gate=gate: gate(A, B), norm_bound=1) for gate in gates]
    circuits = [cirq.Circuit(box.evolve(1), cirq.measure(A, B, key="m")) for box in boxes]
    with IonQ() as service:
        for sampler in (ht.DeviceSampler(service.sampler("qpu.aria-1")), ht.QsimSampler(0)):
            results = sampler.run_batch(circuits, repetitions=100)
            assert [set(result.histogram(key="m")) for (result,) in results] == [{0}, {0, 3}]


def test_ionqs_jobs_queue_side_by_side_and_one_that_is_given_up_is_cancelled():
    with IonQ(states=["ready"] * 40) as service:
        ht.DeviceSampler(service.sampler("qpu.aria-1")).run_batch([COIN] * 5)
        assert (len(service.jobs), service.cancelled) == (5, [])
        assert service.most_waiting > 1
    with IonQ(states=["ready"] * 10_000) as service:
        impatient = cirq_ionq.Sampler(service.sampler()._service, "qpu", timeout_seconds=0.03)
        with pytest.raises(RuntimeError, match="timed out"):
            ht.DeviceSampler(impatient, retries=0).run(COIN)
        assert service.cancelled == ["0"]


def test_pasqals_plain_device_may_merge_and_a_missing_device_is_named():
    plain = cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(2, prefix="atom"))
    with Pasqal() as service:
        with pytest.warns(ht.HamtestWarning, match="may merge or cancel the box's gates"):
            ht.DeviceSampler(service.sampler(plain)).run(ONE_CYCLE)
        assert [op.gate for op in service.jobs[0].all_operations()].count(cirq.CZ) == 2
        bare = cirq_pasqal.PasqalSampler(HOST)
        assert ht.DeviceSampler(bare, plain).run(COIN, repetitions=3).repetitions == 3
        with pytest.raises(ValueError, match="has no device"):
            ht.BellTester(TWICE, ht.KLocal(1), epsilon=0.1).run(bare)


AQT_FAILED = 200, {"response": {"status": "error", "message": "calibrating"}}


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Aqt, {"faults": [AQT_FAILED] * 2}),
        (IonQ, {"states": ["failed"]}),
        (Pasqal, {"faults": [(429, "slow down")]}),
    ],
)
def test_a_job_that_gave_nothing_is_sent_again(kind, options):
    with kind(**options) as service:
        assert ht.DeviceSampler(service.sampler(), backoff=0).run(COIN, None, 9).repetitions == 9


@pytest.mark.parametrize("kind", [Aqt, Pasqal])
@pytest.mark.parametrize("fault", [requests.ConnectionError("reset"), (502, "<html>")])
def test_a_lost_connection_is_tried_again_with_a_warning(kind, fault):
    with kind([fault]) as service, pytest.warns(ht.HamtestWarning, match="paid for twice"):
        ht.DeviceSampler(service.sampler(), backoff=0).run(COIN)
    assert len(service.jobs) == 1


@pytest.mark.parametrize(
    ("kind", "error", "message"),
    [
        (Aqt, RuntimeError, "bad token"),
        (IonQ, cirq_ionq.IonQException, "credentials"),
        (Pasqal, requests.HTTPError, "credentials"),
    ],
)
def test_a_refusal_is_not_sent_again_and_the_journal_resumes(kind, error, message, tmp_path):
    tester = ht.BellTester(ht.HamiltonianBox({"X": 1}), ht.KLocal(0), epsilon=0.5)
    with kind([None, (401, {"detail": "bad token"})]) as service:
        with pytest.raises(error, match=f"(?s)failed for good.*{message}"):
            tester.run(service.sampler(), journal=tmp_path / "run")
        assert len(service.jobs) == 1
        assert tester.run(service.sampler(), journal=tmp_path / "run").cost.shots == sum(
            service.shots
        )


def test_a_job_that_was_cancelled_at_ionq_is_not_sent_again():
    with IonQ(states=["canceled"]) as service, pytest.raises(RuntimeError, match="for good"):
        ht.DeviceSampler(service.sampler("qpu")).run(COIN)
    assert len(service.jobs) == 1


def test_a_forecast_owns_up_to_unknown_durations():
    with IonQ() as service, pytest.warns(ht.HamtestWarning, match="is unknown, and counts as 0"):
        ht.BellTester(TWICE, ht.KLocal(1), epsilon=0.1).forecast(service.sampler())
