import json

import cirq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cirq_hamtest as ht
from cirq_hamtest.files import _source
from tests import truth

TERMS = {"III": -1.5, "XIY": 0.25, "IZI": -0.125}
SUM = truth.pauli_sum(TERMS, cirq.LineQubit.range(3))
FORMS = {
    "openfermion": "QubitOperator:\n-1.5 [] +\n(0.25+0j) [X0 Y2] +\n(-0.125-0j) [Z1]\n",
    "openfermion on one line": "-1.5 [] + 2.5e-1 [Y2 X0] - .125 [Z1]",
    "text": "III -1.5\nXIY 0.25\nIZI -0.125\n",
    "text with signs apart": "-1.5 * III\n+ 0.25 * XIY\n- 0.125 * IZI\n",
    "csv": "pauli,coefficient\nIII,-1.5\nXIY,0.25\nIZI,-0.125\n",
    "csv reversed and quoted": '"-1.5","III"\n"0.25","XIY"\n,\n"-0.125","IZI"\n',
    "csv from pandas": ",label,real,imag\n0,III,-1.5,0\n1,XIY,0.25,0\n2,IZI,-0.125,0.0\n",
    "csv of factors": "term,value\nI,-1.5\nX0 Y2,0.25\nZ1,-0.125\n",
    "text of factors": "-1.5 I\n0.25 X0 Y2\n-0.125 Z1\n",
    "sum of factors": "-1.5 * I + 0.25 * X0 Y2 - 0.125 * Z1",
    "tsv": "III\t(-1.5+0j)\nXIY\t(0.25+0j)\nIZI\t(-0.125+0j)\n",
    "semicolons": "Pauli;Wert\nIII;-1,5\nXIY;0,25\n;\nIZI;-0,125\n",
    "repeats": "III -1.5\nXIY 0.5\nIZI -0.125\nXIY -0.25\nZZZ 1j\nZZZ -1j\n",
    "json pairs": json.dumps(list(TERMS.items()), indent=1),
    "json pairs reversed": json.dumps([[c, x] for x, c in TERMS.items()]),
    "json mapping with a repeat": '{"III": -1.5, "XIY": 0.5, "IZI": -0.125, "XIY": -0.25}',
    "json nested": json.dumps(
        {"hamiltonian": {x: [c, 0] for x, c in TERMS.items()}, "data": {"n_qubits": 3}}
    ),
    "json lists": json.dumps(
        {"num_qubits": 3, "paulis": list(TERMS), "coeffs": list(TERMS.values())}
    ),
    "json records": json.dumps(
        {"paulis": [{"label": x, "coeff": {"real": c, "imag": 0}} for x, c in TERMS.items()]}
    ),
    "json sparse": json.dumps([[{}, -1.5], [{"0": "X", "2": "Y"}, 0.25], [{"1": "Z"}, -0.125]]),
    "cirq json": cirq.to_json(SUM),
    "cirq printed": str(SUM),
    "pennylane old": "  (-1.5) [I0]\n+ (0.25) [X0 Y2]\n+ (-0.125) [Z1]",
    "pennylane new": "-1.5 * I([0, 1, 2]) + 0.25 * (X(0) @ Y(2))+ -0.125 * Z(1)",
    "pennylane repr": "(\n    -1.5 * I()\n  + 0.25 * (X(0) @ Y(2))\n  + -0.125 * Z(1)\n)",
    "pennylane long": "H = -1.5 * Identity(wires=[0]) + 0.25 * PauliX(wires=[0])"
    " @ PauliY(wires=[2]) - 0.125 * PauliZ(1)",
}
SAVES = {
    "as is": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "lower case": lambda text: (text if "cirq_type" in text else text.lower()).encode(),
    "title": lambda text: f"Molecule H2 at 0.74 \xc5 [Hartree]\n# X0 run 3\n\n{text}".encode(
        "cp1252"
    ),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "unicode minus": lambda text: text.replace("-", "\u2212").encode(),
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_however_saved(form, save, read):
    assert read(SAVES[save](FORMS[form])) == SUM


def test_qubit_order_reverses_labels_only(read):
    assert truth.terms_of(read(FORMS["csv"], qubit_order="right")) == {
        x[::-1]: c for x, c in TERMS.items()
    }
    assert read(FORMS["openfermion"], qubit_order="right") == SUM


@pytest.mark.parametrize(
    "text",
    [
        "XIII 1",
        "# qubits: 4\n1 [X0]",
        "1 [X0] + 0 [Z3]",
        '{"num_qubits": 4, "terms": [[{"0": "X"}, 1]]}',
    ],
)
def test_idle_qubits_are_kept(text, read):
    hamiltonian = read(text)
    assert hamiltonian == cirq.PauliSum.wrap(cirq.X(cirq.q(0)))
    assert (
        ht.HamiltonianBox(hamiltonian).qubits
        == truth.round_trip(hamiltonian).qubits
        == tuple(cirq.LineQubit.range(4))
    )


def test_printed_sums_keep_their_kind_of_qubit(read):
    total = 0.5 * cirq.X(cirq.q(2, 3)) * cirq.Y(cirq.q("left arm")) - cirq.Z(cirq.q(7))
    assert read(str(total)) == total


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("XX 1\nXY 0.5j\n", "line 2: the term XY .*not Hermitian"),
        ("1 [X0] +\n(0.5+1j) [Y1]", r"line 2: the term IY \(Y1\).*not Hermitian"),
        ('{"XX": 1,\n"ZY": NaN}', "line 2: the term ZY.*finite"),
        ("XX 1\nZZ 1e999\n", "line 2.*finite"),
        ("XX,1\nXQ,2\n", "line 2: 'XQ,2' is not"),
        ("XQ,2\nXX,1\n", "line 1: 'XQ,2' is not"),
        ("a long name,2\nXX,1\n", "line 1"),
        ("XX,1\nZZ,(0.5)\n", "line 2.*may mean a minus"),
        ("XX,one\nZZ,1\n", "line 1: 'XX,one' is not"),
        ("XX\nZZ,1\n", "line 1"),
        ("XX 1\nXYZ 2\n", "line 2: the label 'XYZ' has 3 letters"),
        ("XX,0,5\n", "line 1.*ambiguous"),
        ("XX\t1,234\n", "line 1.*decimals or thousands"),
        ("XX;1,5\nZZ;2.5\n", "line 1.*one decimal mark"),
        ("XX 1\nTotal 1\n", "line 2"),
        ("1 [X0] +\n2 [X1 Z1]", "line 2: a term names qubit 1 twice"),
        ("1 [X0] +\n2 [Z1] +\n", "line 2.*cut short"),
        ("1 [X0] +\n2 [Z1", "line 2"),
        ("1 [Q0] +\n2 [Z1]", "line 1"),
        ("0,5 [X0] +\n2 [Z1]", "line 1"),
        ("1 [X0] 2 [Z1]", "line 1"),
        ("theta [X0] +\n1 [Z1]", "line 1"),
        ("__import__('os').getcwd() * X(0)", "line 1"),
        ("FermionOperator:\n1 [] +\n2 [0^ 1]", "line 3.*fermionic"),
        ("# qubits: 2\n1 [X5]", "line 2.*states 2 qubits"),
        ('{"XX": 1,\n"ZZ" 2}', "line 2.*not valid JSON"),
        ('{"XX": true}', "not a number"),
        ('{"paulis": ["XX", "ZZ"], "coeffs": [1]}', "one coefficient each"),
        ('{"paulis": [["X", 1]], "hamiltonian": [["Z", 1]]}', "ambiguous"),
        ('{"cirq_type": "sympy.Symbol", "name": "x"}', "Save a PauliSum"),
        ('{"cirq_type": "PauliSum", "items": 3}', "not a valid Cirq"),
        ("", "no terms"),
        ("just words", "no terms"),
        (b"\x89PNG\0\0\1", "not text"),
        ("1 [X999999999]", "limit of 4,096"),
        ("[" * 100_000, "nested deeper"),
        ("0.5 XX\n" * 200_001, "limit of 200,000"),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_faults_name_the_file_the_line_and_the_cause(text, message, read):
    with pytest.raises(ValueError, match=rf"h\.dat\b.*{message}"):
        read(text)


def test_one_term_too_many_is_not_taken_for_a_title(read, monkeypatch):
    # The rest of such a file is within the limit, and is read in full before it is refused.
    monkeypatch.setattr(_source, "MAX_TERMS", 1_000)
    assert truth.terms_of(read("XX 1\n" * 1_000)) == {"XX": 1_000}
    with pytest.raises(ValueError, match=r"h\.dat\b.*limit of 1,000"):
        read("XX 1\n" * 1_001)


def test_a_large_sum_printed_on_one_line(read):
    terms = dict.fromkeys(truth.labels(6), 0.125)
    printed = str(truth.pauli_sum(terms, cirq.LineQubit.range(6)))
    assert len(printed) > 150_000
    assert truth.terms_of(read(printed)) == terms


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(_source, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read("XX 1\nZZ 2\nYY 3")


REUSED_FOLDER = [HealthCheck.function_scoped_fixture]


@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
@settings(max_examples=400, suppress_health_check=REUSED_FOLDER)
@given(st.sampled_from(list(FORMS.values())), st.data())
def test_mangled_files_are_read_or_refused_but_never_crash(read, text, data):
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text('XI019.,;-+e*()[]{}":\n\t @#jq', max_size=4))
    try:
        hamiltonian = read(text[:start] + patch + text[start + data.draw(st.integers(0, 4)) :])
    except ValueError as error:
        assert "h.dat" in str(error)
    else:
        assert all(term.coefficient.imag == 0 for term in hamiltonian)


@settings(suppress_health_check=REUSED_FOLDER)
@given(
    st.dictionaries(
        st.text("IXYZ", min_size=3, max_size=3),
        st.floats(allow_nan=False, allow_infinity=False),
        min_size=1,
    ),
    st.sampled_from(["h.txt", "h.csv", "h.tsv", "h.json", "h.data", "h"]),
    st.sampled_from(
        [cirq.LineQubit.range(3), cirq.LineQubit.range(2, 5), sorted(truth.scrambled_qubits(3))]
    ),
)
def test_writing_round_trips_exactly(tmp_path, terms, name, qubits):
    written = ht.LearnerResult(
        qubits=qubits,
        labels=terms,
        coefficients=terms.values(),
        error_bars=[0] * len(terms),
        delta=0.05,
    ).hamiltonian
    ht.write_hamiltonian(written, tmp_path / name)
    back = ht.read_hamiltonian(tmp_path / name)
    assert back.qubits == tuple(qubits)
    assert truth.terms_of(back) == {x: c for x, c in terms.items() if c}


def test_a_refused_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "h.txt").write_text("XX 1")
    with pytest.raises(ValueError, match="not Hermitian"):
        ht.write_hamiltonian({"X": 1j}, path)
    assert path.read_text() == "XX 1"
