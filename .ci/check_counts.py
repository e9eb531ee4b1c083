"""Fits each table of real counts in a folder, and compares it with the published figures."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import cirq_hamtest as ht
from benchmarks.counts import REAL, deviation, fitted


def fault(path: Path) -> str:
    support, expected, tolerance = REAL[path.name]
    fit = fitted(ht.read_counts(path), support)
    unseen = ("ZI",) if "ZI" in support else ()
    if fit.undetermined != unseen:
        return f"{fit.undetermined} are undetermined, not {unseen}"
    if deviation(fit, expected) > tolerance:
        return f"a term is off by {deviation(fit, expected):.3g}, more than {tolerance}"
    return " ".join(fit.warnings)


if __name__ == "__main__":
    faults = {name: fault(Path(sys.argv[1]) / name) for name in REAL}
    for name, message in faults.items():
        print(f"{name}: {message or 'as expected'}")
    sys.exit(any(faults.values()))
