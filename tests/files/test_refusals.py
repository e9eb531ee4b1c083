"""A file that is malformed, or that surely holds no one sum, is refused with line and cause."""

import inspect
import subprocess
import sys

import pytest

import cirq_hamtest as ht
from cirq_hamtest.files import _read, _source
from cirq_hamtest.files.readers import _algebra
from tests import truth

FIRST_TERMS = [
    "0.5 Z0 Q1",
    "0.5 Q1",
    "0.5 ZQ",
    "ZQ 0.5",
    "ZQ: 0.5",
    "O.5 Z0 Z1",
    "O.5 ZZ",
    "0..5 ZZ",
    "0.5 ZZ strong",
    "ZZ 0.5 from the second fit",
    "first comes the coupling 0.5 Z0 Z1",
    "- Q0 Q1",
    "1/2 * {",
    "J Z0 Z1",
    "J * ZZ",
    "theta Z0 Z1",
    "-theta*Z0*Z1",
    "H/2 = 0.5 Z0 Z1",
    "-H = 0.5 Z0 Z1",
    "2 H = 0.5 Z0 Z1",
    "0.5 * Hadamard(0)",
    "0.5 sigma_z(0)",
    "0.5 Z0^2",
    "Z0**2",
    "omega * (",
]


@pytest.mark.parametrize("first", FIRST_TERMS)
@pytest.mark.parametrize("rest", ["-0.25 X0", "-0.25 XI", "XI,-0.25", "-0.25 [X0] +\n1 [Z1]"])
def test_a_faulty_first_line_is_no_title(first, rest, read):
    with pytest.raises(ValueError, match=r"h\.dat, line [12]: "):
        read(f"{first}\n{rest}\n")


@pytest.mark.parametrize(
    "text",
    [
        "H = J Z0 Z1\n-0.25 X0",
        "H = J Z0 Z1\n-0.25 [X0] +\n1 [Z1]",
        "H = 0.5 Q1\n-0.25 X0",
        "H = 0.5 Q1\n-0.25 XI",
        "ZZ\n-0.25 XI",
        "ZZ\nXI,-0.25",
        "ZZ ZZ 0.5\nXI -0.25",
        "0.5 X 0 X 0\n-0.25 Z 1",
        "XIXI\n0.5\nIZ\n0.25",
        "(\n0.5 * ((X(0) @ X(1))\n+ 0.25 * Z(1)\n)",
    ],
)
def test_a_damaged_first_term_is_no_title(text, read):
    with pytest.raises(ValueError, match=r"h\.dat, line \d: "):
        read(text)


@pytest.mark.parametrize("first", ["0.5 ZZ", "-2 *", "ZZ,0.5", "0.5 [Z0] +"])
def test_a_term_above_json_is_no_title(first, read):
    with pytest.raises(ValueError, match=r"h\.dat, line [12]: "):
        read(f'{first}\n{{"XI": 1}}')


SECOND = "a second Hamiltonian"
TWO_HAMILTONIANS = [
    ("pauli,before,after\nXI,1,\nIZ,,2", "ambiguous"),
    ("g = 1\nXI 1\ng = 2\nXI 3", "line 3"),
    ("H1 = 1 X0\nH2 = 2 Z0", f"line 2: {SECOND}"),
    ("H = 1 X0\nH = 2 Z0", f"line 2: {SECOND}"),
    ("H = 1 X0\nV += 2 Z0", "line 2"),
    ("QubitOperator:\n1 [X0]\nQubitOperator:\n2 [Z0]", f"line [34]: {SECOND}"),
    ("# qubits: 2\n1 [X0] +\n# qubits: 3\n1 [X1]", "line 3.*both 2 and 3"),
    ("R,pauli,value\n1,XI,1\n1,IZ,1\n2,XI,3\n2,IZ,3", "line 4.*'R' tells two Hamiltonians apart"),
    ("# g = 1\nXI 1\nIZ 2\n# g = 2\nXI 3\nIZ 4", f"line 5: {SECOND}.*g = 2"),
    ("pauli,0.7,0.8\nXI,1,2", "ambiguous"),
    ('{"0.7": {"XI": 1}, "0.8": {"XI": 2}}', "more than one Hamiltonian: '0.7' and '0.8'"),
    ('[[["XI", 1], ["IZ", 1]], [["XI", 2], ["IZ", 2]]]', "more than one Hamiltonian"),
    ('[{"R": 1, "terms": {"X": 1}}, {"R": 2, "terms": {"X": 2}}]', "more than one Hamiltonian"),
    ("{'XI': 1, 'IZ': 1}\n{'XI': 2}", "more than one Hamiltonian"),
    ("SparsePauliOp(['X', 'Z'])\nSparsePauliOp(['X', 'Y'])", "more than one"),
]
UNITS_AND_FACTORS = [
    ("XI 1 kHz\nIZ 2 MHz", "line 2.*different units"),
    ("XI 1 MHz\nIZ 2 mHz", "line 2.*different units"),
    ("1 kHz X0 + 2 Z1", "line 1.*different units.*no unit"),
    ("pauli,value,in\nXI,1,eV\nIZ,2,Ha", "line 3.*different units"),
    ("pauli,value,units\nXI,1,ticks\nIZ,2,turns", "line 3.*different units"),
    ('{"XI": "1 kHz", "IZ": {"value": 2, "unit": "MHz"}}', "different units"),
    ('{"terms": {"X": 1, "Z": 2}, "units": {"X": "kHz", "Z": "MHz"}}', "different units"),
    ('{"XI": 1, "ZQ": 2}', "'ZQ' is not a Pauli"),
    ('[{"pauli": "X", "real": 1, "imag": 2}]', "not Hermitian"),
    ("pauli,imag\nX,1", "ambiguous or missing"),
    ("PauliSumOp(SparsePauliOp(['X'], coeffs=[1]), coeff=2.0)", "coeff of '2.0'"),
    ("2 * SparsePauliOp(['X'], coeffs=[1])", "line 1"),
    ("SparsePauliOp(['X'], coeffs=[1]) * 2", "line 1"),
]
QUBITS = [
    ("pauli,qubits,value\nXX,0 1,1\nZZ,1,1", "line 3.*does not fit its qubits"),
    ("pauli,qubits,value\nX,0,1\nXZ,1 1,1", "line 3.*qubit 1 twice"),
    ("pauli,qubits,value\nXX,0,1,1", "line 2.*4 columns"),
    ('[["X", [-1], 1]]', "not a list of qubits"),
    ("1 * X(0.5)", "line 1.*does not name one qubit"),
]
AMBIGUOUS = [
    ("1 X0 +\nZ0 Z1 -0.5", "line 2.*coefficient or in a constant"),
    ("XI - 0.5\nIZ - 0.25", "line 2.*may go on with the term above"),
    ("1 X0 + 0.5 Z0\nZ1 + 2 X1", "line 2.*may go on with the term above"),
    ("-2.0\n(X0 + Z0)", "line 1.*a title or a constant term"),
    ("1.5+-0.25*Z0", "line 1.*error bar or a minus"),
    ("0.5 * i * X0", "line 1.*imaginary"),
    ("0.5i X0", "line 1.*not Hermitian"),
    ("1/2pi X0", "line 1.*divide or multiply"),
    ("0.5 Z0 Z1, X2", "line 1.*factors or terms"),
    ("XI\n1\nIZ\nZZ\n2", "line 4.*alternate"),
    ("XI\n1\nIZ", "line 3.*no partner"),
    ("1 X0\nZ0 Z1\n-0.5", "line 3.*coefficient of the line above"),
    ("0.5 -Z0", "line 1.*one term or two"),
    ("1 * X(0) *\n2 * Z(1)", "line 2.*may go on with the term above"),
    ("1\xbd XI", "line 1"),
    ("1/2*10^3 X0", "line 1"),
    ("pauli,valueZZ,0.5\nXI,1", "line 1"),
    ("1 X0 / 0", "line 1.*divides by zero"),
    ("2 * XI * IZ", "line 1.*multiplied by another"),
    ("2 * (X0 +\nZ0", "line 2.*cut short"),
    ("[('XI', 1),\n('IZ', 2)", "line 2.*cut short"),
    ("SparsePauliOp(['X', 'Z'],\ncoeffs=[1.+0.j, ..., 1.+0.j])", r"line 2.*\.\.\. in place"),
    ("SparsePauliOp(['X', 'Z'], coeffs=[1.+0.j])", "one coefficient each"),
    ("XI 1\n... ...\nIZ 2", "line 2.*leaves terms out"),
    ("{'X': theta}", "'theta' is not a number"),
    ("{'X': np.sin(1)}", "line 1.*nothing in a file is run"),
    ("1.5", "no terms"),
]
BOUNDS = [
    ("(" * 33 + "2 X0" + ")" * 33, "line 1.*nested deeper than the limit of 32"),
    ("{'a': " + "(" * 100_000, "nested deeper"),
    ("1 [X0] + " * 200_000 + "1 [X0]", "limit of 200,000 terms"),
    ("[" + "('X', 0.5), " * 200_001 + "]", "limit of 200,000 terms"),
    ("1*" * 2_000_000 + "X0", "limit of 1,600,000 signs"),
    ("*".join(["(" + "+".join(f"X{i}" for i in range(500)) + ")"] * 2), "limit of 200,000 terms"),
]


@pytest.mark.parametrize(
    ("text", "message"),
    TWO_HAMILTONIANS + UNITS_AND_FACTORS + QUBITS + AMBIGUOUS + BOUNDS,
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_cause(text, message, read):
    with pytest.raises(ValueError, match=rf"h\.dat\b.*{message}"):
        read(text)


def test_brackets_may_nest_up_to_the_limit(read):
    depth = _source.MAX_DEPTH
    assert truth.terms_of(read("2 * (" * depth + "X0 + 0" + ")" * depth)) == {"X": 2.0**depth}


def test_multiplying_out_has_a_budget(read, monkeypatch):
    monkeypatch.setattr(_algebra, "_MAX_STEPS", 1_000)
    with pytest.raises(ValueError, match="limit of 1,000 steps"):
        read("(X0 + Z0)" + " * 1" * 100)


def test_nothing_in_a_file_is_run(read, tmp_path):
    with pytest.raises(ValueError, match="nothing in a file is run"):
        read(f"{{'X': open('{tmp_path / 'made'}', 'w')}}")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "asked", "label", "reason"),
    [
        ("XZ 1", None, "XZ", ""),
        ("XZ 1", "right", "ZX", ""),
        ("# from Qiskit\nXZ 1", "right", "ZX", ""),
        ("# from Qiskit\nXZ 1", "left", "XZ", ""),
        ('{"qubit_order": "qiskit", "terms": {"XZ": 1}}', None, "ZX", "it says so"),
        ("# not in Qiskit's order\nXZ 1", "left", "XZ", ""),
        ("# from Qiskit\n# qubit order: left\nXZ 1", None, "XZ", "it says so"),
        ("SparsePauliOp(['XZ'], coeffs=[1])", None, "ZX", "it is one of Qiskit's operators"),
        ("SparsePauliOp(['XZ'], coeffs=[1])", "right", "ZX", "it is one of Qiskit's operators"),
    ],
)
def test_the_qubit_order_that_is_reported_is_the_one_used(
    text, asked, label, reason, read, tmp_path
):
    options = {"qubit_order": asked} if asked else {}
    assert truth.terms_of(read(text, **options)) == {label: 1}
    reading = _read.read(tmp_path / "h.dat", asked)
    assert reading.has_labels
    assert reading.qubit_order == ("left" if label == "XZ" else "right")
    assert reading.reason == reason


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("SparsePauliOp(['XZ'], coeffs=[1])", {"qubit_order": "left"}, "'left' was given"),
        ("# qubit order: left\nXZ 1", {"qubit_order": "right"}, "'right' was given"),
        ("XZ 1", {"qubit_order": None}, "qubit_order"),
    ],
)
def test_a_qubit_order_in_conflict_is_refused(text, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_the_default_qubit_order_shows_as_left():
    assert "qubit_order: str = 'left'" in str(inspect.signature(ht.read_hamiltonian))


def test_importing_the_package_loads_no_parser():
    loaded = "{'lark', 'cirq_hamtest.files._text'} & set(sys.modules)"
    check = f"import sys, cirq_hamtest; sys.exit(bool({loaded}))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
