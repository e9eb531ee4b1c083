"""Content ids for jobs, which stay the same from one process to the next."""

import hashlib
import json
import re
from typing import Any

import cirq
import numpy as np

from cirq_hamtest._checks import significant
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, matrix_of

_DIGESTS = Cache(2**26, len)


def job_id(place: str, circuit: str) -> str:
    """Names a job by its place and its circuit's id. Not by shots: a raised limit adds to those."""
    return _digest(place, circuit)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def circuit_id(circuit: cirq.AbstractCircuit) -> str:
    return _digest(*(sorted(map(_operation, moment)) for moment in circuit))


def _operation(operation: cirq.Operation) -> str:
    block = operation.untagged
    if isinstance(block, cirq.CircuitOperation) and not (block.qubit_map or block.param_resolver):
        content = _digest(circuit_id(block.circuit), int(block.repetitions))
    else:
        content = _DIGESTS.get(block.gate or block, lambda: _gate(block))
    return f"{content} {operation.qubits!r}"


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
    return _digest(re.sub(r" at 0x[0-9a-f]+", "", repr(gate)))
