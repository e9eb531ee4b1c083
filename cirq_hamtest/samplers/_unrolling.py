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
    known: dict[int, list[cirq.Moment]] = {}
    for moment in circuit:
        if id(moment) not in known:
            known[id(moment)] = _laid_out(moment, len(moments))
        elif len(known[id(moment)]) > 1:
            _check_length(len(moments) + len(known[id(moment)]))
        moments += known[id(moment)]
    return moments


def _laid_out(moment: cirq.Moment, before: int) -> list[cirq.Moment]:
    plain, lanes = [], []
    for operation in moment:
        if isinstance(operation.untagged, cirq.CircuitOperation):
            lanes.append(_block_moments(operation.untagged, before))
        elif PADDING not in operation.tags:
            plain.append(operation)
    if len(plain) == len(moment):
        return [moment]
    if plain:
        lanes.append([cirq.Moment(plain, tags=moment.tags)])
    if len(lanes) == 1:
        return lanes[0]
    return list(map(cirq.Moment, itertools.zip_longest(*lanes, fillvalue=cirq.Moment())))


def _block_moments(block: cirq.CircuitOperation, before: int) -> list[cirq.Moment]:
    once = unrolled(one_pass(block))
    _check_length(before + len(once) * repeats(block))
    return once * repeats(block)


def _check_length(total: int) -> None:
    if total > MAX_NOISY_MOMENTS:
        raise ValueError(
            f"The circuit unrolls to {total:,} moments, and a noise model is applied to at most "
            f"{MAX_NOISY_MOMENTS:,}. Shorten it, or write the noise into its blocks."
        )
