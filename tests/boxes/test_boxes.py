import pickle

import cirq
import numpy as np
import pytest
import sympy

import cirq_hamtest as ht
from tests import truth

A, B = cirq.LineQubit.range(2)
T = sympy.Symbol("t")


def test_hamiltonian_box_ignores_the_offset_and_keeps_the_order():
    terms = {"XZ": 0.3, "IY": -0.4}
    box = ht.HamiltonianBox(truth.pauli_sum(terms, [B, A]) + 1e12, qubits=[B, A])
    assert box.qubits == (B, A)
    assert box.norm_bound == pytest.approx(0.5)
    assert np.allclose(cirq.Circuit(box.evolve(0.6)).unitary([B, A]), truth.expm(terms, 0.6))


def test_cycles_repeat_and_waits_last():
    cycle = ht.CycleBox([cirq.rx(0.2)(A), cirq.CZ(A, B), cirq.CZ(A, B)], norm_bound=0.1)
    assert np.allclose(cirq.unitary(cycle.evolve(7)), truth.expm({"XI": 0.1}, 7))
    waits = ht.IdleBox([A, B], norm_bound=1e-3, time_step=4).evolve(12).untagged.circuit
    assert waits == cirq.FrozenCircuit(cirq.wait(A, nanos=12), cirq.wait(B, nanos=12))


def test_a_cycle_has_the_users_units_and_order():
    z, idle, a = map(cirq.NamedQubit, "zia")
    step = [cirq.rx(2 * 3 * 0.05)(z), cirq.ry(2 * -1 * 0.05)(a)]
    box = ht.CycleBox(step, duration=0.05, qubits=[z, idle, a], norm_bound=4)
    terms = {"XII": 3, "IIY": -1}
    assert np.allclose(cirq.Circuit(box.evolve(0.35)).unitary(box.qubits), truth.expm(terms, 0.35))
    assert (
        truth.errors(ht.EchoLearner(box, epsilon=0.05, max_terms=2).run(seed=0), terms).max() < 0.05
    )
    assert ht.CycleBox(step, duration=cirq.Duration(micros=2)).time_step == 2_000
    with pytest.warns(ht.HamtestWarning, match="energies is 4,.*unit of the duration"):
        ht.CycleBox(step, duration=0.05, norm_bound=0.2)


@pytest.mark.parametrize(
    "build",
    [
        lambda box, unit: ht.BellTester(box, ht.KLocal(1), epsilon=0.02 * unit),
        lambda box, unit: ht.MubTester(box, ht.KLocal(1), epsilon=0.05 * unit),
        lambda box, unit: ht.MatchTester(box, {"XI": 0.04 * unit}, epsilon=0.02 * unit),
        lambda box, unit: ht.EchoLearner(box, epsilon=0.002 * unit, max_terms=3),
        lambda box, unit: ht.QuenchLearner(box, ht.KLocal(2), epsilon=0.005 * unit),
        lambda box, unit: ht.LatticeLearner(box, ht.KLocal(2), epsilon=0.005 * unit),
    ],
)
def test_a_duration_changes_the_units_and_no_shot(build):
    def cost(duration):
        step, unit = [cirq.rx(0.08)(A), cirq.ZZ(A, B) ** 0.02], 1 / duration
        box = ht.CycleBox(step, duration=duration, norm_bound=0.1 * unit, local_bound=0.1 * unit)
        return build(box, unit).cost()

    plain, scaled = cost(1), cost(0.07)
    assert (scaled.shots, scaled.queries) == (plain.shots, plain.queries)
    assert scaled.total_time == pytest.approx(0.07 * plain.total_time)


def test_a_circuits_one_symbol_is_the_time():
    circuit = cirq.Circuit(cirq.Moment(cirq.rx(0.6 * T)(B)), cirq.Moment(cirq.ry(-0.8 * T)(A)))
    box = ht.CircuitBox([B, A], circuit, norm_bound=0.7)
    circuit.append(cirq.X(A))
    operation = pickle.loads(pickle.dumps(box)).evolve(1.3)
    assert len(operation.untagged.circuit) == 2
    expected = truth.expm({"XI": 0.3, "IY": -0.4}, 1.3)
    assert np.allclose(cirq.Circuit(operation).unitary([B, A]), expected)
    assert (
        ht.BellTester(box, ht.SupportedOn(["XI", "IY"]), epsilon=0.2).run(seed=0).verdict == "close"
    )
    wait = ht.CircuitBox([A], cirq.wait(A, nanos=T)).evolve(12).untagged.circuit
    assert wait == cirq.FrozenCircuit(cirq.wait(A, nanos=12))


def test_a_cycle_far_from_the_identity_gives_a_warning():
    with pytest.warns(ht.HamtestWarning, match="energies is 1.57.*near the identity"):
        ht.CycleBox(cirq.CZ(A, B), norm_bound=0.25)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: ht.HamiltonianBox({"X": 1}).evolve(-1), "forward only"),
        (lambda: ht.HamiltonianBox({"X": 1}, norm_bound=-1), "norm_bound is -1"),
        (lambda: ht.HamiltonianBox({"X": 1}).evolve_controlled(1, B), "not controllable"),
        (lambda: ht.HamiltonianBox("h2.data"), "read_hamiltonian"),
        (lambda: ht.CycleBox(cirq.X(A), norm_bound=2).evolve(1.5), "multiple of 1"),
        (lambda: ht.CycleBox(cirq.measure(A), norm_bound=1), "measurement"),
        (lambda: ht.CycleBox([], norm_bound=1), "empty"),
        (lambda: ht.CircuitBox([A], cirq.X(A), norm_bound=1), "CycleBox"),
        (
            lambda: ht.CircuitBox([A], lambda t: cirq.X(B), norm_bound=1).evolve(1),
            r"q\(1\), outside",
        ),
        (lambda: ht.CircuitBox([A], lambda t: None, norm_bound=1).evolve(1), "not operations"),
        (lambda: ht.CycleBox(cirq.X(A), duration=0), "duration is 0"),
        (lambda: ht.CycleBox(cirq.X(A), duration=0.2).evolve(0.3), "multiple of 0.2"),
        (lambda: ht.CycleBox(cirq.CZ(A, B), qubits=[A]), r"q\(1\), outside"),
        (lambda: ht.CycleBox(cirq.X(A), qubits=[A, A]), "twice"),
        (lambda: ht.CircuitBox([A], cirq.Circuit(cirq.X(A))), "no free symbol.*CycleBox"),
        (lambda: ht.CircuitBox([A], cirq.rx(T * sympy.Symbol("g"))(A)), "g, t, and only one"),
        (lambda: ht.CircuitBox([A], cirq.rx(T)(B)), r"q\(1\), outside"),
        (lambda: ht.CircuitBox([A], [cirq.rx(T)(A), cirq.measure(A)]), "measurement"),
        (lambda: ht.CircuitBox([A], cirq.rx(T)), "not operations"),
        (lambda: ht.CircuitBox([0], lambda t: [], norm_bound=1), "not a qubit"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises((ValueError, TypeError), match=message):
        use()
