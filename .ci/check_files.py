"""Reads each Hamiltonian in a folder, and compares it with that folder's expected.tsv."""

import csv
import math
import re
import sys
from pathlib import Path

import cirq_hamtest as ht


def fault(path: Path, expected: dict[str, str]) -> str:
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


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with open(folder / "expected.tsv") as table:
        faults = {
            row["file"]: fault(folder / row["file"], row)
            for row in csv.DictReader(table, delimiter="\t")
        }
    for name, message in faults.items():
        print(f"{name}: {message or 'as expected'}")
    sys.exit(any(faults.values()) or not faults)
