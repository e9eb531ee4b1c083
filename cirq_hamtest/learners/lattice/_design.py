"""Product states and readouts that are random, but leave no term unseen.

At first order a term turns one of its qubits towards the axis that it is read in, if its other
qubits lie along its own factors. Random circuits do that for some terms far less often than for
others, and the worst-seen term sets the shots. So each circuit is aimed at the terms that have been
seen least so far. Fields turn the qubits meanwhile, so all of this is judged halfway through.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._sites import X, Y, Z

# A qubit is read this much less often along the axis it ends on: that shows decay, but few terms.
_ALONG_DISCOUNT = 0.6
# The direction of each Pauli's code.
_DIRECTIONS = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 1, 0]], float)


def sighting_rate(weight: int) -> float:
    """How well an average random circuit shows a term of this weight; 1 if it were aimed at it."""
    return weight * 2 / (3 - _ALONG_DISCOUNT) / 3**weight


def sighting_rates(terms: LocalPaulis) -> np.ndarray:
    return np.array([sighting_rate(weight) for weight in range(terms.width + 1)])[terms.weights]


def fields_of(terms: LocalPaulis, values: np.ndarray) -> np.ndarray:
    """Each qubit's X, Y and Z coefficients; rounded, so that all machines draw alike."""
    fields, is_field = np.zeros((terms.num_qubits, 3)), terms.weights == 1
    vectors = _DIRECTIONS[terms.letters[is_field, 0]] * values[is_field, None]
    np.add.at(fields, terms.qubits[is_field, 0], vectors)
    return np.round(fields * 20) / 20


def reference_settings(num_qubits: int, rng: np.random.Generator) -> Settings:
    """No evolution, and each qubit in each of the six states once: these show readout error."""
    states = rng.permuted(np.tile(np.arange(6)[:, None], num_qubits), axis=0)
    axes = states // 2 + 1
    return Settings(times=np.zeros(6), inputs=axes, minus=states % 2, axes=axes)


def ramsey_settings(
    num_qubits: int, time: float, circuits: int, phases: np.ndarray | None, rng: np.random.Generator
) -> Settings:
    """Every qubit starts along X or Y, and is read along X or Y: these show its rotation about Z.

    Args:
        phases: Those rotations, if they are known. Each qubit is then read where its fringe is
            steeper, and otherwise along both axes alike.
    """
    kinds = rng.permuted(np.tile(np.arange(circuits)[:, None], num_qubits), axis=0)
    is_across = kinds & 4 > 0 if phases is None else np.cos(2 * phases) >= 0
    inputs = np.where(kinds & 1, Y, X)
    axes = np.where(is_across, X + Y - inputs, inputs)
    return Settings(times=np.full(circuits, time), inputs=inputs, minus=kinds >> 1 & 1, axes=axes)


def is_ramsey(settings: Settings) -> np.ndarray:
    """For each row, whether it has a pulse, and no qubit starts or is read along Z."""
    is_transverse = (settings.inputs != Z) & (settings.axes != Z)
    return np.asarray(is_transverse.all(axis=1) & (settings.times > 0))


def ramsey_phases(table: CountsTable) -> np.ndarray:
    """The angle by which the shortest pulse turns each qubit about Z; rounded, as fields are."""
    settings = table.settings
    rows = is_ramsey(settings)
    rows &= settings.times == settings.times[rows].min()
    # In the complex plane, with X along 1 and Y along i.
    inputs = np.where(settings.inputs == X, 1, 1j) * (1 - 2 * settings.minus)
    outputs = np.where(settings.axes == X, 1, 1j) * table.site_means
    return np.round(np.angle(table.row_shots[rows] @ (outputs / inputs)[rows]), 3)


class Designer:
    """Draws circuits of one time, for a lattice with about these fields."""

    def __init__(self, fields: np.ndarray, time: float) -> None:
        self._size, self._time = len(fields), time
        # One more qubit, with no field, stands for the padding of short Paulis.
        half = Rotation.from_rotvec(np.vstack([fields * time, np.zeros(3)])).as_matrix()
        # Halfway through, by qubit and code: the prepared state, and the axis to be read.
        states, axes = _DIRECTIONS @ half.swapaxes(1, 2), _DIRECTIONS @ half
        crossed = np.cross(states[:, :, None], axes[:, None])
        # By qubit, the term's factor, the input's code and, for turning, the axis's code.
        self._along = np.round(np.einsum("px,qix->qpi", _DIRECTIONS, states) ** 2, 6)
        self._along[:, 0] = 1
        self._turning = np.round(np.einsum("px,qiax->qpia", _DIRECTIONS, crossed) ** 2, 6)
        odds = 1 - _ALONG_DISCOUNT * np.einsum("qix,qax->qia", states, axes[:, 1:]) ** 2
        self._axis_limits = np.cumsum(odds, axis=2)[..., :2] / odds.sum(axis=2, keepdims=True)

    def random(self, circuits: int, rng: np.random.Generator) -> Settings:
        inputs = rng.integers(1, 4, (circuits, self._size))
        return self._settings(inputs, self._axes_for(inputs, rng), rng)

    def aimed(
        self, terms: LocalPaulis, wanted: np.ndarray, circuits: int, rng: np.random.Generator
    ) -> Settings:
        """`wanted` says how many sightings each term lacks, or is negative if it has some spare."""
        inputs = rng.integers(1, 4, (circuits, self._size))
        axes, chance = np.zeros_like(inputs), sighting_rates(terms)
        # Against what chance will bring. The noise breaks ties.
        lacking = wanted - circuits * chance + rng.random(len(terms)) / 2
        aims = min(max(1, self._size // 2), len(terms))
        for row in range(circuits):
            neediest = np.argpartition(-lacking, aims - 1)[:aims]
            taken: set[int] = set()
            for term in neediest[np.argsort(-lacking[neediest])]:
                on = terms.support(term)
                if taken.isdisjoint(on):
                    taken.update(on)
                    letters = terms.letters[term, : len(on)]
                    inputs[row, on], axes[row, on] = self._aim(on, letters, rng)
            axes[row] = np.where(axes[row], axes[row], self._axes_for(inputs[row], rng))
            lacking += chance - self.sightings(terms, inputs[row], axes[row])
        return self._settings(inputs, axes, rng)

    def sightings(self, terms: LocalPaulis, inputs: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """How well one circuit shows each term at first order, from 0 to about 1."""
        every, inputs, axes = np.arange(self._size + 1), np.append(inputs, 0), np.append(axes, 0)
        along = self._along[every, :, inputs].ravel()
        turning = self._turning[every, :, inputs, axes].ravel()
        all_along, one_turned = np.ones(len(terms)), np.zeros(len(terms))
        for factor in (4 * terms.qubits + terms.letters).T:
            one_turned = one_turned * along[factor] + all_along * turning[factor]
            all_along = all_along * along[factor]
        return one_turned

    def _aim(
        self, on: list[int], letters: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Inputs for a term's qubits, and the axis of the one to be turned. Other axes are 0."""
        inputs, axes = self._along[on, letters].argmax(axis=1), np.zeros(len(on), int)
        turned = rng.integers(len(on))
        merits = self._turning[on[turned], letters[turned]] * (1 + rng.random((4, 4)))
        inputs[turned], axes[turned] = divmod(int(merits.argmax()), 4)
        return inputs, axes

    def _axes_for(self, inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        limits = self._axis_limits[np.arange(self._size), inputs]
        return 1 + (rng.random(inputs.shape)[..., None] > limits).sum(axis=-1)

    def _settings(self, inputs: np.ndarray, axes: np.ndarray, rng: np.random.Generator) -> Settings:
        times, minus = np.full(len(inputs), self._time), rng.integers(2, size=inputs.shape)
        return Settings(times=times, inputs=inputs, minus=minus, axes=axes)
