"""Dense linear algebra on qubits."""

import functools
from collections.abc import Sequence

import numpy as np

POWERS_OF_I = np.array([1, 1j, -1, -1j])


def signs(overlaps: np.ndarray) -> np.ndarray:
    """(-1) to the number of set bits."""
    return 1.0 - 2.0 * (np.bitwise_count(overlaps) & 1)


def walsh(values: np.ndarray) -> np.ndarray:
    """The unnormalised Walsh-Hadamard transform along the last axis."""
    result = np.asarray(values)
    shape, size = result.shape, result.shape[-1]
    done = 1
    while done < size:
        # Six qubits at a time, as a matrix product: far faster in NumPy than single butterflies.
        step = min(64, size // done)
        index = np.arange(step)
        kernel = signs(index[:, None] & index)
        result = (result.reshape(-1, step) @ kernel).reshape(-1, size // step, step).swapaxes(1, 2)
        done *= step
    return result.reshape(shape)


def pauli_transform(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns x and c with matrix = sum of c[i, z] X^x[i] Z^z, in time at most 4^n n."""
    index = np.arange(len(matrix))
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), len(matrix))
    masks = np.flatnonzero(np.bincount(rows ^ columns))
    return masks, walsh(matrix[masks[:, None] ^ index, index]) / len(matrix)


def apply_matrix(matrix: np.ndarray, tensor: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Multiplies `matrix` onto the given axes of `tensor`."""
    order, back = _axes_first(tuple(axes), tensor.ndim)
    moved = tensor.transpose(order)
    product = matrix @ moved.reshape(len(matrix), -1)
    return product.reshape(moved.shape).transpose(back)


# On a small tensor, finding the orders takes as long as the product. These fill about 2 MB.
@functools.lru_cache(maxsize=4_096)
def _axes_first(axes: tuple[int, ...], count: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The order of `count` axes that puts these first, and the order that undoes it."""
    order = (*axes, *(axis for axis in range(count) if axis not in axes))
    return order, tuple(sorted(range(count), key=order.__getitem__))
