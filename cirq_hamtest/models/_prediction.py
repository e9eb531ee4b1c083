"""Probabilities with their Jacobian."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Jacobian(NamedTuple):
    """The derivatives of an array by the parameters that it depends on.

    Attributes:
        columns: The distinct indices of those parameters in the packed vector, in any order.
        values: The array's shape, with one more axis for the columns: the last, unless said.
    """

    columns: np.ndarray
    values: np.ndarray


class Prediction(NamedTuple):
    """What a model expects of one marginal.

    Attributes:
        probabilities: Shape (rows, outcomes).
        jacobian: Shape (rows, outcomes, columns). None if it was not asked for, or if no parameter
            matters.
    """

    probabilities: np.ndarray
    jacobian: Jacobian | None = None


def summed(parts: Sequence[Jacobian | None], axis: int = -1) -> Jacobian | None:
    """The Jacobian of an array that depends on the parameters in several ways at once.

    It has the lowest precision of its parts.
    """
    given = [part for part in parts if part is not None and len(part.columns)]
    if len(given) < 2:
        return given[0] if given else None
    columns, places = layout(given)
    arrays = [part.values for part in given]
    dtype = min((array.dtype for array in arrays), key=lambda each: each.itemsize)
    if len(columns) == sum(len(part.columns) for part in given):
        return Jacobian(columns, np.concatenate(arrays, axis, dtype=dtype, casting="same_kind"))
    shape = list(arrays[0].shape)
    shape[axis] = len(columns)
    total = np.zeros(shape, dtype)
    leading = (slice(None),) * (axis % total.ndim)
    for place, array in zip(places, arrays, strict=True):
        total[(*leading, place)] += array
    return Jacobian(columns, total)


def layout(parts: Sequence[Jacobian]) -> tuple[np.ndarray, list[slice | np.ndarray]]:
    """All their columns in the order of first appearance, and where each part's are among them."""
    return _layout(tuple(part.columns.tobytes() for part in parts))


# A fit asks for the same few layouts at every step.
@functools.lru_cache(maxsize=512)
def _layout(keys: tuple[bytes, ...]) -> tuple[np.ndarray, list[slice | np.ndarray]]:
    parts = [np.frombuffer(key, int) for key in keys]
    every = np.concatenate(parts)
    columns = every[np.sort(np.unique(every, return_index=True)[1])]
    places = np.zeros(columns.max(initial=0) + 1, int)
    places[columns] = range(len(columns))
    return columns, [as_slice(places[part]) for part in parts]


def as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """A slice if the indices are consecutive: NumPy is much quicker with those."""
    if len(indices) and np.array_equal(indices, np.arange(indices[0], indices[0] + len(indices))):
        return slice(indices[0], indices[0] + len(indices))
    return indices
