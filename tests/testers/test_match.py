import cirq
import pytest

import cirq_hamtest as ht
from tests import truth

TARGET = {"XYI": 0.5, "IZZ": -0.4, "ZII": 0.3}


def test_shots_on_the_box():
    tester = ht.MatchTester(ht.HamiltonianBox({"X": 1}), {"X": 1}, epsilon=0.1)
    result = tester.run(seed=0)
    assert result.cost.queries == tester.cost().queries
    assert result.analysis.shots <= 1_500


@pytest.mark.parametrize(("label", "value"), [("IXY", 0.2), ("IZZ", -0.1), ("XYI", -0.5)])
def test_the_differing_pauli_is_named(label, value):
    box = truth.opaque_box(TARGET | {label: value})
    result = ht.MatchTester(
        box, truth.pauli_sum(TARGET, box.qubits) + 7, epsilon=0.05, delta=1e-3
    ).run(seed=0)
    assert result.verdict == "far"
    assert result.findings[0].violations[0][0] == label
    assert result.distance[0] < abs(value - TARGET.get(label, 0)) < result.distance[1]


def test_bad_input():
    box = ht.HamiltonianBox(TARGET)
    with pytest.raises(ValueError, match=r"q\(5\), outside"):
        ht.MatchTester(box, cirq.X(cirq.q(5)), epsilon=0.1)
    with pytest.raises(ValueError, match="Run BellTester"):
        ht.MatchTester(box, TARGET, epsilon=0.1).run().analysis.finding(ht.KLocal(2))
