"""Failures, time-outs and kills, through cirq-google's own client."""

import json
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import cirq
import cirq_google
import duet
import pytest
from cirq_google.cloud import quantum
from cirq_google.engine import EngineException
from google.api_core import exceptions

import cirq_hamtest as ht
from cirq_hamtest.samplers.devices.sending import _submitter
from cirq_hamtest.samplers.devices.sending._pending_jobs import RetryPolicy
from tests.samplers.devices import trial
from tests.samplers.devices.service import DEVICE, PASSING, Job, Service
from tests.samplers.devices.trial import CIRCUITS, Probe


def lines(path, key):
    whole = path.read_text().split("\n")[:-1]
    return [line for line in map(json.loads, whole) if key in line]


def stored_shots(path):
    return sum(sum(line["counts"].values()) for line in lines(path, "counts"))


def once(condition, action):
    """Acts from another thread as soon as the condition holds."""

    def watch():
        for _ in range(6_000):
            if condition():
                break
            time.sleep(0.01)
        action()

    threading.Thread(target=watch, daemon=True).start()


def ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "run").touch()
    return tmp_path / "run"


@pytest.fixture
def short_grace(monkeypatch):
    monkeypatch.setattr(_submitter, "GRACE", 0.2)


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("fate", PASSING)
def test_a_passing_failure_costs_no_shot(fate, streaming):
    with Service(["ok", fate], simulate=False) as service:
        probe = Probe(epsilon=1)
        result = probe.run(service.sampler(engine={"enable_streaming": streaming}))
    assert trial.compared(service, probe.seen) == (0, 0)
    assert result.cost.shots == service.paid_shots
    assert not result.warnings


@pytest.mark.parametrize(
    ("fate", "kind", "message"),
    [
        ("INVALID_PROGRAM", RuntimeError, r"INVALID_PROGRAM.*sampler\.compile"),
        ("INVALID_RUN_CONTEXT", RuntimeError, "INVALID_RUN_CONTEXT.*repetitions"),
        ("FAILED_PRECONDITION", RuntimeError, "FAILED_PRECONDITION.*configuration"),
        ("CANCELLED", RuntimeError, "CANCELLED.*run again"),
        ("forbidden", exceptions.PermissionDenied, "No access.*credentials"),
    ],
)
def test_a_lasting_failure_is_sent_once_and_the_other_jobs_are_kept(fate, kind, message, path):
    with Service(["held", "ok", fate], simulate=False) as service:
        once(lambda: service.arrivals >= 3, lambda: (time.sleep(0.1), service.release()))
        with pytest.raises(kind, match=rf"circuit 0\.2 \(2 moments on q\(5, 5\).*{message}"):
            Probe(epsilon=1).run(service.sampler(circuits_per_job=1), journal=path)
        sent = [line["circuits"][0]["place"] for line in lines(path, "sent")]
        assert len(set(sent)) == len(sent) >= service.arrivals
        assert stored_shots(path) == service.paid_shots >= 85

        result = Probe(epsilon=1).run(service.sampler(), journal=path)
        assert result.cost.shots == service.paid_shots


def test_a_failed_batch_names_its_circuits_and_how_to_find_the_bad_one():
    message = r"3 circuits 0\.0, 0\.3, 0\.6 .*circuits_per_job=1"
    with Service(["INVALID_PROGRAM"]) as service, pytest.raises(RuntimeError, match=message):
        Probe(epsilon=1).run(service.sampler())


def test_a_refusal_without_the_stream_keeps_its_class_and_code():
    with Service(["forbidden"]) as service, pytest.raises(EngineException, match="circ") as caught:
        Probe(epsilon=1).run(service.sampler(engine={"enable_streaming": False}))
    assert caught.value.code == 403


def test_retries_run_out_and_the_journal_keeps_the_rest(path):
    assert list(map(RetryPolicy(8, 1.0).wait, range(1, 9))) == [1, 2, 4, 8, 16, 32, 60, 60]
    with Service(["ok"] * 2 + ["SYSTEM_ERROR"] * 100, simulate=False) as service:
        start = time.monotonic()
        with pytest.raises(RuntimeError, match=r"3 times in a row.*SYSTEM_ERROR"):
            Probe(epsilon=1).run(service.sampler(retries=2, backoff=0.05), journal=path)
        assert time.monotonic() - start > 0.15
        assert stored_shots(path) == service.paid_shots > 0


def test_a_job_that_outlasts_the_time_out_is_fetched_by_the_next_run(path):
    with Service(["held"], simulate=False) as service:
        engine = {"enable_streaming": False, "timeout": 0.05}
        with pytest.raises(RuntimeError, match=r"projects/project/programs/.*It may still run"):
            Probe(epsilon=1).run(service.sampler(engine=engine, retries=1), journal=path)
        assert service.arrivals == 2
        service.release()
        assert (
            Probe(epsilon=1).run(service.sampler(), journal=path).cost.shots == service.paid_shots
        )


def test_a_slow_job_holds_up_no_other(path):
    tester = ht.MubTester(ht.HamiltonianBox({"X": 1}), ht.KLocal(0), epsilon=0.6, calibrate=False)
    others, seen = tester.cost().circuits - 1, []

    def release():
        seen.append(len(lines(path, "counts")))
        service.release()

    with Service(["held"], simulate=False) as service:
        once(lambda: len(lines(path, "counts")) == others, release)
        tester.run(service.sampler(circuits_per_job=1), journal=path)
    assert seen == [others]
    assert others > 10


def test_ctrl_c_leaves_journalled_jobs_running_for_the_next_run(path, short_grace):
    with Service(["ok", "held", "ok", "held"], simulate=False) as service:
        once(lambda: len(lines(path, "counts")) == CIRCUITS - 2, ctrl_c)
        with pytest.raises(KeyboardInterrupt, match=r"2 jobs.*run again with the journal"):
            Probe(epsilon=1).run(service.sampler(circuits_per_job=1), journal=path)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        service.release()
        result = Probe(epsilon=1).run(service.sampler(), journal=path)
    assert (result.cost.shots, service.cancelled) == (service.paid_shots, [])


def test_ctrl_c_without_a_journal_cancels_the_jobs(short_grace):
    with Service(["held"] * 2, simulate=False) as service:
        once(lambda: len(service.jobs) == 2, ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            Probe(epsilon=1).run(service.sampler())
        for _ in range(3_000):
            if len(service.cancelled) < 2:
                time.sleep(0.01)
    assert sorted(service.cancelled) == sorted(service.jobs)


def test_a_job_outlives_the_process_that_sent_it(path):
    script = f"""
import os, pathlib
from tests.samplers.devices import service, trial
engine = service.Service(simulate=False)
def die(step):
    if step == "after the job is made":
        (job,) = engine.jobs.values()
        pathlib.Path({str(path)!r} + ".paid").write_bytes(type(job.result).serialize(job.result))
        os.kill(os.getpid(), 9)
engine.on_call = die
trial.Probe(epsilon=1).run(engine.sampler(), journal={str(path)!r})
"""
    root = Path(__file__).parents[3]
    assert subprocess.run([sys.executable, "-c", script], cwd=root).returncode == -9
    paid = quantum.QuantumResult.deserialize(path.with_suffix(".paid").read_bytes())
    with Service(simulate=False) as service:
        done = quantum.ExecutionStatus(state=quantum.ExecutionStatus.State.SUCCESS)
        service.jobs[paid.parent] = Job(paid.parent, "ok", None, [], 45, done, paid)
        result = Probe(epsilon=1).run(service.sampler(), journal=path)
    assert result.cost.shots - service.paid_shots == 3 * 45


@pytest.mark.parametrize("seed", range(12))
def test_failures_and_kills_at_random_points(seed, tmp_path):
    outcome = trial.run(seed, tmp_path)
    assert (outcome.lost, outcome.twice, outcome.is_complete) == (0, 0, True)


@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
def test_the_trial_notices_the_shots_that_are_lost_without_names(tmp_path):
    outcomes = [trial.run(seed, tmp_path, can_fetch=False) for seed in range(4)]
    assert sum(outcome.lost for outcome in outcomes) > 0
    assert all(outcome.is_complete and not outcome.twice for outcome in outcomes)


class Scripted(cirq.Sampler):
    """Has no job names. An act is an exception, a function to call, or extra shots to return."""

    def __init__(self, *script):
        self.script, self.calls, self.returned = list(script), 0, 0

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        act = self.script.pop(0) if self.script else 0
        if isinstance(act, BaseException):
            raise act
        shots = repetitions + ((act() or 0) if callable(act) else act)
        self.returned += shots
        return cirq.ZerosSampler().run_sweep(program, params, shots)


class Overlapping(Scripted):
    async def run_sweep_async(self, program, params, repetitions=1):
        await duet.sleep(0.02)
        return self.run_sweep(program, params, repetitions)


@pytest.mark.parametrize("kind", [Scripted, Overlapping])
@pytest.mark.parametrize("interruption", [KeyboardInterrupt(), SystemExit(), ctrl_c])
def test_any_samplers_shots_are_kept_at_an_interrupt(kind, interruption, path):
    sampler = kind(0, 0, 0, interruption)
    with pytest.raises((KeyboardInterrupt, SystemExit)):
        Probe(epsilon=1).run(ht.DeviceSampler(sampler, DEVICE), journal=path)
    assert stored_shots(path) == sampler.returned > 0
    assert sampler.calls <= (CIRCUITS if kind is Overlapping else 4)


def test_a_blocking_samplers_job_is_on_disk_before_the_next_begins(path):
    seen = []
    sampler = Scripted(*[lambda: seen.append(len(lines(path, "counts")))] * CIRCUITS)
    Probe(epsilon=1).run(ht.DeviceSampler(sampler, DEVICE), journal=path)
    assert seen == list(range(CIRCUITS))


@pytest.mark.parametrize(
    "error",
    [
        TimeoutError(),
        ConnectionError(),
        RuntimeError("Timed out waiting for results. Job j is in state RUNNING"),
        exceptions.DeadlineExceeded("no answer"),
    ],
)
def test_a_job_that_cannot_be_fetched_is_sent_again_with_a_warning(error, path):
    for script in ([0, error], []):
        with pytest.warns(ht.HamtestWarning, match="may be paid for twice"):
            sampler = ht.DeviceSampler(Scripted(*script), DEVICE, backoff=0)
            result = Probe(epsilon=1).run(sampler, journal=path)
        assert len(result.warnings) == 1


@pytest.mark.parametrize(
    ("act", "calls", "message"),
    [
        (RuntimeError("INVALID_PROGRAM: Program too long."), 1, "failed for good"),
        (RuntimeError("Code must measure at least one qubit."), 1, "failed for good"),
        (NotImplementedError("a bug"), 1, "circuit 0 .*a bug"),
        (RuntimeError("the fridge hiccuped"), 3, "retries ran out"),
        (1, 3, "for 5 shots returned 6"),
    ],
)
def test_what_other_samplers_are_asked_again(act, calls, message):
    sampler = Scripted(*[act] * 9)
    with pytest.raises(RuntimeError, match=message):
        ht.DeviceSampler(sampler, DEVICE, retries=2, backoff=0).run(trial.numbered(0), None, 5)
    assert sampler.calls == calls


def test_a_subclass_of_processor_sampler_is_not_bypassed():
    class Logging(cirq_google.ProcessorSampler):
        async def run_sweep_async(self, program, params, repetitions=1):
            batches.append(len(program))
            return await super().run_sweep_async(program, params, repetitions)

    batches = []
    with Service(simulate=False) as service:
        sampler = Logging(processor=service.engine().get_processor("chip"), jobs_per_batch=4)
        result = Probe(epsilon=1).run(sampler)
    assert (sum(batches), max(batches)) == (result.cost.circuits, 4)
    assert result.sampler == "Engine processor chip (default configuration)"


def test_a_later_revision_fetches_the_jobs_that_an_earlier_one_sent(path):
    class Revised(Probe):
        _revision = 2

    with Service(simulate=False) as service:
        Probe(epsilon=1).run(service.sampler(), journal=path)
        paid, whole = service.paid_shots, path.read_text().splitlines(keepends=True)
        last_sent = max(index for index, line in enumerate(whole) if '"sent"' in line)
        path.write_text("".join(whole[: last_sent + 3]))
        for _ in range(2):
            result = Revised(epsilon=1).run(service.sampler(), journal=path)
            assert result.cost.shots == stored_shots(path) == service.paid_shots == paid
