import functools
from pathlib import Path

import attrs
import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import faults, truth
from tests.seeds import assert_at_least

H2 = ht.read_hamiltonian(Path(__file__).parents[2] / "examples" / "h2.data")
LOCAL = {"ZZII": 0.4, "IXYI": -0.3, "IIZX": 0.25, "YIII": 0.2}


def at_distance(distance):
    """Six terms, of which two are on three qubits."""
    return LOCAL | {"XIYZ": -0.8 * distance, "IYXY": 0.6 * distance}


def edge_tester(terms, **options):
    options = {"epsilon": 0.01, "tolerance": 0.004, "max_terms": 6} | options
    return ht.EchoTester(truth.opaque_box(terms, norm_bound=1), ht.KLocal(2), **options)


@pytest.mark.parametrize(("distance", "expected"), [(0.004, "close"), (0.01, "far")])
def test_both_edges(distance, expected):
    tester = edge_tester(at_distance(distance))
    run, seeds = functools.cache(lambda seed: tester.run(seed=seed)), range(5)
    assert_at_least(3, (r.verdict for r in map(run, seeds)), [expected])
    assert_at_least(3, (r.distance[0] <= distance <= r.distance[1] for r in map(run, seeds)))
    bell = ht.BellTester(tester.box, ht.KLocal(2), epsilon=0.01, tolerance=0.004)
    assert_at_least(3, (200 * r.cost.shots <= bell.cost().shots for r in map(run, seeds)))


def test_the_result_has_the_violating_terms_and_the_estimate(tmp_path):
    terms = at_distance(0.02)
    tester = edge_tester(terms, delta=1e-3)
    result = tester.run(seed=0, journal=tmp_path / "run")
    (first, size), (second, _) = result.findings[0].violations
    assert (first, second, size) == ("XIYZ", "IYXY", pytest.approx(-0.016, abs=1e-3))
    assert "violating terms are XIYZ (-0.01" in str(result)
    assert np.linalg.norm(truth.errors(result.estimate, terms)) < result.analysis.radius() < 0.006
    assert truth.round_trip(result) == result == tester.run(journal=tmp_path / "run")
    assert tuple(result.plot().lines[0].get_xdata()) == result.distance


def test_every_kind_of_property_at_once_with_its_true_distance():
    terms = {"ZZI": 0.5, "IXY": -0.3, "XIZ": 0.04, "YYY": 0.03}
    distances = {
        ht.KLocal(2): 0.03,
        ht.KLocal(3): 0,
        ht.OnGraph([(0, 1), (1, 2)]): 0.05,
        ht.SupportedOn(["ZZI", "XIZ", "YYY"]): 0.3,
        ht.Sparse(3): 0.03,
        ht.LowIntersection(2, 2): 0.05,
    }
    box = truth.opaque_box(terms, cirq.LineQubit.range(3))
    tester = ht.EchoTester(box, list(distances), epsilon=0.02, max_terms=4, delta=1e-3)
    assert tester.cost() == attrs.evolve(tester, properties=ht.KLocal(2)).cost()
    for finding in tester.run(seed=0).findings:
        distance = distances[finding.property]
        assert finding.verdict == ("far" if distance else "close")
        assert finding.distance[1] == pytest.approx(distance + 0.01, abs=0.004)


def test_hydrogen_is_planned_at_500_times_fewer_shots():
    box = ht.HamiltonianBox(H2)
    bell = ht.BellTester(box, ht.KLocal(2), epsilon=0.01, checks=False)
    echo = ht.EchoTester(box, ht.KLocal(2), epsilon=0.01, max_terms=14)
    assert 500 * echo.cost().shots <= bell.cost().shots


def test_a_dense_hamiltonian_is_inconclusive():
    terms = truth.random_terms(4, 200, np.random.default_rng(0))
    (finding,) = edge_tester(terms).run(seed=0).findings
    assert finding.verdict == "inconclusive"
    assert "max_terms=6" in finding.reason


@pytest.mark.parametrize(("distance", "told"), [(0.02, 0), (0, 0.02)])
def test_a_learner_that_lies_gives_no_wrong_verdict(distance, told, monkeypatch):
    def lie(learner, rng):
        yield from ()
        return learner._result(at_distance(told), 1e-6)

    monkeypatch.setattr(ht.EchoLearner, "_rounds", lie)
    (finding,) = edge_tester(at_distance(distance), delta=1e-3).run(seed=0).findings
    assert finding.verdict == "inconclusive"
    assert finding.distance[0] <= distance <= finding.distance[1]
    assert "differs from it most in XIYZ" in finding.reason


@pytest.mark.parametrize("flips", [0.01, 2e-5])
def test_readout_error_is_named(flips):
    tester = ht.EchoTester(truth.opaque_box(faults.LOCAL), ht.KLocal(1), epsilon=0.002, max_terms=2)
    (finding,) = tester.run(ht.QsimSampler(readout_error=flips), seed=0).findings
    assert finding.verdict == "inconclusive"
    assert "readout" in finding.reason


def test_a_bell_test_that_is_refused_points_here():
    with pytest.raises(ValueError, match="EchoTester"):
        ht.BellTester(ht.HamiltonianBox(H2), ht.KLocal(2), epsilon=1e-3).run()
