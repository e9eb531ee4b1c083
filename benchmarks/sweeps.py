"""Fits of a circuit's symbols: real sweeps, error bars, and tables that mislead a plain fit.

The real sweeps are read from the folder $LAB_COUNTS. $PARTS names those of `PARTS` that are to run.
"""

import contextlib
import io
import itertools
import os
import warnings
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import sympy

import cirq_hamtest as ht
from benchmarks.common import ROOT, header, row, timed
from tests import lab, sweeps, truth

SEEDS = range(1000, 1200)
# In radians a microsecond, times micrometres to the sixth.
C6 = 5_420_503
SEVEN_ATOMS = [(2, 0), (6, 0), (0, 4), (4, 4), (8, 4), (2, 8), (6, 8)]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.HamtestWarning)
        return function(*arguments, **options)


def chevron():
    g, slope, centre, amplitude = sympy.symbols("g slope centre amplitude")
    qutrits, up = cirq.LineQid.range(2, dimension=3), cirq.XPowGate(dimension=3)
    terms = {"|11><02|": g, "|02><02|": slope * (amplitude - centre)}
    pulse = ht.EvolutionGate(terms, sweeps.TIME, qid_shape=(3, 3))
    return cirq.Circuit(up.on_each(qutrits), pulse(*qutrits), cirq.measure(qutrits[0]))


def atoms(sites, c6):
    omega, detuning = sympy.symbols("omega detuning")

    def on(letter, *chosen):
        return "".join(letter if site in chosen else "I" for site in range(len(sites)))

    terms = {}
    for site in range(len(sites)):
        terms[on("X", site)] = omega / 2
        terms["|{0}><{0}|".format(on("1", site))] = -detuning
    for pair in itertools.combinations(range(len(sites)), 2):
        distance = np.hypot(*np.subtract(sites[pair[0]], sites[pair[1]]))
        terms["|{0}><{0}|".format(on("1", *pair))] = c6 / distance**6
    qubits = cirq.LineQubit.range(len(sites))
    return cirq.Circuit(ht.EvolutionGate(terms, sweeps.TIME)(*qubits), cirq.measure(*qubits))


def ion():
    gates = {
        name: ht.EvolutionGate({axis: sympy.Symbol(f"{name}_{axis}") for axis in "XYZ"})
        for name in "xyi"
    }

    def on_the_ion(names):
        return [gates[name](sweeps.QUBIT) for name in names]

    def circuit(line):
        germ = cirq.FrozenCircuit(on_the_ion(line["germ"]))
        repeated = cirq.CircuitOperation(germ, repetitions=line["repeats"])
        ends = on_the_ion(line["before"]), on_the_ion(line["after"])
        return cirq.Circuit(ends[0], repeated, ends[1], cirq.measure(sweeps.QUBIT))

    return circuit


# The chevron is from Qibocal's authors, the atoms from QuEra's examples, and the ion from
# Blume-Kohout et al. (arXiv:1605.07674). For each file: the circuit, and for each figure that is
# compared a reference fit's value and how near it should be.
REAL = {
    "chevron.csv": (chevron, {"g": (0.0661, 0.03 * 0.0661), "centre": (0.20454, 2e-4)}),
    "rydberg_pair.csv": (
        lambda: atoms([(0, 0), (8.5, 0)], sympy.Symbol("c6")),
        {"omega": (15.81, 0.02 * 15.81)},
    ),
    "rydberg_seven.csv": (lambda: atoms(SEVEN_ATOMS, C6), {"omega": (5.385, 0.02 * 5.385)}),
    "ion_sequences.csv": (
        ion,
        {"|H| of x_X, x_Y, x_Z": (0.78537, 2.5e-5), "|H| of y_X, y_Y, y_Z": (0.78540, 2.5e-5)},
    ),
}


def figure(fit, name):
    """Its size, as these data leave signs open, and its error bar."""
    value, error_bar = fit.derived.get(name) or (fit.parameters[name], fit.uncertainty[name])
    return abs(value), error_bar


def gate_set_tomography(path):
    """Each gate's angle by pyGSTi, on the same sequences. It is shown the short ones first."""
    import pygsti
    from pygsti.modelpacks.legacy import std1Q_XYI

    lines = pd.read_csv(path, dtype={"outcome": str}, keep_default_na=False)
    data, lengths = pygsti.data.DataSet(outcome_labels=["0", "1"]), {}
    for (before, germ, repeats, after), own in lines.groupby(
        ["before", "germ", "repeats", "after"]
    ):
        parts = ("".join(f"G{name}" for name in each) for each in (before, germ, after))
        text = "{}({})^{repeats}{}".format(*parts, repeats=repeats).replace("()^1", "")
        circuit = pygsti.circuits.Circuit(text or "{}", line_labels=("*",))
        data.add_count_dict(circuit, dict(zip(own.outcome, own["count"], strict=True)))
        lengths[circuit] = min(lengths.get(circuit, np.inf), len(germ) * repeats)
    data.done_adding_data()
    stages = [[each for each in lengths if lengths[each] <= 2**power] for power in range(14)]
    target = std1Q_XYI.target_model("full TP")
    design = pygsti.protocols.GateSetTomographyDesign(target.create_processor_spec(), stages)
    protocol = pygsti.protocols.GateSetTomography(
        target.depolarize(op_noise=1e-3, spam_noise=1e-2),
        gaugeopt_suite=None,
        badfit_options={"actions": ()},
        verbosity=0,
    )
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        results, seconds = timed(
            protocol.run, pygsti.protocols.ProtocolData(design, data), disable_checkpointing=True
        )
    model = results.estimates["GateSetTomography"].models["final iteration estimate"]
    matrices = (model.operations[name].to_dense() for name in ("Gx", "Gy"))
    return [np.angle(np.linalg.eigvals(each)).max() for each in matrices], seconds


def real():
    folder = Path(os.environ.get("LAB_COUNTS", ROOT / "lab-counts"))
    if not all((folder / name).exists() for name in REAL):
        print("\nSkipped the real sweeps: set LAB_COUNTS to a folder that has them.")
        return
    header("File", "Figure", "Fit", "Error bar", "Reference", "Reduced chi-square", "Seconds")
    for name, (circuit, expected) in REAL.items():
        fit, seconds = timed(quietly, ht.fit_parameters, circuit(), folder / name)
        for label, (reference, _) in expected.items():
            value, error_bar = figure(fit, label)
            chi_square = fit.diagnostics["reduced_chi_square"]
            row(name, label, f"{value:.6g}", error_bar, f"{reference:g}", chi_square, seconds)
    header("The ion", "Angle of x", "Angle of y", "Seconds")
    row("fit_parameters", *(f"{2 * figure(fit, label)[0]:.6f}" for label in expected), seconds)
    angles, seconds = gate_set_tomography(folder / "ion_sequences.csv")
    row("pyGSTi", *(f"{angle:.6f}" for angle in angles), seconds)


def coverage():
    header("Data", "Instances", "All error bars cover", "Warned", "Missed with no warning")
    rows = sweeps.grid(frequency=[-2.0, 0.0, 3.0], time=np.linspace(0.1, 4, 24))
    for kind in ("counts", "probabilities", "signal"):
        outcomes = []
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            values = {"omega": rng.uniform(1, 8), "resonance": rng.uniform(-2, 2)}
            ones = sweeps.rabi_ones(rows, *values.values(), *rng.uniform(0, 0.1, 3))
            data = sweeps.recorded(rows, ones, kind, rng)
            bounds = {"omega": (0, None)}
            fit = quietly(ht.fit_parameters, sweeps.rabi_circuit(), data, bounds=bounds)
            outcomes.append((not fit.undetermined and sweeps.covered(fit, values), fit.warnings))
        row(kind, *tally(outcomes))


def tally(outcomes):
    covers, warned = np.array([(right, bool(warnings)) for right, warnings in outcomes]).T
    return len(outcomes), int(covers.sum()), int(warned.sum()), int((~covers & ~warned).sum())


def ramsey_with_phase(rng):
    phase = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.7, 0.3)
    return {"Z": 0.03}, lab.ramsey_with_phase(0.03, phase, 1000, rng)


def fast_on_a_grid(is_from_zero):
    def case(rng):
        direction = rng.normal(size=2)
        field = rng.uniform(0.5, 2) * 2 * np.pi * direction / np.linalg.norm(direction)
        times = 0.5 * (np.arange(20) + (0 if is_from_zero else rng.uniform(0.1, 0.9)))
        terms, settings = dict(zip("XZ", field, strict=True)), lab.tomography(times, ["Z+"], "XYZ")
        return terms, lab.sampled(
            settings, lab.chances(terms, settings, flips=(0.02, 0.02)), 500, rng
        )

    return case


def misleading():
    header("Table", "Instances", "All error bars cover", "Warned", "Missed with no warning")
    for name, case in {
        "A Ramsey fringe with a phase of 0.02 to 2 radians": ramsey_with_phase,
        "Half a turn to two turns a step, on a grid that is shifted from 0": fast_on_a_grid(False),
        "The same on a grid from 0": fast_on_a_grid(True),
    }.items():
        outcomes = []
        for seed in SEEDS[:40]:
            terms, counts = case(np.random.default_rng(seed))
            fit = quietly(ht.fit_counts, counts, ht.SupportedOn(list(terms)))
            outcomes.append((not fit.undetermined and truth.covered(fit, terms), fit.warnings))
        row(name, *tally(outcomes))


PARTS = {"real": real, "coverage": coverage, "misleading": misleading}


def main():
    for name in os.environ.get("PARTS", " ".join(PARTS)).split():
        PARTS[name]()
