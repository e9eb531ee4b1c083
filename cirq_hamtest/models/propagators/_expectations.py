"""The space of density matrices, as expectations: exact under decay, but for few sites."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from cirq_hamtest.counts._table import Marginal, Settings
from cirq_hamtest.models._kronecker import ProductSums
from cirq_hamtest.models._operators import (
    ROUNDING,
    Dissipator,
    Generator,
    Operator,
    components,
    site_basis,
    transfer_matrix,
)
from cirq_hamtest.models._prediction import Jacobian, Prediction, layout
from cirq_hamtest.models._schedule import FixedGate
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._propagator import Setup
from cirq_hamtest.models.propagators._space import (
    Action,
    Block,
    Evolve,
    Measure,
    Runs,
    Space,
    Vectors,
    distinct_rows,
    eigenvectors,
)

# Elements are followed so many at a time, so that a closure that is too large ends early.
_ELEMENTS_AT_ONCE = 128


class Expectations(Space):
    """The expectations of products of each site's `site_basis`: for qubits, of Pauli strings.

    An element of that basis is a number, with each site's index as a digit. The expectations are
    real, and obey d<B_a>/dt = sum_k c_k sum_b (G_k)_ab <B_b>.

    Args:
        parts: The elements of each block, ascending.
    """

    def __init__(self, system: System, parts: Sequence[np.ndarray]) -> None:
        if system.max_excitations is not None:
            raise ValueError("Expectations follow all of a system's levels. Use StateVectors.")
        self.system = system
        self._blocks = [ExpectationBlock(system, elements) for elements in parts]
        self.blocks = list(self._blocks)

    @classmethod
    def whole(cls, system: System) -> "Expectations":
        """All elements in one block, which suits any generator, gate and measurement."""
        return cls(system, [np.arange(math.prod(system.dimensions) ** 2)])

    @classmethod
    def closure(
        cls, system: System, generators: np.ndarray, settings: Settings, most: int
    ) -> "Expectations | None":
        """Only what the measurements depend on under these generators, in independent blocks.

        Where terms commute, as in an idle chain, that is far less than the whole space. Returns
        None if it is more than `most` elements.
        """
        patterns = settings.axes[distinct_rows(settings.axes)[0]]
        measured = [_observables(system, a[None], np.flatnonzero(a))[0].ravel() for a in patterns]
        reached = waiting = np.unique(np.concatenate(measured))
        links = []
        while len(waiting):
            if len(reached) > most:
                return None
            some, waiting = waiting[:_ELEMENTS_AT_ONCE], waiting[_ELEMENTS_AT_ONCE:]
            _, rows, sources, _ = _entries(system, generators, some)
            links.append(np.array([some[rows], sources]))
            fresh = np.setdiff1d(sources, reached)
            reached, waiting = np.union1d(reached, fresh), np.concatenate([waiting, fresh])
        ends = np.searchsorted(reached, np.concatenate(links, axis=1))
        graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(reached),) * 2)
        count, names = csgraph.connected_components(graph, directed=False)
        return cls(system, [reached[names == name] for name in range(count)])

    def joined(self) -> "Expectations":
        """The same elements in one block."""
        return Expectations(
            self.system, [np.sort(np.concatenate([b.elements for b in self._blocks]))]
        )

    def compile(self, setup: Setup, runs: list[Runs]) -> Measure:
        pairs = zip(setup.marginals, runs, strict=True)
        readers = [_Reader.of(self.system, self._blocks, marginal, own) for marginal, own in pairs]

        def measure(
            vector: np.ndarray, with_jacobian: bool, evolve: Evolve
        ) -> Iterator[Prediction]:
            for reader in readers:
                ends = []
                for use in reader.uses:
                    prepared = use.prepared(vector, setup.preparation, with_jacobian)
                    ends.append(evolve(use.block, reader.runs, prepared, use.outputs))
                yield reader.measured(ends)

        return measure


class ExpectationBlock(Block):
    """Some elements, whose expectations depend on no others.

    Attributes:
        digits: Shape (elements, sites).
    """

    is_unitary = False

    def __init__(self, system: System, elements: np.ndarray) -> None:
        super().__init__(len(elements))
        self._system, self.elements = system, elements
        self.digits = _digits(system, elements)

    def _action(self, generators: np.ndarray) -> Action:
        owners, rows, sources, values = _entries(self._system, generators, self.elements)
        if not np.isin(sources, self.elements).all():
            raise ValueError("A generator leads out of the closure. Close the space under it too.")
        return Action.of(self.size, owners, rows, np.searchsorted(self.elements, sources), values)

    def gate(self, gate: FixedGate) -> np.ndarray:
        if self.size < math.prod(self._system.dimensions) ** 2:
            raise ValueError("A gate may lead out of the closure. Use Expectations.whole.")
        return _transfer(gate, self._system.dimensions)

    def site_expectations(self, inputs: np.ndarray, minus: np.ndarray) -> np.ndarray:
        """Of each element's factors in product states: shape (sites, elements, states)."""
        return np.array(
            [
                _site_states(dimension)[inputs[:, site], minus[:, site]].T[self.digits[:, site]]
                for site, dimension in enumerate(self._system.dimensions)
            ]
        )


@functools.lru_cache(maxsize=4096)
def _transfer(gate: FixedGate, dimensions: tuple[int, ...]) -> np.ndarray:
    return transfer_matrix(gate.kraus, dimensions)


def _place_values(system: System) -> np.ndarray:
    sizes = np.square(system.dimensions)
    return np.asarray(np.prod(sizes) // np.cumprod(sizes))


def _digits(system: System, elements: np.ndarray) -> np.ndarray:
    return elements[:, None] // _place_values(system) % np.square(system.dimensions)


def _entries(
    system: System, generators: np.ndarray, elements: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The entries (G_k)_ab for these a: the places of k and of a, the element b, and the value."""
    sums = _product_sums(system, generators.tobytes())
    owners, rows, digits, values = sums.entries(_digits(system, elements))
    kept = np.abs(values.real) > ROUNDING
    return owners[kept], rows[kept], digits[kept] @ _place_values(system), values.real[kept]


@functools.lru_cache(maxsize=32)
def _product_sums(system: System, generators: bytes) -> ProductSums:
    every = map(system.generator, np.frombuffer(generators, int).tolist())
    sizes = [dimension**2 for dimension in system.dimensions]
    return ProductSums.of([_as_products(each, sizes) for each in every], sizes)


def _as_products(generator: Generator, sizes: Sequence[int]) -> list[Mapping[int, np.ndarray]]:
    """Kronecker products, the real part of whose sum is the generator's matrix."""
    if isinstance(generator, Dissipator):
        return [{generator.site: generator.generator}]
    if not isinstance(generator, Operator):
        onto_identity = {site: np.diag(np.eye(size)[0]) for site, size in enumerate(sizes)}
        return [onto_identity, {0: -np.eye(sizes[0])}]
    # i [H, B] is i H B plus its adjoint, and H B is a product over the sites.
    products: list[Mapping[int, np.ndarray]] = []
    for product in generator.products:
        maps = {site: components(m @ site_basis(len(m))) for site, m in product.items()}
        first = next(iter(maps))
        products.append({**maps, first: 2j * maps[first]})
    return products


@functools.cache
def _site_states(dimension: int) -> np.ndarray:
    """Shape (code, minus, basis element): the expectations in each Pauli's eigenstates."""
    vectors = eigenvectors(dimension)[:, :2]
    return dimension * components(vectors[..., :, None] * vectors[..., None, :].conj()).real


@functools.cache
def _site_observables(dimension: int, outcomes: int) -> tuple[np.ndarray, np.ndarray]:
    """What a measurement of one site reads, as sums of basis elements.

    The observables are the identity; z, which is 1 for the outcome 0 and otherwise -1; and the
    projector onto each outcome past 1.

    Returns:
        The elements' digits and weights, by the axis's code, the observable and the term.
    """
    vectors = eigenvectors(dimension)
    projectors = components(vectors[..., :, None] * vectors[..., None, :].conj()).real
    of_levels = np.minimum(np.arange(dimension), outcomes - 1)
    eigenvalues = np.linalg.inv(_from_observables((outcomes,)))[of_levels]
    weights = np.einsum("lo,cle->coe", eigenvalues, projectors)
    weights[np.abs(weights) < ROUNDING] = 0
    # Exact weights keep a qubit's observables exactly its Paulis.
    weights = np.where(np.abs(weights - weights.round()) < ROUNDING, weights.round(), weights)
    width = np.count_nonzero(weights[1:], axis=2).max()
    digits = np.argsort(weights == 0, axis=2, kind="stable")[..., :width]
    weights = np.take_along_axis(weights, digits, axis=2)
    return np.where(weights != 0, digits, 0), weights


def _observables(
    system: System, axes: np.ndarray, read: Sequence[int] | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each product of the read sites' observables, as a sum of elements.

    For qubits, those are the products of z over each subset.

    Returns:
        The elements and their weights, each of shape (rows, subsets, terms).
    """
    rows, place_values = len(axes), _place_values(system)
    elements, weights = np.zeros((rows, 1, 1), int), np.ones((rows, 1, 1))
    for site in read:
        digits, factors = _site_observables(system.dimensions[site], system.outcomes[site])
        codes = axes[:, site]
        shape = rows, system.outcomes[site] * elements.shape[1], -1
        added = place_values[site] * digits[codes][:, None, :, None]
        elements = (elements[:, :, None, :, None] + added).reshape(shape)
        weights = (weights[:, :, None, :, None] * factors[codes][:, None, :, None]).reshape(shape)
    return elements, weights


@attrs.frozen(eq=False, slots=False)
class _BlockUse:
    """What one marginal needs of one block.

    Attributes:
        outputs: The places in the block of the elements that are measured.
        cells: The flat indices (row, subset) of the observables that have a term here.
        terms: For each such term, its index among the outputs, and its run.
        weights: Of each term.
        starts: Where each cell's terms begin. None if each has one.
    """

    block: ExpectationBlock
    runs: Runs
    outputs: np.ndarray
    cells: np.ndarray
    terms: tuple[np.ndarray, np.ndarray]
    weights: np.ndarray
    starts: np.ndarray | None

    @functools.cached_property
    def _intended(self) -> np.ndarray:
        return self.block.site_expectations(self.runs.inputs, self.runs.minus)

    @functools.cached_property
    def _by_error(self) -> np.ndarray:
        return self.block.site_expectations(self.runs.inputs, 1 - self.runs.minus) - self._intended

    @functools.cached_property
    def _without_error(self) -> Vectors:
        return Vectors(self._intended.prod(axis=0))

    def prepared(self, vector: np.ndarray, columns: np.ndarray, with_jacobian: bool) -> Vectors:
        """With the preparation errors in these columns, if there are any."""
        if not len(columns):
            return self._without_error
        factors = self._intended + vector[columns, None, None] * self._by_error
        if not with_jacobian:
            return Vectors(factors.prod(axis=0))
        is_own = np.eye(len(columns), dtype=bool)[..., None, None]
        tangents = np.where(is_own, self._by_error, factors).prod(axis=1)
        return Vectors(factors.prod(axis=0), Jacobian(columns, tangents.swapaxes(0, 1)))

    def observed(self, terms: np.ndarray) -> np.ndarray:
        """From shape (terms, any) to (cells, any)."""
        weighted = terms * self.weights[:, None]
        return weighted if self.starts is None else np.add.reduceat(weighted, self.starts)


@attrs.frozen(eq=False)
class _Reader:
    """From expectations to the probabilities of one marginal's outcomes.

    Attributes:
        outcomes: Of each read site.
        constants: Shape (rows, subsets): the identity's part in each observable.
    """

    runs: Runs
    outcomes: tuple[int, ...]
    constants: np.ndarray
    uses: list[_BlockUse]

    @classmethod
    def of(
        cls, system: System, blocks: Sequence[ExpectationBlock], marginal: Marginal, runs: Runs
    ) -> "_Reader":
        elements, weights = _observables(system, marginal.settings.axes, marginal.qubits)
        constants = weights.sum(axis=2, where=elements == 0)
        flat = np.flatnonzero(elements)
        cells, elements, weights = (
            flat // elements.shape[2],
            elements.flat[flat],
            weights.flat[flat],
        )
        uses, found = [], 0
        for block in blocks:
            places = np.minimum(np.searchsorted(block.elements, elements), block.size - 1)
            own = np.flatnonzero(block.elements[places] == elements)
            found += len(own)
            if len(own):
                outputs, which = np.unique(places[own], return_inverse=True)
                starts = np.flatnonzero(np.diff(cells[own], prepend=-1))
                terms = which, runs.of_rows[cells[own] // constants.shape[1]]
                several = starts if len(starts) < len(own) else None
                uses.append(
                    _BlockUse(
                        block, runs, outputs, cells[own][starts], terms, weights[own], several
                    )
                )
        if found < len(elements):
            raise ValueError("A measurement is outside the closure. Close the space under it too.")
        return cls(runs, tuple(system.outcomes[site] for site in marginal.qubits), constants, uses)

    def measured(self, ends: list[Vectors]) -> Prediction:
        rows, subsets = self.constants.shape
        means = self.constants.flatten()
        for use, end in zip(self.uses, ends, strict=True):
            means[use.cells] += use.observed(end.values[use.terms][:, None])[:, 0]
        to_outcomes = _from_observables(self.outcomes)
        probabilities = means.reshape(rows, subsets) @ to_outcomes
        every = zip(self.uses, (end.jacobian for end in ends), strict=True)
        pairs = [(use, jacobian) for use, jacobian in every if jacobian is not None]
        if not pairs:
            return Prediction(probabilities)
        columns, places = layout([jacobian for _, jacobian in pairs])
        changes = np.zeros((len(means), len(columns)))
        for (use, jacobian), place in zip(pairs, places, strict=True):
            cells = use.cells if isinstance(place, slice) else use.cells[:, None]
            changes[cells, place] += use.observed(jacobian.values[use.terms[0], :, use.terms[1]])
        values = to_outcomes.T @ changes.reshape(rows, subsets, -1)
        return Prediction(probabilities, Jacobian(columns, values))


@functools.cache
def _from_observables(outcomes: tuple[int, ...]) -> np.ndarray:
    """From the means of the sites' observables, by row, to the probabilities, by column."""
    product = np.ones((1, 1))
    for count in outcomes:
        factor = np.eye(count)
        factor[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
        factor[2:, 1] = -1
        product = np.kron(product, factor).astype(float)
    return product
