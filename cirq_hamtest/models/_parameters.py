"""Named parameters, and the one place where they are packed into a vector."""

import functools
import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

# The group that a fit is for: usually the Hamiltonian's coefficients. All others are nuisances.
TERMS = "terms"

# For the name of each group, an entry for each of its labels.
Values = Mapping[str, np.ndarray]


# One figure for all of a group's members, or one for each.
Figures = float | tuple[float, ...]


def _as_labels(labels: Iterable[str]) -> tuple[str, ...]:
    return tuple(labels)


@attrs.frozen
class Group:
    """Parameters of one kind.

    Attributes:
        labels: Of its members: Pauli labels for terms, and sites for most nuisances.
        start: Where a fit from nothing begins.
        spread: How far from the truth that could be. It acts as a weak prior on the width alone,
            and keeps the variance of what the counts cannot see finite.
        time_power: The start, the bounds and the spread are in units of T^-time_power, for the
            longest time T in the counts. So 1 suits a rate, and 2 the variance of one.
        units: If given, each member's (origin, unit): in an expression, its symbol stands for
            origin + unit x value. They are chosen so that a value of 1 makes a phase of about a
            radian in a row of length 1, whatever units the user's symbols have.
    """

    name: str
    labels: tuple[str, ...] = attrs.field(converter=_as_labels)
    start: float = attrs.field(default=0.0, kw_only=True)
    low: Figures = attrs.field(default=-math.inf, kw_only=True)
    high: Figures = attrs.field(default=math.inf, kw_only=True)
    spread: Figures = attrs.field(kw_only=True)
    time_power: int = attrs.field(default=0, kw_only=True)
    units: tuple[tuple[float, float], ...] = attrs.field(default=(), kw_only=True)

    @spread.default
    def _quarter_of_the_range(self) -> Figures:
        return _as_figures(np.subtract(self.high, self.low) / 4)

    def each(self, attribute: str) -> np.ndarray:
        """Each member's `start`, `low`, `high` or `spread`."""
        return np.full(len(self.labels), getattr(self, attribute), float)

    def allows(self, values: np.ndarray) -> bool:
        """Whether these values of its members are within their bounds."""
        return bool(np.all((self.each("low") <= values) & (values <= self.each("high"))))

    def for_times_up_to(self, longest: float) -> "Group":
        """The same group in plain units."""
        if not self.time_power:
            return self
        unit = (longest or 1) ** self.time_power
        # Bounds in the user's units hold however short the rows are.
        bounds = {} if self.units else {"low": self.low, "high": self.high}
        figures = {"spread": self.spread, **bounds}
        scaled = {name: _as_figures(np.divide(each, unit)) for name, each in figures.items()}
        return attrs.evolve(self, start=self.start / unit, time_power=0, **scaled)  # type: ignore[arg-type]


def _as_figures(array: np.ndarray) -> Figures:
    return tuple(array.tolist()) if array.ndim else float(array)


def site_labels(num_sites: int) -> tuple[str, ...]:
    return tuple(map(str, range(num_sites)))


@attrs.frozen(slots=False)
class Parameters:
    """A model's groups, in the order of the packed vector."""

    groups: tuple[Group, ...]

    @functools.cached_property
    def _indices(self) -> dict[str, np.ndarray]:
        ends = np.cumsum([len(group.labels) for group in self.groups])
        pairs = zip(self.groups, ends, strict=True)
        return {group.name: np.arange(end - len(group.labels), end) for group, end in pairs}

    def __len__(self) -> int:
        return sum(len(group.labels) for group in self.groups)

    def __getitem__(self, name: str) -> Group:
        return next(group for group in self.groups if group.name == name)

    def has(self, name: str) -> bool:
        return name in self._indices

    def indices(self, name: str) -> np.ndarray:
        """Where a group's members are in the packed vector."""
        return self._indices[name]

    def each(self, attribute: str) -> np.ndarray:
        """The packed vector of each member's `start`, `low`, `high` or `spread`."""
        return np.concatenate([group.each(attribute) for group in self.groups])

    def find(self, label: str) -> tuple[int, float, float] | None:
        """The column, origin and unit of the first parameter with this label, if there is one."""
        for group in self.groups:
            if label in group.labels:
                member = group.labels.index(label)
                origin, unit = group.units[member] if group.units else (0.0, 1.0)
                return int(self.indices(group.name)[member]), origin, unit
        return None

    def with_spread(self, name: str, spread: np.ndarray) -> "Parameters":
        """The same, with another prior for one group."""
        changed = attrs.evolve(self[name], spread=_as_figures(spread))
        return Parameters(tuple(changed if each.name == name else each for each in self.groups))

    @functools.cached_property
    def prior_information(self) -> np.ndarray:
        """1 / spread^2 for each packed parameter."""
        return self.each("spread") ** -2.0

    def pack(self, values: Values) -> np.ndarray:
        """Groups that are not given are at their start."""
        vector = self.each("start")
        for name in values.keys() & self._indices.keys():
            vector[self._indices[name]] = values[name]
        return vector

    def unpack(self, vector: np.ndarray) -> Values:
        return {name: vector[indices] for name, indices in self._indices.items()}
