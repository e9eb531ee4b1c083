"""Each protocol on boxes that violate an assumption."""

import collections

import numpy as np

from benchmarks.common import Remembering, header, row
from tests import faults

SEEDS = range(100)
FAULTS = [
    ("kept", "No fault", [0]),
    ("ramps", "Ramps of {:g} / L", [0.03, 0.15]),
    ("bound", "Bound too small by {:.3g}", [1.5, 2 * np.pi, 30]),
    ("decay", "Depolarising at {:g} L", [0.01, 0.03, 0.3]),
    ("detuning", "Z of ±{:g} L", [0.03, 0.1, 0.3]),
]


def cell(outcomes: list[str]) -> str:
    tally = collections.Counter(outcomes)
    text = f"{tally['right']} / {tally['warned'] + tally['misnamed']} / {tally['wrong']}"
    return f"{text} ({tally['misnamed']})" if tally["misnamed"] else text


def table(names: list[str]) -> None:
    header("Box", *names)
    for kind, title, strengths in FAULTS:
        for strength in strengths:
            trials = (faults.TRIALS[name] for name in names)
            outcomes = (t.outcomes(kind, strength, SEEDS, Remembering()) for t in trials)
            row(title.format(strength), *map(cell, outcomes))


def main() -> None:
    table([name for name, trial in faults.TRIALS.items() if trial.verdict])
    table([name for name, trial in faults.TRIALS.items() if not trial.verdict])
