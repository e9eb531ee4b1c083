import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth

A, B = cirq.LineQubit.range(2)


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
        (lambda: ht.CircuitBox([0], lambda t: [], norm_bound=1), "not a qubit"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises((ValueError, TypeError), match=message):
        use()
