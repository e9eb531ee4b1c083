"""What a release stored opens whole, and its journals resume without buying a shot again."""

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
        """The result, and the shots that were bought for it."""
        sampler, bought = cases.sampler(self.name), []
        deliver = sampler.deliver

        def metered(requests):
            bought.extend(request.shots for request in requests)
            return deliver(requests)

        sampler.deliver = metered
        return cases.PROTOCOLS[self.name]().run(sampler, journal=journal), sum(bought)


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
    if isinstance(old, ht.PropertyResult):
        assert [f.verdict for f in new.findings] == [f.verdict for f in old.findings]
        assert new.analysis.samples == old.analysis.samples
    else:
        assert new.labels == old.labels
        gaps = np.abs(np.subtract(new.coefficients, old.coefficients))
        assert np.all(gaps <= old.error_bars)


def test_a_result_opens_whole(run):
    assert_holds(json.loads(cirq.to_json(run.result)), json.loads(run.text))
    assert "Cost:" in str(run.result)
    for finding in getattr(run.result, "findings", ()):
        again = run.result.analysis.finding(finding.property)
        assert (again.verdict, again.violations) == (finding.verdict, finding.violations)
        assert again.distance == pytest.approx(finding.distance, rel=1e-5)


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_an_unfinished_journal_resumes_and_buys_no_stored_shot_again(run, share, tmp_path):
    kept = run.lines[: 1 + int(share * (len(run.lines) - 2))]
    stored = sum(sum(json.loads(line)["counts"].values()) for line in kept[1:])
    journal = tmp_path / "run"
    journal.write_text("".join(kept))

    result, bought = run.resume(journal)
    assert 0 < stored == result.cost.shots - bought
    assert journal.read_text().startswith("".join(kept))
    assert_same_answer(result, run.result)
    assert run.resume(journal) == (result, 0)


def test_a_finished_journal_buys_nothing_and_gives_its_result(run, tmp_path):
    journal = tmp_path / "run"
    journal.write_text("".join(run.lines))
    printed = CliRunner().invoke(main, ["analyze", str(journal), "--json"]).stdout
    assert cirq.read_json(json_text=printed) == run.result

    result, bought = run.resume(journal)
    assert (bought, result.cost.shots) == (0, run.result.cost.shots)
    assert_same_answer(result, run.result)
