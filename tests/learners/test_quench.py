import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.learners.quench import _model
from tests import truth
from tests.seeds import assert_rare

FLIPS = ht.QsimSampler(readout_error=0.03)


def test_four_qubits_under_readout_error_with_product_states_only():
    terms = truth.random_terms(4, 66, np.random.default_rng(0), max_weight=2)
    learner = ht.QuenchLearner(truth.opaque_box(terms), ht.KLocal(2), epsilon=2e-3, delta=1e-3)
    result = learner.run(FLIPS, seed=0)
    assert truth.errors(result, terms).max() <= 2e-3
    assert max(result.error_bars) <= 2e-3
    assert result.diagnostics["readout_error"] == pytest.approx(0.03, abs=0.005)
    assert result.cost.qubits == 4
    assert 0.2 < result.cost.shots / learner.cost().shots < 5


def test_error_bars_are_neither_too_narrow_nor_too_wide():
    terms = truth.random_terms(2, 15, np.random.default_rng(1))
    learner = ht.QuenchLearner(truth.opaque_box(terms), ht.KLocal(2), epsilon=0.01)
    results = [learner.run(FLIPS, seed=seed) for seed in range(30)]
    assert sum(not truth.covered(result, terms) for result in results) <= truth.most_failures(
        30, 0.05
    )
    # A bar for 15 terms at 95% is 2.935 standard deviations.
    scores = [
        2.935 * (c - terms[x]) / e
        for r in results
        for x, c, e in zip(r.labels, r.coefficients, r.error_bars, strict=True)
    ]
    assert 0.8 < np.std(scores) < 1.2


def test_outcomes_that_never_occur_do_not_stall_the_fit():
    terms = {"XY": 0.5, "ZI": -0.3}
    learner = ht.QuenchLearner(truth.opaque_box(terms), ht.KLocal(2), epsilon=0.01)

    def fails(seed):
        result = learner.run(seed=seed)
        # A stall can be rare, so benchmarks/learners.py looks for one in 200 seeds.
        assert result.diagnostics["reduced_chi_square"] < 1.4
        return not truth.covered(result, terms)

    assert_rare(fails, 60)


def test_a_heavy_term_in_whole_steps():
    terms, times = {"XYZZYX": -0.2, "ZIIIII": 0.5}, []
    box = truth.opaque_box(terms, times=times)
    result = ht.QuenchLearner(
        box, ht.SupportedOn(terms), epsilon=0.01, delta=1e-3, time_step=0.3, max_time=3
    ).run(seed=0)
    assert truth.errors(result, terms).max() <= 0.01
    assert np.allclose(np.divide(times, 0.3), np.rint(np.divide(times, 0.3)))
    assert max(times) <= 3


def test_it_warns_when_the_support_cannot_explain_the_counts():
    box = truth.opaque_box({"ZII": 0.5, "IXY": 0.4, "XYZ": 0.08})
    with pytest.warns(ht.HamtestWarning, match=r"cannot explain.* with XYZ \(about 0\.0[789]"):
        result = ht.QuenchLearner(box, ht.KLocal(2), epsilon=0.01).run(FLIPS, seed=0)
    assert result.diagnostics["reduced_chi_square"] > 2


def test_a_misfit_that_no_larger_model_removes_gets_no_guess():
    """Each circuit has an H of its own, which is neither detuning nor a term."""
    rng = np.random.default_rng(0)

    class Unsteady(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            kick = cirq.rx(rng.normal(0, 0.25)).on_each(program.all_qubits())
            return cirq.Simulator(seed=0).run_sweep(
                program[:-1] + kick + program[-1], params, repetitions
            )

    learner = ht.QuenchLearner(
        truth.opaque_box({"ZI": 0.5}), ht.KLocal(1), epsilon=0.01, checks=False
    )
    with pytest.warns(
        ht.HamtestWarning, match="further terms does not explain.*cause is not known"
    ):
        learner.run(Unsteady(), seed=0)


def test_it_says_which_terms_it_did_not_try():
    terms = {"XIII": 0.4, "IXII": 0.4, "IIXI": 0.4, "ZZII": 0.5, "IIZZ": 0.5}
    box = truth.opaque_box(terms | {"ZZZI": 0.1})
    with pytest.warns(ht.HamtestWarning, match="on one or two qubits.*not known.*larger support"):
        ht.QuenchLearner(box, ht.SupportedOn(terms), epsilon=0.02).run(seed=0)


def test_a_lost_time_is_named_without_checks():
    terms, inner = {"ZZ": 0.5, "XI": 0.4}, truth.opaque_box({"ZZ": 0.5, "XI": 0.4})
    box = ht.CircuitBox(inner.qubits, lambda t: inner.evolve(max(t - 0.15, 0)), norm_bound=1)
    learner = ht.QuenchLearner(box, ht.SupportedOn(terms), epsilon=0.005, delta=1e-3, checks=False)
    with pytest.warns(ht.HamtestWarning, match=r"time offset of -0\.1[3-7].*ramps"):
        assert truth.covered(learner.run(seed=0), terms)


def test_reused_jacobians_give_the_answer_of_fresh_ones(monkeypatch):
    terms = truth.random_terms(6, 20, np.random.default_rng(0), max_weight=2)
    learner = ht.QuenchLearner(truth.opaque_box(terms), ht.SupportedOn(terms), epsilon=0.02)
    reused = learner.run(FLIPS, seed=0)
    monkeypatch.setattr(_model, "_REUSING_QUBITS", 9)
    fresh = learner.run(FLIPS, seed=0)
    assert reused.coefficients != fresh.coefficients
    assert np.abs(np.subtract(reused.coefficients, fresh.coefficients)).max() < 0.1 * min(
        fresh.error_bars
    )
    assert reused.error_bars == pytest.approx(fresh.error_bars, rel=0.03)


def test_the_shot_limit_is_kept():
    box = truth.opaque_box({"X": 1.0, "Z": 0.3}, norm_bound=1.1)
    learner = ht.QuenchLearner(box, ht.KLocal(1), epsilon=0.005, max_shots=400_000)
    with pytest.warns(ht.HamtestWarning, match="Raise max_shots"):
        assert learner.run(ht.QsimSampler(readout_error=0.38), seed=0).cost.shots <= 400_000


def test_idling_on_willow_has_no_coherent_term():
    box = ht.IdleBox([cirq.q(6, 6), cirq.q(6, 7)], norm_bound=1e-3)
    result = ht.QuenchLearner(box, ht.KLocal(2), epsilon=1e-5, delta=1e-3).run(
        ht.DeviceSampler.virtual("willow_pink"), seed=0
    )
    assert truth.covered(result, {})
    assert 5e-6 < result.diagnostics["decay_rate"] < 1e-4


@pytest.mark.parametrize(
    ("box", "support", "message"),
    [
        (ht.HamiltonianBox({"X" * 9: 1}), ht.KLocal(1), "at most 8"),
        (ht.HamiltonianBox({"X" * 8: 1}), ht.KLocal(3), "1,788 terms"),
        (ht.HamiltonianBox({"X": 1}), ht.Sparse(1), "not a fixed set"),
        (ht.CycleBox(cirq.X(cirq.q(0)), norm_bound=2), ht.KLocal(1), "too long"),
    ],
)
def test_refusals(box, support, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ht.QuenchLearner(box, support, epsilon=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_longest_step_does_not_alias(seed):
    box = ht.CycleBox(cirq.rz(2.4)(cirq.q(0)), norm_bound=1.2)
    result = ht.QuenchLearner(box, ht.KLocal(1), epsilon=0.01, delta=1e-3).run(seed=seed)
    assert truth.errors(result, {"Z": 1.2}).max() <= 0.01
