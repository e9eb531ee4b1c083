"""The circuits of one stage, as one gate's model sees them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cirq_hamtest.learners.layer import _channels
from cirq_hamtest.learners.layer._frames import Frames
from cirq_hamtest.learners.layer._interleaved import (
    HALF_TURN,
    INTERLEAVED,
    SLOW,
    STEPS,
    X_PULSE,
    Y_PULSE,
    z_angles,
)
from cirq_hamtest.learners.layer._model import BACK_TO_BACK, DRIFT, FRAME_STEPS, Z_GATES, Effects
from cirq_hamtest.learners.layer._rows import Gate, StageCounts
from cirq_hamtest.learners.layer._stages import AZIMUTHS, IS_INTERLEAVED, IS_PREPARED
from cirq_hamtest.models._parameter_map import Linear, ParameterMap
from cirq_hamtest.models._quasi_static import DETUNING
from cirq_hamtest.models._schedule import Segment, Steps, Train
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.paulis._labels import to_bits
from cirq_hamtest.paulis._sites import Z

# By the code of the Pauli and the sign of its eigenstate: the quarter turns of the pulse that
# prepares it, and that pulse's azimuth. A measurement undoes the + state.
_QUARTER_TURNS = np.array([[0, 0], [1, 1], [0, 2], [1, 1]])
_AZIMUTHS = math.pi / 2 * np.array([[0, 0], [1, -1], [0, 0], [2, 0]])
# Slow noise acts during a pulse too, which lasts about this share of a layer. Under random pulses
# it cancels at any share.
_PULSE_SHARE = 0.7
_DETUNING = Segment(ParameterMap({FIELDS[Z]: DETUNING}))


class Layers(NamedTuple):
    """Where the layer runs in a stage's circuits.

    Attributes:
        steps: Shape (depth,): the train's step.
        pulses: Shape (depth, rows): the moments of pulses before it.
    """

    steps: np.ndarray
    pulses: np.ndarray


class Sequencer:
    """Writes the `Train` of one gate in one stage.

    Phases stand in the gaps between steps, so gap j precedes step j.
    """

    def __init__(self, gate: Gate, batch: StageCounts, effects: Effects) -> None:
        self._gate, self._effects = gate, effects
        self._stage, self._settings = batch.stage, batch.settings
        self._size, self._rows = len(gate.qubits), len(batch.rows)
        self._codes = self._settings.controls[INTERLEAVED]
        self._z_angles = z_angles(self._codes)
        self._is_slow = self._codes[:, 0] >= SLOW
        self._has_z_moment = self._settings.controls[IS_INTERLEAVED] & ~self._is_slow

        gaps = (1,) if self._is_slow.any() else self._stage.gaps
        cycle = [is_layer for gap in gaps for is_layer in [True, *[False] * gap]]
        is_layer = np.tile(cycle, self._stage.depth // self._stage.layers)
        # The first and the last step hold the errors of the pulses at the ends.
        self._count = len(is_layer) + 2
        self._pulse_steps = 1 + np.flatnonzero(~is_layer)
        steps = 1 + np.flatnonzero(is_layer)
        earlier = steps - 1 - np.arange(len(steps))
        self._is_pulsed = self._is_slow | bool(self._stage.pulses)
        pulses = earlier[:, None] * self._is_pulsed + self._settings.controls[IS_PREPARED]
        self.layers = Layers(steps, pulses)

    def train(self) -> Train:
        channels: dict[Steps, int] = {}
        slots = [[channels.setdefault(x, len(channels)) for x in slot] for slot in self._slots()]
        order = np.zeros(self._count, int)
        order[-1], order[self.layers.steps], order[self._pulse_steps] = 1, 2, 3
        excitations = to_bits(np.arange(2**self._size), self._size)
        angles = self._known_phases() @ excitations.T.astype(float)
        return Train.of(list(channels), np.array(slots), order, angles, self._phases())

    def _slots(self) -> list[list[Steps]]:
        """Preparation, measurement, the layer and the moment of pulses, as far as there are any."""
        settings, layer = self._settings, _channels.layer(self._gate)
        prepared = _QUARTER_TURNS[settings.inputs, settings.minus]
        slots = [
            _by_row(prepared, lambda turns: _channels.end_errors(turns, False)),
            _by_row(_QUARTER_TURNS[settings.axes, 0], lambda t: _channels.end_errors(t, True)),
        ]
        if not self._effects.has_gaps:
            slots = [[()] * self._rows] * 2
        if self._stage.depth:
            decays = _by_row(self._codes > 0, _channels.z_gates_decay)
            pairs = zip(decays, self._has_z_moment & self._effects.has_gaps, strict=True)
            slots.append([(*layer, *decay) if applies else layer for decay, applies in pairs])
        if self._stage.pulses:
            slots.append([_channels.random_pulses(self._size)] * self._rows)
        elif len(self._pulse_steps):
            about_x = SLOW + np.where(self._codes % SLOW >= STEPS, X_PULSE, 0)
            pulsed = zip(_by_row(about_x, _channels.interleaved_pulses), self._is_slow, strict=True)
            slots.append([steps if is_slow else () for steps, is_slow in pulsed])
        return slots

    def _known_phases(self) -> np.ndarray:
        """Shape (gaps, rows, qubits): the angle a of exp(-i a |1><1|) on each qubit."""
        settings, steps = self._settings, self.layers.steps
        angles = np.zeros((self._count + 1, self._rows, self._size))

        def turn(turned: np.ndarray | int, by: np.ndarray) -> None:
            """Turns those steps' channels about Z."""
            angles[turned] += by
            angles[turned + 1] -= by

        turn(0, _AZIMUTHS[settings.inputs, settings.minus])
        turn(self._count - 1, _AZIMUTHS[settings.axes, 0] + math.pi)
        if self._stage.pulses:
            turn(self._pulse_steps, settings.controls[AZIMUTHS].transpose(2, 0, 1))
        else:
            turn(self._pulse_steps, math.pi / 2 * (self._codes % SLOW == Y_PULSE))
        angles[steps + 1] -= self._z_angles
        in_layer, in_pulse = np.transpose(self._effects.frames.steps)
        if self._effects.is_z_virtual:
            in_layer = in_layer + self._z_angles
        earlier = np.arange(len(steps))[:, None, None]
        turn(steps, earlier * in_layer + self.layers.pulses[..., None] * in_pulse)
        return angles

    def _after(self, steps: np.ndarray, amounts: np.ndarray | float) -> np.ndarray:
        found = np.zeros((self._count + 1, self._rows))
        found[steps + 1] = amounts
        return found

    def _phases(self) -> list[tuple[Segment, np.ndarray]]:
        effects, size, (steps, pulses) = self._effects, self._size, self.layers
        in_pulses = self._after(self._pulse_steps, _PULSE_SHARE * self._is_pulsed)
        is_back_to_back = pulses[1:] == pulses[:-1]
        phases = [
            (_DETUNING, self._after(steps, 1.0) + in_pulses),
            (_channels.diagonal(BACK_TO_BACK, size), self._after(steps[1:], is_back_to_back)),
            (_channels.diagonal(Z_GATES.turns, size), self._after(steps, self._has_z_moment)),
        ]
        for qubit, angles in enumerate(self._z_angles.T):
            of_half_turn = _channels.z_overrotation(tuple(HALF_TURN * (np.arange(size) == qubit)))
            phases.append((of_half_turn, self._after(steps, angles / math.pi)))
        if effects.clock:
            times = effects.clock.times(self._settings)
            phases.append((_channels.diagonal(DRIFT, size), self._after(steps, times)))
        if effects.frames.free:
            for which, earlier in enumerate([np.arange(len(steps))[:, None], pulses]):
                around = self._after(steps, earlier) - self._after(steps - 1, earlier)
                phases.append((_frame_steps(effects.frames, which), around))
        return [(segment, amounts) for segment, amounts in phases if amounts.any()]


def _by_row(keys: np.ndarray, steps_of: Callable[[tuple[Any, ...]], Steps]) -> list[Steps]:
    return [steps_of(tuple(row)) for row in keys.tolist()]


@functools.lru_cache(maxsize=256)
def _frame_steps(frames: Frames, which: int) -> Segment:
    """The first or the second step of each free flip."""
    weights = np.kron(frames.by_free, np.eye(2)[which]) / 2
    return Segment(ParameterMap({FIELDS[Z]: Linear(FRAME_STEPS, weights)}))
