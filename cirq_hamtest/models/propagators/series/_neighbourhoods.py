"""The generators that each qubit's series follows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cirq_hamtest.models._operators import Dissipator
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators.series._expansion import Flow, SiteEvolution
from cirq_hamtest.models.propagators.series._strings import Commutators, Replacements, Window
from cirq_hamtest.paulis._local import nearest


class SiteMoves(NamedTuple):
    """The generators within one qubit's window.

    Attributes:
        terms: For each commutator, the place of its generator.
        dissipators: For each replacement, the place of the dissipator that it is a part of.
        weights: Of each replacement in its dissipator.
    """

    window: Window
    commutators: Commutators
    terms: np.ndarray
    replacements: Replacements
    dissipators: np.ndarray
    weights: np.ndarray


class Neighbourhoods:
    """Some generators of a system of qubits, sorted into the windows of its qubits.

    Args:
        most: The qubits in a window: the nearest, by the graph of the terms.

    Attributes:
        terms: The Paulis among the generators.
        is_term: For each generator.
        sites: The moves of each qubit.
    """

    def __init__(self, system: System, generators: np.ndarray, most: int) -> None:
        self.is_term = system.is_hamiltonian[generators]
        self.terms = system.paulis(generators[self.is_term])
        term_places = np.flatnonzero(self.is_term)
        entries = np.reshape(list(_dissipator_entries(system, generators)), (-1, 5))
        places, qubits, codes, images = entries[:, :4].astype(int).T
        self._decaying = np.zeros(len(generators), int)
        self._decaying[places] = qubits
        self.sites = []
        for site in range(system.num_sites):
            window = Window(nearest(self.terms.graph, site, most), system.num_sites)
            held, inside = window.holds(self.terms), window.contains(qubits)
            words = (window.factor_words(qubits[inside], each[inside]) for each in (codes, images))
            commutators = Commutators(window.words(self.terms[held]))
            decay = Replacements(*words), places[inside], entries[inside, 4]
            self.sites.append(SiteMoves(window, commutators, term_places[held], *decay))

    def evolution(self, site: int, rates: np.ndarray, time: float, cut: float) -> SiteEvolution:
        """Under these coefficients of the generators, for up to this time."""
        moves = self.sites[site]
        flows = [
            Flow.of(moves.commutators, rates[moves.terms]),
            Flow.of(moves.replacements, moves.weights * rates[moves.dissipators]),
        ]
        return SiteEvolution(moves.window, flows, time, cut)

    def largest_turn(self, changes: np.ndarray) -> float:
        """The largest l2 norm, on one qubit, of these changes of the coefficients.

        A rate of decay moves an outcome half as fast as a term of its size, so it counts half.
        """
        squares = self.terms.sums_by_qubit(changes[self.is_term] ** 2)
        decays = changes[~self.is_term] / 2
        squares += np.bincount(self._decaying[~self.is_term], decays**2, len(squares))
        return float(np.sqrt(squares.max()))


def _dissipator_entries(system: System, generators: np.ndarray) -> Iterator[tuple[float, ...]]:
    """The dissipator's place and qubit, the codes of a factor and of its image, and the weight."""
    for place in np.flatnonzero(~system.is_hamiltonian[generators]).tolist():
        dissipator = system.generator(generators[place])
        if not isinstance(dissipator, Dissipator):
            raise ValueError("The series follows only decay of single qubits. Use Expectations.")
        for code, image in np.argwhere(dissipator.generator).tolist():
            yield place, dissipator.site, code, image, dissipator.generator[code, image]
