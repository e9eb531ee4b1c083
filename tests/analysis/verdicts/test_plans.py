"""The tight schedule decides at every count, by exact binomial tails."""

import numpy as np
import pytest
import scipy.stats

from cirq_hamtest.analysis.verdicts._rates import MatchRates, Question, SupportRates
from cirq_hamtest.analysis.verdicts._schedules import candidate_times, plan_independent


def assert_decides(rates, question):
    times = candidate_times(rates, question, None)
    plan = plan_independent(rates, question, times, lambda shots, _: 0 * shots, 0)
    alpha = 0.99 * question.delta
    cut = scipy.stats.binom.isf(alpha, plan.shots, rates.high(plan.tau, question.tolerance))
    assert scipy.stats.binom.cdf(cut, plan.shots, rates.low(plan.tau, question.epsilon)) <= alpha


@pytest.mark.parametrize(
    ("rates", "question"),
    [
        (SupportRates(), Question(0.32, 0, 1 / 3)),
        (SupportRates(), Question(0.97, 0, 0.2)),
        (SupportRates(), Question(0.72, 0.11, 0.2)),
        (MatchRates(), Question(0.5, 0.13, 0.2)),
    ],
)
def test_where_one_event_is_likelier_than_under_poisson(rates, question):
    assert_decides(rates, question)


def test_random_questions():
    rng = np.random.default_rng(0)
    for rates in [SupportRates(), MatchRates()] * 40:
        epsilon = rng.uniform(0.05, 1)
        tolerance = epsilon * rng.choice([0, rng.uniform(0, 0.5)])
        assert_decides(rates, Question(epsilon, tolerance, rng.uniform(0.01, 0.49)))
