import tracemalloc

import cirq
import numpy as np
import pytest
import sympy

import cirq_hamtest as ht
from tests import truth

A, B, C = QUBITS = cirq.LineQubit.range(3)
WIDE = cirq.LineQubit.range(40)


def test_shots_are_shuffled_with_all_keys_alike():
    circuit = cirq.Circuit(
        cirq.H(A),
        cirq.CNOT(A, B),
        cirq.measure(B, key="b", invert_mask=(1,)),
        cirq.measure(A, key="a"),
    )
    records = ht.QsimSampler(seed=0).run(circuit, repetitions=4_000).measurements
    assert (records["a"] != records["b"]).all()
    assert 0.43 < records["a"][:2_000].mean() < 0.57


def test_a_seed_repeats_the_stream_but_not_each_batch():
    circuit = cirq.Circuit(cirq.H.on_each(QUBITS), cirq.measure(*QUBITS, key="m"))
    first, second = ht.QsimSampler(seed=1), ht.QsimSampler(seed=1)
    batch = first.run(circuit, repetitions=50)
    assert batch == second.run(circuit, repetitions=50)
    assert batch != first.run(circuit, repetitions=50)


@pytest.mark.parametrize("noise", [None, cirq.amplitude_damp(0.05), cirq.depolarize(0.03)])
@pytest.mark.parametrize("seed", range(3))
def test_random_circuits_match_cirqs_density_matrix(noise, seed):
    qubits = truth.scrambled_qubits(5)
    body = cirq.testing.random_circuit(qubits, 7, 0.9, random_state=seed)
    body.append([cirq.CCZ(*qubits[2:]) ** 0.3, cirq.H.on_each(qubits)])
    state = cirq.final_density_matrix(body, noise=noise, qubit_order=qubits, dtype=np.complex128)
    chances = state.diagonal().real.reshape(16, 2).sum(axis=1)
    circuit = body + cirq.Moment(cirq.measure(*qubits[:4], key="m"))
    counts = ht.QsimSampler(seed, noise).run(circuit, repetitions=100_000).histogram(key="m")
    truth.assert_frequencies(counts, dict(enumerate(chances)))


@pytest.mark.parametrize("width", [2, 7])
def test_long_repetitions_do_not_drift(width):
    qubits = cirq.LineQubit.range(width)
    step = cirq.FrozenCircuit(ht.EvolutionGate({"Y" * width: 1}, np.pi / 7).on(*qubits))
    circuit = cirq.Circuit(
        cirq.CircuitOperation(step, repetitions=7 * 10**8), cirq.measure(*qubits, key="m")
    )
    assert ht.QsimSampler(0).run(circuit, repetitions=10_000).histogram(key="m") == {0: 10_000}


def test_measurements_in_blocks_and_in_the_middle_are_kept():
    block = cirq.CircuitOperation(
        cirq.FrozenCircuit(cirq.X(A), cirq.measure(A, key="m")), repetitions=3
    )
    assert (
        ht.QsimSampler(0).run(cirq.Circuit(block), repetitions=2).records["m"].tolist()
        == [[[1], [0], [1]]] * 2
    )


def test_sweeps_and_readout_errors():
    circuit = cirq.Circuit(cirq.X(A) ** sympy.Symbol("t"), cirq.measure(A, B, key="m"))
    results = ht.QsimSampler(0, readout_error=0.1).run_sweep(
        circuit, cirq.Points("t", [0, 1]), 20_000
    )
    for result, chances in zip(
        results, ([0.81, 0.09, 0.09, 0.01], [0.09, 0.01, 0.81, 0.09]), strict=True
    ):
        truth.assert_frequencies(result.histogram(key="m"), dict(enumerate(chances)))


def test_wide_noisy_circuits_take_trajectories():
    qubits = cirq.LineQubit.range(11)
    circuit = cirq.Circuit(
        cirq.X.on_each(qubits), cirq.bit_flip(0.3)(qubits[0]), cirq.measure(*qubits[:2], key="m")
    )
    counts = ht.QsimSampler(0).run(circuit, repetitions=2_000).histogram(key="m")
    truth.assert_frequencies(counts, {0b11: 0.7, 0b01: 0.3})


def test_memory_does_not_grow_with_the_shots():
    tester = ht.BellTester(ht.HamiltonianBox({"XYZ": 0.6, "ZII": 0.8}), ht.KLocal(2), epsilon=0.007)
    tracemalloc.start()
    result = tester.run(seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.cost.shots > 1e9
    assert peak < 10e6


@pytest.mark.parametrize(
    ("circuit", "shots", "message"),
    [
        (
            cirq.Circuit(map(cirq.CZ, WIDE, WIDE[1:]), cirq.measure(*WIDE)),
            1,
            "40 qubits, too wide for memory",
        ),
        (cirq.Circuit(cirq.X(A)), 1, "measures nothing"),
        (cirq.Circuit(cirq.measure(A)), 10**10, "4 GiB"),
        (cirq.Circuit(cirq.X(A) ** sympy.Symbol("t"), cirq.measure(A)), 1, "no value"),
        (
            cirq.Circuit(cirq.measure(A, key="a"), cirq.X(B).with_classical_controls("a")),
            1,
            "classical control",
        ),
        (cirq.Circuit(cirq.measure(A, confusion_map={(0,): np.eye(2)})), 1, "confusion_map"),
    ],
)
def test_refusals(circuit, shots, message):
    with pytest.raises(ValueError, match=message):
        ht.QsimSampler().run(circuit, repetitions=shots)
