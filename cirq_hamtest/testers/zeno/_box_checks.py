"""The checks that follow every Zeno test: the norm bound, ramps, and the box's reversal."""

import math
from collections.abc import Callable

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, MIN_TIME_RATIO
from cirq_hamtest.diagnostics._causes import FAILED_CHECK, Cause
from cirq_hamtest.diagnostics._growth import ABOVE_BOUND, LENIENCY, Loss, check_growth
from cirq_hamtest.diagnostics._loss_scan import MOST_SHOTS, find_causes, no_cause_shown
from cirq_hamtest.diagnostics._proportions import Proportion, exceeds
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.testers.stages._growth_check import SUBJECT
from cirq_hamtest.testers.zeno._circuits import ZenoCircuits
from cirq_hamtest.testers.zeno._control import FAULTY_GATES, FOR_DECAY

REVERSAL = "whether backward pulses undo forward ones"

# At the longer time up to 56% of the shots change. No small whole number is near their ratio.
_SHORT, _LONG = 0.23, 0.85
# The shots of each circuit. The fewest show pulses that lose a fifth of their length, which is
# about where the error rate would pass delta. The most resolve 0.5%, less than the leniency.
_FEWEST_SHOTS, _MOST_SHOTS = 600, 100_000
# The least for the loss at nine times, which then has about 10 events at the shortest.
_DIAGNOSIS_SHOTS = 20_000
# Below this loss, H is too far within its bound for ramps to show, and the time is doubled until a
# quarter of so many shots change.
_LEAST_LOSS, _LADDER_SHOTS = 0.08, 64
# An amplified test takes only so many of any long shot, to keep its total time near 1 / epsilon.
_FEW_SHOTS = 8
# An echo turns the state by this angle and back. Pulses that lose a tenth of their length then
# change 4% of the shots, and pulses that do nothing at all still change most.
_ECHO_ANGLE = 2.0
# Its first look takes about this much time, and at least `_FEW_SHOTS` shots.
_ECHO_TIME = 400
# If any of them changes, the echo is compared with its control over so many expected events. About
# 20 against none are significant.
_ECHO_EVENTS = 50

_NOT_REVERSED = (
    "Backward pulses do not undo forward ones: some term of H keeps its sign, and amplifying "
    "cancels such a term. Pass amplify=False, or declare the box with reversible=False."
)

# Takes a number of shots.
Take = Callable[[int], Rounds[Counts]]


@attrs.frozen
class BoxChecks:
    """Times are in units of 1 / norm bound.

    Attributes:
        of_properties: The circuits of each property.
        own_shots: The shots of the test itself, by which the checks are sized.
        longest: No shot may spend longer in the box.
        epsilon: A weaker H than this is close, whatever the pulses do.
        alpha: The chance with which each check may fail on a sound box.
    """

    of_properties: list[ZenoCircuits]
    own_shots: int
    longest: float
    epsilon: float
    alpha: float

    @property
    def circuits(self) -> ZenoCircuits:
        """The pulses are the same for all properties."""
        return self.of_properties[0]

    @property
    def _shots(self) -> int:
        return int(np.clip(CHECK_SHARE * self.own_shots / 3, _FEWEST_SHOTS, _MOST_SHOTS))

    @property
    def is_amplified(self) -> bool:
        return self.circuits.plan.rates.depths > 1

    @property
    def echoes(self) -> bool:
        """Declared ramps would leave a loss in the echo, so that is for boxes without any."""
        return self.is_amplified and not self.circuits.plan.rates.offset

    @property
    def _taus(self) -> tuple[float, float]:
        _, long = self.circuits.train(min(_LONG, self.longest))
        return self.circuits.allowed_times.apart_from(long, long * _SHORT / _LONG), long

    def cost(self) -> Cost:
        """For an H that is near its bound."""
        plan, shots, time = self.circuits.plan, self._shots, self.circuits.allowed_times.time
        total = Cost()
        for tau in self._taus:
            total += Cost(shots, 1, shots, shots * time(tau), time(tau))

        def in_pulses(shots: int, circuits: int, tau: float) -> Cost:
            pulses, pulse = round(tau / plan.rates.pulse), time(plan.rates.pulse)
            return Cost(shots, circuits, pulses, pulses * pulse, pulse)

        if self.echoes:
            total += in_pulses(round(_ECHO_TIME / 2 / _ECHO_ANGLE), 1, _ECHO_TIME)
        else:
            total += in_pulses(shots, 1, shots * self._taus[1])
        for _ in self.of_properties if self.is_amplified else ():
            total += in_pulses(plan.shots, min(plan.shots, plan.rates.depths), 2 * plan.total_time)
        return total

    def run(self, is_noisy: bool) -> Rounds[str | None]:
        """What is wrong with the box, if anything. None if the checks could not be run."""
        allowed_times = self.circuits.allowed_times
        found = yield from as_check("growth", SUBJECT, self._growth(is_noisy))
        if found is None:
            return None
        causes, long, baseline = found
        if causes:
            shots = min(max(2 * self.own_shots, _DIAGNOSIS_SHOTS), MOST_SHOTS)
            frames = [self.circuits.frame]
            shown = yield from find_causes(allowed_times, frames, _SHORT, shots, causes)
            if not shown:
                return f"{FAILED_CHECK} {no_cause_shown(causes)}"
            causes = shown
        else:
            ramps = self._ramps(long, baseline, is_noisy)
            causes = (yield from as_check("ramps", SUBJECT, ramps)) or ()
        if not causes:
            return ""
        return f"{FAILED_CHECK} {allowed_times.explain(causes, FOR_DECAY)}"

    def _growth(self, is_noisy: bool) -> Rounds[tuple[tuple[Cause, ...], Loss, float]]:
        """The likely causes if single pulses fail, the longer one's loss, and that at time 0."""
        circuits = self.circuits
        counts = yield from circuits.take([[circuits.pulse(t)] for t in self._taus], self._shots)
        short, long = (Loss(tau, [each]) for tau, each in zip(self._taus, counts, strict=True))

        def above_bound(baseline: float) -> tuple[Cause, ...]:
            excess = (x.share.lower(self.alpha / 2) - math.sin(x.tau) ** 2 for x in (short, long))
            return ABOVE_BOUND if max(excess) > baseline else ()

        causes = above_bound(0.0)
        if not causes and long.tau > MIN_TIME_RATIO * short.tau:
            causes = check_growth(short, long, circuits.plan.rates.offset, self.alpha)
        if not causes and not is_noisy:
            return (), long, 0.0
        # Errors of preparation and readout add to both losses, and are no fault of the box.
        reference = Proportion.changed(
            (yield from circuits.take([[circuits.pulse(0)]], self._shots))
        )
        if not reference.events:
            return causes, long, 0.0
        return above_bound(reference.upper(self.alpha)), long, reference.rate

    def _ramps(self, long: Loss, baseline: float, is_noisy: bool) -> Rounds[tuple[Cause, ...]]:
        """Tests whether a train of the test's pulses does what one pulse of its length does."""
        circuits, rates = self.circuits, self.circuits.plan.rates
        tau, rate = long.tau, long.share.rate - baseline
        is_weak = rate < _LEAST_LOSS and not rates.offset
        if is_weak:
            tau, rate = yield from self._ample_time(tau, baseline)
            if not rate:
                return ()
        # A detuning that changes with each pulse averages out in a train, too.
        causes = (Cause.RAMPS, Cause.DETUNING) if is_noisy or is_weak else (Cause.RAMPS,)
        if self.echoes:
            return (yield from self._echo(tau, rate, causes))

        train, tau = circuits.train(tau)
        shots = _FEWEST_SHOTS if is_weak else self._shots
        evolutions = [[train], [circuits.pulse(tau)]] if is_weak else [[train]]
        of_train, *of_single = yield from circuits.take(evolutions, shots)
        stretch = rates.pulse / (rates.pulse - rates.offset)

        def most(loss: np.ndarray) -> np.ndarray:
            angle = stretch * np.arcsin(np.sqrt(loss))
            return LENIENCY * np.sin(np.minimum(angle, np.pi / 2)) ** 2

        single = Proportion.changed(of_single or long.frames)
        return causes if exceeds(single, most, Proportion.changed([of_train]), self.alpha) else ()

    def _ample_time(self, tau: float, baseline: float) -> Rounds[tuple[float, float]]:
        """A time at which a fair share of the shots change, and that share; 0 if there is none."""
        shots = _FEW_SHOTS if self.echoes else _LADDER_SHOTS
        while 2 * tau <= min(2 / self.epsilon, self.longest):
            tau *= 2
            (counts,) = yield from self.circuits.take([[self.circuits.pulse(tau)]], shots)
            rate = counts.nonzero / counts.shots - baseline
            if rate >= 0.25:
                return tau, rate
        return tau, 0.0

    def _echo(
        self, tau: float, rate: float, causes: tuple[Cause, ...]
    ) -> Rounds[tuple[Cause, ...]]:
        """`causes`, if a train and one pulse back change more shots than one pulse each way."""
        circuits = self.circuits
        wanted = _ECHO_ANGLE * tau / math.asin(math.sqrt(rate))
        train, tau = circuits.train(min(wanted, self.longest / 2))

        def after(forward: cirq.Operation) -> Take:
            def take(shots: int) -> Rounds[Counts]:
                (counts,) = yield from circuits.take([[forward, circuits.pulse(-tau)]], shots)
                return counts

            return take

        shots = max(int(_ECHO_TIME / 2 / tau), _FEW_SHOTS)
        failure = yield from self._compare(after(train), after(circuits.pulse(tau)), shots)
        if failure is None:
            return ()
        # Ramps take as much from a pulse either way, so they leave the control unchanged.
        return (Cause.DETUNING, Cause.RAMPS) if failure[1].events else causes

    def reversal(self, circuits: ZenoCircuits, rng: np.random.Generator) -> Rounds[str]:
        """What is wrong, if passes forward and backward add up instead of cancelling.

        They go twice as deep as the test, so that a term of which only a part is reversed shows in
        one or the other.
        """
        plan = circuits.plan
        most = min(2 * plan.rates.depths, self.longest / (2 * plan.tau))

        def echo(shots: int, has_pulses: bool = True) -> Rounds[Counts]:
            def at_depth(depth: int) -> Layers:
                return circuits.there_and_back(int(min(2 * depth + 1, most)), has_pulses)

            return circuits.take_at_random_depths(at_depth, shots, rng)

        def control(shots: int) -> Rounds[Counts]:
            return circuits.take_at_random_depths(circuits.control, shots, rng)

        failure = yield from self._compare(echo, control, plan.shots, longer=2)
        if failure is None:
            return ""
        # A coherent error of the reflections is not reversed either, and stays without the pulses.
        echoed, _ = failure
        gates = yield from echo(echoed.shots, has_pulses=False)
        return FAULTY_GATES if 2 * gates.nonzero > echoed.events else _NOT_REVERSED

    def _compare(
        self, echo: Take, control: Take, shots: int, longer: float = 1
    ) -> Rounds[tuple[Proportion, Proportion] | None]:
        """The losses of an echo and its control, if errors that both have cannot explain the first.

        A sound box leaves an echo unchanged. One that is `longer` times as long as its control may
        have as many times the errors.
        """
        first = yield from echo(shots)
        if not first.nonzero:
            return None
        shots = math.ceil(_ECHO_EVENTS * shots / first.nonzero)
        echoed = Proportion.changed([(yield from echo(shots))])
        controlled = Proportion.changed([(yield from control(shots))])
        fails = exceeds(echoed, lambda loss: LENIENCY * longer * loss, controlled, self.alpha)
        return (echoed, controlled) if fails else None
