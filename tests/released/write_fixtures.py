"""Records what a commit offers and stores, in a folder of tests/released named after it.

python tests/released/write_fixtures.py COMMIT
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def git(*arguments):
    return subprocess.run(
        ["git", *arguments], cwd=HERE.parents[1], check=True, stdout=subprocess.PIPE
    ).stdout


def write_from(commit):
    """Runs `record` in a process that imports the package as it was at that commit."""
    folder = HERE / git("rev-parse", "--short=7", commit).decode().strip()
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        archive = git("archive", commit, "cirq_hamtest")
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        command = [sys.executable, __file__, "--record", str(folder)]
        subprocess.run(command, cwd=scratch, env=os.environ | {"PYTHONPATH": scratch}, check=True)


def record(folder):
    import cases
    import cirq
    import surface

    import cirq_hamtest as ht

    if not Path(ht.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"Imported {ht.__file__}, which is not the commit's package.")
    for name, listing in [("library", surface.library()), ("flags", surface.flags())]:
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listing.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, build in cases.PROTOCOLS.items():
        journal = Path(f"{name}.jsonl")
        result = build().run(cases.sampler(name), seed=cases.SEED, journal=journal)
        # A journal only grows, so its first lines are what an interrupted run leaves.
        stored = {journal.name: journal.read_text(), f"{name}.json": cirq.to_json(result)}
        for file, text in stored.items():
            (folder / f"{file}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--record", folder]:
            record(Path(folder))
        case [commit]:
            write_from(commit)
        case _:
            sys.exit(__doc__)
