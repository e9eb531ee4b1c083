import numpy as np
import pytest
import scipy.stats

import cirq_hamtest as ht
from cirq_hamtest.samplers._fusion import matrix_of
from tests import faults, truth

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


@pytest.mark.parametrize("reversible", [False, True])
def test_terms_are_found_without_their_values(reversible):
    terms = {"XY": 0.7, "YZ": -0.101, "ZI": 0.101}
    box = controllable(terms, reversible=reversible)
    learner = ht.PseudoChoiLearner(box, epsilon=0.1, delta=1e-3, terms_only=True)
    result = learner.run(seed=0)
    assert result.undetermined[0] == "XY"
    assert set(terms) <= set(result.undetermined)
    assert not result.terms
    assert not result.table().determined.any()
    assert "no value: XY, " in str(result)
    assert truth.round_trip(result) == result
    assert result.cost.shots <= learner.cost().shots
    with_values = ht.PseudoChoiLearner(controllable(terms), epsilon=0.1, delta=1e-3, max_terms=3)
    assert learner.cost().shots < with_values.cost().shots / 3


def test_terms_that_are_found_through_twirls_are_the_support_of_a_later_fit():
    terms = {"YI": -0.6, "XZ": 0.5}
    box = truth.opaque_box(terms | {"II": 0.4}, reversible=True)
    found = ht.PseudoChoiLearner(box, epsilon=0.3, terms_only=True).run(seed=0)
    assert set(terms) <= set(found.undetermined)
    assert len(found.undetermined) <= 5
    fitted = ht.QuenchLearner(box, found.support, epsilon=0.05, delta=1e-3).run(seed=0)
    assert truth.errors(fitted, terms).max() <= 0.05


def test_a_search_for_terms_checks_its_box():
    box = faults.faulty_box("ramps", 0.15, faults.ONE, reversible=True)
    with pytest.warns(ht.HamtestWarning, match="ramps"):
        ht.PseudoChoiLearner(box, epsilon=0.1, terms_only=True).run(seed=0)


@pytest.mark.parametrize(
    ("pool", "size", "reversible"), [(["XY", "ZI", "IY", "YX"], 4, True), (ht.KLocal(2), 15, False)]
)
def test_a_pool_of_candidates_is_estimated_with_no_search(pool, size, reversible):
    box = controllable(reversible=reversible)
    learner = ht.PseudoChoiLearner(box, epsilon=0.05, candidates=pool)
    result = learner.run(seed=0)
    assert len(result.labels) == size
    assert truth.covered(result, TERMS)
    assert max(result.error_bars) <= 0.05
    experiment = learner.start(seed=0)
    experiment.submit([ht.QsimSampler(0).run(c, repetitions=n) for c, n in experiment.jobs])
    # A search would be one circuit.
    assert len(experiment.jobs) >= 8


@pytest.mark.parametrize("reversible", [False, True])
def test_a_term_outside_the_pool_is_named(reversible):
    box = controllable(reversible=reversible)
    with pytest.warns(ht.HamtestWarning, match="outside the candidates: add IY"):
        ht.PseudoChoiLearner(box, epsilon=0.05, candidates=["XY", "ZI"]).run(seed=0)


def test_arguments_that_do_not_go_together():
    with pytest.raises(TypeError, match="needs max_terms"):
        ht.PseudoChoiLearner(controllable(), epsilon=0.1)
    with pytest.raises(ValueError, match="takes no candidates"):
        ht.PseudoChoiLearner(controllable(), epsilon=0.1, terms_only=True, candidates=["XY"])


@pytest.mark.parametrize(
    "terms",
    [
        {"ZI": 0.5, "IZ": 0.5, "ZZ": 0.5},
        {"YX": -1.0},
        truth.random_terms(2, 5, np.random.default_rng(0)),
    ],
)
@pytest.mark.parametrize("reversible", [False, True])
def test_each_rounds_block_is_the_residual_to_a_quarter_of_its_accuracy(terms, reversible):
    box = controllable(terms, reversible=reversible)
    learner = ht.PseudoChoiLearner(box, epsilon=0.02, max_terms=len(terms))
    for number, accuracy in enumerate(learner._accuracies):
        # Every term is at the edge of its error bar. Where they commute, so is the residual's norm.
        error = 1.5 * accuracy
        estimate = {x: c - error for x, c in terms.items()} if number else {}
        size = sum(map(abs, estimate.values()))
        plan = learner._round_plan(number, size, len(estimate), error * len(estimate))
        gate = learner._encodings(plan, estimate, 0)(False)
        block = plan.encoding.scale * matrix_of(gate.operation)[:4, :4]
        residual = truth.matrix(terms) - truth.matrix(estimate)
        assert np.linalg.norm(block - residual, 2) <= accuracy / 4


@pytest.mark.parametrize("delta", [0.4, 0.05, 1e-9, 1e-60])
@pytest.mark.parametrize("terms", [1, 3, 200])
def test_the_rounds_exact_chances_of_failure_add_up_to_less_than_delta(delta, terms):
    box = ht.HamiltonianBox({"XYZI": 1}, reversible=True, controllable=True)
    learner = ht.PseudoChoiLearner(box, epsilon=0.01, delta=delta, max_terms=terms)
    plans, total = list(learner._expected_plans()), 0.0
    for plan in plans:
        amplitude = plan.accuracy / plan.encoding.scale
        shots, read = np.prod(plan.structure(terms)), plan.most_read(terms, len(plans))
        total += terms * scipy.stats.binom.pmf(0, shots, (0.75 * amplitude) ** 2)
        total += scipy.stats.binom.sf(read - terms, shots, (0.25 * amplitude) ** 2)
        circuits, each = plan.estimation(read)
        error_bar = plan.error_bars(np.zeros((circuits // 2, read)), each)[0]
        assert error_bar <= amplitude / 2
        served = circuits // 2 * each
        total += 2 * read * scipy.stats.binom.sf(served * (1 + error_bar) / 2, served, 0.5)
    assert total <= delta
