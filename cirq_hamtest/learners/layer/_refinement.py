"""Adds to a gate's model the effects that its counts show, and no others."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, evidence_of
from cirq_hamtest.fitting._optimizer import ROUGH
from cirq_hamtest.fitting._regression import Regression
from cirq_hamtest.learners.layer._echoes import Echoes
from cirq_hamtest.learners.layer._frames import Flip, Frames, amplitudes_of_terms, transitions
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._model import DRIFT, Clock, Effects
from cirq_hamtest.learners.layer._spectrum import best_steps
from cirq_hamtest.models._parameters import TERMS, Group, site_labels
from cirq_hamtest.models._quasi_static import DETUNING, DETUNING_VARIANCE

# Two flips fix both qubits' frames. Further passes may replace one that the others had misled.
_MOST_SEARCHES = 5
# In chi-square: more than a rough fit leaves of its own peak.
_LEAST_GAIN = 4.0
# A fit this unlikely has other models tried. That costs only time.
_SUSPECT_P_VALUE = 0.01
# The phase, in the deepest circuits, by which the second derivative by a detuning is taken.
_NUDGE = 0.1
# Slow noise is fitted from so many standard errors on. Leaving it out would bias the dephasing.
_NOISE_ERRORS = 3.5
# A prior this much tighter holds a parameter where it is.
_HELD = 1e12


def with_turning_frames(fitted: GateFit) -> Echoes:
    """The echoes of a fit whose frames leave no term to be found at other steps."""
    echoes = Echoes(fitted)
    for _ in range(_MOST_SEARCHES if fitted.data.gate.is_diagonal and echoes.stages else 0):
        likeliest = sorted(_finds(echoes), key=lambda find: -find.evidence)
        better = next(filter(None, (_refit_at(echoes.fitted, find) for find in likeliest)), None)
        if better is None:
            break
        echoes = Echoes(better)
    return echoes


class _Find(NamedTuple):
    """Steps at which a flip shows better than at the fit's.

    Attributes:
        choices: How many others they beat; 0 if the fit's own were the best of as many.
        amplitudes: Of the flip's entries of H.
    """

    flip: Flip
    steps: np.ndarray
    evidence: float
    choices: int
    amplitudes: np.ndarray


def _refit_at(fitted: GateFit, find: _Find) -> GateFit | None:
    """None unless it is significantly better."""
    parts = amplitudes_of_terms(len(find.flip), find.flip)
    change = np.r_[find.amplitudes.real, find.amplitudes.imag] - parts @ fitted.terms
    start = {TERMS: fitted.terms + np.linalg.pinv(parts) @ change}
    trials = [
        fitted.refitted(attrs.evolve(fitted.effects, frames=frames), ROUGH, start)
        for frames in _frames_with(fitted, find.flip, find.steps)
    ]
    best = max(trials, key=lambda trial: trial.fit.log_likelihood)
    evidence = _evidence(best.fit.gain_over(fitted.fit), find.flip, find.choices)
    return best if evidence > SIGNIFICANT else None


def _evidence(gain: float, flip: Flip, choices: int) -> float:
    if not choices:
        return gain + SIGNIFICANT - _LEAST_GAIN
    return evidence_of(gain, 2 * len(transitions(len(flip))[flip]), choices)


def _finds(echoes: Echoes) -> Iterator[_Find]:
    for flip, spectra in echoes.spectra.items():
        choices, parameters = spectra[0].choices, 2 * len(spectra)
        highest = np.sum([spectrum.statistics for spectrum in spectra], axis=0).max()
        if evidence_of(float(highest), parameters, choices) < 0:
            continue
        steps = best_steps(spectra)
        peaks = [spectrum.refined(steps) for spectrum in spectra]
        at_rest = sum(spectrum.gains(np.zeros((1, 2)))[0] for spectrum in spectra)
        gain = sum(peak.gain for peak in peaks) - at_rest
        if flip in echoes.fitted.effects.frames.free and echoes.fitted.shows(flip):
            choices = 0
        evidence = _evidence(gain / echoes.variance_factor(gain), flip, choices)
        if evidence > SIGNIFICANT:
            steps = max(peaks, key=lambda peak: peak.gain).steps
            yield _Find(flip, steps, evidence, choices, np.array([x.amplitude for x in peaks]))


def _frames_with(fitted: GateFit, flip: Flip, change: np.ndarray) -> Iterator[Frames]:
    """Each way to change one flip's steps that keeps those of another, if any other shows."""
    others = [each for each in transitions(len(flip)) if each != flip and fitted.shows(each)]
    for kept in [[other] for other in others] or [[]]:
        frames = attrs.evolve(fitted.frames, free=(flip, *kept))
        yield frames.moved(np.array([change, *[np.zeros(2)] * len(kept)]))


def with_slow_noise(fitted: GateFit) -> GateFit:
    """By the score test of each qubit's variance, from differences of the steady model."""
    data, size = fitted.data, len(fitted.data.gate.qubits)
    if data.effects.has_slow_noise:
        return fitted
    # The deepest of each kind hold nearly all the evidence.
    unechoed = [batch for batch in data.batches if not batch.stage.is_echoed]
    deepest = {(batch.stage.kind, batch.stage.layers): batch for batch in unechoed}
    noisy = [x for x in unechoed if x in deepest.values() and 4 * x.depth > unechoed[-1].depth]
    detuned = data.steady_model.with_groups(Group(DETUNING, site_labels(size), spread=1.0))
    predictor, depth = detuned.predictor(noisy), noisy[-1].depth

    def predicted(detuning: np.ndarray) -> np.ndarray:
        vector = predictor.parameters.pack({**fitted.fit.values, DETUNING: detuning})
        return np.concatenate([each.probabilities for each in predictor.predict(vector, False)])

    steady, nudges = predicted(np.zeros(size)), np.eye(size) * _NUDGE / depth
    curvatures = [((predicted(x) + predicted(-x)) / 2 - steady) / _NUDGE**2 for x in nudges]
    ends = np.cumsum([len(batch.rows) for batch in noisy])[:-1]
    parts = dict(zip(noisy, np.split(np.stack(curvatures, axis=-1), ends), strict=True))
    candidates = [parts.get(b, np.zeros((*b.counts.shape, size))) for b in data.batches]
    # A rate that is free to fall below 0 would pass the slow noise for decay in the pulses.
    regression = Regression.at(fitted.fit.likelihood, fitted.fit.vector)
    is_at_bound = fitted.fit.vector <= fitted.fit.parameters.each("low")
    prior = np.where(is_at_bound, _HELD * regression.prior, regression.prior)
    test = attrs.evolve(regression, prior=prior).score_test(candidates)
    test = test.widened(fitted.fit.goodness.variance_factor)
    if (test.estimates / test.standard_errors).max() < _NOISE_ERRORS:
        return fitted
    start = {DETUNING_VARIANCE: np.maximum(test.estimates[:, 0], 0) / depth**2}
    return fitted.refitted(attrs.evolve(data.effects, has_slow_noise=True), ROUGH, start)


def with_misfit_removed(fitted: GateFit, clocks: Sequence[Clock]) -> GateFit:
    """Tries the other kind of Z gate, slow noise and drift, for as long as the fit is suspect."""
    if fitted.fit.goodness.p_value < _SUSPECT_P_VALUE:
        other = attrs.evolve(fitted.effects, is_z_virtual=not fitted.effects.is_z_virtual)
        fitted = better_of(fitted, other)
    if fitted.fit.goodness.p_value < _SUSPECT_P_VALUE:
        fitted = with_slow_noise(fitted)
    if fitted.fit.goodness.p_value < _SUSPECT_P_VALUE and not fitted.effects.clock:
        fitted = better_of(fitted, attrs.evolve(fitted.effects, clock=clocks[0]))
    return fitted


def better_of(fitted: GateFit, effects: Effects) -> GateFit:
    """The fit under other effects, if that is significantly better."""
    other = fitted.refitted(effects, ROUGH)
    gain = other.fit.gain_over(fitted.fit)
    added = len(other.fit.values[DRIFT]) if effects.clock and not fitted.effects.clock else 1
    return other if evidence_of(gain, added) > SIGNIFICANT else fitted
