"""A laboratory's tables by scipy's expm, as independent truth for `fit_counts`."""

import functools
import itertools

import numpy as np
import pandas as pd
import scipy.linalg

from tests import truth

COLUMNS = ["time", "prepare", "measure", "outcome", "count"]
CROSS_RESONANCE = ["IX", "IY", "IZ", "ZI", "ZX", "ZY", "ZZ"]


def tomography(times, prepare=("Z+Z+", "Z-Z+"), measure=("IX", "IY", "IZ")):
    """Settings as (time, prepare, measure): by default, those of a cross-resonance drive."""
    return list(itertools.product(times, prepare, measure))


def ramsey(times, size):
    """All qubits start along X, and each is read alone."""
    measure = [("I" * qubit + axis).ljust(size, "I") for qubit in range(size) for axis in "XY"]
    return tomography(times, ["X+" * size], measure)


def random_settings(times, size, each, rng):
    def drawn(options):
        return "".join(rng.choice(options, size))

    states = [axis + sign for axis in "XYZ" for sign in "+-"]
    return [(time, drawn(states), drawn(list("XYZ"))) for time in times for _ in range(each)]


def on(qubit, matrix, size):
    return np.kron(np.kron(np.eye(2**qubit), matrix), np.eye(2 ** (size - 1 - qubit)))


def lindbladian(hamiltonian, relaxation, dephasing):
    """Acts on a density matrix, row after row. Both rates are each qubit's: 1/T1 and 1/T_phi."""
    size, unit = len(relaxation), np.eye(len(hamiltonian))
    total = -1j * (np.kron(hamiltonian, unit) - np.kron(unit, hamiltonian.T))
    for qubit in range(size):
        lowering = np.sqrt(relaxation[qubit]) * np.array([[0, 1], [0, 0]])
        for local in (lowering, np.sqrt(dephasing[qubit] / 2) * truth.PAULIS["Z"]):
            jump = on(qubit, local, size)
            square = jump.T @ jump
            total += np.kron(jump, jump) - (np.kron(square, unit) + np.kron(unit, square)) / 2
    return total


@functools.cache
def eigenvectors(axis):
    """Columns for +1 and -1."""
    return np.linalg.eigh(-truth.PAULIS[axis.replace("I", "Z")])[1]


def chances(terms, settings, *, flips=(0, 0), relaxation=0, dephasing=0, offset=0, jumps=None):
    """For each setting, the chance of each outcome. `jumps` is each qubit's change of Z."""
    size = len(next(iter(terms)))
    rates = [np.broadcast_to(rate, size) for rate in (relaxation, dephasing)]
    hamiltonians = [truth.matrix(terms)]
    for qubit, jump in enumerate(jumps or []):
        field = jump * on(qubit, truth.PAULIS["Z"], size)
        hamiltonians = [each + sign * field for each in hamiltonians for sign in (1, -1)]
    is_open = np.any(rates)
    generators = [lindbladian(h, *rates) if is_open else -1j * h for h in hamiltonians]

    @functools.lru_cache(1)
    def evolutions(time):
        acting = max(time + offset, 0) if time else 0
        return [scipy.linalg.expm(acting * generator) for generator in generators]

    def density(time, prepare):
        pairs = zip(prepare[::2], prepare[1::2], strict=True)
        state = functools.reduce(np.kron, [eigenvectors(a)[:, int(s == "-")] for a, s in pairs])
        if is_open:
            flat = np.outer(state, state.conj()).ravel()
            return np.mean([e @ flat for e in evolutions(time)], axis=0).reshape(2**size, -1)
        return np.mean([np.outer(e @ state, (e @ state).conj()) for e in evolutions(time)], axis=0)

    up, down = flips
    rows = []
    for time, prepare, measure in settings:
        basis = functools.reduce(np.kron, map(eigenvectors, measure))
        joint = np.sum(basis.conj() * (density(time, prepare) @ basis), axis=0).real
        reads = [[[1, 1]] if a == "I" else [[1 - up, down], [up, 1 - down]] for a in measure]
        rows.append(np.clip(functools.reduce(np.kron, map(np.array, reads)) @ joint, 0, 1))
    return rows


def sampled(settings, rows, shots, rng):
    records = []
    for setting, row in zip(settings, rows, strict=True):
        width = len(row).bit_length() - 1
        counts = rng.multinomial(shots, row / row.sum())
        records += [(*setting, f"{k:0{width}b}", int(n)) for k, n in enumerate(counts) if n]
    return pd.DataFrame(records, columns=COLUMNS)


def simulated(terms, settings, shots=500, seed=0, **noise):
    rng = np.random.default_rng(seed)
    return sampled(settings, chances(terms, settings, **noise), shots, rng)


def ramsey_with_phase(field, phase, shots, rng):
    """Under H = field Z, with dephasing. The last pulse's axis is off by the phase."""
    settings = tomography(0.01 + 0.25 * np.arange(80), ["X+"], "XY")
    rows = []
    for time, _, axis in settings:
        angle = 2 * field * time + phase - (axis == "Y") * np.pi / 2
        mean = 0.96 * np.exp(-0.04 * time) * np.cos(angle)
        rows.append(np.array([1 + mean, 1 - mean]) / 2)
    return sampled(settings, rows, shots, rng)
