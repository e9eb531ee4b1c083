import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq

import cirq_hamtest as ht
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers._plain import PlainSource
from cirq_hamtest.samplers._unrolling import unrolled
from tests import truth

A, B = cirq.GridQubit(6, 7), cirq.GridQubit(5, 7)
BOX = ht.CycleBox([cirq.CZ(A, B)] * 2, norm_bound=0.25)
# A coherent error on each CZ, which a model that sees only the block never applies.
ERROR = cirq.devices.InsertionNoiseModel(
    {cirq.OpIdentifier(cirq.CZPowGate, A, B): cirq.CZ(A, B) ** 0.02}, require_physical_tag=False
)
SIMULATORS = [cirq.DensityMatrixSimulator, cirq.Simulator, qsimcirq.QSimSimulator, ht.QsimSampler]


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_simulators_noise_model_reaches_the_gates_inside_the_box(simulator):
    learner = ht.QuenchLearner(BOX, ht.KLocal(2), epsilon=0.02, delta=1e-3, checks=False)
    if simulator is cirq.Simulator:
        # It simulates each noisy shot alone, so a short test stands in for the learner.
        tester = ht.BellTester(BOX, ht.KLocal(0), epsilon=0.05, calibrate=False)
        assert tester.run(simulator(noise=ERROR, seed=0), seed=0).distance[0] > 0
        return
    result = learner.run(simulator(noise=ERROR, seed=0), seed=0)
    angle = 0.04 * np.pi / 4
    assert truth.covered(result, {"ZZ": -angle, "ZI": angle, "IZ": angle})
    assert not truth.covered(result, {})


def test_qsim_is_handed_the_channels_inside_a_box():
    box = ht.CycleBox(cirq.bit_flip(0.2)(A), norm_bound=0.1)
    result = ht.BellTester(box, ht.KLocal(1), epsilon=0.05, calibrate=False).run(
        qsimcirq.QSimSimulator(seed=0), seed=0
    )
    assert result.analysis.pauli_counts()["X"] > 0.3 * result.analysis.shots


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_qubit_that_the_noise_model_lacks_is_named_before_anything_runs(simulator, tmp_path):
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    thermal = cirq.devices.ThermalNoiseModel(
        {A, B}, {cirq.HPowGate: 25}, cool_rate_GHz=1e-5, require_physical_tag=False
    )
    for noise in (cirq_google.NoiseModelFromGoogleNoiseProperties(properties), thermal):
        tester = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.2)
        with pytest.raises(ValueError, match=r"partner0.*ancilla_qubits"):
            tester.run(simulator(noise=noise), journal=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_blocks_that_share_a_moment_run_side_by_side():
    twice = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A)), repetitions=2)
    once = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.Y(B)))
    moments = unrolled(cirq.Circuit(cirq.Moment(twice, once)))
    assert moments == [cirq.Moment(cirq.X(A), cirq.Y(B)), cirq.Moment(cirq.X(A))]


def test_cirqs_density_matrix_simulator_gives_what_ours_does_under_willows_noise():
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    circuit = cirq.Circuit(cirq.X(A), cirq.Y(B) ** 0.5, BOX.evolve(8), cirq.measure(A, B, key="m"))
    exact = ht.QsimSampler(0, noise).deliver([Request(circuit, 10**10, 0)])
    chances = {x: n / 10**10 for x, n in next(exact).counts.as_mapping().items()}
    source = PlainSource(cirq.DensityMatrixSimulator(noise=noise, seed=0), shared=False)
    (delivery,) = source.deliver([Request(circuit, 100_000, 0)])
    assert chances["01"] > 0.03
    truth.assert_frequencies(delivery.counts.as_mapping(), chances)
