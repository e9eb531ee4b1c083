"""What the models of scans share: their view of a table, and the time offset."""

import abc
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Prediction
from cirq_hamtest.analysis.dynamics._nuisances import OFFSET
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.analysis.dynamics.dense._base import RATES, HamiltonianModel
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings

# Phases and exponents at the longest time. A scan may go on long after its signal has faded.
_TYPICAL_PHASE, _TYPICAL_DECAY, _MOST_DECAY = 2.0, 3.0, 30.0
# A marginal has so few rows that its derivatives have about this many entries.
_MOST_ENTRIES = 1_000_000


@attrs.frozen(eq=False)
class States:
    """The distinct pairs of preparation and time among some rows.

    Attributes:
        inputs: For each distinct preparation, as in `Settings`.
        minus: The same.
        preparations: The preparation of each state.
        times: The time of each state.
        of_rows: The state of each row.
    """

    inputs: np.ndarray
    minus: np.ndarray
    preparations: np.ndarray
    times: np.ndarray
    of_rows: np.ndarray

    @classmethod
    def of(cls, settings: Settings) -> "States":
        names = (2 * settings.inputs + settings.minus) @ 8 ** np.arange(settings.num_qubits)
        _, examples, prepared = np.unique(names, return_index=True, return_inverse=True)
        _, lengths = np.unique(settings.times, return_inverse=True)
        pairs = prepared * len(settings) + lengths
        _, first, of_rows = np.unique(pairs, return_index=True, return_inverse=True)
        inputs, minus = settings.inputs[examples], settings.minus[examples].astype(int)
        return cls(inputs, minus, prepared[first], settings.times[first], of_rows)


@attrs.frozen(eq=False, slots=False)
class Scan(Marginal):
    """Rows that read the same qubits, at any times."""

    states: States


# Takes a scan, how long each of its states acts, and whether derivatives are wanted.
Predictor = Callable[[Scan, np.ndarray, bool], Prediction]


class ScanModel(HamiltonianModel):
    """Predicts many times at once. Times should be in units of about the longest.

    Args:
        codes: The candidate terms.
        offset_reach: If not 0, a time offset of up to this size is fitted.
        offset_at_zero: Whether the offset also acts at time 0, as when a pulse's edges remain.
    """

    may_be_unseen = True

    def __init__(self, codes: np.ndarray, offset_reach: float = 0.0, offset_at_zero: bool = False):
        super().__init__(codes, offset_reach)
        self._offset_at_zero = offset_at_zero

    @abc.abstractmethod
    def _predictor(self, values: Values, longest: float) -> Predictor: ...

    @abc.abstractmethod
    def work(self, settings: Settings) -> float:
        """About the multiplications in one prediction with derivatives."""

    @abc.abstractmethod
    def _width(self, read: int) -> int:
        """The size of the largest vector that a row needs, if so many qubits are read."""

    def parameters(self, settings: Settings) -> Parameters:
        longest = settings.times.max() or 1

        def scaled(group: Group) -> Group:
            if group.name == TERMS:
                return attrs.evolve(group, spread=_TYPICAL_PHASE / longest)
            if group.name in RATES:
                high, spread = _MOST_DECAY / longest, _TYPICAL_DECAY / longest
                return attrs.evolve(group, high=high, spread=spread)
            return group

        return Parameters(tuple(map(scaled, super().parameters(settings).groups)))

    def marginals(self, table: CountsTable) -> list[Marginal]:
        return [scan for rows in self._batches(table.settings) for scan in self._scan(table, rows)]

    def _batches(self, settings: Settings) -> Iterator[np.ndarray]:
        """Rows that read the same qubits, with those of one state next to each other."""
        is_read = settings.axes > 0
        kinds = is_read @ 2 ** np.arange(self.num_qubits)
        order = np.argsort(States.of(settings).of_rows, kind="stable")
        for kind in np.unique(kinds):
            rows = order[kinds[order] == kind]
            members = len(self.labels) + 4 * self.num_qubits
            entries = len(rows) * members * self._width(int(kind).bit_count())
            yield from np.array_split(rows, min(len(rows), 1 + entries // _MOST_ENTRIES))

    def _scan(self, table: CountsTable, rows: np.ndarray) -> Iterator[Scan]:
        read = np.flatnonzero(table.settings.axes[rows[0]]).tolist()
        for each in table.marginals(rows, [read]):
            yield Scan(rows, each.qubits, each.settings, each.counts, States.of(each.settings))

    def predict(
        self, values: Values, marginals: Sequence[Marginal], derivatives: bool
    ) -> Iterator[Prediction]:
        longest = max(marginal.settings.times.max() for marginal in marginals)
        predictor = self._predictor(values, longest)
        for scan in marginals:
            assert isinstance(scan, Scan)
            times, is_shifted = self._acting_times(scan.states.times, values)
            prediction = predictor(scan, times, derivatives)
            if derivatives and OFFSET in values:
                per_time = np.where(is_shifted, 1 / np.where(times > 0, times, 1), 0)
                by_offset = _speed(prediction, values) * per_time[scan.states.of_rows, None]
                slopes = {**prediction.derivatives, OFFSET: by_offset[..., None]}
                prediction = attrs.evolve(prediction, derivatives=slopes)
            yield prediction

    def _acting_times(self, times: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """How long each evolution acts, and whether that follows the offset."""
        shifted = times + (values[OFFSET][0] if OFFSET in values else 0)
        is_shifted = (shifted > 0) & ((times > 0) | self._offset_at_zero)
        return np.where(is_shifted, shifted, 0), is_shifted


def _speed(prediction: Prediction, values: Values) -> np.ndarray:
    """The time, times the derivative by it: a little more time is a little more of every rate."""
    total = np.zeros(prediction.probabilities.shape)
    for name in RATES:
        rates = values[name][prediction.members.get(name, slice(None))]
        total += prediction.derivatives[name] @ rates
    return total
