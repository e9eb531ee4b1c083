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

# Each then turns a qubit by at most 0.1 rad, on a ramp of 3 ns from 200 MHz away.
RAMP_STEPS = 40
# H = -pi sum f Z + pi sum g (XX + YY), so with times in ns this coefficient is 1 MHz.
MHZ = np.pi / 1_000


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


def analog(rows, columns, seed, undone=False):
    """Transmons with f within 15 MHz and g of 4 to 7, which ramp for 3 ns from 300 MHz apart.

    Returns:
        The box, its graph, its terms, and its `Laboratory`. `undone` has each end of the pulse
        take back the phase of the idle frequencies.
    """
    (qubits, graph), rng = grid(rows, columns), np.random.default_rng([seed, 2])
    terms = {label(len(qubits), {i: "Z"}): rng.uniform(-15, 15) * MHZ for i in range(len(qubits))}
    for edge in graph.edges:
        coupling = rng.uniform(4, 7) * MHZ
        for letter in "XY":
            terms[label(len(qubits), dict.fromkeys(map(qubits.index, edge), letter))] = coupling
    idle = np.array([150 * (-1) ** (q.row + q.col) + rng.uniform(-50, 50) for q in qubits]) * MHZ
    rotations = [-3 * idle] * 2 if undone else None
    laboratory = Laboratory(terms, qubits, seed, ramp=3, idle=idle, rotations=rotations)
    return pulse_box(qubits, 57 * MHZ, min_time=7, time_step=1), graph, terms, laboratory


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
        preparation: The chance that a qubit starts in the opposite state: one for all, or for each.
        idle: Each qubit's Z coefficient before and after a pulse, from which it ramps.
        rotations: Each qubit's angle about Z before a pulse, and each one's after it.
    """

    def __init__(
        self,
        terms,
        qubits,
        seed,
        *,
        flips=(0.01, 0.01),
        ramp=0,
        jumps=(),
        wander=0,
        preparation=0,
        idle=None,
        rotations=None,
    ):
        self._preparation = np.broadcast_to(preparation, len(qubits))
        self._idle, self._rotations = idle, rotations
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
        if self._idle is not None and time:
            time = tuple(pulses)
        if self._rotations is not None and time:
            before, after = np.exp(-0.5j * np.multiply.outer(self._rotations, [1, -1]))
            turns = before[:, :, None] * turns[0], turns[1] * after[:, None]
        chances = np.maximum(self._probabilities(*self._starts(turns[0]), time, turns[1]), 0)
        outcomes = self._rng.choice(2**size, repetitions, p=chances / chances.sum())
        bits = outcomes[:, None] >> np.arange(size)[::-1] & 1
        bits ^= self._rng.random(bits.shape) < np.array(self._flips)[bits]
        records = {key: bits.astype(np.uint8)[:, None]}
        return [cirq.ResultDict(params=cirq.ParamResolver(), records=records)]

    def _acting_time(self, time):
        """Each pulse of a train has ramps of its own."""
        return time - self._ramp if time >= 2 * self._ramp else time**2 / (4 * self._ramp)

    def _starts(self, turns):
        """The states that may go in, as columns, and their chances."""
        if not self._preparation.any():
            return functools.reduce(np.multiply.outer, turns[:, :, 0]).reshape(-1, 1), np.ones(1)
        chances = functools.reduce(np.kron, [np.array([1 - p, p]) for p in self._preparation])
        return functools.reduce(np.kron, turns), chances

    def _probabilities(self, starts, chances, time, turns):
        if len(starts) > 2**8:
            return np.abs(_turned(turns, self._evolved(starts, time))) ** 2 @ chances
        if time not in self._propagators:
            is_ramped = isinstance(time, tuple)
            self._propagators[time] = self._ramped(time) if is_ramped else self._propagator(time)
        if self._jumps:
            density = self._propagators[time] @ ((starts * chances) @ starts.conj().T).ravel()
            half = _turned(turns, density.reshape(len(starts), -1))
            return _turned(turns, half.conj().T).diagonal().real
        ends = _turned(turns, np.hstack(list(self._propagators[time] @ starts)))
        return np.abs(ends) ** 2 @ np.resize(chances, ends.shape[1])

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

    def _ramped(self, pulses):
        """Integrates a straight line from the idle fields to H, a hold, and the line back."""
        size, matrix = len(self._qubits), self._matrix.toarray()
        idle = sparse_matrix({label(size, {i: "Z"}): z for i, z in enumerate(self._idle)}).toarray()
        total = np.eye(len(matrix))
        for time in pulses:
            rise = min(self._ramp, time / 2)
            levels = (np.arange(RAMP_STEPS) + 0.5) / RAMP_STEPS * rise / self._ramp
            steps = [
                scipy.linalg.expm(-1j * rise / RAMP_STEPS * (idle + level * (matrix - idle)))
                for level in levels
            ]
            hold = scipy.linalg.expm(-1j * (time - 2 * rise) * matrix)
            total = functools.reduce(np.matmul, [*steps, hold, *steps[::-1], total])
        return total[None]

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
