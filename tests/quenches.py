"""Product-state experiments by scipy's expm, as independent truth for the fits."""

import functools
import itertools

import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from tests import truth

LETTERS = "IXZY"


def random_settings(size, times, each, rng):
    shape = len(times) * each, size
    inputs, axes = rng.integers(1, 4, (2, *shape))
    minus = rng.integers(2, size=shape)
    return Settings(times=np.repeat(times, each), inputs=inputs, minus=minus, axes=axes)


def projector(codes, minus):
    """Onto an eigenstate of each Pauli; a code of 0 leaves its qubit alone."""
    factors = [
        truth.matrix({"I": 0.5, LETTERS[code]: 0.5 - bit}) if code else np.eye(2)
        for code, bit in zip(codes, minus, strict=True)
    ]
    return functools.reduce(np.kron, factors)


def probabilities(terms, settings):
    """For each row, the chance of each outcome of the qubits that are read."""
    rows = []
    columns = settings.times, settings.inputs, settings.minus, settings.axes
    for time, inputs, minus, axes in zip(*columns, strict=True):
        evolution = truth.expm(terms, time)
        state = evolution @ projector(inputs, minus) @ evolution.conj().T
        outcomes = itertools.product(*[(0, 1) if axis else (0,) for axis in axes])
        rows.append([np.sum(state.T * projector(axes, bits)).real for bits in outcomes])
    return np.clip(rows, 0, 1)


def sampled(settings, chances, shots, rng):
    width = chances.shape[1].bit_length() - 1
    draws = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
    return CountsTable(settings, [Counts.from_dense(row, width) for row in draws])
