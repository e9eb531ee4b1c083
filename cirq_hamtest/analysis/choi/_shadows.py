"""Coherences and other observables from Clifford shadows."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.paulis._labels import to_bits


def coherences(basis: StabilizerBasis, counts: Counts, states: np.ndarray) -> np.ndarray:
    """For each outcome (row) and basis state y (column), the shadow's estimate of <y|rho|0>.

    For the measured basis state |b> on n qubits, that is (2^n + 1) <y|b><b|0>, for y other than 0.
    `states` has the shape (states, n).

    Outcomes may have further bits. A shot then scores 0 unless those are all 0.
    """
    width, outcomes = basis.num_qubits, counts.bits
    amplitudes = basis.amplitudes(
        outcomes[:, :width], np.vstack([np.zeros(width, np.uint8), states])
    )
    accepted = ~outcomes[:, width:].any(axis=1, keepdims=True)
    return (2.0**width + 1) * amplitudes[:, 1:] * amplitudes[:, :1].conj() * accepted


def expectations(
    basis: StabilizerBasis, counts: Counts, observables: Sequence[np.ndarray]
) -> np.ndarray:
    """For each outcome b (row) and matrix O (column), the shadow's (2^n + 1) <b|O|b> - tr O."""
    width = basis.num_qubits
    states = basis.amplitudes(counts.bits, to_bits(np.arange(2**width), width))
    means = [(states.conj() @ matrix * states).sum(axis=1).real for matrix in observables]
    traces = [np.trace(matrix).real for matrix in observables]
    return np.asarray((2**width + 1) * np.transpose(means) - np.array(traces))


def largest_variance(observable: np.ndarray) -> float:
    """Bounds the variance of one shot's estimate in any state.

    For the traceless part O in dimension D, the mean square is
    (tr O^2 + 2 <O^2>) (D + 1) / (D + 2).
    """
    levels = np.linalg.eigvalsh(observable)
    squares = (levels - levels.mean()) ** 2
    return float(squares.sum() + 2 * squares.max()) * (len(levels) + 1) / (len(levels) + 2)


@functools.cache
def median_of_means(alpha: float) -> tuple[int, float]:
    """The cheapest number of groups, and their size in units of variance / accuracy^2.

    By Cantelli's inequality a group errs on a given side with probability at most 1 / (1 + size),
    and the median errs only if most groups do. For 2m - 1 groups that has the probability
    I(1 / (1 + size); m, m), the regularised incomplete beta function, which is set to alpha / 2.
    """
    options = []
    # The best number grows as log(1 / alpha), and any number gives a valid plan.
    for groups in range(1, 4 * math.ceil(-math.log(alpha)) + 8, 2):
        most = (groups + 1) // 2
        options.append((groups, 1 / float(special.betaincinv(most, most, alpha / 2)) - 1))
    return min(options, key=lambda option: option[0] * option[1])
