"""The counts of product-state experiments."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest._json import as_tuple
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._labels import LETTERS, to_codes, to_numbers


@attrs.frozen(eq=False, kw_only=True)
class Settings:
    """A row for each circuit: a product state goes in, and a product measurement comes out.

    Attributes:
        times: The length of each evolution; 0 if there is none.
        inputs: For each qubit, the code of the Pauli whose eigenstate it starts in.
        minus: Whether that is the -1 eigenstate.
        axes: The code of the Pauli that each qubit is measured in; 0 if it is not read.
        controls: Further columns by name, which a model's schedule may read: a pulse's amplitude,
            say, or when the row was measured. Each has the shape (rows,), or (rows, qubits).
        own_lengths: The `lengths`, where they are not the times, as in a sequence of gates.
    """

    times: np.ndarray
    inputs: np.ndarray
    minus: np.ndarray
    axes: np.ndarray
    controls: Mapping[str, np.ndarray] = attrs.field(factory=dict)
    own_lengths: np.ndarray | None = None

    @property
    def lengths(self) -> np.ndarray:
        """How long the fitted terms act in each row, in all."""
        return self.times if self.own_lengths is None else self.own_lengths

    @classmethod
    def joined(cls, parts: Sequence["Settings"]) -> "Settings":
        return cls(
            times=np.concatenate([part.times for part in parts]),
            inputs=np.concatenate([part.inputs for part in parts]),
            minus=np.concatenate([part.minus for part in parts]),
            axes=np.concatenate([part.axes for part in parts]),
            controls={
                name: np.concatenate([part.controls[name] for part in parts])
                for name in parts[0].controls
            },
        )

    @classmethod
    def of_labels(
        cls, times: Sequence[float], prepare: Sequence[str], measure: Sequence[str]
    ) -> "Settings":
        """From states such as "Z+X-", and measurements such as "IY"."""
        size = len(measure[0])
        return cls(
            times=np.array(times, float),
            inputs=to_codes([state[::2] for state in prepare], size).astype(int),
            minus=np.array([[sign == "-" for sign in state[1::2]] for state in prepare], int),
            axes=to_codes(measure, size).astype(int),
        )

    def state_labels(self) -> list[str]:
        """Each row's state, such as "Z+X-"."""
        return [
            "".join(LETTERS[code] + "+-"[int(sign)] for code, sign in zip(*row, strict=True))
            for row in zip(self.inputs, self.minus, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.times)

    @property
    def num_qubits(self) -> int:
        return self.axes.shape[1]

    def select(self, rows: np.ndarray) -> "Settings":
        return self._mapped(lambda column: column[rows])

    def of_qubits(self, qubits: Sequence[int]) -> "Settings":
        """The same rows, for these qubits alone."""
        return self._mapped(lambda column: column[:, list(qubits)] if column.ndim > 1 else column)

    def _mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "Settings":
        return Settings(
            times=function(self.times),
            inputs=function(self.inputs),
            minus=function(self.minus),
            axes=function(self.axes),
            controls={name: function(column) for name, column in self.controls.items()},
            own_lengths=None if self.own_lengths is None else function(self.own_lengths),
        )


@attrs.frozen(eq=False, slots=False)
class Marginal:
    """Some rows of a table, as some of its qubits saw them.

    Attributes:
        rows: Their indices in the table.
        qubits: The indices of the qubits, in the order of an outcome's bits.
        settings: Those rows' settings, for all qubits.
        counts: The shots by row and outcome; or with `weights`, the measured values.
        weights: For values with normal noise, one over each one's variance; 0 if it is not given.
    """

    rows: np.ndarray
    qubits: tuple[int, ...]
    settings: Settings
    counts: np.ndarray
    weights: np.ndarray | None = None

    @functools.cached_property
    def shots(self) -> np.ndarray:
        """A column with each row's shots."""
        return self.counts.sum(axis=1, keepdims=True)


@attrs.frozen(eq=False, slots=False)
class CountsTable:
    """Settings with their counts. An outcome has a bit for each qubit that was read."""

    settings: Settings
    counts: tuple[Counts, ...] = attrs.field(converter=as_tuple)

    @classmethod
    def joined(cls, parts: Iterable["CountsTable"]) -> "CountsTable":
        tables = list(parts)
        settings = Settings.joined([table.settings for table in tables])
        return cls(settings, tuple(row for table in tables for row in table.counts))

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def shots(self) -> int:
        return sum(row.shots for row in self.counts)

    @functools.cached_property
    def row_shots(self) -> np.ndarray:
        return np.array([row.shots for row in self.counts], float)

    @functools.cached_property
    def site_means(self) -> np.ndarray:
        """The mean outcome, +1 or -1, by row and qubit. Every row must have read every qubit."""
        ones = [row.frequencies.astype(float) @ row.bits / row.shots for row in self.counts]
        return 1 - 2 * np.array(ones)

    def select(self, rows: np.ndarray) -> "CountsTable":
        """The rows with these indices."""
        return CountsTable(self.settings.select(rows), tuple(self.counts[row] for row in rows))

    def with_more(self, counts: Sequence[Counts]) -> "CountsTable":
        """Adds shots to each row."""
        totals = map(Counts.total, zip(self.counts, counts, strict=True))
        return CountsTable(self.settings, tuple(totals))

    def marginals(self, rows: np.ndarray, groups: Sequence[Sequence[int]]) -> list[Marginal]:
        """These rows' counts on each group of qubits. Each row must have read them all."""
        settings = self.settings.select(rows)
        counts = [np.zeros((len(rows), 2 ** len(group))) for group in groups]
        for place, row in enumerate(rows):
            histogram = self.counts[row]
            bits = histogram.bits
            column = np.cumsum(settings.axes[place] > 0) - 1
            for group, tally in zip(groups, counts, strict=True):
                outcomes = to_numbers(bits[:, column[list(group)]])
                tally[place] = np.bincount(outcomes, histogram.frequencies, tally.shape[1])
        pairs = zip(groups, counts, strict=True)
        return [Marginal(rows, tuple(group), settings, tally) for group, tally in pairs]
