"""What the unitary models share: product states, and decay after the evolution."""

import numpy as np

from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, Confusion
from cirq_hamtest.analysis.dynamics._parameters import Values
from cirq_hamtest.analysis.dynamics.dense._base import AXIS_DECAY, RELAXATION, Z

# For the codes of X, Z and Y: rows are the +1 and the -1 eigenvector.
EIGENVECTORS = (
    np.array([np.zeros((2, 2)), [[1, 1], [1, -1]], np.eye(2) * 2**0.5, [[1, 1j], [1, -1j]]])
    / 2**0.5
)
FADING_GROUPS = (FLIPS_UP, FLIPS_DOWN, RELAXATION, *AXIS_DECAY.values())


class Fading:
    """Decay and then readout error, as one map on each qubit's outcome.

    Args:
        values: Of the `FADING_GROUPS`, for the qubits that `axes` has.
        axes: By row and qubit.
        time: Of all rows, or of each.
    """

    def __init__(self, values: Values, axes: np.ndarray, time: float | np.ndarray) -> None:
        self._axes, self._time = axes, np.reshape(time, (-1, 1))
        up, down = values[FLIPS_UP], values[FLIPS_DOWN]
        rates = np.choose(axes - 1, [values[AXIS_DECAY[code]] for code in (1, 2, 3)])
        self._contrast = 1 - up - down
        self._unrelaxed = np.exp(-self._time * np.where(axes == Z, values[RELAXATION], 0))
        slope = self._contrast * self._unrelaxed * np.exp(-self._time * rates)
        self.confusion = Confusion(slope, self._contrast * (1 - self._unrelaxed) + down - up)

    def derivatives(self, probabilities: np.ndarray) -> dict[str, np.ndarray]:
        by_slope, by_shift = self.confusion.derivatives(probabilities)
        by_log_slope = by_slope * self.confusion.slope[:, None]
        axes, left, time = self._axes[:, None], self._unrelaxed[:, None], self._time[:, None]
        by_relaxation = time * (self._contrast * left * by_shift - by_log_slope)
        slopes = {
            FLIPS_UP: (left - 2) * by_shift - by_log_slope / self._contrast,
            FLIPS_DOWN: left * by_shift - by_log_slope / self._contrast,
            RELAXATION: np.where(axes == Z, by_relaxation, 0),
        }
        for code, name in AXIS_DECAY.items():
            slopes[name] = np.where(axes == code, -time * by_log_slope, 0)
        return slopes
