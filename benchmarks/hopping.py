"""HoppingLearner through real ramps: coverage, wide grids, and what short times are worth.

`python -m benchmarks.hopping SECTION...` runs some of the `SECTIONS`.
"""

import sys
import warnings

import attrs
import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, isolated, row, timed
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.learners.hopping._design import sourced
from cirq_hamtest.learners.hopping._fit import likelihood_of
from cirq_hamtest.learners.hopping._model import HoppingModel
from tests.hopping import PER_MHZ, Laboratory, Lattice

IDLES = "checkerboard", "staircase", "random"
# On a chain, the first 26 helped to set the width of a prior. No other constant was chosen on them.
SEEDS = range(100, 200)
LIMIT = 8_000_000
SHAPES = (4, 4), (3, 3), (1, 6)


def learned(lattice, mhz, seed, box=None, sampler=None, **options):
    learner = ht.HoppingLearner(
        box or lattice.box(), lattice.graph, epsilon=mhz * PER_MHZ, **options
    )
    with warnings.catch_warnings(action="ignore", category=ht.HamtestWarning):
        return learner.run(sampler or Laboratory(lattice), seed=seed, progress=False)


def coverage(cases=tuple((shape, (9, 11)) for shape in SHAPES), seeds=SEEDS):
    header(
        "Grid",
        "Couplings, MHz",
        "Runs",
        "A term outside its error bar",
        "Largest error, MHz: median, most",
        "Largest error bar, MHz: median, most",
        "Shots: median, most",
        "Above 8e6 shots",
        "Warned of weak combinations; of anything else",
        "Seconds a run",
    )
    for shape, couplings in cases:
        figures, limited = [], []
        for seed in seeds:
            lattice = Lattice.random(*shape, seed, IDLES[seed % 3], couplings)
            result, seconds = timed(learned, lattice, 0.3, seed)
            is_weak = bool(result.weak_combinations)
            sizes = lattice.errors(result).max(), max(result.error_bars) / PER_MHZ
            flags = not lattice.is_covered(result), is_weak, len(result.warnings) > is_weak
            figures.append((*sizes, result.cost.shots, seconds, *flags))
            if shape == (4, 4) and couplings == (9, 11):
                # A limit that a run stays below changes nothing in it.
                if result.cost.shots > LIMIT:
                    result = learned(lattice, 0.3, seed, max_shots=LIMIT)
                limited.append((lattice.errors(result).max(), not lattice.is_covered(result)))
        errors, bars, shots, seconds, missed, weak, other = np.transpose(figures)
        row(
            "{} x {}".format(*shape),
            "{} to {}".format(*couplings),
            len(figures),
            int(missed.sum()),
            *(f"{np.median(each):.2g}, {each.max():.2g}" for each in (errors, bars, shots)),
            int((shots > LIMIT).sum()),
            f"{weak.sum():.0f}; {other.sum():.0f}",
            float(seconds.mean()),
        )
        if limited:
            errors, missed = np.transpose(limited)
            sizes = f"{np.median(errors):.2g}, {errors.max():.2g}; {sum(errors > 0.3)} above 0.3"
            row("The same, within 8e6 shots", "", len(errors), int(missed.sum()), sizes, *[""] * 5)


def couplings():
    """Only the differences between couplings tell a grid's terms from its ramps."""
    coverage(
        [((4, 4), (10, 10)), ((4, 4), (7, 13)), ((3, 3), (7, 13)), ((2, 3), (9, 11))], SEEDS[:21]
    )


def _wide_run(seed, is_simulated):
    lattice = Lattice.random(10, 10, seed, idle=IDLES[seed % 3])
    box = sampler = None
    if is_simulated:
        box, sampler = lattice.gate_box(), ht.OneExcitationSampler(readout_error=0.03)
    result = learned(lattice, 0.25, seed, box, sampler)
    errors, bars = lattice.errors(result), np.array(result.error_bars) / PER_MHZ
    sizes = float(errors.max()), float(bars.max()), float((errors / bars).max())
    return *sizes, result.cost.shots, result.cost.circuits, " ".join(result.warnings) or "none"


def wide():
    header(
        "10 x 10",
        "Seed",
        "Largest error, MHz",
        "Largest error bar",
        "Largest error over its bar",
        "Shots",
        "Circuits",
        "Warnings",
        "Seconds",
        "MB",
    )
    for seed, is_simulated in (102, True), (102, False), (103, False):
        figures, seconds, megabytes = isolated(_wide_run, seed, is_simulated)
        name = "Simulator, readout error" if is_simulated else "Laboratory, all noise"
        row(name, seed, *figures, seconds, megabytes)


def times():
    """From the Fisher information. Sharing circuits could at best make short times free."""
    lattice, rng = Lattice.random(10, 10, SEEDS[0]), np.random.default_rng(0)
    edges = tuple(map(tuple, np.argwhere(np.triu(lattice.hold, 1)).tolist()))
    terms = PER_MHZ * np.r_[-lattice.hold.diagonal(), [lattice.hold[edge] for edge in edges]]
    family = HoppingModel(size=100, edges=edges, ramp_time=3.5)
    family = attrs.evolve(family, couplings=terms[100:])
    values = {"terms": terms, "rotations": rng.uniform(0, np.pi, 200)}
    shot, information = Counts.of(np.zeros((1, 100), np.uint8)), {}
    for hold in 4, 10, 50, 110, 240, 530, 1_200, 2_600:
        table = CountsTable(sourced(100, hold, False, rng), [shot] * 100)
        likelihood = likelihood_of(family, table, shrinkage=1.0)
        information[hold] = likelihood.expand(likelihood.parameters.pack(values)).information / 100

    header("Shots by the time of the hold, in ns", "Largest standard error, MHz")
    usual = dict.fromkeys((50, 110, 240, 530), 1e6)
    for name, shots in {
        "1e6 at each of 50, 110, 240 and 530": usual,
        "Those, and 4e6 at each of 4 and 10": {**usual, 4: 4e6, 10: 4e6},
        "1e6 at each of 240, 530, 1,200 and 2,600": dict.fromkeys((240, 530, 1_200, 2_600), 1e6),
    }.items():
        total = np.diag(likelihood.parameters.prior_information)
        total += sum(count * information[hold] for hold, count in shots.items())
        variances = np.linalg.solve(total, np.eye(len(total), len(terms))).diagonal()
        row(name, float(np.sqrt(variances.max()) / PER_MHZ))


SECTIONS = {"coverage": coverage, "couplings": couplings, "wide": wide, "times": times}


def main(names=SECTIONS):
    for name in names:
        SECTIONS[name]()


if __name__ == "__main__":
    main(sys.argv[1:] or SECTIONS)
