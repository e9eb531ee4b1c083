"""Lattices: shots, errors, coverage, wrong verdicts, and growth with the qubits.

`python -m benchmarks.lattices grid chains` runs only those parts. `--seeds N` sets the runs of each
cell, in the parts that count outcomes.
"""

import argparse
import collections
import contextlib
import io
import os
import tempfile
import warnings
from pathlib import Path

import attrs
import cirq
import numpy as np

import cirq_hamtest as ht
from benchmarks.assumptions import cell
from benchmarks.common import ROOT, header, isolated, public_file, row, timed
from cirq_hamtest import cli
from cirq_hamtest.analysis._tails import normal_quantile
from tests import lattices, truth

HAMLIB = "hamlib_tfim_grid_75q.json"


def instance(kind, rows, columns, seed):
    qubits, graph = lattices.grid(rows, columns)
    terms = lattices.disordered(kind, qubits, graph, np.random.default_rng([seed, 1]))
    return qubits, ht.OnGraph(graph), terms


def errors(result, terms):
    return np.array([value - terms.get(label, 0) for label, value in result.terms.items()])


def outcome(result, terms):
    if isinstance(result, ht.LearnerResult):
        worst, bar = np.abs(errors(result, terms)).max(), max(result.error_bars)
        text = f"{len(result.labels):,} terms, largest error {worst:.3f}, largest bar {bar:.4f}"
    else:
        named = "".join(f", {stray}" for stray in result.strays)
        text = f"{result.verdict}, at most {result.distance[1]:.3f}{named}"
    return " ".join([text, *result.warnings])


def grid():
    qubits, support, terms = instance("ising", 4, 4, 0)
    box = lattices.pulse_box(qubits, 7.5)
    planted = {**terms, lattices.label(16, {0: "X", 14: "Y"}): 0.2}
    header("4 x 4 Ising, opaque, 1% flips", "Result", "Shots", "Circuits", "Seconds")
    for name, protocol, true in [
        ("Learn to 0.05", ht.LatticeLearner(box, support, epsilon=0.05), terms),
        ("Test at 0.2", ht.LatticeTester(box, support, epsilon=0.2), terms),
        ("With 0.2 X0 Y14", ht.LatticeTester(box, support, epsilon=0.2), planted),
    ]:
        result, seconds = timed(protocol.run, lattices.Laboratory(true, qubits, 0), seed=0)
        row(name, outcome(result, true), result.cost.shots, result.cost.circuits, seconds)


def _learn_chain(size):
    qubits, support, terms = instance("xy", 1, size, 0)
    learner = ht.LatticeLearner(ht.HamiltonianBox(terms, qubits=qubits), support, epsilon=0.03)
    result = learner.run(ht.TensorNetworkSampler(readout_error=0.01), seed=0)
    return outcome(result, terms), result.cost.shots, result.cost.circuits


def chains():
    header("XY chain, epsilon 0.03", "Result", "Shots", "Circuits", "Seconds", "Peak MB")
    for size in 10, 30, 100:
        cells, seconds, peak = isolated(_learn_chain, size)
        row(size, *cells, seconds, peak)


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main(
            [*map(str, arguments), "--method", "lattice", "--seed", "0", "--json"],
            standalone_mode=False,
        )
    return printed.getvalue()


def hamlib():
    hamiltonian = public_file(HAMLIB)
    if hamiltonian is None:
        return
    path = Path(os.environ.get("HAMILTONIANS", ROOT / "hamiltonians")) / HAMLIB
    terms = truth.terms_of(hamiltonian)
    header("HamLib, 75 qubits", "Result", "Shots", "Circuits", "Seconds", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        planted = Path(folder) / "planted.json"
        ht.write_hamiltonian({**terms, lattices.label(75, {12: "Z", 58: "X"}): 0.2}, planted)
        for name, arguments in [
            ("Learn to 0.1", ["learn", path, "--epsilon", 0.1]),
            ("Test at 0.2, with 0.2 Z12 X58", ["test", planted, "--epsilon", 0.2, "--graph", path]),
        ]:
            printed, seconds, peak = isolated(_command, *arguments)
            result = cirq.read_json(json_text=printed)
            row(
                name, outcome(result, terms), result.cost.shots, result.cost.circuits, seconds, peak
            )
            if "PICTURES" in os.environ:
                cirq.to_json(result, Path(os.environ["PICTURES"]) / f"{arguments[0]}.json")


def coverage(seeds=100):
    header(
        "Fresh instances", "Error bars cover", "Within epsilon", "Warned", "rms error / sd", "Shots"
    )
    decay = [np.array([[0, 0.4], [0, 0]]), np.diag([0.2, -0.2])]
    for name, shape, options, faults in [
        ("2 x 3 Ising", ("ising", 2, 3), {}, {}),
        (
            "XY chain of 4, decay, ramps",
            ("xy", 1, 4),
            {"min_time": 0.1},
            {"jumps": decay, "ramp": 0.05},
        ),
    ]:
        results = []
        for seed in range(seeds):
            qubits, support, terms = instance(*shape, 1_000 + seed)
            box = lattices.pulse_box(qubits, lattices.local_size(terms), **options)
            laboratory = lattices.Laboratory(terms, qubits, seed, flips=(0.01, 0.03), **faults)
            result = ht.LatticeLearner(box, support, epsilon=0.05).run(laboratory, seed=seed)
            results.append((result, np.abs(errors(result, terms))))
        ratios = np.array([error / result.error_bars for result, error in results])
        row(
            name,
            int(np.sum(ratios.max(axis=1) <= 1)),
            sum(bool(error.max() <= 0.05) for _, error in results),
            sum(bool(result.warnings) for result, _ in results),
            float(np.sqrt(np.mean(ratios**2))) * normal_quantile(0.025 / ratios.shape[1]),
            int(np.median([result.cost.shots for result, _ in results])),
        )


@attrs.frozen(slots=False, eq=False)
class _Spied(ht.LatticeTester):
    """Notes the candidate with the largest error."""

    worst: list = attrs.field(factory=list, kw_only=True)

    def _look(self, estimate):
        look = super()._look(estimate)
        self.worst.append(look.strays.paulis.labels[look.strays.standard_errors.argmax()])
        return look


def without_and_with_a_stray(seed):
    """The second run has the same circuits, and epsilon on the candidate that they saw worst."""
    qubits, support, terms = instance("ising", 2, 3, 2_000 + seed)
    box = lattices.pulse_box(qubits, lattices.local_size(terms) + 0.2)
    tester = _Spied(box, support, epsilon=0.2)
    clean = tester.run(lattices.Laboratory(terms, qubits, seed), seed=seed)
    stray = {tester.worst[0]: 0.2 * (-1) ** seed}
    return clean, tester.run(lattices.Laboratory(terms | stray, qubits, seed), seed=seed)


def verdicts(seeds=100):
    by_size = zip(*map(without_and_with_a_stray, range(seeds)), strict=True)
    header("2 x 3 Ising, stray", "Close", "Far", "Inconclusive", "Interval covers", "Shots")
    for size, results in zip([0, 0.2], by_size, strict=True):
        counts = [sum(result.verdict == verdict for result in results) for verdict in ht.Verdict]
        covers = sum(result.distance[0] <= size <= result.distance[1] for result in results)
        row(size, *counts, covers, int(np.median([result.cost.shots for result in results])))


def _judged(result, terms, cause):
    """As `faults.Trial.outcomes`. No instance has a stray, so "close" is right."""
    if result.strays:
        return "misnamed" if result.warnings else "wrong"
    if result.warnings:
        return "warned" if cause in " ".join(result.warnings) else "misnamed"
    if isinstance(result, ht.LearnerResult):
        is_right = np.all(np.abs(errors(result, terms)) <= result.error_bars)
        return "right" if is_right else "wrong"
    return {"close": "right", "far": "wrong", "inconclusive": "misnamed"}[result.verdict]


def _faulty_run(protocol, epsilon, seed, kind="xy", factor=1, turn=0, **faults):
    """On a chain of 4. The bound is too small by `factor`, and each end rotates by up to `turn`."""
    qubits, support, terms = instance(kind, 1, 4, 3_000 + seed)
    box = lattices.pulse_box(
        qubits, (lattices.local_size(terms) + faults.get("wander", 0)) / factor
    )
    if turn:
        faults["rotations"] = np.random.default_rng([seed, 3]).uniform(-turn, turn, (2, 4))
    laboratory = lattices.Laboratory(terms, qubits, seed, **faults)
    return protocol(box, support, epsilon=epsilon / factor).run(laboratory, seed=seed), terms


def assumptions(seeds=20):
    header("XY chain of 4", "Learner", "Tester")
    for name, cause, faults in [
        ("Undeclared ramps of 0.05", "min_time", {"ramp": 0.05}),
        ("Bound too small by 1.5", "2π", {"factor": 1.5}),
        ("Bound too small by 2π", "2π", {"factor": 2 * np.pi}),
        ("Z of ±2", "change from shot to shot", {"wander": 2.0}),
    ]:
        cells = []
        for protocol, epsilon in [(ht.LatticeLearner, 0.1), (ht.LatticeTester, 0.2)]:
            runs = (_faulty_run(protocol, epsilon, seed, **faults) for seed in range(seeds))
            cells.append(cell(collections.Counter(_judged(*run, cause) for run in runs)))
        row(name, *cells)


def detuning(seeds=100):
    _learned_beside(
        seeds,
        ("XY, Z of ±1", "change from shot to shot", 0.1, {"wander": 1.0}),
        ("Ising, Z of ±0.6", "change from shot to shot", 0.1, {"wander": 0.6, "kind": "ising"}),
    )


def spam(seeds=20):
    _learned_beside(
        seeds,
        (
            "Ising, 3% preparation error",
            "preparation",
            0.03,
            {"preparation": 0.03, "kind": "ising"},
        ),
        ("XY, rotations of any size", "ramps", 0.1, {"turn": np.pi}),
    )


def _learned_beside(seeds, *cases):
    header("Chain of 4", "Epsilon", "Right / warned / wrong", "Cover", "Within epsilon", "Shots")
    for name, cause, epsilon, faults in cases:
        runs = [_faulty_run(ht.LatticeLearner, epsilon, seed, **faults) for seed in range(seeds)]
        gaps = [(np.abs(errors(*run)), run[0].error_bars) for run in runs]
        row(
            name,
            epsilon,
            cell(collections.Counter(_judged(*run, cause) for run in runs)),
            sum(bool(np.all(gap <= bars)) for gap, bars in gaps),
            sum(bool(gap.max() <= epsilon) for gap, _ in gaps),
            int(np.median([result.cost.shots for result, _ in runs])),
        )


def ramps(seeds=10):
    header(
        "Ramps from idle", "Right / warned / wrong", "With strays", "Largest error, MHz", "Shots"
    )
    for name, shape, protocol, undone in [
        ("2 x 3, learner", (2, 3), ht.LatticeLearner, False),
        ("2 x 3, learner, phases undone", (2, 3), ht.LatticeLearner, True),
        ("2 x 2, tester", (2, 2), ht.LatticeTester, False),
        ("2 x 2, tester, phases undone", (2, 2), ht.LatticeTester, True),
    ]:
        runs = []
        for seed in range(4_000, 4_000 + seeds):
            box, graph, terms, laboratory = lattices.analog(*shape, seed, undone)
            built = protocol(box, ht.OnGraph(graph), epsilon=0.3 * lattices.MHZ)
            runs.append((built.run(laboratory, seed=seed), terms))
        largest = [np.abs(errors(getattr(r, "fit", r), t)).max() / lattices.MHZ for r, t in runs]
        row(
            name,
            cell(collections.Counter(_judged(*run, "HoppingLearner") for run in runs)),
            sum(bool(result.strays) for result, _ in runs),
            f"{min(largest):.2f} to {max(largest):.2f}",
            int(np.median([result.cost.shots for result, _ in runs])),
        )


COUNTED = {part.__name__: part for part in (coverage, verdicts, detuning, spam, ramps, assumptions)}
PARTS = {part.__name__: part for part in (grid, chains, hamlib)} | COUNTED


def main(*names: str, seeds: int | None = None) -> None:
    warnings.simplefilter("ignore", ht.HamtestWarning)
    for name in names or PARTS:
        options = {"seeds": seeds} if seeds and name in COUNTED else {}
        PARTS[name](**options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of: {', '.join(PARTS)}.")
    parser.add_argument("--seeds", type=int, help="The runs of each cell.")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"Unknown parts: {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    main(*arguments.parts, seeds=arguments.seeds)
