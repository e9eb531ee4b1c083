"""Checks a dense fit by a few short times, and by models with ramps or wandering."""

import functools
import math
from collections.abc import Callable

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._fitter import fit, goodness_at
from cirq_hamtest.analysis.dynamics._nuisances import OFFSET
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.dense._base import DenseModel
from cirq_hamtest.analysis.dynamics.dense._lindblad import dense_model
from cirq_hamtest.analysis.dynamics.dense._wander import Wandering
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, FURTHER_SHARE, AllowedTimes
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._frames import product_frames
from cirq_hamtest.diagnostics._loss_scan import MOST_SHOTS, find_causes
from cirq_hamtest.execution._rounds import Job, Rounds, as_check

SUBJECT = "ramps and a false norm bound"
# Multiples of the fit's first time, by preference. No alias fits these as well.
_FACTORS = 0.382, 0.707, 1.382, 1.707
_OFFSET_DEVIATIONS = 4.2
# A fitted offset leaves at least a twentieth of the shortest time.
_OFFSET_REACH = 0.95
# On more, a model of wandering frequencies takes too long to fit: every time, and after a misfit.
_ALWAYS_WANDERING_QUBITS, _WANDERING_QUBITS = 3, 5
# The gain in log-likelihood that shows wandering: over 4 standard deviations.
_WANDER_GAIN = 9.0
_INQUIRY_TAU = 0.5

# Takes a time in the box's units, and returns random settings with their circuits.
Draw = Callable[[float], tuple[Settings, list[cirq.Circuit]]]


def short_times(
    first: float, step: float | None, least: float | None, most: float | None
) -> list[float]:
    """Two allowed times that are no multiples of the first, as far as there are any."""
    times = {factor * first for factor in _FACTORS}
    if step:
        steps = round(first / step)
        counts = {_coprime_near(steps, factor * steps) for factor in _FACTORS}
        times = {step * count for count in counts if count % steps}
    return [time for time in sorted(times) if (least or 0) <= time <= (most or math.inf)][:2]


def _coprime_near(steps: int, wanted: float) -> int:
    """The largest count up to about the wanted one that shares no factor with `steps`."""
    counts = range(max(round(wanted), 1), 0, -1)
    return next(count for count in counts if math.gcd(count, steps) == 1)


@attrs.frozen(eq=False)
class Review:
    """The fit to report, with what is wrong.

    Attributes:
        is_misfit: Whether the fit is poor, and no fault of the box explains that.
    """

    fit: Fit
    symptom: str = ""
    causes: tuple[Cause, ...] = ()
    is_misfit: bool = False


@attrs.frozen(eq=False)
class RefitCheck:
    """So many circuits at each of the times, for a fit of these terms.

    Attributes:
        gain: Where a refit that only looks for a misfit may stop.
    """

    clock: AllowedTimes
    codes: np.ndarray
    times: list[float]
    circuits: int
    gain: float

    @property
    def _declared_reach(self) -> float:
        return _OFFSET_REACH * (self.clock.box.min_time or 0) * self.clock.bound

    @property
    def model(self) -> DenseModel:
        """With a time offset only if the box declares ramps."""
        return dense_model(self.codes, self._declared_reach)

    def _ramped(self, table: CountsTable) -> DenseModel:
        times = table.settings.times
        return dense_model(
            self.codes, self._declared_reach or _OFFSET_REACH * times[times > 0].min()
        )

    def _shots(self, own_shots: int) -> int:
        """For each circuit."""
        return int(CHECK_SHARE * own_shots / self.circuits / max(len(self.times), 1))

    def cost(self, own_shots: int) -> Cost:
        shots = self.circuits * self._shots(own_shots)
        return sum((Cost(shots, self.circuits, shots, shots * t, t) for t in self.times), Cost())

    def _measure(self, draw: Draw, own_shots: int) -> Rounds[CountsTable]:
        drawn = [draw(time) for time in self.times]
        shots = self._shots(own_shots)
        counts = yield [Job(circuit, shots) for _, circuits in drawn for circuit in circuits]
        return CountsTable(Settings.joined([settings for settings, _ in drawn]), counts)

    def run(
        self, own: CountsTable, fitted: Fit, draw: Draw, rng: np.random.Generator
    ) -> Rounds[Review]:
        short = None
        if self.times and self._shots(own.shots):
            short = yield from as_check("short-times", SUBJECT, self._measure(draw, own.shots))
        is_sound = not fitted.goodness.is_poor
        if short:
            table = CountsTable.joined([own, short])
            model = self._ramped(table)
            joint = fit(model, table, fitted.values, self.gain)
            fits = not (joint.goodness.is_poor or goodness_at(model, short, joint.values).is_poor)
            if fits and self._shows_ramps(joint):
                return self._with_offset(fit(model, table, joint.values))
            is_sound = is_sound and fits
        size = len(self.clock.box.qubits)
        if size <= (_ALWAYS_WANDERING_QUBITS if is_sound else _WANDERING_QUBITS):
            jumping = self._with_wander(own, fitted)
            if jumping:
                return Review(jumping, "The estimate is the mean H.", (Cause.DETUNING,))
        if is_sound:
            return Review(fitted)
        return (yield from self._explain(own, fitted, rng))

    def _with_wander(self, own: CountsTable, fitted: Fit) -> Fit | None:
        """The fit with wandering frequencies, if the counts need those and they matter."""
        steady = functools.partial(dense_model, offset_reach=self._declared_reach)
        jumping = fit(Wandering(steady, self.codes), own, fitted.values, self.gain)
        is_needed = jumping.log_likelihood - fitted.log_likelihood > _WANDER_GAIN
        shifts = np.abs(jumping.values[TERMS] - fitted.values[TERMS])
        matters = fitted.goodness.is_poor or np.any(shifts > fitted.deviations())
        return jumping if is_needed and matters and not jumping.goodness.is_poor else None

    def _explain(self, own: CountsTable, fitted: Fit, rng: np.random.Generator) -> Rounds[Review]:
        box, is_poor = self.clock.box, fitted.goodness.is_poor
        frames, suspects = product_frames(box.qubits, rng), (Cause.BOUND, Cause.RAMPS)
        shots = min(FURTHER_SHARE * own.shots, MOST_SHOTS)
        causes = yield from find_causes(
            self.clock, frames, _INQUIRY_TAU, shots, suspects, allows_decay=True
        )
        if Cause.BOUND not in causes and not box.min_time:
            # The short times may lie within the ramps, where no offset fits them.
            longer = fit(self._ramped(own), own, fitted.values)
            if self._shows_ramps(longer) and not longer.goodness.is_poor:
                return self._with_offset(longer)
        if is_poor and not causes:
            return Review(fitted, is_misfit=True)
        symptom = "The fit does not hold at all times, so neither do its error bars."
        return Review(fitted, symptom, causes or suspects[::-1])

    def _shows_ramps(self, fitted: Fit) -> bool:
        """Whether it needs an offset that the box does not declare."""
        deviations = float(abs(fitted.values[OFFSET][0]) / fitted.deviations(OFFSET)[0])
        return deviations > _OFFSET_DEVIATIONS and not self.clock.box.min_time

    def _with_offset(self, fitted: Fit) -> Review:
        offset = fitted.values[OFFSET][0] / self.clock.bound
        symptom = f"The counts need a time offset of {offset:.3g}, which the estimate allows for."
        return Review(fitted, symptom, (Cause.RAMPS,))
