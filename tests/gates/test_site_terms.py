"""Evolutions with symbols, more levels, and kets and bras."""

import functools
import json

import cirq
import numpy as np
import pytest
import qsimcirq
import scipy.linalg
import sympy

import cirq_hamtest as ht
from cirq_hamtest.gates._evolution import hermitian_terms, terms_of
from tests import truth

g, phi, slope, amplitude, centre, t = sympy.symbols("g phi slope amplitude centre t")
VALUES = {"g": 0.7, "phi": 0.4, "slope": 2.0, "amplitude": 0.3, "centre": 0.1, "t": 1.3}
SETUP = "import cirq, cirq_hamtest, sympy, numpy as np"
PULSE = ht.EvolutionGate(
    {
        "|02><11|": g * sympy.exp(sympy.I * phi),
        "|02><02|": slope * (amplitude - centre),
        "|1I><0I|": 0.2 - 0.1j,
        "ZY": 0.3,
        "IZ": g / 2,
        "II": 0.5,
    },
    t,
    qid_shape=(2, 3),
)


def pulse_matrix():
    """PULSE's H at VALUES, by hand. The state ab is row 3a + b."""
    upper = np.zeros((6, 6), complex)
    upper[2, 4] = 0.7 * np.exp(0.4j)
    upper[[3, 4, 5], [0, 1, 2]] = 0.2 - 0.1j
    upper[1, 0], upper[4, 3] = 0.3j, -0.3j
    diagonal = 0.5 + 0.35 * np.array([1, -1, -3, 1, -1, -3]) + 0.4 * (np.arange(6) == 2)
    return upper + upper.conj().T + np.diag(diagonal)


@pytest.mark.parametrize(
    "gate",
    [
        PULSE,
        cirq.resolve_parameters(PULSE, VALUES),
        ht.EvolutionGate({"XY": g * sympy.cos(phi), "ZI": 1}, 0.3),
        ht.EvolutionGate({"|10><01|": 1j, "ZI": 1}, sympy.Abs(t)),
        ht.EvolutionGate({"X": sympy.Piecewise((g, t > 1), (1e-20 * sympy.pi * g, True))}),
        ht.EvolutionGate({}, qid_shape=[3]),
    ],
)
def test_gates_are_cirq_citizens(gate):
    cirq.testing.assert_equivalent_repr(gate, setup_code=SETUP)
    cirq.testing.assert_json_roundtrip_works(gate)
    cirq.testing.assert_has_consistent_qid_shape(gate)
    cirq.testing.assert_decompose_is_consistent_with_unitary(cirq.resolve_parameters(gate, VALUES))
    assert "exp(-iHt)" in str(cirq.Circuit(gate(*cirq.LineQid.for_gate(gate))))
    assert len({gate, gate**1, gate**2, cirq.inverse(gate)}) == 3


@pytest.mark.parametrize("simulator", [cirq.Simulator(), cirq.DensityMatrixSimulator()])
def test_a_sweep_on_a_qutrit_agrees_with_expm(simulator):
    sites = cirq.LineQid.for_gate(PULSE)
    circuit = cirq.Circuit(PULSE(*sites) ** 0.5)
    (result,) = simulator.simulate_sweep(circuit, [VALUES], initial_state=4)
    state = scipy.linalg.expm(-0.65j * pulse_matrix())[:, 4]
    if isinstance(simulator, cirq.Simulator):
        assert np.allclose(result.final_state_vector, state, atol=1e-6)
    else:
        assert np.allclose(result.final_density_matrix, np.outer(state, state.conj()), atol=1e-6)


def test_hermitian_terms_add_up_to_the_hamiltonian_and_keep_their_form():
    terms = {term.name: term for term in hermitian_terms(PULSE)}
    assert terms["|02><02|"].coefficient == slope * (amplitude - centre)
    assert terms["i|11><02|"].coefficient == -g * sympy.sin(phi)
    total = 0.5 * np.eye(6, dtype=complex)
    for _, products, coefficient in terms.values():
        factors = ([p.get(0, np.eye(2)), p.get(1, np.eye(3))] for p in products)
        operator = sum(functools.reduce(np.kron, pair) for pair in factors)
        assert np.array_equal(operator, operator.conj().T)
        total += float(sympy.S(coefficient).subs(VALUES)) * operator
    assert np.allclose(total, pulse_matrix())


def test_a_resolved_gate_is_the_plain_gate():
    a, b = cirq.LineQubit.range(2)
    real = sympy.Symbol("phi", real=True)
    total = cirq.PauliString({b: "Y"}, coefficient=g * sympy.cos(real)) + 2 * cirq.Z(a)
    half = cirq.resolve_parameters(ht.EvolutionGate(total, t), {"g": 0.5, "t": 2})
    assert cirq.parameter_names(half) == {"phi"}
    resolved = cirq.resolve_parameters(half, {"phi": 0})
    plain = ht.EvolutionGate({"IY": 0.5, "ZI": 2}, 2)
    assert resolved == plain == ht.EvolutionGate(plain.hamiltonian, 2, qid_shape=(2, 2))
    assert cirq.to_json(resolved) == cirq.to_json(plain)
    assert "qid_shape" not in cirq.to_json(plain)


def test_kets_and_bras_on_qubits_run_on_qsim():
    gate = ht.EvolutionGate({"|1I0><0I1|": g * sympy.I, "|I1I><I1I|": 2})
    paulis = {"YIX": 0.25, "XIY": -0.25, "III": 1, "IZI": -1}
    assert terms_of(cirq.resolve_parameters(gate, {"g": 0.5})).as_dict() == paulis
    qubits = truth.scrambled_qubits(3)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), gate(*qubits))
    (result,) = qsimcirq.QSimSimulator().simulate_sweep(circuit, {"g": 0.5}, qubits)
    assert np.allclose(result.final_state_vector, truth.expm(paulis, 1).sum(1) / 8**0.5, atol=1e-6)


def test_a_coefficient_that_only_looks_complex_is_real():
    gate = ht.EvolutionGate({"X": g * (sympy.exp(sympy.I * phi) + sympy.exp(-sympy.I * phi))})
    assert gate.hamiltonian == {"X": 2 * g * sympy.cos(phi)}


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ({"XI": sympy.I * g}, {}, "XI.*not Hermitian"),
        ({"|1><1|": g * sympy.exp(sympy.I * phi)}, {}, r"term \|1><1\| has.*not Hermitian"),
        ({"|2><2|": 1j}, {"qid_shape": [3]}, "not Hermitian"),
        ({"|1><0|": g, "|0><1|": g}, {}, "Keep one"),
        ({"|2><0|": 1}, {}, r"level 2.*qid_shape"),
        ({"|1I><01|": 1}, {}, "I in both"),
        ({"|1><01|": 1}, {}, "no label"),
        ({"XX": g}, {"qid_shape": [3]}, "no label"),
        ({"X": g * sympy.oo}, {}, "finite"),
        ({"X": 1}, {"qid_shape": [1]}, "2 to 10 levels"),
        ({"X": 1}, {"qid_shape": [3], "qubits": [cirq.LineQid(0, 4)]}, "Leave one out"),
    ],
)
def test_bad_terms_are_refused_at_once(terms, options, message):
    with pytest.raises(ValueError, match=message):
        ht.EvolutionGate(terms, **options)


def test_what_shows_only_later_is_refused_then():
    with pytest.raises(ValueError, match="not Hermitian"):
        cirq.resolve_parameters(ht.EvolutionGate({"X": sympy.sqrt(g)}), {"g": -1})
    with pytest.raises(ValueError, match="19,683 rows"):
        cirq.unitary(ht.EvolutionGate({"X" * 9: 1}, qid_shape=[3] * 9))


def test_qutrits_where_qubits_are_needed_point_to_cirqs_simulator():
    with pytest.raises(ValueError, match=r"qid_shape \(2, 3\).*cirq.Simulator"):
        PULSE(*cirq.LineQubit.range(2))
    with pytest.raises(TypeError, match=r"qubits only.*cirq.Simulator"):
        ht.CycleBox(cirq.resolve_parameters(PULSE, VALUES)(*cirq.LineQid.for_gate(PULSE)))


def test_stored_text_is_never_evaluated():
    stored = json.loads(cirq.to_json(ht.EvolutionGate({"X": sympy.cos(g)})))
    stored["hamiltonian"]["X"]["arguments"] = ["1 + 1"]
    with pytest.raises(ValueError, match="not an expression"):
        cirq.read_json(json_text=json.dumps(stored))
