"""Tests the structure of the H2 molecule's Hamiltonian, and then learns it."""

from pathlib import Path

import cirq_hamtest as ht

box = ht.HamiltonianBox(ht.read_hamiltonian(Path(__file__).with_name("h2.data")))

tested = ht.BellTester(box, [ht.KLocal(2), ht.Sparse(14)], epsilon=0.05).run(seed=1)
print(tested)
print(tested.analysis.finding(ht.KLocal(4)))  # A further question, on the same shots.
tested.plot().figure.savefig("h2_test.png", dpi=130)

learned = ht.EchoLearner(box, epsilon=1e-3, max_terms=14).run(seed=1)
print(learned)
learned.plot().figure.savefig("h2_learned.png", dpi=130)
