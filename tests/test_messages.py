"""A refusal names the true cause, and its remedy works."""

import math

import cirq
import networkx as nx
import pandas as pd
import pytest

import cirq_hamtest as ht

LINE, GRID = cirq.LineQubit.range(3), cirq.GridQubit.rect(1, 3, top=4, left=5)
COUNTS = pd.DataFrame(
    [{"time": 1.0, "prepare": "000", "measure": "ZZZ", "outcome": "000", "count": 10}]
)


def refusal(call):
    with pytest.raises(ValueError) as raised:
        call()
    return str(raised.value)


def box_on(qubits):
    return ht.HamiltonianBox({"ZZI": 0.5}, qubits=qubits)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ht.HamiltonianBox({"XY": 1, "ZZI": 1}),
        lambda: ht.HamiltonianBox({"XY": 1}, qubits=GRID),
        lambda: ht.EvolutionGate({"XY": 1, "ZZI": 1}),
        lambda: ht.StaticFieldGate({"ZZI": 1}, {"XY": 1}, 0.1),
        lambda: ht.MatchTester(box_on(LINE), {"XY": 1}, epsilon=0.1),
        lambda: ht.BellTester(box_on(LINE), ht.SupportedOn(["XY"]), epsilon=0.1),
        lambda: ht.ShadowLearner(box_on(LINE), terms=["XY"], epsilon=0.1),
        lambda: ht.fit_counts(COUNTS, ht.SupportedOn(["XY"])),
        lambda: ht.fit_counts(COUNTS, ht.SupportedOn(["XII"]), guess={"XY": 1}),
    ],
)
def test_a_label_of_the_wrong_length_is_told_the_right_one(call):
    assert "'XY' has 2 letters, but it needs 3" in refusal(call)


@pytest.mark.parametrize("label", ["XY", "|11><02|"])
def test_a_label_on_qutrits_is_told_the_number_of_sites(label):
    message = refusal(lambda: ht.EvolutionGate({label: 1}, qid_shape=(3, 3, 3)))
    assert "The number of sites here is 3" in message


def test_integer_edges_on_a_grid_are_shown_edges_that_work():
    message = refusal(lambda: ht.BellTester(box_on(GRID), ht.OnGraph([(0, 1)]), epsilon=0.2))
    assert "it has LineQubits, not GridQubits" in message
    assert "An integer in a graph means a cirq.LineQubit" in message
    assert "subgraph" not in message
    assert "OnGraph([(cirq.GridQubit(4, 5), cirq.GridQubit(4, 6))])" in message
    graph = ht.OnGraph([(cirq.GridQubit(4, 5), cirq.GridQubit(4, 6))])
    assert ht.BellTester(box_on(GRID), graph, epsilon=0.2).run(seed=0).verdict == "close"


def test_a_subgraph_is_advised_only_where_it_keeps_something():
    graph = nx.path_graph(cirq.GridQubit.rect(1, 5, top=4, left=5))
    assert "graph.subgraph(qubits)" in refusal(lambda: ht.OnGraph(graph).check(GRID))
    ht.OnGraph(graph.subgraph(GRID)).check(GRID)
    elsewhere = refusal(lambda: ht.OnGraph(graph).check(cirq.GridQubit.rect(1, 2)))
    assert "subgraph" not in elsewhere
    assert "integer" not in elsewhere


@pytest.mark.parametrize(
    "call",
    [
        lambda: ht.HamiltonianBox(cirq.X(LINE[0]), qubits=GRID),
        lambda: ht.CycleBox(cirq.X(LINE[0]), qubits=GRID),
        lambda: ht.SupportedOn(cirq.X(LINE[0])).check(GRID),
    ],
)
def test_qubits_of_another_kind_are_not_to_be_removed(call):
    assert "it has LineQubits, not GridQubits. Write it on those qubits" in refusal(call)


PROTOCOLS = {
    ht.BellTester: {"properties": ht.KLocal(1)},
    ht.MubTester: {"properties": ht.KLocal(1)},
    ht.ZenoTester: {"properties": ht.KLocal(1)},
    ht.EchoTester: {"properties": ht.KLocal(1), "max_terms": 3},
    ht.MatchTester: {"target": {"ZI": 1e-3}},
    ht.EchoLearner: {"max_terms": 3},
    ht.ShadowLearner: {"structure": ht.KLocal(1)},
    ht.QuenchLearner: {"support": ht.KLocal(1)},
    ht.LatticeLearner: {"support": ht.KLocal(1)},
    ht.LatticeTester: {"support": ht.KLocal(1)},
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_idle_bound_in_mhz_is_converted(protocol):
    def cost(unit):
        box = ht.IdleBox(LINE[:2], norm_bound=5 * unit, local_bound=5 * unit)
        return protocol(box, epsilon=2 * unit, **PROTOCOLS[protocol]).cost()

    message = refusal(lambda: cost(1))
    assert "radians a nanosecond" in message
    assert "_bound=5 is in MHz" in message
    assert message.endswith("_bound=0.0314.")
    assert cost(2 * math.pi / 1000).shots > 0


@pytest.mark.parametrize("protocol", [ht.BellTester, ht.QuenchLearner, ht.StaticFieldLearner])
def test_any_box_with_a_clock_is_told_the_units(protocol):
    box = ht.CircuitBox(LINE, lambda t: [], with_field=lambda t, f: [], norm_bound=5, time_step=1)
    message = refusal(lambda: protocol(box, epsilon=0.1, **PROTOCOLS.get(protocol, {})).cost())
    assert "radians for each unit of the box's time" in message


@pytest.fixture(scope="module")
def willow():
    return ht.DeviceSampler.virtual("willow_pink", max_duration=2_000)


@pytest.mark.parametrize(
    ("sampler", "width", "repeats", "cause"),
    [
        ("willow", 2, 100, "past the limit of 2 us"),
        ("willow", 2, 20_000, "too deep for Engine"),
        (ht.QsimSampler(noise=cirq.depolarize(0.01)), 2, 10**6, "a noise model is applied"),
        (ht.QsimSampler(), 14, 10**8, "unrolls to"),
    ],
)
def test_a_long_circuit_of_ones_own_is_told_nothing_of_epsilon(
    sampler, width, repeats, cause, willow
):
    qubits = cirq.GridQubit.rect(1, width, top=4, left=5)
    step = cirq.FrozenCircuit(map(cirq.CZ, qubits, qubits[1:]), cirq.H.on_each(qubits))
    circuit = cirq.Circuit(cirq.CircuitOperation(step, repetitions=repeats), cirq.measure(*qubits))
    message = refusal(lambda: (willow if sampler == "willow" else sampler).run(circuit))
    assert cause in message
    assert "epsilon" not in message


def test_epsilon_is_not_blamed_for_a_box_that_is_too_long_at_any(willow):
    box = ht.CircuitBox(GRID[:2], lambda t: [cirq.CZ(*GRID[:2])] * 100, norm_bound=1)
    message = refusal(lambda: ht.BellTester(box, ht.KLocal(1), epsilon=0.3).run(willow))
    assert "past the limit of 2 us" in message
    assert "epsilon" not in message


def test_epsilon_is_advised_in_the_direction_that_helps(willow):
    def echo(epsilon):
        return ht.EchoLearner(ht.IdleBox(GRID[:2], norm_bound=0.01), max_terms=1, epsilon=epsilon)

    # Both protocols would rather shorten their own circuits, and at these arguments cannot.
    assert "short enough at a larger epsilon" in refusal(lambda: echo(1e-8).forecast(willow))
    echo(5e-3).forecast(willow)

    def bell(epsilon):
        box = ht.CircuitBox(GRID[:2], lambda t: cirq.wait(*GRID[:2], nanos=t), norm_bound=1e-4)
        return ht.BellTester(box, ht.KLocal(1), epsilon=epsilon, schedule="paper")

    assert "short enough at a smaller epsilon" in refusal(lambda: bell(8e-5).forecast(willow))
    bell(2e-5).forecast(willow)
