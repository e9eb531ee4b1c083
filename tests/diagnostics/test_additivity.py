"""Trotter error, and an evolve that ignores its time, are named by every protocol."""

import attrs
import cirq
import numpy as np
import pytest
import sympy

import cirq_hamtest as ht
from tests import faults, own_circuits, truth

pytestmark = pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
A, B = cirq.LineQubit.range(2)
T = sympy.Symbol("t")
STEP = cirq.Circuit(cirq.rx(0.8 * T)(A), cirq.ry(-0.6 * T)(B), cirq.ZZ(A, B) ** (T / 3.14159))
# At its coarse epsilon, the MUB test says "close" of both boxes, as is true of their H.
# `HoppingLearner` runs no trains of pulses, so it calls Trotter error only a poor fit.
NAMES = [name for name in own_circuits.PROTOCOLS if name not in ("MUB", "Hopping")]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("fault", ["one Trotter step", "ignored time"])
def test_each_protocol_names_the_cause(name, fault):
    allowed = ["named", "right"] if name in ("Bell", "Shadow") else ["named"]
    assert own_circuits.outcome(name, fault, seed=0) in allowed


def test_the_hopping_learner_names_an_ignored_time_but_accepts_a_box_that_does_nothing():
    assert own_circuits.outcome("Hopping", "ignored time", seed=0) == "named"
    terms, build = own_circuits.PROTOCOLS["Hopping"]
    idle = own_circuits.box_of(lambda matrices, time: np.eye(8), terms)
    assert not build(idle).run(seed=0).warnings


def test_the_mub_test_names_an_ignored_time_that_passes_for_a_violation():
    box = ht.CircuitBox([A, B], lambda time: cirq.CZ(A, B), norm_bound=1)
    result = ht.MubTester(box, ht.KLocal(1), epsilon=0.5).run(seed=0)
    assert result.verdict == "inconclusive"
    assert "ignores its time" in result.findings[0].reason


def test_no_other_cause_is_blamed_and_the_remedy_works():
    box = ht.CircuitBox([A, B], STEP, norm_bound=1)
    (warning,) = ht.QuenchLearner(box, ht.KLocal(2), epsilon=0.05).run(seed=0).warnings
    assert "Trotter error" in warning
    assert not any(word in warning for word in ("support", "decay", "ramps"))

    cycle = ht.CycleBox(cirq.resolve_parameters(STEP, {T: 0.02}), duration=0.02, norm_bound=1)
    result = ht.QuenchLearner(cycle, ht.KLocal(2), epsilon=0.05, delta=1e-3).run(seed=0)
    assert not result.warnings
    assert truth.errors(result, own_circuits.TWO).max() < 0.05


def test_a_withdrawn_verdict_is_stored_and_is_seen_through_readout_error():
    box = ht.CircuitBox([A, B], STEP, norm_bound=1)
    tester = ht.MatchTester(box, own_circuits.TWO, epsilon=0.1)
    result = truth.round_trip(tester.run(ht.QsimSampler(readout_error=0.01), seed=0))
    assert "Trotter error" in result.findings[0].reason
    assert result.analysis.finding(result.findings[0].property) == result.findings[0]
    assert attrs.evolve(tester, checks=False).run(seed=0).verdict == "far"


def test_a_far_that_trotter_error_cannot_explain_stands():
    box = own_circuits.box_of(own_circuits.FAULTS["five Trotter steps"], own_circuits.TWO)
    assert ht.BellTester(box, ht.KLocal(1), epsilon=0.1).run(seed=0).verdict == "far"


@pytest.mark.parametrize(
    ("kind", "strength"),
    [("ramps", 0.1), ("ramps", 0.6), ("decay", 3), ("bound", 6), ("detuning", 0.5)],
)
def test_other_faults_keep_their_own_names(kind, strength):
    message = own_circuits.message_of(faults.TRIALS["Match"].protocol(kind, strength).run(seed=0))
    assert message
    assert "Trotter" not in message
    assert "ignores" not in message


def test_the_check_keeps_to_the_times_that_are_allowed():
    times = []
    box = truth.opaque_box({"ZZ": 1}, times=times, time_step=0.03)
    result = ht.BellTester(box, ht.KLocal(1), epsilon=0.1, max_time=0.9).run(seed=0)
    assert (result.verdict, result.skipped_checks) == ("far", ())
    assert max(times) == pytest.approx(0.9)
