"""The model of one gate of a repeated layer: its parameters, and the effects that it allows for.

The gate is the ideal one, exp(-iH), and decay. `_train.py` puts it in sequence with the other
moments of a circuit. A group of parameters that a model lacks counts as 0.
"""

import functools
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer._frames import Frames, diagonal_terms
from cirq_hamtest.learners.layer._rows import Gate
from cirq_hamtest.models._decay import ERROR_RATES, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Group, Values, site_labels
from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.models._schedule import Train
from cirq_hamtest.models._spam import LEAST_ERROR, PREPARATION, Spam
from cirq_hamtest.models._steady import qubit_system
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._stepwise import Stepwise

# One for each diagonal term: what it gains straight after another layer, and from the start of the
# run to its end.
BACK_TO_BACK, DRIFT = "back to back", "drift"
# For each free flip of the `Frames`, the changes of its two steps.
FRAME_STEPS = "frame steps"
# For each qubit: the overrotation and detuning of the pulses that prepare and measure it, and the
# overrotation of its Z gates. All are shares of the angle.
END_PULSES, Z_OVERROTATION = "errors of the pulses at the ends", "overrotation of Z gates"

# In one cycle: a radian of error, a poor pulse's error, and a poor gate's decay.
_TERM_SPREAD, _TURN_SPREAD, _DECAY_SPREAD = 1.0, 0.3, 0.1
# An exponent that leaves nothing to see after two cycles.
_MOST_DECAY = 2.0
# Readout may be nearly stuck, so that a bad qubit is measured as one and spoils no other figure.
_SPAM = Spam(readout_start=0.01, readout_bounds=(LEAST_ERROR, 0.9), has_preparation_error=True)
_DECAY_LIMITS = {"low": 0.0, "high": _MOST_DECAY, "spread": _DECAY_SPREAD}


@attrs.frozen
class MomentErrors:
    """The names of the groups for one kind of moment between layers."""

    turns: str
    decay: str


# The X and Y gates among the interleaved ones, the random pulses, and a moment of Z gates.
PULSES = MomentErrors("coherent errors of pulses", "decay during pulses")
RANDOM_PULSES = MomentErrors("coherent errors of random pulses", "decay during random pulses")
Z_GATES = MomentErrors("phases during Z gates", "decay during Z gates")


@attrs.frozen
class Clock:
    """When each circuit ran, as a share of the run, from its mean.

    Attributes:
        control: One of the `CLOCKS`.
    """

    control: str
    mean: float
    length: float

    def times(self, settings: Settings) -> np.ndarray:
        return (settings.controls[self.control] - self.mean) / self.length

    def converted(self, values: Values, earlier: "Clock | None") -> Values:
        """The same terms at each time, as this clock states them."""
        if earlier is None or earlier.control != self.control:
            return values
        terms, rates = values[TERMS].copy(), values[DRIFT] / earlier.length
        terms[diagonal_terms(len(values[PREPARATION]))] += rates * (self.mean - earlier.mean)
        return {**values, TERMS: terms, DRIFT: rates * self.length}


@attrs.frozen(kw_only=True)
class Effects:
    """What a gate's model allows for.

    Attributes:
        has_pulses: Whether any interleaved gate is a pulse.
        has_gaps: Whether there are circuits with random pulses. Only they tell the errors of the
            other moments from the layer's, so without them those moments count as perfect.
        is_z_virtual: Whether a Z gate only turns the frame of later pulses.
        has_slow_noise: Whether the qubits' frequencies change from shot to shot.
        clock: If given, the diagonal terms drift in proportion to it.
    """

    frames: Frames
    has_pulses: bool = False
    has_gaps: bool = False
    is_z_virtual: bool = False
    has_slow_noise: bool = False
    clock: Clock | None = None


@functools.cache
def space(size: int) -> Expectations:
    return Expectations.whole(qubit_system(qubit_algebra(size).terms))


def gate_model(
    gate: Gate,
    effects: Effects,
    train_of: Callable[[Settings], Train],
    state_shifts: Mapping[Settings, np.ndarray],
) -> Model:
    """Without slow noise."""
    return Model(
        propagator=Stepwise(space(len(gate.qubits)), state_shifts),
        schedule=lambda settings: [(train_of(settings),)] * len(settings),
        groups=tuple(_groups(gate, effects)),
        spam=_SPAM,
    )


def _groups(gate: Gate, effects: Effects) -> list[Group]:
    size, labels = len(gate.qubits), gate.algebra.labels
    diagonal = [labels[index] for index in diagonal_terms(size)]

    def turns(name: str, count: int) -> Group:
        return Group(name, site_labels(count), spread=_TURN_SPREAD)

    def decay(name: str, count: int) -> Group:
        return Group(name, site_labels(count), **_DECAY_LIMITS)  # type: ignore[arg-type]

    groups = [
        Group(TERMS, labels, spread=_TERM_SPREAD),
        *rate_groups(ERROR_RATES, size, **_DECAY_LIMITS),
    ]
    if effects.has_pulses:
        groups += [turns(PULSES.turns, 3 * size), decay(PULSES.decay, 3 * size)]
    if effects.has_gaps:
        groups += [
            Group(BACK_TO_BACK, diagonal, spread=_TURN_SPREAD),
            turns(END_PULSES, 2 * size),
            # Two errors of each pulse, and the ZZ that acts meanwhile.
            turns(RANDOM_PULSES.turns, 3 * size - 1),
            decay(RANDOM_PULSES.decay, 3 * size),
            turns(Z_OVERROTATION, size),
            turns(Z_GATES.turns, len(diagonal)),
            decay(Z_GATES.decay, 4 * size),
        ]
    if effects.frames.free:
        groups.append(turns(FRAME_STEPS, 2 * len(effects.frames.free)))
    # It is there before any clock is, so that giving one moves no parameter.
    if effects.clock or effects.has_gaps:
        groups.append(Group(DRIFT, diagonal, spread=_TURN_SPREAD))
    return groups
