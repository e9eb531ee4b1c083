"""The models of a table of few qubits under one constant Hamiltonian of Pauli terms."""

import functools

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.fitting._problem import (
    BLOCK_OVERHEAD,
    LARGEST_BLOCK,
    MOST_ELEMENTS,
    Priced,
    Problem,
)
from cirq_hamtest.fitting.multistart._space import PauliSpace
from cirq_hamtest.models._decay import ERROR_RATES
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._steady import qubit_system, steady_model
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._space import Space, distinct_rows
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators._state_vectors import StateVectors
from cirq_hamtest.paulis._local import LocalPaulis


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ModelChoice(Problem):
    """The problem whose terms are the Paulis with these codes.

    Attributes:
        guess: Rough coefficients, if the user gave any.
    """

    codes: np.ndarray
    guess: np.ndarray | None = None

    @property
    def space(self) -> PauliSpace:
        return PauliSpace(self.codes)

    def guessed(self) -> np.ndarray | None:
        return self.guess

    def with_terms(self, codes: np.ndarray) -> "ModelChoice":
        return attrs.evolve(self, codes=np.concatenate([self.codes, codes]), guess=None)

    @functools.cached_property
    def _system(self) -> System:
        return qubit_system(LocalPaulis.of_codes(self.codes))

    @functools.cached_property
    def _generators(self) -> np.ndarray:
        return self._system.indices(TERMS, *ERROR_RATES, *self._fields)

    def approximate(self) -> Priced:
        return self._priced(StateVectors(self._system))

    def _exact(self) -> Priced | None:
        settings = self.table.settings
        space = Expectations.closure(self._system, self._generators, settings, MOST_ELEMENTS)
        if space is None or sum(b.size**3 for b in space.blocks) > 1.01 * LARGEST_BLOCK**3:
            return None
        return self._priced(space)

    def _priced(self, space: Space) -> Priced:
        system = self._system
        labels = system.paulis(system.indices(TERMS)).labels
        terms = Group(TERMS, labels, spread=self._term_spread, time_power=1)
        groups = [terms, *self._rates(system.num_sites)]
        model = steady_model(Spectral(space), groups, self._offset_reach, self.offset_at_zero)
        work = functools.partial(self._work, space)
        return Priced(self._with_noise(model), work, isinstance(space, StateVectors))

    def _work(self, space: Space, settings: Settings) -> float:
        """For the eigenvectors, for each state, and for each row."""
        num_qubits, times = settings.num_qubits, np.unique(settings.times, return_inverse=True)[1]
        prepared = distinct_rows(2 * settings.inputs + settings.minus)[1]
        states = len(np.unique(prepared * len(settings) + times))
        terms = np.count_nonzero(self._system.is_hamiltonian[self._generators])
        segments = 1 + len({rotation.is_at_readout for rotation in self.rotations})
        if isinstance(space, StateVectors):
            size = 2**num_qubits
            by_segment = (terms + 20) * size**3 + 2 * states * terms * size**2
            return segments * by_segment + len(settings) * 60 * size * (terms + 5 * num_qubits)
        outcomes = np.sum(2 ** np.count_nonzero(settings.axes, axis=1))
        total = 30.0 * outcomes * (terms + 4 * num_qubits)
        for block in space.blocks:
            size, members = block.size, len(block.action(self._generators).members)
            by_state = members * size * (40 + 2 * size)
            total += segments * (BLOCK_OVERHEAD + (2 * members + 60) * size**3 + states * by_state)
        return float(total)
