"""Samplers, journals, executors, and running the circuits oneself."""

from concurrent.futures import ThreadPoolExecutor

import cirq

import cirq_hamtest as ht

a, b = cirq.LineQubit.range(2)
box = ht.CircuitBox([a, b], lambda t: [cirq.rx(0.6 * t)(a), cirq.rz(0.8 * t)(b)], norm_bound=0.7)
tester = ht.BellTester(box, ht.KLocal(1), epsilon=0.2)
assert tester.run(cirq.Simulator(seed=1), progress=False).verdict == "close"

first = tester.run(journal="run.jsonl")
assert tester.run(journal="run.jsonl") == first
try:
    ht.BellTester(box, ht.KLocal(1), epsilon=0.3).run(journal="run.jsonl")
except ValueError as error:
    assert "different experiment" in str(error)
else:
    raise AssertionError("Another experiment's journal was not refused.")

learner = ht.EchoLearner(box, epsilon=0.1, max_terms=2)
with ThreadPoolExecutor(2) as executor:
    assert learner.run(seed=1, executor=executor) == learner.run(seed=1)

experiment = tester.start(seed=1)
simulator = cirq.Simulator(seed=1)
while not experiment.done:
    jobs = experiment.jobs
    experiment.submit([simulator.run(circuit, repetitions=shots) for circuit, shots in jobs])
assert experiment.result.verdict == "close"

total = first.cost + first.cost
assert (total.shots, total.qubits) == (2 * first.cost.shots, 4)
