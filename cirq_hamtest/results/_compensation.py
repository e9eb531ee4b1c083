"""Cancels learned errors in a circuit, by one-qubit gates."""

from collections.abc import Collection, Hashable, Iterable

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.results import _blocks
from cirq_hamtest.results._blocks import Tags
from cirq_hamtest.results._gate_estimate import Flag
from cirq_hamtest.results._layer_matching import Errors, LearnedGate, previous_moments
from cirq_hamtest.results._local_correction import Correction, best_correction
from cirq_hamtest.results._merging import Corrections


def compensated(
    errors: Errors,
    circuit: cirq.AbstractCircuit,
    context: cirq.TransformerContext | None,
    z_only: bool,
) -> cirq.Circuit:
    """See `CircuitResult.compensate`."""
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise TypeError(
            f"circuit is a {type(circuit).__name__}, not a cirq.Circuit. Wrap it in cirq.Circuit."
        )
    context = context or cirq.TransformerContext()
    context.logger.register_initial(circuit, "compensate")
    compensator = _Compensator(errors, frozenset(context.tags_to_ignore), z_only)
    moments = compensator.corrected(circuit, circuit.all_qubits())
    corrected = cirq.Circuit.from_moments(*moments, tags=circuit.tags)
    context.logger.register_final(corrected, "compensate")
    compensator.warn()
    return corrected


@attrs.define
class _Compensator:
    errors: Errors
    ignored: frozenset[Hashable]
    z_only: bool
    _known: dict[LearnedGate, Correction] = attrs.field(init=False, factory=dict)
    # The names of gates that stay as they are, in the order in which they were met.
    _unknown: dict[str, None] = attrs.field(init=False, factory=dict)
    _unreliable: dict[str, None] = attrs.field(init=False, factory=dict)

    def corrected(
        self,
        original: Iterable[cirq.Moment],
        qubits: Collection[cirq.Qid],
        outer: Tags = (),
        moment_tags: Tags = (),
        is_repeated: bool = False,
    ) -> list[cirq.Moment]:
        """`qubits` may be given gates. The tags are of the blocks and moments around these."""
        moments = []
        for moment in original:
            is_ignored = _blocks.has_any(moment.tags, self.ignored)
            moments += [moment] if is_ignored else _blocks.separated(moment, self.ignored)
        # A gate after a qubit's last measurement would only stop that from being terminal.
        ends = _blocks.final_measurements(moments)
        corrections = Corrections(moments, self.ignored)
        previous = list(previous_moments(moments, is_repeated))
        for index, moment in enumerate(moments):
            if _blocks.has_any(moment.tags, self.ignored):
                continue
            in_use = {qubit for qubit in qubits if index < ends.get(qubit, len(moments))}
            as_sent = _blocks.inheriting(moment, outer, moment_tags)
            self._correct_moment(corrections, index, as_sent, previous[index], in_use)
            if any(map(_blocks.block_of, moment)):
                # A block that runs alone may correct the qubits that wait for it.
                free = in_use if len(moment) == 1 else set()
                inside = (self._corrected_block(op, free, outer, as_sent.tags) for op in moment)
                moments[index] = cirq.Moment(inside, tags=moment.tags)
        return corrections.merged()

    def _corrected_block(
        self, operation: cirq.Operation, free: set[cirq.Qid], outer: Tags, moment_tags: Tags
    ) -> cirq.Operation:
        block = _blocks.block_of(operation)
        if block is None or _blocks.has_any(operation.tags, self.ignored):
            return operation
        body, tags = _blocks.one_pass(block), (*outer, *operation.tags)
        qubits = free | set(block.qubits)
        moments = self.corrected(body, qubits, tags, moment_tags, _blocks.is_repeated(block))
        return operation if moments == body else _blocks.with_pass(operation, moments)

    def _correct_moment(
        self,
        corrections: Corrections,
        index: int,
        moment: cirq.Moment,
        previous: cirq.Moment,
        in_use: set[cirq.Qid],
    ) -> None:
        match = self.errors.match(moment, in_use)
        ignored = {q for op in moment if _blocks.has_any(op.tags, self.ignored) for q in op.qubits}
        joined = {qubit for op in moment if _blocks.joins_qubits(op) for qubit in op.qubits}
        if joined and joined <= ignored:
            # The whole layer is to stay as it is, with the qubits that wait for it.
            return
        for operation in match.unknown:
            if ignored.isdisjoint(operation.qubits):
                self._unknown[str(operation.untagged)] = None
        repeating = match.repeating(previous)
        # A correction that takes a pulse parts the two layers.
        if any(gate.estimate.terms and self._correction(gate).has_pulses for gate in repeating):
            repeating = ()
        for gate in [*match.running, *match.driven]:
            if not ignored.isdisjoint(gate.qubits):
                continue
            if not gate.estimate.terms or gate.estimate.flag == Flag.FADED:
                self._unreliable[f"{gate.estimate.name} ({gate.estimate.flag})"] = None
                continue
            correction = self._correction(gate.back_to_back if gate in repeating else gate)
            is_driven = gate in match.driven
            sides = zip(gate.qubits, correction.before, correction.after, strict=True)
            for qubit, before, after in sides:
                if is_driven:
                    before = after = _square_root(after)
                corrections.surround(index, qubit, before, after, keep=not is_driven)

    def _correction(self, gate: LearnedGate) -> Correction:
        if gate not in self._known:
            self._known[gate] = best_correction(gate.estimate, gate.undetermined, self.z_only)
        return self._known[gate]

    def warn(self) -> None:
        if self._unknown:
            _checks.warn(
                f"No learned layer has {_checks.listing(list(self._unknown))}, so their errors "
                "are not cancelled. Run CircuitLearner on this circuit."
            )
        if self._unreliable:
            _checks.warn(
                f"Too little was learned of {_checks.listing(list(self._unreliable))}, so their "
                "errors are not cancelled. Move the circuit to other qubits."
            )


def _square_root(rotation: np.ndarray) -> np.ndarray:
    """Half the angle, for a 2 x 2 unitary of determinant 1."""
    return (rotation + np.eye(2)) / np.sqrt(2 + rotation.trace().real)
