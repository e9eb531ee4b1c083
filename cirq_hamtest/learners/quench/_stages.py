"""The circuits of each time of a quench, and the shots that they get."""

from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.models._parameters import TERMS

# For each new circuit: enough that the fit follows H to twice the time.
START_SHOTS = 200
# Shots are given out in portions of this share of all so far, so a target is overshot by no more.
_PORTION = 0.12
# This norm of the errors is near their maximum, but also rewards gains on the runners-up.
_NORM_ORDER = 12


@attrs.define
class QuenchStages:
    """The circuits of each time so far, with their counts."""

    limit: int
    circuits: list[Sequence[cirq.Circuit]] = attrs.Factory(list)
    tables: list[CountsTable] = attrs.Factory(list)

    @property
    def table(self) -> CountsTable:
        return CountsTable.joined(self.tables)

    @property
    def shots(self) -> np.ndarray:
        """Of a circuit at each time, on average."""
        return np.array([table.shots / len(table) for table in self.tables])

    @property
    def shots_left(self) -> int:
        """For each circuit of one time."""
        return (self.limit - sum(table.shots for table in self.tables)) // len(self.tables[0])

    def add(self, settings: Settings, circuits: Sequence[cirq.Circuit]) -> Rounds[None]:
        counts = yield [Job(circuit, START_SHOTS) for circuit in circuits]
        self.circuits.append(circuits)
        self.tables.append(CountsTable(settings, tuple(counts)))

    def top_up(self, shots: np.ndarray) -> Rounds[None]:
        """Adds so many shots to each circuit of each time."""
        chosen = np.flatnonzero(shots)
        jobs = [Job(circuit, int(shots[i])) for i in chosen for circuit in self.circuits[i]]
        counts = iter((yield jobs))
        for i in chosen:
            self.tables[i] = self.tables[i].with_more([next(counts) for _ in self.circuits[i]])


def allocated(fitted: Fit, shots: np.ndarray, target: float, most: float) -> np.ndarray:
    """Shots to add to each time's, up to `most` in all, so that the terms' errors reach `target`.

    Greedy: each portion goes where it shrinks the largest errors most.
    """
    terms = fitted.parameters.indices(TERMS)

    def errors(added: np.ndarray) -> np.ndarray:
        return fitted.forecast(1 + added / shots)[terms]

    added = np.zeros(len(shots))
    while added.sum() < most and errors(added).max() > target:
        portion = min(_PORTION * (shots + added).sum(), most - added.sum() + 1e-9)
        options = added + portion * np.eye(len(shots))
        added = min(options, key=lambda option: np.linalg.norm(errors(option), _NORM_ORDER))
    return added
