import inspect
import json

import cirq
import cirq_ionq
import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import cirq_hamtest as ht
from tests import chips, layers, truth

QUBITS = A, B, C = cirq.LineQubit.range(3)
LEFT, RIGHT = cirq.CZ(A, B), cirq.CZ(C, B)
ERRORS = {
    LEFT: {(A, B): {"ZI": 0.06, "IZ": -0.04, "ZZ": 0.004}, (C,): {"Z": 0.03}},
    RIGHT: {(C, B): {"ZI": -0.05, "IZ": 0.07, "YI": 0.03}, (A,): {"Z": -0.04}},
}


def turns(rng):
    phases = rng.uniform(-1, 1, (3, 2))
    gates = [
        cirq.PhasedXZGate(x_exponent=0.5, z_exponent=z, axis_phase_exponent=a) for z, a in phases
    ]
    return cirq.Moment(map(cirq.Gate.on, gates, QUBITS))


def brickwork(seed, cycles=6):
    rng = np.random.default_rng(seed)
    moments = [[turns(rng), cirq.Moment(gate)] for gate in [LEFT, RIGHT] * cycles]
    return cirq.Circuit(moments, turns(rng))


class Chip(cirq.Sampler):
    """An opaque processor that knows each layer by its moment, exactly as the circuit has it."""

    def __init__(self, seed, fails_after=None):
        self.rng, self.shots, self.fails_after = np.random.default_rng(seed), 0, fails_after
        self.known = {}

    def matrix(self, moment):
        if moment not in self.known:
            errors = ERRORS[moment.operations[0]] if moment in map(cirq.Moment, ERRORS) else {}
            assert errors or all(len(op.qubits) == 1 for op in moment)
            after = [cirq.MatrixGate(truth.expm(terms, 1))(*on) for on, terms in errors.items()]
            self.known[moment] = cirq.Circuit(moment, after).unitary(QUBITS)
        return self.known[moment]

    def evolved(self, circuit, state):
        for moment in circuit:
            state = self.matrix(moment) @ state
        return state

    def run_sweep(self, program, params, repetitions=1):
        if self.fails_after is not None and self.shots > self.fails_after:
            raise ConnectionError("The processor went away.")
        self.shots += repetitions
        chances = np.abs(self.evolved(program[:-1], np.eye(8)[0])) ** 2
        outcomes = self.rng.choice(8, repetitions, p=chances / chances.sum())
        bits = (outcomes[:, None] >> np.array([2, 1, 0])) & 1
        bits ^= self.rng.random(bits.shape) < 0.01
        (measurement,) = program[-1]
        return [cirq.ResultDict(measurements={cirq.measurement_key_name(measurement): bits})]


def infidelity(first, second):
    return 1 - abs(np.vdot(first, second) / len(first)) ** 2


@pytest.fixture(scope="module")
def run():
    chip = Chip(0)
    circuit = brickwork(0) + cirq.measure(*QUBITS)
    return ht.CircuitLearner(circuit, epsilon=4e-3, delta=1e-3, frames="static").run(
        chip, seed=0
    ), chip


def test_each_layer_is_learned_with_its_idle_qubit_under_one_delta(run):
    result, chip = run
    assert len(result.layers) == 2
    for layer, errors in zip(result.layers, ERRORS.values(), strict=True):
        misses, bars = layers.misses(layer, errors)
        assert len(bars) == 18
        assert (misses < bars).all()
        assert bars.max() <= 4e-3
        assert (layer.delta, layer.sampler, layer.seed) == (5e-4, "Chip", 0)
    assert result.cost == result.layers[0].cost + result.layers[1].cost
    assert result.cost.shots == chip.shots


def test_another_circuit_of_those_layers_is_predicted_and_improved_tenfold(run):
    result, chip = run
    circuit = brickwork(1)
    ideal, actual = circuit.unitary(), chip.evolved(circuit, np.eye(8))
    corrected = chip.evolved(result.compensate(circuit), np.eye(8))
    assert infidelity(ideal, corrected) < infidelity(ideal, actual) / 50
    predicted = circuit.with_noise(result.noise_model(decay=False, readout=False)).unitary()
    assert infidelity(predicted, actual) < infidelity(ideal, actual) / 50


def test_it_prints_tabulates_plots_and_round_trips(run):
    result, _ = run
    again = truth.round_trip(result)
    assert again == result
    assert again.compensate(brickwork(0)) == result.compensate(brickwork(0))
    assert str(again).startswith("2 layers on 3 qubits")
    assert "CZ(q(2), q(1))" in result._repr_html_()
    table = result.table()
    assert table["layer"].tolist() == [0, 0, 1, 1]
    assert len(result.table("terms")) >= 36
    ax = result.plot(column="gamma")
    colours = [edge.colour for _, edge in sorted(chips.edges(ax).items())]
    assert colours == [chips.colour(ax, "gamma", value) for value in table["gamma"].dropna()]
    plt.close(ax.figure)
    with pytest.raises(ValueError, match=r"no numeric column of table\(\)\. Choose from error"):
        result.plot(column="flag")


def test_a_correction_shows_in_the_layers_and_is_allowed_for_in_compensation(run):
    first, chip = run[0], Chip(1)
    correction, circuit = [layer.z_correction() for layer in first.layers], brickwork(1)
    learner = ht.CircuitLearner(
        circuit, epsilon=0.01, max_depth=8, correction=correction, frames="static"
    )
    second = truth.round_trip(learner.run(chip, seed=1))
    assert abs(second.layers[0].terms["ZII"]) < 0.015
    ideal, actual = circuit.unitary(), chip.evolved(circuit, np.eye(8))
    corrected = chip.evolved(second.compensate(circuit), np.eye(8))
    assert infidelity(ideal, corrected) < infidelity(ideal, actual) / 10


def test_one_journal_survives_a_failure_and_a_raised_limit(tmp_path):
    path, chip = tmp_path / "run.jsonl", Chip(0, fails_after=20_000)
    options = {"epsilon": 5e-3, "max_depth": 4, "frames": "static"}
    limit = ht.CircuitLearner(brickwork(0), **options).cost().shots // 3
    limited = ht.CircuitLearner(brickwork(0), max_shots=limit, **options)
    with pytest.raises(ConnectionError):
        limited.run(chip, seed=0, journal=path)
    chip.fails_after = None
    with pytest.warns(ht.HamtestWarning, match="Layer.*Raise max_shots"):
        assert limited.run(chip, journal=path).cost.shots == chip.shots <= limit
    # Other one-qubit gates leave the layers, and so the experiment, as they were.
    result = ht.CircuitLearner(brickwork(1), **options).run(chip, journal=path)
    assert result.cost.shots == chip.shots > limit
    assert json.loads(path.read_text().splitlines()[0])["experiment"]["layers"] == 2
    with pytest.raises(ValueError, match="different experiment"):
        ht.CircuitLearner(cirq.Circuit(RIGHT, LEFT), **options).run(chip, journal=path)


def test_one_forecast_covers_layers_of_different_lengths():
    willow = ht.DeviceSampler.virtual("willow_pink")
    a, b, c = cirq.GridQubit.rect(1, 3, top=4, left=5)
    quick = cirq.Moment(cirq.CZ(a, b), cirq.I(c))
    slow = cirq.Moment(cirq.CZ(b, c), cirq.wait(a, nanos=900))
    whole = ht.CircuitLearner([quick, slow], epsilon=3e-3).forecast(willow)
    parts = [ht.LayerLearner(m, epsilon=3e-3, delta=0.025).forecast(willow) for m in (quick, slow)]
    assert whole.cost == parts[0].cost + parts[1].cost
    assert whole.longest_seconds == max(part.longest_seconds for part in parts) <= 40e-6
    seconds = sum(part.processor_seconds for part in parts)
    assert whole.processor_seconds == pytest.approx(seconds, rel=0.05)
    uncoupled = ht.CircuitLearner([cirq.CZ(a, b), cirq.CZ(a, c)], epsilon=0.01)
    with pytest.raises(ValueError, match="no coupler joins"):
        uncoupled.run(willow)


def block(*moments, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*moments), **options)


D = cirq.LineQubit(3)
M = cirq.Moment
UNEVEN = cirq.PhasedFSimGate(0.3, 0.2)


@pytest.mark.parametrize(
    ("moments", "expected"),
    [
        ([M(LEFT, cirq.X(C)), M(cirq.CZ(B, A), cirq.H(C)), M(LEFT)], [M(LEFT)]),
        ([M(LEFT, cirq.X(C), cirq.Y(D)), M(cirq.X(C), LEFT)], [M(LEFT, cirq.X(C))]),
        ([M(LEFT, cirq.X(C) ** sympy.Symbol("t"))], [M(LEFT)]),
        ([M(LEFT, cirq.measure(C, D)), M(cirq.measure(A, B)), M(RIGHT)], [M(LEFT), M(RIGHT)]),
        ([M(LEFT, cirq.global_phase_operation(1j)), M(cirq.wait(A, B, nanos=9))], [M(LEFT)]),
        ([M(UNEVEN(A, B)), M(UNEVEN(B, A))], None),
        ([M(LEFT), M(LEFT.with_tags("slow")), M(LEFT, cirq.wait(C, nanos=99))], None),
        ([M(block(cirq.H(A), LEFT, RIGHT, repetitions=10**9))], [M(LEFT), M(RIGHT)]),
        ([M(block(LEFT, qubit_map={A: C}).with_tags("t"))], [M(RIGHT.with_tags("t"))]),
        ([M(block(LEFT, LEFT), block(cirq.CZ(C, D)))], [M(LEFT, cirq.CZ(C, D)), M(LEFT)]),
        ([M(block(RIGHT, repetitions=0)), M(LEFT)], [M(LEFT)]),
    ],
)
def test_the_distinct_layers(moments, expected):
    learner = ht.CircuitLearner(cirq.Circuit.from_moments(*moments), epsilon=0.01)
    assert list(learner.layers) == (expected or moments)


def test_gates_that_compare_equal_are_told_apart():
    gates = [cirq_ionq.MSGate(phi0=0, phi1=0, theta=theta)(A, B) for theta in (0.25, 0.1, 0.25)]
    learner = ht.CircuitLearner(gates, epsilon=0.01)
    assert [layer[A].gate.theta for layer in learner.layers] == [0.25, 0.1]


def test_a_sampler_is_sent_a_moments_tags():
    circuit = cirq.Circuit(cirq.H(C), M(LEFT, tags=("fast",)))
    seen = set()

    class Watching(Chip):
        def run_sweep(self, program, params, repetitions=1):
            seen.update(moment.tags for moment in program if LEFT in moment.operations)
            return super().run_sweep(program, params, repetitions)

    with pytest.raises(ConnectionError):
        ht.CircuitLearner(circuit, epsilon=0.1).run(Watching(0, fails_after=12_000), seed=0)
    assert seen == {("fast",)}


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (cirq.CZ, {}, "Put each gate on its qubits"),
        ([cirq.H(A), cirq.measure(A, B)], {}, "no two-qubit gate"),
        ([cirq.CCZ(A, B, C)], {}, "Decompose it"),
        ([LEFT ** sympy.Symbol("t")], {}, "t has no value"),
        ([cirq.depolarize(0.1, 2)(A, B)], {}, "put noise in the sampler"),
        ([cirq.measure(C, key="m"), LEFT.with_classical_controls("m")], {}, "some shots only"),
        ([LEFT, cirq.IdentityGate(1, (3,))(cirq.LineQid(5, 3))], {}, "qubits only"),
        ([LEFT], {"correction": M(cirq.Z(A))}, "each layer has its own"),
        ([LEFT, RIGHT], {"correction": [M(cirq.Z(A))]}, "2 distinct layers"),
        ([LEFT, RIGHT], {"frames": ["static"]}, "frames has 1 entry"),
        ([LEFT, RIGHT], {"frames": {A: (0, 0), B: (1, 2)}}, r"no steps for q\(2\)"),
        ([LEFT], {"crosstalk": [A]}, "not a pair"),
        ([LEFT, RIGHT], {"max_shots": 1_000}, "2 distinct layers, which share the shots"),
    ],
)
def test_bad_input(circuit, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ht.CircuitLearner(circuit, epsilon=0.01, **options).start()


def test_it_takes_every_argument_of_the_layer_learner():
    of_a_layer, own = (
        inspect.signature(c).parameters for c in (ht.LayerLearner, ht.CircuitLearner)
    )
    for name in list(of_a_layer)[1:]:
        assert own[name].default == of_a_layer[name].default


def test_the_layer_learner_points_here():
    for circuit in [LEFT, RIGHT], [LEFT, cirq.measure(A)], block(LEFT):
        with pytest.raises(ValueError, match="CircuitLearner"):
            ht.LayerLearner(circuit, epsilon=0.01)
