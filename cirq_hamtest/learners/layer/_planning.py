"""How far a layer's error bars are from epsilon."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._crosstalk import Pair
from cirq_hamtest.learners.layer._exchange import LABELS, Exchange
from cirq_hamtest.learners.layer._frames import SWAP, amplitudes_of_terms, diagonal_terms
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._stages import SHALLOW, Kind, Stage
from cirq_hamtest.learners.layer._survey import Survey

# A gate is not waited for if it needs this many times the shots of the median gate.
_HOPELESS = 30.0
# A term with an error bar this wide could be anything.
_USELESS_ERROR_BAR = 0.5
# Deeper circuits help while a gate's decay over them is below this, and its need fell this far.
_USEFUL_DECAY, _USEFUL_FALL = 1.0, 0.7
# In units of epsilon: this error bar calls for twice the echoes.
_UNCLEAR_ERROR_BAR = 1.3


@attrs.frozen
class Precision:
    """How far a chip's estimate is from epsilon.

    Attributes:
        inseparable: For each gate, the indices of the terms that no number of shots would fix.
        survey: None if no circuit has random pulses.
        knows_frames: Whether the user gave them, so that no swap can hide at other steps.
    """

    chip: Chip
    inseparable: Sequence[Sequence[int]]
    epsilon: float
    delta: float
    survey: Survey | None = None
    knows_frames: bool = False

    @property
    def quantile(self) -> float:
        """So many standard errors make error bars that hold together."""
        terms = sum(len(gate.unitary) ** 2 - 1 for gate in self.chip.gates)
        return joint_quantile(
            self.delta, terms + len(self.chip.couplings) + len(LABELS) * len(self.exchange)
        )

    @property
    def exchange(self) -> Mapping[Pair, Exchange]:
        return self.survey.exchange if self.survey else {}

    def term_error_bars(self, index: int) -> dict[int, float]:
        """By the index of each of a gate's terms that is determined."""
        error_bars, unseen = self.fitted_error_bars(index), self._unseen_swap(index)
        if unseen:
            for term in np.flatnonzero(amplitudes_of_terms(2, SWAP).any(axis=0)).tolist():
                if term in error_bars:
                    error_bars[term] = max(error_bars[term], unseen)
        return error_bars

    def _unseen_swap(self, index: int) -> float:
        """The most that a term could be off if the swap turns at other steps than the fit's."""
        fitted, survey = self.chip.fits[index], self.survey
        if self.knows_frames or not fitted or not survey:
            return 0.0
        if SWAP not in survey.turning_bounds.get(index, {}):
            return 0.0
        if not fitted.shows(SWAP):
            # A swap's angle is the sum of two terms.
            return survey.turning_bounds[index][SWAP] / 2
        if index in survey.unclear_steps and fitted.is_randomised:
            # At other steps its phase could be the opposite.
            return float(np.linalg.norm(amplitudes_of_terms(2, SWAP) @ fitted.terms))
        return 0.0

    def echo_error_bars(self, index: int) -> list[tuple[float, float]]:
        """Those of a gate that only echoes narrow, each with the depth up to which echoes do."""
        unseen = self._unseen_swap(index)
        if unseen and self.chip.fitted()[index].shows(SWAP):
            # That error bar does not shrink, but vanishes once the steps are clear.
            unseen = min(unseen, _UNCLEAR_ERROR_BAR * self.epsilon)
        exchange = self._exchange_of(index)
        between = [(self.quantile * x.standard_errors.max(), x.deepest) for x in exchange]
        return [(unseen, math.inf), *between]

    def echo_error_bar(self, index: int) -> float:
        """The largest of those."""
        return max(self.echo_error_bars(index))[0]

    def _exchange_of(self, index: int) -> list[Exchange]:
        own = set(self.chip.gates[index].qubits)
        return [found for pair, found in self.exchange.items() if own.intersection(pair)]

    def exchange_angle(self, index: int) -> float:
        """Of all of a gate's exchange together."""
        return math.hypot(*(each.angle for each in self._exchange_of(index)))

    def needs_echoes(self, index: int) -> bool:
        """Whether more of them are the way to some of a gate's error bars."""
        if self.echo_error_bar(index) > self.epsilon:
            return True
        # A virtual Z gate cannot make a term add up.
        is_virtual = self.chip.fitted()[index].effects.is_z_virtual
        lacks_others = is_virtual or not self.chip.uses(index, Stage(2 * SHALLOW))
        return lacks_others and self.needs_of(Kind.ECHO)[index] > 1

    def fitted_error_bars(self, index: int) -> dict[int, float]:
        """Those of the fit alone, which takes its frames for granted."""
        fitted = self.chip.fits[index]
        error_bars = (self.quantile * fitted.standard_errors).tolist() if fitted else []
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
        needs = self.needs_of(None)
        return {i: max(x, (self.echo_error_bar(i) / self.epsilon) ** 2) for i, x in needs.items()}

    def needs_of(self, kind: Kind | None) -> dict[int, float]:
        """The same, for the fitted terms that circuits of this kind are for; or for all of them."""
        pair_error_bars, needs = self.pair_error_bars(), {}
        for index, fitted in self.chip.fitted().items():
            own, diagonal = (
                self.fitted_error_bars(index),
                diagonal_terms(len(fitted.data.gate.qubits)),
            )
            if kind and fitted.effects.has_gaps and fitted.data.gate.is_diagonal:
                own = {i: x for i, x in own.items() if (i in diagonal) == (kind is Kind.RAMSEY)}
            between = [pair_error_bars.get(pair, 0) for pair in fitted.pairs]
            needs[index] = (max([*own.values(), *between], default=0) / self.epsilon) ** 2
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

    def gains_from(
        self, stage: Stage, earlier_needs: Mapping[int, float], least_need: float = 1.0
    ) -> bool:
        """Whether a deeper stage would help a gate, given its need before the last one.

        Flagged gates count too: depth is cheap, and lessens what a flaw of the model does.
        """
        decays = {
            index: fitted.decay_in_cycle(stage.pulses)
            for index, fitted in self.chip.fitted().items()
        }
        return any(
            least_need < need < _USEFUL_FALL * earlier_needs.get(index, math.inf)
            and decays[index] * stage.depth < _USEFUL_DECAY / (1 + bool(stage.pulses))
            and self.chip.uses(index, stage)
            for index, need in self.needs_of(stage.kind).items()
        )
