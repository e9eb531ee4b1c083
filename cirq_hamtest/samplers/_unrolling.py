"""Lays blocks out flat. A noise model does not look inside them, and would miss a box's gates."""

import itertools

import cirq

from cirq_hamtest.gates._query import PADDING
from cirq_hamtest.samplers._fusion import one_pass, repeats

# Ten times what Engine takes. A noise model adds operations to each, and all are held at once.
MAX_NOISY_MOMENTS = 100_000


def unrolled(circuit: cirq.AbstractCircuit) -> list[cirq.Moment]:
    """The moments that the circuit runs. Blocks that share a moment run side by side."""
    moments: list[cirq.Moment] = []
    for moment in circuit:
        plain, lanes = [], []
        for operation in moment:
            if isinstance(operation.untagged, cirq.CircuitOperation):
                lanes.append(_block_moments(operation.untagged, len(moments)))
            elif PADDING not in operation.tags:
                plain.append(operation)
        if len(plain) == len(moment):
            moments.append(moment)
            continue
        if plain:
            lanes.append([cirq.Moment(plain)])
        if len(lanes) == 1:
            moments += lanes[0]
        else:
            abreast = itertools.zip_longest(*lanes, fillvalue=cirq.Moment())
            moments += [cirq.Moment(parts) for parts in abreast]
    return moments


def _block_moments(block: cirq.CircuitOperation, before: int) -> list[cirq.Moment]:
    once = unrolled(one_pass(block))
    total = before + len(once) * repeats(block)
    if total > MAX_NOISY_MOMENTS:
        raise ValueError(
            f"The circuit unrolls to {total:,} moments, and a noise model is applied to at most "
            f"{MAX_NOISY_MOMENTS:,}. Raise epsilon, or put the noise in the box itself."
        )
    return once * repeats(block)
