"""Results are made from planted terms here, so that each check can be exact."""

import itertools

import attrs
import cirq
import cirq_google
import numpy as np
import pytest
import scipy.optimize
import sympy

import cirq_hamtest as ht
from cirq_hamtest.results._gate_estimate import Figure, GateEstimate
from tests import layers, truth

QUBITS = A, B, C, D = cirq.LineQubit.range(4)
EVEN = {cirq.CZ(A, B): {"ZI": 0.04, "IZ": -0.07}, cirq.CZ(D, C): {"ZI": 0.05, "IZ": 0.02}}
ODD = {cirq.CZ(B, C): {"ZI": -0.06, "IZ": 0.03}, cirq.I(A): {"Z": 0.08}, cirq.I(D): {"Z": -0.03}}
FIRST, SECOND = cirq.Moment(cirq.CZ(A, B), cirq.CZ(C, D)), cirq.Moment(cirq.CZ(B, C))


def layer_result(errors, error_bar=1e-6, **fields):
    estimates = []
    for operation, terms in errors.items():
        size = len(operation.qubits)
        labels = list(map("".join, itertools.product("IXZY", repeat=size)))[1:]
        estimate = GateEstimate(
            operation=operation,
            qubits=operation.qubits,
            terms=[terms.get(label, 0) for label in labels],
            largest_bar=error_bar,
            readout_errors=[(0.01, 0.03)] * size,
        )
        estimates.append(estimate)
    qubits = sorted(qubit for operation in errors for qubit in operation.qubits)
    empty = {"labels": [], "coefficients": [], "error_bars": []}
    return ht.LayerResult(qubits=qubits, delta=0.05, estimates=estimates, **empty, **fields)


def with_fields(result, **fields):
    return attrs.evolve(result, estimates=[attrs.evolve(e, **fields) for e in result.estimates])


def circuit_result(*layers, tags=None):
    tags = tags or [()] * len(layers)
    return ht.CircuitResult(layers=map(layer_result, layers), delta=0.05, tags=tags)


def on_the_chip(circuit, *layers):
    """A moment that has just a layer's two-qubit gates is followed by all that layer's errors."""
    noisy = cirq.Circuit()
    for moment in cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None):
        gates = [op.untagged for op in moment if not cirq.is_measurement(op)]
        noisy.append(cirq.Moment(gates))
        for errors in layers:
            if {op for op in gates if len(op.qubits) == 2} == {
                op for op in errors if len(op.qubits) == 2
            }:
                noisy.append(
                    cirq.Moment(
                        cirq.MatrixGate(truth.expm(terms, 1)).on(*op.qubits)
                        for op, terms in errors.items()
                    )
                )
    return noisy.unitary(QUBITS)


def infidelity(first, second):
    return 1 - abs(np.vdot(first, second) / len(first)) ** 2


def left_over(circuit, corrected, *layers):
    return infidelity(on_the_chip(circuit), on_the_chip(corrected, *layers))


def turns(seed, qubits=QUBITS):
    rng = np.random.RandomState(seed)
    matrices = (cirq.testing.random_unitary(2, random_state=rng) for _ in qubits)
    return cirq.Moment(map(cirq.Gate.on, map(cirq.PhasedXZGate.from_matrix, matrices), qubits))


def test_corrections_merge_into_the_gates_that_are_there():
    circuit = cirq.Circuit(turns(0), FIRST, turns(1), SECOND, FIRST, SECOND, turns(2))
    corrected = circuit_result(EVEN, ODD).compensate(circuit)
    assert left_over(circuit, circuit, EVEN, ODD) > 0.01
    assert left_over(circuit, corrected, EVEN, ODD) < 1e-12
    assert list(map(len, corrected)) == list(map(len, circuit))
    assert [corrected[i] for i in (1, 3, 4, 5)] == [FIRST, SECOND, FIRST, SECOND]


def test_z_rotations_with_no_gate_to_join_share_one_moment():
    circuit = cirq.Circuit([FIRST, SECOND] * 5, cirq.Moment(cirq.measure(*QUBITS)))
    corrected = circuit_result(EVEN, ODD).compensate(circuit)
    assert left_over(circuit, corrected, EVEN, ODD) < 1e-12
    assert corrected[:-2] + corrected[-1] == circuit
    assert all(isinstance(op.gate, cirq.ZPowGate) for op in corrected[-2])


@pytest.mark.parametrize(
    "gate", [cirq.CZ, cirq.SQRT_ISWAP, cirq_google.SYC, cirq.CNOT, cirq.CZ**0.5], ids=str
)
def test_no_one_qubit_gates_do_better(gate):
    rng = np.random.default_rng(0)
    errors = {gate(B, A): {label: 0.04 * rng.normal() for label in truth.labels(2)[1:]}}
    circuit = cirq.Circuit(gate(B, A))
    found = left_over(circuit, layer_result(errors).compensate(circuit), errors)
    ideal = cirq.unitary(gate)
    actual = truth.expm(errors[gate(B, A)], 1) @ ideal

    def loss(angles):
        a, b, c, d = (truth.expm(dict(zip("XYZ", v, strict=True)), 1) for v in angles.reshape(4, 3))
        return infidelity(ideal, np.kron(a, b) @ actual @ np.kron(c, d))

    best = scipy.optimize.minimize(loss, np.zeros(12), method="L-BFGS-B").fun
    assert found < best + 1e-7
    assert best < 0.9 * loss(np.zeros(12))


def test_a_rotation_before_a_cz_cancels_a_two_qubit_term():
    errors = {cirq.CZ(A, B): {"XZ": 0.05, "IY": 0.03, "ZI": 0.1}}
    circuit, result = cirq.Circuit([cirq.CZ(A, B)] * 4), layer_result(errors)
    assert left_over(circuit, result.compensate(circuit), errors) < 2e-4
    only_z = result.compensate(circuit, z_only=True)
    assert all(cirq.is_diagonal(cirq.unitary(op)) for op in only_z.all_operations())
    assert left_over(circuit, only_z, errors) > 0.01


def test_terms_that_are_not_known_get_no_pulse():
    errors = {cirq.CZ(A, B): {"XI": 0.002, "ZI": 0.001}}
    circuit = cirq.Circuit(cirq.CZ(A, B))
    for result in layer_result(errors, error_bar=0.003), layer_result(errors, undetermined=["XI"]):
        (added,) = result.compensate(circuit)[1].operations[:1]
        assert cirq.equal_up_to_global_phase(added.gate, cirq.rz(-0.002), atol=1e-6)


def test_a_pulse_keeps_its_angle_and_its_sense():
    circuit = cirq.Circuit(cirq.CZ(A, B), cirq.Moment(cirq.X(A) ** -0.5, cirq.Y(B)))
    corrected = layer_result({cirq.CZ(A, B): EVEN[cirq.CZ(A, B)]}).compensate(circuit)
    assert [op.gate.x_exponent for op in corrected[1]] == [-0.5, 1]
    assert [op.gate.axis_phase_exponent for op in corrected[1]] == pytest.approx([0, 0.5], abs=0.1)


def test_tags_symbols_and_measurements_are_left_alone():
    kept = [
        cirq.X(A).with_tags("calibrated"),
        cirq.Y(B) ** sympy.Symbol("t"),
        cirq.Z(C).with_tags(cirq_google.PhysicalZTag()),
        cirq.measure(D, key="early"),
    ]
    circuit = cirq.Circuit(
        cirq.Moment(cirq.CZ(A, B).with_tags("mine"), cirq.CZ(C, D), tags=("first",)),
        cirq.Moment(kept),
        SECOND,
        cirq.Moment(cirq.measure(A, B, C, key="late")),
        tags=["job"],
    )
    corrected = circuit_result(EVEN, ODD).compensate(circuit.freeze())
    assert [moment for moment in corrected if moment in circuit.moments] == list(circuit)
    assert (corrected.tags, corrected[0].tags) == (("job",), ("first",))
    assert corrected.are_all_measurements_terminal()
    # D's idle phase follows its measurement, and does not matter.
    seen = {**ODD, cirq.I(D): {"Z": 0}}
    resolved = (cirq.resolve_parameters(each, {"t": 0.3}) for each in (circuit, corrected))
    assert left_over(*resolved, EVEN, seen) < 1e-12


def test_nothing_crosses_a_measurement_or_a_condition():
    conditional = cirq.X(B).with_classical_controls("m")
    circuit = cirq.Circuit(cirq.CZ(A, B), cirq.measure(A, key="m"), conditional, cirq.H(A))
    corrected = layer_result({cirq.CZ(A, B): {"XI": 0.1, "IZ": 0.1}}).compensate(circuit)
    assert corrected[1].qubits == {A, B}
    assert corrected[2:] == circuit[1:]


def test_it_is_a_transformer_that_skips_ignored_tags():
    result = circuit_result(EVEN, ODD)
    circuit = cirq.Circuit(cirq.Moment(cirq.CZ(A, B).with_tags("raw"), cirq.CZ(C, D)), turns(0))
    logger = cirq.TransformerLogger()
    context = cirq.TransformerContext(logger=logger, tags_to_ignore=("raw",))
    corrected = cirq.transformer(result.compensate)(circuit, context=context)
    changed = [op.qubits for op in corrected[1] if op not in circuit[1].operations]
    assert changed == [(C,), (D,)]
    raw = cirq.Circuit(turns(0), cirq.CZ(B, C).with_tags("raw"))
    assert result.compensate(raw, context=context) == raw
    with pytest.raises(TypeError, match=r"Wrap it in cirq\.Circuit"):
        result.compensate(FIRST)


def block(*moments, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*moments), **options)


BLOCKS = {
    "repeated": [block(turns(0), FIRST, SECOND, repetitions=3)],
    "with idle qubits outside": [turns(0), block(turns(1, [B]), SECOND, repetitions=2)],
    "beside one-qubit gates": [turns(0), cirq.Moment(block(SECOND, SECOND), cirq.Z(A))],
    "nested": [block(turns(0), block(FIRST, turns(1), repetitions=2), SECOND, repetitions=2)],
    "inverted": [block(turns(0), FIRST, turns(1), SECOND, repetitions=-2)],
    "mapped": [turns(0), block(cirq.H(A), cirq.CZ(A, D), qubit_map={A: B, D: C})],
    "side by side": [
        cirq.Moment(block(cirq.CZ(*p), cirq.H(p[0]), repetitions=2) for p in [(A, B), (C, D)])
    ],
}


@pytest.mark.parametrize("name", BLOCKS)
def test_blocks_are_corrected_and_made_noisy_inside(name):
    circuit, result = cirq.Circuit(BLOCKS[name]), circuit_result(EVEN, ODD)
    assert left_over(circuit, circuit, EVEN, ODD) > 0.003
    assert left_over(circuit, result.compensate(circuit), EVEN, ODD) < 1e-12
    noisy = circuit.with_noise(result.noise_model(decay=False, readout=False))
    assert infidelity(noisy.unitary(QUBITS), on_the_chip(circuit, EVEN, ODD)) < 1e-12


def test_a_block_keeps_its_repetitions_and_tags():
    inner = cirq.Moment(cirq.CZ(A, D).with_tags("gate"), tags=("moment",))
    repeated = block(inner, repetitions=10**9, qubit_map={A: B, D: C}).with_tags("block")
    (corrected,) = circuit_result(ODD).compensate(cirq.Circuit(repeated)).all_operations()
    assert (corrected.tags, corrected.untagged.repetitions) == (("block",), 10**9)
    first = corrected.untagged.circuit[0]
    assert (first.operations, first.tags) == ((cirq.CZ(B, C).with_tags("gate"),), ("moment",))


def test_each_moment_has_the_errors_of_its_own_layer():
    alone = {cirq.CZ(A, B): {"ZI": -0.1}}
    tagged = {cirq.CZ(A, B): {"IZ": 0.2}}
    result = circuit_result(EVEN, alone, tagged, tags=[(), (), ["'slow' on q(0), q(1)"]])
    for operations, errors in [
        (FIRST, EVEN),
        (cirq.CZ(B, A), alone),
        (cirq.CZ(A, B).with_tags("slow"), tagged),
        (cirq.CZ(C, D), {cirq.CZ(D, C): EVEN[cirq.CZ(D, C)]}),
    ]:
        circuit = cirq.Circuit(operations)
        assert left_over(circuit, result.compensate(circuit), errors) < 1e-12


def test_a_gate_that_was_learned_in_a_layer_is_not_changed():
    errors = {cirq.CZ(A, B): {"ZI": 0.03}, cirq.X(C): {"X": 0.05, "Z": 0.02}}
    layer = cirq.Moment(errors.keys())
    circuit = cirq.Circuit(layer, layer, cirq.Moment(cirq.X(C)))
    corrected = circuit_result(errors).compensate(circuit)
    assert corrected.moments.count(layer) == 2
    assert left_over(circuit, corrected, errors) < 1e-12


def test_a_detuned_qubit_that_is_driven_is_corrected_on_both_sides():
    circuit = cirq.Circuit(cirq.Moment(cirq.CZ(B, C), cirq.rx(0.8)(A)))
    result = circuit_result({cirq.CZ(B, C): {}, cirq.I(A): {"Z": 0.05}})
    played = cirq.unitary(result.compensate(circuit)[0][A])
    actual = scipy.linalg.expm(scipy.linalg.logm(played) - 0.05j * cirq.unitary(cirq.Z))
    assert infidelity(cirq.unitary(cirq.rx(0.8)), actual) < 0.05**2 / 100


def test_gates_that_were_not_learned_are_named():
    with pytest.warns(ht.HamtestWarning, match=r"No learned layer has CZ\(q\(0\), q\(3\)\)"):
        circuit_result(EVEN).compensate(cirq.Circuit(cirq.CZ(A, D)))
    assert layer_result(EVEN).compensate(cirq.Circuit(SECOND)) == cirq.Circuit(SECOND)
    dead = GateEstimate(operation=cirq.CZ(B, C), qubits=(B, C), flag="dead qubit")
    result = attrs.evolve(layer_result(ODD), estimates=[dead])
    with pytest.warns(ht.HamtestWarning, match="dead qubit"):
        assert result.compensate(cirq.Circuit(SECOND)) == cirq.Circuit(SECOND)


def test_noise_leaves_terminal_measurements_terminal():
    circuit = cirq.Circuit(cirq.Moment(cirq.measure(A)), SECOND, cirq.Moment(cirq.measure(B, C)))
    noisy = circuit.with_noise(circuit_result(ODD).noise_model())
    assert noisy.are_all_measurements_terminal()
    assert noisy.all_qubits() == {A, B, C}


@pytest.mark.parametrize("gate", [cirq.CZ, cirq.SQRT_ISWAP], ids=str)
def test_where_frames_turn_no_correction_depends_on_a_swaps_phase(gate):
    def errors(chi, x):
        actual = cirq.PhasedFSimGate.from_matrix(cirq.unitary(gate))
        actual = cirq.PhasedFSimGate(actual.theta + 0.02, 0.06, actual.chi + chi, 0.04, actual.phi)
        terms = layers.error_terms(cirq.unitary(actual) @ cirq.unitary(gate).conj().T)
        return {gate(A, B): terms | {"XI": x}}

    circuit = cirq.Circuit(gate(A, B))
    one, other = (
        with_fields(layer_result(errors(chi, x)), has_fixed_frames=False).compensate(circuit)
        for chi, x in [(0.2, 0.03), (-0.1, -0.03)]
    )
    assert infidelity(one.unitary(), other.unitary()) < 1e-7
    assert left_over(circuit, circuit, errors(0, 0)) > 1e-3
    assert left_over(circuit, one, errors(0, 0)) == pytest.approx(0.02**2 / 2, rel=0.05)


def test_where_frames_turn_the_noise_models_swaps_do_not_add_up():
    result = layer_result({cirq.CZ(A, B): {"XX": 0.025, "YY": 0.025}})
    circuit = cirq.Circuit(cirq.X(A), [cirq.CZ(A, B)] * 10)
    swapped = [
        cirq.final_density_matrix(circuit, noise=each.noise_model())[1, 1].real
        for each in (result, with_fields(result, has_fixed_frames=False))
    ]
    assert swapped == pytest.approx([np.sin(0.5) ** 2, (1 - np.cos(0.1) ** 10) / 2], abs=1e-5)


@pytest.mark.parametrize(
    ("between", "tails"),
    [([], 2), ([cirq.Z(A)], 2), ([cirq.X(A)], 0), ([cirq.wait(A, nanos=9)], 0)],
)
def test_a_gate_straight_after_itself_has_its_flux_tail(between, tails):
    tail = Figure([0.02, 0.001, 0], [0.002] * 3)
    result = with_fields(layer_result({cirq.CZ(A, B): {"IZ": 0.05}}), back_to_back=tail)
    circuit = cirq.Circuit([cirq.CZ(A, B), *between] * 3)
    error = np.kron(np.eye(2), truth.expm({"Z": 3 * 0.05 + tails * 0.02}, 1))
    noisy = circuit.with_noise(result.noise_model(decay=False, readout=False))
    assert infidelity(noisy.unitary(), error @ circuit.unitary()) < 1e-12
    assert infidelity(error @ result.compensate(circuit).unitary(), circuit.unitary()) < 1e-12
