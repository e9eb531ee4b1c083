"""Names the cause of a broken promise, from the loss at many times. A pointer, with no proof.

Any state's loss is a mixture of 1 - exp(-rate t) cos^2(frequency t). A kept promise allows no rate,
and no frequency above the norm bound. Each cause lifts one restriction.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._growth import Loss, variance

_WITHIN_BOUND = np.linspace(0, 1, 6)
_ABOVE_BOUND = np.linspace(0, 3, 16)
_DECAY_RATES = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0)
_RAMPS = np.geomspace(0.002, 0.7, 30)
# The relative error allowed to these coarse models.
_ROUGHNESS = 0.02
# In chi-square: what shows a cause, what leaves a second one open, and what no model explains.
_EVIDENCE, _TIE, _HOPELESS = 10.0, 3.0, 40.0


def diagnose(
    losses: Sequence[Loss], reference: Loss, suspects: Sequence[Cause], allows_decay: bool
) -> tuple[Cause, ...]:
    """The causes that the losses show, the likeliest first; none if they show nothing.

    Args:
        reference: The same states at time 0.
        suspects: What could have raised the alarm. A tie goes to the earlier.
        allows_decay: Whether the protocol tolerates decay, which then is no cause.
    """
    curve = _Curve(losses, reference, _DECAY_RATES if allows_decay else (0.0,))
    misfits = {
        Cause.RAMPS: min(curve.misfit(ramp=ramp) for ramp in _RAMPS),
        Cause.BOUND: curve.misfit(frequencies=_ABOVE_BOUND),
        Cause.DECAY: curve.misfit(rates=_DECAY_RATES),
    }
    best = min(misfits.values())
    if best > _HOPELESS:
        # Only a frequency far above the bound makes the loss wrap round.
        return (Cause.BOUND,)
    if curve.misfit() - best < _EVIDENCE:
        return ()
    ranked = [*suspects, *(cause for cause in misfits if cause not in suspects)]
    scores = {c: misfits[c] + _TIE * rank for rank, c in enumerate(ranked) if c in misfits}
    likeliest = sorted(scores, key=scores.__getitem__)
    causes = [cause for cause in likeliest if scores[cause] < scores[likeliest[0]] + _TIE]
    if Cause.BOUND not in causes and curve.starts_saturated:
        return (Cause.BOUND, *causes)
    return tuple(causes)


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
        return bool(self._losses[np.argmin(self._taus)] > 0.3)

    def misfit(
        self,
        ramp: float = 0.0,
        frequencies: np.ndarray = _WITHIN_BOUND,
        rates: Sequence[float] = (),
    ) -> float:
        """The least chi-square of any mixture."""
        acting = self._taus
        if ramp:
            acting = np.where(acting < 2 * ramp, acting**2 / (4 * ramp), acting - ramp)
        modes = itertools.product(rates or self._rates, frequencies)
        columns = np.array(
            [1 - np.exp(-r * self._taus) * np.cos(f * acting) ** 2 for r, f in modes]
        )
        # A last, heavy row makes the weights add up to 1.
        matrix = np.vstack([columns.T / self._errors[:, None], np.full(len(columns), 1e3)])
        target = np.r_[self._losses / self._errors, 1e3]
        return float(scipy.optimize.nnls(matrix, target, maxiter=10_000)[1] ** 2)
