"""Learns the frequencies and couplings of a pulse in Google's analog mode, in simulation."""

import cirq
import cirq_google
import networkx as nx
import numpy as np
import tunits as tu
from cirq_google.experimental import analog_experiments as analog

import cirq_hamtest as ht

RAMP_NS = 3

qubits = cirq.GridQubit.rect(2, 3)
graph = nx.relabel_nodes(nx.grid_2d_graph(2, 3), lambda place: cirq.GridQubit(*place))
rng = np.random.default_rng(0)
frequencies_mhz = {qubit: rng.uniform(-15, 15) for qubit in qubits}
couplings_mhz = {cirq_google.Coupler(*edge): rng.uniform(4, 7) for edge in graph.edges}


def trajectory(nanos: float) -> analog.AnalogTrajectory:
    """Ramps up, holds and ramps down, in so many nanoseconds altogether."""

    def ramp_to(level: float) -> tuple:
        frequencies = {qubit: level * f * tu.MHz for qubit, f in frequencies_mhz.items()}
        couplings = {coupler: level * g * tu.MHz for coupler, g in couplings_mhz.items()}
        return RAMP_NS * tu.ns, frequencies, couplings

    hold = (nanos - 2 * RAMP_NS) * tu.ns, {}, {}
    steps = [ramp_to(1), hold, ramp_to(0)]
    return analog.AnalogTrajectory.from_sparse_trajectory(steps, qubits, list(couplings_mhz))


def simulated_pulse(nanos: float) -> cirq.Circuit:
    builder = analog.AnalogSimulationCircuitBuilder(trajectory(nanos))
    return builder.make_circuit(trotter_step=0.5 * tu.ns, trotter_order=2)


def hardware_pulse(nanos: float) -> cirq.Circuit:
    """It acts on the couplers too. The box lets them through, and they are never measured."""
    return analog.GenericAnalogCircuitBuilder(trajectory(nanos)).make_circuit()


# H = -pi sum f Z + pi sum g (XX + YY). Times are in ns, so energies are in radians a ns.
PER_MHZ = np.pi / 1_000
promises = {
    # A frequency of up to 15 MHz, and the XX and YY of three couplings of up to 7 MHz.
    "local_bound": PER_MHZ * (15 + 3 * 2 * 7),
    "min_time": 2 * RAMP_NS + 1,
    "time_step": 1,
}
on_hardware = ht.CircuitBox(qubits, hardware_pulse, **promises)
print(ht.LatticeLearner(on_hardware, ht.OnGraph(graph), epsilon=0.3 * PER_MHZ).cost())

box = ht.CircuitBox(qubits, simulated_pulse, **promises)
learner = ht.LatticeLearner(box, ht.OnGraph(graph), epsilon=0.3 * PER_MHZ)
result = learner.run(ht.QsimSampler(readout_error=0.01), seed=1)


def learned_mhz(pauli: cirq.Pauli, *on: cirq.Qid) -> float:
    label = "".join(str(pauli) if qubit in on else "I" for qubit in qubits)
    return result.terms[label] / PER_MHZ


errors_mhz = []
for qubit, true in frequencies_mhz.items():
    found = -learned_mhz(cirq.Z, qubit)
    errors_mhz.append(found - true)
    print(f"f of {qubit}: {found:+6.2f} MHz, set to {true:+6.2f}")
for coupler, true in couplings_mhz.items():
    found = (learned_mhz(cirq.X, *coupler.qubits) + learned_mhz(cirq.Y, *coupler.qubits)) / 2
    errors_mhz.append(found - true)
    print(f"g of {coupler}: {found:.2f} MHz, set to {true:.2f}")
print(
    f"The ramps take {-result.diagnostics['time_offset']:.1f} ns off a pulse. Cost: {result.cost}."
)
result.plot().figure.savefig("analog_mode.png", dpi=150)
