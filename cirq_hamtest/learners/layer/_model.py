"""The model of one gate of a repeated layer.

A cycle is the ideal gate, exp(-iH), decay, and then the interleaved gates with their own errors. A
row's time is its number of cycles.
"""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.layer import _interleaved
from cirq_hamtest.learners.layer._interleaved import INTERLEAVED, SLOW
from cirq_hamtest.learners.layer._rows import Gate
from cirq_hamtest.models._decay import ERROR_RATES, PAULI_ERRORS, RELAXATION, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameter_map import Linear, ParameterMap, Source
from cirq_hamtest.models._parameters import TERMS, Group, site_labels
from cirq_hamtest.models._quasi_static import DETUNING
from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.models._schedule import FixedGate, Repeat, Segment, Steps
from cirq_hamtest.models._spam import LEAST_ERROR, Spam
from cirq_hamtest.models._steady import qubit_system
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._products import Products
from cirq_hamtest.paulis._sites import Z

# Three of each for a qubit: see `_interleaved.coherent_errors` and `_pulse_errors`.
PULSE_TURNS, PULSE_DECAY = "coherent errors of pulses", "decay during pulses"

# In one cycle: a radian of error, a poor pulse's error, and a poor gate's decay.
_TERM_SPREAD, _TURN_SPREAD, _DECAY_SPREAD = 1.0, 0.3, 0.1
# An exponent that leaves nothing to see after two cycles.
_MOST_DECAY = 2.0
# Readout may be nearly stuck, so that a bad qubit is measured as one and spoils no other figure.
_SPAM = Spam(readout_start=0.01, readout_bounds=(LEAST_ERROR, 0.9), has_preparation_error=True)

_ERROR = Segment(ParameterMap({TERMS: TERMS, FIELDS[Z]: DETUNING}))
_HALF_ERROR = attrs.evolve(_ERROR, duration=0.5)
_DECAY = Segment(ParameterMap({name: name for name in ERROR_RATES}))


def gate_model(gate: Gate, has_pulses: bool) -> Model:
    size, limits = len(gate.qubits), {"low": 0.0, "high": _MOST_DECAY, "spread": _DECAY_SPREAD}
    groups = [
        Group(TERMS, gate.algebra.labels, spread=_TERM_SPREAD),
        *rate_groups(ERROR_RATES, size, **limits),
    ]
    if has_pulses:
        each = site_labels(3 * size)
        groups.append(Group(PULSE_TURNS, each, spread=_TURN_SPREAD))
        groups.append(Group(PULSE_DECAY, each, low=0.0, high=_MOST_DECAY, spread=_DECAY_SPREAD))
    schedule = _schedule(functools.partial(_cycles, gate, is_drifting=False))
    return Model(propagator=products(size), schedule=schedule, groups=tuple(groups), spam=_SPAM)


def with_drift(model: Model, gate: Gate, depths: Sequence[int]) -> Model:
    """The larger model in which the terms differ from the rest at each of these depths."""
    groups = [Group(_change_at(d), gate.algebra.labels, spread=_TERM_SPREAD) for d in depths]
    schedule = _schedule(functools.partial(_cycles, gate, is_drifting=True))
    return attrs.evolve(model.with_groups(*groups), schedule=schedule)


def second_halves(settings: Settings) -> list[Steps]:
    """The schedule of one cycle, from halfway through exp(-iH) on."""
    return _schedule(lambda codes, _: (_HALF_ERROR, _DECAY, *_interleaving(codes)))(settings)


@functools.cache
def products(size: int) -> Products:
    return Products(Expectations.whole(qubit_system(qubit_algebra(size).terms)))


def _schedule(steps: Callable[[tuple[int, ...], int], Steps]) -> Callable[[Settings], list[Steps]]:
    """From the steps for each row's interleaved gates and depth."""

    def schedule(settings: Settings) -> list[Steps]:
        rows = zip(settings.controls[INTERLEAVED].tolist(), settings.times.tolist(), strict=True)
        return [steps(tuple(codes), int(depth)) for codes, depth in rows]

    return schedule


def _change_at(depth: int) -> str:
    return f"change of the terms at depth {depth}"


@functools.lru_cache(maxsize=4096)
def _cycles(gate: Gate, codes: tuple[int, ...], depth: int, is_drifting: bool) -> Steps:
    change = [_change(depth)] if is_drifting else []
    cycle = _ideal(gate), _ERROR, *change, _DECAY, *_interleaving(codes)
    return (Repeat(cycle, depth),) if depth else ()


@functools.cache
def _change(depth: int) -> Segment:
    return Segment(ParameterMap({TERMS: _change_at(depth)}))


@functools.lru_cache(maxsize=1024)
def _ideal(gate: Gate) -> FixedGate:
    return FixedGate((gate.unitary,))


@functools.lru_cache(maxsize=4096)
def _interleaving(codes: tuple[int, ...]) -> Steps:
    ideal = FixedGate((_interleaved.unitary(codes),))
    return (ideal, _pulse_errors(codes)) if codes[0] >= SLOW else (ideal,)


def _pulse_errors(codes: tuple[int, ...]) -> Segment:
    """Coherent errors; each qubit's relaxation and dephasing; and depolarising by its own pulse."""
    unit = np.eye(len(codes))
    pulsed = unit * [_interleaved.is_pulse(code) for code in codes]
    relaxation, dephasing, depolarising = np.eye(3)
    weights = {name: np.kron(pulsed, depolarising) for name in PAULI_ERRORS.values()}
    weights[PAULI_ERRORS[Z]] += np.kron(unit, dephasing)
    weights[RELAXATION] = np.kron(unit, relaxation)
    sources: dict[str, Source] = {name: Linear(PULSE_DECAY, each) for name, each in weights.items()}
    sources[TERMS] = Linear(PULSE_TURNS, _interleaved.coherent_errors(codes).T)
    return Segment(ParameterMap(sources))
