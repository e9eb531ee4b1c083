"""Boxes with ramps or a false bound, and the options that bear on the checks."""

import cirq

import cirq_hamtest as ht

a, b = cirq.LineQubit.range(2)
gate = ht.EvolutionGate({"X": 0.6, "Z": -0.3})


def ramped(time):
    return gate.with_time(time - 0.1)(a)


box = ht.CircuitBox([a], ramped, norm_bound=1, min_time=0.2)
assert (box.min_time, box.is_cycle) == (0.2, False)
result = ht.QuenchLearner(box, ht.KLocal(1), epsilon=0.01).run(seed=1)
assert abs(result.terms["X"] - 0.6) < 0.02
assert abs(abs(result.diagnostics["time_offset"]) - 0.1) < 0.05
assert result.warnings == ()

understated = ht.CircuitBox([a], lambda time: gate.with_time(8 * time)(a), norm_bound=0.7)
result = ht.QuenchLearner(understated, ht.KLocal(1), epsilon=0.02).run(seed=1)
assert any("norm_bound" in warning for warning in result.warnings)

two = ht.HamiltonianBox({"XY": 0.5, "ZI": -0.3})
ancillas = cirq.NamedQubit.range(2, prefix="ancilla")
options = {"epsilon": 0.2, "ancilla_qubits": ancillas, "max_time": 0.3}
checked = ht.BellTester(two, ht.KLocal(2), **options)
unchecked = ht.BellTester(two, ht.KLocal(2), checks=False, **options)
assert unchecked.cost().shots < checked.cost().shots
assert checked.start(seed=1).jobs[0].circuit.all_qubits() == {a, b, *ancillas}
analysis = checked.run(seed=1).analysis
assert analysis.is_checked and not analysis.doubt and not analysis.far_doubt

tester = ht.EchoTester(two, [ht.KLocal(1), ht.Sparse(2)], epsilon=0.1, max_terms=2)
result = tester.run(seed=1)
assert [finding.verdict for finding in result.findings] == ["far", "close"]
assert abs(result.estimate.terms["XY"] - 0.5) < 0.1
