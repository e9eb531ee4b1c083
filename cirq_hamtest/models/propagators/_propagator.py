"""What a model asks of a propagator."""

import abc
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.models._quasi_static import Predict
from cirq_hamtest.models._schedule import RowSteps
from cirq_hamtest.models._system import System


@attrs.frozen(eq=False, kw_only=True)
class Setup:
    """What is to be predicted.

    Attributes:
        steps: For each marginal. Marginals of the same rows share one object.
        longest: The longest time of any row.
        preparation: The column of each site's preparation error; empty if there is none.
        second_order: Columns in which the Jacobian is to hold half the second derivative at 0.
    """

    marginals: Sequence[Marginal]
    steps: Sequence[RowSteps]
    longest: float
    preparation: np.ndarray
    second_order: np.ndarray


class Propagator(abc.ABC):
    """Works out a system's probabilities before readout error, with their Jacobian."""

    @property
    @abc.abstractmethod
    def system(self) -> System: ...

    @abc.abstractmethod
    def compile(self, setup: Setup) -> Predict:
        """Does all that does not depend on the parameters.

        Raises:
            ValueError: This kind of propagator cannot follow the system or the steps.
        """

    def width(self, num_read: int) -> int:
        """The length of the longest vector that one row needs, if so many sites are read."""
        return int(2**num_read)

    def rotation_rate(self, generators: np.ndarray, changes: np.ndarray) -> float:
        """How fast such changes of the coefficients would turn a state, as a marginal sees it."""
        return float(np.linalg.norm(changes[self.system.is_hamiltonian[generators]]))
