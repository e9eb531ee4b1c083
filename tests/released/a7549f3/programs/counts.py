"""A laboratory's table of counts: written, read and fitted."""

import itertools
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import scipy.linalg
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main

COLUMNS = ["time", "prepare", "measure", "outcome", "count"]
drive = {"IX": -0.9, "IY": 0.4, "ZI": 1.8, "ZX": 1.3}
matrix = sum(c * cirq.unitary(cirq.DensePauliString(label)) for label, c in drive.items())
rng, rows = np.random.default_rng(1), []
for time, control, axis in itertools.product(np.arange(1, 11) / 5, (0, 1), "XYZ"):
    state = scipy.linalg.expm(-1j * time * matrix)[:, 2 * control]
    mean = np.vdot(state, cirq.unitary(cirq.DensePauliString("I" + axis)) @ state).real
    zeros = rng.binomial(2000, (1 + 0.94 * mean) / 2)
    setting = time, f"{control}0", "I" + axis
    rows += [(*setting, "0", zeros), (*setting, "1", 2000 - zeros)]

for name in ("drive.csv", "drive.xlsx"):
    ht.write_counts(pd.DataFrame(rows, columns=COLUMNS), name)
counts = ht.read_counts("drive.csv")
assert list(counts.columns) == COLUMNS
assert set(counts["prepare"]) == {"Z+Z+", "Z-Z+"}
assert counts.equals(ht.read_counts("drive.xlsx"))
assert set(ht.read_counts("drive.csv", qubit_order="right")["measure"]) == {"XI", "YI", "ZI"}

fit = ht.fit_counts(counts, ht.SupportedOn(drive))
assert isinstance(fit, ht.CountsFit) and isinstance(fit, ht.LearnerResult)
assert fit.undetermined == ("ZI",)
assert (fit.warnings, fit.alternatives, fit.combinations) == ((), (), ())
assert fit.terms.keys() == {"IX", "IY", "ZX"}
for label, error_bar in zip(fit.labels, fit.error_bars, strict=True):
    assert abs(fit.terms[label] - drive[label]) < 2 * error_bar < 0.1
figures = {"reduced_chi_square", "p_value", "readout_error", "decay_rate", "time_offset"}
assert figures <= fit.diagnostics.keys()
assert abs(fit.diagnostics["readout_error"] - 0.03) < 0.02
for name in ("readout_0_as_1[1]", "readout_1_as_0[1]"):
    value, error_bar = fit.noise[name]
    assert abs(value - 0.03) < 3 * error_bar < 0.06
assert {"decay_rate[1]", "relaxation_rate[1]", "time_offset"} <= fit.noise.keys()
assert any("alias" in note for note in fit.notes)

assert {"term", "coefficient", "error_bar", "determined"} <= set(fit.table())
assert fit.table().set_index("term").determined.to_dict() == {t: t != "ZI" for t in drive}
assert {"figure", "value", "error_bar"} <= set(fit.table("noise"))
points = fit.table("points")
assert {"observable", "prepare", "time", "shots", "measured", "fitted", "residual"} <= set(points)
assert len(points) == 60 and points.residual.abs().max() < 6
assert {"observable", "prepare", "time", "fitted"} <= fit.curves.keys()
assert cirq.read_json(json_text=cirq.to_json(fit)) == fit
fit.plot()
fit.plot_terms()

poor = ht.fit_counts(counts, ht.SupportedOn(["IX", "ZX"]), guess={"IX": -1, "ZX": 1})
assert any("IY" in warning for warning in poor.warnings)

Path("support.txt").write_text("IX 1\nIY 1\nZX 1\n")
line = "fit drive.csv --supported-on support.txt --guess support.txt --output fitted.csv --json"
run = CliRunner().invoke(main, line.split())
assert abs(cirq.read_json(json_text=run.stdout).terms["ZX"] - 1.3) < 0.1
assert len(ht.read_hamiltonian("fitted.csv")) == 3
