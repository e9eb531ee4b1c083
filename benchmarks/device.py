"""Testers and the quench learner on the virtual willow_pink processor."""

import collections
import warnings

import cirq
import numpy as np
import scipy.stats

import cirq_hamtest as ht
from benchmarks.common import header, row
from cirq_hamtest.analysis.verdicts._rates import SupportRates
from examples import cz_errors
from tests import truth

LOCAL = {"ZZII": 0.5, "IXYI": 0.3, "IIZX": -0.35, "YIII": 0.2}
SEEDS = 20


def verdicts(name: str, tester, sampler: ht.DeviceSampler, seeds: int = SEEDS) -> None:
    results = [tester.run(sampler, seed=seed) for seed in range(seeds)]
    tally = collections.Counter(result.verdict for result in results)
    shots = float(np.median([result.cost.shots for result in results]))
    row(name, tally["close"], tally["far"], tally["inconclusive"], shots)


def uncorrected(name: str, box: ht.HamiltonianBox, sampler: ht.DeviceSampler) -> None:
    """The plain test's threshold on the raw counts, without its check on the norm bound."""
    tester, far = ht.BellTester(box, ht.KLocal(2), epsilon=0.1, calibrate=False), 0
    shots, close_rate = tester.cost().shots, SupportRates().high(tester.cost().min_time, 0)
    for seed in range(SEEDS):
        violations = shots * tester.run(sampler, seed=seed).analysis.weight_spectrum()[3:].sum()
        far += round(violations) > scipy.stats.binom.isf(0.05, shots, close_rate)
    verdicts(f"{name}, `calibrate=False`", tester, sampler)
    row(f"{name}, uncorrected threshold alone", SEEDS - far, far, 0, float(shots))


def main() -> None:
    noisy, ideal = (
        ht.DeviceSampler.virtual("willow_pink", ideal_evolution=i) for i in (False, True)
    )
    header("Test", "Close", "Far", "Inconclusive", "Median shots")
    for name, terms in [("2-local", LOCAL), ("3-body term of 0.12", LOCAL | {"XIYZ": 0.12})]:
        assert truth.half_spread(terms) <= 1
        box = ht.HamiltonianBox(terms, norm_bound=1)
        verdicts(name, ht.BellTester(box, ht.KLocal(2), epsilon=0.1), ideal)
        uncorrected(name, box, ideal)
    idle = ht.IdleBox([cirq.GridQubit(6, 6), cirq.GridQubit(6, 7)], norm_bound=1e-3)
    verdicts("Idling against H = 0, Bell", ht.BellTester(idle, ht.KLocal(0), epsilon=2e-4), noisy)
    verdicts("Idling against H = 0, match", ht.MatchTester(idle, {"II": 0}, epsilon=4e-4), noisy)

    learner = ht.QuenchLearner(idle, ht.KLocal(2), epsilon=1e-5)
    with warnings.catch_warnings(action="ignore"):
        false_terms = sum(
            not truth.covered(learner.run(noisy, seed=seed), {}) for seed in range(60)
        )
    print(f"\nQuench on idling qubits reported a term in {false_terms} of 60 runs.")

    header("CZ CZ on", "Largest error in 4 seeds", "Most shots", "Largest chi-square")
    for pair in cz_errors.PAIRS:
        results = [cz_errors.learn(pair, seed) for seed in range(4)]
        row(
            " ".join(map(str, pair)),
            max(map(cz_errors.largest_error, results)),
            max(result.cost.shots for result in results),
            max(result.diagnostics["reduced_chi_square"] for result in results),
        )
