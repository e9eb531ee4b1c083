"""The spectral propagator: each segment is diagonalised once, and then serves any duration."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from cirq_hamtest.models._parameter_map import Coefficients
from cirq_hamtest.models._prediction import Jacobian, summed
from cirq_hamtest.models._schedule import BoundSegment, FixedGate, Repeat, RowTime, Steps
from cirq_hamtest.models.propagators._eigensystem import Eigensystem
from cirq_hamtest.models.propagators._propagator import Setup
from cirq_hamtest.models.propagators._space import (
    Block,
    Evolve,
    Runs,
    Vectors,
    WholeStatePropagator,
    acting,
    merged,
)
from cirq_hamtest.models.propagators._stacks import LEAST_STACKED, MOST_STACKED_SIZE, Stack, stacks


@attrs.frozen(eq=False)
class Spectral(WholeStatePropagator):
    """Carries each state through its steps, with exp(Gt) = V exp(diag(rates) t) V^-1.

    It suits many times and few distinct segments. On a block of size N, a Jacobian by K
    coefficients costs K N^3 for each segment, and K N^2 for each state that goes through one.
    """

    def _evolution(self, setup: Setup, runs: list[Runs]) -> Callable[[np.ndarray, bool], Evolve]:
        for steps in setup.steps:
            if any(isinstance(step, Repeat) for each in steps.distinct for step in each):
                raise ValueError("The spectral propagator takes no repeats. Use Products.")
        return functools.partial(_SpectralPoint, setup.longest, functools.cache(stacks), {})


class _SpectralPoint:
    """The evolution at one value of the parameters.

    Args:
        tried: Shared by all points: the coefficients and modes of the last one with no Jacobian.
            A fit tries a step first, and asks for the Jacobian there if the step is good.
    """

    def __init__(
        self,
        longest: float,
        stacks_of: Callable[[Block, Runs], list[Stack]],
        tried: dict[tuple[Block, BoundSegment], tuple[np.ndarray, Eigensystem]],
        vector: np.ndarray,
        with_jacobian: bool,
    ) -> None:
        self._stacks_of, self._tried = stacks_of, tried
        self._vector, self._with_jacobian, self._longest = vector, with_jacobian, longest
        self._diagonalised: dict[tuple[Block, BoundSegment], tuple[Coefficients, Eigensystem]] = {}

    def __call__(
        self, block: Block, runs: Runs, prepared: Vectors, outputs: np.ndarray | None
    ) -> Vectors:
        if len(runs.by_steps) >= LEAST_STACKED and block.size <= MOST_STACKED_SIZE:
            every = self._stacks_of(block, runs)
            point = self._vector, self._with_jacobian, self._longest
            ends = [_kept(stack.evolved(block, runs, prepared, *point), outputs) for stack in every]
            return merged([stack.runs.ravel() for stack in every], ends, len(runs.times))
        ends = [
            self._run(block, steps, prepared, runs.prepared[own], runs.times[own], outputs)
            for steps, own in runs.by_steps
        ]
        if len(ends) == 1:
            return ends[0]
        return merged([own for _, own in runs.by_steps], ends, len(runs.times))

    def _run(
        self,
        block: Block,
        steps: Steps,
        state: Vectors,
        which: np.ndarray,
        times: np.ndarray,
        outputs: np.ndarray | None,
    ) -> Vectors:
        """`state` has the distinct vectors, and `which` picks each run's from them."""
        wanted = slice(None) if outputs is None else outputs
        if not steps:
            return _mapped(np.eye(block.size)[wanted], state, which)
        for number, step in enumerate(steps, 1):
            kept = wanted if number == len(steps) else slice(None)
            if isinstance(step, FixedGate):
                state = _mapped(block.gate(step)[kept], state, which)
            elif isinstance(step, BoundSegment):
                state = self._evolved(block, step, state, which, times, kept)
            which = np.arange(len(times))
        return state

    def _eigensystem(self, block: Block, segment: BoundSegment) -> tuple[Coefficients, Eigensystem]:
        if (block, segment) not in self._diagonalised:
            coefficients = segment.map.at(self._vector)
            action, duration = block.action(segment.map.generators), segment.duration
            longest = self._longest if isinstance(duration, RowTime) else duration
            values, modes = self._tried.pop((block, segment), ((), None))
            if modes is None or not np.array_equal(values, coefficients.values):
                modes = Eigensystem.of(action, coefficients.values, block.is_unitary, longest)
            if not self._with_jacobian:
                self._tried[block, segment] = coefficients.values.copy(), modes
            self._diagonalised[block, segment] = coefficients, modes
        return self._diagonalised[block, segment]

    def _evolved(
        self,
        block: Block,
        segment: BoundSegment,
        state: Vectors,
        which: np.ndarray,
        times: np.ndarray,
        kept: np.ndarray | slice,
    ) -> Vectors:
        coefficients, modes = self._eigensystem(block, segment)
        durations, by_offset = segment.durations(self._vector, times)
        inputs, outputs = modes.inverse @ state.values, modes.vectors[kept]
        growth = modes.growth(durations)
        evolved = inputs[:, which] * growth
        values = outputs @ evolved
        if not self._with_jacobian:
            return Vectors(values if block.is_unitary else values.real)

        parts = []
        if state.jacobian is not None:
            earlier = acting(modes.inverse, state.jacobian.values)[..., which]
            earlier *= growth[:, None]
            parts.append(Jacobian(state.jacobian.columns, acting(outputs, earlier)))
        members = modes.action.members
        if len(members) and durations.any():
            by_members = modes.derivatives(inputs, which, durations, outputs)
            parts.append(coefficients.chain(by_members, members, axis=1))
        if len(segment.offset):
            by_duration = (outputs * modes.rates) @ evolved
            parts.append(Jacobian(segment.offset, (by_duration * by_offset)[:, None]))
        if block.is_unitary:
            return Vectors(values, summed(parts, axis=1))
        real = [Jacobian(part.columns, part.values.real) for part in parts]
        return Vectors(values.real, summed(real, axis=1))


def _kept(state: Vectors, outputs: np.ndarray | None) -> Vectors:
    if outputs is None:
        return state
    jacobian = state.jacobian
    return Vectors(
        state.values[outputs], jacobian and Jacobian(jacobian.columns, jacobian.values[outputs])
    )


def _mapped(matrix: np.ndarray, state: Vectors, which: np.ndarray) -> Vectors:
    values = (matrix @ state.values)[:, which]
    if state.jacobian is None:
        return Vectors(values)
    columns, tangents = state.jacobian
    return Vectors(values, Jacobian(columns, acting(matrix, tangents)[..., which]))
