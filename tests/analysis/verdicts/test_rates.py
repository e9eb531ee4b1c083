import cirq
import numpy as np
import pytest
import scipy.stats

import cirq_hamtest as ht
from cirq_hamtest.analysis._tails import cluster_exponent
from cirq_hamtest.analysis.verdicts._rates import MatchRates, Question, SupportRates
from cirq_hamtest.analysis.verdicts._schedules import candidate_times, plan_independent
from tests import truth


def rate_outside(terms, tau, support):
    spectrum = truth.pauli_coefficients(truth.expm(terms, tau))
    return sum(abs(c) ** 2 for x, c in spectrum.items() if truth.weight(x) and x not in support)


def test_support_bounds_hold_on_random_instances():
    rng, rates = np.random.default_rng(0), SupportRates()
    for _ in range(600):
        terms, tau = truth.random_terms(3, rng.integers(1, 9), rng), rng.uniform(0.01, np.pi / 2)
        support = {x for x in terms if rng.random() < 0.7}
        distance = np.linalg.norm([c for x, c in terms.items() if x not in support])
        rate = rate_outside(terms, tau, support)
        assert rates.low(tau, distance) - 1e-10 <= rate <= rates.high(tau, distance) + 1e-10
        assert rate_outside(terms, tau, ()) <= rates.cap(tau) + 1e-10


def test_support_bounds_are_tight():
    close, far = {"ZZII": 0.5, "IIZZ": 0.5}, {"ZII": 0.99**0.5, "XXX": 0.1}
    assert rate_outside(close, 0.2, close) > 0.97 * SupportRates().high(0.2, 0)
    assert rate_outside(far, 0.2, {"ZII"}) < 1.05 * SupportRates().low(0.2, 0.1)


def test_match_bounds_hold_for_unequal_norms():
    rng, rates = np.random.default_rng(1), MatchRates()
    for _ in range(400):
        first = truth.random_terms(2, 4, rng)
        change = truth.random_terms(2, 2, rng, norm=10 ** rng.uniform(-2, 0.5))
        second = {x: first.get(x, 0) + change.get(x, 0) for x in {*first, *change}}
        bound, tau = (1 + truth.half_spread(second)) / 2, rng.uniform(0.01, np.pi / 4)
        overlap = np.trace(truth.expm(first, tau / bound) @ truth.expm(second, -tau / bound)) / 4
        distance = np.linalg.norm(list(change.values())) / bound
        assert (
            rates.low(tau, distance) - 1e-12
            <= 1 - abs(overlap) ** 2
            <= rates.high(tau, distance) + 1e-12
        )


@pytest.mark.parametrize("delta", [0.3, 0.05, 1e-6])
@pytest.mark.parametrize(
    ("tolerance", "epsilon"), [(0, 0.1), (0.05, 0.1), (0, 1), (0.5, 0.6), (0, 0.01)]
)
@pytest.mark.parametrize("rates", [SupportRates(), MatchRates()])
def test_plans_meet_delta_by_exact_binomial_tails(rates, tolerance, epsilon, delta):
    question = Question(epsilon, tolerance, delta)
    plan = plan_independent(
        rates, question, candidate_times(rates, question, None), lambda n, _: 0 * n, 0
    )
    cut = scipy.stats.binom.isf(delta, plan.shots, rates.high(plan.tau, tolerance))
    assert scipy.stats.binom.cdf(cut, plan.shots, rates.low(plan.tau, epsilon)) <= delta


def test_the_cluster_bound_covers_the_worst_mixture_where_the_binomial_tail_does_not():
    circuits, shots, cap, rate, count = 700, 30, 0.15, 0.004, 45
    active = np.arange(circuits + 1)
    exact = scipy.stats.binom.pmf(active, circuits, rate / cap) @ scipy.stats.binom.cdf(
        count, active * shots, cap
    )
    bound = np.exp(-circuits * cluster_exponent(count / circuits, rate, cap, shots, above=False))
    assert 100 * scipy.stats.binom.cdf(count, circuits * shots, rate) < exact < bound < 10 * exact


def test_mub_masking_costs_at_most_the_stated_factor():
    terms, support = (
        {"ZIII": 0.7, "XYZI": 0.3, "IXII": 0.4},
        [x for x in truth.labels(4) if truth.weight(x) <= 1][:8],
    )
    evolution, violations = truth.expm(terms, 0.5), []
    for index in range(17):
        basis = cirq.unitary(ht.MubGate(4, index))
        allowed = sum(np.abs(basis.conj().T @ truth.matrix({x: 1}) @ basis) for x in support) > 0.5
        violations.append((np.abs(basis.conj().T @ evolution @ basis) ** 2)[~allowed].sum() / 16)
    rate = rate_outside(terms, 0.5, support)
    assert (1 - 8 / 17) * rate <= np.mean(violations) < rate
