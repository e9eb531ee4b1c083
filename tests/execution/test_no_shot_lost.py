"""Failed tasks lose no shot of the others, and copies of a sampler repeat none."""

import concurrent.futures
import copy
import json
import multiprocessing
import pickle
import random
import signal
import threading
import time

import cirq
import cirq_google
import distributed
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.execution._dispatch import _run
from cirq_hamtest.execution._task import Task
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers._plain import PlainSource

BOX = ht.HamiltonianBox({"XY": 0.5, "ZI": -0.3, "IY": 0.1})
TESTER = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.08, calibrate=False)
LEARNER = ht.QuenchLearner(BOX, ht.KLocal(1), epsilon=0.1)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """So that the tester's one circuit is run in several calls."""
    monkeypatch.setattr(PlainSource, "chunk_shots", 1_500)


def stored_counts(path):
    lines = map(json.loads, path.read_text().splitlines())
    return [json.dumps(line["counts"]) for line in lines if "counts" in line]


class Failing(cirq.Sampler):
    """The third call fails while others run. All copies in this process share one log."""

    calls, finished, lock = [], [], threading.Lock()

    @classmethod
    def reset(cls):
        cls.calls.clear()
        cls.finished.clear()

    def fail(self):
        raise RuntimeError("The fridge is warm.")

    def run_sweep(self, program, params, repetitions=1):
        with self.lock:
            self.calls.append(repetitions)
            number = len(self.calls)
        if number == 3:
            self.fail()
        time.sleep(0.3 if number <= 4 else 0)
        results = ht.QsimSampler(number).run_sweep(program, params, repetitions)
        self.finished.append(number)
        return results


def test_a_failed_task_on_dask_keeps_the_shots_of_the_others(tmp_path):
    Failing.reset()
    options = {"n_workers": 1, "threads_per_worker": 4, "dashboard_address": None}
    with (
        distributed.Client(
            processes=False, protocol="tcp://", host="127.0.0.1", **options
        ) as client,
        pytest.raises(RuntimeError, match="fridge"),
    ):
        LEARNER.run(Failing(), journal=tmp_path / "run", executor=client.get_executor())
    assert len(stored_counts(tmp_path / "run")) == len(Failing.finished) == len(Failing.calls) - 1


def test_ctrl_c_keeps_the_shots_under_way(tmp_path):
    class Interrupted(Failing):
        def fail(self):
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    Failing.reset()
    with concurrent.futures.ThreadPoolExecutor(4) as executor, pytest.raises(KeyboardInterrupt):
        LEARNER.run(Interrupted(), journal=tmp_path / "run", executor=executor)
    assert len(stored_counts(tmp_path / "run")) == len(Failing.finished) == 4


def test_an_executor_that_takes_no_more_tasks_keeps_the_shots_under_way(tmp_path):
    class Closing(concurrent.futures.ThreadPoolExecutor):
        left = 2

        def submit(self, *arguments):
            self.left -= 1
            if self.left < 0:
                time.sleep(0.1)
                raise RuntimeError("The cluster is gone.")
            return super().submit(*arguments)

    Failing.reset()
    with Closing(2) as executor, pytest.raises(RuntimeError, match="cluster"):
        LEARNER.run(Failing(), journal=tmp_path / "run", executor=executor)
    assert len(stored_counts(tmp_path / "run")) == 2


class QuotaError(Exception):
    def __init__(self, used, allowed):
        super().__init__(f"{used} of {allowed}")


class OneCall(cirq.Sampler):
    is_used = False

    def run_sweep(self, program, params, repetitions=1):
        if self.is_used:
            raise QuotaError(2, 1)
        self.is_used = True
        return cirq.Simulator().run_sweep(program, params, repetitions)


def test_an_error_that_cannot_be_unpickled_comes_back_with_the_shots_before_it():
    requests = [Request(cirq.Circuit(cirq.measure(cirq.q(0))), 5, seed) for seed in (0, 1)]
    task = copy.deepcopy(Task(PlainSource(OneCall(), shared=True), requests))
    (delivery,), error = pickle.loads(pickle.dumps(_run(task)))
    assert (delivery.counts.shots, str(error)) == (5, "QuotaError: 2 of 1")


class Copying(concurrent.futures.ThreadPoolExecutor):
    def submit(self, function, *arguments):
        return super().submit(function, *pickle.loads(pickle.dumps(arguments)))


class Wrapper(cirq.Sampler):
    __slots__ = ("parts",)

    def __init__(self, sampler):
        self.parts = {"calls": [sampler.run_sweep]}

    def run_sweep(self, program, params, repetitions=1):
        return self.parts["calls"][0](program, params, repetitions)


class Seeding(cirq.Sampler):
    """Makes a simulator for each call, with a seed that `draw` gives."""

    def __init__(self, draw):
        self.draw = draw

    def run_sweep(self, program, params, repetitions=1):
        return ht.QsimSampler(int(2**31 * self.draw())).run_sweep(program, params, repetitions)


@pytest.mark.parametrize(
    "sampler",
    [
        cirq_google.ValidatingSampler(sampler=cirq.Simulator(seed=1)),
        Wrapper(cirq_google.ValidatingSampler(sampler=cirq.DensityMatrixSimulator(seed=1))),
        Wrapper(ht.QsimSampler(1)),
        Seeding(random.Random(1).random),
    ],
)
def test_copies_of_a_wrapped_generator_repeat_no_shots_and_a_seed_repeats_the_run(
    sampler, tmp_path
):
    with Copying(1) as executor:
        result = TESTER.run(sampler, seed=0, executor=executor, journal=tmp_path / "run")
        assert TESTER.run(sampler, seed=0, executor=executor) == result
    chunks = stored_counts(tmp_path / "run")
    assert len(set(chunks)) == len(chunks) > 2


class Unseeded(cirq.Sampler):
    """It is slow, so that each of two workers gets one task."""

    def run_sweep(self, program, params, repetitions=1):
        time.sleep(0.3)
        return [cirq.ResultDict(records={"m": np.random.randint(2, size=(repetitions, 1, 4))})]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="Needs fork.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_do_not_share_numpys_global_stream():
    request = Request(cirq.Circuit(cirq.measure(cirq.LineQubit.range(4), key="m")), 9_999, 0)
    tasks = [Task(PlainSource(Unseeded(), shared=True), [request]) for _ in range(2)]
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        ((first,), _), ((second,), _) = executor.map(_run, tasks)
    assert first.counts != second.counts


def test_a_sampler_that_is_seeded_anew_for_each_call_is_noticed():
    with pytest.warns(ht.HamtestWarning, match="Seeding returned the very same counts"):
        assert TESTER.run(Seeding(lambda: 0.5), seed=0).warnings


def test_equal_counts_of_a_certain_outcome_are_no_repetition():
    box = ht.HamiltonianBox({"I": 0}, norm_bound=0.6)
    tester = ht.BellTester(box, ht.KLocal(0), epsilon=0.08, calibrate=False)
    result = tester.run(Seeding(lambda: 0.5), seed=0)
    assert result.cost.shots > 5 * PlainSource.chunk_shots
    assert not result.warnings
