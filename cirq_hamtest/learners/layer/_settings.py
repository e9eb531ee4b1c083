"""The random states, interleavings and measurements of a layer's circuits."""

from collections.abc import Collection, Sequence

import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer._interleaved import INTERLEAVED, SLOW, Interleavings, transfer
from cirq_hamtest.learners.layer._pulses import random_pulses, swept_pulses
from cirq_hamtest.learners.layer._rows import Gate, product_states
from cirq_hamtest.learners.layer._stages import AZIMUTHS, IS_INTERLEAVED, IS_PREPARED, Kind, Stage
from cirq_hamtest.paulis._sites import X, Y, Z

# Pulses come in three times as many kinds as Z gates alone, and have errors of their own to fit.
_PULSED_SHARE = 2 / 3
# By a gate's number of qubits. Only 01 and 10 show a swap, the term that takes the most echoes.
_ECHO_STATES = {
    1: np.array([[0], [1]]),
    2: np.array([[0, 0], [0, 1], [0, 1], [1, 0], [1, 0], [1, 1]]),
}


def random_settings(
    gates: Sequence[Gate],
    interleavings: Sequence[Interleavings],
    stage: Stage,
    rows: int,
    rng: np.random.Generator,
    neighbours: Collection[tuple[int, int]] = (),
) -> Settings:
    """Independent for each gate, and as even over its choices as the rows allow.

    Args:
        neighbours: The pairs of qubits that are likeliest to have exchange.
    """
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
        azimuths = swept_pulses(stage, rows, size, rng)
    else:
        inputs, minus, axes = _aligned_states(gates, stage.kind, rows, rng)
        azimuths = random_pulses(gates, neighbours, stage, rows, rng)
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
            states = _ECHO_STATES[count]
            choices = _dealt(len(states) * 2**count, rows, rng)
            state, *bits = np.unravel_index(choices, (len(states), *(2,) * count))
            minus[:, gate.qubits], which[:, gate.qubits] = states[state], np.transpose(bits)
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
