"""Every kind of fit, against the last release in one run: processor seconds, and the answers.

`python -m benchmarks.release Chain Quench` runs the cases whose names hold one of those words. The
release comes from this repository's history, and the real counts from the folder $LAB_COUNTS.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks import _release_cases
from benchmarks.common import ROOT, header, row

RELEASE = "a7549f3"
# The two take turns, and the quickest run of each counts: other work only ever adds time.
REPEATS, QUICK_REPEATS, QUICK_SECONDS = 2, 4, 5


def measured(source: Path, name: str) -> dict:
    """In a fresh process, with the package and the tests' simulators of that source."""
    environment = {**os.environ, "PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", _release_cases.__file__, name]
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def compare(released: Path, name: str) -> None:
    olds, news = [], []
    while not olds or len(olds) < (
        REPEATS if olds[0]["seconds"] > QUICK_SECONDS else QUICK_REPEATS
    ):
        olds.append(measured(released, name))
        news.append(measured(ROOT, name))
    cells = []
    for figure in "seconds", "own":
        old, new = (min(run[figure] for run in runs) for runs in (olds, news))
        cells += [old, new, f"{new / old:.2f}"]
    old_terms, new_terms = olds[0]["terms"], news[0]["terms"]
    shift = max(abs(new_terms[x][0] - value) / bar for x, (value, bar) in old_terms.items())
    row(name, *cells, f"{news[0]['shots'] / olds[0]['shots']:.2f}", f"{shift:.2f}")


def main(*words: str) -> None:
    names = [name for name in _release_cases.CASES if any(w in name for w in words or [""])]
    if "LAB_COUNTS" not in os.environ:
        print("\nSkipped the real counts: set LAB_COUNTS to a folder that has them.")
        names = [name for name in names if "IBM" not in name]
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    header(
        *("Case", "Whole run, then", "Now", "Ratio", "Protocol alone, then", "Now", "Ratio"),
        *("Shots, ratio", "Largest shift / error bar"),
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for name in names:
            compare(Path(folder), name)


if __name__ == "__main__":
    main(*sys.argv[1:])
