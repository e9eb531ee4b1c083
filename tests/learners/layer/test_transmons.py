"""LayerLearner on transmons that share nothing with its model. Many seeds are in the benchmarks."""

import dataclasses

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.learners.layer import _run
from tests import truth
from tests.transmon_cases import FAULTS, Case, misses
from tests.transmons import Faults, TransmonLab

A, B, C, D = cirq.LineQubit.range(4)
# A swap of 0.02, with a phase that tells XY from YX and either qubit from the other.
TERMS = {"ZI": 0.012, "IZ": -0.02, "ZZ": 0.006, "XX": 0.008, "YY": 0.008, "XY": 0.006, "YX": -0.006}
PLAIN = Faults(t1_ns=60e3, t_phi_ns=60e3, misread_0=0.005, misread_1=0.015)
EPSILON = 3e-3


def learn(faults, terms=TERMS, gate=cirq.CZ, pairs=((B, A),), epsilon=EPSILON, **options):
    layer, errors = cirq.Moment(gate.on_each(pairs)), dict.fromkeys(pairs, terms)
    case = Case(layer, errors, dataclasses.replace(PLAIN, **faults))
    result, known = case.run(epsilon, 0, **{"max_depth": 64, **options})
    return result, result.table().iloc[0], known


def assert_right(result, known, flag=""):
    """At delta = 0.05, a right learner passes 1.5 error bars less than once in 5,000 runs."""
    errors, error_bars = misses(result, known)
    assert (errors <= 1.5 * error_bars).all()
    assert set(result.table().flag) == {flag}
    assert flag or error_bars.max() <= EPSILON


@pytest.mark.parametrize(
    ("megahertz", "virtual_z"),
    [(130, False), (50, True)],
    ids=["physical Z", "virtual Z, and a cycle of whole turns"],
)
def test_a_swap_is_found_under_turning_frames(megahertz, virtual_z):
    result, gate, known = learn({"frequency_mhz": {A: megahertz}, "virtual_z": virtual_z})
    assert_right(result, known)
    assert abs(gate.frame_step - known["swap_step"][B, A]) < 1.5 * gate.frame_step_bar < 0.1
    assert not result.estimates[0].has_fixed_frames


def test_every_term_may_turn():
    terms = TERMS | {"XI": 0.012, "ZY": -0.01, "XX": 0.0}
    result, _, known = learn({"frequency_mhz": {A: 130, B: -41}}, terms)
    assert_right(result, known)


def test_a_swap_is_kept_beside_large_phases_and_a_turning_flip():
    terms = {"ZI": 0.05, "IZ": -0.04, "XX": 0.0075, "YY": 0.0075, "XI": 0.01}
    result, _, known = learn({"frequency_mhz": {B: 37}, "virtual_z": True}, terms, max_depth=1024)
    assert_right(result, known)


def test_a_swap_that_would_cancel_in_two_layers_costs_no_more():
    """At 100 MHz it turns by 3.5 turns in a layer."""
    result, gate, known = learn({"frequency_mhz": {A: 100}}, {"XX": 0.006, "YY": 0.006})
    assert_right(result, known)
    assert abs(gate.frame_step) == pytest.approx(np.pi, abs=0.1)
    assert result.cost.shots < 200_000


def test_a_virtual_z_is_told_from_a_physical_one():
    result, _, known = learn({"virtual_z": True}, epsilon=2e-3)
    assert_right(result, known)
    assert not result.estimates[0].has_fixed_frames


def test_known_frames_spare_the_search_for_a_swap_that_is_not_there():
    faults, terms = {"frequency_mhz": {A: 130}}, {"ZZ": 0.01}
    frames = {A: 2e-3 * np.pi * 130 * np.array([35, 25]), B: (0, 0)}
    unknown, gate, known = learn(faults, terms, epsilon=1.8e-3)
    assert_right(unknown, known)
    assert np.isnan(gate.frame_step)
    assert unknown.diagnostics["turning_bound"] < 0.015
    static, *_ = learn({}, terms, epsilon=1.8e-3, frames="static")
    assert static.cost.shots < 0.8 * unknown.cost.shots
    given, _, known = learn(faults, frames=frames)
    assert_right(given, known)


def test_the_gate_is_that_between_other_moments_and_its_tail_is_reported():
    result, gate, known = learn({"flux_tail": {A: 0.02}})
    assert_right(result, known)
    assert abs(gate.back_to_back - 0.01) < gate.back_to_back_bar < 0.006
    qubits = result.table("qubits").set_index("qubit")
    assert (abs(qubits.back_to_back - [0, -0.01]) < 1.5 * qubits.back_to_back_bar).all()


@pytest.mark.parametrize(("leaking_qubit", "phase"), [(0, 0.0), (1, 2.0)])
def test_leakage_is_measured_from_binary_outcomes(leaking_qubit, phase):
    faults = {"leakage": 5e-4, "leaking_qubit": leaking_qubit, "leakage_phase": phase}
    result, gate, known = learn(faults)
    assert_right(result, known)
    assert gate.leakage == pytest.approx(5e-4, rel=0.3)
    assert "Leakage from |11>" in str(result)
    assert truth.round_trip(result) == result


@pytest.mark.parametrize("megahertz", [0, 77], ids=["resonant", "detuned"])
def test_exchange_between_gates_is_named(megahertz):
    faults = {"exchange": {(B, C): 0.02}, "exchange_phase": 1.0}
    faults["frequency_mhz"] = dict.fromkeys([C, D], megahertz)
    result, _, known = learn(faults, pairs=((A, B), (C, D)))
    assert_right(result, known)
    assert result.strays == ((B, C),)
    assert not result.crosstalk
    assert result.exchange[B, C] == pytest.approx(0.02, abs=2 * EPSILON)
    # H is 0.02 exp(i) |10><01| and its adjoint.
    found = [result.terms[label] for label in ("IXXI", "IYYI", "IXYI", "IYXI")]
    expected = 0.01 * np.array([np.cos(1), np.cos(1), -np.sin(1), np.sin(1)])
    assert found == pytest.approx(expected, abs=1.5 * EPSILON)
    assert "Stray exchange" in str(result)


def test_strong_exchange_that_the_pilot_missed_is_measured_in_shallow_echoes(monkeypatch):
    """The deep echoes then saturate, so more of those would not narrow its error bars."""
    monkeypatch.setattr(_run.SurveyedRun, "_echo_depth", lambda self, index: 128)
    faults = {"exchange": {(B, C): 0.03}}
    result, _, known = learn(faults, pairs=((A, B), (C, D)), max_depth=128, frames="static")
    assert_right(result, known)
    assert result.exchange[B, C] == pytest.approx(0.03, abs=2 * EPSILON)
    assert result.cost.shots < 300_000


def test_under_drift_the_answer_is_the_runs_mean():
    result, gate, known = learn({"frequency_drift_khz": {A: 60}})
    assert_right(result, known, "drift")
    assert misses(result, known)[0].max() < EPSILON
    change = np.pi * 60e-6 * 35 * result.cost.circuits / 200
    assert abs(gate.drift - change) < gate.drift_bar
    assert "the run's mean" in result.warnings[0]


def test_the_faults_of_one_gate_all_together():
    case = Case.of([name for name in FAULTS if name not in ("exchange", "drift")], 1)
    result, known = case.run(EPSILON, 0, max_depth=64)
    assert_right(result, known)
    assert result.table().leakage[0] == pytest.approx(5e-4, rel=0.4)
    assert result.cost.shots < 250_000


def test_white_dephasing_is_told_from_slow_noise_and_from_relaxation():
    times = {"t1_ns": {A: 5e3, B: 20e3}, "t_phi_ns": {A: 40e3, B: 4e3}}
    result, gate, known = learn({**times, "t2_star_ns": {B: 2e3}}, epsilon=2e-3)
    assert_right(result, known)
    qubits = result.table("qubits")
    for rate, name in {"relaxation": "t1_ns", "dephasing": "t_phi_ns"}.items():
        errors = qubits[rate] - 35 / qubits.qubit.map(times[name])
        assert (errors.abs() < 1.5 * qubits[f"{rate}_bar"]).all()
        assert qubits[f"{rate}_bar"].max() < 4e-3
        assert gate[rate] == tuple(qubits[rate])
    assert gate.leakage <= gate.leakage_bar < 5e-4


def test_sycamore_under_turning_frames_is_flagged():
    result, gate, _ = learn({"frequency_mhz": {A: 130}}, gate=cirq_google.SYC, max_depth=8)
    assert gate.flag in ("poor fit", "far from ideal")
    assert "rotating frames" in " ".join(result.warnings)


def test_a_run_that_ends_before_its_pilot_says_so():
    learner = ht.LayerLearner(cirq.CZ(A, B), epsilon=0.1, max_shots=20_000)
    with pytest.warns(ht.HamtestWarning, match="ended before its pilot.*Raise max_shots"):
        result = learner.run(TransmonLab({}, PLAIN, seed=0), seed=0)
    assert np.isnan(result.table().back_to_back[0])
