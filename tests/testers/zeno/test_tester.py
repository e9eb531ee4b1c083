import attrs
import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq

import cirq_hamtest as ht
from cirq_hamtest.execution._run_state import cost_of
from cirq_hamtest.samplers._base import Request
from tests import faults, truth
from tests.testers.zeno import cases

LOCAL = truth.random_terms(3, 36, np.random.default_rng(0), max_weight=2, norm=0.9)
STRAY = {"XI": 0.5, "IY": -0.3, "ZY": 0.4}
EITHER_WAY = pytest.mark.parametrize("reversible", [False, True], ids=["forward", "amplified"])


def zeno_of(terms, properties, reversible=False, **options):
    box = truth.opaque_box(terms, norm_bound=1, reversible=reversible)
    return ht.ZenoTester(box, properties, **options)


@pytest.mark.parametrize("edge", cases.EDGES[:4] + cases.EDGES[-2:], ids=lambda e: e.name)
def test_at_the_edges(edge):
    edge.assert_error_rates(20 if edge.tester is ht.ZenoTester else 8)


def test_a_close_on_a_dense_hamiltonian_costs_what_was_announced():
    forward = zeno_of(LOCAL, ht.KLocal(2), epsilon=0.01)
    result = forward.run(seed=0)
    assert result.verdict == "close"
    assert result.cost.shots == forward.cost().shots <= 60_000
    assert attrs.astuple(result.cost) == pytest.approx(attrs.astuple(forward.cost()))


def test_the_amplified_time_grows_as_one_over_epsilon():
    times = []
    for epsilon in (1e-2, 1e-3, 1e-4):
        amplified = zeno_of(LOCAL, ht.KLocal(2), True, epsilon=epsilon)
        result = amplified.run(seed=0)
        assert result.verdict == "close"
        assert result.cost.total_time == pytest.approx(amplified.cost().total_time, rel=0.6)
        times.append(amplified.cost().total_time)
    assert times[0] <= 8_000
    assert max(np.divide(times[1:], times[:-1])) <= 13


def test_without_amplifying_a_reversible_box_runs_forward_only():
    times = []
    box = truth.opaque_box(STRAY, norm_bound=1, times=times, reversible=True)
    ht.ZenoTester(box, ht.KLocal(1), epsilon=0.05, amplify=False).run(seed=0)
    assert min(times) > 0


@EITHER_WAY
def test_each_property_has_its_own_shots_and_can_be_asked_again(reversible):
    line = ht.OnGraph([truth.scrambled_qubits(3)[:2]])
    terms = {"XYI": 0.6, "IIZ": 0.3, "YIZ": -0.2}
    result = zeno_of(terms, [ht.KLocal(2), line], reversible, epsilon=0.02, delta=0.001).run(seed=0)
    close, far = result.findings
    assert (close.verdict, far.verdict, far.violations[0][0]) == ("close", "far", "YIZ")
    assert far.distance[0] <= 0.2 <= far.distance[1]
    assert result.analysis.finding(line, epsilon=0.003, tolerance=0.001).verdict == "far"
    assert result.analysis.finding(ht.KLocal(2), epsilon=0.002).verdict == "inconclusive"
    assert truth.round_trip(result) == result
    assert list(result.table()["verdict"]) == ["close", "far"]
    assert result.plot() is not None
    with pytest.raises(ValueError, match="reflections were made for another property"):
        result.analysis.finding(ht.KLocal(1))


@EITHER_WAY
def test_a_change_of_units_changes_no_shot(reversible):
    def run(unit):
        box = ht.HamiltonianBox({x: unit * c for x, c in STRAY.items()}, reversible=reversible)
        return ht.ZenoTester(box, ht.KLocal(1), epsilon=0.05 * unit).run(seed=0)

    plain, scaled = run(1), run(3e7)
    assert (plain.cost.shots, plain.cost.queries) == (scaled.cost.shots, scaled.cost.queries)
    assert scaled.distance == pytest.approx(3e7 * np.array(plain.distance))


@EITHER_WAY
def test_a_journal_takes_just_the_checks_once_the_limit_allows_them(tmp_path, reversible):
    full = zeno_of(STRAY, [ht.KLocal(1), ht.KLocal(2)], reversible, epsilon=0.1)
    own = attrs.evolve(full, checks=False).cost().shots
    first = attrs.evolve(full, max_shots=own).run(seed=0, journal=tmp_path / "run")
    assert (first.cost.shots, [f.verdict for f in first.findings]) == (own, ["far", "close"])
    assert 'whether a "far" is decay or noise' in first.skipped_checks
    assert full.run(journal=tmp_path / "run") == full.run(seed=0)


@pytest.mark.parametrize("simulator", [qsimcirq.QSimSimulator, cirq.Simulator])
@pytest.mark.parametrize("terms", [STRAY, {"XIIIY": 0.7, "IZYIX": 0.4}], ids=["two", "five"])
def test_plain_simulators_give_the_same_shots_through_the_decomposition(simulator, terms):
    zeno = ht.ZenoTester(
        ht.HamiltonianBox(terms), ht.KLocal(len(next(iter(terms))) // 2), epsilon=0.5
    )
    ((circuit, _),) = zeno.start(seed=0).jobs
    exact = ht.QsimSampler(seed=0).run(circuit, repetitions=10**6).histogram(key="m")
    seen = simulator(seed=0).run(circuit, repetitions=500).histogram(key="m")
    assert len(exact) > 1
    truth.assert_frequencies(seen, {x: exact[x] / 1e6 + 1e-6 for x in {*exact, *seen}})


def test_an_amplified_test_runs_on_plain_qsim():
    box = ht.HamiltonianBox({"X": 0.8, "Y": 0.3}, reversible=True)
    zeno = ht.ZenoTester(box, ht.SupportedOn(["X"]), epsilon=0.25, delta=0.001)
    assert zeno.run(qsimcirq.QSimSimulator(seed=0), seed=0).verdict == "far"


@pytest.mark.parametrize(("terms", "verdict"), [(faults.LOCAL, "close"), (STRAY, "far")])
def test_compiled_for_a_clean_device_it_keeps_within_the_longest_circuit(terms, verdict):
    device = cirq_google.engine.create_device_from_processor_id("willow_pink")
    sampler = ht.DeviceSampler(ht.QsimSampler(0), device)
    box = ht.HamiltonianBox(terms, reversible=True)
    zeno = ht.ZenoTester(box, ht.KLocal(1), epsilon=0.2, delta=0.01)
    assert zeno.forecast(sampler).longest_seconds <= 40e-6
    assert zeno.run(sampler, seed=0).verdict == verdict


def test_named_ancillas_are_the_partners_and_then_the_work_qubits():
    box, spare = ht.HamiltonianBox({"XIIIY": 1}), cirq.LineQubit.range(10, 19)
    zeno = ht.ZenoTester(box, ht.KLocal(2), epsilon=0.3, ancilla_qubits=spare)
    ((circuit, _),) = zeno.start(seed=0).jobs
    assert circuit.all_qubits() == {*box.qubits, *spare}
    assert zeno.run(seed=0).cost.qubits == zeno.cost().qubits == 14
    with pytest.raises(ValueError, match="names 5 qubits, and this protocol needs 9"):
        attrs.evolve(zeno, ancilla_qubits=spare[:5])


@EITHER_WAY
def test_no_shot_passes_max_time(reversible):
    for terms, most in ((faults.LOCAL, 0.5), ({"XI": 0.02}, 6), (STRAY, 0.05)):
        run = zeno_of(terms, faults.ALLOWED, reversible, epsilon=0.05, max_time=most).start(seed=0)
        while not run.done:
            for circuit, _ in run.jobs:
                assert cost_of(circuit, 1).total_time <= most * (1 + 1e-9)
            run.submit([shots_of(job) for job in run.jobs])
        assert run.result.verdict == ("far" if terms is STRAY else "close")


def shots_of(job):
    (delivery,) = ht.QsimSampler().deliver([Request(job.circuit, job.shots, 0)])
    return delivery.counts.as_mapping()


@EITHER_WAY
@pytest.mark.parametrize(("terms", "verdict"), [(faults.LOCAL, "close"), (STRAY, "far")])
def test_declared_ramps_on_a_clock(reversible, terms, verdict):
    times = []
    options = {"time_step": 0.02, "min_time": 0.06, "reversible": reversible}
    box = faults.faulty_box("ramps", 0.03, terms, times=times, **options)
    assert ht.ZenoTester(box, faults.ALLOWED, epsilon=0.05).run(seed=0).verdict == verdict
    assert min(map(abs, times)) == pytest.approx(0.06)


def test_the_train_that_checks_for_ramps_is_as_long_as_the_pulse_it_is_compared_with():
    # At some epsilons, such as 0.11, the number of pulses is just below a whole number.
    for epsilon in np.arange(0.08, 0.15, 0.01):
        run = zeno_of(faults.LOCAL, faults.ALLOWED, epsilon=epsilon).start(seed=0)
        times = []
        while not run.done:
            times += [cost_of(job.circuit, 1).total_time for job in run.jobs]
            run.submit([shots_of(job) for job in run.jobs])
        assert times[-1] == pytest.approx(times[-2])


@EITHER_WAY
def test_a_box_that_does_nothing_is_close(reversible):
    for box in ht.HamiltonianBox({"XI": 0.0}), truth.opaque_box({"XI": 0}, norm_bound=1):
        box.reversible = reversible
        assert ht.ZenoTester(box, ht.KLocal(0), epsilon=0.05).run(seed=0).verdict == "close"


@pytest.mark.parametrize(
    ("prop", "abilities", "options", "message"),
    [
        (ht.Sparse(2), {}, {}, "Sparse.*BellTester, MubTester and EchoTester take it"),
        (ht.LowIntersection(2, 1), {}, {}, "no fixed set of allowed Paulis"),
        (ht.KLocal(1), {}, {"tolerance": 0.01}, "no gap"),
        (ht.KLocal(1), {}, {"tolerance": 0.01, "calibrate": True}, "no gap"),
        (ht.KLocal(1), {"time_step": 0.2}, {}, r"one step of the box \(0.2\).*Use epsilon=0.\d+"),
        (ht.KLocal(1), {"min_time": 0.5}, {}, r"min_time \(0.5\) is too long"),
        (ht.KLocal(1), {"min_time": 0.01}, {"max_time": 0.03}, "max_time is 0.03"),
    ],
)
def test_refusals(prop, abilities, options, message):
    box = truth.opaque_box(STRAY, norm_bound=1, **abilities)
    with pytest.raises(ValueError, match=message):
        ht.ZenoTester(box, prop, epsilon=0.01, **options)


def test_a_box_too_wide_to_simulate_is_planned_but_refused_a_run():
    wide = ht.ZenoTester(ht.HamiltonianBox({"X" * 50: 1}), ht.KLocal(2), epsilon=0.01)
    assert wide.cost().qubits == 107
    with pytest.raises(ValueError, match=r"50 Bell pairs.*limited to 10.*BellTester"):
        wide.run()
