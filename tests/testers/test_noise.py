import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import truth
from tests.seeds import assert_rare
from tests.testers import instances

FLIPS = ht.QsimSampler(readout_error=0.02)
LOCAL = {"ZI": 0.6, "IY": -0.4}
PAIR = A, B = cirq.GridQubit(6, 6), cirq.GridQubit(6, 7)


def test_the_uncorrected_test_errs_and_the_default_does_not():
    box = truth.opaque_box(LOCAL)
    assert (
        ht.BellTester(box, ht.KLocal(1), epsilon=0.1, calibrate=False).run(FLIPS, seed=0).verdict
        != "close"
    )
    tester = ht.BellTester(box, ht.KLocal(1), epsilon=0.1, delta=1e-3)
    result = tester.run(FLIPS, seed=0)
    assert result.verdict == "close"
    assert result.cost.shots > result.cost.queries > tester.cost().shots
    assert "Corrected for noise" in str(result)


@pytest.mark.parametrize(
    "edge",
    [instances.BELL[i] for i in (6, 7, 10, 11, 18, 19)],
    ids=lambda e: f"{e.name}-{e.expected}",
)
def test_error_rates_at_the_edges_under_noise(edge):
    edge.assert_error_rates(10, ht.QsimSampler(readout_error=0.003))


@pytest.mark.parametrize("edge", instances.MUB[:2], ids=lambda edge: edge.expected)
def test_mub_under_noise(edge):
    assert edge._replace(options=edge.options | {"delta": 1e-3}).failures([0], FLIPS) == (0, 0)


def test_a_small_limit_is_kept_and_the_shots_that_would_settle_it_are_named():
    def run(limit):
        return ht.BellTester(
            truth.opaque_box(LOCAL), ht.KLocal(1), epsilon=0.03, delta=0.01, max_shots=limit
        ).run(ht.QsimSampler(readout_error=0.1), seed=0)

    limited = run(10**7)
    (finding,) = limited.findings
    assert limited.cost.shots <= 10**7 < finding.shots_needed
    assert finding.verdict == "inconclusive"
    assert "shots would settle it" in str(limited)
    assert run(2 * finding.shots_needed).verdict == "close"


@pytest.mark.parametrize(
    ("width", "flips", "reason"),
    [(3, 0.3, "too many to correct"), (11, 0.01, "past the limit of 20")],
)
def test_noise_that_cannot_be_corrected_is_inconclusive(width, flips, reason):
    tester = ht.BellTester(ht.HamiltonianBox({"X" * width: 1}), ht.KLocal(1), epsilon=0.3)
    result = tester.run(ht.QsimSampler(readout_error=flips), seed=0)
    assert result.verdict == "inconclusive"
    assert reason in result.findings[0].reason
    assert truth.round_trip(result) == result


@pytest.mark.parametrize(("angle", "expected"), [(0, "close"), (0.02, "far")])
def test_two_times_tell_decoherence_from_a_coherent_term(angle, expected):
    cycle = [cirq.phase_flip(1e-4).on_each(PAIR), cirq.rx(2 * angle)(A)]
    tester = ht.BellTester(
        ht.CycleBox(cycle, norm_bound=0.03), ht.KLocal(0), epsilon=0.006, delta=1e-3, calibrate=True
    )
    result = tester.run(seed=0)
    assert result.verdict == expected
    assert result.distance[0] <= angle < result.distance[1]


@pytest.mark.parametrize("seed", range(2))
def test_idling_on_willow_shows_no_coherent_term(seed):
    box, willow = ht.IdleBox(PAIR, norm_bound=1e-3), ht.DeviceSampler.virtual("willow_pink")
    for tester in (
        ht.BellTester(box, ht.KLocal(0), epsilon=2e-4, delta=1e-3),
        ht.MatchTester(box, {"II": 0}, epsilon=4e-4, delta=1e-3),
    ):
        assert tester.run(willow, seed=seed).verdict != "far"


@pytest.mark.parametrize(("stray", "expected"), [(0, "close"), (0.2, "far")])
def test_locality_on_willow_with_ideal_evolution(stray, expected):
    box = ht.HamiltonianBox({"ZZII": 0.5, "IXYI": 0.3, "XIYZ": stray}, norm_bound=1)
    result = ht.BellTester(box, ht.KLocal(2), epsilon=0.15, delta=0.005).run(
        ht.DeviceSampler.virtual("willow_pink", ideal_evolution=True), seed=0
    )
    assert result.verdict == expected
    assert result.sampler == "virtual willow_pink with ideal evolution"


def test_errors_too_faint_for_the_first_reference_give_no_false_far():
    terms = {"ZZ": 0.5, "XI": 0.5}
    tester = ht.BellTester(
        truth.opaque_box(terms, norm_bound=1), ht.SupportedOn(terms), epsilon=0.2
    )
    faint = ht.QsimSampler(readout_error=1e-3)
    assert_rare(lambda seed: tester.run(faint, seed=seed).verdict == "far", 30)


def test_a_raised_limit_tops_up_the_journal(tmp_path):
    def run(limit, **options):
        tester = ht.BellTester(
            ht.HamiltonianBox(LOCAL), ht.KLocal(1), epsilon=0.1, delta=0.01, max_shots=limit
        )
        return tester.run(FLIPS, seed=0, **options)

    assert run(70_000, journal=tmp_path / "run").verdict == "inconclusive"
    assert run(10**8, journal=tmp_path / "run").verdict == "close"
    with pytest.raises(ValueError, match="larger max_shots"):
        run(70_000, journal=tmp_path / "run")


def test_a_test_that_more_shots_cannot_settle_says_so():
    one_cycle = ht.BellTester(
        ht.CycleBox(cirq.ZZ(A, B) ** 0.13, norm_bound=0.3), ht.KLocal(1), epsilon=0.06
    )
    no_budget = ht.BellTester(ht.HamiltonianBox(LOCAL), ht.KLocal(1), epsilon=0.9, max_shots=1_000)
    for tester, reason in [(one_cycle, "shorter time than the box has"), (no_budget, "max_shots")]:
        (finding,) = tester.run(ht.QsimSampler(readout_error=0.04), seed=0).findings
        assert (finding.verdict, finding.shots_needed) == ("inconclusive", None)
        assert reason in finding.reason


def test_a_noise_model_reaches_the_gates_inside_the_box():
    errors = {cirq.OpIdentifier(cirq.CZPowGate, A, B): cirq.CZ(A, B) ** 0.01}
    noise = cirq.devices.InsertionNoiseModel(errors, require_physical_tag=False)
    tester = ht.BellTester(
        ht.CycleBox([cirq.CZ(A, B)] * 2, norm_bound=0.05), ht.KLocal(1), epsilon=0.005, delta=1e-3
    )
    low, high = tester.run(ht.QsimSampler(noise=noise), seed=0).distance
    assert 0 < low < 0.02 * np.pi / 4 < high
