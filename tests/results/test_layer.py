import functools

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import chips, layers, truth

A, B, C, D, E = cirq.LineQubit.range(5)
MEANT = cirq.PhasedFSimGate(0.7, 0.1, 0.2, 0.3, 0.5)
ACTUAL = cirq.PhasedFSimGate(0.73, 0.06, 0.25, 0.28, 0.56)
LAYER = cirq.Moment(MEANT(B, A), cirq.CZ(C, D), cirq.wait(E, nanos=25))
ANGLES = ("theta", "zeta", "chi", "gamma", "phi")


@pytest.fixture(scope="module")
def errors():
    terms = layers.error_terms(cirq.unitary(ACTUAL) @ cirq.unitary(MEANT).conj().T)
    others = {(C, D): {"ZI": 0.04, "XY": 0.02}, (E,): {"Y": 0.03}}
    return {(B, A): terms, **others, (D, E): {"ZZ": 0.02}}


@pytest.fixture(scope="module")
def result(errors):
    laboratory = layers.Laboratory(LAYER, errors, seed=0, readout_error=0.02)
    return ht.LayerLearner(LAYER, epsilon=3e-3, delta=0.001).run(laboratory, seed=0)


def test_gates_are_what_the_pairs_really_do_in_either_order(result):
    assert list(result.gates) == [(B, A), (C, D)]
    actual = cirq.Circuit(ACTUAL(B, A)).unitary()
    for pair in [(B, A), (A, B)]:
        np.testing.assert_allclose(
            cirq.Circuit(result.gates[pair](*pair)).unitary(), actual, atol=0.02
        )
    with pytest.raises(KeyError, match="no two-qubit gate"):
        result.gates[A, C]


def test_the_table_has_angles_with_bars_that_cover(result):
    table = result.table()
    assert list(table["qubits"]) == [(B, A), (C, D), (E,)]
    for angle in ANGLES:
        assert abs(table[angle][0] - getattr(ACTUAL, angle)) < table[f"{angle}_bar"][0] < 0.02
    assert table["phi"][1] == pytest.approx(np.pi, abs=0.02)
    assert table["error"][2] == pytest.approx(0.03, abs=3e-3)
    assert table["readout_error"].tolist() == pytest.approx([0.02] * 3, abs=0.006)
    assert (table["decay"] < 3e-3).all()


def test_it_prints_plots_and_round_trips(result):
    again = truth.round_trip(result)
    assert again == result
    assert again.strays == ((D, E),)
    assert str(again) == str(result)
    assert "CZ(q(2), q(3))" in str(result)
    assert "wait(q(4))" in result._repr_html_()
    ax = result.plot()
    assert set(chips.edges(ax)) == {("0", "1"), ("2", "3")}
    assert [name for name, site in chips.sites(ax).items() if site.colour != chips.WHITE] == ["4"]
    assert chips.legend(ax) == [f"A: stray ZZ {result.crosstalk[D, E]:+.2g}"]
    plt.close(ax.figure)


def test_the_noise_model_has_the_learned_hamiltonian_inside_blocks_too(result):
    model, qubits = result.noise_model(decay=False, readout=False), list(result.qubits)
    expected = truth.expm(result.terms, 1) @ cirq.Circuit(LAYER).unitary(qubits)
    noisy = functools.partial(cirq.Circuit.with_noise, noise=model)
    np.testing.assert_allclose(noisy(cirq.Circuit(LAYER)).unitary(qubits), expected, atol=2e-3)
    block = cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(LAYER), repetitions=2))
    np.testing.assert_allclose(noisy(block).unitary(qubits), expected @ expected, atol=4e-3)
    for other in (MEANT(A, B), cirq.CZ(B, C), cirq.wait(E, nanos=50)):
        assert noisy(cirq.Circuit(other)) == cirq.Circuit(other)
    assert len(noisy(cirq.Circuit(cirq.FSimGate(0, np.pi)(D, C)))) == 2


def test_the_noise_model_predicts_fresh_circuits():
    willow, rng = ht.DeviceSampler.virtual("willow_pink", seed=0), np.random.default_rng(0)
    pair = cirq.GridQubit(4, 5), cirq.GridQubit(5, 5)
    model = ht.LayerLearner(cirq.CZ(*pair), epsilon=2e-3).run(willow, seed=0).noise_model()
    distances = []
    for _ in range(6):
        body = cirq.Circuit()
        for _ in range(12):
            phases = rng.uniform(0, 2, (2, 2))
            turns = [
                cirq.PhasedXZGate(x_exponent=0.5, z_exponent=z, axis_phase_exponent=a)
                for z, a in phases
            ]
            body += [cirq.Moment(map(cirq.Gate.on, turns, pair)), cirq.Moment(cirq.CZ(*pair))]
        circuit = body + cirq.measure(*pair, key="m")
        seen = [
            np.bincount(sampler.run(circuit, repetitions=100_000).data["m"], minlength=4) / 100_000
            for sampler in (willow, ht.QsimSampler(0, model), ht.QsimSampler(0))
        ]
        distances.append([np.abs(other - seen[0]).sum() / 2 for other in seen[1:]])
    learned, ideal = np.mean(distances, axis=0)
    assert learned < ideal / 8
    state = cirq.final_density_matrix(body, noise=model)
    assert 0.8 < np.trace(state @ state).real < 0.99
