"""exp(Gt) and its derivatives at many times, from one diagonalisation of G."""

import attrs
import numpy as np

# Two rates count as equal if they part by this phase in the longest time. A smaller one would
# lose the digits of each precision to cancellation.
_EQUAL_PHASE = {np.dtype(np.complex128): 1e-5, np.dtype(np.complex64): 3e-3}


@attrs.frozen(eq=False)
class Perturbations:
    """Changes K of a diagonal generator G.

    The derivative of exp(Gt) along K is exp(Gt) W - W exp(Gt) + t exp(Gt) N. N is the part of K
    between equal rates, and W is the rest, divided by the rates' differences. Neither depends on t.

    Attributes:
        mixing: W, by change, row and column.
        shifts: The diagonal of N, by change.
        resonant: The rest of N, if it has any.
    """

    mixing: np.ndarray
    shifts: np.ndarray
    resonant: np.ndarray | None

    @classmethod
    def of(cls, changes: np.ndarray, rates: np.ndarray, longest: float) -> "Perturbations":
        gaps = np.subtract.outer(rates, rates)
        is_equal = np.abs(gaps) * longest <= _EQUAL_PHASE[changes.dtype]
        quotients = np.where(is_equal, 0, 1 / np.where(is_equal, 1, gaps))
        np.fill_diagonal(is_equal, False)
        return cls(
            mixing=changes * quotients.astype(changes.dtype),
            shifts=changes.diagonal(axis1=1, axis2=2).copy(),
            resonant=np.where(is_equal, changes, 0) if is_equal.any() else None,
        )

    def derivatives(
        self,
        inputs: np.ndarray,
        which: np.ndarray,
        times: np.ndarray,
        growth: np.ndarray,
        outputs: np.ndarray,
    ) -> np.ndarray:
        """Of `outputs @ exp(Gt) @ input`, by state, change and output.

        Args:
            inputs: The distinct initial vectors, as rows.
            which: The input of each state.
            times: The time of each state.
            growth: The diagonal of exp(Gt) for each state.
            outputs: A row for each.
        """
        dtype, (changes, size) = self.mixing.dtype, self.shifts.shape
        inputs, growth, outputs = (each.astype(dtype) for each in (inputs, growth, outputs))

        def acting(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            products = vectors @ matrices.reshape(-1, size).T
            return products.reshape(len(vectors), changes, -1)

        drift = self.shifts * inputs[:, None]
        if self.resonant is not None:
            drift += acting(self.resonant, inputs)
        moved = drift[which]
        moved *= times.astype(dtype)[:, None, None]
        moved += acting(self.mixing, inputs)[which]
        moved *= growth[:, None]
        evolved = inputs[which] * growth
        if len(outputs) < len(which):
            seen = (moved.reshape(-1, size) @ outputs.T).reshape(len(which), changes, -1)
            return seen - acting(outputs @ self.mixing, evolved)
        moved -= acting(self.mixing, evolved)
        return (moved.reshape(-1, size) @ outputs.T).reshape(len(which), changes, -1)
