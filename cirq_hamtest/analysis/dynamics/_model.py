"""What the fitter asks of a model."""

import abc
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._parameters import Parameters, Values
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings


@attrs.frozen(eq=False)
class Prediction:
    """What a model expects of one marginal.

    Attributes:
        probabilities: By row and outcome.
        derivatives: For each group that matters here, by row, outcome and member.
        members: For a group of which only some members matter, their indices within it.
    """

    probabilities: np.ndarray
    derivatives: Mapping[str, np.ndarray] = attrs.field(factory=dict)
    members: Mapping[str, np.ndarray] = attrs.field(factory=dict)


class Model(abc.ABC):
    """Predicts the counts of product-state experiments. It knows nothing of how it is fitted.

    Attributes:
        shares_shots: Whether a shot shows in several marginals whose errors are correlated. Error
            bars then come from the scatter between rows.
        may_be_unseen: Whether a table may say nothing of many of its parameters. Only those that
            it does fix then use up degrees of freedom.
    """

    shares_shots = False
    may_be_unseen = False

    @abc.abstractmethod
    def parameters(self, settings: Settings) -> Parameters:
        """Its parameters, with the ranges that make sense at these times."""

    @abc.abstractmethod
    def marginals(self, table: CountsTable) -> list[Marginal]:
        """The parts of the table that it predicts."""

    @abc.abstractmethod
    def predict(
        self, values: Values, marginals: Sequence[Marginal], derivatives: bool
    ) -> Iterator[Prediction]:
        """One prediction for each marginal, in order."""

    def rotation_rate(self, change: np.ndarray) -> float:
        """How fast such a change of the terms would turn a state, as a marginal sees it."""
        return float(np.linalg.norm(change))
