"""A sparse state, evolved through a block with a running bound on its error."""

import math
from collections.abc import Sequence

import cirq
import numpy as np
import stim

from cirq_hamtest.gates._evolution import EvolutionGate, terms_of
from cirq_hamtest.paulis._norms import energy_range
from cirq_hamtest.paulis._packed import PackedOperator, SparseState
from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import MAX_FUSED_QUBITS, fuse, one_pass, repeats

# At 32 bytes a term, 128 MB, and a few times that while they are sorted.
MAX_TERMS = 4_000_000
# Products are sorted to be merged, and sorting this many takes half a minute.
MAX_PRODUCTS = 100_000_000
# Each operation costs a product and a sort, in every circuit.
MAX_FACTORS = 100_000
# Products formed at once: 64 MB.
_CHUNK_PRODUCTS = 2_000_000

EXPANSIONS = Cache(2**28, lambda operator: 32 * len(operator))


class UnsupportedCircuitError(ValueError):
    """The expansion sampler cannot run this circuit."""


def block_matrix(block: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid]) -> np.ndarray:
    matrix = fuse(block, qubits)
    if matrix is None:
        raise UnsupportedCircuitError(
            "ExpansionSampler needs a unitary block, and this one has noise or an operation with "
            "no matrix. Use QsimSampler."
        )
    return matrix


def factors_of(block: Sequence[cirq.Operation]) -> list[cirq.Operation]:
    """Splits a wide block into evolutions and operations that are narrow enough for a matrix."""
    factors: list[cirq.Operation] = []
    for operation in block:
        inner = operation.untagged
        if isinstance(inner, cirq.CircuitOperation) and (len(operation.qubits) > MAX_FUSED_QUBITS):
            once = factors_of(list(one_pass(inner).all_operations()))
            factors += once * min(repeats(inner), MAX_FACTORS + 1)
        elif isinstance(operation.gate, cirq.IdentityGate | cirq.WaitGate):
            continue
        elif len(operation.qubits) <= MAX_FUSED_QUBITS or isinstance(operation.gate, EvolutionGate):
            factors.append(operation)
        else:
            factors += factors_of(_parts(operation))
        if len(factors) > MAX_FACTORS:
            raise UnsupportedCircuitError(
                f"The block has more than {MAX_FACTORS:,} operations on over {MAX_FUSED_QUBITS} "
                "qubits, past the limit of ExpansionSampler. Use fewer qubits or a shorter block."
            )
    return factors


def _parts(operation: cirq.Operation) -> list[cirq.Operation]:
    parts = cirq.decompose_once(operation, None)
    if parts is None:
        raise UnsupportedCircuitError(
            f"ExpansionSampler cannot expand {operation.gate} on {len(operation.qubits)} "
            f"qubits. Use EvolutionGate, or gates on at most {MAX_FUSED_QUBITS} qubits."
        )
    return parts


def evolve(
    state: SparseState,
    block: Sequence[cirq.Operation],
    frame: stim.Tableau,
    position: dict[cirq.Qid, int],
    atol: float,
) -> tuple[SparseState, float]:
    """Applies frame * block * frame^-1. Also returns a bound, below `atol`, on the error."""
    qubits = sorted({qubit for operation in block for qubit in operation.qubits})
    if len(qubits) <= MAX_FUSED_QUBITS:
        operator = _expansion(block, qubits).conjugated(frame, [position[q] for q in qubits])
        return _product(state, operator), 0.0
    factors, error = factors_of(block), 0.0
    for done, factor in enumerate(factors):
        budget = (atol - error) / (len(factors) - done)
        places = [position[qubit] for qubit in factor.qubits]
        gate = factor.gate
        if isinstance(gate, EvolutionGate) and len(places) > MAX_FUSED_QUBITS:
            terms, time = terms_of(gate).traceless(), float(gate.time)
            generator = PackedOperator.from_terms(terms).conjugated(frame, places)
            angle = abs(time) * max(np.abs(energy_range(terms)))
            state, added = _taylor(state, generator, time, angle, budget)
        else:
            operator = _expansion([factor], factor.qubits).conjugated(frame, places)
            state, added = _product(state, operator).pruned(budget)
        error += added
    return state, error


def _expansion(block: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid]) -> PackedOperator:
    key = tuple(block), tuple(qubits)
    return EXPANSIONS.get(key, lambda: PackedOperator.from_matrix(block_matrix(block, qubits)))


def _taylor(
    state: SparseState, generator: PackedOperator, time: float, angle: float, budget: float
) -> tuple[SparseState, float]:
    """Sums the series of exp(-i H time), where `angle` bounds the norm of H time.

    Each order is kept whole, but only its large amplitudes feed the next. What is left out of
    order k would have added at most its norm times angle e^angle / (k + 1) to the later orders.
    """
    if angle > math.pi:
        raise UnsupportedCircuitError(
            f"The evolution is too long for a series: |H| t is up to {angle:.3g}, and the limit on "
            f"more than {MAX_FUSED_QUBITS} qubits is pi. Use QsimSampler."
        )
    total, term, error, order = state, state, 0.0, 0
    while angle:
        order += 1
        growth = angle * math.exp(angle) / order
        allowed = (budget - error) / growth
        is_last = np.linalg.norm(term.amplitudes) <= allowed
        # An order takes most of the error that is left, since the later ones are far smaller.
        term, dropped = term.pruned(allowed if is_last else 0.7 * allowed)
        error += dropped * growth
        if not len(term):
            break
        term = _product(term, generator, -1j * time / order)
        total = _bounded(total + term)
    return total, error


def _product(state: SparseState, operator: PackedOperator, factor: complex = 1) -> SparseState:
    if len(state) * len(operator) > MAX_PRODUCTS:
        raise _too_large(f"{len(state) * len(operator):,} products in one step", MAX_PRODUCTS)
    rows = max(1, _CHUNK_PRODUCTS // len(operator))
    total = state[:rows].times(operator, factor)
    for start in range(rows, len(state), rows):
        total = _bounded(total + state[start : start + rows].times(operator, factor))
    return total


def _bounded(state: SparseState) -> SparseState:
    if len(state) > MAX_TERMS:
        raise _too_large(f"{len(state):,} terms or more", MAX_TERMS)
    return state


def _too_large(need: str, limit: int) -> UnsupportedCircuitError:
    return UnsupportedCircuitError(
        f"The Pauli series needs {need}, past the limit of {limit:,}. Shorten the evolution (in a "
        "test, by a smaller epsilon), or give ExpansionSampler a larger atol."
    )
