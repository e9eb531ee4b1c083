"""Segments as n x n matrices on the states of one excitation, with their derivatives."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.linalg
import scipy.sparse

from cirq_hamtest.models._parameter_map import Coefficients
from cirq_hamtest.models._prediction import Jacobian, summed
from cirq_hamtest.models._schedule import BoundSegment
from cirq_hamtest.models.propagators._eigensystem import diagonalised, exponential_kernel

# The row, the column and the value of an element of a matrix.
Element = tuple[int, int, complex]

# Arrays of about this many entries stay in the processor's cache.
_CACHED_ENTRIES = 2**16


@attrs.frozen(eq=False)
class Step:
    """The sparse generators of one segment.

    Attributes:
        rows: Shape (elements,).
        columns: Shape (elements,).
        weights: Shape (generators, elements).
    """

    size: int
    rows: np.ndarray
    columns: np.ndarray
    weights: scipy.sparse.csr_array

    @classmethod
    def of(cls, generators: Sequence[Sequence[Element]], size: int) -> "Step":
        owners = np.repeat(np.arange(len(generators)), np.array(list(map(len, generators)), int))
        table = np.array([each for own in generators for each in own], complex).reshape(-1, 3)
        flat = (table[:, 0] * size + table[:, 1]).real.astype(int)
        distinct, places = np.unique(flat, return_inverse=True)
        shape = len(generators), len(distinct)
        weights = scipy.sparse.csr_array((table[:, 2], (owners, places)), shape)
        return cls(size, distinct // size, distinct % size, weights)

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        total = np.zeros((self.size, self.size), complex)
        total[self.rows, self.columns] = coefficients @ self.weights
        return total

    def by_parameter(self, coefficients: Coefficients) -> scipy.sparse.csr_array:
        """The derivative of each element, of shape (parameters, elements)."""
        if coefficients.jacobian is None:
            return self.weights
        return scipy.sparse.csr_array(coefficients.jacobian.T) @ self.weights


@attrs.frozen(eq=False)
class _Pulse:
    """exp(G duration), for a segment of a fixed duration."""

    step: Step
    coefficients: Coefficients
    duration: float

    def part(self, share: float) -> np.ndarray:
        exponent = self.step.matrix(self.coefficients.values) * (share * self.duration)
        return np.asarray(scipy.linalg.expm(exponent))

    def derivatives(self, later: np.ndarray, earlier: np.ndarray) -> Jacobian:
        """Of `later @ exp(G duration) @ earlier`, of shape (parameters, sites, sites).

        That of exp(G) is the integral of exp(G (1 - s)) dG exp(G s), taken by Gauss's rule.
        """
        step, weights = self.step, self.step.by_parameter(self.coefficients)
        # Each parameter's elements, padded with zeros.
        counts = np.diff(weights.indptr)
        is_used = np.arange(counts.max(initial=0)) < counts[:, None]
        elements, values = np.zeros(is_used.shape, int), np.zeros(is_used.shape, np.complex64)
        elements[is_used], values[is_used] = weights.indices, weights.data

        points, shares = np.polynomial.legendre.leggauss(self._nodes())
        parts = [self.part((1 + point) / 2) for point in points]
        left, right = [], []
        for first, rest, share in zip(parts, parts[::-1], shares, strict=True):
            columns = (later @ rest * (share * self.duration / 2)).T.astype(np.complex64)
            left.append(columns[step.rows[elements]] * values[..., None])
            right.append((first @ earlier).astype(np.complex64)[step.columns[elements]])
        products = np.concatenate(left, axis=1).swapaxes(1, 2) @ np.concatenate(right, axis=1)
        return Jacobian(self.coefficients.columns, products)

    def _nodes(self) -> int:
        """Enough for single precision. One is exact if all the generators commute."""
        if np.array_equal(self.step.rows, self.step.columns):
            return 1
        norm = np.linalg.norm(self.step.matrix(self.coefficients.values), 1) * self.duration
        return 3 + math.ceil(norm)


@attrs.frozen(eq=False)
class Ramp:
    """Segments of fixed durations, one after another.

    Attributes:
        factors: The matrix of each.
        matrix: Their product.
    """

    pulses: Sequence[_Pulse]
    factors: Sequence[np.ndarray]
    matrix: np.ndarray

    @classmethod
    def of(
        cls, segments: Sequence[tuple[BoundSegment, Step]], vector: np.ndarray, size: int
    ) -> "Ramp":
        pulses = [
            _Pulse(step, segment.map.at(vector), segment.durations(vector, np.zeros(1))[0][0])
            for segment, step in segments
            if len(step.rows)
        ]
        factors = [pulse.part(1) for pulse in pulses]
        return cls(pulses, factors, _product(factors, size))

    def derivatives(self) -> Jacobian:
        """Of `matrix`, of shape (parameters, sites, sites)."""
        size, factors = len(self.matrix), self.factors
        parts = [
            pulse.derivatives(_product(factors[at + 1 :], size), _product(factors[:at], size))
            for at, pulse in enumerate(self.pulses)
        ]
        nothing = Jacobian(np.zeros(0, int), np.zeros((0, size, size), np.complex64))
        return summed(parts, axis=0) or nothing


def _product(factors: Sequence[np.ndarray], size: int) -> np.ndarray:
    return functools.reduce(lambda total, factor: factor @ total, factors, np.eye(size))


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Hold:
    """exp(G t) = V exp(diag(rates) t) V^-1, for the segment that lasts for each row's time.

    Attributes:
        durations: One for each distinct time.
        offset: The column of the time offset, if there is one.
        by_offset: The derivative of each duration by it.
    """

    step: Step
    coefficients: Coefficients
    durations: np.ndarray
    offset: np.ndarray
    by_offset: np.ndarray
    rates: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, segment: BoundSegment, step: Step, vector: np.ndarray, times: np.ndarray) -> "Hold":
        coefficients = segment.map.at(vector)
        rates, vectors, inverse = diagonalised(step.matrix(coefficients.values), is_unitary=False)
        durations, by_offset = segment.durations(vector, times)
        return cls(
            step=step,
            coefficients=coefficients,
            durations=durations,
            offset=segment.offset,
            by_offset=by_offset,
            rates=rates,
            vectors=vectors,
            inverse=inverse,
        )

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        """Shape (times, sites, sites)."""
        growth = np.exp(np.outer(self.durations, self.rates))
        return np.asarray((self.vectors * growth[:, None]) @ self.inverse)

    def derivatives(
        self, later: np.ndarray, earlier: np.ndarray, times: np.ndarray, sources: np.ndarray
    ) -> Jacobian:
        """Of each run's column of `later @ exp(G t) @ earlier`: shape (runs, sites, parameters).

        Args:
            times: Each run's index into `durations`.
            sources: Each run's column.
        """
        step, single, size = self.step, np.complex64, self.step.size
        weights = step.by_parameter(self.coefficients).astype(single)
        outputs = (later @ self.vectors).T.astype(single)
        inputs = (self.inverse @ earlier).T.astype(single)
        vectors, entering = self.vectors.astype(single), self.inverse.T[step.rows].astype(single)
        count = weights.shape[0]
        values = np.empty((len(times), size, count + len(self.offset)), single)
        at_once = max(1, _CACHED_ENTRIES // (size * max(len(step.rows), 1)))
        for index, duration in enumerate(self.durations):
            kernel = exponential_kernel(self.rates, duration).astype(single)
            own = np.flatnonzero(times == index)
            for runs in np.array_split(own, math.ceil(len(own) / at_once)):
                # By site, run and eigenvector: the state that an element of dG acts on.
                states = vectors @ (kernel[:, None] * inputs[sources[runs]].T[..., None]).reshape(
                    size, -1
                )
                images = states[step.columns].reshape(-1, len(runs), size) * entering[:, None]
                changes = (weights @ images.reshape(len(images), -1)).reshape(-1, size) @ outputs
                values[runs, :, :count] = changes.reshape(count, len(runs), size).transpose(1, 2, 0)
            if len(self.offset):
                speeds = self.by_offset[index] * self.rates * np.exp(duration * self.rates)
                values[own, :, count] = (inputs[sources[own]] * speeds) @ outputs
        return Jacobian(np.r_[self.coefficients.columns, self.offset], values)
