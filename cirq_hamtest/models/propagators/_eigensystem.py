"""exp(Gt) and its derivatives at many times, from one diagonalisation of G."""

import functools
import math

import attrs
import numpy as np

from cirq_hamtest.models.propagators._space import Action, acting

# Two eigenvalues count as equal if they part by this phase in the longest time. That is about the
# cube root of each precision's rounding error, which balances truncation against cancellation.
_EQUAL_PHASE = {np.dtype(np.complex128): 1e-5, np.dtype(np.complex64): 3e-3}
# From this size on, a unitary's derivatives are in single precision, which halves their time.
_SINGLE_PRECISION_SIZE = 32
# Short times there go by Gauss's quadrature, with this error at the widest gap between energies.
# Typical gaps are less than half as wide, and their error is twenty times less or better.
_QUADRATURE_ERROR, _MOST_NODES = 0.005, 12
# A slight, uneven decay parts a Lindbladian's equal eigenvalues, whose eigenvectors may coincide.
_PARTING_RATE = 1e-10
# Arrays of about this many entries stay in the processor's cache.
_CACHED_ENTRIES = 2**17


@attrs.frozen(eq=False, slots=False)
class Eigensystem:
    """G = sum_k c_k G_k = V diag(rates) V^-1.

    In the eigenbasis, with K = V^-1 G_k V, the derivative of exp(Gt) by c_k is

        K_ab (exp(r_a t) - exp(r_b t)) / (r_a - r_b),

    which is K_ab t exp(r_a t) where two rates r are equal.

    Attributes:
        longest: The longest time that will be asked for.
    """

    action: Action
    rates: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray
    longest: float
    precision: type[np.complexfloating] = np.complex128

    @classmethod
    def of(
        cls, action: Action, coefficients: np.ndarray, is_unitary: bool, longest: float
    ) -> "Eigensystem":
        rates, vectors, inverse = diagonalised(action.matrix(coefficients), is_unitary)
        is_single = is_unitary and action.size >= _SINGLE_PRECISION_SIZE
        precision = np.complex64 if is_single else np.complex128
        return cls(action, rates, vectors, inverse, longest, precision)

    def growth(self, times: np.ndarray) -> np.ndarray:
        """exp(rate t), of shape (rates, times). Rows often share a time."""
        distinct = np.unique(times)
        return np.exp(np.outer(self.rates, distinct)).take(distinct.searchsorted(times), axis=1)

    @functools.cached_property
    def _rotated(self) -> np.ndarray:
        """K for each member of the action, of shape (a, member, b)."""
        size, stacked = self.action.size, self.action.stacked
        vectors, inverse = self.vectors.astype(self.precision), self.inverse.astype(self.precision)
        if self.precision == np.complex64:
            stacked = stacked.astype(self.precision)
        return acting(inverse, (stacked @ vectors).reshape(size, -1, size))

    def derivatives(
        self, inputs: np.ndarray, which: np.ndarray, times: np.ndarray, outputs: np.ndarray
    ) -> np.ndarray:
        """Of `outputs @ exp(diag(rates) t) @ input`, of shape (output, member, state).

        Args:
            inputs: Shape (size, distinct): the distinct initial vectors, in the eigenbasis.
            which: Shape (states,): the input of each state.
            times: Shape (states,).
            outputs: Shape (outputs, size).
        """
        inputs, outputs = inputs.astype(self.precision), outputs.astype(self.precision)
        if times.min() < times.max():
            return self._at_many_times(inputs, which, times, outputs)
        if self.precision == np.complex64:
            # Both costs are in products of a matrix with every member's image of every state.
            spectral_cost = 2 if "_rotated" in vars(self) else 2 + self.action.size / len(which)
            nodes = _gauss_nodes(times[0] * float(np.ptp(self.rates.imag)) / 2)
            if nodes < min(spectral_cost + 1, _MOST_NODES):
                return self._by_quadrature(inputs[:, which], times[0], outputs, nodes)
        return acting(outputs, self._at_one_time(inputs[:, which], times[0]))

    def _by_quadrature(
        self, inputs: np.ndarray, time: float, outputs: np.ndarray, nodes: int
    ) -> np.ndarray:
        """The integral of exp(G (t - s)) G_k exp(G s) over s, which needs no K."""
        size, stacked = self.action.size, self.action.stacked.astype(self.precision)
        points, weights = _gauss_rule(nodes)
        total = np.zeros((len(outputs), len(self.action.members) * inputs.shape[1]), self.precision)
        for moment, weight in zip(time * (1 + points) / 2, time * weights / 2, strict=True):
            earlier = (self.vectors * np.exp(moment * self.rates)) @ inputs
            later = (weight * outputs * np.exp((time - moment) * self.rates)) @ self.inverse
            images = (stacked @ earlier.astype(self.precision)).reshape(size, -1)
            total += later.astype(self.precision) @ images
        return total.reshape(len(outputs), -1, inputs.shape[1])

    def _at_one_time(self, inputs: np.ndarray, time: float) -> np.ndarray:
        kernel = exponential_kernel(self.rates, time).astype(self.precision)[:, None]
        size, members, _ = self._rotated.shape
        moved = np.empty((size, members, inputs.shape[1]), self.precision)
        count = max(1, _CACHED_ENTRIES // (members * size))
        for start in range(0, size, count):
            part = slice(start, start + count)
            moved[part] = _on(self._rotated[part] * kernel[part], inputs)
        return moved

    @functools.cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """W, the diagonal of N, and the rest of N if it has any.

        N is the part of K between equal rates, and W is the rest over the rates' differences. The
        derivative is exp(Gt) W - W exp(Gt) + t exp(Gt) N, and neither depends on the time.
        """
        rotated = self._rotated
        quotients, is_equal = gap_quotients(self.rates, self.longest, rotated.dtype)
        np.fill_diagonal(is_equal, False)
        return (
            rotated * quotients[:, None],
            rotated.diagonal(axis1=0, axis2=2).T[..., None],
            rotated * is_equal[:, None] if is_equal.any() else None,
        )

    def _at_many_times(
        self, inputs: np.ndarray, which: np.ndarray, times: np.ndarray, outputs: np.ndarray
    ) -> np.ndarray:
        mixing, shifts, resonant = self._split
        growth = self.growth(times).astype(self.precision)
        secular = shifts * inputs[:, None]
        if resonant is not None:
            secular += _on(resonant, inputs)
        moved = secular.take(which, axis=2)
        moved *= times.astype(self.precision)
        moved += _on(mixing, inputs).take(which, axis=2)
        moved *= growth[:, None]
        evolved = inputs[:, which] * growth
        if len(outputs) < len(which):
            return acting(outputs, moved) - _on(acting(outputs, mixing), evolved)
        moved -= _on(mixing, evolved)
        return acting(outputs, moved)


def diagonalised(
    generators: np.ndarray, is_unitary: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rates, V and V^-1 of matrices of shape (..., size, size)."""
    if is_unitary:
        energies, vectors = np.linalg.eigh(1j * generators)
        return -1j * energies, vectors, vectors.conj().swapaxes(-1, -2)
    size = generators.shape[-1]
    rates, vectors = np.linalg.eig(generators - np.diag(_PARTING_RATE * np.arange(size) / size))
    vectors = vectors.astype(complex)
    return rates.astype(complex), vectors, np.linalg.inv(vectors)


def exponential_kernel(rates: np.ndarray, time: float) -> np.ndarray:
    """(exp(r_a t) - exp(r_b t)) / (r_a - r_b), or its limit, for each pair of rates."""
    growth, gaps = np.exp(time * rates), np.subtract.outer(rates, rates)
    is_equal = np.abs(time * gaps) < _EQUAL_PHASE[gaps.dtype]
    quotients = np.subtract.outer(growth, growth) / np.where(is_equal, 1, gaps)
    return np.where(is_equal, time * np.add.outer(growth, growth) / 2, quotients)


def gap_quotients(
    rates: np.ndarray, longest: float, precision: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """One over each difference of two rates, or 0 if they count as equal; and whether they do."""
    gaps = rates[..., :, None] - rates[..., None, :]
    is_equal = np.abs(gaps) * longest <= _EQUAL_PHASE[precision]
    return np.where(is_equal, 0, 1 / np.where(is_equal, 1, gaps)).astype(precision), is_equal


@functools.cache
def _gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(nodes)


def _gauss_nodes(phase: float) -> int:
    """The fewest that average exp(i phase x) over -1 < x < 1 well enough; at most `_MOST_NODES`."""
    for count in range(max(math.ceil(phase / 2), 1), _MOST_NODES):
        points, weights = _gauss_rule(count)
        if abs(weights @ np.cos(phase * points) / 2 - np.sinc(phase / np.pi)) < _QUADRATURE_ERROR:
            return count
    return _MOST_NODES


def _on(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Matrices of shape (row, member, column) times vectors of shape (column, state)."""
    products = matrices.reshape(-1, len(vectors)) @ vectors
    return products.reshape(*matrices.shape[:2], -1)
