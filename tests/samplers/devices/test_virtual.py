import collections

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
import sympy

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices import _published_noise
from cirq_hamtest.samplers.devices._virtual import VirtualEngine
from cirq_hamtest.samplers.simulators._density import noisy_probabilities
from cirq_hamtest.samplers.simulators._groups import Grouped
from tests import truth

GATES = {"willow_pink": cirq.CZ, "weber": cirq.SQRT_ISWAP, "rainbow": cirq_google.SYC}


def pairs_of(name):
    graph = VirtualEngine(name).device.metadata.nx_graph
    return sorted(map(sorted, nx.max_weight_matching(graph)))


def layer_circuit(name, pairs, depth):
    """With virtual and physical Z gates, a pulse, a wait, and qubits that a moment leaves idle."""
    qubits = [qubit for pair in pairs for qubit in pair]

    def turn(index):
        return cirq.PhasedXZGate(
            x_exponent=0.3 + index / 7, z_exponent=0.2, axis_phase_exponent=0.4
        )

    turns = cirq.Moment(turn(index)(qubit) for index, qubit in enumerate(qubits))
    a, b, c, d = qubits[:4]
    cycle = [
        cirq.Moment(GATES[name](*pair) for pair in pairs),
        cirq.Moment(cirq.S(a), cirq.X(b), cirq.T(c).with_tags(cirq_google.PhysicalZTag())),
        cirq.Moment(cirq.Z(d)),
        cirq.Moment(cirq.wait(a, nanos=90)),
    ]
    return cirq.Circuit(turns, cycle * depth, turns, cirq.Moment(cirq.measure(*qubits, key="m")))


def cirqs_chances(name, circuit, qubits):
    properties = cirq_google.engine.load_device_noise_properties(name)
    noisy = circuit.with_noise(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    body = cirq.Circuit(op for op in noisy.all_operations() if not cirq.is_measurement(op))
    result = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(body, qubit_order=qubits)
    return result.final_density_matrix.diagonal().real


@pytest.mark.parametrize("name", GATES)
def test_groups_have_exactly_the_probabilities_of_cirqs_noise_model(name):
    circuit = layer_circuit(name, pairs_of(name)[3:5], depth=3)
    grouped = Grouped.of(_published_noise.noisy_moments(name, circuit))
    first, second = grouped.distribution(noisy_probabilities).factors.values()
    expected = cirqs_chances(name, circuit, [q for group in grouped.groups for q in group])
    np.testing.assert_allclose(np.kron(first, second), expected, atol=1e-9)


def test_a_whole_chip_agrees_with_cirqs_own_virtual_engine_on_a_few_pairs():
    name, shots = "willow_pink", 4_000
    pairs = pairs_of(name)
    whole = VirtualEngine(name).run(layer_circuit(name, pairs, 4), repetitions=50 * shots)
    assert whole.measurements["m"].shape[1] > 90
    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        name, simulator_class=cirq.DensityMatrixSimulator, seed=0
    )
    few = engine.get_sampler(name).run(layer_circuit(name, pairs[:3], 4), repetitions=shots)
    for start in (0, 2, 4):
        ours, theirs = (r.measurements["m"][:, start : start + 2] @ [2, 1] for r in (whole, few))
        chances = dict(enumerate(np.bincount(ours) / len(ours)))
        truth.assert_frequencies(collections.Counter(theirs.tolist()), chances)


def test_a_seed_gives_the_shots_of_the_release():
    qubits = [cirq.GridQubit(5, column) for column in range(3, 8)]
    circuit = cirq.Circuit(
        cirq.H.on_each(qubits), cirq.CZ(*qubits[1:3]), cirq.measure(*qubits[::-1], key="m")
    )
    result = ht.DeviceSampler.virtual("willow_pink", seed=1).run(circuit, repetitions=8)
    assert list(result.data["m"]) == [30, 0, 0, 4, 1, 4, 3, 16]


def test_symbols_and_early_measurements_go_to_cirqs_engine():
    qubit, engine = cirq.GridQubit(5, 5), VirtualEngine("willow_pink")
    circuit = cirq.Circuit(cirq.X(qubit) ** sympy.Symbol("t"), cirq.measure(qubit, key="m"))
    zero, one = engine.run_sweep(circuit, cirq.Points("t", [0, 1]), 200)
    assert zero.data["m"].mean() < 0.1 < 0.9 < one.data["m"].mean()
    twice = cirq.Circuit(cirq.measure(qubit, key="a"), cirq.X(qubit), cirq.measure(qubit, key="b"))
    result = engine.run(twice, repetitions=200)
    assert result.data["a"].mean() < 0.1 < 0.9 < result.data["b"].mean()


def test_what_the_device_refuses_is_refused():
    a, b = cirq.GridQubit(5, 5), cirq.GridQubit(5, 6)
    with pytest.raises(ValueError, match="not supported"):
        VirtualEngine("willow_pink").run(cirq.Circuit(cirq.ISWAP(a, b), cirq.measure(a, b)))


def test_a_chip_that_is_joined_up_is_refused():
    sampler = ht.DeviceSampler.virtual("willow_pink")
    graph = sampler.device.metadata.nx_graph
    circuit = cirq.Circuit(cirq.CZ.on_each(graph.edges), cirq.measure(*graph.nodes))
    with pytest.raises(ValueError, match="105 qubits, too wide for memory"):
        sampler.run(circuit)
