from pathlib import Path

import attrs
import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth
from tests.seeds import assert_rare

H2 = truth.terms_of(ht.read_hamiltonian(Path(__file__).parents[2] / "examples" / "h2.data"))


def test_hydrogen_at_the_heisenberg_limit_going_forward_only():
    epsilons, totals, times = [1e-2, 1e-3, 1e-4, 1e-5], [], []
    for epsilon in epsilons:
        learner = ht.EchoLearner(truth.opaque_box(H2, times=times), epsilon=epsilon, max_terms=20)
        result = learner.run(seed=0)
        assert truth.errors(result, H2).max() <= epsilon
        assert attrs.astuple(result.cost) == pytest.approx(attrs.astuple(learner.cost()))
        assert result.cost.total_time * epsilon <= 1_500
        totals.append(result.cost.total_time)
    assert np.polyfit(-np.log(epsilons), np.log(totals), 1)[0] <= 1.1
    assert min(times) > 0


def test_terms_at_the_edge_of_detection_and_the_error_bars():
    terms = {"XY": 0.6, "ZI": -0.3, "YY": 0.0101, "IZ": -0.0101, "ZX": 0.005, "XI": 0.0101}
    learner = ht.EchoLearner(truth.opaque_box(terms), epsilon=0.01, max_terms=6)

    def fails(seed):
        result = learner.run(seed=seed)
        return truth.errors(result, terms).max() > 0.01, not truth.covered(result, terms)

    assert_rare(fails, 50)


def test_a_faint_weight_six_term_among_large_ones():
    terms = {"ZZIIII": 1.0, "IXXIII": -0.9, "IIIYZI": 1.1, "IIIIIX": 0.8, "XYZZYX": 1e-3}
    result = ht.EchoLearner(truth.opaque_box(terms), epsilon=2e-4, max_terms=8).run(seed=0)
    assert truth.errors(result, terms).max() <= 2e-4


def test_a_wide_box_runs_on_the_expansion_sampler():
    terms = {"ZZIIIIY": 0.5, "IXXIIII": -0.4, "YIIYZXI": 0.01}
    result = ht.EchoLearner(ht.HamiltonianBox(terms), epsilon=1e-3, max_terms=3).run(seed=0)
    assert result.sampler == "ExpansionSampler"
    assert truth.errors(result, terms).max() <= 1e-3


@pytest.mark.parametrize("count", [14, 250])
def test_it_says_when_max_terms_was_too_small(count):
    terms = truth.random_terms(4, count, np.random.default_rng(0))
    with pytest.warns(ht.HamtestWarning, match="max_terms=3"):
        result = ht.EchoLearner(truth.opaque_box(terms), epsilon=1e-3, max_terms=3).run(seed=0)
    assert "max_terms=3" in str(result)


def test_cycles():
    a, b = cirq.LineQubit.range(2)
    box = ht.CycleBox(cirq.FSimGate(0.04, 0)(a, b), norm_bound=0.05)
    result = ht.EchoLearner(box, epsilon=1e-4, max_terms=2).run(seed=0)
    assert truth.errors(result, {"XX": 0.02, "YY": 0.02}).max() <= 1e-4
    with pytest.raises(ValueError, match="too long for EchoLearner"):
        ht.EchoLearner(ht.CycleBox(cirq.X(a), norm_bound=2), epsilon=0.1, max_terms=1)


def test_too_wide_is_refused_at_once():
    with pytest.raises(ValueError, match="too wide for memory"):
        ht.EchoLearner(ht.HamiltonianBox({"X" * 30: 1}), epsilon=0.1, max_terms=1).run()


def test_the_longest_step_keeps_the_echo():
    box = ht.CycleBox(cirq.rz(1.2)(cirq.q(0)), norm_bound=0.6)
    assert (
        truth.errors(ht.EchoLearner(box, epsilon=1e-3, max_terms=3).run(seed=0), {"Z": 0.6}).max()
        <= 1e-3
    )


def test_a_limit_on_the_time_is_made_up_with_shots():
    terms = {"XY": 0.6, "ZI": -0.3, "YY": 0.0011}
    learner = ht.EchoLearner(truth.opaque_box(terms), epsilon=1e-3, max_terms=3, max_time=10)

    def fails(seed):
        result = learner.run(seed=seed)
        assert result.cost.total_time <= 10 * result.cost.shots
        return truth.errors(result, terms).max() > 1e-3

    assert_rare(fails, 10)


@pytest.mark.parametrize(
    "build",
    [
        lambda box: ht.EchoLearner(box, epsilon=1e-6, max_terms=1),
        lambda box: ht.EchoTester(box, ht.KLocal(0), epsilon=4e-6, max_terms=1),
    ],
)
def test_waits_stay_within_a_devices_limit(build):
    protocol = build(ht.IdleBox([cirq.q(6, 6)], norm_bound=1e-4))
    willow = ht.DeviceSampler.virtual("willow_pink")
    unlimited = ht.DeviceSampler.virtual("willow_pink", max_duration=None)
    assert protocol.forecast(willow).longest_seconds <= 40e-6
    assert protocol.forecast(unlimited).longest_seconds > 100e-6
