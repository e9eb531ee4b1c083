"""A Loschmidt echo: the box with an estimate of H undone, so that only the residual acts."""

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
from cirq_hamtest.diagnostics._coherence import causes_from_growth, is_impure, shots_of
from cirq_hamtest.diagnostics._frames import Frame, syndromes, tomography
from cirq_hamtest.diagnostics._proportions import Proportion
from cirq_hamtest.execution._circuits import BellPairs, readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.gates._evolution import EvolutionGate

# The X and Y settings of one readout. Each term is read by about half of them. More settings would
# share the shots more evenly among the terms, and take more circuits.
SETTINGS = 16
# Echoes are planned for at least this many terms. With fewer, EchoLearner would have under 24 shots
# in each setting, which is few for a normal approximation.
MIN_TERMS = 6
# If more of the Bell shots than this change, the parities are not linear in the residual. For
# one term it is a rotation by 0.74 rad, just short of pi / 4, where the parity peaks.
_MAX_LOSS = 0.45
# Whatever the noise, `read` needs this share of unchanged shots: it divides by the square root.
_MIN_UNCHANGED = 0.1
# The chance that a unitary box looks impure. That changes only the cause named in a warning, so it
# can be larger than the level of the check that gives the warning.
_SIGNIFICANCE = 1e-3
# A Pauli with less than this share of the changed shots says little of the rest. Decay of one qubit
# puts a third or more on one Pauli, so this marks errors that are spread over several qubits.
_RARE = 0.25


def is_saturated(sampled: Counts, noise: float = 0.0) -> bool:
    """Whether so many Bell shots changed that the residual cannot be read from the echo.

    Args:
        noise: The share of shots that change with no evolution.
    """
    unchanged = 1 - sampled.nonzero / sampled.shots
    return unchanged < (1 - _MAX_LOSS) * (1 - noise) or unchanged < _MIN_UNCHANGED


@attrs.frozen
class Echo:
    """The evolution (exp(i E s / 2) exp(-i H s) exp(i E s / 2))^r, on halves of Bell pairs.

    For short steps it is close to exp(-i (H - E) r s). H - E is called the residual.

    Attributes:
        estimate: The coefficients of E.
        step: The length s of one pulse of the box, in the box's units.
        repetitions: The number r of pulses.
        epsilon: The accuracy wanted of the coefficients, which sets that of the gates for E.
    """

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
            # An error of atol in each step acts like a term of atol / step: 5% of epsilon. The cap
            # keeps the gate accurate when epsilon is coarse.
            atol = min(1e-3, 0.05 * self.epsilon * self.step)
            undo = EvolutionGate(self.estimate, -self.step / 2, atol=atol).on(*self.box.qubits)
            cycle = [undo, *cycle, undo]
        return cirq.CircuitOperation(cirq.FrozenCircuit(cycle), repetitions=self.repetitions)

    def circuits(self, settings: np.ndarray) -> list[cirq.Circuit]:
        """One circuit for each setting.

        Args:
            settings: Of shape (settings, measured qubits); 1 measures a qubit in Y, and 0 in X.
        """
        operation, register = self.operation, self.pairs.register
        layers = (readout_layer(1 + 2 * setting, register) for setting in settings)
        return [self.pairs.around(operation, then=[layer]) for layer in layers]

    def sample(self, shots: int) -> Rounds[Counts]:
        """Measures the echo in the Bell basis."""
        (sampled,) = yield [Job(self.pairs.around(self.operation), shots)]
        return sampled

    def read(
        self, labels: Sequence[str], sampled: Counts, shots: int, rng: np.random.Generator
    ) -> Rounds[tuple[np.ndarray, np.ndarray]]:
        """Measures the residual's coefficient of each label.

        To first order, the parity of a label's bits has mean g times its coefficient, with the gain
        g = 2 r s sqrt(p), where p is the share of unchanged shots in `sampled`. N shots that serve
        the label give a standard error of 1 / (g sqrt(N)).

        Returns:
            The coefficients and their standard errors, each of shape (labels,).
        """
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
        """Tests whether decay or quasi-static detuning changed the shots, and not a fixed H.

        Args:
            pulses: A long and a short time for single pulses.
        """
        changed = np.where(sampled.bits.any(axis=1), sampled.frequencies, 0)
        # At most eight batches follow, so a tenth for each stays within the shots.
        leading, each = sampled.bits[np.argmax(changed)], shots // 10
        if not each or not changed.any():
            return ()
        # A detuning that is drawn afresh for each pulse looks like decay in a train of them.
        long, short = (attrs.evolve(self, step=time, repetitions=1) for time in pulses)
        causes = yield from long._impurity(short, leading, each)
        if causes or self.repetitions < 2:
            return causes
        # Half the repetitions are not yet saturated.
        long = attrs.evolve(self, repetitions=max(2, self.repetitions // 2))
        # At a quarter of the time, growth as t and as t^2 differ by a factor of 4.
        short = attrs.evolve(self, repetitions=max(1, long.repetitions // 4))
        causes = yield from long._impurity(short, leading, each)
        if causes or changed.max() > _RARE * changed.sum():
            return causes
        return (yield from long._linear_loss(short, each))

    def _ratio(self, other: "Echo") -> float:
        """The other echo's total time over this one's."""
        return (other.step * other.repetitions) / (self.step * self.repetitions)

    def _impurity(
        self, short: "Echo", syndrome: np.ndarray, shots: int
    ) -> Rounds[tuple[Cause, ...]]:
        frame = Frame.bell(self.pairs)
        axes = yield from tomography(frame, syndrome, [self.operation], shots)
        if not is_impure(axes, _SIGNIFICANCE):
            return ()
        earlier = yield from short.sample(shots)
        # Relative to the unchanged shots, which undoes most of the saturation.
        odds = axes[-1].ones / max(axes[-1].zeros, 1)
        if_linear = odds * self._ratio(short) * (earlier.shots - earlier.nonzero)
        return causes_from_growth(shots_of(earlier, syndrome), if_linear, self._ratio(short))

    def _linear_loss(self, short: "Echo", shots: int) -> Rounds[tuple[Cause, ...]]:
        """Decay that is spread over many Paulis leaves each too rare to examine alone."""
        evolutions = [[self.operation], [short.operation]]
        long, earlier = yield from syndromes([Frame.bell(self.pairs)], evolutions, [shots] * 2)
        ratio, events = self._ratio(short), Proportion.changed(earlier).events
        if is_saturated(Counts.total(long)):
            return ()
        exponent = -math.log1p(-Proportion.changed(long).rate)
        causes = causes_from_growth(events, shots * exponent * ratio, ratio)
        return causes if causes == (Cause.DECAY,) else ()
