"""The commands test, learn and analyze."""

from pathlib import Path

import cirq
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main


def hamtest(line, status=0):
    run = CliRunner().invoke(main, line.split())
    assert run.exit_code == status, run.output
    return run.stdout


def result_of(line):
    return cirq.read_json(json_text=hamtest(f"{line} --json"))


Path("h.txt").write_text("XY 0.5\nZI -0.3\n")
assert "version" in hamtest("--version")
assert "shots" in hamtest("test h.txt --local 1 --epsilon 0.2 --plan")
tested = result_of("test h.txt --local 1 --sparse 2 --epsilon 0.2 --seed 1 --journal run.jsonl")
assert [finding.verdict for finding in tested.findings] == ["far", "close"]
assert result_of("analyze run.jsonl --local 2 --plot distances.png").verdict == "close"
assert Path("distances.png").stat().st_size > 0

hamtest("learn h.txt --epsilon 0.02 --max-terms 2 --seed 1 --output learned.csv --no-progress")
learned = ht.read_hamiltonian("learned.csv")
assert abs((learned - ht.read_hamiltonian("h.txt")).matrix()).max() < 0.08
matched = result_of("test h.txt --match learned.csv --epsilon 0.3 --tolerance 0.08 --seed 1")
assert matched.verdict == "close"

flags = "--method quench --local 2 --readout-error 0.02 --qubit-order right --max-time 6"
quench = result_of(f"learn h.txt --epsilon 0.02 --seed 1 {flags}")
assert abs(quench.terms["YX"] - 0.5) < 0.04

hamtest("test h.txt --local 1 --epsilon -1", status=2)
hamtest("test absent.txt --local 1 --epsilon 0.2", status=2)
