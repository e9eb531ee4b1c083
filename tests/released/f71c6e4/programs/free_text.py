"""Comments, titles and further keys in a Hamiltonian's file leave its terms as they are."""

from pathlib import Path

import cirq

import cirq_hamtest as ht

a, b = cirq.LineQubit.range(2)
truth = 0.5 * cirq.X(a) - 0.25 * cirq.Z(a) * cirq.Y(b)
lines, terms = "XI 0.5\nZY -0.25\n", '{"XI": 0.5, "ZY": -0.25}'
texts = [
    f"# to compare with Qiskit\n{lines}",
    f"# not from Qiskit\n{lines}",
    f"2024\n{lines}",
    f"Energy offset -1.1\n{lines}",
    f'{{"constant": -1.1, "terms": {terms}}}',
    f'{{"offset": -1.1, "hamiltonian": {terms}}}',
    f'{{"source": "Qiskit", "terms": {terms}}}',
]
path = Path("h.txt")
for text in texts:
    path.write_text(text)
    assert ht.read_hamiltonian(path) == truth, text
