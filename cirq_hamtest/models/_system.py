"""The system: its sites, and the operators that may act on them."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.models._operators import Generator, Operator
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._sites import X, Y, Z, site_pauli

# Every system has these groups: one Pauli on each site. Detuning and SPAM's rotations use them.
FIELDS = {X: "X fields", Y: "Y fields", Z: "Z fields"}


@attrs.frozen(eq=False, slots=False)
class System:
    """Sites, and the generators of their master equation. It holds no coefficient.

    With coefficients c, the state obeys

        d rho/dt = sum_k c_k G_k(rho),

    where G_k(rho) is -i [H_k, rho] for an `Operator` H_k, and a dissipator otherwise.

    Attributes:
        dimensions: The levels of each site.
        groups: The generators, by the name of their group. They are numbered in this order.
        max_excitations: If given, only states whose levels add up to at most this are followed,
            and each operator is projected onto them. That is exact if H conserves excitations.
        outcomes: How many outcomes each site's measurement has: by default 2. Levels past the
            last outcome are measured as that one.
    """

    dimensions: tuple[int, ...]
    groups: Mapping[str, LocalPaulis | Sequence[Generator]]
    max_excitations: int | None = None
    outcomes: tuple[int, ...] = attrs.field(kw_only=True)

    @outcomes.default
    def _binary(self) -> tuple[int, ...]:
        return (2,) * len(self.dimensions)

    @property
    def num_sites(self) -> int:
        return len(self.dimensions)

    @functools.cached_property
    def _groups(self) -> dict[str, LocalPaulis | Sequence[Generator]]:
        sites = np.arange(self.num_sites)[:, None]
        fields = {
            name: LocalPaulis(self.num_sites, sites, np.full(sites.shape, code, np.uint8))
            for code, name in FIELDS.items()
        }
        return {**self.groups, **fields}

    @functools.cached_property
    def _members(self) -> list[tuple[str, int]]:
        """The group of each generator, and its place there."""
        return [(name, place) for name, each in self._groups.items() for place in range(len(each))]

    @functools.cached_property
    def _indices(self) -> dict[str, np.ndarray]:
        ends = np.cumsum([len(group) for group in self._groups.values()])
        pairs = zip(self._groups.items(), ends, strict=True)
        return {name: np.arange(end - len(group), end) for (name, group), end in pairs}

    def indices(self, *names: str) -> np.ndarray:
        """The numbers of these groups' generators."""
        return np.concatenate([np.zeros(0, int), *(self._indices[name] for name in names)])

    def has(self, name: str) -> bool:
        return name in self._groups

    def generator(self, index: int) -> Generator:
        name, place = self._members[index]
        group = self._groups[name]
        if not isinstance(group, LocalPaulis):
            return group[place]
        factors = zip(group.support(place), group.letters[place].tolist(), strict=False)
        product = {site: site_pauli(code, self.dimensions[site]) for site, code in factors}
        return Operator((product,))

    @functools.cached_property
    def is_hamiltonian(self) -> np.ndarray:
        """For each generator, whether it is a term of H."""
        kinds = (
            [True] * len(group)
            if isinstance(group, LocalPaulis)
            else [isinstance(generator, Operator) for generator in group]
            for group in self._groups.values()
        )
        return np.fromiter(itertools.chain.from_iterable(kinds), bool)

    def paulis(self, indices: np.ndarray) -> LocalPaulis:
        """These generators, which must have been given as Paulis."""
        parts = []
        members = (self._members[index] for index in indices)
        for name, run in itertools.groupby(members, lambda member: member[0]):
            group = self._groups[name]
            if not isinstance(group, LocalPaulis):
                raise ValueError(f"The group {name!r} is not given as Paulis. Use LocalPaulis.")
            parts.append(group[np.array([place for _, place in run])])
        return LocalPaulis.joined(parts)

    @functools.cached_property
    def levels(self) -> np.ndarray:
        """The basis states in Cirq's order, as the level of each site: shape (states, sites)."""
        states = np.zeros((1, 0), np.uint8)
        for dimension in self.dimensions:
            last = np.tile(np.arange(dimension, dtype=np.uint8), len(states))
            states = np.c_[np.repeat(states, dimension, axis=0), last]
            if self.max_excitations is not None:
                states = states[states.sum(axis=1) <= self.max_excitations]
        return states
