"""The Zeno tester: its cost beside the others', its error rate, its gate, and faulty laboratories.

`python -m benchmarks.zeno costs edges` runs just those parts.
"""

import collections
import sys

import cirq
import matplotlib
import numpy as np

import cirq_hamtest as ht
from benchmarks.assumptions import cell
from benchmarks.common import H2, ROOT, Remembering, header, isolated, row, slope
from tests import truth
from tests.testers.zeno import cases

EPSILONS = np.geomspace(0.3, 1e-4, 15)
DENSE = truth.random_terms(3, 36, np.random.default_rng(0), max_weight=2, norm=0.98)
# For a forward box and a reversible one, whose runs take five times as long.
SEEDS = dict.fromkeys(["kept", "ramps", "bound", "decay", "detuning"], (100, 40))
FEWER_SEEDS = 40, 20
FAULTS = [
    ("kept", "No fault", [0]),
    ("ramps", "Ramps of {:g} / L", [0.001, 0.003, 0.01, 0.15]),
    ("bound", "Bound too small by {:.3g}", [1.5, 2 * np.pi, 30]),
    ("decay", "Depolarising at {:g} L", [1e-4, 0.001, 0.01, 0.3]),
    ("dephasing", "Dephasing at {:g} L", [3e-5, 0.001]),
    ("relaxation", "Relaxation at {:g} L", [0.003]),
    ("detuning", "Z of ±{:g} L, new in each pulse", [0.001, 0.03, 0.1, 0.3]),
    ("slow detuning", "Z of ±{:g} L, new in each shot", [0.001, 0.005, 0.01, 0.1]),
    ("readout", "Readout error of {:g}", [1e-4, 0.01]),
    ("gate noise", "Depolarising of {:g} in each reflection", [1e-5, 0.001]),
    ("gate angle", "A turn of {:g} in each reflection", [0.001]),
    ("unreversed", "A share {:g} of the stray term is not reversed", [0.3, 1]),
]


def on_h2(reversible=False):
    return ht.HamiltonianBox(H2, reversible=reversible)


def planned() -> dict[str, list[ht.Cost]]:
    local, bound = ht.KLocal(2), on_h2().norm_bound
    testers = {
        "BellTester": lambda e: ht.BellTester(on_h2(), local, epsilon=e),
        "EchoTester, 14 terms": lambda e: ht.EchoTester(on_h2(), local, epsilon=e, max_terms=14),
        "ZenoTester": lambda e: ht.ZenoTester(on_h2(), local, epsilon=e),
        "ZenoTester, reversible": lambda e: ht.ZenoTester(on_h2(True), local, epsilon=e),
    }
    return {name: [build(e * bound).cost() for e in EPSILONS] for name, build in testers.items()}


def costs() -> None:
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    bound, every = on_h2().norm_bound, planned()
    figure, axes = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
    for name, each in every.items():
        curves = [cost.shots for cost in each], [cost.total_time * bound for cost in each]
        for ax, values in zip(axes, curves, strict=True):
            label = f"{name}, slope {slope(EPSILONS[-5:], values[-5:]):z.1f}"
            ax.loglog(EPSILONS, values, "o-", markersize=3.5, label=label)
    for ax, title in zip(axes, ("Shots", "Total time, in units of 1 / L"), strict=True):
        ax.set(xlabel="ε / L", ylabel=title)
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="upper right", fontsize=8)
    figure.savefig(ROOT / "docs" / "pictures" / "testers.png", dpi=100)

    header("ε / L", *(f"{name}: shots; time" for name in every))
    for index, epsilon in enumerate(EPSILONS):
        cells = (f"{c[index].shots:.3g}; {c[index].total_time * bound:.3g}" for c in every.values())
        row(float(epsilon), *cells)


def spent() -> None:
    """What runs spend with all their checks: the median of 40 seeds, and the most."""
    header("H", "Box", "ε / L", "Verdicts", "Shots", "Most", "Total time, in 1 / L", "Most")
    instances = [
        ("Dense, 2-local", DENSE, ht.KLocal(2), (1e-2, 1e-3, 1e-4)),
        ("The same, with XYZ at ε", DENSE | {"XYZ": 0.01}, ht.KLocal(2), (1e-2,)),
        ("H2, on its own terms", truth.terms_of(H2), ht.SupportedOn(H2), (1e-2,)),
        ("H2, 2-local", truth.terms_of(H2), ht.KLocal(2), (1e-2,)),
    ]
    for name, terms, prop, epsilons in instances:
        qubits = cirq.LineQubit.range(len(next(iter(terms))))
        bound = 1.0 if len(qubits) == 3 else truth.half_spread(terms)
        for reversible in (False, True):
            box = truth.opaque_box(terms, qubits, bound, reversible=reversible)
            for epsilon in epsilons:
                tester = ht.ZenoTester(box, prop, epsilon=epsilon * bound)
                results = [tester.run(seed=seed) for seed in range(40)]
                tally = collections.Counter(result.verdict for result in results)
                shots = [result.cost.shots for result in results]
                times = [result.cost.total_time * bound for result in results]
                verdicts = ", ".join(f"{count} {verdict}" for verdict, count in tally.items())
                figures = int(np.median(shots)), max(shots), float(np.median(times)), max(times)
                row(name, "Reversible" if reversible else "Forward", epsilon, verdicts, *figures)


def edges() -> None:
    header("Test", "Distance", "Wrong or inconclusive, of 200", "Interval missed")
    for edge in cases.EDGES:
        row(edge.name, edge.distance, *edge.failures(range(200), Remembering()))


def gates() -> None:
    header("Qubits", "Work qubits", "Two-qubit gates: KLocal(2)", "On a line")
    for n in (3, 4, 10, 50):
        line = ht.OnGraph([(i, i + 1) for i in range(n - 1)])
        reflections = [ht.ReflectionGate(prop, n) for prop in (ht.KLocal(2), line)]
        row(n, reflections[0].num_work_qubits, *map(cases.two_qubit_gates, reflections))


def chain_run(n: int, stray: float, reversible: bool) -> str:
    rng = np.random.default_rng(0)
    labels = [("I" * i + pair).ljust(n, "I") for i in range(n - 1) for pair in ("XX", "YZ", "ZI")]
    terms = {label: rng.normal() for label in labels}
    epsilon = 0.01 * ht.HamiltonianBox(terms).norm_bound
    box = ht.HamiltonianBox(terms | {"XYZ".ljust(n, "I"): stray * epsilon}, reversible=reversible)
    return str(ht.ZenoTester(box, ht.KLocal(2), epsilon=epsilon).run(seed=0).verdict)


def speed() -> None:
    header("Chain at ε = 0.01 L", "Box", "Verdict", "Seconds", "MB")
    for stray in (0, 2):
        for reversible in (False, True):
            name = "Reversible" if reversible else "Forward"
            row("8 qubits", name, *isolated(chain_run, 8, stray, reversible))


def faults() -> None:
    """Each cell is right / inconclusive / wrong, as in benchmarks/assumptions.py."""
    instances = {"close": cases.CLOSE, "far": cases.FAR, "far, weak H": cases.WEAK}
    header("Box", *(f"{box}, {name}" for box in ("Forward", "Reversible") for name in instances))
    for kind, title, strengths in FAULTS:
        for strength in strengths:
            cells = []
            for reversible in (False, True):
                for terms in instances.values():
                    seeds = range(100, 100 + SEEDS.get(kind, FEWER_SEEDS)[reversible])
                    tally = cases.outcomes(kind, strength, terms, reversible, seeds, Remembering())
                    cells.append(cell(tally))
            row(title.format(strength), *cells)


def device() -> None:
    header("On willow_pink, ε = 0.3 L", "Truth", "Verdicts, of 5", "Reason")
    instances = [
        ({"X": 0.8}, "close", ht.SupportedOn(["X"])),
        ({"X": 0.6, "Y": 0.8}, "far", ht.SupportedOn(["X"])),
        (cases.CLOSE, "close", cases.ALLOWED),
        ({"XI": 0.6, "ZZ": 0.8}, "far", cases.ALLOWED),
    ]
    sampler = ht.DeviceSampler.virtual("willow_pink")
    for terms, expected, prop in instances:
        tester = ht.ZenoTester(ht.HamiltonianBox(terms, norm_bound=1), prop, epsilon=0.3)
        findings = [tester.run(sampler, seed=seed).findings[0] for seed in range(5)]
        tally = collections.Counter(finding.verdict for finding in findings)
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in tally.items())
        row(" + ".join(terms), expected, verdicts, max(finding.reason for finding in findings))


PARTS = [costs, spent, edges, gates, speed, faults, device]


def main(names: tuple[str, ...] = ()) -> None:
    for part in PARTS:
        if part.__name__ in names or not names:
            part()


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
