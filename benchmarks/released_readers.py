"""Today's Hamiltonian reader beside those of the releases, on generated files with known terms.

It takes the releases from git history, so it needs a full clone. Run as a module of its own, it
takes the number of files and the first seed. It lists each file that a release read rightly and
today's reader does not, unless the same text has two meanings and was read with the other.
"""

import collections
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
import cirq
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
    qubits = total.qubits
    if qubits and all(isinstance(qubit, cirq.LineQubit) for qubit in qubits):
        qubits = cirq.LineQubit.range(qubits[-1].x + 1)
    terms = {"".join(str(t.get(q, "I")) for q in qubits): t.coefficient.real for t in total}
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
    header("Version", "Right", "Refused", "Wrong", "Silently", "Refused today", "Differs today")
    lost: set[int] = set()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        today = read_all(ROOT, samples, folder)
        for release in RELEASES:
            released = read_all(export(release, folder), samples, folder)
            lost.update(report(release, samples, released, today))
    report("Today", samples, today, today)
    ambiguous = {i for i in lost if samples[i].ambiguity and today[i].terms is not None}
    print()
    for cause, count in collections.Counter(samples[i].ambiguity for i in ambiguous).most_common():
        print(f"- {count} have two meanings, as {cause}.")
    print(f"- {len(lost - ambiguous)} others are refused or read differently today.")
    for i in sorted(lost - ambiguous):
        print(f"- Seed {first_seed + i}, {samples[i].text[:200]!r}: {today[i]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
