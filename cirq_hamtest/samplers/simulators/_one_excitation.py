"""Sampling circuits that hold at most one excitation, at any width."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.gates._evolution import EvolutionGate, terms_of
from cirq_hamtest.paulis._dense import POWERS_OF_I
from cirq_hamtest.paulis._terms import Terms
from cirq_hamtest.samplers._base import Delivery, HistogramSampler, Request
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of, one_pass, qubits_of, repeats
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.simulators.tensor_network._operators import (
    UnsuitableCircuitError,
    flattened,
)
from cirq_hamtest.samplers.simulators.tensor_network._sampler import LatticeDefaultSampler, Parts

# Smaller amplitudes outside the sector are rounding errors.
_ROUNDING = 1e-9
# Shots drawn at once. Their amplitudes then stay in the processor's cache.
_CHUNK_SHOTS = 16_384
# Probabilities of all outcomes are quicker than shots only while they are fewer, and up to here.
_DENSE_QUBITS = 20

_EVOLUTIONS = Cache(2**28, lambda matrix: matrix.nbytes)
_STATES = Cache(2**26, lambda entry: 4 * entry[0].rotations.nbytes)


class OneExcitationSampler(HistogramSampler):
    """Samples a lattice that holds at most one excitation, exactly and at any width.

    The circuit may put one qubit in any state, and must leave the others in |0>. Then come
    operations that each conserve the number of 1s, such as `cirq.ISWAP`, `cirq.Z` and an
    `EvolutionGate` of Z, ZZ and XX + YY. Any single-qubit gates may precede the measurement.
    Other circuits are refused with the reason.

    Args:
        seed: Makes the shots repeatable.
        readout_error: The chance that each measured bit is flipped.
    """

    def __init__(self, seed: int | None = None, *, readout_error: float = 0.0) -> None:
        super().__init__(seed)
        self._flip = _checks.non_negative("readout_error", readout_error)
        if self._flip > 0.5:
            raise ValueError(f"readout_error is {self._flip:g}, but it must be at most 0.5.")

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        _state(circuit)

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            state = _state(request.circuit)
            counts = state.draw(request.shots, self._flip, self._generator(request))
            yield Delivery(index, counts, self.source_names[0])


class HoppingDefaultSampler(OneExcitationSampler):
    """The sampler of one excitation where it applies, and a lattice's default where not."""

    def __init__(self, seed: int | None = None, *, readout_error: float = 0.0) -> None:
        super().__init__(seed, readout_error=readout_error)
        self._general = LatticeDefaultSampler(seed, readout_error=readout_error)

    @property
    def source_names(self) -> tuple[str, ...]:
        return "OneExcitationSampler", *self._general.source_names

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        try:
            super().check(circuit)
        except UnsuitableCircuitError as refusal:
            try:
                self._general.check(circuit)
            except ValueError as other:
                raise ValueError(f"{refusal} No other simulator can run it: {other}") from other

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            try:
                (delivery,) = super().deliver([request])
            except UnsuitableCircuitError:
                (delivery,) = self._general.deliver([request])
            yield attrs.evolve(delivery, index=index)


@attrs.frozen(eq=False)
class _State:
    """vacuum |0...0> + sum_j amplitudes_j |j>, with a rotation of each qubit before its readout."""

    qubits: Sequence[cirq.Qid]
    vacuum: complex
    amplitudes: np.ndarray
    rotations: np.ndarray
    readout: Readout

    @classmethod
    def of(cls, circuit: cirq.AbstractCircuit) -> "_State":
        try:
            parts = Parts.of(circuit)
        except UnsuitableCircuitError as error:
            raise _unsuitable(
                "The circuit has noise, or a measurement that is not final"
            ) from error
        qubits, before, after = _sorted(parts.qubits), dict(parts.before), dict(parts.after)
        # Where nothing joins a qubit to the others, all its gates may as well come last.
        joined = {qubit for operation in parts.middle for qubit in qubits_of(operation)}
        after |= {qubit: before.pop(qubit) for qubit in before.keys() - joined}
        excited = [qubit for qubit, matrix in before.items() if abs(matrix[1, 0]) > _ROUNDING]
        if len(excited) > 1:
            raise _unsuitable(f"The circuit excites {_checks.listing(sorted(excited))}")
        sites = {qubit: site for site, qubit in enumerate(qubits)}
        matrix = _EVOLUTIONS.get((qubits, parts.middle), lambda: _evolution(parts.middle, sites))
        vacuum, amplitudes = 1.0, np.zeros(len(qubits), complex)
        for source in excited:
            vacuum, amplitudes = (
                before[source][0, 0],
                before[source][1, 0] * matrix[:, sites[source]],
            )
        identity = np.eye(2)
        rotations = np.array([after.get(qubit, identity) for qubit in qubits], complex)
        return cls(qubits, vacuum, amplitudes, rotations, parts.readout)

    def draw(self, shots: int, flip: float, rng: np.random.Generator) -> Counts:
        size = len(self.qubits)
        if size <= _DENSE_QUBITS and 2**size <= shots:
            return self.readout.draw(self._probabilities(), self.qubits, shots, rng, flip)
        sites = {qubit: site for site, qubit in enumerate(self.qubits)}
        read, chunks = [sites[qubit] for qubit in self.readout.qubits], []
        for start in range(0, shots, _CHUNK_SHOTS):
            bits = self._shots(min(_CHUNK_SHOTS, shots - start), rng)[read]
            if flip:
                bits ^= rng.random(bits.shape, np.float32) < flip
            chunks.append(Counts.of(np.ascontiguousarray(bits.T) ^ self.readout.inverted))
        return Counts.total(chunks)

    def _probabilities(self) -> np.ndarray:
        empty, whole = np.ones(1, complex), np.full(1, self.vacuum, complex)
        for rotation, amplitude in zip(self.rotations, self.amplitudes, strict=True):
            moved = np.outer(empty, amplitude * rotation[:, 1])
            whole = (np.outer(whole, rotation[:, 0]) + moved).ravel()
            empty = np.outer(empty, rotation[:, 0]).ravel()
        return np.abs(whole) ** 2

    def _shots(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Measures one qubit after another. The bits have the shape (qubits, shots).

        The qubits that are left are in the state `vacuum` |0...0> + `scale` sum_j amplitudes_j |j>.
        """
        # A row's phase changes no outcome. With its first entry real, `scale` stays real.
        rotations = self.rotations * np.exp(-1j * np.angle(self.rotations[:, :, :1]))
        stays = rotations[:, :, 0].real.astype(np.float32)
        moves = (rotations[:, :, 1] * self.amplitudes[:, None]).astype(np.complex64)
        weights = np.abs(self.amplitudes) ** 2
        left = np.append(np.cumsum(weights[:0:-1])[::-1], 0).astype(np.float32)
        start, scale = np.complex64(self.vacuum), np.ones(shots, np.float32)
        real, imaginary = start.real * scale, start.imag * scale
        bits = np.empty((len(stays), shots), bool)
        for stay, move, rest, bit in zip(stays, moves, left, bits, strict=True):
            chance = (stay[1] * real + move[1].real * scale) ** 2
            chance += (stay[1] * imaginary + move[1].imag * scale) ** 2
            chance += (stay[1] ** 2 * rest) * scale**2
            np.less(rng.random(shots, np.float32), chance, out=bit)
            # Arithmetic on 0 and 1 is several times quicker than a choice by random bits.
            one = bit.astype(np.float32)
            zero = 1 - one
            kept = stay[0] * zero + stay[1] * one
            real = kept * real + (move[0].real * zero + move[1].real * one) * scale
            imaginary = kept * imaginary + (move[0].imag * zero + move[1].imag * one) * scale
            scale *= kept
            norm = np.sqrt(real**2 + imaginary**2 + rest * scale**2)
            # Rounding can pick an outcome that has no amplitude.
            norm += np.float32(_ROUNDING)
            real, imaginary, scale = real / norm, imaginary / norm, scale / norm
        return bits.view(np.uint8)


def _state(circuit: cirq.AbstractCircuit) -> _State:
    """A circuit is checked before it is run, and is often run again. Its moments cannot change."""
    moments = tuple(circuit.moments)
    # Hashing a moment of 100 gates takes as long as reading it. The entry keeps these ids taken.
    return _STATES.get(tuple(map(id, moments)), lambda: (_State.of(circuit), moments))[0]


@functools.lru_cache(maxsize=8)
def _sorted(qubits: frozenset[cirq.Qid]) -> tuple[cirq.Qid, ...]:
    return tuple(sorted(qubits))


def _unsuitable(reason: str) -> UnsuitableCircuitError:
    return UnsuitableCircuitError(
        f"{reason}, and OneExcitationSampler follows a single excitation up to a final "
        "measurement. Use QsimSampler or TensorNetworkSampler."
    )


def _evolution(operations: Iterable[cirq.Operation], sites: Mapping[cirq.Qid, int]) -> np.ndarray:
    """Their matrix on the states of one excitation, with the vacuum's phase taken as 0."""
    total = np.eye(len(sites), dtype=complex)
    for operation in flattened(operations):
        if isinstance(operation, cirq.CircuitOperation):
            once = _evolution(one_pass(operation).all_operations(), sites)
            total = np.linalg.matrix_power(once, repeats(operation)) @ total
            continue
        own = [sites[qubit] for qubit in operation.qubits]
        total[own] = _block(operation) @ total[own]
    return total


def _block(operation: cirq.Operation) -> np.ndarray:
    gate, size = operation.gate, len(operation.qubits)
    if isinstance(gate, EvolutionGate):
        energies, states = np.linalg.eigh(_hopping_matrix(terms_of(gate)))
        return np.asarray(states * np.exp(-1j * float(gate.time) * energies) @ states.conj().T)
    matrix = matrix_of(operation) if size <= MAX_FUSED_QUBITS else None
    if matrix is None:
        raise _unsuitable(f"A {type(gate).__name__} on {size} qubits is noisy or has no matrix")
    singles = 1 << np.arange(size)[::-1]
    block = matrix[singles[:, None], singles]
    # The matrix is unitary, so what is missing from these columns has left the sector.
    if abs(matrix[0, 0]) ** 2 + np.vdot(block, block).real < size + 1 - _ROUNDING:
        raise _unsuitable(f"A {type(gate).__name__} does not conserve excitations")
    return np.asarray(block / matrix[0, 0])


def _hopping_matrix(terms: Terms) -> np.ndarray:
    """H on the states of one excitation, less the vacuum's energy."""
    codes, size = terms.codes, terms.num_qubits
    matrix = np.zeros((size, size), complex)
    if not len(codes):
        return matrix
    values = POWERS_OF_I[np.count_nonzero(codes == 3, axis=1) % 4] * terms.coefficients
    # What each term makes of each site's excitation, and last of the vacuum.
    signs = np.pad(1.0 - 2 * (codes >> 1), ((0, 0), (0, 1)), constant_values=1)
    numbers: dict[bytes, int] = {}
    kinds = [numbers.setdefault(row.tobytes(), len(numbers)) for row in (codes & 1).astype(bool)]
    flips = [np.frombuffer(key, bool) for key in numbers]
    totals = np.zeros((len(flips), size + 1), complex)
    np.add.at(totals, kinds, values[:, None] * signs)
    for flipped, total in zip(map(np.flatnonzero, flips), totals, strict=True):
        if not len(flipped):
            matrix += np.diag(total[:-1] - total[-1])
            continue
        if len(flipped) == 2:
            matrix[flipped[::-1], flipped] = total[flipped]
            total[flipped] = 0
        if np.abs(total).max() > _ROUNDING * np.abs(values).max():
            raise _unsuitable("An EvolutionGate does not conserve excitations")
    return matrix
