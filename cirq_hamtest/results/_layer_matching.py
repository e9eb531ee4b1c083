"""Finds which learned errors belong to a moment of a circuit."""

import functools
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.results._blocks import block_of, is_idle, joins_qubits
from cirq_hamtest.results._gate_estimate import DIAGONAL_TERMS, GateEstimate

Pair = tuple[cirq.Qid, cirq.Qid]

# Matrices that agree to so many decimals are one gate.
_DECIMALS = 8
# Each row of a unitary on two qubits has an entry of 0.5 or more. No usual gate has this one.
_CLEAR_ENTRY = 0.4321


def gate_key(operation: cirq.Operation) -> Hashable | None:
    """The same for every spelling of a gate and order of its qubits. None if it is no known gate.

    It holds the matrix, since gates that differ may compare equal, as cirq-ionq's `MSGate`s do.
    """
    qubits = tuple(sorted(operation.qubits))
    if is_idle(operation):
        # Waits of all lengths have one matrix.
        return qubits, getattr(operation.gate, "duration", None)
    if operation.gate is None or [qubit.dimension for qubit in qubits] not in ([2], [2, 2]):
        return None
    matrix = cirq.unitary(operation, None)
    if matrix is None:
        return None
    if qubits != operation.qubits:
        matrix = matrix.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2)
    entries = matrix.astype(complex).ravel()
    reference = entries[np.argmax(np.abs(entries) > _CLEAR_ENTRY)]
    # Adding 0 turns -0 into 0.
    return qubits, ((entries * abs(reference) / reference).round(_DECIMALS) + 0).tobytes()


def defining(operations: Iterable[cirq.Operation]) -> list[cirq.Operation]:
    """What sets one layer apart from another: its two-qubit gates, and the waits that time it."""
    plain = (operation for operation in operations if block_of(operation) is None)
    return [op for op in plain if joins_qubits(op) or isinstance(op.gate, cirq.WaitGate)]


def layer_key(operations: Iterable[cirq.Operation]) -> frozenset[Hashable]:
    return frozenset(map(gate_key, defining(operations)))


def layer_tags(moment: cirq.Moment) -> tuple[str, ...]:
    """The tags of the moment and of its `defining` operations, as text that can be stored."""
    texts = [repr(tag) for tag in moment.tags]
    for operation in defining(moment):
        qubits = ", ".join(map(str, sorted(operation.qubits)))
        texts += [f"{tag!r} on {qubits}" for tag in operation.tags]
    return tuple(sorted({re.sub(r" at 0x[0-9a-f]+", "", text) for text in texts}))


@attrs.frozen(eq=False, slots=False)
class LearnedGate:
    """An estimate, which can key a dict quickly.

    Attributes:
        undetermined: The labels, on its own qubits, of terms that the counts did not fix.
    """

    estimate: GateEstimate
    undetermined: frozenset[str] = frozenset()

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return self.estimate.qubits

    @functools.cached_property
    def key(self) -> Hashable:
        return gate_key(self.estimate.operation)

    @functools.cached_property
    def back_to_back(self) -> "LearnedGate":
        """As it is straight after itself. Only changes beyond their error bars count."""
        changes = self.estimate.back_to_back
        if changes is None:
            return self
        labels, terms = DIAGONAL_TERMS[len(self.qubits)], dict(self.estimate.labelled_terms)
        for label, change, bar in zip(labels, changes.values, changes.error_bars, strict=True):
            if abs(change) > bar:
                terms[label] += change
        return LearnedGate(attrs.evolve(self.estimate, terms=terms.values()), self.undetermined)


@attrs.frozen(kw_only=True)
class Match:
    """What is known of one moment's errors.

    Attributes:
        running: The gates, waits and idle qubits that do here what they did when they were learned.
        driven: Qubits that were learned idle, and have a one-qubit gate here. Their error builds
            up while it runs, so half counts as before it and half as after.
        replaced: Qubits that were learned with another one-qubit gate. Only their decay holds.
        crosstalk: ZZ between the qubits of `running` and `driven`.
        unknown: The gates on several qubits that no layer has.
    """

    running: tuple[LearnedGate, ...] = ()
    driven: tuple[LearnedGate, ...] = ()
    replaced: tuple[LearnedGate, ...] = ()
    crosstalk: tuple[tuple[Pair, float], ...] = ()
    unknown: tuple[cirq.Operation, ...] = attrs.field(default=(), eq=False)

    def repeating(self, previous: cirq.Moment) -> tuple[LearnedGate, ...]:
        """Those of `running` that ran in the previous moment too, as a flux tail needs."""
        pairs = [gate for gate in self.running if len(gate.qubits) == 2]
        again = tuple(gate for gate in pairs if _runs(gate, previous))
        return self.running if pairs and len(again) == len(pairs) else again


def previous_moments(moments: Sequence[cirq.Moment], is_repeated: bool) -> Iterator[cirq.Moment]:
    """For each moment, the last one before it that took time. Z rotations take none.

    The moments of a repeated block follow its last ones in every pass but the first.
    """
    timed = (moment for moment in reversed(moments) if is_repeated and _takes_time(moment))
    previous = next(timed, cirq.Moment())
    for moment in moments:
        yield previous
        if _takes_time(moment):
            previous = moment


def _takes_time(moment: cirq.Moment) -> bool:
    return not all(isinstance(op.gate, cirq.ZPowGate | cirq.GlobalPhaseGate) for op in moment)


class LayerErrors:
    """One layer. Its gates have their errors in any moment, and its idle qubits when all run.

    Args:
        undetermined: Labels of terms with no value. Their letters follow `qubits`.
    """

    def __init__(
        self,
        estimates: Sequence[GateEstimate],
        crosstalk: Mapping[Pair, float],
        qubits: Sequence[cirq.Qid] = (),
        undetermined: Collection[str] = (),
    ) -> None:
        self.gates = [LearnedGate(e, _own_labels(e, qubits, undetermined)) for e in estimates]
        self.crosstalk = crosstalk
        self.key = layer_key(estimate.operation for estimate in estimates)

    def match(self, moment: cirq.Moment, qubits: Collection[cirq.Qid]) -> Match:
        """`qubits` are those that are in use, whether or not this moment acts on them."""
        running = [gate for gate in self.gates if _runs(gate, moment)]
        driven, replaced = [], []
        has_pairs = any(len(gate.qubits) == 2 for gate in running)
        if has_pairs and self.key <= {gate.key for gate in running}:
            for gate in [gate for gate in self.gates if gate not in running]:
                (qubit,) = gate.qubits
                operation = moment.operation_at(qubit)
                if qubit not in qubits or not _is_idle_or_driven(operation):
                    continue
                if not is_idle(gate.estimate.operation):
                    replaced.append(gate)
                elif operation is None or is_idle(operation):
                    running.append(gate)
                else:
                    driven.append(gate)
        return Match(
            running=tuple(running),
            driven=tuple(driven),
            replaced=tuple(replaced),
            crosstalk=self.crosstalk_among([*running, *driven]),
        )

    def crosstalk_among(self, gates: Iterable[LearnedGate]) -> tuple[tuple[Pair, float], ...]:
        qubits = {qubit for gate in gates for qubit in gate.qubits}
        return tuple(item for item in self.crosstalk.items() if qubits.issuperset(item[0]))


class CircuitErrors:
    """The layers of a circuit, each with its `layer_tags`. They apply where two-qubit gates run."""

    def __init__(self, layers: Sequence[LayerErrors], tags: Sequence[Collection[str]]) -> None:
        self._layers = dict(zip(layers, map(frozenset, tags), strict=True))
        self.gates = [gate for layer in layers for gate in layer.gates]

    def match(self, moment: cirq.Moment, qubits: Collection[cirq.Qid]) -> Match:
        """In a moment that is no learned layer, each gate has its errors from the most alike."""
        waiting = [operation for operation in defining(moment) if joins_qubits(operation)]
        if not waiting:
            return Match()
        key, tags = layer_key(moment), frozenset(layer_tags(moment))
        ranked = sorted(
            self._layers, key=lambda each: (len(each.key ^ key), len(self._layers[each] ^ tags))
        )
        if ranked[0].key == key:
            return ranked[0].match(moment, qubits)
        running: list[LearnedGate] = []
        crosstalk: list[tuple[Pair, float]] = []
        unmatched = {gate_key(operation): operation for operation in waiting}
        for layer in ranked:
            found = [gate for gate in layer.gates if gate.key in unmatched]
            for gate in found:
                del unmatched[gate.key]
            running += found
            crosstalk += layer.crosstalk_among(found)
        return Match(
            running=tuple(running), crosstalk=tuple(crosstalk), unknown=tuple(unmatched.values())
        )


Errors = LayerErrors | CircuitErrors


def _runs(gate: LearnedGate, moment: cirq.Moment) -> bool:
    operation = moment.operation_at(gate.qubits[0])
    return operation is not None and gate_key(operation) == gate.key


def _is_idle_or_driven(operation: cirq.Operation | None) -> bool:
    """Not measured, reset, in a block or in a gate with another qubit."""
    if operation is None or isinstance(operation.gate, cirq.IdentityGate):
        return True
    if len(operation.qubits) > 1 or operation.without_classical_controls().gate is None:
        return False
    return not (cirq.is_measurement(operation) or isinstance(operation.gate, cirq.ResetChannel))


def _own_labels(
    estimate: GateEstimate, qubits: Sequence[cirq.Qid], labels: Collection[str]
) -> frozenset[str]:
    """Those of the layer's labels that lie within the gate, cut down to its qubits."""
    if not labels:
        return frozenset()
    places = [qubits.index(qubit) for qubit in estimate.qubits]
    own = {label: "".join(label[place] for place in places) for label in labels}
    return frozenset(cut for label, cut in own.items() if _weight(cut) == _weight(label))


def _weight(label: str) -> int:
    return len(label) - label.count("I")
