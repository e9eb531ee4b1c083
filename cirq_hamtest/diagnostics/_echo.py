"""The box with an estimate of it undone, so that only the estimate's error builds up."""

import math
from collections.abc import Mapping, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis.choi._bell_states import bell_states
from cirq_hamtest.analysis.choi._quadratures import choose_settings, parities
from cirq_hamtest.boxes._box import Box
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._coherence import is_impure, named_by_growth, shots_of
from cirq_hamtest.diagnostics._frames import Frame, syndromes, tomography
from cirq_hamtest.diagnostics._shares import Share
from cirq_hamtest.execution._circuits import BellPairs, readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.gates._evolution import EvolutionGate

SETTINGS = 16
# If more of the Bell shots than this change, the parities are no longer linear in the residual.
_MAX_LOSS = 0.45
_FALSE_CAUSE = 1e-3
# A Pauli with less than this share of the changed shots says little of the rest.
_RARE = 0.25


def is_lost(sampled: Counts, noise: float = 0.0) -> bool:
    """`noise` is the share of shots that change with no evolution."""
    unchanged = 1 - sampled.nonzero / sampled.shots
    return unchanged < (1 - _MAX_LOSS) * (1 - noise) or unchanged < 0.1


@attrs.frozen
class Echo:
    """So many steps of the box, each between two halves of the estimate's inverse."""

    box: Box
    pairs: BellPairs
    estimate: Mapping[str, float]
    step: float
    repetitions: int
    epsilon: float

    @property
    def operation(self) -> cirq.Operation:
        cycle = [self.box.evolve(self.step)]
        if self.estimate:
            atol = min(1e-3, 0.05 * self.epsilon * self.step)
            undo = EvolutionGate(self.estimate, -self.step / 2, atol=atol).on(*self.box.qubits)
            cycle = [undo, *cycle, undo]
        return cirq.CircuitOperation(cirq.FrozenCircuit(cycle), repetitions=self.repetitions)

    def circuits(self, settings: np.ndarray) -> list[cirq.Circuit]:
        """Each setting says which qubits to measure in Y. The others are measured in X."""
        operation, register = self.operation, self.pairs.register
        layers = (readout_layer(1 + 2 * setting, register) for setting in settings)
        return [self.pairs.around(operation, then=[layer]) for layer in layers]

    def sample(self, shots: int) -> Rounds[Counts]:
        (sampled,) = yield [Job(self.pairs.around(self.operation), shots)]
        return sampled

    def read(
        self, labels: Sequence[str], sampled: Counts, shots: int, rng: np.random.Generator
    ) -> Rounds[tuple[np.ndarray, np.ndarray]]:
        """What the estimate lacks of each of these terms, and the standard deviation of that."""
        # exp(-i R time) puts -i time R_x on each Pauli x: one quarter turn, less its Ys.
        bits, ys = bell_states(labels)
        settings, each = choose_settings(bits, 1 - ys, SETTINGS, rng), shots // SETTINGS
        counts = yield [Job(circuit, each) for circuit in self.circuits(settings)]
        means = parities(bits, 1 - ys, settings, counts)
        served = np.maximum(np.isfinite(means).sum(axis=0), 1)
        unchanged = 1 - sampled.nonzero / sampled.shots
        gain = 2 * (self.repetitions * self.step) * math.sqrt(unchanged)
        return np.nansum(means, axis=0) / served / gain, 1 / (gain * np.sqrt(served * each))

    def incoherence(
        self, sampled: Counts, pulses: tuple[float, float], shots: int
    ) -> Rounds[tuple[Cause, ...]]:
        """Whether decay or wandering changed the sampled shots, and not terms of a fixed H.

        Args:
            pulses: A long and a short time for single pulses.
        """
        changed = np.where(sampled.bits.any(axis=1), sampled.frequencies, 0)
        leading, each = sampled.bits[np.argmax(changed)], shots // 10
        if not each or not changed.any():
            return ()
        # Wandering that starts afresh with each pulse passes for decay in a train of them.
        long, short = (attrs.evolve(self, step=time, repetitions=1) for time in pulses)
        causes = yield from long._impurity(short, leading, each)
        if causes or self.repetitions < 2:
            return causes
        # Half the repetitions are not yet saturated.
        long = attrs.evolve(self, repetitions=max(2, self.repetitions // 2))
        short = attrs.evolve(self, repetitions=max(1, long.repetitions // 4))
        causes = yield from long._impurity(short, leading, each)
        if causes or changed.max() > _RARE * changed.sum():
            return causes
        return (yield from long._linear_loss(short, each))

    def _ratio(self, other: "Echo") -> float:
        return (other.step * other.repetitions) / (self.step * self.repetitions)

    def _impurity(
        self, short: "Echo", syndrome: np.ndarray, shots: int
    ) -> Rounds[tuple[Cause, ...]]:
        frame = Frame.bell(self.pairs)
        axes = yield from tomography(frame, syndrome, [self.operation], shots)
        if not is_impure(axes, _FALSE_CAUSE):
            return ()
        earlier = yield from short.sample(shots)
        # Relative to the unchanged shots, which undoes most of the saturation.
        odds = axes[-1].ones / max(axes[-1].zeros, 1)
        if_linear = odds * self._ratio(short) * (earlier.shots - earlier.nonzero)
        return named_by_growth(shots_of(earlier, syndrome), if_linear, self._ratio(short))

    def _linear_loss(self, short: "Echo", shots: int) -> Rounds[tuple[Cause, ...]]:
        """Decay that is spread over many Paulis leaves each too rare to examine alone."""
        evolutions = [[self.operation], [short.operation]]
        long, earlier = yield from syndromes([Frame.bell(self.pairs)], evolutions, [shots] * 2)
        ratio, events = self._ratio(short), Share.changed(earlier).events
        if is_lost(Counts.total(long)):
            return ()
        exponent = -math.log1p(-Share.changed(long).rate)
        causes = named_by_growth(events, shots * exponent * ratio, ratio)
        return causes if causes == (Cause.DECAY,) else ()
