"""Sampling circuits of the form Clifford, block, Clifford."""

import math
from collections.abc import Iterator, Sequence

import attrs
import cirq
import numpy as np
import scipy.sparse.linalg
import stim

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.gates._evolution import EvolutionGate, terms_of
from cirq_hamtest.gates._mub import MubGate
from cirq_hamtest.gates._query import query_tag
from cirq_hamtest.paulis._dense import apply_matrix
from cirq_hamtest.paulis._packed import SparseState, merge, pack, unpack
from cirq_hamtest.samplers._base import Delivery, HistogramSampler, Request
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, apply_all, gathered, matrix_of
from cirq_hamtest.samplers._readout import Readout, multinomial
from cirq_hamtest.samplers.simulators._qsim import QsimSampler
from cirq_hamtest.samplers.simulators._series import (
    UnsupportedCircuitError,
    block_matrix,
    evolve,
    factors_of,
)

# The state vector then takes 64 MB in double precision, and each gate copies it.
MAX_STATE_QUBITS = 22
# Up to here a state vector is cheaper than conjugating the block's terms anew for each circuit.
_CHEAP_STATE_QUBITS = 14

_TABLEAUS = Cache(2**24, None)


class ExpansionSampler(HistogramSampler):
    """Samples circuits of the form Clifford, block, Clifford from the block's Pauli expansion.

    A block on up to 10 qubits is expanded exactly. A wider one, made of short `EvolutionGate`s and
    narrow gates near the identity, is expanded as a sparse series of at most 4 million terms.
    When the Cliffords undo each other, as in all the testers, any width works. When they do not,
    a state vector on up to 22 qubits is used. Other circuits are refused with the reason.

    Args:
        seed: Makes the shots repeatable.
        atol: The proved bound on the l2 error of a series' final state. By default it is
            0.01 / sqrt(shots), which changes the chance of any event in those shots by at most 1%.
    """

    def __init__(self, seed: int | None = None, *, atol: float | None = None) -> None:
        super().__init__(seed)
        self._atol = None if atol is None else _checks.positive("atol", atol)

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        if len(circuit.all_qubits()) > MAX_STATE_QUBITS:
            _Sandwich.of(circuit).without_last_rotation()[0].start()

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            yield Delivery(index, self._counts(request), self.source_names[0])

    def _counts(self, request: Request) -> Counts:
        parts, rng = _Sandwich.of(request.circuit), self._generator(request)
        qubits, readout = parts.qubits, parts.readout
        is_cheap = (
            len(qubits) <= _CHEAP_STATE_QUBITS and len(parts.block_qubits) <= MAX_FUSED_QUBITS
        )
        rotations: list[cirq.Operation] = []
        if len(qubits) > MAX_STATE_QUBITS:
            parts, rotations = parts.without_last_rotation()
        start = None if is_cheap else parts.start()
        if start is None:
            return readout.draw(np.abs(parts.state_vector()) ** 2, qubits, request.shots, rng)
        state = SparseState(pack(start[None]), np.ones(1, complex))
        atol = self._atol or 0.01 / math.sqrt(request.shots)
        if parts.block:
            state, _ = evolve(state, parts.block, parts.tableau(parts.after), parts.position, atol)
        for rotation in rotations:
            state, _ = evolve(state, [rotation], parts.tableau([]), parts.position, atol)
        frequencies = multinomial(np.abs(state.amplitudes) ** 2, request.shots, rng)
        keys, frequencies = merge(state.keys[frequencies > 0], frequencies[frequencies > 0])
        bits = unpack(keys, len(qubits))[:, [parts.position[qubit] for qubit in readout.qubits]]
        return Counts.of(bits ^ readout.inverted, frequencies)


class WideDefaultSampler(ExpansionSampler):
    """The expansion sampler where it applies, and qsim where not."""

    @property
    def source_names(self) -> tuple[str, ...]:
        return "ExpansionSampler", "QsimSampler"

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            try:
                (delivery,) = super().deliver([request])
            except UnsupportedCircuitError:
                if len(request.circuit.all_qubits()) > MAX_STATE_QUBITS:
                    raise
                (delivery,) = QsimSampler().deliver([request])
            yield attrs.evolve(delivery, index=index)


@attrs.frozen
class _Sandwich:
    qubits: list[cirq.Qid]
    position: dict[cirq.Qid, int]
    before: list[cirq.Operation]
    block: list[cirq.Operation]
    after: list[cirq.Operation]
    readout: Readout

    @classmethod
    def of(cls, circuit: cirq.AbstractCircuit) -> "_Sandwich":
        split = Readout.split(circuit)
        if split is None:
            raise UnsupportedCircuitError(
                "ExpansionSampler needs all measurements at the end. Use QsimSampler."
            )
        body: list[cirq.Operation] = []
        for operation in split[0]:
            tag = query_tag(operation)
            if isinstance(operation.gate, MubGate):
                body += cirq.decompose_once(operation)
            elif tag is None or tag.time:
                body.append(operation)
        before, rest = _leading_cliffords(body)
        after, block = _leading_cliffords(rest[::-1])
        qubits = sorted(circuit.all_qubits())
        position = {qubit: i for i, qubit in enumerate(qubits)}
        return cls(qubits, position, before, block[::-1], after[::-1], split[1])

    @property
    def block_qubits(self) -> list[cirq.Qid]:
        return sorted({qubit for operation in self.block for qubit in operation.qubits})

    def tableau(self, cliffords: Sequence[cirq.Operation]) -> stim.Tableau:
        total = stim.Tableau(len(self.qubits))
        # stim prepends by whole rows, which is far quicker than appending by columns.
        for operation in reversed(cliffords):
            total.prepend(_tableau(operation), [self.position[q] for q in operation.qubits])
        return total

    def without_last_rotation(self) -> tuple["_Sandwich", list[cirq.Operation]]:
        """Splits off the last gate if it turns one qubit into a superposition, to read a phase."""
        if not self.after or len(self.after[-1].qubits) > 1:
            return self, []
        rest = attrs.evolve(self, after=self.after[:-1])
        return (rest, self.after[-1:]) if rest._expectations().all() else (self, [])

    def _expectations(self) -> np.ndarray:
        """Of Z on each qubit, without the block."""
        simulator = stim.TableauSimulator()
        simulator.set_inverse_tableau(self.tableau([*self.before, *self.after]).inverse())
        return np.array([simulator.peek_z(i) for i in range(len(self.qubits))])

    def start(self) -> np.ndarray | None:
        """The outcome without the block; None if that is random, and a state vector will do."""
        values = self._expectations()
        if values.all():
            return (values < 0).astype(np.uint8)
        if len(self.qubits) > MAX_STATE_QUBITS:
            raise UnsupportedCircuitError(
                f"The circuit's Cliffords do not undo each other, so it needs a state vector, and "
                f"{len(self.qubits)} qubits are too wide for memory: the limit is "
                f"{MAX_STATE_QUBITS}, which is a learner on {MAX_STATE_QUBITS // 2}. Use fewer "
                "qubits."
            )
        return None

    def state_vector(self) -> np.ndarray:
        state = np.zeros((2,) * len(self.qubits), complex)
        state.flat[0] = 1
        state = self._apply_cliffords(self.before, state)
        is_narrow = len(self.block_qubits) <= MAX_FUSED_QUBITS
        for operation in self.block if is_narrow else factors_of(self.block):
            axes = [self.position[qubit] for qubit in operation.qubits]
            gate = operation.gate
            if isinstance(gate, EvolutionGate) and len(axes) > MAX_FUSED_QUBITS:
                state = apply_matrix(_SparseEvolution(gate), state, axes)  # type: ignore[arg-type]
            else:
                state = apply_matrix(block_matrix([operation], operation.qubits), state, axes)
        return self._apply_cliffords(self.after, state)

    def _apply_cliffords(
        self, cliffords: Sequence[cirq.Operation], state: np.ndarray
    ) -> np.ndarray:
        factors = ((block_matrix([op], op.qubits), op.qubits) for op in cliffords)
        # On a large state, fewer passes are worth the cost of building wider matrices.
        return apply_all(gathered(factors, 2 if len(self.qubits) < 14 else 4), state, self.qubits)


@attrs.frozen
class _SparseEvolution:
    """Acts like the gate's matrix without building it."""

    gate: EvolutionGate

    def __len__(self) -> int:
        return 2 ** cirq.num_qubits(self.gate)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        generator = -1j * float(self.gate.time) * terms_of(self.gate).sparse_matrix()
        return scipy.sparse.linalg.expm_multiply(generator, columns)


def _leading_cliffords(
    operations: Sequence[cirq.Operation],
) -> tuple[list[cirq.Operation], list[cirq.Operation]]:
    """Splits off the Clifford gates that nothing else comes before."""
    cliffords, rest = [], []
    blocked: set[cirq.Qid] = set()
    for operation in operations:
        if blocked.isdisjoint(operation.qubits) and _tableau(operation) is not None:
            cliffords.append(operation)
        else:
            rest.append(operation)
            blocked.update(operation.qubits)
    return cliffords, rest


def _tableau(operation: cirq.Operation) -> stim.Tableau | None:
    if operation.gate is None or len(operation.qubits) not in (1, 2):
        return None
    return _TABLEAUS.get(operation.gate, lambda: _exact_tableau(matrix_of(operation)))


def _exact_tableau(matrix: np.ndarray | None) -> stim.Tableau | None:
    """stim would round a small rotation to the identity, and that rotation is the signal."""
    if matrix is None:
        return None
    ratios = matrix / matrix.flat[np.argmax(np.abs(matrix))]
    if np.abs(ratios - np.round(ratios)).max() > 1e-13:
        return None
    try:
        return stim.Tableau.from_unitary_matrix(matrix, endian="big")
    except ValueError:
        return None
