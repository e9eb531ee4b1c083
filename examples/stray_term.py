"""Finds a stray 3-body term in a Trotter circuit of your own, and then measures it."""

import cirq
import numpy as np

import cirq_hamtest as ht

a, b, c, d = qubits = cirq.LineQubit.range(4)
BONDS = [(a, b), (c, d), (b, c)]


def ising(time: float) -> cirq.OP_TREE:
    """One symmetric Trotter step of 0.2 (ZZ on each bond) + 0.15 (X on each qubit), with a bug."""
    field = cirq.rx(0.15 * time).on_each(qubits)
    couplings = [cirq.ZZ(*bond) ** (0.4 * time / np.pi) for bond in BONDS]
    bug = [cirq.CNOT(a, b), cirq.ZZ(b, d) ** (0.1 * time / np.pi), cirq.CNOT(a, b)]
    return [field, couplings, bug, field]


box = ht.CircuitBox(qubits, ising, norm_bound=1.0)

tested = ht.BellTester(box, ht.OnGraph(BONDS), epsilon=0.02).run(seed=1)
print(tested)

learned = ht.EchoLearner(box, epsilon=0.002, max_terms=20).run(seed=1)
culprit, _ = tested.findings[0].violations[0]
print(f"{culprit} has the coefficient {learned.terms[culprit]:.2f}")
