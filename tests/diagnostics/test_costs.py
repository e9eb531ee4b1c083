"""What the checks cost, how they are turned off, and what boxes and protocols must be told."""

import attrs
import cirq
import cirq_google
import pytest

import cirq_hamtest as ht
from tests import faults, truth

BOX = ht.HamiltonianBox({"ZZI": 0.5, "IXY": 0.3}, norm_bound=1)


@pytest.mark.parametrize("name", faults.TRIALS)
def test_checks_add_at_most_a_fifth_and_a_marginal_far_some_tens_of_times(name):
    protocol = faults.TRIALS[name].protocol("kept", 0)
    unchecked = attrs.evolve(protocol, checks=False)
    assert unchecked.cost().shots <= protocol.cost().shots <= 1.2 * unchecked.cost().shots
    own = unchecked.run(seed=0).cost.shots
    result = protocol.run(seed=0)
    most = 50 if getattr(result, "verdict", "") == "far" else 1.2
    assert own <= result.cost.shots <= most * max(own, unchecked.cost().shots)


def test_a_limit_that_covers_the_test_alone_still_runs_and_says_what_it_left_out():
    own = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.1, checks=False).cost().shots
    result = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.1, max_shots=own).run(seed=0)
    assert (own, result.cost.shots, result.verdict) == (31_896, own, "far")
    assert len(result.skipped_checks) == 3
    assert "past max_shots or could not run: ramps" in str(result)
    assert truth.round_trip(result) == result


def test_a_journal_runs_just_the_checks_once_the_limit_allows_them(tmp_path):
    tester = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.1)
    attrs.evolve(tester, max_shots=31_896).run(seed=0, journal=tmp_path / "run")
    assert tester.run(journal=tmp_path / "run") == tester.run(seed=0)


def test_the_published_schedule_runs_no_check():
    tester = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.3, schedule="paper")
    assert tester.run(seed=0).cost.circuits == tester.cost().circuits == 1


def test_a_far_verdict_on_a_wide_box_is_checked_too():
    chain = {"I" * i + "ZZ" + "I" * (28 - i): 0.1 for i in range(29)} | {"XIYI" * 7 + "IZ": 1.5}
    result = ht.BellTester(ht.HamiltonianBox(chain), ht.KLocal(2), epsilon=0.3).run(seed=0)
    assert (result.verdict, result.skipped_checks) == ("far", ())
    assert result.cost.circuits == 7


@pytest.mark.parametrize("name", faults.TRIALS)
def test_a_protocol_says_which_bound_it_lacks(name):
    trial = faults.TRIALS[name]
    box = faults.faulty_box("kept", 0, trial.terms, norm_bound=None)
    with pytest.raises(ValueError, match=r"needs a norm_bound.*design values"):
        trial.build(box, trial.terms)


def test_a_simulated_box_works_out_its_local_bound():
    assert ht.HamiltonianBox({"ZZI": 0.5, "IXY": -0.3, "XII": 0.1, "III": 9}).local_bound == 0.8


def test_named_ancillas_let_a_test_run_under_googles_noise():
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    sampler = ht.QsimSampler(noise=cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    box = ht.IdleBox([cirq.q(6, 6)], norm_bound=1e-3)
    tester = ht.BellTester(box, ht.KLocal(1), epsilon=5e-4, ancilla_qubits=[cirq.q(6, 7)])
    assert tester.run(sampler, seed=0).verdict == "close"


@pytest.mark.parametrize(
    "name", ["Bell, close", "MUB, close", "Match", "Echo", "Pseudo-Choi", "EchoTester"]
)
def test_circuits_use_only_the_named_ancillas(name):
    spare = cirq.LineQubit.range(10, 20)
    protocol = attrs.evolve(faults.TRIALS[name].protocol("kept", 0), ancilla_qubits=spare)
    experiment, sampler = protocol.start(seed=0), ht.QsimSampler(0)
    for _ in range(2):
        used = set().union(*(circuit.all_qubits() for circuit, _ in experiment.jobs))
        assert set(protocol.box.qubits) < used <= {*protocol.box.qubits, *spare}
        experiment.submit([sampler.run(c, repetitions=n) for c, n in experiment.jobs])
    with pytest.raises(ValueError, match="which the box acts on"):
        attrs.evolve(protocol, ancilla_qubits=protocol.box.qubits)


def test_too_few_ancillas_are_refused():
    with pytest.raises(ValueError, match="names 1 qubits, and this protocol needs 3"):
        ht.BellTester(BOX, ht.KLocal(1), epsilon=0.1, ancilla_qubits=[cirq.q(9)])


@pytest.mark.parametrize(
    ("run", "pointer"),
    [
        (lambda box: ht.BellTester(box, ht.KLocal(2), epsilon=0.01).run(), "LatticeTester"),
        (lambda box: ht.EchoLearner(box, epsilon=0.1, max_terms=29).run(), "LatticeLearner"),
        (lambda box: ht.QuenchLearner(box, ht.KLocal(1), epsilon=0.1), "LatticeLearner"),
    ],
)
def test_a_wide_run_that_is_refused_points_to_the_lattice_protocols(run, pointer):
    chain = {"I" * i + "ZZ" + "I" * (28 - i): 1.0 for i in range(29)}
    with pytest.raises(ValueError, match=pointer):
        run(ht.HamiltonianBox(chain))
