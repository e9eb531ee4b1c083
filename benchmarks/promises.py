"""Each protocol on boxes that break their promise."""

import collections

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, row
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.samplers._base import Delivery, Request
from tests import faults

SEEDS = range(100)
FAULTS = [
    ("kept", "Promise kept", [0]),
    ("ramps", "Ramps of {:g} / L", [0.03, 0.15]),
    ("bound", "Bound too small by {:.3g}", [1.5, 2 * np.pi, 30]),
    ("decay", "Depolarising at {:g} L", [0.01, 0.03, 0.3]),
    ("wander", "Z of ±{:g} L", [0.03, 0.1, 0.3]),
]


class Remembering(ht.QsimSampler):
    """Simulates each distinct circuit once, as most come up again with every seed."""

    def __init__(self) -> None:
        super().__init__()
        self._seen = {}

    def deliver(self, requests):
        for index, request in enumerate(requests):
            key = tuple(request.circuit.all_operations())
            if key not in self._seen:
                (exact,) = super().deliver([Request(request.circuit, 10**15, 0)])
                self._seen[key] = exact.counts
            exact, rng = self._seen[key], np.random.default_rng(request.seed)
            drawn = rng.multinomial(request.shots, exact.frequencies / exact.shots)
            counts = Counts(exact.width, exact.keys[drawn > 0], drawn[drawn > 0])
            yield Delivery(index, counts, "QsimSampler")


def cell(outcomes: list[str]) -> str:
    tally = collections.Counter(outcomes)
    text = f"{tally['right']} / {tally['doubt'] + tally['misnamed']} / {tally['wrong']}"
    return f"{text} ({tally['misnamed']})" if tally["misnamed"] else text


def table(names: list[str]) -> None:
    header("Box", *names)
    for kind, title, strengths in FAULTS:
        for strength in strengths:
            trials = (faults.TRIALS[name] for name in names)
            outcomes = (t.outcomes(kind, strength, SEEDS, Remembering()) for t in trials)
            row(title.format(strength), *map(cell, outcomes))


def main() -> None:
    table([name for name, trial in faults.TRIALS.items() if trial.verdict])
    table([name for name, trial in faults.TRIALS.items() if not trial.verdict])
