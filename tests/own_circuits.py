"""Opaque boxes whose times do not add up, and each protocol on them. Benchmarks use them too."""

import functools
import warnings

import numpy as np
import scipy.linalg

import cirq_hamtest as ht
from tests import truth

TWO = {"XI": 0.4, "IY": -0.3, "ZZ": 0.5}
ONE = {"X": 0.6, "Z": -0.8}
CHAIN = {"XII": 0.3, "IYI": -0.25, "IIX": 0.2, "ZZI": 0.35, "IZZ": -0.3}
HOPPING = {"XXI": 0.2, "YYI": 0.2, "IXX": 0.15, "IYY": 0.15, "ZII": 0.25, "IIZ": -0.1}


def product_formula(matrices, time, steps=1, order=1):
    factors = [scipy.linalg.expm(-1j * time / steps / order * matrix) for matrix in matrices]
    step = functools.reduce(np.matmul, factors + factors[::-1] if order == 2 else factors)
    return np.linalg.matrix_power(step, steps)


FAULTS = {
    "one Trotter step": product_formula,
    "one step of second order": functools.partial(product_formula, order=2),
    "five Trotter steps": functools.partial(product_formula, steps=5),
    "ignored time": lambda matrices, time: scipy.linalg.expm(-0.3j * sum(matrices)),
}


def box_of(unitary, terms):
    """`unitary` takes the matrices of the terms, and a time."""
    qubits = truth.scrambled_qubits(len(next(iter(terms))))
    matrices = [truth.matrix({label: value}) for label, value in terms.items()]

    @functools.cache
    def evolve(time):
        return truth.Sealed(unitary(matrices, time)).on(*qubits)

    def with_field(time, field):
        parts = [*matrices, truth.matrix(truth.terms_of(field, qubits))]
        return truth.Sealed(unitary(parts, time)).on(*qubits)

    def controlled(time, control):
        on_one = [np.kron(np.diag([0, 1]), matrix) for matrix in matrices]
        return truth.Sealed(unitary(on_one, time)).on(control, *qubits)

    sums = [sum(abs(c) for x, c in terms.items() if x[i] != "I") for i in range(len(qubits))]
    return ht.CircuitBox(
        qubits,
        evolve,
        norm_bound=1.05 * truth.half_spread(terms),
        local_bound=1.2 * max(sums),
        with_field=with_field,
        controlled=controlled,
    )


# Each has a Hamiltonian that has the property, or lies in the support.
PROTOCOLS = {
    "Bell": (TWO, lambda box: ht.BellTester(box, ht.SupportedOn(TWO), epsilon=0.1)),
    "MUB": (TWO, lambda box: ht.MubTester(box, ht.SupportedOn(TWO), epsilon=0.4)),
    "Match": (TWO, lambda box: ht.MatchTester(box, TWO, epsilon=0.05)),
    "EchoTester": (TWO, lambda box: ht.EchoTester(box, ht.Sparse(3), epsilon=0.05, max_terms=3)),
    "LatticeTester": (
        CHAIN,
        lambda box: ht.LatticeTester(box, ht.SupportedOn(CHAIN), epsilon=0.05),
    ),
    "Echo": (TWO, lambda box: ht.EchoLearner(box, epsilon=0.01, max_terms=3)),
    "Quench": (TWO, lambda box: ht.QuenchLearner(box, ht.KLocal(2), epsilon=0.02)),
    "Static field": (ONE, lambda box: ht.StaticFieldLearner(box, epsilon=0.02)),
    "Shadow": (ONE, lambda box: ht.ShadowLearner(box, epsilon=0.25)),
    "Pseudo-Choi": (ONE, lambda box: ht.PseudoChoiLearner(box, epsilon=0.1, max_terms=3)),
    "Lattice": (CHAIN, lambda box: ht.LatticeLearner(box, ht.SupportedOn(CHAIN), epsilon=0.03)),
    "Hopping": (
        HOPPING,
        lambda box: ht.HoppingLearner(box, [box.qubits[:2], box.qubits[1:]], epsilon=0.01),
    ),
}


def message_of(result):
    reasons = [finding.reason for finding in getattr(result, "findings", ())]
    return " ".join(dict.fromkeys([*reasons, *result.warnings])).strip()


def outcome(name, fault, seed, sampler=None):
    """Is "right", "named", "misnamed" (a warning without the cause) or "wrong"."""
    terms, build = PROTOCOLS[name]
    protocol = build(box_of(FAULTS[fault], terms))
    with warnings.catch_warnings(action="ignore"):
        result = protocol.run(sampler, seed=seed)
    if message := message_of(result):
        cause = "ignores its time" if fault == "ignored time" else "Trotter error"
        return "named" if cause in message and "CycleBox" in message else "misnamed"
    if hasattr(result, "verdict"):
        is_right = result.verdict == "close"
    else:
        is_right = truth.errors(result, terms).max() <= protocol.epsilon
    return "right" if is_right and fault != "ignored time" else "wrong"
