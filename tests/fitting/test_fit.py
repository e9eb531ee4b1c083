import attrs
import numpy as np
import pytest

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Observations, measured_covariances
from cirq_hamtest.fitting._optimizer import fit, maximize
from cirq_hamtest.fitting._regression import Regression
from cirq_hamtest.fitting._score_test import ScoreTest
from cirq_hamtest.learners.quench._model import quench_model
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._labels import to_codes
from tests import experiments, quenches

TRUE = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}
START = {TERMS: np.array([0.4, -0.2, 0.1])}


def model_of(labels):
    return quench_model(to_codes(list(labels), 2))


def table(times, each=40, terms=TRUE, seed=0, **changes):
    rng = np.random.default_rng(seed)
    settings = attrs.evolve(quenches.random_settings(2, times, each, rng), **changes)
    chances = quenches.probabilities(terms, settings)
    flips = np.kron(*[[[0.95, 0.05], [0.05, 0.95]]] * 2)
    return quenches.sampled(settings, chances @ flips, 500, rng)


def observed(*arguments, **options):
    return Observations.by_time(table(*arguments, **options))


@pytest.mark.parametrize(
    "observations",
    [observed([0, 0.7, 1.5]), Observations.by_site(table([0, 0.7, 1.5]), shrinkage=0.9)],
    ids=["whole outcomes", "single qubits, shrunk"],
)
def test_the_score_and_the_information_are_those_of_the_likelihood(observations):
    likelihood, rng = Likelihood.of(model_of(TRUE), observations), np.random.default_rng(0)
    vector = rng.uniform(0.02, 0.2, len(likelihood.parameters))
    for step in 1e-6 * rng.normal(size=(3, len(vector))):
        change = (likelihood.value(vector + step) - likelihood.value(vector - step)) / 2
        assert likelihood.expand(vector).score @ step == pytest.approx(change, rel=1e-4)
    top = maximize(likelihood, START)
    step = top.parameters.pack(dict.fromkeys(top.values, 0) | {TERMS: [0.01, 0.02, -0.01]})
    fall = 2 * top.log_likelihood - sum(likelihood.value(top.vector + s) for s in (step, -step))
    assert step @ top.expansion.information @ step == pytest.approx(fall, rel=0.05)


def test_a_fit_says_whether_it_converged():
    likelihood = Likelihood.of(model_of(TRUE), observed([0, 0.5, 1, 2]))
    assert not maximize(likelihood, {}, steps=1).is_converged
    fitted = maximize(likelihood, {})
    assert fitted.is_converged
    assert np.all(np.abs(fitted.values[TERMS] - list(TRUE.values())) < fitted.error_bars(1e-4))


def test_a_held_parameter_stays():
    fitted = maximize(Likelihood.of(model_of(TRUE), observed([0, 0.5, 1])), START, held=[2])
    assert fitted.terms["IY"] == 0.1
    assert fitted.terms["XY"] == pytest.approx(0.5, abs=0.05)


def test_fresh_counts_test_a_fit():
    model = model_of(TRUE)
    vector = fit(model, observed([0, 0.5, 1, 2]), START).vector
    sound, other = (observed([0.7], terms=t, seed=1) for t in (TRUE, TRUE | {"XX": 0.25}))
    assert not Likelihood.of(model, sound).goodness(vector).is_poor
    assert Likelihood.of(model, other).goodness(vector).is_poor


def test_a_misfit_widens_the_errors_and_a_tolerated_one_is_not_poor():
    observations = observed([0, 0.5, 1, 2], terms=TRUE | {"XX": 0.2})
    fitted = fit(model_of(TRUE), observations, START)
    chi_square = fitted.goodness.reduced_chi_square
    assert fitted.goodness.is_poor
    assert fitted.standard_errors() == pytest.approx(chi_square**0.5 * fitted.shot_noise())
    tolerant = attrs.evolve(observations, misfit_tolerance=1.01 * chi_square)
    assert not fit(model_of(TRUE), tolerant, START).goodness.is_poor
    # The longest time shows the further term most.
    decisive = fit(model_of(TRUE), attrs.evolve(observations, decisive=1), START)
    assert decisive.goodness.widening > 1.1 * fitted.goodness.widening


def test_the_table_says_what_the_counts_cannot_see():
    along_z = np.c_[np.full(120, 2), np.tile([1, 2, 3], 40)]
    counts = observed([0, 0.5, 1], terms={"ZI": 0.4, "IY": 0.2}, inputs=along_z)
    terms = fit(model_of(["ZI", "IY", "ZX"]), counts).table().query("group == 'terms'")
    assert dict(zip(terms.label, terms.determined, strict=True)) == {"ZI": 0, "IY": 1, "ZX": 1}
    assert terms.value[1] == pytest.approx(0.2, abs=5 * terms.standard_error[1])


def test_the_score_test_foretells_a_refit():
    observations = observed([0, 0.5, 1, 2], terms=TRUE | {"XX": 0.02})
    smaller = fit(model_of(TRUE), observations, START)
    start = {**smaller.values, TERMS: np.append(smaller.values[TERMS], 0)}
    likelihood = Likelihood.of(model_of([*TRUE, "XX"]), observations)
    larger, point = maximize(likelihood, start), likelihood.parameters.pack(start)
    candidate = [
        experiments.dense_jacobian(each, len(point))[..., [3]]
        for each in likelihood.predictor.predict(point, True)
    ]
    for test in (
        ScoreTest.within(likelihood.expand(point), likelihood.parameters, np.array([3])),
        Regression.at(smaller.likelihood, smaller.vector).score_test(candidate),
    ):
        assert test.estimates.item() == pytest.approx(larger.terms["XX"], rel=0.1)
        assert test.standard_errors.item() == pytest.approx(larger.shot_noise()[3], rel=0.1)
        gain = 2 * (larger.log_likelihood - smaller.log_likelihood)
        assert test.statistics.item() == pytest.approx(gain, rel=0.15)


def test_a_term_that_differs_in_one_marginal_stands_out():
    drifted = table([2], terms=TRUE | {"ZI": -0.26}, seed=1)
    joined = CountsTable.joined([table([0, 0.5, 1], each=80), drifted])
    test = fit(model_of(TRUE), Observations.by_time(joined), START).differences_between_marginals()
    assert np.argmax(test.statistics[3]) == 1
    assert test.estimates[3, 1, 0] == pytest.approx(0.04, abs=5 * test.standard_errors[3, 1, 0])


def test_shots_that_are_seen_twice_do_not_shrink_the_errors():
    """Two qubits that always agree say no more than one of them."""
    rng = np.random.default_rng(0)
    one = quenches.random_settings(1, [0, 0.5, 1], 60, rng)
    draws = [
        rng.multinomial(2_000, 0.04 + 0.92 * p) for p in quenches.probabilities({"Y": 0.4}, one)
    ]
    twins = CountsTable(
        one.of_qubits([0, 0]), [Counts.from_dense(np.array([a, 0, 0, b]), 2) for a, b in draws]
    )
    fitted = fit(model_of(["YI", "IY"]), Observations.by_site(twins, 1.0))
    covariances = measured_covariances(twins, [(0, 0), (0, 1), (1, 1)])
    sandwich = Regression.at(fitted.likelihood, fitted.vector).sandwich(covariances)[:2, :2]
    assert abs(fitted.covariance[0, 1]) < 0.2 * fitted.covariance[0, 0]
    assert sandwich == pytest.approx(np.full((2, 2), fitted.covariance[0, 0]), rel=0.1)
    assert not fitted.goodness.is_poor
