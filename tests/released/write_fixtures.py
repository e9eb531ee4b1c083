"""Records what a commit offers and stores, in a folder of tests/released named after it.

python tests/released/write_fixtures.py COMMIT

It writes only the records that the folder lacks. It then runs each script in the folder's
programs/ on that commit, so run it again after adding one.
"""

import contextlib
import gzip
import json
import os
import runpy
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
    import cirq_hamtest as ht

    if not Path(ht.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"Imported {ht.__file__}, which is not the commit's package.")
    record_surface(folder)
    record_runs(folder)
    if hasattr(ht, "fit_counts"):
        record_fit(folder)
    for program in sorted(folder.glob("programs/*.py")):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            runpy.run_path(str(program), run_name="__main__")
        print(f"{program.name} runs on {folder.name}")


def record_surface(folder):
    import surface

    for name, listing in [("library", surface.library()), ("flags", surface.flags())]:
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listing.items())
        write_new(folder / f"{name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def record_runs(folder):
    import cases
    import cirq

    import cirq_hamtest as ht

    protocols = cases.PROTOCOLS if hasattr(ht, "LayerLearner") else cases.FIRST_PROTOCOLS
    for name, build in protocols.items():
        if (folder / f"{name}.jsonl.gz").exists():
            continue
        journal = Path(f"{name}.jsonl")
        result = build().run(cases.sampler(name), seed=cases.SEED, journal=journal)
        write_new(folder / f"{name}.json.gz", cirq.to_json(result))
        # A journal only grows, so its first lines are what an interrupted run leaves.
        write_new(folder / f"{name}.jsonl.gz", journal.read_text())


def record_fit(folder):
    import cases
    import cirq

    import cirq_hamtest as ht

    table = folder / "counts.csv"
    if not table.exists():
        ht.write_counts(cases.drive_counts(), table)
    write_new(folder / "counts-fit.json.gz", cirq.to_json(cases.fit(ht.read_counts(table))))


def write_new(path, text):
    if path.exists():
        return
    content = text.encode()
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--record", folder]:
            record(Path(folder))
        case [commit]:
            write_from(commit)
        case _:
            sys.exit(__doc__)
