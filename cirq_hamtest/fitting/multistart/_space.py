"""What a search must know of the terms that it looks for."""

import abc
import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.fitting.multistart import _moves
from cirq_hamtest.models._parameters import Values
from cirq_hamtest.paulis._labels import weights


class SearchSpace(abc.ABC):
    """Terms are in units in which each turns a state by about twice itself times a row's length."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator, frequency: float) -> np.ndarray:
        """Random terms that turn a state at about this angular frequency."""

    @abc.abstractmethod
    def moves(
        self, terms: np.ndarray, settings: Settings, periods: Sequence[float]
    ) -> Iterator[np.ndarray]:
        """Other terms that the data might not tell from these: signs, and `aliases`."""

    @abc.abstractmethod
    def aliases(self, terms: np.ndarray, periods: Sequence[float]) -> Iterator[np.ndarray]:
        """Those that add a whole turn in one of the periods."""

    @abc.abstractmethod
    def frequencies(self, terms: np.ndarray) -> list[float]:
        """The angular frequencies that a state may show."""

    def rates(self, terms: np.ndarray) -> np.ndarray:
        """The coefficients in H. Of two optima, the one with smaller rates is the slower."""
        return terms

    def has_slower_alias(self, terms: np.ndarray, step: float | None) -> bool:
        """Whether a term turns a state by over half a turn in each step of a grid."""
        return bool(np.abs(self.rates(terms)).max() * (step or 0) > np.pi / 2)

    def are_same(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether the two are the same gates, as angles are that differ by a whole turn."""
        return False

    @property
    def couplings(self) -> np.ndarray:
        """The indices of the terms that may look like quasi-static detuning."""
        return np.zeros(0, int)

    def detuning_moves(self, values: Values) -> Iterator[Values]:
        """Those that exchange a coupling for quasi-static detuning."""
        return iter(())


@attrs.frozen(eq=False)
class PauliSpace(SearchSpace):
    """The coefficients of the Paulis with these codes, in one constant Hamiltonian."""

    codes: np.ndarray

    def draw(self, rng: np.random.Generator, frequency: float) -> np.ndarray:
        """A qubit turns at about twice the l2 norm of the terms on it."""
        direction = rng.normal(size=len(self.codes))
        return direction * frequency / (2 * np.sqrt((direction**2 @ (self.codes > 0)).max()))

    def moves(
        self, terms: np.ndarray, settings: Settings, periods: Sequence[float]
    ) -> Iterator[np.ndarray]:
        return itertools.chain(
            _moves.sign_changes(self.codes, terms, settings),
            self.aliases(terms, periods),
            _moves.exchanges(self.codes, terms),
        )

    def aliases(self, terms: np.ndarray, periods: Sequence[float]) -> Iterator[np.ndarray]:
        return _moves.aliases(self.codes, terms, periods)

    def frequencies(self, terms: np.ndarray) -> list[float]:
        energies, _ = _moves.levels(self.codes, terms)
        return [abs(high - low) for low, high in itertools.combinations(energies, 2)]

    @property
    def couplings(self) -> np.ndarray:
        return np.flatnonzero(weights(self.codes) > 1)

    def detuning_moves(self, values: Values) -> Iterator[Values]:
        return _moves.detuning_exchanges(self.codes, values)
