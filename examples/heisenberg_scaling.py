"""Draws Figure 2 of Brahmachari et al. from our own runs, and its robustness to readout error.

    python examples/heisenberg_scaling.py [SEEDS]

Each point is a median over SEEDS runs (default 9), with the quartiles as whiskers.
"""

import itertools
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import cirq_hamtest as ht

ONE = {"X": 0.1, "Y": 0.5, "Z": 0.3}
LABELS = ["".join(letters) for letters in itertools.product("IXYZ", repeat=2)][1:]
VALUES = [0.1, 0.2, 0.3, 0.5, 0.6, 0.3, 0.2, 0.1, 0.1, 0.2, 0.1, 0.1, 0.3, 0.22, 0.15]
TWO = dict(zip(LABELS, VALUES, strict=True))
EPSILONS = [1e-2, 1e-3, 1e-4, 1e-5]

# Each panel's Hamiltonian, and its curves as (field, readout error).
PANELS = {
    "One qubit": (ONE, [(0.8, 0.05), (1.9, 0.05), (3, 0.05)]),
    "Two qubits": (TWO, [(1, 0.03), (5, 0.03)]),
    "Readout error": (ONE, [(3, 0.0), (3, 0.2), (3, 0.4)]),
}


def curve(terms: dict, field: float, flips: float, seeds: int) -> tuple[list[float], np.ndarray]:
    """The total times, and the l2 error at each for each seed."""
    times, errors = [], np.zeros((len(EPSILONS), seeds))
    for row, epsilon in zip(errors, EPSILONS, strict=True):
        learner = ht.StaticFieldLearner(
            ht.HamiltonianBox(terms), epsilon=epsilon, field_strength=field
        )
        times.append(learner.cost().total_time)
        for seed in range(seeds):
            with warnings.catch_warnings():
                # Some curves use fields that are too weak on purpose.
                warnings.simplefilter("ignore", ht.HamtestWarning)
                result = learner.run(ht.QsimSampler(len(times), readout_error=flips), seed=seed)
            row[seed] = np.linalg.norm(
                [terms[x] for x in result.labels] - np.array(result.coefficients)
            )
    return times, errors


def draw(panels: dict, seeds: int) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
    for ax, (title, (terms, curves)) in zip(axes, panels.items(), strict=True):
        for field, flips in curves:
            times, errors = curve(terms, field, flips, seeds)
            low, median, high = np.percentile(errors, [25, 50, 75], axis=1)
            label = f"field {field}, {flips:.0%} flips"
            ax.errorbar(times, median, [median - low, high - median], marker="o", label=label)
            print(f"{title}, {label}: slope {np.polyfit(np.log(times), np.log(median), 1)[0]:.2f}")
        ax.plot(times, EPSILONS, "k:", label="epsilon (slope -1)")
        ax.set(xscale="log", yscale="log", xlabel="Total evolution time", title=title)
        ax.legend(frameon=False, loc="lower left", fontsize=9)
    axes[0].set_ylabel("l2 error")
    figure.savefig("heisenberg_scaling.png", dpi=110)


if __name__ == "__main__":
    draw(PANELS, int(sys.argv[1]) if len(sys.argv) > 1 else 9)
