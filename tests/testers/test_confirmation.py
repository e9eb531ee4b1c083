"""A "far" that a weak fault gave is taken back, and a true one stands."""

import attrs
import cirq
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import cirq_hamtest as ht
from cirq_hamtest.analysis.verdicts._schedules import confirmation_level
from cirq_hamtest.counts._counts import Counts, Sample
from tests import faults, truth

pytestmark = pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
WEAK_FAULT = 'whether a "far" is a weak fault'

AT_TOLERANCE = faults.Trial(
    {"XI": 0.5, "IY": -0.4, "ZZ": 0.08},
    lambda box, _: ht.BellTester(box, faults.ALLOWED, epsilon=0.12, tolerance=0.08),
    "close",
)
SPARSE = faults.Trial(
    {"XY": 0.6, "ZI": -0.45}, lambda box, _: ht.BellTester(box, ht.Sparse(2), epsilon=0.2), "close"
)
TRIALS = {**faults.TRIALS, "At tolerance": AT_TOLERANCE, "Sparse": SPARSE}


@pytest.mark.parametrize(
    ("name", "kind", "strength", "runs"),
    [
        ("Bell, close", "decay", 0.002, 10),
        ("Bell, close", "detuning", 0.08, 10),
        ("At tolerance", "decay", 0.002, 10),
        ("Sparse", "decay", 0.015, 10),
        ("Match", "decay", 0.001, 20),
        ("Match", "decay", 0.005, 10),
        ("Match", "detuning", 0.04, 20),
        ("Match", "ramps", 0.03, 20),
        ("MUB, close", "decay", 0.08, 6),
    ],
)
def test_a_weak_fault_gives_no_far(name, kind, strength, runs):
    outcomes = TRIALS[name].outcomes(kind, strength, range(runs))
    # Without the confirmation, each of these is wrong in a fifth of the runs or more, and most in
    # over half. The measured share is below 1%, at which this fails with chance below 1e-3.
    assert outcomes.count("wrong") <= 2, outcomes
    assert outcomes.count("misnamed") + outcomes.count("unnamed") <= 3, outcomes


@pytest.mark.parametrize(
    "tester",
    [
        faults.bell(truth.opaque_box({"XI": 0.55, "IY": -0.3, "ZZ": 0.1}, norm_bound=1), None),
        ht.MatchTester(truth.opaque_box({"XY": 0.5, "ZI": 0.1}), {"XY": 0.5}, epsilon=0.1),
    ],
)
def test_a_true_far_at_epsilon_is_never_taken_back(tester):
    repeated = 0
    for seed in range(20):
        result = tester.run(seed=seed)
        assert result.findings == attrs.evolve(tester, checks=False).run(seed=seed).findings
        repeated += bool(result.analysis.confirmation)
    assert repeated >= 15


def test_faint_ramps_leave_a_true_far_standing():
    assert faults.TRIALS["Bell, far"].outcomes("ramps", 0.005, range(6)).count("right") >= 5


def test_a_close_and_a_clear_far_take_no_confirmation():
    def run(stray):
        box = ht.HamiltonianBox({"XI": 0.4, "ZZ": stray}, norm_bound=1)
        tester = faults.bell(box, None)
        return tester.run(seed=0), tester.cost()

    result, cost = run(0)
    assert (result.verdict, result.cost.shots) == ("close", cost.shots)
    result, cost = run(0.5)
    assert (result.verdict, result.cost.circuits) == ("far", 7)
    assert result.cost.shots <= 3 * cost.shots


@pytest.mark.parametrize("tester", [ht.BellTester, ht.MubTester])
def test_a_detuning_that_displaces_a_term_from_the_support_is_named(tester):
    box = faults.faulty_box("detuning", 0.55, {"XY": 0.45}, norm_bound=0.45)
    result = tester(box, ht.Sparse(1), epsilon=0.4).run(seed=0)
    assert "changes from shot to shot" in result.findings[0].reason


def test_dephasing_across_a_drive_is_named_as_decay():
    qubit = cirq.LineQubit(0)

    def evolve(time):
        return [cirq.rx(2 * time)(qubit), cirq.phase_flip(0.006 * time)(qubit)]

    tester = ht.MatchTester(ht.CircuitBox([qubit], evolve, norm_bound=1), {"X": 1}, epsilon=0.1)
    reasons = [tester.run(seed=seed).findings[0].reason for seed in range(8)]
    assert sum("decay" in reason for reason in reasons) >= 6


def overturned(tester):
    """The first seed whose "far" the repeats turn into "close". A third of all seeds do."""
    results = (tester.run(seed=seed) for seed in range(40))
    return next(r for r in results if r.verdict == "close" and r.analysis.confirmation)


def test_an_overturned_far_is_stored_with_the_shots_that_decide_it():
    result = overturned(faults.TRIALS["Match"].protocol("decay", 0.0007))
    (finding,) = result.findings
    assert finding.distance[0] == 0
    stored = truth.round_trip(result).analysis
    assert stored.finding(finding.property) == finding
    assert attrs.evolve(stored, confirmation=()).finding(finding.property).verdict == "far"
    assert stored.finding(finding.property, epsilon=0.02).verdict == "far"


def test_a_limit_leaves_the_confirmation_out_and_a_journal_then_takes_just_its_shots(tmp_path):
    tester = faults.TRIALS["Match"].protocol("decay", 0.0007)
    whole = overturned(tester)
    limited = attrs.evolve(tester, max_shots=3 * tester.cost().shots)
    first = limited.run(seed=whole.seed, journal=tmp_path / "run")
    assert (first.verdict, first.skipped_checks[0]) == ("far", WEAK_FAULT)
    stored = (tmp_path / "run").read_text()
    assert tester.run(journal=tmp_path / "run") == whole
    assert (tmp_path / "run").read_text().startswith(stored)


@pytest.mark.parametrize("delta", [0.01, 0.05, 0.4])
def test_the_repeats_overturn_a_true_far_within_their_share_of_delta(delta):
    """By exact binomial tails, for the least rate that a distance of epsilon can give."""
    box = ht.HamiltonianBox({"X": 1.0})
    first = ht.MatchTester(box, {"X": -1.0}, epsilon=0.2, delta=delta, checks=False).run(seed=0)
    analysis, prop = first.analysis, first.findings[0].property
    rate, chance = (0.2 / 2) ** 2, 0.0
    for shots in analysis.shots * 2 ** np.arange(6):
        count = 0
        while True:
            counts = Counts.from_mapping({"00": int(shots) - count, "10": count})
            repeats = [Sample(analysis.samples[0].time, counts)]
            if attrs.evolve(analysis, confirmation=repeats).finding(prop).verdict != "close":
                break
            count += 1
        chance += scipy.stats.binom.cdf(count - 1, shots, rate)
    assert confirmation_level(delta) / 100 < chance <= confirmation_level(delta)
    check = 0.01 * delta / 9
    first_verdict = 0.99 * delta
    total = first_verdict + (8 + 1 - first_verdict) * check + 2 * confirmation_level(delta)
    assert total <= delta * (1 + 1e-12)


def test_a_violation_over_its_time_changes_at_a_rate_of_at_most_a_half():
    rng = np.random.default_rng(0)
    for _ in range(200):
        basis = scipy.stats.unitary_group.rvs(4, random_state=rng)
        energies = rng.choice([-1, 1, rng.uniform(-1, 1)], 4)
        hamiltonian = basis @ np.diag(energies) @ basis.conj().T
        short, long = np.sort(rng.uniform(0, np.pi / 2, 2))
        slopes = [
            np.linalg.norm(scipy.linalg.expm(-1j * t * hamiltonian)[2:, 0]) / t
            for t in (short, long)
        ]
        assert abs(slopes[0] - slopes[1]) <= (long - short) / 2


def test_an_error_at_the_edge_of_each_pulse_is_given_no_cause():
    a, b = cirq.LineQubit.range(2)

    def evolve(time):
        return [cirq.rx(1.1 * time)(a), cirq.ry(-0.9 * time)(b), cirq.phase_flip(3e-4)(a)]

    tester = faults.bell(ht.CircuitBox([a, b], evolve, norm_bound=1), None)
    results = [tester.run(seed=seed) for seed in range(10)]
    assert "far" not in [result.verdict for result in results]
    assert sum("No cause was shown" in result.findings[0].reason for result in results) >= 2
