"""Devices that state no gate set, no graph, or nothing at all."""

import itertools

import cirq
import cirq_aqt
import cirq_google
import cirq_ionq
import cirq_pasqal
import networkx as nx
import pytest

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices import _rotations
from tests import truth

LINE = cirq.LineQubit.range(5)
EULER = cirq.YPowGate, cirq.ZPowGate
TERMS = {"XY": 0.5, "ZI": -0.3}


class Chain(cirq.Device):
    """It has no metadata, and only says what it refuses."""

    def __init__(self, *gates, steps=(1, -1)):
        self._gates, self._steps = cirq.Gateset(*gates, cirq.MeasurementGate), steps

    def validate_operation(self, operation):
        if operation not in self._gates or any(q.x not in range(5) for q in operation.qubits):
            raise ValueError(f"No {operation} here.")
        is_pair = len(operation.qubits) == 2 and not cirq.is_measurement(operation)
        if is_pair and operation.qubits[1].x - operation.qubits[0].x not in self._steps:
            raise NotImplementedError("Too far.")


class Whole(cirq.Device):
    """It checks whole circuits only, and wants them to measure."""

    def validate_circuit(self, circuit):
        assert circuit.has_measurements()
        Chain(cirq.CNOT, *EULER).validate_circuit(circuit)


class Listed(cirq.Device):
    """It checks nothing, and lists its qubits without a coupler."""

    gateset = cirq.Gateset(cirq.ISWAP, cirq.PhasedXPowGate, cirq.MeasurementGate)
    metadata = cirq.DeviceMetadata(cirq.NamedQubit.range(4, prefix="site"), nx.Graph())


class Strict(cirq.Sampler):
    def __init__(self, device):
        self._device, self._simulator = device, ht.QsimSampler(0)

    def run_sweep(self, program, params, repetitions=1):
        self._device.validate_circuit(program)
        assert not hasattr(self._device, "gateset") or self._device.gateset.validate(program)
        return self._simulator.run_sweep(program, params, repetitions)


DEVICES = {
    "anything": cirq.UNCONSTRAINED_DEVICE,
    "CNOT one way": Chain(cirq.CNOT, cirq.X**0.5, cirq.ZPowGate, steps=[-1]),
    "any XX": Chain(cirq.XXPowGate, cirq.Rx, cirq.Ry),
    "any ZZ": Chain(cirq.ZZPowGate, cirq.H, cirq.ZPowGate),
    "fixed MS": Chain(cirq.XX**0.5, cirq.PhasedXPowGate),
    "sqrt iSWAP": Chain(cirq.SQRT_ISWAP_INV, cirq.XPowGate, cirq.ZPowGate),
    "Sycamore": Chain(cirq_google.SYC, cirq.PhasedXZGate),
    "whole circuits": Whole(),
    "a gate set alone": Listed(),
    "AQT": cirq_aqt.aqt_device.get_aqt_device(4)[0],
    "IonQ": cirq_ionq.IonQAPIDevice(4),
    "Pasqal": cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(4, prefix="atom")),
    "Pasqal in a row": cirq_pasqal.PasqalVirtualDevice(1, LINE),
}


@pytest.mark.parametrize("device", DEVICES.values(), ids=DEVICES)
def test_a_match_test_runs_on_the_device(device):
    # Any gate or qubit out of place would leave the target's inverse something to find.
    tester = ht.MatchTester(truth.opaque_box(TERMS), TERMS, epsilon=0.2, checks=False)
    result = tester.run(ht.DeviceSampler(Strict(device), device), seed=0)
    assert result.verdict == "close"
    assert result.analysis.calibration is None


@pytest.mark.parametrize("name", list(DEVICES)[1:7])
def test_compiling_keeps_the_unitary(name):
    a, b, c = LINE[:3]
    matrix = cirq.testing.random_unitary(4, random_state=1)
    body = cirq.Circuit(cirq.MatrixGate(matrix)(c, a), cirq.ISWAP(a, b) ** -0.3, cirq.CZ(b, c))
    sampler = ht.DeviceSampler(cirq.Simulator(), DEVICES[name])
    compiled = sampler.compile(body + cirq.measure(a, b, c))[:-1]
    cirq.testing.assert_allclose_up_to_global_phase(compiled.unitary(), body.unitary(), atol=1e-6)


def test_every_way_to_rotate_is_exact():
    gates = [cirq.I, cirq.X, cirq.Y, cirq.S, cirq.H, cirq.Y**-0.5, cirq.X**1e-7]
    matrices = [*map(cirq.unitary, gates), cirq.testing.random_unitary(2, random_state=0)]
    for way, matrix in itertools.product(_rotations.CHOICES, matrices):
        circuit = cirq.Circuit(gate(LINE[0]) for gate in way(matrix))
        cirq.testing.assert_allclose_up_to_global_phase(
            circuit.unitary(LINE[:1]), matrix, atol=1e-9
        )


def test_tags_are_dropped_only_where_a_device_takes_none():
    box = ht.CycleBox([cirq.CZ(*LINE[:2]).with_tags("mine")] * 2, norm_bound=1)
    circuit = cirq.Circuit(box.evolve(2), cirq.measure(*LINE[:2]))
    for name, tags in [("anything", ("mine",)), ("Pasqal in a row", ())]:
        compiled = ht.DeviceSampler(cirq.Simulator(), DEVICES[name]).compile(circuit)
        assert [(op.gate, op.tags) for op in compiled[:-1].all_operations()] == [
            (cirq.CZ, tags)
        ] * 4


def test_a_device_without_usable_gates_refuses_in_its_own_words():
    sampler = ht.DeviceSampler(cirq.Simulator(), Chain(*EULER))
    assert sampler.run(cirq.Circuit(cirq.X(LINE[0]), cirq.measure(LINE[0]))).repetitions == 1
    with pytest.raises(ValueError, match=r"nothing was sent: No CZ"):
        sampler.run(cirq.Circuit(cirq.CZ(*LINE[:2]), cirq.measure(*LINE[:2])))
    with pytest.raises(TypeError, match=r"does not say which device"):
        ht.DeviceSampler(cirq.Simulator())


def test_a_limit_on_duration_names_the_gates_that_it_cannot_count():
    circuit = cirq.Circuit(cirq.wait(LINE[0], micros=50), cirq.measure(LINE[0]))
    device = cirq.UNCONSTRAINED_DEVICE
    ht.DeviceSampler(Strict(device), device).run(circuit)
    with pytest.warns(ht.HamtestWarning, match=r"MeasurementGate is unknown.*0 ns.*60 us"):
        ht.DeviceSampler(Strict(device), device, max_duration=60_000).run(circuit)
    with pytest.raises(ValueError, match="past the limit of 40 us"):
        ht.DeviceSampler(Strict(device), device, max_duration=40_000).run(circuit)
