"""The proved frequency estimator of Brahmachari et al., and the bound on the coefficients' error.

Energies are in units of the norm bound. "Static fields" in docs/methods has the proofs.
"""

import math

import numpy as np

from cirq_hamtest.analysis.spectroscopy._frequency import FrequencyAnalysis
from cirq_hamtest.analysis.spectroscopy._gaps import field_settings, strong_field_information

# The paper's section II B: its field, and its fewest shots of each cosine and sine.
PROVED_FIELD = 96.0
_FEWEST_SHOTS = 96
# A cosine or a sine may be off by 1 / sqrt(8). The paper gives half of that to the shot noise.
_NOISE = 0.5 / math.sqrt(8)
# H moves each level by at most 1, so the gap is within 2 of the field.
_FIRST_HALF_WIDTH = 2.0
# Each time keeps two thirds of the interval.
_KEPT = 2 / 3
# Gaps are planned so precisely that the estimate's norm is at most this, however coarse epsilon is.
_LARGEST_NORM = 1.1


def paper_schedule(
    num_qubits: int, epsilon: float, delta: float, field: float
) -> FrequencyAnalysis:
    """The times and shots that bring `l2_bound` down to epsilon, with probability 1 - delta."""
    # The operator norm of an error is at most 2^(n/2) times its l2 norm.
    epsilon = min(epsilon, (_LARGEST_NORM - 1) / 2 ** (num_qubits / 2))
    settings = len(field_settings(num_qubits))
    slope = least_slope(num_qubits, max(field, PROVED_FIELD), _LARGEST_NORM)
    wanted = epsilon * slope / (2 * math.sqrt(settings))
    levels = np.arange(math.ceil(math.log(wanted / _FIRST_HALF_WIDTH, _KEPT)))
    times = math.pi / (2 * _FIRST_HALF_WIDTH * _KEPT**levels)
    # The longest time gets half of delta, and each shorter one half as much as the next.
    # Hoeffding's bound has two tails, for each of the cosine and the sine.
    logs = math.log(4 * settings / delta) + math.log(2) * (1 + levels[::-1])
    shots = np.maximum(np.ceil(2 * logs / _NOISE**2), _FEWEST_SHOTS).astype(int)
    return FrequencyAnalysis(times, shots, field)


def narrowed(schedule: FrequencyAnalysis, signals: np.ndarray) -> tuple[np.ndarray, float]:
    """Theorem S1: the middle of each frequency's last interval, and the intervals' half-width.

    At the time pi / width, a frequency in an outer third of the interval is at least pi / 6 out of
    phase with the middle. So if the signal is within 1/2 of exp(i w t), the sign of that phase
    rules out one of those thirds.

    Args:
        schedule: From `paper_schedule`.
        signals: Mean cosine + i mean sine, of shape (signals, times).
    """
    middles, half_width = np.full(len(signals), float(schedule.centre)), _FIRST_HALF_WIDTH
    for time, signal in zip(schedule.times, signals.T, strict=True):
        is_above = (signal * np.exp(-1j * middles * time)).imag > 0
        middles += np.where(is_above, 1, -1) * (1 - _KEPT) * half_width
        half_width *= _KEPT
    return middles, half_width


def least_slope(num_qubits: int, field: float, norm: float) -> float:
    """A lower bound on |change of the gaps| / |change of the coefficients|, both in l2.

    It holds between any two Hamiltonians whose energies have a half spread of at most `norm`. It is
    0 if the field is too weak for a bound.
    """
    if field <= 2 * norm:
        return 0.0
    tilt = norm / (field - norm)
    in_a_strong_field = math.sqrt(strong_field_information(num_qubits).min())
    return in_a_strong_field * max(1 - 2 * tilt * 6 ** (num_qubits / 2), 0)


def l2_bound(residuals: np.ndarray, half_width: float, slope: float) -> float:
    """Bounds the l2 error of any estimate, if each gap was measured to within `half_width`.

    Args:
        residuals: The measured gaps, less those of the estimate.
        slope: As `least_slope`, for the estimate and the truth.
    """
    reach = float(np.linalg.norm(residuals)) + half_width * math.sqrt(len(residuals))
    return reach / slope if slope else math.inf
