"""Density matrices of small groups of transmons, with all groups of one shape in one array."""

import functools
import itertools

import numpy as np
import scipy.linalg

from tests.transmons._device import pauli_sum, planted_on
from tests.transmons._jumps import KET, JumpChannel

# Up to this many states, one product with a superoperator is quicker than U rho U* and decay.
FEW_STATES = 9
# These bound the memory of long circuits, and of runs in which every pulse has a new angle.
STEPS_AT_ONCE = 128
CHANNELS_KEPT = 128
# The grid for slow noise, in standard deviations: how far it reaches, and how far its aliases lie
# beyond the fastest oscillation. Each leaves an error of about 1e-4 or less.
GRID_RADIUS = 4.5
ALIAS_MARGIN = 4.5


def stacked_kron(left, right):
    product = left[:, :, None, :, None] * right[:, None, :, None, :]
    return product.reshape(len(left), left.shape[1] * right.shape[1], -1)


def evolution(terms, width):
    return scipy.linalg.expm(-1j * pauli_sum(terms, width))


@functools.lru_cache(maxsize=4096)
def lindblad_decay(levels, relaxation, dephasing):
    """One site's superoperator, for its rates times the duration."""
    one = np.eye(levels)
    lower = np.diag(np.sqrt(np.arange(1, levels)), 1)
    generator = np.zeros((levels**2, levels**2))
    for rate, jump in (relaxation, lower), (2 * dephasing, lower.T @ lower):
        loss = jump.T @ jump / 2
        generator += rate * (np.kron(jump, jump) - np.kron(loss, one) - np.kron(one, loss))
    return scipy.linalg.expm(generator)


class Groups:
    """Groups whose sites have the same numbers of levels. Arrays are by group first."""

    def __init__(self, members, levels, qubits, errors, faults):
        self.sites, self.levels = np.array(members), levels
        self.qubits, self.errors, self.faults = qubits, errors, faults
        self.states = np.array(list(itertools.product(*map(range, levels))))
        self.size = len(self.states)
        self.bits = np.array(list(itertools.product((0, 1), repeat=len(levels))))
        self._channels = {}

        self.noise = np.sqrt(2) / self._sizes("t2_star_ns")
        excited = self._sizes("preparation_error")[:, None]
        start = np.where(self.states == 0, 1 - excited, excited * (self.states == 1)).prod(axis=2)
        self._start = (start[:, :, None] * np.eye(self.size, dtype=complex)).reshape(len(start), -1)
        misread_0, misread_1 = self._sizes("misread_0"), self._sizes("misread_1")
        reads_1 = np.where(self.states, 1 - misread_1[:, None], misread_0[:, None])[:, :, None]
        self._readout = np.where(self.bits, reads_1, 1 - reads_1).prod(axis=3)

    def _sizes(self, name):
        return np.array([[self.faults.size(name, self.qubits[s]) for s in g] for g in self.sites])

    def both_excited(self, pairs):
        """For each pair, group and state, whether the pair is in |11>."""
        marks = np.zeros((len(pairs), len(self.sites), self.size))
        for number, pair in enumerate(pairs):
            groups, places = np.nonzero(np.isin(self.sites, pair))
            if len(groups):
                marks[number, groups[0]] = (self.states[:, places] == 1).all(axis=1)
        return marks

    def noise_grid(self, ns, shots):
        """Slow noise at the nodes of a grid, with weights; or None, if a ket a shot is quicker.

        An outcome's chance oscillates with a site's detuning no faster than the circuit's
        duration times its top level, so an even grid finer than that averages it at any depth.
        """
        axes = []
        for noise, levels in zip(self.noise.max(axis=0), self.levels, strict=True):
            spacing = 2 * np.pi / (noise * ns * (levels - 1) + ALIAS_MARGIN)
            reach = int(GRID_RADIUS / spacing) if noise else 0
            axes.append(spacing * np.arange(-reach, reach + 1))
        kets_per_node = 2 if self.size <= FEW_STATES else self.size  # In time, as measured.
        most = np.inf if shots is None else shots / kets_per_node
        # Cutting the corners off the grid leaves over a tenth of it, for four sites.
        if np.prod([float(len(axis)) for axis in axes]) < 10 * most:
            nodes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
            nodes = nodes[(nodes**2).sum(axis=1) <= GRID_RADIUS**2]
            if len(nodes) <= most:
                weights = np.exp(-(nodes**2).sum(axis=1) / 2)
                return self.noise[:, None] * nodes, weights / weights.sum()
        return None

    def chances_by_shot(self, steps, phases, shots, rng):
        """As `chances`, where each shot draws its own detunings, preparation and decay."""
        count, width = self.sites.shape
        energies = (self.noise[:, None] * rng.normal(size=(count, shots, width))) @ self.states.T
        slow = {ns: np.exp(-1j * ns * energies).astype(KET) for ns in {step.ns for step in steps}}
        bounds = self._start[:, None, :: self.size + 1].real.cumsum(axis=2)[:, :, :-1]
        starts = (rng.random((count, shots, 1)) >= bounds).sum(axis=2)
        kets = np.eye(self.size, dtype=KET)[starts]
        if len(self._channels) > CHANNELS_KEPT:
            self._channels.clear()
        for step, factor in zip(steps, np.exp(-1j * phases).astype(KET)[:, :, None], strict=True):
            key = step.action, step.ns, JumpChannel
            if key not in self._channels:
                unitaries = self._unitaries(step.action)
                self._channels[key] = JumpChannel(unitaries, self._decays(step.ns), rng)
            kets *= factor
            kets = self._channels[key](kets)
            if step.ns:
                kets *= slow[step.ns]
        populations = abs(kets) ** 2
        return populations / populations.sum(axis=2, keepdims=True) @ self._readout

    def chances(self, steps, phases, detunings):
        """The chances of the bits as read, by group and detuning.

        `phases` holds, by step, group and state, the phase that comes before the step's action.
        """
        count, nodes = len(self.sites), 1 if detunings is None else detunings.shape[1]
        rho = np.repeat(self._start[:, None], nodes, axis=1)
        if detunings is not None:
            energies = detunings @ self.states.T
            slow = {ns: self._factors(energies * ns) for ns in {step.ns for step in steps}}
        if len(self._channels) > CHANNELS_KEPT:
            self._channels.clear()
        for first in range(0, len(steps), STEPS_AT_ONCE):
            part = slice(first, first + STEPS_AT_ONCE)
            factors = self._factors(phases[part])[:, :, None]
            for step, factor in zip(steps[part], factors, strict=True):
                key = step.action, step.ns
                channel = self._channels.get(key)
                if channel is None:
                    channel = self._channels[key] = self._channel(*key)
                rho *= factor
                rho = channel(rho)
                if detunings is not None and step.ns:
                    rho *= slow[step.ns]
        populations = rho.reshape(count, nodes, -1)[:, :, :: self.size + 1].real
        return populations.clip(0) @ self._readout

    def _factors(self, phases):
        kets = np.exp(-1j * phases)
        return (kets[..., :, None] * kets.conj()[..., None, :]).reshape(*kets.shape[:-1], -1)

    def _unitaries(self, action):
        kind, content = action
        if kind == "pulses":
            return self._pulses(dict(content))
        build = self._layer if kind == "layer" else self._idle_terms
        return np.array([build(group.tolist(), content) for group in self.sites])

    def _decays(self, ns):
        """For each place in a group, the superoperators of its site in every group."""
        relaxation, dephasing = ns / self._sizes("t1_ns"), ns / self._sizes("t_phi_ns")
        return [
            np.array([lindblad_decay(levels, *rates) for rates in zip(*both, strict=True)], complex)
            for levels, *both in zip(self.levels, relaxation.T, dephasing.T, strict=True)
        ]

    def _channel(self, action, ns):
        """A function that takes flat density matrices through the action and then through decay."""
        if action == ("pulses", ()) and not ns:
            return lambda rho: rho
        unitary, decays = self._unitaries(action), self._decays(ns)
        count, width = self.sites.shape
        adjoint = unitary.conj().swapaxes(1, 2)
        by_half = [
            functools.reduce(stacked_kron, half, np.ones((count, 1, 1)))[:, None]
            for half in (decays[: width // 2], decays[width // 2 :])
        ]
        # Decay wants each site's row and column side by side.
        entries = np.arange(self.size**2).reshape(self.levels * 2)
        by_site = entries.transpose(np.arange(2 * width).reshape(2, -1).T.ravel()).ravel()
        back = np.argsort(by_site)

        def apply(rho):
            square = rho.reshape(count, -1, self.size, self.size)
            turned = (unitary[:, None] @ square @ adjoint[:, None]).reshape(rho.shape)
            halves = turned.take(by_site, axis=2).reshape(*rho.shape[:2], by_half[0].shape[2], -1)
            decayed = by_half[0] @ halves @ by_half[1].swapaxes(2, 3)
            return decayed.reshape(rho.shape).take(back, axis=2)

        if self.size > FEW_STATES:
            return apply
        superoperator = apply(np.tile(np.eye(self.size**2, dtype=complex), (count, 1, 1)))
        return lambda rho: rho @ superoperator

    def _pulses(self, angles):
        """Rabi's formula for pulses about X. They leave level 2 alone."""
        asked = np.array([[angles.get(site, 0) for site in group] for group in self.sites.tolist()])
        detuning = self._sizes("pulse_detuning")
        rate = np.hypot(1, detuning)
        half_angle = asked * (1 + self._sizes("overrotation")) * rate / 2
        cosine, sine = np.cos(half_angle), -1j * np.sin(half_angle) / rate
        matrices = np.tile(np.eye(3, dtype=complex), (*asked.shape, 1, 1))
        matrices[..., 0, 0] = cosine + sine * detuning
        matrices[..., 1, 1] = cosine - sine * detuning
        matrices[..., 0, 1] = matrices[..., 1, 0] = sine
        factors = [matrices[:, place, :top, :top] for place, top in enumerate(self.levels)]
        return functools.reduce(stacked_kron, factors)

    def _on(self, places, matrix, basis=None):
        """A matrix on some states of some sites, those of qubits unless told, in the group."""
        basis = basis or list(itertools.product((0, 1), repeat=len(places)))
        strides = [int(np.prod(self.levels[place + 1 :])) for place in places]
        offsets = np.array(basis) @ strides
        whole = np.eye(self.size, dtype=complex)
        for origin in np.flatnonzero(~self.states[:, places].any(axis=1)):
            whole[np.ix_(origin + offsets, origin + offsets)] = matrix
        return whole

    def _idle_terms(self, group, gates):
        busy = {site for sites, _ in gates for site in sites}
        unitary = np.eye(self.size, dtype=complex)
        for place, site in enumerate(group):
            if site not in busy:
                terms = planted_on(self.errors, (self.qubits[site],))
                unitary = self._on([place], evolution(terms, 1)) @ unitary
        return unitary

    def _layer(self, group, gates):
        """The layer as it is at time 0."""
        places = {self.qubits[site]: place for place, site in enumerate(group)}
        unitary = np.eye(self.size, dtype=complex)
        gated = []
        for sites, matrix in gates:
            if sites[0] in group:
                pair = tuple(self.qubits[site] for site in sites)
                gated.append(set(pair))
                ideal = np.frombuffer(matrix, complex).reshape(4, 4)
                unitary = self._gate(pair, [places[qubit] for qubit in pair], ideal) @ unitary
        for pair in dict.fromkeys([*self.faults.exchange, *self.faults.stray_zz]):
            if set(pair) <= set(places) and set(pair) not in gated:
                coupling = pauli_sum({"ZZ": self.faults.stray_zz.get(pair, 0)}, 2)
                phase = self.faults.size("exchange_phase", pair)
                coupling[2, 1] = self.faults.exchange.get(pair, 0) * np.exp(1j * phase)
                coupling[1, 2] = coupling[2, 1].conjugate()
                stray = scipy.linalg.expm(-1j * coupling)
                unitary = self._on([places[qubit] for qubit in pair], stray) @ unitary
        return unitary

    def _gate(self, pair, places, ideal):
        unitary = self._on(places, ideal)
        chance = self.faults.size("leakage", pair)
        if chance:
            leaker = sorted(pair)[self.faults.size("leaking_qubit", pair)]
            leaked = tuple(2 * (qubit == leaker) for qubit in pair)
            gained = np.angle(ideal[3, 3]) - self.faults.size("leakage_phase", pair)
            stay, leak = np.sqrt(1 - chance), -1j * np.sqrt(chance)
            mixing = np.array([[stay, leak], [leak, stay]]) @ np.diag([1, np.exp(1j * gained)])
            unitary = self._on(places, mixing, [(1, 1), leaked]) @ unitary
        return self._on(places, evolution(planted_on(self.errors, pair), 2)) @ unitary
