"""The two ends of a series: the product states that go in, and the axes that are measured."""

import functools
import math

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._operators import components
from cirq_hamtest.models._parameter_map import Coefficients
from cirq_hamtest.models._prediction import Jacobian
from cirq_hamtest.models._schedule import BoundSegment, RowTime
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._jet import Jet
from cirq_hamtest.models.propagators.series._expansion import PauliSeries, ProductStates
from cirq_hamtest.models.propagators.series._strings import BlochStates, Window
from cirq_hamtest.paulis._sites import PAULIS, X, Y, Z

# For P = X, Z and Y: G in d<B_a>/dt = sum_b G_ab <B_b> under H = P, from the commutator i [P, B_a].
_TURNS = components(1j * (PAULIS[1:, None] @ PAULIS - PAULIS @ PAULIS[1:, None])).real
_UNIT = np.eye(4)


@attrs.frozen(eq=False, slots=False)
class IdealEnds:
    """Each qubit starts in an eigenstate of a Pauli, and is measured in one.

    Attributes:
        times: How long the evolution acts in each row.
    """

    settings: Settings
    times: np.ndarray

    def select(self, rows: np.ndarray) -> "IdealEnds":
        return IdealEnds(self.settings.select(rows), self.times[rows])

    def states(self, window: Window) -> ProductStates:
        return window.states(self.settings)

    def read(self, series: PauliSeries, window: Window) -> np.ndarray:
        """The mean outcome of the window's first qubit under each source: (rows, sources)."""
        axes = self.settings.axes[:, window.qubits[0]]
        return series.expectations(self.states(window), axes, self.times)

    def jacobians(self, series: PauliSeries, window: Window, cut: float) -> list[Jacobian]:
        """Of that mean by the errors of the ends, from the strings of one source above a cut."""
        return []

    def distance(self, other: "IdealEnds") -> float:
        """The most that a component of a Bloch vector differs, between ends of the same rows."""
        return 0.0 if type(other) is IdealEnds else math.inf


@attrs.frozen(eq=False)
class Rotations:
    """A segment of single-qubit terms, as a rotation of each qubit's Bloch vector.

    Attributes:
        matrices: Shape (qubits, 4, 4).
        tangents: Shape (generators, 4, 4): the derivative of its qubit's matrix by each.
        qubits: Of each generator.
    """

    matrices: np.ndarray
    tangents: np.ndarray
    qubits: np.ndarray
    coefficients: Coefficients

    @classmethod
    def of(cls, system: System, segment: BoundSegment | None, vector: np.ndarray) -> "Rotations":
        if segment is None or not len(segment.map.generators):
            identities, nothing = np.tile(_UNIT, (system.num_sites, 1, 1)), np.zeros(0, int)
            return cls(identities, identities[:0], nothing, Coefficients(nothing, nothing, None))
        assert not isinstance(segment.duration, RowTime)
        paulis, coefficients = system.paulis(segment.map.generators), segment.map.at(vector)
        if paulis.weights.max() > 1:
            raise ValueError("Around its evolution, the series takes only single-qubit terms.")
        qubits, axes = paulis.qubits[:, 0], paulis.letters[:, 0] - 1
        fields = np.zeros((system.num_sites, 3))
        np.add.at(fields, (qubits, axes), coefficients.values)
        turns = segment.duration * _TURNS
        directions = np.tile(turns.swapaxes(0, 1), (system.num_sites, 1, 1, 1))
        matrices, tangents = Jet(np.tensordot(fields, turns, 1), directions).exponential()
        assert tangents is not None
        return cls(matrices, tangents[qubits, :, axes], qubits, coefficients)


@attrs.frozen(eq=False, slots=False)
class FaultyEnds(IdealEnds):
    """With preparation error and rotations. Every string then counts in every row: it is slower.

    Attributes:
        errors: Each qubit's chance of starting in the opposite state.
        columns: Of those in the packed vector; empty if they are not parameters.
        is_rotated: For each row, whether it has the rotations.
    """

    errors: np.ndarray
    columns: np.ndarray
    before: Rotations
    after: Rotations
    is_rotated: np.ndarray

    def select(self, rows: np.ndarray) -> "FaultyEnds":
        settings, times = self.settings.select(rows), self.times[rows]
        return attrs.evolve(self, settings=settings, times=times, is_rotated=self.is_rotated[rows])

    @functools.cached_property
    def _intended(self) -> np.ndarray:
        """Shape (rows, qubits, 4), as are all Bloch vectors here."""
        return (1 - 2.0 * self.settings.minus)[..., None] * _UNIT[self.settings.inputs]

    @functools.cached_property
    def _prepared(self) -> np.ndarray:
        return _UNIT[0] + (1 - 2 * self.errors[:, None]) * self._intended

    @functools.cached_property
    def _states(self) -> np.ndarray:
        return self._rotated(self.before.matrices, self._prepared)

    @functools.cached_property
    def _by_errors(self) -> np.ndarray:
        return -2 * self._rotated(self.before.matrices, self._intended)

    @functools.cached_property
    def _axes(self) -> np.ndarray:
        """What is measured, as a sum of the Paulis at the end of the evolution."""
        return self._rotated(self.after.matrices.swapaxes(1, 2), _UNIT[self.settings.axes])

    def _rotated(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        rotated = np.einsum("qab,rqb->rqa", matrices, vectors)
        return np.where(self.is_rotated[:, None, None], rotated, vectors)

    def states(self, window: Window) -> BlochStates:
        return BlochStates(self._states[:, window.qubits])

    def read(self, series: PauliSeries, window: Window) -> np.ndarray:
        states, axes = self.states(window), self._axes[:, window.qubits[0]]
        total = np.zeros((len(axes), series.sources))
        for code in X, Y, Z:
            needed = np.where(axes[:, code] != 0, code, 0)
            total += axes[:, code, None] * series.expectations(states, needed, self.times)
        return total

    def jacobians(self, series: PauliSeries, window: Window, cut: float) -> list[Jacobian]:
        site, before, after = window.qubits[0], self.before, self.after
        means, gradients = series.gradients(self.states(window), self.times, cut)
        by_states = np.einsum("rc,rcqa->rqa", self._axes[:, site], gradients)
        parts = []
        if len(self.columns):
            by_errors = (by_states * self._by_errors[:, window.qubits]).sum(axis=2)
            parts.append(Jacobian(self.columns[window.qubits], by_errors))
        members = np.flatnonzero(window.contains(before.qubits))
        if len(members):
            qubits = before.qubits[members]
            changes = np.einsum("mab,rmb->rma", before.tangents[members], self._prepared[:, qubits])
            by_members = (by_states[:, window.places(qubits)] * changes).sum(axis=2)
            parts.append(before.coefficients.chain(by_members * self.is_rotated[:, None], members))
        members = np.flatnonzero(after.qubits == site)
        if len(members):
            changes = after.tangents[members][:, self.settings.axes[:, site]]
            by_members = np.einsum("mrc,rc->rm", changes, means)
            parts.append(after.coefficients.chain(by_members * self.is_rotated[:, None], members))
        return parts

    def distance(self, other: IdealEnds) -> float:
        if not isinstance(other, FaultyEnds) or not self._has_parameters_of(other):
            return math.inf
        differences = self._states - other._states, self._axes - other._axes
        return float(np.abs(differences).max())

    def _has_parameters_of(self, other: "FaultyEnds") -> bool:
        pairs = [
            (self.columns, other.columns),
            (self.before.coefficients.columns, other.before.coefficients.columns),
            (self.after.coefficients.columns, other.after.coefficients.columns),
        ]
        return all(np.array_equal(*pair) for pair in pairs)
