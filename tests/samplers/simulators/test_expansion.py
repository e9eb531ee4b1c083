import cirq
import numpy as np
import pytest
import scipy.sparse.linalg
import stim

import cirq_hamtest as ht
from cirq_hamtest.paulis._labels import to_numbers
from cirq_hamtest.paulis._packed import SparseState, pack, unpack
from cirq_hamtest.samplers.simulators import _series
from tests import truth

CLIFFORDS = {
    cirq.H: 1,
    cirq.S: 1,
    cirq.Y: 1,
    cirq.X**0.5: 1,
    cirq.CNOT: 2,
    cirq.CZ: 2,
    cirq.ISWAP: 2,
}


def chain(n, rng):
    pairs = {
        ("I" * i + "".join(rng.choice(list("XYZ"), 2))).ljust(n, "I"): rng.normal()
        for i in range(n - 1)
    }
    return pairs | {("I" * i + "Y").ljust(n, "I"): rng.normal() for i in range(n)}


@pytest.mark.parametrize("undone", [True, False])
@pytest.mark.parametrize(
    ("width", "block_width", "time"), [(5, 3, 0.9), (15, 4, 0.9), (12, 11, 0.06)]
)
@pytest.mark.parametrize("seed", range(2))
def test_random_sandwiches_agree_with_qsim_and_scipy(width, block_width, time, undone, seed):
    rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(width)
    before, other = (
        cirq.testing.random_circuit(qubits, 3, 0.8, CLIFFORDS, 2 * seed + i) for i in (0, 1)
    )
    targets = [qubits[i] for i in rng.permutation(width)[:block_width]]
    terms = chain(block_width, rng)
    after = (cirq.inverse(before) if undone else other) + cirq.X(qubits[1])
    body = before + cirq.Moment(ht.EvolutionGate(terms, time, atol=1e-4).on(*targets)) + after
    # The gate's own unitary would diagonalise a dense matrix, which is slow on 11 qubits.
    generator = -1j * time * truth.pauli_sum(terms, targets).sparse_matrix(qubits)
    state = scipy.sparse.linalg.expm_multiply(
        generator, before.final_state_vector(qubit_order=qubits)
    )
    chances = np.abs(after.final_state_vector(initial_state=state, qubit_order=qubits)) ** 2
    circuit = body + cirq.Moment(cirq.measure(*qubits, key="m"))
    for sampler in (ht.ExpansionSampler(seed), ht.QsimSampler(seed)):
        numbers = to_numbers(sampler.run(circuit, repetitions=100_000).measurements["m"])
        truth.assert_frequencies(dict(enumerate(np.bincount(numbers))), dict(enumerate(chances)))


@pytest.mark.parametrize("width", [2, 11, 70])
@pytest.mark.parametrize(("sign", "chance"), [(1, 0), (-1, np.sin(0.4) ** 2)])
def test_terms_with_one_outcome_interfere(width, sign, chance):
    qubits = cirq.LineQubit.range(max(width, 30))
    terms = {"XX".ljust(width, "I"): 1, "YY".ljust(width, "I"): sign}
    circuit = cirq.Circuit(
        ht.EvolutionGate(terms, 0.2).on(*qubits[:width]), cirq.measure(*qubits, key="m")
    )
    bits = ht.ExpansionSampler(0).run(circuit, repetitions=20_000).measurements["m"]
    truth.assert_frequencies(
        dict(enumerate(np.bincount(bits.sum(axis=1)))), {0: 1 - chance, 2: chance}
    )


@pytest.mark.parametrize("atol", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("as_gates", [False, True])
def test_the_series_is_within_its_computed_bound(atol, as_gates):
    qubits, terms = cirq.LineQubit.range(11), chain(11, np.random.default_rng(0))
    start = np.eye(1, 2**11)[0]
    if as_gates:
        strings = truth.pauli_sum(terms, qubits)
        block = [ht.EvolutionGate(term, 0.03).on(*sorted(term.qubits)) for term in strings]
        exact = cirq.Circuit(block).final_state_vector(qubit_order=qubits)
    else:
        block = [ht.EvolutionGate(terms, 0.03).on(*qubits)]
        exact = scipy.sparse.linalg.expm_multiply(
            -0.03j * truth.pauli_sum(terms, qubits).sparse_matrix(qubits), start
        )
    zero = SparseState(pack(np.zeros((1, 11), np.uint8)), np.ones(1, complex))
    state, bound = _series.evolve(zero, block, stim.Tableau(11), {q: q.x for q in qubits}, atol)
    exact[to_numbers(unpack(state.keys, 11))] -= state.amplitudes
    assert 0 < np.linalg.norm(exact) <= bound <= atol


def test_a_tiny_rotation_is_not_rounded_to_a_clifford():
    box = ht.CircuitBox(
        qubits := cirq.LineQubit.range(40), lambda t: cirq.rx(2 * t)(qubits[7]), norm_bound=1
    )
    result = ht.BellTester(box, ht.KLocal(0), epsilon=0.01).run(seed=0)
    assert result.sampler == "ExpansionSampler"
    assert result.findings[0].violations[0][0] == "X".rjust(8, "I").ljust(40, "I")
    assert result.distance == pytest.approx((1, 1), abs=0.02)


def test_a_hundred_qubits_with_a_long_string():
    terms = {("I" * i + "ZZ").ljust(100, "I"): 0.5 for i in range(99)} | {
        "X" + "Z" * 68 + "Y" + "I" * 30: 2.0
    }
    result = ht.BellTester(
        ht.HamiltonianBox(terms), [ht.KLocal(3), ht.KLocal(70)], epsilon=1, delta=1e-4
    ).run(seed=0)
    far, close = result.findings
    assert (far.verdict, close.verdict) == ("far", "close")
    assert far.distance[0] < 2 < far.distance[1]
    assert far.violations[0][0] == list(terms)[-1]


WIDE = cirq.LineQubit.range(30)
FIELD = {("I" * i + "X").ljust(30, "I"): 1.0 for i in range(30)}


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([cirq.H(WIDE[0])], "do not undo each other"),
        ([cirq.bit_flip(0.1)(WIDE[0])], "unitary block"),
        ([cirq.measure(WIDE[0], key="early")], "at the end"),
        ([ht.EvolutionGate(FIELD, 1)(*WIDE)], "too long for a series"),
        ([ht.EvolutionGate(FIELD, 0.1)(*WIDE)], "past the limit of 1,000"),
    ],
)
def test_refusals(operations, message, monkeypatch):
    monkeypatch.setattr(_series, "MAX_TERMS", 1_000)
    with pytest.raises(ValueError, match=message):
        ht.ExpansionSampler().run(cirq.Circuit(operations, cirq.measure(*WIDE)), repetitions=100)


def test_the_default_falls_back_on_qsim_and_says_so():
    qubits = cirq.LineQubit.range(7)
    box = ht.CircuitBox(qubits, lambda t: cirq.phase_flip(0.001)(qubits[0]), norm_bound=1)
    result = ht.MubTester(box, ht.KLocal(1), epsilon=1, delta=0.3).run(seed=0)
    assert result.sampler == "ExpansionSampler and QsimSampler"
