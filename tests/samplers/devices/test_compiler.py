import gc
import tracemalloc

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.gates._query import query
from cirq_hamtest.samplers.devices._inspection import exact_size
from cirq_hamtest.samplers.devices._target import Target
from tests.samplers.devices import layers

WILLOW = ht.DeviceSampler(cirq.ZerosSampler(), layers.DEVICE)
A, B = cirq.GridQubit(6, 6), cirq.GridQubit(6, 7)
PHYSICAL, SQUEEZED = cirq_google.PhysicalZTag(), cirq_google.CompressDurationTag()


def measured(*moments):
    return cirq.Circuit.from_moments(*moments, cirq.measure(A, B, key="m"))


@pytest.mark.parametrize("depth", [1, 2, 3, 64])
def test_a_layer_stays_one_moment_and_its_interleaved_gates_stay_virtual(depth):
    circuit = layers.circuit(depth, seed=depth)
    interleaved = circuit[1].operations[0].circuit[1]
    compiled = WILLOW.compile(circuit)
    assert list(compiled[1:-2]) == [layers.LAYER, interleaved] * depth
    assert {type(op.gate) for moment in compiled[2:-2:2] for op in moment} == {cirq.ZPowGate}
    assert len(set(map(id, compiled))) <= 7


@pytest.mark.parametrize("repeats", [0, 1, 2, 5, -3])
def test_repeats_keep_the_unitary(repeats):
    body = cirq.FrozenCircuit(
        cirq.Y(A) ** 0.3, cirq.CNOT(A, B), query(cirq.X(B) ** 0.2, [A, B], 1), cirq.T(A), cirq.H(B)
    )
    plain = cirq.FrozenCircuit(cirq.Y(A) ** 0.3, cirq.CNOT(B, A), cirq.T(A))
    circuit = cirq.Circuit(
        cirq.H(A),
        cirq.CircuitOperation(body, repetitions=repeats),
        cirq.CircuitOperation(plain, repetitions=repeats),
        cirq.X(B) ** 0.5,
    )
    compiled = WILLOW.compile(measured(*circuit))
    cirq.testing.assert_allclose_up_to_global_phase(
        compiled[:-1].unitary([A, B]), circuit.unitary([A, B]), atol=1e-7
    )


def test_sizes_are_upper_bounds_and_the_caches_estimate_is_true():
    target = Target(layers.DEVICE, None, ideal=False)
    for seed in range(20):
        target.compile(layers.circuit(2, seed))
    tracemalloc.start()
    compiled, ratios = [], []
    for seed in range(20, 25):
        before, _ = tracemalloc.get_traced_memory()
        compiled.append(target.compile(layers.circuit(64, seed)))
        gc.collect()
        after, _ = tracemalloc.get_traced_memory()
        ratios.append(compiled[-1].memory / (after - before))
    tracemalloc.stop()
    # The median, as a table of the interpreter's or of Cirq's may double during any one of them.
    assert 0.5 < np.median(ratios) < 2
    assert all(1 <= each.size / exact_size(each.circuit) < 3 for each in compiled)
    assert compiled[0].nanos == 25 + 64 * 42 + 25 + 600


def test_tags_on_operations_and_moments_survive_in_and_outside_the_box():
    moment = cirq.Moment(cirq.Z(A).with_tags(PHYSICAL), cirq.X(B), tags=(SQUEEZED,))
    boxed = ht.CycleBox(cirq.Circuit(moment, cirq.Moment(cirq.Z(A), cirq.X(B))), norm_bound=1)
    compiled = WILLOW.compile(measured(moment, boxed.evolve(3)))
    assert [m.tags for m in compiled] == [(SQUEEZED,), *[(SQUEEZED,), ()] * 3, ()]
    assert list(compiled[:2]) == [moment, moment]

    physical = measured(cirq.H(A), cirq.T(A).with_tags(PHYSICAL), cirq.H(A))
    assert WILLOW.compile(physical)[1] == physical[1]


def test_circuits_that_differ_in_a_moments_tags_are_not_confused():
    for tags in [("one",), ("other",), ()]:
        body = cirq.FrozenCircuit(cirq.Moment(cirq.CZ(A, B), tags=tags))
        assert WILLOW.compile(measured(query(body, [A, B], 1)))[0].tags == tags


def test_a_replaced_gate_hands_on_its_tags_unless_they_are_engines():
    moment = cirq.Moment(cirq.CNOT(A, B).with_tags("mine"), tags=("step",))
    block = cirq.CircuitOperation(cirq.FrozenCircuit(moment)).with_tags("outer")
    compiled = WILLOW.compile(measured(query(block, [A, B], 1)))[:-1]
    assert {m.tags for m in compiled} == {("step",)}
    assert {op.tags for op in compiled.all_operations()} == {("mine", "outer")}

    modelled = cirq.FSimGate(0.3, 0.1)(A, B).with_tags(cirq_google.FSimViaModelTag())
    with pytest.raises(ValueError, match=r"cannot honour its tag.*FSimViaModelTag"):
        WILLOW.compile(measured(query(modelled, [A, B], 1)))


@pytest.mark.parametrize("repeats", [2, -2])
def test_a_mapped_or_inverted_block_keeps_its_tags(repeats):
    body = cirq.FrozenCircuit(
        cirq.Moment(cirq.T(A).with_tags(PHYSICAL), tags=("first",)), cirq.Moment(cirq.X(A) ** 0.5)
    )
    block = cirq.CircuitOperation(body, qubit_map={A: B}, repetitions=repeats)
    compiled = WILLOW.compile(measured(query(block, [B], 1)))[:-1]
    order = 1 if repeats > 0 else -1
    assert [moment.tags for moment in compiled][::order] == [("first",), ()] * 2
    assert compiled.all_qubits() == {B}
    assert [op.tags for op in compiled.all_operations()][::order] == [(PHYSICAL,), ()] * 2
