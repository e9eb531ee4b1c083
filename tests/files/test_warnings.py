"""What may change a file's meaning, but may as well not, is left out and named in a warning."""

import re

import pytest

import cirq_hamtest as ht
from tests import truth

TERMS = {"XI": 0.5, "IZ": -0.25}
BODIES = [
    "XI 0.5\nIZ -0.25",
    "pauli,coefficient\nXI,0.5\nIZ,-0.25",
    "0.5 [X0] +\n-0.25 [Z1]",
    '{"XI": 0.5, "IZ": -0.25}',
]


@pytest.fixture
def read_warned(read):
    """Returns the terms of a text, which must give one warning that matches a pattern."""

    def read_warned(text, pattern):
        with pytest.warns(ht.HamtestWarning, match=rf"h\.dat\b.*{pattern}") as caught:
            terms = truth.terms_of(read(text))
        assert len(caught) == 1
        return terms

    return read_warned


@pytest.mark.parametrize(
    "text",
    [
        "# to compare with Qiskit\nXI 0.5",
        "# not from Qiskit\nXI 0.5",
        "# converted from Qiskit's order\nXI 0.5",
        "From Qiskit\nXI 0.5",
        "XI 0.5  # as SparsePauliOp(['IX'])",
        "made with SparsePauliOp(...)\n[('XI', 0.5)]",
        '{"source": "qiskit", "terms": {"XI": 0.5}}',
        """{"made": "SparsePauliOp(['IX'])", "terms": {"XI": 0.5}}""",
        """{'made': "Pauli('IX')", 'terms': {'XI': 0.5}}""",
    ],
)
def test_free_text_never_changes_the_qubit_order(text, read, read_warned):
    assert read_warned(text, "line 1: it mentions Qiskit.*qubit_order") == {"XI": 0.5}
    assert truth.terms_of(read(text, qubit_order="left")) == {"XI": 0.5}
    assert truth.terms_of(read(text, qubit_order="right")) == {"IX": 0.5}


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("# not from Qiskit\nSparsePauliOp(['XI'], coeffs=[0.5])", {"IX": 0.5}),
        ("# from Qiskit\n0.5 [X0 Z1]", {"XZ": 0.5}),
        ("# from Qiskit\nX 0.5", {"X": 0.5}),
    ],
)
def test_a_mention_of_qiskit_needs_no_warning_where_the_order_is_certain(text, terms, read):
    assert truth.terms_of(read(text)) == terms


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize(
    "title",
    ["2024", "3", "Energy offset -1.1", "Constant term: -1.5", "scale = 2", "all values x 1e-3"],
)
def test_a_number_in_a_title_is_left_out(title, body, read_warned):
    pattern = f"line 1: '{re.escape(title)}' is taken for a title, so its number is left out"
    assert read_warned(f"{title}\n{body}", pattern) == TERMS


@pytest.mark.parametrize(
    ("title", "body"),
    [
        ("ZZ 5 is the strongest", BODIES[0]),
        ("H = J Z0 Z1", BODIES[1]),
        ("Z2", BODIES[1]),
        ("ZZ", BODIES[2]),
        ("XXZ 8", BODIES[2]),
        ("Xi 2024", BODIES[2]),
        ("XX + YY", f"0 [] +\n{BODIES[2]}"),
        ("f(x) = 2x", f"0 [] +\n{BODIES[2]}"),
        ("XY 8", BODIES[3]),
        ("E = 1.5", "+ 0.5 * XI\n- 0.25 * IZ"),
    ],
)
def test_a_title_that_resembles_a_term_is_left_out(title, body, read_warned):
    assert read_warned(f"{title}\n{body}", "line 1: .* is taken for a title") == TERMS


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("1.5\n0.5 X0", {"I": 1.5, "X": 0.5}),
        ("1.5\n- 0.5 * X", {"I": 1.5, "X": -0.5}),
        ("Hamiltonian: 4\n+ 0.5 * X", {"I": 4, "X": 0.5}),
        ("Z1\n0.5 [X0]", {"IZ": 1, "XI": 0.5}),
    ],
)
def test_a_first_term_that_resembles_a_title_is_read(text, terms, read_warned):
    assert read_warned(text, "line 1: .* is read as a .*term. Start the line with #") == terms


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ('"constant": -1.1', "'constant' of '-1.1' is left out. Add it"),
        ('"offset": 0.7', "'offset' of '0.7' is left out. Add it"),
        ('"ZZ": 2', "'ZZ' of '2' is left out. Add it"),
        ('"prefactor": -0.5', "'prefactor' of '-0.5' is left out. Multiply"),
        ('"metadata": {"scale": 2}', "'scale' of '2' is left out. Multiply"),
        ('"drive": {"ZZ": 1}', "those under 'drive' are left out"),
        ('"hamiltonian_2": {"ZZ": 1}', "those under 'hamiltonian_2' are left out"),
        ('"units": {"energy": "Ha", "drive": "GHz"}', "may be in different units"),
        ('"reversed": true', "leaves the qubit order open"),
        ('"qubit_order": "mine"', "order, 'mine', is not known"),
        ('"qubits": [0, 1, 2]', "not one for each letter"),
        ('"qubits": [[0, 1], [1, 2]]', "each term's qubits"),
        ('"qubit_count": 53', "'53', does not fit its terms"),
    ],
)
def test_a_key_beside_the_terms_is_left_out(key, message, read_warned):
    assert read_warned(f'{{"terms": {BODIES[3]}, {key}}}', message) == TERMS


@pytest.mark.parametrize(
    ("name", "first", "second", "message"),
    [
        ("scale", 2, 2, "line 2: its 'scale' of '2' is left out"),
        ("weight", 2, 2, "line 2: its 'weight' of '2' is left out"),
        ("later", 2, 5, "line 3: the column 'later' holds numbers"),
        ("where", "0 1", "1 2", "line 2: .*Name it 'qubits'"),
        ("bond", 1, 0, "line 3: the column 'bond' holds numbers"),
        ("time", 1, 2, "line 3: the column 'time' may tell two Hamiltonians apart"),
        ("qubits", 5, "", "line 2: the column 'qubits' does not give one qubit for each letter"),
        ("sign", "pos", "neg", "line 2: the sign 'pos' is not"),
    ],
)
def test_a_column_beside_the_terms_is_left_out(name, first, second, message, read_warned):
    text = f"pauli,value,{name}\nXI,0.5,{first}\nIZ,-0.25,{second}"
    assert read_warned(text, message) == TERMS


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("pauli,a,b,value\nXX,1,2,1", {"XX": 1}),
        ("pauli,index,value\nX,3,1\nZ,5,1", {"X": 1, "Z": 1}),
        ("pauli,i,value\nX,0,1\nZ,1,1", {"X": 1, "Z": 1}),
        ("pauli,qubits,value\nXZ,1 1,1", {"XZ": 1}),
        ("pauli,qubits,value\nX0,1,1", {"X": 1}),
        ('{"paulis": ["XX"], "coeffs": [1], "where": [[1, 2]]}', {"XX": 1}),
    ],
)
def test_numbers_that_may_be_qubits_are_left_out(text, terms, read_warned):
    assert read_warned(text, "the column .*(Name it 'qubits'|lists the qubits)") == terms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pauli,value (x 1e-3)\nXI,0.5\nIZ,-0.25", "line 1.*may scale"),
        ("pauli,-J\nXI,0.5\nIZ,-0.25", "line 1.*may scale"),
        ("XI 0.5  # kHz\nIZ -0.25  # MHz", "line 2.*different units"),
        ("# fields in kHz\nXI 0.5\n# couplings in MHz\nIZ -0.25", "line 4.*different units"),
        ('[["XI", {"real": 0.5, "imag": 0, "gain": 2}], ["IZ", -0.25]]', "'gain' .* is left out"),
    ],
)
def test_numbers_are_never_scaled_or_converted(text, message, read_warned):
    assert read_warned(text, message) == TERMS


@pytest.mark.parametrize(
    ("text", "line", "terms"),
    [
        ("1 [X0] +\n2 [Z1]\n\n3 [Y0] +\n4 [Y1]", 4, {"XI": 1, "IZ": 2, "YI": 3, "IY": 4}),
        ("1 [X0] +\n2 [Z1]\n3 [X0] +\n4 [Z1]", 3, {"XI": 4, "IZ": 6}),
        ("1 * XI\n+ 2 * IZ\n-3 * XI\n+ 4 * IZ", 3, {"XI": -2, "IZ": 6}),
        ("1 * X(0) + 2 * Z(1)\n3 * X(0) + 4 * Z(1)", 2, {"XI": 4, "IZ": 6}),
        ("XI 1\nIZ 2\n\nXI 3\nIZ 4", 4, {"XI": 4, "IZ": 6}),
        ("XI 1\nIZ 2\n---\nXI 3\nIZ 4", 4, {"XI": 4, "IZ": 6}),
        ("# before\nXI 1\nIZ 2\n# after\nXI 3\nYY 4", 5, {"XI": 4, "IZ": 2, "YY": 4}),
        ("# g = 1\nXI 1\n# g = 2\nIZ 3", 4, {"XI": 1, "IZ": 3}),
        ("# Hamiltonian A\nXI 1\n# Hamiltonian B\nIZ 3", 4, {"XI": 1, "IZ": 3}),
        ("# 0.7 A\nXI 1\n# 0.8 A\nXI 3", 4, {"XI": 4}),
        ("# H2\n1 Z0\n# LiH\n3 Z0", 4, {"Z": 4}),
        ("pauli,value\nXI,1\npauli,value\nXI,3", 4, {"XI": 4}),
        ("pauli,value,note\nX,1,old\nZ,1,old\nX,2,new\nZ,2,new", 4, {"X": 3, "Z": 3}),
        ("chip,pauli,value\na,XI,1\nb,XI,3", 3, {"XI": 4}),
        ("g,pauli,value\n0,XI,1\n1,XI,3", 3, {"XI": 4}),
        (",pauli,value\n0,XI,1\n1,IZ,1\n0,XI,3\n1,IZ,3", 4, {"XI": 4, "IZ": 4}),
        ("run,pauli,value\n1,X,1\n1,X,2\n1,Z,1\n2,X,4\n2,Z,2", 5, {"X": 7, "Z": 3}),
        ('[{"R": 1, "pauli": "X", "coeff": 1},\n{"R": 2, "pauli": "X", "coeff": 2}]', 2, {"X": 3}),
        ('{"paulis": ["X", "X"], "coeffs": [1, 2], "field": [0.1, 0.2]}', 1, {"X": 3}),
        ('[{"XI": 1, "IZ": 1}, {"XI": 2, "IZ": 2}]', 1, {"XI": 3, "IZ": 3}),
    ],
)
def test_parts_that_may_be_two_hamiltonians_are_added_up(text, line, terms, read_warned):
    assert read_warned(text, f"line {line}: .*Hamiltonian.* added up") == terms


def test_only_the_first_warnings_are_shown(read):
    with pytest.warns(ht.HamtestWarning) as caught:
        read("".join(f"Energy offset {i}\n" for i in range(1, 9)) + BODIES[0])
    assert len(caught) == 6
    assert "it has 8 warnings, of which 5 are shown" in str(caught[-1].message)


def test_a_refused_file_gives_no_warning(read, recwarn):
    with pytest.raises(ValueError, match="not Hermitian"):
        read("Energy offset -1.1\nXI 1j")
    assert not recwarn
