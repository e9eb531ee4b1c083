import cirq
import numpy as np
import pytest
import qsimcirq
import sympy

import cirq_hamtest as ht
from tests import truth

TERMS = {"XYI": 0.4, "IZY": -0.7, "ZII": 0.2, "III": 0.3}
WIDE = {"XYIIIIZ": 0.4, "ZZIIIII": -0.7, "IYXZIII": 0.5, "IIIXIYI": 0.3, "IIIIIII": 0.2}
SETUP = "import cirq, cirq_hamtest, sympy, numpy as np"


@pytest.mark.parametrize(
    "gate",
    [
        ht.EvolutionGate(TERMS, 0.3),
        ht.EvolutionGate({"II": 0}),
        ht.EvolutionGate(TERMS, sympy.Symbol("t")),
        ht.StaticFieldGate(TERMS, {"IYI": 2.0}, -0.3),
        ht.MubGate(3, 6),
        ht.MubGate(2, 0) ** -1,
    ],
    ids=str,
)
def test_gates_are_cirq_citizens(gate):
    exponents = (1, -1) if isinstance(gate, ht.MubGate) else (0, 1, -1, 0.25, sympy.Symbol("s"))
    cirq.testing.assert_implements_consistent_protocols(gate, exponents=exponents, setup_code=SETUP)
    cirq.testing.assert_json_roundtrip_works(gate)


def test_unitary_powers_and_qubit_order():
    qubits = truth.scrambled_qubits(4)
    terms = {x + "I": c for x, c in TERMS.items()}
    gate = ht.EvolutionGate(truth.pauli_sum(terms, qubits), 0.8, qubits=qubits)
    for power in (1, -1, 2.5):
        assert np.allclose(cirq.unitary(gate**power), truth.expm(terms, 0.8 * power))
    assert cirq.inverse(gate) == gate**-1


def test_equality_survives_cached_hashes():
    gate = ht.EvolutionGate(TERMS, 0.3)
    hash(gate)
    tester = cirq.testing.EqualsTester()
    tester.add_equality_group(gate, ht.EvolutionGate(dict(reversed(TERMS.items())), 0.3))
    tester.add_equality_group(gate**2, ht.EvolutionGate(TERMS, 0.6))
    tester.add_equality_group(ht.EvolutionGate({**TERMS, "ZII": -0.2}, 0.3))
    tester.add_equality_group(ht.StaticFieldGate(TERMS, {"III": 0}, 0.3))


def test_diagram():
    circuit = cirq.Circuit(ht.EvolutionGate({"XY": 1}, 0.12345).on(*cirq.LineQubit.range(2)))
    assert circuit.to_text_diagram().split() == [
        "0:",
        "───exp(-iHt)(t=0.123)───",
        "│",
        "1:",
        "───#2───────────────────",
    ]


def test_six_qubits_are_one_matrix_gate():
    (operation,) = cirq.decompose_once(ht.EvolutionGate({"XYZIXY": 1})(*cirq.LineQubit.range(6)))
    assert isinstance(operation.gate, cirq.MatrixGate)


@pytest.mark.parametrize(("time", "atol"), [(0.2, 1e-5), (-1.0, 1e-2), (1.0, 1e-3)])
def test_product_formula_is_within_atol_and_not_wasteful(time, atol):
    qubits = cirq.LineQubit.range(7)
    parts = cirq.decompose_once(ht.EvolutionGate(WIDE, time, atol=atol)(*qubits))
    error = np.linalg.norm(cirq.Circuit(parts).unitary(qubits, qubits) - truth.expm(WIDE, time), 2)
    assert atol / 30 < error <= atol


@pytest.mark.parametrize("terms", [TERMS, WIDE])
@pytest.mark.parametrize("simulator", [cirq.Simulator(), qsimcirq.QSimSimulator()])
def test_sweeps_agree_with_expm_on_both_simulators(terms, simulator):
    qubits = truth.scrambled_qubits(n := len(next(iter(terms))))
    gate = ht.EvolutionGate(terms, 2 * sympy.Symbol("t"), atol=1e-4)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), gate(*qubits))
    results = simulator.simulate_sweep(circuit, cirq.Points("t", [0.1, -0.2]), qubits)
    for result, time in zip(results, [0.2, -0.4], strict=True):
        expected = truth.expm(terms, time).sum(axis=1) / 2 ** (n / 2)
        assert np.linalg.norm(result.final_state_vector - expected) < 2e-4


def test_the_field_acts_together_with_the_hamiltonian():
    a, b = cirq.LineQubit.range(2)
    gate = ht.StaticFieldGate(0.5 * cirq.X(b), 2 * cirq.Y(b) - cirq.Z(a), 0.7)
    assert np.allclose(cirq.unitary(gate), truth.expm({"IX": 0.5, "IY": 2, "ZI": -1}, 0.7))
    with pytest.raises(ValueError, match="single qubits"):
        ht.StaticFieldGate(cirq.X(a), cirq.Z(a) * cirq.Z(b))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda q: ht.EvolutionGate(1j * cirq.X(q)), "X0.*not Hermitian"),
        (lambda q: ht.EvolutionGate(1e-12j * cirq.X(q) + 1e-12 * cirq.Z(q) + 5), "not Hermitian"),
        (lambda q: ht.EvolutionGate({"X": np.nan}), "nan"),
        (lambda q: ht.StaticFieldGate({"X": sympy.Symbol("a")}, {"Z": 1}), "symbolic"),
        (lambda q: ht.EvolutionGate({"XQ": 1}), "'XQ' is no Pauli label"),
        (lambda q: ht.EvolutionGate(cirq.X(q), np.inf), "time is inf"),
        (lambda q: ht.EvolutionGate(cirq.X(q), qubits=[q + 1]), r"acts on q\(0\), outside"),
        (lambda q: ht.EvolutionGate(cirq.X(q), qubits=[q, q]), "twice"),
        (lambda q: cirq.unitary(ht.EvolutionGate({"X" * 30: 1})), "limit of 13"),
        (
            lambda q: cirq.decompose(ht.EvolutionGate(WIDE, 1e4)(*cirq.LineQubit.range(7))),
            "Raise atol",
        ),
        (lambda q: ht.MubGate(2, 5), "bases 0 to 4"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build(cirq.LineQubit(0))
