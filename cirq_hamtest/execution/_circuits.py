"""Pieces of circuits that several protocols share."""

import functools
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.paulis._labels import GATES, LETTERS

KEY = "m"

Layers = Sequence[cirq.Moment | cirq.Operation]

# Takes |0> to the +1 eigenstate of each Pauli, and back; keyed by the codes for X and Y.
_FROM_Z: dict[int, cirq.Gate] = {1: cirq.Y**0.5, 3: cirq.X**-0.5}
_TO_Z: dict[int, cirq.Gate] = {1: cirq.Y**-0.5, 3: cirq.X**0.5}
_FROM_Z_MINUS: dict[int, cirq.Gate] = {1: cirq.Y**-0.5, 2: cirq.X, 3: cirq.X**0.5}


def ancillas(
    name: str, count: int, taken: Iterable[cirq.Qid], given: Sequence[cirq.Qid] | None = None
) -> tuple[cirq.Qid, ...]:
    """The first of those that the user gave, or else new qubits that are none of `taken`."""
    used = set(taken)
    if given is not None:
        shared = sorted(used.intersection(given))
        if shared:
            raise ValueError(
                f"ancilla_qubits holds {_checks.listing(shared)}, which the box acts on. Name "
                "qubits outside the box."
            )
        if len(given) < count:
            raise ValueError(
                f"ancilla_qubits names {len(given)} qubits, and this protocol needs {count}. "
                "Name more."
            )
        return tuple(given[:count])
    while used.intersection(cirq.NamedQubit.range(count, prefix=name)):
        name = f"_{name}"
    return tuple(cirq.NamedQubit.range(count, prefix=name))


def assemble(*parts: cirq.Moment | cirq.Operation, measure: Sequence[cirq.Qid]) -> cirq.Circuit:
    """One moment for each part that is not empty, and then the measurement."""
    moments = (part if isinstance(part, cirq.Moment) else cirq.Moment(part) for part in parts)
    return cirq.Circuit.from_moments(*filter(None, moments), _measurement(*measure))


# A run's thousands of circuits measure the same few registers.
@functools.lru_cache(maxsize=32, typed=True)
def _measurement(*qubits: cirq.Qid) -> cirq.Moment:
    return cirq.Moment(cirq.MeasurementGate(len(qubits), KEY).on(*qubits))


def pauli_layer(codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.Moment:
    pairs = zip(codes, qubits, strict=True)
    return cirq.Moment(GATES[LETTERS[code]](qubit) for code, qubit in pairs if code)


def eigenstate_layer(
    axes: np.ndarray, minus: np.ndarray, qubits: Sequence[cirq.Qid]
) -> cirq.Moment:
    """Prepares on each qubit an eigenstate of the Pauli with that code."""
    operations = map(_preparation, axes.tolist(), minus.tolist(), qubits)
    return cirq.Moment.from_ops(*filter(None, operations))


def readout_layer(axes: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.Moment:
    """Makes a 0 on each qubit mean +1 for the Pauli with that code."""
    return cirq.Moment.from_ops(*filter(None, map(_rotation_to_z, axes.tolist(), qubits)))


# Making an operation takes 20 times as long as finding it. These hold all those of 1,000 qubits.
@functools.lru_cache(maxsize=6_000, typed=True)
def _preparation(axis: int, is_minus: int, qubit: cirq.Qid) -> cirq.Operation | None:
    gates = _FROM_Z_MINUS if is_minus else _FROM_Z
    return gates[axis](qubit) if axis in gates else None


@functools.lru_cache(maxsize=4_000, typed=True)
def _rotation_to_z(axis: int, qubit: cirq.Qid) -> cirq.Operation | None:
    return _TO_Z[axis](qubit) if axis in _TO_Z else None


def quench_circuits(
    settings: Settings, evolution: cirq.Operation, qubits: Sequence[cirq.Qid]
) -> list[cirq.Circuit]:
    """For each row: its product state, the evolution, and its product measurement."""
    circuits, evolving = [], cirq.Moment(evolution)
    for inputs, minus, axes in zip(settings.inputs, settings.minus, settings.axes, strict=True):
        prepare, read = eigenstate_layer(inputs, minus, qubits), readout_layer(axes, qubits)
        circuits.append(assemble(prepare, evolving, read, measure=qubits))
    return circuits


class BellPairs:
    """A partner for each qubit. Between `prepare` and `undo`, X^x Z^z reads as the bits (x, z)."""

    def __init__(self, qubits: Sequence[cirq.Qid], given: Sequence[cirq.Qid] | None) -> None:
        partners = ancillas("partner", len(qubits), qubits, given)
        self.register = (*qubits, *partners)
        self.prepare = (
            cirq.Moment(cirq.H.on_each(partners)),
            cirq.Moment(map(cirq.CNOT, partners, qubits)),
        )
        self.undo = self.prepare[::-1]

    def around(
        self, *block: cirq.Moment | cirq.Operation, then: Iterable[cirq.Moment] = ()
    ) -> cirq.Circuit:
        """Bell sampling of the block, with more gates before the measurement if `then` has any."""
        return assemble(*self.prepare, *block, *self.undo, *then, measure=self.register)
