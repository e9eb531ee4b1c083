"""Fits each real table and sweep in a folder, and compares it with the published figures."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import cirq_hamtest as ht
from benchmarks import sweeps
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


def sweep_fault(path: Path) -> str:
    circuit, expected = sweeps.REAL[path.name]
    fit = sweeps.quietly(ht.fit_parameters, circuit(), path)
    for name, (reference, tolerance) in expected.items():
        value, _ = sweeps.figure(fit, name)
        if abs(value - reference) > tolerance:
            return f"{name} is {value:.6g}, not within {tolerance:.2g} of {reference}"
    return ""


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    faults = {name: fault(folder / name) for name in REAL}
    faults |= {name: sweep_fault(folder / name) for name in sweeps.REAL if (folder / name).exists()}
    for name, message in faults.items():
        print(f"{name}: {message or 'as expected'}")
    sys.exit(any(faults.values()))
