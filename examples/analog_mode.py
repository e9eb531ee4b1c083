"""Calibrates a 4 x 4 lattice in Google's analog mode, in simulation.

The simulated chip is miscalibrated: its frequencies and couplings are not quite what was asked for.
A first run measures them, the settings are corrected, and a second run shows what is left.
"""

import cirq
import cirq_google
import networkx as nx
import numpy as np
import tunits as tu
from cirq_google.experimental import analog_experiments as analog

import cirq_hamtest as ht

RAMP_NS = 3
# H = -pi sum f Z + pi sum g (XX + YY). Times are in ns, so energies are in radians a ns.
PER_MHZ = np.pi / 1_000

graph = nx.relabel_nodes(nx.grid_2d_graph(4, 4), lambda place: cirq.GridQubit(*place))
qubits = sorted(graph)
couplers = [cirq_google.Coupler(*edge) for edge in graph.edges]

# All in MHz, from the middle of the band. Neighbours idle about 300 MHz apart.
rng = np.random.default_rng(0)
idle = {q: 300 * ((q.row + q.col) % 2 - 0.5) + rng.uniform(-30, 30) for q in qubits}
# The couplings are unequal on purpose. With equal ones, ramps can mimic the rim's frequencies.
design = {q: rng.uniform(-8, 8) for q in qubits} | {c: rng.uniform(7, 13) for c in couplers}
# What the chip adds to each setting. Only the simulation knows it.
miscalibration = {q: rng.normal(0, 1.5) for q in qubits} | {c: rng.normal(0, 0.7) for c in couplers}


def trajectory(settings: dict, nanos: float) -> analog.AnalogTrajectory:
    """Ramps in from idle, holds and ramps back, in so many nanoseconds altogether."""
    frequencies = {qubit: settings[qubit] * tu.MHz for qubit in qubits}
    couplings = {coupler: settings[coupler] * tu.MHz for coupler in couplers}
    steps = [
        (RAMP_NS * tu.ns, frequencies, couplings),
        ((nanos - 2 * RAMP_NS) * tu.ns, {}, {}),
        # A frequency of None is the qubit's idle frequency.
        (RAMP_NS * tu.ns, dict.fromkeys(qubits), dict.fromkeys(couplers, 0 * tu.MHz)),
    ]
    return analog.AnalogTrajectory.from_sparse_trajectory(steps, qubits, couplers)


def box_of(pulse) -> ht.CircuitBox:
    # A frequency of up to 15 MHz, and the XX and YY of four couplings of up to 14 MHz.
    local_bound = PER_MHZ * (15 + 4 * 2 * 14)
    return ht.CircuitBox(
        qubits, pulse, local_bound=local_bound, min_time=2 * RAMP_NS + 1, time_step=1
    )


def on_hardware(settings: dict) -> ht.CircuitBox:
    """Its gates act on the couplers too. The box lets them through, and they are never measured."""
    return box_of(
        lambda t: analog.GenericAnalogCircuitBuilder(trajectory(settings, t)).make_circuit()
    )


def simulated(settings: dict) -> ht.CircuitBox:
    actual = {key: value + miscalibration[key] for key, value in settings.items()}
    # Building hundreds of nanoseconds is slow, so one nanosecond of the hold is repeated.
    shortest = 2 * RAMP_NS + 1
    circuit = analog.AnalogSimulationCircuitBuilder(trajectory(actual, shortest)).make_circuit(
        trotter_step=0.25 * tu.ns,
        trotter_order=2,
        idle_freq_map={qubit: f * tu.MHz for qubit, f in idle.items()},
    )
    ramp = len(circuit) * RAMP_NS // shortest
    ramp_in, hold, ramp_out = circuit[:ramp], circuit[ramp:-ramp].freeze(), circuit[-ramp:]

    def pulse(nanos: float) -> cirq.Circuit:
        repeated = cirq.CircuitOperation(hold, repetitions=round(nanos) - 2 * RAMP_NS)
        return ramp_in + cirq.Circuit(repeated) + ramp_out

    return box_of(pulse)


def learner(box: ht.CircuitBox) -> ht.HoppingLearner:
    return ht.HoppingLearner(box, graph, epsilon=0.6 * PER_MHZ, ramp_time=RAMP_NS)


def measured_errors(result: ht.HoppingResult) -> dict:
    """What each frequency and coupling is above its design value."""
    couplings = {cirq_google.Coupler(*pair): g for pair, g in result.couplings_mhz.items()}
    return {key: value - design[key] for key, value in (result.frequencies_mhz | couplings).items()}


def report(name: str, result: ht.HoppingResult) -> None:
    errors = result.table("mhz", design=design)["error"]
    print(
        f"{name}: off the design by {np.sqrt(np.mean(errors**2)):.2f} MHz rms and "
        f"{errors.abs().max():.2f} MHz at most, in {result.cost.shots:,} shots."
    )
    result.plot(design=design).figure.savefig(f"analog_mode_{name.lower()}.png", dpi=150)


print(f"On hardware, a run would take about {learner(on_hardware(design)).cost()}.")
sampler = ht.OneExcitationSampler(readout_error=0.03)

before = learner(simulated(design)).run(sampler, seed=1)
report("Before", before)

corrected = {key: design[key] - error for key, error in measured_errors(before).items()}
after = learner(simulated(corrected)).run(sampler, seed=2)
report("After", after)
