"""Writes counts.csv: a simulated cross-resonance scan, as a laboratory's software would save it.

The first qubit starts in 0 or 1, and only the second is read. Times are in microseconds.
"""

import itertools
from pathlib import Path

import cirq
import numpy as np
import pandas as pd

import cirq_hamtest as ht

TERMS = {"IX": -3.0, "IY": 0.4, "ZI": 9.0, "ZX": 5.0, "ZZ": 0.3}
TURNS = {"X": cirq.Y**-0.5, "Y": cirq.X**0.5, "Z": cirq.I}

control, target = cirq.LineQubit.range(2)
sampler, rows = ht.QsimSampler(seed=1, readout_error=0.02), []
for time, state, basis in itertools.product(np.linspace(0, 0.75, 16), (0, 1), TURNS):
    circuit = cirq.Circuit(
        cirq.X(control) ** state,
        ht.EvolutionGate(TERMS, time).on(control, target),
        TURNS[basis](target),
        cirq.measure(target, key="m"),
    )
    for outcome, count in sampler.run(circuit, repetitions=1_000).histogram(key="m").items():
        rows.append((round(time, 2), f"{state}0", f"I{basis}", str(outcome), count))
table = pd.DataFrame(rows, columns=["time", "prepare", "measure", "outcome", "count"])
ht.write_counts(table, Path(__file__).with_name("counts.csv"))
