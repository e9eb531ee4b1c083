"""A model: the parts that describe an experiment, put together."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import attrs
import numpy as np

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.models._parameters import TERMS, Group, Parameters
from cirq_hamtest.models._prediction import Prediction
from cirq_hamtest.models._quasi_static import Mixture, Predict, QuasiStatic
from cirq_hamtest.models._schedule import Binder, RowSteps, Schedule
from cirq_hamtest.models._spam import PREPARATION, Spam
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._propagator import Propagator, Setup


class Predictor(Protocol):
    """A model made ready for some marginals. It is all that a fit needs."""

    @property
    def parameters(self) -> Parameters: ...

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        """One prediction for each marginal, in order."""

    def rotation_rate(self, vector: np.ndarray, step: np.ndarray) -> float:
        """How fast the change of H that this step of the terms makes would turn a state."""


@attrs.frozen(eq=False, kw_only=True)
class Model:
    """Predicts the counts of product states and product measurements. It knows nothing of fits.

    For a row with the steps S_1 ... S_n, the chance of the outcome x is

        p(x) = sum_y R(x|y) Tr[E_y S_n ... S_1 (rho)],

    averaged over any quasi-static noise. `spam` gives the readout error R and the errors of the
    state rho, and E_y projects onto the outcome y in the row's axes.

    Attributes:
        propagator: How that is worked out. It holds the system.
        schedule: The steps.
        groups: The parameters that the schedule names.
    """

    propagator: Propagator
    schedule: Schedule
    groups: tuple[Group, ...]
    spam: Spam = attrs.Factory(Spam)
    quasi_static: QuasiStatic | None = None

    @property
    def system(self) -> System:
        return self.propagator.system

    def with_groups(self, *groups: Group) -> "Model":
        """A larger model, in which this one is nested."""
        return attrs.evolve(self, groups=(*self.groups, *groups))

    def parameters(self, longest: float) -> Parameters:
        """All of them, with the ranges that make sense for times up to `longest`."""
        groups = [*self.groups, *self.spam.groups(self.system)]
        if self.quasi_static:
            groups.append(self.quasi_static.variance)
        return Parameters(tuple(group.for_times_up_to(longest) for group in groups))

    def predictor(self, marginals: Sequence[Marginal]) -> Predictor:
        return _ModelPredictor(self, marginals)


class _ModelPredictor:
    def __init__(self, model: Model, marginals: Sequence[Marginal]) -> None:
        longest = max(float(marginal.settings.lengths.max()) for marginal in marginals)
        self.parameters = fitted = model.parameters(longest)
        noise = model.quasi_static
        # The steady model also has the varied group, whether or not its mean is fitted.
        every = fitted
        if noise and not fitted.has(noise.over):
            every = Parameters((*fitted.groups, attrs.evolve(noise.variance, name=noise.over)))

        rotations = model.spam.rotation_steps(model.system.num_sites)
        binder = Binder(model.schedule, model.system, every, *rotations)
        bound: dict[int, RowSteps] = {}
        for marginal in marginals:
            if id(marginal.settings) not in bound:
                bound[id(marginal.settings)] = binder.bind(marginal.settings)
        nothing = np.zeros(0, int)
        setup = Setup(
            marginals=marginals,
            steps=[bound[id(marginal.settings)] for marginal in marginals],
            longest=max(float(marginal.settings.times.max()) for marginal in marginals),
            preparation=every.indices(PREPARATION) if every.has(PREPARATION) else nothing,
            second_order=every.indices(noise.over) if noise and noise.is_expanded else nothing,
        )
        self._model, self._marginals, self._size = model, marginals, len(every)
        self._propagate = model.propagator.compile(setup)
        read = {marginal.qubits for marginal in marginals}
        self._readouts = {sites: model.spam.readout(model.system, every, sites) for sites in read}
        is_term = np.zeros(len(every), bool)
        is_term[every.indices(TERMS)] = True
        maps = (segment.map for segment in binder.segments.values())
        self._maps_of_terms = [each for each in maps if is_term[each.columns].any()]

        self._predict: Predict = self._steady
        if noise:
            columns = every.indices(noise.over), every.indices(noise.variance.name)
            mixture = Mixture(self._steady, *columns, len(fitted), noise.is_normal)
            self._predict = mixture.expanded if noise.is_expanded else mixture.averaged

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        return self._predict(vector, with_jacobian)

    def _steady(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        readouts = {sites: readout(vector) for sites, readout in self._readouts.items()}
        ideal = self._propagate(vector, with_jacobian)
        for marginal, prediction in zip(self._marginals, ideal, strict=True):
            yield readouts[marginal.qubits].apply(prediction, with_jacobian)

    def rotation_rate(self, vector: np.ndarray, step: np.ndarray) -> float:
        if self.parameters[TERMS].units:
            return float(np.linalg.norm(step[self.parameters.indices(TERMS)]))
        here = np.zeros(self._size)
        here[: len(vector)] = vector
        there, terms = here.copy(), self.parameters.indices(TERMS)
        there[terms] += step[terms]
        rates = [
            self._model.propagator.rotation_rate(
                each.generators, each.at(there).values - each.at(here).values
            )
            for each in self._maps_of_terms
        ]
        return max(rates, default=0.0)
