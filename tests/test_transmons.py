"""Each fault of the tests' transmon laboratory, against a closed formula."""

import cirq
import numpy as np
import pytest
from pytest import approx

from tests.transmons import Faults, TransmonLab

A, B, C, D = cirq.LineQubit.range(4)
CZ = cirq.Moment(cirq.CZ(A, B))
SWAP = {(A, B): {"XX": 0.01, "YY": 0.01}}  # A swap angle of 0.02.
OPEN, CLOSE = cirq.Y(A) ** 0.5, cirq.X(A) ** 0.5  # A phase p on |1> reads 1 at (1 + sin p) / 2.


def circuit_of(*moments):
    return cirq.Circuit(m if isinstance(m, cirq.Moment) else cirq.Moment(m) for m in moments)


def excited(qubit, moments, errors=None, **faults):
    return TransmonLab(errors, Faults(**faults)).probabilities(circuit_of(*moments), [qubit])[1]


def fringe(phase):
    return approx((1 + np.sin(phase)) / 2)


def transfer(angle, step, repeats):
    """Rabi's formula for repeats of a swap whose phase advances by a step."""
    rate = np.arccos(np.cos(angle) * np.cos(step / 2))
    return approx((np.sin(angle) * np.sin(repeats * rate) / np.sin(rate)) ** 2)


@pytest.mark.parametrize("virtual_z", [False, True])
def test_czs_do_not_feel_frames(virtual_z):
    gates = {cirq.CZ**0.3: 2, cirq.H: 1, cirq.T: 1, cirq.Y**-0.3: 1, cirq.X**1.4: 1}
    circuit = cirq.testing.random_circuit([A, B, C, D], 20, 0.9, gates, random_state=1)
    lab = TransmonLab(faults=Faults(virtual_z=virtual_z, frequency_mhz={A: 3, B: 71, D: -9}))
    state = circuit.final_state_vector(qubit_order=[C, A, D, B])
    assert lab.probabilities(circuit, [C, A, D, B]) == approx(abs(state) ** 2, abs=1e-9)


@pytest.mark.parametrize("gate", [cirq.SQRT_ISWAP, cirq.FSimGate(np.pi / 2, np.pi / 6), cirq.CNOT])
def test_planted_terms_follow_their_gates(gate):
    errors = {(A, B): {"YZ": 0.2}, A: {"X": 1}, C: {"Y": 0.1}}
    start, layer = [cirq.X(A) ** 0.3, cirq.Y(B) ** 0.6], [gate(B, A), cirq.H(C)]
    planted = cirq.PauliSumExponential(0.2 * cirq.Y(A) * cirq.Z(B), -1)
    state = cirq.Circuit(start, layer, planted, cirq.ry(0.2)(C)).final_state_vector()
    chances = TransmonLab(errors).probabilities(circuit_of(start, layer), [A, B, C])
    assert chances == approx(abs(state) ** 2)


def test_decay_lasts_as_long_as_the_moments():
    moments = [cirq.X(C), CZ, cirq.wait(A, nanos=100), cirq.Z(A), []]
    assert excited(C, moments, t1_ns={C: 500}) == approx(np.exp(-160 / 500))
    assert excited(C, moments, t1_ns=500, z_ns=7, empty_ns=3) == approx(np.exp(-170 / 500))
    assert excited(A, [OPEN, CZ, OPEN], t_phi_ns=200) == approx((1 + np.exp(-60 / 200)) / 2)


def test_preparation_and_readout():
    chance = excited(A, [CZ], preparation_error=0.02, misread_0=0.01, misread_1=0.05)
    assert chance == approx(0.98 * 0.01 + 0.02 * 0.95)


def test_frames_detune_a_swap():
    moments, step = [cirq.X(A), *[CZ] * 20], 2e-3 * np.pi * 0.5 * 35
    assert excited(B, moments, SWAP, frequency_mhz={A: 0.5}) == transfer(0.02, step, 20)
    truth = TransmonLab(SWAP, Faults(frequency_mhz={A: 0.5})).truth(CZ)
    assert truth["swap_step"] == {(A, B): approx(step)}
    assert truth["terms"] == SWAP
    retuned = [cirq.X(A), *[CZ, cirq.rz(step)(A)] * 20]
    assert excited(B, retuned, SWAP, frequency_mhz={A: 0.5}) == transfer(0.02, 0, 20)


def test_only_a_physical_z_detunes_a_swap():
    tag = pytest.importorskip("cirq_google").PhysicalZTag()
    moments = [cirq.X(A), *[CZ, cirq.rz(0.2)(A).with_tags(tag)] * 20]
    assert excited(B, moments, SWAP, z_overrotation=0.1) == transfer(0.02, 0.22, 20)
    assert excited(B, moments, SWAP, virtual_z=True) == transfer(0.02, 0, 20)
    obeyed = excited(B, moments, SWAP, virtual_z=True, obeys_physical_z_tag=True)
    assert obeyed == transfer(0.02, 0.2, 20)


def test_flux_tails():
    moments = [[OPEN, cirq.X(B)], CZ, cirq.Z(B), CZ, cirq.wait(C, nanos=10), CZ, CZ, CLOSE]
    tails = {"flux_tail": {A: 0.1, B: 0.7}, "conditional_tail": 0.02}
    assert excited(A, moments, **tails) == fringe(0.12 * 2)
    assert excited(A, moments, tail_ns=10, **tails) == fringe(0.12 * (2 + np.exp(-1)))
    gains = TransmonLab(faults=Faults(**tails)).truth(CZ)["back_to_back"][A, B]
    assert gains == approx({"ZI": -0.055, "IZ": -0.355, "ZZ": 0.005})


@pytest.mark.parametrize("layers", [10, 60, 1000])
def test_slow_noise_is_gaussian_and_echoes(layers):
    contrast = np.exp(-(((25 + 35 * layers) / 2000) ** 2))
    ramsey = excited(A, [OPEN, *[CZ] * layers, OPEN], t2_star_ns={A: 2000})
    assert ramsey == approx((1 + contrast) / 2, abs=2e-4)
    echo = [OPEN, *[CZ] * layers, cirq.Y(A), *[CZ] * layers, OPEN]
    assert excited(A, echo, t2_star_ns={A: 2000}) == approx(0, abs=1e-9)


@pytest.mark.parametrize("shots", [25, 2000])
def test_shots_average_slow_noise(shots):
    circuit = circuit_of(OPEN, CZ, OPEN, cirq.measure(A, key="a"))
    lab = TransmonLab(faults=Faults(t2_star_ns=60, leakage=0.1), seed=1)
    results = lab.run_batch([circuit] * (2000 // shots), repetitions=shots)
    mean = np.mean([result.measurements["a"] for (result,) in results])
    assert mean == approx((1 + np.exp(-1)) / 2, abs=0.05)


def test_shots_with_their_own_noise_match_the_grid():
    decay = {"t1_ns": {A: 300, B: 900}, "t_phi_ns": 700, "t2_star_ns": 150}
    lab = TransmonLab(SWAP, Faults(leakage=0.3, preparation_error=0.1, **decay), seed=1)
    moments = [[OPEN, cirq.X(B)], CZ, CZ, CLOSE, CZ, cirq.wait(A, nanos=200), OPEN]
    circuit = circuit_of(*moments, cirq.measure(A, B, key="m"))
    results = lab.run_batch([circuit] * 80, repetitions=250)  # Too few shots for a grid.
    outcomes = np.concatenate([result.measurements["m"] @ [2, 1] for (result,) in results])
    assert np.bincount(outcomes) / 20_000 == approx(lab.probabilities(circuit, [A, B]), abs=0.018)


def test_pulse_errors():
    chance = excited(A, [cirq.X(A)] * 3, overrotation=0.02, pulse_detuning=0.1)
    assert chance == approx(np.sin(1.5 * np.pi * 1.02 * np.sqrt(1.01)) ** 2 / 1.01)
    opposite = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=1)
    assert excited(A, [cirq.X(A), opposite(A)], overrotation=0.02) == approx(0)


@pytest.mark.parametrize("leaker, emptied", [(1, A), (0, B)])
def test_leakage(leaker, emptied):
    moments = [cirq.X.on_each(A, B), *[cirq.CZ(B, A)] * 9]
    faults = {"leakage": 1e-3, "leakage_phase": 0.2, "leaking_qubit": leaker}
    assert 1 - excited(emptied, moments, **faults) == transfer(np.arcsin(1e-3**0.5), 0.2, 9)
    assert excited([A, B][leaker], moments, **faults) == approx(1)


def test_level_two_decays_through_level_one():
    moments = [cirq.X.on_each(A, B), CZ, cirq.wait(B, nanos=300)]
    chance = excited(B, moments, leakage=1, t1_ns={B: 300}, pulse_ns=0, gate_ns=0)
    assert chance == approx(1 - (1 - np.exp(-1)) ** 2)


def test_couplings_between_gates():
    layers = [cirq.Moment(cirq.CZ(A, B), cirq.CZ(C, D))] * 10
    chance = excited(C, [cirq.X(B), *layers], exchange={(B, C): 0.03}, frequency_mhz={C: 1})
    assert chance == transfer(0.03, 2e-3 * np.pi * 35, 10)
    assert excited(A, [OPEN, *layers, CLOSE], stray_zz={(D, A): 0.01}) == fringe(-0.2)
    both = [[OPEN, cirq.Y(C) ** 0.5], CZ]
    chance = excited(A, both, exchange={(A, C): 0.1}, exchange_phase=0.4)
    assert chance == approx(0.5 + np.sin(0.2) * np.sin(0.4) / 4)


@pytest.mark.parametrize("by_shots, now, mean", [(False, 2, 0.75), (True, 40, 20)])
def test_drift(by_shots, now, mean):
    sizes = {"frequency_drift_khz": {A: 20}, "conditional_drift": 0.004}
    lab = TransmonLab(faults=Faults(drift_period=1, drift_by_shots=by_shots, **sizes))
    lab.run_batch([circuit_of(cirq.measure(A))] * 2, repetitions=[10, 30])
    rate = 2e-6 * np.pi * 20
    chance = lab.probabilities(circuit_of([OPEN, cirq.X(B)], CZ, CZ, CLOSE), [A])[1]
    assert chance == fringe(now * (95 * rate + 0.008))
    terms = {"ZI": -mean * (35 * rate / 2 + 0.001), "IZ": -mean * 0.001, "ZZ": mean * 0.001}
    assert lab.truth(CZ)["terms"][A, B] == approx(terms)


def test_a_wide_circuit_with_a_loop_and_several_keys():
    qubits = cirq.LineQubit.range(100)
    layer = cirq.FrozenCircuit(map(cirq.ISWAP, qubits[::2], qubits[1::2]))
    circuit = circuit_of(
        cirq.X.on_each(qubits[::4]),
        cirq.CircuitOperation(layer, repetitions=3),
        [cirq.measure(B, A, key="two", invert_mask=(True,)), cirq.measure(qubits[2:], key="rest")],
    )
    bits = TransmonLab().run(circuit, repetitions=3).measurements
    assert bits["two"].tolist() == [[0, 0]] * 3
    assert bits["rest"].tolist() == [[int(q.x % 4 == 1) for q in qubits[2:]]] * 3


def test_what_cannot_be_played_is_refused():
    with pytest.raises(ValueError, match="only at the end"):
        TransmonLab().run(circuit_of(cirq.measure(A), cirq.X(A)))
    with pytest.raises(ValueError, match="cannot play"):
        TransmonLab().run(circuit_of(cirq.CCZ(A, B, C), cirq.measure(A)))
    chain = cirq.LineQubit.range(7)
    with pytest.raises(ValueError, match="too many"):
        TransmonLab().run(cirq.Circuit(map(cirq.CZ, chain, chain[1:]), cirq.measure(A)))
