"""Leakage from |11> to |02> or |20>, from outcomes that read 2 as 1.

The two states form a two-level system, which each gate turns by arcsin(sqrt(leakage)). That adds up
only where the swept pulses cancel the phase between them. A leaked pair reads as 01 or 10, so the
sweep shows a peak over what the gate's own fit predicts.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Marginal, Settings
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, evidence_of
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._model import space
from cirq_hamtest.learners.layer._pulses import LEAKAGE_GAIN
from cirq_hamtest.learners.layer._rows import Gate, StageCounts
from cirq_hamtest.learners.layer._stages import AZIMUTHS
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameter_map import ParameterMap
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._quasi_static import DETUNING
from cirq_hamtest.models._schedule import Segment, Train
from cirq_hamtest.models._spam import READ_0_FOR_1, Spam
from cirq_hamtest.models._steady import with_detuning
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.models.propagators._stepwise import Stepwise
from cirq_hamtest.paulis._sites import X, Z

_BOTH_EXCITED, _LEAKED_OUTCOMES = 3, (1, 2)
_STEP, _SWEEP = "phase of the leaked state", "sweep"
# So many phases are tried for each layer of the deepest sweep, whose peak is 2π / depth wide.
_PHASES_A_LAYER = 4
# A strong peak saturates, so the fit also starts from these multiples of the linear estimate.
_STARTS = 1, 2, 4
# The two readout errors stand for an offset of the prediction, which may have either sign.
_SPAM = Spam(readout_start=0.0, readout_bounds=(-0.2, 0.2))


@attrs.frozen
class Leakage:
    """The chance in one gate, from |11>.

    Attributes:
        is_significant: If not, the chance is that of the highest peak in the noise.
    """

    chance: float
    standard_error: float
    is_significant: bool


def keeps_both_excited(gate: Gate) -> bool:
    """Whether the ideal gate leaves |11> where it is, as the sweep needs."""
    return len(gate.qubits) == 2 and abs(gate.unitary[_BOTH_EXCITED, _BOTH_EXCITED]) > 0.999


def leakage_of(fitted: GateFit, sweeps: Sequence[StageCounts], gates: int) -> Leakage:
    """`gates` are tested in all."""
    scans = [_Scan(each) for each in _excesses(fitted, sweeps)]
    best = max(scans, key=lambda scan: scan.peak[0] / scan.peak[1])
    chance, standard_error, step = best.peak
    gain = max(chance / standard_error, 0) ** 2
    if evidence_of(gain, 1, len(scans) * gates * best.depth) < SIGNIFICANT:
        return Leakage(max(chance, 0.0), standard_error, is_significant=False)
    fit = best.fitted(chance, step, fitted.data.effects.has_slow_noise)
    (angle,), (angle_error,) = fit.values[TERMS], fit.standard_errors()
    return Leakage(math.sin(angle) ** 2, abs(math.sin(2 * angle)) * angle_error, True)


def _excesses(fitted: GateFit, sweeps: Sequence[StageCounts]) -> list[list[Marginal]]:
    """For each way to leak, and each sweep: the share of |11> that went there, with its weight."""
    data = attrs.evolve(fitted.data, batches=sweeps, surroundings=None)
    predictor, covariance = data.steady_model.predictor(sweeps), fitted.fit.covariance
    predictions = predictor.predict(fitted.fit.vector[: len(predictor.parameters)], True)
    found: list[list[Marginal]] = [[] for _ in _LEAKED_OUTCOMES]
    for sweep, (chances, jacobian) in zip(sweeps, predictions, strict=True):
        assert jacobian is not None
        rows, shots, intact = len(chances), sweep.shots[:, 0], chances[:, _BOTH_EXCITED]
        along_z = np.full((rows, 1), Z)
        phases = LEAKAGE_GAIN * sweep.settings.controls[AZIMUTHS][:, 0, 1]
        settings = Settings(
            times=sweep.settings.times,
            inputs=along_z,
            minus=0 * along_z,
            axes=along_z,
            controls={_SWEEP: phases},
        )
        for own, outcome in zip(found, _LEAKED_OUTCOMES, strict=True):
            measured, by_fit = sweep.counts[:, outcome] / shots, jacobian.values[:, outcome]
            likely = np.maximum((measured + chances[:, outcome]) / 2, 1 / shots)
            variances = likely * (1 - likely) / shots
            own_covariance = covariance[np.ix_(jacobian.columns, jacobian.columns)]
            variances += ((by_fit @ own_covariance) * by_fit).sum(axis=1)
            share = (measured - chances[:, outcome]) / np.maximum(intact, 1 / shots)
            weights = np.c_[np.zeros(rows), intact**2 / variances]
            own.append(Marginal(sweep.rows, (0,), settings, np.c_[1 - share, share], weights))
    return found


@attrs.frozen(eq=False, slots=False)
class _Scan:
    """The sweeps of one way to leak, the deepest last."""

    sweeps: Sequence[Marginal]

    @property
    def depth(self) -> int:
        return int(self.sweeps[-1].settings.times[0])

    @functools.cached_property
    def peak(self) -> tuple[float, float, float]:
        """The most significant chance to first order, its standard error, and its phase."""
        settings = Settings.joined([sweep.settings for sweep in self.sweeps])
        shares = np.concatenate([sweep.counts[:, 1] for sweep in self.sweeps])
        weights = np.concatenate([np.asarray(sweep.weights)[:, 1] for sweep in self.sweeps])
        steps = np.linspace(-math.pi, math.pi, _PHASES_A_LAYER * self.depth, endpoint=False)
        turns = np.angle(np.exp(1j * (steps[:, None] + settings.controls[_SWEEP]))) / (2 * math.pi)
        shapes = (settings.times * np.sinc(settings.times * turns) / np.sinc(turns)) ** 2
        shapes -= (shapes @ weights / weights.sum())[:, None]
        shares = shares - shares @ weights / weights.sum()
        information, scores = shapes**2 @ weights + 1, shapes @ (weights * shares)
        best = int(np.argmax(scores / np.sqrt(information)))
        chance = float(scores[best] / information[best])
        left = weights @ (shares - chance * shapes[best]) ** 2 / max(len(shares) - 3, 1)
        return chance, math.sqrt(max(left, 1) / information[best]), float(steps[best])

    def fitted(self, chance: float, step: float, has_slow_noise: bool) -> Fit:
        trains = {sweep.settings: _train(sweep.settings) for sweep in self.sweeps}
        model = Model(
            propagator=Stepwise(space(1)),
            schedule=lambda settings: [(trains[settings],)] * len(settings),
            groups=(Group(TERMS, ["X"], spread=1.0), Group(_STEP, ["Z"], spread=1.0)),
            spam=_SPAM,
        )
        model = with_detuning(model, is_normal=True) if has_slow_noise else model
        likelihood = Likelihood.of(model, Observations(self.sweeps))
        held = likelihood.parameters.indices(READ_0_FOR_1).tolist()
        fits = []
        for multiple in _STARTS:
            start = {TERMS: np.array([multiple * math.sqrt(chance)]), _STEP: np.array([step / 2])}
            fits.append(maximize(likelihood, start, held=held))
        return max(fits, key=lambda fit: fit.log_likelihood)


_COUPLING = (Segment(ParameterMap({FIELDS[X]: TERMS})),)
_PHASES = tuple(Segment(ParameterMap({FIELDS[Z]: name})) for name in (_STEP, DETUNING))


def _train(settings: Settings) -> Train:
    depth, rows = int(settings.times[0]), len(settings)
    in_each = np.ones((depth + 1, rows))
    angles = (in_each * settings.controls[_SWEEP])[..., None] * [0.5, -0.5]
    phases = [(segment, in_each) for segment in _PHASES]
    return Train.of([_COUPLING], np.zeros((1, rows), int), np.zeros(depth, int), angles, phases)
