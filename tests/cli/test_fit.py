import shlex
from pathlib import Path

import cirq
import numpy as np
import pytest
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from tests import lab, sweeps, truth

TERMS = {"IX": 2.0, "ZI": 1.0, "ZY": -3.0}


@pytest.fixture(autouse=True)
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = lab.simulated(TERMS, lab.tomography(np.linspace(0, 1, 11)), flips=(0.02, 0.04))
    table.to_csv("counts.csv", index=False)
    ht.write_hamiltonian(TERMS, "terms.data")
    return table


def run(command, status=0):
    result = CliRunner().invoke(main, ["fit", *shlex.split(command)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_json_plot_and_output():
    flags = "--json --delta 1e-4 --plot fit.png --output h.csv"
    printed = run(f"counts.csv --supported-on terms.data {flags}")
    result = cirq.read_json(json_text=printed.stdout)
    assert (result.labels, result.undetermined) == (("IX", "ZY"), ("ZI",))
    assert truth.covered(result, TERMS)
    assert truth.terms_of(ht.read_hamiltonian("h.csv")) == result.terms
    assert "leaves out" in printed.stderr
    assert "Wrote the plot to fit.png." in printed.stderr
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_qubit_zero_on_the_right(counts):
    swapped = counts.prepare.str[2:] + counts.prepare.str[:2]
    counts.assign(prepare=swapped, measure=counts.measure.str[::-1]).to_csv("right.csv")
    flags = "--supported-on terms.data --guess terms.data"
    printed = run(f"counts.csv {flags}").stdout
    assert "Undetermined by these counts: ZI." in printed
    assert run(f"right.csv {flags} --qubit-order right").stdout == printed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("terms.data", "terms.data: it has no header"),
        ("counts.csv --sparse 3", "--sparse has no meaning"),
        ("counts.csv --local 1 --graph 0-1", "one support"),
        ("counts.csv --output counts.csv", "would overwrite"),
        ("counts.csv --graph 0-5", "outside the qubits"),
    ],
)
def test_bad_input(command, message):
    assert message in run(command, status=2).stderr


def test_a_circuit_in_cirqs_json():
    rows = sweeps.grid(frequency=[0.0, 2.0], time=np.linspace(0.1, 3, 15))
    ones = sweeps.rabi_ones(rows, 3.0, 0.5)
    sweeps.recorded(rows, ones, "counts", np.random.default_rng(0)).to_csv("rabi.csv", index=False)
    cirq.to_json(sweeps.rabi_circuit(), "rabi.json")
    flags = "--start resonance 0.3 --bounds omega 0 inf --json --output fit.csv --plot fit.png"
    fit = cirq.read_json(json_text=run(f"rabi.csv --circuit rabi.json {flags}").stdout)
    assert fit.parameters == pytest.approx({"omega": 3, "resonance": 0.5}, abs=0.15)
    assert Path("fit.csv").read_text().startswith("parameter,value,error_bar")
    assert Path("fit.png").stat().st_size
    assert "Leave the support out" in run("rabi.csv --circuit rabi.json --local 1", 2).stderr
    assert "not a circuit" in run("rabi.csv --circuit rabi.csv", 2).stderr
