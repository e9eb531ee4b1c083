"""The model that `QuenchLearner` fits. Energies are in units of the norm bound."""

import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._optimizer import FINE, fit, maximize
from cirq_hamtest.fitting._reuse import Kept, ReusingPredictor
from cirq_hamtest.fitting._score_test import ScoreTest
from cirq_hamtest.models._decay import ERROR_RATES, decay_rates, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Group, Values
from cirq_hamtest.models._steady import qubit_system, steady_model
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators._state_vectors import StateVectors
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._terms import Terms

# On more, following the decay exactly takes seconds for each step of a fit.
EXACT_DECAY_QUBITS = 3
# The exponent of decay past which longer times gain little, and past which they would stop fitting
# where decay is only approximated.
_USEFUL_DECAY, _APPROXIMATED_DECAY = 0.3, 0.12
# On fewer, a Jacobian is too cheap to be worth keeping.
_REUSING_QUBITS = 6
# Twice the norm bound, which no term exceeds.
_TERM_SPREAD = 2.0
# An exponent that leaves nothing to see at the longest time.
_MOST_DECAY = 5.0


def quench_model(codes: np.ndarray, offset_reach: float = 0.0) -> Model:
    """These terms, decay and readout error; and a time offset of up to `offset_reach`."""
    terms, size = LocalPaulis.of_codes(codes), codes.shape[1]
    system = qubit_system(terms)
    space = Expectations.whole(system) if size <= EXACT_DECAY_QUBITS else StateVectors(system)
    rates = rate_groups(ERROR_RATES, size, low=0.0, high=_MOST_DECAY, time_power=1)
    groups = [Group(TERMS, terms.labels, spread=_TERM_SPREAD), *rates]
    return steady_model(Spectral(space), groups, offset_reach)


@attrs.frozen(eq=False)
class QuenchFitter:
    """Makes one run's fits, with a marginal for each time. On many qubits they share Jacobians."""

    _kept: dict[bytes, Kept] = attrs.field(factory=dict, init=False)

    def fit(self, model: Model, table: CountsTable, start: Values, gain: float = FINE) -> Fit:
        observations = Observations.by_time(table)
        if model.system.num_sites < _REUSING_QUBITS:
            return fit(model, observations, start, gain)
        # At the optimum, a Jacobian that is off by this angle still predicts about this gain.
        tolerance = math.sqrt(2 * gain / len(model.parameters(1.0)))
        predictor = ReusingPredictor(model, observations.marginals, self._kept, tolerance)
        return maximize(Likelihood(predictor, observations), start, gain)


def decay_rate(fitted: Fit) -> float:
    """How fast a typical single-qubit signal decays."""
    return float(decay_rates(fitted.values).mean())


def is_decayed(fitted: Fit, time: float) -> bool:
    """Whether decay makes longer times than this one useless."""
    rates = decay_rates(fitted.values)
    most = _USEFUL_DECAY if len(rates) <= EXACT_DECAY_QUBITS else _APPROXIMATED_DECAY
    return bool(time * rates.mean() > most)


def constant_terms_p_value(fitted: Fit) -> float:
    """Rao's score test against terms that change in proportion to the time, as Trotter error does.

    At the time t, the derivative by a term's rate of change is t times that by the term.
    """
    expansion, terms = fitted.expansion, fitted.parameters.indices(TERMS)
    times = np.array([each.marginal.settings.times[0] for each in expansion.contributions])
    scores = np.zeros(len(fitted.vector))
    for time, each in zip(times, expansion.contributions, strict=True):
        scores[each.columns] += time * each.scores.sum(axis=0)
    own = expansion.information_with(times**2)[np.ix_(terms, terms)]
    shared = expansion.information_with(times)[terms]
    test = ScoreTest.of(scores[terms], own, shared, fitted.covariance, expansion.score)
    statistic = test.widened(fitted.goodness.variance_factor).statistics
    return float(special.chdtrc(len(terms), statistic))


def half_spread(fitted: Fit) -> float:
    """Half the spread of the energies."""
    size = len(fitted.parameters[TERMS].labels[0])
    terms = Terms.summed(fitted.terms.items(), size)
    return float(np.ptp(np.linalg.eigvalsh(terms.sectors()[1]))) / 2
