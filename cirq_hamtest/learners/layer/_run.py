"""The order of a layer's rounds."""

import math
import statistics
from collections.abc import Mapping

import attrs

from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.learners.layer import _top_ups
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._design import FIRST_DEPTHS, Design
from cirq_hamtest.learners.layer._exchange import deepest_for
from cirq_hamtest.learners.layer._leakage import keeps_both_excited
from cirq_hamtest.learners.layer._model import RANDOM_PULSES
from cirq_hamtest.learners.layer._planning import Precision
from cirq_hamtest.learners.layer._stages import SHALLOW, Kind, Portion, Stage
from cirq_hamtest.learners.layer._survey import Survey
from cirq_hamtest.learners.layer._taker import ShotTaker

# After these depths, the interleaved Z gates are tuned to the phases that were found.
_TUNING_DEPTHS = (8, 64)
# After the pilot, the fit of a diagonal gate can do without these on its way down.
_SPARED_DEPTHS = (4, 16)
# One or two are the rule. This only ends a run whose error bars have stopped falling.
_MOST_TOP_UPS = 12
# Ramsey circuits go so many times as deep at a time, while that need is more than their repeat at
# the end of the run and a small top-up would meet.
_RAMSEY_FACTOR, _RAMSEY_NEED = 2, 4.0
# Echoes say most where the state has decayed by 1/2, and cost more to compile past this depth. The
# errors of their pulses may move a state by a mean square of this much.
_ECHO_DECAY, _DEEPEST_ECHO, _MOST_PULSE_ERROR = 0.5, 256, 0.35
# Leakage adds noise to an echo. At this product of its chance and the depth, that is shot noise's.
_MOST_LEAKED = 0.06


@attrs.frozen
class LayerRun:
    """Only the circuits with interleaved gates, as in journals that began with no others."""

    design: Design
    taker: ShotTaker
    precision: Precision

    @property
    def chip(self) -> Chip:
        return self.precision.chip

    def rounds(self) -> Rounds[None]:
        yield from self.taker.take(self.design.first())
        yield from self._deepen()
        self._settle()
        yield from self._sharpen()

    def _settle(self) -> None:
        self.chip.settle()

    def _is_spared(self, depth: int) -> bool:
        return False

    def _deepen(self) -> Rounds[None]:
        """Doubles the depth of the circuits with interleaved gates while that is worth it."""
        earlier: Mapping[int, float] = {}
        for depth in self.design.depths[len(FIRST_DEPTHS) :]:
            if self.taker.is_at_limit or not self.precision.gains_from(Stage(depth), earlier):
                return
            if self._is_spared(depth):
                continue
            earlier = self._needs_to_beat(depth)
            yield from self.taker.take([self.design.interleaved(depth)])
            if depth in _TUNING_DEPTHS:
                self.taker.tune()

    def _needs_to_beat(self, depth: int) -> Mapping[int, float]:
        return self.precision.needs_of(Kind.INTERLEAVED)

    def _top_up(self) -> list[Portion]:
        return self.design.top_up(_top_ups.at_depths(self.precision, self.taker.shots))

    def _sharpen(self) -> Rounds[None]:
        """Adds the circuits that help most, until every error bar is within epsilon."""
        for _ in range(_MOST_TOP_UPS):
            if self.taker.is_at_limit or not self.precision.wanting():
                return
            yield from self.taker.take(self._top_up())
            self._settle()


@attrs.frozen
class SurveyedRun(LayerRun):
    """A pilot with random pulses comes first, and says which circuits suit each gate.

    The Ramsey circuits run early and again late, which shows drift.
    """

    survey: Survey

    def rounds(self) -> Rounds[None]:
        design, take = self.design, self.taker.take
        yield from take(design.first())
        if self.chip.fitted():
            yield from take(design.pilot(any(map(keeps_both_excited, self.chip.gates))))
        if self.chip.has_gaps:
            self.survey.update()
            yield from self._deepen_ramsey()
            yield from take(self._deep_echo())
            self.survey.update()
            yield from self._deepen()
            if shallower := self._for_strong_crosstalk():
                yield from take(shallower)
                self.survey.update()
            closing = self._closing()
            yield from take(closing)
            if closing and not self.taker.is_at_limit:
                self.chip.allow_for_drift()
        self._settle()
        yield from self._sharpen()

    def _settle(self) -> None:
        self.chip.settle()
        if self.survey.update():
            self.chip.settle()

    def _deepest(self, kind: Kind) -> list[int]:
        """The distinct depths that are the deepest for some gate; 0 for one that uses none."""
        every = (fitted.data.batches for fitted in self.chip.fitted().values())
        depths = ([batch.depth for batch in own if batch.stage.kind is kind] for own in every)
        return sorted({max(own, default=0) for own in depths})

    def _deepen_ramsey(self) -> Rounds[None]:
        depth = _RAMSEY_FACTOR * self.design.pilot_depths[-1]
        while depth <= self.design.deepest_with_pulses and not self.taker.is_at_limit:
            portions = self.design.ramsey(depth)
            if not self.precision.gains_from(portions[0].stage, {}, _RAMSEY_NEED):
                return
            yield from self.taker.take(portions)
            self.survey.update()
            depth *= _RAMSEY_FACTOR

    def _deep_echo(self) -> list[Portion]:
        """For the gates that need echoes, at the depth that suits most of them."""
        # Weak exchange, and weak terms that turn, show only in deep echoes.
        is_blind = len(self.chip.gates) > 1 or not self.precision.knows_frames
        needy = [i for i in self.chip.fitted() if is_blind or self.precision.needs_echoes(i)]
        # Too deep an echo loses more than one that is too shallow.
        depths = list(map(self._echo_depth, needy))
        return self.design.deep_echo(statistics.median_low(depths)) if depths else []

    def _echo_depth(self, index: int) -> int:
        fitted, leakage = self.chip.fitted()[index], self.survey.leakage.get(index)
        errors = fitted.fit.values[RANDOM_PULSES.turns][: 2 * len(fitted.data.gate.qubits)]
        # Each is one over a depth that should not be passed by much.
        rates = [
            1 / min(_DEEPEST_ECHO, self.design.deepest_with_pulses),
            fitted.decay_in_cycle(1) / _ECHO_DECAY,
            float(errors @ errors) / _MOST_PULSE_ERROR,
            1 / deepest_for(self.precision.exchange_angle(index)),
            leakage.chance / _MOST_LEAKED if leakage and leakage.is_significant else 0.0,
        ]
        return self._modelled_depth(index, 2 ** max(round(-math.log2(max(rates))), 1))

    def _modelled_depth(self, index: int, depth: int) -> int:
        """This depth, halved until the gate's crosstalk can be modelled."""
        while not self.chip.uses(index, Stage(depth, Kind.ECHO, pulses=1)):
            depth //= 2
        return depth

    def _for_strong_crosstalk(self) -> list[Portion]:
        """Circuits of each kind, as deep as they can be for gates that cannot use the pilot's."""
        design, pilot = self.design, self.design.pilot_depths[-1]
        depths = {self._modelled_depth(index, pilot) for index in self.chip.fitted()}
        portions = []
        for depth in sorted(each for each in depths if SHALLOW < each < pilot):
            portions += [*design.ramsey(depth), *design.echo(depth), design.interleaved(depth)]
        return [each for each in portions if each.stage.family not in self.taker.shots]

    def _is_spared(self, depth: int) -> bool:
        if depth not in _SPARED_DEPTHS or self.design.multiple > 1:
            return False
        return 2 * depth in self.design.depths and self.precision.gains_from(Stage(2 * depth), {})

    def _needs_to_beat(self, depth: int) -> Mapping[int, float]:
        """Up to the pilot's depth they add little to what it showed, and lead to those that do."""
        return super()._needs_to_beat(depth) if depth > self.design.pilot_depths[-1] else {}

    def _closing(self) -> list[Portion]:
        ramsey, interleaved = self._deepest(Kind.RAMSEY), self._deepest(Kind.INTERLEAVED)
        depths = sorted({ramsey[0], ramsey[-1]} - {0})
        portions = [portion for depth in depths for portion in self.design.ramsey(depth)]
        if Stage(interleaved[-1]).may_resonate:
            portions.append(self.design.bare(interleaved[-1]))
        if any(each.is_significant for each in self.survey.leakage.values()):
            portions += self.design.sweeps()
        return portions

    def _top_up(self) -> list[Portion]:
        # A gate may come to need echoes late, as when its periodic circuits misfit.
        if self._deepest(Kind.ECHO)[-1] <= self.design.pilot_depths[-1]:
            portions = self._deep_echo()
            if portions and portions[0].stage.family not in self.taker.shots:
                return portions
        return self.design.top_up(_top_ups.by_kinds(self.precision, self.taker.shots))
