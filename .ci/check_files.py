"""Reads each Hamiltonian in a folder, and compares it with what that folder expects.

An expected.tsv gives each file's size and norm. An expected.json gives its terms, with qubit 0
leftmost, or "refuse: " and the reason.
"""

import csv
import json
import math
import re
import sys
from pathlib import Path

import cirq_hamtest as ht


def summary_fault(path: Path, expected: dict[str, str]) -> str:
    try:
        hamiltonian = ht.read_hamiltonian(path)
    except ValueError as error:
        by_name = re.search(r"the term [IXYZ]+ .*not Hermitian", str(error))
        return "" if expected["hermitian"] == "no" and by_name else str(error)
    if expected["hermitian"] == "no":
        return "it should have been refused"
    found = {
        "qubits": len(hamiltonian.qubits),
        "terms": len(hamiltonian),
        "max_weight": max(len(term.qubits) for term in hamiltonian),
        "l2": math.hypot(*(abs(term.coefficient) for term in hamiltonian if term.qubits)),
    }
    wrong = [k for k, v in found.items() if not math.isclose(v, float(expected[k]), rel_tol=1e-5)]
    return ", ".join(f"{key} is {found[key]}, not {expected[key]}" for key in wrong)


def terms_fault(path: Path, expected: dict[str, float] | str) -> str:
    try:
        hamiltonian = ht.read_hamiltonian(path)
    except ValueError as error:
        return refusal_fault(str(error), expected) if isinstance(expected, str) else str(error)
    qubits = hamiltonian.qubits
    found = {
        "".join(str(term.get(qubit, "I")) for qubit in qubits): term.coefficient.real
        for term in hamiltonian
    }
    return "" if found == expected else f"it reads as {found}, but should give: {expected}"


def refusal_fault(message: str, reason: str) -> str:
    """The message must name a line, and what the reason names of lines, columns and units."""
    needed = re.findall(
        r"line \d+\b|(?<=the column )\w+|different units|second Hamiltonian", reason
    )
    missing = [words for words in ["line ", *needed] if words not in message]
    return f"{message} (this does not say {missing[0]!r})" if missing else ""


def faults_in(folder: Path) -> dict[str, str]:
    if (folder / "expected.json").exists():
        expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
        return {name: terms_fault(folder / name, terms) for name, terms in expected.items()}
    with open(folder / "expected.tsv") as table:
        rows = csv.DictReader(table, delimiter="\t")
        return {row["file"]: summary_fault(folder / row["file"], row) for row in rows}


if __name__ == "__main__":
    faults = faults_in(Path(sys.argv[1]))
    for name, message in faults.items():
        print(f"{name}: {message or 'as expected'}")
    sys.exit(any(faults.values()) or not faults)
