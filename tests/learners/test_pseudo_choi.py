import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}


def controllable(terms=TERMS, **options):
    qubits = truth.scrambled_qubits(len(next(iter(terms))))

    def controlled(time, control):
        return truth.Sealed(truth.expm(terms, time)).on(*qubits).controlled_by(control)

    return truth.opaque_box(terms, qubits, controlled=controlled, **options)


def test_the_bootstrap_nears_the_heisenberg_limit():
    epsilons, totals = 2.0 ** -np.arange(3, 9), []
    for epsilon in epsilons:
        learner = ht.PseudoChoiLearner(controllable(reversible=True), epsilon=epsilon, max_terms=3)
        result = learner.run(seed=0)
        assert truth.errors(result, TERMS).max() <= epsilon
        assert truth.covered(result, TERMS)
        assert 0.2 < result.cost.total_time / learner.cost().total_time < 5
        totals.append(result.cost.total_time)
    assert np.polyfit(-np.log(epsilons), np.log(totals), 1)[0] <= 1.35


def test_small_terms_are_found_in_later_rounds():
    terms = {"XY": 0.7, "YY": -0.03, "ZI": 0.011}
    result = ht.PseudoChoiLearner(
        controllable(terms, reversible=True), epsilon=0.01, max_terms=4
    ).run(seed=0)
    assert truth.errors(result, terms).max() <= 0.01


@pytest.mark.parametrize(("reversible", "epsilon"), [(False, 0.15), (True, 0.1)])
def test_real_twirls_through_an_opaque_box_with_a_trace(reversible, epsilon):
    box = truth.opaque_box(TERMS | {"II": 0.4}, times=(times := []), reversible=reversible)
    result = ht.PseudoChoiLearner(box, epsilon=epsilon, max_terms=3).run(seed=0)
    assert truth.errors(result, TERMS).max() <= epsilon
    assert (min(times) < 0) == reversible
    assert result.cost.queries > 100 * result.cost.shots


def test_a_larger_p_takes_shorter_queries():
    results = [
        ht.PseudoChoiLearner(controllable(), epsilon=0.05, max_terms=3, p=p, checks=False).run(
            seed=0
        )
        for p in (1, 3)
    ]
    assert all(truth.errors(result, TERMS).max() <= 0.05 for result in results)
    assert results[1].cost.min_time == pytest.approx(results[0].cost.min_time / 4)


def test_the_papers_shadow_readout():
    terms = {"Y": -0.6, "Z": 0.3}
    learner = ht.PseudoChoiLearner(
        controllable(terms, reversible=True), epsilon=0.2, max_terms=2, readout="shadows"
    )
    assert truth.errors(learner.run(seed=0), terms).max() <= 0.1


def test_it_says_when_max_terms_was_too_small():
    with pytest.warns(ht.HamtestWarning, match="max_terms=1 was too small"):
        ht.PseudoChoiLearner(controllable(reversible=True), epsilon=0.05, max_terms=1).run(seed=0)


@pytest.mark.parametrize("reversible", [False, True])
def test_large_sizes_are_costed_and_refused(reversible):
    box = ht.HamiltonianBox({"X" * 50: 1}, reversible=reversible)
    learner = ht.PseudoChoiLearner(box, epsilon=1e-10, max_terms=10**9)
    assert learner.cost().qubits > 100
    assert learner.cost().queries > 1e15
    with pytest.raises(ValueError, match="past the limit"):
        learner.run()
    with pytest.raises(ValueError, match="too wide for memory"):
        ht.PseudoChoiLearner(box, epsilon=0.9, max_terms=1).run()
