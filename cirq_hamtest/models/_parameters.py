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
    """

    name: str
    labels: tuple[str, ...] = attrs.field(converter=_as_labels)
    start: float = attrs.field(default=0.0, kw_only=True)
    low: float = attrs.field(default=-math.inf, kw_only=True)
    high: float = attrs.field(default=math.inf, kw_only=True)
    spread: float = attrs.field(kw_only=True)
    time_power: int = attrs.field(default=0, kw_only=True)

    @spread.default
    def _quarter_of_the_range(self) -> float:
        return (self.high - self.low) / 4

    def for_times_up_to(self, longest: float) -> "Group":
        """The same group in plain units."""
        if not self.time_power:
            return self
        unit = (longest or 1) ** self.time_power
        scaled = {name: getattr(self, name) / unit for name in ("start", "low", "high", "spread")}
        return Group(self.name, self.labels, **scaled)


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
        sizes = [len(group.labels) for group in self.groups]
        return np.repeat([float(getattr(group, attribute)) for group in self.groups], sizes)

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
