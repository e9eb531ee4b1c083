"""A verdict is right, or it is inconclusive and names the true cause."""

import pytest

import cirq_hamtest as ht
from tests import faults, truth
from tests.seeds import assert_at_least
from tests.testers.zeno import cases

CLOSE, FAR, WEAK = cases.CLOSE, cases.FAR, cases.WEAK


@pytest.mark.parametrize(
    ("kind", "strength", "terms", "is_reversible"),
    [
        ("decay", 0.001, CLOSE, False),
        ("decay", 0.02, CLOSE, True),
        ("dephasing", 1e-4, CLOSE, False),
        ("relaxation", 0.003, CLOSE, False),
        ("detuning", 0.1, CLOSE, False),
        ("slow detuning", 0.02, CLOSE, False),
        ("slow detuning", 0.1, CLOSE, True),
        ("ramps", 0.01, FAR, False),
        ("ramps", 0.01, FAR, True),
        ("ramps", 0.02, WEAK, False),
        ("ramps", 0.02, WEAK, True),
        ("bound", 2, FAR, True),
        ("readout", 0.01, CLOSE, False),
        ("gate noise", 1e-4, CLOSE, False),
        ("gate angle", 0.01, CLOSE, False),
        ("unreversed", 1, FAR, True),
    ],
    ids=lambda value: "" if isinstance(value, dict) else None,
)
def test_a_fault_that_would_turn_the_verdict_is_named(kind, strength, terms, is_reversible):
    outcomes = cases.each_outcome(kind, strength, terms, is_reversible, range(3))
    assert_at_least(2, outcomes, ["warned"])


@pytest.mark.parametrize(
    ("kind", "strength", "terms", "is_reversible"),
    [
        ("dephasing", 1e-5, CLOSE, False),
        ("slow detuning", 0.004, CLOSE, False),
        ("decay", 0.001, CLOSE, True),
        ("readout", 0.01, CLOSE, True),
        ("readout", 0.01, FAR, True),
    ],
    ids=lambda value: "" if isinstance(value, dict) else None,
)
def test_a_fault_too_weak_to_matter_leaves_the_verdict(kind, strength, terms, is_reversible):
    outcomes = cases.each_outcome(kind, strength, terms, is_reversible, range(5))
    assert_at_least(3, outcomes, ["right"])


def test_a_far_that_a_detuning_of_each_pulse_withdraws_names_it_before_trotter_error():
    """The two look the same in a train of pulses, which withdraws about one "far" in five here."""
    tester = faults.TRIALS["Zeno, far"].protocol("detuning", 0.3)
    reasons = (tester.run(seed=seed).findings[0].reason for seed in range(60))
    reason = next(reason for reason in reasons if "Trotter" in reason)
    assert "quasi-static detuning" in reason.partition("Trotter")[0]


@pytest.mark.parametrize(("distance", "verdict"), [(0, "close"), (0.4, "far")])
def test_readout_error_hides_no_clear_answer_about_locality(distance, verdict):
    box = truth.opaque_box({"XYI": 0.5, "IZZ": 0.1, "ZYX": distance}, norm_bound=1)
    tester = ht.ZenoTester(box, ht.KLocal(2), epsilon=0.02, delta=0.001)
    result = tester.run(ht.QsimSampler(readout_error=0.01), seed=0)
    assert result.verdict == verdict
    assert result.distance[0] <= distance <= result.distance[1]


def test_without_a_control_noise_still_gives_no_verdict():
    tester = ht.ZenoTester(truth.opaque_box(CLOSE), cases.ALLOWED, epsilon=0.02, calibrate=False)
    result = tester.run(ht.QsimSampler(readout_error=0.01), seed=0)
    assert (result.verdict, result.cost.shots) == ("inconclusive", tester.cost().shots)
    assert "preparation or readout" in result.findings[0].reason


def test_a_noisy_processor_is_refused_a_verdict_for_its_gates():
    box = ht.HamiltonianBox(CLOSE)
    tester = ht.ZenoTester(box, cases.ALLOWED, epsilon=0.5)
    sampler = ht.DeviceSampler.virtual("willow_pink", ideal_evolution=True)
    (finding,) = tester.run(sampler, seed=0).findings
    assert finding.verdict == "inconclusive"
    assert "gates of the reflections" in finding.reason
