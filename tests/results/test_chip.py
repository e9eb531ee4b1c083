import itertools
import math

import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cirq_hamtest as ht
from cirq_hamtest.results._gate_estimate import Figure, GateEstimate
from cirq_hamtest.results.plots._chip import Heatmap, Highlight, plot_chip
from cirq_hamtest.results.plots._layout import SITE_RADIUS, place_qubits
from tests import chips

ROW = A, B, C = cirq.GridQubit.rect(1, 3, top=4, left=5)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_any_column_of_a_table_can_colour_the_chip():
    table = pd.DataFrame({"qubits": [(B, A), (B, C), (C,)], "zeta": [-0.2, math.nan, 0.1]})
    ax = plot_chip(ROW, [Heatmap(dict(zip(table.qubits, table.zeta, strict=True)), "zeta")])
    sites, edges = chips.sites(ax), chips.edges(ax)
    assert chips.colour_bar(ax, "zeta").mappable.get_clim() == (-0.2, 0.1)
    assert edges["4,5", "4,6"].colour == chips.colour(ax, "zeta", -0.2)
    assert edges["4,6", "4,7"].colour == chips.GREY
    assert sites["4,7"] == ((7, -4), chips.colour(ax, "zeta", 0.1))
    assert sites["4,5"].colour == chips.WHITE


def test_an_edge_goes_round_a_qubit_that_lies_between_its_ends():
    ax = plot_chip(ROW, [Heatmap({(A, C): 1.0}, "size")])
    distances = np.linalg.norm(chips.edges(ax)["4,5", "4,7"].points - [6, -4], axis=1)
    assert distances.min() > 1.5 * SITE_RADIUS


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.empty_graph(7),
        nx.Graph([(0, 5), (1, 4), (2, 3)]),
        nx.cycle_graph([0, 2, 1, 3]),
        nx.star_graph(12),
        nx.complete_graph(6),
        nx.complete_bipartite_graph(2, 25),
        nx.balanced_tree(2, 4),
        nx.disjoint_union(nx.cycle_graph(3), nx.empty_graph(4)),
    ],
    ids=str,
)
def test_no_two_sites_overlap(graph):
    qubits = cirq.LineQubit.range(len(graph))
    places = place_qubits(qubits, [(qubits[a], qubits[b]) for a, b in graph.edges])
    for first, second in itertools.combinations(places.values(), 2):
        assert math.dist(first, second) > 2 * SITE_RADIUS


@pytest.mark.parametrize("inches", [2.5, 8])
def test_names_lie_inside_their_circles_at_any_size(inches):
    _, ax = plt.subplots(figsize=(inches, inches))
    plot_chip(cirq.GridQubit.rect(4, 4, top=8, left=8), [], ax=ax)
    ax.figure.canvas.draw()
    assert len(ax.texts) == 16
    for name in ax.texts:
        corners = ax.transData.inverted().transform(name.get_window_extent().corners())
        assert np.abs(corners - name.get_position()).max() < SITE_RADIUS


def test_a_large_grid_has_numbered_rows_and_columns():
    ax = plot_chip(cirq.GridQubit.rect(2, 8, top=3, left=5), [])
    rows = {label.get_position()[1]: label.get_text() for label in ax.get_yticklabels()}
    columns = {label.get_position()[0]: label.get_text() for label in ax.get_xticklabels()}
    assert ax.axison
    for name, site in chips.sites(ax).items():
        assert name == f"{rows[site.place[1]]},{columns[site.place[0]]}"


def test_long_names_give_way_to_numbers_with_a_key():
    ax = plot_chip([cirq.NamedQubit("left transmon"), cirq.NamedQubit(r"$\bad{$")], [])
    assert list(chips.sites(ax)) == ["0", "1"]
    assert chips.legend(ax) == ["0: left transmon", r"1: $\bad{$"]
    ax.figure.canvas.draw()


def test_each_highlights_letter_lies_on_its_own_line():
    highlights = [Highlight((A, B), "XX"), Highlight((A, C), "ZZ"), Highlight((A, B), "YY")]
    ax = plot_chip(ROW, [Heatmap({(A, B): 1.0}, "size")], highlights=highlights)
    assert chips.legend(ax) == ["A: XX\nA: YY", "B: ZZ"]
    spots = {text.get_text(): list(text.get_position()) for text in ax.texts}
    for letter, line in zip("AB", ax.lines, strict=True):
        assert spots[letter] in line.get_xydata().tolist()
    assert math.dist(spots["A"], spots["B"]) > SITE_RADIUS


def test_a_broken_gate_is_marked_and_does_not_set_the_scale():
    def layer(pair, size, flag=""):
        figures = {
            "terms": [size, *[0] * 14],
            "angle_bars": [0] * 5,
            "readout_errors": [(0, 0)] * 2,
        }
        gate = GateEstimate(operation=cirq.CZ(*pair), qubits=pair, flag=flag, **figures)
        empty = {"labels": [], "coefficients": [], "error_bars": []}
        return ht.LayerResult(qubits=pair, delta=0.05, estimates=[gate], **empty)

    ax = layer((A, B), 0.01).plot(others=[layer((C, B), 0.9, "far from ideal")])
    bar = chips.colour_bar(ax, "Coherent error (l2 norm, radians)")
    assert (bar.mappable.get_clim(), bar.extend) == ((0, 0.01), "max")
    assert chips.legend(ax) == ["far from ideal"]
    assert ax.lines[0].get_xydata().tolist() == [[6.5, -4]]


def test_a_column_of_each_qubits_rate_colours_the_sites_and_stray_exchange_is_marked():
    figures = {"terms": [0] * 15, "angle_bars": [0] * 5, "readout_errors": [(0, 0)] * 2}
    relaxation = Figure([1e-3, 4e-3], [1e-4] * 2)
    pair = GateEstimate(operation=cirq.CZ(B, A), qubits=(B, A), relaxation=relaxation, **figures)
    dead = GateEstimate(operation=cirq.I(C), qubits=(C,), flag="dead qubit")
    terms = {"labels": ["IXX", "IYY", "IXY", "IYX"], "coefficients": [0.01, 0.01, 0, 0]}
    result = ht.LayerResult(
        qubits=ROW, delta=0.05, estimates=[pair, dead], error_bars=[0] * 4, strays=[(B, C)], **terms
    )
    ax = result.plot(column="relaxation")
    colours = [chips.sites(ax)[name].colour for name in ("4,5", "4,6", "4,7")]
    assert colours == [*(chips.colour(ax, "relaxation", v) for v in (4e-3, 1e-3)), chips.GREY]
    assert chips.legend(ax) == ["dead qubit", "A: stray exchange 0.02"]
