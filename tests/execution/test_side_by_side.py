import attrs
import cirq

import cirq_hamtest as ht
from cirq_hamtest.execution._protocol import Protocol
from cirq_hamtest.execution._side_by_side import side_by_side
from cirq_hamtest.results._result import Result


def part(number, sizes):
    """Rounds of so many jobs. A job's qubit and its shots say whose it is, and which."""
    for size in sizes:
        circuit = cirq.Circuit(cirq.measure(cirq.LineQubit(number)))
        counts = yield [ht.Job(circuit, shots) for shots in range(1, size + 1)]
        assert [each.shots for each in counts] == list(range(1, size + 1))
    return Result()


@attrs.frozen(slots=False, eq=False)
class Parts(Protocol):
    sizes: list
    _coarsest_epsilon = 1

    def cost(self):
        return ht.Cost()

    def _hardest_circuit(self):
        return cirq.Circuit(cirq.measure(cirq.LineQubit(0)))

    def _description(self):
        return {}

    def _rounds(self, rng):
        yield from side_by_side([part(*each) for each in enumerate(self.sizes)])
        return Result()


def test_each_parts_jobs_keep_their_order_and_spread_over_the_round():
    jobs = Parts([[2], [4]], epsilon=1).start().jobs
    order = [(min(job.circuit.all_qubits()).x, job.shots) for job in jobs]
    assert order == [(1, 1), (0, 1), (1, 2), (1, 3), (0, 2), (1, 4)]


def test_a_journal_goes_on_when_one_part_gains_a_round(tmp_path):
    class Counting(cirq.ZerosSampler):
        shots = 0

        def run_sweep(self, program, params, repetitions=1):
            self.shots += repetitions
            return super().run_sweep(program, params, repetitions)

    sampler, path = Counting(), tmp_path / "run.jsonl"
    Parts([[2], [3, 3]], epsilon=1).run(sampler, journal=path)
    assert sampler.shots == 3 + 12
    assert Parts([[2, 4], [3, 3]], epsilon=1).run(sampler, journal=path).cost.shots == 25
    assert sampler.shots == 25
