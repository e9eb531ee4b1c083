"""A small run of each protocol, written against the public API of the oldest release."""

import cirq

import cirq_hamtest as ht

SEED = 7
ONE = {"Y": -0.6, "Z": 0.3}
TWO = {"XY": 0.5, "ZI": -0.3}
A, B = cirq.GridQubit(6, 7), cirq.GridQubit(5, 7)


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


PROTOCOLS = {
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


def sampler(name):
    is_noisy = name in ("bell-noisy", "quench-cycles")
    return ht.QsimSampler(readout_error=0.02 if is_noisy else 0.0)
