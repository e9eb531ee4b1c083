"""Our samplers beside plain qsim, and tests on a hundred qubits."""

import numpy as np
import qsimcirq

import cirq_hamtest as ht
from benchmarks.common import header, isolated, public_file, row, timed
from tests import truth

MOLECULE = "hamlib_bh_jw_10q.json"


def six_qubit_test(shots: float) -> ht.BellTester:
    box = ht.HamiltonianBox(truth.random_terms(6, 30, np.random.default_rng(0)))
    epsilon = 0.1 * (ht.BellTester(box, ht.KLocal(2), epsilon=0.1).cost().shots / shots) ** 0.25
    return ht.BellTester(box, ht.KLocal(2), epsilon=epsilon)


def six_qubits(shots: float, plain: bool) -> tuple[int, float]:
    result, seconds = timed(six_qubit_test(shots).run, qsimcirq.QSimSimulator() if plain else None)
    return result.cost.shots, seconds


def ten_qubits(sampler) -> tuple[float, float]:
    box = ht.HamiltonianBox(public_file(MOLECULE))
    return ht.BellTester(box, ht.KLocal(4), epsilon=0.05).run(sampler, seed=0).distance


def lattice(name: str, localities: list[int], epsilon: float) -> ht.PropertyResult:
    box = ht.HamiltonianBox(public_file(name))
    return ht.BellTester(box, [ht.KLocal(k) for k in localities], epsilon=epsilon).run(seed=0)


def main() -> None:
    header("6-qubit Bell test through", "Shots", "Seconds", "Peak MB", "Speed-up")
    baseline = 0.0
    for name, wanted in [("QSimSimulator.run", 1e6), ("QsimSampler", 1e6), ("QsimSampler", 1e9)]:
        (shots, seconds), _, memory = isolated(six_qubits, wanted, not baseline)
        baseline = baseline or seconds
        row(f"`{name}`", shots, seconds, memory, round(baseline / seconds) if wanted == 1e6 else "")

    if public_file(MOLECULE):
        header(
            "BH molecule, 10 qubits, 4-local at epsilon 0.05",
            "Distance",
            "Seconds",
            "Peak MB",
            "Speed-up",
        )
        baseline = 0.0
        for sampler in (ht.QsimSampler(), ht.ExpansionSampler()):
            (low, high), seconds, memory = isolated(ten_qubits, sampler)
            baseline = baseline or seconds
            row(
                f"`{type(sampler).__name__}`",
                f"{low:.3f} to {high:.3f}",
                seconds,
                memory,
                round(baseline / seconds),
            )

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
