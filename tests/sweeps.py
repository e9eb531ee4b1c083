"""A laboratory's sweeps by Cirq's simulator and scipy's expm, as truth for `fit_parameters`."""

import functools

import cirq
import numpy as np
import pandas as pd
import scipy.linalg
import sympy

import cirq_hamtest as ht

QUBIT = cirq.LineQubit(0)
TIME = sympy.Symbol("time")


def chances(circuit, values):
    """Of each outcome of all measured sites, in the circuit's order."""
    resolved = cirq.unroll_circuit_op(
        cirq.resolve_parameters(circuit, values), deep=True, tags_to_check=None
    )
    read = [q for op in resolved.all_operations() if cirq.is_measurement(op) for q in op.qubits]
    order = [*read, *sorted(resolved.all_qubits() - set(read))]
    gates = cirq.Circuit(op for op in resolved.all_operations() if not cirq.is_measurement(op))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    state = simulator.simulate(gates, qubit_order=order).final_density_matrix
    shape = cirq.qid_shape(order)
    return state.diagonal().real.reshape(shape).sum(axis=tuple(range(len(read), len(order))))


def misread(joint, error):
    """Each site is read as each neighbouring level with this chance."""
    for axis, size in enumerate(joint.shape):
        matrix = error * (np.eye(size, k=1) + np.eye(size, k=-1))
        matrix += np.diag(1 - matrix.sum(axis=0))
        joint = np.moveaxis(np.tensordot(matrix, joint, (1, axis)), 0, axis)
    return joint


def counted(rows, joints, shots=1000, seed=0, error=0.02):
    rng, lines = np.random.default_rng(seed), []
    for row, joint in zip(rows, joints, strict=True):
        flat = np.clip(misread(joint, error).ravel(), 0, None)
        counts = rng.multinomial(shots, flat / flat.sum())
        for levels, count in zip(np.ndindex(joint.shape), counts, strict=True):
            lines.append({**row, "outcome": "".join(map(str, levels)), "count": count})
    return pd.DataFrame(lines)


def simulated(circuit, truth, rows, **options):
    circuits = (circuit(row) if callable(circuit) else circuit for row in rows)
    numbers = ({k: v for k, v in row.items() if not isinstance(v, str)} for row in rows)
    joints = [chances(each, truth | row) for each, row in zip(circuits, numbers, strict=True)]
    return counted(rows, joints, **options)


def grid(**controls):
    index = pd.MultiIndex.from_product(controls.values(), names=list(controls))
    return index.to_frame(index=False).to_dict("records")


def covered(fit, truth):
    return all(
        abs(fit.parameters[name] - value) <= fit.error_bars[name] for name, value in truth.items()
    )


def rabi_circuit():
    """A drive of strength omega, whose frequency is swept across the resonance."""
    omega, resonance, frequency = sympy.symbols("omega resonance frequency")
    drive = ht.EvolutionGate({"X": omega / 2, "Z": (frequency - resonance) / 2}, TIME)
    return cirq.Circuit(drive(QUBIT), cirq.measure(QUBIT))


def rabi_ones(rows, omega, resonance, relaxation=0.0, dephasing=0.0, offset=0.0):
    """The chance of 1, by Bloch's equations."""

    @functools.cache
    def generator(frequency):
        detuning, across = frequency - resonance, relaxation / 2 + dephasing
        return np.array(
            [
                [-across, -detuning, 0, 0],
                [detuning, -across, -omega, 0],
                [0, omega, -relaxation, relaxation],
                [0, 0, 0, 0],
            ]
        )

    exponents = np.array([(row["time"] + offset) * generator(row["frequency"]) for row in rows])
    return (1 - scipy.linalg.expm(exponents)[:, 2] @ [0, 0, 1, 1]) / 2


def recorded(rows, ones, kind, rng, shots=400):
    """One qubit's table: as counts, as probabilities, or as an averaged voltage."""
    frame, read = pd.DataFrame(rows), 0.02 + 0.93 * ones
    counts = rng.binomial(shots, read)
    shares = counts / shots
    if kind == "counts":
        zeros = frame.assign(outcome="0", count=shots - counts)
        return pd.concat([zeros, frame.assign(outcome="1", count=counts)], ignore_index=True)
    if kind.startswith("signal"):
        frame = frame.assign(signal=0.004 - 0.003 * ones + rng.normal(0, 8e-5, len(rows)))
        return frame.assign(error=8e-5) if kind.endswith("errors") else frame
    frame = frame.assign(outcome="1", probability=shares)
    if kind.endswith("errors"):
        return frame.assign(error=np.sqrt(shares * (1 - shares) / shots))
    return frame.assign(shots=shots) if kind.endswith("shots") else frame


KINDS = [
    "counts",
    "probabilities",
    "probabilities with shots",
    "probabilities with errors",
    "signal",
    "signal with errors",
]
