"""A scan to be fitted, with the family of models that may describe it and what each costs."""

import abc
import functools
from collections.abc import Callable, Iterator
from typing import Self

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset, Kind, as_dataset
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.fitting.multistart import _times
from cirq_hamtest.fitting.multistart._space import SearchSpace
from cirq_hamtest.fitting.multistart._starts import Start, starts
from cirq_hamtest.models._decay import ERROR_RATES, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.models._quasi_static import sign_patterns
from cirq_hamtest.models._spam import SIGNAL_OFFSET, SIGNAL_SCALE, Rotation, Spam
from cirq_hamtest.models._steady import with_detuning
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.paulis._sites import Z

# Work is counted in multiplications, of which one core does about this many a second.
SECOND = 2e9
# Python's own time, in that unit: for a prediction, and for each block of one.
OVERHEAD, BLOCK_OVERHEAD = 2e6, 600_000
# Decay is followed exactly if one expansion takes at most so many seconds, which keeps a fit within
# a minute, or a few of the approximate one's.
_EXACT_SECONDS, _EXACT_FIT_RATIO = 4.0, 10
# It is followed in the search too if that is hardly slower.
_EXACT_SEARCH_RATIO = 2
# All expectations of 6 qubits, and a block of all those of 4. More never meet the limits above.
MOST_ELEMENTS, LARGEST_BLOCK = 4_096, 256
# The offset reaches nearly to the shortest time, or to this share of the longest.
_OFFSET_OF_SHORTEST, _OFFSET_OF_LONGEST = 0.95, 0.25
# Phases and exponents at the longest time. A scan may go on long after its signal has decayed.
_TYPICAL_PHASE, _TYPICAL_DECAY, _MOST_DECAY = 2.0, 3.0, 30.0
# An even scan's longest row is twice its median one. A far longer row says little of the rest.
_LONGEST_OVER_MEDIAN = 4


@attrs.frozen(eq=False)
class Priced:
    """A model of a table, with what it costs.

    Attributes:
        work: Of one steady expansion, for some of the table's rows.
        approximates_decay: Whether decay acts after the evolution, or not at all.
    """

    model: Model
    work: Callable[[Settings], float]
    approximates_decay: bool

    def effort(self, seconds: float, settings: Settings) -> float:
        """About how many expansions of the likelihood take so long."""
        patterns = len(sign_patterns(settings.num_qubits)) if self.model.quasi_static else 1
        return seconds * SECOND / (patterns * (self.work(settings) + OVERHEAD))


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Problem(abc.ABC):
    """Makes the models of one table: its terms, decay, SPAM and a time offset.

    Attributes:
        offset_at_zero: Whether the time offset also acts at time 0.
        has_detuning: Whether each site has a quasi-static detuning.
        rotations: Those of preparation and readout that are fitted.
        exact_seconds: The most that one expansion may take to follow decay exactly.
    """

    table: Dataset = attrs.field(converter=as_dataset)
    offset_at_zero: bool = False
    has_detuning: bool = False
    rotations: tuple[Rotation, ...] = ()
    exact_seconds: float = _EXACT_SECONDS

    @property
    @abc.abstractmethod
    def space(self) -> SearchSpace: ...

    @abc.abstractmethod
    def approximate(self) -> Priced:
        """The cheapest model: with decay after the evolution, where it can be."""

    @abc.abstractmethod
    def _exact(self) -> Priced | None:
        """With decay during the evolution. None if the system is far too large for that."""

    def starts(self, parameters: Parameters) -> Iterator[Start]:
        """For a search from nothing."""
        for start in starts(parameters, self.table, self.space):
            yield from self.completed(start, parameters)

    def completed(self, start: Start, parameters: Parameters) -> Iterator[Start]:
        """A signal may rise or fall with the outcome, so a start is tried with either.

        Its scale is held at first: in the shortest rows, a larger one does what larger terms do.
        """
        if self.table.kind is not Kind.SIGNAL:
            yield start
            return
        held = parameters.indices(SIGNAL_SCALE).tolist()
        for signs in self._polarities:
            levels = {SIGNAL_SCALE: signs, SIGNAL_OFFSET: (1 - signs) / 2}
            yield Start({**start.values, **levels}, start.uncertainty, (*start.held, *held))

    @functools.cached_property
    def _polarities(self) -> list[np.ndarray]:
        """The signs of the sites' signals: those that the shortest rows suggest, and others."""
        table, settings = self.table, self.table.settings
        sites, signs = np.array(table.reads)[:, 0], np.ones(settings.num_qubits)
        for site in np.unique(sites):
            rows = np.flatnonzero(sites == site)
            first = rows[settings.lengths[rows].argmin()]
            is_excited = settings.minus[first, site] == 1
            signs[site] = 1 if (table.values[first][0] > 0.5) == is_excited else -1
        flips = [np.where(np.arange(len(signs)) == site, -1, 1) for site in np.unique(sites)]
        return [signs, -signs, *(signs * flip for flip in flips if len(flips) == 2)]

    def guessed(self) -> np.ndarray | None:
        """The terms that the user expects, with NaN for any that they did not name."""
        return None

    def refined(self, optima: list[Values]) -> tuple[Self, list[Values]]:
        """The same problem in units that suit the first of these optima, and them in those."""
        return self, optima

    @functools.cached_property
    def step(self) -> float | None:
        """Of the grid that the rows' lengths lie on, if they do."""
        return _times.grid_step(_times.lengths(self.table))

    def fastest(self, values: Values) -> float:
        """The largest coefficient of H."""
        return float(np.abs(self.space.rates(values[TERMS])).max())

    def has_slower_alias(self, values: Values) -> bool:
        return self.space.has_slower_alias(values[TERMS], self.step)

    def faithful(self) -> Priced:
        """With decay during the evolution, if that can be afforded."""
        return self._cheapest(_EXACT_FIT_RATIO, self.exact_seconds * SECOND)

    def quick(self) -> Priced:
        """Good enough to find the optimum."""
        return self._cheapest(_EXACT_SEARCH_RATIO, 0)

    @functools.cached_property
    def _both(self) -> tuple[Priced, Priced | None]:
        return self.approximate(), self._exact()

    def _cheapest(self, ratio: float, most: float) -> Priced:
        settings, (approximate, exact) = self.table.settings, self._both
        if exact is None:
            return approximate
        allowed = max(ratio * (approximate.work(settings) + OVERHEAD), most)
        return exact if exact.work(settings) <= allowed else approximate

    @property
    def _fields(self) -> list[str]:
        """The system's groups that detuning and the rotations use."""
        axes = {rotation.axis for rotation in self.rotations}
        return [FIELDS[axis] for axis in sorted(axes | ({Z} if self.has_detuning else set()))]

    @functools.cached_property
    def _stretch(self) -> float:
        """How many times the longest row exceeds what an even scan's would be; at least 1."""
        lengths = self.table.settings.lengths
        return max(lengths.max() / (_LONGEST_OVER_MEDIAN * np.median(lengths[lengths > 0])), 1.0)

    @property
    def _term_spread(self) -> float:
        return _TYPICAL_PHASE * self._stretch

    def _rates(self, num_sites: int) -> list[Group]:
        high, spread = _MOST_DECAY * self._stretch, _TYPICAL_DECAY * self._stretch
        return rate_groups(ERROR_RATES, num_sites, low=0, high=high, spread=spread, time_power=1)

    @property
    def _offset_reach(self) -> float:
        """0 at a single time, where an offset is the same as a change of scale."""
        times = self.table.settings.times
        times = np.unique(times[times > 0])
        if len(times) < 2:
            return 0.0
        of_longest = _OFFSET_OF_LONGEST * times[-1] / self._stretch
        return float(max(_OFFSET_OF_SHORTEST * times[0], of_longest))

    def _with_noise(self, model: Model) -> Model:
        spam = Spam(rotations=self.rotations, is_signal=self.table.kind is Kind.SIGNAL)
        model = attrs.evolve(model, spam=spam)
        return with_detuning(model) if self.has_detuning else model
