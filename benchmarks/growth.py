"""Time and memory at ten times the terms, the shots and the circuits."""

import tempfile
from pathlib import Path

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, isolated, row

# Named here, so that importing them on first use is not timed.
from cirq_hamtest import BellTester, MubTester


def wide_box(terms: int) -> ht.HamiltonianBox:
    """Random terms on three neighbours in a chain of 100 qubits."""
    rng, found = np.random.default_rng(0), {}
    while len(found) < terms:
        label = "I" * rng.integers(98) + "".join(rng.choice(list("XYZ"), 3))
        found[label.ljust(100, "I")] = rng.normal()
    return ht.HamiltonianBox(found)


def bell(terms: int, relative_epsilon: float) -> ht.Cost:
    box = wide_box(terms)
    return (
        BellTester(box, ht.KLocal(3), epsilon=relative_epsilon * box.norm_bound, checks=False)
        .run(seed=0)
        .cost
    )


def mub(epsilon: float, journal: bool) -> ht.Cost:
    tester = MubTester(
        ht.HamiltonianBox({"XYZI": 0.6, "ZIIX": 0.8}), ht.KLocal(1), epsilon=epsilon, checks=False
    )
    with tempfile.TemporaryDirectory() as folder:
        return tester.run(seed=0, journal=Path(folder, "run") if journal else None).cost


def main() -> None:
    header("Test", "Shots", "Circuits", "Seconds", "Peak MB")
    for name, *call in [
        ("Bell, 100 qubits, 200 terms", bell, 200, 0.02),
        ("10 times the terms", bell, 2_000, 0.02),
        ("10 times the shots", bell, 200, 0.02 / 10**0.25),
        ("MUB, 4 qubits", mub, 0.2, False),
        ("10 times the circuits", mub, 0.2 / 10**0.5, False),
        ("The same with a journal", mub, 0.2 / 10**0.5, True),
    ]:
        cost, seconds, memory = isolated(*call)
        row(name, cost.shots, cost.circuits, seconds, memory)
