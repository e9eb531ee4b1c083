"""Cirq's own gates with symbols, as terms of a Hamiltonian or as simpler gates."""

import itertools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_hamtest.gates._evolution import EvolutionGate, hermitian_terms
from cirq_hamtest.gates._site_terms import HermitianTerm

# Entries of a gate's generator below this are rounding errors.
_ROUNDING = 1e-12


def symbols_in(value: cirq.Operation | cirq.AbstractCircuit) -> frozenset[str]:
    """Some gates, such as `cirq.PhasedFSimGate`, show theirs only when they are decomposed."""
    if isinstance(value, cirq.AbstractCircuit):
        return frozenset().union(*map(symbols_in, value.all_operations()))
    names = frozenset(cirq.parameter_names(value))
    if isinstance(value.untagged, cirq.CircuitOperation):
        block = value.untagged
        return names | (symbols_in(block.circuit) - set(map(str, block.param_resolver.param_dict)))
    if names or not cirq.is_parameterized(value):
        return names
    return frozenset().union(*map(symbols_in, cirq.decompose_once(value, [])))


def generator(gate: cirq.Gate | None) -> tuple[HermitianTerm, ...] | None:
    """The H for which the gate is exp(-iH), up to a phase. None if that is not known."""
    if isinstance(gate, cirq.EigenGate):
        return (_of_a_power(gate),)
    if not isinstance(gate, cirq.ControlledGate):
        return None
    target = gate.sub_gate
    if isinstance(target, EvolutionGate):
        phase = target.hamiltonian.get("I" * cirq.num_qubits(target), 0.0)
        every = [*hermitian_terms(target), HermitianTerm("I", ({},), phase)]
        terms = [term._replace(coefficient=term.coefficient * target.time) for term in every]
    elif isinstance(target, cirq.EigenGate):
        terms = [_of_a_power(target)]
    else:
        return None
    return tuple(_controlled(term, gate) for term in terms if term.coefficient != 0)


def _of_a_power(gate: cirq.EigenGate) -> HermitianTerm:
    """G ** e is exp(i pi e sum_k s_k P_k), for the shifts s and projectors P of its eigenspaces."""
    shape, parts = cirq.qid_shape(gate), gate._eigen_components()
    matrix = -np.pi * np.sum([(shift + gate.global_shift) * own for shift, own in parts], axis=0)
    products = []
    for row, column in np.argwhere(np.abs(matrix) > _ROUNDING):
        units = _units(shape, np.unravel_index(row, shape), np.unravel_index(column, shape))
        products.append(dict(enumerate([matrix[row, column] * units[0], *units[1:]])))
    return HermitianTerm(matrix.round(12).tobytes().hex(), tuple(products), gate.exponent)


def _controlled(term: HermitianTerm, gate: cirq.ControlledGate) -> HermitianTerm:
    shape, states = gate.control_qid_shape, list(gate.control_values.expand())
    products = []
    for levels, product in itertools.product(states, term.products):
        shifted = {len(shape) + site: matrix for site, matrix in product.items()}
        products.append(dict(enumerate(_units(shape, levels, levels))) | shifted)
    return HermitianTerm(f"{term.name} if {states}", tuple(products), term.coefficient)


def _units(shape: Sequence[int], ket: Sequence[Any], bra: Sequence[Any]) -> list[np.ndarray]:
    """The factors of |ket><bra|."""
    levels = zip(shape, ket, bra, strict=True)
    return [np.outer(np.eye(size)[row], np.eye(size)[column]) for size, row, column in levels]


def parts(operation: cirq.Operation) -> list[cirq.Operation]:
    found = cirq.decompose_once(operation, None)
    if found is None or any(set(part.qubits) - set(operation.qubits) for part in found):
        raise ValueError(
            f"The symbols of {operation} cannot be fitted, as it does not decompose into Cirq's "
            "powers of gates. Write it as an EvolutionGate, or give it _decompose_."
        )
    return list(found)
