"""A pair of qubits on Google's virtual processor."""

import cirq

import cirq_hamtest as ht

a, b = cirq.GridQubit(6, 7), cirq.GridQubit(5, 7)
willow = ht.DeviceSampler.virtual("willow_pink", seed=1)
bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.measure(a, b, key="m"))
willow.device.validate_circuit(willow.compile(bell))
histogram = willow.run(bell, repetitions=2000).histogram(key="m")
assert 1800 < histogram[0] + histogram[3] < 2000

box = ht.CycleBox(cirq.rx(0.1)(a), norm_bound=0.1)
result = ht.QuenchLearner(box, ht.KLocal(1), epsilon=3e-3).run(willow, seed=1)
assert result.sampler == "virtual willow_pink"
assert abs(result.terms["X"] - 0.05) < 6e-3

analog = ht.DeviceSampler.virtual("willow_pink", 1, True)
coupled = ht.HamiltonianBox({"ZZ": 1.0})
tester = ht.BellTester(coupled, ht.KLocal(1), epsilon=0.4, max_shots=2_000_000)
assert tester.run(analog).verdict == "far"
