"""The shadow and quench learners."""

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, row, timed
from tests import truth


def stalls(seeds: int = 200) -> None:
    """With few terms and clean readout some outcomes never occur, which is hard on the fit."""
    terms = {"XY": 0.5, "ZI": -0.3}
    learner = ht.QuenchLearner(truth.opaque_box(terms), ht.KLocal(2), epsilon=0.01)
    results = [learner.run(seed=seed) for seed in range(seeds)]
    header("Quench, outcomes that never occur", "Error bars cover", "Largest reduced chi-square")
    row(
        f"{seeds} seeds",
        sum(truth.covered(result, terms) for result in results),
        max(result.diagnostics["reduced_chi_square"] for result in results),
    )


def main() -> None:
    header(
        "Learner",
        "Epsilon",
        "Within epsilon",
        "Error bars cover",
        "Worst error",
        "Shots",
        "Circuits",
        "Seconds",
    )
    rng, flips = np.random.default_rng(0), ht.QsimSampler(readout_error=0.03)
    two = {"XY": 0.5, "ZI": -0.3, "IY": 0.2, "YY": -0.25}
    four, eight = (
        truth.random_terms(n, count, rng, max_weight=2) for n, count in [(4, 66), (8, 40)]
    )
    six = truth.random_terms(6, 30, rng, max_weight=2)
    for name, terms, learner, sampler, seeds in [
        ("Shadow, 2 qubits", two, ht.ShadowLearner(truth.opaque_box(two), epsilon=0.1), None, 5),
        (
            "Quench, 4 qubits, 66 terms, 3% flips",
            four,
            ht.QuenchLearner(truth.opaque_box(four), ht.KLocal(2), epsilon=2e-3),
            flips,
            200,
        ),
        (
            "Quench, 6 qubits, 153 candidates, 3% flips",
            six,
            ht.QuenchLearner(truth.opaque_box(six), ht.KLocal(2), epsilon=0.01),
            flips,
            100,
        ),
        (
            "Quench, 8 qubits, 276 candidates, 3% flips",
            eight,
            ht.QuenchLearner(truth.opaque_box(eight), ht.KLocal(2), epsilon=0.01),
            flips,
            1,
        ),
    ]:
        results, seconds = zip(
            *(timed(learner.run, sampler, seed=seed) for seed in range(seeds)), strict=True
        )
        worst = [truth.errors(result, terms).max() for result in results]
        row(
            name,
            learner.epsilon,
            f"{sum(error <= learner.epsilon for error in worst)} of {seeds}",
            f"{sum(truth.covered(result, terms) for result in results)} of {seeds}",
            max(worst),
            int(np.median([result.cost.shots for result in results])),
            int(np.median([result.cost.circuits for result in results])),
            float(np.median(seconds)),
        )
    stalls()
