"""Content ids for jobs, which stay the same from one process to the next."""

import hashlib
import json
import re
from collections.abc import Hashable, Iterable
from typing import Any

import cirq
import numpy as np

from cirq_hamtest._checks import significant
from cirq_hamtest.gates._query import Composite
from cirq_hamtest.samplers._base import users_tags
from cirq_hamtest.samplers._cache import Cache, uncompared
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of

_DIGESTS = Cache(2**26, len)


def job_id(place: str, circuit: str) -> str:
    """Names a job by its place and its circuit's id. Not by shots: a raised limit adds to those."""
    return _digest(place, circuit)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def circuit_id(circuit: cirq.AbstractCircuit, with_tags: bool = True) -> str:
    """Journals of version 1 leave out the tags. Without any, both ids are the same."""
    known: dict[int, list[str]] = {}
    for moment in circuit:
        if id(moment) not in known:
            known[id(moment)] = sorted(_operation(operation, with_tags) for operation in moment)
            if with_tags and moment.tags:
                known[id(moment)].append(_tags(moment.tags))
    parts: list[Any] = [known[id(moment)] for moment in circuit]
    if with_tags and circuit.tags:
        parts.append(_tags(circuit.tags))
    return _digest(*parts)


def _operation(operation: cirq.Operation, with_tags: bool = False) -> str:
    block = operation.untagged
    if isinstance(block, cirq.CircuitOperation) and not (block.qubit_map or block.param_resolver):
        content = _digest(circuit_id(block.circuit, with_tags), int(block.repetitions))
    else:
        key = block.gate or block, uncompared([[block]])
        content = _DIGESTS.get(key, lambda: _gate(block))
        if with_tags:
            content += _tags_inside(block)
    if with_tags and users_tags(operation):
        content += _tags(users_tags(operation))
    return f"{content} {operation.qubits!r}"


def _tags_inside(operation: cirq.Operation) -> str:
    """A gate may be known by its matrix alone, which hides the tags of the queries in it."""
    if isinstance(operation, cirq.CircuitOperation):
        inside = operation.circuit
    elif isinstance(operation.gate, Composite):
        parts = (cirq.Moment(part) for part, _ in operation.gate.parts())
        inside = cirq.FrozenCircuit.from_moments(*parts)
    else:
        return ""
    return circuit_id(inside) if _has_tags(inside) else ""


def _has_tags(circuit: cirq.AbstractCircuit) -> bool:
    if circuit.tags or any(moment.tags for moment in circuit):
        return True
    operations = circuit.all_operations()
    return any(users_tags(op) or _tags_inside(op.untagged) for op in operations)


def _tags(tags: Iterable[Hashable]) -> str:
    return _digest(*sorted(map(_tag, tags)))


def _tag(tag: Hashable) -> str:
    try:
        return cirq.to_json(tag, indent=None)
    except (TypeError, ValueError):
        return _without_addresses(tag)


def _without_addresses(value: object) -> str:
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def _gate(operation: cirq.Operation) -> str:
    """Users' gates may have no JSON form, so each way of describing one falls back on the next."""
    gate = operation.gate or operation
    if hasattr(gate, "_json_dict_") and not isinstance(gate, cirq.MatrixGate):
        try:
            text = cirq.to_json(gate, indent=None)
            return _digest(json.loads(text, parse_float=lambda x: significant(float(x), 10)))
        except (TypeError, ValueError):
            pass
    matrix = matrix_of(operation) if len(operation.qubits) <= MAX_FUSED_QUBITS else None
    if matrix is not None:
        entries = np.rint(np.asarray(matrix, complex).ravel().view(float) * 1e10).astype("<i8")
        return hashlib.sha256(entries.tobytes()).hexdigest()[:32]
    parts = cirq.decompose_once(operation, None)
    if parts is not None:
        return _digest(*map(_operation, parts))
    return _digest(_without_addresses(gate))
