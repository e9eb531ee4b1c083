"""One gate's fit, and what may be wrong with it."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, evidence_of
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import GROSS_CHI_SQUARE
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.learners.layer._crosstalk import Pair
from cirq_hamtest.learners.layer._frames import Flip, Frames, amplitudes_of_terms, diagonal_terms
from cirq_hamtest.learners.layer._model import (
    BACK_TO_BACK,
    DRIFT,
    FRAME_STEPS,
    RANDOM_PULSES,
    Z_GATES,
    Effects,
)
from cirq_hamtest.learners.layer._surroundings import CROSSTALK, GateData
from cirq_hamtest.models._decay import ERROR_RATES
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._spam import PREPARATION, READ_0_FOR_1, READ_1_FOR_0, contrasts

# A gate is flagged past this l2 norm of its terms, at which depth 2 has turned by over a radian,
# and past this decay, at which depth 4 keeps a quarter of its signal.
FAR_ERROR, _FAST_DECAY = 0.35, 0.3
# A qubit is dead if its mean outcome differs by less than this between a state and its opposite.
# It would take 25 times the shots of a good one.
_LEAST_CONTRAST = 0.2
# A wrong optimum of the first fit shows as a gross misfit, or as at least this much decay.
_SUSPECT_DECAY = 0.15
# Other starts are then tried, of this l2 norm: about a quarter turn, as far as a gate can be off.
_OTHER_STARTS, _FAR_START = 12, 1.5
# Another start wins by this much chi-square, which chance and a slight misfit do not give.
_CLEAR_LEAD = 30.0
# A depth is compared with the others on the terms of which it holds at least this share.
_LEAST_SHARE = 0.05
# A flip that showed by chance would vouch for frames that were never seen, so that is made as rare
# as the best of so many tests.
_WARY_CHOICES = 100
# The chance of an error from a unit of a qubit's relaxation, dephasing and depolarising.
_CHANCE_BY_RATE = np.array([1 / 2, 1 / 4, 3 / 4])
# At this standard deviation of a phase a quarter of the contrast is left, and three points stand
# for a normal spread only roughly.
_MOST_SLOW_PHASE = 1.7


def dead_qubits(table: CountsTable) -> list[int]:
    """From the circuits of depth 0, which measure each qubit along the axis it was prepared in."""
    rows = np.flatnonzero(table.settings.times == 0)
    ones = np.array([table.counts[row].frequencies @ table.counts[row].bits for row in rows])
    shots = np.array([[table.counts[row].shots] for row in rows])
    minus = table.settings.minus[rows] > 0

    def share_of_ones(chosen: np.ndarray) -> np.ndarray:
        return (ones * chosen).sum(axis=0) / np.maximum((shots * chosen).sum(axis=0), 1)

    return np.flatnonzero(share_of_ones(minus) - share_of_ones(~minus) < _LEAST_CONTRAST).tolist()


@attrs.frozen
class Coupling:
    """The ZZ of a pair.

    Attributes:
        standard_error: Infinite if no gate saw it.
        empirical_error: The same from the scatter between circuits: rough, but it holds even
            under quasi-static detuning.
    """

    strength: float = 0.0
    standard_error: float = math.inf
    empirical_error: float = 0.0

    @classmethod
    def combined(cls, estimates: Sequence["Coupling"]) -> "Coupling":
        """Of independent estimates."""
        if not estimates:
            return cls()
        precisions = np.array([each.standard_error**-2 for each in estimates])
        weights = precisions / precisions.sum()
        return cls(
            strength=float(weights @ [each.strength for each in estimates]),
            standard_error=float(precisions.sum() ** -0.5),
            empirical_error=float(
                np.linalg.norm(weights * [each.empirical_error for each in estimates])
            ),
        )

    @property
    def significance(self) -> float:
        return abs(self.strength) / self.standard_error


@attrs.frozen(eq=False, slots=False)
class GateFit:
    """A gate's counts and their fit.

    Attributes:
        pairs: Those whose ZZ it fitted, in the order of their parameters.
    """

    data: GateData
    pairs: tuple[Pair, ...]
    fit: Fit

    @classmethod
    def of(cls, data: GateData, pairs: tuple[Pair, ...], start: Values, gain: float) -> "GateFit":
        """With no start, the ideal gate is tried, and then others if that fits badly."""
        likelihood = data.likelihood()
        best = cls(data, pairs, maximize(likelihood, start, gain))
        if start:
            return best
        paulis, rng = data.gate.algebra, np.random.default_rng(0)
        for _ in range(_OTHER_STARTS):
            is_good = best.fit.goodness.reduced_chi_square < GROSS_CHI_SQUARE
            if is_good and best.decay <= _SUSPECT_DECAY:
                break
            terms = rng.normal(size=len(best.terms)) * _FAR_START / math.sqrt(len(best.terms))
            other = maximize(likelihood, {TERMS: terms}, ROUGH)
            if other.gain_over(best.fit) > _CLEAR_LEAD:
                best = cls(data, pairs, other)
        smallest = {**best.fit.values, TERMS: paulis.smallest_terms(best.terms)}
        if np.allclose(smallest[TERMS], best.terms):
            return best
        return cls(data, pairs, maximize(likelihood, smallest, gain))

    def refitted(self, effects: Effects, gain: float, start: Values | None = None) -> "GateFit":
        """The same counts under other effects. `start` replaces the values of some groups."""
        values = {**self.start_for(effects), **(start or {})}
        return GateFit.of(self.data.with_effects(effects), self.pairs, values, gain)

    def start_for(self, effects: Effects) -> Values:
        """This fit's values, as far as they mean the same under those effects."""
        values = dict(self.fit.values)
        if effects.frames != self.effects.frames:
            values.pop(FRAME_STEPS, None)
        return effects.clock.converted(values, self.effects.clock) if effects.clock else values

    @property
    def effects(self) -> Effects:
        return self.data.effects

    @property
    def frames(self) -> Frames:
        """With the fit's changes to their steps."""
        frames = self.effects.frames
        return frames.moved(self.fit.values[FRAME_STEPS].reshape(-1, 2)) if frames.free else frames

    def shows(self, flip: Flip) -> bool:
        """Whether the terms that make this flip are clearly not 0, at the steps of these frames."""
        parts = amplitudes_of_terms(len(flip), flip)
        amplitudes, covariance = parts @ self.terms, parts @ self.covariance() @ parts.T
        statistic = float(amplitudes @ np.linalg.solve(covariance, amplitudes))
        return evidence_of(statistic, len(amplitudes), _WARY_CHOICES) > SIGNIFICANT

    def _diagonal(self, group: str) -> np.ndarray:
        """A group with a member for each diagonal term, as a change of all terms."""
        change = np.zeros(len(self.terms))
        change[diagonal_terms(len(self.data.gate.qubits))] = self.fit.values.get(group, 0)
        return change

    @property
    def terms(self) -> np.ndarray:
        return self.fit.values[TERMS]

    @property
    def unitary(self) -> np.ndarray:
        """What the gate really does when only Z gates come between its repeats."""
        terms = self.terms + self._diagonal(BACK_TO_BACK) + self._diagonal(Z_GATES.turns)
        return self.data.gate.algebra.error_unitary(terms) @ self.data.gate.unitary

    @property
    def depth(self) -> int:
        """Of its deepest circuits."""
        return self.data.batches[-1].depth

    @property
    def decay_rates(self) -> np.ndarray:
        """All members of the `ERROR_RATES`, in that order."""
        return self.fit.vector[self._rates]

    @property
    def _rates(self) -> np.ndarray:
        return np.concatenate([self.fit.parameters.indices(name) for name in ERROR_RATES])

    @functools.cached_property
    def decay(self) -> float:
        """The chance of an incoherent error in one repeat."""
        return self.data.gate.algebra.decay_error(self.decay_rates)[0]

    def decay_in_cycle(self, pulses: int) -> float:
        """About the same chance, with so many moments of random pulses."""
        rates = np.reshape(self.fit.values.get(RANDOM_PULSES.decay, np.zeros(3)), (-1, 3))
        return self.decay + pulses * float((rates @ _CHANCE_BY_RATE).sum())

    @property
    def longest_coherent_depth(self) -> float:
        """Up to here, three points stand for the slow noise."""
        variances = self.fit.values.get(DETUNING_VARIANCE)
        return math.inf if variances is None else _MOST_SLOW_PHASE / (2 * variances.max() ** 0.5)

    def decay_standard_error(self) -> float:
        gradient = np.zeros(len(self.fit.vector))
        gradient[self._rates] = self.data.gate.algebra.decay_error(self.decay_rates)[1]
        return self.fit.standard_error_of(gradient)

    @property
    def is_poor(self) -> bool:
        return self.fit.goodness.is_poor

    @property
    def is_far(self) -> bool:
        return float(np.linalg.norm(self.terms)) > FAR_ERROR

    @property
    def decays_fast(self) -> bool:
        # A misfit passes for decay too.
        return self.decay > _FAST_DECAY and not self.is_poor

    @property
    def drift(self) -> np.ndarray:
        """The change of each term from the start of the run to its end."""
        return self._diagonal(DRIFT)

    @property
    def drift_significance(self) -> float:
        """The largest of those, in standard errors."""
        if not self.effects.clock:
            return 0.0
        return float(np.abs(self.fit.values[DRIFT] / self.fit.standard_errors(DRIFT)).max())

    def largest_jump(self, threshold: float) -> float:
        """The most that a term differs between one stage and the rest, by so many standard errors.

        Stages run one after another, so this shows drift of any term. Chi-square would dilute it.
        """
        fit, test = self.fit, self.fit.differences_between_marginals()
        total = fit.expansion.information.diagonal()[fit.parameters.indices(TERMS)]
        shares = test.information[..., 0, 0] * fit.goodness.variance_factor
        is_clear = (shares > _LEAST_SHARE * total) & (test.statistics > threshold**2)
        return float(np.abs(test.estimates[is_clear]).max(initial=0))

    @property
    def is_randomised(self) -> bool:
        """Whether all its deep circuits have random pulses."""
        return self.effects.has_gaps and not any(b.stage.may_resonate for b in self.data.batches)

    @functools.cached_property
    def standard_errors(self) -> np.ndarray:
        """Of the terms, widened by any misfit.

        Random pulses turn leakage and exchange into noise, but only in some rows. So the scatter
        of those that decide each term counts too.
        """
        errors = self.fit.standard_errors()
        return (
            np.maximum(errors, self.fit.empirical_errors(TERMS)) if self.is_randomised else errors
        )

    def covariance(self) -> np.ndarray:
        """Of the terms, with those standard errors."""
        terms, factors = (
            self.fit.parameters.indices(TERMS),
            self.standard_errors / self.fit.shot_noise(),
        )
        return np.outer(factors, factors) * self.fit.covariance[np.ix_(terms, terms)]

    def crosstalk(self) -> dict[Pair, Coupling]:
        """Each pair's ZZ, from this gate alone."""
        if not self.pairs:
            return {}
        errors = self.fit.standard_errors(CROSSTALK), self.fit.empirical_errors(CROSSTALK)
        figures = np.transpose([self.fit.values[CROSSTALK], *errors]).tolist()
        return {pair: Coupling(*each) for pair, each in zip(self.pairs, figures, strict=True)}

    def readout_errors(self) -> np.ndarray:
        """For each qubit, p(1|0) and p(0|1), with the preparation's error."""
        values = self.fit.values
        errors = np.c_[values[READ_1_FOR_0], values[READ_0_FOR_1]]
        return errors + (values[PREPARATION] * contrasts(values))[:, None]

    def distance(self, other: "GateFit") -> float:
        """The largest difference of a term or a ZZ, in standard errors."""
        moves = list(np.abs(self.terms - other.terms) / self.fit.standard_errors())
        theirs = other.crosstalk()
        for pair, own in self.crosstalk().items():
            change = own.strength - theirs.get(pair, Coupling()).strength
            moves.append(abs(change) / own.standard_error)
        return float(max(moves))
