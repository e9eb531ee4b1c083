"""The qubits' frames, in which a gate's terms that flip qubits turn from layer to layer.

A qubit that idles at the frequency f gains 2π f t on the hardware's frame. Its pulses follow it,
and the terms of a gate do not. So after k layers and m moments of pulses, a term that changes the
qubits' excitations by the vector n has turned by n . (k alpha + m beta).
"""

import functools
import itertools

import attrs
import numpy as np

from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.paulis._labels import to_bits

# How a term changes each qubit's excitation, up to the sign of all.
Flip = tuple[int, ...]

SWAP: Flip = (1, -1)


@functools.cache
def transitions(size: int) -> dict[Flip, list[tuple[int, int]]]:
    """For each flip, the entries (to, from) of H that make it."""
    levels = to_bits(np.arange(2**size), size).astype(int)
    found: dict[Flip, list[tuple[int, int]]] = {}
    for start, end in itertools.combinations(range(2**size), 2):
        flip = tuple((levels[end] - levels[start]).tolist())
        found.setdefault(flip, []).append((end, start))
    return found


@functools.cache
def amplitudes_of_terms(size: int, flip: Flip) -> np.ndarray:
    """From the terms to the real and imaginary parts of that flip's entries of H."""
    ends, starts = np.transpose(transitions(size)[flip])
    entries = qubit_algebra(size).paulis[1:, ends, starts].T
    return np.concatenate([entries.real, entries.imag])


@functools.cache
def diagonal_terms(size: int) -> np.ndarray:
    """The indices of the terms that flip nothing."""
    paulis = qubit_algebra(size).paulis[1:]
    return np.flatnonzero(paulis[:, 0, 0])


@attrs.frozen
class Frames:
    """How fast the frames of one gate's qubits turn.

    Attributes:
        steps: For each qubit, alpha and beta: the radians in a layer, and in a moment of pulses.
        free: The flips for which the fit refines those two steps.
    """

    steps: tuple[tuple[float, ...], ...]
    free: tuple[Flip, ...] = ()

    @classmethod
    def static(cls, size: int) -> "Frames":
        return cls(((0.0, 0.0),) * size)

    @property
    def are_turning(self) -> bool:
        return bool(np.any(self.steps))

    @property
    def by_free(self) -> np.ndarray:
        """Shape (qubits, free): how each qubit's step follows that of each free flip."""
        return np.linalg.pinv(np.reshape(self.free, (-1, len(self.steps))))

    def moved(self, changes: np.ndarray) -> "Frames":
        """With these changes, of shape (free, 2), to the free flips' steps."""
        steps = self.steps + self.by_free @ changes
        return attrs.evolve(self, steps=tuple(map(tuple, steps.tolist())))
