"""A small run of each protocol, written against the public API of the release that added it."""

import itertools

import cirq
import numpy as np
import pandas as pd
import scipy.linalg

import cirq_hamtest as ht

SEED = 7
ONE = {"Y": -0.6, "Z": 0.3}
TWO = {"XY": 0.5, "ZI": -0.3}
FOUR = {"XIII": 0.2, "IYII": -0.15, "IIIX": 0.1, "ZZII": 0.15, "IXXI": -0.1, "IIZZ": 0.2}
CHAIN = {"XII": 0.5, "IXI": 0.4, "IIX": -0.3, "ZZI": 0.3, "IZZ": -0.2}
ISING = {
    ("I" * qubit + term).ljust(5, "I"): coefficient
    for term, coefficient in [("ZZ", 0.5), ("X", 0.4)]
    for qubit in range(6 - len(term))
}
DRIVE = {"IX": -0.9, "ZI": 1.8, "ZX": 1.3}
A, B = cirq.GridQubit(6, 7), cirq.GridQubit(5, 7)
C, D = cirq.GridQubit(6, 6), cirq.GridQubit(5, 6)


def simulated(terms, **abilities):
    return ht.HamiltonianBox(terms, norm_bound=1, **abilities)


def pulses():
    def evolve(time):
        return [cirq.rx(0.6 * time)(A), cirq.rz(0.8 * time)(B)]

    return ht.CircuitBox([A, B], evolve, norm_bound=0.7)


def cycles():
    return ht.CycleBox([cirq.CZ(A, B), cirq.CZ(A, B) ** 1.02], norm_bound=0.1)


def tagged():
    return ht.CycleBox(cirq.rz(0.1)(A).with_tags("calibrated"), norm_bound=0.1)


FIRST_PROTOCOLS = {
    "bell": lambda: ht.BellTester(simulated(TWO), [ht.KLocal(1), ht.Sparse(2)], epsilon=0.2),
    "bell-noisy": lambda: ht.BellTester(pulses(), ht.KLocal(1), epsilon=0.2),
    "bell-tagged": lambda: ht.BellTester(tagged(), ht.KLocal(1), epsilon=0.03),
    "mub": lambda: ht.MubTester(simulated(ONE), ht.KLocal(0), epsilon=0.6, delta=0.3),
    "match": lambda: ht.MatchTester(simulated(TWO), {"XY": 0.5}, epsilon=0.2),
    "echo": lambda: ht.EchoLearner(simulated(TWO), epsilon=0.05, max_terms=2),
    "quench": lambda: ht.QuenchLearner(simulated(ONE), ht.KLocal(1), epsilon=0.01),
    "quench-cycles": lambda: ht.QuenchLearner(cycles(), ht.KLocal(2), epsilon=1e-3),
    "shadow": lambda: ht.ShadowLearner(simulated(ONE), epsilon=0.3),
    "static-field": lambda: ht.StaticFieldLearner(simulated(ONE), epsilon=0.05),
    "pseudo-choi": lambda: ht.PseudoChoiLearner(
        simulated(ONE, reversible=True, controllable=True), epsilon=0.2, max_terms=2
    ),
}

# These need a7549f3 or later.
LATER_PROTOCOLS = {
    "echo-tester": lambda: ht.EchoTester(simulated(TWO), ht.KLocal(1), epsilon=0.2, max_terms=2),
    "quench-four": lambda: ht.QuenchLearner(simulated(FOUR), ht.SupportedOn(FOUR), epsilon=0.01),
    # Its waits are cut to fit the virtual processor's 40 us.
    "quench-idle": lambda: ht.QuenchLearner(
        ht.IdleBox([A], norm_bound=1e-4), ht.KLocal(1), epsilon=1e-6
    ),
    "layer": lambda: ht.LayerLearner(
        [cirq.CZ(A, B), cirq.CZ(C, D)], epsilon=0.02, crosstalk=[(A, C)]
    ),
    "lattice": lambda: ht.LatticeLearner(
        ht.HamiltonianBox(CHAIN), ht.SupportedOn(CHAIN), epsilon=0.05
    ),
    # It adds rounds whose shots follow from the fit, so it pins the fit's arithmetic.
    "lattice-decay": lambda: ht.LatticeLearner(
        ht.HamiltonianBox(ISING), ht.OnGraph([(0, 1), (1, 2), (2, 3), (3, 4)]), epsilon=0.02
    ),
    "lattice-tester": lambda: ht.LatticeTester(
        ht.HamiltonianBox(CHAIN | {"YIY": 0.25}), ht.SupportedOn(CHAIN), epsilon=0.2
    ),
}

PROTOCOLS = FIRST_PROTOCOLS | LATER_PROTOCOLS


def sampler(name):
    if name in ("quench-idle", "layer"):
        return ht.DeviceSampler.virtual("willow_pink")
    if name == "lattice-decay":
        return ht.QsimSampler(noise=cirq.depolarize(0.01), readout_error=0.02)
    is_noisy = name in ("bell-noisy", "quench-cycles", "quench-four", "lattice")
    return ht.QsimSampler(readout_error=0.02 if is_noisy else 0.0)


def drive_counts():
    """A cross-resonance drive, with the control in 0 or 1 and the target read."""
    matrix = sum(c * cirq.unitary(cirq.DensePauliString(label)) for label, c in DRIVE.items())
    rng = np.random.default_rng(SEED)
    rows = []
    for time, control, axis in itertools.product(np.arange(1, 9) / 5, (0, 1), "XYZ"):
        state = scipy.linalg.expm(-1j * time * matrix)[:, 2 * control]
        mean = np.vdot(state, cirq.unitary(cirq.DensePauliString("I" + axis)) @ state).real
        zeros = rng.binomial(1000, (1 + 0.94 * mean) / 2)
        setting = time, f"{control}0", "I" + axis
        rows += [(*setting, "0", zeros), (*setting, "1", 1000 - zeros)]
    return pd.DataFrame(rows, columns=["time", "prepare", "measure", "outcome", "count"])


def fit(counts):
    return ht.fit_counts(counts, ht.SupportedOn(["IX", "IY", "ZI", "ZX", "ZY"]))
