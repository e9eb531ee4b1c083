"""States that are prepared, evolved and undone, so that a box with H = 0 gives a known outcome."""

from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._coherence import BlochComponent
from cirq_hamtest.execution._circuits import (
    BellPairs,
    Layers,
    assemble,
    eigenstate_layer,
    pauli_layer,
    readout_layer,
)
from cirq_hamtest.execution._rounds import Job, Rounds, in_rounds

# A product state can be an eigenstate of H and show nothing. Eight random ones all share a given
# axis on a qubit with chance 3^-8, and each further one takes more circuits.
_PRODUCT_STATES = 8
# The codes of these Paulis.
_X, _Y = 1, 3


@attrs.frozen(eq=False)
class Frame:
    """A state, with the gates that prepare it and those that undo it before measurement.

    Attributes:
        register: The measured qubits.
        flips: The outcome for H = 0, of shape (len(register),). A syndrome is an outcome XOR this.
        basis: The index of its unbiased basis, for the MUB test.
    """

    register: tuple[cirq.Qid, ...]
    prepare: Layers
    undo: Layers
    flips: np.ndarray
    basis: int = 0

    @classmethod
    def bell(cls, pairs: BellPairs) -> "Frame":
        blank = np.zeros(len(pairs.register), np.uint8)
        return cls(pairs.register, pairs.prepare, pairs.undo, blank)

    def circuit(self, evolution: Layers) -> cirq.Circuit:
        return assemble(*self.prepare, *evolution, *self.undo, measure=self.register)

    def followed_by(self, *moments: cirq.Moment, flips: np.ndarray) -> "Frame":
        return attrs.evolve(self, undo=[*self.undo, *moments], flips=flips)

    def with_random_flips(self, rng: np.random.Generator) -> "Frame":
        """Adds random X gates before measurement, which on average make p(1|0) equal p(0|1)."""
        extra = rng.integers(2, size=len(self.register), dtype=np.uint8)
        return self.followed_by(pauli_layer(extra, self.register), flips=self.flips ^ extra)


def product_frames(qubits: tuple[cirq.Qid, ...], rng: np.random.Generator) -> list[Frame]:
    """Random product states, for protocols that have no ancillas."""
    frames = []
    for _ in range(_PRODUCT_STATES):
        axes = rng.integers(1, 4, len(qubits))
        minus = rng.integers(2, size=len(qubits), dtype=np.uint8)
        prepare, read = eigenstate_layer(axes, minus, qubits), readout_layer(axes, qubits)
        frames.append(Frame(qubits, [prepare], [read], minus))
    return frames


def syndromes(
    frames: Sequence[Frame], evolutions: Sequence[Layers], shots: Sequence[int]
) -> Rounds[list[list[Counts]]]:
    """Runs every frame around every evolution, in turns, so that drift affects all alike.

    Args:
        shots: For each evolution, the shots of each of its circuits.

    Returns:
        Histograms of syndromes, indexed as [evolution][frame].
    """
    orders = list(zip(evolutions, shots, strict=True))
    jobs = (Job(frame.circuit(evolution), each) for frame in frames for evolution, each in orders)
    counts = iter((yield from in_rounds(jobs)))
    batches: list[list[Counts]] = [[] for _ in evolutions]
    for frame in frames:
        for batch in batches:
            batch.append(next(counts).flipped(frame.flips))
    return batches


def quadratures(
    frame: Frame, syndrome: np.ndarray, evolutions: Sequence[Layers], shots: int
) -> Rounds[list[list[BlochComponent]]]:
    """Measures X and Y of the qubit that the zero syndrome and this one span.

    Returns:
        The measurements, indexed as [evolution][axis].
    """
    register, blank = frame.register, np.zeros_like(frame.flips)
    pivot, *others = (register[index] for index in np.flatnonzero(syndrome))
    # Once the expected flips are undone, these leave the two outcomes different on the pivot alone.
    gather = [pauli_layer(frame.flips, register)]
    gather += [cirq.Moment(cirq.CNOT(pivot, other)) for other in others]
    turns = (readout_layer(np.array([axis]), [pivot]) for axis in (_X, _Y))
    frames = [frame.followed_by(*gather, turn, flips=blank) for turn in turns]
    batches = yield from syndromes(frames, evolutions, [shots] * len(evolutions))
    one = np.array([qubit == pivot for qubit in register], np.uint8)
    return [[BlochComponent.of(counts, one) for counts in batch] for batch in batches]


def tomography(
    frame: Frame, syndrome: np.ndarray, evolution: Layers, shots: int
) -> Rounds[list[BlochComponent]]:
    """Measures X, Y and Z of the qubit that the zero syndrome and this one span."""
    ((plain,),) = yield from syndromes([frame], [evolution], [shots])
    (across,) = yield from quadratures(frame, syndrome, [evolution], shots)
    return [*across, BlochComponent.of(plain, syndrome)]
