"""Sampling from a matrix product state."""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.gates._evolution import QSIM_MATRIX_QUBITS, EvolutionGate
from cirq_hamtest.gates._query import query_tag
from cirq_hamtest.samplers._base import Delivery, HistogramSampler, Request
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import qubits_of
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.simulators._qsim import MAX_QUBITS, QsimSampler
from cirq_hamtest.samplers.simulators.tensor_network._compression import Truncation
from cirq_hamtest.samplers.simulators.tensor_network._matrix_products import MPO, MPS
from cirq_hamtest.samplers.simulators.tensor_network._operators import (
    MPOBuilder,
    UnsuitableCircuitError,
    checked_unitary,
    flattened,
    site_order,
)

# The squared amplitude, for each qubit, that the bond limit may cost before a warning or a refusal.
# The first is twice the coarsest cutoff; the second, an amplitude of 3%, is 1,000 shots' noise.
_WARNED_ERROR, _REFUSED_ERROR = 2e-5, 1e-3
# Multiplications for one circuit: a few minutes.
_MAX_WORK = 1e11
# By the most shots that they suit: up to there, the amplitude dropped is at most a seventh of the
# shot noise, 1 / sqrt(shots). They are few, since each has operators of its own.
_CUTOFFS = {2e3: 1e-5, 2e4: 1e-6, 2e6: 1e-8, math.inf: 1e-10}
# Times the state's cutoff. Operators are built once for all circuits, so their precision is cheap.
_OPERATOR_CUTOFF = 0.1
# Shots drawn at once. At the default max_bond, a site's amplitudes then take 13 MB.
_CHUNK_SHOTS = 8_192
# Up to here qsim is the faster for a circuit of gates.
_QSIM_QUBITS = 14


@attrs.frozen(eq=False)
class _Program:
    """The entangling part of a circuit, ready for any product state."""

    sites: Mapping[cirq.Qid, int]
    operators: Sequence[MPO]

    @property
    def nbytes(self) -> int:
        return sum(operator.nbytes for operator in set(self.operators))


_PROGRAMS = Cache(2**29, lambda program: program.nbytes)


@attrs.frozen(eq=False)
class Parts:
    """A circuit as single-qubit matrices, the rest, single-qubit matrices, and its readout."""

    qubits: frozenset[cirq.Qid]
    before: Mapping[cirq.Qid, np.ndarray]
    middle: tuple[cirq.Operation, ...]
    after: Mapping[cirq.Qid, np.ndarray]
    readout: Readout

    @classmethod
    def of(cls, circuit: cirq.AbstractCircuit) -> "Parts":
        split = Readout.split(circuit)
        if split is None:
            raise UnsuitableCircuitError(
                "TensorNetworkSampler needs all measurements at the end. Use QsimSampler."
            )
        body, readout = split
        first, rest = _leading_singles(body)
        last, middle = _leading_singles(rest[::-1])
        before, after = _products(first), _products(last[::-1])
        return cls(circuit.all_qubits(), before, tuple(middle[::-1]), after, readout)


def _leading_singles(
    operations: Sequence[cirq.Operation],
) -> tuple[list[cirq.Operation], list[cirq.Operation]]:
    singles, rest = [], []
    blocked: set[cirq.Qid] = set()
    for operation in operations:
        qubits = qubits_of(operation)
        if len(qubits) == 1 and blocked.isdisjoint(qubits):
            singles.append(operation)
        else:
            rest.append(operation)
            blocked.update(qubits)
    return singles, rest


def _products(singles: Sequence[cirq.Operation]) -> dict[cirq.Qid, np.ndarray]:
    matrices: dict[cirq.Qid, np.ndarray] = {}
    for operation in singles:
        (qubit,) = operation.qubits
        matrix = checked_unitary(operation)
        matrices[qubit] = matrix @ matrices[qubit] if qubit in matrices else matrix
    return matrices


def _program(parts: Parts, truncation: Truncation) -> _Program:
    cutoff = _OPERATOR_CUTOFF * truncation.cutoff

    def compiled() -> _Program:
        order = site_order(parts.qubits, parts.middle)
        sites = {qubit: site for site, qubit in enumerate(order)}
        return _Program(sites, MPOBuilder(sites, cutoff).operators(parts.middle))

    return _PROGRAMS.get((parts.qubits, parts.middle, cutoff), compiled)


class TensorNetworkSampler(HistogramSampler):
    """Simulates wide circuits that make little entanglement, as matrix product states.

    It suits short evolutions of chains and strips: `EvolutionGate`s of any width, and unitary gates
    on up to 6 qubits, with all measurements at the end. What lies between a circuit's first and
    last single-qubit gates is multiplied out once, and shared by all circuits that have it.

    Before any shot, a trial on a random product state shows whether `max_bond` is enough. If the
    limit costs more than 2e-5 of squared amplitude a qubit, the sampler warns; past 1e-3, it
    refuses. It does the same for each circuit that it runs.

    Args:
        seed: Makes the shots repeatable.
        readout_error: The chance that each measured bit is flipped.
        max_bond: The largest bond dimension of the state. Time grows as its cube.
        cutoff: The squared amplitude that a bond may drop without need. By default 1e-5, and less
            for a circuit of more than 2,000 shots, so that it stays well below their noise.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        readout_error: float = 0.0,
        max_bond: int = 96,
        cutoff: float | None = None,
    ) -> None:
        super().__init__(seed)
        self._flip = _checks.non_negative("readout_error", readout_error)
        if self._flip > 0.5:
            raise ValueError(f"readout_error is {readout_error}, but it cannot be above 0.5.")
        self._max_bond = _checks.counting("max_bond", max_bond)
        self._cutoff = None if cutoff is None else _checks.positive("cutoff", cutoff)
        if self._cutoff and self._cutoff > 1e-3:
            raise ValueError(f"cutoff is {cutoff}, too coarse to simulate with. Pass 1e-3 or less.")
        self._error, self._bond, self._has_warned = 0.0, 1, False
        self._tried: set[int] = set()

    @property
    def truncation_error(self) -> float:
        """The most squared amplitude that a state has lost so far. Its infidelity is usually less.

        With an executor, it is that of the trial, since workers simulate on copies of the sampler.
        """
        return self._error

    @property
    def largest_bond(self) -> int:
        """The largest bond dimension that a state has had so far."""
        return self._bond

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        parts, truncation = Parts.of(circuit), self._truncation(1)
        program = _program(parts, truncation)
        # Only a box is sure to meet many states. Other gates may be meant for just one.
        if (
            parts.middle
            and all(map(query_tag, parts.middle))
            and hash(parts.middle) not in self._tried
        ):
            rng = np.random.RandomState(0)
            rotations = [cirq.testing.random_unitary(2, random_state=rng) for _ in program.sites]
            self._evolved(program, dict(enumerate(rotations)), truncation)
            self._tried.add(hash(parts.middle))

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            yield Delivery(index, self._counts(request), "TensorNetworkSampler")

    def _truncation(self, shots: int) -> Truncation:
        fitting = next(cutoff for most, cutoff in _CUTOFFS.items() if shots <= most)
        return Truncation(self._cutoff or fitting, self._max_bond)

    def _evolved(
        self, program: _Program, rotations: Mapping[int, np.ndarray], truncation: Truncation
    ) -> MPS:
        size = len(program.sites)
        state = MPS.zeros(size).rotated(rotations)
        # What is dropped after each of many short steps adds up as an amplitude.
        steps = max(len(program.operators), 1)
        truncation = attrs.evolve(truncation, cutoff=truncation.cutoff / steps**2)
        for done, operator in enumerate(program.operators):
            if state.work(operator) * (steps - done) > _MAX_WORK:
                raise UnsuitableCircuitError(
                    f"The circuit entangles its {size} qubits too much for a matrix product state: "
                    f"the bond is {state.bond} after {done} of {steps:,} steps, so each circuit "
                    "would take many minutes. Take a narrower strip, or a shorter evolution."
                )
            state = state.then(operator, truncation)
            self._error, self._bond = max(self._error, state.error), max(self._bond, state.bond)
            if state.is_capped and state.error > _REFUSED_ERROR * size:
                raise UnsuitableCircuitError(self._shortfall("cannot hold", state))
        if state.is_capped and state.error > _WARNED_ERROR * size and not self._has_warned:
            self._has_warned = True
            _checks.warn(self._shortfall("does not quite hold", state))
        return state

    def _shortfall(self, verb: str, state: MPS) -> str:
        return (
            f"max_bond={self._max_bond} {verb} the state of {len(state.tensors)} "
            f"qubits: truncation lost {state.error:.2g} of its squared amplitude. Raise max_bond, "
            "or shorten the evolution."
        )

    def _counts(self, request: Request) -> Counts:
        parts, rng = Parts.of(request.circuit), self._generator(request)
        truncation = self._truncation(request.shots)
        program = _program(parts, truncation)
        sites = program.sites
        state = self._evolved(program, {sites[q]: m for q, m in parts.before.items()}, truncation)
        state = state.rotated({sites[q]: m for q, m in parts.after.items()})
        columns = [sites[qubit] for qubit in parts.readout.qubits]
        chunks = []
        for start in range(0, request.shots, _CHUNK_SHOTS):
            bits = state.sample(min(_CHUNK_SHOTS, request.shots - start), rng)[:, columns]
            if self._flip:
                bits ^= rng.random(bits.shape, np.float32) < self._flip
            chunks.append(Counts.of(np.ascontiguousarray(bits ^ parts.readout.inverted)))
        return Counts.total(chunks)


class LatticeDefaultSampler(TensorNetworkSampler):
    """qsim for narrow circuits and those that a tensor network cannot run; otherwise the latter."""

    def __init__(self, seed: int | None = None, *, readout_error: float = 0.0) -> None:
        super().__init__(seed, readout_error=readout_error)
        self._qsim = QsimSampler(seed, readout_error=readout_error)
        # A run stays with the tensor network once it has needed it, until that fails.
        self._has_begun = self._has_given_up = False

    @property
    def source_names(self) -> tuple[str, ...]:
        return "TensorNetworkSampler", "QsimSampler"

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        if self._takes_qsim(circuit):
            self._qsim.check(circuit)

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            deliver = self._qsim.deliver if self._takes_qsim(request.circuit) else super().deliver
            (delivery,) = deliver([request])
            yield attrs.evolve(delivery, index=index)

    def _takes_qsim(self, circuit: cirq.AbstractCircuit) -> bool:
        width = len(circuit.all_qubits())
        if self._has_given_up or width <= QSIM_MATRIX_QUBITS:
            return True
        if width <= _QSIM_QUBITS and not self._has_begun:
            if not any(map(_is_wide_evolution, flattened(circuit.all_operations()))):
                return True
            self._has_begun = True
        try:
            super().check(circuit)
        except UnsuitableCircuitError:
            if width > MAX_QUBITS:
                raise
            self._has_given_up = True
        return self._has_given_up


def _is_wide_evolution(operation: cirq.Operation) -> bool:
    """qsim would run it as thousands of gates."""
    return isinstance(operation.gate, EvolutionGate) and len(operation.qubits) > QSIM_MATRIX_QUBITS
