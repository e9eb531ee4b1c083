"""The spectral propagator on many small segments at once, where Python's own time would dominate.

A sweep of a coefficient, such as a pulse's amplitude, has one segment for each of its values.
"""

import collections
from collections.abc import Sequence

import numpy as np

from cirq_hamtest.models._prediction import Jacobian, summed
from cirq_hamtest.models._schedule import BoundSegment, FixedGate, RowTime, Step, Steps
from cirq_hamtest.models.propagators._eigensystem import diagonalised, gap_quotients
from cirq_hamtest.models.propagators._space import Block, Runs, Vectors

# On a larger block, or with fewer sequences, the arithmetic takes longer than Python does.
MOST_STACKED_SIZE, LEAST_STACKED = 24, 4
# A stack has about so many entries in each array of derivatives, which keeps those in the cache.
_ENTRIES = 2**16


class Stack:
    """Sequences of steps that differ only in their numbers, each with about as many runs.

    States have the shape (sequences, size, runs), and their derivatives (sequences, columns, size,
    runs).

    Attributes:
        runs: Shape (sequences, runs): their indices. A sequence with fewer repeats some.
    """

    def __init__(self, members: Sequence[tuple[Steps, np.ndarray]]) -> None:
        width = max(len(own) for _, own in members)
        self.runs = np.array([np.resize(own, width) for _, own in members])
        self._steps = []
        for alike in zip(*(steps for steps, _ in members), strict=True):
            numbers: dict[Step, int] = {}
            places = [numbers.setdefault(step, len(numbers)) for step in alike]
            self._steps.append((list(numbers), np.array(places)))

    def evolved(
        self,
        block: Block,
        runs: Runs,
        prepared: Vectors,
        vector: np.ndarray,
        with_jacobian: bool,
        longest: float,
    ) -> Vectors:
        """With its runs flattened, as for any other sequence."""
        which, times = runs.prepared[self.runs], runs.times[self.runs]
        values, jacobian = prepared.values[:, which].swapaxes(0, 1), prepared.jacobian
        if jacobian is not None:
            jacobian = Jacobian(jacobian.columns, jacobian.values[..., which].transpose(2, 1, 0, 3))
        for distinct, places in self._steps:
            gates = [block.gate(each) for each in distinct if isinstance(each, FixedGate)]
            if gates:
                matrices = np.array(gates)[places]
                values, jacobian = matrices @ values, _mapped(matrices, jacobian)
            else:
                segments = [each for each in distinct if isinstance(each, BoundSegment)]
                evolution = _Evolution(block, segments, places, vector, times, longest)
                values, jacobian = evolution.applied(values, jacobian, with_jacobian)
        flat = values.swapaxes(0, 1).reshape(block.size, -1)
        if jacobian is None:
            return Vectors(flat)
        tangents = jacobian.values.transpose(2, 1, 0, 3).reshape(
            block.size, len(jacobian.columns), -1
        )
        return Vectors(flat, Jacobian(jacobian.columns, tangents))


def stacks(block: Block, runs: Runs) -> list[Stack]:
    alike = collections.defaultdict(list)
    for steps, own in runs.by_steps:
        alike[tuple(map(_shape, steps)), len(own).bit_length()].append((steps, own))
    found = []
    for members in alike.values():
        steps, own = members[0]
        columns = sum(len(step.map.columns) for step in steps if isinstance(step, BoundSegment))
        count = max(_ENTRIES // ((columns + 1) * block.size * max(len(own), block.size)), 1)
        found += [Stack(members[start : start + count]) for start in range(0, len(members), count)]
    return found


def _shape(step: Step) -> object:
    if not isinstance(step, BoundSegment):
        return None
    timing = (step.duration, step.offset_units) if isinstance(step.duration, RowTime) else None
    return step.map.generators.tobytes(), step.map.columns.tobytes(), timing


def _mapped(matrices: np.ndarray, jacobian: Jacobian | None) -> Jacobian | None:
    return jacobian and Jacobian(jacobian.columns, matrices[:, None] @ jacobian.values)


class _Evolution:
    """One step of a stack, by the formulas of `Eigensystem`."""

    def __init__(
        self,
        block: Block,
        segments: list[BoundSegment],
        places: np.ndarray,
        vector: np.ndarray,
        times: np.ndarray,
        longest: float,
    ) -> None:
        self._first, self._is_unitary, self._places = segments[0], block.is_unitary, places
        action = block.action(self._first.map.generators)
        self._generators = action.dense.swapaxes(0, 1).reshape(len(action.members), block.size**2)
        self._members, self._coefficients = action.members, [s.map.at(vector) for s in segments]
        weights = np.array([each.values[action.members] for each in self._coefficients])
        self._shape = len(segments), block.size, block.size
        matrices = (weights @ self._generators).reshape(self._shape)
        self._modes = diagonalised(matrices, block.is_unitary)
        if isinstance(self._first.duration, RowTime):
            durations, by_offset = self._first.durations(vector, times.ravel())
            self._durations, self._by_offset = (
                x.reshape(times.shape) for x in (durations, by_offset)
            )
            self._longest = longest
        else:
            self._durations = np.array([each.duration for each in segments], float)[places, None]
            self._longest = float(self._durations.max())

    def applied(
        self, values: np.ndarray, jacobian: Jacobian | None, with_jacobian: bool
    ) -> tuple[np.ndarray, Jacobian | None]:
        rates, vectors, inverse = (each[self._places] for each in self._modes)
        growth = np.exp(rates[..., None] * self._durations[:, None])
        inputs = inverse @ values
        evolved = growth * inputs
        if not with_jacobian:
            return self._real(vectors @ evolved), None
        parts = []
        earlier = _mapped(inverse, jacobian)
        if earlier:
            parts.append(Jacobian(earlier.columns, growth[:, None] * earlier.values))
        columns = self._first.map.columns
        if len(columns) and len(self._members):
            mixing, resonant = (each[self._places] for each in self._split())
            moved = _on(resonant, inputs) * self._durations[:, None, None] + _on(mixing, inputs)
            parts.append(Jacobian(columns, growth[:, None] * moved - _on(mixing, evolved)))
        if len(self._first.offset):
            by_offset = rates[..., None] * evolved * self._by_offset[:, None]
            parts.append(Jacobian(self._first.offset, by_offset[:, None]))
        total = _mapped(vectors, summed(parts, axis=1))
        return self._real(vectors @ evolved), total and Jacobian(
            total.columns, self._real(total.values)
        )

    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        """W and N for each distinct segment and each column."""
        rates, vectors, inverse = self._modes
        unit = np.eye(len(self._coefficients[0].values))
        every = (unit if each.jacobian is None else each.jacobian for each in self._coefficients)
        weights = np.array([each[self._members].T for each in every])
        directions = (weights @ self._generators).reshape(*weights.shape[:2], *self._shape[1:])
        rotated = inverse[:, None] @ directions @ vectors[:, None]
        quotients, is_equal = gap_quotients(rates, self._longest, rotated.dtype)
        return rotated * quotients[:, None], rotated * is_equal[:, None]

    def _real(self, array: np.ndarray) -> np.ndarray:
        return array if self._is_unitary else array.real


def _on(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Shape (sequences, columns, size, size) times (sequences, size, runs)."""
    products = matrices.reshape(len(matrices), -1, matrices.shape[-1]) @ vectors
    return products.reshape(*matrices.shape[:3], -1)
