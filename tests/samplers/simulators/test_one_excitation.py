import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers.simulators._one_excitation import (
    HoppingDefaultSampler,
    OneExcitationSampler,
)
from tests import truth

QUBITS = truth.scrambled_qubits(4)
A, B, C, D = QUBITS
HOPPING = {"XXII": 0.4, "YYII": 0.4, "IXYI": 0.3, "IYXI": -0.3, "XIZX": 0.2, "YIZY": 0.2}


def counts_of(sampler, circuit, shots, seed=0):
    (delivery,) = sampler.deliver([Request(circuit, shots, seed)])
    return delivery.counts


def scrambled(source):
    cycle = cirq.FrozenCircuit(
        cirq.PhasedISwapPowGate(phase_exponent=0.2, exponent=0.3)(D, B), cirq.T(D)
    )
    return cirq.Circuit(
        source,
        cirq.S(A),
        ht.EvolutionGate({**HOPPING, "ZIII": 0.7, "IZZI": -0.5, "IIII": 1}, 1.3).on(*QUBITS),
        cirq.CircuitOperation(cycle, repetitions=3),
        cirq.FSimGate(0.5, 0.2)(C, A),
        [cirq.H(A), cirq.X(B) ** 0.3, cirq.Y(C) ** -0.6, cirq.X(D)],
    )


@pytest.mark.parametrize("source", [cirq.X(B) ** 0.4, cirq.X(C), []], ids=["tilted", "one", "none"])
@pytest.mark.parametrize("by_shots", [False, True])
def test_whole_shots_have_the_state_vectors_law(source, by_shots, monkeypatch):
    if by_shots:
        monkeypatch.setattr("cirq_hamtest.samplers.simulators._one_excitation._DENSE_QUBITS", 0)
    body, order = scrambled(source), [C, A, D, B]
    chances = np.abs(body.final_state_vector(qubit_order=order).reshape((2,) * 4)) ** 2
    for axis in range(4):
        chances = 0.97 * chances + 0.03 * np.flip(chances, axis)
    circuit = body + cirq.measure(*order, key="m", invert_mask=(True,))
    counts = counts_of(OneExcitationSampler(readout_error=0.03), circuit, 200_000)
    wanted = {f"{x:04b}": chance for x, chance in enumerate(chances[::-1].ravel())}
    truth.assert_frequencies(counts.as_mapping(), wanted)


def test_an_excitation_crosses_a_chain_of_150_qubits():
    qubits = cirq.LineQubit.range(150)
    swaps = [cirq.ISWAP(*qubits[site : site + 2]) for site in range(149)]
    # Each swap adds a quarter turn, so |+> arrives along +Y.
    reading = cirq.Moment((cirq.X**0.5).on_each(qubits))
    circuit = cirq.Circuit(cirq.H(qubits[0]), swaps, reading, cirq.measure(*qubits, key="m"))
    ones = OneExcitationSampler(0).run(circuit, repetitions=2_000).measurements["m"].mean(axis=0)
    assert ones[-1] == 0
    assert np.abs(ones[:-1] - 0.5).max() < 0.07


@pytest.mark.parametrize(
    ("operations", "reason"),
    [
        ([cirq.H(A), cirq.H(B), cirq.ISWAP(A, B)], "excites"),
        ([cirq.H(A), cirq.CNOT(A, B)], "does not conserve"),
        ([ht.EvolutionGate({"XX": 1, "YY": 0.999}).on(A, B)], "does not conserve"),
        ([ht.EvolutionGate({"XI": 0.01, "ZZ": 1}).on(A, B)], "does not conserve"),
        ([cirq.ISWAP(A, B), cirq.bit_flip(0.1)(A), cirq.ISWAP(A, B)], "nois"),
        ([cirq.measure(A, key="early"), cirq.ISWAP(A, B)], "not final"),
    ],
)
def test_other_circuits_are_refused_and_the_default_runs_them(operations, reason):
    circuit = cirq.Circuit(operations, cirq.measure(A, B, key="m"))
    with pytest.raises(ValueError, match=reason):
        OneExcitationSampler().run(circuit)
    assert len(HoppingDefaultSampler(0).run(circuit, repetitions=5).measurements["m"]) == 5
