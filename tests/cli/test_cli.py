import json
import shlex
import shutil
from pathlib import Path

import cirq
import pytest
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "examples" / "h2.data", "h2.data")
    ht.write_hamiltonian(TERMS, "two.csv")
    ht.write_hamiltonian({"XY": 0.5}, "part.csv")
    Path("bad.txt").write_text("XX 1j")


def hamtest(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def verdicts(command):
    return [
        finding["verdict"]
        for finding in json.loads(hamtest(f"{command} --json").stdout)["findings"]
    ]


def test_the_zeno_method_refuses_sparsity_and_alone_takes_a_reversible_box():
    refused = hamtest("test two.csv --sparse 2 --method zeno --epsilon 0.1", status=2)
    assert "--method bell, mub or echo" in refused.output
    refused = hamtest("test two.csv --local 1 --reversible --epsilon 0.1", status=2)
    assert "--reversible has no meaning with --method bell" in refused.output


def test_hydrogen_as_text_and_as_json():
    command = "test h2.data --local 2 --local 4 --epsilon 0.08 --delta 0.001 --seed 1"
    assert "2-local: far" in hamtest(command).stdout
    printed = hamtest(f"{command} --json --progress")
    far, close = json.loads(printed.stdout)["findings"]
    assert (far["verdict"], close["verdict"]) == ("far", "close")
    assert far["distance"][0] < 0.0906 < far["distance"][1]
    assert "100%" in printed.stderr
    planned = json.loads(hamtest(f"{command} --plan --json").stdout)["cost"]["shots"]
    # This "far" is near epsilon, so it is confirmed.
    assert planned < cirq.read_json(json_text=printed.stdout).cost.shots <= 40 * planned


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--sparse 1 --sparse 2 --sparsity-rule distinct", ["far", "close"]),
        ("--low-intersection 2 1 --graph 0-1 --supported-on part.csv", ["far", "close", "far"]),
        ("--local 1 --method mub", ["far"]),
        ("--local 1 --local 2 --method zeno", ["far", "close"]),
        ("--supported-on part.csv --method zeno --reversible --max-time 20", ["far"]),
        ("--local 1 --varying", ["far"]),
        ("--local 1 --schedule paper --sampler expansion", ["far"]),
        ("--match two.csv", ["close"]),
        ("--match part.csv --tolerance 0.05", ["far"]),
        ("--local 1 --processor willow_pink --ideal-evolution", ["far"]),
    ],
)
def test_each_tester_and_property(options, expected):
    assert verdicts(f"test two.csv --epsilon 0.25 --delta 0.002 --seed 0 {options}") == expected


@pytest.mark.parametrize(
    "method",
    [
        "echo",
        "shadow --local 2 --epsilon 0.7",
        "quench --readout-error 0.02",
        "static-field",
        "pseudo-choi --reversible --controllable",
        "pseudo-choi --reversible --controllable --supported-on two.csv",
    ],
)
def test_each_learner_writes_its_result(method):
    hamtest(
        f"learn two.csv --epsilon 0.05 --seed 0 --output out.json --plot out.png --method {method}"
    )
    learned = truth.terms_of(ht.read_hamiltonian("out.json"))
    assert [learned[label] for label in TERMS] == pytest.approx(list(TERMS.values()), abs=0.1)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_the_learners_options_from_the_papers():
    def learned(options):
        command = f"learn one.txt --epsilon 0.2 --seed 0 --json --method {options}"
        return cirq.read_json(json_text=hamtest(command).stdout)

    Path("one.txt").write_text("0.8 Y\n-0.6 Z\n")
    Path("part.txt").write_text("1 Z\n")
    assert learned("shadow --terms part.txt").terms == pytest.approx({"Z": -0.6}, abs=0.2)
    assert learned("shadow --supported-on one.txt").labels == ("Y", "Z")
    assert learned("pseudo-choi --controllable --terms-only").undetermined[:2] == ("Y", "Z")
    assert "misfit" in learned("static-field --schedule paper --initial-guess part.txt").diagnostics


def test_analyze_asks_new_questions_without_writing():
    first = hamtest(
        "test h2.data --local 2 --epsilon 0.05 --delta 0.001 --seed 0 --journal run.jsonl"
    ).stdout
    stored = Path("run.jsonl").read_bytes()
    assert hamtest("analyze run.jsonl").stdout == first
    assert verdicts("analyze run.jsonl --local 4 --local 1") == ["close", "far"]
    assert verdicts("analyze run.jsonl --epsilon 0.3 --tolerance 0.2") == ["close"]
    assert Path("run.jsonl").read_bytes() == stored
    Path("run.jsonl").write_bytes(stored[:-5])
    assert "has not finished" in hamtest("analyze run.jsonl --local 1", 2).stderr


def test_the_assumed_qubit_order_is_said_and_used():
    assert "qubit 0 as the leftmost" in hamtest("test two.csv --local 1 --epsilon 0.3").stderr
    flipped = hamtest("test two.csv --local 1 --epsilon 0.1 --qubit-order right")
    assert "qubit 0 as the rightmost" in flipped.stderr
    assert "by YX" in flipped.stdout
    Path("op.txt").write_text("SparsePauliOp(['XY'], coeffs=[1])")
    assert "rightmost letter (as it" in hamtest("test op.txt --local 1 --epsilon 0.3").stderr
    assert (
        "was given" in hamtest("test op.txt --local 1 --epsilon 0.3 --qubit-order left", 2).stderr
    )


def test_the_echo_tester():
    command = "test two.csv --method echo --local 1 --local 2 --epsilon 0.1 --delta 0.001 --seed 0"
    assert verdicts(command) == ["far", "close"]
    assert "--max-terms 2 from the file" in hamtest(f"{command} --plan").stderr
    assert "no meaning with --method echo" in hamtest(f"{command} --no-calibrate", 2).stderr


@pytest.mark.parametrize("command", ["test two.csv --local 1", "learn two.csv --method lattice"])
def test_checks_can_be_left_out(command):
    def shots(flag):
        printed = hamtest(f"{command} --epsilon 0.1 --plan --json {flag}").stdout
        return json.loads(printed)["cost"]["shots"]

    assert shots("--no-checks") < shots("")


def test_a_lattice_is_learned_on_its_own_graph_and_tested_against_another_files():
    chain = {"XIII": 1.5, "IYII": -1.0, "ZZII": 1.0, "IZXI": 0.8, "IIYY": -0.6}
    ht.write_hamiltonian(chain, "chain.csv")
    ht.write_hamiltonian({**chain, "YIIZ": 0.2}, "planted.csv")
    options = "--method lattice --delta 1e-4 --seed 0 --readout-error 0.01"
    learned = hamtest(f"learn chain.csv {options} --epsilon 0.1 --json --plot chain.png")
    assert "graph of 3 edges" in learned.stderr
    assert truth.errors(cirq.read_json(json_text=learned.stdout), chain).max() < 0.1
    tested = hamtest(f"test planted.csv {options} --epsilon 0.2 --graph chain.csv --plot far.png")
    assert "far" in tested.stdout
    assert "Stray terms: YIIZ" in tested.stdout
    assert Path("chain.png").exists()
    assert Path("far.png").exists()


def test_a_plan_past_the_limit_is_still_printed():
    plan = hamtest("test h2.data --local 2 --epsilon 0.001 --plan")
    assert "shots" in plan.stdout
    assert "would fit" in plan.stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("test bad.txt --local 1 --epsilon 0.1", "bad.txt, line 1"),
        ("test missing.txt --local 1 --epsilon 0.1", "does not exist"),
        ("test h2.data --epsilon 0.1", "nothing to test"),
        ("test h2.data --local 2 --epsilon 0.1 --tolerance 0.2", "no gap"),
        ("test h2.data --local 2 --epsilon 0.001", "would fit"),
        ("test h2.data --local 2 --epsilon 0.1 --seed -1", "seed is -1"),
        ("test h2.data --local 2 --epsilon 0.1 --ancillas 1", "no meaning with --method bell"),
        ("test h2.data --local 2 --epsilon 0.1 --journal h2.data", "not a cirq_hamtest journal"),
        ("test h2.data --local 2 --epsilon 0.1 --plot nowhere/a.png", "not a folder"),
        ("test h2.data --local 2 --epsilon 0.1 --ideal-evolution", "needs a processor"),
        ("test h2.data --graph 0-9 --epsilon 0.1", "outside the qubits"),
        ("test h2.data --graph ring --epsilon 0.1", "0-1,1-2"),
        ("test two.csv --method lattice --epsilon 0.1", "--graph FILE"),
        ("test two.csv --method lattice --sparse 1 --epsilon 0.1", "--sparse has no meaning"),
        ("test two.csv --method lattice --local 1 --among 1 --epsilon 0.1", "nothing to test"),
        ("test two.csv --local 1 --local-bound 2 --epsilon 0.1", "--local-bound has no meaning"),
        ("learn two.csv --method lattice --norm-bound 2 --epsilon 0.1", "--norm-bound has no"),
        ("learn h2.data --epsilon 0.1 --field-strength 3", "no meaning with --method echo"),
        ("learn h2.data --epsilon 0.1 --output h2.data", "overwrite the input"),
        ("analyze h2.data --local 2", "not a cirq_hamtest journal"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(command, message):
    result = hamtest(command, 2)
    assert message in result.stderr
    assert (result.stderr.count("Error"), result.stdout) == (1, "")
