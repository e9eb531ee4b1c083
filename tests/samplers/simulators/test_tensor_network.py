import concurrent.futures
import pickle

import cirq
import numpy as np
import pytest
import scipy.sparse.linalg
import sympy

import cirq_hamtest as ht
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers.simulators.tensor_network import _operators, _sampler
from cirq_hamtest.samplers.simulators.tensor_network._compression import Truncation
from cirq_hamtest.samplers.simulators.tensor_network._matrix_products import MPS
from cirq_hamtest.samplers.simulators.tensor_network._operators import MPOBuilder, site_order
from cirq_hamtest.samplers.simulators.tensor_network._sampler import (
    LatticeDefaultSampler,
    TensorNetworkSampler,
)
from tests import lattices, truth


def turns(qubits, seed):
    return [
        cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=seed + i))(q)
        for i, q in enumerate(qubits)
    ]


def vector_of(state):
    vector = np.ones((1, 1))
    for tensor in state.tensors:
        vector = np.einsum("xl,lro->xor", vector, tensor[..., 0]).reshape(-1, tensor.shape[1])
    return vector[:, 0]


def assert_samples(sampler, circuit, qubits, shots=40_000):
    exact = np.abs(circuit.final_state_vector(qubit_order=qubits, dtype=complex)) ** 2
    result = sampler.run(circuit + cirq.measure(*qubits, key="m"), repetitions=shots)
    truth.assert_frequencies(result.histogram(key="m"), dict(enumerate(exact)))


def twelve_qubits():
    """A disordered grid, with a Y term, a distant pair and a term on four qubits."""
    qubits, graph = lattices.grid(3, 4)
    terms = lattices.disordered("ising", qubits, graph, np.random.default_rng(0))
    terms |= {"YZIIIIIIIIII": -0.7, "XIIIIIIIIIIY": 0.4, "IZIIYIIXIIZI": -0.3}
    return qubits, terms


def test_a_state_of_twelve_qubits_matches_exact_evolution():
    qubits, terms = twelve_qubits()
    matrices = [cirq.unitary(operation) for operation in turns(qubits, 1)]
    start = cirq.kron(*matrices)[:, 0]
    exact = scipy.sparse.linalg.expm_multiply(-0.2j * lattices.sparse_matrix(terms), start)
    state = MPS.zeros(12).rotated(dict(enumerate(matrices)))
    builder = MPOBuilder({qubit: i for i, qubit in enumerate(qubits)}, 1e-7)
    for operator in builder.operators([ht.EvolutionGate(terms, 0.2).on(*qubits)]):
        state = state.then(operator, Truncation(1e-6, 64))
    infidelity = 1 - abs(np.vdot(exact, vector_of(state))) ** 2
    assert infidelity < 5e-5
    assert infidelity / 2 < state.error < 20 * infidelity


def test_samples_of_twelve_qubits_match_exact_evolution():
    qubits, terms = twelve_qubits()
    start = cirq.Circuit(turns(qubits, 1)).final_state_vector(dtype=complex)
    state = scipy.sparse.linalg.expm_multiply(-0.15j * lattices.sparse_matrix(terms), start)
    exact = np.abs(cirq.Circuit(turns(qubits, 20)).final_state_vector(initial_state=state)) ** 2
    evolution = ht.HamiltonianBox(terms, qubits=qubits, norm_bound=50).evolve(0.15)
    circuit = cirq.Circuit(
        turns(qubits, 1), evolution, turns(qubits, 20), cirq.measure(*qubits, key="m")
    )
    sampler = TensorNetworkSampler(seed=0, cutoff=1e-6)
    counts = sampler.run(circuit, repetitions=200_000).histogram(key="m")
    truth.assert_frequencies(counts, dict(enumerate(exact)))
    assert 0 < sampler.truncation_error < 1e-4
    assert 2 < sampler.largest_bond <= 64


def test_gates_blocks_and_any_order_of_qubits():
    qubits = a, b, c, d, e = truth.scrambled_qubits(5)
    block = cirq.FrozenCircuit(cirq.ISWAP(e, a) ** 0.1, cirq.rx(0.2)(a), cirq.CNOT(d, b) ** 0.3)
    circuit = cirq.Circuit(
        turns(qubits, 3),
        cirq.CCX(e, b, a),
        cirq.CircuitOperation(block, repetitions=7),
        ht.EvolutionGate({"XYZ": 0.4, "IZY": -0.9, "YII": 0.5}, -0.6).on(d, a, c),
        cirq.CircuitOperation(block, repetitions=-2),
        cirq.qft(c, a, e, b),
        turns(qubits, 9),
    )
    assert_samples(TensorNetworkSampler(seed=1), circuit, qubits)


def test_keys_masks_sweeps_and_unmeasured_qubits():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(
        cirq.X(a) ** sympy.Symbol("t"),
        cirq.CNOT(a, c),
        cirq.H(b),
        cirq.measure(c, key="c"),
        cirq.measure(a, key="a", invert_mask=(True,)),
    )
    results = TensorNetworkSampler().run_sweep(circuit, cirq.Points("t", [0, 1]), 5)
    assert [(r.histogram(key="a"), r.histogram(key="c")) for r in results] == [
        ({1: 5}, {0: 5}),
        ({0: 5}, {1: 5}),
    ]


def test_a_wide_cat_state_with_readout_error():
    qubits = cirq.LineQubit.range(70)
    ladder = map(cirq.CNOT, qubits[:8], qubits[62:])
    circuit = cirq.Circuit(cirq.H.on_each(qubits[:8]), ladder, cirq.measure(*qubits, key="m"))
    sampler = TensorNetworkSampler(seed=0, readout_error=0.1)
    bits = sampler.run(
        cirq.Circuit(
            cirq.H(qubits[0]), cirq.CNOT(qubits[0], qubits[69]), cirq.measure(*qubits, key="m")
        ),
        repetitions=4_000,
    ).measurements["m"]
    assert np.mean(bits[:, 0] != bits[:, 69]) == pytest.approx(0.18, abs=0.03)
    assert bits[:, 1:69].mean() == pytest.approx(0.1, abs=0.005)
    # Eight Bell pairs across the middle would need a bond of 256, in the qubits' own order.
    bits = TensorNetworkSampler(max_bond=4).run(circuit, repetitions=50).measurements["m"]
    assert np.array_equal(bits[:, :8], bits[:, 62:])


def test_a_strip_is_walked_across():
    qubits, graph = lattices.grid(2, 9)
    order = site_order(qubits, [cirq.CZ(*edge) for edge in graph.edges])
    assert max(abs(order.index(a) - order.index(b)) for a, b in graph.edges) <= 3


def quench(size, time):
    qubits, graph = lattices.grid(1, size)
    terms = lattices.disordered("xy", qubits, graph, np.random.default_rng(0))
    box = ht.HamiltonianBox(terms, qubits=qubits, norm_bound=100)
    return cirq.Circuit(turns(qubits, 0), box.evolve(time), cirq.measure(*qubits, key="m"))


def test_a_bond_limit_that_is_too_small_is_refused_before_any_shot():
    with pytest.raises(ValueError, match=r"max_bond=2 cannot hold the state.*Raise max_bond"):
        TensorNetworkSampler(max_bond=2).check(quench(8, 0.4))


def test_a_hopeless_amount_of_work_is_refused(monkeypatch):
    monkeypatch.setattr(_sampler, "_MAX_WORK", 1e6)
    with pytest.raises(ValueError, match="entangles its 8 qubits too much"):
        TensorNetworkSampler().check(quench(8, 0.4))


def test_many_short_steps_are_not_truncated_away(monkeypatch):
    monkeypatch.setattr(_operators, "_FUSED_BOND", 1)
    a, b = cirq.LineQubit.range(2)
    steps = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.XX(a, b) ** 0.002), repetitions=100)
    assert_samples(TensorNetworkSampler(seed=0, cutoff=1e-3), cirq.Circuit(steps), [a, b])


def test_a_bond_limit_that_is_a_little_small_warns():
    sampler = TensorNetworkSampler(max_bond=3)
    with pytest.warns(ht.HamtestWarning, match="max_bond=3 does not quite hold"):
        sampler.run(quench(8, 0.4), repetitions=1)
    assert sampler.truncation_error > 1e-4


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        (lambda q: [cirq.depolarize(0.1)(q[0])], "not a unitary.*QsimSampler"),
        (lambda q: [cirq.measure(q[0], key="early"), cirq.CZ(*q[:2])], "measurements at the end"),
        (lambda q: [lattices.Pulse(7, 1.0).on(*q)], "Pulse acts on 7 qubits"),
    ],
)
def test_what_it_cannot_run_is_refused(operations, message):
    qubits = cirq.LineQubit.range(7)
    circuit = cirq.Circuit(operations(qubits), cirq.measure(*qubits))
    with pytest.raises(ValueError, match=message):
        TensorNetworkSampler().run(circuit)


@pytest.mark.parametrize(
    "options", [{"readout_error": 0.6}, {"max_bond": 0}, {"cutoff": 0}, {"cutoff": 0.1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        TensorNetworkSampler(**options)


def test_shots_depend_on_the_seeds_alone():
    request, sampler = Request(quench(8, 0.4), 100, 7), TensorNetworkSampler(seed=3)
    (here,) = sampler.deliver([request])
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        (there,) = pool.submit(
            list, pickle.loads(pickle.dumps(sampler)).deliver([request])
        ).result()
    (other,) = TensorNetworkSampler(seed=4).deliver([request])
    assert here.counts == there.counts != other.counts


def test_the_default_takes_qsim_where_that_is_better():
    def source(circuit):
        (delivery,) = LatticeDefaultSampler().deliver([Request(circuit, 1, 0)])
        return delivery.source

    qubits = cirq.LineQubit.range(15)
    noisy = cirq.Circuit(cirq.bit_flip(0.1)(qubits[0]), cirq.measure(*qubits))
    assert source(quench(4, 0.4)) == source(noisy) == "QsimSampler"
    assert source(quench(8, 0.4)) == "TensorNetworkSampler"
