"""Paulis as the outcomes of Bell sampling."""

from collections.abc import Sequence

import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._labels import bits_to_codes, codes_to_bits, to_codes, to_labels


def sampled_paulis(counts: Counts, num_qubits: int) -> list[str]:
    """The Paulis other than the identity in Bell samples, the most frequent first.

    Outcomes may have further bits. A shot then counts only if those are all 0.
    """
    bits, rest = np.split(counts.bits, [2 * num_qubits], axis=1)
    order = np.argsort(-counts.frequencies, kind="stable")
    wanted = np.asarray(bits.any(axis=1) & ~rest.any(axis=1))
    return to_labels(bits_to_codes(bits[order[wanted[order]]]))


def bell_states(labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each Pauli's outcome, and its number of Ys: each Y gives that outcome a factor i.

    The shapes are (labels, 2n) and (labels,).
    """
    codes = to_codes(labels, len(labels[0]))
    return codes_to_bits(codes), np.count_nonzero(codes == 3, axis=1)
