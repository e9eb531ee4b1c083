"""Learning at the Heisenberg limit, by cancelling what is known and amplifying the rest."""

import functools
import math

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.choi._quadratures import choose_settings, parities
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.execution._circuits import readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.learners._learner import ChoiLearner, snapped
from cirq_hamtest.results._learner_result import LearnerResult

# norm_bound * step. Each round corrects all but about a sixth of this squared.
_STEP = 0.3
_LONGEST_STEP = 0.6
_SETTINGS = 16
# The residual then turns the state by about sqrt(2 / 64) = 0.18 rad in each round.
_SHOTS_PER_TERM = 64
# In standard deviations: terms below the first are dropped, and those above the second are real.
_PRUNE, _CERTAIN = 2.5, 5.0
# If more of the Bell shots than this change, the parities are no longer linear in the residual.
_MAX_LOSS = 0.45


@attrs.frozen(slots=False, eq=False)
class EchoLearner(ChoiLearner):
    """Learns unknown terms of any weight, each to within epsilon, in total time about 1 / epsilon.

    The default learner. It alternates short forward evolutions with the inverse evolution of its
    own estimate, so that only the error of that estimate builds up. Each round Bell-samples for
    new terms, reads the coefficients from X and Y measurements, and doubles the repetitions. It
    needs one ancilla for each qubit; preparation and readout have constant depth.

    The guarantee is measured, not proved. It assumes a unitary box, exact control gates, and clean
    preparation and readout. The result warns if the reference batch contradicts the last, and if
    `max_terms` was too small.

    Args:
        max_terms: A bound on the number of terms. Total time grows as its square root.

    Raises:
        ValueError: The box's time step is longer than 0.6 / norm_bound.
    """

    max_terms: int = attrs.field(kw_only=True, **_checks.checked(_checks.counting))

    def __attrs_post_init__(self) -> None:
        if (self.box.time_step or 0) * self._bound > _LONGEST_STEP:
            raise ValueError(
                f"One step of the box ({self.box.time_step:g}) is too long for EchoLearner at norm "
                f"bound {self._bound:g}: their product must be at most {_LONGEST_STEP}. "
                "Use a tighter norm_bound or a shorter cycle."
            )

    @functools.cached_property
    def _terms(self) -> int:
        return min(self.max_terms, 4 ** len(self.box.qubits) - 1)

    @functools.cached_property
    def _shots(self) -> int:
        """For Bell sampling, and as many again for the readout, in each round."""
        confidence = max(1.0, math.log(self.delta) / math.log(0.05))
        return _SETTINGS * math.ceil(confidence * _SHOTS_PER_TERM * max(self._terms, 6) / _SETTINGS)

    @property
    def _deviations(self) -> float:
        """Half of delta is for the statistical error, and half for missing a term."""
        return normal_quantile(self.delta / (4 * self._terms))

    @functools.cached_property
    def _ladder(self) -> tuple[float, list[int]]:
        """The step, and its repetitions in each round."""
        # A pruned term is wrong by the threshold plus the statistical error.
        accuracy = _checks.significant(self.epsilon / self._bound, 10) / (self._deviations + _PRUNE)
        longest = 1 / (2 * accuracy * math.sqrt(self._shots / 2))
        step = min(_STEP, longest / 4)
        time, unit = step / self._bound, self.box.time_step
        if unit:
            time = unit * max(1, math.floor(time / unit))
        repetitions = [max(4, math.ceil(_checks.significant(longest / (time * self._bound), 9)))]
        while repetitions[-1] > 1:
            repetitions.append(math.ceil(repetitions[-1] / 2))
        return time, repetitions[::-1]

    def cost(self) -> Cost:
        """Exact, unless a round finds no term to read or the run stops early: then it is less."""
        step, repetitions = self._ladder
        rounds, queries = len(repetitions), 2 * self._shots * sum(repetitions)
        main = Cost(
            2 * self._shots * rounds, (1 + _SETTINGS) * rounds, queries, queries * step, step
        )
        return main + self._reference_cost()

    def _echo(self, estimate: dict[str, float], repetitions: int) -> cirq.Operation:
        step, _ = self._ladder
        cycle = [self.box.evolve(step)]
        if estimate:
            gate = EvolutionGate(estimate, -step / 2, atol=min(1e-3, 0.05 * self.epsilon * step))
            undo = gate.on(*self.box.qubits)
            cycle = [undo, *cycle, undo]
        return cirq.CircuitOperation(cirq.FrozenCircuit(cycle), repetitions=repetitions)

    def _read(self, echo: cirq.Operation, setting: np.ndarray) -> cirq.Circuit:
        return self._pairs.around(echo, then=[readout_layer(1 + 2 * setting, self._pairs.register)])

    def _hardest_circuit(self) -> cirq.Circuit:
        # The estimate is still unknown; the least that it can cost is one gate on either side.
        estimate = {"X".ljust(len(self.box.qubits), "I"): self._bound}
        echo = self._echo(estimate, self._ladder[1][-1])
        return self._read(echo, np.zeros(len(self._pairs.register), int))

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        warnings, noise = yield from self._reference()
        step, ladder = self._ladder
        estimate: dict[str, float] = {}
        deviation: dict[str, float] = {}
        for repetitions in ladder:
            echo, time = self._echo(estimate, repetitions), repetitions * step
            (sampled,) = yield [Job(self._pairs.around(echo), self._shots)]
            unchanged = 1 - sampled.nonzero / sampled.shots
            if unchanged < (1 - _MAX_LOSS) * (1 - noise) or unchanged < 0.1:
                warnings.append(
                    f"The echo was lost at time {time:.3g}: {1 - unchanged:.0%} of the shots "
                    f"changed. max_terms={self.max_terms} or the norm bound is too small, or the "
                    "box decoheres. The estimate did not reach epsilon."
                )
                return self._result(estimate, min(2 * self._bound, 2 / time), warnings)
            labels = sorted({*estimate, *self._sampled_paulis(sampled)})
            if not labels:
                continue

            # exp(-i R time) puts -i time R_x on each Pauli x: one quarter turn, less its Ys.
            bits, ys = self._bell_states(labels)
            settings = choose_settings(bits, 1 - ys, _SETTINGS, rng)
            each = self._shots // _SETTINGS
            counts = yield [Job(self._read(echo, setting), each) for setting in settings]
            means = parities(bits, 1 - ys, settings, counts)
            served = np.maximum(np.isfinite(means).sum(axis=0), 1)
            gain = 2 * time * math.sqrt(unchanged)
            corrections = np.nansum(means, axis=0) / served / gain
            deviation = dict(zip(labels, 1 / (gain * np.sqrt(served * each)), strict=True))
            updated = {
                label: snapped(estimate.get(label, 0) + correction, self.epsilon / 1024)
                for label, correction in zip(labels, corrections, strict=True)
            }
            estimate = {x: v for x, v in updated.items() if abs(v) > _PRUNE * deviation[x]}

        certain = sum(abs(value) > _CERTAIN * deviation[x] for x, value in estimate.items())
        if certain > self.max_terms:
            warnings.append(
                f"max_terms={self.max_terms} was too small: there are at least {certain} terms. "
                "All are reported, but small ones may be missing. Run again with a larger bound."
            )
        deviations = normal_quantile(self.delta / (4 * max(self._terms, len(estimate))))
        # A false term survives only if its error passed the threshold, so its bar allows for that.
        errors = {x: (deviations + 1) * deviation[x] for x in estimate}
        return self._result(estimate, errors, warnings)
