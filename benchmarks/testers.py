"""The testers' costs, and their error rates on the hardest instances that we know."""

import itertools
import warnings

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import H2, Remembering, header, row, timed
from tests import faults
from tests.testers import instances

FAR_SEEDS = range(20)


def costs() -> None:
    box = ht.HamiltonianBox({"X" * 10: 1})
    header(
        "Tester",
        "Property",
        "Tolerance",
        "Epsilon",
        "Shots",
        "Circuits",
        "Qubits",
        "Planning, s",
        "Paper's shots",
    )
    for tester, subject, tolerance, epsilon in [
        (ht.BellTester, ht.KLocal(2), 0, 0.2),
        (ht.BellTester, ht.KLocal(2), 0, 0.1),
        (ht.BellTester, ht.KLocal(2), 0.05, 0.1),
        (ht.BellTester, ht.Sparse(4), 0, 0.2),
        (ht.BellTester, ht.Sparse(14), 0, 0.2),
        (ht.MubTester, ht.KLocal(2), 0, 0.2),
        (ht.MatchTester, {"X" * 10: 1}, 0, 0.1),
    ]:
        options = {"epsilon": epsilon, "tolerance": tolerance}
        planned, seconds = timed(tester, box, subject, **options)
        cost = planned.cost()
        if tester is ht.MatchTester:
            subject, published = "a target", ""
        else:
            with warnings.catch_warnings(action="ignore"):
                published = float(tester(box, subject, schedule="paper", **options).cost().shots)
        row(
            f"`{tester.__name__}`",
            subject,
            tolerance,
            epsilon,
            cost.shots,
            cost.circuits,
            cost.qubits,
            round(seconds, 2),
            published,
        )


def shots_after_a_far() -> None:
    """What runs spend, as a multiple of `cost()`, which leaves out all that follows a "far"."""
    testers = {}
    for multiple in (0, 1, 1.5, 3):
        distance = 0.1 * multiple
        terms = instances.hidden("ZI", ["XY"], distance)
        edge = instances.Edge("", ht.BellTester, instances.TWO, terms, distance, instances.SHARP)
        testers[f"Bell, at a distance of {multiple:g} ε"] = edge.build()
    for name, edge in [("Match", instances.BELL[19]), ("MUB", instances.MUB[1])]:
        testers[f"{name}, at a distance of 1 ε"] = edge.build()
    for rate in (0.3, 0.002):
        faulty = faults.TRIALS["Bell, close"].protocol("decay", rate)
        testers[f"Bell, depolarising at {rate:g} L"] = faulty
    header("Test", "Close / far / inconclusive", "Shots / `cost()`, median", "Most")
    for name, tester in testers.items():
        sampler, planned = Remembering(), tester.cost().shots
        results = [tester.run(sampler, seed=seed) for seed in FAR_SEEDS]
        verdicts = [result.verdict for result in results]
        tally = " / ".join(str(verdicts.count(each)) for each in ("close", "far", "inconclusive"))
        multiples = [result.cost.shots / planned for result in results]
        row(name, tally, float(np.median(multiples)), max(multiples))


def error_rates(
    edges: list[instances.Edge], seeds: int, sampler: ht.QsimSampler | None = None
) -> None:
    for close, far in zip(edges[::2], edges[1::2], strict=True):
        wrong, missed = zip(
            *(edge.failures(range(seeds), sampler or Remembering()) for edge in (close, far)),
            strict=True,
        )
        name = f"`{close.tester.__name__}`, {close.name}"
        if sampler:
            name += ", 0.5% readout error"
        row(name, seeds, *(f"{count / seeds:.1%}" for count in itertools.chain(wrong, missed)))


def main() -> None:
    costs()
    header("H2 at epsilon 0.08", "Shots", "2-local", "4-local")
    for tester in (ht.BellTester, ht.MubTester):
        result = tester(ht.HamiltonianBox(H2), [ht.KLocal(2), ht.KLocal(4)], epsilon=0.08).run(
            seed=1
        )
        findings = (
            f"{f.verdict}, {f.distance[0]:.3f} to {f.distance[1]:.3f}" for f in result.findings
        )
        row(f"`{tester.__name__}`", result.cost.shots, *findings)
    shots_after_a_far()
    header(
        "Test", "Seeds", "Not close", "Not far", "Interval missed, close", "Interval missed, far"
    )
    error_rates(instances.BELL, 1_000)
    error_rates(instances.MUB, 100)
    noisy = [instances.BELL[i] for i in (6, 7, 10, 11, 18, 19)]
    error_rates(noisy, 40, ht.QsimSampler(readout_error=0.005))
    error_rates(instances.MUB[:2], 20, ht.QsimSampler(readout_error=0.005))
