import attrs
import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import faults, truth

# The paper's section VI.
ONE = {"X": 0.1, "Y": 0.5, "Z": 0.3}
TWO = dict(
    zip(
        truth.labels(2)[1:],
        (0.1, 0.2, 0.3, 0.5, 0.6, 0.3, 0.2, 0.1, 0.1, 0.2, 0.1, 0.1, 0.3, 0.22, 0.15),
        strict=True,
    )
)


@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
@pytest.mark.parametrize(("field", "flips"), [(1.9, 0.05), (3, 0.2)])
def test_the_error_falls_as_one_over_time(field, flips):
    box, times, medians = truth.opaque_box(ONE, fields=True), [], []
    for epsilon in (1e-2, 1e-6):
        learner = ht.StaticFieldLearner(box, epsilon=epsilon, field_strength=field)
        results = [
            learner.run(ht.QsimSampler(readout_error=flips), seed=seed) for seed in range(15)
        ]
        medians.append(np.median([np.linalg.norm(truth.errors(result, ONE)) for result in results]))
        times.append(learner.cost().total_time)
    assert np.polyfit(np.log(times), np.log(medians), 1)[0] == pytest.approx(-1, abs=0.1)
    assert medians[-1] < 1e-6


@pytest.mark.parametrize("solver", ["least-squares", "fixed-point"])
def test_the_papers_two_qubit_case(solver):
    learner = ht.StaticFieldLearner(
        truth.opaque_box(TWO, fields=True), epsilon=1e-4, field_strength=5, solver=solver
    )
    result = learner.run(ht.QsimSampler(readout_error=0.03), seed=0)
    assert np.linalg.norm(truth.errors(result, TWO)) <= 1e-4
    assert result.cost.total_time <= 3.5e7
    assert attrs.astuple(result.cost) == pytest.approx(attrs.astuple(learner.cost()))


def test_three_qubits_with_all_terms():
    terms = truth.random_terms(3, 63, np.random.default_rng(0))
    result = ht.StaticFieldLearner(ht.HamiltonianBox(terms), epsilon=0.02).run(seed=0)
    assert np.linalg.norm(truth.errors(result, terms)) <= 0.02


@pytest.mark.parametrize(("terms", "field"), [(ONE, 0.4), (TWO, 0.7)])
def test_a_weak_field_is_reported_and_the_bars_cover(terms, field):
    with pytest.warns(ht.HamtestWarning, match="too weak"):
        result = ht.StaticFieldLearner(
            ht.HamiltonianBox(terms), epsilon=0.01, field_strength=field
        ).run(seed=0)
    assert truth.covered(result, terms)
    assert np.abs(result.coefficients).max() < 10


def test_refusals():
    with pytest.raises(ValueError, match=r"alternating pulses.*EchoLearner"):
        ht.StaticFieldLearner(truth.opaque_box(ONE), epsilon=0.1)
    with pytest.raises(ValueError, match=r"38,880 field settings.*EchoLearner"):
        ht.StaticFieldLearner(ht.HamiltonianBox({"XXXXX": 1}), epsilon=0.1)


def test_a_limit_on_the_time_is_made_up_with_shots():
    asked = []

    def with_field(time, field):
        asked.append(time)
        return ht.StaticFieldGate(ONE, field, time, qubits=[qubit]).on(qubit)

    qubit = cirq.LineQubit(0)
    box = ht.CircuitBox([qubit], lambda t: [], norm_bound=0.6, with_field=with_field)
    result = ht.StaticFieldLearner(box, epsilon=3e-3, max_time=50, delta=1e-3).run(seed=0)
    assert max(asked) == pytest.approx(50)
    assert np.linalg.norm(truth.errors(result, ONE)) <= 3e-3


@pytest.mark.parametrize("strength", [0.04, 0.1, 0.16])
def test_a_detuning_that_fades_the_signals_of_one_axis_is_named(strength):
    outcomes = faults.TRIALS["Static field"].outcomes("detuning", strength, range(4))
    assert outcomes.count("warned") >= 3, outcomes


def test_a_detuning_of_one_qubit_in_two_is_named_as_that_alone():
    box = faults.faulty_box("detuning", 0.05, faults.COUPLED)
    with pytest.warns(ht.HamtestWarning) as caught:
        ht.StaticFieldLearner(box, epsilon=0.02).run(seed=0)
    assert "changes from shot to shot" in str(caught[0].message)
    assert "decay" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (ONE, {"epsilon": 1e-4}),
        (ONE, {"epsilon": 1e-3, "field_strength": 1.9, "solver": "fixed-point"}),
        (TWO, {"epsilon": 0.1}),
    ],
)
def test_the_papers_schedule_meets_its_bound_through_readout_errors(terms, options):
    box = truth.opaque_box(terms, fields=True)
    learner = ht.StaticFieldLearner(box, schedule="paper", **options)
    result = learner.run(ht.QsimSampler(readout_error=0.05), seed=0)
    assert np.linalg.norm(truth.errors(result, terms)) <= result.error_bars[0] <= learner.epsilon
    assert attrs.astuple(result.cost) == pytest.approx(attrs.astuple(learner.cost()))


def test_the_papers_schedule_takes_a_time_of_log_delta_over_epsilon():
    def time(epsilon, delta):
        box = ht.HamiltonianBox(ONE)
        learner = ht.StaticFieldLearner(box, epsilon=epsilon, delta=delta, schedule="paper")
        return learner.cost().total_time

    assert time(1e-3 / 1.5**20, 0.05) / time(1e-3, 0.05) == pytest.approx(1.5**20, rel=0.01)
    assert 1.5 < time(1e-3, 1e-12) / time(1e-3, 1e-6) < 2


@pytest.mark.parametrize(
    ("kind", "strength"), [("ramps", 0.01), ("decay", 0.03), ("detuning", 0.03), ("bound", 6.3)]
)
def test_the_papers_schedule_names_each_fault(kind, strength):
    trial = faults.Trial(
        faults.ONE, lambda box, _: ht.StaticFieldLearner(box, epsilon=0.02, schedule="paper")
    )
    assert trial.outcomes(kind, strength, [0]) == ["warned"]


def test_the_papers_schedule_reports_a_field_that_is_too_weak():
    box = ht.HamiltonianBox(ONE)
    with pytest.warns(ht.HamtestWarning, match="too weak"):
        result = ht.StaticFieldLearner(box, epsilon=0.01, field_strength=0.5, schedule="paper").run(
            seed=0
        )
    assert truth.covered(result, ONE)
    with pytest.raises(ValueError, match="cannot take max_time"):
        ht.StaticFieldLearner(box, epsilon=0.01, schedule="paper", max_time=50)


@pytest.mark.parametrize("schedule", ["tight", "paper"])
def test_a_journal_is_fitted_again_from_any_initial_guess(schedule, tmp_path):
    box = truth.opaque_box(ONE, fields=True)
    learner = ht.StaticFieldLearner(box, epsilon=0.02, schedule=schedule)
    first = learner.run(seed=0, journal=tmp_path / "run")
    for guess in (first, {"X": 0.09, "Y": 0.51, "Z": 0.29}, -50 * cirq.Y(box.qubits[0])):
        again = attrs.evolve(learner, initial_guess=guess).run(journal=tmp_path / "run")
        assert again.coefficients == pytest.approx(first.coefficients, abs=1e-4)
    with pytest.raises(ValueError, match="has 2 letters, but it needs 1"):
        attrs.evolve(learner, initial_guess={"XX": 1})
