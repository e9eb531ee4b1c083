"""The random pulses between layers."""

import itertools

import cirq
import numpy as np

from cirq_hamtest.learners.layer._pulses import random_pulses
from cirq_hamtest.learners.layer._rows import Gate
from cirq_hamtest.learners.layer._stages import Kind, Stage


def test_no_circuit_favours_a_sign_of_any_term_on_a_qubit_a_gate_or_neighbours():
    """Over 4,096 pulses, a fair sign has a mean within 0.1 of 0 but once in 1e9."""
    gates = [Gate(pair, cirq.unitary(cirq.CZ)) for pair in [(5, 0), (1, 2), (3, 4), (6, 7)]]
    ring = [*itertools.pairwise(range(8)), (0, 7)]
    stage = Stage(4096, Kind.ECHO, pulses=1)
    azimuths = random_pulses(gates, ring, stage, 40, np.random.default_rng(0))
    signs = np.where(azimuths == 0, 1, -1)
    assert np.abs(signs.mean(axis=2)).max() < 0.1
    assert np.abs(np.sign(azimuths).mean(axis=2)).max() < 0.1
    for a, b in [(5, 0), *ring]:
        assert np.abs((signs[:, a] * signs[:, b]).mean(axis=1)).max() < 0.1
