"""Runs an experiment's jobs on qiskit-aer, through OpenQASM and Qiskit's default `transpile`."""

import cirq
import qiskit
import qiskit.qasm2
import qiskit.qasm3
import qiskit_aer
from qiskit_aer import noise

import cirq_hamtest as ht
from tests import truth

PLANTED = 0.04
LOADERS = {"2.0": qiskit.qasm2.loads, "3.0": qiskit.qasm3.loads}


def simulator(error=0.0):
    """Each CZ is followed by exp(-i error ZZ)."""
    model = noise.NoiseModel(basis_gates=["cz", "rz", "sx", "x"])
    model.add_all_qubit_quantum_error(
        noise.coherent_unitary_error(truth.expm({"ZZ": error}, 1)), "cz"
    )
    return qiskit_aer.AerSimulator(
        noise_model=model, method="density_matrix", max_parallel_threads=1
    )


def exported(version):
    return lambda job: LOADERS[version](job.to_qasm(version=version))


def exported_by_cirq(job):
    return qiskit.QuantumCircuit.from_qasm_str(job.circuit.to_qasm())


def run(protocol, backend, export, seed=0):
    experiment, sent = protocol.start(seed=seed), 0
    while not experiment.done:
        loaded = list(map(export, experiment.jobs))
        circuits = qiskit.transpile(loaded, backend, num_processes=1)
        counts = []
        for circuit, job in zip(circuits, experiment.jobs, strict=True):
            sent += 1
            # Aer's streams for neighbouring seeds overlap.
            done = backend.run(circuit, shots=job.shots, seed_simulator=(seed << 40) + (sent << 20))
            counts.append(done.result().get_counts())
        experiment.submit(counts, qubit_order="right")
    return experiment.result


def cz_learner(epsilon):
    """Its cycle of two CZs has the error `PLANTED`, on `simulator(PLANTED / 2)`."""
    box = ht.CycleBox([cirq.CZ(*cirq.LineQubit.range(2))] * 2, norm_bound=0.2)
    return ht.QuenchLearner(box, ht.SupportedOn(["ZZ", "ZI", "IZ"]), epsilon=epsilon)
