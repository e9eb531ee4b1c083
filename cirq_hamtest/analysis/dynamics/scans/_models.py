"""The choice of a model for a table, and of how much to spend on it."""

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Model
from cirq_hamtest.analysis.dynamics.dense._wander import Wandering, jump_patterns
from cirq_hamtest.analysis.dynamics.scans._base import ScanModel
from cirq_hamtest.analysis.dynamics.scans._open import OpenModel, closed_blocks
from cirq_hamtest.analysis.dynamics.scans._pure import PureModel
from cirq_hamtest.analysis.dynamics.search._times import lengths
from cirq_hamtest.counts._table import CountsTable, Settings

# Work is counted in multiplications, of which one core does about this many a second.
SECOND = 2e9
_OVERHEAD = 2e6
# The exact model is fitted if one expansion takes at most this, or a few of the other's.
_MOST_EXACT_WORK, _EXACT_FIT_RATIO = 4 * SECOND, 10
# It also does the searching if it is hardly slower.
_EXACT_SEARCH_RATIO = 2
# The offset reaches nearly to the shortest time, or to this share of the longest.
_OFFSET_OF_SHORTEST, _OFFSET_OF_LONGEST = 0.95, 0.25


@attrs.frozen(eq=False)
class Priced:
    """A model, with the one for its steady frequencies, which says what it costs."""

    model: Model
    steady: ScanModel
    patterns: int = 1

    def effort(self, seconds: float, settings: Settings) -> float:
        """About how many expansions of the likelihood take so long."""
        return seconds * SECOND / (self.patterns * (self.steady.work(settings) + _OVERHEAD))


@attrs.frozen(eq=False, kw_only=True)
class Models:
    """Makes the models of one table.

    Attributes:
        offset_at_zero: Whether the time offset also acts at time 0.
        wanders: Whether frequencies jump from shot to shot.
    """

    table: CountsTable
    codes: np.ndarray
    offset_at_zero: bool = False
    wanders: bool = False

    def faithful(self) -> Priced:
        """With decay during the evolution, if that can be afforded."""
        return self._priced(_EXACT_FIT_RATIO, _MOST_EXACT_WORK)

    def quick(self) -> Priced:
        """Good enough to find the optimum."""
        return self._priced(_EXACT_SEARCH_RATIO, 0)

    def with_terms(self, codes: np.ndarray) -> "Models":
        return attrs.evolve(self, codes=np.concatenate([self.codes, codes]))

    def _priced(self, ratio: float, most: float) -> Priced:
        made = []

        def steady(codes: np.ndarray) -> ScanModel:
            made.append(self._steady(codes, ratio, most))
            return made[-1]

        if not self.wanders:
            return Priced(steady(self.codes), made[0])
        patterns = len(jump_patterns(self.codes.shape[1]))
        return Priced(Wandering(steady, self.codes), made[0], patterns)

    def _steady(self, codes: np.ndarray, ratio: float, most: float) -> ScanModel:
        settings, times = self.table.settings, lengths(self.table)
        # At a single time, an offset is the same as a change of scale.
        reach = max(_OFFSET_OF_SHORTEST * times[0], _OFFSET_OF_LONGEST * times[-1])
        offset = (float(reach) if len(times) > 1 else 0.0), self.offset_at_zero
        pure, blocks = PureModel(codes, *offset), closed_blocks(codes, settings)
        if blocks is None:
            return pure
        exact = OpenModel(codes, blocks, *offset)
        allowed = max(ratio * (pure.work(settings) + _OVERHEAD), most)
        return exact if exact.work(settings) <= allowed else pure
