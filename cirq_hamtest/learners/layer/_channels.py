"""The channels of a layer's circuits: the gate, and the errors of the moments around it.

Every pulse here is about X. A train turns its axis by the phases on either side.
"""

import functools
import math

import numpy as np

from cirq_hamtest.learners.layer import _interleaved
from cirq_hamtest.learners.layer._frames import diagonal_terms
from cirq_hamtest.learners.layer._interleaved import SLOW, X_PULSE
from cirq_hamtest.learners.layer._model import (
    END_PULSES,
    PULSES,
    RANDOM_PULSES,
    Z_GATES,
    Z_OVERROTATION,
)
from cirq_hamtest.learners.layer._rows import Gate
from cirq_hamtest.models._decay import ERROR_RATES, PAULI_ERRORS, RELAXATION
from cirq_hamtest.models._parameter_map import Linear, ParameterMap, Source
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.models._schedule import FixedGate, Segment, Steps
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.paulis._sites import X, Y, Z

_ERROR = Segment(ParameterMap({TERMS: TERMS}))
DECAY = Segment(ParameterMap({name: name for name in ERROR_RATES}))


@functools.lru_cache(maxsize=2048)
def layer(gate: Gate) -> Steps:
    return FixedGate((gate.unitary,)), _ERROR, DECAY


@functools.lru_cache(maxsize=4096)
def fixed(codes: tuple[int, ...]) -> FixedGate:
    """Interleaved gates without their errors."""
    return FixedGate((_interleaved.unitary(codes),))


@functools.lru_cache(maxsize=4096)
def interleaved_pulses(codes: tuple[int, ...]) -> Steps:
    """A moment in which some qubit of the layer has a pulse."""
    sources = _decay(PULSES.decay, [_interleaved.is_pulse(code) for code in codes])
    sources[TERMS] = Linear(PULSES.turns, _interleaved.coherent_errors(codes).T)
    return fixed(codes), Segment(ParameterMap(sources))


@functools.cache
def random_pulses(size: int) -> Steps:
    """Each pulse may turn too far, and about an axis that is tilted towards Z. A pair has ZZ."""
    paulis = qubit_algebra(size)
    terms = [paulis.term_index(axis, qubit) for qubit in range(size) for axis in (X, Y)]
    terms += [paulis.labels.index("ZZ")] if size == 2 else []
    sources = _decay(RANDOM_PULSES.decay, [True] * size)
    sources[TERMS] = Linear(RANDOM_PULSES.turns, np.eye(len(paulis.labels))[:, terms])
    return fixed((X_PULSE + SLOW,) * size), Segment(ParameterMap(sources))


@functools.cache
def diagonal(group: str, size: int) -> Segment:
    """With a parameter of this group for each diagonal term."""
    weights = np.eye(4**size - 1)[:, diagonal_terms(size)]
    return Segment(ParameterMap({TERMS: Linear(group, weights)}))


@functools.lru_cache(maxsize=4096)
def z_overrotation(codes: tuple[int, ...]) -> Segment:
    weights = np.diag(_interleaved.z_angles(np.array(codes))) / 2
    return Segment(ParameterMap({FIELDS[Z]: Linear(Z_OVERROTATION, weights)}))


@functools.cache
def z_gates_decay(has_gate: tuple[bool, ...]) -> Steps:
    return (Segment(ParameterMap(_decay(Z_GATES.decay, has_gate, may_all_depolarise=True))),)


def _decay(
    group: str, has_gate: list[bool] | tuple[bool, ...], may_all_depolarise: bool = False
) -> dict[str, Source]:
    """Each qubit's relaxation and dephasing, and depolarising by a gate of its own."""
    unit, rates = np.eye(len(has_gate)), np.eye(3 + may_all_depolarise)
    relaxation, dephasing, by_gate = rates[:3]
    depolarising = np.kron(unit * has_gate, by_gate) + np.kron(unit, rates[3:].sum(axis=0))
    weights = dict.fromkeys(PAULI_ERRORS.values(), depolarising)
    weights[PAULI_ERRORS[Z]] = depolarising + np.kron(unit, dephasing)
    weights[RELAXATION] = np.kron(unit, relaxation)
    return {name: Linear(group, each) for name, each in weights.items()}


@functools.cache
def end_errors(quarter_turns: tuple[int, ...], is_at_readout: bool) -> Steps:
    """Just after the pulses that prepare, or just before those that choose the measured axes.

    A pulse exp(-i angle ((1 + e) X + d Z) / 2) errs, to first order, by e angle X / 2, and by the
    mean of d angle Z / 2 as it turns during the pulse.
    """
    paulis = qubit_algebra(len(quarter_turns))
    weights = np.zeros((len(paulis.labels), paulis.size, 2))
    for qubit, angle in enumerate(math.pi / 2 * np.array(quarter_turns)):
        x, y, z = (paulis.term_index(axis, qubit) for axis in (X, Y, Z))
        weights[x, qubit, 0] = angle / 2
        weights[y, qubit, 1] = (1 - math.cos(angle)) / 2 * (1 if is_at_readout else -1)
        weights[z, qubit, 1] = math.sin(angle) / 2
    return (Segment(ParameterMap({TERMS: Linear(END_PULSES, weights.reshape(len(weights), -1))})),)
