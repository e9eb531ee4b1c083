"""The vector space in which a whole state is followed, for the two propagators that do so."""

import abc
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._prediction import Jacobian, Prediction
from cirq_hamtest.models._quasi_static import Predict
from cirq_hamtest.models._schedule import FixedGate, RowSteps, Steps
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._propagator import Propagator, Setup

# For the codes of X, Z and Y: the rows are the +1 and the -1 eigenvector.
_EIGENVECTORS = (
    np.array([np.zeros((2, 2)), [[1, 1], [1, -1]], np.eye(2) * 2**0.5, [[1, 1j], [1, -1j]]])
    / 2**0.5
)


@functools.cache
def eigenvectors(dimension: int) -> np.ndarray:
    """Shape (code, state, amplitude): the Pauli's two eigenstates, and then the higher levels."""
    vectors = np.tile(np.eye(dimension, dtype=complex), (4, 1, 1))
    vectors[:, :2, :2] = _EIGENVECTORS
    return vectors


class Vectors(NamedTuple):
    """States in one block.

    Attributes:
        values: Shape (size, states).
        jacobian: Shape (size, columns, states).
    """

    values: np.ndarray
    jacobian: Jacobian | None = None


@attrs.frozen(eq=False)
class Runs:
    """The distinct runs among some rows. A run is a prepared state, a time and the steps.

    Attributes:
        inputs: For each distinct prepared state, as in `Settings`.
        minus: The same.
        prepared: Shape (runs,): the index of each run's prepared state.
        times: Shape (runs,).
        by_steps: Each distinct sequence of steps, with the indices of its runs.
        of_rows: Shape (rows,): the run of each row.
    """

    inputs: np.ndarray
    minus: np.ndarray
    prepared: np.ndarray
    times: np.ndarray
    by_steps: list[tuple[Steps, np.ndarray]]
    of_rows: np.ndarray

    @classmethod
    def of(cls, settings: Settings, steps: RowSteps, merges: bool) -> "Runs":
        """Without `merges`, each row is a run of its own."""
        examples = prepared = first = of_rows = np.arange(len(settings))
        if merges:
            examples, prepared = distinct_rows(2 * settings.inputs + settings.minus)
            lengths = np.unique(settings.times, return_inverse=True)[1]
            keys = (steps.of_rows * len(settings) + prepared) * len(settings) + lengths
            _, first, of_rows = np.unique(keys, return_index=True, return_inverse=True)
        kinds = steps.of_rows[first]
        order = np.argsort(kinds, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(kinds))[:-1])
        return cls(
            inputs=settings.inputs[examples],
            minus=settings.minus[examples].astype(int),
            prepared=prepared[first],
            times=settings.times[first],
            by_steps=list(zip(steps.distinct, members, strict=True)),
            of_rows=of_rows,
        )


def row_keys(digits: np.ndarray) -> np.ndarray:
    """One key for each row of small digits, which sort as the rows do, however long those are."""
    return np.ascontiguousarray(digits + 1, np.uint8).view(f"S{digits.shape[1]}").ravel()


def distinct_rows(digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An example of each distinct row, and the index of each row among those."""
    _, examples, inverse = np.unique(row_keys(digits), return_index=True, return_inverse=True)
    return examples, inverse


@attrs.frozen(eq=False, slots=False)
class Action:
    """The matrices of some generators on one block, as a list of entries.

    Attributes:
        members: The places, among the generators that were asked for, of those that act here.
        which: The index of each entry's generator among the members.
    """

    size: int
    members: np.ndarray
    which: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(
        cls,
        size: int,
        owners: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
    ) -> "Action":
        members, which = np.unique(owners, return_inverse=True)
        return cls(size, members, which, rows, columns, values)

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        """sum_k c_k G_k, for the coefficients of all the generators that were asked for."""
        total = np.zeros((self.size, self.size), self.values.dtype)
        weights = coefficients[self.members][self.which]
        np.add.at(total, (self.rows, self.columns), weights * self.values)
        return total

    @functools.cached_property
    def stacked(self) -> scipy.sparse.csr_array:
        """The members' matrices, of shape (row, member, column) with the first two axes merged."""
        places = self.rows * len(self.members) + self.which, self.columns
        shape = self.size * len(self.members), self.size
        return scipy.sparse.csr_array((self.values, places), shape)

    @functools.cached_property
    def dense(self) -> np.ndarray:
        """The same, of shape (row, member, column)."""
        return self.stacked.toarray().reshape(self.size, -1, self.size)


class Block(abc.ABC):
    """A part of the space that evolves by itself: dv/dt = sum_k c_k G_k v.

    Attributes:
        is_unitary: Whether every G_k is anti-Hermitian. Otherwise they are real, and so is v.
    """

    is_unitary: bool

    def __init__(self, size: int) -> None:
        self.size = size
        self._actions: dict[bytes, Action] = {}

    def action(self, generators: np.ndarray) -> Action:
        """Of the system's generators with these numbers."""
        key = generators.tobytes()
        if key not in self._actions:
            self._actions[key] = self._action(generators)
        return self._actions[key]

    @abc.abstractmethod
    def _action(self, generators: np.ndarray) -> Action: ...

    @abc.abstractmethod
    def gate(self, gate: FixedGate) -> np.ndarray:
        """Its matrix on this block."""


# Takes a block, some runs, their distinct prepared states, and the indices of the components that
# are wanted, or None for all. Returns those components at the end of each run.
Evolve = Callable[[Block, Runs, Vectors, np.ndarray | None], Vectors]
# Takes the packed vector, whether the Jacobian is wanted, and the evolution at that vector.
Measure = Callable[[np.ndarray, bool, Evolve], Iterator[Prediction]]


class Space(abc.ABC):
    """How a system's state is written as a vector, prepared and measured."""

    system: System
    blocks: list[Block]

    @abc.abstractmethod
    def compile(self, setup: Setup, runs: list[Runs]) -> Measure:
        """`runs` is for each marginal."""


@attrs.frozen(eq=False)
class WholeStatePropagator(Propagator):
    """A propagator that follows the whole state, in some space."""

    space: Space

    @property
    def system(self) -> System:
        return self.space.system

    @abc.abstractmethod
    def _evolution(
        self, setup: Setup, runs: list[Runs]
    ) -> Callable[[np.ndarray, bool], Evolve]: ...

    def _runs(self, settings: Settings, steps: RowSteps) -> Runs:
        return Runs.of(settings, steps, merges=True)

    def width(self, num_read: int) -> int:
        return max(super().width(num_read), *(block.size for block in self.space.blocks))

    def compile(self, setup: Setup) -> Predict:
        if len(setup.second_order):
            raise ValueError("Only the series expands quasi-static noise. Use the mixture.")
        shared: dict[RowSteps, Runs] = {}
        for marginal, steps in zip(setup.marginals, setup.steps, strict=True):
            if steps not in shared:
                shared[steps] = self._runs(marginal.settings, steps)
        runs = [shared[steps] for steps in setup.steps]
        measure, evolution = self.space.compile(setup, runs), self._evolution(setup, runs)

        def predict(vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
            return measure(vector, with_jacobian, evolution(vector, with_jacobian))

        return predict


def acting(matrix: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """A matrix times an array of shape (size, columns, states), as one product."""
    product = matrix @ tangents.reshape(len(tangents), -1)
    return product.reshape(len(matrix), *tangents.shape[1:])


def merged(parts: list[np.ndarray], ends: list[Vectors], count: int) -> Vectors:
    """The states of so many runs, from those of some of them at a time."""
    values = np.empty((len(ends[0].values), count), np.result_type(*(end.values for end in ends)))
    for members, end in zip(parts, ends, strict=True):
        values[:, members] = end.values
    given = [end.jacobian.columns for end in ends if end.jacobian is not None]
    if not given:
        return Vectors(values)
    columns = np.unique(np.concatenate(given))
    tangents = np.zeros((len(values), len(columns), count), values.dtype)
    for members, (_, jacobian) in zip(parts, ends, strict=True):
        if jacobian is not None:
            places = np.searchsorted(columns, jacobian.columns)
            tangents[:, places[:, None], members] = jacobian.values
    return Vectors(values, Jacobian(columns, tangents))
