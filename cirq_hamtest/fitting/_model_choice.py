"""The choice of a model for a table of few qubits, and of how much to spend on it."""

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.fitting.multistart._times import lengths
from cirq_hamtest.models._decay import ERROR_RATES, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._operators import Z
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._quasi_static import sign_patterns
from cirq_hamtest.models._steady import qubit_system, steady_model, with_detuning
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._space import Space, distinct_rows
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators._state_vectors import StateVectors
from cirq_hamtest.paulis._local import LocalPaulis

# Work is counted in multiplications, of which one core does about this many a second.
SECOND = 2e9
# Python's own time, in that unit: for a prediction, and for each block of one.
_OVERHEAD, _BLOCK_OVERHEAD = 2e6, 600_000
# Decay is followed exactly if one expansion takes at most so many seconds, which keeps a fit within
# a minute, or a few of the approximate one's.
_EXACT_SECONDS, _EXACT_FIT_RATIO = 4.0, 10
# It is followed in the search too if that is hardly slower.
_EXACT_SEARCH_RATIO = 2
# All expectations of 6 qubits, and a block of all those of 4. More never meet the limits above.
_MOST_ELEMENTS, _LARGEST_BLOCK = 4_096, 256
# The offset reaches nearly to the shortest time, or to this share of the longest.
_OFFSET_OF_SHORTEST, _OFFSET_OF_LONGEST = 0.95, 0.25
# Phases and exponents at the longest time. A scan may go on long after its signal has decayed.
_TYPICAL_PHASE, _TYPICAL_DECAY, _MOST_DECAY = 2.0, 3.0, 30.0


@attrs.frozen(eq=False)
class Priced:
    """A model of a table, with what it costs.

    Attributes:
        generators: Those of the system that it uses.
    """

    model: Model
    space: Space
    generators: np.ndarray

    @property
    def approximates_decay(self) -> bool:
        return isinstance(self.space, StateVectors)

    def effort(self, seconds: float, settings: Settings) -> float:
        """About how many expansions of the likelihood take so long."""
        patterns = len(sign_patterns(settings.num_qubits)) if self.model.quasi_static else 1
        return seconds * SECOND / (patterns * (self.work(settings) + _OVERHEAD))

    def work(self, settings: Settings) -> float:
        """Of one steady expansion: for the eigenvectors, for each state, and for each row."""
        num_qubits, times = settings.num_qubits, np.unique(settings.times, return_inverse=True)[1]
        prepared = distinct_rows(2 * settings.inputs + settings.minus)[1]
        states = len(np.unique(prepared * len(settings) + times))
        terms = np.count_nonzero(self.model.system.is_hamiltonian[self.generators])
        if self.approximates_decay:
            size = 2**num_qubits
            by_row = 60 * size * (terms + 5 * num_qubits)
            return (terms + 20) * size**3 + 2 * states * terms * size**2 + len(settings) * by_row
        outcomes = np.sum(2 ** np.count_nonzero(settings.axes, axis=1))
        total = 30.0 * outcomes * (terms + 4 * num_qubits)
        for block in self.space.blocks:
            size, members = block.size, len(block.action(self.generators).members)
            total += _BLOCK_OVERHEAD + (2 * members + 60) * size**3
            total += states * members * size * (40 + 2 * size)
        return float(total)


@attrs.frozen(eq=False, kw_only=True)
class ModelChoice:
    """Makes the models of one table: these terms, decay, readout error and a time offset.

    Attributes:
        offset_at_zero: Whether the time offset also acts at time 0.
        has_detuning: Whether each qubit has a quasi-static detuning.
        exact_seconds: The most that one expansion may take to follow decay exactly.
    """

    table: CountsTable
    codes: np.ndarray
    offset_at_zero: bool = False
    has_detuning: bool = False
    exact_seconds: float = _EXACT_SECONDS

    def faithful(self) -> Priced:
        """With decay during the evolution, if that can be afforded."""
        return self._cheapest(_EXACT_FIT_RATIO, self.exact_seconds * SECOND)

    def quick(self) -> Priced:
        """Good enough to find the optimum."""
        return self._cheapest(_EXACT_SEARCH_RATIO, 0)

    def approximate(self) -> Priced:
        """With decay after the evolution."""
        return self._priced(StateVectors(qubit_system(LocalPaulis.of_codes(self.codes))))

    def with_terms(self, codes: np.ndarray) -> "ModelChoice":
        return attrs.evolve(self, codes=np.concatenate([self.codes, codes]))

    def _cheapest(self, ratio: float, most: float) -> Priced:
        settings, approximate = self.table.settings, self.approximate()
        system, generators = approximate.model.system, approximate.generators
        space = Expectations.closure(system, generators, settings, _MOST_ELEMENTS)
        if space is None or sum(b.size**3 for b in space.blocks) > 1.01 * _LARGEST_BLOCK**3:
            return approximate
        exact = self._priced(space)
        allowed = max(ratio * (approximate.work(settings) + _OVERHEAD), most)
        return exact if exact.work(settings) <= allowed else approximate

    def _priced(self, space: Space) -> Priced:
        system, times = space.system, lengths(self.table)
        labels = system.paulis(system.indices(TERMS)).labels
        limits = {"low": 0, "high": _MOST_DECAY, "spread": _TYPICAL_DECAY, "time_power": 1}
        groups = [
            Group(TERMS, labels, spread=_TYPICAL_PHASE, time_power=1),
            *rate_groups(ERROR_RATES, system.num_sites, **limits),
        ]
        # At a single time, an offset is the same as a change of scale.
        reach = max(_OFFSET_OF_SHORTEST * times[0], _OFFSET_OF_LONGEST * times[-1])
        reach = float(reach) if len(times) > 1 else 0.0
        model = steady_model(Spectral(space), groups, reach, self.offset_at_zero)
        if self.has_detuning:
            return Priced(
                with_detuning(model), space, system.indices(TERMS, *ERROR_RATES, FIELDS[Z])
            )
        return Priced(model, space, system.indices(TERMS, *ERROR_RATES))
