"""The syndromes that a test has seen."""

import attrs
import numpy as np

# As many as fit on a printed line.
NAMED_VIOLATIONS = 5


@attrs.frozen(eq=False)
class Histogram:
    """The syndromes seen in one basis, each with its number of shots.

    `bits` has the shape (outcomes, measured qubits), and `weights` the shape (outcomes,).
    """

    basis: int
    bits: np.ndarray
    weights: np.ndarray
