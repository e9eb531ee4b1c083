"""Learns the coherent error of CZ gates on the virtual willow_pink processor.

Two CZs should do nothing, so the Hamiltonian of that cycle is their error.
"""

import itertools

import cirq
import cirq_google

import cirq_hamtest as ht

PATH = [cirq.GridQubit(*place) for place in [(5, 5), (5, 6), (6, 6), (6, 7), (5, 7), (5, 8)]]
PAIRS = list(itertools.pairwise(PATH))


def learn(pair: tuple[cirq.GridQubit, cirq.GridQubit], seed: int) -> ht.LearnerResult:
    box = ht.CycleBox([cirq.CZ(*pair), cirq.CZ(*pair)], norm_bound=0.25)
    learner = ht.QuenchLearner(box, ht.KLocal(2), epsilon=8e-4, max_shots=500_000)
    return learner.run(ht.DeviceSampler.virtual("willow_pink"), seed=seed)


def largest_error(result: ht.LearnerResult) -> float:
    """Scores a result against the noise model. The learner never sees this."""
    noise = cirq_google.engine.load_device_noise_properties("willow_pink")
    error = noise.fsim_errors[cirq.OpIdentifier(cirq.CZPowGate, *result.qubits)]
    swap, phase = error.theta, error.phi / 2
    truth = {"XX": swap, "YY": swap, "ZZ": phase, "ZI": -phase, "IZ": -phase}
    return max(abs(value - truth.get(label, 0)) for label, value in result.terms.items())


if __name__ == "__main__":
    results = [learn(pair, seed) for seed, pair in enumerate(PAIRS)]
    for pair, result in zip(PAIRS, results, strict=True):
        score = f"largest error {largest_error(result):.1e} rad a cycle"
        print(f"{pair[0]} {pair[1]}: {score} in {result.cost.shots:,} shots")
    ax = results[0].plot_couplings(others=results[1:])
    ax.set_title("Coherent error of CZ CZ on willow_pink, in radians")
    ax.figure.savefig("cz_errors.png", dpi=130)
