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

from cirq_hamtest.learners.layer._motion import Motion
from cirq_hamtest.learners.layer._rows import Gate, StageCounts
from cirq_hamtest.learners.layer._stages import Stage
from cirq_hamtest.learners.layer._surroundings import Surroundings
from cirq_hamtest.paulis._labels import to_bits

# The indices of two qubits, the lower first.
Pair = tuple[int, int]


class Neighbours:
    """All gates as they were last fitted. What they do to each other is worked out on demand.

    Args:
        motions: Of each gate.
        batches: Each gate's, by stage.
        strengths: The ZZ that is followed beyond first order.
    """

    def __init__(
        self,
        motions: Sequence[Motion],
        batches: Sequence[Mapping[Stage, StageCounts]],
        strengths: Mapping[Pair, float],
    ) -> None:
        self.motions = motions
        self.num_qubits = sum(len(motion.gate.qubits) for motion in motions)
        self._batches, self._strengths = batches, strengths
        self._fields: dict[Stage, np.ndarray] = {}
        self._shifts: dict[Stage, dict[int, np.ndarray]] = {}

    def fields(self, stage: Stage) -> np.ndarray:
        """The mean of Z by row, repeat and qubit of the layer."""
        if stage not in self._fields:
            fields = np.zeros((len(self._batches[0][stage].rows), stage.depth, self.num_qubits))
            for motion, batches in zip(self.motions, self._batches, strict=True):
                fields[..., list(motion.gate.qubits)] = motion.fields(batches[stage])
            self._fields[stage] = fields
        return self._fields[stage]

    def surroundings(
        self, index: int, pairs: Sequence[Pair], batches: Sequence[StageCounts]
    ) -> Surroundings:
        """Of the gate with this index, which has one qubit of each pair."""
        motion = self.motions[index]
        own = motion.gate.qubits
        ends = [(own.index(a), b) if a in own else (own.index(b), a) for a, b in pairs]
        moved, jacobians = {}, {}
        for batch in batches:
            stage = batch.stage
            if stage.depth and index in self._shifts_at(stage):
                moved[stage] = self._shifts_at(stage)[index]
            if stage.shows_phases:
                response, fields = motion.response(batch, moved.get(stage)), self.fields(stage)
                effects = [response[:, side] @ fields[..., other, None] for side, other in ends]
                jacobians[stage] = np.concatenate(effects, axis=2)
        reference = np.array([self._strengths.get(pair, 0.0) for pair in pairs])
        return Surroundings(tuple(f"{a} {b}" for a, b in pairs), reference, moved, jacobians)

    def _shifts_at(self, stage: Stage) -> dict[int, np.ndarray]:
        if stage not in self._shifts:
            batches = [each[stage] for each in self._batches]
            self._shifts[stage] = shifts(self.motions, batches, self._strengths)
        return self._shifts[stage]


def neglected_share(strengths: Sequence[float], depth: int) -> float:
    """About how much of a gate's signal `shifts` gets wrong, given its ZZ with each other gate."""
    squares = (2 * depth * np.array(strengths)) ** 2
    return float(squares.sum() ** 2 - (squares**2).sum()) / 12


def shifts(
    motions: Sequence[Motion], batches: Sequence[StageCounts], strengths: Mapping[Pair, float]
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
    for repeat in range(batches[0].depth if links else 0):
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

    def __init__(self, motion: Motion, batch: StageCounts) -> None:
        self.entries = entries = _flat_state(motion.gate)
        afters, self._kinds = motion.afters(batch)
        self._to_ends = afters @ entries.to_paulis
        self._steps = entries.from_paulis @ motion.before @ self._to_ends
        self._repeat = 0
        self.state = motion.start(batch) @ (entries.from_paulis @ motion.before).T
        self.angles = np.zeros(self.state.shape)

    @property
    def step(self) -> np.ndarray:
        """To the same point of the next repeat."""
        return np.asarray(self._steps[self._kinds[self._repeat]])

    def advance(self) -> None:
        self.state = (self.step @ self.state[..., None])[..., 0]
        self._repeat += 1
        self.angles = np.zeros(self.state.shape)

    def final(self) -> np.ndarray:
        return (self._to_ends[self._kinds[-1]] @ self.state[..., None])[..., 0].real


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
