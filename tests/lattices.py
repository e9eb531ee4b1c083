"""Disordered lattices, and their exact evolution, for the tests and benchmarks.

Nothing here uses the package's own algebra.
"""

import functools

import cirq
import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.special

import cirq_hamtest as ht
from tests import truth


def label(size, factors):
    """The label with these letters on these sites."""
    return "".join(factors.get(site, "I") for site in range(size))


def grid(rows, columns):
    """The qubits and their graph."""
    qubits = cirq.GridQubit.rect(rows, columns)
    graph = nx.relabel_nodes(nx.grid_2d_graph(rows, columns), lambda at: cirq.GridQubit(*at))
    return qubits, graph


def disordered(kind, qubits, graph, rng):
    """Couplings of 0.8 to 1.2. "ising" has X fields of 2 to 3, and "xy" Z fields of -1 to 1."""
    size, terms = len(qubits), {}
    for site in range(size):
        letter, low, high = ("X", 2, 3) if kind == "ising" else ("Z", -1, 1)
        terms[label(size, {site: letter})] = rng.uniform(low, high)
    for edge in graph.edges:
        coupling = rng.uniform(0.8, 1.2)
        for letter in "Z" if kind == "ising" else "XY":
            terms[label(size, dict.fromkeys(map(qubits.index, edge), letter))] = coupling
    return terms


def local_size(terms):
    size = len(next(iter(terms)))
    return max(sum(abs(c) for x, c in terms.items() if x[site] != "I") for site in range(size))


def sparse_matrix(terms):
    def product(letters):
        factors = (scipy.sparse.csr_array(truth.PAULIS[letter]) for letter in letters)
        return functools.reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), factors)

    return sum(c * product(x) for x, c in terms.items()).astype(complex)


class Pulse(cirq.Gate):
    """It has a length and nothing else, so only a `Laboratory` can run it."""

    def __init__(self, size, time):
        self.size, self.time = size, time

    def _num_qubits_(self):
        return self.size

    def __repr__(self):
        return f"Pulse({self.size}, {self.time!r})"


def pulse_box(qubits, local_bound, **options):
    def evolve(time):
        return Pulse(len(qubits), time).on(*qubits)

    return ht.CircuitBox(qubits, evolve, local_bound=local_bound, **options)


class Laboratory(cirq.Sampler):
    """Runs `Pulse`s exactly, with the faults of a real device.

    Args:
        flips: The chances that a 0 and a 1 are misread.
        ramp: The pulse rises and falls linearly for this long.
        jumps: Lindblad operators that act on every qubit.
        wander: Each qubit's Z coefficient is off by plus or minus this, anew in each shot.
    """

    def __init__(self, terms, qubits, seed, *, flips=(0.01, 0.01), ramp=0, jumps=(), wander=0):
        self._terms, self._qubits, self._rng = terms, list(qubits), np.random.default_rng(seed)
        self._flips, self._ramp, self._jumps, self._wander = flips, ramp, jumps, wander
        self._matrix, self._propagators = sparse_matrix(terms), {}
        self.times, self.shots = set(), 0

    def run_sweep(self, program, params, repetitions=1):
        size = len(self._qubits)
        turns, stage, pulses = np.tile(np.eye(2, dtype=complex), (2, size, 1, 1)), 0, []
        for operation in program.all_operations():
            if isinstance(operation.untagged, cirq.CircuitOperation):
                gates = [op.gate for op in operation.untagged.circuit.all_operations()]
                pulses.append(sum(gate.time for gate in gates if isinstance(gate, Pulse)))
                stage = 1
            elif cirq.is_measurement(operation):
                key = cirq.measurement_key_name(operation)
                assert list(operation.qubits) == self._qubits
            else:
                site = stage, self._qubits.index(operation.qubits[0])
                turns[site] = _unitary(operation.gate) @ turns[site]
        self.times.update(pulses or [0.0])
        self.shots += repetitions
        time = sum(map(self._acting_time, pulses))
        start = functools.reduce(np.multiply.outer, turns[0, :, :, 0]).ravel()
        chances = np.maximum(self._probabilities(start, time, turns[1]), 0)
        outcomes = self._rng.choice(2**size, repetitions, p=chances / chances.sum())
        bits = outcomes[:, None] >> np.arange(size)[::-1] & 1
        bits ^= self._rng.random(bits.shape) < np.array(self._flips)[bits]
        records = {key: bits.astype(np.uint8)[:, None]}
        return [cirq.ResultDict(params=cirq.ParamResolver(), records=records)]

    def _acting_time(self, time):
        """Each pulse of a train has ramps of its own."""
        return time - self._ramp if time >= 2 * self._ramp else time**2 / (4 * self._ramp)

    def _probabilities(self, start, time, turns):
        if len(start) > 2**8:
            state = self._evolved(start, time)
            return np.abs(_turned(turns, state[:, None])[:, 0]) ** 2
        if time not in self._propagators:
            self._propagators[time] = self._propagator(time)
        if self._jumps:
            density = self._propagators[time] @ np.outer(start, start.conj()).ravel()
            half = _turned(turns, density.reshape(len(start), -1))
            return _turned(turns, half.conj().T).diagonal().real
        return np.mean(np.abs(_turned(turns, (self._propagators[time] @ start).T)) ** 2, axis=1)

    def _evolved(self, state, time):
        """By Chebyshev's series, which is a few times faster than `expm_multiply`."""
        norm = sum(map(abs, self._terms.values()))
        orders = np.arange(int(norm * time) + 60)
        weights = np.where(orders, 2, 1) * (-1j) ** orders * scipy.special.jv(orders, norm * time)
        total, earlier, latest = weights[0] * state, state, self._matrix @ state / norm
        for weight in weights[1 : np.flatnonzero(np.abs(weights) > 1e-7)[-1] + 1]:
            total += weight * latest
            earlier, latest = latest, self._matrix @ (2 / norm * latest) - earlier
        return total

    def _propagator(self, time):
        size, matrix = len(self._qubits), self._matrix.toarray()
        one = np.eye(len(matrix))
        if self._jumps:
            generator = -1j * (np.kron(matrix, one) - np.kron(one, matrix.T))
            for site in range(size):
                for jump in self._jumps:
                    full = cirq.kron(np.eye(2**site), jump, np.eye(2 ** (size - site - 1)))
                    loss = full.conj().T @ full / 2
                    generator += (
                        np.kron(full, full.conj()) - np.kron(loss, one) - np.kron(one, loss.T)
                    )
            return scipy.linalg.expm(time * generator)
        signs = 1 - 2 * (np.arange(2**size)[:, None] >> np.arange(size) & 1)
        shifts = self._wander * signs @ signs.T if self._wander else np.zeros((1, len(one)))
        return np.array([scipy.linalg.expm(-1j * time * (matrix + np.diag(s))) for s in shifts])


@functools.cache
def _unitary(gate):
    return cirq.unitary(gate)


def _turned(turns, columns):
    shape = columns.shape
    for site, turn in enumerate(turns):
        columns = turn @ columns.reshape(2**site, 2, -1)
    return columns.reshape(shape)
