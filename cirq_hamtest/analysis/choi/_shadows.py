"""Coherences from Clifford shadows."""

import functools
import math

import numpy as np
from scipy import special

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._bases import StabilizerBasis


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
