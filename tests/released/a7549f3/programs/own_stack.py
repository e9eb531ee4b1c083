"""Histograms from another stack, and a protocol of one's own."""

import collections
import math

import attrs
import cirq

import cirq_hamtest as ht

box = ht.HamiltonianBox({"XI": 0.5, "ZZ": -0.3})
simulator = ht.QsimSampler(seed=1)


def qiskit_counts(circuit, shots):
    (bits,) = simulator.run(circuit, repetitions=shots).measurements.values()
    return collections.Counter("".join(map(str, row[::-1])) for row in bits)


# A learner that fits uses however many shots came.
experiment = ht.QuenchLearner(box, ht.SupportedOn(["XI", "IX", "ZZ"]), epsilon=0.03).start(seed=1)
assert isinstance(experiment, ht.Experiment)
while not experiment.done:
    histograms = [qiskit_counts(job.circuit, job.shots + 7) for job in experiment.jobs]
    experiment.submit(histograms, qubit_order="right")
assert abs(experiment.result.terms["XI"] - 0.5) < 0.06
assert abs(experiment.result.terms["IX"]) < 0.06

# Any other protocol asks again for what is missing.
experiment = ht.BellTester(box, ht.KLocal(1), epsilon=0.2).start(seed=1)
jobs = cirq.read_json(json_text=cirq.to_json(experiment.jobs))
histograms = [qiskit_counts(circuit, shots - 5) for circuit, shots in jobs]
experiment.submit(histograms, qubit_order="right")
assert [job.shots for job in experiment.jobs] == [5] * len(jobs)


@attrs.frozen(slots=False, eq=False)
class RamseyLearner(ht.Learner):
    """Learns h in H = h Z, on one qubit."""

    def cost(self):
        time = 0.5 / self._bound
        shots = math.ceil(2 * math.log(2 / self.delta) / (time * self.epsilon) ** 2)
        return ht.Cost(shots, 1, shots, shots * time, time, 1)

    def _hardest_circuit(self):
        (qubit,) = self.box.qubits
        evolution = self.box.evolve(self.cost().min_time)
        return cirq.Circuit(cirq.H(qubit), evolution, cirq.X(qubit) ** 0.5, cirq.measure(qubit))

    def _rounds(self, rng):
        (counts,) = yield [ht.Job(self._hardest_circuit(), self.cost().shots)]
        phase = math.asin(1 - 2 * counts.nonzero / counts.shots)
        return self._result({"Z": phase / (2 * self.cost().min_time)}, self.epsilon)


result = RamseyLearner(ht.HamiltonianBox({"Z": -0.3}), epsilon=0.01).run(seed=1, journal="run")
assert abs(result.coefficients[0] + 0.3) < 0.02
