"""ZZ between the qubits of different gates.

A qubit feels its neighbour's Z, as that moves from repeat to repeat. To first order in ZZ this is a
field, whose effect is `Motion.response`. Beyond it the two gates become correlated. `shifts`
follows each gate's state and the correlation of each coupled pair of gates, and drops those of
three. That is exact for two gates that are coupled to no other, and to second order for any.
"""

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer._model import products, second_halves
from cirq_hamtest.learners.layer._rows import DepthCounts, Gate
from cirq_hamtest.learners.layer._surroundings import GateData, Surroundings
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._readout import OutcomeMap
from cirq_hamtest.models._schedule import Binder
from cirq_hamtest.models._spam import PREPARATION, READ_0_FOR_1, READ_1_FOR_0
from cirq_hamtest.paulis._labels import to_bits
from cirq_hamtest.paulis._sites import Z

# The indices of two qubits, the lower first.
Pair = tuple[int, int]

# A part of the state that has decayed to this is not traced back to the start: that would
# multiply the error of the approximation by 50.
_DECAYED = 0.02


class Motion:
    """How one gate's qubits move if nothing couples them to others.

    ZZ is taken to act halfway through exp(-iH), which is right to second order in the errors.
    """

    def __init__(self, data: GateData, values: Values) -> None:
        """Groups that `values` lacks are at their start."""
        parameters = data.model.parameters(1.0)
        vector = parameters.pack(values)
        self.gate, self._values = data.gate, parameters.unpack(vector)
        paulis, half_terms = self.gate.algebra, self._values[TERMS] / 2
        self.before = paulis.transfer(paulis.error_unitary(half_terms)) @ self.gate.transfer
        settings = Settings.joined([batch.settings for batch in data.batches])
        steps = Binder(second_halves, data.model.system, parameters, (), ()).bind(settings)
        matrices = products(paulis.size).matrices(steps, vector)
        self._after = {b.depth: matrices[settings.times == b.depth] for b in data.batches}

    def after(self, batch: DepthCounts) -> np.ndarray:
        """The rest of each row's cycle."""
        return self._after[batch.depth]

    def start(self, batch: DepthCounts) -> np.ndarray:
        """Each row's state, as it is prepared."""
        errors = np.where(self.gate.algebra.codes > 0, self._values[PREPARATION], 0)
        return batch.states * np.prod(1 - 2 * errors, axis=1)

    def fields(self, batch: DepthCounts) -> np.ndarray:
        """The mean of each qubit's Z, by row, repeat and qubit."""
        paulis = self.gate.algebra
        places = [1 + paulis.term_index(Z, qubit) for qubit in range(len(self.gate.qubits))]
        return self._halfway_states(batch, self.start(batch))[..., places]

    def response(self, batch: DepthCounts, shift: np.ndarray | None) -> np.ndarray:
        """How the probabilities answer a Z term in one repeat: by row, qubit, outcome, repeat."""
        start = self.start(batch) if shift is None else self.start(batch) + shift
        states = self._halfway_states(batch, start)
        rows, after = len(states), self.after(batch)
        readout = OutcomeMap.of_readout(self._values[READ_1_FOR_0], self._values[READ_0_FOR_1])
        last = readout.apply(batch.projectors) @ after
        readouts = _orbit(last, self.before @ after, batch.depth)
        readouts = readouts.reshape(rows, batch.depth, *last.shape[1:])[:, ::-1]
        paulis = self.gate.algebra
        turns = paulis.term_generators[[paulis.term_index(Z, q) for q in range(paulis.size)]]
        kicked = np.stack([states @ turn.T for turn in turns], axis=-1)
        return (readouts @ kicked).transpose(0, 3, 2, 1)

    def shift(self, batch: DepthCounts, final: np.ndarray) -> np.ndarray:
        """The change of the initial states by which the gate alone would end in `final`."""
        whole = np.linalg.matrix_power(self.after(batch) @ self.before, batch.depth)
        change = final[..., None] - whole @ self.start(batch)[..., None]
        normal = whole.swapaxes(1, 2) @ whole + _DECAYED**2 * np.eye(len(self.before))
        shift = np.linalg.solve(normal, whole.swapaxes(1, 2) @ change)[..., 0]
        shift[:, 0] = 0
        return shift

    def _halfway_states(self, batch: DepthCounts, start: np.ndarray) -> np.ndarray:
        step = self.before @ self.after(batch)
        return _orbit((start @ self.before.T)[:, None], step.swapaxes(1, 2).copy(), batch.depth)


def _orbit(first: np.ndarray, step: np.ndarray, length: int) -> np.ndarray:
    """`first` times each power of `step` below `length`, a power of 2, stacked along axis 1."""
    rows, filled, size = first.shape
    orbit = np.empty((rows, filled * length, size))
    orbit[:, :filled] = first
    while filled < orbit.shape[1]:
        np.matmul(orbit[:, :filled], step, out=orbit[:, filled : 2 * filled])
        filled, step = 2 * filled, step @ step
    return orbit


class Neighbours:
    """All gates as they were last fitted. What they do to each other is worked out on demand.

    Args:
        motions: Of each gate.
        batches: Each gate's, by depth.
        strengths: The ZZ that is followed beyond first order.
    """

    def __init__(
        self,
        motions: Sequence[Motion],
        batches: Sequence[Mapping[int, DepthCounts]],
        strengths: Mapping[Pair, float],
    ) -> None:
        self.motions = motions
        self.num_qubits = sum(len(motion.gate.qubits) for motion in motions)
        self._batches, self._strengths = batches, strengths
        self._fields: dict[int, np.ndarray] = {}
        self._shifts: dict[int, dict[int, np.ndarray]] = {}

    def fields(self, depth: int) -> np.ndarray:
        """The mean of Z by row, repeat and qubit of the layer."""
        if depth not in self._fields:
            fields = np.zeros((len(self._batches[0][depth].rows), depth, self.num_qubits))
            for motion, batches in zip(self.motions, self._batches, strict=True):
                fields[..., list(motion.gate.qubits)] = motion.fields(batches[depth])
            self._fields[depth] = fields
        return self._fields[depth]

    def surroundings(self, index: int, pairs: Sequence[Pair], deepest: int) -> Surroundings:
        """Of the gate with this index, which has one qubit of each pair."""
        motion = self.motions[index]
        own = motion.gate.qubits
        ends = [(own.index(a), b) if a in own else (own.index(b), a) for a, b in pairs]
        moved, jacobians = {}, {}
        for depth, batch in self._batches[index].items():
            if depth > deepest:
                continue
            if index in self._shifts_at(depth):
                moved[depth] = self._shifts_at(depth)[index]
            response, fields = motion.response(batch, moved.get(depth)), self.fields(depth)
            effects = [response[:, side] @ fields[..., other, None] for side, other in ends]
            jacobians[depth] = np.concatenate(effects, axis=2)
        reference = np.array([self._strengths.get(pair, 0.0) for pair in pairs])
        return Surroundings(tuple(f"{a} {b}" for a, b in pairs), reference, moved, jacobians)

    def _shifts_at(self, depth: int) -> dict[int, np.ndarray]:
        if depth not in self._shifts:
            batches = [each[depth] for each in self._batches]
            self._shifts[depth] = shifts(self.motions, batches, self._strengths)
        return self._shifts[depth]


def neglected_share(strengths: Sequence[float], depth: int) -> float:
    """About how much of a gate's signal `shifts` gets wrong, given its ZZ with each other gate."""
    squares = (2 * depth * np.array(strengths)) ** 2
    return float(squares.sum() ** 2 - (squares**2).sum()) / 12


def shifts(
    motions: Sequence[Motion], batches: Sequence[DepthCounts], strengths: Mapping[Pair, float]
) -> dict[int, np.ndarray]:
    """For the index of each coupled gate, the `Motion.shift` that this ZZ amounts to."""
    owner = {qubit: index for index, motion in enumerate(motions) for qubit in motion.gate.qubits}
    bonds: dict[tuple[int, int], dict[Pair, float]] = {}
    for pair, strength in strengths.items():
        first, second = sorted(pair, key=owner.__getitem__)
        bonds.setdefault((owner[first], owner[second]), {})[first, second] = strength
    coupled = sorted({index for ends in bonds for index in ends})
    sites = {index: _GateState(motions[index], batches[index]) for index in coupled}
    links = [_Bond(sites[a], sites[b], pairs) for (a, b), pairs in bonds.items()]
    for repeat in range(batches[0].depth):
        if repeat:
            for link in links:
                link.advance()
            for site in sites.values():
                site.advance()
        for link in links:
            link.act()
    return {i: motions[i].shift(batches[i], site.final()) for i, site in sites.items()}


@attrs.frozen(eq=False)
class _FlatState:
    """A gate's density matrix as a flat vector, where ZZ only multiplies entries by phases.

    Attributes:
        left, right: For each qubit, Z of each entry's row and of its column.
    """

    from_paulis: np.ndarray
    to_paulis: np.ndarray
    trace: np.ndarray
    left: dict[int, np.ndarray]
    right: dict[int, np.ndarray]


@functools.lru_cache(maxsize=512)
def _flat_state(gate: Gate) -> _FlatState:
    size = len(gate.unitary)
    flat = gate.algebra.paulis.reshape(size**2, -1)
    signs = 1.0 - 2.0 * to_bits(np.arange(size), len(gate.qubits)).T
    return _FlatState(
        from_paulis=flat.T / size,
        to_paulis=flat.conj(),
        trace=np.eye(size).ravel(),
        left={q: np.repeat(z, size) for q, z in zip(gate.qubits, signs, strict=True)},
        right={q: np.tile(z, size) for q, z in zip(gate.qubits, signs, strict=True)},
    )


class _GateState:
    """One gate's state in each row, halfway through a repeat.

    Attributes:
        angles: By how much the mean fields of all its bonds turned each entry in this repeat.
    """

    def __init__(self, motion: Motion, batch: DepthCounts) -> None:
        self.entries = entries = _flat_state(motion.gate)
        self._to_end = motion.after(batch) @ entries.to_paulis
        self.step = entries.from_paulis @ motion.before @ self._to_end
        self.state = motion.start(batch) @ (entries.from_paulis @ motion.before).T
        self.angles = np.zeros(self.state.shape)

    def advance(self) -> None:
        self.state = (self.step @ self.state[..., None])[..., 0]
        self.angles = np.zeros(self.state.shape)

    def final(self) -> np.ndarray:
        return (self._to_end @ self.state[..., None])[..., 0].real


class _Bond:
    """The ZZ between two gates, and what their joint state has beyond the product of their own."""

    def __init__(self, first: _GateState, second: _GateState, pairs: Mapping[Pair, float]) -> None:
        self._first, self._second = first, second
        one, other = first.entries, second.entries
        self._energies = np.zeros((len(one.trace), len(other.trace)))
        for (a, b), strength in pairs.items():
            self._energies += strength * np.outer(one.left[a], other.left[b])
            self._energies -= strength * np.outer(one.right[a], other.right[b])
        self._phases = np.exp(-1j * self._energies)
        self._correlation = np.zeros((len(first.state), *self._phases.shape), complex)
        self._angles = first.angles, second.angles

    def act(self) -> None:
        first, second = self._first, self._second
        on_first = (second.state.real * second.entries.trace) @ self._energies.T
        on_second = (first.state.real * first.entries.trace) @ self._energies
        self._angles = on_first, on_second
        first.angles = first.angles + on_first
        second.angles = second.angles + on_second
        joint = (self._product() + self._correlation) * self._phases
        first.state, second.state = joint @ second.entries.trace, first.entries.trace @ joint
        self._correlation = joint - self._product()

    def advance(self) -> None:
        """The correlation turns with the fields of the other bonds, and then with the gates."""
        steps = []
        for site, own in zip((self._first, self._second), self._angles, strict=True):
            steps.append(site.step * np.exp(-1j * (site.angles - own))[:, None])
        self._correlation = steps[0] @ self._correlation @ steps[1].swapaxes(1, 2)

    def _product(self) -> np.ndarray:
        return self._first.state[:, :, None] * self._second.state[:, None]
