"""The space of state vectors: quick at any width, but decay is only approximated."""

import functools
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.models._kronecker import ProductSums, apply_product
from cirq_hamtest.models._operators import Operator
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed
from cirq_hamtest.models._schedule import FixedGate
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._late_decay import LateDecay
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
    row_keys,
)

# On more sites, 2^n ways to start wrongly would cost too much. At most one site then does.
_EXACT_PREPARATION_SITES = 4
# A prepared state may lose this much of its norm to the sector, by rounding.
_NORM_TOLERANCE = 1e-9


class StateVectors(Space):
    """Amplitudes of the system's basis states, under exp(-iHt).

    Decay is taken to act after the evolution and not during it: see `LateDecay`.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.blocks = [_AmplitudeBlock(system)]

    def compile(self, setup: Setup, runs: list[Runs]) -> Measure:
        system, (block,) = self.system, self.blocks
        flips = _flip_patterns(len(setup.preparation), system.num_sites)
        prepared = {each: [self._prepared(each, row) for row in flips] for each in set(runs)}
        bases = [_MeasuredBasis.of(system, marginal) for marginal in setup.marginals]
        pairs = zip(setup.marginals, setup.steps, strict=True)
        decays = [LateDecay.of(system, marginal, steps) for marginal, steps in pairs]

        def measure(
            vector: np.ndarray, with_jacobian: bool, evolve: Evolve
        ) -> Iterator[Prediction]:
            last, ends = None, []
            for own, basis, decay in zip(runs, bases, decays, strict=True):
                if own is not last:
                    last, ends = own, [evolve(block, own, start, None) for start in prepared[own]]
                found = [basis.measured(end, own.of_rows) for end in ends]
                ideal = _mixed(found, flips, vector, setup.preparation, with_jacobian)
                yield decay.apply(ideal, vector, with_jacobian) if decay else ideal

        return measure

    def _prepared(self, runs: Runs, flips: np.ndarray) -> Vectors:
        levels = self.system.levels
        amplitudes = np.ones((len(runs.inputs), len(levels)), complex)
        for site, dimension in enumerate(self.system.dimensions):
            own = eigenvectors(dimension)[runs.inputs[:, site], runs.minus[:, site] ^ flips[site]]
            amplitudes *= own[:, levels[:, site]]
        if np.linalg.norm(amplitudes, axis=1).min() < 1 - _NORM_TOLERANCE:
            raise ValueError(
                "A prepared state, or an error of its preparation, has more excitations than "
                f"max_excitations={self.system.max_excitations}. Raise it."
            )
        return Vectors(amplitudes.T)


class _AmplitudeBlock(Block):
    is_unitary = True

    def __init__(self, system: System) -> None:
        super().__init__(len(system.levels))
        self._system = system

    def _action(self, generators: np.ndarray) -> Action:
        system = self._system
        every = map(system.generator, generators.tolist())
        sums = [each.products if isinstance(each, Operator) else () for each in every]
        owners, rows, levels, values = ProductSums.of(sums, system.dimensions).entries(
            system.levels
        )
        keys, wanted = row_keys(system.levels), row_keys(levels)
        columns = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        inside = keys[columns] == wanted
        return Action.of(
            self.size, owners[inside], rows[inside], columns[inside], -1j * values[inside]
        )

    def gate(self, gate: FixedGate) -> np.ndarray:
        if len(gate.kraus) > 1:
            raise ValueError("State vectors cannot go through a channel. Use Expectations.")
        return gate.kraus[0]


@attrs.frozen(eq=False)
class _MeasuredBasis:
    """From amplitudes to the probabilities of one marginal's outcomes.

    Attributes:
        places: By the levels of the read sites and of all others, the index of that basis state,
            or one past the last if there is none. None if the basis is in that order already.
        rotations: For each read site, shape (rows, d, d): to the eigenstates of its axis.
        to_outcomes: For each read site, shape (1, outcomes, d). None if each level is an outcome.
    """

    places: np.ndarray | None
    rotations: list[np.ndarray]
    to_outcomes: list[np.ndarray] | None

    @classmethod
    def of(cls, system: System, marginal: Marginal) -> "_MeasuredBasis":
        sizes, axes = [system.dimensions[q] for q in marginal.qubits], marginal.settings.axes
        pairs = zip(marginal.qubits, sizes, strict=True)
        rotations = [eigenvectors(size).conj()[axes[:, qubit]] for qubit, size in pairs]
        outcomes = [system.outcomes[qubit] for qubit in marginal.qubits]
        to_outcomes = [
            np.eye(count)[None, :, np.minimum(np.arange(size), count - 1)]
            for count, size in zip(outcomes, sizes, strict=True)
        ]
        places = _places(system, marginal.qubits)
        return cls(places, rotations, None if outcomes == sizes else to_outcomes)

    def measured(self, state: Vectors, of_rows: np.ndarray) -> Prediction:
        amplitudes = self._rotated(state.values.T[..., None], of_rows)
        probabilities = self._summed(np.abs(amplitudes) ** 2)[..., 0]
        if state.jacobian is None:
            return Prediction(probabilities)
        columns, tangents = state.jacobian
        changes = self._rotated(tangents.transpose(2, 0, 1), of_rows)
        changes *= (2 * amplitudes.conj()).astype(changes.dtype)
        return Prediction(probabilities, Jacobian(columns, self._summed(changes.real)))

    def _rotated(self, by_run: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        """From shape (runs, basis states, any) to (rows, read levels, other levels, any)."""
        if self.places is None:
            arranged = np.ascontiguousarray(by_run[of_rows])[:, :, None]
        else:
            if self.places.size > by_run.shape[1]:
                by_run = np.pad(by_run, ((0, 0), (0, 1), (0, 0)))
            arranged = by_run.take(self.places, axis=1)[of_rows]
        rotations = [each.astype(arranged.dtype, copy=False) for each in self.rotations]
        flat = arranged.reshape(*arranged.shape[:2], -1)
        return apply_product(rotations, flat).reshape(arranged.shape)

    def _summed(self, joint: np.ndarray) -> np.ndarray:
        """Over the sites that are not read, and over the levels that share an outcome."""
        by_level = (
            np.ascontiguousarray(joint[:, :, 0]) if joint.shape[2] == 1 else joint.sum(axis=2)
        )
        return by_level if self.to_outcomes is None else apply_product(self.to_outcomes, by_level)


@functools.lru_cache(maxsize=256)
def _places(system: System, read: tuple[int, ...]) -> np.ndarray | None:
    levels, sizes = system.levels, [system.dimensions[site] for site in read]
    if read == tuple(range(system.num_sites)) and len(levels) == math.prod(sizes):
        return None
    unread = levels.copy()
    unread[:, read] = 0
    examples, others = distinct_rows(unread)
    places = np.full((math.prod(sizes), len(examples)), len(levels))
    places[np.ravel_multi_index(tuple(levels[:, read].T), sizes), others] = range(len(levels))
    return places


def _flip_patterns(num_errors: int, num_sites: int) -> np.ndarray:
    """A row for each way in which the sites may start: 1 for one in the opposite state."""
    if not num_errors:
        return np.zeros((1, num_sites), int)
    if num_sites <= _EXACT_PREPARATION_SITES:
        return np.array(list(itertools.product((0, 1), repeat=num_sites)))
    return np.eye(num_sites + 1, num_sites, -1, int)


def _mixed(
    found: list[Prediction],
    flips: np.ndarray,
    vector: np.ndarray,
    columns: np.ndarray,
    with_jacobian: bool,
) -> Prediction:
    """The mixture over the patterns of wrong starts, whose chances are the parameters `columns`."""
    if not len(columns):
        return found[0]
    errors, num_sites = vector[columns], len(columns)
    if num_sites <= _EXACT_PREPARATION_SITES:
        chances = np.where(flips, errors, 1 - errors)
        weights = chances.prod(axis=1)
        others = np.where(np.eye(num_sites, dtype=bool), 1, chances[:, None]).prod(axis=2)
        by_errors = (2 * flips - 1) * others
    else:
        weights = np.r_[1 - errors.sum(), errors]
        by_errors = np.r_[-np.ones((1, num_sites)), np.eye(num_sites)]
    stacked = np.stack([each.probabilities for each in found], axis=-1)
    if not with_jacobian:
        return Prediction(stacked @ weights)
    parts = [Jacobian(columns, stacked @ by_errors)]
    for weight, (_, jacobian) in zip(weights.tolist(), found, strict=True):
        if jacobian is not None:
            parts.append(Jacobian(jacobian.columns, weight * jacobian.values))
    return Prediction(stacked @ weights, summed(parts))
