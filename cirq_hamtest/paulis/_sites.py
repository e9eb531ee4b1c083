"""The Pauli matrices, on a qubit and on a site with more levels."""

import functools

import numpy as np

# The codes of the Paulis, which are their places in `PAULIS`.
X, Z, Y = 1, 2, 3
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])


@functools.cache
def site_pauli(code: int, dimension: int) -> np.ndarray:
    """The Pauli on levels 0 and 1. Z goes on as 1 - 2n, so that it detunes every transition."""
    if code == Z:
        return np.diag(1.0 - 2 * np.arange(dimension))
    return np.pad(PAULIS[code], (0, dimension - 2))
