"""Reading and writing Hamiltonians."""

from pathlib import Path

import cirq

import cirq_hamtest as ht

a, b, c = cirq.LineQubit.range(3)
truth = 0.5 * cirq.X(a) * cirq.Z(c) - 0.25 * cirq.Y(b)
texts = [
    "XIZ 0.5\nIYI -0.25\n",
    "My chain\n# a comment\nxiz 0.25\nXIZ 0.25\nIYI -0.25\n",
    "pauli,coefficient\nXIZ,0.5\nIYI,-0.25\n",
    "0.5\tXIZ\n-0.25\tIYI\n",
    "XIZ;0,5\nIYI;-0,25\n",
    "X0 Z2,0.5\nY1,-0.25\n",
    "0.5 [X0 Z2] +\n-0.25 [Y1]\n",
    '{"XIZ": 0.5, "IYI": [-0.25, 0.0]}',
    '[["XIZ", 0.5], ["IYI", -0.25]]',
    '[{"label": "XIZ", "coeff": 0.5}, {"label": "IYI", "coeff": -0.25}]',
    '{"num_qubits": 3, "paulis": ["XIZ", "IYI"], "coeffs": [0.5, -0.25]}',
    '{"name": "chain", "hamiltonian": {"XIZ": 0.5, "IYI": -0.25}}',
    "0.5 * (X(0) @ Z(2))\n+ -0.25 * Y(1)\n",
    str(truth),
    cirq.to_json(truth),
]
path = Path("h.txt")
for text in texts:
    path.write_text(text)
    assert ht.read_hamiltonian(path) == truth, text

path.write_text("ZIX 0.5\nIYI -0.25\n")
assert ht.read_hamiltonian(path, qubit_order="right") == truth

for suffix in ("json", "csv", "tsv", "data", "txt"):
    ht.write_hamiltonian(truth, f"written.{suffix}")
    assert ht.read_hamiltonian(f"written.{suffix}") == truth
ht.write_hamiltonian({"XII": 0.5}, "idle.csv")
assert ht.read_hamiltonian("idle.csv").qubits == (a, b, c)

path.write_text("XIZ 0.5\nIY -0.25\n")
try:
    ht.read_hamiltonian(path)
except ValueError as error:
    assert "line 2" in str(error)
else:
    raise AssertionError("Labels of different lengths were not refused.")
