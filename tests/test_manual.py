"""The manual's code and commands, and the examples, run as written."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import cirq_google
import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from tests import chips, truth

ROOT = Path(__file__).parents[1]
FOLDERS = ["docs", "docs/how-to", "docs/methods", "docs/reference"]
PAGES = [ROOT / "README.md", *sorted(p for name in FOLDERS for p in (ROOT / name).glob("*.md"))]
# `make site` runs their code.
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^hamtest (.*)", re.MULTILINE)


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def engine(monkeypatch):
    """The page on hardware connects to Engine. Here it gets a noiseless virtual one."""
    device = cirq_google.engine.create_device_from_processor_id("willow_pink")
    processor = cirq_google.engine.SimulatedLocalProcessor(
        processor_id="my-processor", device=device, sampler=ht.QsimSampler(0)
    )
    virtual = cirq_google.engine.SimulatedLocalEngine([processor])
    monkeypatch.setattr(cirq_google, "Engine", lambda project_id: virtual)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if CODE.search(p.read_text())], ids=lambda p: p.name
)
def test_code_runs_and_prints_what_its_comments_say(page, engine, capsys):
    if page.name == "README.md":
        # Its code must run from any directory, with no file of the checkout.
        shutil.rmtree("examples")
    code = "\n".join(CODE.findall(page.read_text()))
    exec(compile(code, str(page), "exec"), {"__name__": "manual"})
    printed = capsys.readouterr().out
    claims = re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)
    assert claims
    for claim in claims:
        assert claim in printed


@pytest.mark.parametrize(
    "page", [p for p in PAGES if COMMAND.search(p.read_text())], ids=lambda p: p.name
)
def test_commands_run(page):
    for command in COMMAND.findall(page.read_text()):
        result = CliRunner().invoke(main, shlex.split(command, comments=True))
        assert result.exit_code == 0, (command, result.output)


def links_of(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    return [page.parent / target for target in targets]


@pytest.mark.parametrize("page", [*PAGES, *TUTORIALS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [path for path in links_of(page) if not path.exists()] == []


def test_every_example_is_linked_from_a_page():
    linked = {path.resolve() for page in [*PAGES, *TUTORIALS] for path in links_of(page)}
    examples = [path for path in (ROOT / "examples").iterdir() if path.is_file()]
    assert [path.name for path in examples if path.resolve() not in linked] == []


def test_pytest_takes_no_public_name_for_a_test():
    assert not [name for name in ht.__all__ if name.lower().startswith("test")]


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        names = runpy.run_path(f"examples/{name}.py", run_name="__main__")
        return names, capsys.readouterr().out

    return run


def test_the_simulated_counts_are_what_their_script_writes(example):
    committed = ht.read_counts("examples/counts.csv")
    names, _ = example("make_counts")
    assert ht.read_counts("examples/counts.csv").equals(committed)
    fit = ht.fit_counts(committed, ht.SupportedOn(names["TERMS"]), delta=1e-3)
    assert truth.covered(fit, names["TERMS"])


def test_molecule(example):
    names, printed = example("molecule")
    assert "2-local: far" in printed
    assert "14-sparse: close" in printed
    assert len(names["learned"].hamiltonian) >= 14
    assert Path("h2_test.png").exists()


def test_stray_term(example):
    assert "ZZIZ has the coefficient 0.05" in example("stray_term")[1]


def test_cz_errors(example):
    names, _ = example("cz_errors")
    assert len(names["results"]) == 5
    for result in names["results"]:
        assert names["largest_error"](result) < 1e-3
        assert result.cost.shots <= 500_000
    assert len(chips.edges(names["ax"])) == 5


def test_heisenberg_scaling(capsys):
    names = runpy.run_path("examples/heisenberg_scaling.py")
    # One curve of each panel: the weakest field, the paper's two qubits, and the worst readout.
    chosen = zip(names["PANELS"].items(), (0, -1, -1), strict=True)
    names["draw"]({title: (terms, [curves[i]]) for (title, (terms, curves)), i in chosen}, seeds=1)
    slopes = dict(re.findall(r"(.*): slope (\S+)", capsys.readouterr().out))
    assert float(slopes["Two qubits, field 5, 3% flips"]) == pytest.approx(-1, abs=0.2)
    assert Path("heisenberg_scaling.png").exists()
