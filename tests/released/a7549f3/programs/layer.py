"""The errors of a layer of gates, under a noise model that is known."""

import cirq
import numpy as np
import pandas as pd
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main

a, b, c, d = cirq.GridQubit.rect(1, 4)
layer = cirq.Moment(cirq.CZ(a, b), cirq.CZ(c, d))


class Errors(cirq.NoiseModel):
    """After the layer: 0.03 Z on the first qubit, 0.02 XX on the last pair, 0.015 ZZ between."""

    def noisy_moment(self, moment, system_qubits):
        if cirq.CZ(a, b) not in moment.operations:
            return moment
        local = cirq.Moment(cirq.rz(0.06)(a), cirq.XX(c, d) ** (0.04 / np.pi))
        return [moment, local, cirq.Moment(cirq.ZZ(b, c) ** (0.03 / np.pi))]


sampler = ht.QsimSampler(1, Errors(), readout_error=0.02)
learner = ht.LayerLearner(layer, epsilon=4e-3, crosstalk=[(b, c)], max_depth=32)
assert learner.cost().qubits == 4
result = learner.run(sampler, seed=1)
assert isinstance(result, ht.LayerResult)
truth = {"ZIII": 0.03, "IIXX": 0.02, "IZZI": 0.015}
assert len(result.terms) == 31
assert all(abs(value - truth.get(label, 0)) < 8e-3 for label, value in result.terms.items())
assert max(result.error_bars) <= 4e-3
assert abs(result.crosstalk[b, c] - 0.015) < 8e-3
assert (result.strays, result.undetermined, result.warnings) == ((), (), ())
assert {"reduced_chi_square", "readout_error", "depth", "stray_bound"} <= result.diagnostics.keys()
assert isinstance(result.gates[b, a], cirq.PhasedFSimGate)
assert [estimate.qubits for estimate in result.estimates] == [(a, b), (c, d)]

table = result.table()
with_bars = ["theta", "zeta", "chi", "gamma", "phi", "decay"]
assert {*with_bars, *(f"{name}_bar" for name in with_bars)} <= set(table)
assert {"qubits", "gate", "largest_bar", "reduced_chi_square"} <= set(table)
assert np.allclose(table.error, [0.03, 0.02], atol=0.01)
assert np.allclose(table.readout_error, 0.02, atol=0.01)
assert list(table.flag) == ["", ""]
assert cirq.read_json(json_text=cirq.to_json(result)) == result
result.plot(largest=0.05)

actual = cirq.Circuit(layer).with_noise(Errors()).unitary()
learned = cirq.Circuit(layer).with_noise(result.noise_model(decay=False, readout=False)).unitary()
assert abs(np.vdot(actual, learned)) / 16 > 0.9998

correction = result.z_correction()
corrected = ht.LayerLearner(layer, epsilon=0.01, correction=correction, max_depth=8)
after = corrected.run(sampler, seed=2)
assert abs(after.terms["ZIII"]) < 0.02

line = "layer --processor willow_pink --standard B --gates 1 --epsilon 0.03 --table gates.csv"
assert CliRunner().invoke(main, [*line.split(), "--seed", "1"]).exit_code == 0
assert abs(abs(pd.read_csv("gates.csv").phi[0]) - np.pi) < 0.5
