"""Learning the frequencies and couplings of an analog lattice, through its ramps."""

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.execution._box_protocol import BoxProtocol
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners.hopping._assumptions import CONSERVATION_SHOTS
from cirq_hamtest.learners.hopping._design import (
    FIRST_GAP,
    LONGEST_FIRST_TIME,
    LONGEST_GAP,
    RUNG_SHOTS,
    Design,
    sourced,
)
from cirq_hamtest.learners.hopping._model import HoppingModel
from cirq_hamtest.learners.hopping._run import CHECKED_TIMES, Run
from cirq_hamtest.properties._supports import OnGraph
from cirq_hamtest.results._hopping_result import HoppingResult

# The fit holds a few square matrices of this size, of 0.5 GB each. A 16 x 16 grid has 7,800.
MAX_PARAMETERS = 8_000


def _as_graph(graph: Any) -> OnGraph:
    if isinstance(graph, OnGraph):
        return graph
    try:
        return OnGraph(graph)
    except (TypeError, nx.NetworkXError) as error:
        raise TypeError(
            f"graph is {graph!r}. Pass a networkx.Graph, a cirq.Device or a list of edges."
        ) from error


@attrs.frozen(slots=False, eq=False)
class HoppingLearner(BoxProtocol[HoppingResult]):
    """Learns each frequency and coupling of a lattice that conserves excitations, ramps and all.

    H is taken to be Z on each site and XX + YY on each edge. Each circuit starts one qubit in |+>
    and the others in |0>, and reads all along X or Y. The fit allows for whatever phases and small
    rotations the ramps add before and after the hold, and for readout error and decay. It needs no
    design values. Shots are added until every error bar is at most epsilon, or no longer shrinks.

    One excitation cannot see ZZ: a ZZ term counts towards the frequencies of its two qubits. Use
    `LatticeLearner` to learn it. The coverage of the error bars is measured, not proved. The result
    warns of hopping outside the graph, of a box that makes excitations, and of a poor fit.

    Args:
        box: It needs a `local_bound` or a `norm_bound`, which may be loose. If it has ramps, its
            `min_time` must cover both.
        graph: The coupled pairs: a `networkx.Graph`, a `cirq.Device` or a list of edges.
        ramp_time: The longest that one ramp lasts. By default half the box's `min_time`, or 0 if it
            has none. A tight value narrows the error bars on chains and small grids.
        max_time: No evolution is longer than this.

    Raises:
        ValueError: The box has no bound, its `time_step` or `min_time` is too long for that bound,
            or the lattice is larger than about 16 x 16.
    """

    graph: OnGraph = attrs.field(converter=_as_graph)
    ramp_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.non_negative, optional=True)
    )
    max_time: float | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.positive, optional=True)
    )

    _uses_any_counts: ClassVar[bool] = True

    @property
    def _needed_bound(self) -> str:  # type: ignore[override]
        """One excitation has energies of at most twice either bound."""
        has_only_a_norm = self.box.local_bound is None and self.box.norm_bound is not None
        return "norm_bound" if has_only_a_norm else "local_bound"

    def __attrs_post_init__(self) -> None:
        self.graph.check(self.box.qubits)
        family = self._family
        pairs = len(family.edges) + len(family.next_neighbours)
        parameters = 7 * family.size + len(family.edges) + (4 * pairs if family.ramp_time else 0)
        if parameters > MAX_PARAMETERS:
            raise ValueError(
                f"A lattice of {family.size} qubits and {len(family.edges):,} edges has "
                f"{parameters:,} parameters, and HoppingLearner fits at most {MAX_PARAMETERS:,}. "
                "Take a smaller region."
            )
        self._check_times()
        self.box.evolve(self._design.allowed.time(self._design.first_time))

    def _check_times(self) -> None:
        design, bound = self._design, f"{self._needed_bound}={self._bound:g}"
        limits = {
            "time_step": (design.allowed.step or 0, LONGEST_GAP),
            "min_time": (design.first_time, LONGEST_FIRST_TIME),
        }
        for name, (phase, most) in limits.items():
            if phase > most * (1 + 1e-9):
                raise ValueError(
                    f"The box's {name} ({getattr(self.box, name):g}) is too long at {bound}: "
                    f"HoppingLearner needs at most {most / self._bound:.3g}. Shorten it, or give "
                    "a tighter bound, in radians for each unit of time."
                )
        second = design.first_time + max(FIRST_GAP, design.allowed.step or 0)
        if design.max_time < second * (1 - 1e-9):
            raise ValueError(
                f"max_time is {self.max_time:g}, which leaves no room for two different times. "
                f"Raise it to {_checks.significant(1.01 * second / self._bound, 3):g} or more."
            )

    @functools.cached_property
    def _design(self) -> Design:
        ramp_time = (self.box.min_time or 0) / 2 if self.ramp_time is None else self.ramp_time
        return Design(
            size=len(self.box.qubits),
            allowed=AllowedTimes(self.box, self._bound),
            epsilon=_checks.significant(self.epsilon / self._bound, 10),
            ramp_time=ramp_time * self._bound,
            max_time=(self.max_time or math.inf) * self._bound,
        )

    @functools.cached_property
    def _family(self) -> HoppingModel:
        sites = {qubit: site for site, qubit in enumerate(self.box.qubits)}
        pairs = ((sites[first], sites[second]) for first, second in self.graph.edges)
        edges = tuple(sorted((min(pair), max(pair)) for pair in pairs))
        return HoppingModel(size=len(sites), edges=edges, ramp_time=self._design.ramp_time)

    @property
    def _simulator(self) -> str:
        return "hopping"

    @functools.cached_property
    def _planned_times(self) -> list[float]:
        """If the bound is tight, and nothing decays."""
        design = self._design
        second = design.second_time(FIRST_GAP)
        later = [time for times in design.rounds(second, rate=1.0) for time in times]
        return [design.first_time, second, *later]

    def _cost(self, times: Sequence[float], circuits: int, shots: int) -> Cost:
        """Of so many circuits at each of these times, each with so many shots."""
        own, each = list(map(self._design.allowed.time, times)), circuits * shots
        size = len(self.box.qubits)
        total = len(own) * each
        return Cost(total, len(own) * circuits, total, each * sum(own), min(own, default=0.0), size)

    @property
    def _opening_cost(self) -> Cost:
        design, times = self._design, self._planned_times
        first = self._cost(times[:2], 2 * design.size, design.first_shots)
        return first + self._cost(times[2:], design.circuits_a_time, RUNG_SHOTS)

    def cost(self) -> Cost:
        """An estimate for a grid whose bound is tight. A run takes up to five times it."""
        design, times = self._design, self._planned_times
        useful, has_ramps = design.useful(times, 1.0), bool(design.ramp_time and self.graph.edges)
        shots = design.usual_shots(times[-1], 1.0, has_ramps) / len(useful) / design.circuits_a_time
        further = self._cost(useful, design.circuits_a_time, math.ceil(shots))
        return self._opening_cost + further + self._checks_cost()

    def _checks_cost(self) -> Cost:
        if not self.checks:
            return Cost()
        evolving = self._cost(self._planned_times[-CHECKED_TIMES:], 1, CONSERVATION_SHOTS)
        return evolving + Cost(shots=CONSERVATION_SHOTS, circuits=1)

    def _least_shots(self, cost: Cost) -> int:
        """A run stops at the limit, so only one that cannot reach its longest time is refused."""
        return self._opening_cost.shots

    def _hardest_circuit(self) -> cirq.Circuit:
        rng = np.random.default_rng(0)
        settings = sourced(len(self.box.qubits), self._planned_times[-1], False, rng)
        return self._run(rng).jobs(settings.select(np.arange(1)), 1)[0].circuit

    def _shortened(self, is_too_long: IsTooLong) -> Self:
        shortened = self
        while is_too_long(shortened._hardest_circuit()):
            longest = shortened._planned_times[-1] / self._bound
            try:
                shortened = attrs.evolve(self, max_time=0.8 * longest)
            except ValueError:
                return self
        return shortened

    @functools.cached_property
    def _pulses(self) -> dict[float, cirq.Operation]:
        """A user's pulse may take seconds to build, so each is built once."""
        return {}

    def _run(self, rng: np.random.Generator) -> Run:
        return Run(
            design=self._design,
            family=self._family,
            pulses=self._pulses,
            rng=rng,
            delta=self.delta,
            shot_limit=self._shot_limit,
            has_checks=self.checks,
        )

    def _rounds(self, rng: np.random.Generator) -> Rounds[HoppingResult]:
        return self._run(rng).rounds(self.epsilon, self._needed_bound)
