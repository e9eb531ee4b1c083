"""How far each symbol turns each row's state. That gives a symbol its scale, in any units."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._parameters import TERMS, Group, Parameters
from cirq_hamtest.models._schedule import Binder, BoundSegment, RowTime, Schedule, segments
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._state_vectors import StateVectors

# So many segments for each symbol stand for all, where phases are asked for at every move.
_SAMPLED = 6
# In radians. Two fits of the same gates agree to far better than this.
_SAME_PHASE = 0.05


class Phases:
    """Takes the symbols' values in the user's units.

    A term's *phase* is its coefficient, times half the spread of its eigenvalues, times how long it
    acts. It turns a state by up to twice that.

    Args:
        half_ranges: For each of the system's generators that is a term.
    """

    def __init__(
        self,
        system: System,
        schedule: Schedule,
        settings: Settings,
        labels: Sequence[str],
        half_ranges: np.ndarray,
    ) -> None:
        self._system, self._half_ranges, self.size = system, half_ranges, len(labels)
        parameters = Parameters((Group(TERMS, labels, spread=1),))
        bound = Binder(schedule, system, parameters, (), ()).bind(settings)
        numbers: dict[BoundSegment, int] = {}
        entries = [
            (sequence, numbers.setdefault(segment, len(numbers)), count)
            for sequence, steps in enumerate(bound.distinct)
            for segment, count in segments(steps)
        ]
        sequences, columns, counts = np.reshape(entries, (-1, 3)).T.astype(int)
        shape = len(bound.distinct), len(numbers)
        self.segments = list(numbers)
        self._counts = scipy.sparse.csr_array((counts * 1.0, (sequences, columns)), shape)[
            bound.of_rows
        ]
        is_timed = np.array([isinstance(each.duration, RowTime) for each in self.segments])
        fixed = np.array([0.0 if isinstance(s.duration, RowTime) else s.duration for s in numbers])
        by_time = self._counts * is_timed * settings.times[:, None]
        # For each row and segment, how long it acts in all.
        self._exposures = scipy.sparse.csr_array(self._counts * fixed + by_time)
        self._longest = self._exposures.max(axis=0).toarray().ravel()

    def terms(self, segment: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A segment's phases in a unit of time, and their Jacobian by all the symbols."""
        bound = self.segments[segment].map
        jacobian = np.zeros((len(bound.generators), self.size))
        if not len(bound.generators):
            return np.zeros(0), jacobian
        coefficients, columns, own = bound.at(values)
        jacobian[:, columns] = own
        half_ranges = self._half_ranges[bound.generators]
        return coefficients * half_ranges, jacobian * half_ranges[:, None]

    @functools.cached_property
    def users(self) -> list[np.ndarray]:
        """For each symbol, the segments whose coefficients have it."""
        found: list[list[int]] = [[] for _ in range(self.size)]
        for number, segment in enumerate(self.segments):
            for column in segment.map.columns:
                found[column].append(number)
        return [np.array(each, int) for each in found]

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """For each symbol, whether it is only added to a time."""
        added = [column for segment in self.segments for column in segment.offset]
        return np.isin(range(self.size), added) & [not len(each) for each in self.users]

    def samples(self, symbol: int) -> np.ndarray:
        """Of its `users`: a few that are spread over the sweep, and the one that acts longest."""
        users = self.users[symbol]
        if not len(users):
            return users
        places = np.linspace(0, len(users) - 1, _SAMPLED).round().astype(int)
        return np.unique([*users[places], users[self._longest[users].argmax()]])

    @functools.cached_property
    def _sampled(self) -> list[int]:
        return np.unique(np.concatenate(list(map(self.samples, range(self.size))))).tolist()

    def durations(self) -> np.ndarray:
        """Of each row, as a share of the longest's. Gates count as the longest evolution does."""
        totals = np.asarray(self._exposures.sum(axis=1))
        return totals / totals.max() if totals.max() else np.ones(len(totals))

    def segments_in(self, row: int) -> np.ndarray:
        return self._counts[[row]].indices

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each row's largest phase by each symbol: shape (rows, symbols)."""
        by_coefficient, by_offset = np.zeros((2, len(self.segments), self.size))
        for number, segment in enumerate(self.segments):
            rates, jacobian = self.terms(number, values)
            by_coefficient[number] = np.abs(jacobian).max(axis=0, initial=0)
            by_offset[number, segment.offset] = np.abs(rates * segment.offset_units[1]).max(
                initial=0
            )
        return np.asarray(self._exposures @ by_coefficient + self._counts @ by_offset)

    def largest_derivative(self, symbol: int, values: np.ndarray) -> float:
        """About the largest entry of the symbol's column in `by_row`, at less cost."""
        every = (
            self._longest[each] * np.abs(self.terms(each, values)[1][:, symbol]).max()
            for each in self.samples(symbol)
        )
        return float(max(every, default=0.0))

    def sampled(self, values: np.ndarray) -> np.ndarray:
        """The phases of some segments' terms, each in the row where it acts longest."""
        every = (self._longest[each] * self.terms(each, values)[0] for each in self._sampled)
        return np.concatenate([np.zeros(0), *every])

    def are_same(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether each gate is the same but for its sign, and each swept evolution at any time."""
        if np.abs(first - second)[self.offsets].any():
            first = np.where(self.offsets, second, first)
        for number in self._sampled + self._off_the_grid:
            segment, longest = self.segments[number], self._longest[number]
            change = self.terms(number, first)[0] - self.terms(number, second)[0]
            if longest * np.abs(change).max(initial=0) < _SAME_PHASE:
                continue
            if isinstance(segment.duration, RowTime):
                return False
            one, other = (
                self._unitary(segment, segment.duration, each) for each in (first, second)
            )
            if abs(np.vdot(one, other)) < len(one) * np.cos(_SAME_PHASE):
                return False
        return True

    @functools.cached_property
    def _off_the_grid(self) -> list[int]:
        """The last segments are those of the plotted curves, between the rows of the data."""
        return list(range(len(self.segments)))[-2:]

    @functools.cached_property
    def _space(self) -> StateVectors:
        return StateVectors(self._system)

    def _unitary(self, segment: BoundSegment, duration: float, values: np.ndarray) -> np.ndarray:
        action = self._space.blocks[0].action(segment.map.generators)
        return np.asarray(
            scipy.linalg.expm(duration * action.matrix(segment.map.at(values).values))
        )
