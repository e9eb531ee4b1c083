"""`MatchTester` with a circuit as its target."""

import attrs
import cirq
import numpy as np
import pytest
import scipy.stats
import sympy

import cirq_hamtest as ht
from tests import truth
from tests.seeds import assert_rare

A, B = cirq.NamedQubit("z"), cirq.NamedQubit("a")
INTENDED = cirq.Circuit(cirq.CZ(A, B), cirq.X(A) ** 0.5, cirq.CZ(A, B))


def match(*errors, epsilon=0.1, **options):
    box = ht.CycleBox([INTENDED, *errors], qubits=[A, B])
    return ht.MatchTester(box, INTENDED, epsilon=epsilon, **options)


def error(terms, qubits=(A, B)):
    return truth.Sealed(truth.expm(terms, 1)).on(*qubits)


def test_a_circuit_that_differs_only_in_form_is_close():
    flipped = [cirq.H(A), cirq.CNOT(B, A), cirq.H(A)]
    box = ht.CycleBox([flipped, cirq.rx(np.pi / 2)(A), cirq.CZ(B, A)])
    tester = ht.MatchTester(box, INTENDED, epsilon=0.1)
    result = tester.run(seed=0)
    assert (result.verdict, result.cost) == ("close", tester.cost())
    assert result.cost.queries < 3.1 / 0.1**2


@pytest.mark.parametrize("terms", [{"YI": 0.15}, {"XZ": -0.12}, {"IY": 0.2, "ZX": 0.13}])
def test_the_error_after_the_cycle_is_named_in_the_users_order(terms):
    result = match(error(terms), delta=1e-3).run(seed=0)
    assert (result.verdict, result.warnings) == ("far", ())
    assert [label for label, _ in result.findings[0].violations[: len(terms)]] == list(terms)
    assert result.distance[0] < np.linalg.norm(list(terms.values())) < result.distance[1]
    stored = truth.round_trip(result)
    assert stored == result
    assert stored.analysis.finding(result.findings[0].property) == result.findings[0]


def test_sealed_gates_will_do_on_both_sides_and_the_duration_changes_no_distance():
    unitary = scipy.stats.unitary_group.rvs(4, random_state=0)
    actual = truth.Sealed(truth.expm({"YX": 0.2}, 1) @ unitary).on(A, B)
    box = ht.CycleBox(actual, duration=25, qubits=[A, B])
    intended = [truth.Sealed(unitary).on(A, B), cirq.wait(A, nanos=9)]
    result = ht.MatchTester(box, intended, epsilon=0.1, delta=1e-3).run(cirq.Simulator(seed=0))
    assert result.findings[0].violations[0][0] == "YX"
    assert result.distance[0] < 0.2 < result.distance[1]


@pytest.mark.parametrize("readout_error", [0, 0.01])
@pytest.mark.parametrize(
    ("gate", "distance"),
    [
        (cirq.X(B), np.pi / 2),
        (cirq.S(A), np.pi / 4),
        (cirq.rx(2 * np.pi / 3)(A), np.pi / 3),
        (cirq.CZ(A, B), np.pi * 3**0.5 / 4),
    ],
)
def test_a_whole_wrong_gate_is_far_although_its_repeats_cancel(gate, distance, readout_error):
    result = match(gate, delta=1e-3).run(ht.QsimSampler(readout_error=readout_error), seed=0)
    assert result.verdict == "far"
    assert result.distance[0] < distance < result.distance[1]


def test_the_error_rates_hold_on_the_worst_instances():
    """A sign flip of one state in 32 has the least loss for its distance, one Pauli the most."""
    qubits = cirq.LineQubit.range(5)
    flip = ht.CycleBox(cirq.Z(qubits[0]).controlled_by(*qubits[1:]))
    far = ht.MatchTester(flip, [], epsilon=np.pi * 31**0.5 / 32, delta=0.2, calibrate=False)
    close = match(error({"XY": 0.05}), tolerance=0.05, delta=0.2, calibrate=False)

    def verdict(tester, seed):
        found = tester.run(seed=seed).verdict
        assert found != "inconclusive"
        return found

    assert_rare(lambda seed: verdict(far, seed) == "close", 60, 0.2)
    assert_rare(lambda seed: verdict(close, seed) == "far", 60, 0.2)


@pytest.mark.parametrize(
    "noise", [cirq.depolarize(0.002), cirq.phase_flip(0.01), cirq.amplitude_damp(0.02)]
)
def test_weak_decay_is_not_far(noise):
    tester = match(noise.on_each(A, B))
    assert [tester.run(seed=seed).verdict for seed in range(4)] == ["close"] * 4


@pytest.mark.parametrize("chance", [0.1, 0.5])
def test_strong_decay_is_named(chance):
    (finding,) = match(cirq.depolarize(chance).on_each(A, B)).run(seed=0).findings
    assert finding.verdict == "inconclusive"
    assert "decay" in finding.reason


@pytest.mark.parametrize("readout_error", [0, 0.01])
@pytest.mark.parametrize(("size", "expected"), [(0.04, "close"), (0.12, "far")])
def test_decay_is_taken_out_of_the_distance(size, expected, readout_error):
    noise = cirq.depolarize(0.005).on_each(A, B)
    tester = match(error({"IY": size}), noise, tolerance=0.05, delta=1e-3)
    result = tester.run(ht.QsimSampler(readout_error=readout_error), seed=0)
    assert result.verdict == expected
    assert result.distance[0] < size < result.distance[1]


@pytest.mark.parametrize("readout_error", [0, 0.01])
def test_an_error_that_changes_sign_from_shot_to_shot_is_named(readout_error):
    marker = cirq.rz(0.001)(B)

    class Wandering(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            parts, upward = [], rng.binomial(repetitions, 0.5)
            for angle, shots in [(0.24, upward), (-0.24, repetitions - upward)]:
                sampler = ht.QsimSampler(rng.integers(2**31), readout_error=readout_error)
                parts.append(sampler.run(turned(program, angle), repetitions=shots).records["m"])
            return [cirq.ResultDict(records={"m": np.concatenate(parts)})]

    def turned(program, angle):
        return cirq.map_operations(
            program, lambda op, _: cirq.rz(angle)(B) if op == marker else op, deep=True
        )

    rng = np.random.default_rng(0)
    (finding,) = match(marker).run(Wandering(), seed=0).findings
    assert finding.verdict == "inconclusive"
    assert "changes from shot to shot" in finding.reason


def test_a_wide_cycle_runs_on_the_default_sampler():
    qubits = cirq.LineQubit.range(7)
    intended = cirq.Circuit(cirq.T.on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))
    box = ht.CycleBox([intended, cirq.ry(0.6)(qubits[5])])
    result = ht.MatchTester(box, intended, epsilon=0.2, delta=1e-3).run(seed=0)
    assert (result.verdict, result.findings[0].violations[0][0]) == ("far", "IIIIIYI")


def test_limits_leave_the_repeats_out_and_a_journal_takes_them_later(tmp_path):
    tester = match(error({"ZZ": 0.2}))
    limited = attrs.evolve(tester, max_shots=tester.cost().shots)
    first = limited.run(seed=0, journal=tmp_path / "run")
    assert (first.verdict, first.cost) == ("far", tester.cost())
    assert "decay" in first.skipped_checks[0]
    assert tester.run(journal=tmp_path / "run") == tester.run(seed=0)
    with pytest.raises(ValueError, match="circuits differ"):
        attrs.evolve(tester, target=INTENDED[:2]).run(journal=tmp_path / "run")


def test_users_can_run_the_circuits_themselves_within_a_max_time():
    experiment, sampler = match(error({"ZZ": 0.2}), max_time=2).start(seed=0), ht.QsimSampler(0)
    while not experiment.done:
        for circuit, _ in experiment.jobs:
            assert sum(bool(op.tags) for op in circuit.all_operations()) <= 2
        experiment.submit([sampler.run(c, repetitions=n) for c, n in experiment.jobs])
    assert experiment.result.verdict == "far"


@pytest.mark.parametrize(
    ("box", "target", "options", "message"),
    [
        (ht.HamiltonianBox({"X": 1}), INTENDED, {}, "Pass CycleBox"),
        (ht.CycleBox(cirq.X(A)), INTENDED, {}, "acts on a, outside.*CycleBox's qubits"),
        (ht.CycleBox(INTENDED), [cirq.measure(A)], {}, "measurement"),
        (ht.CycleBox(INTENDED), cirq.rx(sympy.Symbol("t"))(A), {}, "free symbols t"),
        (ht.CycleBox(INTENDED), cirq.bit_flip(0.1)(A), {}, "not unitary"),
        (ht.CycleBox(INTENDED), cirq.X(A), {}, "needs a norm_bound"),
        (ht.CycleBox(INTENDED), INTENDED, {"tolerance": 0.09999}, "a tolerance below"),
        (ht.CycleBox(INTENDED), INTENDED, {"max_time": 0.5}, "below one cycle"),
        (ht.CycleBox(INTENDED), INTENDED, {"max_shots": 500}, " MatchTester needs.*would fit"),
    ],
)
def test_bad_input(box, target, options, message):
    with pytest.raises(ValueError, match=message):
        ht.MatchTester(box, target, epsilon=0.1, **options).run()
