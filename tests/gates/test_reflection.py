import cirq
import numpy as np
import pytest
import qsimcirq

import cirq_hamtest as ht
from tests import truth
from tests.testers.zeno.cases import two_qubit_gates

TREE = [(0, 1), (1, 2), (4, 2)]
LISTED = ["XYZIZ", "IIIIY", "XXXYZ", "ZIYII", "IYIIX"]


def on_tree(label):
    sites = tuple(i for i, letter in enumerate(label) if letter != "I")
    return len(sites) < 2 or sites in TREE or sites[::-1] in TREE


# A property, its qubits, and whether it allows a label.
CASES = [
    (ht.KLocal(1), 1, lambda x: True),
    (ht.KLocal(0), 2, lambda x: False),
    (ht.SupportedOn(["XY", "IZ"]), 2, lambda x: x in ("XY", "IZ")),
    (ht.KLocal(2), 3, lambda x: truth.weight(x) <= 2),
    (ht.KLocal(2), 5, lambda x: truth.weight(x) <= 2),
    (ht.KLocal(7), 5, lambda x: True),
    (ht.OnGraph(TREE), 5, on_tree),
    (ht.SupportedOn(LISTED), 5, lambda x: x in LISTED),
]


@pytest.mark.parametrize(("support", "n", "allows"), CASES)
def test_it_changes_the_sign_of_the_allowed_bell_states_on_every_simulator(support, n, allows):
    # The state of an operator on the first halves of Bell pairs is that operator's entries.
    rng = np.random.default_rng(n)
    terms = {x: rng.normal() + 1j * rng.normal() for x in truth.labels(n)}
    flipped = {x: -c if truth.weight(x) and allows(x) else c for x, c in terms.items()}
    gate = ht.ReflectionGate(support, n)
    work = np.eye(2**gate.num_work_qubits)[0]
    before, after = (np.kron(truth.matrix(each).ravel(), work) for each in (terms, flipped))
    before, after = before / np.linalg.norm(before), after / np.linalg.norm(after)

    qubits = truth.scrambled_qubits(cirq.num_qubits(gate))
    circuit = cirq.Circuit(gate.on(*qubits))
    found = circuit.final_state_vector(initial_state=before, qubit_order=qubits)
    np.testing.assert_allclose(found, after, atol=1e-10)
    if support != ht.KLocal(0):
        result = qsimcirq.QSimSimulator().simulate(
            circuit, None, qubits, before.astype("complex64")
        )
        cirq.testing.assert_allclose_up_to_global_phase(result.final_state_vector, after, atol=2e-5)


@pytest.mark.parametrize(("support", "n"), [case[:2] for case in CASES])
def test_it_is_a_full_gate(support, n):
    gate = ht.ReflectionGate(support, n)
    cirq.testing.assert_equivalent_repr(gate, global_vals={"cirq_hamtest": ht})
    assert truth.round_trip(gate) == gate == cirq.inverse(gate)
    assert cirq.has_unitary(gate)
    if gate.num_work_qubits:
        with pytest.raises(ValueError, match="the limit is 4 pairs"):
            cirq.unitary(gate)
    else:
        cirq.testing.assert_decompose_is_consistent_with_unitary(gate)


def test_gates_are_equal_if_they_list_the_same_paulis_in_the_same_places():
    a, b = truth.scrambled_qubits(2)
    equality = cirq.testing.EqualsTester()
    equality.add_equality_group(
        ht.ReflectionGate(ht.SupportedOn([cirq.X(a) * cirq.Y(b)]), [a, b]),
        ht.ReflectionGate(ht.SupportedOn(["XY"]), 2),
    )
    equality.add_equality_group(ht.ReflectionGate(ht.SupportedOn([cirq.X(a) * cirq.Y(b)]), [b, a]))
    equality.add_equality_group(*(ht.ReflectionGate(ht.KLocal(k), 2) for k in (2, 3)))
    equality.add_equality_group(ht.ReflectionGate(ht.KLocal(2), 3))


def test_its_diagram():
    circuit = cirq.Circuit(ht.ReflectionGate(ht.KLocal(1), 2).on(*cirq.LineQubit.range(4)))
    expected = """
0: ───Reflect(1-local)───
      │
1: ───#2─────────────────
      │
2: ───partner 1──────────
      │
3: ───partner 2──────────
"""
    cirq.testing.assert_has_diagram(circuit, expected)
    wide = cirq.circuit_diagram_info(ht.ReflectionGate(ht.SupportedOn(LISTED), 5)).wire_symbols
    assert (wide[0], wide[10:]) == ("Reflect(5 Paulis)", ("work",) * 4)


def test_its_two_qubit_gates():
    counts = [two_qubit_gates(ht.ReflectionGate(ht.KLocal(2), n)) for n in (4, 10, 50)]
    assert counts == [262, 246, 1_392]


@pytest.mark.parametrize(
    ("support", "qubits", "error", "message"),
    [
        (ht.Sparse(2), 2, ValueError, "no fixed set.*BellTester, MubTester and EchoTester"),
        ("XY", 2, TypeError, "not a property"),
        (ht.KLocal(1), 0, ValueError, "qubits is 0"),
        (ht.KLocal(1), 2.5, (TypeError, ValueError), "qubits is 2.5"),
        (ht.SupportedOn(["XYZ"]), 2, ValueError, "3 letters"),
        (ht.OnGraph([(i, i + 1) for i in range(11)], 12), 12, ValueError, "lists at most 100,000"),
    ],
)
def test_refusals(support, qubits, error, message):
    with pytest.raises(error, match=message):
        ht.ReflectionGate(support, qubits)
