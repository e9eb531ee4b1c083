"""What the dense models share: their parameters, and their view of a table."""

import abc
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics import _nuisances
from cirq_hamtest.analysis.dynamics._model import Model, Prediction
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.paulis._terms import Terms

# Each qubit's rates of decay, keyed by the code of their Pauli.
AXIS_DECAY = {1: "X decay", 2: "Z decay", 3: "Y decay"}
RELAXATION, DEPOLARISING = "relaxation", "depolarising"
RATES = (TERMS, *AXIS_DECAY.values(), RELAXATION, DEPOLARISING)
Z = 2

# Takes settings that read every qubit, how long they act, and whether derivatives are wanted.
Predictor = Callable[[Settings, float, bool], Prediction]


class HamiltonianModel(Model):
    """Terms, readout error and decay. Energies should be in units of about H's norm.

    Args:
        codes: The candidate terms.
        offset_reach: If not 0, a time offset of up to this size is fitted.
    """

    _axes_faded_by_relaxation: int

    def __init__(self, codes: np.ndarray, offset_reach: float = 0.0) -> None:
        self.labels = tuple(to_labels(codes))
        self.num_qubits = codes.shape[1]
        self._offset_reach = offset_reach

    def parameters(self, settings: Settings) -> Parameters:
        qubits = _nuisances.qubit_labels(self.num_qubits)
        groups = [
            Group(TERMS, self.labels, spread=2.0),
            *_nuisances.readout_groups(self.num_qubits),
            *(_nuisances.decay_group(name, qubits, settings) for name in AXIS_DECAY.values()),
            _nuisances.decay_group(RELAXATION, qubits, settings),
            _nuisances.decay_group(DEPOLARISING, ("",), settings),
        ]
        if self._offset_reach:
            groups.append(_nuisances.offset_group(self._offset_reach))
        return Parameters(tuple(groups))

    def half_spread(self, values: Values) -> float:
        """Half the spread of the energies."""
        terms = Terms.summed(zip(self.labels, values[TERMS], strict=True), self.num_qubits)
        return float(np.ptp(np.linalg.eigvalsh(terms.sectors()[1]))) / 2

    def decay_rate(self, values: Values) -> float:
        """How fast a typical single-qubit signal fades."""
        weights = self.decay_weights().items()
        return float(sum(weight * values[name].mean() for name, weight in weights))

    def decay_weights(self) -> dict[str, float]:
        """A qubit's signal fades at about the sum of its rates times these."""
        along_axes = dict.fromkeys(AXIS_DECAY.values(), 1 / 3)
        return {**along_axes, RELAXATION: self._axes_faded_by_relaxation / 3, DEPOLARISING: 1.0}

    def readout_error(self, values: Values) -> float:
        return float(np.mean([values[FLIPS_UP], values[FLIPS_DOWN]]))


class DenseModel(HamiltonianModel):
    """Predicts the joint outcomes of all qubits, one time after another.

    Attributes:
        useful_decay: The exponent of decay past which longer times would stop fitting.
    """

    useful_decay: float

    @abc.abstractmethod
    def _predictor(self, values: Values) -> Predictor: ...

    def marginals(self, table: CountsTable) -> list[Marginal]:
        """One for each time and each set of qubits that was read, the shortest time first."""
        is_read = table.settings.axes > 0
        _, kinds = np.unique(np.c_[table.settings.times, is_read], axis=0, return_inverse=True)
        order = np.argsort(kinds.ravel(), kind="stable")
        marginals = []
        for rows in np.split(order, np.cumsum(np.bincount(kinds.ravel()))[:-1]):
            marginals += table.marginals(rows, [np.flatnonzero(is_read[rows[0]]).tolist()])
        return marginals

    def predict(
        self, values: Values, marginals: Sequence[Marginal], derivatives: bool
    ) -> Iterator[Prediction]:
        predictor = self._predictor(values)
        for marginal in marginals:
            settings, time = marginal.settings, float(marginal.settings.times[0])
            # Any axis will do for a qubit whose outcome is summed over.
            whole = attrs.evolve(settings, axes=np.where(settings.axes, settings.axes, Z))
            joint = predictor(whole, _nuisances.acting_time(time, values), derivatives)
            slopes = {name: self._read(d, marginal) for name, d in joint.derivatives.items()}
            if time and derivatives and OFFSET in values:
                slopes[OFFSET] = _nuisances.by_offset(time, values, slopes, RATES)
            yield Prediction(self._read(joint.probabilities, marginal), slopes)

    def _read(self, joint: np.ndarray, marginal: Marginal) -> np.ndarray:
        """Sums over the outcomes of the qubits that were not read."""
        unread = tuple(1 + q for q in range(self.num_qubits) if q not in marginal.qubits)
        if not unread:
            return joint
        rows, _, *rest = joint.shape
        split = joint.reshape(rows, *[2] * self.num_qubits, *rest)
        return split.sum(axis=unread).reshape(rows, -1, *rest)
