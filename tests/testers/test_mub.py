import math

import pytest

import cirq_hamtest as ht
from tests import truth
from tests.testers import instances

TEN = ht.HamiltonianBox({"ZZIIIIIIII": 0.6, "XIYIIIIIIZ": 0.35}, norm_bound=1)


def test_ten_qubits_need_no_ancilla():
    tester = ht.MubTester(TEN, ht.KLocal(2), epsilon=0.2)
    result = tester.run(seed=0)
    assert result.cost.qubits == 10
    assert result.cost.shots / 3 <= tester.cost().shots <= 40_000
    assert tester.cost().circuits <= 1_200
    assert result.verdict == "far"
    assert result.findings[0].violations[0][0] == "XIYIIIIIIZ"


def test_nine_qubits_need_one():
    assert (
        ht.MubTester(ht.HamiltonianBox({"X" * 9: 1}), ht.KLocal(2), epsilon=0.2).cost().qubits == 10
    )


def test_wide_boxes_and_further_questions():
    box = ht.HamiltonianBox({"ZZ".ljust(66, "I"): 0.6, "XY".rjust(66, "I"): 0.4})
    # The limit leaves out the confirmation, whose circuits take long to simulate at this width.
    result = ht.MubTester(box, ht.KLocal(1), epsilon=0.7, delta=0.01, max_shots=2_000).run(seed=0)
    assert (result.verdict, result.cost.qubits) == ("far", 66)
    assert result.analysis.finding(ht.KLocal(2)).verdict == "close"


@pytest.mark.parametrize(
    ("terms", "prop", "expected"),
    [
        ({"ZZIIY": 0.5, "IXYZI": -0.5}, ht.Sparse(2), "close"),
        (instances.hidden("ZIIII", ["XYIZI"], 0.5), ht.Sparse(1), "far"),
        (instances.hidden("ZIIIIYI", ["XIIIIII", "YXIIIIZ", "YZYIIII"], 0.5), ht.Sparse(1), "far"),
    ],
)
def test_sparsity_past_four_qubits(terms, prop, expected):
    box = truth.opaque_box(terms, norm_bound=1)
    result = ht.MubTester(box, prop, epsilon=0.5, delta=0.01, checks=False).run(seed=0)
    distance = 0.5 if expected == "far" else 0
    assert result.verdict == expected
    assert result.distance[0] <= distance <= result.distance[1]
    assert result.cost.qubits == len(box.qubits)


@pytest.mark.parametrize(
    ("options", "time", "shots"),
    [
        ({"epsilon": 0.1, "delta": 1 / 3}, 0.1 / 6, 72 * math.log(3) / 0.1**4),
        ({"epsilon": 0.1}, 0.1 / 6, 3_600 * math.log(20) / 0.1**4),
        (
            {"epsilon": 0.1, "tolerance": 0.05},
            (0.0075 / 20) ** 0.5,
            600 * math.log(20) * 0.0125 / 0.0075**3,
        ),
    ],
)
def test_the_paper_schedule_follows_its_formulas(options, time, shots):
    with pytest.warns(ht.HamtestWarning, match="size condition fails on 10 qubits.*Adding"):
        cost = ht.MubTester(TEN, ht.KLocal(2), schedule="paper", **options).cost()
    assert cost.min_time == pytest.approx(time)
    assert cost.shots == cost.circuits == math.ceil(shots)


@pytest.mark.parametrize(("n", "fails"), [(28, True), (29, False)])
def test_the_papers_size_condition_needs_29_qubits(n, fails, recwarn):
    tester = ht.MubTester(
        ht.HamiltonianBox({"X" * n: 1}), ht.KLocal(2), epsilon=0.2, schedule="paper"
    )
    assert (len(recwarn), tester.cost().qubits) == (fails, 29)


@pytest.mark.filterwarnings("ignore:The paper's size condition")
@pytest.mark.parametrize(("terms", "expected"), [({"Z": 1}, "close"), ({"Y": 1}, "far")])
def test_the_papers_first_algorithm_runs_with_ancillas(terms, expected):
    tester = ht.MubTester(
        truth.opaque_box(terms), ht.SupportedOn(["Z"]), epsilon=0.7, delta=1 / 3, schedule="paper"
    )
    result = tester.run(seed=0)
    assert (result.verdict, result.cost.qubits, result.analysis.threshold) == (expected, 11, 0)


@pytest.mark.parametrize(
    ("box", "prop", "options", "message"),
    [
        (ht.HamiltonianBox({"X" * 63: 1}), ht.Sparse(2), {}, "63 measured.*Use BellTester"),
        (TEN, ht.Sparse(2), {"ancillas": 53}, "63 measured.*Use BellTester"),
        (ht.HamiltonianBox({"X" * 100: 1}), ht.KLocal(4), {}, "Use BellTester"),
        (ht.HamiltonianBox({"XX": 1}), ht.KLocal(1), {"ancillas": 0}, "more ancillas"),
    ],
)
def test_refusals(box, prop, options, message):
    with pytest.raises(ValueError, match=message):
        ht.MubTester(box, prop, epsilon=0.2, **options)
