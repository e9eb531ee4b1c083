"""HoppingLearner, on lattices whose ramps are integrated."""

import functools

import attrs
import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth
from tests.hopping import PER_MHZ, Laboratory, Lattice

CHAIN = {"ZII": 0.3, "IZI": -0.2, "IIZ": 0.1, "XXI": 0.25, "YYI": 0.25, "IXX": -0.2, "IYY": -0.2}


def learned(lattice, mhz=0.3, box=None, **options):
    options.setdefault("delta", 1e-3)
    learner = ht.HoppingLearner(
        box or lattice.box(), lattice.graph, epsilon=mhz * PER_MHZ, **options
    )
    return learner.run(Laboratory(lattice), seed=0)


def warned(match, lattice, *arguments, **options):
    with pytest.warns(ht.HamtestWarning) as raised:
        result = learned(lattice, *arguments, **options)
    assert match in " ".join(str(each.message) for each in raised)
    return result


def chain_learner(terms=CHAIN, **options):
    box = truth.opaque_box(terms)
    first, middle, last = box.qubits
    options = {"epsilon": 0.01, "delta": 1e-3, **options}
    return ht.HoppingLearner(box, [(last, middle), (first, middle)], **options)


@functools.cache
def ideal_grid():
    """Without ramps, which makes a small grid quick to fix."""
    return Lattice.random(2, 3, 0, ramp=0, ramp_out=0, preparation_error=0)


def test_a_grid_is_learned_through_its_ramps():
    lattice = Lattice.random(4, 4, 0)
    result = learned(lattice, delta=0.05)
    assert result.cost.shots <= 8_000_000
    assert lattice.errors(result).max() < 0.3
    assert max(result.error_bars) <= 0.3 * PER_MHZ
    assert not result.weak_combinations
    # Collisions with the 0.08 excitations that preparation error leaves take up to that share more.
    assert 0.92 * 0.93 < result.diagnostics["contrast"] < 0.94
    assert "cannot see ZZ" in str(result)


def test_an_opaque_box_keeps_the_signs_of_its_couplings():
    learner = chain_learner()
    result = learner.run(cirq.Simulator(seed=0), seed=0)
    assert set(result.labels) == set(CHAIN)
    assert truth.covered(result, CHAIN)
    assert max(result.error_bars) <= 0.01
    assert 0.3 < result.cost.shots / learner.cost().shots < 3
    assert truth.round_trip(result) == result


def test_zz_counts_towards_the_frequencies():
    result = chain_learner({**CHAIN, "ZZI": 0.1}).run(seed=0)
    assert result.sampler == "OneExcitationSampler"
    assert truth.covered(result, {**CHAIN, "ZII": 0.4, "IZI": -0.1})


def test_a_loop_whose_signs_cannot_all_be_positive():
    lattice = Lattice.random(3, 3, 1).with_hopping({(0, 1): -6.0})
    box = lattice.gate_box()
    result = ht.HoppingLearner(box, lattice.graph, epsilon=3 * PER_MHZ, delta=1e-3).run(seed=0)
    assert lattice.is_covered(result)


@pytest.mark.parametrize(
    ("shape", "couplings", "advice"),
    [((1, 5), (9, 11), "within a grid"), ((3, 3), (10, 10), "more unequal couplings")],
    ids=["a chain", "a grid of equal couplings"],
)
def test_error_bars_cover_where_ramps_mimic_a_change_of_h(shape, couplings, advice):
    lattice = Lattice.random(*shape, 0, "staircase", couplings)
    result = warned("only weakly", lattice, 0.15)
    assert lattice.is_covered(result)
    assert advice in result.warnings[-1]
    assert truth.round_trip(result) == result
    # The error lies along the combinations that are named.
    errors = np.array([result.terms[label] - lattice.terms[label] for label in result.labels])
    shifts = [[each.get(x, 0) for each in result.weak_combinations] for x in result.labels]
    (left,) = np.linalg.lstsq(shifts, errors)[1]
    assert max(result.error_bars) > PER_MHZ
    assert left < 0.2 * errors @ errors


def test_shots_that_cannot_help_are_not_taken():
    lattice = Lattice.random(1, 4, 0)
    learner = ht.HoppingLearner(lattice.box(), lattice.graph, epsilon=0.03 * PER_MHZ)
    assert warned("only weakly", lattice, 0.03).cost.shots < learner.cost().shots / 2


def test_unequal_couplings_fix_a_small_grid():
    lattice = Lattice.random(3, 3, 0, "staircase", couplings=(7, 13))
    assert lattice.is_covered(learned(lattice))


def test_no_short_times_and_no_tight_bound_are_needed():
    lattice = Lattice.random(3, 3, 2)
    assert lattice.is_covered(learned(lattice, 2, lattice.box(min_time=50), ramp_time=3))
    assert lattice.is_covered(learned(lattice, 2, lattice.box(local_bound=1.4)))


@pytest.mark.parametrize(
    ("couplings", "message"),
    [({(0, 4): 0.8}, "XX + YY on q(0, 0)-q(1, 1)"), ({(0, 5): -8.0}, "XX + YY on q(0, 0)-q(1, 2)")],
    ids=["next neighbours", "a forgotten edge"],
)
def test_hopping_outside_the_graph_is_named(couplings, message):
    lattice = ideal_grid().with_hopping(couplings)
    result = warned(message, lattice)
    assert len(result.strays) == 2
    for stray in result.strays:
        assert abs(stray.coefficient - lattice.terms[stray.label]) < stray.error_bar
    assert lattice.is_covered(result)


def test_a_stray_is_found_behind_ramps():
    lattice = Lattice.random(4, 4, 1).with_hopping({(5, 10): 1.0})
    result = warned("q(1, 1)-q(2, 2)", lattice, 0.7)
    assert len(result.strays) == 2
    assert lattice.is_covered(result)


def test_weak_hopping_on_every_diagonal_widens_the_error_bars():
    diagonals = [(0, 4), (1, 3), (1, 5), (2, 4), (3, 7), (4, 6), (4, 8), (5, 7)]
    lattice = Lattice.random(3, 3, 0).with_hopping(dict.fromkeys(diagonals, 0.4))
    assert lattice.is_covered(warned("many next neighbours", lattice, 0.6))


def test_a_flux_is_named():
    lattice = ideal_grid().with_hopping({(0, 1): 10 * np.exp(0.2j)})
    warned("complex hopping", lattice)


@pytest.mark.parametrize("extra", [{"IXI": 0.05}, {"XXI": 0.4}], ids=["a drive", "XX above YY"])
def test_a_box_that_makes_excitations_is_named(extra):
    with pytest.warns(ht.HamtestWarning, match="does not conserve excitations"):
        result = chain_learner({**CHAIN, **extra}).run(seed=0)
    assert len(result.warnings) == 1
    assert not result.strays


def test_much_preparation_error_is_suspected():
    lattice = Lattice.random(3, 3, 0, couplings=(7, 13), preparation_error=0.03)
    warned("preparation error", lattice, 0.15)


def test_ramps_that_were_not_stated_are_named():
    result = warned("longer than was stated", Lattice.random(2, 3, 0), ramp_time=0)
    assert not result.strays


def test_counts_without_a_signal_end_the_run():
    result = warned("no signal", attrs.evolve(ideal_grid(), readout_error=0.5))
    assert result.cost.shots < 200_000


def test_a_bound_in_cycles_is_named():
    lattice = Lattice.random(3, 3, 0)
    warned("by 2π", lattice, box=lattice.box(local_bound=lattice.box().local_bound / 2 / np.pi))


def test_decay_and_shared_detuning_are_fitted():
    rates = np.array([8e-3, 1e-3, 1e-3, 2e-3, 1e-3, 1e-3])
    result = learned(attrs.evolve(ideal_grid(), decay=rates))
    assert ideal_grid().is_covered(result)
    assert result.diagnostics["decay_rate"] == pytest.approx(rates.mean(), rel=0.2)

    result = learned(attrs.evolve(ideal_grid(), common_noise=0.3), 0.1, max_time=600)
    assert ideal_grid().is_covered(result)
    assert result.diagnostics["detuning"] == pytest.approx(0.3 * PER_MHZ, rel=0.3)


def test_a_journal_resumes_and_a_raised_limit_adds_shots(tmp_path):
    journal, lattice = tmp_path / "run.jsonl", Lattice.random(2, 2, 0)

    def run(sampler, **options):
        learner = ht.HoppingLearner(lattice.box(), lattice.graph, epsilon=0.3 * PER_MHZ, **options)
        with pytest.warns(ht.HamtestWarning):
            return learner.run(sampler, seed=3, journal=journal)

    limited = run(Laboratory(lattice), max_shots=400_000)
    assert limited.cost.shots <= 400_000
    assert "Raise max_shots" in limited.warnings[0]
    whole = run(Laboratory(lattice))
    assert whole.cost.shots > 400_000
    assert run(Laboratory(attrs.evolve(lattice, readout_error=0.5))) == whole


@pytest.mark.parametrize(
    ("promises", "options", "message"),
    [
        ({"local_bound": None}, {}, "needs a local_bound"),
        ({"time_step": 20}, {}, r"time_step \(20\) is too long"),
        ({"min_time": 500}, {}, r"min_time \(500\) is too long"),
        ({}, {"max_time": 8}, "no room for two different times"),
        ({}, {"ramp_time": -1}, "ramp_time"),
        ({}, {"graph": [(0, 1)]}, "graph"),
        ({}, {"graph": ht.KLocal(2)}, "Pass a networkx.Graph"),
        ({}, {"max_shots": 1_000}, "past the limit"),
    ],
)
def test_refusals(promises, options, message):
    lattice = Lattice.random(2, 2, 0)
    with pytest.raises((ValueError, TypeError), match=message):
        ht.HoppingLearner(
            lattice.box(**promises), **{"graph": lattice.graph, **options}, epsilon=1e-3
        ).run()


def test_a_lattice_past_the_limit_is_refused_at_once():
    graph = nx.relabel_nodes(nx.grid_2d_graph(18, 18), lambda place: cirq.GridQubit(*place))
    box = ht.CircuitBox(sorted(graph), lambda _: [], local_bound=0.3, min_time=7)
    with pytest.raises(ValueError, match="smaller region"):
        ht.HoppingLearner(box, graph, epsilon=1e-3)


def test_a_wide_lattice_runs_with_no_set_up():
    lattice = Lattice.random(4, 10, 0, ramp=0, ramp_out=0)
    box = ht.HamiltonianBox(lattice.terms, qubits=lattice.qubits)
    result = ht.HoppingLearner(box, lattice.graph, epsilon=PER_MHZ, delta=1e-3).run(seed=0)
    assert lattice.is_covered(result)


def test_the_laboratorys_collisions_are_those_of_the_whole_state():
    lattice = Lattice.random(2, 2, 0, ramp=0, ramp_out=0, slow_noise=0, preparation_error=0.01)
    empty, plus = np.diag([0.99, 0.01]), np.array([[1, 0.98], [0.98, 1]]) / 2
    unitary = truth.expm(lattice.terms, 150)
    state = unitary @ functools.reduce(np.kron, [empty, plus, empty, empty]) @ unitary.conj().T
    lowering = [
        truth.matrix({lattice.label("X", j): 1, lattice.label("Y", j): 1j}) for j in range(4)
    ]
    exact = [np.trace(each @ state) for each in lowering]
    alone = 0.98 * attrs.evolve(lattice, preparation_error=0).signal(150)[:, 1]
    assert np.abs(lattice.signal(150)[:, 1] - exact).max() < 0.05 * np.abs(alone - exact).max()
