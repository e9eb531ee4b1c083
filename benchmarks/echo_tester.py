"""The echo tester at the edges of its promise, and its cost beside Bell sampling's."""

import collections

import matplotlib
import numpy as np

import cirq_hamtest as ht
from benchmarks.common import H2, ROOT, header, row, slope
from tests import truth

EPSILONS = np.geomspace(0.1, 0.001, 9)
SEEDS = range(100)


def instance(distance: float, rng: np.random.Generator) -> dict[str, float]:
    """Four terms on at most two qubits, and two on three at exactly this distance."""
    heavy = rng.choice([x for x in truth.labels(4) if truth.weight(x) == 3], 2, replace=False)
    angle = rng.uniform(0, 2 * np.pi)
    strays = dict(zip(heavy, distance * np.array([np.cos(angle), np.sin(angle)]), strict=True))
    return truth.random_terms(4, 4, rng, max_weight=2, norm=0.98) | strays


def edges() -> None:
    header("Distance", "Close", "Far", "Inconclusive", "Interval missed", "Most shots", "Bell's")
    question = {"epsilon": 0.01, "tolerance": 0.004}
    for distance in question.values():
        results = []
        for seed in SEEDS:
            box = truth.opaque_box(instance(distance, np.random.default_rng(seed)), norm_bound=1)
            results.append(ht.EchoTester(box, ht.KLocal(2), max_terms=6, **question).run(seed=seed))
        tally = collections.Counter(result.verdict for result in results)
        missed = sum(not r.distance[0] <= distance <= r.distance[1] for r in results)
        bell = ht.BellTester(box, ht.KLocal(2), checks=False, **question).cost().shots
        most = max(result.cost.shots for result in results)
        row(distance, tally["close"], tally["far"], tally["inconclusive"], missed, most, bell)


def costs() -> dict[str, list[ht.Cost]]:
    box, local = ht.HamiltonianBox(H2), ht.KLocal(2)
    testers = {
        "EchoTester": lambda e: ht.EchoTester(box, local, epsilon=e, max_terms=14),
        "BellTester": lambda e: ht.BellTester(box, local, epsilon=e),
        "Published schedule": lambda e: ht.BellTester(box, local, epsilon=e, schedule="paper"),
    }
    return {name: [build(e).cost() for e in EPSILONS] for name, build in testers.items()}


def draw(planned: dict[str, list[ht.Cost]]) -> None:
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for ax, field, title in zip(
        axes, ("shots", "total_time"), ("Shots", "Total time"), strict=True
    ):
        for name, each in planned.items():
            values = [getattr(cost, field) for cost in each]
            ax.loglog(EPSILONS, values, "o-", label=f"{name}, slope {slope(EPSILONS, values):.2f}")
        ax.set(xlabel="epsilon", ylabel=title)
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="lower left", fontsize=8)
    figure.savefig(ROOT / "docs" / "pictures" / "echo_tester.png", dpi=100)


def main() -> None:
    planned = costs()
    draw(planned)
    header("H2, epsilon", "Shots", "Bell's / Echo's", "Total time", "Bell's / Echo's")
    rows = zip(EPSILONS, planned["EchoTester"], planned["BellTester"], strict=True)
    for epsilon, echo, bell in list(rows)[::2]:
        ratios = bell.shots / echo.shots, bell.total_time / echo.total_time
        row(float(epsilon), echo.shots, ratios[0], echo.total_time, ratios[1])
    edges()
