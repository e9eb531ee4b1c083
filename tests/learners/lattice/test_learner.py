import concurrent.futures

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import lattices, truth
from tests.lattices import Laboratory, pulse_box

QUBITS = truth.scrambled_qubits(4)
CHAIN = ht.OnGraph(nx.path_graph(QUBITS))
TERMS = {"XIII": 2.4, "IYII": -1.5, "IIZI": 0.8, "IIIX": -2.0, "ZZII": 1.0, "IXYI": -0.9}
TERMS |= {"IYXI": 0.4, "IIZX": 0.7}
BOUND = 4.0
# Bars at this delta fail once in ten thousand runs.
SURE = 1e-4


def learn(laboratory, bound=BOUND, *, epsilon=0.1, box=None, **options):
    box = box or pulse_box(QUBITS, bound)
    return ht.LatticeLearner(box, CHAIN, epsilon=epsilon, delta=SURE, **options).run(
        laboratory, seed=0
    )


def doubts(laboratory, *arguments, **options):
    with pytest.warns(ht.HamtestWarning):
        return " ".join(learn(laboratory, *arguments, **options).warnings)


def test_every_term_through_an_opaque_pulse():
    result = learn(Laboratory(TERMS, QUBITS, 0, flips=(0.01, 0.04)), epsilon=0.05)
    assert isinstance(result, ht.LearnerResult)
    assert len(result.labels) == 39
    assert truth.covered(result, TERMS)
    assert truth.errors(result, TERMS).max() < max(result.error_bars) <= 0.05
    assert result.diagnostics["readout_error"] == pytest.approx(0.025, abs=0.004)
    assert 0 < result.diagnostics["truncation_error"] < 0.005
    assert truth.round_trip(result) == result


def test_a_fine_epsilon_with_perfect_readout():
    box = ht.HamiltonianBox(TERMS, qubits=QUBITS)
    result = ht.LatticeLearner(box, CHAIN, epsilon=1e-3, delta=SURE).run(seed=0)
    assert truth.covered(result, TERMS)
    assert max(result.error_bars) <= 1e-3


def test_a_chain_on_the_tensor_network():
    qubits, graph = lattices.grid(1, 12)
    terms = lattices.disordered("xy", qubits, graph, np.random.default_rng(0))
    box = ht.HamiltonianBox(terms, qubits=qubits)
    learner = ht.LatticeLearner(box, ht.OnGraph(graph), epsilon=0.1, delta=SURE)
    result = learner.run(ht.TensorNetworkSampler(readout_error=0.01), seed=0)
    assert truth.covered(result, terms)
    assert max(result.error_bars) <= 0.1
    assert result.cost.shots < 2.5 * learner.cost().shots


def test_planned_shots_hardly_grow_with_the_lattice():
    def shots(size):
        qubits, graph = lattices.grid(1, size)
        return (
            ht.LatticeLearner(pulse_box(qubits, 5.5), ht.OnGraph(graph), epsilon=0.03).cost().shots
        )

    assert shots(10) < shots(100) < min(1.5 * shots(10), 1e6)


def test_decay_is_fitted():
    jumps = [np.array([[0, 0.7], [0, 0]]), np.diag([0.3, -0.3]), 0.3 * truth.PAULIS["X"]]
    result = learn(Laboratory(TERMS, QUBITS, 0, jumps=jumps))
    assert truth.covered(result, TERMS)
    # Relaxation fades X and Y at half its rate, and each Pauli fades two at twice its own.
    assert result.diagnostics["decay_rate"] == pytest.approx((2 * 0.49 + 8 * 0.09) / 3, abs=0.08)


@pytest.mark.parametrize("ramp", [0.05, 0.25])
def test_declared_ramps_are_fitted(ramp):
    laboratory = Laboratory(TERMS, QUBITS, 0, ramp=ramp)
    result = learn(laboratory, box=pulse_box(QUBITS, BOUND, min_time=2 * ramp, time_step=0.05))
    assert truth.covered(result, TERMS)
    assert result.diagnostics["time_offset"] == pytest.approx(-ramp, abs=0.015)
    assert min(laboratory.times - {0}) >= 2 * ramp


@pytest.mark.parametrize("ramp", [0.04, 0.3])
def test_undeclared_ramps_are_named(ramp):
    assert "min_time" in doubts(Laboratory(TERMS, QUBITS, 0, ramp=ramp))


@pytest.mark.parametrize("factor", [1.5, 2 * np.pi, 30])
@pytest.mark.parametrize("terms", [TERMS, {"ZIII": 3.9, "IZII": 3.5, "IIZI": -3.7, "IIIZ": 4.0}])
def test_a_false_bound_hints_at_two_pi(factor, terms):
    message = doubts(Laboratory(terms, QUBITS, 0), BOUND / factor, epsilon=0.1 / factor)
    assert "local_bound" in message
    assert "2π" in message


def test_wandering_is_named():
    assert "change from shot to shot" in doubts(Laboratory(TERMS, QUBITS, 0, wander=1.0))


def test_overwhelming_decay_is_named():
    jumps = [4 * np.array([[0, 1], [0, 0]])]
    assert "qubits decay" in doubts(Laboratory(TERMS, QUBITS, 0, jumps=jumps))


def test_terms_outside_the_support_are_named_and_do_not_bias_the_rest():
    terms = {**TERMS, "YIIZ": 0.5, "IXZY": -0.4}
    with pytest.warns(ht.HamtestWarning, match="outside the support: YIIZ"):
        result = learn(Laboratory(terms, QUBITS, 0), 4.5)
    assert [stray.label for stray in result.strays] == ["YIIZ", "IXZY"]
    assert all(abs(s.coefficient - terms[s.label]) < s.error_bar for s in result.strays)
    assert truth.covered(result, terms)
    assert truth.round_trip(result) == result


def test_an_unexplained_misfit_is_reported():
    assert "The fit is poor" in doubts(Laboratory({**TERMS, "XYZX": 0.9}, QUBITS, 0), 5)


def test_a_limit_stops_the_run_and_a_journal_goes_on(tmp_path):
    learner = ht.LatticeLearner(pulse_box(QUBITS, BOUND), CHAIN, epsilon=0.06, max_shots=50_000)
    with pytest.warns(ht.HamtestWarning, match="Raise max_shots"):
        first = learner.run(Laboratory(TERMS, QUBITS, 0), seed=0, journal=tmp_path / "j")
    assert first.cost.shots <= 50_000
    assert first.skipped_checks
    laboratory = Laboratory(TERMS, QUBITS, 1)
    learner = ht.LatticeLearner(pulse_box(QUBITS, BOUND), CHAIN, epsilon=0.06)
    second = learner.run(laboratory, journal=tmp_path / "j")
    assert max(second.error_bars) <= 0.06
    assert laboratory.shots == second.cost.shots - first.cost.shots


def test_checks_cost_little_and_can_be_left_out():
    checked, bare = Laboratory(TERMS, QUBITS, 0), Laboratory(TERMS, QUBITS, 0)
    with_checks, without = learn(checked), learn(bare, checks=False)
    assert with_checks.terms == without.terms
    assert without.cost.shots < with_checks.cost.shots < 1.2 * without.cost.shots
    assert len(bare.times) == 4 < len(checked.times)


def test_max_time_and_a_device_limit_shorten_the_pulses():
    learner = ht.LatticeLearner(pulse_box(QUBITS, BOUND), CHAIN, epsilon=0.3)

    def is_too_long(circuit):
        return any(tag.time > 0.2 for op in circuit.all_operations() for tag in op.tags)

    laboratory = Laboratory(TERMS, QUBITS, 0)
    learner._shortened(is_too_long).run(laboratory, seed=0)
    assert 0.15 < max(laboratory.times) <= 0.2


def test_units_change_nothing():
    scaled = {label: 1e6 * value for label, value in TERMS.items()}
    plain = learn(Laboratory(TERMS, QUBITS, 0), epsilon=0.3)
    other = learn(Laboratory(scaled, QUBITS, 0), 1e6 * BOUND, epsilon=0.3e6)
    assert other.cost.shots == plain.cost.shots
    assert np.allclose(other.coefficients, 1e6 * np.array(plain.coefficients), atol=3e3)


@pytest.mark.parametrize("terms", [{"Y": -0.7}, {"II": 0.0}])
def test_the_smallest_lattices(terms):
    box = ht.HamiltonianBox(terms)
    result = ht.LatticeLearner(box, ht.KLocal(2), epsilon=0.05, delta=SURE).run(
        ht.QsimSampler(), seed=0
    )
    assert truth.covered(result, terms)


@pytest.mark.parametrize(
    ("box", "support", "options", "message"),
    [
        (ht.CircuitBox(QUBITS, list, norm_bound=1), CHAIN, {}, "needs a local_bound"),
        (pulse_box(QUBITS, 4, min_time=1), CHAIN, {}, "min_time.*too long.*at most 0.75"),
        (pulse_box(QUBITS, 4, time_step=0.5), CHAIN, {}, "time_step.*too long"),
        (pulse_box(QUBITS, 4, time_step=0.1), CHAIN, {"max_time": 0.15}, "max_time is 0.15"),
        (pulse_box(QUBITS, 4), ht.KLocal(0), {}, "0 terms"),
        (pulse_box(cirq.LineQubit.range(24), 4), ht.KLocal(2), {}, "one qubit to 23 others"),
        (pulse_box(cirq.LineQubit.range(99), 4), ht.KLocal(3), {}, "fits 1 to 5,406"),
    ],
)
def test_what_cannot_work_is_refused_at_once(box, support, options, message):
    with pytest.raises(ValueError, match=message):
        ht.LatticeLearner(box, support, epsilon=0.1, **options)


def test_a_family_is_no_support():
    with pytest.raises(TypeError, match="not a fixed set"):
        ht.LatticeLearner(pulse_box(QUBITS, 4), ht.Sparse(3), epsilon=0.1)


def test_too_few_shots_are_refused():
    with pytest.raises(ValueError, match=r"max_shots.*would fit"):
        learn(None, epsilon=0.001, max_shots=100_000)


def test_an_executor_shares_out_the_circuits_and_changes_nothing():
    qubits, graph = lattices.grid(1, 7)
    terms = lattices.disordered("xy", qubits, graph, np.random.default_rng(0))
    learner = ht.LatticeLearner(
        ht.HamiltonianBox(terms, qubits=qubits), ht.OnGraph(graph), epsilon=0.5
    )
    alone = learner.run(seed=0)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert learner.run(seed=0, executor=pool) == alone
    assert alone.sampler == "TensorNetworkSampler"


def test_a_term_that_is_no_candidate_is_not_blamed_on_the_noise():
    terms = {
        "XIII": 0.4,
        "IXII": 0.4,
        "IIXI": 0.4,
        "IIIX": 0.4,
        "ZZII": 0.5,
        "IZZI": 0.5,
        "IIZZ": 0.5,
    }
    laboratory = Laboratory({**terms, "ZZZZ": 0.6}, QUBITS, 0)
    with pytest.warns(
        ht.HamtestWarning, match="The fit is poor.*cause is not known.*larger support"
    ):
        learn(laboratory, 2.0, epsilon=0.015)
