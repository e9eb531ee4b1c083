import cirq
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main
from tests import truth

CHAIN = {"ZII": 0.3, "IZI": -0.2, "XXI": 0.25, "YYI": 0.25, "IXX": -0.2, "IYY": -0.2}


def test_a_hopping_lattice_is_learned_on_its_own_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ht.write_hamiltonian(CHAIN, "chain.csv")

    def hamtest(options):
        return CliRunner().invoke(
            main, f"learn chain.csv --method hopping --epsilon 0.02 {options}"
        )

    learned = hamtest("--delta 1e-3 --seed 0 --json --output found.csv")
    assert truth.covered(cirq.read_json(json_text=learned.stdout), CHAIN)
    assert len(ht.read_hamiltonian("found.csv")) == 7
    assert "outside the graph: XX + YY on q(1)-q(2)" in hamtest("--graph 0-1 --seed 0").stdout
    assert "Planned cost" in hamtest("--plan").stdout
    assert "--local has no meaning" in hamtest("--local 2").stderr
