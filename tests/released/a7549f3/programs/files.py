"""What other libraries print, and files that state their qubits."""

from pathlib import Path

import cirq

import cirq_hamtest as ht

a, b, c = cirq.LineQubit.range(3)
truth = 0.5 * cirq.X(a) * cirq.Z(c) - 0.25 * cirq.Y(b)
texts = [
    "H = 1/2 X0*Z2 - 0.25 Y_1",
    "0.5 XIZ - 0.25 IYI",
    "| pauli | value |\n| --- | --- |\n| XIZ | 0.5 |\n| IYI | -0.25 |\n",
    "pauli,qubits,coefficient,error\nXZ,0 2,0.5,0.01\nY,1,-0.25,0.02\n",
    "XIZ\n0.5\nIYI\n-0.25\n",
    "XIZ 0.5 +/- 0.01\nIYI -0.25 +/- 0.01\n",
    "# qubit order: right\nZIX 0.5\nIYI -0.25\n",
    '{"qubit_order": "right", "terms": {"ZIX": 0.5, "IYI": -0.25}}',
    "[('XZ', [0, 2], 0.5), ('Y', [1], -0.25)]",
    "{'XIZ': np.float64(0.5), 'IYI': np.float64(-0.25)}",
    "SparsePauliOp(['ZIX', 'IYI'],\n    coeffs=[ 0.5 +0.j, -0.25+0.j])",
    "0.5 X 0 Z 2\n-0.25 Y 1\n",
    "{(Xq[0], Zq[2]): 0.5, (Yq[1]): -0.25}",
    repr(truth),
]
path = Path("h.txt")
for text in texts:
    path.write_text(text)
    assert ht.read_hamiltonian(path) == truth, text

path.write_text("# qubits: 3 5\nXZ 0.5\n")
(term,) = ht.read_hamiltonian(path)
assert term == 0.5 * cirq.X(cirq.LineQubit(3)) * cirq.Z(cirq.LineQubit(5))
