"""The analysis of a table of counts as the result that the user gets."""

import functools
from collections.abc import Callable, Sequence

import attrs
import cirq
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._dataset import Kind
from cirq_hamtest.learners.fit_counts import _signals
from cirq_hamtest.learners.scans import _noise
from cirq_hamtest.learners.scans._messages import Messages
from cirq_hamtest.learners.scans._presentation import Presentation
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.paulis._labels import to_codes, to_labels
from cirq_hamtest.paulis._terms import pauli_matrices
from cirq_hamtest.results._counts_fit import CountsFit

# At time 0, a contrast below the first is that of no readout that the model allows. A rotation or
# an offset may make a good fit of one down to the second.
_LEAST_CONTRAST, _INVERTED = 0.2, -0.3
# In standard errors of a mean outcome.
_CLEAR = 4
# More qubits have too many energies to list.
_ENERGY_QUBITS = 3
# A derived figure is news if its error bar is below this share of the longest of the terms'.
_CLEARLY_BETTER = 0.1


@attrs.frozen(eq=False, slots=False)
class CountsPresentation(Presentation):
    @property
    def noun(self) -> str:
        return "term"

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.analysis.determined.labels)
        return np.zeros(size), np.full(size, 1 / self.time_unit)

    @functools.cached_property
    def _points(self) -> pd.DataFrame:
        return _signals.points(self.analysis)

    def row(self, index: int) -> str:
        settings = self.analysis.problem.table.settings.select(np.array([index]))
        (state,), (axes,) = settings.state_labels(), to_labels(settings.axes)
        return f"({settings.times[0] * self.time_unit:.6g}, {state}, {axes})"

    def grid_note(self, step: float) -> str:
        step *= self.time_unit
        return (
            f"The times lie on a grid of {step:.4g}, so energies that differ by multiples of "
            f"{2 * np.pi / step:.4g} are aliases. Much faster ones are not listed."
        )

    def contradiction(self) -> str:
        """At time 0, a qubit that is read along its own axis should show the sign that it got."""
        least = _LEAST_CONTRAST if self.analysis.fitted.goodness.is_poor else _INVERTED
        points = self._points[self._points.time == 0]
        errors = points.error if "error" in points else points.shots**-0.5
        for point, error in zip(points.itertuples(), errors, strict=True):
            axis = point.observable.strip("I")
            qubit = point.observable.index(axis)
            prepared, sign = point.prepare[2 * qubit : 2 * qubit + 2]
            agreement = point.measured if sign == "+" else -point.measured
            if axis == prepared and agreement + _CLEAR * error < least:
                return (
                    f"At time 0, {point.observable} in the state {point.prepare} has the mean "
                    f"{point.measured:.2f}, which no evolution can explain."
                )
        return ""

    def result(self, qubits: Sequence[cirq.Qid]) -> CountsFit:
        analysis, messages, noise = self.analysis, Messages(self), _noise.noise(self)
        values, every = self.figures(analysis.fitted), analysis.determined.labels
        labels = [label for label in every if label in values]
        notes = list(messages.notes())
        if OFFSET not in analysis.fitted.values:
            notes.append("A single time cannot show a time offset, so the fit takes it to be 0.")
        return CountsFit(
            qubits=qubits,
            labels=labels,
            coefficients=[values[label] for label in labels],
            error_bars=[self.error_bars[label] for label in labels],
            delta=self.delta,
            undetermined=[label for label in every if label not in labels],
            combinations=self.combinations(),
            derived={} if analysis.fitted.goodness.is_poor else self._derived(),
            alternatives=self.alternatives(),
            noise=noise,
            diagnostics={**self.diagnostics(), **_noise.means(noise)},
            warnings=messages.warnings(),
            notes=notes,
            points=self._stored(self._points),
            curves=self._stored(_signals.curves(analysis, self._points)),
            cost=self._cost(),
        )

    def _derived(self) -> dict[str, tuple[float, float]]:
        labels = self.analysis.determined.labels
        functions: dict[str, Callable[[np.ndarray], float]] = {
            "|H|": lambda x: float(np.linalg.norm(x))
        }
        size = len(labels[0])
        if size <= _ENERGY_QUBITS:
            paulis = pauli_matrices(to_codes(labels, size))
            for level in range(1, 2**size):
                name = (
                    f"E{level} - E{level - 1}" if size > 1 else "the angle of rotation in unit time"
                )
                functions[name] = functools.partial(_gap, paulis, level)
        longest = max(self.error_bars.get(label, np.inf) for label in labels)
        region = self.region()
        estimates = {name: region.estimate(each) for name, each in functions.items()}
        return {
            name: (value, error_bar)
            for name, (value, error_bar) in estimates.items()
            if error_bar < _CLEARLY_BETTER * min(longest, value)
        }

    def _stored(self, frame: pd.DataFrame) -> dict[str, list[float | str]]:
        """In the user's unit of time, and without digits that no picture shows."""
        times = [_checks.significant(time * self.time_unit, 10) for time in frame.time]
        return frame.round({"measured": 6, "fitted": 6}).assign(time=times).to_dict("list")

    def _cost(self) -> Cost:
        table = self.analysis.problem.table
        times = np.array(
            [_checks.significant(t * self.time_unit, 10) for t in table.settings.times]
        )
        shots = table.row_shots.round() * (table.kind is Kind.COUNTS)
        return Cost(
            shots=int(shots.sum()),
            circuits=len(table),
            queries=int(shots[times > 0].sum()),
            total_time=float(shots @ times),
            min_time=float(times[times > 0].min()),
            qubits=table.settings.num_qubits,
        )


def _gap(paulis: np.ndarray, level: int, terms: np.ndarray) -> float:
    return float(np.diff(np.linalg.eigvalsh(np.tensordot(terms, paulis, 1)))[level - 1])
