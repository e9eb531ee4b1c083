import collections

import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.gates._layer import layer_query, repeated
from tests import truth

SIZES = (2, 1, 3, 2, 4, 2, 2, 1, 2, 3, 2, 2, 2, 2, 2)
QUBITS = [truth.scrambled_qubits(32)[i] for i in np.random.default_rng(0).permutation(32)]
GROUPS = [QUBITS[end - size : end] for size, end in zip(SIZES, np.cumsum(SIZES), strict=True)]


def chances(circuit, qubits, noise=None):
    state = cirq.final_density_matrix(circuit, noise=noise, qubit_order=qubits, dtype=np.complex128)
    return dict(enumerate(state.diagonal().real))


def seen(bits, order, qubits):
    columns = bits[:, [order.index(qubit) for qubit in qubits]]
    return collections.Counter((columns @ 2 ** np.arange(len(qubits))[::-1]).tolist())


def random_moments(group, seed):
    def gate(size, offset):
        return cirq.MatrixGate(cirq.testing.random_unitary(2**size, random_state=9 * seed + offset))

    return [cirq.Moment(gate(1, 0)(group[-1])), cirq.Moment(gate(len(group), 1)(*group))]


@pytest.mark.parametrize("noise", [None, cirq.amplitude_damp(0.05)])
def test_each_group_of_a_wide_circuit_matches_cirq(noise):
    parts = [cirq.Circuit(random_moments(group, seed)) for seed, group in enumerate(GROUPS)]
    block = cirq.CircuitOperation(cirq.Circuit.zip(*parts).freeze(), repetitions=3)
    circuit = cirq.Circuit(block, cirq.measure(*QUBITS, key="m"))
    bits = ht.QsimSampler(0, noise).run(circuit, repetitions=20_000).measurements["m"]
    for group, part in zip(GROUPS, parts, strict=True):
        truth.assert_frequencies(seen(bits, QUBITS, group), chances(part * 3, group, noise))
    both = GROUPS[0] + GROUPS[3]
    joint = chances(cirq.Circuit.zip(parts[0], parts[3]) * 3, both, noise)
    truth.assert_frequencies(seen(bits, QUBITS, both), joint)


def test_inverted_bits_readout_error_and_unread_qubits():
    qubits = cirq.LineQubit.range(40)
    circuit = cirq.Circuit(
        cirq.X.on_each(qubits[::2]), cirq.measure(*qubits[:3], key="m", invert_mask=(0, 0, 1))
    )
    counts = ht.QsimSampler(0, readout_error=0.1).run(circuit, repetitions=20_000)
    expected = {n: 0.1 ** (n ^ 4).bit_count() * 0.9 ** (n ^ 3).bit_count() for n in range(8)}
    truth.assert_frequencies(counts.histogram(key="m"), expected)


def test_noise_that_joins_two_gates_joins_their_groups():
    a, b, c, d = qubits = cirq.LineQubit.range(4)

    class Crosstalk(cirq.NoiseModel):
        def noisy_moment(self, moment, system_qubits):
            return [moment, cirq.Moment(cirq.CNOT(b, c))] if cirq.CZ(a, b) in moment else moment

    layer = layer_query(cirq.Moment(cirq.CZ(a, b), cirq.CZ(c, d)))
    circuit = cirq.Circuit(
        cirq.H(b), repeated(layer, [cirq.Moment()], 3), cirq.measure(*qubits, key="m")
    )
    counts = ht.QsimSampler(0, Crosstalk()).run(circuit, repetitions=1_000).histogram(key="m")
    truth.assert_frequencies(counts, {0b0000: 0.5, 0b0110: 0.5})


def test_a_seed_gives_the_shots_of_the_release():
    qubits = cirq.LineQubit.range(16)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.measure(*qubits, key="m"))
    assert list(ht.QsimSampler(1).run(circuit, repetitions=3).data["m"]) == [39530, 60269, 17523]


def test_a_wide_noisy_group_is_refused():
    qubits = cirq.LineQubit.range(30)
    circuit = cirq.Circuit(map(cirq.CZ, qubits, qubits[1:12]), cirq.measure(*qubits))
    with pytest.raises(ValueError, match="joins 12 noisy qubits"):
        ht.QsimSampler(noise=cirq.depolarize(0.01)).run(circuit)
    with pytest.raises(ValueError, match="joins 12 noisy qubits"):
        ht.QsimSampler().run(cirq.bit_flip(0.1)(qubits[0]) + circuit)
