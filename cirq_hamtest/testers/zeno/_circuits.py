"""The circuits of a Zeno test, which are Bell sampling around pulses and reflections."""

import functools
from collections.abc import Callable, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis.verdicts._zeno_rates import PULSES_A_STEP, ZenoPlan
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._allowed_times import STEP_ROUNDING, AllowedTimes
from cirq_hamtest.diagnostics._frames import Frame, syndromes
from cirq_hamtest.execution._circuits import Layers
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.gates._reflection import ReflectionGate
from cirq_hamtest.properties._supports import KLocal, Support

# Takes a number of Grover steps.
AtDepth = Callable[[int], Layers]


def repeated(operations: Sequence[cirq.Operation], times: int) -> cirq.Operation:
    """One moment for each operation, so that a noise model sees them in turn."""
    body = cirq.FrozenCircuit.from_moments(*map(cirq.Moment, operations))
    return cirq.CircuitOperation(body, times, use_repetition_ids=False)


@attrs.frozen(eq=False, slots=False)
class ZenoCircuits:
    """What goes between the preparation of the Bell pairs and their measurement, for one property.

    Attributes:
        work: The reflections' work qubits, which are not measured.
    """

    allowed_times: AllowedTimes
    frame: Frame
    work: tuple[cirq.Qid, ...]
    support: Support
    plan: ZenoPlan
    _pulses: dict[float, cirq.Operation] = attrs.field(init=False, factory=dict)

    def pulse(self, tau: float) -> cirq.Operation:
        """One use of the box, backward if `tau` is negative."""
        if tau not in self._pulses:
            self._pulses[tau] = self.allowed_times.box.evolve(tau and self.allowed_times.time(tau))
        return self._pulses[tau]

    def _reflection(self, support: Support) -> cirq.Operation:
        gate = ReflectionGate(support, self.allowed_times.box.qubits)
        return gate.on(*self.frame.register, *self.work)

    @functools.cached_property
    def _about_property(self) -> cirq.Operation:
        return self._reflection(self.support)

    @functools.cached_property
    def _about_identity(self) -> cirq.Operation:
        return self._reflection(KLocal(len(self.allowed_times.box.qubits)))

    def _pass(self, tau: float, steps: int, is_frozen: bool) -> cirq.Operation:
        pulse, own, every = self.pulse(tau), self._about_property, self._about_identity
        # The control keeps the test's two reflections, where they cancel, to have their errors too.
        first, second = ([own, own, every], [every]) if is_frozen else ([own], [own])
        return repeated([pulse, *first, pulse, pulse, *second, pulse], steps)

    def _both_ways(self, is_frozen: bool) -> tuple[cirq.Operation, ...]:
        """A step reads the same from either end, so backward pulses give the inverse of a pass."""
        signs = (1, -1) if self.plan.rates.depths > 1 else (1,)
        pulse, steps = self.plan.rates.pulse, self.plan.steps
        return tuple(self._pass(sign * pulse, steps, is_frozen) for sign in signs)

    @functools.cached_property
    def _test_passes(self) -> tuple[cirq.Operation, ...]:
        return self._both_ways(is_frozen=False)

    @functools.cached_property
    def _control_passes(self) -> tuple[cirq.Operation, ...]:
        return self._both_ways(is_frozen=True)

    def _amplified(self, passes: tuple[cirq.Operation, ...], depth: int) -> Layers:
        if not depth:
            return passes[:1]
        forward, backward = passes
        grover_step = [self._about_identity, backward, self._about_identity, forward]
        return [forward, repeated(grover_step, depth)]

    def test(self, depth: int) -> Layers:
        """One pass, and then so many Grover steps."""
        return self._amplified(self._test_passes, depth)

    def control(self, depth: int) -> Layers:
        """As `test`, with reflections that freeze every term of H."""
        return self._amplified(self._control_passes, depth)

    def control_with(self, tau: float, steps: int) -> Layers:
        """One pass of the control, with pulses of another length."""
        return [self._pass(tau, steps, is_frozen=True)]

    def there_and_back(self, times: int, has_pulses: bool) -> Layers:
        """So many passes forward, each undone by one backward; or else their reflections alone."""
        if has_pulses:
            return [repeated(self._test_passes, times)]
        return [repeated([self._pass(0, self.plan.steps, is_frozen=False)], 2 * times)]

    def train(self, tau: float) -> tuple[cirq.Operation, float]:
        """The test's pulses with no reflections between them, and their length, of about `tau`."""
        pulse = self.plan.rates.pulse
        count = max(int(tau / pulse + STEP_ROUNDING), PULSES_A_STEP)
        return repeated([self.pulse(pulse)], count), count * pulse

    def take(self, evolutions: Sequence[Layers], shots: int) -> Rounds[list[Counts]]:
        """So many shots of each."""
        batches = yield from syndromes([self.frame], evolutions, [shots] * len(evolutions))
        return [counts for (counts,) in batches]

    def take_at_random_depths(
        self, at_depth: AtDepth, shots: int, rng: np.random.Generator
    ) -> Rounds[Counts]:
        """Each shot draws its own depth, so that the shots are independent and alike."""
        depths = self.plan.rates.depths
        drawn = rng.multinomial(shots, np.full(depths, 1 / depths))
        used = np.flatnonzero(drawn)
        evolutions = [at_depth(depth) for depth in used.tolist()]
        batches = yield from syndromes([self.frame], evolutions, drawn[used].tolist())
        return Counts.total(counts for (counts,) in batches)
