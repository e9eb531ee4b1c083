import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.results.lattice._results import Stray
from tests import lattices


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
    sites, edges = ax.collections
    assert sites.get_offsets().tolist() == [[q.col, -q.row] for q in qubits]
    assert sites.get_array()[4] == pytest.approx(result.terms["IIIIXI"])
    ends = [segment.tolist() for segment in edges.get_segments()]
    assert edges.get_array()[ends.index([[1, 0], [1, -1]])] == pytest.approx(result.terms["IZIIZI"])
    assert "-0.2 X0 Y5" in [text.get_text() for text in ax.texts]
    assert len(result.plot_terms().patches) == 13


@pytest.mark.parametrize("shape", [(1, 40), (4, 9)])
def test_numbered_qubits_are_laid_out_by_their_graph(shape):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*shape))
    graph = nx.relabel_nodes(graph, cirq.LineQubit)
    sites, edges = result_on(sorted(graph), graph).plot().collections
    lengths = [np.linalg.norm(start - end) for start, end in edges.get_segments()]
    assert 0.7 < min(lengths) <= max(lengths) < 1.3
    assert len(np.unique(np.round(2 * np.array(sites.get_offsets())), axis=0)) == len(graph)


def test_terms_that_are_not_significant_or_too_wide_are_not_coloured():
    result = ht.LatticeResult(
        qubits=cirq.LineQubit.range(3),
        labels=["XII", "ZZI", "XYZ"],
        coefficients=[0.01, 0.02, 0.5],
        error_bars=[0.05] * 3,
        delta=0.05,
    )
    ax = result.plot()
    assert all(collection.get_array().mask.all() for collection in ax.collections)
    assert any("3 or more qubits, of size 0.5" in text.get_text() for text in ax.texts)
