"""The fits that `benchmarks.release` times. It runs this file on the source of each release.

`python _release_cases.py NAME` prints one line of JSON.
"""

import gc
import json
import os
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import cirq
import numpy as np

import cirq_hamtest as ht
from benchmarks import counts
from tests import lab, lattices, layers, truth


def quench(size, epsilon):
    terms = truth.random_terms(size, 3 * size - 2, np.random.default_rng(0), max_weight=2)
    box = ht.HamiltonianBox(terms, qubits=cirq.LineQubit.range(size), norm_bound=1)
    return ht.QuenchLearner(box, ht.KLocal(2), epsilon=epsilon), ht.QsimSampler(readout_error=0.01)


def wide_quench():
    """The instance of `benchmarks.learners`."""
    rng = np.random.default_rng(0)
    _, terms = (truth.random_terms(n, count, rng, max_weight=2) for n, count in [(4, 66), (8, 40)])
    learner = ht.QuenchLearner(truth.opaque_box(terms), ht.KLocal(2), epsilon=0.01)
    return learner, ht.QsimSampler(readout_error=0.03)


def lattice(kind, rows, columns):
    qubits, graph = lattices.grid(rows, columns)
    terms = lattices.disordered(kind, qubits, graph, np.random.default_rng([0, 1]))
    return qubits, ht.OnGraph(graph), terms


def chain(size):
    qubits, support, terms = lattice("xy", 1, size)
    learner = ht.LatticeLearner(ht.HamiltonianBox(terms, qubits=qubits), support, epsilon=0.03)
    return learner, ht.TensorNetworkSampler(readout_error=0.01)


def grid_test():
    qubits, support, terms = lattice("ising", 3, 3)
    planted = {**terms, lattices.label(9, {0: "X", 7: "Y"}): 0.2}
    tester = ht.LatticeTester(lattices.pulse_box(qubits, 7.5), support, epsilon=0.2)
    return tester, lattices.Laboratory(planted, qubits, 0)


def willow(with_crosstalk):
    device = ht.DeviceSampler.virtual("willow_pink")
    layer = layers.full_layer(device.device, cirq.CZ)
    crosstalk = device.device if with_crosstalk else None
    return ht.LayerLearner(layer, epsilon=1.5e-3, crosstalk=crosstalk), device


def pulsed_gates():
    qubits = cirq.LineQubit.range(4)
    layer = cirq.Moment(cirq.SQRT_ISWAP(*qubits[:2]), cirq.SQRT_ISWAP(*qubits[2:]))
    errors = layers.random_errors(layer, 0.01, np.random.default_rng(0))
    errors[qubits[1], qubits[2]] = {"ZZ": 0.005}
    return ht.LayerLearner(layer, epsilon=2e-3), layers.Laboratory(layer, errors, seed=0)


def simulated(case):
    rng = np.random.default_rng(3000)
    terms, settings, noise = case(rng)
    chances = lab.chances(terms, settings, flips=counts.FLIPS, **noise)
    return lab.sampled(settings, chances, 500, rng), ht.SupportedOn(list(terms))


def real(name):
    path = Path(os.environ["LAB_COUNTS"]) / name
    return ht.read_counts(path), ht.SupportedOn(counts.REAL[name][0])


SHORT = [0.2, 0.5, 1.1]
CASES = {
    "Quench, 2 qubits": lambda: quench(2, 2e-3),
    "Quench, 3 qubits": lambda: quench(3, 5e-3),
    "Quench, 5 qubits": lambda: quench(5, 0.01),
    "Quench, 8 qubits": wide_quench,
    "Chain of 10": lambda: chain(10),
    "Chain of 100": lambda: chain(100),
    "Test of a 3 x 3 grid": grid_test,
    "Willow's 49 CZs": lambda: willow(False),
    "Willow's 49 CZs, with ZZ": lambda: willow(True),
    "Two sqrt(iSWAP)s, a stray ZZ": pulsed_gates,
    "Counts: IBM drive": lambda: real("cross_resonance_0.30.csv"),
    "Counts: IBM idle chain": lambda: real("idle_chain.csv"),
    "Counts: 3 qubits": lambda: simulated(counts.quench(3, 36, [*SHORT, 2.3], 30, relaxation=0.02)),
    "Counts: 8 qubits": lambda: simulated(counts.quench(8, 22, SHORT, 16)),
}


def run_protocol(protocol, sampler):
    """Also returns the seconds spent in the protocol's own rounds: its fits and its circuits."""
    rounds, spent = type(protocol)._rounds, [0.0]

    def timed_rounds(self, rng):
        inner, counts = rounds(self, rng), None
        while True:
            start = time.process_time()
            try:
                jobs = inner.send(counts)
            except StopIteration as stop:
                return stop.value
            finally:
                spent[0] += time.process_time() - start
            counts = yield jobs

    with mock.patch.object(type(protocol), "_rounds", timed_rounds):
        return protocol.run(sampler, seed=0), spent[0]


def main(name):
    warnings.simplefilter("ignore")
    # Names that load lazily are loaded before the clock starts, as all were in the release.
    for public in ht.__all__:
        getattr(ht, public)
    first, second = CASES[name]()
    # One full collection of all that was imported would add a quarter second to either side.
    gc.collect()
    gc.freeze()
    start = time.process_time()
    if name.startswith("Counts"):
        result, own = ht.fit_counts(first, second), None
    else:
        result, own = run_protocol(first, second)
    seconds = time.process_time() - start
    fit = getattr(result, "fit", result)
    figures = {
        "seconds": seconds,
        "own": own or seconds,
        "shots": result.cost.shots,
        "terms": dict(
            zip(fit.labels, zip(fit.coefficients, fit.error_bars, strict=True), strict=True)
        ),
        "warnings": list(result.warnings),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1])
