import json
import shutil
import subprocess
import sys
from pathlib import Path

import cirq
import pytest

import cirq_hamtest as ht
from cirq_hamtest.execution._journal import Journal, stored_result
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3}
BOX = ht.HamiltonianBox(TERMS, norm_bound=1)
TESTER = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.2)
FIXTURE = Path(__file__).parents[1] / "fixtures" / "journal-v1.jsonl"


class Metered(ht.QsimSampler):
    """Offers `fresh_seed` to a run that was given none, and counts the shots taken."""

    def __init__(self, fresh_seed=0):
        super().__init__()
        self.taken, self.draw_seed = 0, lambda: fresh_seed

    def deliver(self, requests):
        self.taken += sum(request.shots for request in requests)
        return super().deliver(requests)


def stored_shots(path):
    lines = [json.loads(line) for line in path.read_text().split("\n")[1:-1]]
    return sum(sum(line.get("counts", {}).values()) for line in lines)


@pytest.mark.parametrize(
    "build",
    [
        lambda box: ht.BellTester(box, ht.KLocal(1), epsilon=0.3, calibrate=True),
        lambda box: ht.MubTester(box, ht.KLocal(1), epsilon=0.5),
        lambda box: ht.EchoLearner(box, epsilon=0.01, max_terms=2),
        lambda box: ht.QuenchLearner(box, ht.KLocal(2), epsilon=0.01),
        lambda box: ht.PseudoChoiLearner(box, epsilon=0.5, max_terms=2),
    ],
)
def test_an_unseeded_rerun_after_a_torn_line_takes_only_what_is_missing(build, tmp_path):
    path = tmp_path / "run"
    whole = build(truth.opaque_box(TERMS)).run(Metered(), journal=path)
    complete = path.read_bytes()
    middle = complete.index(
        b'{"job"', complete.index(b'{"result"') // 2 if complete.count(b"\n") > 9 else 0
    )
    path.write_bytes(complete[: middle + 20])
    kept = stored_shots(path)

    assert build(truth.opaque_box(TERMS)).run(sampler := Metered(1), journal=path) == whole
    assert 0 < sampler.taken == whole.cost.shots - kept < whole.cost.shots
    assert path.read_bytes() == complete
    assert (
        build(truth.opaque_box(TERMS)).run(sampler := Metered(2), journal=path)
        == whole
        == stored_result(path)
    )
    assert (sampler.taken, path.read_bytes()) == (0, complete)


def test_a_killed_run_resumes_in_another_process(tmp_path):
    script = f"""
import os, cirq_hamtest as ht
class Doomed(ht.QsimSampler):
    left = 40
    def deliver(self, requests):
        for delivery in ht.QsimSampler().deliver(requests):
            self.left -= 1
            if not self.left:
                os.kill(os.getpid(), 9)
            yield delivery
ht.EchoLearner(ht.HamiltonianBox({TERMS}), epsilon=0.01, max_terms=2).run(Doomed(), journal="run")
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    assert (tmp_path / "run").read_text().count("\n") == 40
    learner = ht.EchoLearner(ht.HamiltonianBox(TERMS), epsilon=0.01, max_terms=2)
    resumed = learner.run(journal=tmp_path / "run")
    assert resumed == learner.run(seed=resumed.seed)


@pytest.mark.parametrize(
    ("other", "seed", "message"),
    [
        (ht.BellTester(BOX, ht.KLocal(1), epsilon=0.3), None, r"epsilon \(0.2 there, 0.3 here\)"),
        (ht.BellTester(BOX, ht.KLocal(2), epsilon=0.2), None, "properties"),
        (ht.MubTester(BOX, ht.KLocal(1), epsilon=0.2), None, "protocol"),
        (
            ht.BellTester(
                ht.HamiltonianBox({"XY": 0.5, "ZI": 0.3}, norm_bound=1), ht.KLocal(1), epsilon=0.2
            ),
            1,
            "circuits differ",
        ),
        (TESTER, 2, "seed"),
    ],
)
def test_another_experiment_is_refused_and_the_file_untouched(other, seed, message, tmp_path):
    TESTER.run(seed=1, journal=(path := tmp_path / "run"))
    path.write_bytes(torn := path.read_bytes()[:-30])
    with pytest.raises(ValueError, match=f"different experiment.*{message}"):
        other.run(seed=seed, journal=path)
    assert path.read_bytes() == torn


def test_a_second_writer_is_refused(tmp_path):
    TESTER.run(journal=(path := tmp_path / "run"))
    before = path.read_bytes()
    with Journal.open(path), pytest.raises(ValueError, match="in use by another run"):
        TESTER.run(journal=path)
    assert path.read_bytes() == before


def test_the_lock_is_the_one_that_every_release_takes(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    result = TESTER.run(journal=(path := tmp_path / "run"))
    with path.open("r+b") as released:
        with Journal.open(path), pytest.raises(BlockingIOError):
            fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(ValueError, match="in use by another run"):
            TESTER.run(journal=path)
    assert TESTER.run(journal=path) == result
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: ["my notes"], "not a cirq_hamtest journal"),
        (lambda lines: [lines[0].replace('"version": 2', '"version": 3'), *lines[1:]], "version 3"),
        (lambda lines: [lines[0], "{oops\n", *lines[1:]], "line 2 is damaged"),
        (lambda lines: [lines[0], lines[1], *lines[1:]], "line 3.*repeats"),
    ],
)
def test_foreign_and_damaged_files_are_left_alone(spoil, message, tmp_path):
    TESTER.run(journal=(path := tmp_path / "run"))
    path.write_text(text := "".join(spoil(path.read_text().splitlines(keepends=True))))
    with pytest.raises(ValueError, match=message):
        TESTER.run(journal=path)
    assert path.read_text() == text


def test_mixing_samplers_is_pointed_out(tmp_path):
    TESTER.run(journal=(path := tmp_path / "run"))
    with pytest.warns(ht.HamtestWarning, match="shots from QsimSampler"):
        TESTER.run(cirq.Simulator(), journal=path)


def test_the_version_1_journal_opens_and_resumes(tmp_path):
    assert stored_result(FIXTURE).analysis.finding(ht.KLocal(2)).verdict == "close"
    shutil.copy(FIXTURE, path := tmp_path / "run")
    result = TESTER.run(journal=path)
    assert result.analysis == stored_result(FIXTURE).analysis
    assert path.read_bytes() == FIXTURE.read_bytes()
