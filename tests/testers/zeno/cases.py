"""Instances and faulty laboratories for the Zeno test. The benchmarks run them with more seeds.

The norm bound is 1 throughout.
"""

import collections
import functools
import math
import re

import cirq
import numpy as np

import cirq_hamtest as ht
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.samplers._base import Delivery, Request
from tests import faults, truth
from tests.testers.instances import LINE, TWO, Edge, hidden, product

SHARP, TOLERANT = {"epsilon": 0.01}, {"epsilon": 0.01, "tolerance": 0.004}


def two_qubit_gates(gate):
    whole = gate.on(*cirq.LineQubit.range(cirq.num_qubits(gate)))
    parts = cirq.decompose(whole, keep=lambda part: len(part.qubits) <= 2)
    return sum(len(part.qubits) == 2 for part in parts)


def reversible(box, properties, **options):
    """The same opaque box, which now also takes negative times."""
    box.reversible = True
    return ht.ZenoTester(box, properties, **options)


def edges(name, tester):
    """A far H whose violations grow as slowly as they can, and a close one's as fast."""
    local, slow = ht.KLocal(2), hidden("ZII", ["XYZ"], 0.01)
    fast = product("ZZII", "IIXY", "ZZIY", 0.004)
    return [
        Edge(f"{name}, 2-local", tester, local, product("ZZII", "IIXY"), 0, SHARP),
        Edge(f"{name}, 2-local", tester, local, slow, 0.01, SHARP),
        Edge(f"{name}, tolerant", tester, local, fast, 0.004, TOLERANT),
        Edge(f"{name}, tolerant", tester, local, slow, 0.01, TOLERANT),
        Edge(f"{name}, graph", tester, LINE, product("XII", "IIY"), 0, SHARP),
        Edge(f"{name}, graph", tester, LINE, hidden("ZII", ["XIY"], 0.01), 0.01, SHARP),
        Edge(f"{name}, support", tester, TWO, product("ZI", "IY", "ZY", 0.004), 0.004, TOLERANT),
        Edge(f"{name}, support", tester, TWO, hidden("ZI", ["XY"], 0.01), 0.01, TOLERANT),
    ]


EDGES = edges("forward", ht.ZenoTester) + edges("amplified", reversible)

QUBITS = truth.scrambled_qubits(2)
ALLOWED = faults.ALLOWED
CLOSE = faults.LOCAL
FAR = hidden("XI", ["ZZ"], 0.01)
WEAK = {"ZZ": 0.01}


def box_of(gate_at, is_reversible, **options):
    evolve = functools.cache(lambda time: gate_at(time).on(*QUBITS))
    return ht.CircuitBox(QUBITS, evolve, norm_bound=1, reversible=is_reversible, **options)


def after_each_pulse(terms, kraus_at):
    """A channel on the first qubit, whose strength depends on the pulse's length."""

    def gate_at(time):
        evolution = truth.expm(terms, time)
        return faults.Channel([np.kron(k, np.eye(2)) @ evolution for k in kraus_at(abs(time))])

    return gate_at


class ShotToShot(ht.QsimSampler):
    """Adds +-detuning to the first qubit, with one sign for all the pulses of a shot."""

    def __init__(self, terms, detuning):
        super().__init__()
        self._boxes = [
            truth.opaque_box(terms | {"ZI": sign * detuning}, QUBITS, reversible=True)
            for sign in (1, -1)
        ]

    def _with_box(self, operation, box):
        times = [tag.time for tag in operation.tags]
        if times:
            return box.evolve(times[0])
        if not isinstance(operation, cirq.CircuitOperation):
            return operation
        return operation.replace(circuit=self._circuit(operation.circuit, box))

    @functools.cache  # noqa: B019
    def _circuit(self, circuit, box):
        moments = (cirq.Moment(self._with_box(op, box) for op in moment) for moment in circuit)
        return cirq.FrozenCircuit.from_moments(*moments)

    def deliver(self, requests):
        for index, request in enumerate(requests):
            plus = int(np.random.default_rng(request.seed).binomial(request.shots, 0.5))
            shares = plus, request.shots - plus
            halves = [
                Request(self._circuit(request.circuit.freeze(), box), shots, request.seed // 2 + i)
                for i, (box, shots) in enumerate(zip(self._boxes, shares, strict=True))
                if shots
            ]
            counts = Counts.total(delivery.counts for delivery in super().deliver(halves))
            yield Delivery(index, counts, "QsimSampler")


class FaultyReflections(ht.QsimSampler):
    """Puts a gate or a channel on the first qubit after each reflection."""

    def __init__(self, error):
        super().__init__()
        self._error = cirq.Moment(error.on(QUBITS[0]))

    @functools.cache  # noqa: B019
    def _circuit(self, circuit):
        moments = []
        for moment in circuit:
            first = moment.operations[0]
            if isinstance(first, cirq.CircuitOperation):
                moment = cirq.Moment(first.replace(circuit=self._circuit(first.circuit)))
            moments += [moment, self._error][: 1 + isinstance(first.gate, ht.ReflectionGate)]
        return cirq.FrozenCircuit.from_moments(*moments)

    def deliver(self, requests):
        return super().deliver(
            [Request(self._circuit(r.circuit.freeze()), r.shots, r.seed) for r in requests]
        )


# What the reason must say, for each kind of fault.
CAUSES = faults.CAUSES | {
    "kept": "nothing",
    "dephasing": "decay",
    "relaxation": "decay",
    "slow detuning": "changes from shot to shot",
    "readout": "readout has errors",
    "gate noise": "gates of the reflections",
    "gate angle": "gates of the reflections",
    "unreversed": "Backward pulses",
    "Trotter": "Trotter",
}


def laboratory(kind, strength, terms, is_reversible):
    """A box with this fault, and the sampler to run it on."""
    if kind in faults.CAUSES:
        return faults.faulty_box(kind, strength, terms, reversible=is_reversible), None

    def sound(time):
        return truth.Sealed(truth.expm(terms, time))

    def unreversed(time):
        factor = 1 if time > 0 else 1 - 2 * strength
        return truth.Sealed(truth.expm(terms | {"ZZ": factor * terms.get("ZZ", 0)}, time))

    def product_formula(time):
        step = functools.reduce(
            np.dot, (truth.expm({x: c}, time / strength) for x, c in terms.items())
        )
        forward = np.linalg.matrix_power(step, strength)
        return truth.Sealed(forward if time > 0 else product_formula(-time)._unitary_().conj().T)

    def channel(build):
        return after_each_pulse(terms, lambda t: cirq.kraus(build(-math.expm1(-strength * t))))

    gate_at = {
        "dephasing": channel(cirq.phase_flip),
        "relaxation": channel(cirq.amplitude_damp),
        "unreversed": unreversed,
        "Trotter": product_formula,
    }.get(kind, sound)
    sampler = {
        "slow detuning": lambda: ShotToShot(terms, strength),
        "readout": lambda: ht.QsimSampler(readout_error=strength),
        "gate noise": lambda: FaultyReflections(cirq.depolarize(strength)),
        "gate angle": lambda: FaultyReflections(cirq.rz(strength)),
    }.get(kind, lambda: None)()
    return box_of(gate_at, is_reversible), sampler


def outcomes(kind, strength, terms, is_reversible, seeds, plain_sampler=None):
    """How many runs are "right", "warned", "unnamed" (no cause), "misnamed" or "wrong"."""
    return collections.Counter(
        each_outcome(kind, strength, terms, is_reversible, seeds, plain_sampler)
    )


def each_outcome(kind, strength, terms, is_reversible, seeds, plain_sampler=None):
    box, sampler = laboratory(kind, strength, terms, is_reversible)
    tester, sampler = ht.ZenoTester(box, ALLOWED, **SHARP), sampler or plain_sampler
    for seed in seeds:
        (finding,) = tester.run(sampler, seed=seed).findings
        if "No cause was shown" in finding.reason:
            yield "unnamed"
        elif finding.reason:
            yield "warned" if re.search(CAUSES[kind], finding.reason) else "misnamed"
        else:
            yield "right" if (finding.verdict == "far") == ("ZZ" in terms) else "wrong"
