import concurrent.futures
import runpy
import sys
from pathlib import Path

import cirq
import cirq_google
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats
import sympy

import cirq_hamtest as ht
from cirq_hamtest.learners.layer import _interleaved
from tests import layers, truth

Q = cirq.LineQubit.range(12)


def czs(count):
    return cirq.Moment(cirq.CZ(*Q[2 * i : 2 * i + 2]) for i in range(count))


def errors_of(layer, size=0.01, seed=0):
    return layers.random_errors(layer, size, np.random.default_rng(seed))


def assert_right(result, errors, epsilon, qubits=None):
    """At delta = 0.05, a right learner passes 1.4 bars about once in 10,000 runs, or less."""
    misses, bars = layers.misses(result, errors, qubits)
    assert bars.max() <= epsilon
    assert (misses <= 1.4 * bars).all()


def test_crosstalk_and_a_stray_on_twelve_qubits():
    layer, named = czs(6), [(Q[i], Q[i + 1]) for i in range(1, 11, 2)]
    errors = errors_of(layer) | {pair: {"ZZ": 0.005} for pair in named}
    errors[Q[0], Q[9]] = {"ZZ": 0.008}
    laboratory = layers.Laboratory(layer, errors, seed=0)
    result = ht.LayerLearner(layer, epsilon=2e-3, crosstalk=named, delta=0.01, max_depth=32).run(
        laboratory, seed=0
    )
    assert (Q[0], Q[9]) in result.strays
    assert result.crosstalk[Q[0], Q[9]] == pytest.approx(0.008, abs=2e-3)
    assert len(result.terms) == 6 * 15 + 5 + len(result.strays)
    assert_right(result, errors, 2e-3)
    assert result.cost.shots == laboratory.shots <= 500_000
    assert result.cost.queries == laboratory.repeats


@pytest.mark.parametrize(
    ("name", "gate", "epsilon"),
    [
        ("willow_pink", cirq.CZ, 1.5e-3),
        ("weber", cirq.SQRT_ISWAP, 5e-3),
        ("rainbow", cirq_google.SYC, 5e-3),
    ],
)
def test_the_published_errors_of_a_virtual_processor(name, gate, epsilon):
    processor = ht.DeviceSampler.virtual(name)
    layer = layers.full_layer(processor.device, gate).operations[4 : 6 if gate == cirq.CZ else 5]
    result = ht.LayerLearner(layer, epsilon=epsilon, crosstalk=processor.device).run(
        processor, seed=0
    )
    errors = layers.published_errors(name, layer)
    assert max(map(abs, layers.flat(errors).values())) > 2 * epsilon
    assert_right(result, errors, epsilon)
    assert not result.undetermined


def test_a_mixed_layer_on_qubits_out_of_order():
    q = truth.scrambled_qubits(8)
    layer = cirq.Moment(
        cirq.PhasedFSimGate(0.7, 0.1, 0.2, 0.3, 0.5)(q[3], q[0]),
        cirq.CZ(q[5], q[1]) ** 0.5,
        cirq.H(q[2]),
        cirq.T(q[4]),
        cirq.wait(q[6], nanos=30),
        cirq.I(q[7]),
    )
    errors = errors_of(layer) | {(q[0], q[2]): {"ZZ": 0.006}, (q[1], q[6]): {"ZZ": -0.006}}
    learner = ht.LayerLearner(
        layer, epsilon=3e-3, crosstalk=[(q[2], q[0]), (q[1], q[6])], max_depth=32
    )
    result = learner.run(layers.Laboratory(layer, errors, seed=1), seed=1)
    assert len(result.terms) == 2 * 15 + 4 * 3 + 2 + len(result.strays)
    assert_right(result, errors, 3e-3)


def learn(layer, errors, epsilon=3e-3, seed=0, laboratory=None, **options):
    """With no decay the circuits would go very deep, which is slow to simulate."""
    sampler = layers.Laboratory(layer, errors, seed, **(laboratory or {}))
    options = {"max_depth": 32, **options}
    return ht.LayerLearner(layer, epsilon=epsilon, **options).run(sampler, seed=seed)


def flags(result):
    return list(result.table()["flag"])


def test_bars_are_neither_too_narrow_nor_too_wide_and_false_strays_are_rare():
    layer, runs, deviations, strays = czs(2), 6, [], 0
    for seed in range(runs):
        errors = errors_of(layer, seed=seed) | {(Q[1], Q[2]): {"ZZ": 0.02}}
        result = learn(layer, errors, 0.01, seed, crosstalk=[(Q[1], Q[2])])
        misses, bars = layers.misses(result, errors)
        deviations += list(misses / bars * scipy.stats.norm.isf(0.025 / len(bars)))
        strays += bool(result.strays)
    assert 0.8 < np.sqrt(np.mean(np.square(deviations))) < 1.2
    assert strays <= truth.most_failures(runs, 0.05)


def test_strong_crosstalk_that_nobody_declared_is_found():
    layer = cirq.Moment(cirq.SQRT_ISWAP(Q[0], Q[1]), cirq.CZ(Q[2], Q[3]), cirq.X(Q[4]))
    zz = {(Q[1], Q[2]): {"ZZ": 0.05}, (Q[0], Q[4]): {"ZZ": -0.02}}
    result = learn(layer, errors_of(layer) | zz, 6e-3, delta=0.001)
    assert set(result.strays) == set(zz)
    assert_right(result, errors_of(layer) | zz, 6e-3)
    assert "Stray ZZ: +0.0" in str(result)


def test_a_gate_whose_crosstalk_rules_out_the_pilots_depth_gets_circuits_that_it_can_use():
    """With only the pilot's shallow circuits, the middle gate would take over 500,000 shots."""
    layer, named = czs(3), [(Q[1], Q[2]), (Q[3], Q[4])]
    errors = errors_of(layer) | {pair: {"ZZ": 0.011} for pair in named}
    result = learn(layer, errors, crosstalk=named)
    assert_right(result, errors, 3e-3)
    assert result.cost.shots < 400_000


def test_errors_of_the_interleaved_pulses_are_not_blamed_on_the_gate():
    layer = cirq.Moment(cirq.SQRT_ISWAP(Q[0], Q[1]))
    pulses = {"pulse_error": truth.expm({"X": 0.012, "Y": -0.008}, 1)}
    assert_right(learn(layer, errors_of(layer), 2e-3, laboratory=pulses), errors_of(layer), 2e-3)


def test_a_fine_epsilon_takes_depth_instead_of_shots():
    errors = errors_of(czs(1), 4e-4)
    result = learn(czs(1), errors, 2e-4, frames="static", max_depth=256)
    assert_right(result, errors, 2e-4)
    assert result.cost.shots < 500_000


def test_a_dead_qubit_spoils_no_other_gate():
    layer = czs(2)
    errors = errors_of(layer) | {(Q[0], Q[2]): {"ZZ": 0.005}}
    with pytest.warns(ht.HamtestWarning, match=r"Dead qubits: q\(1\)"):
        result = learn(layer, errors, laboratory={"stuck": [Q[1]]}, crosstalk=[(Q[0], Q[2])])
    assert flags(result) == ["dead qubit", ""]
    assert sorted(result.undetermined) == [f"{x}II" for x in truth.labels(2)[1:]]
    assert_right(result, errors, 3e-3, Q[2:4])
    assert result.cost.shots < 200_000
    with pytest.raises(KeyError, match="dead qubit"):
        result.gates[Q[1], Q[0]]


def test_a_layer_that_is_all_dead_ends_at_once():
    with pytest.warns(ht.HamtestWarning, match="Dead qubits"):
        result = learn(czs(2), {}, laboratory={"stuck": Q})
    assert not result.terms
    assert len(result.undetermined) == 30
    assert "dead qubit" in str(truth.round_trip(result))
    plt.close(result.plot().figure)


@pytest.mark.parametrize(
    "terms",
    [
        {"XX": 0.4, "YY": 0.4},
        {"ZZ": np.pi / 4, "ZI": -np.pi / 4, "IZ": -np.pi / 4},
        {"ZI": np.pi / 2},
    ],
    ids=["half swapped", "no gate at all", "gone at even depths"],
)
def test_a_gate_far_from_its_ideal_spoils_no_other(terms):
    errors = errors_of(czs(2)) | {(Q[0], Q[1]): terms}
    with pytest.warns(ht.HamtestWarning, match=r"Far from ideal: CZ\(q\(0\), q\(1\)\)"):
        result = learn(czs(2), errors, 5e-3)
    assert flags(result) == ["far from ideal", ""]
    assert result.table()["error"][0] == pytest.approx(np.linalg.norm([*terms.values()]), abs=0.02)
    assert_right(result, errors, 5e-3, Q[2:4])


class After(cirq.NoiseModel):
    def __init__(self, operation, *noise):
        self.operation, self.noise = operation, noise

    def noisy_moment(self, moment, system_qubits):
        return [moment, *map(cirq.Moment, self.noise)] if self.operation in moment else moment


@pytest.mark.parametrize(
    ("chance", "flag", "message"),
    [(0.6, "fast decay", "Fast decay"), (0.2, "bars above epsilon", "far more than the rest need")],
)
def test_a_noisy_gate_is_not_waited_for(chance, flag, message):
    noise = After(cirq.CZ(Q[0], Q[1]), cirq.depolarize(chance, 2)(Q[0], Q[1]))
    learner = ht.LayerLearner(czs(2), epsilon=3e-3, max_depth=32)
    with pytest.warns(ht.HamtestWarning, match=message):
        result = learner.run(ht.QsimSampler(0, noise), seed=0)
    assert flags(result) == [flag, ""]
    gate = result.table().iloc[0]
    assert abs(gate.decay - chance) < 1.4 * gate.decay_bar < 0.3
    assert result.cost.shots < 200_000


def test_crosstalk_of_another_kind_is_a_poor_fit_of_its_own_gates():
    errors = errors_of(czs(3)) | {(Q[1], Q[2]): {"XZ": 0.04, "ZY": 0.04}}
    with pytest.warns(ht.HamtestWarning, match="cannot explain the counts.*cause is not known"):
        result = learn(czs(3), errors, 2e-3)
    assert flags(result) == ["poor fit", "poor fit", ""]
    assert_right(result, errors, 2e-3, Q[4:6])


def test_xx_between_gates_is_found_with_both_of_its_flips():
    errors = errors_of(czs(2)) | {(Q[1], Q[2]): {"XX": 0.015}}
    result = learn(czs(2), errors)
    assert result.strays == ((Q[1], Q[2]),)
    assert {"IXXI", "IYYI", "IXYI", "IYXI"} <= result.terms.keys()
    assert_right(result, errors, 3e-3)


def test_drift_is_named():
    layer, errors = czs(2), errors_of(czs(2))

    class Drifting(layers.Laboratory):
        def run_sweep(self, program, params, repetitions=1):
            self.set_errors(errors | {(Q[0], Q[1]): {"ZI": 2e-7 * self.shots}})
            return super().run_sweep(program, params, repetitions)

    with pytest.warns(ht.HamtestWarning, match="drifted during the run"):
        result = ht.LayerLearner(layer, epsilon=2e-3, max_depth=32).run(
            Drifting(layer, errors, 0), seed=0
        )
    assert flags(result) == ["drift", ""]


def test_a_jump_of_a_term_that_spoils_the_fit_is_named_as_drift():
    layer, errors = czs(1), errors_of(czs(1))

    class Jumping(layers.Laboratory):
        def run_sweep(self, program, params, repetitions=1):
            self.set_errors(errors | {(Q[0], Q[1]): {"ZI": 0.02 * (self.shots >= 50_000)}})
            return super().run_sweep(program, params, repetitions)

    with pytest.warns(ht.HamtestWarning, match="drifted during the run.*may not hold"):
        ht.LayerLearner(layer, epsilon=2e-3, max_depth=32).run(Jumping(layer, errors, 0), seed=0)


def test_a_frequency_that_switches_from_shot_to_shot_is_allowed_for():
    layer, errors = czs(1), errors_of(czs(1))

    class Switching(layers.Laboratory):
        def probabilities(self, circuit):
            found = []
            for shift in 0.02, -0.02:
                own = errors[Q[0], Q[1]]
                self.set_errors({(Q[0], Q[1]): own | {"IZ": own["IZ"] + shift}})
                found.append(super().probabilities(circuit))
            return (found[0][0] + found[1][0]) / 2, found[0][1]

    result = ht.LayerLearner(layer, epsilon=2e-3, max_depth=32).run(
        Switching(layer, errors, 0), seed=0
    )
    assert_right(result, errors, 2e-3)


def test_a_term_that_no_interleaved_gate_separates_is_undetermined(monkeypatch):
    """Under the Paulis alone, a root of SWAP cannot be told from errors of the pulses."""
    layer = cirq.Moment(cirq.SWAP(Q[0], Q[1]) ** 0.5)
    assert not learn(layer, errors_of(layer), 0.01).undetermined
    monkeypatch.setattr(_interleaved, "_MOST_EXTRA", 0)
    monkeypatch.setattr(_interleaved, "_by_conditioning", _interleaved._by_conditioning.__wrapped__)
    with pytest.warns(ht.HamtestWarning, match="No interleaved gate separates"):
        result = learn(layer, errors_of(layer), 0.01)
    assert {"IX", "XI"} <= set(result.undetermined)
    assert result.terms.keys().isdisjoint(result.undetermined)
    assert_right(result, errors_of(layer), 0.01)


def test_a_correction_cancels_the_z_terms():
    error = truth.Sealed(truth.expm({"ZI": 0.05, "IZ": -0.02, "ZZ": 0.03}, 1))(Q[0], Q[1])
    sampler = ht.QsimSampler(0, After(cirq.CZ(Q[0], Q[1]), error))
    first = ht.LayerLearner(czs(1), epsilon=3e-3, max_depth=32).run(sampler, seed=0)
    learner = ht.LayerLearner(czs(1), epsilon=3e-3, correction=first.z_correction(), max_depth=32)
    assert truth.errors(learner.run(sampler, seed=1), {"ZZ": 0.03}).max() < 6e-3


def test_with_no_sampler_any_width_runs():
    qubits = cirq.LineQubit.range(31)
    layer = [*map(cirq.CZ, qubits[:24:2], qubits[1:24:2]), cirq.wait(*qubits[24:], nanos=20)]
    result = ht.LayerLearner(layer, epsilon=0.1, max_depth=4).run(seed=0)
    assert len(result.table()) == 12 + 7
    assert_right(result, {}, 0.1)


def test_cirqs_simulators_run_it_with_their_noise_at_every_repeat():
    learner = ht.LayerLearner(cirq.T(Q[0]), epsilon=0.02, max_depth=8)
    assert_right(learner.run(cirq.Simulator(seed=0), seed=0), {}, 0.02)
    noisy = cirq.DensityMatrixSimulator(noise=After(cirq.T(Q[0]), cirq.rx(0.2)(Q[0])), seed=0)
    assert_right(learner.run(noisy, seed=0), {(Q[0],): {"X": 0.1}}, 0.02)


def test_a_gate_without_json_can_be_stored(tmp_path):
    layer = [truth.Sealed(cirq.unitary(cirq.T))(Q[0])]
    result = ht.LayerLearner(layer, epsilon=0.05).run(seed=0, journal=tmp_path / "shots.jsonl")
    assert truth.round_trip(result) == result


def test_a_raised_limit_resumes_the_journal(tmp_path):
    layer, path = czs(2), tmp_path / "shots.jsonl"
    laboratory = layers.Laboratory(layer, errors_of(layer), 0)

    def run(max_shots):
        learner = ht.LayerLearner(layer, epsilon=1.5e-3, max_depth=16, max_shots=max_shots)
        return learner.run(laboratory, seed=0, journal=path)

    for max_shots in (25_000, 55_000):
        with pytest.warns(ht.HamtestWarning, match="Raise max_shots"):
            assert run(max_shots).cost.shots == laboratory.shots <= max_shots
    result = run(None)
    assert_right(result, errors_of(layer), 2e-3)
    assert run(None) == result
    assert result.cost.shots == laboratory.shots
    with pytest.raises(ValueError, match="another"):
        ht.LayerLearner(czs(3), epsilon=2e-3).run(seed=0, journal=path)


def test_an_executor_and_an_experiment_run_the_same_protocol():
    learner = ht.LayerLearner(czs(1), epsilon=0.03)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        assert learner.run(seed=3, executor=executor) == learner.run(seed=3)
    experiment, sampler = learner.start(seed=3), ht.QsimSampler(0)
    while experiment.jobs:
        experiment.submit(
            [sampler.run(job.circuit, repetitions=job.shots) for job in experiment.jobs]
        )
    assert_right(experiment.result, {}, 0.03)
    assert 0.5 < experiment.result.cost.shots / learner.cost().shots < 2


def test_depths_stay_within_the_devices_duration():
    willow = ht.DeviceSampler.virtual("willow_pink", max_duration=1_000)
    layer = [cirq.CZ(cirq.GridQubit(5, 5), cirq.GridQubit(5, 6))]
    result = ht.LayerLearner(layer, epsilon=3e-3).run(willow, seed=0)
    assert result.diagnostics["depth"] == 8
    assert_right(result, layers.published_errors("willow_pink", layer), 3e-3)


@pytest.mark.parametrize(
    ("layer", "options", "message"),
    [
        ([cirq.CZ(*Q[:2]), cirq.X(Q[1])], {}, r"overlap on q\(1\)"),
        ([cirq.measure(Q[0])], {}, "holds the measurement"),
        ([cirq.CCZ(*Q[:3])], {}, "a gate on 3 qubits"),
        ([cirq.X(Q[0]) ** sympy.Symbol("t")], {}, "t has no value"),
        ([cirq.reset(Q[0])], {}, "no unitary"),
        ([cirq.CircuitOperation(cirq.FrozenCircuit(czs(1)))], {}, "a block of operations"),
        ([cirq.global_phase_operation(1j)], {}, "acts on no qubit"),
        ([cirq.IdentityGate(qid_shape=[3])(cirq.LineQid(0, 3))], {}, "not a qubit"),
        ([], {}, "layer is empty"),
        (cirq.CZ, {}, "Put each gate on its qubits"),
        (cirq.I.on_each(cirq.LineQubit.range(1_001)), {}, "1,001 qubits"),
        (czs(2), {"crosstalk": Q[1:3]}, "not a pair"),
        (czs(2), {"crosstalk": [(Q[1], Q[1])]}, "not a pair"),
        (czs(2), {"crosstalk": [(Q[8], Q[9])]}, "the layer has none of them"),
        (czs(2), {"correction": [cirq.X(Q[0])]}, "not a Z rotation"),
        (czs(2), {"correction": [cirq.Z(Q[9])]}, "outside the qubits"),
        (czs(2), {"frames": "virtual"}, "frames is 'virtual'"),
        (czs(2), {"frames": {Q[0]: 0.3}}, r"frames holds .*0\.3"),
        (czs(1), {"frames": {Q[0]: (0, np.nan), Q[1]: (0, 0)}}, "frames holds"),
        (czs(1), {"frames": {Q[0]: (0.3, 0.2)}}, r"no steps for q\(1\)"),
        (czs(2), {"max_depth": 1}, "must repeat"),
        (czs(2), {"max_shots": 1_000}, "past the limit"),
    ],
)
def test_refusals(layer, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ht.LayerLearner(layer, epsilon=0.01, **options).run()


def test_the_example_cancels_the_z_phases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["willow_couplers", "2", "AB"])
    names = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "willow_couplers.py"))
    plt.close("all")
    before, after = names["infidelities"]
    assert after < 0.9 * before
    for result in names["after"]:
        assert all(abs(v) < 6e-3 for x, v in result.terms.items() if x.replace("I", "") == "Z")
    assert (tmp_path / "willow_couplers.png").exists()
