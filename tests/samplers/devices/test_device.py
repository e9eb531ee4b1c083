import itertools

import cirq
import cirq_google
import numpy as np
import pytest
import tunits
from cirq_google.engine import engine_validator

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices import _virtual
from tests import truth

WILLOW = ht.DeviceSampler.virtual("willow_pink")
PAIR = A, B = cirq.GridQubit(6, 6), cirq.GridQubit(6, 7)
TERMS = {"XY": 0.5, "ZI": -0.3}


class Recorder(cirq.Sampler):
    """A noiseless device that keeps what it was sent."""

    def __init__(self):
        self.sent = []

    def run_sweep(self, program, params, repetitions=1):
        self.sent.append(program)
        return ht.QsimSampler(len(self.sent)).run_sweep(program, params, repetitions)


def main_circuit(tester):
    experiment = tester.start(seed=0)
    experiment.submit(cirq.ZerosSampler().run(c, repetitions=n) for c, n in experiment.jobs)
    return experiment.jobs[0].circuit


def gates_of(circuit, kind):
    return [operation for operation in circuit.all_operations() if isinstance(operation.gate, kind)]


@pytest.mark.parametrize(
    "protocol",
    [
        ht.BellTester(ht.HamiltonianBox({"XYZI": 0.5, "ZIIX": 0.3}), ht.KLocal(2), epsilon=0.3),
        ht.MubTester(ht.HamiltonianBox(TERMS), ht.KLocal(1), epsilon=0.5, delta=0.3),
        ht.MatchTester(ht.HamiltonianBox(TERMS), TERMS, epsilon=0.3),
        ht.EchoLearner(ht.HamiltonianBox(TERMS), epsilon=0.1, max_terms=2),
        ht.ShadowLearner(ht.HamiltonianBox({"Y": 0.5}), epsilon=0.3),
        ht.QuenchLearner(ht.HamiltonianBox(TERMS, qubits=PAIR), ht.KLocal(2), epsilon=0.1),
        ht.PseudoChoiLearner(
            ht.HamiltonianBox({"Y": 0.5}, reversible=True, controllable=True),
            epsilon=0.3,
            max_terms=1,
        ),
    ],
    ids=lambda protocol: type(protocol).__name__,
)
def test_every_protocol_runs_on_willows_gates_and_serialises(protocol):
    recorder = Recorder()
    # The product formula on four qubits lasts 88 us.
    result = protocol.run(ht.DeviceSampler(recorder, WILLOW.device, max_duration=None), seed=0)
    assert len(recorder.sent) >= result.cost.circuits
    for circuit in recorder.sent[::7] + recorder.sent[-1:]:
        WILLOW.device.validate_circuit(circuit)
        engine_validator.validate_for_engine([circuit], [{}], 1)
        engine_validator.validate_program([circuit], [{}], 1, cirq_google.CIRCUIT_SERIALIZER)
    if isinstance(result, ht.PropertyResult):
        assert result.analysis.calibration is None
        assert result.verdict == ("close" if isinstance(protocol, ht.MatchTester) else "far")
    else:
        assert (
            truth.errors(result, TERMS if len(result.qubits) == 2 else {"Y": 0.5}).max()
            < protocol.epsilon
        )


@pytest.mark.parametrize("name", _virtual.PROCESSORS)
def test_compiling_and_routing_keep_the_outcomes(name):
    qubits = cirq.LineQubit.range(4)
    body = cirq.testing.random_circuit(qubits, 5, 0.9, random_state=1)
    body.append(
        [cirq.CCX(*qubits[1:]), cirq.ISWAP(qubits[0], qubits[3]) ** 0.3, cirq.H.on_each(qubits)]
    )
    compiled = ht.DeviceSampler.virtual(name).compile(body + cirq.measure(*qubits, key="m"))
    counts = ht.QsimSampler(0).run(compiled, repetitions=100_000).histogram(key="m")
    truth.assert_frequencies(counts, dict(enumerate(np.abs(body.final_state_vector()) ** 2)))


def test_waits_and_cz_cz_survive_where_cirqs_compiler_deletes_them():
    cycles = ht.BellTester(
        ht.CycleBox([cirq.CZ(A, B)] * 2, norm_bound=0.05), ht.KLocal(1), epsilon=0.01
    )
    compiled = WILLOW.compile(main_circuit(cycles))
    on_pair = [op for op in gates_of(compiled, cirq.CZPowGate) if op.qubits == PAIR]
    assert len(on_pair) == 2 * cycles.cost().min_time > 2
    assert len(gates_of(compiled, cirq.CZPowGate)) == len(on_pair) + 4

    idle = ht.BellTester(ht.IdleBox(PAIR, norm_bound=1e-3, time_step=4), ht.KLocal(1), epsilon=2e-4)
    waits = [cirq.wait(qubit, nanos=idle.cost().min_time) for qubit in PAIR]
    assert gates_of(WILLOW.compile(main_circuit(idle)), cirq.WaitGate) == waits
    assert idle.cost().min_time % 4 == 0
    gateset = WILLOW.device.metadata.compilation_target_gatesets[0]
    assert not cirq.optimize_for_target_gateset(cirq.Circuit(on_pair[:2]), gateset=gateset)


def test_an_enclosed_qubit_is_reached_without_moving_the_box():
    qubits = [A, *A.neighbors()]
    box = ht.CircuitBox(qubits, lambda t: cirq.ry(2 * t)(A), norm_bound=1)
    result = ht.BellTester(box, ht.KLocal(0), epsilon=0.3, checks=False).run(
        ht.DeviceSampler(recorder := Recorder(), WILLOW.device), seed=0
    )
    assert gates_of(recorder.sent[-1], cirq.Ry) == [cirq.ry(2 * result.cost.min_time)(A)]
    assert [label for label, _ in result.findings[0].violations] == ["YIIII"]


ANALOG = cirq_google.ops.AnalogDetuneQubit | cirq_google.ops.AnalogDetuneCouplerOnly


class AnalogDevice(cirq.Device):
    @property
    def metadata(self):
        return WILLOW.device.metadata

    def validate_operation(self, operation):
        if not isinstance(operation.gate, cirq_google.InternalGate | ANALOG):
            WILLOW.device.validate_operation(operation)


def test_internal_gates_pass_untouched_where_accepted():
    def pulse(time):
        return cirq_google.InternalGate("Pulse", "lab", 2, length=time).on(B, A).with_tags("mine")

    tester = ht.BellTester(ht.CircuitBox(PAIR, pulse, norm_bound=1), ht.KLocal(1), epsilon=0.2)
    compiled = ht.DeviceSampler(Recorder(), AnalogDevice()).compile(main_circuit(tester))
    assert gates_of(compiled, cirq_google.InternalGate) == [pulse(tester.cost().min_time)]
    with pytest.raises(ValueError, match="does not accept"):
        WILLOW.compile(main_circuit(tester))


def test_analog_gates_on_qubits_and_couplers_pass_untouched(tmp_path):
    def pulse(time):
        length, ramp, ops = time * tunits.ns, 5 * tunits.ns, cirq_google.ops
        detune = ops.AnalogDetuneQubit(
            length, ramp, 5 * tunits.GHz, neighbor_coupler_g_dict={"c": 5 * tunits.MHz}
        )
        couple = ops.AnalogDetuneCouplerOnly(length, ramp, 0 * tunits.MHz, 5 * tunits.MHz)
        return cirq.Moment(detune(A), couple(cirq_google.Coupler(A, B)))

    class Zeros(Recorder):
        def run_sweep(self, program, params, repetitions=1):
            self.sent.append(program)
            return cirq.ZerosSampler().run_sweep(program, params, repetitions)

    tester = ht.BellTester(
        ht.CircuitBox(PAIR, pulse, norm_bound=0.01, time_step=1), ht.KLocal(1), epsilon=0.002
    )
    result = tester.run(
        ht.DeviceSampler(recorder := Zeros(), AnalogDevice()), journal=tmp_path / "run"
    )
    assert pulse(result.cost.min_time) in recorder.sent[1].moments
    assert len(gates_of(recorder.sent[1], cirq.CZPowGate)) == 4


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (
            ht.EchoLearner(ht.HamiltonianBox(TERMS), epsilon=1e-7, max_terms=2),
            "too deep for Engine",
        ),
        (
            ht.ShadowLearner(ht.CycleBox([cirq.CZ(A, B)] * 2, norm_bound=1e-5), epsilon=5e-6),
            "too deep",
        ),
        (
            ht.BellTester(ht.IdleBox([cirq.q(0, 0)], norm_bound=0.01), ht.KLocal(0), epsilon=0.005),
            "has no qubit",
        ),
        (ht.BellTester(ht.HamiltonianBox({"X" * 60: 1}), ht.KLocal(0), epsilon=0.5), "120 qubits"),
        (
            ht.BellTester(
                ht.CycleBox([cirq.CZ(A, cirq.q(4, 6))] * 2, norm_bound=0.1),
                ht.KLocal(1),
                epsilon=0.05,
            ),
            "no coupler joins",
        ),
    ],
)
def test_refusals_come_before_anything_is_sent(protocol, message):
    with pytest.raises(ValueError, match=message):
        protocol.run(ht.DeviceSampler(recorder := Recorder(), WILLOW.device))
    assert not recorder.sent


def test_the_virtual_processor_has_googles_published_noise():
    body = [
        cirq.H(A),
        cirq.CNOT(A, B),
        cirq.wait(A, nanos=9_000),
        *[cirq.CZ(A, B), cirq.X(B) ** 0.5] * 5,
    ]
    circuit = cirq.Circuit(body, cirq.measure(B, key="b"), cirq.measure(A, key="a"))
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    noisy = WILLOW.compile(circuit).with_noise(
        cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    )
    chances = (
        cirq.DensityMatrixSimulator()
        .simulate(noisy[:-1], qubit_order=PAIR)
        .final_density_matrix.diagonal()
        .real
    )
    result = ht.DeviceSampler.virtual("willow_pink", seed=1).run(circuit, repetitions=300_000)
    numbers = 2 * result.measurements["a"] + result.measurements["b"]
    truth.assert_frequencies(
        dict(enumerate(np.bincount(numbers.ravel()))), dict(enumerate(chances))
    )


def test_reference_and_main_circuits_differ_only_in_the_ideal_evolution():
    tester = ht.BellTester(ht.HamiltonianBox({"XYZI": 0.5}), ht.KLocal(2), epsilon=0.1)
    sampler = ht.DeviceSampler.virtual("willow_pink", ideal_evolution=True)
    reference, main = map(sampler.compile, (tester.start().jobs[0].circuit, main_circuit(tester)))
    (ideal,) = gates_of(main, cirq.MatrixGate)
    assert [moment for moment in main if ideal not in moment] == list(reference)
    assert len(gates_of(reference, cirq.CZPowGate)) == 8
    assert all(a.is_adjacent(b) for a, b in itertools.pairwise(ideal.qubits))
