"""How one gate's qubits move from repeat to repeat, as their neighbours feel it."""

import functools
import itertools

import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer import _channels
from cirq_hamtest.learners.layer._frames import diagonal_terms
from cirq_hamtest.learners.layer._interleaved import INTERLEAVED, SLOW, STEPS
from cirq_hamtest.learners.layer._model import BACK_TO_BACK, Z_GATES, space
from cirq_hamtest.learners.layer._pulses import PULSE_AXES
from cirq_hamtest.learners.layer._rows import StageCounts
from cirq_hamtest.learners.layer._stages import AZIMUTHS, IS_INTERLEAVED
from cirq_hamtest.learners.layer._surroundings import GateData
from cirq_hamtest.models._parameter_map import ParameterMap
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._readout import OutcomeMap
from cirq_hamtest.models._schedule import Binder, Segment, Steps
from cirq_hamtest.models._spam import PREPARATION, READ_0_FOR_1, READ_1_FOR_0
from cirq_hamtest.models.propagators._products import Products
from cirq_hamtest.paulis._sites import Z

# A part of the state that has decayed to this is not traced back to the start: that would
# multiply the error of the approximation by 50.
_DECAYED = 0.02
_SECOND_HALF = Segment(ParameterMap({TERMS: TERMS}), duration=0.5), _channels.DECAY


class Motion:
    """One gate, if nothing couples it to others. It only gives their effect, so it may be rough.

    ZZ is taken to act halfway through exp(-iH), which is right to second order in the errors. Terms
    that turn from repeat to repeat do not add up, and are left out, as is drift.

    Attributes:
        before: The transfer matrix of a repeat up to that point.
    """

    def __init__(self, data: GateData, values: Values) -> None:
        """Groups that `values` lacks are at their start."""
        self.gate, paulis, effects = data.gate, data.gate.algebra, data.effects
        self._parameters = data.steady_model.parameters(1.0)
        self._vector = self._parameters.pack(values)
        if effects.frames.are_turning or effects.is_z_virtual:
            self._vector[
                np.delete(self._parameters.indices(TERMS), diagonal_terms(paulis.size))
            ] = 0
        self._values = self._parameters.unpack(self._vector)
        self._variances = values.get(DETUNING_VARIANCE)
        half = paulis.error_unitary(self._values[TERMS] / 2)
        self.before = paulis.transfer(half) @ self.gate.transfer
        periodic = [batch for batch in data.batches if batch.stage.is_periodic]
        rows = [_rest_of_cycles(batch.settings) for batch in periodic]
        matrices = self._matrices(list(itertools.chain(*rows)))
        parts = np.split(matrices, np.cumsum(list(map(len, rows)))[:-1])
        self._periodic = {batch.stage: part for batch, part in zip(periodic, parts, strict=True)}

    def _matrices(self, rows: list[Steps]) -> np.ndarray:
        whole = space(len(self.gate.qubits))
        blank = Settings(**dict.fromkeys(("times", "inputs", "minus", "axes"), np.zeros(len(rows))))  # type: ignore[arg-type]
        steps = Binder(lambda _: rows, whole.system, self._parameters, (), ()).bind(blank)
        return Products(whole).matrices(steps, self._vector)

    @functools.cached_property
    def _gaps(self) -> list[np.ndarray]:
        """The rest of a repeat that 0, 1 or 2 moments of pulses follow, by their axes."""
        size = len(self.gate.qubits)
        turns = itertools.product(np.mod(PULSE_AXES, STEPS).tolist(), repeat=size)
        rows = [_SECOND_HALF, _rest_of_cycle((0,) * size, False), *map(_turned_pulses, turns)]
        alone, followed, *pulses = self._matrices(rows)
        once = np.array(pulses) @ alone
        twice = np.array(pulses)[None] @ once[:, None]
        return [followed[None], once, twice.reshape(-1, *alone.shape)]

    def afters(self, batch: StageCounts) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rests of a repeat, and the index of each, of shape (repeats, rows)."""
        stage, rows = batch.stage, len(batch.rows)
        if stage.is_periodic:
            return self._periodic[stage], np.broadcast_to(np.arange(rows), (stage.depth, rows))
        axes = 1 + np.sign(batch.settings.controls[AZIMUTHS]).astype(int).transpose(2, 0, 1)
        cycles = axes.reshape(-1, stage.pulses, rows, axes.shape[2]).swapaxes(1, 2)
        by_gap = np.split(cycles, np.cumsum(stage.gaps)[:-1], axis=2)
        kinds = np.zeros((stage.depth, rows), int)
        for place, (gap, own) in enumerate(zip(stage.gaps, by_gap, strict=True)):
            if gap:
                digits = own.reshape(-1, gap * axes.shape[2]).T
                numbers = np.ravel_multi_index(tuple(digits), (len(PULSE_AXES),) * len(digits))
                first = sum(map(len, self._gaps[:gap]))
                kinds[place :: stage.layers] = first + numbers.reshape(-1, rows)
        return np.concatenate(self._gaps[: 1 + max(stage.gaps)]), kinds

    def start(self, batch: StageCounts) -> np.ndarray:
        """Each row's state, as it is prepared."""
        errors = np.where(self.gate.algebra.codes > 0, self._values[PREPARATION], 0)
        return batch.states * np.prod(1 - 2 * errors, axis=1)

    def fields(self, batch: StageCounts) -> np.ndarray:
        """The mean of each qubit's Z, by row, repeat and qubit."""
        paulis = self.gate.algebra
        places = [1 + paulis.term_index(Z, qubit) for qubit in range(len(self.gate.qubits))]
        return self._halfway_states(batch, self.start(batch))[..., places]

    def response(self, batch: StageCounts, shift: np.ndarray | None) -> np.ndarray:
        """How the probabilities answer a Z term in one repeat: by row, qubit, outcome, repeat."""
        start = self.start(batch) if shift is None else self.start(batch) + shift
        states, (afters, kinds) = self._halfway_states(batch, start), self.afters(batch)
        readout = OutcomeMap.of_readout(self._values[READ_1_FOR_0], self._values[READ_0_FOR_1])
        last = readout.apply(batch.projectors) @ afters[kinds[-1]]
        readouts = _orbit(last, self.before @ afters, kinds[-2::-1], batch.stage.is_periodic)
        paulis = self.gate.algebra
        turns = paulis.term_generators[[paulis.term_index(Z, q) for q in range(paulis.size)]]
        kicked = np.stack([states @ turn.T for turn in turns], axis=-1)
        if self._variances is not None and not batch.stage.is_echoed:
            kicked *= np.exp(-2 * batch.depth**2 * self._variances)
        return (readouts[:, ::-1] @ kicked).transpose(0, 3, 2, 1)

    def shift(self, batch: StageCounts, final: np.ndarray) -> np.ndarray:
        """The change of the initial states by which the gate alone would end in `final`."""
        afters, kinds = self.afters(batch)
        repeats = afters @ self.before
        if batch.stage.is_periodic:
            whole = np.linalg.matrix_power(repeats, batch.depth)
        else:
            whole = repeats[kinds[0]]
            for own in kinds[1:]:
                whole = repeats[own] @ whole
        change = final[..., None] - whole @ self.start(batch)[..., None]
        normal = whole.swapaxes(1, 2) @ whole + _DECAYED**2 * np.eye(len(self.before))
        shift = np.linalg.solve(normal, whole.swapaxes(1, 2) @ change)[..., 0]
        shift[:, 0] = 0
        return shift

    def _halfway_states(self, batch: StageCounts, start: np.ndarray) -> np.ndarray:
        afters, kinds = self.afters(batch)
        steps = (self.before @ afters).swapaxes(1, 2).copy()
        first = (start @ self.before.T)[:, None]
        return _orbit(first, steps, kinds[:-1], batch.stage.is_periodic)[:, :, 0]


def _orbit(
    first: np.ndarray, steps: np.ndarray, kinds: np.ndarray, is_periodic: bool
) -> np.ndarray:
    """`first`, times one more of the steps each time, stacked along axis 1.

    Periodic rows have a step each, and their number of repeats is a power of 2.
    """
    rows, width, size = first.shape
    orbit = np.empty((rows, len(kinds) + 1, width, size))
    orbit[:, 0] = first
    if not is_periodic:
        for done, own in enumerate(kinds):
            orbit[:, done + 1] = orbit[:, done] @ steps[own]
        return orbit
    flat, filled = orbit.reshape(rows, -1, size), width
    while filled < flat.shape[1]:
        np.matmul(flat[:, :filled], steps, out=flat[:, filled : 2 * filled])
        filled, steps = 2 * filled, steps @ steps
    return orbit


def _rest_of_cycles(settings: Settings) -> list[Steps]:
    codes = map(tuple, settings.controls[INTERLEAVED].tolist())
    return list(map(_rest_of_cycle, codes, settings.controls[IS_INTERLEAVED].tolist()))


@functools.lru_cache(maxsize=4096)
def _rest_of_cycle(codes: tuple[int, ...], is_interleaved: bool) -> Steps:
    if codes[0] >= SLOW:
        return *_SECOND_HALF, *_channels.interleaved_pulses(codes)
    groups = [BACK_TO_BACK, Z_GATES.turns] if is_interleaved else [BACK_TO_BACK]
    phases = (_channels.diagonal(group, len(codes)) for group in groups)
    return *_SECOND_HALF, *phases, _channels.z_overrotation(codes), _channels.fixed(codes)


def _turned_pulses(turns: tuple[int, ...]) -> Steps:
    back = tuple(-turn % STEPS for turn in turns)
    return _channels.fixed(back), *_channels.random_pulses(len(turns)), _channels.fixed(turns)
