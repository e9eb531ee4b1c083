import cirq
import pandas as pd
import pytest
from click.testing import CliRunner

from cirq_hamtest.cli import main

A, B, C = cirq.LineQubit.range(3)


def run(*arguments):
    return CliRunner().invoke(main, ["layer", *map(str, arguments)])


def test_a_standard_layer_with_its_table_and_picture(tmp_path):
    table, picture = tmp_path / "gates.csv", tmp_path / "chip.png"
    options = "--processor willow_pink --standard b --gates 2 --epsilon 0.02 --crosstalk --seed 1"
    outcome = run(*options.split(), "--table", table, "--plot", picture)
    assert outcome.exit_code == 0, outcome.output
    assert "Layer B of willow_pink: 2 cz gates." in outcome.stderr
    assert outcome.stdout.startswith("2 gates on 4 qubits")
    assert pd.read_csv(table)["phi"].tolist() == pytest.approx([3.14, 3.14], abs=0.3)
    assert picture.stat().st_size > 5_000


def test_a_moment_of_a_file(tmp_path):
    path = tmp_path / "circuit.json"
    cirq.to_json(cirq.Circuit(cirq.H(A), cirq.Moment(cirq.CZ(A, B), cirq.T(C))), path)
    outcome = run(
        path, *["--moment", "1", "--epsilon", "0.05", "--crosstalk", "--json", "--seed", "0"]
    )
    result = cirq.read_json(json_text=outcome.stdout)
    assert list(result.gates) == [(A, B)]
    assert (B, C) in result.crosstalk


def test_a_whole_circuit_with_its_table_picture_and_compensation(tmp_path):
    a, b, c = cirq.GridQubit.rect(1, 3, top=4, left=5)
    circuit = cirq.Circuit(cirq.H(b), cirq.CZ(a, b), cirq.CZ(b, c), cirq.measure(a, b, c))
    cirq.to_json(circuit, tmp_path / "circuit.json")
    files = {"--table": "gates.csv", "--plot": "chip.png", "--compensated": "better.json"}
    options = [part for flag, name in files.items() for part in (flag, tmp_path / name)]
    options += [
        "--processor",
        "willow_pink",
        "--epsilon",
        0.05,
        "--max-depth",
        4,
        "--seed",
        1,
        "--json",
    ]
    outcome = run(tmp_path / "circuit.json", *options)
    assert outcome.exit_code == 0, outcome.output
    assert "has 2 distinct layers" in outcome.stderr
    result = cirq.read_json(json_text=outcome.stdout)
    assert [list(layer.gates) for layer in result.layers] == [[(a, b)], [(b, c)]]
    assert pd.read_csv(tmp_path / "gates.csv")["layer"].tolist() == [0, 0, 1, 1]
    assert cirq.read_json(tmp_path / "better.json") == result.compensate(circuit) != circuit
    assert (tmp_path / "chip.png").stat().st_size > 5_000


def test_the_standard_layers_cover_all_couplers():
    options = ["--processor", "willow_pink", "--epsilon", 0.01, "--max-shots", 1, "--standard"]
    notes = [run(*options, letter, "--plan").stderr for letter in "ABCD"]
    assert sum(int(note.split(": ")[1].split()[0]) for note in notes) == 182


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, "", "No layer was given"),
        (None, "--processor weber --gate cz", "does not cover cz"),
        (None, "--processor weber --moment 0", "--moment has no meaning"),
        ("{", "", "Write it with cirq.to_json"),
        ('{"cirq_type": "Circuit"}', "", "Write it with cirq.to_json"),
        (cirq.to_json(cirq.CZ), "", "Write it with cirq.to_json"),
        (cirq.to_json(cirq.Circuit()), "", "has 0 moments"),
        (cirq.to_json([cirq.H(A), cirq.X(A)]), "", "choose their moment with --moment"),
        (cirq.to_json([cirq.H(A), cirq.CCZ(A, B, C)]), "", "a gate on 3 qubits"),
        (cirq.to_json([cirq.H(A)]), "--moment 1", "no moment 1"),
        (cirq.to_json([cirq.H(A)]), "--standard A", "--standard has no meaning"),
        (cirq.to_json([cirq.measure(A)]), "", "holds the measurement"),
        (cirq.to_json([cirq.H(cirq.q("a"))]), "--crosstalk", "one grid or line"),
        (cirq.to_json([cirq.H(A)]), "--table layer.json", "would overwrite the input"),
    ],
)
def test_bad_input(content, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ["--epsilon", 0.05, *options.split()]
    if content is not None:
        (tmp_path / "layer.json").write_text(content)
        arguments.append("layer.json")
    outcome = run(*arguments)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
