"""A gate's counts and model, among the other gates of its layer."""

import functools
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.learners.layer._interleaved import SLOW
from cirq_hamtest.learners.layer._model import gate_model, products
from cirq_hamtest.learners.layer._rows import DepthCounts, Gate
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import Group, Parameters
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed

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


@attrs.frozen(eq=False)
class Surroundings:
    """What the other gates do to this one, to first order around some strengths of ZZ.

    Attributes:
        labels: Of the pairs.
        reference: Those strengths.
        shifts: For each depth, the change of each row's initial state that has the same effect.
        jacobians: For each depth, of the probabilities: shape (rows, outcomes, pairs).
    """

    labels: tuple[str, ...]
    reference: np.ndarray
    shifts: Mapping[int, np.ndarray]
    jacobians: Mapping[int, np.ndarray]


@attrs.frozen(eq=False, slots=False)
class GateData:
    """All that the fit of one gate takes.

    Attributes:
        batches: The shallowest first.
        surroundings: None for a gate without crosstalk.
    """

    gate: Gate
    batches: Sequence[DepthCounts]
    surroundings: Surroundings | None = None

    @functools.cached_property
    def model(self) -> Model:
        """Of the gate alone."""
        has_pulses = any(codes[0] >= SLOW for each in self.batches for codes in each.interleaved)
        return gate_model(self.gate, has_pulses)

    def likelihood(self, model: Model) -> Likelihood:
        """Under that model or a larger one, with the crosstalk."""
        observations = Observations(
            self.batches, decisive=_DECISIVE_DEPTHS, misfit_tolerance=_MISFIT_TOLERANCE
        )
        if self.surroundings is None:
            return Likelihood.of(model, observations)
        return Likelihood(_WithCrosstalk(model, self.batches, self.surroundings), observations)


class _WithCrosstalk:
    """A predictor whose last parameters are the ZZ of each pair."""

    def __init__(self, model: Model, batches: Sequence[DepthCounts], around: Surroundings) -> None:
        shifts = {b.settings: around.shifts[b.depth] for b in batches if b.depth in around.shifts}
        propagator = attrs.evolve(products(model.system.num_sites), state_shifts=shifts)
        self._alone = attrs.evolve(model, propagator=propagator).predictor(batches)
        self._batches, self._around, self._size = batches, around, len(self._alone.parameters)
        crosstalk = Group(CROSSTALK, around.labels, spread=_CROSSTALK_SPREAD)
        self.parameters = Parameters((*self._alone.parameters.groups, crosstalk))

    def rotation_rate(self, vector: np.ndarray, step: np.ndarray) -> float:
        return self._alone.rotation_rate(vector[: self._size], step[: self._size])

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        columns = self.parameters.indices(CROSSTALK)
        change = vector[columns] - self._around.reference
        alone = self._alone.predict(vector[: self._size], with_jacobian)
        for batch, (probabilities, jacobian) in zip(self._batches, alone, strict=True):
            if not batch.depth:
                yield Prediction(probabilities, jacobian)
                continue
            by_crosstalk = self._around.jacobians[batch.depth]
            if with_jacobian:
                jacobian = summed([jacobian, Jacobian(columns, by_crosstalk)])
            yield _kept_positive(probabilities + by_crosstalk @ change, jacobian)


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
