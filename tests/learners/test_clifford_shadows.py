import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth

QUBITS = truth.scrambled_qubits(2)
TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.6}
STATE = truth.expm(TERMS, 0.9)[:, 0]
CIRCUIT = cirq.Circuit(truth.opaque_box(TERMS, QUBITS).evolve(0.9))


def test_fidelities_matrices_and_paulis_of_a_state_from_an_opaque_box(tmp_path):
    observables = {
        "fidelity": STATE,
        "matrix": truth.matrix({"IX": 0.4, "II": 2}),
        "sum": truth.pauli_sum({"IY": 0.3, "ZX": 0.3, "II": -1}, QUBITS),
    }
    matrices = [observables["matrix"], truth.matrix({"IY": 0.3, "ZX": 0.3, "II": -1})]
    expected = [1, *(np.vdot(STATE, matrix @ STATE).real for matrix in matrices)]
    shadows = ht.CliffordShadows(CIRCUIT, observables, qubits=QUBITS, epsilon=0.08)
    result = shadows.run(seed=0, journal=tmp_path / "run")
    assert list(result.table().value) == pytest.approx(expected, abs=0.08)
    assert result.cost == shadows.cost()
    assert truth.round_trip(result) == result == shadows.run(journal=tmp_path / "run")
    assert "fidelity" in str(result)
    assert result.plot().get_xlabel() == "Observable"


def test_a_part_of_an_entangled_state_is_mixed():
    a, b = QUBITS
    circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
    result = ht.CliffordShadows(circuit, {"zero": [1, 0]}, qubits=[b], epsilon=0.1).run(seed=0)
    assert result.values["zero"] == pytest.approx(0.5, abs=0.1)


def test_readout_errors_give_a_warning():
    shadows = ht.CliffordShadows(CIRCUIT, {"fidelity": STATE}, qubits=QUBITS, epsilon=0.5)
    with pytest.warns(ht.HamtestWarning, match="reference shots show errors"):
        shadows.run(ht.QsimSampler(readout_error=0.03), seed=0)


@pytest.mark.parametrize(
    ("circuit", "observables", "message"),
    [
        (CIRCUIT + cirq.measure(QUBITS), {"a": STATE}, "has measurements"),
        (STATE, {"a": STATE}, "Pass the cirq.Circuit"),
        (CIRCUIT, [STATE], "Give each a name"),
        (CIRCUIT, {}, "is empty"),
        (CIRCUIT, {"a": 2 * STATE}, "has the norm 2"),
        (CIRCUIT, {"a": np.eye(2)}, "4 x 4 matrix"),
        (CIRCUIT, {"a": np.triu(np.ones((4, 4)))}, "not a finite Hermitian"),
        (CIRCUIT, {"a": cirq.X(cirq.q(9))}, "outside the qubits"),
        (cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(40))), {"a": [1]}, "up to 10"),
        (CIRCUIT, {"a": 1e3 * truth.matrix({"XX": 1})}, "past the limit.*would fit"),
    ],
)
def test_refusals(circuit, observables, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ht.CliffordShadows(circuit, observables, epsilon=0.1).run()
