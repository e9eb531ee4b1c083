"""The static-field learner on the paper's cases."""

import warnings

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, row, slope, timed
from examples.heisenberg_scaling import ONE, TWO, curve
from tests import truth


def fresh_instances(schedule: str, cases: list[tuple[int, float, float, float, int]]) -> None:
    """Each seed has a Hamiltonian of its own. None of them had a part in choosing a constant."""
    header(
        "Qubits",
        "Field / L",
        "Readout error",
        "Epsilon",
        "Within epsilon",
        "Error bars cover",
        "Warned",
        "Total time",
    )
    for size, field, flips, epsilon, seeds in cases:
        within = covered = warned = 0
        for seed in range(5_000, 5_000 + seeds):
            rng = np.random.default_rng(seed)
            terms = truth.random_terms(size, rng.integers(1, 4**size), rng)
            box = ht.HamiltonianBox(terms)
            learner = ht.StaticFieldLearner(
                box, epsilon=epsilon, field_strength=field, schedule=schedule
            )
            with warnings.catch_warnings(action="ignore"):
                result = learner.run(ht.QsimSampler(readout_error=flips), seed=seed)
            within += np.linalg.norm(truth.errors(result, terms)) <= epsilon
            covered += truth.covered(result, terms)
            warned += bool(result.warnings)
        time = learner.cost().total_time
        row(size, field, f"{flips:.0%}", epsilon, f"{within} of {seeds}", covered, warned, time)


def main() -> None:
    fresh_instances(
        "tight", [(1, 3.2, 0.05, 1e-3, 200), (1, 8, 0, 1e-3, 200), (2, 4, 0.03, 0.03, 200)]
    )
    fresh_instances(
        "paper", [(1, 96, 0.05, 1e-3, 100), (1, 3.2, 0.05, 1e-3, 100), (2, 96, 0.05, 0.03, 10)]
    )
    header(
        "Qubits",
        "Field",
        "Readout error",
        "Seeds",
        "Slope over three decades",
        "Total time x median error",
    )
    for terms, field, flips, seeds in [
        (ONE, 1.9, 0.05, 40),
        (ONE, 3, 0.05, 40),
        (ONE, 3, 0.2, 40),
        (TWO, 5, 0.03, 5),
    ]:
        times, errors = curve(terms, field, flips, seeds)
        medians = np.median(errors, axis=1)
        row(
            len(next(iter(terms))),
            field,
            f"{flips:.0%}",
            seeds,
            slope(times, medians),
            float(np.mean(medians * times)),
        )

    header(
        "Case",
        "Epsilon",
        "Within epsilon",
        "Error bars cover",
        "Warned",
        "Median l2 error",
        "Total time",
        "Seconds",
    )
    three = truth.random_terms(3, 63, np.random.default_rng(0))
    for name, terms, field, flips, epsilon, seeds in [
        ("1 qubit, field 0.8 (too weak), 5% flips", ONE, 0.8, 0.05, 1e-4, 100),
        ("1 qubit, field 1.9, 5% flips", ONE, 1.9, 0.05, 1e-4, 100),
        ("1 qubit, field 3, 5% flips", ONE, 3, 0.05, 1e-4, 100),
        ("2 qubits, field 5, 3% flips", TWO, 5, 0.03, 1e-4, 100),
        ("3 qubits, 63 random terms, 3% flips", three, None, 0.03, 1e-3, 1),
    ]:
        learner = ht.StaticFieldLearner(
            ht.HamiltonianBox(terms), epsilon=epsilon, field_strength=field, checks=False
        )
        with warnings.catch_warnings(action="ignore"):
            runs = [
                timed(learner.run, ht.QsimSampler(readout_error=flips), seed=s)
                for s in range(seeds)
            ]
        errors = [np.linalg.norm(truth.errors(result, terms)) for result, _ in runs]
        row(
            name,
            epsilon,
            f"{sum(error <= epsilon for error in errors)} of {seeds}",
            sum(truth.covered(result, terms) for result, _ in runs),
            sum(bool(result.warnings) for result, _ in runs),
            float(np.median(errors)),
            learner.cost().total_time,
            float(np.median([seconds for _, seconds in runs])),
        )
