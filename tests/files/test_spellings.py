"""What people type, and what other libraries print, all for one Hamiltonian."""

import json
import math

import cirq
import numpy as np
import pandas as pd
import pytest

from tests import truth

TERMS = {"XIY": 0.25, "IZI": -0.125}
FRAME = pd.DataFrame({"pauli": list(TERMS), "coefficient": list(TERMS.values())})
INDEXED = FRAME.set_index("pauli")
ORIENTS = ("split", "records", "index", "columns", "values", "table")

TYPED = [
    "H = 0.25 X0 Y2\n-0.125 Z1",
    "H = 0.25 XIY\n-0.125 IZI",
    "H_eff = 0.25 XIY - 0.125 IZI",
    "H =\n  0.25 X0 Y2\n  - 0.125 Z1",
    "H = 0.25 X0 Y2\nH -= 0.125 Z1",
    "H = 0.25*X0*Y2 \\\n  - 0.125*Z1",
    "H (MHz) = 0.25 X0 Y2 - 0.125 Z1",
    "The qubit Hamiltonian is: 0.25 [X0 Y2] +\n-0.125 [Z1]",
    "Hamiltonian: XIY 0.25\nIZI -0.125",
    "cost = 0.25 X0 Y2\n-0.125 Z1",
    "cost = XIY 0.25\nIZI -0.125",
    "0.25 X_0 Y_2 - 0.125 Z_1",
    "0.25 X_{0} Y_{2} - 0.125 Z_{1}",
    "0.25 X[0] Y[2] - 0.125 Z[1]",
    "0.25\xb7X\u2080Y\u2082 \u2212 0.125\xd7Z\u2081",
    "0.25X0Y2-0.125Z1",
    "0.25 X0, Y2\n-0.125 Z1",
    "0.25 X 0 Y 2\n-0.125 Z 1",
    "-0.125 Z 1\n0.25 X 0 Y 2",
    "0.25 X⊗I⊗Y - 0.125 I⊗Z⊗I",
    "1/4 X0 Y2 - 1/8 Z1",
    "X0 Y2 / 4 - Z1/8",
    "(1/4) XIY\n(-1/8) IZI",
    "\xbc XIY - 0.125 IZI",
    "XIY 1/4\nIZI -1 / 8",
    "XIY,1/4\nIZI,-1/8",
    "XIY = 0.25\nIZI = -0.125",
    "XIY: 0.25,\nIZI: -0.125,",
    "XIY 2.5D-01\nIZI -1.25d-1",
    "(0.25+0i) X0 Y2 + (-0.125-0i) Z1",
    "0.25+0i XIY\n-0.125+0i IZI",
    "0.25+1j X0 Y2 + -0.125+2j Z1 - 1i X0 Y2 - 2i*Z1",
    "XIY np.float64(0.25)\nIZI np.complex128(-0.125+0j)",
    "XIY 0.25 +/- 0.01\nIZI -0.125 ± 0.02",
    "XIY 0.25 +- 0.01\nIZI -0.125+-0.02",
    "XIY,0.25(1)\nIZI,-1.25(20)e-1",
    "XIY;0,25 ± 0,01\nIZI;-0,125 ± 0,01",
    "XIY (2.5+/-0.1)e-01\nIZI (-0.125 +- 0.1)",
    "XIY 0.25 (0.01)\nIZI -0.125(0.02)",
    "XIY 0.25 + 0i\nIZI -0.125 - 0j",
    "XIY 2.5 x 10^-1\nIZI (-1.25±0.10)\xd710\u207b\xb9",
    "(0.25 ± 0.01) X0 Y2 - 0.125(3) Z1",
    "0.25 +/- 0.01 X0 Y2\n-0.125 +/- 0.01 Z1",
    "XIY 0.25 MHz\nIZI -0.125MHz",
    "0.25 MHz X0 Y2 - 0.125 MHz * Z1",
    "(0.25 X0 Y2 - 0.125 Z1) MHz",
    "0.125 * (2 X0 Y2 - Z1)",
    "-(0.125 Z1 - 0.25 X0 Y2)",
    "(2 XIY - IZI) / 8",
    "H = -0.5 *\n(\n  -0.5 X0 Y2\n  0.25 Z1\n)",
    "-2 (\n-0.125 [X0 Y2] +\n0.0625 [Z1]\n)",
    "(\n 1 X0 Y2\n - 0.5 Z1\n) * 0.25",
    "XIY\n0.25\nIZI\n-0.125",
    "0.25\nXIY\n-0.125\nIZI",
    "(0.25+0j)\nX0 Y2\n\n(-0.125+0j)\nZ1",
    "[X0 Y2] 0.25\n[Z1] -0.125",
    "| Pauli | Value |\n|---|---:|\n| XIY | 0.25 |\n| IZI | -0.125 |",
    "```\n0.25 X0 Y2\n-0.125 Z1\n```",
    "# couplings\n0.25 X0 Y2\n\n# fields\n-0.125 Z1",
    "# qubit = 0\n0.25 X0 Y2\n# qubit = 1\n-0.125 Z1",
    "XIY 0.5\nIZI -0.125\n# a correction\nXIY -0.25",
    "1 [X0 Y2] +\n1 [Z1] +\n# less these\n-0.75 [X0 Y2] +\n-1.125 [Z1]",
]
PRINTED = [
    "SparsePauliOp(['YIX', 'IZI'],\n              coeffs=[ 0.25 +0.j, -0.125+0.j])",
    "H = SparsePauliOp(['YIX', 'IZI'], coeffs=np.array([ 2.50e-01+0.j, -1.25e-01+0.j]))",
    'import qiskit\nop = SparsePauliOp.from_list([("YIX", .25), ("IZI", -1/8)])',
    "SparsePauliOp.from_sparse_list([('YX', [2, 0], 0.25), ('Z', [1], -0.125)], num_qubits=3)",
    "[SparsePauliOp(['YIX'],\n coeffs=[0.25+0.j]), SparsePauliOp(['IZI'],\n coeffs=[-0.125+0.j])]",
    "PauliSumOp(SparsePauliOp(['YIX', 'IZI'], coeffs=[0.25+0.j, -0.125+0.j]), coeff=1.0)",
    "[(Pauli('YIX'), np.complex128(0.25+0j)), (Pauli('IZI'), np.complex128(-0.125+0j))]",
    "# qubit order: qiskit\n[('YIX', (0.25+0j)), ('IZI', (-0.125+0j))]",
    "[('XIY', (0.25+0j)), ('IZI', (-0.125+0j))]",
    "('XIY', 0.25)\n('IZI', -0.125)",
    "[('XY', [0, 2], np.complex128(0.25+0j)), ('Z', [1], -0.125), ('', [], 0.0)]",
    "[('XY', (0, 2), 0.25), ('Z', (1,), -0.125),]",
    "array([('XIY',  2.50e-01+0.j),\n ('IZI', -1.25e-01+0.j)],\n dtype=[('labels', '<U3')])",
    "<SparseObservable with 3 terms on 3 qubits: (0.25+0j)(Y_2 X_0) + (-0.125+0j)(Z_1) + (0+0j)()>",
    "(0.25 * X(0)) @ Y(2) + -0.125 * Z(1)",
    "0.5 * (X(0) @ (0.5 * Y(2)) + -0.25 * (Z(1) + I(0)) + 0.25 * I([0, 1]))",
    "(X(0) + Z(1)) @ (0.25 * Y(2)) + (-0.25 * Y(2) + -0.125 * I()) @ Z(1)",
    "0.25 * qml.PauliX(0) @ qml.PauliY(2) - 0.125 * qml.Z(1)",
    "([0.25, -0.125], [X(0) @ Y(2), Z(1)])",
    "(tensor([0.25, -0.125], requires_grad=True), [X(0) @ Y(2), Z(1)])",
    "qml.Hamiltonian([0.25, -0.125], [qml.X(0) @ qml.Y(2), qml.Z(1)])",
    "{X(0) @ Y(2): 0.25, Z(1): -0.125, I: 0.0}",
    "0.25 X 0 Y 2 + -1.25e-01 Z 1 + 0 ",
    "(0.25,1) X 0 Y 2 + (-0.125,0) Z 1 + (-0,-1) X 0 Y 2 + (0,0) ",
    "(0.25,0)*(Xq[0], Yq[2])\n(-0.125,0)*(Zq[1])",
    "The Hamiltonian is SparsePauliOp(['YIX', 'IZI'], coeffs=[0.25, -0.125])",
    "['XIY', 'IZI']\n[0.25, -0.125]",
    "Sum(\n0.25 * (X(0) @ Y(2))\n+ -0.125 * Z(1)\n)",
    "(0.25+0j) X 0 Y 2\n(-0.125+0j) Z 1",
    "[((0.25+0j), 'X 0 Y 2'), ((-0.125+0j), 'Z 1'), (0j, '')]",
    "{(Xq[0], Yq[2]): 0.250000000000000, (Iq[0], Zq[1]): -1/8, (): 0}",
    "{(Xq[0], Yq[2]): 0.25 + 2.0*I, (Zq[1]): -0.125, (Yq[2], Xq[0]): -2.0*I}",
    "[{'string': [[['q', [0]], 'X'], [['q', [2]], 'Y']], 'coefficient': [0.25, 0.0]},"
    " {'string': [[['q', [1]], 'Z']], 'coefficient': [-0.125, 0.0]}]",
    "{((0, 'X'), (2, 'Y')): (0.25+0j), ((1, 'Z'),): -0.125, (): 0.0}",
    repr({np.str_(label): np.float32(value) for label, value in TERMS.items()}),
    "terms = {\n  'XIY': complex(0.25, 0),  # hopping\n  'IZI': Fraction(-1, 8),\n}",
    "defaultdict(<class 'float'>, {'XIY': 0.25, 'IZI': -0.125})",
    "OrderedDict([('XIY', 0.25+/-0.01), ('IZI', -0.125)])",
    repr(truth.pauli_sum(TERMS, cirq.LineQubit.range(3))),
    str(FRAME),
    str(FRAME.astype({"coefficient": complex})),
    str(INDEXED),
    str(INDEXED["coefficient"]),
]
SAVED = [
    *(FRAME.to_json(orient=orient) for orient in ORIENTS),
    *(INDEXED.to_json(orient=orient) for orient in ("split", "index", "columns", "table")),
    *(pd.DataFrame(TERMS.items()).to_json(orient=o) for o in ("split", "columns", "values")),
    FRAME.astype({"coefficient": complex}).to_json(),
    FRAME.to_json(orient="records", lines=True),
    INDEXED["coefficient"].to_json(orient="split"),
    pd.Series(TERMS).to_csv(),
    pd.DataFrame(TERMS.items()).to_csv(),
    json.dumps({"id": 7, "result": {"model": "XXZ", "n": 3, "final": {"fit": TERMS}}}),
    json.dumps({"label": "run 3", "terms": TERMS, "unit": "MHz", "scale": 1, "offset": 0}),
    json.dumps({"name": "chain", **TERMS}),
    json.dumps({"hamiltonian": TERMS, "dipole": {"ZII": 1}}),
    json.dumps({"hamiltonian": "0.25 X0 Y2 - 0.125 Z1"}),
    json.dumps({"terms": {"YIX": 0.25, "IZI": -0.125}, "qubit_order": "right"}),
    json.dumps({"terms": {"IYX": 0.25, "ZII": -0.125}, "qubits": [1, 2, 0]}),
    json.dumps({"paulis": ["XY", "Z"], "wires": [[0, 2], [1]], "coeffs": [0.25, -0.125]}),
    json.dumps({"paulis": list(TERMS), "coeffs": list(TERMS.values()), "occupation": [1, 0]}),
    json.dumps({label: {"value": value, "error": 0.1} for label, value in TERMS.items()}),
    json.dumps([["pauli", "coefficient"], *TERMS.items()]),
    '[{"op": "YX", "sites": [2, 0], "J": 0.25}, {"op": "Z", "sites": 1, "J": -0.125}]',
    '{"name": "GeneralQuantumOperator", "qubit_count": "3", "operator_list": ['
    '{"name": "PauliOperator", "pauli_list": [{"index": "0", "pauli_id": "1"},'
    ' {"index": "2", "pauli_id": "2"}], "coef": {"real": "0.25", "imag": "0"}},'
    '{"name": "PauliOperator", "pauli_list": [{"index": "1", "pauli_id": "3"}],'
    ' "coef": {"real": "-0.125", "imag": "0"}},'
    '{"name": "PauliOperator", "pauli_list": "", "coef": {"real": "0", "imag": "0"}}]}',
    "pauli,qubits,coefficient\nYX,2 0,0.25\nZ,1,-0.125\nI,,0",
    'wires,op,value\n"(0, 2)",XY,0.25\n"(1,)",Z,-0.125',
    "pauli;sites;coefficient\nXY;0,2;0,25\nZ;1;-0,125",
    "pauli,qubits,strength\nXY,q0-q2,0.25\nZ,q1,-0.125",
    "pauli,q1,q2,coefficient\nXY,0,2,0.25\nZ,1,,-0.125",
    "pauli,qubit_2,qubit_1,coefficient\nXY,2,0,0.25\nZ,,1,-0.125",
    "Qubit Hamiltonian:\n0.25 XIY\n-0.125 IZI",
    "pauli,J/2pi (MHz)\nXIY,0.25\nIZI,-0.125",
    '{"terms": {"YIX": 0.25, "IZI": -0.125}, "metadata": {"little_endian": true}}',
    "pauli,qubits,value\n-,-,MHz\nXY,0 2,\uff10\uff0e\uff12\uff15\nZ,1,-0.125",
    '[["XY", [0.0, 2.0], 0.25], ["Z", [1.0], -0.125]]',
    "i,j,pauli,coefficient\n0,2,XY,0.25\n1,,Z,-0.125",
    "# pauli qubits coefficient\nXY [0, 2] 0.25\nZ 1 -0.125",
    "pauli,qubits,coefficient\nXIY,0 2,0.25\nIZI,1,-0.125",
    "pauli,qubits,coefficient\nXIY,3,0.25\nIZI,3,-0.125",
    "pauli,sign,value\nXIY,+,0.25\nIZI,-,0.125",
    "R,pauli,coefficient (MHz),std,weight,note\n0.7,XIY,0.25,0.1,2,new\n0.7,IZI,-0.125,0.2,1",
    "pauli,coefficient,unit\nXIY,0.25,MHz\nIZI,-0.125,MHz",
    "term value error\nXIY 0.25 0.01\nIZI -0.125 0.02",
    "pauli,value\nXIY,0.25\npauli,value\nIZI,-0.125",
    "# qubits: 2 1 0\nYIX 0.25\nIZI -0.125",
    "qubit order: right\nYIX 0.25\nIZI -0.125",
]
TITLES = [
    "XXZ chain with 4 sites",
    "Spin 1/2 XXZ chain in a field",
    "XY model",
    "Ising model, J = 1, h = 0.5",
    "x = 0.5",
    "Lattice constant 3.2",
    "XYZ model with Jx=1.0 Jy=0.5",
    "Lattice 4x4",
    "R = 0.74",
    "H2, 0.74 Angstrom",
    "0.74 Angstrom",
    "3 qubits",
    "2024-01-05 12:00",
    "Hamiltonian (in MHz):",
    "Hamiltonian: LiH, STO-3G",
    "H = sum of J Z_i Z_j",
    "=== Results ===",
    "I ran this on 5 May",
    "Fit of the coupling between Z0 and Z1",
    'settings: {"shots": 100}',
]


@pytest.mark.parametrize("text", TYPED + PRINTED + SAVED, ids=lambda text: repr(text)[:40])
def test_each_spelling_gives_the_same_terms(text, read):
    assert truth.terms_of(read(text)) == TERMS
    assert truth.terms_of(read(f"A chain\r\n\r\n{text}\r\n".encode("utf-16"))) == TERMS


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize(
    "text", ["XIY 0.25\nIZI -0.125", "0.25 [X0 Y2] +\n-0.125 [Z1]", json.dumps(TERMS)]
)
def test_titles_are_passed_over(title, text, read):
    assert truth.terms_of(read(f"{title}\n{text}")) == TERMS


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("- Z0 Z1\n0.5 X0", {"ZZ": -1, "XI": 0.5}),
        ("Z0 Z1\n0.5 X0", {"ZZ": 1, "XI": 0.5}),
        ("-ZZ\n0.5 XI", {"ZZ": -1, "XI": 0.5}),
        ("H = ZZ + XI", {"ZZ": 1, "XI": 1}),
        ("H = 1.5\n0.5 X0", {"I": 1.5, "X": 0.5}),
        ("H = 2\n+ 0.5 X0", {"I": 2, "X": 0.5}),
        ("0.5 X0\n-2", {"I": -2, "X": 0.5}),
        ("Z0 - 0.5", {"Z": 1, "I": -0.5}),
        ("Z0 -0.5", {"Z": -0.5}),
        ("X 1\nZ 2", {"X": 1, "Z": 2}),
        ("X 1,5\nZ 2,25", {"X": 1.5, "Z": 2.25}),
        ("i,pauli,value\n0,Z,1\n1,Z,2", {"ZI": 1, "IZ": 2}),
        ("2*pi*(0.5 X0) + Z0/sqrt(4)", {"X": math.pi, "Z": 0.5}),
        ("(X0 + Z0) * (X0 + Z0)", {"I": 2}),
        ("1j * (X0) * (Y0 + 0)", {"Z": -1}),
        ("1j * (Z0 + 0) * (Y0) + 2j * (Z0 + 0) * (X0)", {"X": 1, "Y": -2}),
    ],
)
def test_signs_constants_and_products(text, terms, read):
    assert truth.terms_of(read(text)) == terms


def test_qubits_with_names_keep_them(read):
    left, right = cirq.NamedQubit("a[1]"), cirq.GridQubit(2, 3)
    assert read("{(Za[1]): 2}") == cirq.PauliSum.wrap(2 * cirq.Z(left))
    assert read('pauli,qubits,value\nXY,"q(2, 3) q(0)",2') == cirq.PauliSum.wrap(
        2 * cirq.X(right) * cirq.Y(cirq.q(0))
    )


def test_repeated_terms_add_in_cirq_json_too(read):
    saved = json.loads(cirq.to_json(cirq.PauliSum.wrap(0.5 * cirq.X(cirq.q(0)))))
    saved["items"] *= 2
    assert truth.terms_of(read(json.dumps(saved))) == {"X": 1}
