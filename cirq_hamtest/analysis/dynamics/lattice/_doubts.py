"""Why a lattice's fit may be wrong: the box's broken promises, told apart."""

import math

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.dynamics._fitter import goodness_at
from cirq_hamtest.analysis.dynamics._goodness import MISFIT_P_VALUE
from cirq_hamtest.analysis.dynamics._nuisances import OFFSET
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.lattice._estimate import Estimate
from cirq_hamtest.analysis.dynamics.lattice._model import (
    MAX_DECAY_EXPONENT,
    X_FADING,
    Y_FADING,
    Z_FADING,
    row_shots,
    site_means,
)
from cirq_hamtest.counts._table import CountsTable

_ALARM = normal_quantile(MISFIT_P_VALUE)
_WANDER_P_VALUE = 1e-4
# Counts that were not fitted also show the fit's own error, so they may scatter this much more.
_HELD_OUT_DISPERSION = 1.3
_STRONG_DECAY = 0.8 * MAX_DECAY_EXPONENT
# A bound that is exceeded by less than this does the fit no harm.
_HARMLESS_EXCESS = 1.1


@attrs.frozen
class Doubt:
    """A reason not to trust a result. It is grave unless the fit may well be right despite it."""

    message: str
    is_grave: bool = True


@attrs.frozen
class Symptoms:
    """What the counts show of the box. Rates are in units of the local bound.

    Attributes:
        is_poor: The model cannot explain the counts that it was fitted to.
        fails_elsewhere: It cannot predict those at other times.
        is_faster: At those times, the qubits had turned further than it predicts.
        least_local_size: A lower limit on the largest sum of |coefficients| on a qubit.
        offset: The time offset, if it is clearly not 0.
        wanders: Frequencies change from shot to shot.
        decay_rate: The mean rate at which a qubit's state fades.
        decays_strongly: That takes most of some qubit's signal.
    """

    is_poor: bool
    fails_elsewhere: bool
    is_faster: bool
    least_local_size: float
    offset: float
    wanders: bool
    decay_rate: float
    decays_strongly: bool

    @classmethod
    def of(cls, estimate: Estimate, held_out: CountsTable | None) -> "Symptoms":
        values = estimate.values
        offset = float(values[OFFSET][0])
        has_offset = abs(offset) > estimate.error_bars(_ALARM, OFFSET)[0]
        fails = is_faster = False
        if held_out is not None:
            goodness = goodness_at(estimate.model, held_out, estimate.anchor)
            fails = goodness.is_poor and goodness.dispersion > _HELD_OUT_DISPERSION
            is_faster = fails and _is_faster(estimate, held_out)
        return cls(
            is_poor=estimate.is_poor,
            fails_elsewhere=fails,
            is_faster=is_faster,
            least_local_size=_least_local_size(estimate),
            offset=offset if has_offset else 0.0,
            wanders=estimate.fits_wander and estimate.wander_p_value < _WANDER_P_VALUE,
            decay_rate=max(float(_fading(estimate).mean()), 0.0),
            decays_strongly=_decays_strongly(estimate),
        )

    def doubt(
        self, unit: float, local_bound: float, has_min_time: bool, where: str
    ) -> Doubt | None:
        """The likeliest cause, if anything is amiss. One fault often brings on others' symptoms.

        Args:
            unit: The fit's unit of energy.
            where: How poor the fit is, and on which qubits.
        """
        is_broken = self.is_poor or self.fails_elsewhere
        has_ramps = bool(self.offset) and not has_min_time
        size = self.least_local_size * unit
        in_cycles = "If it is in cycles, multiply it by 2π: it must be in radians."
        if size > 1.01 * local_bound and not (self.wanders and self.least_local_size < 1.3):
            return Doubt(
                f"local_bound is {local_bound:g}, but the |coefficients| on one qubit add up to at "
                f"least {size:.3g}. Raise it. {in_cycles}",
                is_grave=is_broken or has_ramps or self.least_local_size > _HARMLESS_EXCESS,
            )
        if self.is_faster:
            return Doubt(
                "At other times the qubits turned further than the fit predicts, so local_bound="
                f"{local_bound:g} seems too small. Raise it. {in_cycles}"
            )
        if self.decays_strongly:
            how = "decay, or their frequencies wander," if self.wanders else "decay"
            return Doubt(
                f"The qubits {how} too fast to be followed: their states fade at a rate of "
                f"{self.decay_rate * unit:.2g} or more. Set a shorter max_time. A local_bound that "
                f"is far too small looks the same. {in_cycles}"
            )
        if self.wanders:
            return Doubt(
                "Phases fade faster than any steady decay would make them: the qubits' frequencies "
                "wander from shot to shot, or they are coupled to qubits outside the box. The "
                "estimate is of the mean H, and its error bars may be too small.",
                is_grave=is_broken or has_ramps or self.least_local_size > _HARMLESS_EXCESS,
            )
        if has_ramps:
            return Doubt(
                f"An evolution acts for {abs(self.offset) / unit:.2g} "
                f"{'less' if self.offset < 0 else 'more'} than its time, as a pulse with ramps "
                "does. Give the box a min_time of at least both ramps together."
            )
        if not is_broken:
            return None
        if not self.is_poor:
            return Doubt(
                "The fit does not predict the counts at other times, so H is not steady. "
                "If it has ramps, give the box a min_time of at least both ramps together."
            )
        return Doubt(
            f"The fit is poor{where}. H has terms that are neither in the support nor among the "
            "strays that were looked for, or the noise is more than readout error and decay: "
            "frequencies that wander, or faulty preparation."
        )


def is_hopeless(estimate: Estimate) -> bool:
    """Whether the result will be in grave doubt, however many more shots are taken."""
    return _least_local_size(estimate) > _HARMLESS_EXCESS or _decays_strongly(estimate)


def least_decay_rate(estimate: Estimate) -> float:
    """A lower limit on the mean rate at which the qubits' states fade."""
    noise = np.linalg.norm(estimate.deviations(Z_FADING)) / len(estimate.sites)
    return float(_fading(estimate).mean() - 2 * noise)


def _least_local_size(estimate: Estimate) -> float:
    sizes = np.maximum(np.abs(estimate.values[TERMS]) - estimate.error_bars(_ALARM), 0)
    return float(estimate.model.terms.sums_by_qubit(sizes).max())


def _fading(estimate: Estimate) -> np.ndarray:
    return np.mean([estimate.values[name] for name in (X_FADING, Y_FADING, Z_FADING)], axis=0)


def _decays_strongly(estimate: Estimate) -> bool:
    """Whether a rate is near the end of its range, and not just by chance."""
    limit = _STRONG_DECAY / estimate.table.settings.times.max()
    for name in X_FADING, Y_FADING, Z_FADING:
        rates = estimate.values[name]
        if np.any((rates > limit) & (rates > estimate.error_bars(_ALARM, name))):
            return True
    return bool(np.median(_fading(estimate)) > 0.7 * limit)


def _is_faster(estimate: Estimate, held_out: CountsTable) -> bool:
    """Only a coherent turn moves a qubit across its axis. Decay and wandering just shrink it."""
    settings = held_out.settings
    responses = estimate.model.responses(estimate.anchor, settings)
    predicted = np.transpose([response.means for response in responses])
    noise = np.broadcast_to(1 / row_shots(held_out)[:, None], predicted.shape)
    observed = site_means(held_out) ** 2 - noise
    for time in np.unique(settings.times):
        across = (settings.inputs != settings.axes) & (settings.times == time)[:, None]
        seen, expected = (
            observed.sum(axis=0, where=across),
            (predicted**2).sum(axis=0, where=across),
        )
        variances = (2 * noise**2 + 4 * noise * predicted**2).sum(axis=0, where=across)
        excess = seen - 1.5 * expected
        is_overall = excess.sum() > _ALARM * math.sqrt(variances.sum())
        if is_overall or np.any(excess > 2 * _ALARM * np.sqrt(variances)):
            return True
    return False
