"""The larger models for the loss of a box at many times. They point to a cause, with no proof.

Any state's loss is a mixture of 1 - exp(-rate t) cos^2(frequency t). The assumptions allow no rate,
and no frequency above the norm bound. Each cause lifts one restriction.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation, diagnose
from cirq_hamtest.diagnostics._growth import Loss, variance

# Grids in units of the norm bound. Nine times resolve no finer ones, and mixtures fill the gaps.
_WITHIN_BOUND = np.linspace(0, 1, 6)
_ABOVE_BOUND = np.linspace(0, 3, 16)
_DECAY_RATES = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0)
_RAMPS = np.geomspace(0.002, 0.7, 30)
# The relative error allowed to these coarse models.
_ROUGHNESS = 0.02
# In chi-square: what shows a cause once a check has failed (3 standard errors), and what no model
# explains (p = 1e-5 at nine times).
_EVIDENCE, _HOPELESS = 10.0, 40.0
# A lead of so much in chi-square makes one model 4.5 times as likely as another.
_LEAD = 3.0
# Over half of the mean loss of 1/2 that a fast evolution settles at.
_SATURATED = 0.3
# Makes the weights' sum right to a thousandth.
_SUM_WEIGHT = 1e3


def causes_of_loss(
    losses: Sequence[Loss], reference: Loss, suspects: Sequence[Cause], allows_decay: bool
) -> tuple[Cause, ...]:
    """The causes that the losses show, the likeliest first; none if they show nothing.

    Args:
        reference: The same states at time 0.
        suspects: What could have failed the check. A tie goes to the earlier.
        allows_decay: Whether the protocol tolerates decay, which then is no cause.
    """
    curve = _Curve(losses, reference, _DECAY_RATES if allows_decay else (0.0,))
    misfits = {
        Cause.RAMPS: min(curve.misfit(ramp=ramp) for ramp in _RAMPS),
        Cause.BOUND: curve.misfit(frequencies=_ABOVE_BOUND),
        Cause.DECAY: curve.misfit(rates=_DECAY_RATES),
    }
    is_jump = curve.misfit(has_jump=True) < min(min(misfits.values()) - _LEAD, _HOPELESS)
    if is_jump and not curve.starts_saturated:
        # An error at the edges of each pulse is none of these, but fast decay would pass for it.
        return ()
    if min(misfits.values()) > _HOPELESS:
        # Only a frequency far above the bound makes the loss wrap round.
        return (Cause.BOUND,)
    sound, ranked = curve.misfit(), dict.fromkeys([*suspects, *misfits])
    gains = [Explanation(cause, sound - misfits[cause]) for cause in ranked if cause in misfits]
    causes = diagnose(gains, _EVIDENCE).causes
    if causes:
        # The suspects put the causes in order, but rule out none that fits about as well.
        near = (c for c, misfit in misfits.items() if misfit < misfits[causes[0]] + 2 * _LEAD)
        causes = tuple(dict.fromkeys([*causes, *near]))
    if causes and Cause.BOUND not in causes and curve.starts_saturated:
        return (Cause.BOUND, *causes)
    return causes


class _Curve:
    def __init__(self, losses: Sequence[Loss], reference: Loss, rates: Sequence[float]) -> None:
        start = reference.share
        survival = max(1 - start.rate, 0.05)
        self._taus = np.array([loss.tau for loss in losses])
        self._losses = np.array([loss.share.rate - start.rate for loss in losses]) / survival
        baseline = variance(start) if start.events else 0.0
        noise = np.array([variance(loss.share) + baseline for loss in losses]) / survival**2
        self._errors = np.sqrt(noise + (_ROUGHNESS * self._losses) ** 2)
        self._rates = rates

    @property
    def starts_saturated(self) -> bool:
        """So much is lost at the shortest time that decay and a fast evolution look alike."""
        return bool(self._losses[np.argmin(self._taus)] > _SATURATED)

    def misfit(
        self,
        ramp: float = 0.0,
        frequencies: np.ndarray = _WITHIN_BOUND,
        rates: Sequence[float] = (),
        has_jump: bool = False,
    ) -> float:
        """The least chi-square of any mixture. A jump is a loss that is the same at all times."""
        acting = self._taus
        if ramp:
            acting = np.where(acting < 2 * ramp, acting**2 / (4 * ramp), acting - ramp)
        modes = itertools.product(rates or self._rates, frequencies)
        columns = np.array(
            [1 - np.exp(-r * self._taus) * np.cos(f * acting) ** 2 for r, f in modes]
        )
        if has_jump:
            columns = np.vstack([columns, np.ones(len(self._taus))])
        # A last, heavy row makes the weights add up to 1.
        matrix = np.vstack([columns.T / self._errors[:, None], np.full(len(columns), _SUM_WEIGHT)])
        target = np.r_[self._losses / self._errors, _SUM_WEIGHT]
        return float(scipy.optimize.nnls(matrix, target, maxiter=10_000)[1] ** 2)
