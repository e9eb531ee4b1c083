"""Every protocol through every vendor's client, and a planted error through Qiskit."""

import re
import warnings

import cirq_hamtest as ht
from benchmarks.common import header, row
from tests.samplers.devices import qiskit_round_trip as trip
from tests.samplers.devices.vendors import table

# The tests use the seed 0.
SEED = 1


def protocols_by_vendors() -> None:
    header("Protocol", "epsilon", *table.VENDORS)
    for name, build in table.PROTOCOLS.items():
        cells = []
        for index, vendor in enumerate(table.VENDORS):
            is_right, answer, result = table.outcome(name, vendor, SEED + index)
            notes = [] if is_right else ["WRONG"]
            notes += ["warned"] if result.warnings else []
            cells.append(" ".join([answer, *notes]))
        row(re.sub(r"^\w+", r"`\g<0>`", name), build().epsilon, *cells)


def through_qiskit() -> None:
    header("Export", "Planted ZZ", "Learned ZZ", "Error bar", "Shots", "Warnings")
    exports = [
        ('`job.to_qasm("2.0")`', trip.exported("2.0")),
        ('`job.to_qasm("3.0")`', trip.exported("3.0")),
        ("`job.circuit.to_qasm()`", trip.exported_by_cirq),
    ]
    for index, (label, export) in enumerate(exports):
        backend = trip.simulator(trip.PLANTED / 2)
        result = trip.run(trip.cz_learner(0.003), backend, export, SEED + index)
        bar = result.error_bars[result.labels.index("ZZ")]
        learned = f"{result.terms['ZZ']:.4f}", f"{bar:.4f}"
        row(label, trip.PLANTED, *learned, result.cost.shots, len(result.warnings))


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.HamtestWarning)
        protocols_by_vendors()
        through_qiskit()
