"""An answer is right, or it warns and names the true cause."""

import cirq
import numpy as np
import pytest

import cirq_hamtest as ht
from tests import faults, truth
from tests.seeds import assert_at_least

pytestmark = pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
A, B = cirq.LineQubit.range(2)


def warnings_of(result):
    return " ".join([*(f.reason for f in getattr(result, "findings", ())), *result.warnings])


@pytest.mark.parametrize("name", faults.TRIALS)
@pytest.mark.parametrize(("kind", "strength"), [("ramps", 0.15), ("decay", 0.3), ("detuning", 0.5)])
def test_each_protocol_on_each_fault(name, kind, strength):
    outcomes = faults.TRIALS[name].each_outcome(kind, strength, range(4))
    # Each run may be wrong with chance delta.
    assert_at_least(2, outcomes, ("right", "warned"))


@pytest.mark.parametrize("name", faults.TRIALS)
def test_a_norm_bound_that_is_too_small_by_any_factor(name):
    factors = [1.5, 2, np.pi, 2 * np.pi, 4 * np.pi, 17.4, 8 * np.pi, 30]
    outcomes = [faults.TRIALS[name].outcomes("bound", factor, [0])[0] for factor in factors]
    assert sum(each not in ("right", "warned") for each in outcomes) <= 2, outcomes


@pytest.mark.parametrize(
    ("name", "kind", "strength"), [("Pseudo-Choi", "decay", 0.022), ("Echo", "ramps", 0.002)]
)
def test_a_fault_that_moves_an_estimate_just_past_its_bar(name, kind, strength):
    assert faults.TRIALS[name].outcomes(kind, strength, range(8)).count("wrong") <= 1


def pulse(terms, ramp, **options):
    """Terms of about 0.02 rad/ns, on a clock of 1 ns."""
    bound = truth.half_spread(terms)
    return faults.faulty_box("ramps", ramp, terms, bound, time_step=1, **options)


PULSED = {"XI": 0.02, "IY": -0.02, "ZZ": 0.003}
FIELDS = ht.SupportedOn(["XI", "IY"])


@pytest.mark.parametrize("ramp", [2, 3])
@pytest.mark.parametrize(
    "build",
    [
        lambda box: ht.BellTester(box, FIELDS, epsilon=0.0025),
        lambda box: ht.BellTester(box, FIELDS, epsilon=0.0025, calibrate=True),
        lambda box: ht.MatchTester(box, PULSED, epsilon=0.002),
        lambda box: ht.EchoLearner(box, epsilon=2e-4, max_terms=3),
        lambda box: ht.QuenchLearner(box, ht.KLocal(2), epsilon=2e-4),
    ],
)
def test_undeclared_ramps_are_named(build, ramp):
    message = warnings_of(build(pulse(PULSED, ramp)).run(seed=0))
    assert "ramps" in message
    assert "min_time" in message


def test_ramps_that_turn_a_coarse_match_test_are_named():
    terms = {"ZI": 0.02, "IZ": -0.015, "XX": 0.02, "YY": 0.02}
    tester = ht.MatchTester(pulse(terms, 3), terms, epsilon=0.008)
    assert_at_least(10, ("ramps" in warnings_of(tester.run(seed=seed)) for seed in range(20)))


def test_quasi_static_detuning_is_not_measured_where_it_comes_full_circle():
    tester = ht.MatchTester(
        faults.faulty_box("detuning", 0.4, {"I": 0.0}, 0.6), {"I": 0}, epsilon=0.1
    )
    assert "changes from shot to shot" in warnings_of(tester.run(seed=0))


def test_ramps_are_seen_through_readout_error():
    tester = ht.BellTester(pulse(PULSED, 3), FIELDS, epsilon=0.0025)
    assert "ramps" in warnings_of(tester.run(ht.QsimSampler(readout_error=0.005), seed=0))


def test_the_quench_learner_fits_declared_ramps():
    times, seeds = [], range(20)
    learner = ht.QuenchLearner(
        pulse(PULSED, 3, min_time=6, times=times), ht.KLocal(2), epsilon=4e-4
    )
    results = [learner.run(seed=seed) for seed in seeds]
    assert min(times) >= 6
    assert sum(not truth.covered(r, PULSED) for r in results) <= truth.most_failures(20, 0.05)
    assert not any(result.warnings for result in results)
    assert np.mean([r.diagnostics["time_offset"] for r in results]) == pytest.approx(-3, abs=0.2)


@pytest.mark.parametrize(("stray", "expected"), [(0, "close"), (0.016, "far")])
@pytest.mark.parametrize("ramp", [1e-9, 3])
@pytest.mark.parametrize("tester", [ht.BellTester, ht.MubTester])
def test_testers_allow_for_any_declared_ramp(tester, ramp, stray, expected):
    times = []
    box = pulse(PULSED | {"ZZ": stray}, ramp, min_time=6, times=times)
    assert tester(box, FIELDS, epsilon=0.016, delta=1e-3).run(seed=0).verdict == expected
    assert min(times) >= 6


@pytest.mark.parametrize("name", [name for name in faults.TRIALS if name != "Quench"])
def test_min_time_is_kept_or_refused_at_construction(name):
    trial, times = faults.TRIALS[name], []
    with pytest.raises(ValueError, match=r"min_time.*QuenchLearner"):
        trial.protocol("ramps", 0.7, min_time=1.4)
    result = trial.protocol("ramps", 2e-4, min_time=4e-4, times=times).run(seed=0)
    assert min(times, default=1) >= 4e-4
    assert not warnings_of(result)


def test_depolarising_qubits_are_no_coupling():
    def evolve(time):
        noise = cirq.depolarize(0.03 * time).on_each(A, B)
        return [cirq.rx(1.1 * time)(A), cirq.rz(0.9 * time)(B), noise]

    tester = ht.BellTester(ht.CircuitBox([A, B], evolve, norm_bound=1), ht.KLocal(1), epsilon=0.1)
    results = [tester.run(seed=seed) for seed in range(10)]
    assert all(r.verdict == "close" or "decay" in warnings_of(r) for r in results)
    assert any("decay" in warnings_of(result) for result in results)


@pytest.mark.parametrize(
    "build",
    [
        lambda box: ht.BellTester(box, ht.KLocal(1), epsilon=0.005),
        lambda box: ht.MatchTester(box, {"XI": 0.01, "IX": 0.01}, epsilon=0.005),
        lambda box: ht.EchoLearner(box, epsilon=1e-3, max_terms=2),
    ],
)
def test_bit_flips_in_a_cycle_are_named_as_decay(build):
    cycle = [cirq.rx(0.02).on_each(A, B), cirq.bit_flip(0.01).on_each(A, B)]
    message = warnings_of(build(ht.CycleBox(cycle, norm_bound=0.03)).run(seed=0))
    assert "decay" in message
    assert "max_terms" not in message


@pytest.mark.parametrize(("calibrate", "flips"), [(None, 0), (True, 0), (None, 0.01)])
def test_a_frequency_that_changes_sign_is_not_far_from_its_mean(calibrate, flips):
    box = faults.faulty_box("detuning", 0.3, faults.COUPLED)
    tester = ht.MatchTester(box, faults.COUPLED, epsilon=0.1, calibrate=calibrate)
    result = tester.run(ht.QsimSampler(readout_error=flips), seed=0)
    assert result.verdict == "inconclusive"
    assert "changes from shot to shot" in warnings_of(result)
    assert (
        truth.round_trip(result).analysis.finding(result.findings[0].property) == result.findings[0]
    )


def test_a_frequency_that_holds_for_a_whole_shot_is_named_by_the_echo():
    class ParitySwitching(cirq.Sampler):
        """Gives every wait of a shot the same extra phase, of either sign."""

        def run_sweep(self, program, params, repetitions=1):
            parts, simulator = [], ht.QsimSampler(rng.integers(2**31))
            upward = rng.binomial(repetitions, 0.5)
            for sign, shots in [(1, upward), (-1, repetitions - upward)]:
                resolved = cirq.map_operations(program, with_phase(sign), deep=True)
                parts.append(simulator.run(resolved, repetitions=shots).records["m"])
            return [cirq.ResultDict(records={"m": np.concatenate(parts)})]

    def with_phase(sign):
        def replace(operation, _):
            if not isinstance(operation.gate, cirq.WaitGate):
                return operation
            return cirq.rz(2 * (0.5 + sign * 0.02) * operation.gate.duration.total_nanos())(A)

        return replace

    rng = np.random.default_rng(0)
    box = ht.CircuitBox([A], lambda time: cirq.wait(A, nanos=time), norm_bound=1)
    result = ht.EchoLearner(box, epsilon=2e-3, max_terms=1).run(ParitySwitching(), seed=0)
    assert "changes from shot to shot" in warnings_of(result)


@pytest.mark.parametrize("gates", [1, 5, 49])
def test_a_bare_layer_is_refused_at_any_width(gates):
    qubits = cirq.LineQubit.range(2 * gates)
    box = ht.CycleBox(cirq.Moment(map(cirq.CZ, qubits[::2], qubits[1::2])), norm_bound=0.1)
    with pytest.raises(ValueError, match="LayerLearner"):
        ht.BellTester(box, ht.KLocal(1), epsilon=0.02)


def test_a_bare_layer_that_hides_its_gates_is_inconclusive():
    def evolve(time):
        return [truth.Sealed(cirq.unitary(cirq.CZ)).on(A, B)] * round(time)

    box = ht.CircuitBox([A, B], evolve, norm_bound=0.1, time_step=1)
    for epsilon in (0.01, 0.012, 0.02, 0.03):
        result = ht.BellTester(box, ht.KLocal(1), epsilon=epsilon).run(seed=0)
        assert result.verdict == "inconclusive"
        assert "norm bound" in warnings_of(result)
