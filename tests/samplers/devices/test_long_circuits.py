"""A simulated processor runs a circuit of over 40 us and warns, unless the user set a limit."""

import warnings

import cirq
import cirq_google
import pytest
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from cirq_hamtest.execution._rounds import Check
from tests.samplers.devices.service import DEVICE, Service

A = cirq.GridQubit(6, 7)
WAIT = cirq.Circuit(cirq.wait(A, micros=50), cirq.measure(A, key="m"))


def slow_pulse(time, field=None):
    """It passes the limit however short the time is."""
    return cirq.wait(A, nanos=round(50_000 + time))


SLOW = ht.CircuitBox([A], slow_pulse, with_field=slow_pulse, norm_bound=1e-6, local_bound=1e-6)
PROTOCOLS = [
    ht.BellTester(SLOW, ht.KLocal(0), epsilon=5e-7),
    ht.MubTester(SLOW, ht.KLocal(0), epsilon=9e-7),
    ht.MatchTester(SLOW, {"Z": 1e-7}, epsilon=5e-7),
    ht.EchoTester(SLOW, ht.KLocal(0), epsilon=5e-7, max_terms=1),
    ht.LatticeTester(SLOW, ht.SupportedOn(["Z"]), epsilon=5e-7),
    ht.EchoLearner(SLOW, epsilon=2e-7, max_terms=1),
    ht.QuenchLearner(SLOW, ht.KLocal(1), epsilon=2e-7),
    ht.ShadowLearner(SLOW, epsilon=5e-7),
    ht.StaticFieldLearner(SLOW, epsilon=2e-7),
    ht.LatticeLearner(SLOW, ht.KLocal(1), epsilon=5e-7),
    ht.LayerLearner(cirq.Moment(cirq.wait(A, micros=50)), epsilon=0.05),
]
each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS, ids=lambda p: type(p).__name__)


def willow(**options):
    return ht.DeviceSampler.virtual("willow_pink", seed=1, **options)


def with_duration_warnings(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        value = call(*arguments, **options)
    own = [str(each.message) for each in raised if each.category is ht.HamtestWarning]
    return value, [message for message in own if "lasts over 40 us" in message]


def cirqs_virtual_sampler():
    engine = cirq_google.engine.create_noiseless_virtual_engine_from_device("willow_pink", DEVICE)
    return ht.DeviceSampler(engine.get_sampler("willow_pink"), DEVICE)


@pytest.mark.parametrize(
    "build",
    [
        willow,
        cirqs_virtual_sampler,
        lambda: ht.DeviceSampler(cirq.Simulator(), DEVICE),
        lambda: ht.DeviceSampler(ht.QsimSampler(), DEVICE),
    ],
)
def test_a_batch_of_long_waits_runs_with_one_warning(build):
    longer = cirq.Circuit(cirq.wait(A, micros=60), cirq.measure(A, key="m"))
    results, raised = with_duration_warnings(build().run_batch, [WAIT, longer], repetitions=5)
    assert [result.repetitions for (result,) in results] == [5, 5]
    assert len(raised) == 1


@pytest.mark.parametrize("limit", [None, float("inf"), 60_000])
def test_a_limit_that_allows_the_circuit_gives_no_warning(limit):
    assert with_duration_warnings(willow(max_duration=limit).run, WAIT)[1] == []


@each_protocol
def test_a_protocol_that_cannot_keep_the_limit_keeps_its_own_plan(protocol):
    forecast, raised = with_duration_warnings(protocol.forecast, willow())
    assert forecast == protocol.forecast(willow(max_duration=None))
    assert (forecast.longest_seconds <= 40e-6, len(raised)) == (False, 1)


@each_protocol
def test_engine_refuses_and_advises_no_protocol_that_is_in_use(protocol):
    with Service() as service, pytest.raises(ValueError, match="past the limit of 40 us") as error:
        protocol.run(service.sampler())
    assert not service.jobs
    assert type(protocol).__name__ not in str(error.value)
    if isinstance(protocol, ht.ShadowLearner):
        assert "QuenchLearner" in str(error.value)


def test_a_run_warns_once_and_its_journal_resumes(tmp_path):
    learner = ht.QuenchLearner(ht.IdleBox([A], norm_bound=1e-5), ht.KLocal(1), epsilon=2e-6)
    journal = tmp_path / "run"
    result, raised = with_duration_warnings(learner.run, willow(), journal=journal)
    assert len(raised) == 1
    assert raised[0] in result.warnings

    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[: len(lines) // 2]))
    assert with_duration_warnings(learner.run, willow(), journal=journal) == (result, raised)


def test_a_journal_that_was_begun_with_no_limit_keeps_its_long_circuits(tmp_path):
    tester = ht.BellTester(ht.IdleBox([A], norm_bound=1e-5), ht.KLocal(1), epsilon=5e-6)
    journal = tmp_path / "run"
    whole = tester.run(journal=journal, seed=1)
    header, *shots, _ = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join([header, *shots[:-1]]))

    result, raised = with_duration_warnings(tester.run, willow(), journal=journal)
    assert result.analysis.samples[0] == whole.analysis.samples[0]
    assert result.cost.total_time > 40_000 * whole.analysis.shots
    assert len(raised) == 1


@pytest.mark.parametrize(("micros", "skipped"), [(1, ("decay",)), (50, ())])
def test_a_long_check_runs_only_if_the_protocol_is_past_the_limit_anyway(micros, skipped):
    class Waiting(ht.Learner):
        def cost(self):
            return ht.Cost(20, 2)

        def _hardest_circuit(self):
            return cirq.Circuit(cirq.wait(A, micros=micros), cirq.measure(A))

        def _rounds(self, rng):
            yield [ht.Job(self._hardest_circuit(), 10)]
            yield Check("decay", "decay", [ht.Job(WAIT, 10)])
            return self._result({}, 0.0)

    result, raised = with_duration_warnings(Waiting(SLOW, epsilon=1).run, willow())
    assert (result.skipped_checks, bool(raised)) == (skipped, not skipped)


@pytest.mark.filterwarnings("always::cirq_hamtest.HamtestWarning")
def test_the_command_warns_unless_it_is_given_a_limit(tmp_path):
    cirq.to_json(cirq.Moment(cirq.wait(A, micros=21)), tmp_path / "layer.json")
    command = f"layer {tmp_path / 'layer.json'} --epsilon 0.1 --processor willow_pink --seed 1"
    for flags in ("", "--plan"):
        run = CliRunner().invoke(main, f"{command} {flags}")
        assert (run.exit_code, run.output.count("lasts over 40 us")) == (0, 1)
    assert CliRunner().invoke(main, f"{command} --max-duration 40").exit_code == 2
