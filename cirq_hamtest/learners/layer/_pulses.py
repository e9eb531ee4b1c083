"""The axes of the π pulses between layers. Each array has the shape (rows, qubits, pulses)."""

import functools
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from cirq_hamtest.learners.layer._interleaved import STEPS
from cirq_hamtest.learners.layer._rows import Gate
from cirq_hamtest.learners.layer._stages import Stage

# A circuit draws its moments of pulses from so many, which keeps it quick to compile.
_DISTINCT_MOMENTS = 8
# The azimuths of random pulses, in `STEPS` of a turn. Were they X and Y alone, their errors would
# pass for terms of the gate. -Y and +Y are one matrix, which a compiler may play either way, so
# each stops just short.
PULSE_AXES = 2 - STEPS // 4, 0, STEPS // 4 - 2
# Two pulses whose axes differ by an angle advance |11> over |02> or |20> by so many times that.
LEAKAGE_GAIN = 3
# A gate's own pair outweighs so many neighbours, if not all can be balanced.
_WEIGHT_WITHIN_GATE = 100


def random_pulses(
    gates: Sequence[Gate],
    neighbours: Collection[tuple[int, int]],
    stage: Stage,
    rows: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """About X or Y, which gives each term a random sign in each layer, whatever its frequency."""
    is_y = _balanced_patterns(gates, neighbours, rows, rng) < 0
    # Of each qubit's pulses about Y, half are about -Y.
    signs = np.zeros(is_y.shape, int)
    halves = np.tile([-1, 1], (*is_y.shape[:2], _DISTINCT_MOMENTS // 4))
    signs[is_y] = rng.permuted(halves, axis=2).ravel()
    moments = 2 * math.pi / STEPS * np.array(PULSE_AXES)[1 + signs]
    count = stage.depth // stage.layers * stage.pulses
    chosen = rng.integers(_DISTINCT_MOMENTS, size=(rows, 1, count))
    return np.take_along_axis(moments, chosen, axis=2)


def _balanced_patterns(
    gates: Sequence[Gate],
    neighbours: Collection[tuple[int, int]],
    rows: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each row, qubit and distinct moment: 1 for X, and -1 for Y.

    A term's sign follows the product of its qubits' entries, and it adds up at some frequency
    unless that is 1 in just half of the moments. So neighbours get orthogonal patterns.
    """
    size = sum(len(gate.qubits) for gate in gates)
    weights = np.zeros((size, size), int)
    for pair in neighbours:
        weights[pair] = 1
    for gate in gates:
        if len(gate.qubits) == 2:
            weights[gate.qubits] = _WEIGHT_WITHIN_GATE
    weights += weights.T
    patterns, found = _patterns(), np.zeros((rows, size, _DISTINCT_MOMENTS), int)
    for qubit, own in enumerate(weights):
        earlier = np.flatnonzero(own[:qubit])
        overlaps = own[earlier] @ (found[:, earlier] @ patterns.T) ** 2
        # Chance decides between the best.
        found[:, qubit] = patterns[np.argmin(overlaps + rng.random(overlaps.shape), axis=1)]
    return found


@functools.cache
def _patterns() -> np.ndarray:
    """Those of one qubit that have as many pulses about X as about Y."""
    every = np.array(list(itertools.product((1, -1), repeat=_DISTINCT_MOMENTS)))
    return np.asarray(every[every.sum(axis=1) == 0])


def swept_pulses(stage: Stage, rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The rows take the phase of a leaked state once round the circle.

    Under a CZ, the pulses' own errors would add up only at a quarter turn, beyond this sweep.
    """
    steps = 2 * math.pi * ((np.arange(rows) + rng.random()) / rows - 0.5)
    azimuths = np.zeros((rows, size, stage.depth, 2))
    # Rounded, so that a journal finds the same circuits on every machine.
    azimuths[..., 1] = np.round(steps / LEAKAGE_GAIN, 6)[:, None, None]
    return azimuths.reshape(rows, size, -1)
