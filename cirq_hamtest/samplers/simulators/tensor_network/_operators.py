"""Turns operations into a few matrix product operators, which all circuits then share."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import cirq
import networkx as nx
import numpy as np
import scipy.linalg

from cirq_hamtest.gates._evolution import QSIM_MATRIX_QUBITS, EvolutionGate, terms_of
from cirq_hamtest.paulis._labels import GATES
from cirq_hamtest.paulis._norms import local_size
from cirq_hamtest.samplers._fusion import gathered, matrix_of, one_pass, repeats
from cirq_hamtest.samplers.simulators.tensor_network._compression import Truncation
from cirq_hamtest.samplers.simulators.tensor_network._matrix_products import MPO, gate_tensors

# Every circuit applies each of them, at a millisecond or more: ten seconds a circuit at the least.
MAX_FACTORS = 10_000

# The product formula's step, times the largest sum of |coefficients| on a qubit, is this times the
# cutoff's fourth root. Its error is then below that of truncation.
_STEP = 1.2
# An operator with a larger bond is not multiplied into another: states take it as it is. On
# Ising grids, squaring takes 0.1 to 0.3 s at a bond of 20, and 3 to 6 s at 40.
_FUSED_BOND = 48
# Squaring about triples a bond on a grid (40 becomes 113), so this fits a fused one's square.
_OPERATOR_BOND = 160
# Singular values of 1e-12, which is still clear of the rounding in a long product.
_SMALLEST_CUTOFF = 1e-24

# A tensor for each site that it acts on.
Gate = Mapping[int, np.ndarray]


class UnsuitableCircuitError(ValueError):
    """A matrix product state cannot simulate this circuit."""


def site_order(qubits: Iterable[cirq.Qid], body: Sequence[cirq.Operation]) -> list[cirq.Qid]:
    """Of a few orders of the qubits, the one in which the fewest couplings cross each bond."""
    graph = nx.Graph()
    graph.add_nodes_from(sorted(qubits))
    for group in _couplings(body):
        graph.add_edges_from(itertools.pairwise(group))

    def effort(order: list[cirq.Qid]) -> float:
        site = {qubit: i for i, qubit in enumerate(order)}
        crossing = np.zeros(len(order))
        for edge in graph.edges:
            first, last = sorted(map(site.__getitem__, edge))
            crossing[first:last] += 1
        return float(np.logaddexp.reduce(crossing))

    orders = [list(graph), list(nx.utils.reverse_cuthill_mckee_ordering(graph))]
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        orders.append(sorted(graph, key=lambda qubit: (qubit.col, qubit.row)))
    return min(orders, key=effort)


def _couplings(operations: Iterable[cirq.Operation]) -> Iterator[Sequence[cirq.Qid]]:
    for operation in operations:
        block = operation.untagged
        if isinstance(block, cirq.CircuitOperation):
            yield from _couplings(one_pass(block).all_operations())
        elif isinstance(block.gate, EvolutionGate):
            for codes in terms_of(block.gate).codes:
                yield [block.qubits[i] for i in np.flatnonzero(codes)]
        else:
            is_wide = len(block.qubits) > QSIM_MATRIX_QUBITS
            parts = cirq.decompose_once(block, None) if is_wide else None
            yield from [block.qubits] if parts is None else _couplings(parts)


@attrs.frozen
class MPOBuilder:
    """Multiplies operations out, as far as the bonds stay small.

    Attributes:
        sites: Each qubit's place in the chain.
        cutoff: The squared amplitude that a whole evolution may lose at each bond.
    """

    sites: Mapping[cirq.Qid, int]
    cutoff: float

    def operators(self, operations: Iterable[cirq.Operation], share: float = 1.0) -> list[MPO]:
        """Operators to apply in turn. `share` is the part of the error that they may make."""
        factors: list[MPO] = []
        for is_block, run in itertools.groupby(flattened(operations), _is_block):
            if is_block:
                factors += [factor for block in run for factor in self._block(block, share)]
                continue
            matrices = gathered((_unitary(operation), operation.qubits) for operation in run)
            gates = [gate_tensors(m, [self.sites[q] for q in on]) for m, on in matrices]
            factors += self._layers(gates)
        return self._fused(factors, share)

    def _block(self, operation: cirq.Operation, share: float) -> list[MPO]:
        block = operation.untagged
        if isinstance(block, cirq.CircuitOperation):
            once = self.operators(one_pass(block).all_operations(), share / repeats(block))
            return self._power(once, repeats(block), share)
        gate = block.gate
        assert isinstance(gate, EvolutionGate)
        terms, time = terms_of(gate).traceless(), float(gate.time)
        least = local_size(terms) * abs(time) / (_STEP * self.cutoff**0.25)
        steps = 2 ** math.ceil(math.log2(max(least, 1)))
        sites = [self.sites[qubit] for qubit in block.qubits]
        half = self._layers(_rotations(terms.as_dict(), sites, time / steps / 2), any_order=True)
        step = self._fused(half + half[::-1], share / steps)
        return self._power(step, steps, share)

    def _power(self, factors: list[MPO], exponent: int, share: float) -> list[MPO]:
        """By squaring, so that a fine product formula costs little more than a coarse one."""
        rest: list[MPO] = []
        while exponent > 1 and len(factors) == 1 and factors[0].bond <= _FUSED_BOND:
            square = factors[0].then(factors[0], self._truncation(share / (exponent // 2)))
            if square.is_capped:
                break
            if exponent % 2:
                rest += factors
            factors, exponent = [square], exponent // 2
        if len(factors) * exponent > MAX_FACTORS:
            raise UnsuitableCircuitError(
                f"The evolution takes {len(factors) * exponent:,} steps of a tensor network, past "
                f"the limit of {MAX_FACTORS:,}. Shorten it, or use QsimSampler on fewer qubits."
            )
        return factors * exponent + rest

    def _fused(self, factors: Sequence[MPO], share: float) -> list[MPO]:
        truncation = self._truncation(share / max(len(factors), 1))
        fused: list[MPO] = []
        for factor in factors:
            if fused and max(fused[-1].bond, factor.bond) <= _FUSED_BOND:
                product = fused[-1].then(factor, truncation)
                if not product.is_capped:
                    fused[-1] = product
                    continue
            fused.append(factor)
        return fused

    def _truncation(self, share: float) -> Truncation:
        # The errors of repeated steps add as amplitudes.
        return Truncation(max(self.cutoff * share**2, _SMALLEST_CUTOFF), _OPERATOR_BOND)

    def _layers(self, gates: Sequence[Gate], any_order: bool = False) -> list[MPO]:
        """Packs gates into layers, in each of which they span disjoint stretches of the chain."""
        layers: list[list[Gate]] = []
        spans: list[set[int]] = []
        earliest = [0] * len(self.sites)
        for gate in gates:
            span = set(range(min(gate), max(gate) + 1))
            place = 0 if any_order else max(earliest[site] for site in gate)
            while place < len(layers) and not spans[place].isdisjoint(span):
                place += 1
            if place == len(layers):
                layers.append([])
                spans.append(set())
            layers[place].append(gate)
            spans[place] |= span
            for site in gate:
                earliest[site] = place + 1
        return [MPO.of_gates(len(self.sites), layer) for layer in layers]


def _is_block(operation: cirq.Operation) -> bool:
    block = operation.untagged
    return isinstance(block, cirq.CircuitOperation) or isinstance(block.gate, EvolutionGate)


def flattened(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    """Repeated blocks, evolutions, and operations that are narrow or cannot be taken apart."""
    for operation in operations:
        block = operation.untagged
        if isinstance(block, cirq.CircuitOperation) and repeats(block) <= 1:
            yield from flattened(one_pass(block).all_operations() if repeats(block) else [])
        elif not block.qubits or isinstance(block.gate, cirq.IdentityGate | cirq.WaitGate):
            continue
        elif _is_block(block) or len(block.qubits) <= 2:
            yield block
        else:
            parts = cirq.decompose_once(block, None) if len(block.qubits) > 3 else None
            yield from [block] if parts is None else flattened(parts)


def _unitary(operation: cirq.Operation) -> np.ndarray:
    if len(operation.qubits) > QSIM_MATRIX_QUBITS:
        raise UnsuitableCircuitError(
            f"A {type(operation.gate).__name__} acts on {len(operation.qubits)} qubits and does "
            f"not decompose. A tensor network takes gates on at most {QSIM_MATRIX_QUBITS}, and "
            "EvolutionGates. Give it a decomposition, or use QsimSampler."
        )
    return checked_unitary(operation)


def checked_unitary(operation: cirq.Operation) -> np.ndarray:
    matrix = matrix_of(operation)
    if matrix is None or any(qubit.dimension != 2 for qubit in operation.qubits):
        raise UnsuitableCircuitError(
            f"{operation} is not a unitary on qubits, and a tensor network here holds pure states. "
            "Use QsimSampler for noise other than readout error."
        )
    return matrix


def _rotations(terms: Mapping[str, float], sites: Sequence[int], time: float) -> list[Gate]:
    """A gate for the terms on each qubit and each pair, and one for each wider term."""
    gates: list[Gate] = []
    generators: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(1, complex))
    for label, coefficient in terms.items():
        pairs = zip(sites, label, strict=True)
        paulis = {site: cirq.unitary(GATES[letter]) for site, letter in pairs if letter != "I"}
        on = tuple(sorted(paulis))
        if len(on) > 2:
            gates.append(_wide_rotation(paulis, coefficient * time))
        elif on:
            generators[on] = generators[on] + coefficient * cirq.kron(*map(paulis.__getitem__, on))
    for on, generator in generators.items():
        gates.append(gate_tensors(scipy.linalg.expm(-1j * time * generator), on))
    return sorted(gates, key=min)


def _wide_rotation(paulis: Mapping[int, np.ndarray], angle: float) -> Gate:
    """cos(angle) - i sin(angle) P, with a bond that says which of the two it is."""
    tensors = {}
    for site, pauli in paulis.items():
        tensors[site] = np.zeros((2, 2, 2, 2), complex)
        tensors[site][0, 0], tensors[site][1, 1] = np.eye(2), pauli
    first, last = min(tensors), max(tensors)
    amplitudes = np.array([[math.cos(angle), -1j * math.sin(angle)]])
    tensors[first] = np.tensordot(amplitudes, tensors[first], 1)
    tensors[last] = tensors[last].sum(axis=1, keepdims=True)
    return tensors
