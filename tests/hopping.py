"""An analog lattice with real ramps, for the tests and benchmarks. It uses nothing of the fit's.

Frequencies are in MHz and times in nanoseconds. One excitation sees the matrix h with the
frequencies on its diagonal and the couplings beside it, times 2 pi / 1000.
"""

import functools
import itertools

import attrs
import cirq
import networkx as nx
import numpy as np
import scipy.linalg

import cirq_hamtest as ht
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.samplers._base import Delivery, HistogramSampler

# A Pauli's coefficient for each MHz, in H = -pi sum f Z + pi sum g (XX + YY).
PER_MHZ = np.pi / 1_000
SLICES = 24


@attrs.frozen(eq=False, slots=False)
class Lattice:
    """Linear ramps from the idle frequencies and no coupling, a hold, and the ramps back.

    Attributes:
        graph: The edges that the user knows of. `hold` may have more.
        slow_noise: The standard deviation of each frequency, from shot to shot.
        common_noise: The same, of a shift that all sites share.
        decay: The rate at which each site's <X> and <Y> decay, in 1 / ns.
    """

    graph: nx.Graph
    hold: np.ndarray
    idle: np.ndarray
    ramp: float = 3.0
    ramp_out: float = attrs.Factory(lambda self: self.ramp, takes_self=True)
    slow_noise: float = 0.1
    common_noise: float = 0.0
    readout_error: float = 0.03
    preparation_error: float = 0.005
    decay: float | np.ndarray = 0.0

    @classmethod
    def random(cls, rows, columns, seed, idle="checkerboard", couplings=(9, 11), **options):
        """Frequencies within 10 MHz. Neighbours idle about 300 MHz apart, or at random.

        Args:
            idle: "checkerboard"; "staircase", in which every edge's ramps turn the same way; or
                "random", within 300 MHz of the interaction frequency.
        """
        rng = np.random.default_rng([rows, columns, seed])
        grid = nx.grid_2d_graph(rows, columns)
        graph = nx.relabel_nodes(grid, lambda place: cirq.GridQubit(*place))
        size, steps = len(graph), np.array([sum(place) for place in sorted(grid)])
        upper = np.triu(nx.to_numpy_array(graph, sorted(graph))) * rng.uniform(
            *couplings, (size, size)
        )
        idles = {
            "checkerboard": 300 * (steps % 2 - 0.5) + rng.uniform(-30, 30, size),
            "staircase": 300 * (steps - steps.mean()) + rng.uniform(-30, 30, size),
            "random": rng.uniform(-300, 300, size),
        }
        hold = upper + upper.T + np.diag(rng.uniform(-10, 10, size))
        return cls(graph, hold, idles[idle], **options)

    def with_hopping(self, couplings):
        """With these MHz between pairs of sites, in place of what they had."""
        hold = self.hold.astype(np.result_type(self.hold, *couplings.values()))
        for (first, second), coupling in couplings.items():
            hold[first, second], hold[second, first] = coupling, np.conj(coupling)
        return attrs.evolve(self, hold=hold)

    @functools.cached_property
    def qubits(self):
        return sorted(self.graph)

    def label(self, letters, *sites):
        factors = dict(zip(sites, letters, strict=True))
        return "".join(factors.get(site, "I") for site in range(len(self.hold)))

    def terms_of(self, matrix):
        terms = {self.label("Z", site): -f * PER_MHZ for site, f in enumerate(matrix.diagonal())}
        for pair in np.argwhere(np.triu(matrix, 1)).tolist():
            coupling = matrix[tuple(pair)] * PER_MHZ
            terms[self.label("XX", *pair)] = terms[self.label("YY", *pair)] = coupling.real
            if coupling.imag:
                terms[self.label("XY", *pair)] = coupling.imag
                terms[self.label("YX", *pair)] = -coupling.imag
        return {label: float(np.real(value)) for label, value in terms.items()}

    @functools.cached_property
    def terms(self):
        return self.terms_of(self.hold)

    def box(self, evolve=None, **promises):
        """By default its operations say nothing of H, and only a `Laboratory` can run them."""
        sums = 2 * np.abs(self.hold).sum(axis=1) - np.abs(self.hold.diagonal())
        stated = {"local_bound": 1.05 * sums.max() * PER_MHZ, "time_step": 1}
        if self.ramp:
            stated["min_time"] = self.ramp + self.ramp_out + 1
        waiting = lambda time: cirq.wait(*self.qubits, nanos=time)  # noqa: E731
        return ht.CircuitBox(self.qubits, evolve or waiting, **{**stated, **promises})

    def ramp_slices(self, duration):
        """The matrix at the middle of each slice of a ramp in, with the slice's duration."""
        shares = (np.arange(SLICES if duration else 0) + 0.5) / SLICES
        return [((1 - s) * np.diag(self.idle) + s * self.hold, duration / SLICES) for s in shares]

    def gate_box(self, **promises):
        """Of gates that any simulator runs. They have no noise."""

        def gates(slices):
            return [ht.EvolutionGate(self.terms_of(h), t).on(*self.qubits) for h, t in slices]

        up, down = gates(self.ramp_slices(self.ramp)), gates(self.ramp_slices(self.ramp_out))[::-1]
        lost = self.ramp + self.ramp_out
        return self.box(lambda time: [up, gates([(self.hold, time - lost)]), down], **promises)

    @functools.cached_property
    def _ramps(self):
        before = after = np.eye(len(self.hold))
        for matrix, duration in self.ramp_slices(self.ramp):
            before = _evolution(matrix, duration) @ before
        for matrix, duration in self.ramp_slices(self.ramp_out):
            after = after @ _evolution(matrix, duration)
        return before, after

    @functools.cached_property
    def _noisy_holds(self):
        """The eigenvectors under each of 32 draws of the slow noise, in opposite pairs."""
        size = len(self.hold)
        draws = self.slow_noise * np.random.default_rng(0).normal(
            size=(16 * bool(self.slow_noise) or 1, size)
        )
        shifts = np.r_[draws, -draws] * 2 * PER_MHZ - 1j * np.asarray(self.decay)
        every = [np.linalg.eig(2 * PER_MHZ * self.hold + np.diag(shift)) for shift in shifts]
        return [(energies, states, np.linalg.inv(states)) for energies, states in every]

    @functools.cached_property
    def _two_excitations(self):
        """The energies of one and of two, and <a| lowering_j |b> between their eigenstates."""
        size, matrix = len(self.hold), 2 * PER_MHZ * self.hold
        pairs = list(itertools.combinations(range(size), 2))
        number = np.full((size, size), -1)
        for index, (first, second) in enumerate(pairs):
            number[first, second] = number[second, first] = index
        both = np.zeros((len(pairs), len(pairs)), matrix.dtype)
        for index, pair in enumerate(pairs):
            for moving, staying in pair, pair[::-1]:
                free = np.delete(np.arange(size), staying)
                both[number[free, staying], index] += matrix[free, moving]
        one, singles = np.linalg.eigh(matrix)
        two, doubles = scipy.linalg.eigh(both, driver="evd", overwrite_a=True)
        doubles = np.r_[doubles, np.zeros((1, len(two)))]
        return one, two, np.array([singles.conj().T @ doubles[own] for own in number])

    def _collisions(self, duration):
        """What the excitations that preparation error leaves elsewhere do to the source's.

        That is exact to first order in the error, and exponentiated for the higher ones.
        """
        one, two, lowering = self._two_excitations
        phases = np.subtract.outer(one, two).ravel() * duration
        flat = lowering.reshape(len(one), -1)
        adjoint = flat.T if np.isrealobj(flat) else flat.conj().T
        traced = (flat * np.cos(phases)) @ adjoint + 1j * ((flat * np.sin(phases)) @ adjoint)
        change = _evolution(self.hold, -duration) @ traced - (len(one) - 1) * np.eye(len(one))
        return scipy.linalg.expm(self.preparation_error * change)

    @functools.cache  # noqa: B019
    def signal(self, time):
        """<X_j> + i <Y_j> for the source s in |+>, before readout error."""
        (before, after), duration = self._ramps, time - self.ramp - self.ramp_out
        holds = [v * np.exp(-1j * e * duration) @ inverse for e, v, inverse in self._noisy_holds]
        held = np.mean(holds, axis=0) * np.exp(-2 * (PER_MHZ * self.common_noise * duration) ** 2)
        if self.preparation_error:
            held = held @ self._collisions(duration)
        return (1 - 2 * self.preparation_error) * after @ held @ before

    def errors(self, result):
        """Of each term of a result, in MHz."""
        true = np.array([self.terms.get(label, 0) for label in result.labels])
        return np.abs(result.coefficients - true) / PER_MHZ

    def is_covered(self, result):
        return bool(np.all(self.errors(result) * PER_MHZ <= result.error_bars))


def _evolution(matrix, duration):
    return scipy.linalg.expm(-2j * PER_MHZ * duration * matrix)


class Laboratory(HistogramSampler):
    """Runs `Lattice.box()`. It draws each qubit's number of 1s, and not whole shots.

    Those numbers have the covariance that whole shots would give them.
    """

    def __init__(self, lattice, seed=None):
        super().__init__(seed)
        self._lattice = lattice
        self._sites = {qubit: site for site, qubit in enumerate(lattice.qubits)}

    def deliver(self, requests):
        for index, request in enumerate(requests):
            means, shared = self._moments(request.circuit)
            rng, shots = self._generator(request), request.shots
            contrast = 1 - 2 * self._lattice.readout_error
            means, shared = contrast * means, contrast * shared
            own = np.sqrt(np.maximum(1 - means**2 - shared**2, 0))
            noise = (own * rng.normal(size=len(own)) + shared * rng.normal()) / np.sqrt(shots)
            ones = np.clip(np.rint(shots * (1 - means - noise) / 2), 0, shots).astype(int)
            steps = np.unique(np.r_[0, ones, shots])
            bits = (steps[:-1, None] < ones).astype(np.uint8)
            yield Delivery(index, Counts.of(bits, np.diff(steps)), "Laboratory")

    def _moments(self, circuit):
        """Each qubit's mean outcome, and c where two qubits have the covariance c_j c_k."""
        size, time, source = len(self._sites), None, None
        axes = np.zeros(size, complex)
        for operation in circuit[:-1].all_operations():
            if operation.gate is None:
                time = operation.tags[0].time
            elif time is None:
                source, start = self._sites[operation.qubits[0]], _made(operation.gate)
            else:
                axes[self._sites[operation.qubits[0]]] = _read(operation.gate)
        if source is None:
            return np.full(size, 1 - 2 * self._lattice.preparation_error), np.zeros(size)
        along = start * axes * self._lattice.signal(time)[:, source]
        return along.real, along.imag


@functools.cache
def _made(gate):
    """<X> + i <Y> of the state that the gate makes of |0>."""
    zero, one = cirq.unitary(gate)[:, 0]
    return 2 * np.conj(zero) * one


@functools.cache
def _read(gate):
    """After the gate, Z has the mean Re(this (<X> + i <Y>))."""
    unitary = cirq.unitary(gate)
    return (unitary.conj().T @ np.diag([1, -1]) @ unitary)[0, 1]
