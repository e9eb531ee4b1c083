"""The random states, interleavings and measurements of a layer's circuits."""

import math
from collections.abc import Sequence

import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer._interleaved import (
    INTERLEAVED,
    SLOW,
    STEPS,
    Interleavings,
    transfer,
)
from cirq_hamtest.learners.layer._rows import Gate, product_states
from cirq_hamtest.learners.layer._stages import AZIMUTHS, IS_INTERLEAVED, IS_PREPARED, Kind, Stage
from cirq_hamtest.paulis._sites import X, Y, Z

# Pulses come in three times as many kinds as Z gates alone, and have errors of their own to fit.
_PULSED_SHARE = 2 / 3
# A circuit draws its moments of pulses from so many, which keeps it quick to compile. Two qubits
# then have the same or opposite pulses throughout in one circuit of 32.
_DISTINCT_MOMENTS = 6
# The azimuths of random pulses, in `STEPS` of a turn. Were they X and Y alone, their errors would
# pass for terms of the gate. -Y and +Y are one matrix, which a compiler may play either way, so
# each stops just short.
PULSE_AXES = 2 - STEPS // 4, 0, STEPS // 4 - 2
# Two pulses whose axes differ by an angle advance |11> over |02> or |20> by so many times that.
LEAKAGE_GAIN = 3


def random_settings(
    gates: Sequence[Gate],
    interleavings: Sequence[Interleavings],
    stage: Stage,
    rows: int,
    rng: np.random.Generator,
) -> Settings:
    """Independent for each gate, and as even over its choices as the rows allow."""
    size = sum(len(gate.qubits) for gate in gates)
    codes, azimuths = np.zeros((rows, size), int), np.zeros((rows, size, 0))
    if stage.kind is Kind.INTERLEAVED:
        inputs, minus, axes = _any_states(stage.depth, rows, size, rng)
        if stage.depth:
            codes = _interleaved_gates(gates, interleavings, rows, rng)
        if stage.depth == 1:
            _aim_axes(gates, inputs, minus, axes, codes, rng)
    elif stage.kind is Kind.LEAKAGE:
        inputs, minus, axes = (np.full((rows, size), each) for each in (Z, 1, Z))
        azimuths = _swept_pulses(stage, rows, size, rng)
    else:
        inputs, minus, axes = _aligned_states(gates, stage.kind, rows, rng)
        azimuths = _random_pulses(stage, rows, size, rng)
    controls = {
        INTERLEAVED: codes,
        AZIMUTHS: azimuths,
        IS_PREPARED: ((inputs != Z) | (minus > 0)).any(axis=1),
        IS_INTERLEAVED: codes.any(axis=1),
    }
    times = np.full(rows, float(stage.depth))
    return Settings(times=times, inputs=inputs, minus=minus, axes=axes, controls=controls)


def _dealt(choices: int, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(np.resize(rng.permutation(choices), count))


def _any_states(
    depth: int, rows: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Inputs, their signs, and axes. At depth 0 each qubit is measured as it was prepared."""
    choices = np.array([_dealt(18 if depth else 6, rows, rng) for _ in range(size)]).T
    axes, inputs, minus = np.unravel_index(choices, (3, 3, 2))
    return 1 + inputs, minus, 1 + (axes if depth else inputs)


def _aligned_states(
    gates: Sequence[Gate], kind: Kind, rows: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same, without the pairs of state and axis that would show nothing of a diagonal gate."""
    across, size = np.array([X, Y]), sum(len(gate.qubits) for gate in gates)
    if kind is Kind.ECHO:
        minus, which = np.zeros((2, rows, size), int)
        for gate in gates:
            count = len(gate.qubits)
            bits = np.unravel_index(_dealt(4**count, rows, rng), (2,) * 2 * count)
            minus[:, gate.qubits], which[:, gate.qubits] = np.hsplit(np.transpose(bits), 2)
        return np.full((rows, size), Z), minus, across[which]
    choices = np.array([_dealt(12, rows, rng) for _ in range(size)]).T
    which, inputs, minus = np.unravel_index(choices, (2, 3, 2))
    return 1 + inputs, minus, np.where(1 + inputs == Z, Z, across[which])


def _interleaved_gates(
    gates: Sequence[Gate],
    interleavings: Sequence[Interleavings],
    rows: int,
    rng: np.random.Generator,
) -> np.ndarray:
    codes = np.zeros((rows, sum(len(gate.qubits) for gate in gates)), int)
    # A pulse makes all qubits wait, so all gates have their pulses in the same circuits.
    has_pulses = any(len(each.pulsed) for each in interleavings)
    slow = round(_PULSED_SHARE * rows) if has_pulses else 0
    for gate, each in zip(gates, interleavings, strict=True):
        pulsed = each.pulsed if len(each.pulsed) else each.virtual
        codes[:slow, gate.qubits] = pulsed[_dealt(len(pulsed), slow, rng)] + SLOW
        codes[slow:, gate.qubits] = each.virtual[_dealt(len(each.virtual), rows - slow, rng)]
    return codes


def _random_pulses(stage: Stage, rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """About X or Y, which gives each term a random sign in each layer, whatever its frequency."""
    axes = rng.choice(PULSE_AXES, (rows, size, _DISTINCT_MOMENTS), p=(0.25, 0.5, 0.25))
    moments = 2 * math.pi / STEPS * axes
    count = stage.depth // stage.layers * stage.pulses
    chosen = rng.integers(_DISTINCT_MOMENTS, size=(rows, 1, count))
    return np.take_along_axis(moments, chosen, axis=2)


def _swept_pulses(stage: Stage, rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The rows take the phase of a leaked state once round the circle.

    Under a CZ, the pulses' own errors would add up only at a quarter turn, beyond this sweep.
    """
    steps = 2 * math.pi * ((np.arange(rows) + rng.random()) / rows - 0.5)
    azimuths = np.zeros((rows, size, stage.depth, 2))
    # Rounded, so that a journal finds the same circuits on every machine.
    azimuths[..., 1] = np.round(steps / LEAKAGE_GAIN, 6)[:, None, None]
    return azimuths.reshape(rows, size, -1)


def _aim_axes(
    gates: Sequence[Gate],
    inputs: np.ndarray,
    minus: np.ndarray,
    axes: np.ndarray,
    codes: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Makes every other row measure a Pauli that is far from 0 after one ideal cycle.

    An error of half a turn may cancel at every even depth. At depth 1 it only flips the signs of
    such Paulis, which a few random measurements could all miss.
    """
    for gate in gates:
        own = list(gate.qubits)
        for row in range(0, len(axes), 2):
            cycle = transfer(tuple(codes[row, own].tolist())) @ gate.transfer
            state = product_states(inputs[None, row, own], minus[None, row, own])[0]
            weights = (cycle @ state)[1:] ** 2
            aim = gate.algebra.codes[1 + rng.choice(len(weights), p=weights / weights.sum())]
            axes[row, own] = np.where(aim > 0, aim, axes[row, own])
