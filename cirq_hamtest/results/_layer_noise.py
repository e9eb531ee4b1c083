"""A noise model with the errors that were learned."""

import collections
import itertools
from collections.abc import Collection, Iterable, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.results import _blocks
from cirq_hamtest.results._blocks import Tags
from cirq_hamtest.results._gate_estimate import GateEstimate
from cirq_hamtest.results._layer_matching import Errors, LearnedGate, Match, previous_moments


class LearnedNoise(cirq.NoiseModel):
    """Follows each learned gate by its errors. See `CircuitResult.noise_model`."""

    def __init__(self, errors: Errors, decay: bool, readout: bool) -> None:
        self._errors, self._has_decay = errors, decay
        known = [gate for gate in errors.gates if gate.estimate.terms]
        self._readout = _readout_errors(known) if readout else {}
        self._around: dict[Match, tuple[list[cirq.Moment], list[cirq.Moment]]] = {}

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        return self._noisy_moments(list(moments), system_qubits)

    def noisy_moment(self, moment: cirq.Moment, system_qubits: Sequence[cirq.Qid]) -> cirq.OP_TREE:
        return self._noisy_moments([moment], system_qubits)[0]

    def _noisy_moments(
        self,
        moments: list[cirq.Moment],
        qubits: Collection[cirq.Qid],
        outer: Tags = (),
        moment_tags: Tags = (),
        is_repeated: bool = False,
    ) -> list[list[cirq.Moment]]:
        """For each moment, those that replace it. The tags are of the blocks and moments around."""
        # Noise after a qubit's last measurement would make a simulator run each shot alone.
        ends = _blocks.final_measurements(moments)
        noisy: list[list[cirq.Moment]] = []
        known: dict[tuple[int, ...], list[cirq.Moment]] = {}
        previous = list(previous_moments(moments, is_repeated))
        for index, moment in enumerate(moments):
            in_use = {qubit for qubit in qubits if index < ends.get(qubit, len(moments))}
            # A long circuit repeats its moments, and the qubits in use only ever get fewer.
            key = id(moment), id(previous[index]), len(in_use)
            if key not in known:
                parts = _blocks.separated(moment)
                if len(parts) == 1:
                    known[key] = self._noisy(moment, previous[index], in_use, outer, moment_tags)
                else:
                    known[key] = _joined(self._noisy_moments(parts, in_use, outer, moment_tags))
            noisy.append(known[key])
        return noisy

    def _noisy(
        self,
        moment: cirq.Moment,
        previous: cirq.Moment,
        in_use: set[cirq.Qid],
        outer: Tags,
        moment_tags: Tags,
    ) -> list[cirq.Moment]:
        if self.is_virtual_moment(moment):
            return [moment]
        as_sent = _blocks.inheriting(moment, outer, moment_tags)
        match = self._errors.match(as_sent, in_use)
        repeating = match.repeating(previous)
        running = (gate.back_to_back if gate in repeating else gate for gate in match.running)
        match = attrs.evolve(match, running=tuple(running))
        if match not in self._around:
            self._around[match] = self._errors_around(match)
        before, after = self._around[match]
        measured = [op for op in moment if isinstance(op.gate, cirq.MeasurementGate)]
        misread = [self._readout[q] for op in measured for q in op.qubits if q in self._readout]
        if any(map(_blocks.block_of, moment)):
            free = in_use if len(moment) == 1 else set()
            inside = (self._noisy_block(op, free, outer, as_sent.tags) for op in moment)
            moment = cirq.Moment(inside, tags=moment.tags)
        return [*before, *cirq.Circuit(misread), moment, *after]

    def _noisy_block(
        self, operation: cirq.Operation, free: set[cirq.Qid], outer: Tags, moment_tags: Tags
    ) -> cirq.Operation:
        block = _blocks.block_of(operation)
        if block is None:
            return operation
        qubits, tags = free | set(block.qubits), (*outer, *operation.tags)
        body, is_repeated = _blocks.one_pass(block), _blocks.is_repeated(block)
        noisy = self._noisy_moments(body, qubits, tags, moment_tags, is_repeated)
        return _blocks.with_pass(operation, _joined(noisy))

    def _errors_around(self, match: Match) -> tuple[list[cirq.Moment], list[cirq.Moment]]:
        """The moments that go before the matched one, and those that go after it."""
        driven = {qubit for gate in match.driven for qubit in gate.qubits}
        whole = [self._error(gate.estimate, 1) for gate in match.running if gate.estimate.terms]
        halves = [self._error(gate.estimate, 0.5) for gate in match.driven if gate.estimate.terms]
        for pair, strength in match.crosstalk:
            if driven.isdisjoint(pair):
                whole.append(_zz(strength).on(*pair))
            else:
                halves.append(_zz(strength / 2).on(*pair))
        gates = [*match.running, *match.driven, *match.replaced]
        decay = [_decay(gate.estimate) for gate in gates if self._has_decay and gate.estimate.terms]
        return list(cirq.Circuit(halves)), list(cirq.Circuit(whole, halves, decay))

    def _error(self, estimate: GateEstimate, share: float) -> cirq.Operation:
        terms = share * np.array(estimate.terms)
        unitary = qubit_algebra(len(estimate.qubits)).error_unitary(terms)
        if self._has_decay and not estimate.has_fixed_frames and cirq.is_diagonal(estimate.ideal):
            # A swap's phase depends on when the gate runs. A wrong one predicts worse than none.
            return _KrausGate(_with_random_phases(unitary), "error").on(*estimate.qubits)
        return cirq.MatrixGate(unitary, name="error").on(*estimate.qubits)

    def __repr__(self) -> str:
        qubits = {qubit for gate in self._errors.gates for qubit in gate.qubits}
        return f"<learned noise model on {len(qubits)} qubits>"


class _KrausGate(cirq.Gate):
    """Unlike `cirq.KrausChannel` it can be hashed, which `cirq.final_density_matrix` needs."""

    def __init__(self, kraus: Sequence[np.ndarray], name: str) -> None:
        self._operators, self._name = tuple(kraus), name

    def _num_qubits_(self) -> int:
        return len(self._operators[0]).bit_length() - 1

    def _kraus_(self) -> tuple[np.ndarray, ...]:
        return self._operators

    def _has_kraus_(self) -> bool:
        return True

    def __repr__(self) -> str:
        return self._name


def _joined(parts: Iterable[list[cirq.Moment]]) -> list[cirq.Moment]:
    return [moment for part in parts for moment in part]


def _with_random_phases(unitary: np.ndarray) -> list[np.ndarray]:
    """Kraus operators of the unitary, averaged over Z rotations of each qubit around it.

    Only entries that change the qubits' excitations in the same way stay coherent.
    """
    bits = np.array(list(itertools.product((0, 1), repeat=len(unitary).bit_length() - 1)))
    changes = bits[:, None] - bits
    distinct = np.unique(changes.reshape(-1, bits.shape[1]), axis=0)
    return [unitary * (changes == change).all(axis=-1) for change in distinct]


def _decay(estimate: GateEstimate) -> cirq.Operation:
    return _KrausGate(estimate.decay_kraus(), "decay").on(*estimate.qubits)


def _zz(strength: float) -> cirq.Gate:
    return cirq.ZZPowGate(exponent=2 * strength / np.pi, global_shift=-0.5)


def _readout_errors(gates: Iterable[LearnedGate]) -> dict[cirq.Qid, cirq.Operation]:
    """Each qubit's, averaged over the layers."""
    found = collections.defaultdict(list)
    for gate in gates:
        for qubit, chances in zip(gate.qubits, gate.estimate.readout_errors, strict=True):
            found[qubit].append(chances)
    return {q: _readout_error(*np.mean(each, axis=0)).on(q) for q, each in found.items()}


def _readout_error(p1_given_0: float, p0_given_1: float) -> cirq.Gate:
    read_rightly = np.diag([1 - p1_given_0, 1 - p0_given_1])
    read_1_for_0 = [[0, 0], [p1_given_0, 0]]
    read_0_for_1 = [[0, p0_given_1], [0, 0]]
    kraus = np.sqrt(np.array([read_rightly, read_1_for_0, read_0_for_1])).astype(complex)
    return _KrausGate(list(kraus), "readout error")
