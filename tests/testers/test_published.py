"""The published schedules meet their error rates, by exact tails at the proved rates."""

import json
import math

import attrs
import cirq
import pytest
from scipy.stats import binom

import cirq_hamtest as ht
from cirq_hamtest.analysis.verdicts import _paper_schedules
from cirq_hamtest.analysis.verdicts._rates import Question, SupportRates
from cirq_hamtest.counts._counts import Counts, Sample
from tests import truth
from tests.testers.instances import SMALL, hidden, product

QUESTIONS = [
    Question(epsilon, share * epsilon, delta)
    for epsilon in (0.05, 0.3, 1)
    for share in (0, 0.05, 0.5, 0.9)
    for delta in (0.45, 1 / 3, 0.05, 1e-6)
]
ALGORITHM_4 = {"schedule": "paper", "sparsity_rule": "distinct"}
BOX = truth.opaque_box(product("ZII", "IXY"))


def assert_meets_delta(schedule, question, log_choices=0.0, visibility=1.0):
    shots, rates = float(schedule.shots * schedule.circuits), SupportRates()
    cut = math.floor(schedule.threshold * shots)
    far = visibility * rates.low(schedule.tau, question.epsilon)
    assert binom.sf(cut, shots, rates.high(schedule.tau, question.tolerance)) <= question.delta
    assert binom.cdf(cut, shots, far) <= question.delta * math.exp(-log_choices)


def test_the_bell_schedules():
    for question in QUESTIONS:
        assert_meets_delta(_paper_schedules.bell_support(question), question)
        for s, log_choices in ((1, 1.4), (2, 8), (20, 200)):
            schedule = _paper_schedules.bell_family(question, s, log_choices)
            assert_meets_delta(schedule, question, log_choices)


def test_the_mub_schedules():
    for question in QUESTIONS:
        for size, log_choices in ((1, 0), (40, 0), (3, 12)):
            visibility = 1 - size / (2 ** _paper_schedules.mub_qubits(question, size) + 1)
            schedule = _paper_schedules.mub(question, log_choices)
            assert_meets_delta(schedule, question, log_choices, visibility)


@pytest.mark.parametrize("s", [0, 1, 5])
def test_algorithm_4_at_its_published_tolerance(s):
    for question in QUESTIONS:
        tolerance = question.epsilon / math.sqrt(50 * (s + 1))
        plan = _paper_schedules.bell_distinct(attrs.evolve(question, tolerance=tolerance), s)
        stray = binom.sf(0, plan.shots, SupportRates().high(plan.tau, tolerance))
        too_few = binom.cdf(s, plan.shots, SupportRates().low(plan.tau, question.epsilon))
        assert plan.circuits % 2
        assert binom.sf(plan.circuits // 2, plan.circuits, max(stray, too_few)) <= question.delta


@pytest.mark.parametrize(("delta", "runs"), [(0.05, 1), (1e-4, 3)])
@pytest.mark.parametrize(
    ("terms", "expected"),
    [(product("ZII", "IXY"), "close"), (hidden("ZII", SMALL, 0.3 * 1.2**0.5), "far")],
)
def test_algorithm_4_has_the_published_time_and_shots(terms, expected, delta, runs):
    box = truth.opaque_box(terms, norm_bound=1)
    tester = ht.BellTester(box, ht.Sparse(2), epsilon=0.3, delta=delta, **ALGORITHM_4)
    result, time = tester.run(seed=0), 0.3 / math.sqrt(150)
    assert result.cost.min_time == pytest.approx(time)
    assert (result.cost.circuits, result.cost.shots) == (runs, runs * math.ceil(1 / 12 / time**4))
    assert result.cost.shots == tester.cost().shots
    assert result.verdict == expected
    assert truth.round_trip(result).analysis.finding(ht.Sparse(2)) == result.findings[0]


@pytest.mark.parametrize(("distinct", "expected"), [((3, 2, 1), "close"), ((3, 0, 3), "far")])
def test_the_majority_of_its_runs_decides(distinct, expected):
    result = ht.BellTester(BOX, ht.Sparse(2), epsilon=0.3, delta=1e-4, **ALGORITHM_4).run(seed=0)
    time, shots = result.analysis.samples[0].time, result.analysis.samples[0].counts.shots
    samples = []
    for run, count in enumerate(distinct):
        seen = {f"{8 * run + pauli + 1:06b}": 1 for pauli in range(count)}
        samples.append(Sample(time, Counts.from_mapping({"000000": shots - count, **seen}), 0))
    assert attrs.evolve(result.analysis, samples=samples).finding(ht.Sparse(2)).verdict == expected


@pytest.mark.parametrize(
    ("box", "options", "cause"),
    [
        (BOX, {"max_shots": 50_000}, "2.31e.05 shots are past"),
        (BOX, {"max_time": 0.02}, "past max_time"),
        (BOX, {"tolerance": 0.06, "delta": 0.45}, "tolerance 0.06"),
        (truth.opaque_box(product("ZII", "IXY"), time_step=0.01), {}, "time_step"),
    ],
)
def test_where_algorithm_4_cannot_run_it_says_so_and_runs_the_tight_schedule(box, options, cause):
    with pytest.warns(ht.HamtestWarning, match=f"{cause}.*Running the tight"):
        tester = ht.BellTester(box, ht.Sparse(2), epsilon=0.3, **ALGORITHM_4, **options)
    tight = attrs.evolve(tester, schedule="tight")
    assert cirq.to_json(tester.run(seed=0)) == cirq.to_json(tight.run(seed=0))


def test_a_journal_goes_on_with_the_schedule_that_began_it(tmp_path):
    tester = ht.BellTester(BOX, ht.Sparse(2), epsilon=0.3, **ALGORITHM_4)
    published = tester.run(seed=0, journal=tmp_path / "published")
    assert tester.run(journal=tmp_path / "published") == published

    # A release that ran the tight schedule for these arguments wrote this, and then stopped.
    journal = tmp_path / "earlier"
    tight = attrs.evolve(tester, schedule="tight").run(seed=0, journal=journal)
    header, *lines = journal.read_text().splitlines(keepends=True)
    assert json.loads(header)["experiment"]["schedule"] == "tight"
    begun = "".join([header.replace('"tight"', '"paper"'), *lines[:2]])
    journal.write_text(begun)
    with pytest.warns(ht.HamtestWarning, match="the journal was begun without it"):
        resumed = tester.run(journal=journal)
    assert journal.read_text().startswith(begun)
    assert (resumed.analysis, resumed.cost) == (tight.analysis, tight.cost)
