"""The propagator of products: each step is a matrix, and repeats are found by squaring."""

import collections
import functools
from collections.abc import Callable

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._prediction import Jacobian, as_slice, summed
from cirq_hamtest.models._schedule import BoundSegment, FixedGate, Repeat, RowSteps, RowTime, Steps
from cirq_hamtest.models.propagators._jet import Jet
from cirq_hamtest.models.propagators._propagator import Setup
from cirq_hamtest.models.propagators._space import (
    Block,
    Evolve,
    Runs,
    Vectors,
    WholeStatePropagator,
)

# The identity, a gate, a segment in rows of one time, or a later node times an earlier one.
_Node = None | FixedGate | tuple[BoundSegment, float] | tuple[int, int]

# On a block up to this size, so many products cost mostly Python's own time. They are then stacked.
MOST_STACKED_SIZE, _LEAST_STACKED = 8, 64


@attrs.frozen(eq=False)
class Products(WholeStatePropagator):
    """Multiplies the steps' matrices, with their derivatives. Rows share any common product.

    It suits gates, and small systems with many repeats. On a space of size N with P parameters, a
    product costs 2 P N^3, and n repeats take at most 2 log2(n) products.
    """

    def _runs(self, settings: Settings, steps: RowSteps) -> Runs:
        # Products cost the same however many rows use them.
        return Runs.of(settings, steps, merges=False)

    def _graph(self) -> "ProductGraph":
        if len(self.space.blocks) > 1:
            raise ValueError("Products takes a space of one block. Use a whole space.")
        return ProductGraph(self.space.blocks[0])

    def matrices(self, steps: RowSteps, vector: np.ndarray) -> np.ndarray:
        """Of each row's steps, whose durations must be fixed: shape (rows, N, N)."""
        graph = self._graph()
        nodes = [graph.sequence(each, 0.0) for each in steps.distinct]
        jets = graph.jets(vector, with_jacobian=False)
        return np.array([jets[node].value for node in nodes])[steps.of_rows]

    def _evolution(self, setup: Setup, runs: list[Runs]) -> Callable[[np.ndarray, bool], Evolve]:
        graph = self._graph()
        nodes = {each: graph.nodes_of(each) for each in dict.fromkeys(runs)}
        of_runs = {each: _of_runs(own, len(each.times)) for each, own in nodes.items()}

        def at(vector: np.ndarray, with_jacobian: bool) -> Evolve:
            stack = graph.stack(vector, with_jacobian) if graph.is_stacked else None
            jets = [] if stack else graph.jets(vector, with_jacobian)
            columns = graph.columns if with_jacobian else graph.columns[:0]

            def evolve(
                _: Block, own: Runs, prepared: Vectors, outputs: np.ndarray | None
            ) -> Vectors:
                if stack:
                    ends = _by_stack(stack, of_runs[own], prepared.values)
                else:
                    products = [(jets[node], rows) for node, rows in nodes[own]]
                    ends = _by_products(products, len(columns), prepared.values)
                return _applied(*ends, columns, prepared, outputs)

            return evolve

        return at


class ProductGraph:
    """Every distinct product that the rows need, each listed after its two factors."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._numbers: dict[_Node, int] = {}
        # Segments of one shape are exponentiated together.
        self._segments: dict[bytes, list[tuple[BoundSegment, float]]] = collections.defaultdict(
            list
        )
        self.columns = np.zeros(0, int)

    def nodes_of(self, runs: Runs) -> list[tuple[int, np.ndarray]]:
        """Each whole product, with the indices of its runs."""
        found = []
        for steps, members in runs.by_steps:
            times = runs.times[members]
            for time in set(times.tolist()):
                found.append((self.sequence(steps, time), members[times == time]))
        return found

    def _number(self, node: _Node) -> int:
        return self._numbers.setdefault(node, len(self._numbers))

    def sequence(self, steps: Steps, time: float) -> int:
        """The node of their product."""
        product = None
        for step in steps:
            if isinstance(step, Repeat):
                node = self._power(self.sequence(step.steps, time), step.count)
            elif isinstance(step, BoundSegment):
                node = self._segment(step, time if isinstance(step.duration, RowTime) else 0.0)
            else:
                assert isinstance(step, FixedGate)
                node = self._number(step)
            product = node if product is None else self._number((node, product))
        return self._number(None) if product is None else product

    def _power(self, node: int, count: int) -> int:
        if count < 2:
            return node if count else self._number(None)
        half = self._power(node, count // 2)
        square = self._number((half, half))
        return self._number((node, square)) if count % 2 else square

    def _segment(self, segment: BoundSegment, time: float) -> int:
        if (segment, time) not in self._numbers:
            columns = np.concatenate([segment.map.columns, segment.offset])
            shape = np.concatenate([columns, [-1], segment.map.generators]).tobytes()
            if shape not in self._segments:
                self.columns = np.union1d(self.columns, columns)
            self._segments[shape].append((segment, time))
        return self._number((segment, time))

    def jets(self, vector: np.ndarray, with_jacobian: bool) -> list[Jet]:
        """Of each node, with derivatives by all of `columns`."""
        jets = self._factors(vector, with_jacobian)
        for number, later, earlier in self._products:
            jets[number] = jets[later].times(jets[earlier])
        return [jets[number] for number in range(len(jets))]

    @property
    def is_stacked(self) -> bool:
        return self._block.size <= MOST_STACKED_SIZE and len(self._products) >= _LEAST_STACKED

    def stack(self, vector: np.ndarray, with_jacobian: bool) -> Jet:
        """The same as one jet, whose first axis is the node. Equally deep products go at once."""
        size, kind = self._block.size, complex if self._block.is_unitary else float
        values = np.empty((len(self._numbers), size, size), kind)
        tangents = np.zeros((len(values), size, len(self.columns) * with_jacobian, size), kind)
        for number, jet in self._factors(vector, with_jacobian).items():
            values[number] = jet.value
            if jet.tangents is not None:
                tangents[number] = jet.tangents
        for numbers, *factors in self._by_depth:
            later, earlier = (
                Jet(values[x], tangents[x] if tangents.size else None) for x in factors
            )
            product = later.times(earlier)
            values[numbers] = product.value
            if product.tangents is not None:
                tangents[numbers] = product.tangents
        return Jet(values, tangents)

    @functools.cached_property
    def _products(self) -> list[tuple[int, int, int]]:
        """Each node that is a product, with its two factors. The graph must be complete."""
        pairs = (
            (number, node) for node, number in self._numbers.items() if isinstance(node, tuple)
        )
        return [
            (number, node[0], int(node[1])) for number, node in pairs if isinstance(node[0], int)
        ]

    @functools.cached_property
    def _by_depth(self) -> list[np.ndarray]:
        depths, found = [0] * len(self._numbers), collections.defaultdict(list)
        for number, later, earlier in self._products:
            depths[number] = 1 + max(depths[later], depths[earlier])
            found[depths[number]].append((number, later, earlier))
        return [np.transpose(found[depth]) for depth in sorted(found)]

    @functools.cached_property
    def _constants(self) -> dict[int, Jet]:
        size, nodes = self._block.size, self._numbers.items()
        found = {n: Jet(self._block.gate(node)) for node, n in nodes if isinstance(node, FixedGate)}
        return found | {number: Jet(np.eye(size)) for node, number in nodes if node is None}

    def _factors(self, vector: np.ndarray, with_jacobian: bool) -> dict[int, Jet]:
        """Of the nodes that are no products."""
        jets = dict(self._constants)
        for alike in self._segments.values():
            numbers = map(self._numbers.__getitem__, alike)
            jets.update(zip(numbers, self._exponentials(alike, vector, with_jacobian), strict=True))
        return jets

    def _exponentials(
        self, alike: list[tuple[BoundSegment, float]], vector: np.ndarray, with_jacobian: bool
    ) -> list[Jet]:
        first = alike[0][0]
        action, columns = self._block.action(first.map.generators), first.map.columns
        # The exponent is the sum of each weight, duration times coefficient, times its generator.
        weights = np.empty((len(alike), len(first.map.generators)))
        by_columns = np.empty((len(alike), len(columns) + len(first.offset), weights.shape[1]))
        for number, (segment, time) in enumerate(alike):
            values, _, jacobian = segment.map.at(vector)
            (duration,), (by_offset,) = segment.durations(vector, np.array([time]))
            weights[number] = duration * values
            if with_jacobian:
                by_own = np.eye(len(values)) if jacobian is None else jacobian.T
                by_columns[number, : len(columns)] = duration * by_own
                by_columns[number, len(columns) :] = by_offset * values
        exponents = (weights[:, action.members] @ action.dense).swapaxes(0, 1)
        if not with_jacobian:
            return list(map(Jet, Jet(exponents).exponential().value))
        directions = by_columns[:, None][..., action.members] @ action.dense
        value, own = Jet(exponents, directions).exponential()
        size = self._block.size
        tangents = np.zeros((len(alike), size, len(self.columns), size), value.dtype)
        places = np.searchsorted(self.columns, np.concatenate([columns, first.offset]))
        tangents[:, :, as_slice(places)] = own
        return list(map(Jet, value, tangents))


def _of_runs(nodes: list[tuple[int, np.ndarray]], count: int) -> np.ndarray:
    found = np.zeros(count, int)
    for node, runs in nodes:
        found[runs] = node
    return found


def _by_stack(stack: Jet, nodes: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run's matrix, and the derivatives of that times the run's state."""
    assert stack.tangents is not None
    size, columns = stack.tangents.shape[1:3]
    tangents = stack.tangents[nodes].reshape(len(nodes), size * columns, size)
    return stack.value[nodes], (tangents @ starts.T[..., None])[..., 0]


def _by_products(
    products: list[tuple[Jet, np.ndarray]], columns: int, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same, from each distinct product with the indices of its runs."""
    size = len(starts)
    # Runs come first here, so that each product fills whole rows.
    matrices = np.empty((starts.shape[1], size, size), starts.dtype)
    tangents = np.zeros((starts.shape[1], size * columns), starts.dtype)
    for jet, runs in products:
        matrices[runs] = jet.value
        if jet.tangents is not None:
            tangents[runs] = starts.T[runs] @ jet.tangents.reshape(-1, size).T
    return matrices, tangents


def _applied(
    matrices: np.ndarray,
    tangents: np.ndarray,
    columns: np.ndarray,
    prepared: Vectors,
    outputs: np.ndarray | None,
) -> Vectors:
    """Each run's product on its prepared state."""
    starts, size = prepared.values, len(prepared.values)
    kept = slice(None) if outputs is None else outputs
    matrices = matrices[:, kept]
    parts = [Jacobian(columns, tangents.reshape(len(tangents), size, len(columns))[:, kept])]
    if prepared.jacobian is not None:
        earlier = prepared.jacobian.values.transpose(2, 0, 1)
        parts.append(Jacobian(prepared.jacobian.columns, matrices @ earlier))
    values, jacobian = (matrices @ starts.T[..., None])[..., 0].T, summed(parts)
    if jacobian is None:
        return Vectors(values)
    return Vectors(values, Jacobian(jacobian.columns, jacobian.values.transpose(1, 2, 0)))
