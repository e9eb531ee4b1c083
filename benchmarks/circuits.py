"""The match test of a circuit, and each protocol on boxes whose times do not add up."""

import collections
import warnings

import cirq
import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, row
from tests import own_circuits

A, B = cirq.LineQubit.range(2)
INTENDED = cirq.Circuit(cirq.CZ(A, B), cirq.X(A) ** 0.5, cirq.CZ(A, B))
# Seeds that chose no constant.
FIRST_SEED = 1_000


def depolarising(chance: float) -> list[cirq.Operation]:
    return cirq.depolarize(chance).on_each(A, B)


# What follows the intended circuit, its coherent distance, and the tolerance, at epsilon = 0.1.
CYCLES = {
    "Nothing": ([], 0, 0),
    "Y of 0.1": ([cirq.ry(0.2)(B)], 0.1, 0),
    "Y of 0.05, at a tolerance of 0.05": ([cirq.ry(0.1)(B)], 0.05, 0.05),
    "A third CZ": ([cirq.CZ(A, B)], np.pi * 3**0.5 / 4, 0),
    "Depolarising of 0.1%": (depolarising(0.001), 0, 0),
    "Depolarising of 1%": (depolarising(0.01), 0, 0),
    "Depolarising of 1%, and Y of 0.1": ([depolarising(0.01), cirq.ry(0.2)(B)], 0.1, 0),
    "Depolarising of 10%": (depolarising(0.1), 0, 0),
}


def cells(tester: ht.MatchTester, distance: float, seeds: int, readout_error: float) -> list:
    sampler = ht.QsimSampler(readout_error=readout_error)
    with warnings.catch_warnings(action="ignore"):
        results = [tester.run(sampler, seed=FIRST_SEED + seed) for seed in range(seeds)]
    tally = collections.Counter("doubt" if r.warnings else r.verdict.value for r in results)
    verdicts = f"{tally['close']} / {tally['far']} / {tally['inconclusive'] + tally['doubt']}"
    missed = sum(not r.distance[0] <= distance <= r.distance[1] for r in results)
    return [verdicts, missed, int(np.median([result.cost.shots for result in results]))]


def match_table() -> None:
    columns = "Close / far / in doubt", "Intervals that miss", "Median shots"
    header("Error", *columns, "The same with 1% readout error", *columns[1:])
    for name, (errors, distance, tolerance) in CYCLES.items():
        box = ht.CycleBox([INTENDED, errors])
        tester = ht.MatchTester(box, INTENDED, epsilon=0.1, tolerance=tolerance)
        row(name, *cells(tester, distance, 200, 0), *cells(tester, distance, 20, 0.01))
    qubits, distance = cirq.LineQubit.range(5), np.pi * 31**0.5 / 32
    flip = ht.CycleBox(cirq.Z(qubits[0]).controlled_by(*qubits[1:]))
    tester = ht.MatchTester(flip, [], epsilon=distance)
    row("A sign flip of one state in 32, at its own distance", *cells(tester, distance, 200, 0))


def additivity_table() -> None:
    header("Right / named / misnamed / wrong", *own_circuits.FAULTS)
    for name in own_circuits.PROTOCOLS:
        texts = []
        for fault in own_circuits.FAULTS:
            seeds = range(2 * FIRST_SEED, 2 * FIRST_SEED + 10)
            tally = collections.Counter(own_circuits.outcome(name, fault, seed) for seed in seeds)
            texts.append(" / ".join(str(tally[x]) for x in ("right", "named", "misnamed", "wrong")))
        row(name, *texts)


def main() -> None:
    match_table()
    additivity_table()
