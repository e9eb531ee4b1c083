"""Today's Hamiltonian reader beside those of the releases, on generated files with known terms.

It takes the releases from git history, so it needs a full clone. Run as a module of its own, it
takes the number of files and the first seed, and lists each file that today's reader has lost.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import ROOT, header, row
from tests.files.samples import Sample, sample

RELEASES = ["f71c6e4", "a7549f3"]

# Runs in the folder of one version of the package, and so imports that one.
READER = """
import json, pathlib, sys, warnings
import cirq_hamtest as ht

assert pathlib.Path(ht.__file__).is_relative_to(pathlib.Path.cwd())
path = pathlib.Path(sys.argv[1])
for text in json.load(sys.stdin):
    path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            total = ht.read_hamiltonian(path)
        except ValueError as error:
            print(json.dumps([None, str(error)]))
            continue
    terms = {"".join(str(t.get(q, "I")) for q in total.qubits): t.coefficient.real for t in total}
    if [getattr(q, "x", None) for q in total.qubits] != list(range(len(total.qubits))):
        terms["qubits"] = str(total.qubits)
    print(json.dumps([terms, " ".join(str(warning.message) for warning in caught)]))
"""


class Outcome(NamedTuple):
    """The terms that were read and the warnings, or None and the refusal."""

    terms: dict[str, float] | None
    message: str


def export(release: str, folder: Path) -> Path:
    command = ["git", "archive", release, "cirq_hamtest"]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / release, filter="data")
    return folder / release


def read_all(package: Path, samples: list[Sample], folder: Path) -> list[Outcome]:
    printed = subprocess.run(
        [sys.executable, "-c", READER, folder / "hamiltonian"],
        input=json.dumps([each.text for each in samples]),
        cwd=package,
        env=os.environ | {"PYTHONPATH": str(package)},
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout
    return [Outcome(*json.loads(line)) for line in printed.splitlines()]


def report(name: str, samples: list[Sample], then: list[Outcome], now: list[Outcome]) -> list[int]:
    """Prints a version's row, and returns the files that it read rightly and today's does not."""
    right = [i for i, each in enumerate(samples) if then[i].terms == each.terms]
    refused = sum(outcome.terms is None for outcome in then)
    wrong = [
        outcome
        for outcome, each in zip(then, samples, strict=True)
        if outcome.terms not in (None, each.terms)
    ]
    silent = sum(not outcome.message for outcome in wrong)
    lost = [i for i in right if now[i].terms != samples[i].terms]
    lost_to_refusal = sum(now[i].terms is None for i in lost)
    row(name, len(right), refused, len(wrong), silent, lost_to_refusal, len(lost) - lost_to_refusal)
    return lost


def main(num_files: int = 30_000, first_seed: int = 0) -> None:
    samples = [sample(first_seed + i) for i in range(num_files)]
    print(f"\n{num_files:,} files. The last two columns count those that the version read rightly.")
    header("Version", "Right", "Refused", "Wrong", "Silently", "Refused today", "Wrong today")
    lost: set[int] = set()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        today = read_all(ROOT, samples, folder)
        for release in RELEASES:
            released = read_all(export(release, folder), samples, folder)
            lost.update(report(release, samples, released, today))
    report("Today", samples, today, today)
    print()
    for i in sorted(lost):
        print(f"- Seed {first_seed + i}, {samples[i].text[:60]!r}: {today[i].message}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
