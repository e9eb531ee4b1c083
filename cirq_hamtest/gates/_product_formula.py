"""The second-order product formula, with a proved step count."""

import cmath
import functools
import itertools
import math
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_hamtest.paulis._terms import Terms

# Each is several gates, so a simulator that unrolls these holds millions of operations.
MAX_ROTATIONS = 1_000_000

_TO_Z: dict[str, cirq.Gate] = {"X": cirq.H, "Y": cirq.X**0.5}
_FROM_Z: dict[str, cirq.Gate] = {"X": cirq.H, "Y": cirq.X**-0.5}


def product_formula(
    terms: Terms, time: float, atol: float, qubits: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    """Gates whose product is within `atol` of exp(-i H time) in operator norm.

    Raises:
        ValueError: That takes more than a million Pauli rotations.
    """
    traceless = terms.traceless()
    error = _error_constant(traceless) * abs(time) ** 3
    steps = max(1, math.ceil(math.sqrt(error / atol)))
    if 2 * steps * len(traceless.labels) > MAX_ROTATIONS:
        raise ValueError(
            f"Evolving for time {time:g} to within atol={atol:g} takes {steps:,} steps of "
            f"{len(traceless.labels):,} terms, past the limit of {MAX_ROTATIONS:,} rotations. "
            "Raise atol, shorten the time, or sample with ExpansionSampler."
        )
    if error:
        half = [_rotation(label, c * time / steps / 2, qubits) for label, c in traceless]
        rotations = (half + half[::-1]) * steps
    else:
        rotations = [_rotation(label, c * time, qubits) for label, c in traceless]
    operations = list(itertools.chain.from_iterable(rotations))
    if terms.offset:
        # A one-qubit matrix, because not every simulator takes a gate on no qubits.
        phase = cmath.exp(-1j * terms.offset * time)
        operations.append(cirq.MatrixGate(phase * np.eye(2)).on(qubits[0]))
    return operations


def _rotation(label: str, angle: float, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """exp(-i angle P): turn each factor into Z, gather the parity, rotate it, and undo."""
    factors = [
        (qubit, letter) for qubit, letter in zip(qubits, label, strict=True) if letter != "I"
    ]
    ladder = [cirq.CNOT(a, b) for (a, _), (b, _) in itertools.pairwise(factors)]
    return [
        *(_TO_Z[letter](qubit) for qubit, letter in factors if letter != "Z"),
        *ladder,
        cirq.rz(2 * angle)(factors[-1][0]),
        *ladder[::-1],
        *(_FROM_Z[letter](qubit) for qubit, letter in factors if letter != "Z"),
    ]


@functools.lru_cache(maxsize=16)
def _error_constant(terms: Terms) -> float:
    """C such that one step of length t errs by at most C t^3.

    With R the sum of the terms after A, each A adds |[R, [R, A]]| / 12 + |[A, [A, R]]| / 24.
    Only anticommuting Paulis contribute, and what anticommutes with a product of two Paulis
    anticommutes with one of them.
    """
    codes, sizes = terms.codes, np.abs(terms.coefficients)
    x, z = (codes & 1).astype(np.float32), (codes >> 1).astype(np.float32)

    def clashes(term: int) -> np.ndarray:
        return (x @ z[term] + z @ x[term]) % 2 * sizes

    clashing = np.array([clashes(term).sum() for term in range(len(sizes))])
    total = 0.0
    for term, size in enumerate(sizes):
        later = clashes(term)[term + 1 :]
        outer = np.minimum(clashing[term + 1 :] + later.sum(), sizes[term + 1 :].sum())
        total += size * (later @ outer) / 3 + size**2 * later.sum() / 6
    return float(total)
