"""Users' text stays text in the tables that we write."""

import csv

import cirq
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from cirq_hamtest.files.tables._write import write_table

TEXTS = [
    "=1+1",
    "+A1",
    "-2+3",
    "@SUM(A1)",
    "\t=1",
    " =1",
    "\uff1d1",
    "'q",
    "a;=1",
    "#N/A",
    "q_x0041_",
]
TABLE = pd.DataFrame({"=name": TEXTS, "value": -1.5})


def is_formula(cell):
    return cell.lstrip().startswith(tuple("=+-@\uff1d"))


@pytest.mark.parametrize(("name", "separator"), [("t.csv", ","), ("t.tsv", "\t")])
def test_delimited_text_holds_no_formula_and_reads_back(name, separator, tmp_path):
    write_table(TABLE, path := tmp_path / name, "")
    back = pd.read_csv(path, sep=separator, keep_default_na=False)
    assert list(back.columns) == ["'=name", "value"]
    assert back["value"].tolist() == [-1.5] * len(TEXTS)
    assert [text.removeprefix("'") for text in back["'=name"]] == TEXTS
    for guess in ",;\t":
        rows = csv.reader(path.read_text().split("\n"), delimiter=guess)
        assert not any(is_formula(cell) for row in rows for cell in row if cell != "-1.5")


def test_a_workbook_holds_no_formula_and_reads_back(tmp_path):
    write_table(TABLE, path := tmp_path / "t.xlsx", "gates")
    names, values = openpyxl.load_workbook(path)["gates"].columns
    assert [(cell.value, cell.data_type) for cell in names] == [(x, "s") for x in ["=name", *TEXTS]]
    assert values[1].value == -1.5


@pytest.mark.parametrize("name", ["c.csv", "c.tsv", "c.xlsx"])
def test_counts_whose_states_begin_with_a_sign_hold_no_formula(name, tmp_path):
    columns = {"time": 1.0, "prepare": ["+-", "-1"], "measure": "XZ", "outcome": "01", "count": 3}
    ht.write_counts(pd.DataFrame(columns), path := tmp_path / name)
    assert ht.read_counts(path)["prepare"].tolist() == ["X+X-", "X-Z-"]


def test_the_layer_command_writes_a_qubits_name_as_text(tmp_path):
    cirq.to_json([cirq.X(cirq.NamedQubit("=1+1"))], layer := tmp_path / "layer.json")
    options = ["--epsilon", "0.05", "--seed", "1", "--table", str(tmp_path / "gates.csv")]
    assert CliRunner().invoke(main, ["layer", str(layer), *options]).exit_code == 0
    assert pd.read_csv(tmp_path / "gates.csv")["qubits"].tolist() == ["'=1+1"]
