"""Circuits of over 40 us on a virtual processor."""

import cirq

import cirq_hamtest as ht

qubit = cirq.GridQubit(6, 7)
willow = ht.DeviceSampler.virtual("willow_pink", seed=1)

decay = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, micros=50), cirq.measure(qubit, key="m"))
assert 0.2 < willow.run(decay, repetitions=2000).measurements["m"].mean() < 0.8
willow.device.validate_circuit(willow.compile(decay))

box = ht.IdleBox([qubit], norm_bound=1e-5)
result = ht.QuenchLearner(box, ht.KLocal(1), epsilon=2e-6).run(willow, seed=1)
assert max(map(abs, result.coefficients)) < 4e-6

tester = ht.BellTester(box, ht.KLocal(1), epsilon=5e-6, max_shots=100_000)
assert tester.run(willow, seed=1).verdict != "far"
