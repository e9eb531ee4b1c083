"""Opaque boxes that violate an assumption, and how each protocol fares on them.

The benchmarks run the same ones with more strengths and seeds.
"""

import functools
import re
import warnings
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.linalg

import cirq_hamtest as ht
from tests import truth

# What a warning must say, for each kind of fault.
CAUSES = {
    "ramps": r"ramps.*min_time",
    "bound": "2π",
    "decay": "decay",
    "detuning": "changes from shot to shot",
}
NO_CAUSE = "No cause was shown|cause is not known"


class Channel(cirq.Gate):
    """A gate with Kraus operators and nothing else."""

    def __init__(self, operators):
        self._operators = operators

    def _num_qubits_(self):
        return len(self._operators[0]).bit_length() - 1

    def _kraus_(self):
        return self._operators


def acting_time(time, ramp):
    return time - ramp if time >= 2 * ramp else time**2 / (4 * ramp)


def faulty_gate(kind, strength, hamiltonian, time):
    """`strength` is the ramp, the rate of depolarising, or the size of a Z on the first qubit."""
    size = len(hamiltonian).bit_length() - 1

    def evolution(matrix, duration=time):
        return scipy.linalg.expm(-1j * duration * matrix)

    if kind == "ramps":
        return truth.Sealed(
            evolution(hamiltonian, np.sign(time) * acting_time(abs(time), strength))
        )
    if kind == "detuning":
        detuning = truth.matrix({"Z".ljust(size, "I"): strength})
        return Channel([evolution(hamiltonian + sign * detuning) / 2**0.5 for sign in (1, -1)])
    if kind == "decay":
        weights = np.full(4**size, -np.expm1(-strength * abs(time)) / 4**size)
        weights[0] += np.exp(-strength * abs(time))
        paulis = (
            truth.matrix({x: w**0.5}) for x, w in zip(truth.labels(size), weights, strict=True)
        )
        return Channel([pauli @ evolution(hamiltonian) for pauli in paulis])
    return truth.Sealed(evolution(hamiltonian))


def faulty_box(kind, strength, terms, norm_bound=1.0, times=None, **abilities):
    """For a false bound, `strength` multiplies H: use `actual` for the truth."""
    if kind == "detuning":
        norm_bound += strength
    qubits = truth.scrambled_qubits(len(next(iter(terms))))
    hamiltonian = truth.matrix(actual(kind, strength, terms))

    @functools.cache
    def evolve(time):
        if times is not None:
            times.append(time)
        return faulty_gate(kind, strength, hamiltonian, time).on(*qubits)

    @functools.cache
    def in_field(time, field):
        total = hamiltonian + truth.matrix(dict(field))
        return faulty_gate(kind, strength, total, time).on(*qubits)

    @functools.cache
    def controlled(time, control):
        on_one = np.kron(np.diag([0, 1]), hamiltonian)
        if kind == "detuning":
            detuning = np.kron(
                np.diag([0, 1]), truth.matrix({"Z".ljust(len(qubits), "I"): strength})
            )
            parts = [
                scipy.linalg.expm(-1j * time * (on_one + s * detuning)) / 2**0.5 for s in (1, -1)
            ]
            return Channel(parts).on(control, *qubits)
        return faulty_gate(kind, strength, on_one, time).on(control, *qubits)

    def with_field(time, field):
        return in_field(time, tuple(truth.terms_of(field, qubits).items()))

    return ht.CircuitBox(
        qubits,
        evolve,
        norm_bound=norm_bound,
        with_field=with_field,
        controlled=controlled,
        **abilities,
    )


def actual(kind, strength, terms):
    return {x: c * strength for x, c in terms.items()} if kind == "bound" else terms


class Trial(NamedTuple):
    """A protocol with a Hamiltonian of norm about 1, and for a tester the right verdict."""

    terms: dict
    build: Any
    verdict: str = ""
    abilities: Any = None

    def protocol(self, kind, strength, **abilities):
        box = faulty_box(kind, strength, self.terms, **(self.abilities or {}), **abilities)
        return self.build(box, actual(kind, strength, self.terms))

    def outcomes(self, kind, strength, seeds, sampler=None, **abilities):
        return list(self.each_outcome(kind, strength, seeds, sampler, **abilities))

    def each_outcome(self, kind, strength, seeds, sampler=None, **abilities):
        """For each seed: "right", "wrong" with no warning, or else what the warning says.

        It is "warned" with the true cause, "unnamed" if it says that none was shown, or "misnamed".
        """
        protocol, terms = (
            self.protocol(kind, strength, **abilities),
            actual(kind, strength, self.terms),
        )
        for seed in seeds:
            with warnings.catch_warnings(action="ignore"):
                result = protocol.run(sampler, seed=seed)
            yield self._outcome(result, kind, terms, protocol.epsilon)

    def _outcome(self, result, kind, terms, epsilon):
        if self.verdict:
            message, is_right = result.findings[0].reason, result.verdict == self.verdict
        else:
            message = " ".join(result.warnings)
            unreported = [c for x, c in terms.items() if x not in result.labels]
            is_right = truth.covered(result, terms) and np.abs(unreported).max(initial=0) <= epsilon
        if re.search(NO_CAUSE, message):
            return "unnamed"
        if message:
            return "warned" if re.search(CAUSES.get(kind, ""), message) else "misnamed"
        return "right" if is_right else "wrong"


ONE = {"X": 0.36, "Y": -0.8, "Z": 0.48}
LOCAL = {"XI": 0.55, "IY": -0.45}
ALLOWED = ht.SupportedOn(LOCAL)
COUPLED = {"XY": 0.6, "ZI": -0.45, "IY": 0.25}


def bell(box, terms):
    return ht.BellTester(box, ALLOWED, epsilon=0.1)


def mub(box, terms):
    return ht.MubTester(box, ALLOWED, epsilon=0.5)


def zeno(box, terms):
    return ht.ZenoTester(box, ALLOWED, epsilon=0.02)


TRIALS = {
    "Bell, close": Trial(LOCAL, bell, "close"),
    "Bell, far": Trial({"XI": 0.55, "IY": -0.44, "ZZ": 0.12}, bell, "far"),
    "MUB, close": Trial(LOCAL, mub, "close"),
    "MUB, far": Trial({"XI": 0.5, "IY": -0.3, "ZZ": 0.55}, mub, "far"),
    "Zeno, close": Trial(LOCAL, zeno, "close"),
    "Zeno, far": Trial({"XI": 0.55, "IY": -0.44, "ZZ": 0.02}, zeno, "far"),
    "Match": Trial(COUPLED, lambda box, terms: ht.MatchTester(box, terms, epsilon=0.1), "close"),
    "EchoTester": Trial(
        LOCAL, lambda box, _: ht.EchoTester(box, ALLOWED, epsilon=0.05, max_terms=2), "close"
    ),
    "Echo": Trial(COUPLED, lambda box, _: ht.EchoLearner(box, epsilon=0.01, max_terms=3)),
    "Quench": Trial(ONE, lambda box, _: ht.QuenchLearner(box, ht.KLocal(1), epsilon=0.01)),
    "Static field": Trial(ONE, lambda box, _: ht.StaticFieldLearner(box, epsilon=0.02)),
    "Shadow": Trial(ONE, lambda box, _: ht.ShadowLearner(box, epsilon=0.25)),
    "Pseudo-Choi": Trial(ONE, lambda box, _: ht.PseudoChoiLearner(box, epsilon=0.1, max_terms=3)),
}
