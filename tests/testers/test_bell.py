import re
from pathlib import Path

import attrs
import cirq
import numpy as np
import pytest
import qsimcirq

import cirq_hamtest as ht
from tests import truth

TERMS = {"ZZII": 0.5, "IXYI": -0.3, "XIYZ": 0.15}
BOX = ht.HamiltonianBox(TERMS, norm_bound=1)
H2 = ht.read_hamiltonian(Path(__file__).parents[2] / "examples" / "h2.data")


@pytest.mark.parametrize("n", range(1, 9))
@pytest.mark.parametrize(
    "sampler", [ht.QsimSampler, qsimcirq.QSimSimulator, cirq.Simulator, ht.ExpansionSampler]
)
def test_frequencies_are_the_pauli_spectrum_of_expm(n, sampler):
    qubits = truth.scrambled_qubits(n)
    active = truth.random_terms(max(n - 1, 1), 4, np.random.default_rng(n)) | {
        "Y".ljust(max(n - 1, 1), "I"): 0.4
    }
    terms = {x[:1] + "I" * (n > 1) + x[1:]: c for x, c in active.items()}
    box = ht.HamiltonianBox(truth.pauli_sum(terms, qubits), qubits=qubits)
    result = ht.BellTester(
        box, ht.KLocal(1), epsilon=0.3 * box.norm_bound, tolerance=0.22 * box.norm_bound
    ).run(sampler(seed=n), seed=0)
    spectrum = truth.pauli_coefficients(truth.expm(terms, result.analysis.samples[0].time))
    truth.assert_frequencies(
        result.analysis.pauli_counts(), {x: abs(c) ** 2 for x, c in spectrum.items()}
    )


@pytest.mark.parametrize(
    ("prop", "options", "most"),
    [
        (ht.KLocal(2), {"epsilon": 0.1}, 38_000),
        (ht.KLocal(2), {"epsilon": 0.1, "tolerance": 0.05}, 121_000),
        (ht.Sparse(4), {"epsilon": 0.2}, 30_000),
    ],
)
def test_shot_budgets_and_the_counted_cost(prop, options, most):
    tester = ht.BellTester(ht.HamiltonianBox({"X" * 40: 1}), prop, **options)
    assert tester.cost().shots <= most
    # On a box that is close, no further check adds to the plan.
    tester = attrs.evolve(tester, box=ht.HamiltonianBox({"XX".ljust(40, "I"): 1}))
    assert attrs.astuple(tester.run(seed=0).cost) == pytest.approx(attrs.astuple(tester.cost()))


def test_the_paper_schedule_has_the_published_time_and_threshold():
    result = ht.BellTester(BOX, ht.KLocal(2), epsilon=0.3, tolerance=0.06, schedule="paper").run(
        seed=0
    )
    assert result.cost.min_time == pytest.approx(0.24 / 3)
    assert result.analysis.threshold == pytest.approx((0.24 * 0.66 / 9 - 0.24**2 / 18) ** 2)


def test_the_published_threshold_is_not_lent_to_other_questions():
    terms = truth.random_terms(5, 1_023, np.random.default_rng(0))
    result = ht.BellTester(
        ht.HamiltonianBox(terms), ht.KLocal(2), epsilon=0.4, schedule="paper"
    ).run(seed=0)
    assert np.linalg.norm(sorted(np.abs(list(terms.values())))[:-70]) > 0.4
    assert result.analysis.finding(ht.Sparse(70)).verdict != "close"


@pytest.mark.parametrize("tester", [ht.BellTester, ht.MubTester, ht.MatchTester])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_and_offsets_change_nothing(tester, scale, offset):
    def run(scale, offset):
        box = ht.HamiltonianBox({"ZI": 0.6 * scale, "XY": 0.5 * scale, "II": offset})
        subject = {"ZI": 0.6 * scale} if tester is ht.MatchTester else ht.KLocal(1)
        return tester(box, subject, epsilon=0.45 * scale, tolerance=0.1 * scale).run(seed=1)

    plain, scaled = run(1, 0), run(scale, offset)
    assert (scaled.verdict, scaled.cost.shots) == (plain.verdict, plain.cost.shots)
    assert np.divide(scaled.distance, scale) == pytest.approx(plain.distance, rel=1e-5)


def test_hydrogen():
    tested = [ht.KLocal(2), ht.KLocal(4), ht.Sparse(14), ht.Sparse(8)]
    result = ht.BellTester(ht.HamiltonianBox(H2), tested, epsilon=0.08, delta=1e-3).run(seed=0)
    assert [finding.verdict for finding in result.findings] == ["far", "close", "close", "far"]
    assert result.findings[0].distance[0] < 0.0906 < result.findings[0].distance[1]
    assert {label for label, _ in result.findings[0].violations[:4]} == {
        "XXYY",
        "XYYX",
        "YXXY",
        "YYXX",
    }
    assert result.analysis.finding(ht.SupportedOn(H2)).verdict == "close"


@pytest.mark.parametrize("hamiltonian", [cirq.PauliSum(), {"II": 3.0}, {"XY": 1e-3}])
def test_zero_and_negligible_hamiltonians_are_close(hamiltonian):
    assert (
        ht.BellTester(ht.HamiltonianBox(hamiltonian), ht.KLocal(1), epsilon=0.1, delta=1e-4)
        .run(seed=0)
        .verdict
        == "close"
    )


@pytest.mark.parametrize("tester", [ht.BellTester, ht.MubTester])
def test_a_false_norm_bound_is_inconclusive(tester):
    (finding,) = (
        tester(truth.opaque_box({"XY": 2.0}, norm_bound=1), ht.KLocal(1), epsilon=0.4)
        .run(seed=0)
        .findings
    )
    assert finding.verdict == "inconclusive"
    assert "norm bound" in finding.reason
    assert truth.round_trip(finding).distance == (0, np.inf)
    assert "Infinity" not in cirq.to_json(finding)
    assert "between" not in str(finding)


def test_cycles_are_whole_or_refused():
    a, b = cirq.LineQubit.range(2)
    box = ht.CycleBox(cirq.ZZ(a, b) ** 0.02, norm_bound=0.04)
    result = ht.BellTester(box, ht.KLocal(1), epsilon=0.008, delta=1e-3).run(seed=0)
    time = result.analysis.samples[0].time
    assert time == round(time) > 1
    assert result.distance[0] < 0.01 * np.pi < result.distance[1]
    with pytest.raises(ValueError, match=r"one step of the box.*Use epsilon=") as refusal:
        ht.BellTester(box, ht.KLocal(1), epsilon=1e-4)
    ht.BellTester(
        box,
        ht.KLocal(1),
        epsilon=float(re.search(r"Use epsilon=([\d.e-]+),", str(refusal.value))[1]),
    )


@pytest.mark.parametrize("limit", [None, 50_000])
def test_the_shot_limit_names_an_epsilon_that_fits(limit):
    with pytest.raises(ValueError, match="past the limit") as refusal:
        ht.BellTester(BOX, ht.KLocal(2), epsilon=1e-3, max_shots=limit).run()
    epsilon = float(re.search(r"epsilon=([\d.]+) would fit", str(refusal.value))[1])
    assert (
        0.7 < ht.BellTester(BOX, ht.KLocal(2), epsilon=epsilon).cost().shots / (limit or 1e10) <= 1
    )


@pytest.mark.parametrize(
    ("prop", "options", "message"),
    [
        (ht.KLocal(2), {"epsilon": 0.1, "tolerance": 0.1}, "no gap"),
        (ht.KLocal(2), {"epsilon": 0}, "epsilon is 0"),
        (ht.KLocal(2), {"epsilon": float("nan")}, "epsilon is nan"),
        (ht.KLocal(2), {"epsilon": 0.1, "delta": 0.95}, "delta is 0.95"),
        (ht.KLocal(2), {"epsilon": 0.1, "schedule": "fast"}, "'tight' or 'paper'"),
        (ht.KLocal(2), {"epsilon": 0.1, "sparsity_rule": "distinct"}, "Sparse properties only"),
        (
            ht.Sparse(2),
            {"epsilon": 0.1, "tolerance": 0.05, "sparsity_rule": "distinct"},
            "Lower the tolerance",
        ),
        (ht.SupportedOn([cirq.X(cirq.q(9))]), {"epsilon": 0.1}, r"q\(9\), outside"),
        (ht.SupportedOn(["XX"]), {"epsilon": 0.1}, "needs 4: one for each qubit"),
        (ht.OnGraph([(3, 4)]), {"epsilon": 0.1}, r"q\(4\), outside"),
        ([], {"epsilon": 0.1}, "empty"),
        (2, {"epsilon": 0.1}, "not a property"),
    ],
)
def test_bad_input(prop, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ht.BellTester(BOX, prop, **options)


@pytest.mark.parametrize("sampler", [ht.QsimSampler(), cirq.Simulator(), qsimcirq.QSimSimulator()])
def test_too_wide_for_memory(sampler):
    with pytest.raises(ValueError, match="40 qubits, too wide for memory"):
        ht.BellTester(ht.HamiltonianBox({"X" * 20: 1}), ht.KLocal(2), epsilon=0.2).run(sampler)
