"""The stepwise propagator: states go forward through a train, and observables go back."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._kronecker import kron
from cirq_hamtest.models._operators import product_basis
from cirq_hamtest.models._prediction import Jacobian, Prediction
from cirq_hamtest.models._quasi_static import Predict
from cirq_hamtest.models._schedule import BoundSegment, RowSteps, Train
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._products import ProductGraph
from cirq_hamtest.models.propagators._propagator import Propagator, Setup
from cirq_hamtest.models.propagators._space import eigenvectors
from cirq_hamtest.models.propagators._state_vectors import StateVectors

# Derivatives only steer a fit and size its error bars, so they need fewer digits.
_ROUGH = np.complex64


class Trace(NamedTuple):
    """The rows of a train just after each step's channel, before the phases that follow it.

    Attributes:
        states: Shape (steps, rows, d, d): the density matrices.
        observables: Shape (steps, rows, outcomes, d, d): each outcome's chance, before readout
            error, is the trace of this times the state.
    """

    states: np.ndarray
    observables: np.ndarray


@attrs.frozen(eq=False)
class Stepwise(Propagator):
    """Follows the density matrices of all rows through a `Train`, one step at a time.

    It suits a few qubits, all of them read, under sequences that never repeat. One pass back from
    the measurement gives the derivatives by all parameters (the adjoint method), so on d levels a
    step costs d^5, whatever their number.

    Attributes:
        space: Whole.
        state_shifts: For the settings of some marginals, expectations to add to each row's
            prepared state, of shape (rows, d^2). They stand for what sites outside the system do.
    """

    space: Expectations
    state_shifts: Mapping[Settings, np.ndarray] = attrs.field(factory=dict)

    @property
    def system(self) -> System:
        return self.space.system

    def compile(self, setup: Setup) -> Predict:
        if len(setup.second_order):
            raise ValueError("Only the series expands quasi-static noise. Use the mixture.")
        if any(len(each.qubits) < self.system.num_sites for each in setup.marginals):
            raise ValueError("Stepwise reads every site. Use Products.")
        graph = ProductGraph(self.space.blocks[0])
        pairs = zip(setup.marginals, setup.steps, strict=True)
        parts = [self._rows(graph, marginal.settings, steps) for marginal, steps in pairs]

        def predict(vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
            channels = _Channels(self.system, graph, vector, with_jacobian)
            for rows in parts:
                journey = _Pass(rows, channels, vector, setup.preparation)
                jacobian = journey.jacobian(len(vector)) if with_jacobian else None
                yield Prediction(journey.chances(), jacobian)

        return predict

    def trace(
        self, settings: Settings, steps: RowSteps, vector: np.ndarray, preparation: np.ndarray
    ) -> Trace:
        """`preparation` is as in a `Setup`."""
        graph = ProductGraph(self.space.blocks[0])
        rows = self._rows(graph, settings, steps)
        channels = _Channels(self.system, graph, vector, with_jacobian=False)
        return _Pass(rows, channels, vector, preparation).trace()

    def _rows(self, graph: ProductGraph, settings: Settings, steps: RowSteps) -> "_Rows":
        (train, *others), *other_rows = steps.distinct
        if others or other_rows or not isinstance(train, Train):
            raise ValueError("Stepwise takes one Train for all rows of a marginal. Use Products.")
        nodes = np.array([graph.sequence(channel, 0.0) for channel in train.channels])
        shift = self.state_shifts.get(settings)
        return _Rows(self.system, settings, train, nodes[train.slots], shift)


@attrs.frozen(eq=False, slots=False)
class _Rows:
    """What does not depend on the parameters. Matrices are flattened.

    Attributes:
        nodes: Shape (slots, rows): the graph's node of each channel.
    """

    system: System
    settings: Settings
    train: Train
    nodes: np.ndarray
    shift: np.ndarray | None

    @functools.cached_property
    def site_states(self) -> np.ndarray:
        """Shape (intended or opposite, sites, rows, 2, 2)."""
        inputs, minus = self.settings.inputs.T, self.settings.minus.T.astype(int)
        return _projectors()[inputs, np.array([minus, 1 - minus])]

    @functools.cached_property
    def measured(self) -> np.ndarray:
        """Shape (rows, outcomes, d^2): what takes a state to the outcomes' chances."""
        rotations = kron(list(eigenvectors(2).conj()[self.settings.axes.T]))
        projectors = rotations[..., :, None] * rotations[..., None, :].conj()
        return projectors.reshape(*rotations.shape[:2], -1)


@functools.cache
def _projectors() -> np.ndarray:
    vectors = eigenvectors(2)
    return np.asarray(vectors[..., :, None] * vectors[..., None, :].conj())


@functools.lru_cache(maxsize=64)
def _diagonals(system: System, generators: bytes) -> np.ndarray:
    """Shape (generators, d): the diagonal of each, which must be a term of H."""
    numbers = np.frombuffer(generators, int)
    action = StateVectors(system).blocks[0].action(numbers)
    found = np.zeros((len(numbers), action.size))
    found[action.members] = -np.einsum("lml->ml", action.dense).imag
    return found


class _Channels:
    """Each node's matrix on flattened density matrices, and its derivatives."""

    def __init__(
        self, system: System, graph: ProductGraph, vector: np.ndarray, with_jacobian: bool
    ) -> None:
        self._jets, self._columns = graph.jets(vector, with_jacobian), graph.columns
        levels = math.prod(system.dimensions)
        basis = product_basis(system.dimensions).reshape(levels**2, -1)
        self.from_expectations, self._to_expectations = basis.T / levels, basis.conj()
        values = np.array([jet.value for jet in self._jets])
        self.matrices = self.from_expectations @ values @ self._to_expectations
        self._derivatives: dict[int, Jacobian] = {}

    def derivatives(self, node: int) -> Jacobian:
        """Of shape (2 d^4, columns), by the columns that it depends on.

        A complex vector, viewed as real, times this is the real part of its product with them.
        """
        if node not in self._derivatives:
            size, tangents = len(self._to_expectations), self._jets[node].tangents
            by_column = np.zeros((0, size, size)) if tangents is None else tangents.swapaxes(0, 1)
            used = np.flatnonzero(by_column.any(axis=(1, 2)))
            values = self.from_expectations @ by_column[used] @ self._to_expectations
            flat = values.conj().astype(_ROUGH).reshape(len(used), size * size).view(np.float32)
            self._derivatives[node] = Jacobian(self._columns[used], flat.T)
        return self._derivatives[node]


class _Pass:
    """One marginal at one value of the parameters.

    Attributes:
        factors: Shape (steps + 1, rows, d^2): the phases before each step, and after the last.
        states: The same shape: each row's state after those phases.
    """

    def __init__(
        self, rows: _Rows, channels: _Channels, vector: np.ndarray, preparation: np.ndarray
    ) -> None:
        self._rows, self._channels, self._preparation = rows, channels, preparation
        self._matrices = [
            channels.matrices[own[0] if (own == own[0]).all() else own] for own in rows.nodes
        ]
        self._phases = [
            (segment, amounts, segment.map.at(vector))
            for segment, amounts in rows.train.phases
            if isinstance(segment, BoundSegment) and len(segment.map.columns)
        ]
        intended, opposite = rows.site_states
        errors = vector[preparation] if len(preparation) else np.zeros(len(intended))
        self._sites = intended + errors[:, None, None, None] * (opposite - intended)
        self.factors = self._factors()
        self.states = self._forward()

    def _energies(self, segment: BoundSegment) -> np.ndarray:
        return _diagonals(self._rows.system, segment.map.generators.tobytes())

    def _factors(self) -> np.ndarray:
        angles = self._rows.train.angles
        for segment, amounts, coefficients in self._phases:
            angles = angles + amounts[..., None] * (coefficients.values @ self._energies(segment))
        amplitudes = np.exp(-1j * angles)
        factors = amplitudes[:, :, None] * amplitudes.conj()[:, None, :]
        return factors.reshape(len(angles), -1).take(self._rows.train.gaps, axis=0)

    @functools.cached_property
    def _rough_factors(self) -> np.ndarray:
        return self.factors.astype(_ROUGH)

    def _forward(self) -> np.ndarray:
        states, shift = np.empty_like(self.factors), self._rows.shift
        start = kron(list(self._sites)).reshape(states.shape[1:])
        if shift is not None:
            start = start + shift @ self._channels.from_expectations.T
        states[0] = start * self.factors[0]
        transposed = [matrix.swapaxes(-1, -2).copy() for matrix in self._matrices]
        moved = np.empty_like(start)
        for step, slot in enumerate(self._rows.train.order.tolist()):
            matrix = transposed[slot]
            if matrix.ndim == 2:
                np.matmul(states[step], matrix, out=moved)
            else:
                np.matmul(states[step, :, None], matrix, out=moved[:, None])
            np.multiply(moved, self.factors[step + 1], out=states[step + 1])
        return states

    def _backward(self, measured: np.ndarray) -> np.ndarray:
        """Shape (steps + 1, rows, outcomes, d^2): from each of the `states` to the chances."""
        order, factors = self._rows.train.order.tolist(), self._rough_factors[:, :, None]
        matrices = [matrix.astype(_ROUGH) for matrix in self._matrices]
        found = np.empty((len(order) + 1, *measured.shape), _ROUGH)
        found[-1] = measured
        flat, turned = found.reshape(len(found), -1, found.shape[-1]), np.empty_like(found[0])
        for step in reversed(range(len(order))):
            np.multiply(found[step + 1], factors[step + 1], out=turned)
            matrix = matrices[order[step]]
            if matrix.ndim == 2:
                np.matmul(turned.reshape(flat.shape[1:]), matrix, out=flat[step])
            else:
                np.matmul(turned, matrix, out=found[step])
        return found

    def chances(self) -> np.ndarray:
        return np.einsum("roe,re->ro", self._rows.measured, self.states[-1]).real

    def trace(self) -> Trace:
        factors = self._rough_factors[1:]
        observables = self._backward(self._rows.measured)[1:] * factors[:, :, None]
        levels = observables.shape[2]
        states = (self.states[1:].astype(_ROUGH) * factors.conj()).reshape(
            *factors.shape[:2], levels, -1
        )
        matrices = observables.reshape(*observables.shape[:3], levels, levels)
        return Trace(states, matrices.swapaxes(-1, -2))

    def jacobian(self, size: int) -> Jacobian:
        """By all of so many parameters."""
        # The chances add up to 1, so the last follows from the others.
        observables, states = (
            self._backward(self._rows.measured[:, :-1]),
            self.states.astype(_ROUGH),
        )
        total = np.zeros((size, *self._rows.measured.shape[:2]))
        self._add_channels(total[..., :-1], observables, states)
        self._add_phases(total[..., :-1], observables, states)
        self._add_preparation(total[..., :-1], observables[0] * self.factors[0, :, None])
        total[..., -1] = -total.sum(axis=2)
        columns = np.flatnonzero(total.any(axis=(1, 2)))
        return Jacobian(columns, np.ascontiguousarray(total[columns].transpose(1, 2, 0)))

    def _add_channels(self, total: np.ndarray, observables: np.ndarray, states: np.ndarray) -> None:
        _, rows, outcomes, size = observables.shape
        for slot, nodes in enumerate(self._rows.nodes):
            steps = np.flatnonzero(self._rows.train.order == slot)
            later = observables[steps + 1]
            later *= self._rough_factors[steps + 1, :, None]
            later = later.reshape(len(steps), rows, outcomes * size).transpose(1, 2, 0)
            outer = (later @ states[steps].swapaxes(0, 1)).reshape(rows, outcomes, -1)
            for node in set(nodes.tolist()):
                columns, derivatives = self._channels.derivatives(node)
                own = np.flatnonzero(nodes == node)
                changes = outer[own].reshape(len(own) * outcomes, -1).view(np.float32) @ derivatives
                total[columns[:, None], own] += changes.T.reshape(-1, len(own), outcomes)

    def _add_phases(self, total: np.ndarray, observables: np.ndarray, states: np.ndarray) -> None:
        if not self._phases:
            return
        gaps, rows, outcomes, size = observables.shape
        unit = np.eye(outcomes + 1)
        # An entry's phase is that of its row's level less that of its column's. Only the imaginary
        # part of its share of a chance answers that.
        signs = np.zeros((size, 2, len(unit)), np.float32)
        signs[:, 1] = (unit[:, None] - unit[None]).reshape(size, -1)
        shares = (observables * states[:, :, None]).view(np.float32).reshape(-1, 2 * size)
        by_levels = (shares @ signs.reshape(2 * size, -1)).reshape(gaps, rows, -1).swapaxes(0, 1)
        durations = np.array([amounts for _, amounts, _ in self._phases], np.float32)
        sums = durations[:, self._rows.train.gaps].transpose(2, 0, 1) @ by_levels
        for (segment, _, coefficients), own in zip(self._phases, sums.swapaxes(0, 1), strict=True):
            energies = self._energies(segment)
            if coefficients.jacobian is not None:
                energies = coefficients.jacobian.T @ energies
            changes = own.reshape(rows, outcomes, -1) @ energies.T
            total[coefficients.columns] += changes.transpose(2, 0, 1)

    def _add_preparation(self, total: np.ndarray, first: np.ndarray) -> None:
        intended, opposite = self._rows.site_states
        for site, column in enumerate(self._preparation.tolist()):
            factors = list(self._sites)
            factors[site] = opposite[site] - intended[site]
            total[column] += (first @ kron(factors).reshape(len(first), -1, 1))[..., 0].real
