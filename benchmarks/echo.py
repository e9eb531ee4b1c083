"""The echo learner's scaling, its reach, and process tomography beside it."""

import numpy as np
import scipy.linalg

import cirq_hamtest as ht
from benchmarks.common import H2, header, public_file, row, slope, timed
from tests import truth

THREE = {"XII": 0.3, "IZI": -0.2, "ZZI": 0.5, "IXY": 0.1, "XYZ": 0.15}


def scaling() -> None:
    terms = truth.terms_of(H2)
    header(
        "H2, opaque box, epsilon",
        "Within epsilon",
        "Error bars cover",
        "Worst error / epsilon",
        "Total time x epsilon",
        "Circuits",
    )
    epsilons, totals = [1e-2, 1e-3, 1e-4, 1e-5], []
    for epsilon, seeds in zip(epsilons, [20, 100, 20, 20], strict=True):
        learner = ht.EchoLearner(
            truth.opaque_box(terms), epsilon=epsilon, max_terms=20, checks=False
        )
        results = [learner.run(seed=seed) for seed in range(seeds)]
        worst = [truth.errors(result, terms).max() / epsilon for result in results]
        totals.append(max(result.cost.total_time for result in results))
        covered = sum(truth.covered(result, terms) for result in results)
        row(
            epsilon,
            f"{sum(w <= 1 for w in worst)} of {seeds}",
            f"{covered} of {seeds}",
            max(worst),
            totals[-1] * epsilon,
            results[0].cost.circuits,
        )
    print(f"\nSlope of log time against log(1 / epsilon): {-slope(epsilons, totals):.3f}")


def reach() -> None:
    faint = {"ZZIIII": 1.0, "IXXIII": -0.9, "IIIYZI": 1.1, "IIIIIX": 0.8, "XYZZYX": 1e-3}
    cases = [("A weight-6 term of 1e-3 among terms near 1", faint, 2e-4)]
    if h4 := public_file("openfermion_saved_h4.data"):
        cases.append(("H4: 8 qubits, 184 terms", truth.terms_of(h4), 1e-3))
    header("Hamiltonian", "Epsilon", "Largest error", "Total time", "Seconds", "Sampler")
    for name, terms, epsilon in cases:
        learner = ht.EchoLearner(
            ht.HamiltonianBox(terms), epsilon=epsilon, max_terms=len(terms), checks=False
        )
        result, seconds = timed(learner.run, seed=0)
        row(
            name,
            epsilon,
            truth.errors(result, terms).max(),
            result.cost.total_time,
            seconds,
            f"`{result.sampler}`",
        )


def tomography(time: float, shots: int, seed: int) -> tuple[float, int]:
    """The largest error in the logarithm of the leading Kraus operator, and the circuits."""
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator
    from qiskit_experiments.library import ProcessTomography

    circuit = QuantumCircuit(3)
    circuit.unitary(truth.expm(THREE, time), range(3))
    data = ProcessTomography(circuit).run(AerSimulator(seed_simulator=seed), shots=shots)
    choi = data.block_for_results().analysis_results("state", dataframe=True).iloc[0].value.data
    unitary, _ = scipy.linalg.polar(np.linalg.eigh(choi)[1][:, -1].reshape(8, 8).T)
    unitary /= np.exp(1j * np.angle(np.trace(unitary)))
    learned = truth.pauli_coefficients(1j * scipy.linalg.logm(unitary) / time)
    return max(abs(learned[x].real - THREE.get(x, 0)) for x in truth.labels(3)[1:]), len(
        data.data()
    )


def comparison() -> None:
    header("Method", "Total time", "Circuits", "Largest error, median of 3", "Ratio to Echo's")
    budget, box = 1_728 * 100.0, ht.HamiltonianBox(THREE)
    epsilon = 1e-3
    while True:
        learner = ht.EchoLearner(box, epsilon=epsilon, max_terms=5, checks=False)
        if learner.cost().total_time <= budget:
            break
        epsilon *= 1.02
    ours = float(
        np.median([truth.errors(learner.run(seed=seed), THREE).max() for seed in range(3)])
    )
    row("`EchoLearner`", learner.cost().total_time, learner.cost().circuits, ours, 1)
    for time, shots in [(1.0, 100), (2.0, 50)]:
        errors, circuits = zip(
            *(tomography(time, shots, 10**6 * seed) for seed in range(3)), strict=True
        )
        error = float(np.median(errors))
        row(
            f"`ProcessTomography` at t = {time:g}",
            circuits[0] * shots * time,
            circuits[0],
            error,
            error / ours,
        )


def main() -> None:
    scaling()
    reach()
    comparison()
