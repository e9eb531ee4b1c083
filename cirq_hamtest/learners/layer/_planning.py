"""Which circuits a layer needs next. Every choice is coarse, so that a replay makes the same."""

import itertools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._crosstalk import Pair
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._surroundings import CROSSTALK

# A gate is not waited for if it needs this many times the shots of the median gate.
_HOPELESS = 30.0
# A term with an error bar this wide could be anything.
_USELESS_ERROR_BAR = 0.5
# Deeper circuits help while a gate's decay over them is below this, and its need fell this far.
_USEFUL_DECAY, _USEFUL_FALL = 1.0, 0.7
# Shots are added for a need of this, at most so many times those so far, in steps of this factor.
_AIM, _MOST_BOOST, _RUNG = 0.88, 30, 2**0.25


@attrs.frozen
class Precision:
    """How far a chip's estimate is from epsilon.

    Attributes:
        inseparable: For each gate, the indices of the terms that no number of shots would fix.
    """

    chip: Chip
    inseparable: Sequence[Sequence[int]]
    epsilon: float
    delta: float

    @property
    def quantile(self) -> float:
        """So many standard errors make error bars that hold together."""
        terms = sum(len(gate.unitary) ** 2 - 1 for gate in self.chip.gates)
        return joint_quantile(self.delta, terms + len(self.chip.couplings))

    def term_error_bars(self, index: int) -> dict[int, float]:
        """By the index of each of a gate's terms that is determined."""
        fitted = self.chip.fits[index]
        error_bars = (self.quantile * fitted.fit.standard_errors()).tolist() if fitted else []
        hidden = self.inseparable[index]
        return {
            i: error_bar
            for i, error_bar in enumerate(error_bars)
            if error_bar < _USELESS_ERROR_BAR and i not in hidden
        }

    def pair_error_bars(self) -> dict[Pair, float]:
        """For each pair whose ZZ is determined. Nobody knows what state a dead qubit is in."""
        quantile, dead = self.quantile, set(self.chip.dead)
        couplings = self.chip.couplings.items()
        error_bars = {
            pair: quantile * c.standard_error for pair, c in couplings if dead.isdisjoint(pair)
        }
        return {
            pair: error_bar
            for pair, error_bar in error_bars.items()
            if error_bar < _USELESS_ERROR_BAR
        }

    def sound_gates(self) -> dict[int, GateFit]:
        """Those that more shots would help."""
        fits = {index: fitted for index, fitted in enumerate(self.chip.fits) if fitted}
        return {i: f for i, f in fits.items() if not (f.is_poor or f.is_far or f.decays_fast)}

    def needs(self) -> dict[int, float]:
        """Those of the sound gates."""
        every = self.all_needs()
        return {index: every[index] for index in self.sound_gates()}

    def all_needs(self) -> dict[int, float]:
        """For each live gate, the square of its largest error bar in units of epsilon."""
        pair_error_bars, needs = self.pair_error_bars(), {}
        for index, fitted in enumerate(self.chip.fits):
            if fitted:
                between = (pair_error_bars.get(pair, 0) for pair in fitted.pairs)
                error_bars = [*self.term_error_bars(index).values(), *between]
                needs[index] = (max(error_bars, default=0) / self.epsilon) ** 2
        return needs

    def hopeless(self) -> list[int]:
        """The gates that would cost too much beside the rest."""
        needs = self.needs()
        typical = sorted(needs.values())[(len(needs) - 1) // 2] if needs else 1.0
        return [index for index, need in needs.items() if need > _HOPELESS * max(typical, 1)]

    def wanting(self) -> list[int]:
        """The other gates whose error bars are above epsilon."""
        hopeless = self.hopeless()
        return [index for index, need in self.needs().items() if need > 1 and index not in hopeless]

    def gains_from(self, depth: int, earlier_needs: Mapping[int, float]) -> bool:
        """Whether circuits of this depth would help a gate, given its need before the last ones.

        Flagged gates count too: depth is cheap, and lessens what a flaw of the model does.
        """
        decays = {index: fitted.decay for index, fitted in enumerate(self.chip.fits) if fitted}
        return any(
            1 < need < _USEFUL_FALL * earlier_needs.get(index, math.inf)
            and decays[index] * depth < _USEFUL_DECAY
            and self.chip.models_depth(index, depth)
            for index, need in self.all_needs().items()
        )

    def top_up(self, shots: Mapping[int, int]) -> tuple[tuple[int, ...], int]:
        """The depths that bring the wanting gates to epsilon most cheaply, and the shots in all.

        Args:
            shots: So far, at each depth.
        """
        depths = sorted(shots)
        options = [*itertools.pairwise(depths[1:]), *zip(depths[1:]), tuple(depths[-4:])]
        options = [option for option in options if option[-1] >= depths[-1] / 32]
        needs, fits = self.needs(), self.sound_gates()
        neediest = sorted(self.wanting(), key=needs.__getitem__, reverse=True)[:12]
        forecasts = [_NeedForecast(self, index, fits[index], shots) for index in neediest]
        total = sum(shots.values())
        added = 2.0 ** math.floor(math.log2(total / 10))
        while True:
            left = [max(f.need(option, added) for f in forecasts) for option in options]
            if min(left) <= _AIM or added > _MOST_BOOST * total:
                return options[int(np.argmin(left))], round(added)
            added *= _RUNG ** max(1, int(math.log(min(left), _RUNG)))


class _NeedForecast:
    """A gate's need after more shots, in circuits like those that it has."""

    def __init__(
        self, precision: Precision, index: int, fitted: GateFit, shots: Mapping[int, int]
    ) -> None:
        self._fit, self._shots = fitted.fit, shots
        self._depths = [batch.depth for batch in fitted.data.batches]
        parameters, pair_error_bars = fitted.fit.parameters, precision.pair_error_bars()
        error_bars = precision.term_error_bars(index)
        for place, pair in enumerate(fitted.pairs):
            error_bars[int(parameters.indices(CROSSTALK)[place])] = pair_error_bars.get(pair, 0)
        # The terms come first among the parameters.
        self._watched = list(error_bars)
        needs = (np.array(list(error_bars.values())) / precision.epsilon) ** 2
        self._need_per_variance = needs / self._variances(np.ones(len(self._depths)))

    def need(self, depths: Sequence[int], added: float) -> float:
        each = added / len(depths)
        multiples = [1 + each / self._shots[d] if d in depths else 1 for d in self._depths]
        return float((self._need_per_variance * self._variances(np.array(multiples))).max())

    def _variances(self, multiples: np.ndarray) -> np.ndarray:
        return self._fit.forecast(multiples)[self._watched] ** 2
