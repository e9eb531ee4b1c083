"""Coherences from measuring every qubit in X or Y.

Take a state mostly on |0>, with a small amplitude i^(-turns) a on |b>, a real. If k of b's qubits
are measured in Y, their parity has mean 2 a Re(i^(k + turns)) times the amplitude of |0>. A random
setting has k + turns even for half of all b, whatever their weight.

`bits` holds the strings b, of shape (strings, qubits), and `turns` has the shape (strings,).
`settings` is 1 where a qubit is measured in Y, of shape (settings, qubits).
"""

from collections.abc import Sequence

import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._dense import POWERS_OF_I

# Each setting is the best of so many random ones. More serve the strings more evenly, and take
# longer to choose.
_TRIES = 64
# Parities are worked out for so many strings at a time, which keeps it to 4 kB an outcome.
_STRINGS = 256


def choose_settings(
    bits: np.ndarray, turns: np.ndarray, count: int, rng: np.random.Generator, least: int = 0
) -> np.ndarray:
    """Which qubits to measure in Y, favouring the strings that have been served least.

    There are `count` settings, or more if it takes more to serve each string `least` times.
    """
    served = np.zeros(len(bits))
    settings: list[np.ndarray] = []
    while len(settings) < count or served.min() < least:
        tries = rng.integers(2, size=(_TRIES, bits.shape[1]))
        serves = (tries @ bits.T + turns) % 2 == 0
        best = np.argmax(serves @ 0.5 ** (served - served.min()))
        served += serves[best]
        settings.append(tries[best])
    return np.array(settings)


def parities(
    bits: np.ndarray, turns: np.ndarray, settings: np.ndarray, counts: Sequence[Counts]
) -> np.ndarray:
    """The signed mean parity for each setting (row) and string (column); NaN where not served.

    Outcomes may have further bits. A shot then scores 0 unless those are all 0.
    """
    width = bits.shape[1]
    parts = np.split(bits.astype(np.float32), range(_STRINGS, len(bits), _STRINGS))
    means = []
    for setting, histogram in zip(settings, counts, strict=True):
        outcomes = histogram.bits
        accepted = histogram.frequencies * ~outcomes[:, width:].any(axis=1)
        read = outcomes[:, :width].astype(np.float32)
        totals = np.concatenate([accepted @ (1.0 - 2 * (read @ part.T % 2)) for part in parts])
        sign = POWERS_OF_I[(bits @ setting + turns) % 4].real
        means.append(np.where(sign, sign * totals / histogram.shots, np.nan))
    return np.array(means)
