"""Each learner, and what a result holds."""

import cirq

import cirq_hamtest as ht

a, b = cirq.LineQubit.range(2)
one, two = {"Y": -0.6, "Z": 0.3}, {"XY": 0.5, "ZI": -0.3}


def assert_near(result, truth, margin):
    for label in result.terms.keys() | truth.keys():
        assert abs(result.terms.get(label, 0) - truth.get(label, 0)) < margin, label


echo = ht.EchoLearner(ht.HamiltonianBox(two), epsilon=0.02, max_terms=2).run(seed=1)
assert_near(echo, two, 0.04)
assert echo.qubits == (a, b)
assert dict(zip(echo.labels, echo.coefficients, strict=True)) == echo.terms
assert 0 < echo.uncertainty[cirq.X(a) * cirq.Y(b)] <= 0.02
assert list(echo.uncertainty.values()) == list(echo.error_bars)
assert all(isinstance(key, cirq.PauliString) for key in echo.uncertainty)
assert isinstance(echo.hamiltonian, cirq.PauliSum)
assert cirq.read_json(json_text=cirq.to_json(echo)) == echo
assert "XY" in str(echo)
echo.plot().figure.savefig("terms.png")

noisy = ht.QsimSampler(seed=1, readout_error=0.03)
quench = ht.QuenchLearner(ht.HamiltonianBox(two), ht.KLocal(2), epsilon=0.01).run(noisy, seed=1)
assert_near(quench, two, 0.02)
assert len(quench.terms) == 15
assert max(quench.error_bars) <= 0.01
assert abs(quench.diagnostics["readout_error"] - 0.03) < 0.015
assert 0.6 < quench.diagnostics["reduced_chi_square"] < 1.5
assert 0 <= quench.diagnostics["p_value"] <= 1
assert 0 <= quench.diagnostics["decay_rate"] < 0.02
assert (quench.delta, quench.warnings) == (0.05, ())
quench.plot_couplings().figure.savefig("couplings.png")

poor = ht.QuenchLearner(ht.HamiltonianBox(two), ht.KLocal(1), epsilon=0.02).run(seed=1)
assert poor.warnings

box = ht.HamiltonianBox(one)
assert_near(ht.StaticFieldLearner(box, epsilon=0.05).run(seed=1), one, 0.1)
assert_near(ht.ShadowLearner(box, epsilon=0.25).run(seed=1), {"Y": -0.6}, 0.45)
able = ht.HamiltonianBox(one, reversible=True, controllable=True)
assert_near(ht.PseudoChoiLearner(able, epsilon=0.15, max_terms=2).run(seed=1), one, 0.25)
