"""The model of a hopping lattice: a ramp in, a hold and a ramp out, on one excitation.

Energies are in units of the box's bound, and times in units of its inverse.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import attrs
import networkx as nx
import numpy as np

from cirq_hamtest.models._decay import PAULI_ERRORS, dissipators
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._operators import Generator, Operator
from cirq_hamtest.models._parameter_map import Linear, ParameterMap, Source
from cirq_hamtest.models._parameters import TERMS, Group, site_labels
from cirq_hamtest.models._quasi_static import DETUNING, QuasiStatic
from cirq_hamtest.models._schedule import OFFSET, RowTime, Segment
from cirq_hamtest.models._spam import Rotation, Spam
from cirq_hamtest.models._system import FIELDS, System
from cirq_hamtest.models.propagators._one_excitation import OneExcitation
from cirq_hamtest.paulis._sites import PAULIS, X, Y, Z

# Two sites, the lower first.
Pair = tuple[int, int]
# A pair, and whether its term is XY - YX instead of XX + YY: the imaginary part of a hopping.
Hop = tuple[int, int, bool]

# Hopping that the graph does not have.
STRAYS = "strays"
# The spread of a stray that is fitted freely: the bound itself.
FREE = 1.0
# Whatever damps a site's <X> and <Y>, at half this rate, is as dephasing to one excitation.
DECAY = PAULI_ERRORS[Z]
# Both ramps' rotations between neighbours, and between sites that share a neighbour.
FIRST_ORDER = "ramp in", "ramp out"
SECOND_ORDER = "ramp in, second order", "ramp out, second order"
PENALIZED = (*FIRST_ORDER, *SECOND_ORDER, STRAYS)

# A coupling that rises linearly to g in the time T turns its edge by at most g T / 2.
_FIRST_ORDER_BOUND = 0.5
# Of (g T)^2, for each path of two edges: the real part of the second order, and the imaginary part.
# They are the largest that linear ramps gave between random idle frequencies.
_SECOND_ORDER_SPREADS = 0.04, 0.015
# Without loops, that prior alone would fix the weak combination, and any misfit would bias it.
_WIDER_WITHOUT_LOOPS = 10.0
# All of E edges may turn the same way, which is sqrt(E) standard deviations of a prior whose spread
# is the bound. The prior is widened until that is about as many as an error bar has.
_USUAL_QUANTILE = 3.0
# An edge that is off in the hold may not be so in the ramps. It counts as this share of the rest.
_LEAST_COUPLING_SHARE = 0.3
# Readout and preparation error trade against each other, and only their sum is reported.
_READOUT_BOUNDS = -0.2, 0.45


def operator(hop: Hop) -> Operator:
    first, second, is_imaginary = hop
    x, y = PAULIS[X], PAULIS[Y]
    if is_imaginary:
        return Operator(({first: x, second: y}, {first: -y, second: x}))
    return Operator(({first: x, second: x}, {first: y, second: y}))


def _both_parts(pairs: Iterable[Pair]) -> list[Hop]:
    return [(*pair, is_imaginary) for pair in pairs for is_imaginary in (False, True)]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class HoppingModel:
    """A family of nested models. The terms are Z on each site, and then XX + YY on each edge.

    Attributes:
        ramp_time: The longest that a ramp lasts; 0 if there are none.
        strays: Further hopping that is fitted, with the spread of each.
        stray_sizes: Their rough sizes. The ramps turn those pairs too.
        couplings: Rough coefficients of the edges, which set the size of the ramps' rotations.
            Without them the model is a rough one: its ramps only turn each site about Z, and all
            its sites decay alike.
        has_detuning: Whether all frequencies share a quasi-static detuning.
    """

    size: int
    edges: tuple[Pair, ...]
    ramp_time: float
    strays: dict[Hop, float] = attrs.Factory(dict)
    stray_sizes: dict[Hop, float] = attrs.Factory(dict)
    couplings: np.ndarray | None = None
    has_detuning: bool = False

    @functools.cached_property
    def graph(self) -> nx.Graph:
        graph = nx.empty_graph(self.size)
        graph.add_edges_from(self.edges)
        return graph

    @functools.cached_property
    def next_neighbours(self) -> list[Pair]:
        """The pairs that share a neighbour, and have no edge."""
        adjacent = nx.to_numpy_array(self.graph)
        pairs = np.argwhere(np.triu((adjacent @ adjacent > 0) & (adjacent == 0), 1))
        return [(first, second) for first, second in pairs.tolist()]

    @functools.cached_property
    def model(self) -> Model:
        sites, is_rough = site_labels(self.size), self.couplings is None
        terms = [Operator(({site: PAULIS[Z]},)) for site in range(self.size)]
        terms += [operator((*edge, False)) for edge in self.edges]
        generators: dict[str, Sequence[Generator]] = {
            TERMS: terms,
            STRAYS: list(map(operator, self.strays)),
            FIRST_ORDER[0]: list(map(operator, _both_parts(self.edges))),
            SECOND_ORDER[0]: list(map(operator, _both_parts(self.next_neighbours))),
            **dissipators((DECAY,), (2,) * self.size),
        }
        system = System((2,) * self.size, generators, max_excitations=1)
        everywhere = np.ones((self.size, 1))
        hold: dict[str, Source] = {
            TERMS: TERMS,
            STRAYS: STRAYS,
            DECAY: Linear(DECAY, everywhere) if is_rough else DECAY,
            FIELDS[Z]: Linear(DETUNING, everywhere),
        }
        ramp_in, ramp_out = (
            Segment(ParameterMap({FIRST_ORDER[0]: first, SECOND_ORDER[0]: second}))
            for first, second in zip(FIRST_ORDER, SECOND_ORDER, strict=True)
        )
        groups = [
            Group(TERMS, (*sites, *map(str, self.edges)), spread=1.0),
            Group(STRAYS, map(str, self.strays), spread=tuple(self.strays.values())),
            Group(DECAY, ("",) if is_rough else sites, spread=1.0),
            *self._ramp_groups(),
        ]
        ends = (
            Rotation(is_last, site, Z) for is_last in (False, True) for site in range(self.size)
        )
        return Model(
            propagator=OneExcitation(system),
            schedule=(ramp_in, Segment(ParameterMap(hold), RowTime()), ramp_out),
            groups=tuple(group for group in groups if group.labels),
            spam=Spam(
                readout_bounds=_READOUT_BOUNDS,
                has_preparation_error=not is_rough,
                rotations=tuple(ends),
            ),
            quasi_static=QuasiStatic.detuning(1) if self.has_detuning else None,
        )

    @functools.cached_property
    def _turns(self) -> np.ndarray:
        """Each edge's coefficient, times the length of a ramp."""
        assert self.couplings is not None
        least = _LEAST_COUPLING_SHARE * np.sqrt(np.mean(self.couplings**2))
        return np.asarray(np.maximum(np.abs(self.couplings), least) * self.ramp_time)

    @property
    def first_order_bounds(self) -> np.ndarray:
        """The most that each member of a `FIRST_ORDER` group can be."""
        return np.repeat(_FIRST_ORDER_BOUND * self._turns, 2)

    def _ramp_groups(self) -> list[Group]:
        if not self.ramp_time:
            return []
        # The box's time may count both ramps, or neither.
        reach = 2 * self.ramp_time
        groups = [Group(OFFSET, ("",), low=-reach, high=reach, spread=reach)]
        if self.couplings is None or not self.edges:
            return groups
        first = self.first_order_bounds * max(1, math.sqrt(len(self.edges)) / _USUAL_QUANTILE)
        matrix = np.zeros((self.size, self.size))
        matrix[tuple(np.transpose(self.edges))] = self._turns
        # A coefficient is half of an element of h, so a product of two gains a factor of 2.
        paths = 2 * (matrix + matrix.T) @ (matrix + matrix.T)
        second = np.outer([paths[pair] for pair in self.next_neighbours], _SECOND_ORDER_SPREADS)
        if nx.is_forest(self.graph):
            second *= _WIDER_WITHOUT_LOOPS
        sizes = [self.stray_sizes.get((*pair, False), 0.0) for pair in self.next_neighbours]
        second += _FIRST_ORDER_BOUND * self.ramp_time * np.array(sizes)[:, None] / 2
        for names, pairs, spreads in (
            (FIRST_ORDER, self.edges, first),
            (SECOND_ORDER, self.next_neighbours, second),
        ):
            labels, spread = list(map(str, _both_parts(pairs))), tuple(spreads.ravel().tolist())
            groups += [Group(name, labels, spread=spread) for name in names]
        return groups
