"""Fits to tables of counts: real ones, the search, the error bars, and growth with the rows.

The real tables are read from the folder $LAB_COUNTS.
"""

import os
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cirq_hamtest as ht
from benchmarks.common import ROOT, header, row, timed
from tests import lab, truth

SEEDS = 200
FLIPS = (0.02, 0.05)
# In radians a microsecond. The authors' figures at 0.30, and a reference fit's at the others.
VISIBLE = ("IX", "IY", "IZ", "ZX", "ZY", "ZZ")
DRIVES = {
    "0.24": (-3.926, -1.053, -0.132, 5.517, 0.994, 0.127),
    "0.30": (-4.568, -1.465, -0.290, 6.500, 1.391, 0.414),
    "0.36": (-5.161, -1.573, -0.205, 7.560, 1.568, 0.299),
}
# The drives are from Dutt et al. (arXiv:2112.14553), and the idle chain is from Shirizly, Misguich
# and Landa (Phys. Rev. Lett. 132, 010601). For each file: the support, the expected terms,
# and how near they should be.
REAL = {
    **{
        f"cross_resonance_{name}.csv": (
            lab.CROSS_RESONANCE,
            dict(zip(VISIBLE, values, strict=True)),
            0.12,
        )
        for name, values in DRIVES.items()
    },
    "idle_chain.csv": (["ZZI", "IZZ", "ZII", "IZI", "IIZ"], {"ZZI": 0.1239, "IZZ": 0.0962}, 0.004),
}


def fitted(counts, support):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.HamtestWarning)
        return ht.fit_counts(counts, ht.SupportedOn(support))


def deviation(fit, expected):
    return max(abs(fit.terms.get(label, np.inf) - value) for label, value in expected.items())


def real():
    folder = Path(os.environ.get("LAB_COUNTS", ROOT / "lab-counts"))
    if not all((folder / name).exists() for name in REAL):
        print("\nSkipped the real counts: set LAB_COUNTS to a folder that has them.")
        return
    header(
        "File", "Largest difference", "Undetermined", "Reduced chi-square", "Warnings", "Seconds"
    )
    for name, (support, expected, _) in REAL.items():
        fit, seconds = timed(fitted, ht.read_counts(folder / name), support)
        undetermined, chi_square = " ".join(fit.undetermined), fit.diagnostics["reduced_chi_square"]
        row(name, deviation(fit, expected), undetermined, chi_square, len(fit.warnings), seconds)


def drive(times, strength=1.0):
    def case(rng):
        values = strength * rng.normal(size=7) * [4, 1.5, 0.5, 10, 6, 1.5, 0.5]
        noise = {"relaxation": 0.03, "dephasing": 0.05, "offset": rng.uniform(-0.02, 0.02)}
        settings = lab.tomography(np.sort(rng.uniform(0.1, 0.6, 6)) if times is None else times)
        return dict(zip(lab.CROSS_RESONANCE, values, strict=True)), settings, noise

    return case


def idle(size, jumps=False):
    def case(rng):
        labels = [
            ("I" * qubit + term).ljust(size, "I")
            for term in ("Z", "ZZ")
            for qubit in range(size + 1 - len(term))
        ]
        terms = {label: rng.choice([-1, 1]) * rng.uniform(0.04, 0.2) for label in labels}
        noise = {"relaxation": 0.008, "dephasing": 0.01}
        if jumps:
            noise["jumps"] = list(rng.uniform(0, 0.03, size))
        return terms, lab.ramsey(np.linspace(0, 100, 50), size), noise

    return case


def quench(size, count, times, each, **noise):
    def case(rng):
        terms = truth.random_terms(size, count, rng, max_weight=2, norm=3)
        return terms, lab.random_settings(times, size, each, rng), noise

    return case


def outcomes(case, seeds):
    """For each seed: the largest error in bars, whether it warned, and the seconds."""
    found = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        terms, settings, noise = case(rng)
        counts = lab.sampled(settings, lab.chances(terms, settings, flips=FLIPS, **noise), 500, rng)
        fit, seconds = timed(fitted, counts, list(terms))
        errors = np.abs(np.array(fit.coefficients) - [terms[label] for label in fit.labels])
        ratio = np.max(errors / fit.error_bars, initial=0)
        found.append((ratio, bool(fit.warnings), len(fit.undetermined), seconds))
    return pd.DataFrame(found, columns=["ratio", "warned", "undetermined", "seconds"])


def coverage():
    header(
        "500 shots a setting", "Seeds", "All error bars cover", "Warned", "Missed with no warning"
    )
    for name, case in {
        "Cross resonance, 31 times": drive(np.linspace(0.1, 0.6, 31)),
        "Idle pair, 50 times": idle(2),
    }.items():
        runs = outcomes(case, range(1000, 1000 + SEEDS))
        covers = runs.ratio <= 1
        silent = ~covers & ~runs.warned
        row(name, SEEDS, int(covers.sum()), int(runs.warned.sum()), int(silent.sum()))


def search():
    """The optimum counts as found if every term is within two bars."""
    header("Table", "Hamiltonians", "Found", "Warned", "Lost with no warning", "Median seconds")
    short = [0.2, 0.5, 1.1]
    for name, case, count in [
        ("Cross resonance, 4 times as strong", drive(np.linspace(0.1, 0.6, 81), 4), 10),
        ("Cross resonance, times 1 to 1.5", drive(np.linspace(1, 1.5, 41)), 10),
        ("Cross resonance, 6 random times", drive(None), 10),
        ("2 qubits, times 1, 1.7 and 3.1", quench(2, 6, [1, 1.7, 3.1], 30), 10),
        ("Idle chain of 3, with parity switching", idle(3, jumps=True), 3),
        ("3 qubits, 36 terms", quench(3, 36, [*short, 2.3], 30, relaxation=0.02), 3),
        ("5 qubits, 14 terms, decay", quench(5, 14, short, 30, relaxation=0.05), 2),
        ("8 qubits, 22 terms", quench(8, 22, short, 16), 2),
    ]:
        runs = outcomes(case, range(3000, 3000 + count))
        found, warned = runs.ratio <= 2, int(runs.warned.sum())
        silent = int((~found & ~runs.warned).sum())
        row(name, count, int(found.sum()), warned, silent, float(runs.seconds.median()))


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def growth():
    header("Rows", "Seconds to read", "MB to read", "Seconds to fit", "MB to fit")
    for count in (100, 1_000):
        terms, settings, noise = drive(np.linspace(0.1, 0.6, count))(np.random.default_rng(0))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "counts.csv"
            ht.write_counts(lab.simulated(terms, settings, flips=FLIPS, **noise), path)
            counts, reading = timed(ht.read_counts, path)
            read_memory = peak_megabytes(ht.read_counts, path)
        fitting = timed(fitted, counts, terms)[1]
        row(len(counts), reading, read_memory, fitting, peak_megabytes(fitted, counts, terms))


def main():
    real()
    growth()
    coverage()
    search()
