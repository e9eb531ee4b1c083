"""The random states, interleavings and measurements of a layer's circuits."""

from collections.abc import Sequence

import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer._interleaved import INTERLEAVED, SLOW, Interleavings, transfer
from cirq_hamtest.learners.layer._rows import Gate, product_states

# Pulses come in three times as many kinds as Z gates alone, and have errors of their own to fit.
_PULSED_SHARE = 2 / 3


def random_settings(
    gates: Sequence[Gate],
    interleavings: Sequence[Interleavings],
    depth: int,
    rows: int,
    rng: np.random.Generator,
) -> Settings:
    """Independent for each gate, and as even over its choices as the rows allow."""
    size = sum(len(gate.qubits) for gate in gates)

    def dealt(choices: int, count: int) -> np.ndarray:
        return rng.permutation(np.resize(rng.permutation(choices), count))

    choices = np.array([dealt(18 if depth else 6, rows) for _ in range(size)]).T
    axes, inputs, minus = np.unravel_index(choices, (3, 3, 2))
    codes = np.zeros((rows, size), int)
    if depth:
        # A pulse makes all qubits wait, so all gates have their pulses in the same circuits.
        has_pulses = any(len(each.pulsed) for each in interleavings)
        slow = round(_PULSED_SHARE * rows) if has_pulses else 0
        for gate, each in zip(gates, interleavings, strict=True):
            pulsed = each.pulsed if len(each.pulsed) else each.virtual
            codes[:slow, gate.qubits] = pulsed[dealt(len(pulsed), slow)] + SLOW
            codes[slow:, gate.qubits] = each.virtual[dealt(len(each.virtual), rows - slow)]
    inputs, axes = 1 + inputs, 1 + (axes if depth else inputs)
    if depth == 1:
        for gate in gates:
            own = list(gate.qubits)
            for row in range(0, rows, 2):
                aim = _telling_pauli(gate, inputs[row, own], minus[row, own], codes[row, own], rng)
                axes[row, own] = np.where(aim > 0, aim, axes[row, own])
    times = np.full(rows, float(depth))
    return Settings(
        times=times, inputs=inputs, minus=minus, axes=axes, controls={INTERLEAVED: codes}
    )


def _telling_pauli(
    gate: Gate,
    inputs: np.ndarray,
    minus: np.ndarray,
    interleaving: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A Pauli that is far from 0 after one ideal cycle.

    An error of half a turn may cancel at every even depth. At depth 1 it only flips the signs of
    such Paulis, which a few random measurements could all miss.
    """
    cycle = transfer(tuple(interleaving.tolist())) @ gate.transfer
    weights = (cycle @ product_states(inputs[None], minus[None])[0])[1:] ** 2
    return gate.algebra.codes[1 + rng.choice(len(weights), p=weights / weights.sum())]
