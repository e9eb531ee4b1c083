import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.results._lattice_results import Stray
from tests import chips, lattices


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def result_on(qubits, graph, strays=()):
    terms = lattices.disordered("ising", qubits, graph, np.random.default_rng(0))
    return ht.LatticeResult(
        qubits=qubits,
        labels=terms,
        coefficients=terms.values(),
        error_bars=[0.05] * len(terms),
        delta=0.05,
        strays=strays,
    )


def test_fields_sit_on_sites_and_couplings_on_edges():
    qubits, graph = lattices.grid(2, 3)
    result = result_on(qubits, graph, [Stray("XIIIIY", -0.2, 0.1)])
    ax = result.plot()
    sites, edges = chips.sites(ax), chips.edges(ax)
    assert [sites[str(i)].place for i in range(6)] == [(q.col, -q.row) for q in qubits]
    assert sites["4"].colour == chips.colour(ax, "Field", result.terms["IIIIXI"])
    assert edges["1", "4"].colour == chips.colour(ax, "Coupling", result.terms["IZIIZI"])
    assert chips.legend(ax) == ["A: -0.2 X0 Y5"]
    assert len(result.plot_terms().patches) == 13


@pytest.mark.parametrize("shape", [(1, 40), (4, 9)])
def test_numbered_qubits_are_laid_out_by_their_graph(shape):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*shape))
    graph = nx.relabel_nodes(graph, cirq.LineQubit)
    ax = result_on(sorted(graph), graph).plot()
    sites = chips.sites(ax)
    steps = np.array([np.subtract(sites[a].place, sites[b].place) for a, b in chips.edges(ax)])
    assert len(steps) == len(graph.edges)
    # Each edge is level or upright, and about 1 long.
    assert np.sort(np.abs(steps), axis=1) == pytest.approx(
        np.tile([0, 1], (len(steps), 1)), abs=0.3
    )


def test_terms_that_are_not_significant_or_too_wide_are_not_coloured():
    result = ht.LatticeResult(
        qubits=cirq.LineQubit.range(3),
        labels=["XII", "ZZI", "XYZ"],
        coefficients=[0.01, 0.02, 0.5],
        error_bars=[0.05] * 3,
        delta=0.05,
    )
    ax = result.plot()
    drawn = [*chips.sites(ax).values(), *chips.edges(ax).values()]
    assert [each.colour for each in drawn] == [chips.GREY] * 4
    assert "3 or more qubits, of size 0.5" in ax.get_legend().get_title().get_text()
