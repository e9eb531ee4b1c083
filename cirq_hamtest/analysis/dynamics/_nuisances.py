"""Readout error, decay and a time offset, as all models name them.

Readout acts on each qubit's outcome z = +-1 as z -> slope z + shift.
"""

import functools
from collections.abc import Iterable

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._parameters import Group, Values
from cirq_hamtest.counts._table import Settings

# The chance that a qubit's 0 is read as 1, and that its 1 is read as 0.
FLIPS_UP, FLIPS_DOWN = "flips up", "flips down"
# An evolution of length t > 0 acts for t plus this.
OFFSET = "time offset"
# The variance of a qubit's Z coefficient from shot to shot.
WANDER = "wander"

_MIN_FLIP, _MAX_FLIP = 1e-6, 0.4
_MAX_DECAY_EXPONENT = 5.0
# Up to here one Kronecker product is cheaper than two halves.
_WHOLE_PRODUCT_QUBITS = 4


def readout_groups(num_qubits: int) -> list[Group]:
    qubits = qubit_labels(num_qubits)
    names = FLIPS_UP, FLIPS_DOWN
    return [Group(name, qubits, start=0.02, low=_MIN_FLIP, high=_MAX_FLIP) for name in names]


def decay_group(name: str, labels: tuple[str, ...], settings: Settings) -> Group:
    """Rates of decay, up to one that leaves nothing to see at the longest time."""
    return Group(name, labels, low=0.0, high=_MAX_DECAY_EXPONENT / (settings.times.max() or 1))


def offset_group(reach: float) -> Group:
    return Group(OFFSET, ("",), low=-reach, high=reach, spread=reach)


def qubit_labels(num_qubits: int) -> tuple[str, ...]:
    return tuple(map(str, range(num_qubits)))


def acting_time(time: float, values: Values) -> float:
    """How long an evolution of this length acts."""
    if not time or OFFSET not in values:
        return time
    return time + float(values[OFFSET][0])


def by_offset(time: float, values: Values, derivatives: Values, rates: Iterable[str]) -> np.ndarray:
    """The derivative by the offset. A little more time is a little more of every rate."""
    total = sum(derivatives[name] @ values[name] for name in rates)
    return np.asarray(total)[..., None] / (acting_time(time, values) or 1)


def kron(factors: np.ndarray) -> np.ndarray:
    """For each row, the tensor product of its qubits' matrices."""

    def join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        product = left[:, :, None, :, None] * right[:, None, :, None, :]
        return product.reshape(len(left), left.shape[1] * right.shape[1], -1)

    return functools.reduce(join, factors.swapaxes(0, 1))


def apply_product(factors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`kron(factors) @ columns`, without building a wide product."""
    rows, size = factors.shape[:2]
    if size <= _WHOLE_PRODUCT_QUBITS:
        return kron(factors) @ columns
    left, right = kron(factors[:, : size // 2]), kron(factors[:, size // 2 :])
    half = left @ columns.reshape(rows, left.shape[2], -1)
    whole = right[:, None] @ half.reshape(rows, left.shape[1], right.shape[2], -1)
    return whole.reshape(rows, -1, columns.shape[2])


@attrs.frozen(eq=False)
class Confusion:
    """The map z -> slope z + shift, by row and qubit."""

    slope: np.ndarray
    shift: np.ndarray

    @classmethod
    def of_flips(cls, up: np.ndarray, down: np.ndarray, rows: int) -> "Confusion":
        return cls(np.tile(1 - up - down, (rows, 1)), np.tile(down - up, (rows, 1)))

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """Acts on an array by row, outcome and anything."""
        a, b = self.slope, self.shift
        matrices = np.array([[1 + b + a, 1 + b - a], [1 - b - a, 1 - b + a]], columns.dtype) / 2
        return apply_product(matrices.transpose(2, 3, 0, 1), columns)

    def derivatives(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the probabilities after the map, by each qubit's slope and by its shift."""
        rows, size = self.slope.shape
        by_slope, by_shift = np.zeros((2, *probabilities.shape, size))
        half = np.array([0.5, -0.5])[:, None]
        for qubit in range(size):
            split = probabilities.reshape(rows, 2**qubit, 2, -1)
            total = split.sum(axis=2, keepdims=True)
            slope, shift = (part[:, qubit, None, None, None] for part in (self.slope, self.shift))
            before = (split[:, :, :1] - split[:, :, 1:] - shift * total) / slope
            by_slope[..., qubit] = (half * before).reshape(probabilities.shape)
            by_shift[..., qubit] = (half * total).reshape(probabilities.shape)
        return by_slope, by_shift

    def by_flips(self, probabilities: np.ndarray) -> dict[str, np.ndarray]:
        """The derivatives by the flips, for a map that is nothing else."""
        by_slope, by_shift = self.derivatives(probabilities)
        return {FLIPS_UP: -by_slope - by_shift, FLIPS_DOWN: -by_slope + by_shift}
