"""What a release stored opens whole, and its journals resume without taking a shot again."""

import gzip
import json
from pathlib import Path

import cirq
import numpy as np
import pytest
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from tests.released import cases

JOURNALS = sorted(Path(__file__).parent.glob("*/*.jsonl.gz"))
FITS = sorted(Path(__file__).parent.glob("*/counts-fit.json.gz"))


@pytest.fixture(params=JOURNALS, ids=lambda path: f"{path.parent.name}-{path.name[:-9]}")
def run(request):
    return StoredRun(request.param)


class StoredRun:
    def __init__(self, path):
        self.name = path.name.removesuffix(".jsonl.gz")
        self.lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)
        self.text = gzip.decompress(path.with_name(f"{self.name}.json.gz").read_bytes()).decode()
        self.result = cirq.read_json(json_text=self.text)

    def resume(self, journal):
        """The result, and the shots that were taken for it."""
        sampler, taken = cases.sampler(self.name), []
        deliver = sampler.deliver

        def metered(requests):
            taken.extend(request.shots for request in requests)
            return deliver(requests)

        sampler.deliver = metered
        return cases.PROTOCOLS[self.name]().run(sampler, journal=journal), sum(taken)


def assert_holds(new, old):
    """Later releases may add fields, but drop or change none."""
    if isinstance(old, dict):
        for key in old.keys() - {"format_version"}:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item)
    else:
        assert new == old


def assert_same_answer(new, old):
    assert type(new) is type(old)
    if isinstance(old, ht.PropertyResult):
        assert [f.verdict for f in new.findings] == [f.verdict for f in old.findings]
        assert new.analysis.samples == old.analysis.samples
    elif isinstance(old, ht.LatticeTestResult):
        assert new.verdict == old.verdict
        assert [stray.label for stray in new.strays] == [stray.label for stray in old.strays]
        assert_same_answer(new.fit, old.fit)
    else:
        assert new.labels == old.labels
        gaps = np.abs(np.subtract(new.coefficients, old.coefficients))
        assert np.all(gaps <= old.error_bars)
        assert old.diagnostics.keys() <= new.diagnostics.keys()


def test_a_result_opens_whole(run):
    assert_holds(json.loads(cirq.to_json(run.result)), json.loads(run.text))
    assert "Cost:" in str(run.result)
    if not isinstance(run.result, ht.PropertyResult):
        return
    for finding in run.result.findings:
        again = run.result.analysis.finding(finding.property)
        assert (again.verdict, again.violations) == (finding.verdict, finding.violations)
        assert again.distance == pytest.approx(finding.distance, rel=1e-5)


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_an_unfinished_journal_resumes_and_takes_no_stored_shot_again(run, share, tmp_path):
    kept = run.lines[: 1 + int(share * (len(run.lines) - 2))]
    stored = sum(sum(json.loads(line)["counts"].values()) for line in kept[1:])
    journal = tmp_path / "run"
    journal.write_text("".join(kept))

    result, taken = run.resume(journal)
    assert 0 < stored == result.cost.shots - taken
    assert journal.read_text().startswith("".join(kept))
    assert_same_answer(result, run.result)
    assert run.resume(journal) == (result, 0)


def test_a_finished_journal_takes_nothing_and_gives_its_result(run, tmp_path):
    journal = tmp_path / "run"
    journal.write_text("".join(run.lines))
    printed = CliRunner().invoke(main, ["analyze", str(journal), "--json"]).stdout
    assert cirq.read_json(json_text=printed) == run.result

    result, taken = run.resume(journal)
    assert (taken, result.cost.shots) == (0, run.result.cost.shots)
    assert_same_answer(result, run.result)


@pytest.mark.parametrize("path", FITS, ids=lambda path: path.parent.name)
def test_a_fit_of_counts_opens_whole_and_its_table_fits_alike(path):
    text = gzip.decompress(path.read_bytes()).decode()
    old = cirq.read_json(json_text=text)
    assert_holds(json.loads(cirq.to_json(old)), json.loads(text))
    assert "ZX" in str(old)
    assert [len(old.table(of)) for of in ("terms", "noise", "points")] == [5, 5, 48]

    new = cases.fit(ht.read_counts(path.with_name("counts.csv")))
    assert_same_answer(new, old)
    assert new.error_bars == pytest.approx(old.error_bars, rel=0.25)
    assert (new.undetermined, new.warnings) == (old.undetermined, old.warnings)
    for name, (value, error_bar) in old.noise.items():
        assert new.noise[name][0] == pytest.approx(value, abs=error_bar), name


def test_every_protocol_has_a_stored_run():
    names = {path.name.removesuffix(".jsonl.gz") for path in JOURNALS}
    stored = {type(cases.PROTOCOLS[name]()).__name__ for name in names}
    for listing in Path(__file__).parent.glob("*/library.json"):
        members = json.loads(listing.read_text())
        released = {name.removesuffix(".run") for name in members if name.endswith(".run")}
        assert released - {"Learner"} <= stored
