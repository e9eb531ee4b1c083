"""Our samplers beside plain qsim, and tests on a hundred qubits."""

import os

import cirq
import numpy as np
import qsimcirq

import cirq_hamtest as ht
from benchmarks.common import header, isolated, public_file, row, timed
from tests import truth

MOLECULE = "hamlib_bh_jw_10q.json"


def six_qubit_test(shots: float) -> ht.BellTester:
    box = ht.HamiltonianBox(truth.random_terms(6, 30, np.random.default_rng(0)))
    epsilon = 0.1
    while True:
        tester = ht.BellTester(box, ht.KLocal(2), epsilon=epsilon, checks=False)
        if tester.cost().shots >= shots:
            return tester
        epsilon *= 0.999 * (tester.cost().shots / shots) ** 0.25


def six_qubits(shots: float, plain: bool) -> tuple[int, float]:
    result, seconds = timed(six_qubit_test(shots).run, qsimcirq.QSimSimulator() if plain else None)
    return result.cost.shots, seconds


def ten_qubits(sampler: cirq.Sampler | None) -> str:
    """With no sampler, plain qsim at its best: each circuit in one call, on fused gates."""
    tester = ht.BellTester(
        ht.HamiltonianBox(public_file(MOLECULE)), ht.KLocal(4), epsilon=0.05, checks=False
    )
    if sampler is None:
        options = qsimcirq.QSimOptions(cpu_threads=os.cpu_count(), max_fused_gate_size=4)
        simulator, experiment = qsimcirq.QSimSimulator(options), tester.start(seed=0)
        while not experiment.done:
            experiment.submit([simulator.run(c, repetitions=shots) for c, shots in experiment.jobs])
        result = experiment.result
    else:
        result = tester.run(sampler, seed=0)
    return "{:.3f} to {:.3f}".format(*result.distance)


def lattice(name: str, localities: list[int], epsilon: float) -> ht.PropertyResult:
    box = ht.HamiltonianBox(public_file(name))
    return ht.BellTester(
        box, [ht.KLocal(k) for k in localities], epsilon=epsilon, checks=False
    ).run(seed=0)


def main() -> None:
    header("6-qubit Bell test through", "Shots", "Seconds", "Peak MB", "Speed-up")
    baseline = 0.0
    for name, wanted in [("QSimSimulator.run", 1e6), ("QsimSampler", 1e6), ("QsimSampler", 1e9)]:
        (shots, seconds), _, memory = isolated(six_qubits, wanted, not baseline)
        baseline = baseline or seconds
        row(f"`{name}`", shots, seconds, memory, round(baseline / seconds) if wanted == 1e6 else "")

    if public_file(MOLECULE):
        header("BH, 4-local at epsilon 0.05, through", "Distance", "Seconds", "Peak MB", "Speed-up")
        baseline = 0.0
        for sampler in (None, ht.QsimSampler(), ht.ExpansionSampler()):
            distance, seconds, memory = isolated(ten_qubits, sampler)
            baseline = baseline or seconds
            name = type(sampler).__name__ if sampler else "QSimSimulator.run"
            row(f"`{name}`", distance, seconds, memory, round(baseline / seconds))

    header("File", "Norm bound", "Epsilon", "Shots", "Verdicts", "Seconds", "Peak MB")
    for name, localities, epsilon in [
        ("hamlib_tfim_grid_75q.json", [1, 2], 5),
        ("hamlib_fermi_hubbard_100q.json", [3], 0.5),
    ]:
        if public_file(name):
            result, seconds, memory = isolated(lattice, name, localities, epsilon)
            verdicts = "; ".join(
                f"{f.property}: {f.verdict} ({f.distance[0]:.3g} to {f.distance[1]:.3g})"
                for f in result.findings
            )
            row(
                name,
                result.analysis.norm_bound,
                epsilon,
                result.cost.shots,
                verdicts,
                seconds,
                memory,
            )
