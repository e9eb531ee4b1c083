import concurrent.futures
import copy
import multiprocessing
import multiprocessing.forkserver
import os
import threading
import time

import cirq
import dask
import distributed
import numpy as np
import pytest
import qsimcirq
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.1}
BOX = ht.HamiltonianBox(TERMS)
TESTER = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.2)
ECHO = ht.EchoLearner(BOX, epsilon=0.003, max_terms=3)


class Spy(cirq.Sampler):
    def __init__(self):
        self.calls = []

    def run_sweep(self, program, params, repetitions=1):
        self.calls.append(repetitions)
        return ht.QsimSampler(len(self.calls)).run_sweep(program, params, repetitions)


def test_plain_samplers_are_called_in_bounded_chunks():
    result = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.03).run(spy := Spy())
    assert max(spy.calls) == 100_000 < sum(spy.calls) == result.cost.shots
    assert (result.sampler, result.verdict) == ("Spy", "far")


def test_users_can_run_the_circuits_themselves():
    experiment, simulator = (
        ht.EchoLearner(BOX, epsilon=0.05, max_terms=3).start(seed=1),
        cirq.Simulator(seed=1),
    )
    with pytest.raises(ValueError, match="still to run"):
        _ = experiment.result
    while not experiment.done:
        circuits, shots = zip(*experiment.jobs, strict=True)
        assert {type(circuit) for circuit in circuits} == {cirq.Circuit}
        experiment.submit(
            simulator.run_batch(list(map(truth.round_trip, circuits)), repetitions=shots)
        )
    assert truth.errors(experiment.result, TERMS).max() < 0.05


def test_results_that_do_not_fit_are_refused_and_lose_nothing():
    experiment, simulator = TESTER.start(), qsimcirq.QSimSimulator(seed=1)
    ((circuit, shots),) = jobs = experiment.jobs
    foreign = cirq.Circuit(cirq.measure(cirq.q(0), key="other"))
    for results, message in [
        ([], "0 results for 1"),
        ([[]], "no shot at all"),
        ([simulator.run(foreign, repetitions=shots)], "no measurement 'm'"),
    ]:
        with pytest.raises(ValueError, match=message):
            experiment.submit(results)
    assert experiment.jobs is jobs
    experiment.submit([[simulator.run(circuit, repetitions=n) for n in (7, shots - 7)]])
    assert experiment.jobs != jobs


def test_seeds():
    assert ECHO.run(seed=1) == ECHO.run(seed=1)
    assert ECHO.run(seed=1).coefficients != ECHO.run(seed=2).coefficients
    assert ECHO.run(ht.QsimSampler(3)) == ECHO.run(ht.QsimSampler(3))
    assert ECHO.run(seed=np.random.RandomState(1)) == ECHO.run(seed=np.random.RandomState(1))
    unseeded = ECHO.run()
    assert ECHO.run(seed=unseeded.seed) == unseeded


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    TESTER.run(seed=0)
    assert capsys.readouterr() == ("", "")
    TESTER.run(seed=0, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err


def test_threads_and_processes_give_the_serial_result():
    quench = ht.QuenchLearner(BOX, ht.KLocal(2), epsilon=0.2)
    runs = [
        (ECHO, ht.QsimSampler(1)),
        (ECHO, ht.ExpansionSampler()),
        (quench, ht.DeviceSampler.virtual("weber", 2)),
    ]
    expected = [protocol.run(sampler, seed=5) for protocol, sampler in runs]
    spawn = multiprocessing.get_context("spawn")
    for executor in (
        concurrent.futures.ThreadPoolExecutor(3),
        concurrent.futures.ProcessPoolExecutor(2, spawn),
    ):
        with executor:
            assert [
                protocol.run(sampler, seed=5, executor=executor) for protocol, sampler in runs
            ] == expected


def test_copies_of_a_seeded_simulator_do_not_repeat_their_shots(tmp_path):
    class Copying(concurrent.futures.ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(function, *copy.deepcopy(arguments))

    tester = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.03, calibrate=False)
    with Copying(1) as executor:
        tester.run(cirq.Simulator(seed=1), executor=executor, journal=tmp_path / "run")
    chunks = [
        line.split('"counts"')[1] for line in (tmp_path / "run").read_text().splitlines()[1:-1]
    ]
    assert len(set(chunks)) == len(chunks) > 2


@pytest.fixture
def quick_workers():
    """Dask's workers fork from a server that has imported Cirq, though not this package."""
    multiprocessing.set_forkserver_preload(
        ["cirq_google", "distributed", "qsimcirq", "scipy.stats"]
    )
    # Dask would replace that list if the server were not yet running.
    multiprocessing.forkserver.ensure_running()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


def test_dask_survives_a_killed_worker(tmp_path, quick_workers):
    learner, journal = ht.EchoLearner(BOX, epsilon=1e-6, max_terms=3), tmp_path / "run"
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, lines_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            for _ in range(20_000):
                if journal.exists() and (lines := journal.read_text().count("\n")) > 30:
                    os.kill(victim, 9)
                    return lines_at_kill.append(lines)
                time.sleep(0.005)

        (killer := threading.Thread(target=kill_midway)).start()
        result = learner.run(seed=4, executor=client.get_executor(), journal=journal)
        killer.join()
        assert lines_at_kill[0] < result.cost.circuits
        assert result == learner.run(seed=4)

        ht.write_hamiltonian(TERMS, path := tmp_path / "h.txt")
        command = ["learn", str(path), "--epsilon", "0.01", "--seed", "1"]
        on_cluster = CliRunner().invoke(main, [*command, "--scheduler", cluster.scheduler_address])
        assert (on_cluster.exit_code, on_cluster.stdout) == (
            0,
            CliRunner().invoke(main, command).stdout,
        )
