"""The sampler, and the truth that a learner should find in it."""

import functools
import math

import cirq
import networkx
import numpy as np
import scipy.linalg

from tests.transmons._device import RADIANS_PER_NS_PER_MHZ, Faults, pauli_terms, planted_on
from tests.transmons._groups import Groups, evolution
from tests.transmons._steps import AXIS, TURN, VIRTUAL_TURN, Player

# Four transmons of three levels.
MOST_STATES = 81
# A gap shorter than this is rounding in the sum of durations.
NO_GAP_NS = 1e-6


class Layout:
    """The groups that some layers and the stray couplings make, and the faults of their gates."""

    def __init__(self, layers, player, errors):
        faults, qubits = player.faults, player.qubits
        gated = [{tuple(sorted(sites)) for sites, _ in layer} for layer in layers]
        pairs = sorted(set().union(*gated))
        named = [tuple(sorted(qubits[site] for site in pair)) for pair in pairs]
        self.row_of_layer = {layer: row for row, layer in enumerate(layers)}
        self.has_gate = np.array([[pair in held for pair in pairs] for held in gated], bool)
        self.turning = RADIANS_PER_NS_PER_MHZ * faults.sizes("frequency_mhz", qubits)
        self.drift = RADIANS_PER_NS_PER_MHZ * faults.sizes("frequency_drift_khz", qubits) / 1e3
        self.conditional_drift = faults.sizes("conditional_drift", named)
        self.conditional_tail = faults.sizes("conditional_tail", named)
        self.tails = np.zeros((len(pairs), len(qubits)))
        for row, pair in enumerate(pairs):
            self.tails[row, pair] = faults.sizes("flux_tail", [qubits[site] for site in pair])

        leakers = {
            pair[faults.size("leaking_qubit", pair)]
            for pair in named
            if faults.size("leakage", pair)
        }
        graph = networkx.empty_graph(len(qubits))
        graph.add_edges_from(pairs)
        for pair in [*faults.exchange, *faults.stray_zz]:
            graph.add_edge(*map(player.site, pair))
        shapes = {}
        for group in map(sorted, networkx.connected_components(graph)):
            levels = tuple(3 if qubits[site] in leakers else 2 for site in group)
            if math.prod(levels) > MOST_STATES:
                joined = [qubits[site] for site in group]
                raise ValueError(f"Gates and couplings join too many qubits: {joined}.")
            shapes.setdefault(levels, []).append(group)
        self.groups = [Groups(shapes[levels], levels, qubits, errors, faults) for levels in shapes]
        self.both_excited = [groups.both_excited(pairs) for groups in self.groups]


class TransmonLab(cirq.Sampler):
    """Transmons, each simulated in the frame that its own pulses follow.

    In that frame a pulse keeps its axis and every Z gate turns the state. A layer is turned about
    Z by the phase that each frame has gained, from the qubit's frequency and from virtual Z gates.

    Args:
        errors: Maps a pair to Pauli terms, as {"ZI": 0.01}: exp(-iH) follows each of its gates.
            Maps a qubit to terms, as {"X": 0.01}, that end each layer in which it has no
            two-qubit gate. Those keep to the qubit's own frame, as its pulses do.
        faults: All else that is wrong.
        seed: Of the shots.
    """

    def __init__(self, errors=None, faults=None, seed=None):
        self.errors = {
            where if isinstance(where, tuple) else (where,): dict(terms)
            for where, terms in (errors or {}).items()
        }
        for where, terms in self.errors.items():
            if any(len(label) != len(where) for label in terms):
                raise ValueError(f"The terms {terms} need one letter for each of {where}.")
        self.faults = faults or Faults()
        self.circuits_run = self.shots_run = 0
        self._drift_over_shots = 0.0
        self._rng = np.random.default_rng(seed)
        self._player = Player(self.faults, any(len(where) == 1 for where in self.errors))
        for pair in [*self.faults.exchange, *self.faults.stray_zz]:
            for qubit in pair:
                self._player.site(qubit)
        self._layouts = {}

    def run_sweep(self, program, params, repetitions=1):
        return [self._run(program, resolver, repetitions) for resolver in cirq.to_resolvers(params)]

    def run_batch(self, programs, params_list=None, repetitions=1):
        params_list, repetitions = self._normalize_batch_args(programs, params_list, repetitions)
        return list(map(self.run_sweep, programs, params_list, repetitions))

    async def run_batch_async(self, programs, params_list=None, repetitions=1):
        return self.run_batch(programs, params_list, repetitions)

    def probabilities(self, circuit, qubits):
        """The chance of each string of bits of a few qubits, were the circuit to run next."""
        wanted = [self._player.site(qubit) for qubit in qubits]
        tables, order = [], []
        for groups, chances in self._chances(self._player.steps(circuit), self._drifted(0), None):
            for sites, table in zip(groups.sites.tolist(), chances[:, 0], strict=True):
                others = tuple(place for place, site in enumerate(sites) if site not in wanted)
                tables.append(table.reshape((2,) * len(sites)).sum(axis=others))
                order += [site for site in sites if site in wanted]
        joint = functools.reduce(np.multiply.outer, tables)
        return joint.transpose([order.index(site) for site in wanted]).ravel()

    def truth(self, layer, cycle_ns=None):
        """What is wrong with a moment, as dicts whose keys are tuples of qubits in its order.

        "terms": H of each isolated gate at time 0 and of each other qubit, at the mean drift of
            the shots so far.
        "back_to_back": what a gate's terms gain straight after another gate.
        "swap_step": the phase that <10|U|01> gains from one gate to the next, in [-pi, pi], when
            the layer recurs every `cycle_ns`, or back to back.
        "leakage": the chance for each gate.
        "exchange", "exchange_step", "stray_zz": the couplings between gates.
        """
        faults = self.faults
        pairs = [op.qubits for op in layer if len(op.qubits) == 2]
        busy = {qubit for pair in pairs for qubit in pair}
        known = {qubit for op in layer for qubit in op.qubits}
        known |= {where[0] for where in self.errors if len(where) == 1}
        singles = [(qubit,) for qubit in sorted(known - busy)]
        terms = {where: self._mean_terms(where, tail=False) for where in pairs + singles}

        def gain_from_tail(pair):
            tailed, alone = self._mean_terms(pair, tail=True), terms[pair]
            gains = {label: tailed.get(label, 0) - alone.get(label, 0) for label in tailed | alone}
            return {label: gain for label, gain in gains.items() if gain}

        def phase_step(pair):
            first, second = RADIANS_PER_NS_PER_MHZ * faults.sizes("frequency_mhz", pair)
            return math.remainder((first - second) * (cycle_ns or faults.gate_ns), 2 * math.pi)

        def between_gates(sizes):
            return {p: size for p, size in sizes.items() if p not in pairs and p[::-1] not in pairs}

        return {
            "terms": terms,
            "back_to_back": {pair: gain_from_tail(pair) for pair in pairs},
            "swap_step": {pair: phase_step(pair) for pair in pairs},
            "leakage": {pair: faults.size("leakage", pair) for pair in pairs},
            "exchange": between_gates(faults.exchange),
            "exchange_step": {pair: phase_step(pair) for pair in between_gates(faults.exchange)},
            "stray_zz": between_gates(faults.stray_zz),
        }

    def _mean_terms(self, where, tail):
        faults, width = self.faults, len(where)
        drifted = self._drift_over_shots / max(self.shots_run, 1)
        rates = RADIANS_PER_NS_PER_MHZ * faults.sizes("frequency_drift_khz", where) / 1e3
        on_one = drifted * rates * faults.gate_ns + tail * faults.sizes("flux_tail", where)
        phases = np.array(list(np.ndindex((2,) * width))) @ on_one
        if width == 2:
            phases[3] += drifted * faults.size("conditional_drift", where)
            phases[3] += tail * faults.size("conditional_tail", where)
        planted = planted_on(self.errors, where)
        if not phases.any():
            return planted
        unitary = np.exp(-1j * phases)[:, None] * evolution(planted, width)
        return pauli_terms(1j * scipy.linalg.logm(unitary), width)

    def _drifted(self, shots):
        """The drift periods gone by for the next circuit: half way through it, if by shots."""
        clock = self.shots_run + shots / 2 if self.faults.drift_by_shots else self.circuits_run
        return clock / self.faults.drift_period

    def _run(self, circuit, resolver, shots):
        if resolver:
            circuit = cirq.resolve_parameters(circuit, resolver)
        steps = self._player.steps(circuit)
        measurements = terminal_measurements(steps)
        drifted = self._drifted(shots)
        bits = np.empty((len(self._player.qubits), shots), np.int8)
        for groups, chances in self._chances(steps, drifted, max(shots, 1)):
            bounds = chances.cumsum(axis=2)
            draws = self._rng.random((len(chances), shots)) * bounds[:, :, -1]
            outcomes = np.zeros(draws.shape, np.intp)
            for bound in np.moveaxis(bounds[:, :, :-1], 2, 0):
                outcomes += draws >= bound
            for sites, bit in zip(groups.sites.T, groups.bits.T, strict=True):
                bits[sites] = bit[outcomes]
        self.circuits_run += 1
        self.shots_run += shots
        self._drift_over_shots += drifted * shots
        readings = {}
        for key, sites, inverted in measurements:
            readings.setdefault(key, []).append(bits[list(sites)].T ^ inverted)
        records = {key: np.stack(read, axis=1) for key, read in readings.items()}
        return cirq.ResultDict(params=resolver, records=records)

    def _layout(self, steps):
        key = frozenset(step.gates for step in steps), len(self._player.qubits)
        if key not in self._layouts:
            self._layouts[key] = Layout(key[0], self._player, self.errors)
        return self._layouts[key]

    def _chances(self, steps, drifted, shots):
        """Each array of groups with its chances: their mean over slow noise, or one set a shot."""
        layout = self._layout(steps)
        on_one, on_both = self._phases(steps, layout, drifted)
        for groups, both_excited in zip(layout.groups, layout.both_excited, strict=True):
            by_site = on_one[:, groups.sites].reshape(-1, len(groups.levels))
            phases = (by_site @ groups.states.T.astype(float)).reshape(len(steps), -1, groups.size)
            if on_both.any():
                phases += np.tensordot(on_both, both_excited, 1)
            if not groups.noise.any():
                yield groups, groups.chances(steps, phases, None)
            elif grid := groups.noise_grid(sum(step.ns for step in steps), shots):
                detunings, weights = grid
                yield groups, (weights @ groups.chances(steps, phases, detunings))[:, None]
            else:
                yield groups, groups.chances_by_shot(steps, phases, shots, self._rng)

    def _phases(self, steps, layout, drifted):
        """The phases on each |1> and each gate's |11> between each step's action and the last."""
        angles = np.array([step.angles for step in steps])
        ns = np.array([step.ns for step in steps], float)[:, None]
        has_gate = layout.has_gate[[layout.row_of_layer[step.gates] for step in steps]]
        ends = ns.cumsum(axis=0)
        starts = ends - ns
        frames = starts * layout.turning + angles[:, VIRTUAL_TURN].cumsum(axis=0)
        axes = np.where(has_gate.any(axis=1)[:, None], frames, angles[:, AXIS])

        last_gate_end = np.full(has_gate.shape, -np.inf)
        last_gate_end[1:] = np.maximum.accumulate(np.where(has_gate, ends, -np.inf))[:-1]
        gaps, tail_ns = starts - last_gate_end, self.faults.tail_ns
        tails = has_gate * (np.exp(-gaps / tail_ns) if tail_ns else gaps < NO_GAP_NS)

        after = tails @ layout.tails + ns * drifted * layout.drift - angles[:, TURN] - axes
        on_one = axes.copy()
        on_one[1:] += after[:-1]
        on_both = np.zeros(has_gate.shape)
        on_both[1:] += tails[:-1] * layout.conditional_tail
        on_both[1:] += has_gate[:-1] * drifted * layout.conditional_drift
        return on_one, on_both


def terminal_measurements(steps):
    measurements, measured = [], set()
    for step in steps:
        if measured and not measured.isdisjoint(step.sites):
            raise ValueError("Transmons are measured only at the end of a circuit.")
        for measurement in step.measurements:
            measurements.append(measurement)
            measured.update(measurement[1])
    if not measurements:
        raise ValueError("The circuit has no measurements to sample.")
    return measurements
