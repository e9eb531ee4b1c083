import cirq
import cirq_google
import pytest
import qiskit
import sympy
from qiskit.quantum_info import Operator

import cirq_hamtest as ht
from tests import truth
from tests.samplers.devices import qiskit_round_trip as trip

A, B, C = cirq.LineQubit.range(3)
each_version = pytest.mark.parametrize("version", trip.LOADERS)


def job(*operations):
    circuit = cirq.Circuit(operations)
    return ht.Job(circuit + cirq.measure(*sorted(circuit.all_qubits()), key="m"), 1)


def transpiled(exported, version):
    return qiskit.transpile(trip.exported(version)(exported), trip.simulator())


def test_a_planted_error_is_learned_through_qiskits_default_transpiler():
    result = trip.run(trip.cz_learner(0.01), trip.simulator(trip.PLANTED / 2), trip.exported("2.0"))
    assert truth.errors(result, {"ZZ": trip.PLANTED}).max() < 0.01


@each_version
def test_bits_come_back_in_the_circuits_order(version):
    terms = {"XY": 0.5, "ZI": -0.3}
    supports = [ht.SupportedOn(["YX", "IZ"]), ht.SupportedOn(terms)]
    tester = ht.BellTester(truth.opaque_box(terms), supports, epsilon=0.3, checks=False)
    findings = trip.run(tester, trip.simulator(), trip.exported(version)).findings
    assert [finding.verdict for finding in findings] == ["far", "close"]
    assert findings[0].violations[0][0] == "XY"


@each_version
def test_no_gate_of_a_box_or_of_a_repeat_is_cancelled(version):
    twice = ht.CycleBox([cirq.CZ(A, B)] * 2, norm_bound=1)
    swaps = ht.CycleBox([cirq.SWAP(A, B)] * 2, norm_bound=1)
    repeated = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.CZ(A, B)), repetitions=4)
    layer = ht.LayerLearner(cirq.CZ(A, B), epsilon=0.01).start(seed=0).jobs[-1]
    for exported, count in [
        (job(twice.evolve(5)), 10),
        (job(cirq.CZ(A, B), twice.evolve(0), cirq.CZ(A, B)), 2),
        (job(swaps.evolve(1)), 6),
        (job(cirq.CZ(A, B), repeated, cirq.CZ(A, B)), 6),
        (layer, 2),
    ]:
        assert transpiled(exported, version).count_ops()["cz"] == count

    unfenced = trip.exported_by_cirq(job(twice.evolve(5)))
    assert qiskit.transpile(unfenced, trip.simulator()).count_ops().get("cz", 0) < 2


@each_version
def test_the_unitary_is_kept(version):
    gates = [
        *(gate(A) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S, cirq.T)),
        *((gate**-0.3)(B) for gate in (cirq.X, cirq.Y, cirq.Z, cirq.H)),
        cirq.rx(1e-5)(C),
        cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.7, axis_phase_exponent=-0.2)(C),
        *(gate(C, A) for gate in (cirq.CNOT, cirq.CZ, cirq.CZ**0.3, cirq_google.SYC)),
        cirq.CCX(B, C, A),
        ht.EvolutionGate({"XYZ": 0.4, "IZY": 0.2})(C, A, B),
    ]
    box = ht.CircuitBox([A, B, C], lambda _: gates, norm_bound=1)
    loaded = trip.exported(version)(job(gates, box.evolve(1)))
    found = Operator(loaded.remove_final_measurements(inplace=False)).reverse_qargs().data
    expected = cirq.Circuit(gates, gates).unitary()
    cirq.testing.assert_allclose_up_to_global_phase(found, expected, atol=1e-6)


def test_several_measurements_and_invert_masks_fill_one_register():
    named = cirq.NamedQubit("two\nlines")
    circuit = cirq.Circuit(
        cirq.X(A), cirq.Moment(cirq.measure(named, B, invert_mask=(0, 1)), cirq.measure(A))
    )
    done = trip.simulator().run(transpiled(ht.Job(circuit, 5), "2.0"), shots=5)
    assert done.result().get_counts() == {"110": 5}


def test_a_wait_is_a_delay_in_version_3_and_is_refused_in_2():
    waiting = job(ht.IdleBox([A, B], norm_bound=1e-3, time_step=0.5).evolve(120.5))
    delays = transpiled(waiting, "3.0").get_instructions("delay")
    assert [(each.params[0], each.operation.unit) for each in delays] == [
        (pytest.approx(120.5e-9), "s")
    ] * 2
    with pytest.raises(ValueError, match=r'120\.5 ns.*no delay.*version="3\.0"'):
        waiting.to_qasm()


@pytest.mark.parametrize(
    ("operation", "version", "message"),
    [
        (cirq.X(A), 3, "version is 3. Choose '2.0' or '3.0'"),
        (cirq.X(A) ** sympy.Symbol("t"), "3.0", "symbols t have no value"),
        (cirq.depolarize(0.1)(A), "3.0", "OpenQASM cannot express"),
        (cirq_google.InternalGate("Pulse", "lab", 1)(A), "2.0", "OpenQASM cannot express"),
        (ht.CycleBox(cirq.I(A)).evolve(10**9), "2.0", "too deep for OpenQASM"),
    ],
)
def test_what_cannot_be_written_is_refused(operation, version, message):
    with pytest.raises(ValueError, match=message):
        job(operation).to_qasm(version)
