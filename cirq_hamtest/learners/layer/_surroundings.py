"""A gate's counts and model, among the other gates of its layer."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Marginal, Settings
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._linearized import Anchor, LinearizedPredictor
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.learners.layer._frames import diagonal_terms
from cirq_hamtest.learners.layer._model import DRIFT, FRAME_STEPS, Clock, Effects, gate_model
from cirq_hamtest.learners.layer._rows import Gate, StageCounts
from cirq_hamtest.learners.layer._stages import Stage
from cirq_hamtest.learners.layer._train import Sequencer
from cirq_hamtest.models._model import Model, Predictor
from cirq_hamtest.models._parameters import TERMS, Group, Parameters
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed
from cirq_hamtest.models._schedule import Train
from cirq_hamtest.models._steady import with_detuning

# ZZ between one of the gate's qubits and a qubit of another gate.
CROSSTALK = "crosstalk"

# In radians a layer: far above any ZZ that the model can follow at depth.
_CROSSTALK_SPREAD = 0.1
# A prediction that is linear in the crosstalk may fall below 0. It is bent away at about this size,
# which is below one shot of a circuit.
_SOFT_FLOOR = 1e-4
# Many shots show flaws of the model that are too slight to matter. Those only widen the error bars.
_MISFIT_TOLERANCE = 1.5
# Information grows as the square of the depth, so the deepest two hold nine tenths of it.
_DECISIVE_DEPTHS = 2
# A kind of circuit that stops so many times short of the deepest decides no term.
_DECISIVE_RANGE = 8
# A change of the expectations by this much is a tenth of the noise of 2,500 shots.
_SLIGHT_SHIFT = 2e-3


@attrs.frozen(eq=False)
class Surroundings:
    """What the other gates do to this one, to first order around some strengths of ZZ.

    Attributes:
        labels: Of the pairs.
        reference: Those strengths.
        shifts: For some stages, the change of each row's initial state that has the same effect.
        jacobians: For some stages, of the probabilities: shape (rows, outcomes, pairs).
    """

    labels: tuple[str, ...]
    reference: np.ndarray
    shifts: Mapping[Stage, np.ndarray]
    jacobians: Mapping[Stage, np.ndarray]


@attrs.frozen(eq=False, slots=False)
class GateData:
    """All that the fit of one gate takes.

    Attributes:
        batches: The shallowest first.
        surroundings: None for a gate without crosstalk.
        anchors: Predictions under the same effects, which later fits may reuse.
        anchored_shifts: The surroundings' shifts in those.
        trains: Likewise, for each stage.
    """

    gate: Gate
    batches: Sequence[StageCounts]
    effects: Effects
    surroundings: Surroundings | None = None
    anchors: dict[Marginal, Anchor] = attrs.field(factory=dict)
    anchored_shifts: Mapping[Marginal, np.ndarray] = attrs.field(factory=dict)
    trains: dict[Stage, Train] = attrs.field(factory=dict)

    def with_effects(self, effects: Effects) -> "GateData":
        if effects == self.effects:
            return self
        old, new, anchors = self.effects.clock, effects.clock, {}
        is_retimed = new and (not old or old.control == new.control)
        if new and is_retimed and attrs.evolve(self.effects, clock=new) == effects:
            anchors = {x: self._retimed(x, anchor, new) for x, anchor in self.anchors.items()}
        return attrs.evolve(self, effects=effects, anchors=anchors, trains={})

    def _retimed(self, batch: Marginal, anchor: Anchor, clock: Clock) -> Anchor:
        """The clock moves on with every round. In each row, drift is a change of the terms."""
        parameters, (chances, jacobian) = self._parameters, anchor.prediction
        vector, values = anchor.vector.copy(), np.zeros((*chances.shape, len(anchor.vector)))
        converted = clock.converted(parameters.unpack(vector), self.effects.clock)
        vector[: len(parameters)] = parameters.pack(converted)
        if jacobian is not None:
            values[..., jacobian.columns] = jacobian.values
        terms = parameters.indices(TERMS)[diagonal_terms(len(self.gate.qubits))]
        times = clock.times(batch.settings)[:, None, None]
        values[..., parameters.indices(DRIFT)] = times * values[..., terms]
        return Anchor(vector, Prediction(chances, Jacobian(np.arange(len(vector)), values)))

    @functools.cached_property
    def _parameters(self) -> Parameters:
        return self.steady_model.parameters(1.0)

    def with_surroundings(self, surroundings: Surroundings | None) -> "GateData":
        """An anchor lasts while its stage's shift has hardly moved from the one that it had."""
        shifts = surroundings.shifts if surroundings else {}
        anchors: dict[Marginal, Anchor] = {}
        anchored: dict[Marginal, np.ndarray] = {}
        for batch in self.batches:
            new = shifts.get(batch.stage, np.zeros(1))
            old = self.anchored_shifts.get(batch, new)
            is_kept = batch in self.anchors and np.abs(new - old).max() < _SLIGHT_SHIFT
            anchored[batch] = old if is_kept else new
            if is_kept:
                anchors[batch] = self.anchors[batch]
        return attrs.evolve(
            self, surroundings=surroundings, anchors=anchors, anchored_shifts=anchored
        )

    def _train(self, settings: Settings) -> Train:
        (batch,) = (each for each in self.batches if each.settings is settings)
        known = self.trains.get(batch.stage)
        if known is None or known.slots.shape[1] != len(batch.rows):
            self.trains[batch.stage] = Sequencer(self.gate, batch, self.effects).train()
        return self.trains[batch.stage]

    @functools.cached_property
    def steady_model(self) -> Model:
        """Of the gate without slow noise, and with only the strong part of its crosstalk."""
        shifts = self.surroundings.shifts if self.surroundings else {}
        return gate_model(
            self.gate,
            self.effects,
            self._train,
            {each.settings: shifts[each.stage] for each in self.batches if each.stage in shifts},
        )

    def predictor(self, model: Model, batches: Sequence[StageCounts]) -> Predictor:
        # A journal that began with no pilot finds its later rounds only if the fit is exact.
        if not self.effects.has_gaps:
            return model.predictor(batches)
        return LinearizedPredictor(model, batches, self.anchors)

    def likelihood(self) -> Likelihood:
        deepest = self.batches[-1].depth
        decisive = _DECISIVE_DEPTHS
        if self.effects.has_gaps:
            # Each kind of circuit decides other terms, from a depth of its own.
            depths = {batch.stage.kind: batch.depth for batch in self.batches}
            least = (
                min(depth for depth in depths.values() if _DECISIVE_RANGE * depth >= deepest) / 2
            )
            decisive = sum(batch.depth >= least for batch in self.batches)
        observations = Observations(
            self.batches, decisive=decisive, misfit_tolerance=_MISFIT_TOLERANCE
        )
        return Likelihood(_GatePredictor(self), observations)


class _GatePredictor:
    """The steady model's parameters, then the variances of any slow noise, and then each ZZ."""

    def __init__(self, data: GateData) -> None:
        self._batches, self._around = data.batches, data.surroundings
        # An echo cancels slow noise, so those circuits are spared its nine predictions.
        self._is_noisy = [
            data.effects.has_slow_noise and not batch.stage.is_echoed for batch in data.batches
        ]
        self._parts: dict[bool, Predictor] = {}
        for is_noisy in sorted(set(self._is_noisy)):
            model = data.steady_model
            model = with_detuning(model, is_normal=True) if is_noisy else model
            is_own = [each == is_noisy for each in self._is_noisy]
            own = list(itertools.compress(data.batches, is_own))
            self._parts[is_noisy] = data.predictor(model, own)
        self._largest = self._parts[any(self._is_noisy)]
        groups = self._largest.parameters.groups
        if self._around:
            groups += (Group(CROSSTALK, self._around.labels, spread=_CROSSTALK_SPREAD),)
        self.parameters = Parameters(groups)

    def rotation_rate(self, vector: np.ndarray, step: np.ndarray) -> float:
        size = len(self._largest.parameters)
        rate = self._largest.rotation_rate(vector[:size], step[:size])
        if not self.parameters.has(FRAME_STEPS):
            return rate
        # A term that has turned by over a radian in the deepest circuits has left its peak.
        return max(rate, float(np.abs(step[self.parameters.indices(FRAME_STEPS)]).max()) / 2)

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        parts = {
            is_noisy: part.predict(vector[: len(part.parameters)], with_jacobian)
            for is_noisy, part in self._parts.items()
        }
        alone = (next(parts[is_noisy]) for is_noisy in self._is_noisy)
        if self._around is None:
            return alone
        columns = self.parameters.indices(CROSSTALK)
        change = vector[columns] - self._around.reference
        jacobians = (self._around.jacobians.get(batch.stage) for batch in self._batches)
        coupled = functools.partial(_coupled, columns=columns, change=change)
        return itertools.starmap(coupled, zip(alone, jacobians, strict=True))


def _coupled(
    alone: Prediction, by_crosstalk: np.ndarray | None, columns: np.ndarray, change: np.ndarray
) -> Prediction:
    if by_crosstalk is None:
        return alone
    probabilities, jacobian = alone
    if jacobian is not None:
        jacobian = summed([jacobian, Jacobian(columns, by_crosstalk)])
    return _kept_positive(probabilities + by_crosstalk @ change, jacobian)


def _kept_positive(probabilities: np.ndarray, jacobian: Jacobian | None) -> Prediction:
    """Takes p to (p + sqrt(p^2 + 4 floor^2)) / 2, and normalises."""
    root = np.hypot(probabilities, 2 * _SOFT_FLOOR)
    raised = (probabilities + root) / 2
    total = raised.sum(axis=1, keepdims=True)
    if jacobian is None:
        return Prediction(raised / total)
    steepness = raised / root / total
    shares = (raised / total)[..., None]
    chain = (np.eye(probabilities.shape[1]) - shares) * steepness[:, None]
    return Prediction(raised / total, Jacobian(jacobian.columns, chain @ jacobian.values))
