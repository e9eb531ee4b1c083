"""One gate of a repeated layer.

A cycle is the ideal gate, exp(-iH), decay, and the dressing with its own errors. Each is a transfer
matrix, and the cycle is squared from one depth to the next together with its derivatives.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._model import Model, Prediction
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, Confusion, qubit_labels
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.analysis.dynamics.dense._base import AXIS_DECAY, DEPOLARISING, RELAXATION
from cirq_hamtest.analysis.dynamics.layer import _dressings
from cirq_hamtest.analysis.dynamics.layer._rows import Batch, Gate
from cirq_hamtest.analysis.dynamics.layer._transfer import Jet, Z, algebra
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings

# ZZ between one of the gate's qubits and a qubit of another gate.
CROSSTALK = "crosstalk"
# The chance that a qubit starts in the opposite state.
PREPARATION = "preparation"
DRESSING_TURNS, DRESSING_DECAY = "dressing turns", "dressing decay"
DECAYS = (*AXIS_DECAY.values(), RELAXATION, DEPOLARISING)

_MIN_FLIP, _MAX_FLIP = 1e-6, 0.9
_MAX_DECAY = 2.0
# A prediction that is linear in the crosstalk may fall below 0. It is bent away at about this size.
_SOFT_FLOOR = 1e-4


@attrs.frozen(eq=False)
class Surroundings:
    """What the other gates do to this one, to first order around some strengths of ZZ.

    Attributes:
        labels: Of the pairs.
        reference: Those strengths.
        shifts: For each depth, the change of each row's initial state that has the same effect.
        slopes: For each depth, how the probabilities change, by row, outcome and pair.
    """

    labels: tuple[str, ...]
    reference: np.ndarray
    shifts: Mapping[int, np.ndarray]
    slopes: Mapping[int, np.ndarray]


class GateModel(Model):
    """Predicts the outcomes of one gate's qubits. A time is a number of repeats.

    Args:
        gate: The ideal gate.
        batches: The part of the table to be predicted, the shallowest first.
        surroundings: None for a gate without crosstalk.
    """

    def __init__(
        self, gate: Gate, batches: Sequence[Batch], surroundings: Surroundings | None = None
    ) -> None:
        self.gate, self.batches, self.surroundings = gate, list(batches), surroundings
        # The dressings that the deepest circuits use come first, so that others can be cut off.
        order: dict[tuple[int, ...], int] = {}
        self._needed: dict[int, int] = {}
        for batch in reversed(self.batches):
            for codes in batch.dressings:
                order.setdefault(codes, len(order))
            self._needed[batch.depth] = len(order)
        self._kinds = {b.depth: np.array([order[c] for c in b.dressings]) for b in self.batches}
        self._turns = np.array([_dressings.transfer(codes) for codes in order])
        self._dressing_errors = None
        if any(codes[0] >= _dressings.SLOW for codes in order):
            self._dressing_errors = np.array([_dressing_generators(codes) for codes in order])

    def parameters(self, settings: Settings) -> Parameters:
        size = len(self.gate.qubits)
        qubits = qubit_labels(size)
        groups = [Group(TERMS, tuple(self.gate.algebra.labels), spread=1.0)]
        for name in DECAYS:
            labels = ("",) if name == DEPOLARISING else qubits
            groups.append(Group(name, labels, low=0.0, high=_MAX_DECAY, spread=0.1))
        if self._dressing_errors is not None:
            each = qubit_labels(3 * size)
            groups.append(Group(DRESSING_TURNS, each, spread=0.3))
            groups.append(Group(DRESSING_DECAY, each, low=0.0, high=_MAX_DECAY, spread=0.1))
        for name in (FLIPS_UP, FLIPS_DOWN):
            groups.append(Group(name, qubits, start=0.01, low=_MIN_FLIP, high=_MAX_FLIP))
        groups.append(Group(PREPARATION, qubits, low=0.0, high=0.4, spread=0.02))
        if self.surroundings is not None:
            groups.append(Group(CROSSTALK, self.surroundings.labels, spread=0.1))
        return Parameters(tuple(groups))

    def marginals(self, table: CountsTable) -> list[Marginal]:
        return list(self.batches)

    def kinds(self, batch: Batch) -> np.ndarray:
        """Each row's index among the dressings, by which cycles are listed."""
        return self._kinds[batch.depth]

    def cycles(self, values: Values, derivatives: bool = False, share: float = 1.0) -> Jet:
        """The cycle for each dressing. With a `share`, just so much of exp(-iH), and the rest."""
        size = len(self.gate.qubits)
        terms = self.gate.algebra.generators[TERMS]
        rates = decay_rates(values)
        error = Jet.exponential(terms, share * values[TERMS], derivatives)
        noisy = error.then(Jet.exponential(_decay_generators(size), rates, derivatives))
        if share == 1:
            noisy = noisy.after_fixed(self.gate.transfer)
        dressed = noisy.then_fixed(self._turns)
        if self._dressing_errors is None:
            return dressed
        errors = np.concatenate([values[DRESSING_TURNS], values[DRESSING_DECAY]])
        return dressed.then(Jet.exponential(self._dressing_errors, errors, derivatives))

    def states(self, values: Values, batch: Batch) -> np.ndarray:
        """As they are prepared."""
        is_on = self.gate.algebra.codes > 0
        return batch.states * np.prod(1 - 2 * np.where(is_on, values[PREPARATION], 0), axis=1)

    def predict(
        self, values: Values, marginals: Sequence[Marginal], derivatives: bool
    ) -> Iterator[Prediction]:
        power, depth = self.cycles(values, derivatives), 1
        unit = np.broadcast_to(np.eye(len(self.gate.transfer)), power.value.shape)
        none = Jet(unit, np.broadcast_to(0.0, power.slopes.shape))
        for batch in cast(Sequence[Batch], marginals):
            needed = slice(self._needed[batch.depth])
            power = power.select(needed)
            while depth < batch.depth:
                power, depth = power.times(power), 2 * depth
            evolution = power if batch.depth else none.select(needed)
            yield self._prediction(values, batch, evolution, derivatives)

    def _prediction(
        self, values: Values, batch: Batch, evolution: Jet, derivatives: bool
    ) -> Prediction:
        kinds, rows = self.kinds(batch), len(batch.rows)
        states = prepared = self.states(values, batch)
        if self.surroundings is not None and batch.depth in self.surroundings.shifts:
            states = prepared + self.surroundings.shifts[batch.depth]
        confusion = Confusion.of_flips(values[FLIPS_UP], values[FLIPS_DOWN], rows)
        readout = confusion.apply(batch.projectors)
        to_outcomes = readout @ evolution.value[kinds]
        probabilities = (to_outcomes @ states[..., None])[..., 0]
        slopes = {}
        if derivatives:
            moved = np.empty((rows, *evolution.slopes.shape[1:3]))
            for kind in set(kinds.tolist()):
                chosen = kinds == kind
                moved[chosen] = (evolution.slopes[kind] @ states[chosen].T).transpose(2, 0, 1)
            slopes = self._named(readout @ moved.swapaxes(1, 2))
            slopes |= confusion.by_flips(probabilities)
            shrinking = np.where(self.gate.algebra.codes, -2 / (1 - 2 * values[PREPARATION]), 0)
            slopes[PREPARATION] = to_outcomes @ (prepared[..., None] * shrinking)
        if self.surroundings is None or not batch.depth:
            return Prediction(probabilities, slopes)
        by_crosstalk = self.surroundings.slopes[batch.depth]
        probabilities += by_crosstalk @ (values[CROSSTALK] - self.surroundings.reference)
        if derivatives:
            slopes[CROSSTALK] = by_crosstalk
        return _kept_positive(probabilities, slopes)

    def _named(self, slopes: np.ndarray) -> dict[str, np.ndarray]:
        """Splits the derivatives by the cycle's parameters into their groups."""
        sizes = {name: len(self.gate.algebra.generators[name]) for name in (TERMS, *DECAYS)}
        if self._dressing_errors is not None:
            sizes |= dict.fromkeys((DRESSING_TURNS, DRESSING_DECAY), 3 * len(self.gate.qubits))
        named, start = {}, 0
        for name, size in sizes.items():
            named[name] = slopes[..., start : start + size]
            start += size
        return named


def decay_rates(values: Values) -> np.ndarray:
    """All of `DECAYS`, in that order."""
    return np.concatenate([values[name] for name in DECAYS])


def decay_channel(rates: np.ndarray, size: int) -> np.ndarray:
    """The transfer matrix of one repeat's decay on so many qubits."""
    return Jet.exponential(_decay_generators(size), rates, derivatives=False).value


def decay_error(values: Values) -> tuple[float, np.ndarray]:
    """1 minus the process fidelity of one repeat's decay, and its derivatives by the rates."""
    generators = _decay_generators(len(values[RELAXATION]))
    channel = Jet.exponential(generators, decay_rates(values), derivatives=True)
    size = len(channel.value)
    return 1 - float(channel.value.trace()) / size, -channel.slopes.trace(0, 1, 2) / size


@functools.cache
def _decay_generators(size: int) -> np.ndarray:
    return np.concatenate([algebra(size).generators[name] for name in DECAYS])


@functools.lru_cache(maxsize=1024)
def _dressing_generators(codes: tuple[int, ...]) -> np.ndarray:
    """Coherent errors; then each qubit's relaxation, dephasing, and depolarising by a pulse."""
    generators = algebra(len(codes)).generators
    turns = np.tensordot(_dressings.coherent_errors(codes), generators[TERMS], 1)
    decays = np.zeros((len(codes), *turns[:3].shape))
    for qubit, code in enumerate(codes):
        if code >= _dressings.SLOW:
            decays[qubit, 0] = generators[RELAXATION][qubit]
            decays[qubit, 1] = generators[AXIS_DECAY[Z]][qubit]
        if _dressings.is_pulse(code):
            decays[qubit, 2] = sum(generators[name][qubit] for name in AXIS_DECAY.values())
    return np.concatenate([turns, decays.reshape(turns.shape)])


def _kept_positive(probabilities: np.ndarray, slopes: dict[str, np.ndarray]) -> Prediction:
    root = np.hypot(probabilities, 2 * _SOFT_FLOOR)
    raised = (probabilities + root) / 2
    total = raised.sum(axis=1, keepdims=True)
    if not slopes:
        return Prediction(raised / total)
    steepness = raised / root / total
    shares = (raised / total)[..., None]
    chain = (np.eye(probabilities.shape[1]) - shares) * steepness[:, None]
    return Prediction(raised / total, {name: chain @ slope for name, slope in slopes.items()})
