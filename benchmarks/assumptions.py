"""Each protocol on boxes that violate an assumption.

`python -m benchmarks.assumptions Match "Bell, close"` runs just those columns. With `--keep FOLDER`
it stores each cell's outcomes there, and runs only the seeds that it does not find.
"""

import argparse
import collections
import json
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

import cirq_hamtest as ht
from benchmarks._narrow import NarrowSampler
from benchmarks.common import header, row
from tests import faults

TITLES = {
    "kept": "No fault",
    "ramps": "Ramps of {:g} / L",
    "bound": "Bound too small by {:.3g}",
    "decay": "Depolarising at {:g} L",
    "detuning": "Z of ±{:g} L",
}
FAULTS = {
    "kept": [0],
    "ramps": [0.03, 0.15],
    "bound": [1.5, 2 * np.pi, 30],
    "decay": [0.01, 0.03, 0.3],
    "detuning": [0.03, 0.1, 0.3],
}
# From far below what any column can see, through the gaps between those strengths.
LADDER = {
    "ramps": [0.001, 0.002, 0.005, 0.015, 0.06],
    "decay": [0.001, 0.002, 0.005, 0.02, 0.06],
    "detuning": [0.001, 0.01, 0.06, 0.2],
}
TRIALS = faults.TRIALS | {
    "Lattice": faults.Trial(
        faults.LOCAL,
        lambda box, _: ht.LatticeTester(box, faults.ALLOWED, epsilon=0.05),
        "close",
        {"local_bound": 1},
    )
}


@attrs.frozen
class Runs:
    """So many seeds for each cell, and the folder that keeps their outcomes, if there is one."""

    seeds: int = 100
    folder: Path | None = None

    def tally(self, name: str, kind: str, strength: float) -> collections.Counter:
        path = self.folder / f"{name} {kind} {strength:g}.json" if self.folder else None
        outcomes = json.loads(path.read_text()) if path and path.exists() else []
        if missing := range(len(outcomes), self.seeds):
            outcomes += TRIALS[name].outcomes(kind, strength, missing, NarrowSampler())
            if path:
                path.write_text(json.dumps(outcomes))
        return collections.Counter(outcomes[: self.seeds])


def cell(counts: collections.Counter) -> str:
    warned = counts["warned"] + counts["unnamed"] + counts["misnamed"]
    text = f"{counts['right']} / {warned} / {counts['wrong']}"
    marks = [
        f"{counts[key]}{mark}" for key, mark in [("unnamed", "?"), ("misnamed", "!")] if counts[key]
    ]
    return f"{text} ({', '.join(marks)})" if marks else text


def table(names: Sequence[str], runs: Runs) -> None:
    header("Box", *names)
    for kind, title in TITLES.items():
        for strength in sorted([*FAULTS[kind], *LADDER.get(kind, ())]):
            row(title.format(strength), *(cell(runs.tally(name, kind, strength)) for name in names))


def main(names: Sequence[str] = tuple(TRIALS), runs: Runs | None = None) -> None:
    testers = [name for name in names if TRIALS[name].verdict]
    learners = [name for name in names if not TRIALS[name].verdict]
    for group in filter(None, [testers, learners]):
        table(group, runs or Runs())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("columns", nargs="*", help=f"Any of: {'; '.join(TRIALS)}.")
    parser.add_argument("--seeds", type=int, default=Runs().seeds, help="The runs of each cell.")
    parser.add_argument("--keep", type=Path, help="A folder for the finished cells.")
    arguments = parser.parse_args()
    if unknown := set(arguments.columns) - set(TRIALS):
        parser.error(f"Unknown columns: {'; '.join(unknown)}. Choose from {'; '.join(TRIALS)}.")
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    main(arguments.columns or tuple(TRIALS), Runs(arguments.seeds, arguments.keep))
