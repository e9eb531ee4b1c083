"""Each tester and each property, and what a result holds."""

import cirq

import cirq_hamtest as ht

a, b, c = cirq.LineQubit.range(3)
terms = {"XYI": 0.6, "IIZ": -0.4}
box = ht.HamiltonianBox(terms)
verdicts = {
    ht.KLocal(2): "close",
    ht.KLocal(1): "far",
    ht.Sparse(2): "close",
    ht.Sparse(1): "far",
    ht.SupportedOn(["XYI", "IIZ"]): "close",
    ht.OnGraph([(a, b)]): "close",
    ht.OnGraph([(b, c)]): "far",
    ht.LowIntersection(2, 1): "close",
}
tester = ht.BellTester(box, list(verdicts), epsilon=0.2, delta=1e-4)
assert tester.cost().qubits == 6
result = tester.run(seed=1)
assert {finding.property: finding.verdict for finding in result.findings} == verdicts
far = result.findings[1]
assert far.verdict is ht.Verdict.FAR
assert far.distance[0] <= 0.6 <= far.distance[1]
assert far.violations[0][0] == "XYI"
assert (far.epsilon, far.tolerance, far.reason) == (0.2, 0, "")
assert (result.seed, result.warnings) == (1, ())
assert result.cost.shots >= result.analysis.shots > 0
assert result.analysis.finding(ht.KLocal(3)).verdict == "close"
assert list(result.analysis.pauli_counts())[:3] == ["III", "XYI", "IIZ"]
assert abs(sum(result.analysis.weight_spectrum()) - 1) < 1e-9
assert cirq.read_json(json_text=cirq.to_json(result)) == result
result.plot().figure.savefig("distances.png")

assert ht.MatchTester(box, terms, epsilon=0.2, delta=1e-4).run(seed=1).verdict == "close"
mismatch = ht.MatchTester(box, {"XYI": 0.6}, epsilon=0.2, delta=1e-4).run(seed=1)
assert (mismatch.verdict, mismatch.findings[0].violations[0][0]) == ("far", "IIZ")

one_qubit = ht.HamiltonianBox({"Y": 1.0})
assert ht.MubTester(one_qubit, ht.KLocal(0), epsilon=0.8).run(seed=1).verdict == "far"

noisy = ht.QsimSampler(seed=1, readout_error=0.02)
fields = ht.HamiltonianBox({"XI": 0.6, "IZ": 0.4})
corrected = ht.BellTester(fields, ht.KLocal(1), epsilon=0.3, calibrate=True).run(noisy)
assert corrected.verdict == "close"
assert corrected.analysis.calibration is not None

wide = ht.HamiltonianBox({"XYZ" + "I" * 9: 0.5, "I" * 11 + "Z": 0.5})
assert ht.BellTester(wide, ht.KLocal(2), epsilon=0.3).run(ht.ExpansionSampler(1)).verdict == "far"

try:
    ht.BellTester(box, ht.KLocal(1), epsilon=0.01, max_shots=100).run()
except ValueError as error:
    assert "max_shots" in str(error)
else:
    raise AssertionError("A run past max_shots was not refused.")
