"""The two ends of a series: the product states that go in, and the axes that are measured."""

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._operators import components
from cirq_hamtest.models._parameter_map import Coefficients
from cirq_hamtest.models._prediction import Jacobian
from cirq_hamtest.models._schedule import BoundSegment, RowTime
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._jet import Jet
from cirq_hamtest.models.propagators.series._expansion import PauliSeries
from cirq_hamtest.models.propagators.series._strings import Window, factor_codes
from cirq_hamtest.paulis._sites import PAULIS, X, Y, Z

# For P = X, Z and Y: G in d<B_a>/dt = sum_b G_ab <B_b> under H = P, from the commutator i [P, B_a].
_TURNS = components(1j * (PAULIS[1:, None] @ PAULIS - PAULIS @ PAULIS[1:, None])).real


class IdealEnds:
    """Each qubit starts in an eigenstate of a Pauli, and is measured in one.

    Args:
        times: How long the evolution acts in each row.
    """

    def __init__(self, settings: Settings, times: np.ndarray) -> None:
        self._settings, self._times = settings, times

    def read(self, series: PauliSeries, window: Window) -> np.ndarray:
        """The mean outcome of the window's first qubit under each source: (rows, sources)."""
        states, axes = window.states(self._settings), self._settings.axes[:, window.qubits[0]]
        return series.expectations(states, axes, self._times)

    def jacobians(self, series: PauliSeries, window: Window) -> list[Jacobian]:
        """Of that mean, for a series of one source, by the errors of the ends."""
        return []


@attrs.frozen(eq=False)
class _BlochStates:
    """Product states by their Bloch vectors: shape (rows, qubits of the window, 4), 1 first."""

    vectors: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_BlochStates":
        return _BlochStates(self.vectors[rows])

    def expectations(self, strings: np.ndarray) -> np.ndarray:
        products = np.ones((len(strings), len(self.vectors)))
        for place, codes in enumerate(factor_codes(strings, self.vectors.shape[1]).T):
            products *= self.vectors[:, place, codes].T
        return products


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
        if segment is None:
            identities, nothing = np.tile(np.eye(4), (system.num_sites, 1, 1)), np.zeros(0, int)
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


class FaultyEnds(IdealEnds):
    """With preparation error and rotations. Every string then counts in every row: it is slower.

    Args:
        columns: Of each qubit's preparation error in `vector`; empty if there is none.
    """

    def __init__(
        self,
        settings: Settings,
        times: np.ndarray,
        vector: np.ndarray,
        columns: np.ndarray,
        before: Rotations,
        after: Rotations,
    ) -> None:
        super().__init__(settings, times)
        self._columns, self._before, self._after = columns, before, after
        unit = np.eye(4)
        errors = vector[columns, None] if len(columns) else 0.0
        self._intended = (1 - 2.0 * settings.minus)[..., None] * unit[settings.inputs]
        self._prepared = unit[0] + (1 - 2 * errors) * self._intended
        self._states = (before.matrices @ self._prepared[..., None])[..., 0]

    def _by_code(self, series: PauliSeries, states: np.ndarray) -> np.ndarray:
        """The means of the site's X, Z and Y: shape (rows, 3, sources)."""
        axes = (np.full(len(states), code) for code in (X, Z, Y))
        means = [series.expectations(_BlochStates(states), each, self._times) for each in axes]
        return np.stack(means, axis=1)

    def _measured(self, by_code: np.ndarray, rotation: np.ndarray, site: int) -> np.ndarray:
        weights = rotation[self._settings.axes[:, site], None, 1:]
        return np.asarray((weights @ by_code)[:, 0])

    def read(self, series: PauliSeries, window: Window) -> np.ndarray:
        site, by_code = window.qubits[0], self._by_code(series, self._states[:, window.qubits])
        return self._measured(by_code, self._after.matrices[site], site)

    def jacobians(self, series: PauliSeries, window: Window) -> list[Jacobian]:
        site, states = window.qubits[0], self._states[:, window.qubits]
        before, after = self._before, self._after

        def changed(qubit: int, change: np.ndarray) -> np.ndarray:
            """The mean is linear in each qubit's Bloch vector."""
            moved = states.copy()
            moved[:, window.qubits == qubit] = change[:, None]
            return self._measured(self._by_code(series, moved), after.matrices[site], site)

        parts = []
        if len(self._columns):
            changes = -2 * (before.matrices @ self._intended[..., None])[..., 0]
            by_errors = np.hstack([changed(qubit, changes[:, qubit]) for qubit in window.qubits])
            parts.append(Jacobian(self._columns[window.qubits], by_errors))
        members = np.flatnonzero(window.contains(before.qubits))
        if len(members):
            pairs = zip(before.qubits[members], before.tangents[members], strict=True)
            by_members = [changed(q, self._prepared[:, q] @ tangent.T) for q, tangent in pairs]
            parts.append(before.coefficients.chain(np.hstack(by_members), members))
        members = np.flatnonzero(after.qubits == site)
        if len(members):
            by_code = self._by_code(series, states)
            by_members = [self._measured(by_code, each, site) for each in after.tangents[members]]
            parts.append(after.coefficients.chain(np.hstack(by_members), members))
        return parts
